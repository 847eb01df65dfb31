"""The coefficients beside a finite end, as their formulas state them."""

from __future__ import annotations

from contextlib import suppress
from math import inf

import numpy as np
from flint import arb, arb_poly

from qpm_core._support.rounding import EPS

from ...formulas.germs import Germ, Lenient
from ...formulas.series import Series
from ...formulas.settings import Disturbed
from ..coefficients import Patch
from ..conditions import Side
from ..expression import WEIGHT, Expression, Key

# Chosen: the length of the germs' panel. It is far below any length that a user means.
_STEP = 2.0**-400
# Chosen: a pole that lies within so many roundings of the end was meant to be on it.
LAST_DOUBLES = 4
_NEWTON_STEPS, _NEWTON_ERROR = 6, 2.0**-400  # tuned: to find that pole; the error is relative to x
_TERMS = 24  # tuned: of a series that stands for a function
_LADDER = 2.0 ** -np.arange(3, 60, 3)  # tuned: shares of its radius, at which we compare the two
_CLEAN = 32 * EPS  # tuned: a function that is this near its series needs none
# Tuned: and one that is this far off at the start treats symbols unlike floats.
_SAME_FUNCTION = 1e-9
_MOST_CANCELLATION = 4  # tuned: in the series itself
_SHARES_TRIED = 4.0 ** -np.arange(1, 7)  # tuned: of the radius, for a remainder that is negligible


class Formulas:
    """The germs of those functions that a symbol can follow.

    Attributes
    ----------
    germs : dict
        By key, on the panel from `point` to `point + step`.
    followed : list
        The names of their functions.
    is_moved : bool
        Whether the point is a pole that lies a rounding away from the end, as that of tan x does
        from np.pi / 2.
    """

    def __init__(self, expression: Expression, x: float, side: Side) -> None:
        self.expression = expression
        self.x = x
        self.side = side
        self.point = arb(x)
        self.step = arb(side.inward * _STEP)
        self.germs: dict[Key, Germ] = {}
        self.followed: list[str] = []
        shift = self._read()
        self.is_moved = shift is not None
        if shift is not None:
            self.point += shift + arb(0, _NEWTON_ERROR) * (abs(shift) + abs(x))
            if self._read() is not None:  # the functions disagree about its place
                self.germs = {}
                self.followed = []
                self.is_moved = False

    @property
    def is_complete(self) -> bool:
        """Say whether a symbol could follow every one of the functions."""
        return len(self.followed) == len(self.expression.functions)

    @property
    def is_regular(self) -> bool:
        """Say whether the germs are smooth, with a weight and a leading one not 0."""
        parts = {key: germ.over_power(arb(0)) for key, germ in self.germs.items()}
        if not all(f and f.error_order == inf for f in parts.values()):
            return False
        for k in (WEIGHT[0], self.expression.P.order):
            values = [f.at_zero.value for key, f in parts.items() if f and key[0] == k]
            if values and all(value.contains(0) for value in values):
                return False
        return True

    def _read(self) -> arb | None:
        """Set the germs, and return the step to a pole that is a rounding away, if there is one."""
        self.germs = {}
        self.followed = []
        shift = None
        for name in self.expression.functions:
            path = Lenient(step=self.step)
            if (germs := self._germs(name, path)) is not None:
                self.germs |= germs
                self.followed.append(name)
                for key, germ in germs.items():
                    if key == WEIGHT or key[0] == self.expression.P.order:
                        germ.as_divisor()
            for f in path.divisors:
                reach = LAST_DOUBLES * EPS * f.sensitivity.max(abs(self.x / self.step))
                if shift is None and (zero := _zero_within(f.at_zero, reach)) is not None:
                    shift = zero * self.step
        return shift

    def _germs(self, name: str, path: Lenient) -> dict[Key, Germ] | None:
        """Return the germs of one function's entries, or None if a symbol cannot follow it."""
        with suppress(ValueError, Disturbed):
            germs = self.expression.coefficient(name, Germ.of_x(self.point, path.step, path))
            return None if path.given else germs
        return None

    def patches(self, room: float) -> dict[str, Patch]:
        """Return a series for each function that loses digits by the end, as 1 - cos x does."""
        names = list(self.expression.functions)
        found = {}
        for (k, _, _), germ in self.germs.items() if self.expression.P.components == 1 else ():
            if germ.number is None and (patch := self._patch(names[k + 1], germ, room)):
                found[names[k + 1]] = patch
        return found

    @np.errstate(all="ignore")
    def _patch(self, name: str, germ: Germ, room: float) -> Patch | None:
        """Return a series to stand for a function by the end, if one is needed and is safe."""
        if germ.s is None or germ.s.error_order < inf or germ.s.at_zero.length <= _TERMS:
            return None
        f = germ.s.at_zero.coefficients[:_TERMS]
        power = germ.s.power
        # About the radius of convergence: within it, each late term is below some early one.
        early = [(i, z) for i, z in enumerate(f[: _TERMS // 4]) if z != 0]
        late = [(j, z) for j, z in enumerate(f) if j >= _TERMS // 2 and z != 0]
        radii = [max(float(abs(y / z) ** (1 / (j - i)) * _STEP) for i, y in early) for j, z in late]
        radius = min([room, *radii])

        def within(length: float) -> Patch:
            scale = arb(length) / _STEP
            terms = np.array([complex(z * scale ** (power + j)) for j, z in enumerate(f)])
            terms = terms if terms.imag.any() else terms.real
            return Patch(self.x, self.side.inward * length, float(power), terms)

        # A function that agrees with its series needs none.
        x = self.x + self.side.inward * radius * _LADDER
        x = x[x != self.x]
        if not x.size:
            return None
        difference = abs(self.expression.P.unchecked(name, x).ravel() / within(radius)(x) - 1)
        if np.all(difference < _CLEAN) or not np.any(difference < _SAME_FUNCTION):
            return None
        # Take the longest patch whose remainder is proved to be below a rounding.
        for length in radius * _SHARES_TRIED:
            patch = within(length)
            size = max(abs(patch.terms[0]), abs(patch.terms.sum()))
            if abs(patch.terms).sum() > _MOST_CANCELLATION * size:
                continue
            for g in (self._germs(name, Lenient(step=arb(patch.step))) or {}).values():
                across = g.s.over_panel.s if g.s and g.s.error_order == inf else None
                if across is not None and abs(across[_TERMS]) < EPS / 4 * size:
                    return patch
        return None


def _zero_within(f: Series, reach: arb) -> arb | None:
    """Return a zero of the series within `reach` of 0, which may be multiple; or None."""
    if f.is_complex or f.s is None or f.value.contains(0):
        return None
    p = arb_poly([z.real for z in f.coefficients])
    vanishing = None  # the last derivative that has a zero there, which is then a simple one
    while p.degree() > 0 and abs(p[0]) < reach * abs(p[1]):
        vanishing = p
        p = p.derivative()
    if vanishing is None:
        return None
    zero = arb(0)
    for _ in range(_NEWTON_STEPS):
        zero = (zero - vanishing(zero) / p(zero)).mid()
    return zero
