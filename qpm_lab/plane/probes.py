"""The coefficients p, q and w on the triangles of a mesh, and how far to trust their samples.

A function may jump across an edge, so it is asked only a little inside each triangle. It is
*probed* on a fine grid that reaches the edges. Its *misfit* is its distance there from a polynomial
of high degree: next to nothing if it is smooth, and about the size of any jump. A triangle with a
misfit is *rough*. A *speck* is a feature so narrow that only one probe sees it. See "Functions as
coefficients" in docs/plane.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander, chebvander2d

from qpm_core._support.rounding import EPS

from .coefficients import Coefficient
from .elements import EXACT_NODES, FINE_NODES, rule
from .mesh import Mesh

PROBES = 24  # chosen: along each of two directions; it resolves what the elements can, and more
_TOP_DEGREES = 3  # chosen: of the fit, whose terms are the misfit; three see an odd or even part
# Chosen: a fit of half the degrees follows a slope, but reaches only a quarter of a speck's height.
# So the probe that is furthest from that fit is the one on the speck.
_SMOOTH_DEGREES = PROBES // 2
_NOISE = 256 * EPS  # chosen: of a function's size; a smaller misfit is its own rounding
_LITTLE_SHRUNK = 1e-6  # chosen: on a triangle that shrinks by more, a jump could pass for a zero

_LINE = -np.cos(np.linspace(0, np.pi, PROBES))  # derived: Chebyshev's extreme points in [-1, 1]
_ON_GRID = PROBES**2  # derived: how many probes lie on the grid, and how many terms the fit has
# Derived: the degree of each term of the fit, in the direction where it is higher.
_DEGREES = np.maximum.outer(np.arange(PROBES), np.arange(PROBES)).ravel()


def _shrinking(mesh: Mesh) -> np.ndarray:
    """Return the share by which each triangle must shrink, to clear the rounding of its edges."""
    inradii = 2 * mesh.areas / mesh.lengths.sum(axis=1)
    return np.minimum(mesh.blur / inradii, 1)


def positions(mesh: Mesh, nodes: np.ndarray) -> np.ndarray:
    """Return where to ask a function for the nodes (ξ, η) of each triangle: just inside it.

    Each triangle is shrunk towards the centre of its incircle. The shape is (triangles, nodes, 2).
    """
    centres = (mesh.lengths / mesh.lengths.sum(axis=1, keepdims=True))[:, None, 1:]
    moved = nodes + _shrinking(mesh)[:, None, None] * (centres - nodes)
    return mesh.corners[:, :1] + moved @ mesh.sides[0]


@cache
def _probes() -> np.ndarray:
    """Return the probes (ξ, η), one in each row.

    First comes a grid of Chebyshev's extreme points in s and t, where ξ = s and η = (1 - s) t.
    Then come the nodes of the two rules, so that the quadrature sees nothing that the probes miss.
    """
    s, t = np.meshgrid((1 + _LINE) / 2, (1 + _LINE) / 2, indexing="ij")
    grid = np.column_stack([s.ravel(), ((1 - s) * t).ravel()])
    return np.vstack([grid, rule(EXACT_NODES).nodes, rule(FINE_NODES).nodes])


@cache
def _to_terms() -> np.ndarray:
    """Return the matrix that takes the values on a line of the grid to Chebyshev's terms."""
    return np.linalg.inv(chebvander(_LINE, PROBES - 1))


def _fit(on_grid: np.ndarray) -> np.ndarray:
    """Return the terms of the polynomial through the grid's values. Each row is a triangle's."""
    terms = _to_terms() @ on_grid.reshape(-1, PROBES, PROBES) @ _to_terms().T
    return terms.reshape(on_grid.shape)


def _chebyshev_at(nodes: np.ndarray) -> np.ndarray:
    """Return each term of the fit at these nodes (ξ, η), in the shape (nodes, PROBES²)."""
    xi, eta = nodes.T
    t = np.divide(eta, 1 - xi, out=np.zeros_like(eta), where=xi < 1)
    return chebvander2d(2 * xi - 1, 2 * t - 1, [PROBES - 1] * 2)


@cache
def _chebyshev_at_probes() -> np.ndarray:
    """Return each term of the fit at each probe, in the shape (probes, PROBES²)."""
    return _chebyshev_at(_probes())


class Probed(NamedTuple):
    """What the probes show of one coefficient. Each array has an entry for each triangle.

    Attributes
    ----------
    least, most : arrays
        Its extreme values.
    error : array
        An estimate of how far it is from a polynomial through its samples.
    misfit : array
        The part of that error which is not rounding, so that a finer mesh could lower it.
    witnesses : array of shape (n, 2)
        Where it has its extremes and where it fits worst, on the triangles with a misfit. A finer
        mesh must fit these too, so that a narrow feature is not lost between its probes.
    on_rules : dict
        Its values at the nodes of the rule with so many each way. A number has only one column.
    """

    least: np.ndarray
    most: np.ndarray
    error: np.ndarray
    misfit: np.ndarray
    witnesses: np.ndarray
    on_rules: dict[int, np.ndarray]


def _probed(coefficient: Coefficient, mesh: Mesh, witnesses: np.ndarray) -> Probed:
    """Return what the probes show of a coefficient, and the earlier witnesses too."""
    if not coefficient.is_a_function:
        values = coefficient(mesh.corners)
        zeros = np.zeros(len(mesh))
        on_rules = dict.fromkeys([EXACT_NODES, FINE_NODES], values)
        return Probed(values[:, 0], values[:, 0], zeros, zeros, witnesses, on_rules)
    points = positions(mesh, _probes())
    values = coefficient(points)
    least = values.min(axis=1)
    most = values.max(axis=1)
    moved = 2 * _shrinking(mesh) * (most - least)  # what asking beside each node may change
    noise = _NOISE * np.maximum(abs(least), abs(most)) + moved
    is_vanishing = (least < moved) & (_shrinking(mesh) < _LITTLE_SHRUNK)
    if coefficient.is_positive and is_vanishing.any():
        x, y = points[is_vanishing].reshape(-1, 2)[values[is_vanishing].argmin()]
        raise ValueError(
            f"{coefficient.name} vanishes at ({x:z.6g}, {y:z.6g}), or nearly. It must be positive, "
            "also on the boundary"
        )

    # We fit what lies above the least value. The highest terms measure what the fit leaves out.
    on_grid, off_grid = np.split(values, [_ON_GRID], axis=1)
    terms = _fit(on_grid - least[:, None])
    error = abs(terms[:, _DEGREES >= PROBES - _TOP_DEGREES]).sum(axis=1)

    # The rules' nodes are off the grid, so the fit may miss what they see.
    fitted = least[:, None] + terms @ _chebyshev_at_probes()[_ON_GRID:].T
    error = np.maximum(error, abs(off_grid - fitted).max(axis=1) - noise)

    # So are the witnesses from coarser meshes. We keep those that it misses.
    seen, triangles, coordinates = _clear_of_edges(mesh, witnesses)
    if triangles.size:
        at_witnesses = _chebyshev_at(coordinates)
        fitted = least[triangles] + np.einsum("nk,nk->n", at_witnesses, terms[triangles])
        true = coefficient(seen[None])[0]
        gaps = abs(true - fitted) - noise[triangles]
        np.maximum.at(error, triangles, gaps)
        np.minimum.at(least, triangles, true)
        np.maximum.at(most, triangles, true)
        seen = seen[gaps > 0]

    misfit = np.where(error > noise, error, 0)
    rough = np.flatnonzero(misfit)
    picks = _new_witnesses(values, least, terms)
    witnesses = np.vstack([seen, *(points[rough, pick[rough]] for pick in picks)])
    on_exact, on_fine = np.split(off_grid, [EXACT_NODES**2], axis=1)
    on_rules = {EXACT_NODES: on_exact.copy(), FINE_NODES: on_fine.copy()}  # views would keep it all
    return Probed(least, most, error + moved, misfit, witnesses, on_rules)


def _clear_of_edges(mesh: Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points that lie well inside a triangle, those triangles, and (ξ, η) in each.

    A point on an edge belongs to either side, so its value says nothing of one triangle.
    """
    inside, triangles, coordinates = mesh.find(points)
    xi, eta = coordinates.T
    heights = abs(mesh.determinants[triangles, None]) / mesh.lengths[triangles]
    to_edges = np.column_stack([1 - xi - eta, xi, eta]) * heights
    is_clear = to_edges.min(axis=1) > mesh.blur / 2
    return points[inside[is_clear]], triangles[is_clear], coordinates[is_clear]


def _new_witnesses(values: np.ndarray, least: np.ndarray, terms: np.ndarray) -> list[np.ndarray]:
    """Return which probe of each triangle is lowest, which highest, and which fits worst.

    Each row is a triangle's: its values at the probes, and the terms of its fit above `least`.
    """
    low_terms = terms * (_DEGREES < _SMOOTH_DEGREES)
    smooth = least[:, None] + low_terms @ _chebyshev_at_probes().T
    return [values.argmin(axis=1), values.argmax(axis=1), abs(values - smooth).argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class Sampled:
    """The three coefficients on one mesh, with what the probes show of each."""

    mesh: Mesh
    coefficients: Sequence[Coefficient]
    p: Probed
    q: Probed
    w: Probed

    @classmethod
    def on(cls, mesh: Mesh, coefficients: Sequence[Coefficient]) -> Sampled:
        """Probe the coefficients on a first mesh."""
        return cls(mesh, coefficients, *(_probed(f, mesh, np.empty((0, 2))) for f in coefficients))

    def on_finer(self, mesh: Mesh) -> Sampled:
        """Probe the same coefficients on a finer mesh, and at this one's witnesses."""
        pairs = zip(self.coefficients, [self.p, self.q, self.w], strict=True)
        return Sampled(mesh, self.coefficients, *(_probed(f, mesh, x.witnesses) for f, x in pairs))

    def on_rule(self, count: int) -> list[np.ndarray]:
        """Return p, q and w on the rule with so many nodes each way. A number has one column."""
        return [probed.on_rules[count] for probed in (self.p, self.q, self.w)]

    @property
    def has_functions(self) -> bool:
        """Say whether any coefficient is a function, and so is known only by its samples."""
        return any(coefficient.is_a_function for coefficient in self.coefficients)

    @property
    def spacing(self) -> float:
        """Return about the greatest distance between neighbouring probes."""
        return float(self.mesh.lengths.max() * np.sin(np.pi / 2 / (PROBES - 1)))

    @property
    def bottom(self) -> float:
        """Return an estimate of the least value of q / w, below which there is no spectrum."""
        q = self.q.least - self.q.misfit
        return float(np.min([q / self.w.least, q / self.w.most]))
