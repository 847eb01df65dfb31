"""Galerkin's eigenvectors, for hundreds of levels of an operator that it does not pollute.

Lanczos's method on inv(A1 - σ A2) A2 finds the eigenvalues nearest a shift σ. It is four times as
quick as window.py for each level, but its vectors keep fewer digits.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from qpm_core._support.factorisations import solver
from qpm_core._support.matrices import scaled

from .._support.progress import progress_bar
from .definite import CUTS, ShiftedForms
from .window import Modes, joined, require_room

_AT_ONCE = 48  # tuned: levels for each shift


def galerkin_modes(Q: ShiftedForms, a: float, b: float, count: int) -> Modes:
    """Return Galerkin's values in (a, b), ascending, and their unit vectors.

    `count` is about how many there are.
    """
    require_room(Q, count)
    a, b = Q.finite(a, b, count)
    d = 1 / np.sqrt(abs(Q.H[2].diagonal()))
    A1, A2 = (sparse.csr_array(scaled(A, d)) for A in Q.H[1:])
    start = np.random.default_rng(0).standard_normal(d.size)
    # A piece of the window is its two ends, each with the number of values below it.
    todo = [(a, Q.count(-np.inf, a), b, Q.count(-np.inf, b))]
    parts = []
    with progress_bar("modes", total=count) as bar:
        while todo:
            lo, below, hi, above = todo.pop()
            shift = lo + CUTS[0] * (hi - lo)
            if above - below > _AT_ONCE and lo < shift < hi:
                between = Q.count(-np.inf, shift)
                todo += [(lo, below, shift, between), (shift, between, hi, above)]
            elif above > below:
                inverse = LinearOperator(A1.shape, solver(A1 - shift * A2), dtype=A1.dtype)
                reach = max(shift - lo, hi - shift)
                k = Q.count(-np.inf, shift + reach) - Q.count(-np.inf, shift - reach)
                try:
                    x, V = eigsh(A1, k, A2, shift, v0=start, OPinv=inverse)
                except ArpackError:  # the search goes on with the slower method
                    continue
                inside = (lo < x) & (x <= hi)
                parts.append(Modes(x[inside], d[:, None] * V[:, inside]))
                bar.update(inside.sum())
    return joined(parts, Q.size)
