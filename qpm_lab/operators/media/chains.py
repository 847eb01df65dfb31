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

from qpm_core._support.rounding import EPS
from qpm_core._support.validation import SparseMatrix

from ..conditions import Side
from ..lattice import Lattice, column_of, hermitian_mean, not_hermitian, site_left_out
from .far_out import ABRUPT, BEYOND_THE_CHECK, CLEAN_FROM, CheckedSide, Limit, NotPeriodic, Trend

Orbital = tuple[Hashable, ...] | None  # None for a site that is a bare number
Column = dict[tuple[int, Orbital], complex]  # by the step in position, and the target's orbital
Slice = dict[Orbital, Column]

# Chosen: sites in a cell. The work grows like the cube of that, to some seconds an energy.
WIDEST = 400
# Chosen: sites at a position, if nobody asked for the count. It then takes a second.
_WIDEST_CHECK = 64
_MOST_SITES = 1_000_000  # chosen: that are read, which takes some seconds
# Tuned: positions each way, in which a lattice that is infinite across shows itself.
_FIRST_LOOK = 4
_CHECKED_SITES, _CHECKED_PERIODS = 10_000, 128  # tuned: on each side, at least
_DOUBLINGS = np.arange(15)  # tuned: of the distance, at which one period is sampled again
# Tuned: of the period, with which the sites that the origin reaches may repeat.
_MOST_MULTIPLE = 512
_LEAST_CELLS = 64  # tuned: that are read on each side, however long the hops make a cell
_FURTHEST_POSITION = 10**18  # chosen: with room to spare in a 64-bit integer
_ROUNDINGS = 4  # tuned: of an amplitude: a smaller change may come from the order of its sums
# Rounding in a formula such as cos(2π j / 3) grows with the position. We measure that between each
# of the outermost far cells and the next few, allow some times as much, and at most some roundings.
_MEASURED_CELLS, _NEXT_CELLS = 6, np.arange(1, 4)  # tuned: the cells at which it is measured
_DRIFT_MARGIN, _MOST_DRIFT = 8, 16 * EPS  # tuned: that multiple, and that limit


class NotAChain(ValueError):
    """The lattice does not run along the first entry of its sites, with a finite width."""


def parts_of(site: Hashable) -> tuple[int, Orbital]:
    """Return a site's position and its orbital, or raise NotAChain if it has no position."""
    position, orbital = (site[0], site[1:]) if isinstance(site, tuple) and site else (site, None)
    if not isinstance(position, int | np.integer):
        raise NotAChain(
            f"each site must be a whole number, or a tuple that begins with one; got {site!r}"
        )
    return int(position), orbital


def site_at(position: int, orbital: Orbital) -> Hashable:
    """Return the site with this position and this orbital, as the user writes it."""
    return position if orbital is None else (position, *orbital)


def require_narrow(sites: int) -> None:
    """Raise NotAChain if a cell with so many sites is too large to count across."""
    if sites > WIDEST:
        raise NotAChain(
            f"its hops or its period are so long that a cell has {sites} sites; the limit is "
            f"{WIDEST}. locate still works"
        )


class Piece(NamedTuple):
    """The sites of some positions, in order, and the hops between them with their errors."""

    sites: list[tuple[int, Orbital]]
    positions: np.ndarray
    H: SparseMatrix
    error: SparseMatrix

    def between(self, start: int, stop: int) -> slice:
        """Return the slice of the sites whose positions are in range(start, stop)."""
        return slice(*np.searchsorted(self.positions, [start, stop]).tolist())


class Chain:
    """The slices of a lattice, and a `ChainSide` for each side on which it goes on for ever.

    Raises NotAChain, or NotPeriodic. If the chain `is_a_check` on another search, it must be
    narrower. And whatever keeps it from being read then raises NotAChain, since the user did not
    say that the lattice is a chain, and `hopping` may never have been meant for sites so far out.
    """

    is_a_check = False  # of one that version 0.4 pickled

    def __init__(
        self, lattice: Lattice, period: float | tuple[float, float], is_a_check: bool = False
    ) -> None:
        self.is_a_check = is_a_check
        self.hopping = lattice.hopping
        origins = [*map(parts_of, lattice.origins)]
        positions = [position for position, _ in origins]
        self.origin = positions[0]
        self.bounds = [min(positions), max(positions)]
        self.spread = max(positions) - min(positions)
        if max(map(abs, positions)) > _FURTHEST_POSITION or self.spread > _MOST_SITES:
            raise (NotAChain if is_a_check else ValueError)(
                f"the position of an origin is limited to within {_FURTHEST_POSITION:.0e} of 0, "
                f"and {_MOST_SITES:,} of any other; got {lattice.origin!r}. Number the sites "
                "from the defect"
            )
        self.slices = dict[int, Slice]()
        self.size = 0
        self._orbitals = dict[Orbital, int]()  # in the order in which they were met
        self._named: dict[Hashable, Hashable] = {}  # as `column_of` fills it
        self._beyond = set(origins)  # the sites that a hop has named, and that are not yet read
        for side in Side:
            self.explore(side, _FIRST_LOOK)
        self.media = []
        for side, length in zip(Side, np.resize(period, 2).tolist(), strict=True):
            if self.goes_on(side):
                medium = ChainSide(self, side, length)
                if medium.is_endless:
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
        first, last = self.bounds
        todo = list(self._beyond)
        self._beyond = set()
        while todo:
            position, orbital = site = todo.pop()
            if not first <= position <= last:
                self._beyond.add(site)
                continue
            sites = self.slices.setdefault(position, {})
            if orbital not in sites:
                sites[orbital] = column = self.column(position, orbital)
                self._orbitals.setdefault(orbital, len(self._orbitals))
                todo += [(position + step, target) for step, target in column]
                self.size += 1
                if self.is_a_check and len(sites) > _WIDEST_CHECK:
                    raise NotAChain(
                        f"it has more than {_WIDEST_CHECK} sites at the position {position}, and "
                        f"a count would take long. For a ribbon, give its period"
                    )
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
        """Say whether a hop leads to a site on this side that has not been read."""
        return self.furthest_named(side) > 0

    def furthest_named(self, side: Side) -> int:
        """Return the distance to the furthest unread site that a hop leads to, or else 0."""
        distances = (side.inward * (self.origin - position) for position, _ in self._beyond)
        return max([0, *distances])

    def column(self, position: int, orbital: Orbital) -> Column:
        """Return the hops from a site, by their steps and the orbitals that they reach."""
        try:
            return self._read_column(position, orbital)
        except Exception as error:  # the user's function may raise any
            if not self.is_a_check or isinstance(error, NotAChain):
                raise
            site = site_at(position, orbital)
            raise NotAChain(f"the hops from {site!r} could not be read as a chain's") from error

    def _read_column(self, position: int, orbital: Orbital) -> Column:
        """Call the user's function for one site, and return its hops by their steps."""
        column = {}
        site = site_at(position, orbital)
        for target, amplitude in column_of(self.hopping, site, self._named):
            there, other = (target, None) if type(target) is int else parts_of(target)
            if abs(there - position) > _MOST_SITES:
                raise ValueError(
                    f"the hop from {site!r} to {target!r} is too long for a chain: the limit is "
                    f"{_MOST_SITES:,} positions. With no period, locate takes any lattice"
                )
            column[there - position, other] = amplitude
        return column

    def site_left_out(self) -> Hashable | None:
        """Return a site that seems to belong to the lattice, and that no origin reaches."""
        # Beyond a reference cell, a site may be reached only by way of some that were not read.
        limits = [-np.inf, np.inf]
        for medium in self.media:
            limits[medium.side] = medium.start(medium.reference)
        named = [
            site
            for site, source in self._named.items()
            if limits[0] < parts_of(source)[0] < limits[1]
        ]

        def is_reached(site: Hashable) -> bool:
            with suppress(NotAChain):
                position, orbital = parts_of(site)
                return orbital in self.slices.get(position, {})
            return False

        nearest = range(self.origin - _FIRST_LOOK, self.origin + _FIRST_LOOK + 1)
        positions = sorted(nearest, key=lambda position: abs(position - self.origin))
        sites = [site_at(p, orbital) for p in positions for orbital in self.slices.get(p, {})]
        return site_left_out(self.hopping, sites, named, is_reached)

    def require_hops_within(self, sources: range, targets: range) -> None:
        """Raise NotSelfAdjoint or NotAChain, if a hop from the sources passes the targets."""
        for position in sources:
            for orbital, column in self.slices.get(position, {}).items():
                for (step, other), amplitude in column.items():
                    if position + step in targets:
                        continue
                    source = site_at(position, orbital)
                    target = site_at(position + step, other)
                    if (-step, orbital) not in self.column(position + step, other):
                        raise not_hermitian(source, target, amplitude, 0)
                    raise NotAChain(f"the hop from {source!r} to {target!r} ends in its medium")

    def piece(self, start: int, stop: int, slices: Callable[[int], Slice] | None = None) -> Piece:
        """Return the sites and the hops for the positions in range(start, stop).

        `slices` may stand in for the chain's own. Raise NotSelfAdjoint if a hop lacks its reverse.
        """
        sites = list[tuple[int, Orbital]]()
        columns = list[Column]()
        for position in range(start, stop):
            own = slices(position) if slices else self.slices.get(position, {})
            orbitals = sorted(own, key=self._orbitals.__getitem__)
            sites += [(position, orbital) for orbital in orbitals]
            columns += [own[orbital] for orbital in orbitals]
        number = {site: j for j, site in enumerate(sites)}
        hops = []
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
        """Return the length of the longest hop from these positions."""
        columns = (column for p in positions for column in self.slices.get(p, {}).values())
        return max((abs(step) for column in columns for step, _ in column), default=0)


class ChainSide(CheckedSide):
    """One endless side of a chain, whose period has been checked.

    Its periods are *cells*: multiples of the user's period, so long that no hop jumps over one.

    Its one function is the sum of the sizes of a column's entries.
    """

    def __init__(self, chain: Chain, side: Side, period: int, least: int = 0) -> None:
        self.chain = chain
        self.side = side
        self.declared = period
        width = chain.size / len(chain.slices)
        distance = int(max(_CHECKED_SITES / width, _CHECKED_PERIODS * period) * 8 / 7) + 4 * period
        distance = max(distance, least, 2 * chain.spread)
        while True:
            self.distance = distance
            chain.explore(side, distance)
            self.is_endless = chain.goes_on(side)
            if not self.is_endless:
                return
            self._choose_the_cell(distance)
            # The medium's own hops lead one cell beyond what was read. Any other must be followed.
            needed = max(chain.furthest_named(side) - self.length, _LEAST_CELLS * self.length)
            if needed > distance:
                distance = 2 * needed
                continue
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
        """Return the least position in cell n. Cell 0 is beside the origin."""
        return int(self.chain.origin + (n if self.side else -1 - n) * self.length)

    def cell_of(self, position: int) -> int:
        """Return the number of the cell that holds this position."""
        n = (position - self.chain.origin) // self.length
        return n if self.side else -1 - n

    def _choose_the_cell(self, distance: int) -> None:
        """Set the length of a cell, and the *reference* cell, a little inside what was read."""
        chain = self.chain
        outward = -self.side.inward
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
        require_narrow(self.length * sum(map(len, orbitals)) // len(positions))

    def _cell(self, n: int) -> list[Slice]:
        """Return the slices of cell n, as they were read."""
        return [self.chain.slices.get(self.start(n) + i, {}) for i in range(self.length)]

    def _shifted(self, position: int, orbital: Orbital) -> Column:
        """Return the column of a site that may not exist, which is then empty."""
        with suppress(Exception), np.errstate(all="ignore"):
            return self.chain.column(position, orbital)
        return {}

    def _read_far_out(self, periods: np.ndarray) -> None:
        """Follow the sites of the reference to these cells. Each hop that is seen is a *place*."""
        sites = [
            (i, orbital) for i, own in enumerate(self._cell(self.reference)) for orbital in own
        ]
        measured = periods[-_MEASURED_CELLS:]
        following = np.add.outer(_NEXT_CELLS, measured)
        rows = [
            {
                (i, orbital, hop): z
                for i, orbital in sites
                for hop, z in self._shifted(self.start(n) + i, orbital).items()
            }
            for n in [*periods.tolist(), *following.ravel().tolist()]
        ]
        self._places = list(dict.fromkeys(place for row in rows[: periods.size] for place in row))
        table = np.array([[row.get(place, 0) for place in self._places] for row in rows])
        self._far = table[None, : periods.size]
        self.sizes = np.array([abs(table[0]).max(initial=0) or 1])

        after = table[periods.size :].reshape(*following.shape, len(self._places))
        scatter = abs(after - self._far[:, -_MEASURED_CELLS:]).max(axis=(0, 2), initial=0)
        drift = _DRIFT_MARGIN * np.max(scatter / self._distance_from_0(measured))
        self._drift = min(drift, _MOST_DRIFT * self.sizes[0])

    def _distance_from_0(self, periods: np.ndarray) -> np.ndarray:
        """Return about how far each of these cells is from the position 0."""
        return abs(self.chain.origin) + (abs(periods) + 1.0) * self.length

    def _noise(self, n: np.ndarray) -> np.ndarray:
        """Return how far rounding may move a column in each of these cells, as one row."""
        return _ROUNDINGS * EPS * self.sizes[:, None] + self._drift * self._distance_from_0(n)

    def medium(self, n: int) -> list[Slice]:
        """Return one cell of the medium: cell n itself, if the defect has ended there."""
        return self._limit_cell() if self.departure_from(n).any() else self._cell(n)

    def _limit_cell(self) -> list[Slice]:
        """Return the cell that the distant ones tend to."""
        cell: list[Slice] = [{} for _ in range(self.length)]
        for (i, orbital, hop), amplitude in zip(self._places, self._medium.tolist(), strict=True):
            cell[i].setdefault(orbital, {})[hop] = amplitude
        return cell

    def measure_departure(self) -> None:
        """Store how far the hops of each cell are from their periodic limit.

        It goes inwards from the reference cell, and stops where the difference is as large as the
        hops. It also lists the cells beyond the reference that have a defect. If the reference cell
        has other sites than the limit, it raises NotPeriodic.
        """
        medium = self._limit_cell()
        found = []
        for n in range(self.reference, self.cell_of(self.chain.bounds[1 - self.side]), -1):
            found.append(_difference(self._cell(n), medium))
            if found[-1] > self.sizes[0]:
                break
        if np.isinf(found[0]):
            raise self._not_periodic(self.reference, self.reference + 1)
        noise = float(self._noise(self.limit.periods)[0] @ abs(self.limit.shares))
        noise *= max((len(column) for own in medium for column in own.values()), default=1)
        self.noise = noise / self.sizes[0]
        departure = np.array([found[::-1]], float)
        departure[departure <= noise] = 0
        beyond = abs(self._far - self._medium).max(axis=2, initial=0)
        beyond[beyond <= self._noise(self._far_periods) + noise] = 0
        self._keep_departure(self.reference + 1 - len(found), departure, beyond)

        # The cells beyond the reference were read too, though some of their sites may be missing.
        allowed = 2 * (self.departure[0, -1] + noise)
        outer = range(self.reference + 1, self.cell_of(self.chain.bounds[self.side]) + 1)
        self._late_defects = [n for n in outer if self._outer_difference(n, medium) > allowed]

    def _outer_difference(self, n: int, medium: list[Slice]) -> float:
        """Return `_difference` for the sites of cell n that were read."""
        cell = self._cell(n)
        pairs = zip(cell, medium, strict=True)
        return _difference(cell, [{o: full[o] for o in own if o in full} for own, full in pairs])

    @property
    def last_abrupt(self) -> int:
        """Return the last cell in which a defect ends suddenly, even one beyond the reference."""
        return max([super().last_abrupt, *self._late_defects])

    def require_no_recurrence(self) -> None:
        """Raise NotPeriodic if the defect still comes and goes at the end of the check."""
        if self.may_recur:
            raise self._not_periodic(self.last_abrupt, self.last_abrupt + 1)

    def _changes_after(self, n: int) -> np.ndarray:
        """Return how far each later cell is from cell n, up to the reference, as one row."""
        first = self._cell(n)
        later = range(n + 1, self.reference + 1)
        return np.array([[_difference(self._cell(m), first) for m in later]], float)

    def assumption(self) -> str:
        """Return the sentences that say how far the period was checked."""
        return (
            f"On the {self.side.word}, the period {self.declared} was checked at every site as far "
            f"as the position {self.start(self.reference)}, and in {_DOUBLINGS.size - 1} cells "
            f"that spread out to {self.start(self._far_periods[-1]):.2g}.\n{BEYOND_THE_CHECK}"
        )

    def _not_periodic(self, near: int, far: int) -> NotPeriodic:
        """Return the error that names two sites whose hops should agree, and do not."""
        start = self.start(self.reference)
        sites = enumerate(self._cell(self.reference))
        pairs = [(start, start + self.declared), (self.start(near), self.start(far))]
        trials = [(a + i, b + i, orbital) for i, own in sites for orbital in own for a, b in pairs]
        trials.sort(key=lambda trial: abs(trial[1] - trial[0]))
        noise = ABRUPT * self._noise(np.array([self.reference])).item()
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
    """Return the greatest difference between two cells' columns: ∞ unless their sites agree."""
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
    """Return the sum of the sizes of the differences between two columns' entries."""
    return sum(abs(column.get(hop, 0) - other.get(hop, 0)) for hop in column.keys() | other.keys())
