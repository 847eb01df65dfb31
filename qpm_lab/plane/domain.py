"""From a user's polygon or mesh to a `Mesh`, with its faults refused and its edges named."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial import KDTree

from .._support.arguments import suggestion
from .mesh import ENDS, Edge, Mesh

MOST_TRIANGLES = 10_000  # chosen: about 320,000 unknowns for u, and 2 GB
_SIZES = 1e-30, 1e30  # chosen: of a domain, within which no product under- or overflows
_FLAT = 1e-12  # chosen: of its longest side; a triangle of less height has no area to speak of
_HANGING = 1e-4  # chosen: an angle, in radians; a file with six digits moves a vertex by less
_FEW_DIGITS = 1e-4  # chosen: of the diameter; positions that round by more have lost the shape

# Some edges of the boundary: by a function of their midpoints, by the mesh's names, or all.
Choice: TypeAlias = Callable[[float, float], object] | str | Sequence[str] | bool | None


def mesh_of(domain: Any, neumann: Choice, cut: Choice) -> Mesh:
    """Return the checked mesh of a polygon or of a scikit-fem mesh, or raise ValueError."""
    if hasattr(domain, "doflocs"):
        mesh, named = _from_scikit_fem(domain)
    else:
        mesh = _from_polygon(domain)
        named = {}
    is_neumann = _chosen("neumann", neumann, mesh, named)
    is_cut = _chosen("cut", cut, mesh, named)
    if np.any(is_both := is_neumann & is_cut):
        raise ValueError(
            f"neumann and cut both choose the edge at {_at(_midpoints(mesh)[is_both][0])}. "
            "Leave it to one of them"
        )
    kinds = np.select([is_neumann, is_cut], [Edge.NEUMANN, Edge.CUT], mesh.kinds)
    return replace(mesh, kinds=kinds)


def _at(point: np.ndarray) -> str:
    """Return a point as text, for a message."""
    return "({:z.10g}, {:z.10g})".format(*point)


def _from_polygon(vertices: Any) -> Mesh:
    """Return Delaunay's triangulation of a polygon, which has no vertices but the polygon's."""
    import shapely  # slow to load

    try:
        points = np.array(vertices)
        points = points if np.iscomplexobj(points) else points.astype(float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or np.iscomplexobj(points):
        raise ValueError(
            "domain must list a polygon's vertices, as in [(0, 0), (1, 0), (0, 1)], or be a "
            "scikit-fem mesh of triangles. For a file, or for holes, use skfem.MeshTri.load"
        )
    _require_usable(points, len(points) - 2)
    points = points[np.any(points != np.roll(points, 1, axis=0), axis=1)]
    # A first vertex that is repeated by a formula, such as cos 2π, is off by a rounding.
    if len(points) and np.allclose(points[0], points[-1], 0, _FLAT * np.ptp(points, axis=0).max()):
        points = points[:-1]
    if len(points) < 3 or not shapely.MultiPoint(points).convex_hull.area:
        raise ValueError("the polygon has no area. Give three vertices or more, not all in a line")
    polygon = shapely.Polygon(points)
    if not polygon.is_valid:
        place = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").replace(" ", ", ")
        raise ValueError(
            f"the polygon crosses or touches itself at ({place}). List its vertices in their order "
            "round it"
        )
    pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(polygon))
    corners = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
    points, numbers = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    mesh = Mesh.of(points, numbers.reshape(-1, 3))
    _require_areas(mesh, "The polygon is too thin there, or two of its vertices nearly agree")
    return mesh


def _from_scikit_fem(given: Any) -> tuple[Mesh, dict[str, np.ndarray]]:
    """Return a scikit-fem mesh as ours, and for each of its names a mask of the edges."""
    from skfem import ElementTriP1  # slow to load

    if given.elem is not ElementTriP1 or len(given.p) != 2:
        raise ValueError(
            f"the mesh must be of straight triangles in the plane; got a {type(given).__name__}, "
            "which is curved, periodic or of other cells. Use a skfem.MeshTri, as from to_meshtri()"
        )
    used, triangles = np.unique(given.t.T.ravel(), return_inverse=True)  # Gmsh keeps other points
    points = np.array(given.p.T[used], float)
    _require_usable(points, given.t.shape[1])
    mesh = Mesh.of(points, triangles.reshape(-1, 3))
    _require_areas(mesh, "Remove that triangle, or move a vertex")
    _require_edge_to_edge(mesh, points)

    ours = used[mesh.triangles[:, ENDS]] @ [given.p.shape[1], 1]
    named = {}
    for name, facets in (given.boundaries or {}).items():
        theirs = np.sort(given.facets[:, facets].T.astype(np.int64), axis=1) @ [given.p.shape[1], 1]
        named[name] = np.isin(ours, theirs)
    return mesh, named


def _require_usable(points: np.ndarray, triangles: int) -> None:
    """Raise ValueError if the triangles are too many, or doubles cannot hold the domain."""
    if triangles > MOST_TRIANGLES:
        raise ValueError(
            f"the domain has {triangles:,} triangles, and the limit is {MOST_TRIANGLES:,}. Give a "
            "coarser one: the elements have a high degree, and locate refines them itself"
        )
    if not np.isfinite(points).all():
        raise ValueError("a vertex of the domain is NaN or infinite. For a domain with no end, cut")
    size = np.ptp(points, axis=0).max() if points.size else 0
    if size and not _SIZES[0] < size < _SIZES[1]:
        raise ValueError(f"the domain's size, {size:.0e}, is too far from 1. Change the units")
    if size and np.spacing(abs(points).max()) > _FEW_DIGITS * size:
        raise ValueError("the domain is too small for its distance from 0. Move it towards 0")


def _require_areas(mesh: Mesh, cure: str) -> None:
    """Raise ValueError if a triangle is flat."""
    is_flat = abs(mesh.determinants) <= _FLAT * mesh.lengths.max(axis=1) ** 2
    if is_flat.any():
        corners = ", ".join(map(_at, mesh.given[is_flat][0]))
        raise ValueError(f"the triangle {corners} has no area. {cure}")


def _require_edge_to_edge(mesh: Mesh, points: np.ndarray) -> None:
    """Raise ValueError for doubled or hanging vertices, and for triangles that overlap.

    Each of the first two would make a slit, which would pass for a part of the boundary.
    """
    import shapely  # slow to load

    shortest = np.full(len(points), np.inf)
    np.minimum.at(shortest, mesh.triangles[:, ENDS], mesh.lengths[:, :, None])
    nearest = np.asarray(KDTree(points).query(points, 2)[0])[:, 1]
    if np.any(is_doubled := nearest <= _HANGING * shortest):
        raise ValueError(
            f"the mesh has a doubled vertex at {_at(points[is_doubled][0])}. Merge the two, as "
            "remove_duplicate_nodes() does"
        )

    # A hanging vertex lies on an edge that has a triangle on one side only.
    is_outer = mesh.kinds != Edge.INNER
    ends = mesh.given[:, ENDS][is_outer]
    lines = shapely.linestrings(ends)
    vertices = shapely.points(points)
    reach = _HANGING * mesh.lengths[is_outer]
    edge, vertex = shapely.STRtree(vertices).query(lines, "dwithin", reach)
    to_an_end = np.linalg.norm(ends[edge] - points[vertex, None], axis=2).min(axis=1)
    is_hanging = shapely.distance(lines[edge], vertices[vertex]) < _HANGING * to_an_end
    is_hanging &= vertex != mesh.triangles[is_outer][edge]  # the tip of a flat triangle does not
    if is_hanging.any():
        raise ValueError(
            f"the mesh has a hanging vertex at {_at(points[vertex[is_hanging][0]])}, inside "
            "another triangle's edge. Cut that triangle in two there"
        )

    triangles = shapely.polygons(mesh.given)
    first, second = shapely.STRtree(triangles).query(triangles, "intersects")
    is_pair = first < second
    overlapping = first[is_pair][
        ~shapely.touches(triangles[first[is_pair]], triangles[second[is_pair]])
    ]
    if overlapping.size:
        place = _at(mesh.given[overlapping[0]].mean(axis=0))
        raise ValueError(f"the mesh's triangles overlap near {place}. Remove one, or mesh it again")


def _midpoints(mesh: Mesh) -> np.ndarray:
    """Return the midpoints of each given triangle's edges, in the shape (triangles, 3, 2)."""
    return mesh.given[:, ENDS].mean(axis=2)


def _chosen(name: str, choice: Choice, mesh: Mesh, named: dict[str, np.ndarray]) -> np.ndarray:
    """Say for each triangle's edges whether the argument with this name chooses them."""
    is_outer = mesh.kinds != Edge.INNER
    is_chosen = np.zeros_like(is_outer)
    if choice is None or isinstance(choice, bool | np.bool_):
        return is_outer & bool(choice)
    if callable(choice):
        try:
            is_chosen[is_outer] = [bool(choice(x, y)) for x, y in _midpoints(mesh)[is_outer]]
        except Exception as error:
            error.add_note(f"This came from {name}(x, y), at the midpoint of an edge.")
            raise
        if not is_chosen.any():
            raise ValueError(
                f"{name} chooses no edge. It is asked at the midpoint of each edge of the "
                f"boundary, such as {_at(_midpoints(mesh)[is_outer][0])}. Compare with np.isclose, "
                "and to choose a part of a side, put vertices at its ends"
            )
        return is_chosen
    for word in choice if isinstance(choice, list | tuple | set) else [choice]:
        if not isinstance(word, str) or word not in named:
            names = suggestion(str(word), named) if named else "This domain has no names."
            raise ValueError(
                f"{name} must be a function of (x, y), True for all edges, or the mesh's names "
                f"for some; got {word!r}. {names}"
            )
        if np.any(named[word] & ~is_outer):
            raise ValueError(f"{name}: {word!r} has edges inside the mesh. Choose the boundary's")
        is_chosen |= named[word]
    return is_chosen
