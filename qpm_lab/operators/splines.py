"""B-splines on any mesh, combined to meet a condition at each end."""

from typing import Any, TypeAlias

import numpy as np
import scipy  # it loads interpolate only when that is used

from qpm_core._support.rounding import UNIT_ROUNDOFF

from .quadrature import Panels, unit_rule

_WIDE: Any = np.longdouble  # on some machines no wider than a double, and the doubts then say so
_FEW = 450

# "free", "singular", or (α, β) for αu + βu' = 0
Condition: TypeAlias = str | tuple[complex, complex]


class Splines:
    """Component j of basis function `column[n, j]` holds B-spline n, times `factor[n, j]`.

    The `edges` part the cells. Each is a knot as many times as `repeats` says, which may be never.
    """

    def __init__(
        self,
        edges: np.ndarray,
        repeats: np.ndarray,
        degree: int,
        order: int,
        ends: tuple[list[Condition], list[Condition]],
    ) -> None:
        self.edges, self.degree, self.order, self.ends = edges, degree, order, ends
        self.repeats = np.concatenate([[degree + 1], repeats[1:-1], [degree + 1]])
        self.knots = edges.repeat(self.repeats)
        self.first = np.cumsum(self.repeats)[:-1] - degree - 1  # of the splines on each cell
        self.sampled = np.empty(0, int)  # the cell of each panel of the quadrature
        shape = self.knots.size - degree - 1, len(ends[0])
        label, factor = np.arange(np.prod(shape)).reshape(shape), np.ones(shape, complex)

        # At an end, only the first B-spline has a value, and only the first two have a slope.
        self.ties: list[tuple[int, int, int]] = []
        for side, (outer, inner) in enumerate([(0, 1), (shape[0] - 1, shape[0] - 2)]):
            for j in range(shape[1]):
                factor[[outer, inner][: self.vanishing(side, j, 0)], j] = 0
        self.bound = abs(factor)  # of the terms of each factor, which may cancel
        for side, (outer, inner) in enumerate([(0, 1), (shape[0] - 1, shape[0] - 2)]):
            for j, condition in enumerate(ends[side]):
                if not isinstance(condition, str) and condition[1]:
                    step = condition[0] / condition[1] * self.end_element(side) / degree
                    tied = label == label[inner, j]
                    factor[outer, j], self.bound[outer, j] = factor[inner, j], self.bound[inner, j]
                    factor[tied] *= 1 - step
                    self.bound[tied] *= 1 + abs(step)
                    label[outer, j] = label[inner, j]
                    self.ties.append((outer, inner, j))
        labels = np.unique(label[self.bound > 0])
        self.size = labels.size
        if not self.size:
            raise ValueError("so few elements leave no trial function; use more elements")
        self.column = np.searchsorted(labels, label).clip(max=self.size - 1)

        scale = np.full(self.size, np.inf)
        sizes = self._scales()[:, None] / np.ldexp(1.0, np.frexp(self.bound.clip(1))[1] - 1)
        np.minimum.at(scale, self.column[self.bound > 0], sizes[self.bound > 0])
        self.factor = (factor if factor.imag.any() else factor.real) * scale[self.column]
        self.bound *= scale[self.column]

    def vanishing(self, side: int, component: int, derivative: int) -> int:
        """The order of the zero that this derivative has at the left (0) or right (1) end."""
        condition = self.ends[side][component]
        if isinstance(condition, str):
            return max(self.order - derivative, 0) if condition == "singular" else 0
        return int(derivative < 2 and not condition[1 - derivative])

    def end_element(self, side: int) -> float:
        """From that end to the next knot, with a sign."""
        outer = -1 if side else 0
        return float(self.knots[-self.degree - 2 if side else self.degree + 1] - self.knots[outer])

    def _scales(self) -> np.ndarray:
        """About the norm 1. Near an end the splines are steeper, so they are scaled down there."""
        d, rank = self.degree, np.arange(self.knots.size - self.degree - 1)
        elements = np.cumsum(np.diff(self.knots, prepend=self.knots[0]) > 0)
        h = (self.knots[d + 1 :] - self.knots[: -d - 1]) / (elements[d + 1 :] - elements[: -d - 1])
        crowding = np.minimum(np.minimum(rank + 1, rank.size - rank) / d, 1)
        return 2.0 ** (np.round(-np.log2(h).round(6) / 2) + np.round(1.5 * np.log2(crowding)))

    def tables(self, panels: Panels, nodes: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each derivative, the B-splines and how far they may be off: [spline, panel, node]."""
        d, cell = self.degree, panels.cell
        left, right = self.edges[cell].astype(_WIDE), self.edges[cell + 1].astype(_WIDE)
        knots, h = self.knots[self.first[cell] + np.arange(1, 2 * d + 1)[:, None]], right - left
        shapes = np.vstack(
            [(left - knots[:d]) / h, (knots[d:] - right) / h, panels.start, panels.width]
        )
        # A mesh made by bisection has few shapes, and they are worth working out in long double.
        key = np.ascontiguousarray(np.vstack([shapes, shapes - shapes.astype(float)]).T, float)
        _, kept, which = np.unique(key.view(f"V{key.strides[0]}").ravel(), True, True)
        dtype = _WIDE if kept.size <= _FEW else np.float64
        found = _cox_de_boor(shapes[:, kept].astype(dtype), unit_rule(nodes, dtype)[0], self.order)
        lost, tables = float(np.finfo(dtype).eps) / 2 * (11 * d + 8), []
        for k, (value, terms) in enumerate(found):
            scale = h.astype(float)[:, None] ** -k
            value, terms = value.astype(float), terms.astype(float)
            doubt = lost * terms + (1 + 3 * k) * UNIT_ROUNDOFF * abs(value)
            tables.append((value[:, which] * scale, doubt[:, which] * scale))
        return tables

    def combined(
        self, table: np.ndarray, factor: np.ndarray, cell: np.ndarray, j: int
    ) -> np.ndarray:
        """A table of B-splines as one of component j of the basis functions."""
        first = self.first[cell]
        table = table * factor[first + np.arange(self.degree + 1)[:, None], j, None]
        for outer, inner, component in self.ties:
            if component == j:
                on = np.flatnonzero((first <= outer) & (outer <= first + self.degree))
                table[inner - first[on], on] += table[outer - first[on], on]
                table[outer - first[on], on] = 0
        return table

    def coefficients(self, V: np.ndarray) -> np.ndarray:
        """Of the B-splines, with the axes spline, component, column of V."""
        return self.factor[..., None] * V[self.column]

    def __call__(self, points: Any, V: np.ndarray) -> np.ndarray:
        x = np.asarray(points)
        if x.dtype.kind not in "iuf" or np.isnan(x).any():
            raise ValueError("points must be real values of x")
        u = np.zeros((*x.shape, self.column.shape[1], V.shape[1]))
        if V.size:  # beyond the mesh the functions are 0
            spline = scipy.interpolate.BSpline(self.knots, self.coefficients(V), self.degree, False)
            u = np.nan_to_num(spline(x))
        return np.moveaxis(u, -2, 0) if u.shape[-2] > 1 else u[..., 0, :]


def _cox_de_boor(
    shapes: np.ndarray, s: np.ndarray, order: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """On the cell (0, 1): each derivative of the B-splines, and the sum of its terms' sizes.

    The rows of `shapes` are the distances back to d knots and on to d more, and a panel's start and
    width. The values are then sums of non-negative terms, and each level costs 11 roundings.
    """
    d = len(shapes) // 2 - 1
    back, on, start, width = shapes[:d, :, None], shapes[d:-2, :, None], *shapes[-2:, :, None]
    behind, ahead = back + (start + width * s), on + ((1 - start - width) + width * s[::-1])

    def spread(down: np.ndarray, up: np.ndarray) -> np.ndarray:
        return np.concatenate([down[:1], down[1:] + up[:-1], up[-1:]])

    B = np.ones_like(behind[:1])
    derivatives: list[tuple[np.ndarray, np.ndarray]] = []
    for level in range(1, d + 1):
        support = back[d - level :] + on[:level] + 1
        if level > d - order:
            derivatives.append((B, B))
        for k, (value, terms) in enumerate(derivatives):
            value, terms = value * (level / support), terms * (level / support)
            derivatives[k] = spread(-value, value), spread(terms, terms)
        B = B / support
        B = spread(ahead[:level] * B, behind[d - level :] * B)
    return [(B, B), *derivatives[::-1]]
