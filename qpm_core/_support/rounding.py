"""Bounds on rounding errors in IEEE double precision. docs/guarantee.md derives them."""

from __future__ import annotations

from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from .matrices import row_length
from .validation import Matrix

UNIT_ROUNDOFF = 2.0**-53
TINY = 2.0**-1022
# A bound is a sum of products of non-negative numbers, so its own relative error is far below this.
SAFETY = 1 + 2.0**-10


def gamma(terms: int, *factors: Matrix) -> float:
    """g such that a sum of `terms` products, in any order, is off by at most g Σ|x||y|."""
    per_term = 3 if any(np.iscomplexobj(factor) for factor in factors) else 1
    return SAFETY * per_term * terms * UNIT_ROUNDOFF


def norm_bound(A: Matrix) -> float:
    """An upper bound on the 2-norm of |A|, and so of every matrix with smaller entries."""
    size = abs(A)
    return SAFETY * float(max(size.sum(axis=0).max(), size.sum(axis=1).max()))


def inner(X: Matrix, Y: Matrix, diagonal: bool = False) -> tuple[Matrix, float]:
    """X* Y, or its diagonal, and g such that each entry is off by at most g |X|ᵀ |Y|.

    Summing m terms in √m groups makes g of order √m, where one long sum gives m.
    """
    rows = X.shape[0]
    if sparse.issparse(X):
        step = isqrt(row_length(X.T)) + 1
        pairs = [(X[start::step], Y[start::step]) for start in range(min(step, rows))]
        terms = max(row_length(x.T) for x, _ in pairs)
    else:
        terms = min(rows, max(isqrt(rows), 32))
        pairs = [(X[i : i + terms], Y[i : i + terms]) for i in range(0, rows, terms)]
    total: Matrix = 0
    for x, y in pairs:
        total = total + ((x.conj() * y).sum(axis=0) if diagonal else x.conj().T @ y)
    return total, gamma(terms + len(pairs), X, Y)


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
