"""A mesh that follows the waves of a window, and reaches as far as its eigenfunctions do.

Two integrals along the scan decide it. The *phase* counts radians of a wave, or e-folds of a decay,
and each element gets a fixed share of it. The *remoteness* of a point counts the e-folds by which a
solution decays on its way there from the nearest *source*, a place where an eigenfunction may live.
A cell is active if its remoteness is within the `reach`.

A side of the line is *open* if the window's waves run all the way out along it, as in a periodic
potential. An eigenfunction in a gap still decays there, but the scan cannot tell how fast. So
remoteness is then a guess, and the search checks it by doubling the reach.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..operators.conditions import is_robin, vanishing
from ..operators.differential import Differential
from ..operators.elements import Elements, Mesh
from ..operators.functions import EPS
from ..operators.singular_ends import End, examine
from .scan import Rates, Scan

# Limits. At these a search takes some minutes, and some gigabytes.
MOST_LEVELS = 2500
MOST_UNKNOWNS = 200_000
# Set by trials on the reference problems.
_DEGREE, _DEGREE_OF_A_SYSTEM = 24, 16
_RADIANS_PER_DEGREE = 0.42  # of phase, which a polynomial follows to about 14 digits
# By a pole the waves crowd towards the end, as a polynomial's zeros do, so its element can take
# more of them. A long element there also suffers less from the rounding of the coefficients.
_POLE_PHASE = 1.5
_NEIGHBOUR_RATIO = 4  # between the lengths of two elements, at most
_OPEN_DECAY = 0.2  # e-folds for each radian: so a first mesh covers about 25 periods
_OPEN_DECAY_PER_E_FOLD = 3  # or for each e-fold of the distance, where the waves are very long
_DEFECT = 0.02  # of the energy: P0 has a defect where it strays so far from its values far out
_MOST_DEFECT_PHASE = 3000  # beyond which the "defects" are only a slow approach to a limit
_STEEPEST = 1000  # phase in one step of the scan. More would only swamp the sum
_FURTHER_OCTAVES = 64  # how far to look for a rise of the potential that closes a side
_NARROWEST = 1e-4  # phase of an element of the second order; rounding swamps a shorter one
_FIRST_LAYERS = {1: 20, 2: 2}  # of graded elements at a rough end, by the order of the operator


class Layout:
    """What the scan says about one operator and one window. It does not change.

    Attributes
    ----------
    energy : float
        The size of the eigenvalues, as far as the window and the coefficients tell.
    ends : two of `End`
    open_sides : list
        Of 0 for the left, and 1 for the right.
    band : float or None
        Where essential spectrum begins, if the window plainly meets it.
    """

    def __init__(
        self, A: Differential, window: tuple[float, float], scan: Scan | None = None
    ) -> None:
        self.A, self.window = A, window
        self.degree = _DEGREE if A.coefficients.components == 1 else _DEGREE_OF_A_SYSTEM
        self.radians = _RADIANS_PER_DEGREE * self.degree
        energy = max(abs(end) for end in window if np.isfinite(end))
        self.scan = scan or Scan.of(A, energy)
        self.ends = self._end(0), self._end(1)
        rates = self._rates(self.scan)
        self.open_sides = self._open_sides(self.scan, rates)
        if self.open_sides and self._closes_further_out(energy):
            self.scan = Scan.of(A, energy, _FURTHER_OCTAVES)
            rates = self._rates(self.scan)
            self.open_sides = self._open_sides(self.scan, rates)
        self.energy = energy or self.scan.energy
        self.band = self._band(rates)

        x, centres = self.scan.x, self.scan.centres
        nearest = centres[np.searchsorted(centres[:-1] / 2 + centres[1:] / 2, x)]
        # Even where nothing happens, elements grow only geometrically with the distance.
        spread = 1 / (abs(x - nearest) + self.radians * self.scan.unit)
        self._rate = np.maximum(rates.wave, rates.decay) + rates.drift
        for end, (_, pole) in zip(A.interval, self.ends, strict=True):
            if pole:  # the element there has the power of the distance built in
                of_the_power = (abs(pole.exponent) + abs(pole.weight_power) + 1) / abs(x - end)
                less = np.maximum(rates.wave, self._rate - of_the_power)
                self._rate = np.where(abs(x - end) < pole.length, less, self._rate)
        self._phase = _integral(x, np.maximum(self._rate, self.radians * spread))
        # Beside a jump, a mode from the bottom of the window may be large, and decay at this rate.
        thin = self.scan.thinned()
        is_used = thin.is_scalar and np.isfinite(window[0])
        self._fastest = thin.x, thin.rates(window[0]).decay if is_used else np.zeros(thin.x.size)
        in_the_open = np.zeros(x.size, bool)
        for side in self.open_sides:
            in_the_open |= _beyond(self.scan, side)
        guess = np.maximum(_OPEN_DECAY * self._rate, _OPEN_DECAY_PER_E_FOLD * spread)
        self._decay = _integral(x, np.where(in_the_open, guess, rates.decay))
        is_source = np.where(in_the_open, self._defects(), rates.decay == 0)
        self._sources = np.union1d(
            self._decay[is_source], np.interp(self._anchors(), x, self._decay)
        )

    def _rates(self, scan: Scan) -> Rates:
        """The extremes over the window's ends; and for a system its middle, which may be a band."""
        energies = [end for end in self.window if np.isfinite(end)]
        if scan.is_scalar and len(energies) == 2:  # one end has both the extremes
            energies = energies[1:] if np.all(scan.P[2].real < 0) else energies
        elif len(energies) == 2:
            energies.append(sum(energies) / 2)
        waves, decays, drifts = zip(*map(scan.rates, energies), strict=True)
        return Rates(np.max(waves, axis=0), np.min(decays, axis=0), drifts[0])

    def _open_sides(self, scan: Scan, rates: Rates) -> list[int]:
        infinite = [side for side in (0, 1) if np.isinf(self.A.interval[side])]
        return [side for side in infinite if np.any(rates.decay[_far(scan, side)] == 0)]

    def _closes_further_out(self, energy: float) -> bool:
        """Whether P0 is still climbing at the end of the scan, as under a very high window."""
        if not self.scan.is_scalar:
            return False
        P0, _, P2 = self.scan.P[:, :, 0, 0].real
        for side in self.open_sides:
            height = (-np.sign(P2) * P0)[_far(self.scan, side)][:: 1 if side else -1]
            if not (np.all(np.diff(height) > 0) and height[-1] > 1.5 * height[0] > 0):
                return False
        return True

    def _band(self, rates: Rates) -> float | None:
        """Far out on some side, P0 is monotone, and the window's waves still oscillate."""
        limits = []
        for side in self.open_sides if self.scan.is_scalar else []:
            far = _far(self.scan, side)
            P0 = self.scan.P[0, far, 0, 0].real
            steps, rounding = np.diff(P0), 16 * EPS * abs(P0).max()
            is_monotone = np.all(steps <= rounding) or np.all(steps >= -rounding)
            if is_monotone and np.trapezoid(rates.wave[far], self.scan.x[far]) > 1:  # radian
                limits.append(float(P0[-side]))
        return min(limits, default=None)

    def _end(self, side: int) -> End:
        (a, b), x = self.A.interval, self.A.interval[side]
        if np.isinf(x):
            return End()
        length = min(2 * self.radians * self.scan.unit, (b - a) / 2, *abs(self.A.breakpoints - x))
        return examine(self.A.coefficients, x, side, self.A.ends[side], length)

    def _defects(self) -> np.ndarray:
        """The points at which P0 leaves the range of the values that it takes far out."""
        level = self.scan.P[0].real.sum(axis=(1, 2))
        is_defect = np.zeros(level.size, bool)
        for side in self.open_sides:
            far, margin = level[_far(self.scan, side)], _DEFECT * self.energy
            strays = (level < far.min() - margin) | (level > far.max() + margin)
            is_defect |= strays & _beyond(self.scan, side)
        if np.diff(self._phase)[is_defect[1:]].sum() > _MOST_DEFECT_PHASE:
            is_defect[:] = False
        return is_defect

    def _anchors(self) -> list[float]:
        """Sources that the waves do not show: a jump or an end can bind a state by itself."""
        A, scan = self.A, self.scan
        anchors = list(A.breakpoints)
        for side, x in enumerate(A.interval):
            if np.isfinite(x) and (not scan.is_scalar or is_robin(A.ends[side][0])):
                anchors.append(x)
            elif side in self.open_sides:
                anchors.append(scan.centres[-side])
        if scan.is_scalar:  # the bottom of the potential, in case the window is below even that
            P0, _, P2 = scan.P[:, :, 0, 0].real
            depth = np.where(abs(scan.x) <= abs(scan.centres).max() + scan.unit, 0, np.inf)
            is_closed = not self.open_sides
            bottom = np.argmax(np.sign(P2) * P0 - (0 if is_closed else depth))
            return [*anchors, scan.x[bottom]]
        return [*anchors, *scan.centres]

    def require_room(self) -> None:
        """Refuse a window that holds too many eigenvalues, before any work on it."""
        if self.open_sides:
            return
        scan = self.scan.thinned()
        phases = [
            np.trapezoid(scan.rates(end).wave, scan.x) if np.isfinite(end) else 0
            for end in self.window
        ]
        levels = abs(phases[1] - phases[0]) / np.pi
        if levels > MOST_LEVELS:
            raise ValueError(
                f"the window holds about {levels:.2g} eigenvalues, and locate takes at most "
                f"{MOST_LEVELS} at a time. Narrow it, or pass lowest=k"
            )

    def remoteness(self, edges: np.ndarray) -> np.ndarray:
        """The least on each cell."""
        decay = np.interp(edges, self.scan.x, self._decay)
        sources = np.concatenate([[-np.inf], self._sources, [np.inf]])
        following = np.searchsorted(sources, decay[:-1])
        behind, ahead = decay[:-1] - sources[following - 1], sources[following] - decay[1:]
        return np.minimum(behind, ahead).clip(0)

    def is_narrow(self, x: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Whether rounding would swamp an element of this length at x."""
        rate = np.maximum(np.interp(x, self.scan.x, self._rate), 1 / self.scan.unit)
        return (self.scan.order == 2) & (rate * length < _NARROWEST)

    def rough_ends(self) -> list[int]:
        """The finite ends that are neither regular nor poles."""
        return [
            side
            for side, end in enumerate(self.ends)
            if np.isfinite(self.A.interval[side]) and not end.is_regular and not end.pole
        ]

    def is_clamped(self, side: int) -> bool:
        """Whether every trial function vanishes at this end, to the order of the operator."""
        m = self.scan.order
        return all(vanishing(condition, m, 0) == m for condition in self.A.ends[side])

    def first_mesh(self, reach: float) -> Mesh | None:
        """None if it would be too large."""
        ends = [
            x if np.isfinite(x) else self._furthest(side) for side, x in enumerate(self.A.interval)
        ]
        edges = np.union1d(ends, [x for x in self.scan.centres if x == 0 and ends[0] < 0 < ends[1]])
        # As bisection would make them.
        for side in np.flatnonzero(np.isinf(self.A.interval)).tolist():
            centre, first = self.scan.centres[-side], 4 * self.radians * self.scan.unit
            halvings = np.arange(1, np.log2(abs(ends[side] - centre) / first))
            edges = np.union1d(edges, centre + (ends[side] - centre) * 2.0**-halvings)
        mesh = Mesh(edges, np.zeros(edges.size - 1, bool))
        fitted = self.fitted(self.with_joints(mesh, self.A.breakpoints), reach)
        for side in self.rough_ends():
            if fitted is not None and fitted.active[-side]:
                layers = _FIRST_LAYERS[self.scan.order] if self.is_clamped(side) else 1
                fitted = graded(fitted, side, layers)
        return fitted

    def _furthest(self, side: int) -> float:
        """Within the scan, and a power of two from the centre, so that edges are round."""
        centre = self.scan.centres[-side]
        distance = abs(self.scan.x[-side] - centre)
        rounded = 2.0 ** np.floor(np.log2(distance) + 0.01)
        if rounded < 2.0**20 * self.scan.unit:  # the scan stopped early, so use all of it
            rounded = distance
        return centre + rounded if side else centre - rounded

    def with_joints(self, mesh: Mesh, points: np.ndarray) -> Mesh:
        """Make each point an edge in place of any that is too near; or else make it a guide."""
        for x in np.setdiff1d(points, np.append(mesh.joints, mesh.guides)):
            fixed = np.append(mesh.joints, mesh.edges[[0, -1]])
            if self.is_narrow(x, abs(fixed - x).min()):
                mesh = replace(mesh, guides=np.union1d(mesh.guides, x))
                continue
            i = np.searchsorted(mesh.edges, x)
            is_near = abs(mesh.edges - x) < mesh.lengths[i - 1] / _NEIGHBOUR_RATIO
            is_near[: i - 1], is_near[i + 1 :] = False, False
            edges = np.append(mesh.edges[~is_near | np.isin(mesh.edges, fixed)], x)
            mesh = replace(mesh.with_edges(edges), joints=np.union1d(mesh.joints, x))
        return mesh

    def fitted(self, mesh: Mesh, reach: float) -> Mesh | None:
        """Activate the cells within the reach, and bisect them until the waves fit.

        None if that would be too large.
        """
        while True:
            mesh = replace(mesh, active=self.remoteness(mesh.edges) <= reach)
            if self.unknowns(mesh) > MOST_UNKNOWNS:
                return None
            phase = np.diff(np.interp(mesh.edges, self.scan.x, self._phase))
            for side, (_, pole) in enumerate(self.ends):
                phase[-side] /= _POLE_PHASE if pole else 1
            is_long = phase > self.radians
            h = np.where(mesh.active, mesh.lengths, np.inf)
            neighbour = np.minimum(np.append(np.inf, h[:-1]), np.append(h[1:], np.inf))
            is_long |= h > 1.01 * _NEIGHBOUR_RATIO * neighbour
            is_joint = np.isin(mesh.edges, mesh.joints)
            by_a_joint = np.flatnonzero(is_joint[:-1] | is_joint[1:])
            fastest = np.interp(mesh.middles[by_a_joint], *self._fastest)
            is_long[by_a_joint] |= fastest * h[by_a_joint] > self.radians
            for side in (0, 1):
                is_long[-side] |= h[-side] > 1.01 * self._longest_at(side)
            is_long |= mesh.active.size < 2  # each end needs an element of its own
            finer = mesh.bisected(is_long & mesh.active)
            if finer.edges.size == mesh.edges.size:
                return mesh
            mesh = finer

    def _longest_at(self, side: int) -> float:
        if pole := self.ends[side].pole:
            return pole.length / 1.01
        robin = [c for c in self.A.ends[side] if is_robin(c) and not isinstance(c, str)]
        binding = [(a / b).real * (-1 if side else 1) for a, b in robin]  # the decay of its state
        return self.radians / max(binding) if binding and max(binding) > 0 else np.inf

    def unknowns(self, mesh: Mesh) -> int:
        return int(mesh.active.sum()) * self.degree * self.A.coefficients.components

    def space(self, mesh: Mesh) -> Elements:
        poles = self.ends[0].pole, self.ends[1].pole
        return Elements(self.A.coefficients, mesh, self.degree, self.A.ends, poles)

    def extent(self, mesh: Mesh) -> str:
        """For `.assumption`: how far the search looked, where that is not the whole interval."""
        if np.isfinite(self.A.interval).all():
            return ""
        scanned = [x if np.isfinite(x) else self.scan.x[-i] for i, x in enumerate(self.A.interval)]
        meshed = mesh.edges[:-1][mesh.active][0], mesh.edges[1:][mesh.active][-1]
        return (
            "The search looked for wells from x = {:.2g} to {:.2g}, in steps of "
            "{:.1g} of the distance, and tried functions from x = {:.3g} to {:.3g}. ".format(
                *scanned, self.scan.step, *meshed
            )
        )


def graded(mesh: Mesh, side: int, layers: int) -> Mesh:
    """With so many more edges towards an end, each four times as near as the last."""
    end, h = mesh.edges[-side], mesh.lengths[-side] * (-1 if side else 1)
    steps = h * float(_NEIGHBOUR_RATIO) ** -np.arange(1, layers + 1)
    # An element must hold some thousands of doubles, and its squared images must not overflow.
    least = max(2**12 * np.spacing(abs(end)), 1e-40 * mesh.lengths[mesh.active].max())
    return mesh.with_edges(np.append(mesh.edges, end + steps[abs(steps) > least]))


def _beyond(scan: Scan, side: int) -> np.ndarray:
    """The points that lie further out than the last centre of a side."""
    return scan.x > scan.centres[-1] if side else scan.x < scan.centres[0]


def _far(scan: Scan, side: int) -> np.ndarray:
    """The points in the last two octaves of a side."""
    centre = scan.centres[-side]
    return (scan.x - centre) / (scan.x[-side] - centre) > 1 / 4


def _integral(x: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """From the first point to each. A step takes the lesser rate, so a jump does not spread."""
    steps = np.fmin(np.fmin(rate[:-1], rate[1:]) * np.diff(x), _STEEPEST)
    return np.append(0, np.cumsum(steps))
