"""The cells on which spectral elements live."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Mesh:
    """The cells between ascending `edges`. The trial functions live on those that are `active`.

    `joints` are the edges at which a coefficient may jump. `guides` are such points that lie too
    close to another to be edges; they only guide the quadrature.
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

    def with_edges(self, edges: np.ndarray) -> Mesh:
        """Each new cell is active if the old cell about its middle was."""
        edges = np.unique(edges)
        old = np.searchsorted(self.edges, edges[:-1] / 2 + edges[1:] / 2, "right") - 1
        return Mesh(
            edges, self.active[old.clip(max=self.active.size - 1)], self.joints, self.guides
        )

    def bisected(self, marked: np.ndarray) -> Mesh:
        return self.with_edges(np.append(self.edges, self.middles[marked]))
