"""Check the declared period of a differential operator, and measure what is left of a defect.

On each side we number the periods outwards, and sample them all at the same places: evenly, and on
both sides of each jump. So a layer that is only a little thicker than its fellows shows too.
"""

from __future__ import annotations

import numpy as np

from ..conditions import Side
from ..domain import Domain
from ..functions import EPS
from ..jumps import find_jumps
from .far_out import ABRUPT, BEYOND_THE_CHECK, STRONG, CheckedSide, Limit, NotPeriodic, Trend

# We sample these periods, and every one before the *reference*. Their steps are odd and unlike, so
# that a fraction of the true period fails too.
_FAR = 2 ** np.arange(3, 23) + np.arange(3, 23)
_REFERENCE, _LAST_REFERENCE = 7, 13  # indices: 1034 periods, or up to 65,552 if a change shows
_OFFSET = 0.381966  # of a step: the golden section, which keeps the points off round numbers
_EVEN = (np.arange(32) + _OFFSET) / 32  # of a period
_CLOSELY = (np.arange(4096) + _OFFSET) / 4096  # of a tail's first period
_FINE = np.arange(-2, 4098) / 4096  # of the reference, on which its jumps are sought
# Periods from a centre, where a narrow defect is likeliest. They are 0.07% apart beyond 1/8.
_NEAR_A_CENTRE = 2.0 ** np.append(np.arange(-9.997, -3, 1 / 128), np.arange(-2.997, 6, 1 / 1024))
_AT_THE_ENDS = np.array([2.0**-20, 1 - 2.0**-20])  # of a period, where a defect may just reach in
_LENGTHS = 1e-60, 1e60  # of a period, within which its fourth power is a float
_AT_ONCE = 530  # periods
_MOST_HINTS = 256  # breakpoints, that are tried as jumps of the medium
_ROUNDINGS = 8  # of x: the most that a jump, or the argument of a cosine, is moved by rounding
_NEXT_PERIODS = np.array([1, 2, 3, 8, 21])  # with which a tail's first period is compared
_CURE = "Give the period with all its digits, as in 2 * np.pi; or a pair, if the two sides differ"


class PeriodicSide(CheckedSide):
    """One infinite side of an operator. Raises NotPeriodic if the period does not hold there.

    Its *functions* are those of `Coefficients` that vary.

    Attributes
    ----------
    is_confining : bool
        Whether P0 grows without bound, so that there is no medium. Then nothing else is set.
    kinetic, natural_sizes
        The energy of a wave that turns by a radian in a period; and the size at which each function
        acts on it as much.
    jumps : array
        Those of the medium, as shares of a period.
    """

    @np.errstate(all="ignore")
    def __init__(self, domain: Domain, side: Side, period: float) -> None:
        self.P, self.side, self.period = domain.coefficients, side, float(period)
        self.deltas, self._remainders = domain.deltas, dict[int, np.ndarray]()
        if not _LENGTHS[0] <= period <= _LENGTHS[1]:
            raise ValueError(f"period={period} is too far from 1 to work with. Change the units")
        self.step = -side.inward * period
        self.centres = _centres(domain, period)
        self.origin = float(self.centres[side.outermost]) + self.step * _EVEN[0]
        reference = _REFERENCE
        while (
            reference and not np.isfinite(self._values(self.start(_FAR[reference] + _EVEN))).all()
        ):
            reference -= 1  # a formula such as exp(x) / (1 + exp(x)) fails far out
        # A defect near the end of the check may be one of many. Twice as far out, that shows.
        for _ in range(2):
            reference = self._check(domain, reference)
            if self.is_confining or not self.may_recur:
                return
            reference += 1
        raise self._not_periodic(self.last_abrupt, self.last_abrupt + 1)

    def _check(self, domain: Domain, reference: int) -> int:
        """Sample every period up to this reference or a later one, whose index is returned."""
        while True:
            self._read_reference(_FAR[reference], domain.breakpoints)
            far = self._rows(_FAR)
            far = far[:, : max(np.isfinite(far).all(axis=(0, 2)).cumprod().sum(), 2)]
            periods = _FAR[: far.shape[1]]
            last, is_abrupt, goes_on = Trend.of(far, self._noise(periods), self.sizes)
            if not (is_abrupt and reference <= last < _LAST_REFERENCE):
                break
            reference = last + 1

        fails = goes_on or (is_abrupt and last >= reference)
        self.is_confining = fails and self._grows(periods)
        if self.is_confining:
            return reference
        if fails:
            raise self._not_periodic(_FAR[last], _FAR[last + 1])
        self._require_jumps_in_place(far[:, -1], periods[-1])
        self.limit, far = (
            Limit(_FAR[[reference]], np.ones(1), 0 * self.sizes),
            far[..., : _EVEN.size],
        )
        if last >= reference:
            self.limit = Limit.extrapolated(periods, far, self._noise(periods), self.sizes)
        self._measure_departure(domain, _FAR[reference], far[:, reference:], periods[reference:])
        return reference

    def start(self, n: np.ndarray | float) -> np.ndarray:
        """The inner end of period n."""
        return self.origin + self.step * np.asarray(n)

    def after(self, x: float) -> int:
        """The first period that begins beyond x."""
        return int(np.floor((x - self.origin) / self.step)) + 1

    @property
    def doubt(self) -> float:
        """How far rounding may move a jump, in the periods that were all sampled."""
        return _ROUNDINGS * EPS * self.radius

    def rounding(self, n: int) -> float:
        """The least relative `remainder` that can be hoped for, in period n."""
        reach = abs(self.start(n)) + _NEXT_PERIODS[-1] * self.period
        return float(_ROUNDINGS * EPS * np.max(1 + self.slopes / self.sizes * reach, initial=1))

    def assumption(self) -> str:
        """What was checked, and what was not."""
        return (
            f"On the {self.side.word}, the period {self.period:.10g} was checked at "
            f"{_EVEN.size + 2 * self.jumps.size} points of each period as far as x = "
            f"{self.start(self.periods[-1]):.4g}, and in {_FAR.size} periods that spread out to "
            f"{self.start(_FAR[-1]):.2g}; and more closely within 64 periods of 0 and of the "
            f"outer breakpoints. A layer between those points is not seen. {BEYOND_THE_CHECK}"
        )

    def remainder(self, n: int) -> np.ndarray:
        """For each function, an estimate of how far any later period is from period n."""
        if n not in self._remainders:
            # A decay that is too slow to show above the far noise still shows between these.
            rows = self._rows(n + np.append(_NEXT_PERIODS, [abs(n), 0]))
            seen = np.fmax.reduce(abs(rows - rows[:, -1:]), axis=(1, 2))
            self._remainders[n] = np.maximum(seen, 2 * self.departure_from(n))
        return self._remainders[n]

    def change_at(self, x: np.ndarray) -> np.ndarray:
        """How far each function at these points is from what it is some periods further out."""
        return np.asarray(abs(self._values(x + _NEXT_PERIODS[2] * self.step) - self._values(x)))

    def first_typical(self, n: int) -> int:
        """Period n, or a later one if a closer look shows a narrow defect in it.

        A tail's first period stands for all the rest, so it would repeat that defect for ever.
        """
        for first in range(n, n + _NEXT_PERIODS[-1]):
            allowed = 2 * self.remainder(first) + ABRUPT * self.noise * self.sizes
            if not np.any(self.change_at(self.start(first + _CLOSELY)) > allowed[:, None]):
                return first
        raise self._not_periodic(first, first + _NEXT_PERIODS[2])

    def sampler(self, n: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The medium at points of period n, as `Coefficients.explore` gives the operator."""
        if not self.departure_from(n).any():
            return self.P.explore(x)
        periods, shares, _ = self.limit
        weights, matrices = zip(
            *(self.P.explore(x + self.step * (m - n)) for m in periods), strict=True
        )
        return shares @ np.array(weights), np.tensordot(shares, np.array(matrices), 1)

    def error_of_sampler(self, n: int) -> np.ndarray:
        return self.limit.error if self.departure_from(n).any() else self.remainder(n)

    def jumps_between(self, a: float, b: float) -> np.ndarray:
        """Where the operator jumps as the medium does."""
        first, last = sorted([self.after(a), self.after(b)])
        x = self.start(np.arange(first - 1, last)[:, None] + self.jumps).ravel()
        x, doubt = x[(a < x) & (x < b)], self.doubt
        return find_jumps(self._values, x - doubt, x + doubt, self.sizes)

    def _values(self, x: np.ndarray) -> np.ndarray:
        return self.P.explore_varying(x.ravel()).reshape(self.P.varying.size, *x.shape)

    def _read_reference(self, n: int, breakpoints: np.ndarray) -> None:
        """Find the medium's jumps, and move the origin to the middle of its longest layer."""
        x = self.start(n + _FINE)
        f, self.radius = self._values(x), float(max(abs(x).max(), abs(self.centres).max()))
        weight, P = self.P.explore(x[:: x.size // 7])
        order, root = self.P.order, np.sqrt(weight.max())
        self.kinetic = float(abs(P[order]).max() / self.period**order)
        natural = [root * self.kinetic * self.period**k for k, _, _ in self.P.terms]
        self.natural_sizes = np.array([root, *natural])[self.P.varying]
        self.sizes = np.maximum(abs(f).max(axis=1), self.natural_sizes)
        steps = np.diff(f, axis=1)
        bend = (abs(np.diff(steps, 2, axis=1)) / self.sizes[:, None]).max(axis=0, initial=0)
        around = np.pad(bend, 1)
        is_peak = (bend > around[:-2]) & (bend >= around[2:]) & (bend > 8 * np.median(bend) + 1e-9)
        i = np.flatnonzero(is_peak) + 1
        # A thin layer may fall between those points. Breakpoints can show it, if they repeat.
        hints = (breakpoints[:: self.side.inward][:_MOST_HINTS] - self.origin) / self.step
        hints, doubt = self.start(n + hints % 1), self.doubt
        lo, hi = np.sort([x[i - 1], x[i + 2]], axis=0)
        found = find_jumps(
            self._values, np.append(lo, hints - doubt), np.append(hi, hints + doubt), self.sizes
        )
        shares = (found - self.origin) / self.step % 1
        found, shares = found[np.argsort(shares)], np.sort(shares)
        layers = np.diff(shares, append=shares[:1] + 1)
        is_distinct = layers > 4 * doubt / self.period
        shares, layers = shares[is_distinct], layers[is_distinct]
        self._found = found[is_distinct]
        sides = (
            self._values(self._found + np.array([[-doubt], [doubt]]))
            if shares.size
            else f[:, None, :0]
        )
        self._heights = np.ptp(sides.real, axis=1) + np.ptp(sides.imag, axis=1)

        steps[:, np.searchsorted(x * self.step, found * self.step).clip(1, x.size - 1) - 1] = 0
        self.slopes = abs(steps).max(axis=1) / (self.period * (_FINE[1] - _FINE[0]))
        self.longest_layer = self.period * layers.max(initial=0) or self.period
        middle = (shares + layers / 2)[layers.argmax()] % 1 if shares.size else 0
        self.origin, self.jumps = float(self.start(middle)), (shares - middle) % 1

    def _places(self, n: np.ndarray) -> np.ndarray:
        """A row of points for each period. The even ones come first."""
        x = self.start(n[:, None] + np.concatenate([_EVEN, self.jumps, self.jumps]))
        if self.jumps.size:
            doubt = _ROUNDINGS * EPS * np.maximum(abs(self.start(n)), self.radius)
            x[:, _EVEN.size :] += doubt[:, None] * np.repeat([-1, 1], self.jumps.size)
        return x

    def _rows(self, n: np.ndarray) -> np.ndarray:
        """With the axes function, period, place."""
        return self._values(self._places(n))

    def _noise(self, n: np.ndarray) -> np.ndarray:
        """How far rounding may move each function, in each of these periods."""
        x = np.maximum(abs(self.start(n)), self.radius)
        return 2 * _ROUNDINGS * EPS * (self.sizes[:, None] + self.slopes[:, None] * x)

    def _require_jumps_in_place(self, row: np.ndarray, n: int) -> None:
        """If the period is a little off, the jumps drift from their places without passing any."""
        noise, (before, after) = self._noise(np.array([n])), np.hsplit(row[:, _EVEN.size :], 2)
        is_lost = np.any(self._heights > ABRUPT * noise, axis=0) & np.all(
            abs(after - before) <= noise, axis=0
        )
        if is_lost.any():
            raise NotPeriodic(
                f"period={self.period} does not hold far out on the {self.side.word}: the jump at "
                f"x = {self._found[is_lost][0]:.12g} is not there at x = "
                f"{self.start(n + self.jumps[is_lost][0]):.12g}. {_CURE}"
            )

    def _grows(self, n: np.ndarray) -> bool:
        P0 = self.P.explore(self.start(n[:, None] + _EVEN).ravel())[1][0]
        if not np.isfinite(P0).all():  # it overflows within a few periods
            return True
        sizes = abs(np.linalg.eigvalsh(P0)).reshape(n.size, -1)
        least = sizes.min(axis=1)[-6:]
        return bool(np.all(np.diff(least) > STRONG * least[1:]) and least[-1] > sizes[0].max())

    def _measure_departure(
        self, domain: Domain, reference: int, far: np.ndarray, far_periods: np.ndarray
    ) -> None:
        """Go inwards from the reference, until the defect is found."""
        periods, shares, error = self.limit
        medium, inner = shares @ self._rows(periods), self.centres[-1 - self.side.outermost]
        noise = abs(shares) @ self._noise(periods).T + error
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

        # A narrow defect may fall between those places. It is likeliest by 0 or a breakpoint.
        points, (a, b) = domain.breakpoints, domain.interval
        x = np.add.outer(self.centres, self.period * np.append(_NEAR_A_CENTRE, -_NEAR_A_CENTRE))
        x = np.append(x, points[:-1] / 2 + points[1:] / 2)
        x = np.append(x, self.start(np.arange(n[0], reference + 1)[:, None] + _AT_THE_ENDS))
        own = np.floor((x - self.origin) / self.step).astype(int)
        is_kept = (a < x) & (x < b) & (n[0] <= own) & (own <= reference)
        x, own = x[is_kept], own[is_kept]
        alike = shares @ self._values(x + self.step * (periods[:, None] - own))
        for row, differences in zip(found, abs(self._values(x) - alike), strict=True):
            np.fmax.at(row, own - n[0], differences)

        found[found <= noise[:, None]] = 0
        self.noise = float((noise / self.sizes).max(initial=0))
        beyond = abs(far - medium[:, None, : _EVEN.size]).max(axis=2)
        beyond[beyond <= noise[:, None] + self._noise(far_periods)] = 0
        self._keep_departure(int(n[0]), found, beyond)

    def _not_periodic(self, near: int, far: int) -> NotPeriodic:
        """It names the first two periods that differ, of these and of some neighbours."""
        for pair in np.array([[_FAR[2], _FAR[2] + 1], [near, near + 1], [near, far]]):
            x, f = self._places(pair), self._rows(pair)
            excess = np.nan_to_num(abs(f[:, 1] - f[:, 0]) / self._noise(pair[1:]), nan=np.inf)
            if excess.max() > ABRUPT:
                break
        function, place = np.unravel_index(excess.argmax(), excess.shape)
        name, x = self.P.names[self.P.varying[function]], x[:, place]
        values = self.P.unchecked(name, x).reshape(-1, 2)
        first, second = values[np.nan_to_num(abs(np.diff(values)), nan=np.inf).argmax()]
        return NotPeriodic(
            f"period={self.period} does not hold far out on the {self.side.word}: {name} is "
            f"{first:.12g} at x = {x[0]:.12g}, and {second:.12g} at x = {x[1]:.12g}. {_CURE}"
        )


def _centres(domain: Domain, period: float) -> np.ndarray:
    """The least and the greatest of the finite ends, the breakpoints, and 0 if it is near."""
    a, b = domain.interval
    points = np.append(domain.breakpoints, [*filter(np.isfinite, (a, b))])
    if a < 0 < b and (not points.size or abs(points).min() < period * _FAR[_LAST_REFERENCE]):
        points = np.append(points, 0)
    return np.unique([points.min(), points.max()])
