"""How many eigenvalues a part of a gap holds, and where they are, for any operator on a line.

The line is cut into a *core*, which holds whatever is not periodic, and on each side a wall or a
*lead*: a half-line of a periodic medium. scattering.py has the mathematics.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..operators.conditions import Side
from .bands import Window, resolution_of
from .roots import Points, steps_of
from .scattering import Scattering, Winding, phase_of_lead

MORE, LIKELY, FEWER = 1, 0, -1  # chosen: which way a count leans, where its data are uncertain
MOST_LEVELS = 2500  # chosen: at this a search takes some minutes, and some gigabytes
_FIRST_POINTS = 15  # tuned: inside the window; they cost little more than one, and save some rounds

# The scattering matrices of one period, at some energies.
Period = Callable[[np.ndarray], Scattering]


class Count(NamedTuple):
    """The least and the most eigenvalues that a window can hold, and the likely number."""

    least: int
    likely: int
    most: int

    def given(self, enclosed: int) -> int:
        """Return the possible count that is nearest the number of enclosures.

        So they decide for a level at the very end of the window.
        """
        return min(max(enclosed, self.least), self.most)


class GapCount:
    """The count of eigenvalues for a window that lies in a gap of each lead.

    Parameters
    ----------
    core : function
        From energies, and for each the way to lean, to the core's scattering matrices.
    leads : two of `Period` or None
    walls : matrix
        The part of the closure that belongs to the sides with no lead.
    margin : float
        Energies that are closer than this are not told apart.
    """

    def __init__(
        self,
        core: Callable[[np.ndarray, np.ndarray], Scattering],
        leads: Sequence[Period | None],
        walls: np.ndarray,
        window: Window,
        margin: float,
    ) -> None:
        self.core = core
        self.leads = leads
        self.walls = walls
        self.window = window
        self.margin = margin
        self._partners: dict[Side, np.ndarray] = {}
        self._offset: float | None = None
        self.count, self._samples = self._counted(window)

    def count_in(self, window: Window) -> Count:
        """Count the eigenvalues in the part of this window that lies in ours."""
        a, b = np.clip(window, *self.window).tolist()
        return self.count if (a, b) == self.window else self._counted((a, b))[0]

    def _counted(self, window: Window) -> tuple[Count, Points]:
        """Return the count in a window, and the samples at its two ends and its middle."""
        # The middle comes first, since the leads' phases are anchored at the first energy of all.
        a, b = window
        leanings = [LIKELY, MORE, FEWER, LIKELY, LIKELY, FEWER, MORE]
        energies = np.array([a / 2 + b / 2, a, b, a, b, a, b])
        winding = self.winding(energies, np.array(leanings))
        least, likely, most = np.diff(winding.below[1:].reshape(3, 2)).ravel().clip(0).tolist()
        count = Count(min(least, likely), likely, max(likely, most))
        likely_ones = [3, 0, 4]  # the places of a, the middle and b, with no leaning
        return count, Points(energies, *winding).at(likely_ones)

    def winding(self, energies: np.ndarray, leanings: np.ndarray | None = None) -> Winding:
        """Return the winding number of the whole line at each energy."""
        core = self.core(energies, 0 * energies if leanings is None else leanings)
        closure = np.tile(self.walls + 0j, (energies.size, 1, 1))
        phase = 0 * energies
        p = core.forward
        distinct, place = np.unique(energies, return_inverse=True)
        for side, lead in zip(Side, self.leads, strict=True):
            if lead:
                halves = [half[place] for half in lead(distinct).endless()]
                block = np.s_[:, p:, :p] if side else np.s_[:, :p, p:]
                closure[block] = halves[side]
                partner = self._partners.setdefault(side, halves[1 - side][0])
                phase += phase_of_lead(halves[side], partner)
        if self._offset is None:
            self._offset = float(np.angle(np.linalg.det(closure[0])) - phase[0])
        return core.winding(closure, phase + self._offset)

    def levels(self, ranks: Sequence[int] | None = None) -> np.ndarray:
        """Return the likely eigenvalues, with multiplicity; or those with these ranks, from 0."""
        wanted = np.arange(self.count.likely) if ranks is None else np.array(ranks, int)
        wanted = wanted[wanted < self.count.likely]
        require_room(wanted.size)
        if not wanted.size:
            return np.empty(0)
        # The points crowd towards the ends, as levels do towards a band.
        a, b = self.window
        inner = _FIRST_POINTS + wanted.size
        energies = a + (b - a) * np.sin(np.linspace(0, np.pi / 2, inner + 2)[1:-1]) ** 2
        grid = Points(*np.hstack([self._samples, Points(energies, *self.winding(energies))]))
        grid = grid.at(np.argsort(grid.energy, kind="stable"))
        numbers = grid.below[0] + 1 + wanted
        above = np.searchsorted(np.maximum.accumulate(grid.below), numbers)

        def winding(energies: np.ndarray, _: np.ndarray) -> Winding:
            distinct, place = np.unique(energies, return_inverse=True)
            return Winding(*(part[place] for part in self.winding(distinct)))

        third = np.where(above > 1, above - 2, above + 1)
        # The third point lies beyond the first, as if bisection had just dropped it.
        first, second = np.where(above > 1, [above - 1, above], [above, above - 1])
        brackets = [grid.at(points) for points in (first, second, third)]
        return np.sort(steps_of(winding, numbers, brackets, resolution_of(self.margin)))


def require_room(levels: float, how: str = "about") -> None:
    """Raise ValueError if the window holds more eigenvalues than one search takes."""
    if levels > MOST_LEVELS:
        raise ValueError(
            f"the window holds {how} {levels:.2g} eigenvalues, and locate takes at most "
            f"{MOST_LEVELS} at a time. Narrow it, or pass lowest=k"
        )
