"""Carry out a plan in one window: search by its route, and if need be again with exact tails."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._support.tables import listed
from ...counting.bands import TooManyBands, Window
from ...counting.count import Count
from ...counting.scattering import NoCount
from ...operators.lattice import Lattice
from ...operators.media.chains import NotAChain
from ...operators.media.far_out import NotPeriodic
from .. import causes
from ..balls import on_lattice
from ..differential import on_differential
from ..layout import TooManyWaves
from ..on_pencil import UNCOUNTED, Searched, aim_for, claim_for
from ..plan import Counting, Plan, Route, plan_without_tails
from .chains import ChainLine, PeriodicChain
from .crystal import Crystal, with_any_period
from .for_locate import on_line


def search_window(plan: Plan, window: Window, tol: float, k: int | None) -> Searched:
    """Enclose the eigenvalues in a window, or the k lowest, and check them against the count."""
    if plan.route is Route.TAILS:
        assert plan.media is not None
        try:
            return on_line(plan.media, window, tol, k)
        except (NoCount, NotAChain) as reason:
            # The tails need the count, which can give up at these energies. A mesh needs none.
            plan = plan_without_tails(plan.operator, str(reason))

    try:
        first = _on_balls(plan, window, tol, k) if plan.route is Route.BALLS else None
        if first is None:
            assert plan.scan is not None
            first = on_differential(plan.scan, window, tol, k)
    except TooManyWaves:  # by an edge whose wavenumber is not 0, a weak level has many
        second = _with_exact_tails(plan, window, tol, k)
        if not second:
            raise
        return second

    if not _calls_for_tails(plan, first):
        return first
    second = _with_exact_tails(plan, window, tol, k)
    if not second:
        return first
    if len(second.found) > len(first.found):
        return second
    if len(second.found) == len(first.found) and first.cause and not second.cause:
        return second
    return first._replace(cause=first.cause or second.cause)


def _calls_for_tails(plan: Plan, first: Searched) -> bool:
    """Say whether exact tails may mend this result.

    A mesh gives up its pencil only for a level that it lacks. A ball has no means but its size to
    reach `tol`, and no means at all to part a level from a band beside it.
    """
    if plan.route is Route.MESH:
        return bool(first.cause) and len(first.found) < (first.found.count or 0)
    if plan.counting is Counting.NONE or first.cause == causes.BAND:
        return False
    return bool(first.cause) or first.counted is None


def _with_exact_tails(plan: Plan, window: Window, tol: float, k: int | None) -> Searched | None:
    """Search constant media as if they had a period. Return None if the tails do not suit them."""
    if plan.obstacle:
        return None
    try:
        media: Crystal | PeriodicChain | None = plan.media
        if plan.scan:
            media = with_any_period(plan.scan)
        return on_line(media, window, tol, k) if media else None
    except (NoCount, NotAChain, NotPeriodic, TooManyBands, TooManyWaves):
        return None


def _on_balls(plan: Plan, window: Window, tol: float, k: int | None) -> Searched:
    """Search a lattice in balls, and check the result by the plan's count."""
    assert isinstance(plan.operator, Lattice)
    found, cause = on_lattice(plan.operator, window, tol, k)
    if not isinstance(plan.media, PeriodicChain):
        remark = f"No count was made: {plan.obstacle}."
        return Searched(replace(found, assumption=listed(found.assumption, remark)), None, cause)

    assert found.window is not None
    line = plan.media.line(found.window)
    if cause == causes.BAND or not (count := _count_in_a_gap(line, tol)):
        return Searched(found, None, cause)
    enclosed = len(found)
    if k and enclosed == k and count.least > k:  # the last may be one of a cluster
        return Searched(found, None, cause)
    if enclosed > count.most:  # the enclosures are proved, so the count is wrong
        return Searched(found, None, cause)
    if enclosed < count.least:
        cause = causes.too_few(enclosed, count.likely, cause or causes.NO_GAIN)
    found = replace(
        found,
        assumption=listed(found.assumption, "The count looked further.", line.assumption()),
        summary=found.summary.replace(UNCOUNTED, claim_for(enclosed, count)),
        count=count.given(enclosed),
    )
    return Searched(found, count, cause)


def _count_in_a_gap(line: ChainLine, tol: float) -> Count | None:
    """Count the line's whole window, with no level placed. Return None unless it is in one gap."""
    a, b = line.window
    slack = aim_for(tol, line.energy)  # an end that was meant to be an edge may be a little beyond
    for gap in line.gaps:
        lower, upper = np.clip(gap.inside(line.margin), a, b).tolist()
        if gap.lower - slack <= a and b <= gap.upper + slack and lower < upper:
            findings = line.counted(gap, (lower, upper), tol).findings
            return None if findings.left_out else findings.count
    return None
