"""The symbol for a panel that touches a pole or a jump: a power times a Taylor series.

Let τ run over (0, 1], from that point across the panel. A *germ* is a function τ^p g(τ), where g is
smooth on [0, 1]. We keep the series of g at 0, and its series over the whole panel, which bounds
the remainder.

If the first v coefficients of g at 0 are exactly zero, we move τ^v into the power. Coefficient k of
g / τ^v at any point is a weighted mean of coefficient k + v of g over the panel, so the second
series may simply be shifted too. That is how 1 / (1 - exp(-x)) gets its pole, and x > 0 its answer.
"""

from __future__ import annotations

from typing import NamedTuple

from flint import acb, arb

from .series import Series, series
from .settings import LONGEST_SERIES
from .symbols import Path, Symbol


class Parts(NamedTuple):
    power: arb
    at_zero: Series
    over_panel: Series


def _tau(path: Path) -> tuple[Series, Series]:
    starts = arb(0), arb(0.5, 0.5)
    at_zero, over_panel = (Series(series([x, arb(1)], LONGEST_SERIES), path) for x in starts)
    return at_zero, over_panel


class Germ(Symbol[Parts]):
    """A function on one side of a point. `s` is None if it is not of the form τ^p g(τ)."""

    @classmethod
    def of_x(cls, point: arb, step: arb, path: Path) -> Germ:
        """x itself, on the panel from the point to point + step."""
        at_zero, over_panel = (tau * step + point for tau in _tau(path))
        return cls(None, path)._from(arb(0), at_zero, over_panel)

    def _from(self, power: arb, at_zero: Series, over_panel: Series) -> Germ:
        if at_zero.s is None or over_panel.s is None:
            return self.made(None)
        zeros = next((v for v, z in enumerate(at_zero.coefficients) if not z.is_zero()), 0)
        if zeros:
            at_zero, over_panel = (
                f.made(series(f.coefficients[zeros:], f.length - zeros))
                for f in (at_zero, over_panel)
            )
        return self.made(Parts(power + zeros, at_zero, over_panel))

    @property
    def is_zero(self) -> bool:
        return self.s is not None and not self.s.over_panel.coefficients

    def over_power(self, power: arb) -> tuple[Series, Series] | None:
        """The two series of the function divided by τ^power, if that is smooth."""
        if self.s is None:
            return None
        excess = self.s.power - power
        if self.is_zero or excess.is_zero():
            return self.s.at_zero, self.s.over_panel
        if not (excess.is_integer() and excess > 0):
            return None
        at_zero, over_panel = _tau(self.path)
        return self.s.at_zero * at_zero**excess, self.s.over_panel * over_panel**excess

    def constant(self, value: arb | acb) -> Germ:
        f = Series(series([value], LONGEST_SERIES) if value.is_finite() else None, self.path)
        return self._from(arb(0), f, f)

    def plus(self, other: Germ) -> Germ:
        if self.is_zero or other.is_zero:
            return self.made(other.s if self.is_zero else self.s)
        if self.s is None or other.s is None:
            return self.made(None)
        power = min(self.s.power, other.s.power)
        f, g = self.over_power(power), other.over_power(power)
        if f is None or g is None:
            return self.made(None)
        return self._from(power, f[0].plus(g[0]), f[1].plus(g[1]))

    def times(self, other: Germ) -> Germ:
        if self.s is None or other.s is None:
            return self.made(None)
        (p, f0, f1), (q, g0, g1) = self.s, other.s
        return self._from(p + q, f0.times(g0), f1.times(g1))

    def inverse(self) -> Germ:
        if self.s is None:
            return self
        return self._from(-self.s.power, self.s.at_zero.inverse(), self.s.over_panel.inverse())

    def real_power(self, p: arb) -> Germ:
        if self.s is None or (self.is_zero and p > 0):
            return self
        power, at_zero, over_panel = self.s
        if at_zero.length < 2:  # then a series would allow a root at the edge of its domain
            return self.made(None)
        return self._from(power * p, at_zero.real_power(p), over_panel.real_power(p))

    def elementary(self, name: str) -> Germ:
        power = self.s.power if self.s is not None and name in ("real", "imag") else arb(0)
        if (f := self.over_power(power)) is None:
            return self.made(None)
        return self._from(power, f[0].elementary(name), f[1].elementary(name))

    @property
    def value(self) -> arb | acb:
        f = self.over_power(arb(0))
        return arb("nan") if f is None else f[1].value

    @property
    def number(self) -> arb | None:
        if self.s is None or not self.s.power.is_zero() or self.s.over_panel.length < 2:
            return None
        return self.s.over_panel.number

    @property
    def is_complex(self) -> bool:
        return self.s is not None and self.s.at_zero.is_complex

    def signs(self) -> set[int]:
        return {-1, 0, 1} if self.s is None else self.s.over_panel.signs()
