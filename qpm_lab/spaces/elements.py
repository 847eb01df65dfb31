"""Spectral elements: polynomials of high degree on a few long *cells*, the intervals of a mesh.

For an operator of order m, the unknowns are u, ..., u^(m-1) at each edge, and the coefficients of
the *bubbles*, which are polynomials on one cell that vanish to the order m at both its ends. So
u^(m) may jump at every edge. An end condition is a linear relation between the unknowns at an edge.

On a cell, each unknown multiplies one *shape* (shapes.py). For quadrature, a cell may be cut into
*panels*. See "Elements" in docs/guarantee.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import ceil

import numpy as np

from qpm_core._support.scaling import power_of_two_above

from .._support.double_double import DoubleDouble
from .._support.gauss_rules import unit_rule
from ..bounds.samples import Points
from ..operators.conditions import PERIODIC_SIGNS, Side, is_periodic, is_robin, vanishing
from ..operators.domain import Domain
from ..operators.ends.poles import End, Pole
from ..operators.jumps import require_resolvable, slope_ratios
from .mesh import Mesh
from .panels import Panels, Singularity
from .shapes import TipSpace, polynomial_shapes, power_shapes
from .space import Merge, Table, checked_points, components_first

_FITTED_DEGREE = 20  # from the benchmarks: a long element needs few panels at this degree
_VALUES_AT_ONCE = 2**15  # of the modes, so that their tables take little memory
# On a panel of length δ, a function that goes like d^(p/2) is that power times a constant, but for
# about degree² δ^(1 + (p + 1)/2) in the norm. That is a rounding if the power has so many bits.
_NEGLIGIBLE_BITS = 62
_MOST_HALVINGS = 52  # after that, the start of a panel by the right end would be rounded
_BUBBLE_DECAY = 0.5  # about how a smooth function's coefficients fall from one bubble to the next


class Elements:
    """A trial space on a mesh; see `Space`.

    The unknowns are labelled in the order edge, its cell's bubbles, the next edge, and so on. Those
    that no condition removes are the basis, and `labels` lists them.

    The functions lie in the domain whatever the mesh is. Where it stops short of an end, they
    vanish to the order of the operator, and continue as 0.
    """

    fitted_degree = _FITTED_DEGREE
    notes: Sequence[str] = ()  # of a space that version 0.2 pickled

    def __init__(self, domain: Domain, mesh: Mesh, degree: int) -> None:
        P, (a, b), edges = domain.coefficients, domain.interval, mesh.edges
        is_ordered = np.isfinite(edges).all() and np.all(np.diff(edges) > 0)
        if not (
            is_ordered and edges.size == mesh.active.size + 1 > 2 and degree >= 2 * P.order - 1
        ):
            raise ValueError("a mesh needs two cells or more, ascending edges, and a higher degree")
        if edges[0] < a or b < edges[-1]:
            raise ValueError(f"a mesh must lie within the interval ({a:g}, {b:g})")
        self.mesh, self.edges, self.degree = mesh, edges, degree
        self.order, self.components, self.made_for = P.order, P.components, P.serial
        is_reached = [edges[0] == a, edges[-1] == b]
        if is_periodic(domain.ends[0].conditions) and not all(is_reached):
            is_reached = [False, False]
        cut = End(["singular"] * P.components)
        left, right = (domain.ends[side] if is_reached[side] else cut for side in Side)
        self.ends = left.conditions, right.conditions
        self.poles = left.pole if mesh.active[0] else None, right.pole if mesh.active[-1] else None
        self.notes = domain.notes
        self.joints = 1 + np.flatnonzero(np.isin(mesh.edges[1:-1], mesh.joints))
        if mesh.guides.size:
            require_resolvable(P, edges, self.joints, mesh.guides)
        self.merges: list[Merge] = []

        m, cells = self.order, mesh.active.size
        self.stride = degree + 1 - m  # the unknowns of an edge and its cell, for each component
        offsets = np.r_[:m, self.stride : self.stride + m, m : self.stride]
        place = self.stride * np.arange(cells)[:, None] + offsets
        # These have the axes cell, shape, component. `_label` names the shape's unknown, `_factor`
        # multiplies the shape, and `_error` bounds the error of that factor.
        self._label = place[..., None] * P.components + np.arange(P.components)
        self._factor = np.ones(self._label.shape, complex)
        self._error = np.zeros(self._label.shape)
        if m == 2:
            # Shapes 1 and 3 have unit slopes at the ends of a cell of length 1, so we scale them.
            # The unknown is the slope on the left of an edge. Where P2 jumps, `ratio` gives the
            # other.
            ratio, error = slope_ratios(P, edges, self.joints, is_periodic(self.ends[0]))
            self._factor[:, 1] = (mesh.lengths * ratio[:-1])[:, None]
            self._error[:, 1] = (mesh.lengths * error[:-1])[:, None]
            self._factor[:, 3] = mesh.lengths[:, None]
        for side in Side:
            self._impose_conditions(side)
        # An inactive cell has no unknown, so the functions on its neighbours vanish at its edges.
        is_removed = np.isin(self._label, self._label[~mesh.active])
        self._factor[is_removed], self._error[is_removed] = 0, 0
        self._number_and_scale()

    def _impose_conditions(self, side: Side) -> None:
        m, c = self.order, self.components
        cell, value = (self.mesh.active.size - 1, m) if side else (0, 0)
        label, factor = self._label[cell], self._factor[cell]
        if pole := self.poles[side]:
            largest = int(np.argmax(abs(pole.direction)))
            factor[value : value + m], factor[value] = 0, pole.direction
            label[value] = label[value, largest]
            for j in set(range(c)) - {largest}:
                self._error[cell, value, j] = pole.direction_error
                self.merges.append(Merge(cell, value * c + j, value * c + largest))
            return
        for j, condition in enumerate(self.ends[side]):
            if condition in PERIODIC_SIGNS and side == Side.LEFT:
                label[:m, j] = self._label[-1, m : 2 * m, j]
                factor[:m, j] *= PERIODIC_SIGNS[condition]
            elif is_robin(condition):
                label[value + 1, j] = label[value, j]
                factor[value + 1, j] *= -condition[0] / condition[1]
                self.merges.append(Merge(cell, (value + 1) * c + j, value * c + j))
            for k in range(m):
                if vanishing(condition, m, k):
                    factor[value + k, j] = 0

    def _number_and_scale(self) -> None:
        """Number the unknowns that are left, and scale each by a power of two to a norm near 1."""
        is_used = (self._factor != 0) | (self._error > 0)
        self.labels = np.unique(self._label[is_used])
        self.size = self.labels.size
        if not self.size:
            raise ValueError("so few elements leave no trial function; use more elements")
        self._column = np.searchsorted(self.labels, self._label).clip(max=self.size - 1)

        table = _whole_shapes(self.degree + 1, self.degree, self.order)
        norms = np.sqrt(np.mean(table.value[0] ** 2, axis=1) * self.mesh.lengths[:, None])
        largest = np.zeros(self.size)
        sizes = abs(self._factor) * norms[..., None]
        np.maximum.at(largest, self._column[is_used], sizes[is_used])
        self.scale = 1 / power_of_two_above(largest)
        factor = self._factor if self._factor.imag.any() else self._factor.real
        self._factor = factor * self.scale[self._column]
        self._error *= self.scale[self._column]

    def panels(self) -> Panels:
        whole = Panels.covering(self.edges, np.empty(0))[self.mesh.active]
        for side, pole in zip(Side, self.poles, strict=True):
            if pole and pole.is_mixed:  # no one rule serves both powers, but on a tiny panel
                halvings = _NEGLIGIBLE_BITS / (1 + (pole.image_power + 1) / 2)
                whole = whole.graded(side, min(ceil(halvings), _MOST_HALVINGS))
        guides = self.mesh.guides
        guides = guides[self.mesh.active[np.searchsorted(self.edges, guides) - 1]]
        if not guides.size:
            return whole
        others = abs(
            guides[:, None] - np.concatenate([guides, self.mesh.joints, self.edges[[0, -1]]])
        )
        return whole.halved_towards(guides, np.where(others > 0, others, np.inf).min(axis=1))

    def factors(self, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._factor[cell], abs(self._factor[cell]), self._error[cell]

    def columns(self, cell: np.ndarray) -> np.ndarray:
        return self._column[cell]

    def typical_sizes(self) -> np.ndarray:
        bubble = self.labels // self.components % self.stride - self.order
        return _BUBBLE_DECAY ** (bubble + 1.0).clip(0)

    def boundary_columns(self, side: Side) -> np.ndarray:
        m = self.order
        return self._column[-1, m : 2 * m] if side else self._column[0, :m]

    def shapes(self, panels: Panels, nodes: int) -> list[Table]:
        value, error = (T[:, :, None] for T in _whole_shapes(nodes, self.degree, self.order))
        if (is_other := (panels.width < 1) | self._is_tip(panels.cell)).any():
            xi, eta, _ = panels[is_other].rule(nodes, singularities(self.poles))
            cells = panels.cell[is_other].repeat(nodes)
            flat = np.unravel_index(np.arange(cells.size), xi.hi.shape)
            other = self._evaluate(cells, xi[flat], eta[flat])
            value = value.astype(other.value.dtype).repeat(panels.cell.size, axis=2)
            error = error.repeat(panels.cell.size, axis=2)
            shape = *value.shape[:2], -1, nodes
            value[:, :, is_other], error[:, :, is_other] = (T.reshape(shape) for T in other)
        h = self.mesh.lengths[panels.cell, None]
        return [Table(value[k] / h**k, error[k] / h**k) for k in range(self.order + 1)]

    def _end_cell(self, side: Side) -> int:
        return self.mesh.active.size - 1 if side else 0

    def _is_tip(self, cell: np.ndarray) -> np.ndarray:
        return np.isin(cell, [self._end_cell(side) for side in Side if self.poles[side]])

    def _evaluate(self, cell: np.ndarray, xi: DoubleDouble, eta: DoubleDouble) -> Table:
        """The shapes at points ξ[i] of cell[i], with the axes derivative, shape, i."""
        m = self.order
        value, error = np.zeros((2, m + 1, self.degree + 1, cell.size))
        if (is_plain := ~self._is_tip(cell)).any():
            plain = polynomial_shapes(xi[is_plain], eta[is_plain], self.degree, m)
            value[:, :, is_plain], error[:, :, is_plain] = plain
        for side, pole in zip(Side, self.poles, strict=True):
            if not pole or not (rows := cell == self._end_cell(side)).any():
                continue
            t = (eta if side else xi)[rows]
            tables = _tip_tables(TipSpace.of(pole, self.degree, m), t.hi.tobytes(), t.lo.tobytes())
            table, bound = power_shapes(tables, pole, self.mesh.lengths[self._end_cell(side)])
            if side:  # the mirror image: its ends are exchanged, and slopes change their sign
                exchanged = np.r_[m : 2 * m, :m, 2 * m : self.degree + 1]
                table, bound = table[:, exchanged], bound[:, exchanged]
                table[1] *= -1
                table[:, 1:m] *= -1
            value = value.astype(np.result_type(value, table), copy=False)
            value[:, :, rows], error[:, :, rows] = table, bound
        return Table(value, error)

    def coefficients(self, V: np.ndarray) -> np.ndarray:
        """The unknowns of the columns of V, exactly: [edge, unknown, component, column of V].

        The first m at an edge are u, ..., u^(m-1) on its left, and the rest are the bubbles of the
        cell on its right. One that a condition removes is 0.
        """
        full = np.zeros((self.edges.size * self.stride * self.components, V.shape[1]), V.dtype)
        full[self.labels] = self.scale[:, None] * V
        return full.reshape(self.edges.size, self.stride, self.components, V.shape[1])

    def restricted(self, V: np.ndarray, smaller: Elements) -> np.ndarray:
        """The columns of V in a space that has the same edges, and fewer active cells."""
        kept = np.isin(self.labels, smaller.labels)
        return (self.scale[kept] / smaller.scale)[:, None] * V[kept]

    @np.errstate(all="ignore")
    def __call__(self, points: Points, V: np.ndarray) -> np.ndarray:
        x = checked_points(points)
        flat = x.ravel().astype(float)
        cell = (np.searchsorted(self.edges, flat) - 1).clip(0, self.mesh.active.size - 1)
        is_inside = (self.edges[0] <= flat) & (flat <= self.edges[-1]) & self.mesh.active[cell]
        u = np.zeros((flat.size, self.components, V.shape[1]), np.result_type(self._factor, V))
        inside = np.flatnonzero(is_inside)  # elsewhere the functions are 0
        for rows in np.array_split(inside, 1 + inside.size * V.shape[1] // _VALUES_AT_ONCE):
            at = cell[rows]
            xi = (DoubleDouble(flat[rows]) - self.edges[at]) / self.mesh.lengths[at]
            eta = (DoubleDouble(self.edges[at + 1]) - flat[rows]) / self.mesh.lengths[at]
            terms = self._evaluate(at, xi, eta).value[0].T[..., None] * self._factor[at]
            u = u.astype(np.result_type(u, terms), copy=False)
            u[rows] = np.einsum("isc,iscv->icv", terms, V[self._column[at]])
        return components_first(u.reshape(*x.shape, *u.shape[1:]))


def singularities(poles: tuple[Pole | None, Pole | None]) -> list[Singularity]:
    """What the quadrature must know of these poles."""
    return [
        Singularity(side, p.image_power, p.is_rough, p.is_noisy)
        for side in Side
        if (p := poles[side])
    ]


@lru_cache(maxsize=16)
def _whole_shapes(nodes: int, degree: int, order: int) -> Table:
    """At Gauss's nodes on a whole element. This one table serves nearly every panel."""
    s, _ = unit_rule(nodes)
    return polynomial_shapes(s, s[::-1], degree, order)


@lru_cache(maxsize=8)
def _tip_tables(space: TipSpace, hi: bytes, lo: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Every mesh of a search asks for the same points. They come as bytes, to serve as a key."""
    t = DoubleDouble(np.frombuffer(hi), np.frombuffer(lo))
    return space.tables(t, 1 - t)
