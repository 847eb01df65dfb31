"""What one pencil shows in a window: approximate eigenpairs, and then their enclosures."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from qpm_core.pencil import QuadraticPencil

from .._support.arguments import positive_number
from .._support.progress import progress_bar
from ..bounds.distinct import distinct
from ..bounds.enclosures import Enclosures, assumption_of, one_line
from ..bounds.evidence import evidence_of
from ..counting.count import Count
from ..proposals.definite import ShiftedForms
from ..proposals.window import Modes, joined, modes, unit_vectors
from .causes import Cause

# Set by trials on the reference problems.
BAND_ROWS = 400  # from a window that meets a band, where there is no end to them
_ENLARGEMENTS = 4  # a count that is still rising after so many is a band's
_MOST_SUSPECTS = 16  # from about a window in which the matrices show too few
_BLURRED = 1e-5  # of the greatest ‖A e‖ / ‖e‖: rounding may hide a narrower window's points
UNCOUNTED = "Distinct points (no count was made, so some may be missing)"

Trial = TypeVar("Trial")


class _DefaultTol(float):
    """The `tol` of a caller who gave none. Its type tells it from the same number, typed."""


DEFAULT_TOL: float = _DefaultTol(1e-8)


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


def first_rows(found: Enclosures, k: int | None) -> Enclosures:
    """The first k rows. If the next row is apart from them, the window then ends before it."""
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
        found, assumption=f"{found.assumption} {remark}", summary=f"{found.summary} {remark}"
    )


def settle_count(counted: Iterator[tuple[Trial, int]]) -> tuple[Trial, int | None]:
    """From ever larger spaces and their counts: the first that shows as many as the next.

    If the count keeps rising, as in a band, it returns the first space and None.
    """
    first = space, count = next(counted)
    rises = 0
    for larger, more in counted:
        if more <= count:
            return space, count
        space, count, rises = larger, more, rises + 1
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
    """The modes that the pencil shows in the window; if too few, in a window that is wider.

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
        centre, half = (a + b) / 2, (b - a) / 2
        if count:
            half += max(half / 4, np.sqrt(Q.margins[0].min() / Q.H[2].diagonal().real.max()))
        else:
            half = Q.reach(centre, half)
        a, b = centre - half, centre + half
        count = min(Q.count(a, b), expected + _MOST_SUSPECTS)
    count, parts = min(count, most or count), []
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
    """The rows of `locate` for one pencil. The options are those of `modes_about`."""
    with np.errstate(all="ignore"):
        Q = evidence_of(pencil).shifted_forms()
    # The samples can see into a window that is too narrow for the matrices.
    is_blurred = Q.sees_below_rounding and window[1] - window[0] < _BLURRED * Q.stretch.max()
    proposed = modes_about(Q, window, 1 if is_blurred else 0, most, near)
    return certify_modes(pencil, proposed, window)


@np.errstate(all="ignore")
def certify_modes(
    pencil: QuadraticPencil, proposed: Modes, window: tuple[float, float]
) -> Enclosures:
    """Those of the modes that are proved to hold different points in the window."""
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


def no_rows(pencil: QuadraticPencil, window: tuple[float, float]) -> Enclosures:
    return certify_modes(pencil, Modes(np.empty(0), np.empty((pencil.size, 0))), window)


def distinct_points(window: tuple[float, float], pencil: QuadraticPencil) -> str:
    """The `.assumption` of such rows."""
    return (
        "Each row contains a different point of Spec(A) in the window ({:.10g}, {:.10g}), counted "
        "with multiplicity. A trial space cannot prove that none is missing. ".format(*window)
        + assumption_of(pencil)
    )


def claim_for(rows: int, count: Count | None) -> str:
    """The claim under a table, given the rows in its window and what the count found there."""
    if count is None:
        return UNCOUNTED
    if rows >= count.likely and rows >= count.least:
        return f"Distinct points (a count found {count.likely} in the window)"
    if rows >= count.least:
        return f"Distinct points (a count found {rows}, and perhaps more at an end of the window)"
    return f"Distinct points (a count found {count.least} in the window, so some are missing)"


def first_without_a_row(levels: np.ndarray, middles: np.ndarray) -> float:
    """Of the count's levels, which outnumber the rows that have these middles."""
    _, taken = linear_sum_assignment(abs(np.subtract.outer(middles, levels)))
    return float(np.delete(levels, taken)[0])


def widest(parts: Iterable[Enclosures]) -> float:
    """Return the greatest width in any of these results, or 0 if they are empty."""
    return max((part.width.max(initial=0) for part in parts), default=0)
