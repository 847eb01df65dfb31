"""The steps for any operator on a line: find the gaps, search each, and check it by the count."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._support.progress import progress_bar
from ..._support.tables import listed
from ...bounds.enclosures import Enclosures, joined, one_line
from ...counting.bands import Gap, Window, bands_between
from ...counting.count import Count
from ..causes import Cause
from ..on_pencil import claim_for, distinct_points, with_site_left_out

NONE_AT_ALL = Count(0, 0, 0)  # derived: the count of an empty window


class LeftOut(NamedTuple):
    """The search stopped so far from a band edge. The cause has a blank for such places."""

    cause: Cause
    edge: float
    distance: float


@dataclass
class Findings:
    """What the search of one gap found.

    The enclosures come in parts, each from one trial space and in a window of its own.

    The count did not look within `margin` of a band, if that is more than the line's own margin.
    `assumption` has anything that they rest on, beyond what the line assumes.
    """

    parts: list[Enclosures] = field(default_factory=list)
    count: Count | None = NONE_AT_ALL
    causes: list[Cause] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    margin: float = 0
    assumption: str = ""


class Line(ABC):
    """An operator on a line, a half-line or an interval, with the gaps that a window meets.

    Attributes
    ----------
    asked, window : pairs
        The window that was asked for; and the same, with any infinite end perhaps moved in.
    gaps : list
        They cover all of the window that is outside the bands.
    margin : float
        Energies that are closer than this are not told apart.
    edge_error : float
        That of the bands. It also allows for a medium that is not known exactly.
    cuts : numbers
        Energies on whose two sides a gap is searched separately, since their scales differ so much.
    """

    asked: Window
    window: Window
    gaps: list[Gap]
    margin: float
    edge_error: float
    cuts: Sequence[float] = ()

    @abstractmethod
    def search(self, gap: Gap, window: Window, tol: float, most: int | None) -> Findings:
        """Enclose the levels in a window that is clear of the gap's edges; or the first `most`."""

    @abstractmethod
    def nothing(self) -> Enclosures:
        """Return no enclosures, from a trial space on which the symmetry has been tested."""

    @abstractmethod
    def assumption(self) -> str:
        """Return a line for each assumption: how far the search looked, and what lies beyond."""

    def site_left_out(self) -> Hashable | None:
        """Return a site of a lattice that no origin reaches, if one is known."""
        return None


class Whole(NamedTuple):
    """The bands in a window, the enclosures outside them, and why those fall short."""

    bands: np.ndarray
    enclosures: Enclosures
    counted: Count | None
    causes: list[Cause]
    edge_error: float


def search_line(line: Line, tol: float, lowest: int | None = None) -> Whole:
    """Search each gap of the line; or with `lowest`, for so many levels below the first band."""
    asked = line.asked
    window = line.window
    gaps = line.gaps
    found: list[Findings] = []
    for gap in progress_bar("gaps", iterable=gaps):
        lower, upper = gap.inside(line.margin)
        a = max(lower, window[0])
        b = min(upper, window[1])
        if a < b and not (lowest and gap.is_edge[0]):
            ends = [a, *(cut for cut in line.cuts if a < cut < b), b]
            for part in pairwise(ends):
                wanted = lowest and lowest - sum(len(p) for each in found for p in each.parts)
                if wanted is None or wanted > 0:
                    found.append(line.search(gap, part, tol, wanted))

    # Join the gaps' enclosures and counts into one result.
    parts = [part for each in found for part in each.parts]
    enclosures = joined([part for part in parts if len(part)] or parts[:1] or [line.nothing()])
    enclosures = enclosures[:lowest] if lowest else enclosures
    counts = [each.count for each in found if each.count]
    total = np.sum([NONE_AT_ALL, *counts], axis=0).clip(0, lowest)
    count = Count(*total.tolist()) if len(counts) == len(found) else None
    pencil = (enclosures.sources[0] if enclosures.sources else enclosures).pencil
    assert pencil is not None
    assumptions = [distinct_points(asked, pencil), line.assumption()]
    assumptions += dict.fromkeys(each.assumption for each in found)
    enclosures = replace(
        enclosures,
        assumption=listed(*assumptions),
        summary=one_line(claim_for(len(enclosures), count), pencil),
        count=None if count is None else count.given(len(enclosures)),
        window=enclosures.window or asked,
    )

    enclosures = with_site_left_out(enclosures, line.site_left_out())

    short = [cause for each in found for cause in each.causes]
    if left_out := [place for each in found for place in each.left_out]:
        places = (f"within {distance:.2g} of {edge:z.10g}" for _, edge, distance in left_out)
        short.append(left_out[0].cause.at(", or ".join(places)))
    edge_error = max([line.edge_error, *(each.margin for each in found)])
    return Whole(bands_between(gaps, window), enclosures, count, short, edge_error)
