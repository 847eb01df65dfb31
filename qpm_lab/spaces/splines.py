"""B-splines on any mesh, combined to meet a condition at each end.

A spline of degree d has d - 1 continuous derivatives at a simple knot, and one fewer for each
repetition of the knot. See "Splines" in docs/trial_spaces.md.
"""

from itertools import product
from typing import Any, TypeVar

import numpy as np
import scipy  # it loads interpolate only when that is used

from qpm_core._support.rounding import UNIT_ROUNDOFF

from .._support.double_double import ROUNDOFF, DoubleDouble, join_arrays
from .._support.gauss_rules import unit_rule
from ..bounds.samples import Points
from ..operators.conditions import Ends, Side
from ..operators.domain import Constraints
from ..operators.interfaces import AFTER, BEFORE, SLOPE, VALUE
from .panels import Panels
from .space import (
    Bounded,
    Merge,
    Tie,
    checked_points,
    components_first,
    continued_by_phase,
    tie_from,
)

_ROUNDINGS_PER_LEVEL = 11  # derived: counted in Cox and de Boor's recurrence, below
_FEW_SHAPES = 450  # tuned: up to so many different panels are worth working out in pairs of doubles
_FINE_MESH = 5000  # tuned: so many cells resolve the coefficients by themselves

Numbers = TypeVar("Numbers", np.ndarray, DoubleDouble)


class Splines:
    """A trial space of B-splines; see `Space`.

    Component j of basis function `column[n, j]` holds B-spline n, times `factor[n, j]`. The `edges`
    part the cells. Each is a knot as many times as `repeats` says, which may be never.
    """

    poles = None, None
    notes = ()

    def __init__(
        self,
        edges: np.ndarray,
        repeats: np.ndarray,
        degree: int,
        *,
        ends: Ends,
        constraints: Constraints,
    ) -> None:
        """Make the basis that meets the ends' `constraints`, which `can_follow` must accept."""
        order = len(constraints.value) // (2 * len(ends[0]))
        self.edges = edges
        self.degree = degree
        self.order = order
        self.ends = ends
        self.repeats = np.concatenate([[degree + 1], repeats[1:-1], [degree + 1]])
        self.knots = edges.repeat(self.repeats)
        self.first = np.cumsum(self.repeats)[:-1] - degree - 1  # of the splines on each cell
        shape = self.knots.size - degree - 1, len(ends[0])
        label = np.arange(np.prod(shape)).reshape(shape)
        factor = np.ones(shape, complex)

        # At an end, only the first B-spline has a value, and only the first two have a slope.
        # So a condition either removes those, or ties the first to the second.
        self.pairs: list[tuple[int, int, int]] = []
        N = constraints.value
        size = shape[1]
        N = N.reshape(2, order, size, 2, order, size)
        outermost = [(AFTER, 0, 1), (BEFORE, shape[0] - 1, shape[0] - 2)]
        for (at, outer, inner), j in product(outermost, range(size)):
            for k, spline in enumerate([outer, inner][:order]):
                if not N[at, : k + 1, j].any():  # this derivative is 0, and so are the lower ones
                    factor[spline, j] = 0
        self.bound = abs(factor)  # of the terms of each factor, which may cancel
        for side, (at, outer, inner) in enumerate(outermost):
            for j in range(size if order == 2 else 0):
                own = N[at, :, j, at, :, j]
                if own[VALUE, VALUE] and not own[SLOPE, SLOPE]:  # the value sets the slope
                    step = own[SLOPE, VALUE] * self.end_element(side) / degree
                    tied = label == label[inner, j]
                    factor[outer, j] = factor[inner, j]
                    self.bound[outer, j] = self.bound[inner, j]
                    factor[tied] *= 1 + step
                    self.bound[tied] *= 1 + abs(step)
                    label[outer, j] = label[inner, j]
                    self.pairs.append((outer, inner, j))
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, from this version or an earlier one."""
        # Up to version 0.3, the pairs were pickled as ties.
        vars(self).update({"pairs" if key == "ties" else key: v for key, v in state.items()})

    @staticmethod
    def can_follow(constraints: Constraints, components: int) -> bool:
        """Say whether splines can meet these constraints at the ends.

        They can if each relates only the slope of one component at one end to its value.
        """
        N = constraints.value.reshape(2, -1, components, len(constraints.value))
        side, k, j, column = np.nonzero(N)
        from_side, from_k, from_j = np.unravel_index(column, N.shape[:3])
        return bool(np.all((side == from_side) & (j == from_j) & (from_k <= k)))

    @property
    def is_layer(self) -> np.ndarray:
        """Return False for each cell, since splines have no special shapes for thin layers."""
        return np.zeros(self.edges.size - 1, bool)

    @property
    def breaks(self) -> np.ndarray:
        """Return the indices of the inner edges that are repeated knots."""
        return 1 + np.flatnonzero(self.repeats[1:-1] > 1)

    @property
    def teeth(self) -> dict[float, float]:
        """Return no teeth of a comb, since splines cannot follow a delta."""
        return {}

    @property
    def fitted_degree(self) -> int:
        """Return the degree of the polynomials that stand for the coefficients on a panel."""
        return 8 if self.edges.size > _FINE_MESH else 14

    @property
    def ties(self) -> dict[int, Tie]:
        """Return the `Tie` of each cell on which an end's condition joins two B-splines."""
        c = self.column.shape[1]
        merges = [
            Merge(int(cell), (outer - self.first[cell]) * c + j, (inner - self.first[cell]) * c + j)
            for outer, inner, j in self.pairs
            for cell in np.flatnonzero((self.first <= outer) & (outer <= self.first + self.degree))
        ]
        return tie_from(merges, (self.degree + 1) * c)

    def panels(self) -> Panels:
        """Return one panel for each cell."""
        return Panels.covering(self.edges, np.empty(0))

    def factors(self, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the factor of each B-spline on these cells, and bounds on its size and error."""
        splines = self.first[cell, None] + np.arange(self.degree + 1)
        return self.factor[splines], self.bound[splines], np.zeros_like(self.bound[splines])

    def columns(self, cell: np.ndarray) -> np.ndarray:
        """Return the basis function of each B-spline on these cells."""
        return self.column[self.first[cell, None] + np.arange(self.degree + 1)]

    def typical_sizes(self) -> np.ndarray:
        """Return 1 for each basis function, since a smooth function uses them all alike."""
        return np.ones(self.size)

    def boundary_columns(self, side: Side) -> np.ndarray:
        """Return the basis functions that carry the traces at one end of the mesh."""
        return self.column[-self.order :] if side else self.column[: self.order]

    def end_element(self, side: int) -> float:
        """Return the step from that end to the next knot, with its sign."""
        outer = -1 if side else 0
        return float(self.knots[-self.degree - 2 if side else self.degree + 1] - self.knots[outer])

    def _scales(self) -> np.ndarray:
        """Return a power of two for each B-spline, which brings its norm near 1.

        Near an end the splines are steeper, so they are scaled down there.
        """
        d = self.degree
        rank = np.arange(self.knots.size - self.degree - 1)
        elements = np.cumsum(np.diff(self.knots, prepend=self.knots[0]) > 0)
        h = (self.knots[d + 1 :] - self.knots[: -d - 1]) / (elements[d + 1 :] - elements[: -d - 1])
        crowding = np.minimum(np.minimum(rank + 1, rank.size - rank) / d, 1)
        return 2.0 ** (np.round(-np.log2(h).round(6) / 2) + np.round(1.5 * np.log2(crowding)))

    def shapes(self, panels: Panels, nodes: int) -> list[Bounded]:
        """Return each derivative in x of the B-splines at the nodes, with its error bound."""
        d = self.degree
        cell = panels.cell
        left = DoubleDouble(self.edges[cell])
        right = DoubleDouble(self.edges[cell + 1])
        knots = self.knots[self.first[cell] + np.arange(1, 2 * d + 1)[:, None]]
        h = right - left
        # The splines on a panel depend only on these numbers, and many panels share them.
        place = DoubleDouble(panels.start), DoubleDouble(panels.width)
        layouts = join_arrays(np.vstack, [(left - knots[:d]) / h, (knots[d:] - right) / h, *place])
        key = np.ascontiguousarray(np.vstack([layouts.hi, layouts.lo]).T)
        _, kept, which = np.unique(key.view(f"V{key.strides[0]}").ravel(), True, True)
        s, _ = unit_rule(nodes)
        if kept.size <= _FEW_SHAPES:
            precise = _cox_de_boor(layouts[:, kept], s, self.order)
            found = [(value.hi, terms.hi) for value, terms in precise]
            roundoff = ROUNDOFF
        else:
            found = _cox_de_boor(layouts.hi[:, kept], s.hi, self.order)
            roundoff = UNIT_ROUNDOFF
        tables = []
        for k, (value, terms) in enumerate(found):
            scale = h.hi[:, None] ** -k
            error = roundoff * (_ROUNDINGS_PER_LEVEL * d + 8) * terms
            error += (1 + 3 * k) * UNIT_ROUNDOFF * abs(value)
            tables.append(Bounded(value[:, which] * scale, error[:, which] * scale))
        return tables

    def coefficients(self, V: np.ndarray) -> np.ndarray:
        """Return the B-spline coefficients of the columns of V: [spline, component, column]."""
        return self.factor[..., None] * V[self.column]

    def __call__(self, points: Points, V: np.ndarray) -> np.ndarray:
        """Evaluate at the points the functions whose coefficients are the columns of V."""

        def on_mesh(x: np.ndarray) -> np.ndarray:
            if not V.size:
                return np.zeros((*x.shape, self.column.shape[1], V.shape[1]))
            spline = scipy.interpolate.BSpline(self.knots, self.coefficients(V), self.degree, False)
            return np.nan_to_num(spline(x))  # beyond the mesh the functions are 0

        return components_first(continued_by_phase(self, on_mesh, checked_points(points)))


def _cox_de_boor(layouts: Numbers, s: Numbers, order: int) -> list[tuple[Numbers, Numbers]]:
    """Return each derivative of the B-splines on the cell (0, 1), and the sum of its terms' sizes.

    The rows of `layouts` are the distances back to d knots and on to d more, and a panel's start
    and width. The values are then sums of non-negative terms, and each level costs 11 roundings.
    """
    d = len(layouts) // 2 - 1
    back = layouts[:d, :, None]
    on = layouts[d:-2, :, None]
    start = layouts[-2, :, None]
    width = layouts[-1, :, None]
    behind = back + (start + width * s)
    ahead = on + ((1 - start - width) + width * s[::-1])

    def spread(down: Numbers, up: Numbers) -> Numbers:
        parts = [down[:1], down[1:] + up[:-1], up[-1:]]
        return np.vstack(parts) if isinstance(down, np.ndarray) else join_arrays(np.vstack, parts)

    B = 0 * behind[:1] + 1
    derivatives: list[tuple[Numbers, Numbers]] = []
    for level in range(1, d + 1):
        support = back[d - level :] + on[:level] + 1
        if level > d - order:
            derivatives.append((B, B))
        for k, (value, terms) in enumerate(derivatives):
            value = value * (level / support)
            terms = terms * (level / support)
            derivatives[k] = spread(-value, value), spread(terms, terms)
        B = B / support
        B = spread(ahead[:level] * B, behind[d - level :] * B)
    derivatives.append((B, B))
    return derivatives[::-1]
