"""Better solutions of the quadratic problem, where the rounding of the matrices blurs them.

A well-resolved eigenvalue gives two solutions x ± iη, which are nearly a double root. An error ε in
the matrices moves such a root by √ε, which we call its *blur*. If η is no greater, the solver's
value and vector are mostly noise. We then find the modes there with the help of the samples.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .sampled_forms import SampledForms
from .window import Modes, all_modes, polish_modes, unit_vectors

_BLURRED = 4  # tuned: blurs; a solution that is nearer than this to the real axis is polished
_REACH = 12  # tuned: blurs, on each side of a solution, in which its mode is looked for
_CLUSTER = 64  # tuned: more solutions than this within reach of each other are left as they are
_GOOD_ENOUGH = 32  # tuned: times the least residual that the samples could show
_SAME_VECTOR = 1e-3  # tuned: the relative difference below which two vectors are one


@np.errstate(all="ignore")
def polish_double_roots(
    Q: SampledForms,
    zeta: np.ndarray,
    U: np.ndarray,
    residuals: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> None:
    """Replace each blurred solution by x ± iη in place, and its column of U by the mode at x.

    `residuals(V, x)` gives η = ‖(A - x)v‖ / ‖v‖ for each column v.
    """
    blur = np.sqrt(Q.floor(zeta.real, U))
    is_blurred = abs(zeta.imag) < _BLURRED * blur
    if zeta.size > _CLUSTER:  # it pays to see first which are as good as the samples allow
        V = unit_vectors(Q.pencil, U[:, is_blurred])
        least = np.linalg.norm(Q.samples.image_error[:, None] * V, axis=0)
        is_blurred[is_blurred] = residuals(V, zeta.real[is_blurred]) > _GOOD_ENOUGH * least
    rows = np.flatnonzero(is_blurred)[np.argsort(zeta.real[is_blurred], kind="stable")]
    if not rows.size:
        return

    # Solutions whose windows (a, b) overlap are treated together.
    a = zeta.real[rows] - _REACH * blur[rows]
    b = zeta.real[rows] + _REACH * blur[rows]
    cuts = 1 + np.flatnonzero(a[1:] > np.maximum.accumulate(b)[:-1])
    for group in np.split(np.arange(rows.size), cuts):
        solutions = rows[group]
        x, V = _modes_of(Q, U[:, solutions], a[group].min(), b[group].max())
        if not x.size:
            continue
        if solutions.size == 2 * x.size:  # a conjugate pair for each mode
            mode = np.arange(solutions.size) // 2
        else:
            mode = abs(zeta.real[solutions, None] - x).argmin(axis=1)
        eta = residuals(V, x)[mode]
        zeta[solutions] = x[mode] + 1j * np.where(zeta.imag[solutions] < 0, -eta, eta)
        U[:, solutions] = V[:, mode]


def _modes_of(Q: SampledForms, U: np.ndarray, a: float, b: float) -> Modes:
    """Return the modes in (a, b), where the solutions with the vectors U lie.

    If they share one vector, we polish it and skip the search. That makes `enclose` a fifth
    quicker.
    """
    V = unit_vectors(Q.pencil, U[:, :2])
    if U.shape[1] <= 2 and abs(V[:, 0] - V[:, -1]).max() < _SAME_VECTOR * abs(V).max():
        with suppress(ValueError):  # LinAlgError is one
            return polish_modes(Q, V[:, :1] if Q.dtype.kind == "c" else V[:, :1].real, a, b)
    count = Q.count(a, b)
    return all_modes(Q, a, b, count if count <= _CLUSTER else 0)
