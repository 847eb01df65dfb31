"""The search on a chain or a ribbon. The count places each level, and the leads are exact."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..._support.progress import progress_bar
from ...bounds.enclosures import Enclosures
from ...counting.bands import ROUNDINGS, Gap, Window, common_gaps, widened
from ...counting.cells import ChainMedium
from ...operators.conditions import Side
from ...operators.lattice import Lattice
from ...operators.media.chains import Chain, ChainSide
from ...proposals.at_levels import clusters
from ...spaces.tails.chains import Lead
from .. import causes
from ..rows import aim_for, no_rows
from .core import Core
from .line import Findings, Line, checked, first_levels
from .slow import Remainder, given_up, reach_of

_MOST_SITES = 4096  # of a slowly decaying defect that join the core, beyond where it is strong


class ChainLine(Line):
    """A `Line` for a lattice. Raises NotAChain or NotPeriodic."""

    def __init__(self, lattice: Lattice, period: float | tuple[float, float]) -> None:
        self.lattice, self.chain = lattice, Chain(lattice, period)
        media, known = self.chain.media, self.chain.slices
        tries = [self._first_try(medium) for medium in media]
        # Where the two media agree, the core may lie anywhere. It has a whole cell of each.
        marks = [medium.start(n) for medium, n in zip(media, tries, strict=True)]
        marks += [(min, max)[side](known) for side in {*Side} - {medium.side for medium in media}]
        centre = int(np.clip(self.chain.origin, min(marks), max(marks)))
        firsts = [
            Lead(m, max(n, m.cell_of(centre) + 1) + 1) for m, n in zip(media, tries, strict=True)
        ]
        self.core = Core(self.chain, firsts)
        self.is_slow = any(medium.departure_from(n).any() for medium, n in firsts)
        errors = [medium.error_of_medium(n).item() for medium, n in firsts]
        self.margin = self.edge_error = self.core.margin + max(errors, default=0)

    def _most_cells(self, medium: ChainSide) -> int:
        """The last cell at which a lead may begin."""
        per_cell = self.chain.size / len(self.chain.slices) * medium.length
        return min(medium.last_strong + int(_MOST_SITES / per_cell), medium.reference - 4)

    def _first_try(self, medium: ChainSide) -> int:
        n = medium.settled
        return medium.last_strong + 1 if n is None or n > self._most_cells(medium) else n

    def gaps(self, window: Window) -> tuple[Window, list[Gap]]:
        beyond = 2 * self.core.scale.bound
        a, b = (
            max(window[0], min(-beyond, window[1] - beyond)),
            min(window[1], max(beyond, window[0] + beyond)),
        )
        # How far a slow defect matters depends on the distance to the next band.
        searched = widened((a, b), 2 * beyond) if self.is_slow else (a, b)
        media = [ChainMedium(H, period, self.margin) for H, period in self.core.periods]
        self.window = a, b
        return self.window, common_gaps(media, searched)

    def in_the_bands(self) -> float:
        """An energy above the bottom of the first band."""
        return 2 * self.core.scale.bound

    def search(self, gap: Gap, window: Window, tol: float, most: int | None) -> Findings:
        core, reached, tol = self.core, window, aim_for(tol, self.core.scale.norm)
        if self.is_slow:
            remainders = []
            for (medium, first), (_, period) in zip(core.leads, core.periods, strict=True):
                n = np.arange(first, max(first + 1, self._most_cells(medium)))
                remainders.append(Remainder(medium.side, period, n, medium.departure_from(n)[0]))
            starts, reached = reach_of(remainders, gap, window, tol, self.margin)
            core = Core(
                self.chain, [lead._replace(n=n) for lead, n in zip(core.leads, starts, strict=True)]
            )
        found = given_up(gap, window, reached, tol)
        if not reached[0] < reached[1]:
            return found
        counter = core.count(reached)
        found.count, levels = counter.count, first_levels(counter, most)
        margins = ROUNDINGS * core.scale.rounding(levels[1:])
        todo = list(clusters(levels, reached, tol, margins, most))
        found.parts = [core.enclosed(cluster) for cluster in progress_bar("modes", iterable=todo)]
        return checked(found, levels[:most], gap, tol, causes.ROUNDING)

    def nothing(self) -> Enclosures:
        return no_rows(self.lattice.pencil(0), self.window)

    def assumption(self) -> str:
        return " ".join(medium.assumption() for medium in self.chain.media)

    def site_left_out(self) -> Hashable | None:
        return self.chain.site_left_out()
