"""A chain or a ribbon, as the search with exact tails sees it."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ...bounds.enclosures import Enclosures
from ...counting.bands import Window, common_gaps, widened
from ...counting.cells import ChainMedium
from ...operators.conditions import Side
from ...operators.lattice import Lattice
from ...operators.media.chains import Chain, ChainSide
from ...spaces.tails.chains import Lead
from ..on_pencil import no_enclosures
from .chain_core import ChainCore
from .slow import Remainder
from .tails import TailedLine

# Chosen: of a slowly decaying defect that join the core, beyond where it is strong.
_MOST_SITES = 4096


class PeriodicChain:
    """A chain whose sides are periodic or end, with the places at which its leads begin."""

    def __init__(self, lattice: Lattice, chain: Chain) -> None:
        self.lattice = lattice
        self.chain = chain
        media = self.chain.media
        known = self.chain.slices
        tries = [self._first_try(medium) for medium in media]
        # Where the two media agree, the core may lie anywhere. It has a whole cell of each.
        marks = [medium.start(n) for medium, n in zip(media, tries, strict=True)]
        marks += [(min, max)[side](known) for side in {*Side} - {medium.side for medium in media}]
        centre = int(np.clip(self.chain.origin, min(marks), max(marks)))
        firsts = [
            Lead(m, max(n, m.cell_of(centre) + 1) + 1) for m, n in zip(media, tries, strict=True)
        ]
        self.core = ChainCore(self.chain, firsts)
        self.is_slow = any(medium.departure_from(n).any() for medium, n in firsts)
        errors = [medium.error_of_medium(n).item() for medium, n in firsts]
        self.margin = self.core.margin + max(errors, default=0)

    def most_cells(self, medium: ChainSide) -> int:
        """Return the last cell at which a lead may begin."""
        per_cell = self.chain.size / len(self.chain.slices) * medium.length
        return min(medium.last_strong + int(_MOST_SITES / per_cell), medium.reference - 4)

    def _first_try(self, medium: ChainSide) -> int:
        """Return the cell at which the defect has ended, or has become weak if it never ends."""
        n = medium.settled
        return medium.last_strong + 1 if n is None or n > self.most_cells(medium) else n

    def line(self, window: Window) -> ChainLine:
        """Return the chain with its gaps in this window."""
        return ChainLine(self, window)

    def in_the_bands(self) -> float:
        """Return an energy above the bottom of the first band."""
        return 2 * self.core.scale.bound


class ChainLine(TailedLine):
    """A `Line` for a lattice."""

    def __init__(self, media: PeriodicChain, window: Window) -> None:
        self.media = media
        self.asked = window
        core = media.core
        self.margin = self.edge_error = media.margin
        self.energy = core.scale.norm
        beyond = 2 * core.scale.bound
        self.window = (
            max(window[0], min(-beyond, window[1] - beyond)),
            min(window[1], max(beyond, window[0] + beyond)),
        )
        # How far a slow defect matters depends on the distance to the next band.
        searched = widened(self.window, 2 * beyond) if media.is_slow else self.window
        periods = [ChainMedium(H, period, self.margin) for H, period in core.periods]
        self.gaps = common_gaps(periods, searched)

        self.remainders = []
        if media.is_slow:
            for (medium, first), (_, period) in zip(core.leads, core.periods, strict=True):
                n = np.arange(first, max(first + 1, media.most_cells(medium)))
                size = medium.departure_from(n)[0]
                self.remainders.append(Remainder(medium.side, period, n, size))

    def core_for(self, window: Window, starts: list[int]) -> ChainCore:
        """Return the core whose leads begin at these cells, or with none the usual one."""
        core = self.media.core
        if not starts:
            return core
        leads = [lead._replace(n=n) for lead, n in zip(core.leads, starts, strict=True)]
        return ChainCore(self.media.chain, leads)

    def nothing(self) -> Enclosures:
        """Return no enclosures, from the pencil on the origin alone."""
        return no_enclosures(self.media.lattice.pencil(0), self.window)

    def assumption(self) -> str:
        """Return the lines that say how far the period of each side was checked."""
        return "\n".join(medium.assumption() for medium in self.media.chain.media)

    def site_left_out(self) -> Hashable | None:
        """Return a site that seems to belong to the chain and that no origin reaches, or None."""
        return self.media.chain.site_left_out()
