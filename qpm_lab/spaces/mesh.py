"""The cells on which spectral elements live."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..operators.domain import Domain
from ..operators.jumps import distance_to, is_twin, require_no_film, require_resolvable

# A cell is a layer if a neighbour is so many times as long. Rounding costs an ordinary cell the
# power 3/2 of that ratio.
_THIN = 64
MOST_LAYERS = 8  # side by side; each adds to the unknowns of all that follow it


class Layer(NamedTuple):
    """A thin cell, which is crossed from its `near` edge to its `far` one by this `step` in x.

    The true jumps may be up to `doubt` nearer together or further apart.
    """

    near: int
    far: int
    step: float
    doubt: float

    @property
    def cell(self) -> int:
        return min(self.near, self.far)


@dataclass(frozen=True)
class Mesh:
    """The cells between ascending `edges`. The trial functions live on those that are `active`.

    `joints` are the edges at which a coefficient may jump. `guides` are such points that lie too
    close to another to be edges; they only guide the quadrature. Both are hints: `Elements` makes a
    joint of every interface, whatever they say.
    """

    edges: np.ndarray
    active: np.ndarray
    joints: np.ndarray = field(default_factory=lambda: np.empty(0))
    guides: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def middles(self) -> np.ndarray:
        return self.edges[:-1] / 2 + self.edges[1:] / 2

    @property
    def joint_indices(self) -> np.ndarray:
        """Of the inner edges that are joints."""
        return 1 + np.flatnonzero(np.isin(self.edges[1:-1], self.joints))

    @cached_property
    def is_layer(self) -> np.ndarray:
        """The cells that run from one joint or end to the next, and are thin beside a neighbour."""
        if not self.joints.size:
            return np.zeros(self.active.size, bool)
        is_fixed = np.isin(self.edges, self.joints)
        is_fixed[[0, -1]] = True
        is_between, longest = is_fixed[:-1] & is_fixed[1:], self.lengths * self.active
        for _ in range(MOST_LAYERS // 2):
            beside = np.maximum(np.append(0, longest[:-1]), np.append(longest[1:], 0))
            longest = np.where(is_between, np.maximum(longest, beside), longest)
        return _THIN * self.lengths < longest

    def with_joints(self, points: np.ndarray) -> Mesh:
        mesh = self.with_edges(np.append(self.edges, points))
        joints, guides = np.union1d(self.joints, points), np.setdiff1d(self.guides, points)
        return replace(mesh, joints=joints, guides=guides)

    def finer(self) -> Mesh:
        """With every active cell bisected, but for the layers."""
        return self.bisected(self.active & ~self.is_layer)

    def with_edges(self, edges: np.ndarray) -> Mesh:
        """Each new cell is active if the old cell about its middle was."""
        edges = np.unique(edges)
        old = np.searchsorted(self.edges, edges[:-1] / 2 + edges[1:] / 2, "right") - 1
        return Mesh(
            edges, self.active[old.clip(max=self.active.size - 1)], self.joints, self.guides
        )

    def bisected(self, marked: np.ndarray) -> Mesh:
        return self.with_edges(np.append(self.edges, self.middles[marked]))

    def bisected_towards(self, points: np.ndarray, lengths: np.ndarray) -> Mesh:
        """Until the cell about each point is no longer than that point's length, roughly."""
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
    """The mesh, with a joint at each interface in it that it left out or took for a guide."""
    P, edges = domain.coefficients, mesh.edges
    if not (domain.breakpoints.size or mesh.joints.size or mesh.guides.size):
        return mesh
    fixed = np.union1d(np.intersect1d(mesh.joints, edges), edges[[0, -1]])
    points = np.setdiff1d(np.concatenate([domain.breakpoints, mesh.joints, mesh.guides]), fixed)
    points = points[(edges[0] < points) & (points < edges[-1])]
    if not points.size:
        return mesh
    # Two roundings of one point name one jump. Each delta is another interface, however near.
    length = mesh.lengths[np.searchsorted(edges, points) - 1]
    nearest = np.minimum(distance_to(fixed, points), np.diff(points, prepend=-np.inf))
    is_second = is_twin(points, nearest, length) & ~np.isin(points, list(domain.deltas))
    for end, twin in product(edges[[0, -1]], np.intersect1d(points[is_second], domain.breakpoints)):
        if is_twin(twin, abs(twin - end), length.max()):
            require_no_film(P, end, twin)

    def edges_with(joints: np.ndarray) -> np.ndarray:
        is_replaced = is_twin(edges, distance_to(joints, edges), 0)
        return np.unique(np.concatenate([edges[~is_replaced], fixed, joints]))

    every = edges_with(distinct := points[~is_second])
    if (lost := distinct[domain.has_interface(every, np.searchsorted(every, distinct))]).size:
        mesh = mesh.with_edges(edges_with(lost)).with_joints(lost)
    require_resolvable(P, mesh.edges, mesh.joint_indices, np.setdiff1d(points, lost))
    return mesh
