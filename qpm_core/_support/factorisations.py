"""LU and Cholesky factorisations: LAPACK's for dense and banded matrices, and else SuperLU's."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from .validation import Matrix

Solve = Callable[[np.ndarray], np.ndarray]
# Tuned: LAPACK is the quicker on a half band with up to this many times the stored entries.
_FILL = 4


def solver(A: Matrix, hermitian: bool = False) -> Solve:
    """Factor A once and return b -> inv(A) b. Raises LinAlgError if a pivot is zero.

    Of a `hermitian` matrix Cholesky's method is tried first: it is quicker, and blind to scaling.
    """
    band = Band.of(A)
    solve = (_cholesky(A, band) if hermitian else None) or _lu(A, band)
    order = None if band is None else band.order
    dtype = A.dtype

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
    """Say whether Cholesky's method runs to the end. It is a test in floats, and no proof."""
    return _cholesky(H, Band.of(H)) is not None


class Band(NamedTuple):
    """The entries of a sparse matrix, if an order of the unknowns puts them in a narrow band."""

    order: np.ndarray | None
    data: np.ndarray
    offset: np.ndarray
    column: np.ndarray
    width: int

    @classmethod
    def of(cls, A: Matrix) -> "Band | None":
        """Return the band of a sparse matrix, or None if it is dense or has no narrow band."""
        if not sparse.issparse(A):
            return None
        A = sparse.csr_array(A)
        size = A.shape[0]
        row_lengths = np.diff(A.indptr)

        def in_order(order: np.ndarray | None) -> "Band":
            place = np.arange(size) if order is None else np.argsort(order)
            place = place.astype(A.indices.dtype)
            column = A.indices if order is None else place[A.indices]
            offset = place.repeat(row_lengths) - column
            return cls(order, A.data, offset, column, int(abs(offset).max(initial=0)))

        band = in_order(None)
        if band.width * size > A.nnz:
            band = in_order(reverse_cuthill_mckee(A, symmetric_mode=True))
        return band if band.width * size <= _FILL * A.nnz else None

    def stored(self, size: int, spare: int = 0) -> np.ndarray:
        """Return the band in LAPACK's storage, below `spare` rows of zeros."""
        rows = 2 * self.width + 1 + spare
        band = np.zeros(size * rows, self.data.dtype)
        band[self.column * np.int64(rows) + (self.offset + (self.width + spare))] = self.data
        return band.reshape(size, rows).T


def _cholesky(H: Matrix, band: Band | None) -> Solve | None:
    """Return a solver from Cholesky's factorisation, or None if H is not positive definite."""
    if band is not None:
        lower = band.stored(H.shape[0])[band.width :]
        pbtrf = lapack("pbtrf", lower)
        pbtrs = lapack("pbtrs", lower)
        L, info = pbtrf(lower, lower=1)
        return None if info else lambda b: pbtrs(L, b, lower=1)[0]
    if sparse.issparse(H):
        lu, negative = symmetric_lu(H, reorder=True)
        return lu.solve if lu and negative == 0 else None
    potrf = lapack("potrf", H)
    potrs = lapack("potrs", H)
    R, info = potrf(H)
    return None if info else lambda b: potrs(R, b)[0]


def _lu(A: Matrix, band: Band | None) -> Solve:
    """Return a solver from an LU factorisation, or raise LinAlgError if A is singular."""
    if band is not None:
        w = band.width
        gbtrf = lapack("gbtrf", band.data)
        gbtrs = lapack("gbtrs", band.data)
        lu, pivots, info = gbtrf(band.stored(A.shape[0], spare=w), w, w, overwrite_ab=1)
        if not info:
            return lambda b: gbtrs(lu, w, w, b, pivots)[0]
    elif sparse.issparse(A):
        with suppress(RuntimeError):
            return splu(sparse.csc_array(A)).solve
    else:
        getrf = lapack("getrf", A)
        getrs = lapack("getrs", A)
        lu, pivots, info = getrf(A)
        if not info:
            return lambda b: getrs(lu, pivots, b)[0]
    raise linalg.LinAlgError("the matrix is singular")


def symmetric_lu(H: Matrix, reorder: bool) -> tuple[SuperLU | None, int | None]:
    """Return an LU factorisation with its pivots on the diagonal, and how many are not positive.

    Both are None if SuperLU fails, or has to exchange rows.
    """
    options = {"SymmetricMode": True, "ColPerm": "MMD_AT_PLUS_A" if reorder else "NATURAL"}
    with suppress(RuntimeError):
        lu = splu(sparse.csc_array(H), diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
        if np.array_equal(lu.perm_r, lu.perm_c):
            return lu, int(np.sum(~(lu.U.diagonal().real > 0)))
    return None, None


def lapack(name: str, like: np.ndarray) -> Callable[..., Any]:
    """Return LAPACK's routine of this name, for arrays of the same type as `like`."""
    return cast(Callable[..., Any], linalg.get_lapack_funcs(name, (like,)))
