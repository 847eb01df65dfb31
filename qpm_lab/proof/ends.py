"""What the coefficients, as typed, say of an end of the interval or of a break.

At a pole, the trial functions need the true exponent, and not the one that `locate` estimated. At a
regular end, the conditions must make the operator self-adjoint. See steps 1 and 6 of "prove" in
docs/proofs.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from ..bounds.consistency import NotSelfAdjoint
from ..formulas.germs import Germ
from ..formulas.paths import Path
from ..formulas.series import Series, series
from ..operators.conditions import CONDITIONS, Condition, Side, is_periodic
from ..operators.differential import Differential
from ..operators.ends import frobenius
from ..operators.expression import WEIGHT, Expression, Key
from ..operators.interfaces import at_the_ends, constraints
from .taylor import ORDER, leading_data

_SHORT = 2.0**-40  # tuned: of an element: on so short a panel, a germ exists if any does
# Chosen: a regular end is examined so near, in units of an element. What is negligible is 0 at the
# end itself, even if it vanishes only like a square root.
_NEAR = 2.0**-440
_NEGLIGIBLE = 2.0**-200
_UNBOUNDED = 2.0**64  # tuned: a coefficient that grows so much on the way there has a pole


class Beside(NamedTuple):
    """The coefficients as germs, on the panel from a point to point + step."""

    germs: dict[Key, Germ]
    step: arb

    def power(self, key: Key) -> arb:
        """Return the power of the distance with which this coefficient begins."""
        parts = self.germs[key].s
        assert parts is not None
        return parts.power

    @property
    def is_bounded(self) -> bool:
        """Say whether no coefficient has a pole at the point."""
        return all(self.power(key) >= 0 for key in self.germs)

    @property
    def has_whole_powers(self) -> bool:
        """Say whether every coefficient begins with a whole power of the distance."""
        return all(self.power(key).is_integer() for key in self.germs)

    def is_regular(self, order: int) -> bool:
        """Say whether the coefficients are bounded, and the leading one does not vanish."""
        leading = [self.power(key) for key in self.germs if key[0] == order]
        return self.is_bounded and any(power.is_zero() for power in leading)

    def limits(self) -> dict[Key, arb | acb]:
        """Return by key the coefficients' limits at the point, where those are not 0."""
        return {key: f.s.at_zero.value for key, f in self.germs.items() if f.s and f.s.power == 0}


def beside(expression: Expression, point: float, step: arb) -> Beside | None:
    """Return the coefficients as germs from a point to point + step, or None if one is no germ."""
    x = Germ.of_x(arb(point), step, Path())
    germs = expression(x)
    if germs is None or x.path.given:
        return None
    return (
        Beside(germs, step)
        if all(f.s and f.s.at_zero.length > ORDER for f in germs.values())
        else None
    )


def just_beside(expression: Expression, point: float, towards: float) -> Beside | None:
    """Return the coefficients as germs on a very short panel, from one point towards another."""
    return beside(expression, point, (arb(towards) - arb(point)) * _SHORT)


class Start(NamedTuple):
    """The start of a solution at a pole: τ^exponent times a polynomial, for each component.

    In its image √w A u, every power of τ below exponent + `cancelled` has the coefficient 0
    exactly, though its ball cannot show that. `cancelled` is None if nothing is known to cancel.
    """

    exponent: arb
    series: list[list[acb]]
    cancelled: arb | None = None


def start_at_pole(A: Differential, side: Side, near: Beside, terms: int) -> Start | None:
    """Return the first terms of the solution at an end, or None if it is no pole as typed."""
    P = A.coefficients
    x = A.interval[side]
    conditions = A.ends[side]
    if is_periodic(conditions):
        return None
    leading = min(near.power(key) for key in near.germs if key[0] == P.order)
    least_power = leading - P.order - near.power(WEIGHT) / 2  # in an image, beside the exponent
    if (P.components, P.order) == (2, 1):
        K = frobenius.limit_of_k(near.germs, near.step)
        found = None if K is None else frobenius.solution_of_a_system(K, x, is_lenient=False)
        return found and Start(found.exponent, [[v] for v in found.direction], least_power + 1)
    eq = frobenius.equation(near.germs, near.step) if P.is_scalar else None
    if not eq or not (found := frobenius.solution(eq, conditions[0], x)):
        return None
    # With too few terms, a trial function could have the other solution's power.
    if not (found.is_principal or found.gap < terms) or terms > ORDER:
        return None
    F = frobenius.first_terms(eq, found, terms, x)
    in_tau = [z * abs(near.step) ** j for j, z in enumerate(F)]
    return Start(found.exponent, [in_tau], least_power + terms)


def leading_as_typed(left: Beside, right: Beside, components: int, x: float) -> np.ndarray | None:
    """Return P2 before and after a point if it is invertible on both sides, and else None.

    Raise NotSelfAdjoint if any other leading coefficient jumps there.
    """
    before, after = (leading_data(side.limits(), components) for side in (left, right))
    keys = [[(2, i, j) for j in range(components)] for i in range(components)]
    P2 = np.array([[[side[key] for key in row] for row in keys] for side in (before, after)])
    if is_invertible := all(acb_mat(matrix.tolist()).det() != 0 for matrix in P2):
        before = {key: value for key, value in before.items() if key[0] != 2}
    for key, value in before.items():
        if not (value - after[key]).abs_upper() <= _NEGLIGIBLE * abs(value).upper():
            raise NotSelfAdjoint(
                f"as typed, a leading coefficient differs on the two sides of x = {x:.9g}. Only "
                "P2 may jump. At periodic ends it must agree exactly, and as typed "
                "sin(2 * np.pi) is not 0: multiply u by a phase that makes P1 constant"
            )
    return P2 if is_invertible else None


def require_self_adjoint(
    expression: Expression, A: Differential, side: Side, length: float
) -> None:
    """Raise NotSelfAdjoint unless the conditions at a regular end are exactly self-adjoint.

    The boundary form must vanish on them, and on no fewer.

    Integration by parts leaves y* J y, where y is (u, u') and J is [[S, P2], [-P2, 0]], with S the
    skew part of P1. Self-adjoint conditions are half as many as the rank of J.
    """
    P = A.coefficients
    x = A.interval[side]
    conditions = A.ends[side]
    step = arb(side.inward * length)
    at_end, inside = (values_at(expression, arb(x) + step * share) for share in (_NEAR, 2.0**-10))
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

    # A basis of the y that meet the conditions, with u' in units of the step. At periodic ends,
    # `leading_as_typed` checks that the two forms cancel.
    own: list[Condition] = ["singular" if is_periodic([c]) else c for c in conditions]
    if own == ["singular"] == conditions and P.is_scalar:
        own = [CONDITIONS["dirichlet"]]  # the principal solution, at a regular end
    count = P.order * P.components
    allowed = np.frompyfunc(acb, 1, 1)(np.eye(2 * P.components, dtype=int).astype(object))
    N = constraints(at_the_ends([own, ["free"] * P.components], P.order))
    allowed[:count, :count] = N[count:, count:]
    allowed[P.components :] *= step
    basis = [y * (1 / max(abs(z).upper() for z in y)) for y in allowed.T if any(z != 0 for z in y)]
    where = f"the {side.word} end, x = {x:g}"
    if basis:
        W = acb_mat([list(y) for y in basis])
        if _rank(W.conjugate() * J * W.transpose()):
            raise NotSelfAdjoint(
                f'as typed, a boundary term remains at {where}. It is left "free" where it needs a '
                "condition, or its condition is not self-adjoint "
                "(α/β must be exactly real; for matrices, the boundary term must be exactly 0)"
            )
    given = 2 * P.components - len(basis)
    rank = _rank(J)
    if not is_periodic(conditions) and rank == _rank(J_inside) and 2 * given != rank:
        raise NotSelfAdjoint(
            f"{where}, has {given} conditions, and a self-adjoint operator would have {rank / 2:g} "
            'there. Leave some components "free"; one equation of the first order needs periodic '
            "ends"
        )


def values_at(expression: Expression, x: arb) -> dict[Key, arb | acb] | None:
    """Return the coefficients at one point, or None where one is infinite, 0/0 or at a branch."""
    point = Series(series([x], 1), Path())
    f = expression(point)
    return None if f is None or point.path.given else {key: g.value for key, g in f.items()}


def is_smooth_at(expression: Expression, x: float, near: Beside) -> bool:
    """Say whether the coefficients at a regular end equal their limits. A 0/0 does not."""
    values = values_at(expression, arb(x)) if near.is_regular(expression.P.order) else None
    return values is not None and all(
        acb(values.get(key, 0)).overlaps(acb(limit)) for key, limit in near.limits().items()
    )


def _boundary_form(values: dict[Key, arb | acb], components: int, step: arb) -> acb_mat:
    """Return the matrix J of the boundary term, for (u, u') with u' in units of the step."""
    J = acb_mat(2 * components, 2 * components)
    for (k, i, j), z in leading_data(values, components).items():
        if k == 1:
            J[i, j] = z * step
        else:
            J[i, components + j] = z
            J[components + i, j] = -z
    return J


def _rank(M: acb_mat) -> int:
    """Return the rank of a matrix whose entries are of the size 1 or negligible."""
    rows = M.tolist()
    rank = 0
    while rows:
        i, j = max(np.ndindex(len(rows), len(rows[0])), key=lambda e: rows[e[0]][e[1]].abs_lower())
        if not rows[i][j].abs_lower() > _NEGLIGIBLE:
            break
        pivot = rows.pop(i)
        rank = rank + 1
        rows = [
            [y - row[j] / pivot[j] * z for y, z in zip(row, pivot, strict=True)] for row in rows
        ]
    return rank
