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
        return cls(np.asarray(x), np.asarray(x))

    @classmethod
    def outward(cls, lo: np.ndarray, hi: np.ndarray) -> Interval:
        """One float wider on each side, which covers the rounding of lo and of hi."""
        return cls(np.nextafter(lo, -np.inf), np.nextafter(hi, np.inf))

    @property
    def largest(self) -> np.ndarray:
        """The greatest absolute value in the interval."""
        return np.maximum(-self.lo, self.hi)

    @property
    def smallest(self) -> np.ndarray:
        """The least absolute value in the interval."""
        return np.maximum(np.maximum(self.lo, -self.hi), 0)

    def widen(self, radius: Reals) -> Interval:
        return Interval.outward(self.lo - radius, self.hi + radius)

    def sqrt(self) -> Interval:
        """The square root of the non-negative part."""
        return Interval.outward(np.sqrt(np.maximum(self.lo, 0)), np.sqrt(np.maximum(self.hi, 0)))

    def transpose(self) -> Interval:
        return Interval(self.lo.T, self.hi.T)

    def __getitem__(self, index: int | slice | np.ndarray) -> Interval:
        return Interval(self.lo[index], self.hi[index])

    def __neg__(self) -> Interval:
        return Interval(-self.hi, -self.lo)

    def __add__(self, other: Interval) -> Interval:
        return Interval.outward(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: Interval) -> Interval:
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        corners = [x * y for x in (self.lo, self.hi) for y in (other.lo, other.hi)]
        return Interval.outward(np.min(corners, axis=0), np.max(corners, axis=0))

    def __truediv__(self, other: Interval) -> Interval:
        """Division by a positive interval; any other divisor gives NaN."""
        lo = np.where(other.lo > 0, other.lo, np.nan)
        return self * Interval.outward(1 / other.hi, 1 / lo)
