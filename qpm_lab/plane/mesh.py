"""A mesh of triangles that fills its domain exactly, however often it is refined.

The midpoint of an edge is seldom a pair of doubles, so a mesh that stored its new vertices would
change the domain a little. Here each triangle knows instead the *given* triangle that it lies in,
and its vertices' coordinates within that one. Those are sums of powers of 2, and are exact.

The vertices of each triangle ascend, so two neighbours agree on the direction of their edge.
Edge i of a triangle lies opposite its vertex i.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from fractions import Fraction
from functools import cached_property

import numpy as np

from qpm_core._support.rounding import EPS

ENDS = np.array([[1, 2], [0, 2], [0, 1]])  # derived: the two vertices of each edge of a triangle
_KEY_BASE = 2**31  # chosen: above any vertex's number, so that one integer names an edge
_EXACT_BITS = 52  # derived: after the point, that a double holds of a number up to 1
_FINEST_BITS = 46  # chosen: a mark stops here, which leaves bits for the bisections that it forces
_BLUR = 8 * EPS  # chosen: of the largest coordinate; several times the rounding of a position


class Edge(IntEnum):
    """What an edge of a triangle is. On a *cut* the mesh stops, and the domain goes on."""

    INNER = 0
    DIRICHLET = 1
    NEUMANN = 2
    CUT = 3


def determinants(sides: np.ndarray) -> np.ndarray:
    """Return the determinant of each 2 by 2 matrix, in floats."""
    return sides[..., 0, 0] * sides[..., 1, 1] - sides[..., 0, 1] * sides[..., 1, 0]


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles that meet edge to edge.

    Attributes
    ----------
    given : array of shape (given triangles, 3, 2)
        The corners of the triangles that the user gave.
    triangles, kinds : arrays of shape (triangles, 3)
        The numbers of each triangle's vertices, and what each of its edges is.
    roots : array
        Which given triangle each one lies in.
    places : array of shape (triangles, 3, 2)
        Each vertex's coordinates in its root, whose corners are (0, 0), (1, 0) and (0, 1).
    halvings : array
        How often each was bisected. Its area is 2^-halvings of its root's.
    given_determinants : array
        Twice the signed area of each given triangle, correctly rounded.
    """

    given: np.ndarray
    triangles: np.ndarray
    kinds: np.ndarray
    roots: np.ndarray
    places: np.ndarray
    halvings: np.ndarray
    given_determinants: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, triangles: np.ndarray) -> Mesh:
        """Return the mesh with these vertices and triangles, and with u = 0 on its boundary."""
        triangles = np.sort(triangles, axis=1).astype(np.int64)
        given = points[triangles]
        count = len(triangles)
        exact = np.vectorize(Fraction, [object])(given)
        mesh = cls(
            given,
            triangles,
            kinds=np.zeros((count, 3), int),
            roots=np.arange(count),
            places=np.tile([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]], (count, 1, 1)),
            halvings=np.zeros(count, int),
            given_determinants=determinants(exact[:, 1:] - exact[:, :1]).astype(float),
        )
        is_alone = np.bincount(mesh.edges.ravel())[mesh.edges] == 1
        return replace(mesh, kinds=np.where(is_alone, Edge.DIRICHLET, Edge.INNER))

    def __len__(self) -> int:
        """Return the number of triangles."""
        return len(self.triangles)

    @cached_property
    def edges(self) -> np.ndarray:
        """Return the numbers of each triangle's three edges, counted from 0 over the mesh."""
        return np.unique(self._edge_keys.ravel(), return_inverse=True)[1].reshape(-1, 3)

    @cached_property
    def _edge_keys(self) -> np.ndarray:
        """Return for each triangle's three edges an integer that names its two vertices."""
        return self.triangles[:, ENDS] @ np.array([_KEY_BASE, 1])

    def vectors(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector between each of these pairs of vertices, in each triangle; and a size.

        Both have the shape (triangles, pairs, 2). An entry of a vector is off by at most three
        roundings of the entry of its size.
        """
        steps = self.places[:, ends[:, 1]] - self.places[:, ends[:, 0]]
        root_sides = (self.given[:, 1:] - self.given[:, :1])[self.roots]
        return steps @ root_sides, abs(steps) @ abs(root_sides)

    @cached_property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Return `vectors` from vertex 0 to the vertices 1 and 2: the rows of each affine map."""
        return self.vectors(ENDS[[2, 1]])

    @cached_property
    def determinants(self) -> np.ndarray:
        """Return twice the signed area of each triangle, to one rounding."""
        signs = np.sign(determinants(self.places[:, 1:] - self.places[:, :1]))
        return signs * np.ldexp(self.given_determinants[self.roots], -self.halvings)

    @cached_property
    def areas(self) -> np.ndarray:
        """Return the area of each triangle, to one rounding."""
        return abs(self.determinants) / 2

    @cached_property
    def lengths(self) -> np.ndarray:
        """Return the lengths of each triangle's three edges, in floats."""
        return np.linalg.norm(self.vectors(ENDS)[0], axis=2)

    @cached_property
    def corners(self) -> np.ndarray:
        """Return the positions of each triangle's vertices, in floats, in the shape (n, 3, 2)."""
        roots = self.given[self.roots]
        return roots[:, :1] + self.places @ (roots[:, 1:] - roots[:, :1])

    @property
    def points(self) -> np.ndarray:
        """Return the position of each vertex, in floats. With `triangles`, it draws the mesh."""
        points = np.empty((self.triangles.max() + 1, 2))
        points[self.triangles] = self.corners
        return points

    @cached_property
    def diameter(self) -> float:
        """Return the diagonal of the least box that holds the mesh."""
        return float(np.linalg.norm(np.ptp(self.given.reshape(-1, 2), axis=0)))

    @cached_property
    def blur(self) -> float:
        """Return a distance that exceeds the rounding of any position in the mesh."""
        return float(_BLUR * max(abs(self.given).max(), self.diameter))

    def find(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return which points lie in the mesh, a triangle for each, and its coordinates there."""
        import shapely  # slow to load

        tree = shapely.STRtree(shapely.polygons(self.corners))
        inside, triangles = tree.query_nearest(
            shapely.points(points), max_distance=self.blur, all_matches=False
        )
        offsets = points[inside] - self.corners[triangles, 0]
        coordinates = (offsets[:, None] @ self.inverses[triangles])[:, 0].clip(0)
        return inside, triangles, coordinates / np.maximum(coordinates.sum(axis=1), 1)[:, None]

    @cached_property
    def inverses(self) -> np.ndarray:
        """Return the inverse of each triangle's `sides`, in floats."""
        adjugates = self.sides[0][:, ::-1, ::-1].swapaxes(1, 2) * [[1, -1], [-1, 1]]
        return adjugates / self.determinants[:, None, None]

    def refined(self, bisections: np.ndarray, grading: np.ndarray | None = None) -> Mesh:
        """Return a finer mesh, by Rivara's bisection of longest edges.

        Parameters
        ----------
        bisections : array of int
            How often to halve the area of each triangle, at least.
        grading : array of int, optional
            For each of the first so many vertices, how often to halve the triangles that touch it.
        """
        return self.refined_with_ancestors(bisections, grading)[0]

    def refined_with_ancestors(
        self, bisections: np.ndarray, grading: np.ndarray | None = None
    ) -> tuple[Mesh, np.ndarray]:
        """Return what `refined` does, and which of our triangles holds each of its own."""
        mesh = self
        ancestors = np.arange(len(self))
        # What `halvings` each triangle must reach, and what those at each vertex must.
        goals = self.halvings + bisections
        at_vertices = np.zeros(0 if grading is None else grading.size, int)
        if grading is not None:
            least = np.full(self.triangles.max() + 1, np.iinfo(int).max)
            np.minimum.at(least, self.triangles, self.halvings[:, None])
            at_vertices = least[: grading.size] + grading
        at_vertices = np.append(at_vertices, 0)  # for all the later vertices

        midpoints: dict[int, int] = {}  # the new vertex on each edge that was halved
        first_new = int(self.triangles.max()) + 1
        while True:
            graded = at_vertices[mesh.triangles.clip(max=at_vertices.size - 1)].max(axis=1)
            is_wanted = mesh.halvings < np.maximum(goals[ancestors], graded)
            is_hanging = np.isin(mesh._edge_keys, list(midpoints)).any(axis=1)
            is_marked = is_hanging | (is_wanted & mesh._has_at_most(_FINEST_BITS))
            if not is_marked.any():
                break
            longest = mesh.lengths[is_marked].argmax(axis=1)
            keys = mesh._edge_keys[is_marked, longest].tolist()
            vertices = [midpoints.setdefault(key, first_new + len(midpoints)) for key in keys]
            mesh, parents = mesh._bisected(is_marked, longest, np.array(vertices))
            ancestors = ancestors[parents]
        if not mesh._has_at_most(_EXACT_BITS - 1).all():
            raise ValueError("a given triangle is too thin to refine in double precision")
        return mesh, ancestors

    def _has_at_most(self, bits: int) -> np.ndarray:
        """Say for each triangle whether its `places` have at most so many bits after the point."""
        return np.all(np.ldexp(self.places, bits) % 1 == 0, axis=(1, 2))

    def _bisected(
        self, is_marked: np.ndarray, edges: np.ndarray, vertices: np.ndarray
    ) -> tuple[Mesh, np.ndarray]:
        """Return the mesh with each marked triangle cut in two, and each triangle's parent.

        Each is cut at the midpoint of its entry of `edges`, which gets the number in `vertices`.
        """
        marked = np.flatnonzero(is_marked)
        kept = np.flatnonzero(~is_marked)
        parents = np.concatenate([kept, marked, marked])
        triangles = self.triangles[parents]
        kinds = self.kinds[parents]
        places = self.places[parents]
        halvings = self.halvings[parents]

        # In each child, the midpoint takes the place of one end of the edge.
        children = np.arange(kept.size, parents.size)
        replaced = ENDS[edges].T.ravel()
        other_end = ENDS[edges].T[::-1].ravel()
        triangles[children, replaced] = np.tile(vertices, 2)
        places[children, replaced] = (places[children, replaced] + places[children, other_end]) / 2
        kinds[children, other_end] = Edge.INNER
        halvings[children] += 1

        order = np.argsort(triangles, axis=1)
        mesh = replace(
            self,
            triangles=np.take_along_axis(triangles, order, 1),
            kinds=np.take_along_axis(kinds, order, 1),
            roots=self.roots[parents],
            places=np.take_along_axis(places, order[:, :, None], 1),
            halvings=halvings,
        )
        return mesh, parents
