"""Interval arithmetic on arrays of doubles. Each operation steps one float outward."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Interval:
    """Real intervals, elementwise. Each operation rounds outward; NaN means "unknown"."""

    lo: Any
    hi: Any

    @classmethod
    def point(cls, x: Any) -> Interval:
        return cls(x, x)

    @classmethod
    def outward(cls, lo: Any, hi: Any) -> Interval:
        return cls(np.nextafter(lo, -np.inf), np.nextafter(hi, np.inf))

    @property
    def largest(self) -> Any:
        """The greatest absolute value in the interval."""
        return np.maximum(-self.lo, self.hi)

    @property
    def smallest(self) -> Any:
        """The least absolute value in the interval."""
        return np.maximum(np.maximum(self.lo, -self.hi), 0)

    def widen(self, radius: Any) -> Interval:
        return Interval.outward(self.lo - radius, self.hi + radius)

    def sqrt(self) -> Interval:
        """The square root of the non-negative part."""
        return Interval.outward(np.sqrt(np.maximum(self.lo, 0)), np.sqrt(np.maximum(self.hi, 0)))

    def transpose(self) -> Interval:
        return Interval(self.lo.T, self.hi.T)

    def __getitem__(self, index: Any) -> Interval:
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
