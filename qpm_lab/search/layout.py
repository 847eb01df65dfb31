"""A mesh that follows the waves of a window, and reaches as far as its eigenfunctions do.

The *phase* counts radians of a wave, or e-folds of a decay, and each element gets a fixed share of
it. A cell is active if its Agmon distance (waves.py) is within the *reach*.

On an open side an eigenfunction in a gap still decays, but the scan cannot tell how fast. So
that distance is then a guess, and the search checks it by doubling the reach.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..counting.scan import changes
from ..counting.survey import Survey
from ..counting.waves import AgmonDistance, Waves, integral
from ..operators.conditions import Side, vanishing
from ..operators.ends.frobenius import STEEP
from ..operators.jumps import distance_to, is_twin
from ..spaces.elements import Elements
from ..spaces.mesh import MOST_LAYERS, Mesh

MOST_UNKNOWNS = 200_000  # chosen: at this a search takes some minutes, and some gigabytes
# Tuned: the phase that each degree follows to about 14 digits. A system gets the second degree,
# and the last serves where breaks are so close that the cells are short anyway, as in a table.
_RADIANS = {24: 10, 16: 6.7, 8: 0.3}
_MANY_BREAKS = 200  # tuned: short cells between breaks, from which the low degree is used
# Tuned: by a pole the waves crowd towards the end, as a polynomial's zeros do, so its element takes
# more of them. A long element there also suffers less from the rounding of the coefficients.
_POLE_PHASE = 1.5
_CROWDING = 4  # tuned: the greatest rate on an element, over the mean rate that it may have
_NEIGHBOUR_RATIO = 4  # tuned: between the lengths of two elements, at most
_OPEN_DECAY = 0.2  # tuned: e-folds for each radian: so a first mesh covers about 25 periods
# Tuned: or for each e-fold of the distance, where the waves are very long.
_OPEN_DECAY_PER_E_FOLD = 3
_MOST_DEFECT_PHASE = 3000  # tuned: beyond which the "defects" are only a slow approach to a limit
_NARROWEST = 1e-4  # tuned: phase of an element of the second order; rounding swamps a shorter one
# Tuned: of graded elements at a rough end, by the order of the operator.
_FIRST_LAYERS = {1: 20, 2: 2}


class TooManyWaves(ValueError):
    """The waves in a window are so many that no mesh of an allowed size can follow them."""

    def __str__(self) -> str:
        """Return the message, which names the limit and the cure."""
        return (
            f"the waves in this window need more than {MOST_UNKNOWNS} unknowns. Lower the window, "
            "or shorten the interval"
        )


class Layout:
    """The lengths on which one survey's eigenfunctions change, from which meshes are made.

    Attributes
    ----------
    unit : float
        About the length over which the eigenfunctions change.
    energy : float
        About the size of the eigenvalues.
    """

    @np.errstate(all="ignore")
    def __init__(self, survey: Survey) -> None:
        waves = survey.waves
        scan = survey.waves.scan
        self.survey = survey
        self.scan = scan
        self.domain = scan.domain
        self.open_sides = waves.open_sides()
        x = scan.x
        m = scan.domain.coefficients.order
        self._rate = waves.rate
        for end, reading in zip(self.domain.interval, self.domain.ends, strict=True):
            if pole := reading.pole:  # the element there has the power of the distance built in
                of_the_power = (abs(pole.exponent) + abs(pole.weight_power) + 1) / (x - end)
                self._rate = np.sqrt((self._rate**2 - of_the_power**2).clip(0))
        self.agmon_distance = AgmonDistance(scan, waves.decay, waves.sources())
        if self.open_sides:
            self.agmon_distance = self._guessed_distance(waves)
        self._phase = integral(x, self._rate)
        is_whole = (self._phase > 0.5) & (self._phase < self._phase[-1] - 0.5)
        self._radians = np.where(is_whole, self._radian(x), np.inf)
        # Beside a jump, a mode from the bottom of the window may be large, and decay at this rate.
        self._fastest = Waves.at(scan, survey.energies[:1]).decay if survey.sturm else 0 * x

        is_near = self.agmon_distance(x) < 1
        lengths = np.diff(x)[is_near]
        self.unit = lengths.sum() / (1 + np.diff(self._phase)[is_near].sum())
        leading = abs(scan.P[m, 1:][is_near]).max(axis=(1, 2))
        kinetic = (lengths.sum() / (lengths @ leading ** (-1 / m)) / self.unit) ** m
        self.energy = max(*map(abs, survey.energies), kinetic)

    def _guessed_distance(self, waves: Waves) -> AgmonDistance:
        """Return a guess at the Agmon distance on the open sides, where waves never stop.

        Beyond the centres there, only the defects are sources.
        """
        scan = self.scan
        x = self.scan.x
        sources = waves.sources()
        is_open = np.zeros(x.size, bool)
        for side in self.open_sides:
            centre = scan.centres[side.outermost]
            is_open |= side.inward * (centre - x) > 0
            sources = np.append(sources[side.inward * (sources - centre) > 0], centre)
        if (
            np.ptp(np.interp([*scan.defects, *sources], x, integral(x, self._rate)))
            < _MOST_DEFECT_PHASE
        ):
            sources = np.union1d(sources, scan.defects)
        sources = np.sort(sources)
        nearest = sources[np.searchsorted(sources[:-1] / 2 + sources[1:] / 2, x)]
        # Even where nothing happens, elements grow only geometrically with the distance.
        length = min(
            1 / self._rate[abs(x - nearest) <= np.gradient(x)].max(initial=0), np.ptp(x) / 2**24
        )
        spread = is_open / (abs(x - nearest) + _RADIANS[24] * max(length, np.ptp(x) / 2**40))
        self._rate = np.maximum(self._rate, _RADIANS[24] * spread)
        guess = np.maximum(_OPEN_DECAY * self._rate, _OPEN_DECAY_PER_E_FOLD * spread)
        return AgmonDistance(scan, np.where(is_open, guess, waves.decay), sources)

    def is_narrow(self, x: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Say whether rounding would swamp an element of this length at x."""
        scale = np.minimum(self._radian(x), self.unit)
        return (self.domain.coefficients.order == 2) & (length < _NARROWEST * scale)

    def _radian(self, x: np.ndarray) -> np.ndarray:
        """Return the length of one radian of phase, on the quicker side of x.

        The rate at x itself would mislead in a spike.
        """
        phase = np.interp(x, self.scan.x, self._phase)
        before, after = (np.interp(phase + step, self._phase, self.scan.x) for step in (-0.5, 0.5))
        is_inner = (phase > 0.5) & (phase < self._phase[-1] - 0.5)
        return np.where(is_inner, 2 * np.minimum(after - x, x - before), after - before)

    def _crowded(self, mesh: Mesh, radians: float) -> np.ndarray:
        """Say which cells are far too long for a part of their phase, as by a well in a long tail.

        At a finite end the waves may crowd, and so do a polynomial's zeros.
        """
        cell = (np.searchsorted(mesh.edges, self.scan.x) - 1).clip(0, mesh.active.size - 1)
        is_crowded = np.zeros(mesh.active.size, bool)
        is_crowded[cell[mesh.lengths[cell] > _CROWDING * radians * self._radians]] = True
        is_crowded[[0, -1]] &= np.isinf(self.domain.interval)
        return is_crowded

    def rough_ends(self, mesh: Mesh) -> list[Side]:
        """Return the ends that the mesh reaches and must be graded towards, as by a term √x."""
        reached = [side for side in Side if mesh.active[side.outermost]]
        return [s for s in reached if self.domain.ends[s].is_rough and not self.is_steep(s)]

    def is_steep(self, side: Side) -> bool:
        """Say whether the weight vanishes so fast here that short cells magnify rounding."""
        pole = self.domain.ends[side].pole
        return pole is not None and pole.n > (2 if pole.is_mixed else STEEP)

    def with_shorter_pole_cell(self, mesh: Mesh, side: Side) -> Mesh:
        """Return the mesh with half the phase on its cell at a steep end.

        The next takes the rest.

        The phase grows like d^(n/2), so halving the length would take far too much.
        """
        pole = self.domain.ends[side].pole
        end, inner = mesh.edges[:: side.inward][:2]
        assert pole is not None
        edges = mesh.edges if inner in mesh.breaks else mesh.edges[mesh.edges != inner]
        return mesh.with_edges(np.append(edges, end + (inner - end) * 2 ** (-2 / pole.n)))

    def is_clamped(self, side: Side) -> bool:
        """Say whether every trial function vanishes at this end, to the order of the operator."""
        m = self.domain.coefficients.order
        end = self.domain.ends[side]
        return not end.pole and all(vanishing(condition, m, 0) == m for condition in end.conditions)

    def first_mesh(self, reach: float) -> Mesh | None:
        """Return a mesh that follows the waves out to this Agmon distance, or None if too large."""
        # Bisection of a power of two makes round edges, on which a kink is likeliest to lie.
        a, b = self.domain.interval
        x = self.scan.x
        breakpoints = self.domain.breakpoints
        edges = np.array([a if np.isfinite(a) else x[0], b if np.isfinite(b) else x[-1]])
        for side in Side:
            if np.isinf(self.domain.interval[side]):
                centre = self.scan.centres[side.outermost]
                octaves = np.arange(
                    np.ceil(np.log2(40 * self.unit)),
                    np.log2(abs(edges[side.outermost] - centre)) - 0.5,
                )
                steps = np.append(centre, centre - side.inward * 2.0**octaves)
                edges = np.union1d(edges, steps[(edges[0] < steps) & (steps < edges[-1])])
        edges = np.union1d(edges, self.scan.centres[(self.scan.centres == 0) & (x[0] < 0 < x[-1])])
        mesh = Mesh(edges, np.zeros(edges.size - 1, bool))
        mesh = self.with_breaks(mesh, np.array(list(self.domain.deltas)))
        fitted = self.fit_to_waves(self.with_breaks(mesh, breakpoints), reach)
        for side in self.rough_ends(fitted) if fitted else []:
            layers = _FIRST_LAYERS[self.domain.coefficients.order] if self.is_clamped(side) else 1
            fitted = fitted and grade_towards(fitted, side, layers)
        return fitted

    def with_breaks(self, mesh: Mesh, points: np.ndarray) -> Mesh:
        """Return the mesh with a break at each point, as an edge that replaces any too near it.

        A point with no room for a cell becomes an inner break.
        """
        points = np.setdiff1d(points, np.append(mesh.breaks, mesh.inner_breaks))
        if not points.size:
            return mesh
        fixed = np.union1d(mesh.breaks, mesh.edges[[0, -1]])
        before = np.append(np.inf, np.diff(points))
        nearest = np.minimum(before, distance_to(fixed, points))
        is_inner = self.is_narrow(points, nearest) & ~self._can_be_layers(fixed, points)
        is_inner |= is_twin(points, nearest, self.unit)
        breaks = np.union1d(mesh.breaks, points[~is_inner])
        inner_breaks = np.union1d(mesh.inner_breaks, points[is_inner])
        i = np.searchsorted(mesh.edges, points[~is_inner])
        share = (points[~is_inner] - mesh.edges[i - 1]) / mesh.lengths[i - 1]
        too_near = mesh.edges[
            np.append(i[share > 1 - 1 / _NEIGHBOUR_RATIO], i[share < 1 / _NEIGHBOUR_RATIO] - 1)
        ]
        loose = np.setdiff1d(mesh.edges, [*too_near, *fixed])
        fixed = np.union1d(fixed, breaks)
        gap = np.diff(fixed)[np.searchsorted(fixed, loose) - 1]
        edges = np.append(loose[~self.is_narrow(loose, gap)], fixed)  # a layer is one cell
        return replace(mesh.with_edges(edges), breaks=breaks, inner_breaks=inner_breaks)

    def _can_be_layers(self, fixed: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Say which points have only a few narrow cells about them, none at a singular end."""
        x = np.union1d(fixed, points)
        cluster = np.append(0, ~self.is_narrow(x[1:], np.diff(x))).cumsum()
        can_be = np.bincount(cluster) <= MOST_LAYERS + 1
        for side, end in zip(Side, self.domain.ends, strict=True):
            can_be[cluster[side.outermost]] &= not (end.pole or end.is_rough)
        return np.asarray(can_be[cluster[np.searchsorted(x, points)]])

    def degree(self, mesh: Mesh) -> int:
        """Return the polynomials' degree on this mesh: lower for a system, or for a table."""
        high, for_a_system, low = _RADIANS
        is_break = np.isin(mesh.edges, mesh.breaks)
        phase = np.diff(np.interp(mesh.edges, self.scan.x, self._phase))
        short = np.sum(mesh.active & is_break[:-1] & is_break[1:] & (phase < _RADIANS[low]))
        if short > max(_MANY_BREAKS, phase[mesh.active].sum() / _RADIANS[low] / 2):
            return low
        return high if self.domain.coefficients.components == 1 else for_a_system

    def fit_to_waves(self, mesh: Mesh, reach: float) -> Mesh | None:
        """Return the mesh with its cells within the reach active, and bisected to fit the waves.

        Return None if that would be too large.
        """
        while True:
            mesh = replace(mesh, active=self.agmon_distance(mesh.edges) <= reach)
            if self.unknowns(mesh) > MOST_UNKNOWNS:
                return None
            # The phase on each cell, raised where a mode may decay fast from a break or a delta.
            h = np.where(mesh.active, mesh.lengths, np.inf)
            phase = np.diff(np.interp(mesh.edges, self.scan.x, self._phase))
            is_break = np.isin(mesh.edges, mesh.breaks)
            fastest = np.interp(mesh.middles, self.scan.x, self._fastest) * mesh.lengths
            phase = np.maximum(phase, fastest * (is_break[:-1] | is_break[1:]))
            for side in Side:
                end = self.domain.ends[side]
                i = side.outermost
                if end.pole:
                    phase[i] /= _POLE_PHASE
            if rates := self.domain.binding_rates:
                binding = np.array([rates.get(x, 0) for x in mesh.edges.tolist()])
                phase = np.maximum(phase, np.maximum(binding[:-1], binding[1:]) * mesh.lengths)
            # Bisect each cell that has too much of it, or that is much longer than a neighbour.
            radians = _RADIANS[self.degree(mesh)]
            is_long = (phase > radians) | self._crowded(mesh, radians)
            neighbour = np.minimum(np.append(np.inf, h[:-1]), np.append(h[1:], np.inf))
            if mesh.is_layer.any():
                neighbour = np.minimum(*(self._neighbours(mesh, side) for side in Side))
            is_long |= h > 1.01 * _NEIGHBOUR_RATIO * neighbour
            is_long |= mesh.active.size < 2  # each end needs an element of its own
            finer = mesh.bisected(is_long & mesh.active)
            if finer.edges.size == mesh.edges.size:
                return mesh
            mesh = finer

    def _neighbours(self, mesh: Mesh, side: Side) -> np.ndarray:
        """Return the length of the cell on this side of each, or ∞ where no grading is needed.

        Towards a layer it need not be, unless the coefficients beside that change on its scale.
        But a layer acts like a delta, so we grade down to the length of a state that it could bind.
        """
        h = np.roll(np.where(mesh.active, mesh.lengths, np.inf), side.inward)
        h[side.outermost] = np.inf
        P = self.domain.coefficients
        for cell in np.flatnonzero(np.roll(mesh.is_layer, side.inward) & np.isfinite(h)):
            step = side.inward * min(h[cell], mesh.lengths[cell] / 2)
            weight, at = P.explore(mesh.edges[cell + side] + step * np.array([-1 / 2, 1 / 8, 1]))
            bends = changes(at[:, 1:], P.order)[:, 0] * self.unit ** (P.order - np.arange(3.0))
            if bends.sum() <= 1:
                strength = abs(at[0, 0]).max() * weight[0] * h[cell] * (P.order == 2)
                stiffness = abs(np.diagonal(at[2, 1])).max() * weight[1]
                h[cell] = max(h[cell], stiffness / strength) if strength else np.inf
        return h

    def unknowns(self, mesh: Mesh) -> int:
        """Return about how many basis functions the trial space on this mesh has."""
        return int(mesh.active.sum()) * self.degree(mesh) * self.domain.coefficients.components

    def space(self, mesh: Mesh) -> Elements:
        """Return the trial space of spectral elements on this mesh."""
        return Elements(self.domain, mesh, self.degree(mesh))


def grade_towards(mesh: Mesh, side: Side, layers: int) -> Mesh:
    """Return the mesh with `layers` more edges towards an end, each four times as near."""
    end = mesh.edges[side.outermost]
    h = side.inward * mesh.lengths[side.outermost]
    steps = h * float(_NEIGHBOUR_RATIO) ** -np.arange(1, layers + 1)
    # An element must hold some thousands of doubles, and its squared images must not overflow.
    least = max(2**12 * np.spacing(abs(end)), 1e-40 * mesh.lengths[mesh.active].max())
    return mesh.with_edges(np.append(mesh.edges, end + steps[abs(steps) > least]))
