"""The count for a differential operator, on a mesh that resolves its coefficients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..operators.conditions import Side
from ..operators.domain import Domain
from .bands import Window
from .count import GapCount, Period
from .scattering import Scattering
from .steps import FirstOrder, Spots, Steps, frozen, margin_of, spots_in, walls_of

_TOWARDS_A_POLE = 2.0 ** -np.arange(1, 41)  # tuned: of its cell. What is nearer moves no level
_LEAST_DOUBLES = 2**16  # tuned: between a pole and the first edge
_FEW_STEPS = 512  # tuned: so many take less time than a second set of steps would save
# Tuned: a window is halved if it needs so many times the steps of its dearest single energy.
_WASTE = 4


class StepsByEnergy:
    """As `Steps`, but each part of the window has steps of its own, which are made on first use.

    By a band a solution decays slowly, so it must be followed far out. Deep in the gap it needs
    short steps, but only nearby. One set of steps for both would be very many.
    """

    def __init__(
        self, equation: FirstOrder, spots: Spots, deltas: Mapping[float, np.ndarray]
    ) -> None:
        self.equation = equation
        self.spots = spots
        self.deltas = deltas
        self.margin = margin_of(equation, spots)

    def __call__(self, energies: np.ndarray, leanings: np.ndarray) -> Scattering:
        """Return the scattering matrix across all the cells, at each energy."""
        if not self._halves:
            return self._steps(energies, leanings)
        is_upper = energies > np.mean(self.equation.window)
        rows = [np.flatnonzero(~is_upper), np.flatnonzero(is_upper)]
        pairs = zip(self._halves, rows, strict=True)
        parts = (half(energies[own], leanings[own]) for half, own in pairs if own.size)
        return Scattering.stacked(parts).at(np.argsort(np.concatenate(rows)))

    @cached_property
    def _steps(self) -> Steps:
        """Return the steps that serve the whole of this window."""
        return Steps(self.equation, self.spots.edges, self.deltas)

    @cached_property
    def _halves(self) -> list[StepsByEnergy]:
        """Return the steps for each half of the window if that saves many, and else []."""

        def steps_for(window: Window) -> float:
            return float(self.spots.pieces(self.equation.for_window(window)).steps.sum())

        a, b = self.equation.window
        whole = steps_for(self.equation.window)
        if whole < _FEW_STEPS or b - a < self.margin:
            return []
        middle = float(np.mean([a, b]))
        if whole < _WASTE * max(steps_for((energy, energy)) for energy in (a, middle, b)):
            return []
        halves = map(self.equation.for_window, [(a, middle), (middle, b)])
        return [StepsByEnergy(half, self.spots, self.deltas) for half in halves]


def equation_on(domain: Domain, edges: np.ndarray, window: Window) -> FirstOrder:
    """Return the operator's equation as a system of the first order, scaled for this mesh."""
    P = domain.coefficients
    return FirstOrder(P.explore, P.order, spots_in(edges).ravel(), window)


def count_on(
    domain: Domain,
    equation: FirstOrder,
    edges: np.ndarray,
    leads: Sequence[Period | None],
    window: Window,
) -> GapCount:
    """Return the count for a window in a gap, on these edges and with these leads.

    Where the edges stop short of an end with no lead, the coefficients go on as they are there.

    That is exact for a constant medium, and does no harm where the solutions have long decayed.
    """
    is_wall = np.equal(edges[[0, -1]], domain.interval).tolist()
    leads = list(leads)
    for side in Side:
        end, inner = edges[:: side.inward][:2]
        if not (is_wall[side] or leads[side]):
            leads[side] = frozen(equation, end)
        elif is_wall[side] and not domain.ends[side].is_regular:
            steps = (inner - end) * _TOWARDS_A_POLE
            steps = steps[abs(steps) > _LEAST_DOUBLES * np.spacing(abs(end))]
            edges = np.union1d(
                edges[edges != end] if domain.ends[side].pole else edges, end + steps
            )
    core = StepsByEnergy(equation, Spots(equation, edges, equation.sampler), domain.deltas)
    return GapCount(core, leads, walls_of(domain, equation, edges, is_wall), window, core.margin)
