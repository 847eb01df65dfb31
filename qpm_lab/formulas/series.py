"""The symbol for a panel: a function's Taylor series, in balls.

If x is the series x0 + r t, and the ball x0 covers the whole panel, then coefficient k of f(x)
holds r^k f^(k)(ξ) / k! for every point ξ of the panel. By Lagrange's formula, that bounds the
remainder of a Taylor polynomial.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence

from flint import acb, acb_series, arb, arb_series

from .objections import objection
from .settings import Disturbed
from .symbols import Symbol

Flint = arb_series | acb_series


def series(coefficients: Sequence[arb | acb], length: int) -> Flint:
    """Return python-flint's series of this length, real unless a coefficient is complex."""
    kept = coefficients[:length]
    if any(isinstance(z, acb) for z in kept):
        return _of_length(acb_series(list(kept), length), length)
    return _of_length(arb_series([z.real for z in kept], length), length)


def _of_length(s: Flint, length: int) -> Flint:
    """Return the series, or raise Disturbed if it is shorter than it should be.

    python-flint cuts each result to ctx.cap, which another thread may have lowered.
    """
    if s.prec < length:
        objection(str(Disturbed()))  # in case the user's function catches the error
        raise Disturbed
    return s


class Series(Symbol[Flint]):
    """Balls that hold the Taylor coefficients of a function. `s` is None if they may not exist."""

    @property
    def length(self) -> int:
        """Return how many coefficients are known."""
        return 0 if self.s is None else int(self.s.prec)

    @property
    def coefficients(self) -> list[arb | acb]:
        """Return the Taylor coefficients, up to the last that is not exactly 0."""
        assert self.s is not None
        return list(self.s.coeffs())

    def _applied(self, f: Callable[..., Flint], *others: Series) -> Series:
        """Return python-flint's operation f on this series and the others, as a symbol."""
        operands = [x.s for x in (self, *others)]
        if any(s is None for s in operands):
            return self.made(None)
        length = min(x.length for x in (self, *others))
        if others and self.is_complex != others[0].is_complex:
            operands = [
                _of_length(acb_series(x.coefficients, x.length), length) for x in (self, *others)
            ]
        return self.made(_of_length(f(*operands), length))

    def _if_finite(self) -> Series:
        """Return this series if every coefficient is finite, and else an unknown one."""
        is_finite = self.s is not None and all(z.is_finite() for z in self.coefficients)
        return self if is_finite else self.made(None)

    def constant(self, value: arb | acb) -> Series:
        """Return the series of a constant."""
        return self.made(series([value], max(self.length, 1)) if value.is_finite() else None)

    def plus(self, other: Series) -> Series:
        """Return the series of the sum."""
        return self._applied(operator.add, other)

    def times(self, other: Series) -> Series:
        """Return the series of the product, and remember its logarithm if a factor's is known."""
        product = self._applied(operator.mul, other)
        for f, g in [(self, other), (other, self)]:
            logarithm = f._known_logarithm
            if logarithm is not None and not g.is_complex and g.value.real > 0:
                return product._with_logarithm(logarithm.plus(g.elementary("log")))
        return product

    def inverse(self) -> Series:
        """Return the series of 1 / f, which is unknown if f may vanish."""
        if not self.value != 0:  # noqa: SIM202 - a ball may be neither equal nor unequal to 0
            return self.made(None)
        if (logarithm := self._known_logarithm) is not None:
            return logarithm.times(self.like(-1)).elementary("exp")
        return self._applied(operator.methodcaller("inv"))._if_finite()

    def real_power(self, p: arb) -> Series:
        """Return the series of f^p."""
        if p > 0 and self.s is not None and not self.coefficients:
            return self
        if p > 0 and self.length == 1 and not self.is_complex and 0 in self.value:
            top = self.value.real.upper()  # a root at the edge of its domain
            return self.constant(arb(0).union(top**p if top > 0 else 0))
        return self.elementary("log").times(self.constant(p)).elementary("exp")

    def elementary(self, name: str) -> Series:
        """Return the series of the named function of f."""
        if self.s is not None and name in ("real", "imag"):
            return self.made(series([getattr(z, name) for z in self.coefficients], self.length))
        if name == "log" and (logarithm := self._known_logarithm) is not None:
            return logarithm.copy()
        if self.is_complex and name not in ("exp", "sin", "cos"):
            raise objection("it takes a root, a logarithm or the like of a complex number")
        result = self._applied(operator.methodcaller(name))._if_finite()
        return result._with_logarithm(self) if name == "exp" and not self.is_complex else result

    @property
    def _known_logarithm(self) -> Series | None:
        """Return the series of log f if f was made by exp, and else None.

        Over a wide panel, log(exp(g)) would be far wider than g.
        """
        return self.path.logarithms.get(id(self.s), (None, None))[1]

    def _with_logarithm(self, logarithm: Series) -> Series:
        """Return this series, after noting its logarithm on the path."""
        is_wide = logarithm.s is not None and logarithm.value.rad() > 2.0**-200
        if self.s is not None and is_wide:  # at a point it would only spoil exact values
            self.path.logarithms[id(self.s)] = self.s, logarithm.copy()  # alive, to keep its id
        return self

    def derivative(self) -> Series:
        """Return the series of f', which is one term shorter."""
        terms = [k * z for k, z in enumerate(self.coefficients)][1:]
        return self.made(series(terms, self.length - 1))

    @property
    def value(self) -> arb | acb:
        """Return a ball that holds every value on the panel, or NaN."""
        return arb("nan") if self.s is None else self.s[0]

    @property
    def number(self) -> arb | None:
        """Return the value if the function is a real constant, and else None."""
        # A series of length 1 is a ball of values. A formula for a constant holds for each of them.
        return self.s[0] if isinstance(self.s, arb_series) and self.s.length() <= 1 else None

    @property
    def is_complex(self) -> bool:
        """Say whether the coefficients are complex."""
        return isinstance(self.s, acb_series)
