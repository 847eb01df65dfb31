"""`Elliptic`, the operator in the plane that a user states."""

from typing import Any

import numpy as np

from .coefficients import Coefficient, Given
from .domain import Choice, mesh_of
from .mesh import Edge
from .probes import Sampled


class Elliptic:
    """The problem -div(p grad u) + q u = λ w u, on a polygon or on a mesh of triangles.

    Pass it to `locate`. The boundary has Dirichlet's condition u = 0, except where you say.

    Parameters
    ----------
    domain : list of (x, y), or skfem.MeshTri
        A polygon's vertices, either way round; or a mesh, which may have holes.
    p, q, w : numbers, or functions of (x, y)
        They are real, and p and w are positive. They may jump across the edges of a mesh.
    neumann : function of (x, y), name, list of names, or True
        The edges of the boundary on which the flux vanishes. A function is asked at each edge's
        midpoint, the names are the mesh's `boundaries`, and True means all.
    cut : as for neumann
        The edges at which the mesh stops, while the domain goes on. The enclosures are then for
        the whole domain.

    Examples
    --------
    >>> from qpm_lab import locate
    >>> square = Elliptic([(0, 0), (np.pi, 0), (np.pi, np.pi), (0, np.pi)])
    >>> locate(square, lowest=3).centre.round(7)
    array([2., 5., 5.])
    """

    def __init__(
        self,
        domain: Any,
        p: Given = 1,
        q: Given = 0,
        w: Given = 1,
        neumann: Choice = None,
        cut: Choice = None,
    ) -> None:
        self.mesh = mesh_of(domain, neumann, cut)
        self.coefficients = (
            Coefficient("p", p, is_positive=True),
            Coefficient("q", q, is_positive=False),
            Coefficient("w", w, is_positive=True),
        )
        self.sampled = Sampled.on(self.mesh, self.coefficients)  # a bad value is refused at once

    @property
    def has_a_cut(self) -> bool:
        """Say whether the domain goes on beyond the mesh."""
        return bool(np.any(self.mesh.kinds == Edge.CUT))

    def __repr__(self) -> str:
        """Return one line with the number of triangles and the conditions."""
        kinds = [Edge(kind).name.lower() for kind in np.unique(self.mesh.kinds) if kind]
        return f"Elliptic(on {len(self.mesh)} triangles, with {' and '.join(kinds)} edges)"
