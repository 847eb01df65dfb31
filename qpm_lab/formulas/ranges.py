"""The symbol for a wide cell: the least and the greatest value that a real function may take.

A ball cannot tell that exp(x) is positive on [1, 1000], since its radius is rounded. An interval
that is kept by its ends can, and an end may be infinite. The values themselves are always finite.
"""

from __future__ import annotations

from typing import NamedTuple

from flint import acb, arb

from .objections import objection
from .symbols import Symbol

_HUGE = 2**1100  # derived: we take no exponential of more: Arb could not bound it


class NotReal(Exception):
    """A coefficient is complex."""


class Ends(NamedTuple):
    """The least and the greatest value on a cell."""

    lo: arb
    hi: arb


def infinity(sign: int = 1) -> arb:
    """Return +∞ as a ball, or -∞ for a negative sign."""
    return arb.pos_inf() if sign > 0 else arb.neg_inf()


def _end(ball: arb, sign: int) -> arb:
    """Return the lower (sign -1) or the upper (sign 1) end of a ball, which may be infinite."""
    if ball.is_finite():
        return ball.upper() if sign > 0 else ball.lower()
    if ball.rad().is_zero() and not ball.is_nan():
        return ball
    return infinity(sign)


def _product(x: arb, y: arb) -> arb:
    """Return x · y, where 0 times an infinite end is 0."""
    return arb(0) if x.is_zero() or y.is_zero() else x * y  # even if the other is an infinite end


class Range(Symbol[Ends]):
    """The values of a function on a cell. `s` is None if they may not exist."""

    def _between(self, lo: arb, hi: arb) -> Range:
        """Return the range from the lower end of the ball lo to the upper end of hi."""
        return self.made(Ends(_end(lo, -1), _end(hi, 1)))

    def constant(self, value: arb | acb) -> Range:
        """Return the range of a constant, or raise NotReal if it is complex."""
        if isinstance(value, acb):
            objection("it is complex")  # in case the user's function catches the error
            raise NotReal
        return self._between(value, value) if value.is_finite() else self.made(None)

    def plus(self, other: Range) -> Range:
        """Return the range of the sum."""
        if self.s is None or other.s is None:
            return self.made(None)
        return self._between(self.s.lo + other.s.lo, self.s.hi + other.s.hi)

    def times(self, other: Range) -> Range:
        """Return the range of the product."""
        if self.s is None or other.s is None:
            return self.made(None)
        corners = [_product(x, y) for x in self.s for y in other.s]
        lo = min(_end(z, -1) for z in corners)
        hi = max(_end(z, 1) for z in corners)
        if self.s is other.s and lo < 0:  # a square
            lo = arb(0)
        return self.made(Ends(lo, hi))

    def inverse(self) -> Range:
        """Return the range of 1 / f, which is unknown if f may change its sign."""
        if self.s is None:
            return self
        lo, hi = self.s
        if not (lo >= 0 and hi > 0) and not (lo < 0 and hi <= 0):
            return self.made(None)

        def inverted(x: arb, sign: int) -> arb:
            if x.is_zero():
                return infinity(sign)
            return 1 / x if x.is_finite() else arb(0)

        return self._between(inverted(hi, -1), inverted(lo, 1))

    def real_power(self, p: arb) -> Range:
        """Return the range of f^p, on the part of the cell where f is not negative."""
        if self.s is None or self.s.hi < 0:
            return self.made(None)
        if self.s.hi.is_zero() and p > 0:
            return self.constant(arb(0))
        # Where the range dips below 0, the root is taken on the part that does not.
        base = self.made(Ends(max(self.s.lo, arb(0)), self.s.hi))
        return base.elementary("log").times(self.constant(p)).elementary("exp")

    def elementary(self, name: str) -> Range:
        """Return the range of the named function of f."""
        if self.s is None or name == "real":
            return self.made(self.s)
        lo, hi = self.s
        if name == "imag":
            return self.constant(arb(0))
        if name == "exp":
            least = arb(0) if lo < -_HUGE else min(lo, arb(_HUGE)).exp()
            return self._between(least, infinity() if hi > _HUGE else max(hi, arb(-_HUGE)).exp())
        if name == "log":
            if not (lo >= 0 and hi > 0):
                return self.made(None)
            return self._between(
                lo.log() if lo > 0 else infinity(-1), hi.log() if hi.is_finite() else hi
            )
        if name in ("sin", "cos"):
            return self._wave(name)
        if name != "atan" and not (lo >= -1 and hi <= 1):
            return self.made(None)
        first, last = (getattr(x, name)() for x in self.s)
        return self._between(last, first) if name == "acos" else self._between(first, last)

    def _wave(self, name: str) -> Range:
        """Return the range of sin f or cos f.

        Its extremes are at the ends, or else they are ±1, at multiples of π from a crest.
        """
        assert self.s is not None
        if not self.s.hi - self.s.lo < 7 or not abs(self.s.lo) < 2**200:
            return self._between(arb(-1), arb(1))
        values = [getattr(x, name)() for x in self.s]
        first, last = (x / arb.pi() - (0.5 if name == "sin" else 0) for x in self.s)
        start = first.lower().ceil().unique_fmpz()
        stop = last.upper().floor().unique_fmpz()
        if start is None or stop is None:
            return self._between(arb(-1), arb(1))
        values += [arb(-1 if k % 2 else 1) for k in range(int(start), int(stop) + 1)]
        return self.made(Ends(min(z.lower() for z in values), max(z.upper() for z in values)))

    @property
    def value(self) -> arb:
        """Return a ball that holds the whole range, or NaN."""
        return arb("nan") if self.s is None else self.s.lo.union(self.s.hi)

    @property
    def number(self) -> arb | None:
        """Return the value if the range is a single number, and else None."""
        return self.s.lo if self.s is not None and self.s.lo == self.s.hi else None

    @property
    def is_complex(self) -> bool:
        """Return False, since a range is always real."""
        return False

    def signs(self) -> set[int]:
        """Return those of -1, 0 and 1 that the function's sign may be, on the cell."""
        if self.s is None:
            return {-1, 0, 1}
        lo, hi = self.s
        return {s for s, can in [(-1, lo < 0), (0, lo <= 0 <= hi), (1, hi > 0)] if can}
