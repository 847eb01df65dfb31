"""What the coefficients, as typed, say of an end of the interval or of a joint.

At a pole, the trial functions need the true exponent, and not the one that `locate` estimated. At a
regular end, the conditions must make the operator self-adjoint. See steps 1 and 6 of "prove" in
docs/guarantee.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from ..bounds.consistency import NotSelfAdjoint
from ..operators.conditions import PERIODIC_SIGNS, Condition, is_natural, is_robin, vanishing
from ..operators.differential import Differential
from .expression import WEIGHT, Expression, Key
from .germs import Germ
from .series import Series, series
from .symbols import Path
from .taylor import ORDER, leading_data

_SHORT = 2.0**-40  # of an element: on so short a panel, a germ exists if any does
# A regular end is examined this near, in units of an element. What is negligible there is 0 at the
# end itself, even if it vanishes only like a square root.
_NEAR, _NEGLIGIBLE = 2.0**-440, 2.0**-200
_UNBOUNDED = 2.0**64  # a coefficient that grows so much on the way there has a pole


class Beside(NamedTuple):
    """The coefficients as germs, on the panel from a point to point + step."""

    germs: dict[Key, Germ]
    step: arb

    def power(self, key: Key) -> arb:
        parts = self.germs[key].s
        assert parts is not None
        return parts.power

    @property
    def is_bounded(self) -> bool:
        return all(self.power(key) >= 0 for key in self.germs)

    @property
    def has_whole_powers(self) -> bool:
        return all(self.power(key).is_integer() for key in self.germs)

    def is_regular(self, order: int) -> bool:
        """Whether the coefficients are bounded, and the leading one does not vanish."""
        leading = [self.power(key) for key in self.germs if key[0] == order]
        return self.is_bounded and any(power.is_zero() for power in leading)

    def wants_zero(self, condition: Condition) -> bool:
        """Whether the condition asks for the exponent 0, and a constant is square integrable."""
        return is_natural(condition) and bool(self.power(WEIGHT) > -1)

    def limits(self) -> dict[Key, arb | acb]:
        """The values at the point, from this side, if they are bounded."""
        return {key: f.s.at_zero.value for key, f in self.germs.items() if f.s and f.s.power == 0}

    def taylor(self, key: Key, power: arb, terms: int) -> list[acb] | None:
        """The first coefficients in τ of a function over τ^power, if that is smooth."""
        if key not in self.germs:
            return [acb(0)] * terms
        f = self.germs[key].over_power(power)
        if f is None or f[0].s is None or f[0].length < terms:
            return None
        return [acb(f[0].s[j]) for j in range(terms)]


def beside(expression: Expression, point: float, step: arb) -> Beside | None:
    """None if some coefficient is no germ on that panel."""
    x = Germ.of_x(arb(point), step, Path())
    germs = expression(x)
    if germs is None or x.path.given:
        return None
    germs = {key: f for key, f in germs.items() if key == WEIGHT or not f.is_zero}
    return (
        Beside(germs, step)
        if all(f.s and f.s.at_zero.length > ORDER for f in germs.values())
        else None
    )


def just_beside(expression: Expression, point: float, towards: float) -> Beside | None:
    """On a very short panel, towards another point."""
    return beside(expression, point, (arb(towards) - arb(point)) * _SHORT)


class Frobenius(NamedTuple):
    """The start of a solution at a pole: τ^exponent times a polynomial, for each component.

    In its image √w A u, every power of τ below exponent + `cancelled` has the coefficient 0
    exactly, though its ball cannot show that. `cancelled` is None if nothing is known to cancel.
    """

    exponent: arb
    series: list[list[acb]]
    cancelled: arb | None = None


def exponent(a0: arb, b0: arb, wants_zero: bool, x: float) -> tuple[arb, arb]:
    """The chosen root of s(s - 1) + a0 s + b0 = 0, and the greater root."""
    if b0.is_zero():
        greater = (1 - a0).max(arb(0))
        return arb(0) if wants_zero else greater, greater
    discriminant = (1 - a0) ** 2 - 4 * b0
    if not discriminant >= 0:
        raise ValueError(f"as typed, the end x = {x:g} is oscillatory, or cannot be told from that")
    greater = (1 - a0 + discriminant.sqrt()) / 2
    return greater, greater


def frobenius(near: Beside, conditions: list[Condition], terms: int, x: float) -> Frobenius:
    """With this many terms, for one equation of the second order or two of the first."""
    refusal = ValueError(
        f"prove cannot follow the pole at x = {x:g}: as typed, the end is not regular singular"
    )
    if len(conditions) == 2:
        return _of_a_system(near, x, refusal)
    if (2, 0, 0) not in near.germs:
        raise refusal
    # In τ, the expression is τ^(p-2) (g2 τ² u'' + g1 τ u' + g0 u), with smooth g0, g1 and g2.
    p = near.power((2, 0, 0))
    series = [near.taylor((k, 0, 0), p - 2 + k, terms) for k in range(3)]
    if series[0] is None or series[1] is None or series[2] is None:
        raise refusal
    g0, g1, g2 = ([z / near.step**k for z in g or []] for k, g in enumerate(series))
    a0, b0 = g1[0] / g2[0], g0[0] / g2[0]
    if not (a0.imag.is_zero() and b0.imag.is_zero() and near.power(WEIGHT) - p + 2 >= 1):
        raise refusal
    s, greater = exponent(a0.real, b0.real, near.wants_zero(conditions[0]), x)
    # Then a trial function could have the other's power.
    if s is not greater and not greater.is_zero() and not greater < terms:
        raise refusal

    def term(i: int, j: int) -> acb:
        """What τ^(s+j) adds to term i + j of the bracket."""
        return g2[i] * (s + j) * (s + j - 1) + g1[i] * (s + j) + g0[i]

    F = [acb(1)]
    for j in range(1, terms):
        total = sum((term(j - k, k) * F[k] for k in range(j)), acb(0))
        if term(0, j) != 0:
            F.append(-total / term(0, j))
        elif term(0, j).is_zero() and total.is_zero():  # the other root, of which we want nothing
            F.append(acb(0))
        else:
            raise refusal
    return Frobenius(s, [F], p - 2 + terms - near.power(WEIGHT) / 2)


def _of_a_system(near: Beside, x: float, refusal: ValueError) -> Frobenius:
    """The exponent is the greater eigenvalue of K = -inv(P1) τ P0, at τ = 0."""
    p = min(near.power(key) for key in near.germs if key[0] == 1)
    matrices = []
    for k in (0, 1):
        entries = [near.taylor((k, i, j), p - 1 + k, 1) for i, j in np.ndindex(2, 2)]
        if not all(entries):
            raise refusal
        matrices.append(acb_mat(2, 2, [entry[0] / near.step**k for entry in entries if entry]))
    if not matrices[1].det() != 0:
        raise refusal
    K = -matrices[1].inv() * matrices[0]
    trace, discriminant = K[0, 0] + K[1, 1], (K[0, 0] - K[1, 1]) ** 2 + 4 * K[0, 1] * K[1, 0]
    if not (trace.imag.is_zero() and discriminant.imag.is_zero() and discriminant.real > 0):
        raise ValueError(f"as typed, the end x = {x:g} is oscillatory, or cannot be told from that")
    s = (trace.real + discriminant.real.sqrt()) / 2
    columns = [[K[i, j] - (trace - s if i == j else 0) for i in (0, 1)] for j in (0, 1)]
    v = max(columns, key=lambda column: float(abs(column[0]) + abs(column[1])))
    return Frobenius(s, [[entry] for entry in v], p - near.power(WEIGHT) / 2)


def slope_ratio(left: Beside, right: Beside, components: int, x: float) -> acb:
    """u' on the right over u' on the left, for P2 u' to be continuous. Other jumps are refused."""
    before, after = (leading_data(side.limits(), components) for side in (left, right))
    ratio = acb(1)
    if components == 1 and before[2, 0, 0] != 0 and after[2, 0, 0] != 0:
        ratio = before.pop((2, 0, 0)) / after.pop((2, 0, 0))
    for key, value in before.items():
        if not (value - after[key]).abs_upper() <= _NEGLIGIBLE * abs(value).upper():
            raise NotSelfAdjoint(
                f"as typed, a leading coefficient differs on the two sides of x = {x:.9g}. Only a "
                "scalar P2 may jump. At periodic ends it must agree exactly, and as typed "
                "sin(2 * np.pi) is not 0: multiply u by a phase that makes P1 constant"
            )
    return ratio


def require_self_adjoint(expression: Expression, A: Differential, side: int, length: float) -> None:
    """At a regular end, the boundary form must vanish on the conditions, and on no fewer.

    Integration by parts leaves y* J y, where y is (u, u') and J is [[S, P2], [-P2, 0]], with S the
    skew part of P1. Self-adjoint conditions are half as many as the rank of J.
    """
    P, x, conditions = A.coefficients, A.interval[side], A.ends[side]
    step = arb(-length if side else length)
    at_end, inside = (_values(expression, arb(x) + step * share) for share in (_NEAR, 2.0**-10))
    if at_end is None or inside is None:
        return
    scale = max(abs(z).upper() / abs(step) ** key[0] for key, z in inside.items() if key != WEIGHT)
    for key, z in at_end.items():
        if abs(z) > _UNBOUNDED * (
            abs(inside[WEIGHT]) if key == WEIGHT else scale * abs(step) ** key[0]
        ):
            return  # a singular end
    size = max(
        abs(z).upper() * abs(step) ** (2 - key[0]) for key, z in inside.items() if key[0] > 0
    )
    J, J_inside = (_boundary_form(values, P.components, step) / size for values in (at_end, inside))

    basis = []  # of the y that meet the conditions, with u' in units of the step
    for j, condition in enumerate(conditions):
        value, slope = np.eye(2 * P.components, dtype=int).astype(object)[[j, P.components + j]]
        if condition == "singular" and P.components == 1 and P.order == 2:
            condition = (1, 0)  # the principal solution, at a regular end
        if condition in PERIODIC_SIGNS:  # `slope_ratio` checks that the two ends' forms cancel
            continue
        if is_robin(condition) and P.order == 2 and not isinstance(condition, str):
            alpha, beta = (acb(complex(z)) for z in condition)
            basis.append(value - slope * (alpha / beta * step))
        else:
            basis += [
                y
                for k, y in enumerate([value, slope])
                if k >= P.order or not vanishing(condition, P.order, k)
            ]
    where = f"the {'right' if side else 'left'} end, x = {x:g}"
    if basis:
        W = acb_mat([list(y) for y in basis])
        if _rank(W.conjugate() * J * W.transpose()):
            raise NotSelfAdjoint(
                f'as typed, a boundary term remains at {where}. It is left "free" where it needs a '
                "condition, or its condition is not self-adjoint (α/β must be exactly real)"
            )
    is_separated = not any(condition in PERIODIC_SIGNS for condition in conditions)
    given, rank = 2 * P.components - len(basis), _rank(J)
    if is_separated and rank == _rank(J_inside) and 2 * given != rank:
        raise NotSelfAdjoint(
            f"{where}, has {given} conditions, and a self-adjoint operator would have {rank / 2:g} "
            'there. Leave some components "free"; one equation of the first order needs periodic '
            "ends"
        )


def _values(expression: Expression, x: arb) -> dict[Key, arb | acb] | None:
    point = Series(series([x], 1), Path())
    f = expression(point)
    return None if f is None or point.path.given else {key: g.value for key, g in f.items()}


def _boundary_form(values: dict[Key, arb | acb], components: int, step: arb) -> acb_mat:
    J = acb_mat(2 * components, 2 * components)
    for (k, i, j), z in leading_data(values, components).items():
        if k == 1:
            J[i, j] = z * step
        else:
            J[i, components + j], J[components + i, j] = z, -z
    return J


def _rank(M: acb_mat) -> int:
    """By Gauss's elimination, of a matrix whose entries are of the size 1 or negligible."""
    rows, rank = M.tolist(), 0
    while rows:
        i, j = max(np.ndindex(len(rows), len(rows[0])), key=lambda e: rows[e[0]][e[1]].abs_lower())
        if not rows[i][j].abs_lower() > _NEGLIGIBLE:
            break
        pivot, rank = rows.pop(i), rank + 1
        rows = [
            [y - row[j] / pivot[j] * z for y, z in zip(row, pivot, strict=True)] for row in rows
        ]
    return rank
