"""What is known of a window before any mesh: how many points it holds, and where their waves are.

For one equation of the second order, Sturm's count tells. For the others it takes a mesh
(on_mesh.py). Where neither count applies, the pencils must show it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count

import numpy as np

from ..operators.conditions import Side
from .count import FEWER, LIKELY, MORE, MOST_LEVELS, Count, GapCount, require_room
from .far_out.kinds import Kind
from .far_out.sides import continuum
from .floor import potential_of, sign_of, signed
from .scan import NOISE, Scan
from .sturm import Sturm
from .waves import Waves

# Tuned: tolerances of `Waves.of`. The first places a level to about a tenth of the gap to the next.
_FOR_A_COUNT = 1e-4
FOR_A_MESH = 0.1
_EDGE_STATES = 4  # derived: that the cuts of two far zones can put in a gap
_FIRST_STEP = 1e-6  # tuned: of a window's end, in moving it
_ROUNDS = 12  # tuned: of raising a window for the lowest levels, once it is above a continuum
_MOSTLY_EMPTY = 16  # tuned: a window so many times as long as its part with spectrum has a far end
_MOST_WAVES = 1e5  # tuned: half-waves below the top of that window. No mesh could follow more
_SPARE_LEVELS = 8  # tuned: that such a window may hold, beyond twice as many as were asked for


@dataclass(frozen=True)
class Survey:
    """What is known of one operator in one window, before any mesh is made.

    Attributes
    ----------
    outer : pair
        The window, widened to take in a point that is too near one of its ends to call. An end
        that is far beyond the spectrum is made infinite, so that it sets no scale.
    energies : list
        Those that the mesh must serve, and that `waves` is for. They keep clear of a continuum.
    sturm, gap_count
        Sturm's count; or else that for a gap, which the search adds once it has a mesh; or neither.
    least, in_outer : int
        How many points the count is sure of, in the window and in the outer one.
    meets_a_band : bool
        Whether there are waves far out, so that the window has no end of points.
    """

    window: tuple[float, float]
    outer: tuple[float, float]
    energies: list[float]
    waves: Waves
    sturm: Sturm | None = None
    least: int = 0
    in_outer: int = 0
    meets_a_band: bool = False
    gap_count: GapCount | None = None

    @property
    def occupied(self) -> tuple[float, float]:
        """Return the window, with an end that is far beyond the spectrum made infinite."""
        a, b = np.where(np.isinf(self.outer), self.outer, self.window).tolist()
        return a, b

    def count(self, window: tuple[float, float]) -> Count | None:
        """Count the eigenvalues in a part of the window, or return None if there is no count."""
        if not self.sturm:
            return self.gap_count.count_in(window) if self.gap_count else None
        sign = self.waves.scan.sign
        a, b = sorted(sign * end for end in window)
        return Count(*(self.sturm.between(a, b, leaning) for leaning in (FEWER, LIKELY, MORE)))


def has_sturms_count(scan: Scan) -> bool:
    """Say whether the operator is one equation of the second order, whose P2 keeps its sign."""
    return scan.domain.coefficients.is_scalar and not np.ptp(np.sign(scan.P[2, :, 0, 0].real))


def survey_of(scan: Scan, window: tuple[float, float]) -> Survey:
    """Return what the scan tells of a window: its waves, and Sturm's count where that applies.

    Raise ValueError if the window holds too many points.
    """
    require_bounded(scan, window)
    outer = _without_a_far_end(scan, window)
    energies = [*filter(np.isfinite, outer)]
    if not has_sturms_count(scan):
        energies += [sum(energies) / 2] if len(energies) == 2 else []  # which may be in a band
        waves = Waves.of(scan, energies, FOR_A_MESH)
        _require_room_by_weyl(waves, window)
        return Survey(window, outer, energies, waves)

    sign = scan.sign
    a, b = sorted(sign * end for end in window)
    waves = Waves.of(scan, [sign * b], _FOR_A_COUNT)
    if waves.open_sides() and (far := Sturm(waves, _far_zones(waves.scan))).below(b, MORE):
        _require_room_by_weyl(waves, window)
        is_band = far.between(a, b, FEWER) > _EDGE_STATES
        return Survey(window, outer, energies, waves, meets_a_band=is_band)
    sturm = Sturm(waves)
    require_room(sturm.between(a, b))
    if sturm.between(a, b, FEWER) < sturm.between(a, b):  # look closer
        waves = Waves.of(waves.scan, [sign * b], _FOR_A_COUNT / 64)
        sturm = Sturm(waves)
    limit = continuum(scan, sign)
    if np.isfinite(a) and not sturm.below(b - (b - a) / _MOSTLY_EMPTY, MORE):
        a = -np.inf
    lo = _widen(sturm, a, FEWER, limit)
    hi = _widen(sturm, b, MORE, limit)
    counts = sturm.between(a, b, FEWER), sturm.between(lo, hi, FEWER)
    # Near a continuum the solutions decay ever more slowly. The last level says how slow matters.
    bottom = a
    top = b
    if np.isfinite(limit) and (levels := sturm.below(b)):
        last = sturm.level(levels, b, max(b, limit))
        top = min(b, last / 2 + limit / 2) if last < limit else b
        if np.isinf(a):  # that level says nothing of the size of the others
            bottom = last if levels == 1 else sturm.level(1, last, max(b, limit))
    waves = waves if top == b else Waves.at(waves.scan, [sign * top])
    energies = [sign * end for end in (bottom, top) if np.isfinite(end)]
    outer = (lo, hi) if sign > 0 else (-hi, -lo)
    return Survey(window, outer, energies, waves, sturm, *counts)


def _without_a_far_end(scan: Scan, window: tuple[float, float]) -> tuple[float, float]:
    """Return the window, with an end that is far below any wave's energy made infinite."""
    if scan.domain.coefficients.order == 1 or not (sign := sign_of(scan.P)):
        return window
    bottom, top = signed(window, sign)
    # A delta or an end can bind a level so much lower, with no wave at all.
    rate = sum(scan.domain.binding_rates.values())
    least = np.min(potential_of(scan.P, sign) - rate**2 * abs(scan.P[2]).max(axis=(1, 2)))
    is_far = top - bottom > _MOSTLY_EMPTY * abs(top - least)
    return signed((-np.inf, top), sign) if is_far else window


def window_for(scan: Scan, k: int) -> tuple[float, float]:
    """Return a window with the k lowest points and few more, or with all below a continuum."""
    require_bounded(scan, (-np.inf, 0))
    if k > MOST_LEVELS:
        raise ValueError(
            f"locate takes at most {MOST_LEVELS} eigenvalues at a time; got lowest={k}"
        )
    levels = k + 1.5
    limit = continuum(scan, 1)
    top = _weyl_energy(scan, levels)
    if not scan.domain.coefficients.is_scalar:
        return -np.inf, min(top, limit)
    # Weyl's law knows nothing of deltas or of thin barriers, so the guess may be far too low.
    for attempt in count(1):
        waves = Waves.of(scan, [top], _FOR_A_COUNT)
        sturm = Sturm(waves)
        found = sturm.below(top, FEWER)
        has_passed_the_continuum = top >= limit and attempt >= _ROUNDS
        if found >= k or has_passed_the_continuum or levels > _MOST_WAVES:
            break
        levels += max(2 * (k - found), levels / 2)
        top = _weyl_energy(waves.scan, levels)
    if (
        top > limit and np.isfinite(scan.resolution_limits).any()
    ):  # a periodic medium has no waves so low
        far = Sturm(waves, _far_zones(waves.scan))
        limit = far.level(1, top, top) if far.below(top) else np.inf
    ceiling = min(top, limit)
    # In a long crystal, the last step may have taken in a whole band of levels.
    too_many = 2 * k + _SPARE_LEVELS
    while sturm.below(ceiling, FEWER) > 2 * too_many:
        lower = sturm.level(too_many, ceiling, ceiling, FEWER)
        if not lower < ceiling - NOISE * abs(ceiling):
            break
        ceiling = lower
    for direction in (FEWER, LIKELY):
        if sturm.below(ceiling, direction) >= k:
            last = sturm.level(k, ceiling, ceiling, direction)
            return -np.inf, last + (ceiling - last) / 3
    return -np.inf, ceiling


def first_missing(survey: Survey, levels: np.ndarray, margin: float) -> tuple[float, float]:
    """Return about the first eigenvalue that these levels lack, and the x where it lives.

    One that is within the margin of a level is not missing.
    """
    assert survey.sturm is not None
    sturm = survey.sturm
    scan = survey.waves.scan
    sign = scan.sign
    a, b = sorted(sign * end for end in survey.outer)
    rows = np.sort(sign * levels)
    below = sturm.below(a)
    found = next(
        (j for j, x in enumerate(rows) if sturm.below(x - margin, FEWER) > below + j), rows.size
    )
    level = sturm.level(min(below + found + 1, sturm.below(b)), b, b)
    return sign * level, scan.x[np.argmax(Waves.at(scan, [sign * level]).wave)]


def _widen(sturm: Sturm, end: float, way: int, limit: float) -> float:
    """Return a window's end, moved up (MORE) or down (FEWER) past any level too near to place."""
    step = _FIRST_STEP * (abs(end) or sturm.least_gap)
    levels = sturm.below(end, way)
    moved = end
    while (
        way * (sturm.below(moved, -way) - levels) < 0 and end + way * step < limit and step < 1e300
    ):
        moved = end + way * step
        step = 4 * step
    return moved if way * (sturm.below(moved, -way) - levels) >= 0 else end


def weyl_phase(scan: Scan, energy: float) -> float:
    """Return the total phase of the waves at this energy. Each π of it is about one level."""
    waves = Waves.at(scan, [energy])
    return float(np.trapezoid(waves.wave * (waves.decay == 0), scan.x))


def _far_zones(scan: Scan) -> np.ndarray:
    """Say which points of the scan lie in the far zone of either side."""
    return scan.far_zone(Side.LEFT) | scan.far_zone(Side.RIGHT)


@np.errstate(all="ignore")
def _weyl_energy(scan: Scan, levels: float) -> float:
    """Return the energy below which Weyl's law expects so many levels."""
    inside = scan.selected(
        (scan.resolution_limits[0] <= scan.x) & (scan.x <= scan.resolution_limits[1])
    )
    onsets = inside.onsets()
    stiffness = abs(np.diagonal(inside.P[2], axis1=1, axis2=2))
    lengths = np.nan_to_num(np.gradient(inside.x)[:, None] / np.sqrt(stiffness), posinf=0)

    def below(energy: float) -> float:
        return float((np.sqrt((energy - onsets).clip(0)) * lengths).sum()) / np.pi

    lo = hi = float(onsets.min())
    step = lengths.sum() ** -2
    while below(hi) < levels:
        hi = lo + step
        step = 16 * step
    while below(hi) > levels + 1 / 4:
        middle = lo / 2 + hi / 2
        if not lo < middle < hi:
            break
        if below(middle) < levels:
            lo = middle
        else:
            hi = middle
    return hi


def _require_room_by_weyl(waves: Waves, window: tuple[float, float]) -> None:
    """Raise ValueError if Weyl's law expects too many levels in the window.

    Waves may run out of the scan, and meet no band, if the potential goes on rising.
    """
    scan = waves.scan
    sides = waves.open_sides()
    if (
        all(scan.sides[side].kind is Kind.CONFINING for side in sides)
        and np.trapezoid(waves.wave, scan.x) > MOST_LEVELS
    ):
        first, last = (weyl_phase(scan, end) if np.isfinite(end) else 0 for end in window)
        require_room(abs(last - first) / np.pi, "at least" if sides else "about")


def require_bounded(scan: Scan, window: tuple[float, float]) -> None:
    """Raise ValueError if the window has an infinite end where the spectrum is unbounded."""
    order = scan.domain.coefficients.order
    for side, name in zip(Side, ["below", "above"], strict=True):
        if np.isinf(window[side]):
            # For a wave number k, the expression is about -k² P2; or ik P1, which takes both signs.
            values = side.inward * np.linalg.eigvalsh(scan.P[2])
            if order == 1 or np.any(1e-9 * abs(values).max(axis=1) < values.T):
                raise ValueError(
                    f"the spectrum is not bounded {name}, so that end of the window must be finite"
                )
