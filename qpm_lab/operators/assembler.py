"""The pencil of a differential expression on splines, with the doubts of its samples."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from qpm_core._support.matrices import hermitian_part
from qpm_core._support.rounding import TINY, UNIT_ROUNDOFF, gamma
from qpm_core._support.threads import one_thread
from qpm_core._support.validation import Matrix, require_memory
from qpm_core.pencil import QuadraticPencil

from ..bounds.samples import Samples, column_doubt, sample_errors
from .coefficients import Coefficients
from .quadrature import EPS, Panels, Walls, caveat, refine, unit_rule
from .splines import Splines
from .symmetry import require_symmetric

_ENTRIES = 2**17  # of a table that is made at once


def require_room(elements: int, degree: int, components: int) -> None:
    require_memory(
        48 * elements * (degree + 9) * (degree + 1) * components**2,
        f"A pencil on {elements} elements of degree {degree}",
        "Use fewer elements.",
    )


@one_thread()
def spline_pencil(P: Coefficients, space: Splines) -> QuadraticPencil:
    """Gauss's rule on each panel is exact for the polynomials that fit the coefficients there."""
    edges, c, n = space.edges, P.components, space.size
    fitted = 8 if edges.size > 5000 else 14  # a fine mesh resolves the coefficients by itself
    nodes = space.degree + fitted + 1
    walls = jump_walls(P, edges, 1 + np.flatnonzero(space.repeats[1:-1] > 1))
    panels, misfit = _resolved(P, space, walls, fitted, nodes)
    space.sampled = panels.cell

    errors, doubts = np.zeros((3, n)), np.zeros((2, n))
    weights, blocks = [], []
    first, step = space.first[panels.cell], 1 + _ENTRIES // (nodes * (space.degree + 1) * c * c)
    # An entry is a sum over the nodes, and then over no more panels than this.
    reach = space.degree + 1
    shared = np.searchsorted(first, first + reach, "right") - np.searchsorted(first, first - reach)
    values, images = (_Rows(first.size * nodes * c, reach * c, n) for _ in range(2))
    for start in range(0, first.size, step):
        rows = slice(start, start + step)
        w, tables = _sampled(P, space, walls, panels[rows], misfit[:, rows], nodes)
        columns = space.column[first[rows, None] + np.arange(reach)].reshape(len(w), -1)
        lo, hi = columns.min(), columns.max() + 1
        B, C, B_doubt, C_doubt = (_sparse(table, columns - lo, hi - lo) for table in tables)
        # The doubts are at least a relative _noise, so a multiple covers the rounding of the sums.
        sums = gamma(nodes * c + int(shared[rows].max()) + 4, C) / (2 * _noise(space, c, C))
        errors[:, lo:hi] += (1 + sums) * sample_errors(B, C, w.ravel(), C_doubt, B_doubt)
        doubts[:, lo:hi] += [column_doubt(D, w.ravel()) ** 2 for D in (B_doubt, C_doubt)]
        values.append(B, lo)
        images.append(C, lo)
        weights.append(w.ravel())
        blocks.append(_gram_blocks(tables[0], tables[1], w, columns))

    A0, A1, A2 = (_total(parts, n) for parts in zip(*blocks, strict=True))
    del blocks
    B, C = values.matrix(), images.matrix()
    alpha, beta = np.sqrt(doubts)
    samples = Samples(B, C, np.concatenate(weights), alpha, beta, "estimated quadrature")
    if not np.isfinite(errors).all():
        raise ValueError("the matrices overflow. Rescale the operator, or use a shorter mesh")
    require_symmetric(P, space, panels, (A0, A1, A2), samples)
    _warn_if_singular(P, panels, misfit, samples, A0)
    return QuadraticPencil(
        hermitian_part(A0),
        hermitian_part(A1),
        hermitian_part(A2),
        errors.max(axis=1) + TINY * B.shape[0],
        caveat=caveat(edges[0], edges[-1]),
        samples=samples,
        basis=space,
        estimated=True,
    )


class _Rows:
    """A sparse matrix that is filled from the top. Stacking its parts would double the memory."""

    def __init__(self, rows: int, row_length: int, columns: int) -> None:
        self.shape, self.filled, self.data = (rows, columns), 0, np.empty(rows * row_length)
        index = np.int32 if self.data.size < 2**31 else np.int64
        self.indices, self.pointers = np.empty(self.data.size, index), np.zeros(rows + 1, index)

    def append(self, X: Matrix, first_column: int) -> None:
        if np.iscomplexobj(X) and not np.iscomplexobj(self.data):
            written = self.data[: self.pointers[self.filled]]
            self.data = np.empty(self.data.size, complex)
            self.data[: written.size] = written
        start, top = self.pointers[self.filled], self.filled + 1
        self.data[start : start + X.nnz] = X.data
        self.indices[start : start + X.nnz] = X.indices + first_column
        self.pointers[top : top + X.shape[0]] = X.indptr[1:] + start
        self.filled += X.shape[0]

    def matrix(self) -> Matrix:
        end = self.pointers[-1]
        return sparse.csr_array((self.data[:end], self.indices[:end], self.pointers), self.shape)


def jump_walls(P: Coefficients, edges: np.ndarray, knot: np.ndarray) -> Walls:
    """The ends, and each of these edges with how far from it the coefficients may really jump."""
    x, h = edges[knot], np.minimum(edges[knot + 1] - edges[knot], edges[knot] - edges[knot - 1])
    ladder = np.minimum(
        EPS * np.maximum(abs(x), h) * np.array([[4096], [128], [16], [2], [0]]), h / 4
    )
    sides = np.array([np.nextafter(x - ladder, -np.inf), np.nextafter(x + ladder, np.inf)])
    clear = np.ones(ladder.shape, bool)
    for f in P(sides) if knot.size else []:
        if np.ndim(f):
            clear &= np.all(
                abs(f - f[:, :1]) <= 1e-3 * abs(f[0, 0] - f[1, 0]) + 1e-6 * abs(f[:, :1]), axis=0
            )
    with np.errstate(over="ignore"):
        clear[-1] &= x.astype(np.float32) == x  # any other number stands for a rounded one
    rung = np.cumprod(clear, axis=0).sum(axis=0).clip(2) - 1
    ends = Walls.around(edges)
    distance = ladder[rung, np.arange(knot.size)]
    return Walls(np.insert(ends.at, 1, x), np.insert(ends.distance, 1, distance))


def _envelopes(P: Coefficients, space: Splines, left: Any, right: Any) -> list[Any]:
    """For each function, a power of the distances to the ends that divides what it multiplies.

    1/x is no polynomial near a Dirichlet end at 0, but with that factor it is.
    """
    powers = [[space.vanishing(side, j, k) for side in (0, 1)] for k, _, j in P.terms]
    return [1, *(left**p * right**q if p or q else 1 for p, q in powers)]


def _distances(edges: np.ndarray, x: np.ndarray, cell: np.ndarray) -> tuple[Any, Any]:
    """To each end, in units of its cell, and 1 on the other cells."""
    at_left, at_right = cell[:, None] == 0, cell[:, None] == edges.size - 2
    left = np.where(at_left, (x - edges[0]) / (edges[1] - edges[0]), 1) if at_left.any() else 1
    right = (
        np.where(at_right, (edges[-1] - x) / (edges[-1] - edges[-2]), 1) if at_right.any() else 1
    )
    return left, right


def _resolved(
    P: Coefficients, space: Splines, walls: Walls, degree: int, nodes: int
) -> tuple[Panels, np.ndarray]:
    panels, varying = Panels.covering(space.edges, np.empty(0)), np.empty((0, space.edges.size - 1))

    def sample(x: np.ndarray, cell: np.ndarray) -> np.ndarray:
        f, envelopes = P(x), _envelopes(P, space, *_distances(space.edges, x, cell))
        return np.array([f[n] * envelopes[n] for n in P.varying])

    if P.varying.size:
        names = [P.names[n] for n in P.varying]
        panels, varying = refine(sample, names, panels, walls, degree, nodes)
    misfit = np.zeros((len(P.names), panels.cell.size))
    misfit[P.varying] = varying
    return panels, misfit


def _sampled(
    P: Coefficients,
    space: Splines,
    walls: Walls,
    panels: Panels,
    misfit: np.ndarray,
    nodes: int,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Weights [panel, row]; and values, images and the doubts of each [panel, row, column]."""
    (s, w), cell, edges, c = unit_rule(nodes), panels.cell, space.edges, P.components
    start, width, h = panels.start[:, None], panels.width[:, None], np.diff(edges)[cell, None]
    xi, eta = start + width * s, (1 - start - width) + width * s[::-1]
    x = walls.clip(edges[cell, None] + h * xi, panels)
    f, doubt = P(x), list(2 * misfit[:, :, None])  # once for the rule, and once for the integral
    if cell[0] == 0 or cell[-1] == edges.size - 2:
        rounded = _envelopes(P, space, *_distances(edges, x, cell))
        ends = (
            np.where(cell[:, None] == 0, xi, 1),
            np.where(cell[:, None] == edges.size - 2, eta, 1),
        )
        exact = _envelopes(P, space, *ends)
        for n in P.varying.tolist():
            f[n], doubt[n] = f[n] * (rounded[n] / exact[n]), doubt[n] / exact[n]

    dtype = np.result_type(space.factor, *f)
    noise = _noise(space, c, np.zeros(0, dtype))
    shape = c, c, space.degree + 1, *xi.shape
    values, images = np.zeros((2, *shape), dtype)
    value_doubt, image_doubt = np.zeros((2, *shape))
    splines, basis = space.tables(panels, nodes), {}
    strain, span = _strain(walls, edges[cell, None])
    terms = [(0, (0, j, j), values, value_doubt) for j in range(c)]
    terms += [(n + 1, term, images, image_doubt) for n, term in enumerate(P.terms)]
    for n, (k, i, j), table, table_doubt in terms:
        if (k, j) not in basis:
            B, off = splines[k]
            off = off + noise * abs(B)
            if strain.any():
                off += strain * (4 * abs(B) + (k == 2) * 6 * abs(splines[1][0]) / span)
            basis[k, j] = (
                space.combined(B, space.factor, cell, j),
                space.combined(off, space.bound, cell, j),
            )
        e, off = basis[k, j]
        table[i, j] += f[n] * e
        table_doubt[i, j] += (abs(f[n]) + doubt[n]) * off
        if n in P.varying:
            table_doubt[i, j] += doubt[n] * abs(e)
    tables = [T.transpose(3, 4, 0, 2, 1) for T in (values, images, value_doubt, image_doubt)]
    return (h * width * w).repeat(c, axis=1), [T.reshape(len(h), nodes * c, -1) for T in tables]


def _noise(space: Splines, components: int, samples: Matrix) -> float:
    """From an end's factor, a coefficient, a weight, their products, and `samples @ v`."""
    return gamma((space.degree + 1) * components + 4, samples) + 12 * UNIT_ROUNDOFF


def _strain(walls: Walls, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The true basis is ours, stretched by a cubic so that its knots lie on the true jumps.

    For the stretch about x: how far its ends move over its length, and that length.
    """
    i, moved = np.searchsorted(walls.at, x, "right"), np.pad(walls.distance[1:-1], 1)
    span = walls.at[i] - walls.at[i - 1]
    return (moved[i] + moved[i - 1]) / span, span


def _sparse(table: np.ndarray, columns: np.ndarray, size: int) -> Matrix:
    indices = np.broadcast_to(columns[:, None].astype(np.int32), table.shape).flatten()
    pointers = np.arange(0, table.size + 1, table.shape[2], dtype=np.int32)
    X = sparse.csr_array((table.flatten(), indices, pointers), (pointers.size - 1, size))
    X.eliminate_zeros()  # a column that is named twice in a row is 0 the other time
    return X


def _gram_blocks(B: np.ndarray, C: np.ndarray, w: np.ndarray, columns: np.ndarray) -> list[Any]:
    lo, span = columns.min(), np.ptp(columns) + 1
    local = (columns - lo).astype(np.int32)
    row, column = (i.ravel() for i in np.broadcast_arrays(local[:, :, None], local[:, None, :]))
    blocks = []
    for X, Y in [(C, C), (B, C), (B, B)]:
        products = X.conj().swapaxes(1, 2) @ (w[:, :, None] * Y)
        A = sparse.csr_array((products.ravel(), (row, column)), (span, span)).tocoo()
        blocks.append((A.data, A.row + np.int32(lo), A.col + np.int32(lo)))
    return blocks


def _total(parts: tuple[Any, ...], size: int) -> Matrix:
    data, row, column = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((data, (row, column)), (size, size))


def _warn_if_singular(
    P: Coefficients, panels: Panels, misfit: np.ndarray, samples: Samples, A0: Matrix
) -> None:
    n, worst = np.unravel_index(np.argmax(misfit**2 * panels.length), misfit.shape)
    if np.any(samples.image_doubt**2 > 1e-4 * abs(A0.diagonal())) and panels.width[worst] < 1e-9:
        warnings.warn(
            f"{P.names[n]} is singular near x = {panels.points(np.zeros(1))[worst, 0]:z.6f}, and "
            "A u may not be square integrable there, so the enclosures will be very wide. Make "
            'that point an end, of the kind "dirichlet" for 1/x and "singular" (in schrodinger, '
            '"infinite") for 1/x²',
            stacklevel=5,
        )
