"""What one pencil shows in a window: approximate eigenpairs, and then their enclosures."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from qpm_core.pencil import QuadraticPencil

from .._support.arguments import positive_number
from .._support.progress import progress_bar
from .._support.tables import listed
from ..bounds.distinct import distinct
from ..bounds.enclosures import Enclosures, assumption_of, one_line
from ..bounds.evidence import evidence_of
from ..counting.count import Count
from ..proposals.definite import ShiftedForms
from ..proposals.window import Modes, joined, modes, unit_vectors
from .causes import Cause

MOST_IN_A_BAND = 400  # chosen: enclosures from a window that meets a band, where they have no end
_ENLARGEMENTS = 4  # tuned: a count that is still rising after so many is a band's
_MOST_SUSPECTS = 16  # tuned: from about a window in which the matrices show too few
_BLURRED = 1e-5  # tuned: of the greatest ‖A e‖ / ‖e‖: rounding may hide a narrower window's points
_DISTINCT = "Each interval holds its own point of the spectrum."
UNCOUNTED = f"{_DISTINCT} No count was made, so some may be missing."

AnySpace = TypeVar("AnySpace")


class _DefaultTol(float):
    """The `tol` of a caller who gave none. Its type tells it from the same number, typed."""


DEFAULT_TOL: float = _DefaultTol(1e-8)  # chosen: about half the digits of a double


def checked_tol(tol: float) -> float:
    """Return `tol` as a positive float, or the default as it is. Raises ValueError."""
    return tol if isinstance(tol, _DefaultTol) else positive_number("tol", tol)


class Searched(NamedTuple):
    """Enclosures, their count, and why they fall short of it or of `tol`, if they do.

    The count cannot tell an eigenvalue from a band that is within `margin` of it. If the
    enclosures have exact tails, `of_tails` says what those assume.
    """

    found: Enclosures
    counted: Count | None
    cause: Cause | None
    margin: float = 0
    of_tails: str = ""


def aim_for(tol: float, energy: float) -> float:
    """Return the width to aim at, for eigenvalues of about this size.

    The default `tol` knows nothing of the units, so it is relative if the eigenvalues are small. So
    is any `tol` that exceeds them.
    """
    if energy and (isinstance(tol, _DefaultTol) or tol > energy):
        return min(float(tol), DEFAULT_TOL * energy)
    return tol


def first_enclosures(found: Enclosures, k: int | None) -> Enclosures:
    """Return the first k enclosures. If the next is apart, their window ends before it."""
    if k is None or len(found) <= k:
        return found
    if found.upper[k - 1] < found.lower[k]:
        found = replace(found, window=(-np.inf, (found.upper[k - 1] + found.lower[k]) / 2))
    return found[:k]


def with_site_left_out(found: Enclosures, site: Hashable | None) -> Enclosures:
    """Return the result with a remark under its table, if this site of a lattice is not reached."""
    if site is None:
        return found
    remark = (
        f"This is for the sites that origin reaches, and {site!r} seems not to be one. To include "
        "it, give a list of origins."
    )
    return replace(
        found, assumption=listed(found.assumption, remark), summary=f"{found.summary} {remark}"
    )


def settle_count(counted: Iterator[tuple[AnySpace, int]]) -> tuple[AnySpace, int | None]:
    """Return the first of ever larger spaces that shows as many points as the next, and that count.

    If the count keeps rising, as in a band, it returns the first space and None.
    """
    first = space, count = next(counted)
    rises = 0
    for larger, more in counted:
        if more <= count:
            return space, count
        space = larger
        count = more
        rises = rises + 1
        if rises == _ENLARGEMENTS:
            return first[0], None
    return (space, count) if rises < 2 else (first[0], None)  # there was no room for another


@np.errstate(all="ignore")
def modes_about(
    Q: ShiftedForms,
    window: tuple[float, float],
    expected: int,
    most: int | None = None,
    near: np.ndarray | None = None,
) -> Modes:
    """Return the modes that the pencil shows in the window; or if too few, in a wider one.

    A mode shows only if its residual is small beside its distances from the ends. One that is still
    too rough, or that the rounding of the matrices blurs, shows in a wider window first. `near` has
    the values that a coarser pencil gave; if they are still there, the solver needs less work.
    """
    a, b = window
    count = Q.count(a, b)
    if near is not None and 0 < count == near.size >= expected:
        pad = np.ptp(near) / 8 + min(b - a, 2 * abs(near).max()) / 256
        inner = max(a, near.min() - pad), min(b, near.max() + pad)
        if Q.count(*inner) == count:
            a, b = inner
    elif count < expected and np.isfinite(b - a):
        centre = (a + b) / 2
        half = (b - a) / 2
        if count:
            half += max(half / 4, np.sqrt(Q.margins[0].min() / Q.H[2].diagonal().real.max()))
        else:
            half = Q.reach(centre, half)
        a = centre - half
        b = centre + half
        count = min(Q.count(a, b), expected + _MOST_SUSPECTS)
    count = min(count, most or count)
    parts = []
    with progress_bar("modes", total=count) as bar:
        for part in modes(Q, a, b, count):
            parts.append(part)
            bar.update(part.x.size)
    return joined(parts, Q.size)


def on_pencil(
    pencil: QuadraticPencil,
    window: tuple[float, float],
    most: int | None = None,
    near: np.ndarray | None = None,
) -> Enclosures:
    """Return what `locate` does for one pencil. The options are those of `modes_about`."""
    with np.errstate(all="ignore"):
        Q = evidence_of(pencil).shifted_forms()
    # The samples can see into a window that is too narrow for the matrices.
    is_blurred = Q.sees_below_rounding and window[1] - window[0] < _BLURRED * Q.image_ratio.max()
    proposed = modes_about(Q, window, 1 if is_blurred else 0, most, near)
    return certify_modes(pencil, proposed, window)


@np.errstate(all="ignore")
def certify_modes(
    pencil: QuadraticPencil, proposed: Modes, window: tuple[float, float]
) -> Enclosures:
    """Return enclosures for those modes that are proved to hold different points in the window."""
    lower, upper, V = distinct(pencil, *proposed, *window)
    return Enclosures(
        lower,
        upper,
        None,
        distinct_points(window, pencil),
        vectors=unit_vectors(pencil, V),
        pencil=pencil,
        window=window,
        summary=one_line(UNCOUNTED, pencil),
    )


def no_enclosures(pencil: QuadraticPencil, window: tuple[float, float]) -> Enclosures:
    """Return a result with no enclosures, for this pencil and this window."""
    return certify_modes(pencil, Modes(np.empty(0), np.empty((pencil.size, 0))), window)


def distinct_points(window: tuple[float, float], pencil: QuadraticPencil) -> str:
    """Return the `.assumption` of enclosures that hold different points in this window."""
    claim = (
        "Each interval contains a different point of Spec(A) in the window ({:.10g}, {:.10g}), "
        "counted with multiplicity.".format(*window)
    )
    return listed(claim, "A trial space cannot prove that none is missing.", assumption_of(pencil))


def claim_for(enclosed: int, count: Count | None) -> str:
    """Return the sentences under a table, for so many enclosures and for this count."""
    if count is None:
        return UNCOUNTED
    if enclosed >= count.likely and enclosed >= count.least:
        verdict = f"{count.likely} in the window, so none seems to be missing"
    elif enclosed >= count.least:
        verdict = f"{enclosed}, and perhaps more at an end of the window"
    else:
        verdict = f"{count.least} in the window, so some are missing"
    return f"{_DISTINCT} A count found {verdict}."


def first_not_enclosed(levels: np.ndarray, middles: np.ndarray) -> float:
    """Return the first of the count's levels that no enclosure with these middles matches."""
    _, taken = linear_sum_assignment(abs(np.subtract.outer(middles, levels)))
    return float(np.delete(levels, taken)[0])


def widest(parts: Iterable[Enclosures]) -> float:
    """Return the greatest width in any of these results, or 0 if they are empty."""
    return max((part.width.max(initial=0) for part in parts), default=0)
