"""Make a mesh follow the coefficients, as the panels of a quadrature reveal them.

About a jump or a kink, the quadrature leaves a cascade of ever smaller panels. That point becomes a
break of the mesh. Elsewhere a small panel shows a narrow smooth feature, and the cell is bisected.
"""

import numpy as np

from ..operators.coefficients import Coefficients
from ..operators.conditions import Side
from ..operators.jumps import distance_to, find_jumps, roundest
from ..spaces.mesh import Mesh
from ..spaces.panels import Panels
from .layout import Layout

_CASCADE = 2.0**-16  # tuned: of its cell: no smooth feature makes a smaller panel
_CLEAR = 8  # tuned: a panel that is so many of its lengths from a break is no part of its cascade
_PANELS_PER_CELL = 2  # tuned: that a cell may need, before it is bisected
_MOST_CELLS = 12_000  # tuned: a function that needs more is noisy, and no mesh would follow it
# Tuned: of its cell: a wider feature is seen by the probes, even at their sparsest.
_SPIKE = 2.0**-12
# Tuned: of a coefficient's usual size: a lower spike may be noise, and moves no level.
_FAINT = 1e-6
_SHARP = 0.01  # tuned: a kink is so near the ideal one, over its bracket


def add_breaks_at_features(layout: Layout, mesh: Mesh, panels: Panels) -> Mesh:
    """Return the mesh with a break at each jump or kink that these panels show.

    It is also bisected where they show a narrow smooth feature.
    """
    rough = _rough_points(
        layout.domain.coefficients, panels, np.union1d(mesh.breaks, mesh.inner_breaks)
    )
    middle = panels.points(np.zeros(1))[:, 0]
    ends = [mesh.edges[side.outermost] for side in Side if layout.domain.ends[side].is_rough]
    known = np.sort([*rough, *mesh.breaks, *mesh.inner_breaks, *ends])
    is_feature = panels.width < 1 / _PANELS_PER_CELL
    is_feature &= _CLEAR * panels.length < distance_to(known, middle)
    is_feature &= ~layout.is_narrow(middle, panels.length)
    if rough.size + is_feature.sum() / _PANELS_PER_CELL > _MOST_CELLS:
        return mesh

    longest = _PANELS_PER_CELL * panels.length[is_feature]
    return layout.with_breaks(mesh, rough).bisected_towards(middle[is_feature], longest)


def add_breaks_at_spikes(layout: Layout, mesh: Mesh) -> Mesh:
    """Return the mesh with a break at each spike in the scan that the probes might miss.

    Near a centre the scan is finer than any quadrature. But that always probes beside a break.
    """
    P = layout.domain.coefficients
    x = layout.scan.x
    cell = (np.searchsorted(mesh.edges, x) - 1).clip(0, mesh.active.size - 1)
    step = _SPIKE * mesh.lengths[cell]
    known = np.union1d(np.union1d(mesh.breaks, mesh.inner_breaks), mesh.edges[[0, -1]])
    is_tried = mesh.active[cell] & (distance_to(known, x) > 4 * step)
    if not (P.varying.size and is_tried.any()):
        return mesh
    x = x[is_tried]
    step = step[is_tried]
    f = P.explore_varying((x + step * np.arange(-2, 3)[:, None]).ravel()).reshape(-1, 5, x.size)
    height = abs(f[:, 2] - f[:, 1] / 2 - f[:, 3] / 2)
    around = abs(np.diff(f[:, [0, 1, 3, 4]], axis=1)).sum(axis=1)
    is_spike = height > _CLEAR * around + _FAINT * np.median(abs(f[:, 1]), axis=1, keepdims=True)
    x = x[is_spike.any(axis=0)]
    step = step[is_spike.any(axis=0)]
    is_first = np.diff(x, prepend=-np.inf) > 2 * step  # of the points that one spike holds
    return layout.with_breaks(mesh, x[is_first])


def _rough_points(P: Coefficients, panels: Panels, known: np.ndarray) -> np.ndarray:
    """Return the jump or kink in each cascade of panels, but for those at ends or known points."""
    length = np.pad(panels.length, 1)
    is_deep = panels.width < _CASCADE
    # A weak kink leaves a shallow cascade, so any panel less than its neighbours may be one.
    is_least = length[1:-1] <= 1.01 * np.minimum(length[:-2], length[2:])
    is_suspect = is_deep | (is_least & (panels.width < 1 / 16))
    starts, stops = np.flatnonzero(np.diff(np.pad(is_suspect, 1))).reshape(-1, 2).T
    for run, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        least = np.flatnonzero(length[1:-1][start:stop] <= 1.01 * length[1:-1][start:stop].min())
        starts[run] = start + least[0]
        stops[run] = start + least[-1] + 1
    # The bracket of each cascade is twice as long as its smallest panels.
    left, right = panels.points(np.array([-1.0, 1.0])).T
    lo = 1.5 * left[starts] - right[stops - 1] / 2
    hi = 1.5 * right[stops - 1] - left[starts] / 2
    is_new = distance_to(known, lo / 2 + hi / 2) > (hi - lo) / 2
    is_new &= (panels.edges[0] < 2 * lo - hi) & (2 * hi - lo < panels.edges[-1])
    if not is_new.any():
        return np.empty(0)
    lo = lo[is_new]
    hi = hi[is_new]
    is_deep = is_deep[starts[is_new]]
    kinks = _kinks(P, lo, hi)
    is_kink = np.isfinite(kinks)
    jumps = _jumps(P, lo[is_deep & ~is_kink], hi[is_deep & ~is_kink])
    margin = (hi - lo)[is_kink] * _SHARP**2
    return np.append(jumps, [*map(roundest, kinks[is_kink] - margin, kinks[is_kink] + margin)])


@np.errstate(all="ignore")
def _kinks(P: Coefficients, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Return the kink in each bracket, or NaN: where the lines from its two sides meet."""
    h = hi - lo
    found = np.full(lo.size, np.nan)
    for n in P.varying:
        before, first, last, after = P(np.array([lo - h, lo, hi, hi + h]))[n]
        bend = (first - before) - (after - last)
        share = np.nan_to_num(((last - first) - (after - last)) / bend).real.clip(0, 1)
        miss = abs(P(lo + share * h)[n] - first - share * (first - before))
        found = np.where(
            (miss < _SHARP * abs(bend)) & (share * (1 - share) > 0), lo + share * h, found
        )
    return found


@np.errstate(all="ignore")
def _jumps(P: Coefficients, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Return the jump in each bracket. If it has none, as at a cusp, return its roundest point."""

    def functions(x: np.ndarray) -> np.ndarray:
        return P.explore_varying(x.ravel()).reshape(P.varying.size, *x.shape)

    points = np.array([*map(roundest, lo, hi)])
    is_open = points != 0  # the doubles by 0 are too dense to zoom in on
    if is_open.any():
        sizes = abs(functions(np.append(lo, hi))).max(axis=1)
        found = find_jumps(functions, lo[is_open], hi[is_open], np.where(sizes > 0, sizes, 1))
        points[is_open] = np.where(np.isfinite(found), found, points[is_open])
    return points
