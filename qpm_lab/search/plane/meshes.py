"""The first mesh, which follows the waves; and each next one, which follows the residuals."""

from typing import NamedTuple

import numpy as np

from ...plane.elements import DEGREE
from ...plane.mesh import Edge, Mesh
from ...plane.probes import Sampled

_PHASE = 5  # tuned: radians of a wave, across a triangle of the first mesh
_LEAST_ACROSS = 3  # tuned: triangles across the domain
_ACROSS_FOR_FUNCTIONS = 8  # chosen: so that the probes are less than 1% of the diameter apart
_HALVINGS_OF_A_RANGE = 60  # derived: they leave less than a double's last bit
# Derived: for a smooth function, a bisection divides the squared residual by 2 to this power.
_SMOOTH_RATE = DEGREE
_SINGULAR_RATE = 3  # tuned: a vertex that is seen to gain less than this is graded
_SLOWEST_RATE = 0.1  # chosen: slower than at any corner, or junction, that can be resolved
_MOST_BISECTIONS = 2  # tuned: of a triangle, in one step
_MOST_GRADING = 48  # tuned: bisections towards a vertex, in one step
_ECHO = 1e-4  # tuned: of the largest excess; a smaller one may be only its echo, and must wait


def weyl_count(sampled: Sampled, energy: float) -> float:
    """Return Weyl's estimate of the number of eigenvalues below the energy.

    Its second term is for the boundary, which in a thin domain outweighs the area.
    """
    mesh = sampled.mesh
    p, q, w = ((f.least + f.most) / 2 for f in (sampled.p, sampled.q, sampled.w))
    wave_numbers = np.sqrt((energy * w - q).clip(0) / p)
    signs = np.select([mesh.kinds == Edge.NEUMANN, mesh.kinds != Edge.INNER], [1, -1])
    boundary = (signs * mesh.lengths).sum(axis=1)
    return max(float(wave_numbers @ (mesh.areas * wave_numbers + boundary)) / (4 * np.pi), 0)


def weyl_energy(sampled: Sampled, count: int) -> float:
    """Return the energy below which Weyl's estimate puts so many eigenvalues."""
    mesh = sampled.mesh
    area = mesh.areas.sum()
    perimeter = mesh.lengths[mesh.kinds != Edge.INNER].sum()
    kinetic = (perimeter / area + np.sqrt(4 * np.pi * count / area)) ** 2 * sampled.p.most.max()
    low = sampled.bottom
    high = max(sampled.q.most.max() / w for w in (sampled.w.least.min(), sampled.w.most.max()))
    high += kinetic / sampled.w.least.min()
    for _ in range(_HALVINGS_OF_A_RANGE):
        middle = (low + high) / 2
        if weyl_count(sampled, middle) < count:
            low = middle
        else:
            high = middle
    return float(high)


def probing_mesh(sampled: Sampled) -> Sampled:
    """Return the coefficients on a mesh that is fine enough to show what they are."""
    across = _ACROSS_FOR_FUNCTIONS if sampled.has_functions else _LEAST_ACROSS
    mesh = sampled.mesh
    while np.any(is_long := mesh.lengths.max(axis=1) > mesh.diameter / across):
        mesh = mesh.refined(is_long.astype(int))
    return sampled.on_finer(mesh)


def following_waves(sampled: Sampled, energy: float, most: int) -> Sampled:
    """Return the coefficients on a mesh that resolves the waves up to this energy.

    It raises ValueError if that takes more than `most` triangles.
    """
    while len(sampled.mesh) <= most:
        kinetic = np.maximum(energy * sampled.w.least, energy * sampled.w.most) - sampled.q.least
        phases = sampled.mesh.lengths.max(axis=1) * np.sqrt(kinetic.clip(0) / sampled.p.most)
        mesh = sampled.mesh.refined((phases > _PHASE).astype(int))
        if len(mesh) == len(sampled.mesh):
            return sampled
        sampled = sampled.on_finer(mesh)
    raise ValueError(
        f"the waves at the energy {energy:.6g} need more than {most:,} triangles, the limit "
        "for this request. Ask for fewer or lower eigenvalues, or give a smaller or coarser mesh"
    )


class Vertices(NamedTuple):
    """How the residual falls about each vertex of the given mesh, where it may be singular.

    Attributes
    ----------
    squares, areas : arrays
        The squared residuals and the areas of the triangles that touch it, summed.
    rates : array
        The power of the area that the squares were last seen to follow. At a corner with the
        angle θ it is π / θ. We measure it, so that it holds at any junction of media too.
    """

    squares: np.ndarray
    areas: np.ndarray
    rates: np.ndarray

    @classmethod
    def measured(
        cls, mesh: Mesh, squares: np.ndarray, count: int, earlier: "Vertices | None"
    ) -> "Vertices":
        """Return the record of the first `count` vertices, from the squared residuals."""
        sums, areas = (
            np.bincount(mesh.triangles.ravel(), X.repeat(3))[:count] for X in (squares, mesh.areas)
        )
        if earlier is None:
            return cls(sums, areas, np.full(count, float(_SMOOTH_RATE)))
        seen = np.log(sums / earlier.squares) / np.log(areas / earlier.areas)
        has_halved = (areas < 0.6 * earlier.areas) & np.isfinite(seen)
        rates = np.where(has_halved, seen.clip(_SLOWEST_RATE, _SMOOTH_RATE), earlier.rates)
        return cls(sums, areas, rates)


def next_mesh(mesh: Mesh, excess: np.ndarray, goal: float, vertices: Vertices) -> Mesh:
    """Return a finer mesh, on which the triangles' `excess` should add up to about the goal."""
    # Find the level at which the excesses, cut off there, add up to the goal.
    ascending = np.sort(excess)
    below = np.cumsum(ascending) - ascending
    level = ((goal - below) / np.arange(excess.size, 0, -1)).max()

    # Towards a singular vertex, go all the way at once.
    at_vertices = np.zeros(mesh.triangles.max() + 1)
    np.maximum.at(at_vertices, mesh.triangles, excess[:, None])
    at_vertices = at_vertices[: vertices.rates.size]
    is_singular = (vertices.rates < _SINGULAR_RATE) & (at_vertices > _ECHO * excess.max())
    grading = np.ceil(np.log2(np.maximum(at_vertices / level, 1)) / vertices.rates)
    grading = np.where(is_singular, grading.clip(max=_MOST_GRADING), 0)

    doublings = np.log2(np.maximum(excess / max(level, _ECHO * excess.max()), 1))
    bisections = np.ceil(doublings / _SMOOTH_RATE).clip(max=_MOST_BISECTIONS)
    return mesh.refined(bisections.astype(int), grading.astype(int))
