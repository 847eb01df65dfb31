"""The gaps between the bands of a periodic medium.

With Bloch's phase θ, the medium has the levels E₁(θ) ≤ E₂(θ) ≤ ..., and band j is the range of E_j.
So *gap j* runs from the maximum of E_j to the minimum of the next. Each gap has a number, so none
can be skipped, however narrow it or a band is.

For one real equation those extremes are at θ = 0 or π. For a system they can be anywhere, and we
use the level-set method of Boyd and Balakrishnan (1990). Just beyond the best value so far, the
Floquet multipliers show every θ at which some level has that energy. If E_j goes further, it does
so halfway between two of those. If it does not, the edge is found.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS

from .roots import Points, steps_of
from .scattering import TURN, NoCount, Scattering, Winding

Window = tuple[float, float]
MOST_BANDS = 300  # chosen: at this, the bands of one smooth equation take some tens of seconds
ROUNDINGS = 256  # tuned: of the energies' size: the count and the edges are good to this
_MOST_ROUNDS = 60  # tuned: where two bands cross, each round gains only a factor


class Gap(NamedTuple):
    """A part of the window with no band in it. `is_edge` says which of its ends are band edges."""

    lower: float
    upper: float
    is_edge: tuple[bool, bool] = (False, False)

    @property
    def ends(self) -> Window:
        """Return the lower and the upper end."""
        return self.lower, self.upper

    def inside(self, margin: float) -> Window:
        """Return the gap less a margin at each end, which keeps it clear of any band there."""
        return self.lower + margin, self.upper - margin


class Medium(ABC):
    """What `gaps_of` asks of a medium. Energies closer than `margin` are not told apart."""

    margin: float
    first_phases = np.array([0, np.pi])

    @abstractmethod
    def probe(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a row of phases for each energy, and the number of levels below it at each.

        The numbers may be off by one constant. A row begins with `first_phases`, and has a phase
        between each two at which the energy is a level.
        """

    @abstractmethod
    def levels(self, numbers: np.ndarray, phases: np.ndarray, brackets: np.ndarray) -> np.ndarray:
        """Return E_j(θ) for each number j and its phase, clipped to its column of brackets."""

    def _with_first(self, phases: np.ndarray) -> np.ndarray:
        """Return the rows of phases, each with `first_phases` put before it."""
        return np.hstack([np.tile(self.first_phases, (len(phases), 1)), phases])


class MatrixMedium(Medium):
    """A medium whose levels at each phase are the eigenvalues of a Hermitian matrix."""

    @abstractmethod
    def matrices(self, phases: np.ndarray) -> np.ndarray:
        """Return Bloch's matrix at each of these phases."""

    @abstractmethod
    def phases_between(self, energies: np.ndarray) -> np.ndarray:
        """Return for each energy a phase between each two at which it is a level."""

    def probe(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return phases for each energy and the levels below it there, from the matrices."""
        phases = self._with_first(self.phases_between(energies))
        distinct, place = np.unique(phases, return_inverse=True)
        levels = np.linalg.eigvalsh(self.matrices(distinct))[place.reshape(phases.shape)]
        return phases, np.sum(levels < energies[:, None, None], axis=-1)

    def levels(self, numbers: np.ndarray, phases: np.ndarray, brackets: np.ndarray) -> np.ndarray:
        """Return E_j(θ) for each number j and its phase, as an eigenvalue of the matrix."""
        distinct, place = np.unique(phases, return_inverse=True)
        return np.linalg.eigvalsh(self.matrices(distinct))[place, numbers - 1].clip(*brackets)


class ScatteringMedium(Medium):
    """A medium that is known by the scattering matrices of one period, at any energies."""

    def __init__(self, period: Callable[[np.ndarray], Scattering], margin: float) -> None:
        self.period = period
        self.margin = margin

    def probe(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return phases for each energy and the levels below it there, by winding numbers."""
        cell = self.period(energies)
        phases = self._with_first(halfway_round(cell.multipliers()))
        return phases, cell.at(np.s_[:, None]).with_phase(phases).below

    def levels(self, numbers: np.ndarray, phases: np.ndarray, brackets: np.ndarray) -> np.ndarray:
        """Return E_j(θ) for each number j and its phase, as the step of a winding number.

        `brackets` has a row of lower ends and a row of upper ends. A level that lies outside its
        bracket comes back as the nearer end.
        """

        def winding(energies: np.ndarray, rows: np.ndarray) -> Winding:
            distinct, place = np.unique(energies, return_inverse=True)
            return self.period(distinct).at(place).with_phase(phases[rows])

        lo, hi = (Points(ends, *winding(ends, np.arange(ends.size))) for ends in brackets)
        found = np.where(lo.below >= numbers, *brackets)
        rows = np.flatnonzero((lo.below < numbers) & (numbers <= hi.below))
        found[rows] = steps_of(
            lambda energies, some: winding(energies, rows[some]),
            numbers[rows],
            (lo.at(rows), hi.at(rows)),
            resolution_of(self.margin),
        )
        return found


def rounding_of(window: Window) -> float:
    """Return the margin that a count needs for rounding, if it serves this finite window."""
    return float(ROUNDINGS * EPS * np.abs(window).max())


def resolution_of(margin: float) -> float:
    """Return how closely a root is found, for a count with this margin: a few roundings."""
    return 4 * margin / ROUNDINGS


def halfway_round(multipliers: np.ndarray) -> np.ndarray:
    """Return the angles halfway between the arguments of neighbours, in each row of multipliers.

    One that is off the unit circle only adds a trial.
    """
    angles = np.sort(np.angle(multipliers), axis=-1)
    return (angles + np.append(angles[..., 1:], angles[..., :1] + TURN, axis=-1)) / 2


def gaps_of(medium: Medium, window: Window) -> list[Gap]:
    """Return the gaps of a medium that lie in the window, in ascending order.

    One that is narrower than twice the margin is taken to be closed.

    A band that reaches less than half the margin into the window is left out.
    """
    margin = medium.margin
    first = np.s_[:, : medium.first_phases.size]
    ends = np.array(widened(window, -min(margin, np.ptp(window) / 2) / 2))
    phases, counts = medium.probe(ends)
    below = counts[first]
    require_few_bands(below[1].max() - below[0].min())
    numbers = np.arange(below[0].max(), below[1].min() + 1)
    edges = np.repeat(ends[:, None], numbers.size, axis=1)  # the lower ends, and the upper ones

    def narrow(
        side: np.ndarray, gap: np.ndarray, tried: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        """Move these ends of gaps in to any level beyond them, and say which moved."""
        is_beyond = (1 - 2 * side[:, None]) * (counts - numbers[gap, None]) < 0
        rows, columns = np.nonzero(is_beyond)
        if rows.size:
            side = side[rows]
            gap = gap[rows]
            levels = medium.levels(numbers[gap] + side, tried[rows, columns], edges[:, gap])
            np.maximum.at(edges[0], gap[side == 0], levels[side == 0])
            np.minimum.at(edges[1], gap[side == 1], levels[side == 1])
        return np.asarray(is_beyond.any(axis=1))

    # Each gap starts as the whole window, and its ends move in until no level lies beyond them.
    side, gap = np.indices(edges.shape).reshape(2, -1)
    is_moving = narrow(side, gap, phases[first][side], below[side])
    is_moving |= np.any(counts[side] != numbers[gap, None], axis=1)
    for _ in range(_MOST_ROUNDS):
        is_moving &= edges[1, gap] - edges[0, gap] > 2 * margin
        if not is_moving.any():
            break
        side = side[is_moving]
        gap = gap[is_moving]
        energies = edges[side, gap] + (1 - 2 * side) * margin / 2
        is_moving = narrow(side, gap, *medium.probe(energies))
    else:
        raise NoCount(f"the edge of a band near {energies[0]:.6g} could not be found")
    is_gap = edges[1] - edges[0] > min(2 * margin, (ends[1] - ends[0]) / 2)
    edges = np.where(edges == ends[:, None], np.reshape(window, (2, 1)), edges)
    return [Gap(a, b, (a > window[0], b < window[1])) for a, b in edges[:, is_gap].T.tolist()]


class TooManyBands(ValueError):
    """The window meets more bands than are found at a time."""


def require_few_bands(bands: float) -> None:
    """Raise TooManyBands if the window meets more bands than are found at a time."""
    if bands > MOST_BANDS:
        raise TooManyBands(
            f"the window meets about {bands:.3g} bands, and the limit is {MOST_BANDS} at a time. "
            "Narrow it"
        )


def common_gaps(media: Sequence[Medium], window: Window) -> list[Gap]:
    """Return the parts of the window that lie in a gap of each medium."""
    common = [Gap(*window)]
    for medium in media:
        gaps = gaps_of(medium, window)
        least = min(2 * medium.margin, np.ptp(window) / 2)
        ends = [(max(g.lower, h.lower), min(g.upper, h.upper)) for g in common for h in gaps]
        common = [Gap(a, b, (a > window[0], b < window[1])) for a, b in ends if b - a > least]
    return common


def bands_between(gaps: list[Gap], window: Window) -> np.ndarray:
    """Return the window less the gaps, with a row for each band. A flat one has equal ends."""
    ends = [-np.inf, *(end for gap in gaps for end in gap.ends), np.inf]
    bands = np.sort(np.reshape(ends, (-1, 2)), axis=1)
    return bands[(bands[:, 1] > window[0]) & (bands[:, 0] < window[1])].clip(*window)


def widened(window: Window, by: float) -> Window:
    """Return the window with this much added at each end."""
    return window[0] - by, window[1] + by
