"""The search of a gap with exact tails, for a crystal and for a chain alike.

The *core* holds the defect, and each tail continues it in a periodic medium. The count places each
level, and gives its Floquet multipliers. So the cost does not depend on how slowly a level decays.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ...bounds.enclosures import Enclosures
from ...counting.bands import Gap, Window
from ...counting.count import GapCount
from ...proposals.at_levels import Cluster, clusters
from .. import causes
from ..causes import Cause
from ..on_pencil import aim_for, first_not_enclosed, widest
from .line import Findings, Line
from .slow import Remainder, given_up, reach_of

_SPARE_LEVELS = 8  # tuned: beyond the lowest k, since the last of those may be one of a cluster


class CoreWithTails(Protocol):
    """A core and its tails, as the search of a gap uses them."""

    def count(self, window: Window) -> GapCount:
        """Return the count for a window that lies in a gap."""

    def margins(self, counter: GapCount, levels: np.ndarray) -> np.ndarray | float:
        """Return how far apart each two neighbouring levels must be, for rounding to part them."""

    def enclose(self, todo: list[Cluster], tol: float) -> tuple[list[Enclosures], Cause]:
        """Return the enclosures of each cluster, and what kept any from being narrower."""


class Counted(NamedTuple):
    """A core and its count; and findings that hold that count, but no enclosures yet."""

    findings: Findings
    core: CoreWithTails | None = None
    counter: GapCount | None = None


class TailedLine(Line):
    """A `Line` with a periodic medium on one side or both.

    Attributes
    ----------
    energy : float
        About the size of the eigenvalues.
    remainders : list
        What is left of a slowly decaying defect, on each side. It is empty if the defect ends.
    """

    energy: float
    remainders: list[Remainder]

    @abstractmethod
    def core_for(self, window: Window, starts: list[int]) -> CoreWithTails:
        """Return the core for these energies. `starts` has a first period for each remainder."""

    def is_empty(self, window: Window) -> bool:
        """Say whether the window is known to hold no spectrum, with no need of a count."""
        return False

    def counted(self, gap: Gap, window: Window, tol: float) -> Counted:
        """Count the levels in a window, as near to the gap's edges as a slow defect allows."""
        if self.is_empty(window):
            return Counted(Findings())
        tol = aim_for(tol, self.energy)
        starts, reached = reach_of(self.remainders, gap, window, tol, self.margin)
        findings = given_up(gap, window, reached, tol)
        if not reached[0] < reached[1]:
            return Counted(findings)
        core = self.core_for(reached, starts)
        counter = core.count(reached)
        return Counted(replace(findings, count=counter.count), core, counter)

    def search(self, gap: Gap, window: Window, tol: float, most: int | None) -> Findings:
        """Enclose the levels that the count places in a window of this gap; or the first `most`."""
        findings, core, counter = self.counted(gap, window, tol)
        if not (core and counter):
            return findings
        tol = aim_for(tol, self.energy)
        levels = counter.levels(range(most + _SPARE_LEVELS) if most else None)
        todo = list(clusters(levels, counter.window, tol, core.margins(counter, levels), most))
        parts, limit = core.enclose(todo, tol)

        levels = levels[:most]
        found = np.concatenate([[], *(part.lower for part in parts)])
        if found.size >= min(counter.count.least, levels.size):
            return replace(findings, parts=parts, causes=[limit] if widest(parts) >= tol else [])
        missing = first_not_enclosed(levels, found)
        if np.any(abs(missing - np.compress(gap.is_edge, gap.ends)) < tol):
            limit = causes.NEAR_A_BAND
        cause = causes.too_few(found.size, counter.count.likely, limit, missing)
        return replace(findings, parts=parts, causes=[cause])
