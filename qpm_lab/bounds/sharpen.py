"""Two-sided bounds of Lehmann's kind, proved in floating point.

Suppose that the window (a, b) holds exactly `count` spectral points λ_1 ≤ λ_2 ≤ ... If the lemma of
small_pencil.py shows that (a, c) holds j of them, then λ_j < c. We search for the least such c, and
get the lower bounds in the same way from -A. The widths are about the *squares* of those from
`enclose`. See "sharpen" in docs/certificates.md.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qpm_core._support.threads import threads_for
from qpm_core._support.validation import whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import open_interval
from .._support.tables import listed
from ..proposals.definite import ShiftedForms
from ..proposals.lehmann_vectors import candidates
from ..proposals.window import unit_vectors
from .enclosures import Enclosures, assumption_of, one_line, with_doubts
from .evidence import evidence_of
from .small_pencil import SmallPencil

# Any values of these are safe, since each c that the search returns has passed the test.
_AT_ONCE = 16  # tuned: a longer list of eigenvalues is cut into windows, so that the work is linear
_FIRST_STEP = 1e-16  # tuned: relative, from Temple's bound
_LEAST_STEP = 1e-150  # tuned: or the search would chase an exact zero mode down to underflow
# Tuned: of the step; fast outside the range in which bounds mostly lie.
_GROWTH = 16
_FAST_GROWTH = 1e16
_USUAL_STEPS = 1e-30, 1e8  # tuned: that range; its top is relative
_HUGE = 1e300  # tuned: where the search towards an infinite end gives up
_PRECISION = 1 / 100  # tuned: of its distance from Temple's bound, to which c is then bisected


class CountRefuted(ValueError):
    """It is proved that the window does not hold exactly as many spectral points as the count.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> sharpen(case_study(20), (0, 2), count=1)  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    CountRefuted: the window (0, 2) holds at least 2 spectral points
    """


class TrialSpaceTooPoor(ValueError):
    """The trial space does not show as many spectral points in the window as the count.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> sharpen(case_study(20), (0, 1), count=2)  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    TrialSpaceTooPoor: it shows 1 of the 2 spectral points
    """


def sharpen(pencil: QuadraticPencil, window: tuple[float, float], count: int = 1) -> Enclosures:
    """Enclose each eigenvalue in a window whose count you know, ascending and with multiplicity.

    Parameters
    ----------
    pencil : QuadraticPencil
    window : (a, b)
        An open interval. An end may be infinite, or an edge of the essential spectrum.
    count : int
        The window must hold exactly so many spectral points. The matrices cannot prove that.

    Raises
    ------
    CountRefuted
        If the matrices prove that there are more.
    TrialSpaceTooPoor
        If they show fewer, so that there is no bound to give.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> found = sharpen(case_study(50), (0, 1))  # this gap holds one eigenvalue, 1 - 1/√2
    >>> print(found.lower.round(8), found.upper.round(8))
    [0.29289322] [0.29289322]
    """
    a, b = open_interval("window", window)
    count = whole_number("count", count, 1)
    where = f"the window ({a:.10g}, {b:.10g})"
    evidence = evidence_of(pencil)
    with threads_for(pencil.dense_rows), np.errstate(all="ignore"):
        doubts = evidence.check()
        Q = evidence.shifted_forms()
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
    found = Enclosures(
        lower,
        upper,
        None,
        listed(
            f"Each interval contains its eigenvalue, if {where} holds exactly {points}.",
            "The matrices can refute that count, and cannot prove it.",
            assumption_of(pencil),
        ),
        vectors=unit_vectors(pencil, V[:, :count]),
        pencil=pencil,
        summary=one_line("Each interval holds its eigenvalue.", pencil, f"your count of {count}"),
    )
    return with_doubts(found, doubts)


def _windows(Q: ShiftedForms, a: float, b: float, count: int) -> list[tuple[float, float, int]]:
    """Split (a, b) into disjoint windows, and return the ends and the count of each.

    If each is proved to hold its share of the points, then it holds no more.
    """

    def pieces(lo: float, hi: float, share: int) -> Iterator[tuple[float, float, int]]:
        halves = Q.split(lo, hi, share) if share > _AT_ONCE else []
        for half in halves:
            yield from pieces(*half)
        if not halves:
            yield lo, hi, share

    found = list(pieces(*Q.finite(a, b, count), count))
    cuts = [a, *(hi for _, hi, _ in found[:-1]), b]
    if not np.all(np.diff(cuts) > 0):  # windows that overlap would count a point twice
        return [(a, b, count)]
    return [(cuts[i], cuts[i + 1], share) for i, (_, _, share) in enumerate(found)]


def _lehmann(
    pencil: QuadraticPencil, Q: ShiftedForms, a: float, b: float, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the best lower and upper bounds from any proposed vectors, and the first full set."""
    minus_lower = upper = np.empty(0)
    V = np.empty((pencil.size, 0))
    for from_a, from_b in candidates(Q, a, b, count):
        upper = _least_of(upper, upper_bounds(pencil, from_a, a, b))
        minus_lower = _least_of(minus_lower, upper_bounds(pencil, from_b, -b, -a, mirror=True))
        if V.shape[1] < count:
            V = from_a[:, :count]
    return -minus_lower[::-1], upper, V


@np.errstate(all="ignore")
def propose(pencil: QuadraticPencil, a: float, b: float, count: int) -> list[np.ndarray]:
    """Return vectors for `upper_bounds` from a, and from b.

    Only programs for version 0.1 call this.
    """
    return list(candidates(evidence_of(pencil).shifted_forms(), a, b, count)[-1])


def _least_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the entrywise minimum of two arrays. Where one has ended, the other counts."""
    short, long = sorted([x, y], key=len)
    return np.append(np.minimum(short, long[: short.size]), long[short.size :])


@np.errstate(all="ignore")
def upper_bounds(
    pencil: QuadraticPencil, V: np.ndarray, t: float, end: float, mirror: bool = False
) -> np.ndarray:
    """Return c_1 ≤ c_2 ≤ ... ≤ end such that (t, c_j) holds at least j points, whatever V is.

    Bound j uses the first j columns; the list stops at the first that fails. `mirror` is for -A.
    """
    sign = -1 if mirror else 1
    bounds = []

    def holds(small: SmallPencil, j: int, c: float) -> bool:
        return c > t and small.holds(j, sign * t, sign * c)

    small_pencils = evidence_of(pencil).small_pencils(V) if V.size else []
    starts = [sign * small.temple(sign * t) for small in small_pencils]
    for j in range(1, V.shape[1] + 1):
        best = None
        for small, start in zip(small_pencils, starts, strict=True):
            best = _least(partial(holds, small, j), start[j - 1], end, best)
        if best is None:
            break
        bounds.append(best)
    return np.minimum.accumulate(bounds[::-1])[::-1]


def _least(
    holds: Callable[[float], bool], start: float, end: float, best: float | None
) -> float | None:
    """Return a small c in (start, end] that passes the test, or `best` if that is smaller.

    Return None if none passes.
    """
    if best is not None:
        if not holds(best):
            return best
        end = best
    # Step away from the start until a point passes, and then bisect back.
    step = _FIRST_STEP * abs(start) + _LEAST_STEP
    bad = start
    good = min(start + step, end)
    while not holds(good):
        if not good < min(end, _HUGE):
            return None
        is_usual = _USUAL_STEPS[0] < step < _USUAL_STEPS[1] * (abs(start) + 1)
        step *= _GROWTH if is_usual else _FAST_GROWTH
        bad = good
        good = min(start + step, end)
    while good - bad > _PRECISION * (good - start) + _LEAST_STEP:
        middle = bad / 2 + good / 2
        if not bad < middle < good:
            break
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good
