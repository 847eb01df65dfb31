"""Where a quadrature puts its points: on panels, which are parts of the cells of a mesh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS

from .._support.double_double import DoubleDouble
from .._support.gauss_rules import unit_rule
from ..operators.conditions import Side

_LEAST_GRAINS = 16  # tuned: a shorter panel has too few doubles in it to be worth halving


class Singularity(NamedTuple):
    """An end of the mesh, by which the integrands are distance^power times a polynomial."""

    side: Side
    power: float
    is_rough: bool  # if so, they are only near such a function
    is_noisy: bool  # whether the coefficients may lose digits towards it


@dataclass(frozen=True)
class Panels:
    """Panel i is the part [start[i], start[i] + width[i]] of cell[i], in units of that cell.

    The cells lie between the `edges`. Panels come from halving, so their ends are never rounded.
    """

    edges: np.ndarray
    cell: np.ndarray
    start: np.ndarray
    width: np.ndarray

    def __getitem__(self, index: np.ndarray | slice) -> Panels:
        """Return the panels at this index."""
        return Panels(self.edges, self.cell[index], self.start[index], self.width[index])

    @classmethod
    def covering(cls, edges: np.ndarray, breakpoints: np.ndarray) -> Panels:
        """Return a panel for each of the cells between the edges and the breakpoints."""
        edges = np.union1d(edges, breakpoints)
        cells = edges.size - 1
        return cls(edges, np.arange(cells), np.zeros(cells), np.ones(cells))

    @classmethod
    def joined(cls, parts: list[Panels]) -> tuple[Panels, np.ndarray]:
        """Return all these panels from left to right, and the permutation that put them so."""
        cell = np.concatenate([part.cell for part in parts])
        start = np.concatenate([part.start for part in parts])
        width = np.concatenate([part.width for part in parts])
        order = np.lexsort((start, cell))
        return cls(parts[0].edges, cell, start, width)[order], order

    def halves(self) -> Panels:
        """Return the two halves of each panel."""
        starts = np.column_stack([self.start, self.start + self.width / 2]).ravel()
        return Panels(self.edges, self.cell.repeat(2), starts, self.width.repeat(2) / 2)

    def graded(self, side: Side, halvings: int) -> Panels:
        """Return the panels, with the one at that end of the mesh halved so many times."""
        is_last = self.touches(side)
        width = self.width[is_last] * 0.5 ** np.append(np.arange(1, halvings + 1), halvings)
        near = np.append(width[:-1], 0)  # the distance of each from the end
        cell = self.cell[is_last].repeat(width.size)
        start = 1 - near - width if side else near
        return Panels.joined([self[~is_last], Panels(self.edges, cell, start, width)])[0]

    def halved_towards(self, points: np.ndarray, lengths: np.ndarray) -> Panels:
        """Return the panels, halved until the one at each point is within its `length`."""
        panels = self
        while True:
            holder = np.searchsorted(panels.starts, points, "right") - 1
            is_long = np.zeros(panels.cell.size, bool)
            is_long[holder[panels.length[holder] > lengths]] = True
            is_long &= ~panels.is_smallest
            if not is_long.any():
                return panels
            panels, _ = Panels.joined([panels[~is_long], panels[is_long].halves()])

    @property
    def cell_starts(self) -> np.ndarray:
        """Return the left end of each panel's cell."""
        return self.edges[self.cell]

    @property
    def starts(self) -> np.ndarray:
        """Return the left end of each panel."""
        return self.points(-np.ones(1))[:, 0]

    @property
    def length(self) -> np.ndarray:
        """Return the length of each panel, in x."""
        return self.width * (self.edges[self.cell + 1] - self.edges[self.cell])

    @property
    def grain(self) -> np.ndarray:
        """Return how far rounding may move a point of each panel."""
        left = self.edges[self.cell]
        right = self.edges[self.cell + 1]
        return EPS * (abs(left) + (right - left) * (self.start + self.width + EPS))

    @property
    def is_smallest(self) -> np.ndarray:
        """Say which panels hold too few doubles to be worth halving."""
        return self.length <= _LEAST_GRAINS * self.grain

    def touches(self, side: Side) -> np.ndarray:
        """Say which panels touch that end of the mesh."""
        if side == Side.LEFT:
            return (self.cell == 0) & (self.start == 0)
        return (self.cell == self.edges.size - 2) & (self.start + self.width == 1)

    def local(self, t: np.ndarray) -> np.ndarray:
        """Return the images of points t of [-1, 1] on each panel, in units of its cell."""
        return self.start[:, None] + self.width[:, None] * ((t + 1) / 2)

    def points(self, t: np.ndarray) -> np.ndarray:
        """Return the images of points t of [-1, 1] on each panel, as values of x."""
        left = self.edges[self.cell, None]
        right = self.edges[self.cell + 1, None]
        x = self.local(t)
        x *= right - left
        x += left
        return x

    @property
    def is_grainy(self) -> np.ndarray:
        """Say on which panels the rounding of x matters, and `at_true_points` can undo it.

        They are far from 0, and not too short.
        """
        return (self.grain > 4 * EPS * self.length) & (self.grain < 2.0**-20 * self.length)

    def at_true_points(self, y: np.ndarray, x: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Return the values at the `local` points that were meant, from values y at the rounded x.

        The last axes are panel and point. A rough slope serves, since the step is a rounding.
        """
        left = self.edges[self.cell, None]
        right = self.edges[self.cell + 1, None]
        step = (local - (x - left) / (right - left)) * self.is_grainy[:, None]
        rise = np.gradient(y, axis=-1)
        run = np.gradient(local, axis=-1)
        return y + rise * np.divide(step, run, out=0 * step, where=run != 0)

    def rule(
        self, nodes: int, singularities: list[Singularity]
    ) -> tuple[DoubleDouble, DoubleDouble, np.ndarray]:
        """Return Gauss's rule on each panel, in units of the cells, with the axes panel, node.

        It comes as the nodes' distances ξ and η = 1 - ξ from the two ends of their cell, and the
        weights.
        """
        s, w = unit_rule(nodes)
        hi, lo, weights = (np.tile(v, (self.cell.size, 1)) for v in (s.hi, s.lo, w))
        for side, power, *_ in singularities:
            rows = self.touches(side)
            if rows.any():
                t, weights[rows] = unit_rule(nodes, power)
                t = 1 - t if side else t
                hi[rows] = t.hi
                lo[rows] = t.lo
        width = self.width[:, None]  # a power of two, so its products are exact
        xi = DoubleDouble(width * hi, width * lo) + self.start[:, None]
        return xi, 1 - xi, width * weights
