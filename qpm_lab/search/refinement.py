"""The search for a differential operator, on spectral elements.

    1. Lay out a first mesh from the scan of the coefficients, and fit it to their features.
    2. Settle how many points the window holds.
    3. Find the modes on a *draft*, a cheap pencil whose errors are not checked. Bisect where they
       are not resolved, and extend the mesh where they have not decayed. Repeat until the
       residuals are small.
    4. Assemble the last space with careful quadrature and error bounds, and certify the modes.

If the quadrature of step 4 finds a feature that the drafts missed, step 3 is run again with it.

Read layout.py first. It defines the *reach* of a mesh, which is measured in *e-folds*, or factors
of e by which a mode decays. It also defines *remoteness*, *source* and *open side*.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qpm_core.pencil import QuadraticPencil

from .._support.progress import progress_bar
from ..bounds.enclosures import Enclosures
from ..bounds.small_pencil import residual_norms
from ..operators.assembler import assemble, draft, quadrature_for
from ..operators.elements import Elements, Mesh
from ..operators.functions import EPS
from ..operators.sampling import Accuracy, Quadrature, resolved, whole_cells
from ..proposals.definite import ShiftedForms
from ..proposals.many_levels import galerkin_modes
from ..proposals.sampled_forms import SampledForms
from ..proposals.window import Modes
from . import causes
from .features import followed
from .layout import MOST_UNKNOWNS, Layout, graded
from .rows import BAND_ROWS, certified, modes_about, settled

# Set by trials on the reference problems.
_SPARE_E_FOLDS = 12  # of reach, beyond those by which a mode must decay to meet tol
_LEAST_REACH = 30
_MOST_OPEN_CELLS = 500  # of a first mesh with an open side
_SURVEY_DEGREE, _SURVEY_PROBES = 16, 2**14  # of the polynomial fit that finds jumps and kinks
_SHARE_FOR_QUADRATURE = 1e-3  # of tol, which a misfit of the coefficients may use up
# A quadrature that needs more panels than these is following noise. A jump takes about 50.
_MOST_PANELS, _PANELS_PER_CELL = 4000, 100
_PATIENCE = 3  # refinements in a row that may fail to halve the residuals
_MOST_STEPS = 40
# Lanczos's method is used for more than _BULK eigenvalues, if tol / energy exceeds _BULK_TOL.
_BULK, _BULK_TOL = 100, 1e-12
_VALUE_ERROR = 1 / 8  # of its residual: a Rayleigh quotient is seldom further from its eigenvalue
_TOL_PER_RADIUS = 2.5  # a width is two radii, and we leave a margin
_NEAR_THE_FLOOR = 20  # a residual within this factor of its error bound is blamed on rounding
_LAST_BUBBLES = 2  # one of each parity. Their size shows whether an element resolves a mode
_MARKED = 1e-6  # a cell is bisected if it has this share of the worst cell's error
_UNEXPLAINED = 10  # a residual so many times those errors comes from a cut, or from a rough end
_NEGLIGIBLE = 1e-3  # of a residual: a cell on which every mode is smaller is not certified


class Goal(NamedTuple):
    window: tuple[float, float]
    tol: float
    expected: int = 0  # how many points the window seems to hold
    most: int | None = None  # the greatest number of rows to return
    is_bulk: bool = False  # whether they are many, and Galerkin's method finds them


@dataclass(frozen=True)
class Trial:
    """A mesh with its reach, its pencil, and the modes in and about the window."""

    space: Elements
    reach: float
    pencil: QuadraticPencil
    modes: Modes
    residual: np.ndarray
    floor: np.ndarray  # the error bound of each residual, below which no mesh can bring it
    goal: Goal

    @property
    def is_wanted(self) -> np.ndarray:
        """The modes whose eigenvalues may lie in the window."""
        (a, b), x = self.goal.window, self.modes.x
        return (a - _VALUE_ERROR * self.residual < x) & (x < b + _VALUE_ERROR * self.residual)

    @property
    def target(self) -> np.ndarray:
        """A residual so small that x ± (residual + floor) meets tol, and lies in the window."""
        (a, b), x = self.goal.window, self.modes.x
        room = np.minimum(
            self.goal.tol / _TOL_PER_RADIUS - self.floor, np.minimum(abs(x - a), abs(b - x))
        )
        return np.maximum(room, self.floor / 2)

    @property
    def is_unfinished(self) -> np.ndarray:
        return self.is_wanted & ~(self.residual <= self.target)

    @property
    def score(self) -> tuple[int, float]:
        """The less the better: the points that are missing, and the e-folds still to be gained."""
        missing = max(self.goal.expected - int(self.is_wanted.sum()), 0)
        excess = (self.residual + self.floor) / self.goal.tol
        return missing, float(np.log(excess[self.is_wanted].clip(1 / _TOL_PER_RADIUS)).sum())


def on_differential(layout: Layout, tol: float, enough: float) -> tuple[Enclosures, str]:
    """The rows, aiming at `tol`; and why they are wider than `enough` or too few, if they are."""
    mesh, reach = first_mesh(layout, tol)
    pencil = _pencil(layout, layout.space(mesh), tol, is_careful=False)
    count = _expected(layout, pencil)
    is_bulk = count is not None and count > _BULK and tol > _BULK_TOL * layout.energy
    if count is None and layout.band is None:
        (larger, reach), count = settled(_counts(layout, mesh, reach, pencil))
        if larger is not mesh:
            mesh, pencil = larger, _pencil(layout, layout.space(larger), tol, is_careful=False)
    goal = Goal(layout.window, tol, count or 0, BAND_ROWS if count is None else None, is_bulk)
    trial = _trial(layout.space(mesh), reach, pencil, goal)
    if count is None:
        return _result(layout, trial, _certify(layout, trial)[0]), causes.BAND

    trial = _refined(layout, trial, is_careful=False)
    found, rule = _certify(layout, trial)
    if rule.panels.cell.size > _MOST_PANELS + _PANELS_PER_CELL * trial.space.mesh.active.size:
        # The quadrature is following noise, so no other mesh would do better.
        falls_short = bool(_cause(layout, trial, found, enough))
        return _result(layout, trial, found), causes.noisy(rule.panels) if falls_short else ""
    mesh = followed(layout, trial.space.mesh, rule.panels)
    has_new_joints = mesh.joints.size > trial.space.mesh.joints.size
    if has_new_joints or _cause(layout, trial, found, enough) not in ("", causes.ROUNDING):
        mesh = layout.fitted(mesh, trial.reach) or trial.space.mesh
        pencil = _pencil(layout, layout.space(mesh), tol, is_careful=True)
        goal = goal._replace(expected=_expected(layout, pencil) or goal.expected, is_bulk=False)
        again = _refined(layout, _trial(layout.space(mesh), trial.reach, pencil, goal), True)
        second, _ = _certify(layout, again)
        if (-len(second), second.width.max(initial=0)) <= (-len(found), found.width.max(initial=0)):
            trial, found = again, second
    return _result(layout, trial, found), _cause(layout, trial, found, enough)


def _accuracy(layout: Layout, tol: float) -> Accuracy:
    return Accuracy(layout.energy, max(1, _SHARE_FOR_QUADRATURE * tol / (16 * EPS * layout.energy)))


def first_mesh(layout: Layout, tol: float) -> tuple[Mesh, float]:
    """Step 1. Returns the mesh and its reach."""
    reach = max(
        _LEAST_REACH, _SPARE_E_FOLDS + np.log(layout.energy / max(tol, EPS * layout.energy))
    )
    while True:
        mesh = layout.first_mesh(reach)
        mesh = mesh and _surveyed(layout, mesh, reach)
        is_open = bool(layout.open_sides) and reach > 1
        if mesh and not (is_open and mesh.active.sum() > _MOST_OPEN_CELLS + mesh.joints.size):
            return mesh, reach
        if not is_open:
            raise ValueError(
                f"the waves in this window need more than {MOST_UNKNOWNS} unknowns. Lower the "
                "window, or shorten the interval"
            )
        reach /= 2


def _surveyed(layout: Layout, mesh: Mesh, reach: float, done: Mesh | None = None) -> Mesh | None:
    """Fit the mesh to the coefficients. Skip the active cells of `done`, an earlier fitted mesh."""
    P, space = layout.A.coefficients, layout.space(mesh)
    rule = whole_cells(P, space)
    if done is not None:
        is_new = ~done.with_edges(mesh.edges).active
        rule = rule._replace(panels=rule.panels[is_new[rule.panels.cell]])
    accuracy = _accuracy(layout, 1e-10 * layout.energy)  # whatever tol is, so that a kink shows
    rule = resolved(P, space, rule, accuracy, _SURVEY_DEGREE, _SURVEY_PROBES)
    return layout.fitted(followed(layout, mesh, rule.panels), reach)


def _extended(layout: Layout, mesh: Mesh, reach: float) -> Mesh | None:
    """With this greater reach. None if that adds nothing, or too much."""
    larger = layout.fitted(mesh, reach)
    if larger is None or larger.lengths[larger.active].sum() <= mesh.lengths[mesh.active].sum():
        return None
    return _surveyed(layout, larger, reach, done=mesh)


def _pencil(layout: Layout, space: Elements, tol: float, is_careful: bool) -> QuadraticPencil:
    """A draft; with the assembler's quadrature if we must be careful, or if there are guides."""
    P, rule = layout.A.coefficients, None
    if is_careful or space.mesh.guides.size:
        rule = quadrature_for(P, space, _accuracy(layout, tol))
    return draft(P, space, rule)


def _expected(layout: Layout, pencil: QuadraticPencil) -> int | None:
    """Galerkin's count, where it is reliable: for one equation, below any essential spectrum."""
    if not layout.scan.is_scalar or layout.open_sides:
        return None
    Q, (a, b) = ShiftedForms(pencil), layout.window
    # Each count leaves out a value that is within rounding of its end.
    return max(Q.count(-np.inf, b) + Q.count(a, np.inf) - pencil.size, 0)


def _counts(
    layout: Layout, mesh: Mesh, reach: float, pencil: QuadraticPencil
) -> Iterator[tuple[tuple[Mesh, float], int]]:
    """Step 2 where Galerkin pollutes: ever larger meshes with their reaches, and their counts."""
    while True:
        yield (mesh, reach), ShiftedForms(pencil).count(*layout.window)
        extended = _extended(layout, mesh, 2 * reach) if layout.open_sides else None
        mesh, reach = (extended, 2 * reach) if extended else (mesh.bisected(mesh.active), reach)
        if layout.unknowns(mesh) > MOST_UNKNOWNS:
            return
        pencil = draft(layout.A.coefficients, layout.space(mesh), with_samples=False)


def _trial(
    space: Elements,
    reach: float,
    pencil: QuadraticPencil,
    goal: Goal,
    near: np.ndarray | None = None,
) -> Trial:
    most = goal.most or max(BAND_ROWS, 2 * goal.expected)
    Q = SampledForms(pencil)
    if goal.is_bulk:
        modes = galerkin_modes(Q, *goal.window, goal.expected)
    else:
        modes = modes_about(Q, goal.window, max(goal.expected, 1), most, near)
    residual, floor = residual_norms(Q.samples, modes.V, modes.x)
    return Trial(space, reach, pencil, modes, residual, floor, goal)


def _refined(layout: Layout, trial: Trial, is_careful: bool) -> Trial:
    """Step 3. Returns the best trial, since rounding can make a finer mesh the worse."""
    best, idle = trial, 0
    with progress_bar("locate", unit=" spaces") as bar:
        for _ in range(_MOST_STEPS):
            if idle == _PATIENCE or not (trial.is_unfinished.any() or trial.score[0]):
                break
            mesh, reach = _next_mesh(layout, trial)
            if mesh is None or layout.unknowns(mesh) > MOST_UNKNOWNS:
                break
            space = layout.space(mesh)
            pencil = _pencil(layout, space, trial.goal.tol, is_careful)
            trial = _trial(space, reach, pencil, trial.goal, near=trial.modes.x)
            missing, excess = trial.score
            idle = 0 if (missing, excess + np.log(2)) < best.score else idle + 1
            is_done = not (trial.is_unfinished.any() or missing)
            if trial.score < best.score or (is_done and not best.is_wanted.any()):
                best = trial
            bar.update()
    return best


def _sizes(trial: Trial, V: np.ndarray, shapes: slice) -> np.ndarray:
    """For each cell and each column v: about ‖A v‖ + |λ| ‖v‖, for the part of v in these shapes."""
    space, (A0, _, A2) = trial.space, trial.pencil.matrices
    energy = abs(trial.modes.x).max(initial=0)
    norms = np.sqrt(abs(A0.diagonal())) + energy * np.sqrt(abs(A2.diagonal()))
    cells = np.flatnonzero(space.mesh.active)
    columns = space.columns(cells)[:, shapes].reshape(cells.size, -1)
    sizes = np.zeros((space.mesh.active.size, V.shape[1]))
    for column in columns.T:
        sizes[cells] = np.maximum(sizes[cells], norms[column, None] * abs(V[column]))
    return sizes


def _frontier(layout: Layout, mesh: Mesh) -> np.ndarray:
    """The active cells at which the trial functions are cut off."""
    left, right = np.isfinite(layout.A.interval)
    return mesh.active & ~(np.append(left, mesh.active[:-1]) & np.append(mesh.active[1:], right))


def _next_mesh(layout: Layout, trial: Trial) -> tuple[Mesh | None, float]:
    """The next mesh and its reach. None if there is nothing to change."""
    mesh, reach, rows = trial.space.mesh, trial.reach, trial.is_unfinished
    V = trial.modes.V[:, rows]
    error = _sizes(trial, V, slice(-_LAST_BUBBLES, None))
    least = np.maximum(_MARKED * error.max(axis=0), trial.target[rows] / np.sqrt(mesh.active.sum()))
    marked = np.any(error > np.minimum(least, error.max(axis=0) / 2), axis=1)
    is_unexplained = trial.residual[rows] > _UNEXPLAINED * np.linalg.norm(error, axis=0)
    if not rows.any():  # a point is missing, and nothing shows where
        marked = mesh.active.copy()
    elif is_unexplained.all():
        marked &= np.any(error > least, axis=1)

    finer = mesh
    for side in layout.rough_ends():
        is_clamped = layout.is_clamped(side)
        if mesh.active[-side] and (marked[-side] or (is_clamped and is_unexplained.any())):
            depth = np.log2(layout.scan.unit / mesh.lengths[-side]) / 2
            finer = graded(finer, side, max(2, int(depth)) if is_clamped else 2)
            marked[-side] = False
    finer = finer.with_edges(np.append(finer.edges, mesh.middles[marked]))
    is_cut = np.any(_sizes(trial, V, slice(None))[_frontier(layout, mesh)] > trial.target[rows])
    if (is_cut or is_unexplained.any()) and (extended := _extended(layout, finer, 2 * reach)):
        return extended, 2 * reach
    if not is_unexplained.any() and not trial.score[0]:  # go no further out than the modes do
        needed = _is_needed(layout, trial, trial.target)
        reach = min(reach, _SPARE_E_FOLDS / 4 + layout.remoteness(mesh.edges)[needed].max())
    if finer.edges.size == mesh.edges.size:
        finer = mesh.bisected(mesh.active) if is_unexplained.any() else finer
    return (layout.fitted(finer, reach) if finer.edges.size > mesh.edges.size else None), reach


def _is_needed(layout: Layout, trial: Trial, residual: np.ndarray) -> np.ndarray:
    """The cells on which some mode is not negligible beside this residual, and the sources."""
    mesh, rows = trial.space.mesh, trial.is_wanted
    sizes = _sizes(trial, trial.modes.V[:, rows], slice(None))
    is_needed = np.any(sizes > _NEGLIGIBLE * residual[rows], axis=1)
    return mesh.active & (is_needed | (layout.remoteness(mesh.edges) == 0))


def _certify(layout: Layout, trial: Trial) -> tuple[Enclosures, Quadrature]:
    """Step 4. Far cells on which every mode has long decayed are left out, to save time."""
    P, space, (x, V) = layout.A.coefficients, trial.space, trial.modes
    x, V, mesh = x[trial.is_wanted], V[:, trial.is_wanted], space.mesh
    if x.size:
        is_needed = _is_needed(layout, trial, np.maximum(trial.residual, trial.floor))
        smaller = layout.space(replace(mesh, active=is_needed))
        space, V = smaller, space.restricted(V, smaller)
    rule = quadrature_for(P, space, _accuracy(layout, trial.goal.tol))
    return certified(assemble(P, space, rule), Modes(x, V), layout.window), rule


def _result(layout: Layout, trial: Trial, found: Enclosures) -> Enclosures:
    extent = layout.extent(trial.space.mesh)
    return replace(found, assumption=f"{found.assumption} {extent}".strip())


def _cause(layout: Layout, trial: Trial, found: Enclosures, enough: float) -> str:
    """Why the rows are too wide or too few; or nothing."""
    mesh, goal, A = trial.space.mesh, trial.goal, layout.A
    for side, end in enumerate(layout.ends):
        if mesh.active[-side] and (
            cause := causes.excess_conditions(A, side, end, mesh.middles[-side])
        ):
            return cause
    is_wide = found.width.max(initial=0) >= enough
    is_hidden = not len(found) and trial.is_unfinished.any()
    if not (is_wide or is_hidden or len(found) < goal.expected):
        return ""

    is_narrow = mesh.active & layout.is_narrow(mesh.middles, mesh.lengths / 4)
    rough = [side for side in layout.rough_ends() if mesh.active[-side]]
    rows = trial.is_wanted
    is_rounding = np.all(
        trial.residual[rows] <= np.maximum(trial.target, _NEAR_THE_FLOOR * trial.floor)[rows]
    )
    if mesh.guides.size:
        cause = causes.too_narrow(mesh.guides[0])
    elif rough and (not is_rounding or is_narrow[-rough[0]]):
        cause = causes.too_singular(A.interval[rough[0]])
    elif is_narrow[1:-1].any():
        cause = causes.too_narrow(mesh.edges[:-1][is_narrow][np.argmin(mesh.lengths[is_narrow])])
    elif is_rounding:
        cause = causes.ROUNDING if is_wide else causes.NEAR_AN_END
    else:
        is_large = 2 * layout.unknowns(mesh) > MOST_UNKNOWNS
        cause = causes.TOO_LARGE if is_large else causes.NO_GAIN
    if len(found) < goal.expected:
        return f"it shows {len(found)} of about {goal.expected} points, as {cause}"
    return cause
