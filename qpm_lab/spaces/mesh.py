"""The cells on which spectral elements live."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..operators.domain import Domain
from ..operators.jumps import distance_to, is_twin, require_no_thin_end_layer, require_resolvable

# Tuned: a cell is a layer if a neighbour is so many times as long. Rounding costs a plain cell the
# power 3/2 of that ratio.
_THIN = 64
MOST_LAYERS = 8  # chosen: side by side; each adds to the unknowns of all that follow it


_OLD_NAMES = {"joints": "breaks", "guides": "inner_breaks"}


class Layer(NamedTuple):
    """A thin cell, which is crossed from its `near` edge to its `far` one by this `step` in x.

    The true jumps may be up to `step_error` nearer together or further apart.
    """

    near: int
    far: int
    step: float
    step_error: float

    @property
    def cell(self) -> int:
        """Return the index of the layer's cell."""
        return min(self.near, self.far)


@dataclass(frozen=True)
class Mesh:
    """The cells between ascending `edges`. The trial functions live on those that are `active`.

    A *break* is a point at which a coefficient may jump. `breaks` has those that are edges.
    `inner_breaks` lie inside cells, being too close to another, and serve only the quadrature. Both
    are hints: `Elements` puts an edge at every interface, whatever they say.
    """

    edges: np.ndarray
    active: np.ndarray
    breaks: np.ndarray = field(default_factory=lambda: np.empty(0))
    inner_breaks: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        """Restore a pickle. Up to version 0.4, the breaks had other names."""
        vars(self).update({_OLD_NAMES.get(name, name): value for name, value in state.items()})

    @property
    def lengths(self) -> np.ndarray:
        """Return the length of each cell."""
        return np.diff(self.edges)

    @property
    def middles(self) -> np.ndarray:
        """Return the midpoint of each cell."""
        return self.edges[:-1] / 2 + self.edges[1:] / 2

    @property
    def break_indices(self) -> np.ndarray:
        """Return the indices of the inner edges that are breaks."""
        return 1 + np.flatnonzero(np.isin(self.edges[1:-1], self.breaks))

    @cached_property
    def is_layer(self) -> np.ndarray:
        """Say which cells lie between two breaks or ends, and are thin beside a neighbour."""
        if not self.breaks.size:
            return np.zeros(self.active.size, bool)
        is_fixed = np.isin(self.edges, self.breaks)
        is_fixed[[0, -1]] = True
        is_between = is_fixed[:-1] & is_fixed[1:]
        longest = self.lengths * self.active
        for _ in range(MOST_LAYERS // 2):
            beside = np.maximum(np.append(0, longest[:-1]), np.append(longest[1:], 0))
            longest = np.where(is_between, np.maximum(longest, beside), longest)
        return _THIN * self.lengths < longest

    def with_breaks(self, points: np.ndarray) -> Mesh:
        """Return the mesh with an edge and a break at each of these points."""
        mesh = self.with_edges(np.append(self.edges, points))
        breaks = np.union1d(self.breaks, points)
        inner_breaks = np.setdiff1d(self.inner_breaks, points)
        return replace(mesh, breaks=breaks, inner_breaks=inner_breaks)

    def finer(self) -> Mesh:
        """Return the mesh with every active cell bisected, but for the layers."""
        return self.bisected(self.active & ~self.is_layer)

    def with_edges(self, edges: np.ndarray) -> Mesh:
        """Return the mesh on these edges. A cell is active if the old one at its middle was."""
        edges = np.unique(edges)
        old = np.searchsorted(self.edges, edges[:-1] / 2 + edges[1:] / 2, "right") - 1
        return Mesh(
            edges, self.active[old.clip(max=self.active.size - 1)], self.breaks, self.inner_breaks
        )

    def bisected(self, marked: np.ndarray) -> Mesh:
        """Return the mesh with the marked cells cut in half."""
        return self.with_edges(np.append(self.edges, self.middles[marked]))

    def bisected_towards(self, points: np.ndarray, lengths: np.ndarray) -> Mesh:
        """Return the mesh, bisected until the cell at each point has about its `length`."""
        mesh = self
        while True:
            cell = np.searchsorted(mesh.edges, points) - 1
            is_long = np.isin(
                np.arange(mesh.active.size), cell[mesh.lengths[cell] > 1.01 * lengths]
            )
            if not is_long.any():
                return mesh
            mesh = mesh.bisected(is_long)


def through_interfaces(domain: Domain, mesh: Mesh) -> Mesh:
    """Return the mesh, with an edge and a break at each interface that lacked one."""
    P = domain.coefficients
    edges = mesh.edges
    if not (domain.breakpoints.size or mesh.breaks.size or mesh.inner_breaks.size):
        return mesh
    fixed = np.union1d(np.intersect1d(mesh.breaks, edges), edges[[0, -1]])
    points = np.setdiff1d(
        np.concatenate([domain.breakpoints, mesh.breaks, mesh.inner_breaks]), fixed
    )
    points = points[(edges[0] < points) & (points < edges[-1])]
    if not points.size:
        return mesh
    # Two roundings of one point name one jump. Each delta is another interface, however near.
    length = mesh.lengths[np.searchsorted(edges, points) - 1]
    nearest = np.minimum(distance_to(fixed, points), np.diff(points, prepend=-np.inf))
    is_second = is_twin(points, nearest, length) & ~np.isin(points, list(domain.deltas))
    for end, twin in product(edges[[0, -1]], np.intersect1d(points[is_second], domain.breakpoints)):
        if is_twin(twin, abs(twin - end), length.max()):
            require_no_thin_end_layer(P, end, twin)

    def edges_with(breaks: np.ndarray) -> np.ndarray:
        is_replaced = is_twin(edges, distance_to(breaks, edges), 0)
        return np.unique(np.concatenate([edges[~is_replaced], fixed, breaks]))

    distinct = points[~is_second]
    every = edges_with(distinct)
    lost = distinct[domain.has_interface(every, np.searchsorted(every, distinct))]
    if lost.size:
        mesh = mesh.with_edges(edges_with(lost)).with_breaks(lost)
    require_resolvable(P, mesh.edges, mesh.break_indices, np.setdiff1d(points, lost))
    return mesh
