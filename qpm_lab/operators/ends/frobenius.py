"""What a finite end is, and which solution its condition selects, for `locate` and `prove` alike.

Let d be the distance to the end, and take derivatives in d. For one equation of the second order,

    A u = (d² u'' + a d u' + b u) / c,    where a = d P1 / P2,  b = d² P0 / P2,  c = d² w / P2.

The end is a *pole* if a and b have limits, and c goes like d^n for some n > 0. The solutions then
begin like d^s, where the *exponent* s solves

    s (s - 1) + a(0) s + b(0) = 0,

and their terms below d^(s+n) do not depend on λ. For a system of two equations of the first order,
the exponents are the eigenvalues of K(0), where K = -d inv(P1) P0.

Everything here is in balls. Those that come from a formula are exact, and those from a fit carry
its error. See "Singular ends" in docs/trial_spaces.md.
"""

from __future__ import annotations

from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from ...formulas.germs import ROUNDED_CONSTANTS, Germ, whole_part
from ...formulas.settings import LONGEST_SERIES
from ..conditions import Condition, is_natural, is_robin
from ..expression import WEIGHT, Key

P0, P1, P2 = ((k, 0, 0) for k in range(3))  # chosen: the keys of one equation's coefficients
# Tuned: powers of d in w |A u|², which is integrable above -1. We aim for one, and need the other.
_AIMED_POWER = -0.5
LEAST_POWER = -0.9
STEEP = 4  # tuned: an n above it means a weight that vanishes to a high order
# Chosen: of its terms: a discriminant that is so little below 0 was meant to be 0.
_ROUNDINGS = 2.0**-49


class Fraction(NamedTuple):
    """The function coefficient · d^power + O(d^error_order), whose power is not whole."""

    coefficient: acb
    power: arb
    error_order: float


class Ratio(NamedTuple):
    """A function is the sum of terms[j] d^j, as far as they go, plus O(d^error_order).

    If its first term has a fractional power, that is the error order, and `fraction` says more.
    """

    terms: list[acb]
    error_order: float = inf
    fraction: Fraction | None = None

    @property
    def order(self) -> float:
        """Return the least power of d in the function."""
        first = next((j for j, z in enumerate(self.terms) if not z.is_zero()), inf)
        return min(first, self.error_order)


class Equation(NamedTuple):
    """An equation of the second order by an end, as the ratios a and b and the power n of c."""

    a: Ratio
    b: Ratio
    n: arb
    c_error_order: float = inf  # that of c / d^n
    is_lenient: bool = True  # whether a ball that holds 0 may be taken for 0. Not so in a proof

    @property
    def weight_power(self) -> arb:
        """Return the power of d in the weight.

        Symmetry makes P1 = P2', so that P2 goes like d^a(0).
        """
        return self.n - 2 + self.a.terms[0].real

    @property
    def error_order(self) -> float:
        """Return the power of d from which the terms of a or b are unknown."""
        return min(self.a.error_order, self.b.error_order)

    @property
    def is_rough(self) -> bool:
        """Say whether the solutions have more than one fractional power of d."""
        return min(self.error_order, self.c_error_order) < inf or not self.n.is_integer()

    @property
    def is_ordinary(self) -> bool:
        """Say whether the solutions begin with 1 and d, so that polynomials serve well."""
        a = self.a.terms
        b = self.b.terms
        has_no_coulomb_term = self.is_rough or b[1].contains(0)
        return self.n == 2 and a[0].contains(0) and b[0].contains(0) and has_no_coulomb_term


class Solution(NamedTuple):
    """A solution that begins like d^exponent times a vector, which is its direction."""

    exponent: arb
    direction: list[acb]
    gap: arb  # between the two exponents
    is_principal: bool  # whether it has the greater one
    note: str  # for `.assumption`


def ratio(germs: dict[Key, Germ], key: Key, step: arb) -> Ratio | None:
    """Return the series of a (for the key P1) or b (for P0), or None if it has no limit.

    The germs are in τ = d / |step|.
    """
    if key not in germs:
        return Ratio([acb(0)] * LONGEST_SERIES)
    if (leading := germs[P2].s) is None:
        return None
    order = 2 - key[0]
    quotient = germs[key].times(germs[P2].inverse())
    f = quotient.over_power(arb(-order))
    if f is None or f.at_zero.s is None or not f.error_order:
        return None
    terms = [acb(f.at_zero.s[j]) * step**order / abs(step) ** j for j in range(f.at_zero.length)]
    if (top := germs[key].s) and (top.power - leading.power + order).is_zero():
        # One division can be exact, where the product with an inverse is rounded.
        terms[0] = acb(top.at_zero.value * step**order) / leading.at_zero.value
    # Symmetry makes a(0) the power of P2. That is exact, where a quotient has been rounded.
    allowed = ROUNDED_CONSTANTS if germs[P2].is_lenient else 0
    if key == P1 and (terms[0] - leading.power).abs_lower() <= allowed:
        terms[0] = acb(leading.power)
    first = quotient.s
    fraction = None
    if (
        first
        and first.error_order
        and whole_part(first.power + order, germs[P2].is_lenient) is None
    ):
        e = first.power + order
        g = acb(first.at_zero.value * step**order / abs(step) ** e)
        fraction = Fraction(g, e, float(e) + min(first.error_order, 1))
    return Ratio(terms, f.error_order, fraction)


def equation(germs: dict[Key, Germ], step: arb) -> Equation | None:
    """Return the equation by the end, from the coefficients' germs; or None if it is no pole."""
    if P2 not in germs:
        return None
    a = ratio(germs, P1, step)
    b = a and ratio(germs, P0, step)
    if not (a and b):
        return None
    c = power_of_c(germs)
    return c and Equation(a, b, *c, germs[P2].is_lenient)


def power_of_c(germs: dict[Key, Germ]) -> tuple[arb, float] | None:
    """Return the power n of c and the error order of c / d^n; or None if they are unknown."""
    if (c := germs[WEIGHT].times(germs[P2].inverse()).s) is None or not c.error_order:
        return None
    whole = whole_part(c.power, germs[P2].is_lenient)
    return 2 + (c.power if whole is None else arb(whole)), c.error_order


def solution(eq: Equation, condition: Condition, x: float) -> Solution | None:
    """Return the solution that the condition at x selects, or None if no one power meets it."""
    a0 = eq.a.terms[0]
    b0 = eq.b.terms[0]
    if not (eq.n > 0 and _is_zero(a0.imag, eq.is_lenient) and _is_zero(b0.imag, eq.is_lenient)):
        return None
    middle = (1 - a0.real) / 2
    if b0.is_zero():
        half_gap = abs(middle)
        note = ""
        greater = (2 * middle).max(arb(0))
        lesser = (2 * middle).min(arb(0))
    else:
        half_gap, note = _root(middle * middle, -b0.real, x, eq.is_lenient)
        greater = middle + half_gap
        lesser = middle - half_gap
        # The product of the roots is b(0). That gives the smaller one without cancellation.
        if middle > 0:
            lesser = b0.real / greater
        elif middle < 0:
            greater = b0.real / lesser
    has_choice = bool(2 * lesser + eq.weight_power > -1)  # both are square integrable
    if has_choice and is_robin(condition):
        return None
    # P2 u' = 0 needs the exponent 0, which is a root if b(0) = 0.
    if has_choice and is_natural(condition) and _is_zero(b0, eq.is_lenient) and middle > 0:
        note = _note(x, lesser, note, "the one with P2 u' = 0 there")
        return Solution(lesser, [acb(1)], 2 * half_gap, False, note)
    note = _note(x, greater, note, "Friedrichs's" if has_choice else "")
    return Solution(greater, [acb(1)], 2 * half_gap, True, note)


def terms_needed(eq: Equation, found: Solution) -> int | None:
    """Count the terms of d² u'' + a d u' + b u that must vanish for A u to be square integrable.

    Return None if one of them has a fractional power, which no polynomial can cancel.
    """
    s = float(found.exponent)
    m = float(eq.weight_power)
    n = float(eq.n)
    if 2 * (s + eq.error_order - n) + m < LEAST_POWER:
        return None
    needed = min(ceil(min(n, eq.error_order)), max(0, floor((_AIMED_POWER - m) / 2 + n - s) + 1))
    if n > STEEP:  # more keep the images small, where a weight vanishes to a high order
        needed = max(needed, ceil(min(floor(n), eq.error_order, len(eq.a.terms), len(eq.b.terms))))
    if not found.is_principal:  # no part of the greater solution may be left
        needed = max(needed, floor(float(found.gap.upper())) + 1)
    is_known = needed - 1 < eq.error_order and needed <= min(len(eq.a.terms), len(eq.b.terms))
    return needed if is_known else None


def cancels_nothing(eq: Equation, found: Solution) -> bool:
    """Say whether each term of A d^s is square integrable by itself, and not only their sum."""
    s = float(found.exponent)
    m = float(eq.weight_power)
    n = float(eq.n)
    # The power of d in each term that is not 0: those of λ, b u, a d u' and d² u''.
    powers = [n, eq.b.order]
    if s != 0:
        powers.append(eq.a.order)
    if s not in (0, 1):
        powers.append(0)
    least = min(powers)
    return 2 * (s + least - n) + m > LEAST_POWER


def fractional_terms(eq: Equation, found: Solution, below: float) -> dict[float, acb]:
    """Return the terms that b = g d^e adds to the solution, by their powers e, 2e, ... < below."""
    assert eq.b.fraction is not None
    g, e, _ = eq.b.fraction
    terms = {}
    F = acb(1)
    for k in range(1, ceil(below / float(e))):
        F *= -g / (k * e * (k * e + (found.gap if found.is_principal else -found.gap)))
        terms[float(k * e)] = F
    return terms


def first_terms(eq: Equation, found: Solution, count: int, x: float) -> list[acb]:
    """Return `count` coefficients of the solution d^s (1 + ...), by Frobenius's recurrence."""
    a = eq.a.terms
    b = eq.b.terms
    s = found.exponent
    F = [acb(1)]
    for j in range(1, count):
        total = sum(((a[j - k] * (s + k) + b[j - k]) * F[k] for k in range(j)), acb(0))
        pivot = j * (j + found.gap if found.is_principal else j - found.gap)
        if not pivot.contains(0):
            F.append(-total / pivot)
        elif _is_zero(pivot, eq.is_lenient) and _is_zero(total, eq.is_lenient):
            F.append(acb(0))  # the other solution's power; we want none of it
        else:
            raise ValueError(
                f"at the end x = {x:g} every solution that is not 0 has a logarithm in its slope, "
                'so "neumann" and "free" have no meaning there. Use "dirichlet"'
            )
    return F


def limit_of_k(germs: dict[Key, Germ], step: arb) -> acb_mat | None:
    """Return K(0), from the germs of two equations of the first order; or None if not smooth."""
    power = min((f.s.power for key, f in germs.items() if f.s and key[0] == 1), default=arb(0))
    matrices = acb_mat(2, 2), acb_mat(2, 2)
    for (k, i, j), germ in germs.items():
        f = germ.over_power(power - 1 + k) if k >= 0 else germ.s
        if f is None or f.error_order < inf or (k < 0 and not (f.power - power).is_zero()):
            return None
        if k >= 0:
            matrices[k][i, j] = f.at_zero.value / step**k
    return None if matrices[1].det().contains(0) else -matrices[1].inv() * matrices[0]


def solution_of_a_system(K: acb_mat, x: float, is_lenient: bool) -> Solution | None:
    """Return the solution with the greater exponent, or None if K(0) picks no direction."""
    middle = (K[0, 0] + K[1, 1]) / 2
    half_difference = (K[0, 0] - K[1, 1]) / 2
    square = half_difference * half_difference
    product = K[0, 1] * K[1, 0]
    if not (_is_zero(middle.imag, is_lenient) and _is_zero((square + product).imag, is_lenient)):
        return None
    half_gap, note = _root(square.real, product.real, x, is_lenient)
    # Each column of K less the other exponent is an eigenvector, or is 0.
    columns = [[half_gap + half_difference, K[1, 0]], [K[0, 1], half_gap - half_difference]]
    i, j = max(np.ndindex(2, 2), key=lambda entry: columns[entry[0]][entry[1]].abs_lower())
    if columns[i][j].contains(0):
        return None
    direction = [acb(1) if k == j else columns[i][k] / columns[i][j] for k in (0, 1)]
    s = middle.real + half_gap
    note = _note(x, s, note, "the one with the greater exponent" if half_gap < 0.5 else "")
    return Solution(s, direction, 2 * half_gap, True, note)


def _is_zero(z: arb | acb, is_lenient: bool) -> bool:
    """Say whether a ball is exactly 0 or, if `is_lenient`, whether it holds 0."""
    return z.contains(0) if is_lenient else z.is_zero()


def _root(first: arb, second: arb, x: float, is_lenient: bool) -> tuple[arb, str]:
    """Return √(first + second), which is half the gap between the exponents, and a remark on it.

    Raise ValueError if the sum is negative, since the end x is then oscillatory.
    """
    square = first + second
    if square > 0:
        return square.sqrt(), ""
    if square.is_zero():
        return square, " That exponent is a double root."
    if not is_lenient or square < -_ROUNDINGS * (abs(first) + abs(second)):
        raise oscillatory(x)
    note = " To within rounding that exponent is a double root, and we take it not to oscillate."
    return arb(0).union(square.upper().max(arb(0)).sqrt()), note


def _note(x: float, s: arb, remark: str, extension: str) -> str:
    """Return the sentences of `.assumption` that name the exponent s and the extension at x."""
    note = f"At x = {x:zg} the eigenfunctions go like the distance to the power {float(s):z.10g}."
    if extension:
        remark += f" That end allows several self-adjoint extensions, and this is {extension}."
    return note + remark


def oscillatory(x: float) -> ValueError:
    """Return the error for an end at which every solution has infinitely many zeros."""
    return ValueError(
        f"the end x = {x:g} is oscillatory: as typed, the attraction there is so strong that every "
        "solution has infinitely many zeros, and no self-adjoint extension stands out. Weaken it "
        "(c/x² needs c ≥ -1/4, and Dirac's operator a charge below c|κ|), or stop short of that end"
    )
