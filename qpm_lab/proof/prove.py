"""Enclosures with no estimate: the forms of the trial functions, worked out in ball arithmetic.

Only the knots and coefficients of the splines are taken over. docs/guarantee.md has the argument.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, arb_poly, ctx, fmpq

from qpm_core._support.validation import whole_number

from .._support.progress import progress_bar
from ..bounds.enclosures import Enclosures
from ..bounds.sharpen import CountRefuted, TrialSpaceTooPoor
from ..operators.differential import Differential
from ..operators.splines import Splines
from .taylor import ORDER, Expansions

_BITS = 320
_NEGLIGIBLE = 2.0**-90  # of the eigenvalues' size, for the remainder on one panel


def prove(found: Enclosures, count: int | None = None) -> Enclosures:
    """Prove the result of `locate` on a `Differential`. `decimals` has the ends in full.

    Each row then holds a different spectral point. If you know that the window holds exactly
    `count` of them, the widths are about squared.

    The coefficients may use arithmetic, powers, NumPy's elementary functions and branches; anything
    else raises ValueError. The proof is for them as typed: `np.pi` and `0.1` are doubles.
    """
    if not isinstance(getattr(found, "operator", None), Differential) or found.window is None:
        raise ValueError(
            "prove takes the result of locate(A, window), where A is a Differential. It needs the "
            "coefficients, which a pencil does not keep; a Lattice's enclosures are proved already"
        )
    a, b = found.window
    where = f"the window ({a:.10g}, {b:.10g})"
    if count is not None and whole_number("count", count, 0) > len(found):
        raise TrialSpaceTooPoor(
            f"only {len(found)} of the {count} spectral points in {where} were located. Pass "
            "every row; or perhaps the window holds fewer"
        )
    found = found[np.argsort(found.lower, kind="stable")]
    saved = ctx.prec, ctx.cap
    try:
        ctx.prec, ctx.cap = _BITS, ORDER + 3
        ends = _ends(found, count, where) if len(found) else []
        decimals = [_decimals(lo, hi) for lo, hi in ends]
    finally:
        ctx.prec, ctx.cap = saved
    claim, given = "Each row contains a different point of Spec(A)", "the operator as typed"
    if count is not None:
        claim = f"Each row contains its eigenvalue, if {where} holds exactly {count}"
        given = f"your count of {count} and {given}"
    lower, upper = np.array(decimals, float).reshape(-1, 2).T
    return replace(
        found,
        lower=np.nextafter(lower, -np.inf),
        upper=np.nextafter(upper, np.inf),
        decimals=decimals,
        assumption=f"{claim}, counted with multiplicity. This is proved in ball arithmetic (Arb), "
        "for a self-adjoint operator with the coefficients as typed: a constant such as np.pi is "
        "a double. If rounded constants break the symmetry, it is for the symmetric part.",
        summary=f"Proved in ball arithmetic, given {given}. See .assumption.",
    )


class _Cluster:
    """With r = (A - x)u, balls about <r_k, r_j>, <r_k, u_j> and <u_k, u_j> for some rows."""

    def __init__(self, rows: list[int], x: float) -> None:
        self.rows, self.x, size = rows, arb(x), 2 * len(rows)
        self.gram = acb_mat(size, size)  # of the u and then the r

    def holds(self, picked: range, t: arb, c: arb) -> bool:
        """Whether <(A - t)u, (A - c)u> < 0 on these vectors, so that as many points lie between."""
        G, m, s, e = self.gram, len(self.rows), self.x - t, self.x - c
        S = [
            [G[m + j, m + k] + e * G[j, m + k] + s * G[m + j, k] + s * e * G[j, k] for k in picked]
            for j in picked
        ]
        while S and S[0][0].real < 0:  # Cholesky's method
            top = [entry / S[0][0].real for entry in S[0]]
            S = [[y - row[0] * z for y, z in zip(row[1:], top[1:], strict=True)] for row in S[1:]]
        return not S

    def hull(self) -> tuple[arb, arb]:
        """An interval that holds a point for each row."""
        G, m = self.gram, len(self.rows)
        x = (self.x + sum(G[j, m + j].real / G[j, j].real for j in range(m)) / m).mid()
        far = (abs(x) + 1) * 2**200

        def around(h: arb) -> tuple[arb, arb]:
            return (x - h).lower(), (x + h).upper()

        if not self.holds(range(m), *around(far)):
            raise TrialSpaceTooPoor("the vectors are not independent. Pass each row only once")
        h = far
        for factor in (2.0**-32, 2.0**-4, 0.5, 0.97):
            while h > far * 2.0**-400 and self.holds(range(m), *around(h * factor)):
                h *= factor
        return around(h)

    def bound(self, picked: range, t: arb, good: arb, bad: arb) -> arb:
        """Lehmann's bound from t, by bisection. For one vector it is Kato and Temple's."""
        for _ in range(120):
            middle = ((good + bad) / 2).mid()
            good, bad = (middle, bad) if self.holds(picked, t, middle) else (good, middle)
        return good


def _ends(found: Enclosures, count: int | None, where: str) -> list[tuple[arb, arb]]:
    assert found.window is not None
    hulls = list(zip(found.lower, found.upper, strict=True))
    groups, clusters = [[j] for j in range(len(found))], None
    while (merged := _merged(groups, hulls)) != groups or clusters is None:
        groups, middle = merged, found.lower / 2 + found.upper / 2
        clusters = [_Cluster(rows, float(middle[rows].mean())) for rows in groups]
        _integrate(found, clusters)
        hulls = [cluster.hull() for cluster in clusters]
    if count is None:
        return [hull for hull, rows in zip(hulls, groups, strict=True) for _ in rows]

    far = (abs(hulls[0][0]) + abs(hulls[-1][1])).upper() * 2**100  # it stands in for infinity
    a, b = (arb(end) if np.isfinite(end) else far * np.sign(end) for end in found.window)
    hulls = [(lo if lo > a else a, hi if hi < b else b) for lo, hi in hulls]
    inside = sum(
        len(cluster.rows) * (lo < hi and cluster.holds(range(len(cluster.rows)), lo, hi))
        for cluster, (lo, hi) in zip(clusters, hulls, strict=True)
    )
    if inside > count:
        raise CountRefuted(f"count={count} is refuted: {where} holds at least {inside} points")
    if inside < len(found):
        raise TrialSpaceTooPoor(
            f"in ball arithmetic the residuals are too large to place the points in {where}. "
            "Sampling may have missed a narrow feature: give its ends as breakpoints. Without "
            "count, prove returns the wider intervals"
        )
    # The count is used up, so there is no spectrum between the hulls.
    below, above = [a, *(hi for _, hi in hulls)], [*(lo for lo, _ in hulls[1:]), b]
    return [
        (
            cluster.bound(range(j, len(cluster.rows)), above[i], lo, hi),
            cluster.bound(range(j + 1), below[i], hi, lo),
        )
        for i, (cluster, (lo, hi)) in enumerate(zip(clusters, hulls, strict=True))
        for j in range(len(cluster.rows))
    ]


def _merged(groups: list[list[int]], hulls: list[Any]) -> list[list[int]]:
    """Join neighbours unless the first lies wholly below the second."""
    merged = [groups[0]]
    for rows, (before, hull) in zip(groups[1:], pairwise(hulls), strict=True):
        merged += [rows] if before[1] < hull[0] else [merged.pop() + rows]
    return merged


def _integrate(found: Enclosures, clusters: list[_Cluster]) -> None:
    """Fill in the Gram matrices: integrals of polynomials, widened by the Taylor remainders."""
    A, c = found.operator, found.operator.coefficients.components
    energy = float(np.max(abs(found.lower) + abs(found.upper)))
    expansions, u_lost, r_lost = Expansions(A.coefficients), arb(0), arb(0)
    shift = max(abs(cluster.x).upper() for cluster in clusters)
    for centre, half, u in _elements(found):
        sup = [max(sum(map(abs, p.coeffs()), arb(0)).upper() for p in level.flat) for level in u]

        def lost(radius: arb, rests: dict[Any, arb], sup: list[arb] = sup) -> tuple[arb, arb]:
            """Bounds on the squared norms that the remainders add to any u and any r."""
            in_u = c * rests["root"] * sup[0]
            in_r = shift * in_u + sum(
                rest * sup[key[0]] for key, rest in rests.items() if key != "root"
            )
            return 2 * radius * in_u * in_u, 2 * radius * in_r * in_r

        def is_enough(radius: arb, rests: dict[Any, arb]) -> bool:
            return lost(radius, rests)[1] < arb(_NEGLIGIBLE * energy) ** 2

        for middle, radius, f, rests in expansions.panels(centre, half, is_enough):
            u_lost, r_lost = map(operator.add, (u_lost, r_lost), lost(radius, rests))
            local = acb_poly([(middle - centre) / half, radius / half])
            v = u if radius == half else np.frompyfunc(partial(_composed, local), 1, 1)(u)
            root = f.pop("root")
            for cluster, i in ((cluster, i) for cluster in clusters for i in range(c)):
                terms = [(P, k, j) for (k, row, j), P in f.items() if row == i]
                U = [root * v[0, i, n] for n in cluster.rows]
                R = [
                    sum((P * v[k, j, n] for P, k, j in terms), -cluster.x * p)
                    for n, p in zip(cluster.rows, U, strict=True)
                ]
                size = max(1, *(p.length() for p in U + R))
                F = acb_mat([_padded(p, size) for p in U + R])
                cluster.gram += F.conjugate() * (_powers(size) * F.transpose()) * radius
    expansions.compare_with_floats()
    for cluster in clusters:
        m, G = len(cluster.rows), cluster.gram
        off = [u_lost.upper().sqrt()] * m + [r_lost.upper().sqrt()] * m
        norm = [G[j, j].real.abs_upper().sqrt() for j in range(2 * m)]
        for j, k in np.ndindex(2 * m, 2 * m):
            slack = arb(0, 1) * (off[j] * (norm[k] + off[k]) + norm[j] * off[k])
            G[j, k] += acb(slack, slack)


@cache
def _powers(size: int) -> acb_mat:
    """The inner products of 1, x, x², ... on (-1, 1)."""
    return acb_mat(
        [[arb(2) / (j + k + 1) * (1 - (j + k) % 2) for k in range(size)] for j in range(size)]
    )


def _composed(inner: acb_poly, outer: acb_poly) -> acb_poly:
    return outer(inner)


def _elements(found: Enclosures) -> Iterator[tuple[arb, arb, np.ndarray]]:
    """Centre, half-length, and polynomials on (-1, 1) with the axes derivative, component, row."""
    assert found.pencil is not None and found.vectors is not None
    space = found.pencil.basis
    assert isinstance(space, Splines)
    d, t = space.degree, [fmpq(*knot.as_integer_ratio()) for knot in space.knots.tolist()]
    splines = lru_cache(1000)(_splines)  # a mesh made by bisection has few shapes
    C = _in_the_domain(found.operator, space, found.vectors)
    with progress_bar("prove", iterable=np.flatnonzero(np.diff(space.knots)).tolist()) as cells:
        for n in cells:
            centre, half = (t[n] + t[n + 1]) / 2, (t[n + 1] - t[n]) / 2
            B = splines(*((knot - centre) / half for knot in t[n - d + 1 : n + d + 1]))
            rows = acb_mat(C[n - d : n + 1].reshape(d + 1, -1).T.tolist()) * B
            u, scale = np.empty((3, *C.shape[1:]), object), arb(1 / half)
            for (i, j), row in zip(np.ndindex(C.shape[1:]), rows.tolist(), strict=True):
                u[0, i, j] = acb_poly(row)
                for k in (1, 2):
                    u[k, i, j] = u[k - 1, i, j].derivative() * scale
            yield arb(centre), arb(half), u


def _splines(*knots: fmpq) -> acb_mat:
    """By Cox and de Boor, a row of coefficients for each B-spline on (-1, 1), amid these knots."""
    d, t, B = len(knots) // 2, [*map(arb, knots)], list[Any]([arb_poly([1])])
    lines = [arb_poly([-knot, 1]) for knot in t[:d]]
    for level in range(1, d + 1):
        up = [p * (lines[j] * (1 / (t[j + level] - t[j]))) for j, p in enumerate(B, d - level)]
        B = [p - q + r for p, q, r in zip([*B, 0], [*up, 0], [0, *up], strict=True)]
    return acb_mat([_padded(p, d + 1) for p in B])


def _padded(p: acb_poly, size: int) -> list[Any]:
    return p.coeffs() + [0] * (size - p.length())


def _in_the_domain(A: Differential, space: Splines, V: np.ndarray) -> np.ndarray:
    """Coefficients of the B-splines, with those at the ends set anew to meet the conditions."""
    d, knots, order = space.degree, space.knots, A.coefficients.order
    C = np.frompyfunc(acb, 1, 1)(space.coefficients(V).astype(complex))
    repeats = np.unique(knots, return_counts=True)[1]
    if not (
        A.interval[0] <= knots[0] < knots[-1] <= A.interval[1]
        and repeats[0] == repeats[-1] == d + 1 >= 4
        and np.all(repeats[1:-1] <= d + 1 - order)
        and C.shape[1] == A.coefficients.components
    ):
        raise ValueError("the trial functions are not in this operator's domain; call locate again")
    for side, (outer, inner, beside) in enumerate([(0, 1, d + 1), (-1, -2, -d - 2)]):
        for j, condition in enumerate(A.ends[side]):
            if condition == "singular" or knots[outer] != A.interval[side]:
                C[[outer, inner][:order], j] = acb(0)
            elif not isinstance(condition, str) and not condition[1]:
                C[outer, j] = acb(0)
            elif not isinstance(condition, str):  # u' is d (inner - outer) / h there
                h = arb(knots[beside]) - arb(knots[outer])
                tie = 1 - acb(complex(condition[0])) / acb(complex(condition[1])) * h / d
                C[inner, j] = [tie * value for value in C[outer, j]]
    return C


def _decimals(lo: arb, hi: arb) -> tuple[Decimal, Decimal]:
    """Rounded outward, to three digits of the width."""
    ends, exact = [], Context(10_000)
    for end in (lo.lower(), hi.upper()):
        mantissa, exponent = map(int, end.man_exp())
        ends.append(
            Decimal(
                f"{mantissa * 5**-exponent}e{exponent}" if exponent < 0 else mantissa << exponent
            )
        )
    unit = Decimal(f"1e{exact.subtract(ends[1], ends[0]).adjusted() - 2}")
    return ends[0].quantize(unit, ROUND_FLOOR, exact), ends[1].quantize(unit, ROUND_CEILING, exact)
