"""The search for a differential operator, step by step."""

from dataclasses import replace

import numpy as np

from ..bounds.enclosures import Enclosures, one_line
from ..counting.scan import ACROSS, PER_OCTAVE, Scan
from ..counting.survey import continuum, survey_of, window_for
from ..operators.conditions import Side
from ..operators.differential import Differential
from ..operators.domain import Domain
from ..spaces.assembler import draft
from ..spaces.mesh import Mesh
from .causes import Cause
from .check import shortfall
from .features import add_joints_at_features
from .layout import Layout, grade_towards
from .lowest import cut_above
from .refinement import Outcome, careful_trial, certify, first_mesh, first_trial, refine
from .rows import aim_for, first_rows

_MOST_BREAKPOINTS = 25_000  # each takes a cell, so with these the space is as large as it may be
_ROUNDS = 8  # of raising the window of a system, for its lowest levels


def on_differential(
    A: Differential, window: tuple[float, float], tol: float, k: int | None
) -> tuple[Enclosures, Cause | None]:
    """The rows in the window, or for the k lowest points; and why they fall short, if they do."""
    if A.breakpoints.size > _MOST_BREAKPOINTS:
        raise ValueError(
            f"locate takes at most {_MOST_BREAKPOINTS:,} breakpoints; got {A.breakpoints.size:,}. "
            "Give only the jumps and the kinks, or interpolate a table with a smooth spline"
        )
    scan = Scan.of(Domain(A))  # read the operator
    survey = survey_of(scan, _window_for_lowest(scan, k) if k else window)  # count
    layout = Layout(survey)
    trial = first_trial(layout, aim_for(tol, layout.energy))  # mesh
    outcome = certify(layout, refine(layout, trial))
    cause = shortfall(layout, outcome, tol, k)  # check

    if mesh := _mesh_for_a_second_search(layout, outcome, cause):
        second = certify(layout, refine(layout, careful_trial(layout, outcome, mesh)))
        if second.score <= outcome.score:
            outcome, cause = second, shortfall(layout, second, tol, k)
    found = first_rows(outcome.rows, k)
    assumption = f"{found.assumption} {_extent(scan, outcome.trial.space.mesh)}"
    assert found.window and found.pencil
    if (count := survey.count(found.window)) is not None:
        rows = int(np.sum(outcome.rows.lower < found.window[1]))
        found = replace(found, summary=one_line(_counted(rows, *count), found.pencil))
    return replace(found, assumption=assumption), cause


def _counted(rows: int, sure: int, expected: int) -> str:
    """The claim under a table, given the rows in its window and what the count found there."""
    if rows >= max(sure, expected):
        return f"Distinct points (a count found {expected} in the window)"
    if rows >= sure:
        return f"Distinct points (a count found {rows}, and perhaps more at an end of the window)"
    return f"Distinct points (a count found {sure} in the window, so some are missing)"


def _window_for_lowest(scan: Scan, k: int) -> tuple[float, float]:
    """A system has no count, so we raise a first guess until Galerkin's k-th value is below it."""
    window, P = window_for(scan, k), scan.domain.coefficients
    for _ in range(0 if P.is_scalar else _ROUNDS):
        layout = Layout(survey_of(scan, window))
        mesh, _ = first_mesh(layout, layout.energy)
        while layout.unknowns(mesh) < 4 * k:
            mesh = mesh.finer()
        cut = cut_above(draft(P, layout.space(mesh)), k)
        before, window = window, (-np.inf, min(cut, continuum(scan, 1)))
        if window[1] <= before[1]:
            break
    return window


def _mesh_for_a_second_search(layout: Layout, outcome: Outcome, cause: Cause | None) -> Mesh | None:
    """One with the features that the drafts missed. None if no other mesh would do better."""
    space = outcome.trial.space
    if outcome.trial.goal.most or outcome.is_noisy:
        return None
    mesh = add_joints_at_features(layout, space.mesh, outcome.panels)
    if not cause:
        return mesh if mesh.joints.size > space.mesh.joints.size else None
    for side in Side:  # a pole magnifies the coefficients' errors, and less so on a short element
        if (pole := space.poles[side]) and not pole.is_rough and not layout.is_steep(side):
            mesh = grade_towards(mesh, side, layers=2)
    is_final = mesh.edges.size == space.edges.size and cause.is_final
    return None if is_final else mesh


def _extent(scan: Scan, mesh: Mesh) -> str:
    """For `.assumption`: how far the search looked, and how closely."""
    interval = scan.domain.interval
    if np.isfinite(interval).all():
        return f"The search looked for wells in steps of {np.ptp(interval) / ACROSS:.1g}."
    first, last = (interval[s] if np.isfinite(interval[s]) else scan.x[s.outermost] for s in Side)
    return (
        f"The search looked for wells from x = {first:.2g} to {last:.2g}, in steps of "
        f"{np.log(2) / PER_OCTAVE:.1g} of the distance, and tried functions from x = "
        f"{mesh.edges[:-1][mesh.active][0]:.3g} to {mesh.edges[1:][mesh.active][-1]:.3g}."
    )
