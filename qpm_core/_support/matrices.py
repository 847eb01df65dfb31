"""Operations and factorisations that differ between dense, banded and other sparse matrices."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .validation import Matrix

Solve = Callable[[np.ndarray], np.ndarray]


def dense(A: Matrix) -> np.ndarray:
    return A.toarray() if sparse.issparse(A) else A


def hermitian_part(A: Matrix) -> Matrix:
    half = 0.5 * A  # first, so that the sum cannot overflow
    return half + half.conj().T


def add_diagonal(A: Matrix, d: np.ndarray | float) -> Matrix:
    diagonal = np.broadcast_to(d, A.shape[0])
    return A + (sparse.diags_array(diagonal) if sparse.issparse(A) else np.diag(diagonal))


def row_length(A: Matrix) -> int:
    """The greatest number of non-zero entries in a row."""
    return int((A != 0).sum(axis=1).max())


def scaled(A: Matrix, d: np.ndarray) -> Matrix:
    """diag(d) A diag(d)."""
    if not sparse.issparse(A):
        return d[:, None] * A * d
    A = sparse.csr_array(A)
    data = d.repeat(np.diff(A.indptr)) * A.data * d[A.indices]
    return sparse.csr_array((data, A.indices, A.indptr), A.shape)


def solver(A: Matrix, hermitian: bool = False) -> Solve:
    """Factor A once and return b -> inv(A) b. Raises LinAlgError if a pivot is zero.

    Of a `hermitian` matrix Cholesky's method is tried first: it is quicker, and blind to scaling.
    """
    band = _Band.of(A)
    solve = (_cholesky(A, band) if hermitian else None) or _lu(A, band)
    order, dtype = None if band is None else band.order, A.dtype

    def apply(b: np.ndarray) -> np.ndarray:
        if order is None:
            return solve(b)
        x = np.empty(b.shape, dtype)
        x[order] = solve(b[order])
        return x

    if dtype.kind == "c":
        return apply
    return lambda b: apply(b.real) + 1j * apply(b.imag) if np.iscomplexobj(b) else apply(b)


def is_positive_definite(H: Matrix) -> bool:
    """Whether Cholesky's method runs to the end: a test in floating point, not a proof."""
    return _cholesky(H, _Band.of(H)) is not None


def negative_eigenvalues(H: Matrix) -> int | None:
    """How many a Hermitian H has, by Sylvester's law; None if a pivot is zero."""
    if sparse.issparse(H):
        band = _Band.of(H)
        if band is not None and (pivots := _diagonal_pivots(band, H.shape[0])) is not None:
            return int(np.sum(pivots.real <= 0))
        return _symmetric_lu(H, reorder=band is None or band.order is not None)[1]
    D = linalg.ldl(add_diagonal(H, H.diagonal().real - H.diagonal()), check_finite=False)[1]
    if not np.isfinite(D).all():
        return None
    # A pivot of order 2 has one eigenvalue of each sign.
    pairs = np.append(D.diagonal(1) != 0, False)
    return int(pairs.sum() + np.sum(D.diagonal().real[~(pairs | np.roll(pairs, 1))] <= 0))


class _Band(NamedTuple):
    """The entries of a sparse matrix, if an order of the unknowns puts them in a narrow band."""

    order: np.ndarray | None
    data: np.ndarray
    offset: np.ndarray
    column: np.ndarray
    width: int

    @classmethod
    def of(cls, A: Matrix) -> "_Band | None":
        if not sparse.issparse(A):
            return None
        A, order = sparse.csr_array(A), None
        place, column = np.arange(A.shape[0], dtype=A.indices.dtype), A.indices
        for is_last in (False, True):
            offset = place.repeat(np.diff(A.indptr)) - column
            width = int(abs(offset).max(initial=0))
            if width * A.shape[0] <= (4 if is_last else 1) * A.nnz:
                return cls(order, A.data, offset, column, width)
            if not is_last:
                order = reverse_cuthill_mckee(A, symmetric_mode=True)
                place = np.argsort(order).astype(place.dtype)
                column = place[A.indices]
        return None

    def stored(self, size: int, spare: int = 0) -> np.ndarray:
        """As LAPACK keeps it, below some spare rows."""
        rows = 2 * self.width + 1 + spare
        band = np.zeros(size * rows, self.data.dtype)
        band[self.column * np.int64(rows) + (self.offset + (self.width + spare))] = self.data
        return band.reshape(size, rows).T


def _cholesky(H: Matrix, band: _Band | None) -> Solve | None:
    if band is not None:
        lower = band.stored(H.shape[0])[band.width :]
        pbtrf, pbtrs = linalg.get_lapack_funcs(("pbtrf", "pbtrs"), (lower,))
        L, info = pbtrf(lower, lower=1)
        return None if info else lambda b: pbtrs(L, b, lower=1)[0]
    if sparse.issparse(H):
        lu, negative = _symmetric_lu(H, reorder=True)
        return lu.solve if negative == 0 else None
    potrf, potrs = linalg.get_lapack_funcs(("potrf", "potrs"), (H,))
    R, info = potrf(H)
    return None if info else lambda b: potrs(R, b)[0]


def _lu(A: Matrix, band: _Band | None) -> Solve:
    if band is not None:
        w = band.width
        gbtrf, gbtrs = linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (band.data,))
        lu, pivots, info = gbtrf(band.stored(A.shape[0], spare=w), w, w, overwrite_ab=1)
        if not info:
            return lambda b: gbtrs(lu, w, w, b, pivots)[0]
    elif sparse.issparse(A):
        with suppress(RuntimeError):
            return splu(sparse.csc_array(A)).solve
    else:
        getrf, getrs = linalg.get_lapack_funcs(("getrf", "getrs"), (A,))
        lu, pivots, info = getrf(A)
        if not info:
            return lambda b: getrs(lu, pivots, b)[0]
    raise linalg.LinAlgError("the matrix is singular")


def _diagonal_pivots(band: _Band, size: int) -> np.ndarray | None:
    """Those of elimination with no exchange of rows, or None if LAPACK makes one.

    Diagonal k is divided by r^k. That similarity keeps the pivots, and shrinks their rivals.
    """
    w = band.width
    shrink = np.ldexp(1.0, min(40, 600 // max(w, 1)) * np.arange(w, -w - 1, -1))
    try:
        with np.errstate(all="raise"):
            data = band.data * shrink[band.offset + w]
    except FloatingPointError:
        return None
    (gbtrf,) = linalg.get_lapack_funcs(("gbtrf",), (data,))
    lu, rows, info = gbtrf(band._replace(data=data).stored(size, spare=w), w, w, overwrite_ab=1)
    is_plain = not info and np.array_equal(rows, np.arange(size)) and np.isfinite(lu[2 * w]).all()
    return lu[2 * w] if is_plain else None


def _symmetric_lu(H: Matrix, reorder: bool) -> tuple[Any, int | None]:
    """With the pivots on the diagonal, and the number of them that are not positive."""
    options = {"SymmetricMode": True, "ColPerm": "MMD_AT_PLUS_A" if reorder else "NATURAL"}
    with suppress(RuntimeError):
        lu = splu(sparse.csc_array(H), diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
        if np.array_equal(lu.perm_r, lu.perm_c):
            return lu, int(np.sum(~(lu.U.diagonal().real > 0)))
    return None, None
