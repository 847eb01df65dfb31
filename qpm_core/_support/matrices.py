"""The few operations that are spelt differently for dense and for sparse matrices."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .validation import Matrix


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


def solver(A: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """Factor A once and return b -> inv(A) b. Raises LinAlgError if a pivot is zero."""
    if sparse.issparse(A):
        try:
            return splu(sparse.csc_array(A)).solve
        except RuntimeError as error:
            raise linalg.LinAlgError(str(error)) from None
    getrf, getrs = linalg.get_lapack_funcs(("getrf", "getrs"), (A,))
    lu, pivots, info = getrf(A)
    if info:
        raise linalg.LinAlgError("the matrix is singular")
    return lambda b: getrs(lu, pivots, b)[0]


def negative_eigenvalues(H: Matrix) -> int | None:
    """How many a sparse Hermitian H has, by Sylvester's law; None if a pivot is zero."""
    try:
        lu = splu(sparse.csc_array(H), diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    if not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    return int(np.sum(~(lu.U.diagonal().real > 0)))


def is_positive_definite(H: Matrix) -> bool:
    """Whether Cholesky's method runs to the end: a test in floating point, not a proof."""
    if not sparse.issparse(H):
        (potrf,) = linalg.get_lapack_funcs(("potrf",), (H,))
        return bool(potrf(H)[1] == 0)
    H = sparse.csr_array(H)
    place = np.argsort(reverse_cuthill_mckee(H, symmetric_mode=True)).astype(H.indices.dtype)
    column = place[H.indices]
    offset = place.repeat(np.diff(H.indptr)) - column
    width = int(offset.max(initial=0)) + 1
    if width * H.shape[0] > 8 * H.nnz:  # no narrow band, which would take far less memory
        return negative_eigenvalues(H) == 0
    band, below = np.zeros((width, H.shape[0]), H.dtype, order="F"), offset >= 0
    band[offset[below], column[below]] = H.data[below]
    (pbtrf,) = linalg.get_lapack_funcs(("pbtrf",), (band,))
    return bool(pbtrf(band, lower=1, overwrite_ab=1)[1] == 0)
