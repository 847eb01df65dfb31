"""The search for a differential operator, step by step."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._support.tables import listed
from ..bounds.enclosures import one_line
from ..counting.bands import rounding_of
from ..counting.count import GapCount, require_room
from ..counting.far_out.limits import Limits
from ..counting.far_out.sides import continuum
from ..counting.floor import Floor
from ..counting.on_mesh import count_on, equation_on
from ..counting.scan import ACROSS, PER_OCTAVE, Scan
from ..counting.scattering import NoCount
from ..counting.survey import FOR_A_MESH, Survey, survey_of, window_for
from ..counting.waves import Waves
from ..operators.conditions import Side
from ..operators.domain import CutDomain
from ..spaces.assembler import draft
from ..spaces.mesh import Mesh
from .causes import TOO_MANY, Cause
from .check import shortfall
from .features import add_breaks_at_features, add_breaks_at_spikes
from .layout import Layout, grade_towards
from .loop import refine
from .lowest import cut_above
from .on_pencil import Searched, aim_for, claim_for, first_enclosures
from .refinement import (
    Outcome,
    Trial,
    careful_trial,
    certify,
    enlarged,
    feature_panels,
    first_mesh,
    first_trial,
    is_noisy,
    trial_at_levels,
)

# Tuned: that the count places at once, or if the pencils fall short.
_FEW_LEVELS = 12
_MANY_LEVELS = 100
_COUNTED_TO = 20  # derived: e-folds of decay. A cut there moves a level by a rounding
_CLEAR_OF_A_BAND = 1e-9  # tuned: of the energies: nearer, a scan cannot tell a decay from a wave
_ROUNDS = 8  # tuned: of raising the window of a system, for its lowest levels


def on_differential(scan: Scan, window: tuple[float, float], tol: float, k: int | None) -> Searched:
    """Enclose the eigenvalues in the window, or the k lowest, and check them against a count."""
    survey = survey_of(scan, _window_for_lowest(scan, k) if k else window)  # count
    best: _Attempt | None = None
    for layout, trial in _first_trials(survey, tol):  # mesh
        attempt = _searched(layout, trial, tol, k)  # refine and check
        best = attempt if not best or attempt.outcome.score <= best.outcome.score else best
        # Sturm's count has the pencils find the levels. Only a missing one calls for another way.
        if not best.cause or (survey.sturm and len(best.outcome.enclosures) >= survey.least):
            break
    assert best is not None
    if mesh := _mesh_for_a_second_search(*best):
        second = _searched(best.layout, careful_trial(best.layout, best.outcome, mesh), tol, k)
        best = second if second.outcome.score <= best.outcome.score else best

    layout, outcome, cause = best
    found = first_enclosures(outcome.enclosures, k)
    assert found.window and found.pencil
    count = layout.survey.count(found.window)
    enclosed = int(np.sum(outcome.enclosures.lower < found.window[1]))
    if count and enclosed > count.most:  # the enclosures are proved, so the count is wrong
        cause = cause or TOO_MANY.at(enclosed, found.lower[0], found.upper[-1], count.most)
        count = None
    found = replace(
        found,
        assumption=listed(found.assumption, _extent(scan, outcome.trial.space.mesh)),
        summary=one_line(claim_for(enclosed, count), found.pencil),
        count=None if count is None else count.given(enclosed),
    )
    counter = layout.survey.gap_count
    return Searched(found, count, cause, rounding_of(counter.window) if counter else 0)


class _Attempt(NamedTuple):
    """One search from a first trial: its layout, its outcome, and why that falls short."""

    layout: Layout
    outcome: Outcome
    cause: Cause | None


def _searched(layout: Layout, trial: Trial, tol: float, k: int | None) -> _Attempt:
    """Refine from a first trial, certify the best, and check it against `tol` and the count."""
    best, _ = refine(trial, partial(enlarged, layout))  # the check knows more of the limit
    outcome = certify(layout, best)
    return _Attempt(layout, outcome, shortfall(layout, outcome, tol, k))


def _first_trials(survey: Survey, tol: float) -> Iterator[tuple[Layout, Trial]]:
    """Yield the first trials from which to refine, the likeliest first.

    Each is worked out only if the last falls short.

    The pencils can find many levels quickly. The gap's count can place one however near it is to a
    band, but it takes longer over each.
    """
    if survey.sturm:
        yield _from_the_pencil(survey, tol)
    try:
        counter, features = _gap_count(survey, tol)
    except NoCount:
        if not survey.sturm:
            yield _from_the_pencil(survey, tol)
        return
    if counter.count.most < survey.least:  # it must not silence Sturm's count, which saw more
        return
    counted = replace(survey, sturm=None, gap_count=counter, least=0, outer=survey.occupied)
    if 0 < counter.count.likely <= _FEW_LEVELS:
        yield _from_the_count(counted, counter.levels(), features, tol)
    if not survey.sturm:
        yield _from_the_pencil(counted, tol)
    if _FEW_LEVELS < counter.count.likely <= _MANY_LEVELS:
        yield _from_the_count(counted, counter.levels(), features, tol)


def _from_the_pencil(survey: Survey, tol: float) -> tuple[Layout, Trial]:
    """Return a first trial in which the pencil itself finds the levels, and its layout."""
    counter = survey.gap_count
    if counter and survey.waves.open_sides():
        # The window ends at a band, but no mesh need reach further than the levels do.
        outermost = counter.levels([0, max(counter.count.likely - 1, 0)]).tolist()
        survey = _for_energies(survey, outermost or [float(np.mean(counter.window))])
    layout = Layout(survey)
    return layout, first_trial(layout, aim_for(tol, layout.energy))


def _from_the_count(
    survey: Survey, levels: np.ndarray, features: Mesh, tol: float
) -> tuple[Layout, Trial]:
    """Return a first trial for levels that the count has placed, and its layout."""
    layout = Layout(_for_energies(survey, [levels[0], levels[-1]]))
    aim = aim_for(tol, max(layout.energy, *map(abs, survey.energies)))
    return layout, trial_at_levels(layout, aim, levels, features)


def _for_energies(survey: Survey, energies: list[float]) -> Survey:
    """Return the survey with its waves worked out for these energies."""
    return replace(
        survey, energies=energies, waves=Waves.of(survey.waves.scan, energies, FOR_A_MESH)
    )


def _gap_count(survey: Survey, tol: float) -> tuple[GapCount, Mesh]:
    """Return the scattering count for the survey's window, and the mesh that it used.

    Raises NoCount unless the window lies in a gap of what the operator is far out.
    """
    scan = survey.waves.scan
    a, b = survey.window
    limits = Limits(scan, (a, b))
    domain = scan.domain
    slack = aim_for(tol, limits.size)  # an end that was meant to be an edge may be a little beyond
    gaps = [gap for gap in limits.gaps if gap.lower - slack <= a and b <= gap.upper + slack]
    if not gaps:
        raise NoCount("the window meets a band")
    lower, upper = gaps[0].inside(limits.margin)

    # The mesh need not go on into a constant medium, however far the eigenfunctions do.
    first, last = limits.core()
    is_inside = (first < scan.x) & (scan.x < last)
    core = replace(
        scan.selected(is_inside), domain=CutDomain(domain, (first, last), domain.breakpoints)
    )
    clear = gaps[0].inside(min(_CLEAR_OF_A_BAND * limits.size, (upper - lower) / 4))
    energies = np.clip(survey.energies, *clear).tolist()
    layout = Layout(replace(survey, energies=energies, waves=Waves.at(core, energies)))
    plain = layout.first_mesh(_COUNTED_TO)
    if not plain:
        raise NoCount("the window has too many waves")
    plain = add_breaks_at_spikes(layout, plain)
    panels = feature_panels(layout, plain)
    mesh = add_breaks_at_features(layout, plain, panels)
    # The count crosses the active cells, on edges that also resolve each narrow feature.
    cells = np.flatnonzero(mesh.active)
    ends = mesh.edges[[cells[0], cells[-1] + 1]]
    for side in limits.of_sides if a < clear[0] or clear[1] < b else []:
        ends[side] = mesh.edges[side.outermost]  # a level by the band may reach so far
    edges = mesh.edges if is_noisy(panels, plain) else np.union1d(mesh.edges, panels.starts)
    edges = edges[(ends[0] <= edges) & (edges <= ends[1])]

    # Its window keeps clear of the bands, and of empty space far beyond the spectrum.
    window = Floor.of(domain, edges).tightened((max(a, lower), min(b, upper)))
    lower, upper = gaps[0].inside(max(limits.margin, rounding_of(window)))
    window = max(window[0], lower), min(window[1], upper)
    if not window[0] < window[1]:
        raise NoCount("the window is within rounding of a band")
    counter = count_on(domain, equation_on(domain, edges, window), edges, [None, None], window)
    require_room(counter.count.likely)
    return counter, mesh


def _window_for_lowest(scan: Scan, k: int) -> tuple[float, float]:
    """Return a window that holds the k lowest points, or all that lie below a continuum.

    For a system we raise a first guess until Galerkin's k-th value is below it.
    """
    window = window_for(scan, k)
    P = scan.domain.coefficients
    for _ in range(0 if P.is_scalar else _ROUNDS):
        layout = Layout(survey_of(scan, window))
        mesh, _ = first_mesh(layout, layout.energy)
        while layout.unknowns(mesh) < 4 * k:
            mesh = mesh.finer()
        cut = cut_above(draft(P, layout.space(mesh)), k)
        before = window
        window = (-np.inf, min(cut, continuum(scan, 1)))
        if window[1] <= before[1]:
            break
    return window


def _mesh_for_a_second_search(layout: Layout, outcome: Outcome, cause: Cause | None) -> Mesh | None:
    """Return a mesh with the features that the drafts missed, or None if none would help."""
    space = outcome.trial.space
    if outcome.trial.goal.most or outcome.is_noisy:
        return None
    mesh = add_breaks_at_features(layout, space.mesh, outcome.panels)
    if not cause:
        return mesh if mesh.breaks.size > space.mesh.breaks.size else None
    for side in Side:  # a pole magnifies the coefficients' errors, and less so on a short element
        if (pole := space.poles[side]) and not pole.is_rough and not layout.is_steep(side):
            mesh = grade_towards(mesh, side, layers=2)
    is_final = mesh.edges.size == space.edges.size and cause.is_final
    return None if is_final else mesh


def extent_of(scan: Scan) -> str:
    """Return the words of `.assumption` that say how far and how closely the scan looked."""
    interval = scan.domain.interval
    if np.isfinite(interval).all():
        return f"The search looked for wells in steps of {np.ptp(interval) / ACROSS:.1g}"
    first, last = (interval[s] if np.isfinite(interval[s]) else scan.x[s.outermost] for s in Side)
    return (
        f"The search looked for wells from x = {first:.2g} to {last:.2g}, in steps of "
        f"{np.log(2) / PER_OCTAVE:.1g} of the distance"
    )


def _extent(scan: Scan, mesh: Mesh) -> str:
    """Return the sentence of `.assumption` that says how far the scan and the mesh reached."""
    if np.isfinite(scan.domain.interval).all():
        return f"{extent_of(scan)}."
    first = mesh.edges[:-1][mesh.active][0]
    last = mesh.edges[1:][mesh.active][-1]
    return f"{extent_of(scan)}, and tried functions from x = {first:.3g} to {last:.3g}."
