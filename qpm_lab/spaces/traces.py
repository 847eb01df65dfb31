"""The traces at the edges of a mesh, in terms of its unknowns.

Each edge has as many unknowns as one side has traces. At an ordinary edge they are the traces. At
an interface they are the free ones, and `constraints` gives the rest.

Across a *layer* (mesh.py), the traces at the far edge are Taylor's polynomial from the near one,
plus that edge's unknowns. If those were the traces themselves, u'' would be their difference over
the square of the thickness, and rounding would swamp it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS, gamma

from ..operators.domain import Constraints
from ..operators.interfaces import AFTER, BEFORE
from .mesh import Layer


class Traces(NamedTuple):
    """Some traces, as linear combinations of unknowns.

    Each is a row of `value` times the unknowns with these labels, and `error` bounds its error.
    """

    labels: np.ndarray
    value: np.ndarray
    error: np.ndarray

    @classmethod
    def of_edge(cls, labels: np.ndarray) -> Traces:
        """Return the traces that are just the unknowns with these labels."""
        return cls(labels, np.eye(labels.size), np.zeros((labels.size, labels.size)))

    def above(self, other: Traces) -> Traces:
        """Return these traces followed by the other's, in terms of the unknowns of both."""
        labels = np.array(sorted({*self.labels.tolist(), *other.labels.tolist()}), int)
        shape = len(self.value) + len(other.value), labels.size
        value = np.zeros(shape, np.result_type(self.value, other.value))
        error = np.zeros(shape)
        for rows, part in [(slice(len(self.value)), self), (slice(len(self.value), None), other)]:
            columns = np.searchsorted(labels, part.labels)
            value[rows, columns] = part.value
            error[rows, columns] = part.error
        return Traces(labels, value, error)

    def mapped(self, matrix: np.ndarray, error: np.ndarray) -> Traces:
        """Return a matrix times these traces, given a bound on the matrix's error."""
        size = abs(self.value)
        is_product = ((matrix != 0) & (matrix != 1)) @ ((size != 0) & (self.value != 1))
        is_rounded = is_product | ((matrix != 0).astype(int) @ (size != 0) > 1)
        value = matrix @ self.value
        bound = (abs(matrix) + error) @ self.error + error @ size
        bound += is_rounded * gamma(len(size) + 2, value) * (abs(matrix) @ size)
        is_used = ((value != 0) | (bound != 0)).any(axis=0)
        return Traces(self.labels[is_used], value[:, is_used], bound[:, is_used])


class Edges:
    """The traces on both sides of each edge. `labels` has a row of unknowns for each.

    `solved` has the constraints of each edge that has an interface. That of the ends is edge 0's.
    """

    def __init__(
        self,
        labels: np.ndarray,
        order: int,
        layers: Sequence[Layer],
        solved: dict[int, Constraints],
    ) -> None:
        self.labels = labels
        self.known = dict[tuple[int, int], Traces]()
        last = len(labels) - 1
        size = labels.shape[1]
        self._meet(solved[0], before=last, after=0)
        for layer in layers:
            towards, away = (BEFORE, AFTER) if layer.far > layer.near else (AFTER, BEFORE)
            if (layer.near, away) not in self.known:
                self._meet(solved.get(layer.near), before=layer.near, after=layer.near)
            step = np.eye(size, k=size // 2) if order == 2 else np.zeros((size, size))
            taylor = np.hstack([np.eye(size) + layer.step * step, np.eye(size)])
            error = np.hstack([(layer.step_error + EPS * abs(layer.step)) * step, 0 * step])
            both = self[layer.near, away].above(Traces.of_edge(labels[layer.far]))
            self.known[layer.far, towards] = self.known[layer.far, away] = both.mapped(
                taylor, error
            )
            self._meet(solved.get(layer.far), before=layer.far, after=layer.far)
        for edge, N in solved.items():
            if (edge, AFTER) not in self.known:
                self._meet(N, before=edge, after=edge)

    def __getitem__(self, key: tuple[int, int]) -> Traces:
        """Return the traces for the key (edge, side)."""
        return self.known.get(key) or Traces.of_edge(self.labels[key[0]])

    def _meet(self, N: Constraints | None, *, before: int, after: int) -> None:
        """Apply an interface's constraints to the traces before one edge and after another."""
        if N is not None:
            both = self[before, BEFORE].above(self[after, AFTER])
            size = self.labels.shape[1]
            self.known[before, BEFORE] = both.mapped(N.value[:size], N.error[:size])
            self.known[after, AFTER] = both.mapped(N.value[size:], N.error[size:])
