"""Schrödinger operators -u'' + V u on B-splines."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from .._support.matrices import hermitian_part
from .._support.threads import one_thread
from .._support.validation import Matrix, finite_interval, require_memory, whole_number
from ..assembly import gram_matrices, sample_errors
from ..pencil import QuadraticPencil
from .quadrature import EPS, Function, Panels, caveat, gauss_rule, resolve

_ENDS = ("infinite", "dirichlet", "neumann")
_POTENTIAL_DEGREE = 8  # on each quadrature panel
_CHUNK = 2048  # panels sampled at once, which keeps the memory near that of the result


@one_thread()
def schrodinger(
    potential: Any,
    interval: tuple[float, float],
    elements: int,
    degree: int = 7,
    ends: str | tuple[str, str] = "infinite",
    breakpoints: Iterable[float] = (),
) -> QuadraticPencil:
    """A u = -u'' + V u, on splines of the given degree over equal elements. Sparse.

    `ends` is one word or a (left, right) pair. At a "dirichlet" or "neumann" end the operator
    stops, with that condition. At an "infinite" end it goes on, and the trial functions stop, with
    value and slope zero: the enclosures are for the uncut operator, and the cut only widens them.

    `errors` holds the rounding and an estimate of the quadrature error. The quadrature finds jumps
    of V by itself; give the ends of a very narrow well or barrier as `breakpoints`.
    """
    a, b = finite_interval("interval", interval)
    elements, degree = whole_number("elements", elements, 1), whole_number("degree", degree, 0)
    if degree < 2:
        raise ValueError(
            f"degree must be at least 2; got {degree}. Splines of lower degree have kinks, so they "
            "are not in the domain of -u''"
        )
    require_memory(
        400 * (elements + _CHUNK * degree) * degree,
        f"schrodinger with elements = {elements} and degree = {degree}",
        "Use fewer elements.",
    )
    left, right = _ends(ends)
    space = _SplineSpace(elements, degree, (b - a) / elements, left, right)
    V, nodes = Function("potential", potential), degree + _POTENTIAL_DEGREE + 1
    edges = np.linspace(a, b, elements + 1)
    panels, misfit = resolve([V], edges, breakpoints, _POTENTIAL_DEGREE, nodes)

    t, w = gauss_rule(nodes)
    pieces, errors = [], np.zeros((3, space.size))
    for start in range(0, panels.cell.size, _CHUNK):
        chunk = panels[start : start + _CHUNK]
        first, values, second = space.sample(chunk, t)
        weights = np.outer(chunk.width * space.h / 2, w).ravel()
        potential_term = sparse.diags_array(V(chunk.points(t)).ravel()) @ values
        images = potential_term - second
        matrices, rounding = gram_matrices(values, images, weights)

        # The misfit counts once for the rule and once for the integral. The other terms allow for
        # the rounding of the splines, the nodes and the weights.
        doubt = sparse.diags_array(2 * misfit[0, start : start + _CHUNK].repeat(nodes))
        noise = (4 + degree) * EPS
        image_doubt = doubt @ abs(values) + noise * (abs(potential_term) + abs(second))
        doubts = sample_errors(values, images, weights, image_doubt, noise * abs(values))
        errors[:, first : first + values.shape[1]] += rounding + doubts
        pieces.append([_placed(hermitian_part(A), first, space.size) for A in matrices])
    A0, A1, A2 = (_total(parts) for parts in zip(*pieces, strict=True))
    worst = panels[[np.argmax(misfit[0] * panels.length)]]
    if errors[0].max() > 1e-2 * abs(A0).max() and worst.is_smallest.all():
        warnings.warn(
            f"the potential is singular near x = {worst.points(t).mean():z.6f}, and V u may not be "
            "square integrable there, so the enclosures will be very wide. Make that point an end, "
            'of the kind "dirichlet" for 1/x and "infinite" for 1/x²',
            stacklevel=3,
        )
    return QuadraticPencil(A0, A1, A2, errors.max(axis=1), caveat=caveat(a, b))


class _SplineSpace:
    """The B-splines on equal elements, combined to satisfy the condition at each end."""

    def __init__(self, elements: int, degree: int, h: float, left: str, right: str) -> None:
        self.elements, self.degree, self.h = elements, degree, h
        # Only the elements near an end differ, so a short mesh with integer knots has every shape.
        self.short = min(elements, 2 * degree + 1)
        self.knots = np.arange(-degree, self.short + degree + 1).clip(0, self.short).astype(float)

        # At an end, only the first B-spline has a value, and only the first two have a slope.
        column = np.arange(elements + degree)
        kept = np.ones(column.size, bool)
        for end, (outer, inner) in [(left, (0, 1)), (right, (-1, -2))]:
            kept[[outer, inner]] &= [end == "neumann", end != "infinite"]
        for end, (outer, inner) in [(left, (0, 1)), (right, (-1, -2))]:
            if end == "neumann":
                tied = np.isin(column, column[[outer, inner]])
                column[tied], kept[tied] = column[tied].min(), kept[tied].all()
        labels, column = np.unique(column[kept], return_inverse=True)
        self.size = labels.size
        if not self.size:
            raise ValueError(f"elements = {elements} leaves no trial function; use more elements")

        # Near an end the splines are steeper. Scaled down, they do not dominate `errors`.
        rank = np.flatnonzero(kept)
        crowding = np.minimum(np.minimum(rank + 1, elements + degree - rank) / degree, 1)
        scale = np.ones(self.size)
        np.minimum.at(scale, column, 2.0 ** np.round(1.5 * np.log2(crowding)))
        scale *= 2.0 ** np.round(-np.log2(h) / 2)
        self.combine = sparse.csr_array((scale[column], (rank, column)), (kept.size, self.size))

    def sample(self, panels: Panels, t: np.ndarray) -> tuple[int, Matrix, Matrix]:
        """The first basis function that meets the panels, and values and u'' from there on."""
        d, cell = self.degree, panels.cell
        twin = np.where(cell < d, cell, np.maximum(d, cell - (self.elements - self.short)))
        shapes, which = np.unique([twin, panels.start, panels.width], axis=1, return_inverse=True)
        local = Panels(panels.edges, shapes[0].astype(int), shapes[1], shapes[2]).local(t)
        tables = np.empty((2, *local.shape, d + 1))
        for j in np.unique(twin):
            # Knots measured from this element keep every digit of the local coordinate.
            splines = BSpline(self.knots[j : j + 2 * d + 2] - j, np.eye(d + 1), d)
            x = local[shapes[0] == j]
            tables[:, shapes[0] == j] = splines(x), splines(x, nu=2) / self.h**2

        columns = (cell.repeat(t.size)[:, None] + np.arange(d + 1) - cell[0]).ravel()
        combine = self.combine[cell[0] : cell[-1] + d + 1]
        first, last = (combine.indices.min(), combine.indices.max()) if combine.nnz else (0, 0)
        pointers = np.arange(0, columns.size + 1, d + 1)
        values, second = (
            sparse.csr_array((table[which].ravel(), columns, pointers))
            @ combine[:, first : last + 1]
            for table in tables
        )
        return int(first), values, second


def _ends(ends: Any) -> tuple[str, str]:
    pair = [ends, ends] if isinstance(ends, str) else ends
    if isinstance(pair, list | tuple) and len(pair) == 2:
        left, right = (str(end).lower() for end in pair)
        if left in _ENDS and right in _ENDS:
            return left, right
    raise ValueError(f"ends must be one of {_ENDS}, or a (left, right) pair of them; got {ends!r}")


def _placed(block: Matrix, first: int, size: int) -> Matrix:
    block = block.tocoo()
    return sparse.coo_array((block.data, (block.row + first, block.col + first)), (size, size))


def _total(parts: tuple[Matrix, ...]) -> Matrix:
    data, row, col = (
        np.concatenate([getattr(A, key) for A in parts]) for key in ("data", "row", "col")
    )
    return hermitian_part(sparse.csr_array((data, (row, col)), parts[0].shape))
