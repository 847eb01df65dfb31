"""Spectral elements: polynomials of high degree on a few long *cells*, the intervals of a mesh.

For an operator of order m, the unknowns are u, ..., u^(m-1) at each edge, and the coefficients of
the *bubbles*, which are polynomials on one cell that vanish to the order m at both its ends. So
u^(m) may jump at every edge. traces.py says how interfaces and thin layers tie the unknowns.

On a cell, each unknown multiplies one *shape* (shapes.py). For quadrature, a cell may be cut into
*panels*. See "Elements" in docs/trial_spaces.md.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from math import ceil
from types import MappingProxyType
from typing import Any

import numpy as np

from qpm_core._support.scaling import power_of_two_above

from .._support.double_double import DoubleDouble
from .._support.gauss_rules import unit_rule
from ..bounds.samples import Points
from ..operators.coefficients import Coefficients
from ..operators.conditions import Side, is_periodic
from ..operators.domain import CutDomain, Domain
from ..operators.ends.poles import Pole
from ..operators.interfaces import AFTER, BEFORE
from ..operators.jumps import jumps_at
from .mesh import Layer, Mesh, through_interfaces
from .panels import Panels, Singularity
from .shapes import PoleCellSpace, polynomial_shapes, power_shapes, taylor_shapes
from .space import Bounded, Tie, checked_points, components_first, continued_by_phase, tie_from
from .traces import Edges, Traces

_FITTED_DEGREE = 20  # tuned: a long element needs few panels at this degree
_VALUES_AT_ONCE = 2**15  # tuned: of the modes, so that their tables take little memory
# On a panel of length δ, a function that goes like d^(p/2) is that power times a constant, but for
# about degree² δ^(1 + (p + 1)/2) in the norm. That is a rounding if the power has so many bits.
_NEGLIGIBLE_BITS = 62  # derived
_MOST_HALVINGS = 52  # derived: after that, the start of a panel by the right end would be rounded
# Tuned: about how a smooth function's coefficients fall from one bubble to the next.
_BUBBLE_DECAY = 0.5


class Elements:
    """A trial space on a mesh; see `Space`.

    The unknowns are labelled in the order edge, its cell's bubbles, the next edge, and so on. Those
    that no condition removes are the basis, and `labels` lists them.

    The functions lie in the domain whatever the mesh is. Where it stops short of an end, they
    vanish to the order of the operator, and continue as 0. Each interface gets an edge.
    """

    fitted_degree = _FITTED_DEGREE
    notes: Sequence[str] = ()  # of a space that version 0.2 pickled
    layers: Sequence[Layer] = ()  # and of one that version 0.3 did
    teeth: Mapping[float, float] = MappingProxyType({})  # and of one that version 0.4 did
    is_for_drafts = False  # whether it is on a `CutDomain`, and so cannot be certified

    def __init__(self, domain: Domain, mesh: Mesh, degree: int) -> None:
        P = domain.coefficients
        a, b = domain.interval
        edges = mesh.edges
        is_ordered = np.isfinite(edges).all() and np.all(np.diff(edges) > 0)
        if not (
            is_ordered and edges.size == mesh.active.size + 1 > 2 and degree >= 2 * P.order - 1
        ):
            raise ValueError("a mesh needs two cells or more, ascending edges, and a higher degree")
        if edges[0] < a or b < edges[-1]:
            raise ValueError(f"a mesh must lie within the interval ({a:g}, {b:g})")
        self.order = P.order
        self.components = P.components
        self.made_for = P.serial
        self.is_for_drafts = isinstance(domain, CutDomain)
        domain = domain.with_teeth(edges[0], edges[-1])
        self.mesh = mesh = through_interfaces(domain, mesh)
        self.edges = mesh.edges
        self.degree = degree
        self.notes = domain.notes
        self.breaks = mesh.break_indices
        self.teeth = domain.teeth
        left, right = domain.ends_of([edges[0] == a, edges[-1] == b])
        self.ends = left.conditions, right.conditions
        self.poles = left.pole if mesh.active[0] else None, right.pole if mesh.active[-1] else None
        self.layers = self._layers(P)

        self.stride = degree + 1 - P.order  # the unknowns of an edge and its cell, by component
        count = self.edges.size * self.stride * P.components
        labels = np.arange(count).reshape(self.edges.size, self.stride, P.components)
        solved = domain.across(self.edges, self.breaks, self.backwards)
        solved[0] = domain.at_ends(self.edges, (left, right))
        at_edges = labels[:, : P.order].reshape(self.edges.size, -1)
        self._number_and_scale(labels, self._tied(Edges(at_edges, P.order, self.layers, solved)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, from this version or an earlier one."""
        vars(self).update(state)
        if "joints" in state:  # up to version 0.4, the name of the breaks
            self.breaks = vars(self).pop("joints")
        if "merges" in state:  # version 0.3 pickled it
            self.ties = tie_from(state["merges"], self._factor[0].size)

    @property
    def is_layer(self) -> np.ndarray:
        """Say for each cell whether it is a thin layer, whose shapes are Taylor's."""
        is_layer = np.zeros(self.edges.size - 1, bool)
        is_layer[[layer.cell for layer in self.layers]] = True
        return is_layer

    @property
    def backwards(self) -> set[int]:
        """Return the edges that a layer reaches from the right, whose traces after are known."""
        return {layer.far for layer in self.layers if layer.far < layer.near}

    def _layers(self, P: Coefficients) -> list[Layer]:
        """Return the mesh's thin layers, in the order in which their traces are worked out.

        That is leftwards from the right end, and then the rest rightwards.
        """
        is_layer = self.mesh.is_layer
        if not is_layer.any():
            return []
        is_layer = is_layer & ~self._is_pole_cell(np.arange(is_layer.size))
        moved = np.zeros(self.edges.size)
        moved[self.breaks] = jumps_at(P, self.edges, self.breaks).distance[1:-1]
        last = int(np.flatnonzero(~is_layer)[-1])
        pairs = [(cell + 1, cell) for cell in range(is_layer.size - 1, last, -1)]
        pairs += [(cell, cell + 1) for cell in np.flatnonzero(is_layer[:last]).tolist()]
        return [Layer(i, j, self.edges[j] - self.edges[i], moved[i] + moved[j]) for i, j in pairs]

    def _tied(self, edges: Edges) -> dict[int, Traces]:
        """Return, by cell, the traces at its two edges, where those are not plain unknowns."""
        cells = {edge if side == AFTER else edge - 1 for edge, side in edges.known}
        ends = {cell: [edges[cell, AFTER], edges[cell + 1, BEFORE]] for cell in cells}
        for layer in self.layers:
            ends[layer.cell][layer.far - layer.cell] = Traces.of_edge(edges.labels[layer.far])
        return {cell: left.above(right) for cell, (left, right) in ends.items()}

    def _number_and_scale(self, labels: np.ndarray, tied: dict[int, Traces]) -> None:
        """Give each unknown that is left a number, and scale it exactly to a norm near 1.

        The arrays have the axes cell, shape, component. `_factor` multiplies each shape.
        """
        m = self.order
        c = self.components
        h = self.mesh.lengths
        label = np.concatenate([labels[:-1, :m], labels[1:, :m], labels[:-1, m:]], axis=1)
        factor = np.ones(label.shape)
        if m == 2:  # shapes 1 and 3 have unit slopes at the ends of a cell of length 1
            factor[:, [1, 3]] = h[:, None, None]
        table = _whole_shapes(self.degree + 1, self.degree, m)
        norms = np.sqrt(np.mean(table.value[0] ** 2, axis=1) * h[:, None])[..., None] * factor

        # A tied cell's unknowns take the places of Hermite's shapes, and any more go before those.
        extra = max(0, *(ceil(traces.labels.size / c) - 2 * m for traces in tied.values()))
        label = np.concatenate([label[:, :1].repeat(extra, axis=1), label], axis=1)
        sizes = np.concatenate([np.zeros((h.size, extra, c)), norms], axis=1)
        width = (2 * m + extra) * c
        hermite = 2 * m * c
        for cell, traces in tied.items():
            own = abs(traces.value) + traces.error
            label[cell].flat[: traces.labels.size] = traces.labels
            sizes[cell].flat[:width] = 0
            sizes[cell].flat[: own.shape[1]] = (own.T * norms[cell].flat[:hermite]).max(axis=1)
        # An inactive cell has no unknown, so the functions on its neighbours vanish at its edges.
        is_used = sizes > 0
        is_removed = np.zeros(labels.size, bool)
        is_removed[label[is_used & ~self.mesh.active[:, None, None]]] = True
        is_used &= ~is_removed[label]
        self.labels = np.unique(label[is_used])
        self.size = self.labels.size
        if not self.size:
            raise ValueError("so few elements leave no trial function; use more elements")
        self._column = np.searchsorted(self.labels, label).clip(max=self.size - 1)
        # Scale each unknown by its greatest part on any cell.
        largest = np.zeros(self.size)
        np.maximum.at(largest, self._column[is_used], sizes[is_used])
        self.scale = 1 / power_of_two_above(largest)

        scale = self.scale[self._column] * is_used
        self._factor = factor * scale[:, extra:]
        self.ties = {}
        for cell, (_, value, error) in tied.items():
            matrix = np.eye(factor[cell].size, scale[cell].size, extra * c, value.dtype)
            matrix[:hermite] = 0
            matrix_error = np.zeros(matrix.shape)
            for whole, part in [(matrix, value), (matrix_error, error)]:
                whole[:hermite, : part.shape[1]] = part * scale[cell].flat[: part.shape[1]]
            is_needed = np.hstack([matrix, matrix_error])[:hermite].any(axis=1)
            self._factor[cell].flat[:hermite] = factor[cell].flat[:hermite] * is_needed
            self.ties[cell] = Tie(matrix, matrix_error)
        self._error = np.zeros(factor.shape)

    def panels(self) -> Panels:
        """Return the first panels: the active cells, halved towards poles and inner breaks."""
        whole = Panels.covering(self.edges, np.empty(0))[self.mesh.active]
        for side, pole in zip(Side, self.poles, strict=True):
            if pole and pole.is_mixed:  # no one rule serves both powers, but on a tiny panel
                halvings = _NEGLIGIBLE_BITS / (1 + (pole.image_power + 1) / 2)
                whole = whole.graded(side, min(ceil(halvings), _MOST_HALVINGS))
        inner_breaks = self.mesh.inner_breaks
        inner_breaks = inner_breaks[self.mesh.active[np.searchsorted(self.edges, inner_breaks) - 1]]
        if not inner_breaks.size:
            return whole
        points = np.unique([*inner_breaks, *self.mesh.breaks, *self.edges[[0, -1]]])
        gaps = np.diff(points)
        i = np.searchsorted(points, inner_breaks).clip(1, points.size - 2)
        return whole.halved_towards(inner_breaks, np.minimum(gaps[i - 1], gaps[i]))

    def factors(self, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the factor of each shape on these cells, and bounds on its size and error."""
        return self._factor[cell], abs(self._factor[cell]), self._error[cell]

    def columns(self, cell: np.ndarray) -> np.ndarray:
        """Return the basis function of each local column on these cells."""
        return self._column[cell]

    def typical_sizes(self) -> np.ndarray:
        """Return a guess at the share of each basis function in a smooth function."""
        bubble = self.labels // self.components % self.stride - self.order
        return _BUBBLE_DECAY ** (bubble + 1.0).clip(0)

    def boundary_columns(self, side: Side) -> np.ndarray:
        """Return the basis functions that carry the traces at one end of the mesh.

        They include those of any layers there, whose traces are tied to the end's.
        """
        edges = {self.edges.size - 1 if side else 0}
        for layer in self.layers:
            edges |= {layer.far} if layer.near in edges else set()
        if is_periodic(self.ends[0]):
            edges.add(self.edges.size - 1)
        edge, unknown = np.divmod(self.labels // self.components, self.stride)
        return np.flatnonzero(np.isin(edge, list(edges)) & (unknown < self.order))

    def traces_of(self, is_chosen: np.ndarray) -> np.ndarray:
        """Say which basis functions belong to an edge of the chosen cells."""
        edge, unknown = np.divmod(self.labels // self.components, self.stride)
        is_beside = np.append(is_chosen, False) | np.append(False, is_chosen)
        return np.asarray(is_beside[edge] & (unknown < self.order))

    def plain_traces(self, points: np.ndarray) -> np.ndarray:
        """Return for each of these edges the basis functions that carry u, ..., u^(order-1).

        Raises ValueError unless those are the traces on both sides, with no interface or layer.
        """
        i = np.searchsorted(self.edges, points).clip(1, self.edges.size - 2)
        labels = (i * self.stride * self.components)[:, None] + np.arange(
            self.order * self.components
        )
        is_plain = (self.edges[i] == points) & ~np.isin(i, self.breaks)
        is_plain &= ~(self.is_layer[i - 1] | self.is_layer[i])
        if not (is_plain.all() and self.mesh.active.all() and np.isin(labels, self.labels).all()):
            raise ValueError("a tail must begin and end at ordinary edges, of a mesh with no gaps")
        return np.searchsorted(self.labels, labels)

    def shapes(self, panels: Panels, nodes: int) -> list[Bounded]:
        """Return the shapes and their derivatives in x at Gauss's nodes on the panels."""
        value, error = (T[:, :, None] for T in _whole_shapes(nodes, self.degree, self.order))
        is_other = (panels.width < 1) | self._is_pole_cell(panels.cell) | self.is_layer[panels.cell]
        if is_other.any():
            xi, eta, _ = panels[is_other].rule(nodes, singularities(self.poles))
            cells = panels.cell[is_other].repeat(nodes)
            flat = np.unravel_index(np.arange(cells.size), xi.hi.shape)
            other = self._evaluate(cells, xi[flat], eta[flat])
            value = value.astype(other.value.dtype).repeat(panels.cell.size, axis=2)
            error = error.repeat(panels.cell.size, axis=2)
            shape = *value.shape[:2], -1, nodes
            value[:, :, is_other], error[:, :, is_other] = (T.reshape(shape) for T in other)
        h = self.mesh.lengths[panels.cell, None]
        return [Bounded(value[k] / h**k, error[k] / h**k) for k in range(self.order + 1)]

    def _end_cell(self, side: Side) -> int:
        """Return the index of the cell at this end of the mesh."""
        return self.mesh.active.size - 1 if side else 0

    def _is_pole_cell(self, cell: np.ndarray) -> np.ndarray:
        """Say which of these cells touch an end that has a pole."""
        return np.isin(cell, [self._end_cell(side) for side in Side if self.poles[side]])

    def _evaluate(self, cell: np.ndarray, xi: DoubleDouble, eta: DoubleDouble) -> Bounded:
        """Return the shapes at the points ξ[i] of cell[i], with the axes derivative, shape, i."""
        m = self.order
        value, error = np.zeros((2, m + 1, self.degree + 1, cell.size))
        is_plain = ~self._is_pole_cell(cell)
        if is_plain.any():
            plain = polynomial_shapes(xi[is_plain], eta[is_plain], self.degree, m)
            value[:, :, is_plain], error[:, :, is_plain] = plain
        for layer in self.layers:
            rows = cell == layer.cell
            if rows.any():
                is_rightwards = layer.far > layer.near
                near = slice(0, m) if is_rightwards else slice(m, 2 * m)
                taylor = taylor_shapes(xi.hi[rows] if is_rightwards else -eta.hi[rows], m)
                value[:, near, rows], error[:, near, rows] = taylor
        for side, pole in zip(Side, self.poles, strict=True):
            rows = cell == self._end_cell(side)
            if not pole or not rows.any():
                continue
            t = (eta if side else xi)[rows]
            tables = _pole_cell_tables(
                PoleCellSpace.of(pole, self.degree, m), t.hi.tobytes(), t.lo.tobytes()
            )
            table, bound = power_shapes(tables, pole, self.mesh.lengths[self._end_cell(side)])
            if side:  # the mirror image: its ends are exchanged, and slopes change their sign
                exchanged = np.r_[m : 2 * m, :m, 2 * m : self.degree + 1]
                table = table[:, exchanged]
                bound = bound[:, exchanged]
                table[1] *= -1
                table[:, 1:m] *= -1
            value = value.astype(np.result_type(value, table), copy=False)
            value[:, :, rows] = table
            error[:, :, rows] = bound
        return Bounded(value, error)

    def coefficients(self, V: np.ndarray) -> np.ndarray:
        """Return the unknowns of the columns of V, exactly.

        Their axes are edge, unknown, component, column of V.

        The first m at an edge are u, ..., u^(m-1) on its left, and the rest are the bubbles of the
        cell on its right. One that a condition removes is 0. At the far edge of a layer, they are
        what is added to Taylor's polynomial.
        """
        full = np.zeros((self.edges.size * self.stride * self.components, V.shape[1]), V.dtype)
        full[self.labels] = self.scale[:, None] * V
        return full.reshape(self.edges.size, self.stride, self.components, V.shape[1])

    def restricted(self, V: np.ndarray, smaller: Elements) -> np.ndarray:
        """Return the columns of V in a space with the same edges and fewer active cells."""
        kept = np.isin(self.labels, smaller.labels)
        return (self.scale[kept] / smaller.scale)[:, None] * V[kept]

    @np.errstate(all="ignore")
    def __call__(self, points: Points, V: np.ndarray) -> np.ndarray:
        """Evaluate at the points the functions whose coefficients are the columns of V."""
        on_mesh = partial(self._values_on_mesh, V)
        return components_first(continued_by_phase(self, on_mesh, checked_points(points)))

    def _values_on_mesh(self, V: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the functions V at x, as (points, component, function). They are 0 outside."""
        flat = x.ravel().astype(float)
        cell = (np.searchsorted(self.edges, flat) - 1).clip(0, self.mesh.active.size - 1)
        is_inside = (self.edges[0] <= flat) & (flat <= self.edges[-1]) & self.mesh.active[cell]
        dtype = np.result_type(self._factor, V, *{tie.matrix.dtype for tie in self.ties.values()})
        u = np.zeros((flat.size, self.components, V.shape[1]), dtype)
        inside = np.flatnonzero(is_inside)  # elsewhere the functions are 0
        for rows in np.array_split(inside, 1 + inside.size * V.shape[1] // _VALUES_AT_ONCE):
            at = cell[rows]
            xi = (DoubleDouble(flat[rows]) - self.edges[at]) / self.mesh.lengths[at]
            eta = (DoubleDouble(self.edges[at + 1]) - flat[rows]) / self.mesh.lengths[at]
            terms = self._evaluate(at, xi, eta).value[0].T[..., None] * self._factor[at]
            local = V[self._column[at]].astype(u.dtype)
            multiples = local[:, -terms.shape[1] :].copy()
            for tied in self.ties.keys() & set(at.tolist()):
                own = self.ties[tied].matrix @ V[self._column[tied].ravel()]
                multiples[at == tied] = own.reshape(multiples.shape[1:])
            u = u.astype(np.result_type(u, terms), copy=False)
            u[rows] = np.einsum("isc,iscv->icv", terms, multiples)
        return u.reshape(*x.shape, *u.shape[1:])


def singularities(poles: tuple[Pole | None, Pole | None]) -> list[Singularity]:
    """Return what the quadrature must know of the poles at the two ends."""
    return [
        Singularity(side, p.image_power, p.is_rough, p.is_noisy)
        for side in Side
        if (p := poles[side])
    ]


@lru_cache(maxsize=16)
def _whole_shapes(nodes: int, degree: int, order: int) -> Bounded:
    """Return the shapes at Gauss's nodes on a whole cell. It serves nearly every panel."""
    s, _ = unit_rule(nodes)
    return polynomial_shapes(s, s[::-1], degree, order)


@lru_cache(maxsize=8)
def _pole_cell_tables(space: PoleCellSpace, hi: bytes, lo: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Return `PoleCellSpace.tables` at the points hi + lo, which come as bytes to be a key.

    Every mesh of a search asks for the same points.
    """
    t = DoubleDouble(np.frombuffer(hi), np.frombuffer(lo))
    return space.tables(t, 1 - t)
