"""Approximate eigenvectors for levels that a count has already placed.

They are the functions of least residual, as in window.py. But M(x) holds the square of a residual,
and so cannot part a level from anything within about 1e-8 of it, such as a band. Here we factorise
the least-squares problem for the samples of (A - x)u itself, which parts them down to rounding.
Each cell's own unknowns are eliminated first, so the sparse problem is only for the shared ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from qpm_core._support.validation import SparseMatrix

# Tuned: levels that are closer are found together.
_SHARE_OF_TOL = 1 / 8
_SHARE_OF_THE_ROOM = 1 / 16
_DAMPING = 1 / 256  # tuned: of tol, or of the distance to the next level if that is less
_SETTLED = 1 / 16  # tuned: of the residual: a smaller change of the shift is not worth a new solve
_SOLVES, _MOST_SHIFTS = 2, 4  # tuned: steps of inverse iteration at each shift; and shifts


class Cluster(NamedTuple):
    """Levels that are found together, in a window that holds no others."""

    levels: np.ndarray
    window: tuple[float, float]

    def damping(self, tol: float) -> float:
        """Return the size of a residual that counts as 0, beside those of the other levels."""
        room = min(self.levels[0] - self.window[0], self.window[1] - self.levels[-1])
        return float(_DAMPING * min(tol, room))


def clusters(
    levels: np.ndarray,
    window: tuple[float, float],
    tol: float,
    margin: float | np.ndarray,
    most: int | None = None,
) -> Iterator[Cluster]:
    """Yield the clusters that hold the first `most` levels. Their windows do not overlap.

    Levels within the margin are never parted. There may be one for each two neighbours.
    """
    room = np.minimum(levels[:-1] - window[0], window[1] - levels[1:])
    closest = np.minimum(_SHARE_OF_TOL * tol, _SHARE_OF_THE_ROOM * room).clip(margin)
    starts = 1 + np.flatnonzero(np.diff(levels) > closest)
    cuts = [window[0], *(levels[starts - 1] / 2 + levels[starts] / 2).tolist(), window[1]]
    for j, part in enumerate(np.split(levels, starts) if levels.size else []):
        if part[0] <= levels[:most][-1]:
            yield Cluster(part, (cuts[j], cuts[j + 1]))


class PanelSamples(NamedTuple):
    """Samples of a basis, times the roots of their weights: [panel, row, local column].

    `columns` has the basis function of each local column. The first `shared` of those may belong to
    other cells too. The panels of a cell are adjacent.
    """

    values: np.ndarray
    images: np.ndarray
    cell: np.ndarray
    columns: np.ndarray
    shared: int


def modes_at(
    samples: PanelSamples,
    segments: Sequence[np.ndarray],
    embedding: SparseMatrix,
    cluster: Cluster,
    tol: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return approximate eigenvalues and eigenfunctions for one cluster of levels.

    The values are Rayleigh quotients, and the unknowns have the axes segment, unknown, function.

    A function is a vector of unknowns on each *segment*, which is a list of panels. `embedding`
    gives the shared unknowns of all the segments, from those that are free.
    """
    size = embedding.shape[0] // len(segments)
    shared = samples.shared
    panels = np.concatenate(segments)
    segment = np.arange(len(segments)).repeat([*map(len, segments)])
    unknowns = samples.columns[panels] + size * segment[:, None]
    is_first = np.append(True, np.diff(samples.cell) != 0)  # of its cell
    cells = (is_first.cumsum() - 1)[panels][is_first[panels]]
    by_cell = unknowns[is_first[panels]]
    pattern = by_cell[:, None, :shared].repeat(shared, axis=1).ravel()
    pointers = shared * np.arange(shared * cells.size + 1)

    tables = samples.values, samples.images
    x = float(cluster.levels.mean())
    damping = cluster.damping(tol)
    W = np.random.default_rng(0).standard_normal((embedding.shape[1], cluster.levels.size))
    for _ in range(_MOST_SHIFTS):
        # Inverse iteration on the shared unknowns, for the least residuals about x.
        own, reduced = _eliminated(samples.images - x * samples.values, is_first, shared)
        R = sparse.csr_array(
            (reduced[cells].ravel(), pattern, pointers), (pointers.size - 1, embedding.shape[0])
        )
        solve = _damped_inverse(R @ embedding, damping)
        for _ in range(_SOLVES):
            W = np.linalg.qr(solve(W))[0]
        # Fill in each cell's own unknowns, and take Galerkin's values on the span.
        V = embedding @ W
        V[by_cell[:, shared:]] = own[cells] @ V[by_cell[:, :shared]]

        U, images = ((T[panels] @ V[unknowns]).reshape(-1, W.shape[1]) for T in tables)
        residuals = images - x * U
        shifts, Y = linalg.eigh(U.conj().T @ residuals, U.conj().T @ U, check_finite=False)
        found = x + shifts
        least = np.linalg.norm(residuals @ Y - shifts * (U @ Y), axis=0).min()
        if abs(shifts.mean()) < max(damping, _SETTLED * least):
            break
        x = float(found.mean())
    return found, (V @ Y).reshape(len(segments), size, -1)


def _eliminated(R: np.ndarray, is_first: np.ndarray, shared: int) -> tuple[np.ndarray, np.ndarray]:
    """Eliminate each cell's own unknowns from a least-squares problem, by QR.

    Return two matrices for each cell. They act on its shared unknowns, and give its best own
    unknowns and its residual.
    """
    triangles = np.asarray(np.linalg.qr(np.roll(R, -shared, axis=2), "r"))
    own = R.shape[2] - shared
    starts = np.append(np.flatnonzero(is_first), is_first.size)
    for i in np.flatnonzero(np.diff(starts) > 1):
        triangles[starts[i]] = np.linalg.qr(
            np.concatenate([*triangles[starts[i] : starts[i + 1]]]), mode="r"
        )
    T = triangles[is_first]
    return -np.linalg.solve(T[:, :own, :own], T[:, :own, own:]), T[:, own:, own:]


def _damped_inverse(R: SparseMatrix, damping: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that applies a multiple of the inverse of R* R + damping² I.

    That is a corner of the inverse of [d I, R; R*, -d I], which loses fewer digits.
    """
    rows, size = R.shape
    entries = R.tocoo()
    diagonal = np.arange(rows + size)
    data = np.concatenate(
        [entries.data, entries.data.conj(), np.where(diagonal < rows, damping, -damping)]
    )
    i = entries.row
    j = entries.col + rows
    places = np.concatenate([i, j, diagonal]), np.concatenate([j, i, diagonal])
    solve = splu(sparse.csc_array((data / damping, places))).solve
    return lambda W: solve(np.vstack([np.zeros((rows, W.shape[1])), W]))[rows:]
