"""All eigenvalues of a Hermitian definite pencil whose scales range too widely for one solve."""

import numpy as np
from scipy import linalg

from .._support.matrices import scaled

_RING = 1e5


def by_rings(A1: np.ndarray, A2: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Of A1 u = λ A2 u, ascending. Inverting about a shift gives those of about its size."""
    unit = 1 / np.sqrt(A2.diagonal().real)
    A1, A2 = scaled(A1, unit), scaled(A2, unit)
    L, found, inner = linalg.cholesky(A2, lower=True), np.empty(0), 0.0
    shift = -0.7310585786 * float(stretch.min())
    while inner < 1e4 * stretch.max() and found.size < len(A1):
        d = 1 / np.sqrt(stretch + abs(shift))
        X = d[:, None] * L
        inverse = X.conj().T @ linalg.lu_solve(linalg.lu_factor(scaled(A1 - shift * A2, d)), X)
        with np.errstate(divide="ignore"):
            values = shift + 1 / linalg.eigvalsh(inverse)
        outer = abs(shift) * np.sqrt(_RING)
        found = np.append(found, values[(inner <= abs(values)) & (abs(values) < outer)])
        inner, shift = outer, shift * _RING
    return np.sort(found)
