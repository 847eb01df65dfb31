"""A window (-∞, b) for the k lowest points of a pencil.

By the min-max principle, Galerkin's j-th value on any trial space is at least the j-th point of the
spectrum. So b may be anywhere above the k-th value. We take it halfway to the next, since the
eigenvalue is then best separated from the end of the window.
"""

import numpy as np

from qpm_core.pencil import QuadraticPencil

from ..proposals.definite import CUTS, Draft, ShiftedForms

_BISECTIONS = 60  # derived: enough for every digit of a double
# Tuned: values that are closer than this, relative to their size, are not cut apart.
_CLUSTER = 1e-7


def cut_above(pencil: QuadraticPencil | Draft, k: int) -> float:
    """Return a point between Galerkin's k-th value and the next that differs from it."""
    Q = ShiftedForms(pencil)
    if k > Q.size:
        raise ValueError(f"lowest must be at most {Q.size}, the size of the trial space; got {k}")
    if k == Q.size:
        return np.inf
    hi = float(Q.image_ratio.min())
    while Q.count(-np.inf, hi) <= k or Q.count(-np.inf, -hi) >= k:
        hi *= 4
    lo = -hi
    size = hi
    for _ in range(_BISECTIONS):  # for any point that has exactly k values below it
        middle = lo + CUTS[0] * (hi - lo)  # at a round number, a whole diagonal may vanish
        count = Q.count(-np.inf, middle)
        if count == k:
            break
        lo, hi = (middle, hi) if count < k else (lo, middle)
        if hi - lo < _CLUSTER * max(abs(middle), _CLUSTER * size):
            return cut_above(pencil, Q.count(-np.inf, hi))
    # Then bisect for the two values beside that point, roughly.
    below = middle
    above = middle
    for _ in range(_BISECTIONS):
        if max(below - lo, hi - above) < (above - below) / 2:
            break
        trial = (lo + below) / 2 if below - lo > hi - above else (above + hi) / 2
        if Q.count(-np.inf, trial) == k:
            below = min(below, trial)
            above = max(above, trial)
        else:
            lo, hi = (trial, hi) if trial < below else (lo, trial)
    return (below + above) / 2
