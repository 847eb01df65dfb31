"""The search for a differential operator, step by step."""

from dataclasses import replace

import numpy as np

from ..bounds.enclosures import Enclosures
from ..operators.assembler import draft
from ..operators.conditions import Side
from ..operators.differential import Differential
from ..operators.panels import Panels
from ..operators.singular_ends import Domain
from . import causes
from .features import add_joints_at_features
from .layout import MOST_UNKNOWNS, Layout, grade_towards
from .lowest import cut_above
from .refinement import Trial, careful_trial, certify, first_mesh, first_trial, refine
from .rows import aim_for
from .scan import ACROSS, PER_OCTAVE, Scan
from .survey import Survey, continuum, first_missing, survey_of, window_for

_USEFUL = 1e-2  # of the eigenvalues' size: a wider row says little, whatever tol is
_NEAR_THE_FLOOR = 20  # a residual within this factor of its error bound is blamed on rounding
# A quadrature that needs more panels than these is following noise. A jump takes about 50.
_MOST_PANELS, _PANELS_PER_CELL = 4000, 100
_ROUNDS = 8  # of raising the window of a system, for its lowest levels


def on_differential(
    A: Differential, window: tuple[float, float], tol: float, k: int | None
) -> tuple[Enclosures, str]:
    """The rows in the window, or for the k lowest points; and why they fall short, if they do."""
    scan = Scan.of(Domain(A))  # read the ends, and sample the coefficients
    survey = survey_of(scan, _window_for_lowest(scan, k) if k else window)  # count
    layout = Layout(survey)
    aim = aim_for(tol, layout.energy)
    enough = min(tol, max(aim, _USEFUL * layout.energy))

    trial = refine(layout, first_trial(layout, aim))  # mesh
    found, panels = certify(layout, trial)
    cause = _cause(layout, trial, found[:k], panels, enough, k)  # check
    if not trial.goal.most and not _is_noisy(trial, panels):
        mesh = add_joints_at_features(layout, trial.space.mesh, panels)
        for side in Side:  # a pole magnifies the coefficients' errors, and less so on a short tip
            pole = trial.space.poles[side]
            if cause and pole and not pole.is_rough and not layout.is_steep(side):
                mesh = grade_towards(mesh, side, layers=2)
        has_features = mesh.edges.size > trial.space.mesh.edges.size
        may_gain = cause and (has_features or not any(final in cause for final in causes.FINAL))
        if may_gain or mesh.joints.size > trial.space.mesh.joints.size:
            again = refine(layout, careful_trial(layout, trial, mesh, found.width.max(initial=0)))
            second, panels = certify(layout, again)
            if (-len(second), second.width.max(initial=0)) <= (
                -len(found),
                found.width.max(initial=0),
            ):
                trial, found = again, second
                cause = _cause(layout, trial, found[:k], panels, enough, k)
    return replace(found, assumption=f"{found.assumption} {_extent(scan, trial)}".strip()), cause


def _window_for_lowest(scan: Scan, k: int) -> tuple[float, float]:
    """A system has no count, so we raise a first guess until Galerkin's k-th value is below it."""
    window = window_for(scan, k)
    for _ in range(0 if scan.domain.coefficients.is_scalar else _ROUNDS):
        layout = Layout(survey_of(scan, window))
        mesh, _ = first_mesh(layout, layout.energy)
        while layout.unknowns(mesh) < 4 * k:
            mesh = mesh.bisected(mesh.active)
        cut = cut_above(draft(scan.domain.coefficients, layout.space(mesh)), k)
        before, window = window, (-np.inf, min(cut, continuum(scan, 1)))
        if window[1] <= before[1]:
            break
    return window


def _is_noisy(trial: Trial, panels: Panels) -> bool:
    return panels.cell.size > _MOST_PANELS + _PANELS_PER_CELL * int(trial.space.mesh.active.sum())


def _cause(
    layout: Layout, trial: Trial, found: Enclosures, panels: Panels, enough: float, k: int | None
) -> str:
    """Why the rows are too wide or too few; or nothing."""
    mesh, survey = trial.space.mesh, layout.survey
    if trial.goal.most:
        cause = survey.obstacle or causes.BAND
        return causes.FEWER_LEVELS if k and "band" in cause else cause
    for side in Side:
        if mesh.active[side.outermost] and (
            cause := causes.excess_conditions(layout.domain, side, mesh.middles[side.outermost])
        ):
            return cause
    expected = min(trial.goal.expected, k or trial.goal.expected)
    is_wide = bool(found.width.max(initial=0) >= enough)
    is_hidden = len(found) < (k or np.inf) and _hides_a_point(trial, survey, len(found), enough)
    if is_wide or is_hidden or len(found) < expected:
        cause = _limit(layout, trial, panels, is_wide or is_hidden)
        cause = causes.noise_message(panels) if _is_noisy(trial, panels) else cause
        expected = max(expected, len(found) + is_hidden)
        if survey.sturm and len(found) < expected:
            level, x = first_missing(survey, found.upper)
            cause = (
                f"the first missing is near {level:.6g}, with waves at x = {x:z.4g}, and {cause}"
            )
        return (
            f"it shows {len(found)} of about {expected} points: {cause}"
            if len(found) < expected
            else cause
        )
    if k and len(found) < k:
        return causes.cut_short(layout.scan) or causes.FEWER_LEVELS
    return ""


def _hides_a_point(trial: Trial, survey: Survey, rows: int, enough: float) -> bool:
    """Whether a point about the window is neither in a row, nor seen to be outside or at an end."""
    if not survey.sturm:
        return not rows and bool(trial.is_unfinished.any())
    (a, b), x = survey.window, trial.modes.x
    beyond = np.maximum(a - x, x - b) + enough
    is_placed = (survey.outer[0] < x) & (x < survey.outer[1]) & (trial.residual < beyond)
    return rows + int(is_placed.sum()) < survey.in_outer


def _limit(layout: Layout, trial: Trial, panels: Panels, is_wide: bool) -> str:
    """What stopped the refinement."""
    mesh, rough = trial.space.mesh, layout.rough_ends(trial.space.mesh)
    is_narrow = mesh.active & layout.is_narrow(mesh.middles, mesh.lengths / 4)
    allowed = np.maximum(trial.target, _NEAR_THE_FLOOR * trial.floor)
    is_rounding = trial.is_wanted.any() and np.all((trial.residual <= allowed)[trial.is_wanted])
    if mesh.guides.size:
        return causes.too_narrow(mesh.guides[0])
    if rough and (not is_rounding or is_narrow[rough[0].outermost]):
        return causes.too_singular(layout.domain.interval[rough[0]])
    if is_narrow[1:-1].any():
        return causes.too_narrow(mesh.edges[:-1][is_narrow][np.argmin(mesh.lengths[is_narrow])])
    middles = panels.points(np.zeros(1))[:, 0]
    if not rough and layout.is_narrow(middles, panels.length).any():
        return causes.too_narrow(middles[np.argmin(panels.length)])
    for side in Side:
        x, pole = layout.domain.interval[side], trial.space.poles[side]
        if pole and pole.exponent_error > causes.FITTED:
            return causes.uncertain_exponent(x)
        if (
            np.isinf(x)
            and layout.scan.is_cut[side]
            and mesh.active[side.outermost]
            and not is_rounding
        ):
            return causes.beyond_doubles(layout.scan.x[side.outermost])
    if is_rounding:
        return causes.ROUNDING if is_wide else causes.NEAR_AN_END
    return causes.TOO_LARGE if 2 * layout.unknowns(mesh) > MOST_UNKNOWNS else causes.NO_GAIN


def _extent(scan: Scan, trial: Trial) -> str:
    """For `.assumption`: how far the search looked, and how closely."""
    interval, mesh = scan.domain.interval, trial.space.mesh
    if np.isfinite(interval).all():
        return f"The search looked for wells in steps of {np.ptp(interval) / ACROSS:.1g}."
    first, last = (interval[s] if np.isfinite(interval[s]) else scan.x[s.outermost] for s in Side)
    return (
        f"The search looked for wells from x = {first:.2g} to {last:.2g}, in steps of "
        f"{np.log(2) / PER_OCTAVE:.1g} of the distance, and tried functions from x = "
        f"{mesh.edges[:-1][mesh.active][0]:.3g} to {mesh.edges[1:][mesh.active][-1]:.3g}."
    )
