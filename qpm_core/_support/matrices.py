"""Operations that are spelled differently for dense and for sparse matrices."""

import numpy as np
from scipy import sparse

from .validation import Matrix


def dense(A: Matrix) -> np.ndarray:
    return A if isinstance(A, np.ndarray) else A.toarray()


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


def scale_rows(d: np.ndarray, X: Matrix) -> Matrix:
    """diag(d) X."""
    return sparse.diags_array(d) @ X if sparse.issparse(X) else d[:, None] * X
