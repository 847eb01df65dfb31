"""The symbol for a panel that touches a pole or a jump: a power times a Taylor series.

Let τ run over (0, 1], from that point across the panel. A *germ* is a function τ^p g(τ), where g is
smooth on [0, 1]. We keep the series of g at 0, and its series over the whole panel, which bounds
the remainder.

If the first v coefficients of g at 0 are exactly zero, we move τ^v into the power. Coefficient k of
g / τ^v at any point is a weighted mean of coefficient k + v of g over the panel, so the second
series may simply be shifted too. That is how 1 / (1 - exp(-x)) gets its pole, and x > 0 its answer.

A proof takes no liberty with that. `locate` runs on a `Lenient` path, which takes some.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from flint import acb, arb

from .paths import Path
from .series import Series, series
from .settings import LONGEST_SERIES
from .symbols import Symbol

ROUNDED_CONSTANTS = 1e-13  # chosen: typed constants that agree this well were meant to be equal
_LOGARITHM = 64  # derived: more than |log d|, for such a distance in any usual unit


class Parts(NamedTuple):
    """τ^power (g + O(τ^error_order)). That order is finite only on a lenient path.

    On such a path, `sensitivity` is how far in τ a zero of g near 0 would move, if the numbers that
    cancel in it changed by their size.
    """

    power: arb
    at_zero: Series
    over_panel: Series
    error_order: float = inf
    sensitivity: arb = arb(0)


@dataclass
class Lenient(Path):
    """A path on which germs allow for the way that people type.

    - A coefficient whose ball holds 0 is 0. The ball is far narrower than any double could tell.
    - Powers that differ by a whole number but for rounding, as α and α + 1 do, may be added.
    - Other powers may be added too, as in 1 + √τ. The greater one is then the *error order*, from
      which on we know only the order of the terms.

    `divisors` collects each function whose zero would make a pole or a branch point.
    """

    step: arb = field(default_factory=lambda: arb(1))  # the length of the panel
    divisors: list[Parts] = field(default_factory=list)


def whole_part(power: arb, is_lenient: bool) -> int | None:
    """Return the power as an int if it is a whole number, and else None.

    If `is_lenient`, it may miss one by the rounding of typed constants.
    """
    nearest = round(float(power))
    is_near = is_lenient and abs(power - nearest) < ROUNDED_CONSTANTS
    return nearest if is_near or power.is_integer() else None


def _tau(path: Path) -> tuple[Series, Series]:
    """Return the variable τ as a series at 0, and as a series over the whole panel."""
    starts = arb(0), arb(0.5, 0.5)
    at_zero, over_panel = (Series(series([x, arb(1)], LONGEST_SERIES), path) for x in starts)
    return at_zero, over_panel


class Germ(Symbol[Parts]):
    """A function on one side of a point. `s` is None if it is not of the form τ^p g(τ)."""

    @classmethod
    def of_x(cls, point: arb, step: arb, path: Path) -> Germ:
        """Return the germ of x itself, on the panel from the point to point + step."""
        at_zero, over_panel = (tau * step + point for tau in _tau(path))
        return cls(None, path)._from(Parts(arb(0), at_zero, over_panel))

    @property
    def is_lenient(self) -> bool:
        """Say whether this germ runs on a `Lenient` path."""
        return isinstance(self.path, Lenient)

    def _from(self, parts: Parts) -> Germ:
        """Return the germ with these parts, with the zeros of g at 0 moved into the power."""
        power, at_zero, over_panel, error_order, sensitivity = parts
        if at_zero.s is None or over_panel.s is None:
            return self.made(None)
        vanishes = [z.contains(0) if self.is_lenient else z.is_zero() for z in at_zero.coefficients]
        zeros = vanishes.index(False) if False in vanishes else None
        if error_order < inf and (zeros is None or zeros >= error_order):  # only the order is left
            one = Series(series([arb(1)], LONGEST_SERIES), self.path)
            return self.made(Parts(power + error_order, one, one, 0))
        if not zeros:
            return self.made(parts)
        at_zero, over_panel = (
            f.made(series(f.coefficients[zeros:], f.length - zeros)) for f in (at_zero, over_panel)
        )
        return self.made(
            Parts(power + zeros, at_zero, over_panel, error_order - zeros, sensitivity)
        )

    @property
    def is_zero(self) -> bool:
        """Say whether the function is exactly 0."""
        return self.s is not None and not self.s.over_panel.coefficients

    def over_power(self, power: arb) -> Parts | None:
        """Return the parts of the function as τ^power times a smooth one, or None if it is not."""
        if self.s is None:
            return None
        _, at_zero, over_panel, error_order, sensitivity = self.s
        excess = self.s.power - power
        whole = 0 if self.is_zero else whole_part(excess, self.is_lenient)
        if whole is None and self.is_lenient and excess > 0:
            zero = at_zero.like(0)
            return Parts(power, zero, zero, float(excess))
        if whole is None or whole < 0:
            return None
        if isinstance(self.path, Lenient) and not (self.is_zero or excess.is_integer()):
            # We drop a factor d^δ. It is within this ball at any distance d that matters.
            delta = excess - whole
            factor = abs(self.path.step) ** -delta * (1 + arb(0, _LOGARITHM) * delta)
            at_zero = at_zero * factor
            over_panel = over_panel * factor
        if whole:
            start, across = _tau(self.path)
            at_zero = at_zero * start**whole
            over_panel = over_panel * across**whole
        return Parts(power, at_zero, over_panel, error_order + whole, sensitivity)

    def constant(self, value: arb | acb) -> Germ:
        """Return the germ of a constant."""
        f = Series(series([value], LONGEST_SERIES) if value.is_finite() else None, self.path)
        return self._from(Parts(arb(0), f, f))

    def plus(self, other: Germ) -> Germ:
        """Return the germ of the sum, which is unknown if the two powers do not fit together."""
        if self.is_zero or other.is_zero:
            return self.made(other.s if self.is_zero else self.s)
        if self.s is None or other.s is None:
            return self.made(None)
        power = min(self.s.power, other.s.power)
        f = self.over_power(power)
        g = other.over_power(power)
        if f is None or g is None:
            return self.made(None)
        total = f.at_zero.plus(g.at_zero)
        across = f.over_panel.plus(g.over_panel)
        sensitivity = self._sensitivity(f, total).max(g.sensitivity)
        return self._from(
            Parts(power, total, across, min(f.error_order, g.error_order), sensitivity)
        )

    def times(self, other: Germ) -> Germ:
        """Return the germ of the product."""
        f = self.s
        g = other.s
        if f is None or g is None:
            return self.made(None)
        error_order = inf if self.is_zero or other.is_zero else min(f.error_order, g.error_order)
        products = f.at_zero.times(g.at_zero), f.over_panel.times(g.over_panel)
        sensitivity = f.sensitivity.max(g.sensitivity)
        return self._from(Parts(f.power + g.power, *products, error_order, sensitivity))

    def inverse(self) -> Germ:
        """Return the germ of 1 / f."""
        if (f := self.as_divisor()) is None:
            return self.made(None)
        return self._from(
            Parts(-f.power, f.at_zero.inverse(), f.over_panel.inverse(), f.error_order)
        )

    def real_power(self, p: arb) -> Germ:
        """Return the germ of f^p."""
        if self.is_zero and p > 0:
            return self
        # A series of one term would allow a root at the edge of its domain.
        if (f := self.as_divisor()) is None or f.at_zero.length < 2:
            return self.made(None)
        roots = f.at_zero.real_power(p), f.over_panel.real_power(p)
        return self._from(Parts(f.power * p, *roots, f.error_order, f.sensitivity))

    def elementary(self, name: str) -> Germ:
        """Return the germ of the named function of f, which is unknown if f has a pole."""
        power = self.s.power if self.s is not None and name in ("real", "imag") else arb(0)
        if (f := self.over_power(power)) is None or not f.error_order:
            return self.made(None)
        at_zero = f.at_zero.elementary(name)
        across = f.over_panel.elementary(name)
        return self._from(
            Parts(power, at_zero, across, f.error_order, self._sensitivity(f, at_zero))
        )

    def as_divisor(self) -> Parts | None:
        """Return the parts if the leading term is known, and else None.

        A lenient path notes that the zeros of this function matter.
        """
        if self.s is None or not self.s.error_order:
            return None
        if isinstance(self.path, Lenient):
            self.path.divisors.append(self.s)
        return self.s

    def _sensitivity(self, operand: Parts, result: Series) -> arb:
        """Return the `Parts.sensitivity` of a result, whose value may come from cancellation."""
        if self.is_lenient and result.s is not None:
            size = abs(operand.at_zero.value)
            slope = abs(result.s[1])
            if 0 < abs(result.value) < ROUNDED_CONSTANTS * size and slope > 0:
                return operand.sensitivity.max(size / slope)
        return operand.sensitivity

    @property
    def value(self) -> arb | acb:
        """Return a ball that holds every value on the panel, or NaN if there is none."""
        f = self.over_power(arb(0))
        return arb("nan") if f is None or f.error_order < inf else f.over_panel.value

    @property
    def number(self) -> arb | None:
        """Return the value if the function is a real constant, and else None."""
        f = self.s
        if f is None or not f.power.is_zero() or f.error_order < inf or f.over_panel.length < 2:
            return None
        return f.over_panel.number

    @property
    def is_complex(self) -> bool:
        """Say whether the function is complex."""
        return self.s is not None and self.s.at_zero.is_complex

    def signs(self) -> set[int]:
        """Return those of -1, 0 and 1 that the function's sign may be, on the panel."""
        return self.s.over_panel.signs() if self.s and self.s.error_order else {-1, 0, 1}
