"""The trial functions, rebuilt in balls so that they lie exactly in the operator's domain.

We take over only the mesh and the vectors, as exact numbers. Every condition is imposed anew, so a
fault in the trial space can cost width, and never truth. See step 1 of "prove" in
docs/proofs.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from flint import acb_mat, acb_poly, arb, arb_poly, fmpq, fmpq_poly

from ..operators.conditions import (
    Side,
    is_periodic,
)
from ..operators.differential import Differential
from ..operators.ends.poles import Pole
from ..operators.expression import Expression
from ..operators.interfaces import AFTER, BEFORE, balls
from ..spaces.elements import Elements
from ..spaces.shapes import PoleCellSpace
from ..spaces.splines import Splines
from .ends import Beside, Start, is_smooth_at, just_beside, start_at_pole
from .traces import constraints_at_breaks, constraints_at_ends, exact_traces, joined

# Derived: above this power, the second derivative is square integrable, and the first vanishes.
_FLAT = 1.5
_ANOTHER_ROOT = 1e-3  # tuned: an estimated exponent is far nearer than this to the true one
_NOT_IN_THE_DOMAIN = "the trial functions are not in this operator's domain; call locate again"


class Element(NamedTuple):
    """The functions t^exponent q(t), at x = origin + length t for t in (0, 1).

    The length is negative if the origin is the right end. `q` has the axes component, function.
    `is_one_sided` tells, for t = 0 and t = 1, whether the coefficients are germs there. `cancelled`
    is as in `Start`.
    """

    origin: arb
    length: arb
    q: np.ndarray
    exponent: arb = arb(0)
    cancelled: arb | None = None
    is_one_sided: tuple[bool, bool] = (False, False)


def elements(
    A: Differential, expression: Expression, space: object, V: np.ndarray
) -> list[Element]:
    """Return the functions whose coefficients are the columns of V, in balls, on each element."""
    if isinstance(space, Elements):
        return list(_on_elements(A, expression, space, V))
    if isinstance(space, Splines):  # a result that version 0.1 located
        return list(_on_splines(A, space, V))
    raise ValueError(_NOT_IN_THE_DOMAIN)


def _combine_shapes(coefficients: np.ndarray, shapes: acb_mat) -> np.ndarray:
    """Return the polynomials Σ coefficient · shape, for [shape, component, function]."""
    rows = acb_mat(coefficients.reshape(len(coefficients), -1).T.tolist()) * shapes
    q = np.empty(rows.nrows(), object)
    for i, row in enumerate(rows.tolist()):
        q[i] = acb_poly(row)
    return q.reshape(coefficients.shape[1:])


def _table(polynomials: list) -> acb_mat:
    """Return a matrix with a row of coefficients for each polynomial."""
    size = max(p.length() for p in polynomials)
    return acb_mat([p.coeffs() + [0] * (size - p.length()) for p in polynomials])


def _on_elements(
    A: Differential, expression: Expression, space: Elements, V: np.ndarray
) -> Iterator[Element]:
    """Yield the functions on each active cell, rebuilt from traces that are exact."""
    m = A.coefficients.order
    edges = space.edges.tolist()
    active = space.mesh.active
    _require_within(A, space)
    unknowns = balls(space.coefficients(V))
    is_reached = [active[s.outermost] and edges[s.outermost] == A.interval[s] for s in Side]
    near = [
        just_beside(expression, A.interval[s], edges[s.outermost + s.inward])
        if is_reached[s]
        else None
        for s in Side
    ]
    poles = [_start(A, space, s, near[s]) if is_reached[s] else None for s in Side]
    at_ends = constraints_at_ends(A, near, is_reached, has_pole=[bool(pole) for pole in poles])
    at_breaks = constraints_at_breaks(A, expression, space)
    traces = exact_traces(space, unknowns[:, :m], at_ends, at_breaks)

    one_sided = set(at_breaks)  # the edges beside which the coefficients are germs
    for side, germs in zip(Side, near, strict=True):
        if poles[side] or (germs and not is_smooth_at(expression, A.interval[side], germs)):
            one_sided.add(len(active) if side else 0)

    plain = _table(_plain_shapes(space.degree, m))
    for cell in np.flatnonzero(active).tolist():
        ends = [(cell, traces[cell, AFTER]), (cell + 1, traces[cell + 1, BEFORE])]
        bubbles = unknowns[cell, m:]
        pole = poles[0] if cell == 0 else None
        if cell == len(active) - 1:  # measure from the end, where the zeros must be exact
            ends = ends[::-1]
            pole = poles[1]
            if pole is None:
                bubbles = bubbles * (-1) ** np.arange(len(bubbles))[:, None, None]
        (i, first), (j, last) = ends
        origin = arb(edges[i])
        length = arb(edges[j]) - arb(edges[i])
        in_t = np.array([arb(1), length], object)[:m, None, None]  # from slopes in x
        is_one_sided = i in one_sided, j in one_sided
        if pole is None:
            q = _combine_shapes(np.concatenate([first * in_t, last * in_t, bubbles]), plain)
            yield Element(origin, length, q, is_one_sided=is_one_sided)
            continue
        q = _by_a_pole(space, Side(cell > 0), pole, head=first[0], far=last * in_t, bubbles=bubbles)
        if pole.cancelled is None and pole.exponent == 1:  # a simple zero, so a polynomial
            q = np.frompyfunc(lambda p: p * acb_poly([0, 1]), 1, 1)(q)
            yield Element(origin, length, q, is_one_sided=(False, is_one_sided[1]))
        else:
            yield Element(origin, length, q, pole.exponent, pole.cancelled, is_one_sided)


def _require_within(A: Differential, space: Elements) -> None:
    """Raise ValueError unless the mesh ascends in the interval, with a break at each delta."""
    P = A.coefficients
    edges = space.edges
    spanned = [x for x in A.deltas if edges[0] < x < edges[-1]]
    if not (
        (P.order, P.components) == (space.order, space.components)
        and edges.size > 2
        and A.interval[0] <= edges[0]
        and edges[-1] <= A.interval[1]
        and np.all(np.diff(edges) > 0)
        and np.isin(spanned, edges[space.breaks]).all()
    ):
        raise ValueError(_NOT_IN_THE_DOMAIN)


def _start(A: Differential, space: Elements, side: Side, near: Beside | None) -> Start | None:
    """Return the true start of the solutions, in t, or None if the space has no pole there."""
    P = A.coefficients
    x = A.interval[side]
    pole = space.poles[side]
    if pole is None:
        is_singular = P.is_scalar and near and not near.is_regular(2)
        if is_singular and near and (near.is_bounded or near.power((2, 0, 0)) != 0):
            raise ValueError(
                f"prove cannot follow the end x = {x:g}: no single power of the distance meets its "
                "condition"
            )
        return None
    if pole.is_mixed:
        raise ValueError(
            f"prove cannot follow the pole at x = {x:g}, where the solutions have two powers of "
            "the distance that differ by a fraction. Substitute a power of the distance"
        )
    h = arb(space.edges[side.outermost + side.inward]) - arb(x)
    # As typed the pole may be a rounding beyond the end, as that of tan x is from np.pi / 2.
    # A high power meets every condition there, and gram.py checks that A u is square integrable.
    is_flat = P.is_scalar and (near is None or near.is_regular(2)) and pole.exponent > _FLAT
    if (is_flat and not is_periodic(A.ends[side])) or _is_a_simple_zero(A, pole, side, near):
        guess = pole.series * (abs(float(h)) / pole.series_unit) ** np.arange(pole.series.size)
        return Start(arb(pole.exponent), [list(balls(guess))])
    if near is None or not (found := start_at_pole(A, side, near, pole.series.size)):
        raise ValueError(
            f"prove cannot follow the pole at x = {x:g}: each coefficient must be a power of the "
            "distance times a smooth function, exactly as typed. With np.pi or the like, the pole "
            "may lie a rounding beyond the end. Change the variable so that it lies exactly on it"
        )
    if abs(found.exponent - pole.exponent) > _ANOTHER_ROOT:
        raise ValueError(
            f"as typed, the exponent at x = {x:g} is {float(found.exponent):z.6g}, and locate took "
            f"{pole.exponent:z.6g}. Perhaps the pole lies a rounding beyond the end, as with "
            "np.pi. Change the variable so that it lies exactly on the end"
        )
    in_t = [[z * (h / near.step) ** j for j, z in enumerate(F)] for F in found.series]
    unit = in_t[int(np.argmax(abs(pole.direction)))][0]
    return found._replace(series=[[z / unit for z in F] for F in in_t])


def _is_a_simple_zero(A: Differential, pole: Pole, side: Side, near: Beside | None) -> bool:
    """Say whether the end is "singular", with the exponent 1, and coefficients like 1 + √x.

    Version 0.2 made such poles. If the coefficients are bounded, which taylor.py then checks, every
    polynomial that vanishes at the end is in the domain of Friedrichs's extension.
    """
    is_rough = near is None or (near.is_regular(2) and not near.has_whole_powers)
    is_second_order = A.coefficients.order == 2
    return is_rough and is_second_order and A.ends[side] == ["singular"] and pole.exponent == 1


@cache
def _plain_shapes(degree: int, order: int) -> list[fmpq_poly]:
    """Return the shapes of spaces/shapes.py as polynomials with rational coefficients."""
    t = fmpq_poly([0, 1])
    r = 1 - t
    shapes = (
        [r, t] if order == 1 else [r * r * (1 + 2 * t), t * r * r, t * t * (1 + 2 * r), -t * t * r]
    )
    for n in range(order, degree - order + 1):
        bubble = fmpq_poly.legendre_p(n)(2 * t - 1).integral()
        shapes.append(bubble if order == 1 else bubble.integral())
    return shapes


def _by_a_pole(
    space: Elements,
    side: Side,
    start: Start,
    *,
    head: np.ndarray,
    far: np.ndarray,
    bubbles: np.ndarray,
) -> np.ndarray:
    """Return q such that t^s q begins with a multiple of `start`, and has the traces `far` at 1."""
    pole = space.poles[side]
    m = space.order
    t = acb_poly([0, 1])
    assert pole is not None
    s = start.exponent
    J = len(start.series[0])
    # Any polynomials would do here. These are the ones that the coefficients were chosen for.
    a, b = (
        [*map(arb, part.tolist())] for part in PoleCellSpace.of(pole, space.degree, m).recurrence()
    )
    p = [acb_poly([]), acb_poly([1])]
    for k in range(len(a)):
        p.append(((t - a[k]) * p[-1] - b[k] * p[-2]) * (1 / b[k + 1]))
    carriers = [t**J] if m == 1 else [t**J * (1 + (s + J) * (1 - t)), t**J * (t - 1)]
    q = _combine_shapes(
        np.concatenate([far, bubbles]), _table(carriers + [t**J * (1 - t) ** m * f for f in p[1:]])
    )
    for j, coefficients in enumerate(start.series):
        F = acb_poly(coefficients)
        at_one = [F(1), s * F(1) + F.derivative()(1)]
        F -= sum((z * carrier for z, carrier in zip(at_one, carriers, strict=False)), acb_poly([]))
        for row, multiple in enumerate(head[int(np.argmax(abs(pole.direction)))]):
            q[j, row] += F * multiple
    return q


def _on_splines(A: Differential, space: Splines, V: np.ndarray) -> Iterator[Element]:
    """Yield the functions on each cell of a spline space, with exact conditions at the ends."""
    d = space.degree
    knots = [fmpq(*knot.as_integer_ratio()) for knot in space.knots.tolist()]
    splines = lru_cache(1000)(_splines)  # a mesh made by bisection has few layouts
    C = _spline_coefficients(A, space, V)
    for n in np.flatnonzero(np.diff(space.knots)).tolist():
        left = knots[n]
        length = knots[n + 1] - knots[n]
        table = splines(*((knot - left) / length for knot in knots[n - d + 1 : n + d + 1]))
        yield Element(arb(left), arb(length), _combine_shapes(C[n - d : n + 1], table))


def _splines(*knots: fmpq) -> acb_mat:
    """Return the coefficients of the B-splines on (0, 1) amid these knots, by Cox and de Boor."""
    d = len(knots) // 2
    t = [*map(arb, knots)]
    zero = arb_poly([])
    B = [arb_poly([1])]
    lines = [arb_poly([-knot, 1]) for knot in t[:d]]
    for level in range(1, d + 1):
        up = [p * (lines[j] * (1 / (t[j + level] - t[j]))) for j, p in enumerate(B, d - level)]
        B = [p - q + r for p, q, r in zip([*B, zero], [*up, zero], [zero, *up], strict=True)]
    return _table(B)


def _spline_coefficients(A: Differential, space: Splines, V: np.ndarray) -> np.ndarray:
    """Return the B-splines' coefficients, with those at the ends set to meet the conditions."""
    d = space.degree
    knots = space.knots
    order = A.coefficients.order
    C = balls(space.coefficients(V))
    repeats = np.unique(knots, return_counts=True)[1]
    if not (
        A.interval[0] <= knots[0] < knots[-1] <= A.interval[1]
        and repeats[0] == repeats[-1] == d + 1 >= 4
        and np.all(repeats[1:-1] <= d + 1 - order)
        and not is_periodic(A.ends[0])
        and not A.deltas
        and C.shape[1] == A.coefficients.components
    ):
        raise ValueError(_NOT_IN_THE_DOMAIN)
    # At an end, u is the outer coefficient, and u' is d (inner - outer) / h.
    ends = [(-1, -2, -d - 2), (0, 1, d + 1)]  # in the order before, after
    steps = [(arb(knots[beside]) - arb(knots[outer])) / d for outer, _, beside in ends]
    traces = [
        np.array([C[outer], (C[inner] - C[outer]) * (1 / step)])[:order]
        for (outer, inner, _), step in zip(ends, steps, strict=True)
    ]
    is_reached = [knots[side.outermost] == A.interval[side] for side in Side]
    N = constraints_at_ends(A, [None, None], is_reached, has_pole=[False, False], is_clamped=True)
    for (outer, inner, _), step, y in zip(ends, steps, joined(N, *traces), strict=True):
        C[outer] = y[0]
        if order == 2:
            C[inner] = y[0] + y[1] * step
    return C
