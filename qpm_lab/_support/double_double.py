"""Arrays with about 31 digits, as unevaluated sums of two doubles (Dekker, 1971).

Tables of basis functions are worked out in them, so that they are right to the last digit of a
double. A long double would be quicker, but on Windows and on Apple Silicon it is only a double.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

# Derived. A bound on the error of one operation, relative to the sizes of its terms.
ROUNDOFF = 2.0**-102
_SPLITTER = 2.0**27 + 1  # derived: it cuts a double into halves whose products are exact

Operand: TypeAlias = "DoubleDouble | np.ndarray | float"


class DoubleDouble:
    """The numbers hi + lo, where hi is the nearest double.

    Examples
    --------
    >>> third = DoubleDouble(1) / 3
    >>> bool(abs((3 * third - 1).hi) < 1e-31)
    True
    """

    __array_ufunc__ = None  # so that array * self comes to __rmul__

    def __init__(self, hi: np.ndarray | float, lo: np.ndarray | None = None) -> None:
        self.hi = np.asarray(hi, float)
        self.lo = np.zeros_like(self.hi) if lo is None else lo

    def __getitem__(self, index: np.ndarray | slice | int | tuple | None) -> DoubleDouble:
        """Return the entries at this index."""
        return DoubleDouble(self.hi[index], self.lo[index])

    def __len__(self) -> int:
        """Return the length of the first axis."""
        return len(self.hi)

    def __neg__(self) -> DoubleDouble:
        """Return -self."""
        return DoubleDouble(-self.hi, -self.lo)

    def __add__(self, other: Operand) -> DoubleDouble:
        """Return self + other, by Knuth's exact sum of two doubles."""
        hi, lo = _parts(other)
        total = self.hi + hi
        taken = total - self.hi
        return _renormalise(total, (self.hi - (total - taken)) + (hi - taken) + (self.lo + lo))

    def __sub__(self, other: Operand) -> DoubleDouble:
        """Return self - other."""
        return self + -other

    def __rsub__(self, other: Operand) -> DoubleDouble:
        """Return other - self."""
        return -self + other

    def __mul__(self, other: Operand) -> DoubleDouble:
        """Return self · other, by Dekker's exact product of two doubles."""
        hi, lo = _parts(other)
        product = self.hi * hi
        a, b = _halves(self.hi)
        c, d = _halves(hi)
        lost = ((a * c - product) + a * d + b * c) + b * d
        return _renormalise(product, lost + (self.hi * lo + self.lo * hi))

    def __truediv__(self, other: Operand) -> DoubleDouble:
        """Return self / other, by correcting the quotient of the leading parts once."""
        hi, _ = _parts(other)
        quotient = DoubleDouble(self.hi / hi)
        return _renormalise(quotient.hi, (self - quotient * other).hi / hi)

    def __rtruediv__(self, other: np.ndarray | float) -> DoubleDouble:
        """Return other / self."""
        return DoubleDouble(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


def join_arrays(
    join: Callable[[list[np.ndarray]], np.ndarray], parts: Sequence[DoubleDouble]
) -> DoubleDouble:
    """Return the parts joined into one array by `join`, such as np.stack or np.concatenate."""
    return DoubleDouble(join([part.hi for part in parts]), join([part.lo for part in parts]))


def _parts(x: Operand) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Return the leading and the trailing part of a number. A double has no trailing part."""
    return (x.hi, x.lo) if isinstance(x, DoubleDouble) else (x, 0.0)


def _halves(x: np.ndarray | float) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Split doubles into two parts of 26 bits each, which add up to them exactly."""
    scaled = _SPLITTER * x
    head = scaled - (scaled - x)
    return head, x - head


def _renormalise(large: np.ndarray, small: np.ndarray) -> DoubleDouble:
    """Return large + small as a pair whose leading part is the nearest double."""
    hi = large + small
    return DoubleDouble(hi, small - (hi - large))
