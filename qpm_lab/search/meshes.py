"""The meshes that `locate` tries for a differential operator.

The residual is a sum over the elements, so it is its own error indicator.
"""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, cast

import numpy as np

from qpm_core.pencil import QuadraticPencil

from ..bounds.enclosures import Enclosures
from ..operators.functions import NotFinite
from ..operators.splines import Splines
from ..proposals.window import cautious
from .survey import Stretch, bisected, stretch, symbol

if TYPE_CHECKING:
    from ..operators.differential import Differential

_DEGREE = 11
_LARGEST = 40_000  # unknowns
_PER_SIDE = 150  # elements that the first survey spends on the way to an infinite end
_SINGULAR = (
    "an eigenfunction seems too singular at x = {:g} for these splines to follow. "
    'Raise tol, or divide out its power of x; an end where it has a slope is "dirichlet"'
)
_THIN = (
    "a feature at x = {:g} is too narrow: rounding swamps elements that are short enough to "
    "follow it. Widen it, or raise tol"
)


class MeshSearch:
    def __init__(self, operator: Differential, a: float, b: float) -> None:
        self.operator, self.P, self.window = operator, operator.coefficients, (a, b)
        self.obstacle, self.expected, self.shortest = "", 0, 0.0
        self.is_trimmed, self.below, self.least = False, -1, np.inf
        self.strikes: Counter[tuple[float, int]] = Counter()
        self.before: dict[tuple[float, int], float] = {}
        known = [*operator.breakpoints, *(x for x in operator.interval if np.isfinite(x))] or [0.0]
        self.anchors = min(known), max(known)
        self.unit = max(1.0, 2.0**-20 * max(map(abs, known)))
        lo, hi = np.clip(np.add(self.anchors, [-self.unit, self.unit]), *operator.interval)
        self._require_bounded(lo + 0.4637 * (hi - lo), hi - lo)
        cells = np.union1d([lo, hi], operator.breakpoints)
        self.core = stretch(
            self.P,
            cells,
            operator.interval,
            self.window,
            max(self.unit, (hi - lo) / 4) if self._infinite_sides() else (hi - lo) / 4,
        )
        self.shells: tuple[list[Stretch], list[Stretch]] = [], []

    def survey(self, level: int) -> QuadraticPencil | None:
        parts, is_spent = [self.core], False
        for side in self._infinite_sides():
            spent = 0
            for j in range(20 + 2 * level):
                if (shell := self._shell(side, j)) is None:
                    break
                parts.append(shell)
                if (spent := spent + shell.edges.size - 5) > _PER_SIDE * 2**level:
                    is_spent = True
                    break
        edges = np.unique(np.concatenate([part.edges for part in parts]))
        while edges.size < 8:
            edges = bisected(edges, True)
        for _ in range(0 if is_spent else level):
            edges = bisected(edges, True)
        ends = [side for side in (0, 1) if self._is_singular(side)]

        def graded(depth: int) -> QuadraticPencil | None:
            parts = [self._graded(edges, self.operator.interval[i], i, depth) for i in ends]
            return self._pencil(np.unique(np.concatenate([edges, *parts])))

        pencil = graded((2 + level) * (20 if self.P.order == 1 else 4))
        if pencil is None or self.P.order == 1:
            return pencil
        h, is_hidden = np.diff(edges), self._hides_some(pencil)
        where = edges[h.argmin()]
        least = 3e-4 * min(self.unit, edges[-1] - edges[0])
        is_thin = h.min() < least and where not in [self.operator.interval[i] for i in ends]
        if is_thin and is_hidden and not level:
            # On so short an element, the rounding of A0 hides whatever is not 0 there.
            self.obstacle, self.shortest = _THIN.format(where), least
            coarse = graded(8)
            shown = [cautious(p).count(*self.window) if p else 0 for p in (pencil, coarse)]
            self.shortest = least if shown[1] > shown[0] else 0
            return coarse if shown[1] > shown[0] else pencil
        if ends and is_hidden:
            self.obstacle = _SINGULAR.format(self.operator.interval[ends[0]])
            return graded(100)
        return pencil

    def _hides_some(self, pencil: QuadraticPencil) -> bool:
        """Whether Galerkin sees more. It is right if its count up to the window is steady."""
        Q = cautious(pencil)
        lower, upper = (Q.count(-np.inf, end) if end > -np.inf else 0 for end in self.window)
        self.expected, self.below = (upper - lower) * (upper == self.below), upper
        return upper - lower > Q.count(*self.window)

    def refined(
        self, found: Enclosures, R: np.ndarray, V: np.ndarray, tol: float
    ) -> QuadraticPencil | None:
        assert found.pencil is not None and found.pencil.samples is not None
        space = cast(Splines, found.pencil.basis)
        edges, cells = space.edges, space.edges.size - 1
        on_panels = (abs(R) ** 2).reshape(space.sampled.size, -1, R.shape[1]).sum(axis=1)
        eta = np.add.reduceat(on_panels, np.searchsorted(space.sampled, np.arange(cells)))
        further, is_cut = self._extended(edges, eta, tol)
        # A vector that cannot follow a singular end spreads its residual, and no element shows why.
        is_stuck, self.least = eta.sum(axis=0).min() > self.least / 2, eta.sum(axis=0).min()
        for side in [side for side in (0, 1) if is_stuck and self._is_singular(side)]:
            self.obstacle = _SINGULAR.format(self.operator.interval[side])
        eta, V = eta[:, ~is_cut], V[:, ~is_cut]

        # Bisection raises the rounding, so it pays only where the residual is the larger.
        doubt = (abs(found.pencil.samples.image_doubt[:, None] * V) ** 2)[space.column].sum(axis=1)
        doubt = doubt[space.first + space.degree // 2]
        worst = eta.max(axis=0)
        least = np.minimum(np.maximum(worst / 3e4, (tol / 8) ** 2 / cells), worst)
        is_cheap = (doubt < (tol / 64) ** 2) | (eta > worst / 16)
        marked = np.any((eta >= least) & (eta > doubt) & is_cheap, axis=1)
        graded = self._towards_singularities(space, eta, marked)
        finer = np.unique(np.concatenate([*further, *graded, bisected(edges, marked)]))
        if not self.is_trimmed:
            short = self._trimmed(finer, found, tol)
            finer, self.is_trimmed = short, short.size < finer.size or bool(is_cut.any())
        return None if np.array_equal(finer, edges) else self._pencil(finer)

    def _extended(
        self, edges: np.ndarray, eta: np.ndarray, tol: float
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Edges beyond each cut that matters, and the rows whose residual is mostly a cut's.

        That residual is spread over the tail, and bisection would not cure it.
        """
        further, is_cut = [], np.zeros(eta.shape[1], bool)
        for side in self._infinite_sides():
            distance = (edges[:-1] / 2 + edges[1:] / 2 - self.anchors[side]) * (2 * side - 1)
            reach = abs(edges[-side] - self.anchors[side])
            outer = distance >= min(0.7 * reach, distance.max())
            tail = eta[outer].sum(axis=0)
            if np.any(tail > (tol / 16) ** 2) and (beyond := self._beyond(side, reach)).size:
                further.append(beyond)
                is_cut |= (tail > eta.sum(axis=0) / 30) & (outer.sum() > _DEGREE)
        return further, is_cut

    def _towards_singularities(
        self, space: Splines, eta: np.ndarray, marked: np.ndarray
    ) -> list[np.ndarray]:
        """Grade towards each end or breakpoint where bisection has gained little; and unmark it."""
        graded, last = [], space.edges.size - 1
        for i in np.flatnonzero(space.repeats > 1).tolist():
            point = float(space.edges[i])
            if i in (0, last) and point not in self.operator.interval:
                continue
            for side in [0] * (i < last) + [1] * (i > 0):  # 0 is for the elements to its right
                many = max(
                    8, np.sum(abs(space.edges - point) < 1e-9 * self.unit) * (i in (0, last))
                )
                near = slice(max(i - many, 0), i) if side else slice(i, i + many)
                if not (marked[near].any() and np.any(eta[near].sum(axis=0) > eta.sum(axis=0) / 3)):
                    continue
                share, key = float(eta[near].sum()), (point, side)
                is_stubborn, self.before[key] = share > self.before.get(key, np.inf) / 4000, share
                if i in (0, last) and self._is_singular(side):
                    depth = (16 if self.P.order == 1 else 4) * min(1 + self.strikes[key], 3)
                    marked[slice(max(i - 8, 0), i) if side else slice(i, i + 8)] = False
                elif is_stubborn or self.strikes[key]:
                    depth = 3
                else:
                    continue
                graded.append(self._graded(space.edges, point, side, depth))
                self.strikes[key] += 1
                if self.strikes[key] > 1 or depth > 3:
                    self.obstacle = _SINGULAR.format(point)
        return graded

    def _pencil(self, edges: np.ndarray) -> QuadraticPencil | None:
        for _ in range(200):  # no element is much longer than its neighbours
            h, x = np.diff(edges), 0.2 * (edges[:-1] + edges[1:])
            long = np.zeros(h.size, bool)
            for shift in range(1, min(4, h.size)):
                apart = x[shift:] - x[:-shift]
                long[shift:] |= h[shift:] > 1.6 * h[:-shift] + apart
                long[:-shift] |= h[:-shift] > 1.6 * h[shift:] + apart
            if not long.any():
                break
            edges = bisected(edges, long)
        if edges.size * self.P.components > _LARGEST:
            return None
        rough = [x for part in [self.core, *self.shells[0], *self.shells[1]] for x in part.rough]
        points = np.union1d(self.operator.breakpoints, rough)
        # Two stretches may each find one point, to within rounding.
        is_new = np.diff(points, prepend=-np.inf) > 1e-7 * abs(points)
        is_new |= np.isin(points, self.operator.breakpoints)
        points = points[is_new]
        if not self.shortest:
            return self.operator.on(edges, _DEGREE, points)
        # Crowded points are no knots then, and only guide the quadrature.
        gaps = np.diff([edges[0], *points.clip(edges[0], edges[-1]), edges[-1]])
        is_knot = np.minimum(gaps[:-1], gaps[1:]) > self.shortest
        fixed = np.array([edges[0], *points[is_knot], edges[-1]])
        kept = [edges[0]]
        for edge in edges[abs(edges[:, None] - fixed).min(axis=1) > self.shortest]:
            kept += [edge] * bool(edge - kept[-1] > self.shortest)
        return self.operator.on(np.append(kept, edges[-1]), _DEGREE, points[is_knot], points)

    def _infinite_sides(self) -> list[int]:
        return [side for side in (0, 1) if np.isinf(self.operator.interval[side])]

    def _shell(self, side: int, j: int) -> Stretch | None:
        """From 2^j to 2^(j+1) units out, or None where the coefficients overflow."""
        while len(self.shells[side]) <= j:
            reach = self.unit * 2.0 ** len(self.shells[side]) * np.array([1, 2])
            cells = np.sort(self.anchors[side] + (2 * side - 1) * reach)
            x = self.anchors[side] + (2 * side - 1) * reach[1] * np.array([0.77, 1.03])
            try:
                with np.errstate(all="ignore"):
                    weight = self.P.weight(x)
                    if weight.min() < 1e-60 or max(abs(self.P.matrices(x)).max(), *weight) > 1e60:
                        return None
                shell = stretch(
                    self.P, cells, self.operator.interval, self.window, max(self.unit, reach[0] / 4)
                )
            except NotFinite:
                if reach[1] <= 4 * self.unit:
                    raise
                return None
            self.shells[side].append(shell)
        return self.shells[side][j]

    def _beyond(self, side: int, reach: float) -> np.ndarray:
        """The survey's edges from this distance to about twice as far."""
        j = max(int(np.log2(reach / self.unit)), 0)
        shells = [
            shell
            for k in (j, j + 1)
            if k <= j or 2**k < 1.9 * reach / self.unit
            if (shell := self._shell(side, k))
        ]
        edges = np.concatenate([[], *(shell.edges for shell in shells)])
        distance = abs(edges - self.anchors[side])
        return edges[(distance > reach) & (distance <= 2.5 * reach)]

    def _trimmed(self, edges: np.ndarray, found: Enclosures, tol: float) -> np.ndarray:
        """Without the far part of the survey, where every mode has long decayed."""
        assert found.pencil is not None and found.vectors is not None
        space = cast(Splines, found.pencil.basis)
        size = abs(found.vectors) * np.sqrt(abs(found.pencil.A0.diagonal()))[:, None]
        level = np.minimum(np.maximum(found.width, tol / 1000), 1e-4 * size.max(axis=0))
        alive = np.flatnonzero(np.any(size > level, axis=1)[space.column].any(axis=1))
        extent = space.knots[alive[[0, -1]] + (space.degree + 1) // 2]
        margin = max(extent[1] - extent[0], self.unit)
        for side in self._infinite_sides():
            sign = 2 * side - 1
            limit = max(sign * extent[side] + margin, sign * self.anchors[side] + self.unit)
            edges = edges[
                sign * edges <= np.min(sign * edges, where=sign * edges >= limit, initial=np.inf)
            ]
        return edges

    def _is_singular(self, side: int) -> bool:
        """Whether it is a finite end that every trial function leaves to the operator's order."""
        conditions, end = self.operator.ends[side], self.operator.interval[side]
        if set(conditions) == {"singular"}:
            return bool(np.isfinite(end))
        is_zero = all(c == "singular" or (c != "free" and not c[1]) for c in conditions)
        return self.P.order == 1 and is_zero and end in self.core.rough

    def _graded(self, edges: np.ndarray, point: float, side: int, depth: int) -> np.ndarray:
        """With the element beside the point halved so many times, and each new one once more."""
        h = edges[np.searchsorted(edges, point) + 1 - 2 * side] - point
        steps = np.outer(h * 2.0 ** -np.arange(depth), [0.75, 0.5]).ravel()
        least = max(2**12 * np.spacing(abs(point)), 1e-50 * self.unit)
        return np.union1d(edges, point + steps[abs(steps) > least])

    def _require_bounded(self, x: float, length: float) -> None:
        k = 2.0**18 / length * np.array([1, -1, 0.25, -0.25])
        values = symbol(self.P.matrices(np.array([x])), k)
        for side, sign in enumerate((-1, 1)):
            top, lower = (sign * values[:2]).max(), (sign * values[2:]).max()
            if np.isinf(self.window[side]) and top > max(2 * lower, 1e-9 * abs(values).max()):
                raise ValueError(
                    f"the spectrum is not bounded {['below', 'above'][side]}, so that end of the "
                    "window must be finite"
                )
        if np.isinf(self.window).all():
            raise ValueError("one end of the window must be finite")
