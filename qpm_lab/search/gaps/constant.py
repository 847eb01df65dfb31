"""The search for a differential operator with no period. Each gap goes to that of `locate`."""

from __future__ import annotations

import numpy as np

from ...bounds.enclosures import Enclosures
from ...counting.bands import Gap, Window
from ...counting.far_out.limits import Limits
from ...counting.steps import require_invertible
from ...counting.survey import Survey, require_bounded, weyl_phase
from ...counting.waves import Waves
from ...spaces.assembler import assemble
from .. import causes
from ..differential import extent_of
from ..layout import Layout
from ..on_pencil import aim_for, no_enclosures
from ..plan import Plan
from ..refinement import first_mesh
from .line import Findings, LeftOut, Line
from .routes import search_window

_MOST_PILED_UP = 400  # chosen: levels of one equation that take a few seconds. A system gets fewer


class ConstantFarOut(Line):
    """A `Line` whose sides are constant media, confining wells or walls."""

    def __init__(self, plan: Plan, window: Window) -> None:
        assert plan.scan is not None
        self.plan = plan
        self.scan = scan = plan.scan
        self.asked = self.window = window
        P = scan.domain.coefficients
        require_bounded(scan, window)
        self.limits = Limits(scan, window)
        # It refuses a leading coefficient that is singular, and so has spectrum of its own.
        require_invertible(scan.P[P.order, :: 1 + scan.x.size // 256], P.order)
        self.margin = self.edge_error = self.limits.margin
        self.gaps = self.limits.gaps

    def search(self, gap: Gap, window: Window, tol: float, most: int | None) -> Findings:
        """Enclose the levels in a window of this gap, short of an edge at which they pile up."""
        ends = list(window)
        stopped = []
        for end, inward in enumerate([1, -1]):
            edge = gap.ends[end]
            energy = ends[end]
            if gap.is_edge[end] and self.limits.accumulate_at(edge + inward * self.margin):
                distance = self._clearance(edge, inward, ends[1 - end], tol)
                if distance > abs(energy - edge):
                    ends[end] = edge + inward * distance
                    stopped.append(LeftOut(causes.ACCUMULATION, edge, distance))
        if not ends[0] < ends[1]:
            return Findings(left_out=stopped)
        found, count, cause, margin, of_tails = search_window(
            self.plan, (ends[0], ends[1]), tol, None
        )
        short = [cause] if cause else []
        if not (count or cause):
            short = [causes.UNCHECKED.at(*ends)]
        return Findings([found], count, short, stopped, margin, of_tails)

    def _clearance(self, edge: float, inward: int, other_end: float, tol: float) -> float:
        """Return how near to go to an edge where levels pile up: tol, if not too many."""
        before = weyl_phase(self.scan, (edge + other_end) / 2) if np.isfinite(other_end) else 0
        distance = max(aim_for(tol, self.limits.size), 2 * self.margin)
        most = _MOST_PILED_UP / self.scan.domain.coefficients.components**2
        while weyl_phase(self.scan, edge + inward * distance) - before > np.pi * most:
            distance *= 2
        return distance

    def nothing(self) -> Enclosures:
        """Return no enclosures, from a first mesh on which the symmetry has been tested."""
        energy = float(np.clip(0, *np.clip(self.window, *self.limits.window)))
        layout = Layout(Survey(self.window, self.window, [energy], Waves.at(self.scan, [energy])))
        mesh, _ = first_mesh(layout, layout.energy)
        return no_enclosures(assemble(layout.domain.coefficients, layout.space(mesh)), self.window)

    def assumption(self) -> str:
        """Return the sentence that says how far the scan looked."""
        return f"{extent_of(self.scan)}."
