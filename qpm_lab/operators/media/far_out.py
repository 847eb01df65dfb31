"""What samples of ever more distant periods say of a medium, and how far a defect reaches into it.

The periods of a side are numbered outwards. The samples have the axes function, period, place.
"""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy  # it loads optimize only when that is used
from numpy.lib.stride_tricks import sliding_window_view

from ..conditions import Side

STRONG = 1e-2  # tuned: of a coefficient's size, or of its greatest departure
ABRUPT = 1e3  # tuned: a change so far above the noise, with none after it, is no slow decay
_SUDDEN = 2  # tuned: a defect that fades over hundreds of periods does not fall so much in one
CLEAN_FROM = 3 / 4  # tuned: of the periods that are all sampled: beyond that, no defect may end
# Tuned: over thrice the distance. The slowest power that `Trend` lets pass falls to 0.76.
_NOT_FADED = 0.9
_LEAST_LATE = 8  # tuned: periods, in which to see that
_MOST_TERMS = 5  # tuned: in extrapolating to the limit
_POWERS = 1 / 40, 4  # tuned: of 1/n, between which we look for that of a defect
# Derived: the ratio of two changes, as the distance doubles, for the least of those.
_SLOWEST = 63 / 64
# Tuned: of the noise, which has a wide margin: about the most that rounding really does.
_TIGHT = 1 / 8
FIRST_BLOCK = 16  # tuned: periods after a tail's first, whose changes count in full
BEYOND_THE_CHECK = (
    "What the check shows of the defect is in the errors. Any other departure from the period, but "
    "for rounding, is assumed not to exist."
)


class NotPeriodic(ValueError):
    """The period does not hold far out."""


def checked_period(period: Any, kind: type = numbers.Real) -> float | tuple[float, float] | None:
    """Return the user's period, checked: None, a positive number of this kind, or a pair."""
    if period is None:
        return None
    given = period.tolist() if isinstance(period, np.ndarray) else period
    parts = list(given) if isinstance(given, tuple | list) and len(given) == 2 else [given]
    for part in parts:
        is_a_number = isinstance(part, numbers.Real) and not isinstance(part, bool)
        if not (is_a_number and 0 < part < np.inf and isinstance(part, kind)):
            word = "whole" if kind is numbers.Integral else "finite"
            raise ValueError(
                f"period must be a positive, {word} number, or a (left, right) pair of them; "
                f"got {period!r}"
            )
    first, last = (
        int(part) if kind is numbers.Integral else float(part) for part in (parts[0], parts[-1])
    )
    return first if len(parts) == 1 else (first, last)


def period_in_words(period: float | tuple[float, float] | None) -> str:
    """Return ", period p" for the end of an operator's repr, or "" if it has none."""
    return ", period " + " and ".join(f"{p:g}" for p in np.ravel(period)) if period else ""


class Trend(NamedTuple):
    """How the samples change, from each period to the next that was sampled.

    `last` is the index of the last step that rounding does not explain, or -1. It is *abrupt* if it
    is large and the samples then stand still. Else they *go on* changing, or they die away.
    """

    last: int
    is_abrupt: bool
    goes_on: bool

    @classmethod
    def of(cls, far: np.ndarray, noise: np.ndarray, sizes: np.ndarray) -> Trend:
        """Return the trend of the samples `far`. `noise` has the axes function, period."""
        change = np.nan_to_num(abs(np.diff(far, axis=1)), nan=np.inf).max(axis=2, initial=0)
        excess = (change / noise[:, 1:]).max(axis=0, initial=0)
        last = int(np.flatnonzero(excess > 1).max(initial=-1))
        relative = (change / sizes[:, None]).max(axis=0, initial=0)
        # A period that is a little off makes changes that grow, and then only wander.
        is_fading = relative[-2:].max() < relative[-6:-2].max(initial=0) / 2
        is_fading &= relative.size <= 6 or relative[-6:].max() < relative[:-6].max() / 4
        is_final = last == excess.size - 1
        is_abrupt = last >= 0 and not is_final and excess[last] > ABRUPT
        return cls(last, is_abrupt, goes_on=is_final and not is_fading)


class Limit(NamedTuple):
    """The medium is the sum of these shares of these periods, but for each function's `error`."""

    periods: np.ndarray
    shares: np.ndarray
    error: np.ndarray

    @classmethod
    def extrapolated(
        cls, periods: np.ndarray, far: np.ndarray, noise: np.ndarray, sizes: np.ndarray
    ) -> Limit:
        """Return the limit of the samples as the period's number n grows, with the least error.

        We fit runs of the periods with a constant and the powers -p, -p - 1, ... of n. Here p is 1,
        or the power at which the samples are seen to settle.
        """
        limits: list[Limit] = []
        for power in {1.0, _power_of_decay(periods, far, noise)}:
            for terms in range(1, min(_MOST_TERMS, periods.size - 1) + 1):
                runs = sliding_window_view(np.arange(periods.size), terms)
                exponents = np.append(0, power + np.arange(terms - 1))
                bases = (periods[runs[:, :1]] / periods[runs])[:, None] ** exponents[:, None]
                shares = np.linalg.inv(bases)[..., 0]
                values = np.einsum("rt,frtp->frp", shares, far[:, runs])
                rounding = np.einsum("rt,frt->fr", abs(shares), noise[:, runs])
                errors = _errors_of(values, rounding, usual_ratio=2 ** -min(power, 1))
                limits += map(cls, periods[runs], shares, errors.T)
        return min(limits, key=lambda limit: (limit.error / sizes).max())


def _power_of_decay(periods: np.ndarray, far: np.ndarray, noise: np.ndarray) -> float:
    """Return the p for which the changes between the far samples fall like 1 / n^p; or else 1."""
    change = abs(np.diff(far, axis=1)).max(axis=2)
    own = (change / noise[:, 1:]).max(axis=1).argmax()  # the function that changes most plainly
    # A later pair of changes is nearer to a pure power, and more blurred by rounding.
    with np.errstate(divide="ignore"):
        blur = 1 / periods[2:] + noise[own, 2:] / change[own, 1:]
    if not blur.size or blur.min() > STRONG:
        return 1.0
    n = periods[blur.argmin() :][:3].astype(float)
    seen = np.divide(*change[own, blur.argmin() :][:2])

    def excess(power: float) -> float:
        return float(np.divide(*np.diff(n**-power)) - seen)

    least, most = _POWERS
    return scipy.optimize.brentq(excess, least, most) if excess(least) < 0 < excess(most) else 1.0


def _errors_of(values: np.ndarray, noise: np.ndarray, usual_ratio: float) -> np.ndarray:
    """Estimate how far each of some ever better values is from their limit, but for the last.

    The axes are function, value, and for `values` place. An error is twice the sum of the changes
    that are still to come. Those that rounding hides are taken to fall on as the last ones did,
    or else by the usual ratio.
    """
    changes = abs(np.diff(values, axis=1)).max(axis=2)
    following = np.hstack([changes[:, 1:], changes[:, -1:]])  # one alone may be small by chance
    errors = np.maximum(changes, following) / (1 - usual_ratio)
    for error, change, rounding in zip(errors, changes, noise[:, 1:], strict=True):
        is_real = change > rounding
        if is_real.any():
            last = int(np.flatnonzero(is_real)[-1])
            ratio = _SLOWEST
            if last and is_real[last - 1]:
                ratio = min(change[last] / change[last - 1], _SLOWEST)
            seen = np.cumsum((change * is_real)[::-1])[::-1]
            beyond = np.maximum(np.arange(change.size) - last, 1)
            error += seen + change[last] * ratio**beyond / (1 - ratio)
    return 2 * errors


class Staircase(NamedTuple):
    """How far the periods of a tail may be from its first, as a sum of steps.

    Step j begins `starts[j]` periods out, and has the size `steps[function, j]`. The first begins
    at once.
    """

    starts: np.ndarray
    steps: np.ndarray


class CheckedSide(ABC):
    """One infinite side of an operator, whose period has been checked.

    Attributes
    ----------
    sizes : array
        Of each function.
    periods, departure : arrays
        The periods that were all sampled; and for each function, how far it is from the medium on
        or beyond each of them. What rounding explains is 0.
    noise : float
        What rounding explains there, as a share of the sizes.
    """

    side: Side
    sizes: np.ndarray
    limit: Limit
    periods: np.ndarray
    departure: np.ndarray
    noise: float

    @abstractmethod
    def _noise(self, n: np.ndarray) -> np.ndarray:
        """Return how far rounding may move each function, in each of these periods."""

    @abstractmethod
    def _changes_after(self, n: int) -> np.ndarray:
        """Return how far each function is from period n, in each later period that was sampled."""

    def _keep_departure(self, first: int, found: np.ndarray, beyond: np.ndarray) -> None:
        """Set `departure`, from that in each period from the first, and in some beyond those."""
        self._is_erratic = _is_erratic((found / self.sizes[:, None]).max(axis=0, initial=0), first)
        found[:, -1] = np.maximum(found[:, -1], beyond.max(axis=1, initial=0))
        # They were measured from the limit as we know it.
        is_rough = self.limit.error > self.noise * self.sizes
        found += np.where(is_rough, self.limit.error, 0)[:, None]
        self.periods = first + np.arange(found.shape[1])
        self.departure = np.maximum.accumulate(found[:, ::-1], axis=1)[:, ::-1]
        self._changes: dict[int, np.ndarray] = {}

    def changes_after(self, n: int) -> np.ndarray:
        """Return `_changes_after(n)`, which is worked out only once."""
        if n not in self._changes:
            self._changes[n] = self._changes_after(n)
        return self._changes[n]

    def remainder(self, n: int) -> Staircase:
        """Estimate how far the periods of a tail that begins with period n are from that one.

        It covers every change that was seen, even one that may be only rounding. Far out that
        rounding is large, but a tail has decayed there, so we say where each step begins.
        """
        greatest = np.maximum.accumulate(self.changes_after(n), axis=1)
        doublings = (greatest.shape[1] // FIRST_BLOCK).bit_length()
        ends = FIRST_BLOCK * 2 ** np.arange(doublings + 1)
        heights = greatest[:, np.minimum(ends, greatest.shape[1]) - 1]
        heights = np.maximum(heights, 2 * self.departure_from(n)[:, None])
        return Staircase(np.append(0, ends[:-1]), np.diff(heights, axis=1, prepend=0))

    def error_of_medium(self, n: int) -> np.ndarray:
        """Estimate the error of each function, in the medium that stands for a tail from period n.

        That medium is the limit if some of the defect is left, and else period n itself.
        """
        if self.departure_from(n).any():
            return self.limit.error
        changes = self.changes_after(n)
        is_real = changes > _TIGHT * self._noise(n + 1 + np.arange(changes.shape[1]))
        is_real[:, :FIRST_BLOCK] = True
        return np.asarray(np.where(is_real, changes, 0).max(axis=1) + self.limit.error)

    @property
    def last_abrupt(self) -> int:
        """Return the last period after which the defect falls suddenly, or 0 if there is none."""
        left = (self.departure / self.sizes[:, None]).max(axis=0, initial=0)
        is_abrupt = left[:-1] > np.maximum(_SUDDEN * left[1:], ABRUPT * self.noise)
        return int(self.periods[:-1][is_abrupt].max(initial=0))

    @property
    def may_recur(self) -> bool:
        """Say whether the defect still comes and goes near the end of the check.

        It does if the true period is longer.
        """
        return self._is_erratic or bool(self.last_abrupt > CLEAN_FROM * self.periods[-1])

    def departure_from(self, n: int | np.ndarray) -> np.ndarray:
        """Return how far each function is from the medium, on or beyond period n."""
        if np.any(n < self.periods[0]):
            raise ValueError("a tail cannot begin before the periods that were checked")
        return self.departure[:, np.minimum(n - self.periods[0], self.periods.size - 1)]

    @property
    def settled(self) -> int | None:
        """Return the first period from which only rounding is left of the defect, or None."""
        is_clean = ~self.departure.any(axis=0)
        return int(self.periods[is_clean.argmax()]) if is_clean.any() else None

    @property
    def last_strong(self) -> int:
        """Return the last period in which the defect is a fair share of its greatest size."""
        relative = (self.departure / self.sizes[:, None]).max(axis=0, initial=0)
        is_strong = relative > STRONG * min(relative[0], 1)
        return int(self.periods[is_strong].max(initial=self.periods[0]))


def _is_erratic(departure: np.ndarray, first: int) -> bool:
    """Say whether the departure, in each period from the first, comes and goes without fading."""
    outward = departure[max(-first, 0) :]
    late = outward[int(CLEAN_FROM * outward.size) :]
    early = outward[outward.size // 4 :]
    if late.size < _LEAST_LATE:
        return False
    has_not_faded = late.max() > _NOT_FADED * early.max()
    return bool(has_not_faded and np.any(late[:-1] > _SUDDEN * late[1:] + late.max() / 4))
