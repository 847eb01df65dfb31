"""The coefficients, sampled over many scales. That is far cheaper than meshing.

The points spread out geometrically from the *centres*: the finite ends, the outer breakpoints, and
0. Of a dense set we keep a few to each *octave*, or doubling of the distance, and those about each
peak or dip. So no unit of length is needed, and a constant in the operator changes nothing.

Far enough out in a periodic medium, the peaks come too thick for the points. The side is then
*aliased*, beyond its *resolution limit*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS

from ..operators.conditions import Side
from ..operators.domain import Domain
from ..operators.jumps import too_narrow
from ..operators.media.periodic import GOLDEN_OFFSET
from .far_out.kinds import FarSide

PER_OCTAVE = 1024  # tuned: dense points; so a well is seen if it is a 1500th as wide as it is far
ACROSS = 2**16  # tuned: dense points between two centres, at least
NOISE = 32 * EPS  # tuned: a relative change that may be only rounding
_BLOCK = 64  # tuned: dense points, of which we keep the first
_ALIASED = 8  # tuned: peaks and dips in a block: then fewer than 16 points fall in a period
# Tuned: radians, over a block: a medium that bends a solution less has no real gaps.
_FAINTEST = 1e-9
# Tuned: times the coefficients' own length.
_NEAREST = 2.0**-30
_DENSE_FROM = 2.0**-10
FURTHEST = 2.0**24
# Chosen: from the Planck length in metres, to far beyond a light year.
_ANY_LENGTH = 2.0**-110, 2.0**80
# Derived: between two centres, for some points to fit on each side.
_LEAST_ROOM = 32 * _ANY_LENGTH[0]
# Derived: beyond these, the matrices underflow or overflow.
_LEAST_WEIGHT = 1e-250
_GREATEST_SAMPLE = 1e120
_DIPS, _ZOOM = 8, 256  # tuned: so many dips of P0 get a closer look, with so many points each
# Tuned: of a coefficient's range: a greater departure from the background is a defect.
_DEFECT = 0.02


@dataclass(frozen=True)
class Scan:
    """The weight, and P_k / weight with the axes k, point, row, column, at ascending points x.

    `defects` are points at which a coefficient departs from what it does far out, and `holes` are
    inner points at which the weight underflows. `is_cut` says of each side whether the scan stops
    early there, since the functions fail or underflow. `own_length` is the least distance from a
    centre at which the coefficients bend a solution, or is infinite. `sides` is empty, except in a
    scan from `classified`.
    """

    domain: Domain
    x: np.ndarray
    weight: np.ndarray
    P: np.ndarray
    centres: np.ndarray
    defects: np.ndarray
    holes: np.ndarray
    resolution_limits: tuple[float, float] = (-np.inf, np.inf)
    is_cut: tuple[bool, bool] = (False, False)
    own_length: float = np.inf
    sides: tuple[FarSide, ...] = ()

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, domain: Domain) -> Scan:
        """Return a scan of the operator's coefficients over its whole interval."""
        a, b = domain.interval
        breaks = domain.breakpoints
        inner = [*breaks[:1], *breaks[-1:], *([0.0] if a < 0 < b else [])]
        centres = np.unique([*inner, *filter(np.isfinite, (a, b))])
        is_too_near = np.diff(centres) < _LEAST_ROOM
        if is_too_near.any():
            raise too_narrow(*centres[np.argmax(is_too_near) :][:2])
        # Each centre looks as far as halfway to the next, or far out to an infinite end.
        bounds = np.concatenate([[a], centres[:-1] / 2 + centres[1:] / 2, [b]])
        pairs = [(c, limit) for i, c in enumerate(centres) for limit in bounds[i : i + 2]]
        rays = [_Ray.of(domain, centre, limit) for centre, limit in pairs if limit != centre]
        lengths = [*filter(np.isfinite, (ray.own_length(domain) for ray in rays))]
        if lengths and domain.coefficients.components > 1:
            lengths.append(min(*lengths, *(ray.mass_length(domain) for ray in rays)))
        x = np.concatenate([ray.points(lengths) for ray in rays])
        x = x[np.append(True, np.diff(x) > 0)]  # far from 0, some are the same double
        # Thinning will drop most of those. These are kept: between breakpoints, and by each delta.
        between = np.linspace(breaks[:-1], breaks[1:], 5)[1:-1].ravel()
        deltas = np.array(list(domain.deltas))
        i = np.searchsorted(x, deltas).clip(1, x.size - 1)
        step = np.maximum(_NEAREST * (x[i] - x[i - 1]), 4 * EPS * abs(deltas))
        between = np.concatenate([between, deltas - step, deltas + step])

        empty = cls(domain, x[:0], x[:0], np.empty(0), centres, x[:0], x[:0])
        dense = empty.sampled(x)
        if dense.x.size < _BLOCK:
            domain.coefficients(x)  # to raise the function's own error, if it has one
            raise ValueError("the coefficients or the weight overflow. Rescale the operator")
        is_cut = bool(dense.x[0] > x[0]), bool(dense.x[-1] < x[-1])
        # Where the weight underflows inside the interval, keep the last good point on each side.
        skips = np.empty(0, int)
        if dense.x.size < x.size:
            skips = np.flatnonzero(np.diff(np.searchsorted(x, dense.x)) > 1)
        shores = np.reshape(
            [dense.x[i : i + 2] for i in skips if dense.weight[i] ** 2 < _LEAST_WEIGHT], (-1, 2)
        )
        thin = replace(dense, is_cut=is_cut, holes=shores.mean(axis=1))._thin_out()
        thin = replace(thin, own_length=min(lengths, default=np.inf))
        return thin.with_points(np.concatenate([between, *shores, dense._about_dips()]))

    @classmethod
    def at(cls, domain: Domain, x: np.ndarray) -> Scan:
        """Return a scan at just these points of a finite interval, with no hunt for wells."""
        return cls(
            domain, x[:0], x[:0], np.empty(0), np.array(domain.interval), x[:0], x[:0]
        ).sampled(x)

    @np.errstate(all="ignore")
    def sampled(self, x: np.ndarray) -> Scan:
        """Return a scan of the same operator, at those points x where its functions are usable."""
        weight, P = self.domain.coefficients.explore(x)
        size = abs(P).max(axis=(0, 2, 3)) * np.sqrt(np.maximum(weight, 1))
        is_sound = (
            (size < _GREATEST_SAMPLE) & (weight > _LEAST_WEIGHT) & (weight * _LEAST_WEIGHT < 1)
        )
        is_sound &= P[self.domain.coefficients.order].any(axis=(1, 2))
        scan = replace(self, x=x, weight=weight, P=P)
        return scan if is_sound.all() else scan.selected(is_sound)

    def selected(self, rows: np.ndarray) -> Scan:
        """Return the scan with only these of its points."""
        return replace(self, x=self.x[rows], weight=self.weight[rows], P=self.P[:, rows])

    def with_points(self, x: np.ndarray) -> Scan:
        """Return the scan with samples at these points too."""
        return self.joined(self.sampled(x))[0] if x.size else self

    def joined(self, other: Scan) -> tuple[Scan, np.ndarray]:
        """Return a scan with the points of both, and the indices that put them in order."""
        x = np.append(self.x, other.x)
        weight = np.append(self.weight, other.weight)
        both = replace(self, x=x, weight=weight, P=np.concatenate([self.P, other.P], axis=1))
        order = np.unique(x, return_index=True)[1]
        return both.selected(order), order

    @property
    def sign(self) -> float:
        """Return the sign for which sign · A is bounded below, for one second-order equation."""
        return -float(np.sign(self.P[2, 0, 0, 0].real))

    @property
    def underflows(self) -> np.ndarray:
        """Say in which steps between neighbouring points the weight underflows."""
        return np.diff(np.searchsorted(self.holes, self.x)) > 0

    def far_zone(self, side: Side) -> np.ndarray:
        """Say which points lie in the last octave that the scan resolves, on an infinite side."""
        centre = self.centres[side.outermost]
        x = self.x
        if np.isfinite(self.domain.interval[side]):
            return np.zeros(x.size, bool)
        last = np.clip(self.resolution_limits[side], x[0], x[-1])
        length = abs(last - centre) / 2
        if self.is_cut[side] and np.isinf(
            self.resolution_limits[side]
        ):  # a well may be close to the cut
            length = min(length / 32, np.ptp(x) / 8)
        return (side.inward * (x - last) >= 0) & (abs(x - last) < length)

    @np.errstate(all="ignore")
    def onsets(self) -> np.ndarray:
        """Return about the energies at which waves begin, with the axes point, component."""
        P0, P1, P2 = self.P
        if self.domain.coefficients.is_scalar:
            return (P0 - P1 * P1 / (4 * P2)).real[:, 0]
        if self.domain.coefficients.order == 2 and np.linalg.det(P2).all():
            drift = (P1 + P1.conj().swapaxes(1, 2)) / 2  # from a weight, which can confine too
            P0 = P0 - drift @ np.linalg.solve(P2, drift) / 4 if drift.any() else P0
        return np.linalg.eigvalsh(P0)

    def _thin_out(self) -> Scan:
        """Return the scan with only the first point of each block, and those by each peak or dip.

        It also finds the defects, and where each side becomes aliased.
        """
        x = self.x
        block = np.arange(self.x.size) // _BLOCK
        is_kept, is_defect = np.zeros((2, x.size), bool)
        is_kept[::_BLOCK] = is_kept[-1] = True
        resolution_limits = [-np.inf, np.inf]
        entries = self.P.transpose(0, 2, 3, 1).reshape(-1, x.size)
        for number, f in enumerate(
            [*entries.real, *(entries.imag if np.iscomplexobj(entries) else [])]
        ):
            # Keep each peak and dip, except in a block that has too many of them.
            step = np.diff(f)
            moves = np.flatnonzero(abs(step) > NOISE * abs(f[1:]))
            if not moves.size:
                continue
            turning = np.flatnonzero(np.diff(step[moves] > 0))
            first = moves[turning]
            last = moves[turning + 1]  # a peak may be a plateau
            is_aliased = np.bincount(block[first], minlength=block[-1] + 1) >= _ALIASED
            is_tame = ~is_aliased[block[first]]
            is_kept[np.add.outer([0, 1], np.append(first[is_tame], last[is_tame]))] = True
            whole = f[: block[-1] * _BLOCK].reshape(-1, _BLOCK)
            if is_aliased.any():  # or perhaps it is only noise, from terms that cancel
                k = number % len(entries) * 3 // len(entries)
                is_aliased &= self._bends(np.ptp(whole, axis=1), k) > _FAINTEST
            # Of an aliased block, keep only the least and the greatest value.
            for extreme in (whole.argmin(axis=1), whole.argmax(axis=1)):
                is_kept[(_BLOCK * np.arange(extreme.size) + extreme)[is_aliased[:-1]]] = True

            # Compare each side with its far zone, for its defects and its resolution limit.
            for side in Side:
                zone = self.far_zone(side)
                if zone.any():
                    distance = side.inward * (self.centres[side.outermost] - x)
                    is_aliased_side = is_aliased[block[zone]].any()
                    strays = _strays(f, f[zone], first[is_tame] + 1 if is_aliased_side else None)
                    strays &= (distance > 0) & (
                        is_aliased_side or number < len(entries) // 3
                    )  # or P0
                    is_defect |= strays
                    if is_aliased_side:
                        spread = np.append(np.ptp(whole, axis=1), np.inf)
                        is_strong = spread > _DEFECT * np.ptp(f[zone])
                        is_lost = (is_aliased & is_strong)[block] & (distance > 0)
                        nearest = distance[is_lost].min(initial=np.inf)
                        reach = max(nearest, 3 * distance[strays].max(initial=0))
                        resolution_limits[side] = self.centres[side.outermost] - side.inward * reach
        thin = self.selected(is_kept)
        return replace(
            thin,
            defects=x[is_defect],
            resolution_limits=(resolution_limits[0], resolution_limits[1]),
        )

    def _bends(self, change: np.ndarray, k: int) -> np.ndarray:
        """Return how far a change of this size in P_k, over each whole block, bends a solution.

        The last block is a part of one, and takes the value of the one before.
        """
        m = self.domain.coefficients.order
        x = self.x[::_BLOCK]
        bend = change * np.diff(x) ** (m - k) / abs(self.P[m, ::_BLOCK][1:]).max(axis=(1, 2))
        return np.append(bend, bend[-1])

    def _about_dips(self) -> np.ndarray:
        """Return points at the bottoms of P0's sharpest dips, which may be narrow wells."""
        x = self.x
        level = self.P[0].real.sum(axis=(1, 2))
        dip = np.minimum(level[:-2], level[2:]) - level[1:-1]
        dips = np.flatnonzero(dip > 0)
        deepest = dips[np.argsort(-dip[dips])[:_DIPS]]
        if not deepest.size:
            return np.empty(0)
        closer = np.linspace(x[deepest], x[deepest + 2], _ZOOM)
        P0 = self.domain.coefficients.explore(closer.ravel())[1][0]
        lowest = np.nan_to_num(P0.real.sum(axis=(1, 2))).reshape(closer.shape).argmin(axis=0)
        return np.append(closer[lowest, np.arange(deepest.size)], closer[[0, -1]])


def _strays(f: np.ndarray, far: np.ndarray, turns: np.ndarray | None) -> np.ndarray:
    """Say where f leaves the range that it has far out.

    On an aliased side, the peaks and dips at `turns` count too, if they have an unusual height.
    """
    margin = _DEFECT * np.ptp(f if turns is None else far)
    strays = (f < far.min() - margin) | (f > far.max() + margin)
    if turns is not None:
        heights = np.sort(f[turns])
        alike = np.searchsorted(heights, f[turns] + margin) - np.searchsorted(
            heights, f[turns] - margin
        )
        strays[turns[alike < _DEFECT * turns.size]] = True
    return strays


def _geometric(start: float, stop: float, per_octave: int) -> np.ndarray:
    """Return points from start to stop, with so many to each doubling, off round numbers."""
    steps = np.arange(per_octave * np.log2(stop / start) - GOLDEN_OFFSET) + GOLDEN_OFFSET
    return start * 2.0 ** (steps / per_octave)


class _Ray(NamedTuple):
    """The points centre + sign · d, for distances d from `least` to `room`."""

    centre: float
    sign: float
    least: float
    room: float

    @classmethod
    def of(cls, domain: Domain, centre: float, limit: float) -> _Ray:
        """Return the ray from a centre to a limit, which starts where the functions are usable."""
        sign = np.sign(limit - centre)
        room = abs(limit - centre)
        least = max(min(2.0**-40 * abs(centre), _DENSE_FROM * room), _ANY_LENGTH[0])
        if centre in domain.interval and (d := _geometric(least, min(room, 2**10), 1)).size:
            # A formula like 1 / (1 - exp(-x)) is infinite just by the end, and noise beyond that.
            weight, P = domain.coefficients.explore(centre + sign * d)
            size = abs(P).max(axis=(0, 2, 3))
            first = int(np.isfinite(size).argmax())
            if first and size[first] < _GREATEST_SAMPLE and weight[first] ** 2 > _LEAST_WEIGHT:
                least = min(d[first] / EPS**0.5, room * _DENSE_FROM**2)
        return cls(centre, sign, least, room)

    def points(self, lengths: list[float]) -> np.ndarray:
        """Return the ray's points, ascending, to suit any lengths that the coefficients show."""
        far = self.room
        length = min([self.room, *lengths])
        if np.isinf(far) and lengths:
            far = FURTHEST * max(*lengths, abs(self.centre))
        elif np.isinf(far):
            far = _ANY_LENGTH[1]
            length = 0
        nearest, dense = (max(share * length, self.least) for share in (_NEAREST, _DENSE_FROM))
        # Thinning leaves two points to an octave of the inner ones.
        d = np.append(_geometric(nearest, dense, 2 * _BLOCK), _geometric(dense, far, PER_OCTAVE))
        if np.isfinite(self.room):  # no step is longer than an even one would be
            step = 2 * self.room / ACROSS
            start = max(step * PER_OCTAVE / np.log(2), nearest)
            d = np.append(d[d < start], np.arange(start + GOLDEN_OFFSET * step, self.room, step))
        x = (self.centre + self.sign * d)[:: int(self.sign)]
        return x[x != self.centre]

    def own_length(self, domain: Domain) -> float:
        """Return the first distance at which the coefficients change enough to bend a solution.

        That is where the bending per octave has risen well above its least value so far, or has
        passed a peak. It is inf if neither happens. What a pole does is the same at every distance,
        and so does not count. Nor does a slope that still leads down, to a well further out.
        """
        P = domain.coefficients
        start = max(2.0**-24 * abs(self.centre), self.least)
        for stop in 2.0 ** np.arange(10, np.log2(_ANY_LENGTH[1]), 20):  # no further than we must
            d = _geometric(start, min(stop, self.room), 8)
            if d.size < 3:
                continue
            weight, matrices = P.explore(self.centre + self.sign * d)
            bend = sum(
                step * d[1:] ** (P.order - k) for k, step in enumerate(changes(matrices, P.order))
            )
            weight = np.where(weight > _LEAST_WEIGHT, weight, np.nan)  # underflow is only noise
            bend = 8 * (bend + abs(np.diff(np.log(weight))))  # for each octave
            has_risen = bend > 2 * np.fmin.accumulate(bend) + 1
            # A shallow well bends less. Its length is where it bends most.
            has_peaked = (bend < np.fmax.accumulate(bend) / 2) & (np.fmax.accumulate(bend) > 1e-6)
            height = (matrices[0] * -np.sign(matrices[2].real)).real.sum(axis=(1, 2))
            ahead = np.minimum(np.arange(32, d.size + 31), d.size - 1)  # by four octaves
            is_found = (has_risen | has_peaked) & (height[ahead] >= height[:-1])
            if is_found.any():
                return float(d[is_found.argmax()])
        return np.inf

    def mass_length(self, domain: Domain) -> float:
        """Return the first distance at which the components' differences bend a solution.

        Dirac's equation with a Coulomb term has no other length. Its only change that is not a
        pole's may be the rounding of a constant that was subtracted, very far out.
        """
        P = domain.coefficients
        d = _geometric(self.least, min(self.room, _ANY_LENGTH[1]), 1)
        if not d.size:
            return np.inf
        _, matrices = P.explore(self.centre + self.sign * d)
        mass = matrices[0] - matrices[0, :, :1, :1] * np.eye(P.components)
        bend = abs(mass).max(axis=(1, 2)) / abs(matrices[P.order]).max(axis=(1, 2)) * d**P.order
        return float(d[bend > 2 * np.fmin.accumulate(bend) + 1].min(initial=np.inf))


def changes(P: np.ndarray, order: int) -> np.ndarray:
    """Return the change of each P_k between neighbouring points, over the leading coefficient.

    What rounding explains is left out.
    """
    leading = abs(P[order]).max(axis=(1, 2))
    steps = (abs(np.diff(P, axis=1)) - NOISE * abs(P[:, 1:])).max(axis=(2, 3)).clip(0)
    return steps / np.maximum(leading[:-1], leading[1:])
