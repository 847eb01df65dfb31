"""Galerkin's problem A1 u = λ A2 u on a graded mesh, whose eigenvalues span many decades.

One solve has errors of the size of the greatest |λ|. The eigenvalues 1/(λ - σ) of the problem
inverted about a shift σ are accurate for |λ| near |σ|, so we take one ring of moduli at a time.
"""

import numpy as np
from scipy import linalg

from .._support.matrices import scaled

_RING = 1e5  # tuned: the ratio of a ring's radii; its edges lose half these digits
# Chosen: times the least scale: nothing special, so hardly an eigenvalue.
_FIRST_SHIFT = -0.7310585786
_REACH = 1e4  # tuned: times the greatest scale; no eigenvalue of a usable basis lies beyond


def by_rings(A1: np.ndarray, A2: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of A1 u = λ A2 u, ascending, found one ring of moduli at a time.

    `ratios` has the scale ‖A e‖ / ‖e‖ of each basis function.
    """
    unit = 1 / np.sqrt(A2.diagonal().real)
    A1 = scaled(A1, unit)
    A2 = scaled(A2, unit)
    L = linalg.cholesky(A2, lower=True)
    found = np.empty(0)
    inner = 0.0
    shift = _FIRST_SHIFT * float(ratios.min())
    while inner < _REACH * ratios.max() and found.size < len(A1):
        d = 1 / np.sqrt(ratios + abs(shift))
        X = d[:, None] * L
        inverse = X.conj().T @ linalg.lu_solve(linalg.lu_factor(scaled(A1 - shift * A2, d)), X)
        with np.errstate(divide="ignore"):
            values = shift + 1 / linalg.eigvalsh(inverse)
        outer = abs(shift) * np.sqrt(_RING)
        found = np.append(found, values[(inner <= abs(values)) & (abs(values) < outer)])
        inner = outer
        shift = shift * _RING
    return np.sort(found)
