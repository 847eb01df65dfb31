"""The basis functions on one element, as functions of ξ in (0, 1). We write η for 1 - ξ.

For an operator of order m, an element of degree N has N + 1 *shapes*:

- 2m of Hermite's, each of which carries one of u, ..., u^(m-1) at one end. The left end's come
  first.
- The *bubbles*, which vanish to the order m at both ends. Their m-th derivatives are Legendre's
  polynomials, so their images under the operator are nearly orthogonal.

A table has the axes derivative, shape, and then those of ξ. It is worked out in pairs of doubles,
so that its only error of any size is the last rounding. See "Elements" in docs/trial_spaces.md.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from flint import arb

from qpm_core._support.rounding import UNIT_ROUNDOFF

from .._support.double_double import DoubleDouble, join_arrays
from .._support.gauss_rules import jacobi_recurrence, powers
from ..formulas.settings import our_settings
from ..operators.ends.poles import Pole
from .space import Bounded

_STEP = 2.0**-20  # tuned: in the exponent, to find by a difference how the shapes depend on it
# Derived: a value is rounded once, and up to seven times more as it is scaled to its cell. By a
# pole, two powers of t and a product add as many again.
_ROUNDING = 8 * UNIT_ROUNDOFF
_LOGARITHM = 128  # derived: more than |log d|, at any node and in any unit of F


def polynomial_shapes(xi: DoubleDouble, eta: DoubleDouble, degree: int, order: int) -> Bounded:
    """Return the shapes of an ordinary element at ξ, with their derivatives and errors.

    Each has its zeros as factors, and so keeps its digits.

    Examples
    --------
    >>> half = DoubleDouble(0.5)
    >>> polynomial_shapes(half, half, degree=4, order=2).value[0]
    array([ 0.5    ,  0.125  ,  0.5    , -0.125  ,  0.03125])
    """
    both = xi * eta
    z = xi - eta
    one = DoubleDouble(np.ones_like(xi.hi))
    hermite = [[eta, xi], [-one, one]]
    if order == 2:
        hermite = [
            [eta * eta * (1 + 2 * xi), both * eta, xi * xi * (1 + 2 * eta), -both * xi],
            [-6 * both, eta * (eta - 2 * xi), 6 * both, xi * (xi - 2 * eta)],
            [6 * z, 3 * z - 1, -6 * z, 3 * z + 1],
        ]
    P = _legendre(z, degree - order).hi[:, order:]
    n = np.arange(order, degree - order + 1.0).reshape(-1, *[1] * xi.hi.ndim)
    # Legendre's equation gives the integrals of P_n from its derivatives.
    bubbles = [P[0], -2 * both.hi * P[1] / (n * (n + 1))]
    if order == 2:
        bubbles.append(4 * (both * both).hi * P[2] / ((n - 1) * n * (n + 1) * (n + 2)))
    value = np.concatenate([[[f.hi for f in row] for row in hermite], bubbles[::-1]], axis=1)
    return Bounded(value, _ROUNDING * abs(value))


def taylor_shapes(t: np.ndarray, order: int) -> Bounded:
    """Return the shapes 1 and, for the second order, t, with their derivatives and errors.

    On a layer they replace Hermite's, at the end where t = 0.
    """
    one = np.ones_like(t)
    zero = np.zeros_like(t)
    value = np.array([[one, t], [zero, one], [zero, zero]])[: order + 1, :order]
    return Bounded(value, _ROUNDING * abs(value))


def _legendre(z: DoubleDouble, degree: int) -> DoubleDouble:
    """Return P_n(z) and two derivatives, with the axes derivative, n, and those of z."""
    first = np.zeros((3, *z.hi.shape))
    first[0] = 1
    P = [DoubleDouble(0 * first), DoubleDouble(first)]  # from the degree -1
    for n in range(degree):
        multiple = (2 * n + 1) * P[-1][:2]
        value = (z * multiple[:1] - n * P[-2][:1]) / (n + 1)
        P.append(join_arrays(np.concatenate, [value, P[-2][1:] + multiple]))
    return join_arrays(lambda parts: np.stack(parts, axis=1), P[1:])


class PoleCellSpace(NamedTuple):
    """The functions on a cell with a pole at t = 0, but for the pole's series F.

    With s and e as in `Pole`, they are t^s times each power of F, and t^(s+e) times polynomials.
    """

    exponent: float
    powers: tuple[float, ...]
    e: float
    weight_power: float
    degree: int
    order: int

    @classmethod
    def of(cls, pole: Pole, degree: int, order: int) -> "PoleCellSpace":
        """Return the space of this degree, for a pole of an operator of this order."""
        e = pole.tail_power if pole.is_mixed else pole.series.size
        return cls(pole.exponent, pole.powers, e, pole.weight_power, degree, order)

    def recurrence(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the three-term recurrence of the polynomials p_i in the bubbles.

        This choice of them keeps the bubbles well conditioned.
        """
        power = max(2 * (self.exponent + self.e) + self.weight_power - self.order, 0)
        a, b = jacobi_recurrence(self.degree - 2 * self.order, power, self.order)
        return a.astype(float), b.astype(float)

    def tables(self, t: DoubleDouble, rest: DoubleDouble) -> tuple[np.ndarray, np.ndarray]:
        """Return the functions at t, and their derivatives in the exponent. `rest` is 1 - t.

        They come in this order:

        - each power of F, less multiples of the next functions so that it vanishes at
          t = 1;
        - t^(s+e) times the polynomials that carry u, ..., u^(m-1) at t = 1;
        - the bubbles t^(s+e) (1 - t)^m p_i(t).
        """
        bubbles = self._bubbles(t, rest)
        table, moved = (
            self._with_exponent(s, t, rest, bubbles) for s in (self.exponent, self.exponent + _STEP)
        )
        return table, (moved - table) / _STEP

    def _bubbles(self, t: DoubleDouble, rest: DoubleDouble) -> DoubleDouble:
        """Return (1 - t)^m p_i(t), with the axes derivative, i, and that of t."""
        zero = DoubleDouble(np.zeros_like(t.hi))
        first = [rest * rest, -2 * rest, zero + 2] if self.order == 2 else [rest, zero - 1, zero]
        q = [join_arrays(np.stack, [zero] * 3), join_arrays(np.stack, first)]  # from the degree -1
        a, b = self.recurrence()
        for k in range(a.size):
            lower = q[-1][np.array([0, 0, 1])] * np.arange(3.0)[:, None]  # by Leibniz's rule
            q.append(((t - a[k]) * q[-1] + lower - b[k] * q[-2]) / b[k + 1])
        return join_arrays(lambda parts: np.stack(parts, axis=1), q[1:])

    def _with_exponent(
        self, s: float, t: DoubleDouble, rest: DoubleDouble, bubbles: DoubleDouble
    ) -> np.ndarray:
        """Return the functions of `tables` for the exponent s: [derivative, function, point]."""
        e = DoubleDouble(s) + self.e
        zero = DoubleDouble(np.zeros_like(t.hi))
        carriers = [[1 + e * rest, zero - e, zero], [-rest, zero + 1, zero]]
        if self.order == 1:
            carriers = [[zero + 1, zero, zero]]
        q = join_arrays(
            np.hstack, [*(join_arrays(np.stack, carrier)[:, None] for carrier in carriers), bubbles]
        )
        # Derivative k of t^e q is t^(e-k) times these.
        tail = [q[0], e * q[0] + t * q[1], e * (e - 1) * q[0] + t * (2 * e * q[1] + t * q[2])]
        head = join_arrays(np.stack, [_power(t, p) for p in self.powers])
        t_to_e = _power(t, self.e)
        exponents = DoubleDouble(s) + np.array(self.powers)[:, None]
        table = []
        for k in range(self.order + 1):
            lifted = t_to_e * tail[k]
            carried = lifted[0] + exponents * lifted[1] if self.order == 2 else lifted[0]
            table.append(
                np.vstack([(head - carried).hi, lifted.hi]) * (powers(t, s) / powers(t, k))
            )
            head = head * (exponents - k)
        return np.array(table)


def _power(t: DoubleDouble, exponent: float) -> DoubleDouble:
    """Return t^exponent to the last digit of a pair of doubles, as the shapes cancel by t = 1."""
    if exponent == int(exponent):
        return prod([t] * int(exponent), start=DoubleDouble(np.ones_like(t.hi)))
    with our_settings():
        balls = [(arb(hi) + lo) ** exponent for hi, lo in zip(t.hi, t.lo, strict=True)]
        hi = np.array([*map(float, balls)])
        return DoubleDouble(hi, np.array([float(z - x) for z, x in zip(balls, hi, strict=True)]))


def power_shapes(tables: tuple[np.ndarray, np.ndarray], pole: Pole, h: float) -> Bounded:
    """Return the shapes on a cell of length h by a pole, from `PoleCellSpace.tables`.

    The first is t^s F(h t), made to vanish at t = 1. For the second order, the next is 0, since a
    pole has only one unknown. The error covers the uncertainty of s and of F.
    """
    table, change = tables
    J = pole.series.size
    exponents = np.array(pole.powers)
    scale = (h / pole.series_unit) ** exponents
    F = pole.series * scale
    F_error = pole.series_error * scale
    if pole.is_mixed:  # a fractional power is rounded too
        F_error += _LOGARITHM * UNIT_ROUNDOFF * exponents * abs(F)
    error = 2 * _ROUNDING * abs(table) + 2 * pole.exponent_error * abs(change)
    head, head_error = np.zeros((2, len(table), len(table) - 1, table.shape[2]), F.dtype)
    head[:, 0] = F @ table[:, :J]
    F_error += (J + 4) * UNIT_ROUNDOFF * abs(F)
    head_error[:, 0] = abs(F) @ error[:, :J] + F_error @ abs(table[:, :J])
    return Bounded(np.hstack([head, table[:, J:]]), np.hstack([head_error.real, error[:, J:]]))
