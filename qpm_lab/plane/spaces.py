"""An element on every triangle of a mesh, and the solution of equations on that space."""

from functools import cached_property

import numpy as np
from scipy import sparse

from qpm_core._support.factorisations import symmetric_lu

from .elements import Element
from .mesh import ENDS, Edge, Mesh


class Space:
    """The functions of an element on a mesh, with no trace on some kinds of edge.

    The unknowns that triangles share come first, and then the inner ones of each triangle in turn.
    """

    def __init__(self, mesh: Mesh, element: Element, closed: list[Edge]) -> None:
        self.mesh = mesh
        self.element = element
        self.is_closed = is_closed = np.isin(mesh.kinds, closed)

        # Number the shared unknowns: those of the vertices, and then those of the edges.
        vertices = mesh.triangles[:, :, None].repeat(element.per_vertex, axis=2)
        first = vertices.max(initial=-1) + 1
        edges = first + element.per_edge * mesh.edges[:, :, None] + np.arange(element.per_edge)
        is_free = np.ones(edges.max() + 1, bool)
        is_free[vertices[:, ENDS][is_closed]] = False
        is_free[edges[is_closed]] = False
        self.shared = int(is_free.sum())
        numbers = np.where(is_free, np.cumsum(is_free) - 1, -1)  # -1 stands for the value 0
        outer = numbers[np.hstack([part.reshape(len(mesh), -1) for part in (vertices, edges)])]

        inner = np.arange(len(mesh) * (element.size - element.shared)).reshape(len(mesh), -1)
        self.numbers = np.hstack([outer, self.shared + inner])
        self.size = self.shared + inner.size

    def on_triangles(self, X: np.ndarray) -> np.ndarray:
        """Return the coefficients of each triangle, in the shape (triangles, basis, columns)."""
        return (self._gather @ X).reshape(*self.numbers.shape, X.shape[1])

    def summed(self, parts: np.ndarray) -> np.ndarray:
        """Return the sum of each triangle's part of some columns: `on_triangles`, transposed."""
        return self._gather.T @ parts.reshape(-1, parts.shape[2])

    @cached_property
    def _gather(self) -> sparse.csr_array:
        """Return the matrix of `on_triangles`."""
        return selection(self.numbers, self.size)


def selection(numbers: np.ndarray, size: int) -> sparse.csr_array:
    """Return the matrix that picks the entries with these numbers, and 0 for the number -1."""
    rows = np.flatnonzero(numbers >= 0)
    entries = np.ones(rows.size), (rows, numbers.ravel()[rows])
    return sparse.csr_array(entries, (numbers.size, size))


def assembled(blocks: np.ndarray, numbers: np.ndarray, size: int) -> sparse.csr_array:
    """Return the sum of each triangle's matrix, at the rows and columns with its numbers."""
    rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
    is_kept = (rows >= 0) & (columns >= 0)
    return sparse.csr_array((blocks[is_kept], (rows[is_kept], columns[is_kept])), (size, size))


class Condensed:
    """A symmetric matrix on a space, factorised by static condensation.

    Each triangle's inner unknowns are eliminated on their own, so the sparse factorisation sees
    only the shared ones. `blocks` has the matrix of each triangle.
    """

    def __init__(self, space: Space, blocks: np.ndarray) -> None:
        self.space = space
        n = space.element.shared
        self._inner = blocks[:, n:, n:]
        self._inverses = np.linalg.inv(self._inner)
        self._extensions = self._inverses @ blocks[:, n:, :n]
        complements = blocks[:, :n, :n] - blocks[:, :n, n:] @ self._extensions
        self._outer = selection(space.numbers[:, :n], space.shared)
        lu, negatives = symmetric_lu(
            assembled(complements, space.numbers[:, :n], space.shared), reorder=True
        )
        if lu is None or negatives is None:
            raise np.linalg.LinAlgError("the matrix of the finite elements is singular")
        self._lu = lu
        self._outer_negatives = negatives

    @cached_property
    def negatives(self) -> int:
        """Return how many eigenvalues of the matrix are negative, in floats."""
        return self._outer_negatives + int(np.sum(np.linalg.eigvalsh(self._inner) < 0))

    def solve(self, B: np.ndarray) -> np.ndarray:
        """Return the solution for each column of B."""
        shared = self.space.shared
        triangles = len(self.space.mesh)
        columns = B.shape[1]
        inner = B[shared:].reshape(triangles, -1, columns)
        moved = (self._extensions.swapaxes(1, 2) @ inner).reshape(-1, columns)
        outer = self._lu.solve(B[:shared] - self._outer.T @ moved)
        on_edges = (self._outer @ outer).reshape(triangles, -1, columns)
        inner = self._inverses @ inner - self._extensions @ on_edges
        return np.vstack([outer, inner.reshape(-1, columns)])
