"""What samples of ever more distant periods say of a medium, and how far a defect reaches into it.

The periods of a side are numbered outwards. The samples have the axes function, period, place.
"""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np

from ..conditions import Side

STRONG = 1e-2  # of a coefficient's size, or of its greatest departure
ABRUPT = 1e3  # a change so far above the noise, with none after it, is no slow decay
_SUDDEN = 2  # a defect that fades over hundreds of periods does not fall so much in one
CLEAN_FROM = 3 / 4  # of the periods that are all sampled: beyond that, no defect may end
_MOST_TERMS = 5  # in extrapolating to the limit
_STILL_TO_COME = 64  # times the last change: a power as slow as 1/n^(1/40) has no more left
BEYOND_THE_CHECK = (
    "What those show of the defect is in the errors. Any other departure from the period, beyond "
    "rounding, is assumed not to exist."
)


class NotPeriodic(ValueError):
    """The period does not hold far out."""


def checked_period(period: Any, kind: type = numbers.Real) -> float | tuple[float, float] | None:
    """None, a positive number of this kind, or one for each side."""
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
    """For the end of a repr."""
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
        """`noise` has the axes function, period."""
        change = np.nan_to_num(abs(np.diff(far, axis=1)), nan=np.inf).max(axis=2, initial=0)
        excess = (change / noise[:, 1:]).max(axis=0, initial=0)
        last = int(np.flatnonzero(excess > 1).max(initial=-1))
        relative = (change / sizes[:, None]).max(axis=0, initial=0)
        # A period that is a little off makes changes that grow, and then only wander.
        is_fading = relative[-2:].max() < relative[-6:-2].max(initial=0) / 2
        is_fading &= relative.size <= 6 or relative[-6:].max() < relative[:-6].max() / 4
        is_final = last == excess.size - 1
        return cls(
            last, last >= 0 and not is_final and excess[last] > ABRUPT, is_final and not is_fading
        )


class Limit(NamedTuple):
    """The medium is the sum of these shares of these periods, but for each function's `error`."""

    periods: np.ndarray
    shares: np.ndarray
    error: np.ndarray

    @classmethod
    def extrapolated(
        cls, periods: np.ndarray, far: np.ndarray, noise: np.ndarray, sizes: np.ndarray
    ) -> Limit:
        """By a polynomial in 1/n. We take the run of periods that the next run confirms best."""

        def at_infinity(first: int, terms: int) -> tuple[np.ndarray, np.ndarray]:
            t = periods[first] / periods[first : first + terms]
            shares = np.linalg.solve(np.vander(t, increasing=True).T, np.eye(terms)[0])
            return shares, shares @ far[:, first : first + terms]

        limits = []
        allowed = _STILL_TO_COME * abs(far[:, -1] - far[:, -2]).max(axis=1) + noise[:, -1]
        for terms in range(1, _MOST_TERMS + 1):
            for first in range(far.shape[1] - terms):
                shares, value = at_infinity(first, terms)
                error = 2 * abs(value - at_infinity(first + 1, terms)[1]).max(axis=1)
                # The last sample refutes a run that lies before some further change.
                error = np.maximum(error, abs(value - far[:, -1]).max(axis=1) - allowed)
                limits.append(cls(periods[first : first + terms], shares, error))
        return min(limits, key=lambda limit: (limit.error / sizes).max())


class CheckedSide:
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

    def _keep_departure(self, first: int, found: np.ndarray, beyond: np.ndarray) -> None:
        """From that in each period from the first; and in some periods beyond those."""
        found[:, -1] = np.maximum(found[:, -1], beyond.max(axis=1, initial=0))
        self.periods = first + np.arange(found.shape[1])
        self.departure = np.maximum.accumulate(found[:, ::-1], axis=1)[:, ::-1]

    @property
    def last_abrupt(self) -> int:
        """The last period after which the defect falls suddenly; or 0, if none is further out."""
        left = (self.departure / self.sizes[:, None]).max(axis=0, initial=0)
        is_abrupt = left[:-1] > np.maximum(_SUDDEN * left[1:], ABRUPT * self.noise)
        return int(self.periods[:-1][is_abrupt].max(initial=0))

    @property
    def may_recur(self) -> bool:
        """Whether that is near the end of the check, as it is if the true period is longer."""
        return bool(self.last_abrupt > CLEAN_FROM * self.periods[-1])

    def departure_from(self, n: int | np.ndarray) -> np.ndarray:
        if np.any(n < self.periods[0]):
            raise ValueError("a tail cannot begin before the periods that were checked")
        return self.departure[:, np.minimum(n - self.periods[0], self.periods.size - 1)]

    @property
    def settled(self) -> int | None:
        """The first period from which only rounding is left of the defect, if there is one."""
        is_clean = ~self.departure.any(axis=0)
        return int(self.periods[is_clean.argmax()]) if is_clean.any() else None

    @property
    def last_strong(self) -> int:
        """The last period in which the defect is a fair share of what it is at most."""
        relative = (self.departure / self.sizes[:, None]).max(axis=0, initial=0)
        is_strong = relative > STRONG * min(relative[0], 1)
        return int(self.periods[is_strong].max(initial=self.periods[0]))
