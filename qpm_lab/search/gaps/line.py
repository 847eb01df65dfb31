"""The steps for any operator on a line: find the gaps, search each, and check it by the count."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ..._support.progress import progress_bar
from ...bounds.enclosures import Enclosures, joined, one_line
from ...counting.bands import Gap, Window, bands_between
from ...counting.count import Count, GapCount
from .. import causes
from ..causes import Cause
from ..rows import claim_for, distinct_points, first_without_a_row, with_site_left_out

NONE_AT_ALL = Count(0, 0, 0)
_SPARE_LEVELS = 8  # beyond the lowest k, since the last of those may be one of a cluster


class LeftOut(NamedTuple):
    """The search stopped so far from a band edge. The cause has a blank for such places."""

    cause: Cause
    edge: float
    distance: float


@dataclass
class Findings:
    """Of one gap. The rows come in parts, each from one trial space and in a window of its own.

    The count did not look within `margin` of a band, if that is more than the line's own margin.
    """

    parts: list[Enclosures] = field(default_factory=list)
    count: Count | None = NONE_AT_ALL
    causes: list[Cause] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    margin: float = 0


class Line(Protocol):
    """An operator on a line, a half-line or an interval, as the search sees it.

    Call `gaps` first. It sets `margin`, within which two energies are not told apart; and
    `edge_error`, which also allows for a medium that is not known exactly. It may set `cuts`:
    energies on whose two sides a gap is searched separately, since their scales differ so much.
    """

    margin: float
    edge_error: float
    cuts: Sequence[float] = ()

    def gaps(self, window: Window) -> tuple[Window, list[Gap]]:
        """The window, with any infinite end perhaps moved in; and gaps that cover its own."""

    def search(self, gap: Gap, window: Window, tol: float, most: int | None) -> Findings:
        """In a window that is clear of the gap's edges. With `most`, the first so many levels."""

    def nothing(self) -> Enclosures:
        """No rows, from a trial space on which the operator is tested for symmetry."""

    def assumption(self) -> str:
        """How far the search looked, and what was taken of the media beyond that."""

    def site_left_out(self) -> Hashable | None:
        """Return a site of a lattice that no origin reaches, if one is known."""
        return None


class Whole(NamedTuple):
    """The bands in a window, the rows outside them, and why those fall short."""

    bands: np.ndarray
    rows: Enclosures
    causes: list[Cause]
    edge_error: float


def search_line(line: Line, asked: Window, tol: float, lowest: int | None = None) -> Whole:
    """With `lowest`, only for so many levels below the first band."""
    window, gaps = line.gaps(asked)
    found: list[Findings] = []
    for gap in progress_bar("gaps", iterable=gaps):
        lower, upper = gap.inside(line.margin)
        a, b = max(lower, window[0]), min(upper, window[1])
        if a < b and not (lowest and gap.is_edge[0]):
            ends = [a, *(cut for cut in line.cuts if a < cut < b), b]
            for part in pairwise(ends):
                wanted = lowest and lowest - sum(len(p) for each in found for p in each.parts)
                if wanted is None or wanted > 0:
                    found.append(line.search(gap, part, tol, wanted))

    parts = [part for each in found for part in each.parts]
    rows = joined([part for part in parts if len(part)] or parts[:1] or [line.nothing()])
    rows = rows[:lowest] if lowest else rows
    counts = [each.count for each in found if each.count]
    total = np.sum([NONE_AT_ALL, *counts], axis=0).clip(0, lowest)
    count = Count(*total.tolist()) if len(counts) == len(found) else None
    pencil = (rows.sources[0] if rows.sources else rows).pencil
    assert pencil is not None
    rows = replace(
        rows,
        assumption=f"{distinct_points(asked, pencil)} {line.assumption()}".strip(),
        summary=one_line(claim_for(len(rows), count), pencil),
        count=None if count is None else count.given(len(rows)),
        window=rows.window or asked,
    )

    rows = with_site_left_out(rows, line.site_left_out())

    short = [cause for each in found for cause in each.causes]
    if left_out := [place for each in found for place in each.left_out]:
        places = (f"within {distance:.2g} of {edge:z.10g}" for _, edge, distance in left_out)
        short.append(left_out[0].cause.at(", or ".join(places)))
    edge_error = max([line.edge_error, *(each.margin for each in found)])
    return Whole(bands_between(gaps, window), rows, short, edge_error)


def first_levels(counter: GapCount, most: int | None) -> np.ndarray:
    """All of them; or the first so many, and a few more."""
    return counter.levels(range(most + _SPARE_LEVELS) if most else None)


def checked(found: Findings, levels: np.ndarray, gap: Gap, tol: float, limit: Cause) -> Findings:
    """With the cause, if the rows lack one of the count's levels or are too wide.

    `limit` is what stopped the refinement.
    """
    assert found.count is not None
    rows = np.concatenate([[], *(part.lower for part in found.parts)])
    if rows.size >= min(found.count.least, levels.size):
        return replace(found, causes=[limit] if widest(found.parts) >= tol else [])
    level = first_without_a_row(levels, rows)
    if np.any(abs(level - np.compress(gap.is_edge, gap.ends)) < tol):
        limit = causes.NEAR_A_BAND
    cause = limit.within(causes.MISSING, level)
    return replace(found, causes=[cause.within(causes.TOO_FEW, rows.size, found.count.likely)])


def widest(parts: Sequence[Enclosures]) -> float:
    return max((part.width.max(initial=0) for part in parts), default=0)
