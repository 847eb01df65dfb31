"""Whether the enclosures are narrow enough, and as many as the count says."""

import numpy as np

from ..counting.count import FEWER
from ..counting.far_out.sides import cut_short
from ..counting.survey import Survey, first_missing
from ..operators.conditions import Side, vanishing
from ..operators.domain import Domain
from ..spaces.sampling import noise_in
from . import causes
from .causes import Cause
from .layout import MOST_UNKNOWNS, Layout
from .on_pencil import aim_for, first_not_enclosed
from .refinement import Outcome, Trial

_CLEARANCE = 1e-6  # tuned: of the eigenvalues' size: the count keeps so far from an enclosure
_BLUR = 1e-6  # derived: the matrices hold λ², so they blend levels within about 64 √ε of its size
_USEFUL = 1e-2  # chosen: of the eigenvalues' size: a wider interval says little, whatever tol is
# Tuned: a residual within this factor of its error bound is blamed on rounding.
_NEAR_THE_FLOOR = 20
_EXACT_EXPONENT = 1e-14  # tuned: one with a greater error has not come exactly from a formula


def shortfall(layout: Layout, outcome: Outcome, tol: float, k: int | None) -> Cause | None:
    """Return why the enclosures, or the first k, are too wide or too few; or else None."""
    trial = outcome.trial
    found = outcome.enclosures[:k]
    survey = layout.survey
    if trial.goal.most:
        band = causes.WAVES_FAR_OUT if survey.meets_a_band else causes.BAND
        return _unless_cut_short(layout, causes.FEWER_LEVELS if k else band)
    for side in Side:
        inside = trial.space.mesh.middles[side.outermost]
        is_reached = trial.space.mesh.active[side.outermost]
        if is_reached and (cause := _excess_conditions(layout.domain, side, inside)):
            return cause

    enough = min(tol, max(aim_for(tol, layout.energy), _USEFUL * layout.energy))
    is_wide = bool(found.width.max(initial=0) >= enough)
    if survey.gap_count:
        return _against_the_count(layout, outcome, k, is_wide)
    is_hidden = _hides_a_point(trial, survey, len(found), enough)
    expected = max(trial.goal.expected, len(found) + is_hidden)
    expected = min(expected, k or expected)
    margin = _CLEARANCE * layout.energy
    if k and len(found) and survey.sturm:  # not any k will do: they must be the lowest
        cut = found.lower[-1] - margin
        lost = survey.sturm.below(cut, FEWER) - np.sum(found.lower < cut)
        expected = max(expected, len(found) + int(lost))
    if len(found) < expected:
        limit = _limit(layout, outcome, is_wide or is_hidden)
        if not survey.sturm:
            return causes.too_few(len(found), expected, limit)
        level, place = first_missing(survey, found.lower / 2 + found.upper / 2, margin)
        return causes.too_few(len(found), expected, limit, level, place)
    if not survey.sturm and _is_blurred(trial, enough):
        return causes.BLURRED
    if is_wide:
        return _limit(layout, outcome, is_wide)
    return _unless_cut_short(layout, causes.FEWER_LEVELS) if k and len(found) < k else None


def _against_the_count(
    layout: Layout, outcome: Outcome, k: int | None, is_wide: bool
) -> Cause | None:
    """Return what `shortfall` does, where the scattering count checks the enclosures."""
    found = outcome.enclosures
    counter = layout.survey.gap_count
    assert counter is not None
    if len(found) > counter.count.most:
        return causes.TOO_MANY.at(len(found), found.lower[0], found.upper[-1], counter.count.most)
    if len(found) < counter.count.least:
        level = first_not_enclosed(counter.levels(), found.lower / 2 + found.upper / 2)
        if not k or np.sum(found.upper < level) < k:
            limit = _limit(layout, outcome, is_wide)
            return causes.too_few(len(found), counter.count.likely, limit, level)
    if is_wide:
        return _limit(layout, outcome, is_wide)
    return _unless_cut_short(layout, causes.FEWER_LEVELS) if k and len(found) < k else None


def _unless_cut_short(layout: Layout, cause: Cause) -> Cause:
    """Return this cause, or a better one if the coefficients fail inside a confining well."""
    x = cut_short(layout.scan)
    return cause if x is None else causes.BEYOND_DOUBLES.at(x)


def _hides_a_point(trial: Trial, survey: Survey, enclosed: int, enough: float) -> bool:
    """Say whether a point about the window is neither enclosed, nor seen to lie outside."""
    if not survey.sturm:
        return not enclosed and bool(trial.is_unfinished.any())
    a, b = survey.window
    x = trial.modes.x
    beyond = np.maximum(a - x, x - b) + enough
    is_placed = (survey.outer[0] < x) & (x < survey.outer[1]) & (trial.residual < beyond)
    return enclosed + int(is_placed.sum()) < survey.in_outer


def _is_blurred(trial: Trial, enough: float) -> bool:
    """Say whether a mode that was left out reaches into the window, and may blend levels."""
    a, b = trial.goal.window
    x = trial.modes.x
    residual = trial.residual
    is_left_out = ~trial.is_wanted & (a - residual < x) & (x < b + residual)
    return bool(np.any(is_left_out & (enough < residual) & (residual < _BLUR * abs(x))))


def _limit(layout: Layout, outcome: Outcome, is_wide: bool) -> Cause:
    """Return what kept the refinement from going further, such as rounding or a rough end.

    `is_wide` says that an enclosure is wider than tol, and not only that one is missing.
    """
    trial = outcome.trial
    panels = outcome.panels
    mesh = outcome.trial.space.mesh
    rough = layout.rough_ends(mesh)
    middles = panels.points(np.zeros(1))[:, 0]
    is_narrow = mesh.active & layout.is_narrow(mesh.middles, mesh.lengths / 4)
    allowed = np.maximum(trial.target, _NEAR_THE_FLOOR * trial.floor)
    is_rounding = trial.is_wanted.any() and np.all((trial.residual <= allowed)[trial.is_wanted])
    if outcome.is_noisy:
        return causes.NOISY.at(np.median(middles))
    cells = np.flatnonzero(mesh.active)
    noise = noise_in(layout.domain.coefficients, mesh.edges[cells], mesh.lengths[cells])
    is_noisy = noise.any(axis=0)
    if is_noisy.mean() > 1 / 2:
        return causes.NOISY.at(np.median(mesh.middles[cells[is_noisy]]))
    if mesh.inner_breaks.size:
        return causes.TOO_NARROW.at(mesh.inner_breaks[0])
    if rough and (not is_rounding or is_narrow[rough[0].outermost]):
        return causes.TOO_SINGULAR.at(layout.domain.interval[rough[0]])
    is_graded = any(end.is_rough for end in layout.domain.ends)
    if is_narrow[1:-1].any() or (not is_graded and layout.is_narrow(middles, panels.length).any()):
        return causes.TOO_NARROW.at(middles[np.argmin(panels.length)])
    for side in Side:
        x = layout.domain.interval[side]
        pole = trial.space.poles[side]
        if pole and pole.exponent_error > _EXACT_EXPONENT:
            return causes.UNCERTAIN_EXPONENT.at(x)
        is_cut = np.isinf(x) and layout.scan.is_cut[side] and mesh.active[side.outermost]
        if is_cut and not is_rounding:
            return causes.BEYOND_DOUBLES.at(layout.scan.x[side.outermost])
    if is_rounding:
        return causes.ROUNDING if is_wide else causes.NEAR_AN_END
    return causes.TOO_LARGE if 2 * layout.unknowns(mesh) > MOST_UNKNOWNS else causes.NO_GAIN


def _excess_conditions(domain: Domain, side: Side, inside: float) -> Cause | None:
    """Return the cause if a regular end has more conditions than self-adjointness allows.

    The trial functions then cannot follow an eigenfunction. `inside` is a point just by the end.
    """
    P = domain.coefficients
    end = domain.ends[side]
    if not end.is_regular:
        return None
    given = sum(min(vanishing(c, P.order, 0), P.order) for c in end.conditions)
    needed = P.order * np.linalg.matrix_rank(P.leading(np.array([inside]))[0]) / 2
    if given <= needed or (P.order == 2 and needed < P.components):
        return None
    cure = 'Use "dirichlet" for u = 0, since "singular" asks for u\' = 0 too'
    if P.order == 1 and P.components > 1:
        cure = 'Leave half of the components "free", as in ["dirichlet", "free"]'
    elif P.order == 1:
        cure = 'One equation of the first order needs "periodic" or "antiperiodic" ends'
    return causes.EXCESS_CONDITIONS.at(domain.interval[side], cure)
