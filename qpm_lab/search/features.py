"""Make a mesh follow the coefficients, as the panels of a quadrature reveal them.

About a jump or a kink, the quadrature leaves a cascade of ever smaller panels. That point becomes a
joint of the mesh. Elsewhere a small panel shows a narrow smooth feature, and the cell is bisected.
"""

import numpy as np

from ..operators.coefficients import Coefficients
from ..operators.elements import Mesh
from ..operators.panels import Panels
from .layout import Layout

# Set by trials on the reference problems.
_CASCADE = 2.0**-16  # of its cell: only a jump or a kink makes a smaller panel
_CLEAR = 8  # a panel that is so many of its lengths from such a point is no part of the cascade
_PANELS_PER_CELL = 2
_MOST_CELLS = 4000  # a function that needs more is noisy, and no mesh would follow it


def followed(layout: Layout, mesh: Mesh, panels: Panels) -> Mesh:
    """The mesh, with the joints and the bisections that these panels call for."""
    rough = _rough_points(layout.A.coefficients, panels, np.append(mesh.joints, mesh.guides))
    middle = panels.points(np.zeros(1))[:, 0]
    known = np.sort(np.concatenate([[-np.inf, np.inf], rough, mesh.guides, mesh.edges[[0, -1]]]))
    following = np.searchsorted(known, middle)
    distance = np.minimum(known[following] - middle, middle - known[following - 1])
    is_feature = (panels.width < 1 / _PANELS_PER_CELL) & (_CLEAR * panels.length < distance)
    is_feature &= ~layout.is_narrow(middle, panels.length)
    if rough.size + is_feature.sum() / _PANELS_PER_CELL > _MOST_CELLS:
        return mesh

    mesh = layout.with_joints(mesh, rough)
    x, longest = middle[is_feature], 1.01 * _PANELS_PER_CELL * panels.length[is_feature]
    while True:
        cell = np.searchsorted(mesh.edges, x) - 1
        is_long = np.isin(np.arange(mesh.active.size), cell[mesh.lengths[cell] > longest])
        if not is_long.any():
            return mesh
        mesh = mesh.bisected(is_long)


def _rough_points(P: Coefficients, panels: Panels, known: np.ndarray) -> np.ndarray:
    """One point for each cascade that is not at an end of the mesh."""
    left, right = panels.points(np.array([-1.0, 1.0])).T
    deep = np.flatnonzero(panels.width < _CASCADE)
    points = []
    for run in np.split(deep, 1 + np.flatnonzero(np.diff(deep) > 1)) if deep.size else []:
        least = run[panels.length[run] <= 1.01 * panels.length[run].min()]
        lo, hi = left[least[0]], right[least[-1]]
        lo, hi = lo - (hi - lo) / 2, hi + (hi - lo) / 2
        if near := [x for x in known if lo <= x <= hi]:
            points.append(near[0])
        elif panels.edges[0] < lo and hi < panels.edges[-1]:
            if panels.is_smallest[least].any():
                lo, hi = _about_the_jump(P, lo, hi)
            points.append(_roundest(lo, hi))
    return np.array(points)


def _about_the_jump(P: Coefficients, lo: float, hi: float) -> tuple[float, float]:
    """Bisect, down to two neighbouring doubles."""
    while not lo <= 0 <= hi and lo < (middle := lo / 2 + hi / 2) < hi:
        f = P(np.array([lo, middle, hi]))
        steps = sum(abs(np.diff(f[n])) / (abs(f[n]).max() or 1) for n in P.varying)
        lo, hi = (lo, middle) if np.argmax(steps) == 0 else (middle, hi)
    return lo, hi


def _roundest(lo: float, hi: float) -> float:
    """The number in [lo, hi] with the fewest digits, which is most likely what the user typed."""
    candidates = [0.0, *(float(f"{end:.{digits}e}") for digits in range(17) for end in (lo, hi))]
    return next(x for x in candidates if lo <= x <= hi)
