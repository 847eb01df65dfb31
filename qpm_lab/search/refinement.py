"""Meshes for a differential operator, from the first to the one that is certified.

We find the modes on a *draft*, whose errors are not checked. We bisect where they are not resolved,
and extend the mesh where they have not decayed, until the residuals are small. Only the last space
is assembled with careful quadrature and error bounds. Read waves.py and layout.py first.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpm_core._support.rounding import EPS

from ..bounds.enclosures import Enclosures
from ..bounds.small_pencil import residual_norms
from ..operators.conditions import Side
from ..proposals.at_levels import Cluster, clusters, modes_at
from ..proposals.definite import Draft, ShiftedForms
from ..proposals.many_levels import galerkin_modes
from ..proposals.sampled_forms import SampledForms
from ..proposals.window import Modes, joined
from ..spaces.assembler import draft, panel_samples, pencil_and_panels, quadrature_for
from ..spaces.elements import Elements
from ..spaces.mesh import Mesh
from ..spaces.panels import Panels
from ..spaces.quadrature import Spacing
from ..spaces.sampling import Accuracy, Quadrature, resolve_coefficients, sample, whole_cells
from . import causes
from .causes import Cause
from .features import add_breaks_at_features, add_breaks_at_spikes
from .layout import MOST_UNKNOWNS, Layout, TooManyWaves, grade_towards
from .on_pencil import MOST_IN_A_BAND, certify_modes, modes_about, settle_count

_SPARE_E_FOLDS = 12  # tuned: of reach, beyond those by which a mode must decay to meet tol
_LEAST_REACH = 30  # tuned: e-folds
_MOST_OPEN_CELLS = 500  # tuned: of a first mesh with an open side
# Tuned: of the polynomial fit that finds jumps and kinks.
_FEATURE_DEGREE = 16
_FEATURE_PROBES = 2**14
_SHARE_FOR_QUADRATURE = 1e-3  # tuned: of tol, which a misfit of the coefficients may use up
_MOST_PANELS = 4000  # tuned: beyond those that jumps explain
_LEAST_AIM = 1 / 16  # tuned: of tol, in a second search
# Tuned: Lanczos's method takes more than _BULK eigenvalues, if tol / energy exceeds _BULK_TOL.
_BULK = 100
_BULK_TOL = 1e-12
# Tuned: of its residual: a Rayleigh quotient is seldom further from its eigenvalue.
_VALUE_ERROR = 1 / 8
_TOL_PER_RADIUS = 2.5  # tuned: a width is two radii, and we leave a margin
# Derived: one of each parity. Their size shows whether an element resolves a mode.
_LAST_BUBBLES = 2
_MARKED = 1e-6  # tuned: a cell is bisected if it has this share of the worst cell's error
# Tuned: a residual so many times those errors comes from a cut, or from a rough end.
_UNEXPLAINED = 10
_NEGLIGIBLE = 1e-3  # tuned: of a residual: a cell on which every mode is smaller is not certified


class Goal(NamedTuple):
    """What one refinement aims at, and how it finds its modes."""

    window: tuple[float, float]
    tol: float
    expected: int = 0  # how many points the window seems to hold
    most: int | None = None  # the greatest number of enclosures to return
    is_bulk: bool = False  # whether they are many, and Galerkin's method finds them
    is_careful: bool = False  # whether drafts need the assembler's quadrature
    levels: tuple[Cluster, ...] = ()  # where a count has placed them, if one has


@dataclass(frozen=True)
class Trial:
    """A mesh with its reach, its draft, and the modes in and about the window."""

    space: Elements
    reach: float
    pencil: Draft
    modes: Modes
    residual: np.ndarray
    floor: np.ndarray  # the error bound of each residual, below which no mesh can bring it
    goal: Goal

    @property
    def is_wanted(self) -> np.ndarray:
        """Say which modes may have their eigenvalues in the window."""
        a, b = self.goal.window
        x = self.modes.x
        return (a - _VALUE_ERROR * self.residual < x) & (x < b + _VALUE_ERROR * self.residual)

    @property
    def target(self) -> np.ndarray:
        """Return for each mode a residual so small that its interval meets tol, in the window."""
        a, b = self.goal.window
        x = self.modes.x
        room = np.minimum(
            self.goal.tol / _TOL_PER_RADIUS - self.floor, np.minimum(abs(x - a), abs(b - x))
        )
        return np.maximum(room, self.floor / 2)

    @property
    def is_unfinished(self) -> np.ndarray:
        """Say which of the wanted modes still have too great a residual."""
        return self.is_wanted & ~(self.residual <= self.target)

    @property
    def is_done(self) -> bool:
        """Say whether no eigenvalue lacks a mode, and each wanted mode meets its target."""
        return not (self.is_unfinished.any() or self.score[0])

    @property
    def score(self) -> tuple[int, float]:
        """Return how many points are missing, and the e-folds that the widths must still lose."""
        missing = max(self.goal.expected - int(self.is_wanted.sum()), 0)
        excess = (self.residual + self.floor) / self.goal.tol
        return missing, float(np.log(excess[self.is_wanted].clip(1 / _TOL_PER_RADIUS)).sum())


class Outcome(NamedTuple):
    """The best trial, its certified enclosures, and the panels of their quadrature."""

    trial: Trial
    enclosures: Enclosures
    panels: Panels

    @property
    def score(self) -> tuple[int, float]:
        """Return minus the number of enclosures, and the greatest width. The less the better."""
        return -len(self.enclosures), self.enclosures.width.max(initial=0)

    @property
    def is_noisy(self) -> bool:
        """Say whether the quadrature of the certified pencil was following noise."""
        return is_noisy(self.panels, self.trial.space.mesh)


def is_noisy(panels: Panels, mesh: Mesh) -> bool:
    """Say whether a quadrature is following noise. A jump takes only about 50 panels."""
    return panels.cell.size > _MOST_PANELS + 100 * int(mesh.active.sum())


def first_trial(layout: Layout, tol: float) -> Trial:
    """Return the first trial of a search in which the pencils find the levels.

    Its goal has the number of points to look for; or `most`, if there is no end to them.
    """
    survey = layout.survey
    goal = Goal(layout.survey.window, tol)
    mesh, reach = first_mesh(layout, tol)
    pencil = _draft(layout, mesh, goal)
    if survey.gap_count:
        return _trial(
            layout, mesh, reach, goal._replace(expected=survey.gap_count.count.likely), pencil
        )
    count = None if survey.meets_a_band else _galerkin_count(layout, pencil)
    is_bulk = count is not None and count > _BULK and tol > _BULK_TOL * layout.energy
    if count is None and not survey.meets_a_band:
        (larger, reach), count = settle_count(_counts(layout, mesh, reach, pencil))
        if larger is not mesh:
            mesh = larger
            pencil = _draft(layout, larger, goal)
    most = MOST_IN_A_BAND if count is None else None
    expected = max(count or 0, survey.least)
    return _trial(layout, mesh, reach, Goal(goal.window, tol, expected, most, is_bulk), pencil)


def trial_at_levels(layout: Layout, tol: float, levels: np.ndarray, features: Mesh) -> Trial:
    """Return the first trial for levels that a count has placed, however near a band.

    A well that binds so weakly is tiny beside its level's reach, so the mesh takes in `features`.
    """
    count = layout.survey.gap_count
    assert count is not None
    groups = tuple(clusters(levels, count.window, tol, count.margin))
    goal = Goal(layout.survey.window, tol, levels.size, levels=groups)
    reach = _reach(layout, tol)
    mesh = layout.first_mesh(reach)
    if not mesh:
        raise TooManyWaves
    is_new = (
        features.active & (mesh.edges[0] < features.middles) & (features.middles < mesh.edges[-1])
    )
    finer = layout.with_breaks(mesh, features.breaks).bisected_towards(
        features.middles[is_new], 2 * features.lengths[is_new]
    )
    mesh = layout.fit_to_waves(finer, reach) or mesh
    return _trial(layout, mesh, reach, goal, _draft(layout, mesh, goal))


def careful_trial(layout: Layout, outcome: Outcome, mesh: Mesh) -> Trial:
    """Return a trial from which to start again, on a mesh with features that the drafts missed.

    If the enclosures came out wider than the drafts promised, it aims lower by as much.
    """
    trial = outcome.trial
    width = outcome.enclosures.width.max(initial=0)
    promised = 2 * (trial.residual + trial.floor)[trial.is_wanted].max(initial=0)
    share = np.clip(promised / width, _LEAST_AIM, 1) if width else 1
    mesh = layout.fit_to_waves(mesh, trial.reach) or trial.space.mesh
    goal = trial.goal._replace(tol=share * trial.goal.tol, is_bulk=False, is_careful=True)
    pencil = _draft(layout, mesh, goal)
    expected = max(_galerkin_count(layout, pencil) or goal.expected, layout.survey.least)
    return _trial(layout, mesh, trial.reach, goal._replace(expected=expected), pencil)


def accuracy_for(layout: Layout, tol: float) -> Accuracy:
    """Return how well the quadrature must resolve the coefficients, for this `tol`."""
    return Accuracy(layout.energy, max(1, _SHARE_FOR_QUADRATURE * tol / (16 * EPS * layout.energy)))


def _reach(layout: Layout, tol: float) -> float:
    """Return the Agmon distance, in e-folds, to which a mesh must reach to meet `tol`."""
    e_folds = np.log(layout.energy / max(tol, EPS * layout.energy))
    return max(_LEAST_REACH, _SPARE_E_FOLDS + e_folds)


def first_mesh(layout: Layout, tol: float) -> tuple[Mesh, float]:
    """Return a mesh that fits the waves and the coefficients' features, and its reach.

    Raise TooManyWaves if it would be too large.
    """
    reach = _reach(layout, tol)
    while True:
        mesh = layout.first_mesh(reach)
        mesh = mesh and _fit_to_features(layout, mesh, reach)
        is_open = bool(layout.open_sides) and reach > 1
        if mesh and not (is_open and mesh.active.sum() > _MOST_OPEN_CELLS + mesh.breaks.size):
            return mesh, reach
        if not is_open:
            raise TooManyWaves
        reach /= 2


def feature_panels(
    layout: Layout,
    mesh: Mesh,
    done: Mesh | None = None,
    spacing: Spacing | None = None,
) -> Panels:
    """Return panels of the mesh that resolve the coefficients, and so show their features.

    The active cells of `done`, an earlier mesh, are skipped.
    """
    P = layout.domain.coefficients
    space = layout.space(mesh)
    rule = whole_cells(P, space)
    if done is not None:
        is_new = ~done.with_edges(mesh.edges).active
        rule = rule._replace(panels=rule.panels[is_new[rule.panels.cell]])
    accuracy = accuracy_for(layout, 1e-10 * layout.energy)  # whatever tol is, so that a kink shows
    return resolve_coefficients(
        P, space, rule, accuracy, _FEATURE_DEGREE, _FEATURE_PROBES, is_final=False, spacing=spacing
    ).panels


def _fit_to_features(
    layout: Layout, mesh: Mesh, reach: float, done: Mesh | None = None
) -> Mesh | None:
    """Return the mesh fitted to the coefficients' jumps, kinks and spikes; or None if too large."""
    mesh = add_breaks_at_spikes(layout, mesh)
    panels = feature_panels(layout, mesh, done)
    return layout.fit_to_waves(add_breaks_at_features(layout, mesh, panels), reach)


def _extend(layout: Layout, mesh: Mesh, reach: float) -> Mesh | None:
    """Return the mesh extended to a greater reach, or None if that adds nothing or too much."""
    larger = layout.fit_to_waves(mesh, reach)
    if larger is None or larger.lengths[larger.active].sum() <= mesh.lengths[mesh.active].sum():
        return None
    return _fit_to_features(layout, larger, reach, done=mesh)


def _draft(layout: Layout, mesh: Mesh, goal: Goal) -> Draft:
    """Return the three matrices on this mesh, with samples and with no error bounds."""
    space = layout.space(mesh)
    return draft(layout.domain.coefficients, space, _rule(layout, space, goal))


def _rule(layout: Layout, space: Elements, goal: Goal) -> Quadrature:
    """Return the quadrature rule for a trial space that only proposes.

    It has one panel to a cell. It is adapted to the coefficients instead if the goal asks for that,
    or if the mesh has a thin layer or a break inside a cell.
    """
    P = layout.domain.coefficients
    if goal.is_careful or space.mesh.inner_breaks.size or space.layers:
        return quadrature_for(P, space, accuracy_for(layout, goal.tol))
    return whole_cells(P, space)


def _galerkin_count(layout: Layout, pencil: Draft) -> int | None:
    """Count Galerkin's values in the window; or return None where that method may pollute.

    It is reliable where Sturm's count applies, and it also decides the points near an end.
    """
    if not layout.survey.sturm:
        return None
    Q = ShiftedForms(pencil)
    a, b = layout.survey.window
    # Each count leaves out a value that is within rounding of its end.
    return max(Q.count(-np.inf, b) + Q.count(a, np.inf) - Q.size, 0)


def _counts(
    layout: Layout, mesh: Mesh, reach: float, pencil: Draft
) -> Iterator[tuple[tuple[Mesh, float], int]]:
    """Yield ever larger meshes with their reaches, and how many points each shows."""
    while True:
        yield (mesh, reach), ShiftedForms(pencil).count(*layout.survey.window)
        extended = _extend(layout, mesh, 2 * reach) if layout.open_sides else None
        mesh, reach = (extended, 2 * reach) if extended else (mesh.finer(), reach)
        if layout.unknowns(mesh) > MOST_UNKNOWNS:
            return
        pencil = draft(layout.domain.coefficients, layout.space(mesh), with_samples=False)


def _trial(
    layout: Layout,
    mesh: Mesh,
    reach: float,
    goal: Goal,
    pencil: Draft,
    near: np.ndarray | None = None,
) -> Trial:
    """Find the modes of a draft, and return the trial with them and their residuals.

    `near` has the values that the last mesh gave.
    """
    most = goal.most or max(MOST_IN_A_BAND, 2 * goal.expected)
    Q = SampledForms(pencil)
    if goal.levels:
        modes = _modes_at_levels(layout, mesh, goal)
    elif goal.is_bulk:
        modes = galerkin_modes(Q, *goal.window, goal.expected)
    else:
        modes = modes_about(Q, layout.survey.outer, max(goal.expected, 1), most, near)
    residual, floor = residual_norms(Q.samples, modes.V, modes.x)
    return Trial(layout.space(mesh), reach, pencil, modes, residual, floor, goal)


def _modes_at_levels(layout: Layout, mesh: Mesh, goal: Goal) -> Modes:
    """Return a mode on this mesh for each level that the count has placed."""
    P = layout.domain.coefficients
    space = layout.space(mesh)
    rule = _rule(layout, space, goal)
    samples = panel_samples(space, rule, sample(P, space, rule, with_errors=False))
    traces = sparse.eye_array(space.size, format="csr")[:, space.traces_of(space.mesh.active)]
    everywhere = [np.arange(rule.panels.cell.size)]
    found = (modes_at(samples, everywhere, traces, cluster, goal.tol) for cluster in goal.levels)
    return joined([Modes(x, V[0]) for x, V in found], space.size)


def enlarged(layout: Layout, trial: Trial) -> Trial | Cause:
    """Return the trial on the next mesh, or the reason why there is none."""
    if trial.goal.most:
        return causes.BAND
    mesh, reach = _next_mesh(layout, trial)
    if mesh is None:
        return causes.NO_GAIN
    if layout.unknowns(mesh) > MOST_UNKNOWNS:
        return causes.TOO_LARGE
    pencil = _draft(layout, mesh, trial.goal)
    return _trial(layout, mesh, reach, trial.goal, pencil, near=trial.modes.x)


def _sizes(trial: Trial, V: np.ndarray, shapes: slice) -> np.ndarray:
    """Return about ‖A v‖ + |λ| ‖v‖ on each cell, for the part of each column v in these shapes."""
    space = trial.space
    A0, _, A2 = trial.pencil.matrices
    energy = abs(trial.modes.x).max(initial=0)
    norms = np.sqrt(abs(A0.diagonal())) + energy * np.sqrt(abs(A2.diagonal()))
    cells = np.flatnonzero(space.mesh.active)
    columns = space.columns(cells)[:, shapes].reshape(cells.size, -1)
    sizes = np.zeros((space.mesh.active.size, V.shape[1]))
    for column in columns.T:
        sizes[cells] = np.maximum(sizes[cells], norms[column, None] * abs(V[column]))
    return sizes


def _frontier(layout: Layout, mesh: Mesh) -> np.ndarray:
    """Say for each cell whether it is active and lies beside an inactive one, or an infinite end.

    The trial functions are cut off there.
    """
    left, right = np.isfinite(layout.domain.interval)
    return mesh.active & ~(np.append(left, mesh.active[:-1]) & np.append(mesh.active[1:], right))


def _next_mesh(layout: Layout, trial: Trial) -> tuple[Mesh | None, float]:
    """Return a mesh that is finer or longer where the unfinished modes need it, and its reach.

    The mesh is None if there is nothing to change.
    """
    mesh = trial.space.mesh
    reach = trial.reach
    rows = trial.is_unfinished
    # Mark the cells whose last bubbles are large, since those do not resolve the modes.
    V = trial.modes.V[:, rows]
    error = _sizes(trial, V, slice(-_LAST_BUBBLES, None))
    least = np.maximum(_MARKED * error.max(axis=0), trial.target[rows] / np.sqrt(mesh.active.sum()))
    marked = np.any(error > np.minimum(least, error.max(axis=0) / 2), axis=1)
    is_unexplained = trial.residual[rows] > _UNEXPLAINED * np.linalg.norm(error, axis=0)
    if not rows.any():  # a point is missing, and nothing shows where
        marked = mesh.active & ~mesh.is_layer
    elif is_unexplained.all():
        marked &= np.any(error > least, axis=1)

    finer = mesh
    # Those are bisected, except that a singular end is refined in its own way.
    for side in filter(layout.is_steep, Side):
        if marked[side.outermost] and np.any(error[side.outermost] == error.max(axis=0)):
            finer = layout.with_shorter_pole_cell(finer, side)
        marked[side.outermost] = False
    for side in layout.rough_ends(mesh):
        is_clamped = layout.is_clamped(side)
        i = side.outermost
        if marked[i] or (is_clamped and is_unexplained.any()):
            depth = np.log2(layout.unit / mesh.lengths[i]) / 2
            # Each layer raises the floor too, unless the functions vanish there to a high order.
            room = np.log10(trial.residual[rows] / trial.floor[rows]).min(initial=np.inf) / 2
            layers = depth if is_clamped else min(depth, room)
            finer = grade_towards(finer, side, int(max(2, layers)))
            marked[i] = False
    finer = finer.with_edges(np.append(finer.edges, mesh.middles[marked]))
    # Go further out if a mode has not decayed, or if no cell explains a residual.
    is_cut = np.any(_sizes(trial, V, slice(None))[_frontier(layout, mesh)] > trial.target[rows])
    has_no_culprit = is_unexplained.any() or not rows.any()
    if (is_cut or has_no_culprit) and (extended := _extend(layout, finer, 2 * reach)):
        return extended, 2 * reach
    if np.array_equal(finer.edges, mesh.edges):
        if not has_no_culprit:
            return None, reach
        finer = mesh.finer()
    if not has_no_culprit and not trial.score[0]:  # go no further out than the modes do
        needed = replace(mesh, active=_is_needed(layout, trial, trial.target))
        agmon_distance = layout.agmon_distance(finer.edges)[needed.with_edges(finer.edges).active]
        reach = min(reach, _SPARE_E_FOLDS / 4 + agmon_distance.max(initial=0))
    return layout.fit_to_waves(finer, reach), reach


def _is_needed(layout: Layout, trial: Trial, residual: np.ndarray) -> np.ndarray:
    """Say which cells hold a source, or a mode that is not negligible beside this residual."""
    mesh = trial.space.mesh
    rows = trial.is_wanted
    sizes = _sizes(trial, trial.modes.V[:, rows], slice(None))
    is_needed = np.any(sizes > _NEGLIGIBLE * residual[rows], axis=1)
    return mesh.active & (is_needed | (layout.agmon_distance(mesh.edges) == 0))


def certify(layout: Layout, trial: Trial) -> Outcome:
    """Assemble the trial's pencil with error bounds, and return the enclosures of its modes.

    Cells on which every mode has long decayed are left out, to save time.
    """
    P = layout.domain.coefficients
    space = trial.space
    x, V = trial.modes
    x = x[trial.is_wanted]
    V = V[:, trial.is_wanted]
    if x.size:
        is_needed = _is_needed(layout, trial, np.maximum(trial.residual, trial.floor))
        smaller = Elements(layout.domain, replace(space.mesh, active=is_needed), space.degree)
        V = space.restricted(V, smaller)
        space = smaller
    pencil, panels = pencil_and_panels(P, space, accuracy_for(layout, trial.goal.tol))
    return Outcome(trial, certify_modes(pencil, Modes(x, V), trial.goal.window), panels)
