"""Two-sided Lehmann bounds, proved in floating point.

If <(A - t)u, (A - c)u> < 0 on a space of dimension j, then (t, c) holds at least j spectral points.
With t an end of a window that holds exactly `count`, that bounds the j-th of them from that end.
"""

from collections.abc import Callable

import numpy as np

from .._support.rounding import SAFETY, TINY, Interval
from .._support.threads import threads_for
from .._support.validation import open_interval, whole_number
from ..pencil import QuadraticPencil
from .consistency import require_self_adjoint, warn_if_squared_truncation
from .enclosures import Enclosures, assumption_of
from .forms import forms, normalised
from .lehmann_vectors import propose


class CountRefuted(ValueError):
    """The matrices prove that the window holds more spectral points than the count."""


class TrialSpaceTooPoor(ValueError):
    """The trial space does not show as many spectral points in the window as the count."""


def sharpen(pencil: QuadraticPencil, window: tuple[float, float], count: int = 1) -> Enclosures:
    """Enclose each eigenvalue in the open window, ascending and with multiplicity.

    You must know that the window holds exactly `count` spectral points. The matrices can refute
    that (CountRefuted) and cannot prove it. An end may be infinite, or an edge of the essential
    spectrum. Raises TrialSpaceTooPoor where there is no bound to give.
    """
    a, b = open_interval("window", window)
    count = whole_number("count", count, 1)
    where = f"the window ({a:.10g}, {b:.10g})"
    with threads_for(pencil.dense_rows):
        require_self_adjoint(pencil)
        warn_if_squared_truncation(pencil)
        from_a, from_b = propose(pencil, a, b, count)
        upper = upper_bounds(pencil, from_a, a, b)
        lower = -upper_bounds(pencil, from_b, -b, -a, mirror=True)[::-1]

    seen = max(lower.size, upper.size)
    if seen > count or (lower.size == upper.size == count and np.any(lower >= upper)):
        raise CountRefuted(
            f"the matrices refute count={count}: {where} holds at least {count + 1} spectral "
            "points. Raise count, or narrow the window; it must not overlap the essential spectrum"
        )
    if min(lower.size, upper.size) < count:
        raise TrialSpaceTooPoor(
            f"the trial space is too poor to give a bound: it shows {min(lower.size, upper.size)} "
            f"of the {count} spectral points in {where}. Enlarge it, widen the window or reduce "
            "the errors of the matrices; or perhaps the window holds fewer"
        )
    points = "1 spectral point" if count == 1 else f"{count} spectral points, with multiplicity"
    return Enclosures(
        lower,
        upper,
        None,
        f"Each interval contains its eigenvalue, if {where} holds exactly {points}. The matrices "
        f"can refute that count, and cannot prove it. {assumption_of(pencil)}",
    )


@np.errstate(all="ignore")
def upper_bounds(
    pencil: QuadraticPencil, V: np.ndarray, t: float, end: float, mirror: bool = False
) -> np.ndarray:
    """c_1 ≤ c_2 ≤ ... ≤ end such that (t, c_j) holds at least j spectral points, whatever V is.

    Bound j uses the first j columns; the list stops at the first that fails. `mirror` is for -A.
    """
    if not V.size:
        return np.empty(0)
    V = normalised(V)
    B = [_hermitian(*forms(A, V, diagonal=False)) for A in (*pencil.matrices, None)]
    if mirror:
        B[1] = -B[1]
    rayleigh = np.diagonal(B[1].lo[0]) / np.diagonal(B[2].lo[0])
    bounds = []
    for j in range(1, V.shape[1] + 1):
        leading = [matrix[:, :j, :j] for matrix in B]

        def holds(c: float, leading: list[Interval] = leading) -> bool:
            return c > t and _negative_definite(_form(leading, pencil.errors, t, c))

        c = _least(holds, rayleigh[j - 1], end)
        if c is None:
            break
        bounds.append(c)
    return np.minimum.accumulate(bounds[::-1])[::-1]


def _hermitian(real: Interval, imaginary: Interval) -> Interval:
    """Twice the Hermitian part, with its real and imaginary parts along a new first axis."""
    parts = real + real.transpose(), imaginary - imaginary.transpose()
    return Interval(np.array([part.lo for part in parts]), np.array([part.hi for part in parts]))


def _form(B: list[Interval], errors: tuple[float, ...], t: float, c: float) -> Interval:
    """A matrix that is at least the true form of (A - t)(A - c), or of A - c if t is infinite."""
    T, C, one = Interval.point(t), Interval.point(c), Interval.point(1.0)
    weights = [Interval.point(0.0), one, -C] if np.isinf(t) else [one, -(T + C), T * C]
    slack = Interval.point(0.0)
    for weight, error in zip(weights, errors, strict=True):
        slack += Interval.point(weight.largest) * Interval.point(error)
    return weights[0] * B[0] + weights[1] * B[1] + weights[2] * B[2] + slack * B[3]


def _negative_definite(S: Interval) -> bool:
    """Gershgorin's test after a diagonal scaling. S is nearly diagonal, so little is lost."""
    depth = -np.diagonal(S.hi[0])
    if not np.all(depth > 0):
        return False
    d = Interval.point(1 / np.sqrt(depth))
    off_diagonal = S.largest.sum(axis=0)
    np.fill_diagonal(off_diagonal, 0)
    return bool(np.all(SAFETY * (off_diagonal @ d.hi) + TINY < (Interval.point(depth) * d).lo))


def _least(holds: Callable[[float], bool], start: float, end: float) -> float | None:
    """A small c in (start, end] that passes the test, by expansion and then bisection."""
    step = 1e-16 * abs(start) + 1e-150
    bad, good = start, min(start + step, end)
    while not holds(good):
        if not good < min(end, 1e300):
            return None
        step *= 16 if step > 1e-30 else 1e16
        bad, good = good, min(start + step, end)
    for _ in range(64):
        if not bad < (middle := bad / 2 + good / 2) < good:
            break
        bad, good = (bad, middle) if holds(middle) else (middle, good)
    return good
