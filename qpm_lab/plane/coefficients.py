"""The coefficients p, q and w on the triangles of a mesh, and how far to trust their samples.

A function may jump across an edge, so it is asked only a little inside each triangle. It is
*probed* on a fine grid that reaches the edges. Its *misfit* is its distance there from a polynomial
of high degree: next to nothing if it is smooth, and about the size of any jump. See "Functions as
coefficients" in docs/plane.md.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from qpm_core._support.rounding import EPS

from ..formulas.objections import objections
from ..operators.stand_ins import Stack
from .mesh import Mesh

Given: TypeAlias = float | Callable[[Any, Any], Any]

PROBES = 24  # chosen: along each of two directions; it resolves what the elements can, and more
_TOP_DEGREES = 3  # chosen: of the fit, whose terms are the misfit; three see an odd or even part
_NOISE = 256 * EPS  # chosen: of a function's size; a smaller misfit is its own rounding
_LITTLE_SHRUNK = 1e-6  # chosen: on a triangle that shrinks by more, a jump could pass for a zero
_SAME_VALUE = 1e-9  # chosen: of the largest value; NumPy's functions and Python's differ by less
_SIZES = 1e-60, 1e60  # chosen: of a coefficient, within which no product under- or overflows


@dataclass(frozen=True)
class Coefficient:
    """A number, or a function of (x, y), which means what it gives for one point at a time."""

    name: str
    given: Given
    is_positive: bool

    def __post_init__(self) -> None:
        """Refuse what is neither a real number nor a function."""
        if not (callable(self.given) or isinstance(self.given, numbers.Real)):
            raise ValueError(
                f"{self.name} must be a real number or a function of (x, y); got {self.given!r}"
            )

    @property
    def is_a_function(self) -> bool:
        """Say whether it is a function, and not a number."""
        return callable(self.given)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the checked values at points of the shape (triangles, n, 2).

        They have the shape (triangles, n), and for a number (triangles, 1).
        """
        if callable(self.given):
            values = self._evaluated(self.given, *points.reshape(-1, 2).T).reshape(points.shape[:2])
        else:
            values = np.full((len(points), 1), float(self.given))
        least = _SIZES[0] if self.is_positive else -_SIZES[1]
        is_bad = ~((least <= values) & (values <= _SIZES[1]))
        if is_bad.any():
            place = tuple(np.argwhere(is_bad)[0])
            raise ValueError(self._fault(values[place], points[place]))
        return values

    def _fault(self, value: float, point: np.ndarray) -> str:
        """Return the message for a value that the coefficient may not have."""
        where = " at ({:z.6g}, {:z.6g})".format(*point) if self.is_a_function else ""
        if not np.isfinite(value):
            cure = "It must be finite"
        elif self.is_positive and value <= 0:
            cure = "It must be positive"
        else:
            cure = "That is too far from 1: change the units"
        return f"{self.name} is {value:.6g}{where}. {cure}"

    @np.errstate(all="ignore")
    def _evaluated(self, f: Callable[..., Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return f at the points: from one call if each of its steps is entrywise, else singly.

        No sample of the points could show that f does not mix them, as np.linalg.norm([x, y]) does.
        """
        with objections() as reasons, suppress(Exception):  # a real fault shows again below
            values = f(Stack(x[:, None, None]), Stack(y[:, None, None])).values
            if not reasons and values.shape == (x.size, 1, 1):
                return values.ravel().astype(float, casting="safe")
        points = zip(x.tolist(), y.tolist(), strict=True)
        values = np.array([self._at_one_point(f, *point) for point in points])
        self._require_one_meaning(f, x, y, values)
        return values

    def _at_one_point(self, f: Callable[..., Any], x: float, y: float) -> float:
        """Return f(x, y), or raise ValueError if that is not one real number."""
        try:
            value = f(x, y)
        except Exception as error:
            error.add_note(f"This came from {self.name}(x, y), which must take two numbers.")
            raise
        if isinstance(value, float | int):
            return float(value)
        array = np.asarray(value)  # SciPy's interpolators return an array with one entry
        if array.size != 1 or not isinstance(array.item(), numbers.Real):
            raise ValueError(
                f"{self.name}(x, y) must return one real number; got {value!r} at ({x:z.6g}, "
                f"{y:z.6g}). A complex coefficient, or a matrix, is not supported"
            )
        return float(array.item())

    def _require_one_meaning(
        self, f: Callable[..., Any], x: np.ndarray, y: np.ndarray, values: np.ndarray
    ) -> None:
        """Raise ValueError if f gives these values for Python's numbers, and others for NumPy's.

        A call on the whole arrays shows at which point to compare the two.
        """
        try:
            worst = np.nanargmax(abs(np.ravel(f(x.copy(), y.copy())) - values))
            other = self._at_one_point(f, x[worst], y[worst])
        except Exception:  # a function that takes only Python's numbers has just the one meaning
            return
        if abs(other - values[worst]) > _SAME_VALUE * abs(values).max():
            raise ValueError(
                f"{self.name} at ({x[worst]:z.6g}, {y[worst]:z.6g}) is {values[worst]:.6g} for "
                f"Python's numbers, and {other:.6g} for NumPy's. They differ in ~ and + on "
                "comparisons. Write np.logical_not(a), a | b for either, or 1 * a + b for the sum"
            )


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
def _probes() -> tuple[np.ndarray, np.ndarray]:
    """Return the probes (ξ, η), and the matrix from values on a line of them to Chebyshev's terms.

    They are Chebyshev's extreme points in s and t, where ξ = s and η = (1 - s) t.
    """
    line = -np.cos(np.linspace(0, np.pi, PROBES))
    s, t = np.meshgrid((1 + line) / 2, (1 + line) / 2, indexing="ij")
    nodes = np.column_stack([s.ravel(), ((1 - s) * t).ravel()])
    return nodes, np.linalg.inv(chebvander(line, PROBES - 1))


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
        Where it has its extremes, on the triangles with a misfit. A finer mesh must fit these too,
        so that a narrow feature that was once seen is not lost between its probes.
    """

    least: np.ndarray
    most: np.ndarray
    error: np.ndarray
    misfit: np.ndarray
    witnesses: np.ndarray


def _probed(coefficient: Coefficient, mesh: Mesh, witnesses: np.ndarray) -> Probed:
    """Return what the probes show of a coefficient, and the earlier witnesses too."""
    if not coefficient.is_a_function:
        values = coefficient(mesh.corners)[:, 0]
        return Probed(values, values, np.zeros(len(mesh)), np.zeros(len(mesh)), witnesses)
    nodes, to_terms = _probes()
    points = positions(mesh, nodes)
    values = coefficient(points)
    least = values.min(axis=1)
    most = values.max(axis=1)

    # The fit is in Chebyshev's polynomials. Its highest terms measure what it leaves out.
    terms = to_terms @ (values - least[:, None]).reshape(-1, PROBES, PROBES) @ to_terms.T
    is_top = np.maximum.outer(*[np.arange(PROBES)] * 2) >= PROBES - _TOP_DEGREES
    error = abs(terms[:, is_top]).sum(axis=1)
    moved = 2 * _shrinking(mesh) * (most - least)  # what asking beside each node may change
    noise = _NOISE * np.maximum(abs(least), abs(most)) + moved
    is_vanishing = (least < moved) & (_shrinking(mesh) < _LITTLE_SHRUNK)
    if coefficient.is_positive and is_vanishing.any():
        x, y = points[is_vanishing].reshape(-1, 2)[values[is_vanishing].argmin()]
        raise ValueError(
            f"{coefficient.name} vanishes at ({x:z.6g}, {y:z.6g}), or nearly. It must be positive, "
            "also on the boundary"
        )

    # A witness on an edge belongs to either side, and says nothing.
    inside, triangles, coordinates = mesh.find(witnesses)
    xi, eta = coordinates.T
    heights = abs(mesh.determinants[triangles, None]) / mesh.lengths[triangles]
    is_clear = (np.column_stack([1 - xi - eta, xi, eta]) * heights).min(axis=1) > mesh.blur / 2
    seen = witnesses[inside[is_clear]]
    triangles = triangles[is_clear]
    if triangles.size:
        s = chebvander(2 * xi[is_clear] - 1, PROBES - 1)
        t = chebvander(2 * eta[is_clear] / (1 - xi[is_clear]) - 1, PROBES - 1)
        fitted = least[triangles] + np.einsum("ni,nij,nj->n", s, terms[triangles], t)
        true = coefficient(seen[None])[0]
        gaps = abs(true - fitted) - noise[triangles]
        np.maximum.at(error, triangles, gaps)
        np.minimum.at(least, triangles, true)
        np.maximum.at(most, triangles, true)
        seen = seen[gaps > 0]

    misfit = np.where(error > noise, error, 0)
    rough = np.flatnonzero(misfit)
    extremes = [points[rough, pick(values[rough], axis=1)] for pick in (np.argmin, np.argmax)]
    return Probed(least, most, error + moved, misfit, np.vstack([seen, *extremes]))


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

    def at(self, nodes: np.ndarray) -> list[np.ndarray]:
        """Return p, q and w at these nodes of each triangle. A number has only one column."""
        points = positions(self.mesh, nodes)
        return [coefficient(points) for coefficient in self.coefficients]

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
