"""A lattice that runs along one direction, and is periodic far out: a chain, a ladder or a ribbon.

A site is a whole number, its *position*, or a tuple that begins with one. The rest of the tuple is
its *orbital*. A *slice* holds the sites of one position, with their columns. We read every slice
out to some distance, and then follow one period's sites much further.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpm_core._support.validation import SparseMatrix

from ..conditions import Side
from ..functions import EPS
from ..lattice import Lattice, column_of, hermitian_mean
from .far_out import ABRUPT, BEYOND_THE_CHECK, CLEAN_FROM, CheckedSide, Limit, NotPeriodic, Trend

Orbital = tuple[Hashable, ...] | None  # None for a site that is a bare number
Column = dict[tuple[int, Orbital], complex]  # by the step in position, and the target's orbital
Slice = dict[Orbital, Column]

WIDEST = 400  # sites in a cell. The work grows like the cube of that, to some seconds an energy
_MOST_SITES = 1_000_000
_FIRST_LOOK = 4  # positions each way, in which a lattice that is infinite across shows itself
_CHECKED_SITES, _CHECKED_PERIODS = 10_000, 128  # on each side, at least
_DOUBLINGS = np.arange(15)  # of the distance, at which one period is sampled again
_MOST_MULTIPLE = 512  # of the period, with which the sites that the origin reaches may repeat
_ROUNDINGS = 16  # of the position, as in cos(2π j / 3)
_NEXT_PERIODS = 32  # with which a tail's first period is compared


class NotAChain(ValueError):
    """The lattice does not run along the first entry of its sites, with a finite width."""


def parts_of(site: Hashable) -> tuple[int, Orbital]:
    """Its position and its orbital."""
    position, orbital = (site[0], site[1:]) if isinstance(site, tuple) and site else (site, None)
    if not isinstance(position, int | np.integer):
        raise NotAChain(
            f"each site must be a whole number, or a tuple that begins with one; got {site!r}"
        )
    return int(position), orbital


def site_at(position: int, orbital: Orbital) -> Hashable:
    return position if orbital is None else (position, *orbital)


class Piece(NamedTuple):
    """The sites of some positions, in order, and the hops between them with their errors."""

    sites: list[tuple[int, Orbital]]
    positions: np.ndarray
    H: SparseMatrix
    error: SparseMatrix

    def between(self, start: int, stop: int) -> slice:
        """The sites with these positions."""
        return slice(*np.searchsorted(self.positions, [start, stop]).tolist())


class Chain:
    """The slices of a lattice, and a `ChainSide` for each side on which it goes on for ever.

    Raises NotAChain, or NotPeriodic.
    """

    def __init__(self, lattice: Lattice, period: float | tuple[float, float]) -> None:
        self.hopping, (self.origin, orbital) = lattice.hopping, parts_of(lattice.origin)
        self.slices, self.size = dict[int, Slice](), 0
        self._orbitals = dict[Orbital, int]()  # in the order in which they were met
        self._beyond, self.bounds = {(self.origin, orbital)}, [self.origin, self.origin]
        for side in Side:
            self.explore(side, _FIRST_LOOK)
        self.media = []
        for side, length in zip(Side, np.resize(period, 2).tolist(), strict=True):
            if self.goes_on(side) and (medium := ChainSide(self, side, length)).is_endless:
                self.media.append(medium)
        if any(self.goes_on(side) for side in {*Side} - {medium.side for medium in self.media}):
            raise NotAChain("it turns back, and goes on where it had seemed to end. Move origin")
        for j, medium in enumerate(self.media):
            medium.measure_departure()
            # A defect near the end of the check may be one of many. Twice as far out, that shows.
            if medium.may_recur:
                medium = ChainSide(self, medium.side, medium.declared, 2 * medium.distance)
                medium.measure_departure()
                medium.require_no_recurrence()
                self.media[j] = medium

    def explore(self, side: Side, distance: int) -> None:
        """Read every site that can be reached without going further than this from the origin."""
        self.bounds[side] = self.origin - side.inward * max(
            distance, abs(self.bounds[side] - self.origin)
        )
        (first, last), todo, self._beyond = self.bounds, list(self._beyond), set()
        while todo:
            position, orbital = site = todo.pop()
            if not first <= position <= last:
                self._beyond.add(site)
            elif orbital not in (sites := self.slices.setdefault(position, {})):
                sites[orbital] = column = self.column(position, orbital)
                self._orbitals.setdefault(orbital, len(self._orbitals))
                todo += [(position + step, target) for step, target in column]
                self.size += 1
                if len(sites) > WIDEST:
                    raise NotAChain(
                        f"it has more than {WIDEST} sites at the position {position}, so it is "
                        "infinite across too, or too wide. Only a chain or a ribbon has a count"
                    )
                if self.size > _MOST_SITES:
                    raise NotAChain(
                        f"it has more than {_MOST_SITES:,} sites before its period holds"
                    )

    def goes_on(self, side: Side) -> bool:
        return any(side.inward * (position - self.origin) < 0 for position, _ in self._beyond)

    def column(self, position: int, orbital: Orbital) -> Column:
        column = {}
        for target, amplitude in column_of(self.hopping, site_at(position, orbital)):
            there, other = (target, None) if type(target) is int else parts_of(target)
            column[there - position, other] = amplitude
        return column

    def piece(self, start: int, stop: int, slices: Callable[[int], Slice] | None = None) -> Piece:
        """For these positions. Raises NotSelfAdjoint if a hop lacks its reverse."""
        sites, columns = list[tuple[int, Orbital]](), list[Column]()
        for position in range(start, stop):
            own = slices(position) if slices else self.slices.get(position, {})
            orbitals = sorted(own, key=self._orbitals.__getitem__)
            sites += [(position, orbital) for orbital in orbitals]
            columns += [own[orbital] for orbital in orbitals]
        number, hops = {site: j for j, site in enumerate(sites)}, []
        for j, ((position, _), column) in enumerate(zip(sites, columns, strict=True)):
            for (step, orbital), amplitude in column.items():
                if (i := number.get((position + step, orbital))) is not None:
                    hops.append((i, j, amplitude))
        rows, targets, amplitudes = np.array(hops, complex).reshape(-1, 3).T
        data = amplitudes if amplitudes.imag.any() else amplitudes.real
        H = sparse.csc_array(
            (data, (rows.real.astype(int), targets.real.astype(int))), (len(sites),) * 2
        )
        mean, error = hermitian_mean(
            H.tocsr(), len(sites), len(sites), lambda j: site_at(*sites[j])
        )
        return Piece(sites, np.array([position for position, _ in sites], int), mean, error)

    def reach(self, positions: Iterable[int]) -> int:
        """The longest hop from these positions."""
        columns = (column for p in positions for column in self.slices.get(p, {}).values())
        return max((abs(step) for column in columns for step, _ in column), default=0)


class ChainSide(CheckedSide):
    """Its periods are *cells*: multiples of the user's period, so long that no hop jumps over one.

    Its one function is the sum of the sizes of a column's entries.
    """

    def __init__(self, chain: Chain, side: Side, period: int, least: int = 0) -> None:
        self.chain, self.side, self.declared = chain, side, period
        width = chain.size / len(chain.slices)
        distance = int(max(_CHECKED_SITES / width, _CHECKED_PERIODS * period) * 8 / 7) + 4 * period
        while True:
            distance = self.distance = max(distance, least)
            chain.explore(side, distance)
            self.is_endless = chain.goes_on(side)
            if not self.is_endless:
                return
            self._choose_the_cell(distance)
            # The steps are odd and unlike, so that a fraction of the true period fails too.
            periods = self.reference * 2**_DOUBLINGS + _DOUBLINGS
            self._read_far_out(periods)
            trend = Trend.of(self._far, self._noise(periods), self.sizes)
            further = abs(self.start(periods[min(trend.last + 1, periods.size - 1)]) - chain.origin)
            if trend.goes_on or (trend.is_abrupt and further * width > _MOST_SITES / 2):
                raise self._not_periodic(periods[trend.last], periods[trend.last + 1])
            if not trend.is_abrupt:
                break
            distance = int(further * 8 / 7 / CLEAN_FROM) + 4 * self.length
        self.limit = Limit(periods[:1], np.ones(1), np.zeros(1))
        if trend.last >= 0:
            self.limit = Limit.extrapolated(periods, self._far, self._noise(periods), self.sizes)
        self._far_periods = periods
        self._medium = self.limit.shares @ self._far[0, np.isin(periods, self.limit.periods)]

    def start(self, n: int) -> int:
        """The least position in cell n. Cell 0 is beside the origin."""
        return int(self.chain.origin + (n if self.side else -1 - n) * self.length)

    def cell_of(self, position: int) -> int:
        n = (position - self.chain.origin) // self.length
        return n if self.side else -1 - n

    def _choose_the_cell(self, distance: int) -> None:
        """And the *reference* cell, which is a little inside what was read."""
        chain, outward = self.chain, -self.side.inward
        middle = chain.origin + outward * (distance * 7 // 8)
        positions = range(middle - distance // 16, middle + distance // 16)
        orbitals = [chain.slices.get(position, {}).keys() for position in positions]
        steps = self.declared * np.arange(1, _MOST_MULTIPLE + 1)
        repeats = (
            int(s) for s in steps[2 * steps < len(positions)] if orbitals[s:] == orbitals[:-s]
        )
        step = next(repeats, self.declared)
        self.length = step * max(-(-chain.reach(range(middle, middle + step)) // step), 1)
        self.reference = max(self.cell_of(middle), 1)

    def _cell(self, n: int) -> list[Slice]:
        return [self.chain.slices.get(self.start(n) + i, {}) for i in range(self.length)]

    def _shifted(self, position: int, orbital: Orbital) -> Column:
        """The column of a site that may not exist."""
        with suppress(Exception), np.errstate(all="ignore"):
            return self.chain.column(position, orbital)
        return {}

    def _read_far_out(self, periods: np.ndarray) -> None:
        """Follow the sites of the reference to these cells. Each hop that is seen is a *place*."""
        sites = [
            (i, orbital) for i, own in enumerate(self._cell(self.reference)) for orbital in own
        ]
        rows = [
            {
                (i, orbital, hop): z
                for i, orbital in sites
                for hop, z in self._shifted(self.start(n) + i, orbital).items()
            }
            for n in periods.tolist()
        ]
        self._places = list(dict.fromkeys(place for row in rows for place in row))
        self._far = np.array([[[row.get(place, 0) for place in self._places] for row in rows]])
        self.sizes = np.array([abs(self._far[0, 0]).max(initial=0) or 1])

    def _noise(self, periods: np.ndarray) -> np.ndarray:
        """With a first axis for the one function."""
        reach = abs(self.chain.origin) + (periods + self.reference) * self.length
        return _ROUNDINGS * EPS * self.sizes[:, None] * reach

    def medium(self, n: int) -> list[Slice]:
        """One cell of it: cell n itself, if only rounding is left of the defect there."""
        return self._limit_cell() if self.departure_from(n).any() else self._cell(n)

    def _limit_cell(self) -> list[Slice]:
        cell: list[Slice] = [{} for _ in range(self.length)]
        for (i, orbital, hop), amplitude in zip(self._places, self._medium.tolist(), strict=True):
            cell[i].setdefault(orbital, {})[hop] = amplitude
        return cell

    def measure_departure(self) -> None:
        """Go inwards from the reference, until the sites or the hops are not the medium's."""
        medium, found = self._limit_cell(), []
        is_exact = not np.diff(self._far, axis=1).any()
        noise = (
            EPS * self.sizes[0]
            if is_exact
            else self._noise(np.zeros(1)).item() * abs(self.limit.shares).sum()
        )
        for n in range(self.reference, self.cell_of(self.chain.bounds[1 - self.side]), -1):
            found.append(_difference(self._cell(n), medium))
            if found[-1] > self.sizes[0]:
                break
        departure = np.array([found[::-1]])
        beyond = abs(self._far - self._medium).max(axis=2, initial=0)
        beyond[beyond <= self._noise(self._far_periods) + self.limit.error] = 0
        departure[departure <= noise + self.limit.error] = 0
        if np.isinf(found[0]):
            raise self._not_periodic(self.reference, self.reference + 1)
        self.noise = float(noise / self.sizes[0])
        self._keep_departure(self.reference + 1 - len(found), departure, beyond)

    def require_no_recurrence(self) -> None:
        if self.may_recur:
            raise self._not_periodic(self.last_abrupt, self.last_abrupt + 1)

    def remainder(self, n: int) -> float:
        """An estimate of how far any later cell is from cell n, as the sum over a column."""
        later = range(n + 1, min(n + _NEXT_PERIODS, self.reference) + 1)
        seen = max((_difference(self._cell(m), self._cell(n)) for m in later), default=0)
        return max(seen, 2 * self.departure_from(n).item())

    def assumption(self) -> str:
        return (
            f"On the {self.side.word}, the period {self.declared} was checked at every site as far "
            f"as the position {self.start(self.reference)}, and in {_DOUBLINGS.size - 1} cells "
            f"that spread out to {self.start(self._far_periods[-1]):.2g}. {BEYOND_THE_CHECK}"
        )

    def _not_periodic(self, near: int, far: int) -> NotPeriodic:
        """It names a site whose column differs from that of the next period, or else a far one."""
        start, sites = self.start(self.reference), enumerate(self._cell(self.reference))
        pairs = [(start, start + self.declared), (self.start(near), self.start(far))]
        trials = [(a + i, b + i, orbital) for i, own in sites for orbital in own for a, b in pairs]
        trials.sort(key=lambda trial: abs(trial[1] - trial[0]))
        noise = ABRUPT * self._noise(np.zeros(1)).item()
        changes = [
            _column_difference(self._shifted(a, o), self._shifted(b, o)) for a, b, o in trials
        ]
        a, b, orbital = (
            trials[int(np.argmax(np.minimum(changes, noise)))] if trials else (*pairs[0], None)
        )
        return NotPeriodic(
            f"period={self.declared} does not hold far out on the {self.side.word}: the hops from "
            f"the site {site_at(a, orbital)!r} are not those from {site_at(b, orbital)!r}, "
            "shifted. Give the true period in the position; or a pair, if the two sides differ"
        )


def _difference(cell: list[Slice], other: list[Slice]) -> float:
    """The greatest over their columns. It is infinite unless they have the same sites."""
    if cell == other:
        return 0
    if any(own.keys() != theirs.keys() for own, theirs in zip(cell, other, strict=True)):
        return np.inf
    pairs = ((own[o], theirs[o], o) for own, theirs in zip(cell, other, strict=True) for o in own)
    return max(
        _column_difference(a, b) if a.keys() | {(0, o)} == b.keys() | {(0, o)} else np.inf
        for a, b, o in pairs
    )


def _column_difference(column: Column, other: Column) -> float:
    return sum(abs(column.get(hop, 0) - other.get(hop, 0)) for hop in column.keys() | other.keys())
