"""Operations that are spelled differently for dense and for sparse matrices."""

from typing import cast

import numpy as np
from scipy import sparse

from .validation import AnySparse, Matrix, SameKind


def dense(A: Matrix) -> np.ndarray:
    """Return the matrix as a NumPy array."""
    return A if isinstance(A, np.ndarray) else A.toarray()


def moduli(A: SameKind) -> SameKind:
    """Return |A|, entry by entry. A type checker cannot follow abs through both kinds."""
    return cast(SameKind, abs(A))


def hermitian_part(A: SameKind) -> SameKind:
    """Return (A + A*) / 2."""
    half = 0.5 * A  # first, so that the sum cannot overflow
    return cast(SameKind, half + half.conj().T)


def add_diagonal(A: SameKind, d: np.ndarray | float) -> SameKind:
    """Return A + diag(d), where d may be one number."""
    diagonal = np.broadcast_to(d, A.shape[0])
    D = np.diag(diagonal) if isinstance(A, np.ndarray) else sparse.diags_array(diagonal)
    return cast(SameKind, A + D)


def nonzero(A: Matrix | AnySparse) -> Matrix:
    """Return a matrix that is True where an entry of A is not 0."""
    return cast(Matrix, A != 0)


def row_length(A: Matrix | AnySparse) -> int:
    """Return the greatest number of non-zero entries in a row."""
    return int(nonzero(A).sum(axis=1).max())


def scaled(A: SameKind, d: np.ndarray) -> SameKind:
    """Return diag(d) A diag(d)."""
    if isinstance(A, np.ndarray):
        return cast(SameKind, d[:, None] * A * d)
    S = sparse.csr_array(A)
    data = d.repeat(np.diff(S.indptr)) * S.data * d[S.indices]
    return cast(SameKind, sparse.csr_array((data, S.indices, S.indptr), S.shape))


def scale_rows(d: np.ndarray, X: Matrix) -> Matrix:
    """Return diag(d) X."""
    return sparse.diags_array(d) @ X if sparse.issparse(X) else d[:, None] * X


def product(A: Matrix, X: np.ndarray) -> np.ndarray:
    """Return A X. For a real A and a complex X, that takes half the work that `@` would spend."""
    if np.iscomplexobj(A) or X.dtype != complex:
        return A @ X
    return np.ascontiguousarray(A @ np.ascontiguousarray(X).view(float)).view(complex)
