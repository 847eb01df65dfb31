"""A window (-∞, b) for the k lowest eigenvalues.

By the min-max principle, Galerkin's j-th value on any trial space is at least the j-th point of the
spectrum. So b may be anywhere above the k-th value. We take it halfway to the next, since the
eigenvalue is then best separated from the end of the window.
"""

import numpy as np

from qpm_core.pencil import QuadraticPencil

from ..operators.assembler import draft
from ..operators.differential import Differential
from ..proposals.definite import ShiftedForms
from .layout import MOST_LEVELS, Layout
from .refinement import first_mesh
from .scan import Scan

_BISECTIONS = 60  # enough for every digit of a double
_CLUSTER = 1e-7  # values that are closer than this, relative to their size, are not cut apart
_ROUNDS = 8


def cut_above(pencil: QuadraticPencil, k: int) -> float:
    """A point between Galerkin's k-th value and the next that differs from it, by inertia."""
    if k > pencil.size:
        raise ValueError(
            f"lowest must be at most {pencil.size}, the size of the trial space; got {k}"
        )
    Q = ShiftedForms(pencil)
    if k == pencil.size:
        return np.inf
    hi = float(Q.stretch.min())
    while Q.count(-np.inf, hi) <= k or Q.count(-np.inf, -hi) >= k:
        hi *= 4
    lo, size = -hi, hi
    for _ in range(_BISECTIONS):  # for any point that has exactly k values below it
        middle = lo / 2 + hi / 2
        count = Q.count(-np.inf, middle)
        if count == k:
            break
        lo, hi = (middle, hi) if count < k else (lo, middle)
        if hi - lo < _CLUSTER * max(abs(middle), _CLUSTER * size):
            return cut_above(pencil, Q.count(-np.inf, hi))
    below, above = middle, middle  # and then for the two values beside it, roughly
    for _ in range(_BISECTIONS):
        if max(below - lo, hi - above) < (above - below) / 2:
            break
        trial = (lo + below) / 2 if below - lo > hi - above else (above + hi) / 2
        if Q.count(-np.inf, trial) == k:
            below, above = min(below, trial), max(above, trial)
        else:
            lo, hi = (trial, hi) if trial < below else (lo, trial)
    return (below + above) / 2


def layout_for(A: Differential, k: int) -> Layout:
    """For a window that holds the k lowest points, and as few more as it can."""
    if k > MOST_LEVELS:
        raise ValueError(
            f"locate takes at most {MOST_LEVELS} eigenvalues at a time; got lowest={k}"
        )
    scan = Scan.of(A, 0)
    # A mesh resolves the levels below its window's end, so that end should be above level k + 1.
    b = _weyl_energy(scan.thinned(), k + 1.5)
    for _ in range(_ROUNDS):
        layout = Layout(A, (-np.inf, b), scan)
        mesh, _ = first_mesh(layout, layout.energy)
        while layout.unknowns(mesh) < 4 * k:
            mesh = mesh.bisected(mesh.active)
        cut = cut_above(draft(A.coefficients, layout.space(mesh)), k)
        if cut <= b + _CLUSTER * layout.energy:
            break
        b = cut
    layout = Layout(A, (-np.inf, cut), scan)
    if layout.band is not None and layout.band < cut:  # there are fewer than k eigenvalues below it
        return Layout(A, (-np.inf, layout.band), scan)
    return layout


def _weyl_energy(scan: Scan, levels: float) -> float:
    """The energy below which Weyl's law expects so many levels."""
    hi = scan.energy
    for _ in range(4 * _BISECTIONS):
        if scan.levels_below(-hi) < levels < scan.levels_below(hi):
            break
        hi *= 4
    lo = -hi
    for _ in range(_BISECTIONS // 2):
        middle = lo / 2 + hi / 2
        lo, hi = (middle, hi) if scan.levels_below(middle) < levels else (lo, middle)
    return lo
