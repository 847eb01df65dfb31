"""Interval arithmetic on arrays of doubles.

IEEE arithmetic rounds each of +, -, ×, / and √ to the nearest double. So the exact result lies
between that double's two neighbours, and each operation here steps one float outward.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

Reals: TypeAlias = np.ndarray | float


@dataclass(frozen=True)
class Interval:
    """Real intervals, elementwise. Each operation rounds outward; NaN means "unknown".

    Examples
    --------
    >>> third = Interval.point(1.0) / Interval.point(3.0)
    >>> bool(third.lo < 1 / 3 < third.hi)
    True
    """

    lo: np.ndarray
    hi: np.ndarray

    @classmethod
    def point(cls, x: Reals) -> Interval:
        """Return the intervals that hold only the numbers x."""
        return cls(np.asarray(x), np.asarray(x))

    @classmethod
    def outward(cls, lo: np.ndarray, hi: np.ndarray) -> Interval:
        """Return [lo, hi], one float wider on each side, which covers the rounding of both."""
        return cls(np.nextafter(lo, -np.inf), np.nextafter(hi, np.inf))

    @property
    def largest(self) -> np.ndarray:
        """Return the greatest absolute value in the interval."""
        return np.maximum(-self.lo, self.hi)

    @property
    def smallest(self) -> np.ndarray:
        """Return the least absolute value in the interval."""
        return np.maximum(np.maximum(self.lo, -self.hi), 0)

    def widen(self, radius: Reals) -> Interval:
        """Return the intervals with this radius added on each side."""
        return Interval.outward(self.lo - radius, self.hi + radius)

    def sqrt(self) -> Interval:
        """Return the square root of the non-negative part."""
        return Interval.outward(np.sqrt(np.maximum(self.lo, 0)), np.sqrt(np.maximum(self.hi, 0)))

    def transpose(self) -> Interval:
        """Return the transposed matrix of intervals."""
        return Interval(self.lo.T, self.hi.T)

    def __getitem__(self, index: int | slice | np.ndarray) -> Interval:
        """Return the intervals at this index."""
        return Interval(self.lo[index], self.hi[index])

    def __neg__(self) -> Interval:
        """Return intervals that hold -x, for each x in these."""
        return Interval(-self.hi, -self.lo)

    def __add__(self, other: Interval) -> Interval:
        """Return intervals that hold each sum."""
        return Interval.outward(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: Interval) -> Interval:
        """Return intervals that hold each difference."""
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        """Return intervals that hold each product."""
        corners = [x * y for x in (self.lo, self.hi) for y in (other.lo, other.hi)]
        return Interval.outward(np.min(corners, axis=0), np.max(corners, axis=0))

    def __truediv__(self, other: Interval) -> Interval:
        """Return intervals that hold each quotient, or NaN where the divisor is not positive."""
        lo = np.where(other.lo > 0, other.lo, np.nan)
        return self * Interval.outward(1 / other.hi, 1 / lo)
