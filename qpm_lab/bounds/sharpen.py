"""Two-sided Lehmann bounds, proved in floating point.

With t an end of a window that holds exactly `count` spectral points, j of them in (t, c) bound the
j-th from that end by c. `small_pencil` proves such counts.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qpm_core._support.threads import threads_for
from qpm_core._support.validation import whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import open_interval
from ..proposals.definite import ShiftedForms
from ..proposals.lehmann_vectors import candidates
from ..proposals.window import shifted_forms
from .consistency import check
from .enclosures import Enclosures, assumption_of, one_line, unit_vectors
from .small_pencil import SmallPencil, small_pencils

_AT_ONCE = 16  # a longer list of eigenvalues is cut into windows, so that the work is linear
_LEAST_STEP = 1e-150  # or the search would chase an exact zero mode down to underflow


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
    with threads_for(pencil.dense_rows), np.errstate(all="ignore"):
        check(pencil)
        Q = shifted_forms(pencil)
        shown = min(Q.count(a, b), count + 1) if count > _AT_ONCE else 0
        windows = _windows(Q, a, b, shown) if shown > _AT_ONCE else [(a, b, count)]
        parts = [_lehmann(pencil, Q, *part) for part in windows]
        lower, upper, V = (np.hstack(arrays) for arrays in zip(*parts, strict=True))

    seen = sum(max(lo.size, hi.size) for lo, hi, _ in parts)
    complete = all(lo.size == hi.size for lo, hi, _ in parts) and seen == count
    if seen > count or (complete and np.any(lower >= upper)):
        raise CountRefuted(
            f"the matrices refute count={count}: {where} holds at least {count + 1} spectral "
            "points. Raise count, or narrow the window; it must not overlap the essential spectrum"
        )
    if not complete:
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
        vectors=unit_vectors(pencil, V[:, :count]),
        pencil=pencil,
        summary=one_line("Each holds its eigenvalue", pencil, f"your count of {count}"),
    )


def _windows(Q: ShiftedForms, a: float, b: float, count: int) -> list[tuple[float, float, int]]:
    """Disjoint windows with their shares. If each is proved to hold its share, it holds no more."""

    def pieces(*part: float) -> Iterator[tuple[float, float, int]]:
        lo, hi, share = part[0], part[1], int(part[2])
        halves = Q.split(lo, hi, share) if share > _AT_ONCE else []
        for half in halves:
            yield from pieces(*half)
        if not halves:
            yield lo, hi, share

    found = list(pieces(*Q.finite(a, b, count), count))
    cuts = [a, *(hi for _, hi, _ in found[:-1]), b]
    return [(cuts[i], cuts[i + 1], share) for i, (_, _, share) in enumerate(found)]


def _lehmann(
    pencil: QuadraticPencil, Q: ShiftedForms, a: float, b: float, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best lower and upper bounds from each set of vectors, and the first set that is whole."""
    minus_lower = upper = np.empty(0)
    V = np.empty((pencil.size, 0))
    for from_a, from_b in candidates(pencil, Q, a, b, count):
        upper = _least_of(upper, upper_bounds(pencil, from_a, a, b))
        minus_lower = _least_of(minus_lower, upper_bounds(pencil, from_b, -b, -a, mirror=True))
        V = from_a[:, :count] if V.shape[1] < count else V
    return -minus_lower[::-1], upper, V


def _least_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    short, long = sorted([x, y], key=len)
    return np.append(np.minimum(short, long[: short.size]), long[short.size :])


@np.errstate(all="ignore")
def upper_bounds(
    pencil: QuadraticPencil, V: np.ndarray, t: float, end: float, mirror: bool = False
) -> np.ndarray:
    """c_1 ≤ c_2 ≤ ... ≤ end such that (t, c_j) holds at least j spectral points, whatever V is.

    Bound j uses the first j columns; the list stops at the first that fails. `mirror` is for -A.
    """
    sign, bounds = -1 if mirror else 1, []

    def holds(small: SmallPencil, j: int, c: float) -> bool:
        return c > t and small.holds(j, sign * t, sign * c)

    routes = small_pencils(pencil, V) if V.size else []
    starts = [sign * small.temple(sign * t) for small in routes]
    for j in range(1, V.shape[1] + 1):
        best = None
        for small, start in zip(routes, starts, strict=True):
            best = _least(partial(holds, small, j), start[j - 1], end, best)
        if best is None:
            break
        bounds.append(best)
    return np.minimum.accumulate(bounds[::-1])[::-1]


def _least(
    holds: Callable[[float], bool], start: float, end: float, best: float | None
) -> float | None:
    """A small c in (start, end] that passes the test, or `best` if that is smaller."""
    if best is not None and not holds(end := best):
        return best
    step = 1e-16 * abs(start) + _LEAST_STEP
    bad, good = start, min(start + step, end)
    while not holds(good):
        if not good < min(end, 1e300):
            return None
        step *= 16 if 1e-30 < step < 1e8 * (abs(start) + 1) else 1e16
        bad, good = good, min(start + step, end)
    while good - bad > (good - start) / 100 + _LEAST_STEP:
        if not bad < (middle := bad / 2 + good / 2) < good:
            break
        bad, good = (bad, middle) if holds(middle) else (middle, good)
    return good
