"""Check the declared period of a differential operator, and measure what is left of a defect.

On each side we number the periods outwards, and sample them all at the same places: evenly, and on
both sides of each jump. So a layer that is only a little thicker than its fellows shows too.

A narrow defect may fall between those places. It is likeliest near a *centre*, which is 0, an end
or an outer breakpoint. So there we take many more *probes*, at a spacing that the period sets.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from qpm_core._support.rounding import EPS

from ..conditions import Side
from ..domain import Domain
from ..jumps import distance_to, find_jumps
from .far_out import (
    ABRUPT,
    BEYOND_THE_CHECK,
    FIRST_BLOCK,
    STRONG,
    CheckedSide,
    Limit,
    NotPeriodic,
    Trend,
)

# Tuned: we sample these periods, and all before the *reference*. Their steps are odd and unlike, so
# that a fraction of the true period fails too.
_FAR = 2 ** np.arange(3, 23) + np.arange(3, 23)
# Tuned: indices: 1034 periods, or up to 65,552 if a change shows.
_REFERENCE = 7
_LAST_REFERENCE = 13
# Chosen: of a step: the golden section, which keeps the points off round numbers.
GOLDEN_OFFSET = 0.381966
_EVEN = (np.arange(32) + GOLDEN_OFFSET) / 32  # tuned: the shares of each period that are sampled
# Tuned: as closely as a mesh of 16 periods is probed with no period declared.
PROBES_PER_PERIOD = 2**14
# Tuned: so many probes in each period, within so many periods of a centre.
_PROBED = (PROBES_PER_PERIOD, 16), (PROBES_PER_PERIOD // 4, 64)
_LEAST_PROBES = 2**10  # tuned: in each period of a quadrature, however far out
# Derived: of the reference, for its jumps.
_FINE = np.arange(-2, PROBES_PER_PERIOD + 2) / PROBES_PER_PERIOD
_BESIDE = 2.0 ** -np.arange(
    2 + GOLDEN_OFFSET, 32
)  # tuned: periods from 0 or a breakpoint, each way
# Chosen: shares of the longest layer, at one of which a period is to begin.
_STARTS = 1 / 2 + (np.arange(16) * GOLDEN_OFFSET % 1) / 8
_MOST_WITNESSES = 8  # tuned: places of narrow defects, at which every period is then sampled
_VALUES_AT_ONCE = 2**15  # tuned: so that they stay in the cache
# Tuned: of a period, where a defect may just reach in.
_AT_THE_ENDS = np.array([2.0**-20, 1 - 2.0**-20])
_LENGTHS = 1e-60, 1e60  # derived: of a period, within which its fourth power is a float
_AT_ONCE = 530  # tuned: periods that are sampled in one call
_MOST_HINTS = 256  # tuned: breakpoints, that are tried as jumps of the medium
# Tuned: of x: the most that a jump, or the argument of a cosine, is moved by rounding.
_ROUNDINGS = 8
_NEXT_PERIODS = np.array([1, 2, 3, 8, 21])  # tuned: with which a tail's first period is compared
_CURE = "Give the period with all its digits, as in 2 * np.pi; or a pair, if the two sides differ"


class PeriodicSide(CheckedSide):
    """One infinite side of an operator. Raises NotPeriodic if the period does not hold there.

    Its *functions* are those of `Coefficients` that vary.

    Attributes
    ----------
    kinetic, natural_sizes
        The energy of a wave that turns by a radian in a period; and the size at which each function
        acts on it as much.
    jumps : array
        Those of the medium, as shares of a period.
    combs : tuple
        Those that are a part of the medium.
    changes_of_interfaces : list
        The points of the single deltas, and those at which a comb begins. A tail lies beyond them.
    spikes : array
        Points at which we saw a defect so narrow that the probes of a quadrature might miss it.
    """

    @np.errstate(all="ignore")
    def __init__(self, domain: Domain, side: Side, period: float) -> None:
        self.P = domain.coefficients
        self.side = side
        self.period = float(period)
        self._nearby = dict[int, np.ndarray]()
        starts = [comb.point for comb in domain.combs if not comb.is_two_sided]
        self.changes_of_interfaces = [*domain.deltas, *starts]
        self.combs = tuple(comb for comb in domain.combs if comb.reaches(side))
        if any(abs(comb.step) != period for comb in self.combs):
            raise NotPeriodic(f"the comb on the {side.word} does not have the period {period}")
        if not _LENGTHS[0] <= period <= _LENGTHS[1]:
            raise ValueError(f"period={period} is too far from 1 to work with. Change the units")
        self.step = -side.inward * period
        self.centres = _centres(domain, period)
        is_inside = domain.interval[0] < 0 < domain.interval[1]
        self._probed_centres = np.union1d(self.centres, [0] if is_inside else [])
        self.origin = float(self.centres[side.outermost]) + self.step * _EVEN[0]
        reference = _REFERENCE
        while (
            reference and not np.isfinite(self._values(self.start(_FAR[reference] + _EVEN))).all()
        ):
            reference -= 1  # a formula such as exp(x) / (1 + exp(x)) fails far out
        # A defect near the end of the check may be one of many. Twice as far out, that shows.
        for _ in range(2):
            reference = self._check(domain, reference)
            if not self.may_recur:
                return
            reference += 1
        raise self._not_periodic(self.last_abrupt, self.last_abrupt + 1)

    def _check(self, domain: Domain, reference: int) -> int:
        """Sample every period up to this reference or a later one, whose index is returned."""
        self._witnesses = np.empty(0)
        self.spikes = np.empty(0)
        while True:
            self._read_reference(_FAR[reference], domain.breakpoints)
            far = self._rows(_FAR)
            far = far[:, : max(np.isfinite(far).all(axis=(0, 2)).cumprod().sum(), 2)]
            periods = _FAR[: far.shape[1]]
            last, is_abrupt, goes_on = Trend.of(far, self._noise(periods), self.sizes)
            if not (is_abrupt and reference <= last < _LAST_REFERENCE):
                break
            reference = last + 1

        if goes_on or (is_abrupt and last >= reference):
            raise self._not_periodic(_FAR[last], _FAR[last + 1])
        self._require_jumps_in_place(far[:, -1], periods[-1])
        self.limit = Limit(_FAR[[reference]], np.ones(1), 0 * self.sizes)
        far = far[..., : _EVEN.size]
        if last >= reference:
            self.limit = Limit.extrapolated(periods, far, self._noise(periods), self.sizes)
        self._measure_departure(domain, _FAR[reference], far[:, reference:], periods[reference:])
        return reference

    def start(self, n: np.ndarray | float) -> np.ndarray:
        """Return the point at which period n begins, which is its inner end."""
        return self.origin + self.step * np.asarray(n)

    def after(self, x: float) -> int:
        """Return the number of the first period that begins beyond x."""
        return int(np.floor((x - self.origin) / self.step)) + 1

    @property
    def is_constant(self) -> bool:
        """Say whether the medium has no comb, and coefficients that do not change at all."""
        return not (self.combs or self.jumps.size or self.slopes.any())

    @property
    def jump_error(self) -> float:
        """Return how far rounding may move a jump, in the periods that were all sampled."""
        return _ROUNDINGS * EPS * self.radius

    def rounding(self, n: int) -> float:
        """Return the least relative `nearby_change` that can be hoped for, in period n."""
        reach = abs(self.start(n)) + _NEXT_PERIODS[-1] * self.period
        return float(_ROUNDINGS * EPS * np.max(1 + self.slopes / self.sizes * reach, initial=1))

    def assumption(self) -> str:
        """Return the sentences that say where the period was checked, and what was not seen."""
        return (
            f"On the {self.side.word}, the period {self.period:.10g} was checked at "
            f"{_EVEN.size + 2 * self.jumps.size} points of each period as far as x = "
            f"{self.start(self.periods[-1]):.4g}, and in {_FAR.size} periods that spread out to "
            f"{self.start(_FAR[-1]):.2g}.\n"
            f"The period was also checked at {_PROBED[0][0]} points of each within "
            f"{_PROBED[0][1]} periods of 0, of an end and of the outer breakpoints, or "
            f"{_PROBED[1][0]} within {_PROBED[1][1]}. A layer between the points is not seen.\n"
            f"{BEYOND_THE_CHECK}"
        )

    def spacing(self, x: np.ndarray) -> np.ndarray:
        """Return how closely a quadrature must probe at these points, to see all that we did."""
        count, reach = _PROBED[0]
        periods = distance_to(self._probed_centres, x) / self.period
        return self.period * np.minimum(np.maximum(periods / reach, 1) / count, 1 / _LEAST_PROBES)

    def nearby_change(self, n: int) -> np.ndarray:
        """Estimate for each function how far the next few periods are from period n."""
        if n not in self._nearby:
            # A decay that is too slow to show above the far noise still shows between these.
            rows = self._rows(n + np.append(_NEXT_PERIODS, [abs(n), 0]))
            seen = np.fmax.reduce(abs(rows - rows[:, -1:]), axis=(1, 2))
            self._nearby[n] = np.maximum(seen, 2 * self.departure_from(n))
        return self._nearby[n]

    def _changes_after(self, n: int) -> np.ndarray:
        """Return how far each function is from period n, in each later period that was sampled."""
        later = np.arange(n + 1, max(self.periods[-1], n + FIRST_BLOCK) + 1)
        first = self._rows(np.array([n]))
        parts = np.array_split(later, 1 + later.size // _AT_ONCE)
        return np.hstack([np.fmax.reduce(abs(self._rows(m) - first), 2, initial=0) for m in parts])

    def change_at(self, x: np.ndarray) -> np.ndarray:
        """Return how far each function at x is from its value some periods further out."""
        return np.asarray(abs(self._values(x + _NEXT_PERIODS[2] * self.step) - self._values(x)))

    def first_typical(self, n: int) -> int:
        """Return n, or a later period if a closer look shows a narrow defect in period n.

        A tail's first period stands for all the rest, so it would repeat that defect for ever.
        """
        for first in range(n, n + _NEXT_PERIODS[-1]):
            allowed = 2 * self.nearby_change(first) + ABRUPT * self.noise * self.sizes
            if not np.any(
                self.change_at(self.start(first + _evenly(PROBES_PER_PERIOD))) > allowed[:, None]
            ):
                return first
        raise self._not_periodic(first, first + _NEXT_PERIODS[2])

    def sampler(self, n: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the medium's weight and P_k / weight at points x of period n, with no defect."""
        if not self.departure_from(n).any():
            return self.P.explore(x)
        periods, shares, _ = self.limit
        weights, matrices = zip(
            *(self.P.explore(x + self.step * (m - n)) for m in periods), strict=True
        )
        return shares @ np.array(weights), np.tensordot(shares, np.array(matrices), 1)

    def jumps_between(self, a: float, b: float) -> np.ndarray:
        """Return the points of (a, b) at which the operator jumps as the medium does."""
        first, last = sorted([self.after(a), self.after(b)])
        x = self.start(np.arange(first - 1, last)[:, None] + self.jumps).ravel()
        x = x[(a < x) & (x < b)]
        jump_error = self.jump_error
        found = find_jumps(self._values, x - jump_error, x + jump_error, self.sizes)
        return found[np.isfinite(found)]

    def _values(self, x: np.ndarray) -> np.ndarray:
        """Return the varying functions at x, along a new first axis, with NaN where one fails."""
        return self.P.explore_varying(x.ravel()).reshape(self.P.varying.size, *x.shape)

    def _read_reference(self, n: int, breakpoints: np.ndarray) -> None:
        """Find the medium's jumps, and move the origin to about the middle of its longest layer."""
        x = self.start(n + _FINE)
        f = self._values(x)
        self.radius = float(max(abs(x).max(), abs(self.centres).max()))
        weight, P = self.P.explore(x[:: x.size // 7])
        order = self.P.order
        root = np.sqrt(weight.max())
        self.kinetic = float(abs(P[order]).max() / self.period**order)
        natural = [root * self.kinetic * self.period**k for k, _, _ in self.P.terms]
        self.natural_sizes = np.array([root, *natural])[self.P.varying]
        self.sizes = np.maximum(abs(f).max(axis=1), self.natural_sizes)
        # A jump shows as a peak in the third differences.
        steps = np.diff(f, axis=1)
        bend = (abs(np.diff(steps, 2, axis=1)) / self.sizes[:, None]).max(axis=0, initial=0)
        around = np.pad(bend, 1)
        is_peak = (bend > around[:-2]) & (bend >= around[2:]) & (bend > 8 * np.median(bend) + 1e-9)
        i = np.flatnonzero(is_peak) + 1
        # A thin layer may fall between those points. Breakpoints can show it, if they repeat.
        hints = (breakpoints[:: self.side.inward][:_MOST_HINTS] - self.origin) / self.step
        hints = self.start(n + hints % 1)
        jump_error = self.jump_error
        lo, hi = np.sort([x[i - 1], x[i + 2]], axis=0)
        found = find_jumps(
            self._values,
            np.append(lo, hints - jump_error),
            np.append(hi, hints + jump_error),
            self.sizes,
        )
        found = found[np.isfinite(found)]
        shares = (found - self.origin) / self.step % 1
        found = found[np.argsort(shares)]
        shares = np.sort(shares)
        layers = np.diff(shares, append=shares[:1] + 1)
        is_distinct = layers > 4 * jump_error / self.period
        shares = shares[is_distinct]
        layers = layers[is_distinct]
        self._found = found[is_distinct]
        sides = (
            self._values(self._found + np.array([[-jump_error], [jump_error]]))
            if shares.size
            else f[:, None, :0]
        )
        self._heights = np.ptp(sides.real, axis=1) + np.ptp(sides.imag, axis=1)

        # The slopes, without the jumps, say how much the rounding of x can matter.
        steps[:, np.searchsorted(x * self.step, found * self.step).clip(1, x.size - 1) - 1] = 0
        self.slopes = abs(steps).max(axis=1) / (self.period * (_FINE[1] - _FINE[0]))
        # A function that we fitted has the error of that fit too, which grows with x as these do.
        errors = self.P.fit_errors(x[:: x.size // _EVEN.size], root)
        of_fits = np.array([np.max(errors[function]) for function in self.P.varying])
        self.slopes = np.maximum(self.slopes, of_fits / (_ROUNDINGS * EPS * self.radius))

        # A tail begins and ends at ordinary edges, so each period starts clear of the breakpoints.
        teeth = [(comb.point - self.origin) / self.step % 1 for comb in self.combs]
        cuts = np.sort([*shares, *teeth])
        layers = np.diff(cuts, append=cuts[:1] + 1)
        start, length = (cuts[layers.argmax()], layers.max()) if cuts.size else (-1 / 2, 1)
        starts = (start + length * _STARTS) % 1
        named = np.sort((breakpoints - self.origin) / self.step % 1)
        room = distance_to(np.concatenate([named - 1, named, named + 1]), starts)
        shift = starts[room.argmax()]
        self.longest_layer = self.period * length
        self.origin = float(self.start(shift))
        self.jumps = (shares - shift) % 1

    def _places(self, n: np.ndarray) -> np.ndarray:
        """Return a row of sample points for each of these periods. The even ones come first."""
        x = self.start(n[:, None] + np.concatenate([_EVEN, self.jumps, self.jumps]))
        if self.jumps.size:
            jump_error = _ROUNDINGS * EPS * np.maximum(abs(self.start(n)), self.radius)
            x[:, _EVEN.size :] += jump_error[:, None] * np.repeat([-1, 1], self.jumps.size)
        return x

    def _rows(self, n: np.ndarray) -> np.ndarray:
        """Return the samples of these periods, with the axes function, period, place."""
        return self._values(self._places(n))

    def _noise(self, n: np.ndarray) -> np.ndarray:
        """Return how far rounding may move each function, in each of these periods."""
        x = np.maximum(abs(self.start(n)), self.radius)
        return 2 * _ROUNDINGS * EPS * (self.sizes[:, None] + self.slopes[:, None] * x)

    def _require_jumps_in_place(self, row: np.ndarray, n: int) -> None:
        """Raise NotPeriodic if a jump of the medium is not at its place in the distant period n.

        If the period is a little off, the jumps drift from their places without passing any sample.
        """
        noise = self._noise(np.array([n]))
        before, after = np.hsplit(row[:, _EVEN.size :], 2)
        is_lost = np.any(self._heights > ABRUPT * noise, axis=0) & np.all(
            abs(after - before) <= noise, axis=0
        )
        if is_lost.any():
            raise NotPeriodic(
                f"period={self.period} does not hold far out on the {self.side.word}: the jump at "
                f"x = {self._found[is_lost][0]:.12g} is not there at x = "
                f"{self.start(n + self.jumps[is_lost][0]):.12g}. {_CURE}"
            )

    def _measure_departure(
        self, domain: Domain, reference: int, far: np.ndarray, far_periods: np.ndarray
    ) -> None:
        """Store how far the coefficients on each period are from their periodic limit.

        It goes inwards from the period with the number `reference`, until it meets the defect.
        `far` holds the samples of the coefficients on the periods `far_periods`, beyond that one.
        """
        periods, shares, error = self.limit
        medium = shares @ self._rows(periods)
        inner = self.centres[-1 - self.side.outermost]
        noise = abs(shares) @ self._noise(periods).T
        noise += np.minimum(error, noise)  # a greater error of the limit stays in the departure
        is_wall = np.isfinite(domain.interval[1 - self.side])
        first = self.after(inner) - (0 if is_wall else _FAR[_REFERENCE])
        parts: list[np.ndarray] = []
        for top in range(reference, first - 1, -_AT_ONCE):
            n = np.arange(max(top - _AT_ONCE + 1, first), top + 1)
            differences = abs(self._rows(n) - medium[:, None]).max(axis=2)
            parts.insert(0, np.where(np.isnan(differences), np.inf, differences))
            is_past = n[0] < self.after(inner) and np.any(parts[0] > noise[:, None])
            if is_past or np.any(parts[0] > STRONG * self.sizes[:, None]):
                break
        found = np.hstack(parts)
        first = int(n[0])
        sampled = np.arange(first, reference + 1)[:, None]

        def look_at(x: np.ndarray) -> None:
            """Raise `found` to the departure at these points."""
            own = np.floor((x - self.origin) / self.step).astype(int)
            is_kept = (domain.interval[0] < x) & (x < domain.interval[1])
            is_kept &= (first <= own) & (own <= reference)
            x = x[is_kept]
            own = own[is_kept]
            if x.size:
                alike = shares @ self._values(x + self.step * (periods[:, None] - own))
                for row, differences in zip(found, abs(self._values(x) - alike), strict=True):
                    np.fmax.at(row, own - first, differences)

        look_at(self.start(sampled + _AT_THE_ENDS))
        # A feature that the user has named lies between two breakpoints, or beside one.
        points = domain.breakpoints
        look_at(points[:-1, None] + np.diff(points)[:, None] * _EVEN)
        steps = self.period * _BESIDE[self.period * _BESIDE > 4 * self.jump_error]
        look_at(np.add.outer([*points, *self._probed_centres], np.append(steps, -steps)))
        # Where the probes see a narrow defect, it may recur in the same place of a later period.
        witnesses = self._probe(found, first, noise)
        self._witnesses = ((witnesses - self.origin) / self.step % 1)[-_MOST_WITNESSES:]
        look_at(self.start(sampled + self._witnesses))

        found[found <= noise[:, None]] = 0
        self.noise = float((noise / self.sizes).max(initial=0))
        beyond = abs(far - medium[:, None, : _EVEN.size]).max(axis=2)
        beyond[beyond <= noise[:, None] + self._noise(far_periods)] = 0
        self._keep_departure(first, found, beyond)

    def _probe(self, found: np.ndarray, first: int, noise: np.ndarray) -> np.ndarray:
        """Raise `found`, the departure in each period from the first, to what the probes see.

        Return a point of each period in which they saw much more than the other samples had.
        """
        numbers = first + np.arange(found.shape[1])
        known = np.maximum.accumulate(found[:, ::-1], axis=1)[:, ::-1]
        expected = 2 * known + noise[:, None]
        # Where the defect is strong no tail can begin, and the quadrature will do the probing.
        relative = (known * (known > noise[:, None]) / self.sizes[:, None]).max(axis=0, initial=0)
        is_done = relative > STRONG * min(relative[0], 1)
        centres = [*map(self.after, self._probed_centres)]
        distance = abs(numbers[:, None] + 1 - centres).min(axis=1)

        witnesses: dict[int, float] = {}
        for count, reach in _PROBED:
            while (rows := np.flatnonzero(~is_done & (distance <= reach))).size:
                for row, x, departure in self._departures(rows, first, count):
                    greatest = np.fmax.reduce(departure, axis=1, initial=0)
                    found[:, row] = np.maximum(found[:, row], greatest)
                    if np.any(greatest > expected[:, row]):
                        own = np.nan_to_num(departure[(greatest / expected[:, row]).argmax()])
                        witnesses[row] = x[own.argmax()]
                        width = np.sum(own > own.max() / 2) * self.period / count
                        if width <= 2 * self.spacing(np.array([witnesses[row]]))[0]:
                            self.spikes = np.append(self.spikes, witnesses[row])
                is_done[rows] = True
                # Narrow defects that go on to the end of the probes may go on beyond it.
                if any(distance[row] > reach / 2 for row in witnesses):
                    reach *= 2
        return np.array([witnesses[row] for row in sorted(witnesses)])

    def _departures(
        self, rows: np.ndarray, first: int, count: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each row, `count` points of the period first + row, and the departure at them."""
        places = _evenly(count)
        periods, shares, _ = self.limit
        medium = shares @ self._values(self.start(periods[:, None] + places))
        at_once = 1 + _VALUES_AT_ONCE // medium.size if medium.size else rows.size
        for start in range(0, rows.size, at_once):
            some = rows[start : start + at_once]
            x = self.start((first + some)[:, None] + places)
            departures = abs(self._values(x) - medium[:, None])
            yield from zip(some.tolist(), x, departures.swapaxes(0, 1), strict=True)

    def _not_periodic(self, near: int, far: int) -> NotPeriodic:
        """Return the error that names two points, a whole number of periods apart, that differ."""
        for pair in np.array([[_FAR[2], _FAR[2] + 1], [near, near + 1], [near, far]]):
            probes = self.start(pair[:, None] + np.append(self._witnesses, _evenly(_PROBED[0][0])))
            x = np.hstack([self._places(pair), probes])
            f = self._values(x)
            excess = np.nan_to_num(abs(f[:, 1] - f[:, 0]) / self._noise(pair[1:]), nan=np.inf)
            if excess.max() > ABRUPT:
                break
        function, place = np.unravel_index(excess.argmax(), excess.shape)
        name = self.P.names[self.P.varying[function]]
        x = x[:, place]
        values = self.P.unchecked(name, x).reshape(-1, 2)
        first, second = values[np.nan_to_num(abs(np.diff(values)), nan=np.inf).argmax()]
        return NotPeriodic(
            f"period={self.period} does not hold far out on the {self.side.word}: {name} is "
            f"{first:.12g} at x = {x[0]:.12g}, and {second:.12g} at x = {x[1]:.12g}. {_CURE}"
        )


@cache
def _evenly(count: int) -> np.ndarray:
    """Return so many evenly spaced shares of a period, none of them a round number."""
    return (np.arange(count) + GOLDEN_OFFSET) / count


def _centres(domain: Domain, period: float) -> np.ndarray:
    """Return the least and the greatest of the finite ends, the breakpoints, and 0 if near."""
    a, b = domain.interval
    points = np.append(domain.breakpoints, [*filter(np.isfinite, (a, b))])
    if a < 0 < b and (not points.size or abs(points).min() < period * _FAR[_LAST_REFERENCE]):
        points = np.append(points, 0)
    return np.unique([points.min(), points.max()])
