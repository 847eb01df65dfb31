"""Classify each side of an operator: a wall, a confining well, a medium, or unknown.

An *onset* is an energy at which the solutions begin to oscillate, at some place. For -u'' + V u it
is V there. The *far zone* of a side is the last octave that the scan could follow.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...operators.conditions import Side
from ..scan import NOISE, Scan
from ..waves import Waves
from .kinds import FarSide, Kind

# Tuned: times the scan's reach. A square must not overflow.
_BEYOND = 2.0 ** np.arange(0, 380, 1.37)
_IN_THE_ZONE = np.linspace(0, 1, 16) ** 1.1  # tuned: unevenly, so as not to keep step with a period
_LAST = 12  # tuned: samples, over which a limit must have been reached
# Tuned: of a coefficient's change over the far zone: if less is left, it tends to a limit.
_FADED = 1e-9
# Tuned: of the energies: the noise from adding and taking away a thousand times them.
_CANCELLED = 1e-12
_STILL_TO_COME = 2  # tuned: times the last change, for the slowest power that counts as faded
_PARTS = 4  # tuned: of a far zone, over which a confining potential must keep rising
_LEAST_ROOM = 1e-4  # tuned: of the whole phase: a far zone with less is too short for a continuum


@np.errstate(all="ignore")
def classified(scan: Scan) -> Scan:
    """Return the scan with its `sides` filled in."""
    sides = [replace(_classify(scan, side), onsets=_onsets_far_out(scan, side)) for side in Side]
    return replace(scan, sides=tuple(sides))


def obstacle_of(scan: Scan) -> str:
    """Return the reason why the bands cannot be found from the two sides, or else ""."""
    return next((side.obstacle for side in scan.sides if side.obstacle), "")


def continuum(scan: Scan, sign: float) -> float:
    """Return the least energy of sign · A at which there are waves far out, with room for many."""
    zones = (side.onsets for side in scan.sides if side.onsets is not None)
    return float(min((np.min(sign * onsets) for onsets in zones), default=np.inf))


def cut_short(scan: Scan) -> float | None:
    """Return where the scan stops early in a confining well, if it does."""
    for side in Side:
        if scan.is_cut[side] and scan.sides[side].kind is Kind.CONFINING:
            return float(scan.x[side.outermost])
    return None


def no_limit(side: Side) -> str:
    """Return the obstacle of an infinite side on which no count can start."""
    return (
        f"the coefficients have no constant limit on the {side.word}, and do not confine there. "
        "If they are periodic far out, give Differential their period, as in period=2 * np.pi"
    )


def _classify(scan: Scan, side: Side) -> FarSide:
    """Return what the operator is on this side: a wall, a well, a constant medium, or unknown."""
    end = scan.domain.interval[side]
    reading = scan.domain.ends[side]
    if np.isfinite(end):
        if reading.is_rough and not reading.pole and _is_endless(scan, side):
            obstacle = f"waves take for ever to reach the end x = {end:g}, so it may have a band"
            return FarSide(Kind.UNKNOWN, obstacle)
        return FarSide(Kind.WALL)

    centre = scan.centres[side.outermost]
    last = scan.x[side.outermost]
    if np.isfinite(scan.resolution_limits[side]):
        # The coefficients go on oscillating. We know only their extremes, and cannot count there.
        extremes = scan.selected((scan.x - centre) / (last - centre) > 1 / 2)
        return FarSide(
            Kind.CONFINING if _confines(extremes, side) else Kind.UNKNOWN, no_limit(side)
        )

    points = scan.x[scan.far_zone(side)]
    if points.size:
        length = max(np.ptp(points), abs(last - centre) / 64)
        zone = scan.sampled(np.sort(last + side.inward * length * (1 - _IN_THE_ZONE)))
        if constant := _constant_medium(scan, zone, side):
            return constant
        if _confines(zone, side):
            return FarSide(Kind.CONFINING, zone=zone.x)
    return FarSide(Kind.UNKNOWN, no_limit(side))


def _constant_medium(scan: Scan, zone: Scan, side: Side) -> FarSide | None:
    """Return the side if its coefficients tend to limits, with an invertible leading one."""
    order = scan.domain.coefficients.order
    centre = scan.centres[side.outermost]
    last = scan.x[side.outermost]
    beyond = scan.sampled(centre + (last - centre) * _BEYOND).P
    P = zone.P[:, :: -side.inward]
    final = beyond[:, -_LAST:] if beyond.shape[1] >= _LAST else P
    change, before = (abs(M - M[:, -1:]).max(axis=(1, 2, 3)) for M in (final, P))
    limit = final[:, -1]
    size = abs(limit).max(axis=(1, 2))

    allowed = NOISE * size + _FADED * before
    # Terms that cancel leave more noise in P0. That may pass, since it joins the error.
    allowed[0] += _CANCELLED * max(size[0], size[order] / scan.own_length**order)
    if not (np.all(change <= allowed) and change[order] <= _FADED * size[order]):
        return None
    if np.linalg.matrix_rank(limit[order]) < limit.shape[-1]:
        return None
    # What a power of x still has to lose is at most a multiple of its last change.
    error = _STILL_TO_COME * max(change[0] - NOISE * size[0], 0)
    limit = np.where(abs(limit) > change[:, None, None], limit, 0)
    return FarSide(Kind.CONSTANT, limit=limit, error=error)


def _confines(zone: Scan, side: Side) -> bool:
    """Say whether each onset keeps moving away from an energy at which this zone has no waves."""
    if zone.x.size < _PARTS:
        return False
    onsets = zone.onsets()[:: -side.inward]
    rises = _keeps_rising(onsets)
    falls = _keeps_rising(-onsets)
    if not np.all(rises | falls):
        return False
    # The energy lies between the onsets that fall and those that rise.
    spread = np.ptp(onsets)
    above = onsets[:, rises].min(initial=onsets.max() + spread)
    below = onsets[:, falls].max(initial=onsets.min() - spread)
    return bool(Waves.at(zone, [above / 2 + below / 2]).decay.all())


def _keeps_rising(heights: np.ndarray) -> np.ndarray:
    """Say of each column whether it rises down the rows, by more than it oscillates."""
    parts = np.array_split(heights, _PARTS)
    troughs = [part.min(axis=0) for part in parts]
    rise_of_peaks = parts[-1].max(axis=0) - parts[0].max(axis=0)
    is_steady = np.all(np.diff(troughs, axis=0) > 0, axis=0)
    return np.asarray(is_steady & (rise_of_peaks > np.ptp(heights, axis=0) / 2))


def _onsets_far_out(scan: Scan, side: Side) -> np.ndarray | None:
    """Return the onsets in the far zone of a second-order operator, if many waves fit there."""
    zone = scan.far_zone(side)
    if scan.domain.coefficients.order == 1 or not zone.any():
        return None
    phases = np.gradient(scan.x) / np.sqrt(abs(scan.P[2]).max(axis=(1, 2)))
    is_roomy = phases[zone].sum() > _LEAST_ROOM * phases.sum()
    return scan.selected(zone).onsets() if is_roomy else None


def _is_endless(scan: Scan, side: Side) -> bool:
    """Say whether each octave towards a finite end holds as many short waves as the last."""
    order = scan.domain.coefficients.order
    rows = np.s_[:: side.inward]
    distance = abs(scan.x - scan.domain.interval[side])[rows]
    radians = distance / abs(scan.P[order]).max(axis=(1, 2))[rows] ** (1 / order)
    further = min(np.searchsorted(distance, 2**10 * distance[0]), distance.size - 1)
    return bool(radians[0] > 0.9 * radians[further] and not scan.is_cut[side])
