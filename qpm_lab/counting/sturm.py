"""How many eigenvalues of -(p u')' + q u = λ w u lie below an energy, in floats.

By Sturm's theorem, it is the number of zeros of the solution that meets the left condition, and one
more if that solution has turned past the right one. We take the coefficients as constant on each
step of a scan, where the solution is then known. Their least values on the step can only give MORE
eigenvalues, and their greatest FEWER. This is proof/count.py with samples for intervals, so it
proves nothing.
"""

from typing import NamedTuple

import numpy as np

from ..formulas.settings import our_settings
from ..operators.conditions import Side, phase_of
from .count import LIKELY, MORE
from .scan import NOISE
from .waves import Waves

_DEEPER = 256  # tuned: each step of a search downwards, which must cross any number of scales
_CLOSE_ENOUGH = 1.1  # tuned: a level serves only to choose a window and a mesh
_LEAST_LOG = -700  # derived: of p, below which 1/p would overflow
_WALL = 1e75  # chosen: a rate of decay that stands for Dirichlet's condition


class _Steps(NamedTuple):
    """Steps on which the solutions are exp(±κx). `cotangent` is κ coth κh, and `square` is κ²."""

    cotangent: np.ndarray
    square: np.ndarray
    log_p: np.ndarray
    kicks: np.ndarray

    def reversed(self) -> "_Steps":
        """Return the same steps, from right to left."""
        return _Steps(*(part[::-1] for part in self))

    def carry(self, y: float) -> tuple[float, np.ndarray]:
        """Return u'/u at the end from its value y at the start, and the pivot of each step.

        A pivot has the sign of u after the step over u before it, but for whole half-turns. This
        form does not cancel on a tiny step.
        """
        ratio = np.append(np.exp(-np.diff(self.log_p).clip(-50, 50)), 1)  # for p u' is continuous
        kicks = self.kicks * np.exp(-self.log_p.clip(_LEAST_LOG))
        steps = zip(*(c.tolist() for c in (self.cotangent, self.square, ratio, kicks)), strict=True)
        tiny = 1 / _WALL
        # With c = κ coth κh, one step takes y to (c y + κ²) / (y + c). A delta then adds its kick.
        before = []
        for cotangent, square, ratio_of_p, kick in steps:
            before.append(y)
            y = ((y * cotangent + square) / (y + cotangent or tiny) + kick) * ratio_of_p
        pivots = self.cotangent + np.fromiter(before, float, len(before))
        return y, np.where(pivots == 0, tiny, pivots)


class Sturm:
    """Sturm's count, for energies up to that of the waves, on the steps near their sources.

    If P2 is positive, it counts for -A. With a `zone` of points, it counts for that part alone.
    """

    @np.errstate(all="ignore")
    def __init__(self, waves: Waves, zone: np.ndarray | None = None) -> None:
        self._known: dict[tuple[float, int], int] = {}
        scan = waves.scan
        self.domain = waves.scan.domain
        x = scan.x
        P0, P1, P2 = scan.sign * scan.P[:, :, 0, 0]
        # A change of gauge makes P1 real.
        V = P0.real + P1.imag**2 / (4 * P2.real)
        drift = P1.real
        P2 = P2.real
        # We write u = d^s v by each pole. No step could follow the power, and v has none.
        log_w = np.log(scan.weight)
        slope = 0 * x
        bend = 0 * x
        for end, reading in zip(self.domain.interval, self.domain.ends, strict=True):
            if reading.pole:
                s = reading.pole.exponent
                log_w = log_w + 2 * s * np.log(abs(x - end))
                slope = slope + s / (x - end)
                bend = bend - s / (x - end) ** 2
        self.slopes = slope[0], -slope[-1]
        at_points = np.array(
            [V + slope * drift + (bend + slope**2) * P2, log_w, log_w + np.log(-P2)]
        )

        self.at_ends = [(x[i], at_points[0, i], P2[i]) for i in (0, -1)]

        is_near = waves.is_near() if zone is None else waves.is_near() & zone[1:] & zone[:-1]
        kept = np.flatnonzero(is_near | np.append(True, is_near[:-1]))  # one wall for each run
        self.h = np.diff(x)[kept]
        self.is_wall = ~is_near[kept]
        self.mean = np.nan_to_num(at_points[:, kept] + at_points[:, kept + 1]) / 2
        self.spread = np.nan_to_num(abs(np.diff(at_points)[:, kept])) / 2

        # A delta kicks the flux p v', on the short step about it.
        kicks = np.zeros(x.size - 1)
        of_the_powers = np.exp(log_w) / scan.weight
        for point, strength in self.domain.deltas.items():
            if 0 < (i := np.searchsorted(x, point)) < x.size:
                kicks[i - 1] += scan.sign * strength.real.item() * of_the_powers[i]
        self.kicks = (kicks * is_near)[kept]

        # With joined ends: the phase between them once a gauge has made P1 real, and its error.
        with our_settings():
            phase = phase_of(self.domain.ends[0].conditions[0])
        self.phase: tuple[float, float] | None = None
        if phase is not None:
            twist = P1.imag / (2 * P2)
            error = abs(np.diff(twist)) @ np.diff(x) / 2
            self.phase = np.angle(complex(phase)) + np.trapezoid(twist, x), error

    def below(self, energy: float, direction: int = LIKELY) -> int:
        """Count the eigenvalues below an energy, erring in the direction FEWER, LIKELY or MORE."""
        if (energy, direction) not in self._known:
            self._known[energy, direction] = self._counted(energy, direction)
        return self._known[energy, direction]

    @np.errstate(all="ignore")
    def _counted(self, energy: float, direction: int) -> int:
        """Count the eigenvalues below an energy, from the zeros of one solution."""
        if energy == -np.inf:
            return 0
        V, log_w, log_p = self.mean
        dV, d_log_w, d_log_p = direction * self.spread
        height = np.where(abs(V - dV - energy) < NOISE * abs(energy), 0, V - dV - energy)
        log_p = log_p - d_log_p
        square = height * np.exp(log_w - np.sign(height) * d_log_w - log_p)  # of κ
        square[self.is_wall] = _WALL**2
        turn = np.nan_to_num(np.sqrt(abs(square)) * self.h).clip(1e-150, _WALL)
        cotangent = turn / np.where(square < 0, np.tan(turn), np.tanh(turn)) / self.h
        steps = _Steps(cotangent, square, log_p, self.kicks)
        y, pivots = steps.carry(_WALL if self.phase else self._start(Side.LEFT, energy, direction))
        zeros = int((turn[square < 0] // np.pi).sum() + np.count_nonzero(pivots < 0))
        if not self.phase:
            return zeros + (y < -self._start(Side.RIGHT, energy, direction))

        # So many are Dirichlet's levels. Joined ends allow one more function, the solution that is
        # 1 at one end and exp(iθ) at the other. It adds a level if its energy is negative.
        cosecant = turn / np.where(square < 0, np.sin(turn), np.sinh(turn)) / self.h
        coupling = np.exp(log_p[0]) * cosecant[0] * np.prod(cosecant[1:] / pivots[1:])
        y_back, pivots_back = steps.reversed().carry(_WALL)
        # By a level of Dirichlet's, both slopes have a pole, which rounding puts in two slightly
        # different places. This ratio is 1 but for that, and moves the second onto the first.
        quotients = pivots_back[1:] / pivots[:0:-1]
        log_ratio = np.log(abs(quotients)).sum() + log_p[0] - log_p[-1]
        ratio = np.prod(np.sign(quotients)) * np.exp(log_ratio)
        own = np.exp(log_p[-1]) * y + np.exp(log_p[0]) * y_back * ratio
        theta, error = self.phase
        error += NOISE * self.h.size
        mixed = np.nan_to_num(2 * (coupling * np.cos(theta) + direction * error * abs(coupling)))
        return zeros + bool(own < mixed)

    @property
    def least_gap(self) -> float:
        """Return about the spacing of the lowest levels in a box as long as all the steps."""
        return float(np.exp(self.mean[2] - self.mean[1]).min() / self.h.sum() ** 2)

    def between(self, a: float, b: float, direction: int = LIKELY) -> int:
        """Count the eigenvalues in (a, b), erring in the direction FEWER, LIKELY or MORE."""
        return max(self.below(b, direction) - self.below(a, -direction), 0)

    def level(self, n: int, above: float, limit: float, direction: int = LIKELY) -> float:
        """Return an energy just above the n-th level, by bisection from one that is `above` it.

        The error is small beside the distance to the limit, which is at least that energy.
        """
        depth = NOISE * abs(above) + self.least_gap
        while self.below(above - depth, direction) >= n and depth < _WALL:
            depth *= _DEEPER
        # The bracket is measured down from the limit.
        lo = max(limit - above, depth / _DEEPER**2)
        hi = limit - above + depth
        while hi > _CLOSE_ENOUGH * lo:
            middle = np.sqrt(lo) * np.sqrt(hi)
            lo, hi = (middle, hi) if self.below(limit - middle, direction) >= n else (lo, middle)
        return float(limit - lo)

    def _start(self, side: Side, energy: float, direction: int) -> float:
        """Return u'/u at this end of the scan, with the derivative taken away from that end."""
        end = self.domain.ends[side]
        x, V, P2 = self.at_ends[side]
        condition = end.conditions[0]
        d = abs(x - self.domain.interval[side])
        if pole := end.pole:
            # With u = d^s v, the flux of v is about v ∫ (V - λ) w d^2s, from the end to here.
            # That integrand goes like d^power.
            power = pole.weight_power + 2 * pole.exponent
            y = pole.exponent / d + (energy - V) / P2 * d / (power + 1)
        elif condition == "free" or (direction == MORE and (end.is_rough or np.isinf(d))):
            y = 0
        elif not isinstance(condition, tuple) or not condition[1]:
            y = _WALL
        else:
            y = -side.inward * (condition[0] / condition[1]).real
        return float(y - self.slopes[side])
