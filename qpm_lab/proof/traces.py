"""The traces of the trial functions at each edge, which meet every interface exactly.

The interfaces are those of operators/interfaces.py, with the coefficients as typed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import acb, arb

from ..operators.conditions import CONDITIONS, Condition, Side, is_periodic
from ..operators.differential import Differential
from ..operators.expression import Expression
from ..operators.interfaces import AFTER, BEFORE, across, at_the_ends, constraints
from ..spaces.elements import Elements
from .ends import Beside, just_beside, leading_as_typed


def constraints_at_breaks(
    A: Differential, expression: Expression, space: Elements
) -> dict[int, np.ndarray]:
    """Return the constraints, by edge, at each break beside which the coefficients are bounded.

    At any other, taylor.py checks that the leading coefficient does not jump.
    """
    P = A.coefficients
    edges = space.edges.tolist()
    solved = {}
    backwards = space.backwards
    for i in space.breaks.tolist():
        x = edges[i]
        delta = A.deltas.get(edges[i])
        before, after = (just_beside(expression, x, edges[i + step]) for step in (-1, 1))
        is_bounded = before and after and before.is_bounded and after.is_bounded
        leading = (
            leading_as_typed(before, after, P.components, x)
            if before and after and is_bounded
            else None
        )
        if delta is not None and leading is None:
            raise ValueError(
                f"prove cannot follow the delta at x = {x:g}: the coefficients must be smooth on "
                "each side of it, and P2 must be invertible there"
            )
        if is_bounded:
            interface = across(P.components, P.order, delta)
            solved[i] = constraints(interface.backwards() if i in backwards else interface, leading)
    return solved


def constraints_at_ends(
    A: Differential,
    near: Sequence[Beside | None],
    is_reached: Sequence[bool],
    *,
    has_pole: Sequence[bool],
    is_clamped: bool = False,
) -> np.ndarray:
    """Return the constraints that the end conditions put on the traces, in balls.

    `near` has the coefficients by each end. If `is_clamped`, "singular" asks for u' = 0 too.
    """
    P = A.coefficients
    leading = None
    if is_periodic(A.ends[0]) and not all(is_reached):
        is_reached = [False, False]
    elif is_periodic(A.ends[0]):
        left, right = near
        if not (left and right and left.is_bounded and right.is_bounded):
            raise ValueError("prove needs coefficients that are smooth up to the periodic ends")
        if not all(is_periodic([condition]) for condition in A.ends[0]):
            raise ValueError("prove needs all the components to have periodic ends, or none")
        leading = leading_as_typed(right, left, P.components, A.interval[0])

    def conditions(side: Side) -> list[Condition]:
        if not is_reached[side] or has_pole[side]:  # at a pole, the series meets the condition
            return ["free" if has_pole[side] else "singular"] * P.components
        # With no pole, P2 is bounded. So a simple zero is in the domain of Friedrichs's extension.
        is_simple_zero = P.is_scalar and A.ends[side] == ["singular"] and not is_clamped
        return [CONDITIONS["dirichlet"]] if is_simple_zero else A.ends[side]

    return constraints(at_the_ends([conditions(side) for side in Side], P.order), leading)


def joined(N: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return the traces before and after an interface, with the tied ones set by N.

    Each has the axes derivative, component, function.
    """
    both = np.array([before, after])
    return np.asarray(N @ both.reshape(len(N), -1)).reshape(both.shape)


def exact_traces(
    space: Elements, unknowns: np.ndarray, at_ends: np.ndarray, at_breaks: dict[int, np.ndarray]
) -> np.ndarray:
    """Return traces that meet every interface exactly, from the space's unknowns.

    The axes are edge, side, derivative, component, function.
    """
    y = np.stack([unknowns, unknowns], axis=1)

    def meet(edge: int) -> None:
        if edge in (0, len(y) - 1):
            y[-1, BEFORE], y[0, AFTER] = joined(at_ends, y[-1, BEFORE], y[0, AFTER])
        elif edge in at_breaks:
            y[edge] = joined(at_breaks[edge], *y[edge])

    # This only recovers the functions that `locate` meant: see spaces/traces.py.
    for near, far, _, _ in space.layers:
        meet(near)
        taylor = y[near, AFTER if far > near else BEFORE].copy()
        taylor[:-1] += taylor[1:] * (arb(space.edges[far]) - arb(space.edges[near]))
        y[far] += taylor
    # This puts them in the domain, whatever came before.
    active = space.mesh.active
    y[1:-1][~(active[:-1] & active[1:])] = acb(0)
    for edge in [0, *at_breaks]:
        meet(edge)
    return y
