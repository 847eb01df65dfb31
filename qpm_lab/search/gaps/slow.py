"""Where the tails may begin, if a defect decays so slowly that some of it is always left.

A level at the distance d from a band lives where the defect is above d / 2, and decays beyond that.
What is left of the defect there, times what is left of the level, must be small beside `tol`. The
core cannot be endless, so the search must stop at some distance from each band.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...counting.bands import Gap, Window
from ...counting.count import Period
from ...operators.conditions import Side
from .. import causes
from .line import Findings, LeftOut

_SHARE_OF_TOL = 1 / 64  # tuned: that the rest of the defect may use up


class Remainder(NamedTuple):
    """The periods at which a tail might begin, and the defect beyond each, as an energy."""

    side: Side
    lead: Period
    periods: np.ndarray
    size: np.ndarray

    def start_for(self, energy: float, distance: float, tol: float) -> int | None:
        """Return the first period at which a tail may begin, or None if none is far enough out.

        It is for levels at this distance from a band, which decay no slower than at this energy.
        """
        decay = self.lead(np.array([energy])).decay(bool(self.side))
        is_past = self.size <= distance / 2
        left = self.size * abs(np.linalg.eigvals(decay)).max() ** is_past.cumsum()
        is_enough = is_past & (left <= _SHARE_OF_TOL * tol)
        return int(self.periods[is_enough.argmax()]) if is_enough.any() else None


def reach_of(
    remainders: list[Remainder], gap: Gap, window: Window, tol: float, margin: float
) -> tuple[list[int], Window]:
    """Return the period at which each tail begins, and the part of the window that they serve."""
    starts = [int(remainder.periods[0]) for remainder in remainders]
    ends = list(window)
    if not remainders:
        return starts, window
    for end in Side:
        edge = gap.ends[end]
        distance = abs(window[end] - gap.ends[end])
        while distance < gap.upper - gap.lower:
            energy = edge + end.inward * max(distance / 2, margin)
            needed = [remainder.start_for(energy, distance, tol) for remainder in remainders]
            if None not in needed:
                starts = [
                    start if n is None else max(start, n)
                    for start, n in zip(starts, needed, strict=True)
                ]
                break
            distance *= 2
            ends[end] = edge + end.inward * distance
    return starts, (ends[0], ends[1])


def given_up(gap: Gap, asked: Window, reached: Window, tol: float) -> Findings:
    """Return findings with no enclosures yet, that say what was given up of the window asked for.

    A part that is within `tol` of a band draws no warning, and joins the margin.
    """
    found = Findings()
    for edge, before, end in zip(gap.ends, asked, reached, strict=True):
        if end != before and abs(end - edge) > tol:
            found.left_out.append(LeftOut(causes.SLOW_DEFECT, edge, abs(end - edge)))
        elif end != before:
            found.margin = max(found.margin, abs(end - edge))
    return found
