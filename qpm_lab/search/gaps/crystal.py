"""A differential operator with a period, as the search with exact tails sees it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...bounds.enclosures import Enclosures
from ...counting.bands import (
    MOST_BANDS,
    Gap,
    ScatteringMedium,
    Window,
    common_gaps,
    require_few_bands,
    widened,
)
from ...counting.far_out.limits import Limits
from ...counting.floor import Floor, potential_of, sign_of, signed
from ...counting.scan import Scan
from ...counting.survey import require_bounded, weyl_phase
from ...counting.waves import AgmonDistance, Waves
from ...operators.comb import binding_of
from ...operators.conditions import Side
from ...operators.domain import Domain
from ...operators.media.far_out import NotPeriodic
from ...operators.media.periodic import PeriodicSide
from ...spaces.assembler import assemble
from ...spaces.elements import Elements
from ...spaces.tails.elements import Tail
from ..admission import symmetric_scan
from ..on_pencil import no_enclosures
from .crystal_core import POINTS_PER_PERIOD, CrystalCore
from .slow import Remainder
from .tails import TailedLine

# Tuned: of a window, since for Dirac's equation the waves lengthen and shorten again.
_WEYL_POINTS = 9
_PERIODS_IN_A_CORE = 8  # tuned: where we choose the period
# Tuned: periods. A potential that still bends a solution over so little is steep.
_NEAR_A_WALL = 1e-9
# Tuned, in the bands' scale: a window that reaches no further below the media is left alone, and
# one that may have a level further down than the second is cut at the first. It is no round number.
_SHALLOW = 2.3173
_DEEP = 64
_E_FOLDS = 45  # derived: by which the solutions decay, to a rounding, before the mesh stops
# Chosen: of a slowly decaying defect that are meshed, beyond where it is strong.
_MOST_PERIODS = 128


def with_any_period(scan: Scan) -> Crystal | None:
    """Return the operator's constant media as a crystal's, or None if the defect has no end.

    A constant medium has every period, so it can have exact tails too.
    """
    limits = Limits(scan, (-np.inf, np.inf))  # the length of the defect is not the window's affair
    length = float(np.ptp(limits.core()))
    if not (limits.of_sides and np.isfinite(length)):
        return None
    period = length / _PERIODS_IN_A_CORE
    return Crystal(scan.domain, [PeriodicSide(scan.domain, s, period) for s in limits.of_sides])


class Crystal:
    """An operator with one periodic medium or two, and the periods at which its tails begin."""

    def __init__(self, domain: Domain, media: list[PeriodicSide]) -> None:
        self.domain = domain
        tries = [Tail(medium, _first_try(medium)) for medium in media]
        # Where the two media agree, the core may lie anywhere. It is best near 0, for the rounding.
        fixed = [*filter(np.isfinite, domain.interval), *media[0].changes_of_interfaces]
        marks = [*fixed, *(tail.ends[0] for tail in tries)]
        # One side may have seen a narrow defect that the other's points miss.
        fixed += [float(m.start(n - 1)) for m, n in tries if n > m.periods[0]]
        fixed.append(np.clip(0, min(marks), max(marks)))
        self.tails = [
            Tail(m, m.first_typical(max(n, *(m.after(x + m.step / 4) for x in fixed))))
            for m, n in tries
        ]
        self.is_slow = any(medium.departure_from(n).any() for medium, n in self.tails)

    def line(self, window: Window) -> CrystalLine:
        """Return the crystal with its gaps in this window."""
        return CrystalLine(self, window)

    def in_the_bands(self) -> float:
        """Return an energy above the bottom of the first band."""
        medium, n = self.tails[0]
        x = medium.start(n + np.linspace(0, 1, POINTS_PER_PERIOD**2))
        weight, P = self.domain.coefficients.explore(x)
        # Teeth cannot raise the bottom further than walls in their places would.
        wavenumber = 2 * np.pi / medium.period * max(len(medium.combs), 1)
        kinetic = abs(P[2]).max(axis=(1, 2)) * wavenumber**2
        energies = np.linalg.eigvalsh(P[0])[:, -1] + kinetic
        return float(2 * np.average(energies, weights=weight) - energies.min())


class _Windows(NamedTuple):
    """The parts of a window that `CrystalLine._windows` returns."""

    floor: Floor
    occupied: Window
    cuts: Sequence[float]
    about_the_bands: Window


class CrystalLine(TailedLine):
    """A `Line` for a crystal."""

    def __init__(self, crystal: Crystal, window: Window) -> None:
        self.domain = crystal.domain
        self.tails = crystal.tails
        self.asked = window
        self._require_few_bands(window)
        self.floor, self.window, self.cuts, about_the_bands = self._windows(window)
        # How far a slow defect matters depends on the distance to the next band.
        searched = widened(about_the_bands, np.ptp(about_the_bands) * crystal.is_slow)
        self.core = self._core(self.tails, searched)
        self.energy = self.core.layout.energy

        rounding = max(lead.margin for lead in self.core.leads)
        errors = (self._as_energy(m, m.error_of_medium(n)) for m, n in self.tails)
        self.edge_error = rounding + max(errors).item()
        self.margin = self.edge_error if crystal.is_slow else rounding
        self.gaps = self._gaps(searched)
        self.remainders = self._remainders() if crystal.is_slow else []

    def _gaps(self, window: Window) -> list[Gap]:
        """Return the gaps that the media have in common in this window."""
        # A medium with more channels one way than the other carries a current at every energy.
        if 2 * self.core.equation.forward != self.core.equation.size:
            return []
        media = [ScatteringMedium(lead, self.margin) for lead in self.core.leads]
        gaps = common_gaps(media, window)
        # Beyond a cut, the gap goes on as far as the window does.
        if self.cuts and self.floor.sign > 0:
            gaps[0] = gaps[0]._replace(lower=-np.inf)
        elif self.cuts:
            gaps[-1] = gaps[-1]._replace(upper=np.inf)
        return gaps

    def _remainders(self) -> list[Remainder]:
        """Return what is left of a slowly decaying defect, beyond each period of each side."""
        remainders = []
        for (medium, first), lead in zip(self.tails, self.core.leads, strict=True):
            n = np.arange(first, max(first, medium.last_strong) + _MOST_PERIODS)
            size = self._as_energy(medium, medium.departure_from(n))
            remainders.append(Remainder(medium.side, lead, n, size))
        return remainders

    def _windows(self, window: Window) -> _Windows:
        """Return the part of the window that may hold spectrum, and one in which to find the bands.

        A deep defect binds levels far below the bands. Those get a search of their own, beyond a
        cut, so that their rounding does not blur the rest.
        """
        places = np.linspace(0, 1, POINTS_PER_PERIOD**2)
        x = np.concatenate([medium.start(n + places) for medium, n in self.tails])
        weight, P = self.domain.coefficients.explore(x)
        sign = sign_of(P)
        if not sign:
            return _Windows(Floor(0), window, (), window)
        bottom, top = signed(window, sign)
        of_combs = binding_of(self.domain.combs, weight, P[2])
        least = float(potential_of(P, sign).min()) - of_combs
        scale = max(top - least, *((2 * np.pi) ** 2 * medium.kinetic for medium, _ in self.tails))
        if bottom >= least - _SHALLOW * scale:
            return _Windows(Floor(0), window, (), window)

        energy = sign * max(top, least)
        edges = self._core(self.tails, (energy, energy)).edges
        floor = Floor.of(self.domain, edges, [tail.ends for tail in self.tails])
        floor = floor._replace(energy=floor.energy - of_combs)
        window = floor.tightened(window)
        if signed(window, sign)[0] >= least - _DEEP * scale:
            return _Windows(floor, window, (), window)
        cut = least - _SHALLOW * scale
        return _Windows(floor, window, (sign * cut,), signed((cut - scale, max(top, cut)), sign))

    def is_empty(self, window: Window) -> bool:
        """Say whether the whole window lies beyond the end of the spectrum."""
        return self.floor.is_above(window)

    def core_for(self, window: Window, starts: list[int]) -> CrystalCore:
        """Return a core for these energies, whose tails begin at `starts` if any are given."""
        if starts:
            tails = [tail._replace(n=n) for tail, n in zip(self.tails, starts, strict=True)]
            return self._core(tails, window)
        is_the_only_window = len(self.gaps) == 1 and not self.cuts
        return self.core if is_the_only_window else self._core(self.tails, window)

    def nothing(self) -> Enclosures:
        """Return no enclosures, from the core's mesh, on which the symmetry has been tested."""
        mesh = self.core.mesh
        space = Elements(self.domain, mesh, self.core.layout.degree(mesh))
        return no_enclosures(assemble(self.domain.coefficients, space), self.core.window)

    def assumption(self) -> str:
        """Return the lines that say how far the period of each side was checked."""
        return "\n".join(tail.medium.assumption() for tail in self.tails)

    def _require_few_bands(self, window: Window) -> None:
        """Raise ValueError if Weyl's law expects too many bands, or a finite window is needed."""
        medium, n = self.tails[-1]
        x = np.sort(medium.start(n + np.linspace(0, 1, POINTS_PER_PERIOD)))
        cell = Scan.at(self.domain, x)
        ends = [*filter(np.isfinite, window)]
        require_bounded(cell, window)
        # With few waves there cannot be many bands, and this is quicker to find.
        if np.trapezoid(Waves.at(cell, ends).wave, cell.x) > MOST_BANDS / cell.P.shape[-1]:
            phases = [weyl_phase(cell, x) for x in np.linspace(ends[0], ends[-1], _WEYL_POINTS)]
            require_few_bands((abs(np.diff(phases)).sum() if ends[1:] else phases[0]) / np.pi)

    def _core(self, tails: list[Tail], window: Window) -> CrystalCore:
        """Return the core that ends with the first period of each tail, meshed for this window."""
        ends = {tail.medium.side: float(tail.ends[1]) for tail in tails}
        a, b = (ends[side] if side in ends else self._end(side, window) for side in Side)
        return CrystalCore(self.domain, (a, b), tails, window)

    def _end(self, side: Side, window: Window) -> float:
        """Return where the core ends on a side with no tail: at a wall, or where u decays."""
        end = self.domain.interval[side]
        P = self.domain.coefficients
        (tail,) = self.tails
        if np.isfinite(end):
            distance = _NEAR_A_WALL * tail.medium.period
            sizes = abs(P.explore(np.array([end + side.inward * distance]))[1]).max(axis=(1, 2, 3))
            if self.domain.ends[side].pole or sizes[0] * distance**P.order < sizes[P.order]:
                return end
        waves = Waves.at(self._scan, [*window])
        x = self._scan.x
        sources = np.sort(np.append(waves.sources(), tail.ends[0]))
        is_far = AgmonDistance(self._scan, waves.decay, sources)(x) > _E_FOLDS
        is_far &= side.inward * (x[1:] - sources[side.outermost]) < 0
        if is_far.any():
            return float(x[1:][is_far][-1 - side.outermost])
        if np.isinf(end):
            raise NotPeriodic(f"the {side.word} side neither has the period, nor confines")
        return end

    @cached_property
    def _scan(self) -> Scan:
        """Return a scan of the whole operator, which only a side with no tail needs."""
        return symmetric_scan(self.domain)

    def _as_energy(self, medium: PeriodicSide, changes: np.ndarray) -> np.ndarray:
        """Estimate how far these changes in the coefficients can move a level.

        They have a row for each function, and a column for each case.
        """
        energy = self.energy
        P = self.domain.coefficients
        orders = np.array([P.order, *(k for k, _, _ in P.terms)])[P.varying]
        radians = (energy / medium.kinetic) ** (1 / P.order)  # in a period, at that energy
        return np.asarray(energy / (medium.natural_sizes * radians ** (P.order - orders)) @ changes)


def _first_try(medium: PeriodicSide) -> int:
    """Return the period at which the defect has ended, or has become weak if it ends far out."""
    n = medium.settled
    strong = medium.last_strong
    if n is None or n > strong + _MOST_PERIODS:
        return strong + 1

    def left(n: int) -> float:
        return float((medium.nearby_change(n) / medium.sizes).max(initial=0))

    # What is below the rounding of the far periods may still show in the near ones.
    while left(n) > medium.rounding(n) and left(n + 1) < left(n) / 2:
        n += 1
    return n
