"""What the scan says of the solutions at the energies of a window.

Near a point, a solution of A u = λ u is about exp(κx), where det(P0 + κ P1 + κ² P2 - λ w) = 0. An
imaginary κ is a wave. Where there is none, the solutions grow or decay.

A *source* is a place where an eigenfunction may live. The *Agmon distance* of a point counts the
*e-folds*, or factors of e, by which a solution decays on its way there from the nearest source.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..operators.conditions import Side, is_robin
from .scan import NOISE, Scan, changes

_SHIFT = 0.37 + 0.61j  # chosen: any complex number will do, that is no root κ
# Tuned: a root whose inverse is so small beside the others' comes from a singular P2.
_INFINITE = 1e-3
_SHARED = 1e-6  # tuned: of a drift: pairs of roots whose middles agree so well have the same one
_STEEPEST = 1000  # tuned: e-folds or radians in one step of the scan. More would only swamp the sum
_NEAR = 12  # derived: e-folds. What is further off moves an eigenvalue by less than exp(-24)
_ROUNDS, _MOST_PARTS, _MOST_POINTS = 8, 16, 8000  # tuned: in refining a scan


class AgmonDistance:
    """The Agmon distance from some sources, given a rate of decay at each point of a scan."""

    def __init__(self, scan: Scan, rate: np.ndarray, sources: np.ndarray) -> None:
        self.x = scan.x
        self.decay = integral(scan.x, rate) + np.append(0, _STEEPEST * scan.underflows).cumsum()
        self.sources = np.concatenate(
            [[-np.inf], np.interp(np.sort(sources), self.x, self.decay), [np.inf]]
        )

    def __call__(self, edges: np.ndarray) -> np.ndarray:
        """Return the least Agmon distance on each cell between these edges."""
        decay = np.interp(edges, self.x, self.decay)
        following = np.searchsorted(self.sources, decay[:-1])
        behind = decay[:-1] - self.sources[following - 1]
        ahead = self.sources[following] - decay[1:]
        return np.minimum(behind, ahead).clip(0)


class Waves(NamedTuple):
    """A scan with three rates at each point, each an inverse length, over the energies."""

    scan: Scan
    wave: np.ndarray  # the greatest wavenumber
    decay: np.ndarray  # the least rate of decay, which is 0 if there is a wave
    drift: np.ndarray  # the rate at which the weight makes every solution grow or decay

    @classmethod
    def at(cls, scan: Scan, energies: list[float]) -> Waves:
        """Return the rates at the points of a scan, taken over these energies."""
        return cls(scan, *_rates(scan, energies))

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, scan: Scan, energies: list[float], tolerance: float) -> Waves:
        """Return the rates on a scan that is refined near the sources, to this tolerance.

        The tolerance is for the error in a solution, from taking the coefficients as constant on a
        step.
        """
        waves = cls.at(scan, energies)
        for _ in range(_ROUNDS):
            x = waves.scan.x
            ratio = np.nan_to_num(waves._bends()) * waves.is_near() / tolerance
            extra = np.ceil(np.cbrt(ratio)).clip(1, _MOST_PARTS) - 1
            room = (_MOST_POINTS - x.size + scan.x.size) / max(extra.sum(), 1)
            extra = (extra * np.clip(room, 0, 1)).astype(int)
            if not extra.any():
                break
            step = np.arange(extra.size).repeat(extra)
            share = (1 + np.arange(step.size) - (extra.cumsum() - extra)[step]) / (extra[step] + 1)
            more = scan.sampled(x[step] + share * np.diff(x)[step])
            both, order = waves.scan.joined(more)
            before = waves.wave, waves.decay, waves.drift
            waves = cls(both, *np.hstack([before, _rates(more, energies)])[:, order])
        return waves

    @property
    def rate(self) -> np.ndarray:
        """Return at each point the greatest rate at which a solution turns, grows or decays."""
        return np.maximum(self.wave, self.decay) + self.drift

    def _bends(self) -> np.ndarray:
        """Estimate a solution's error from taking the coefficients as constant on each step."""
        h = np.diff(self.scan.x)
        m = self.scan.domain.coefficients.order
        kappa = np.maximum(self.rate[:-1], self.rate[1:])
        change = sum(step * kappa**k for k, step in enumerate(changes(self.scan.P, m)))
        return (change + abs(np.diff(np.log(self.scan.weight))) * kappa**m) * h**m

    @np.errstate(all="ignore")
    def sources(self) -> np.ndarray:
        """Return the points at which there are waves, or at which a state may be bound with none.

        The last are at an end, or where the coefficients change much within one e-fold. For one
        equation of the second order, it takes a Robin end or a change in the drift.
        """
        x = self.scan.x
        domain = self.scan.domain
        P = self.scan.domain.coefficients
        kappa = np.minimum(self.decay[:-1], self.decay[1:])
        change = abs(np.diff(self.scan.P[1, :, 0, 0] / self.scan.P[2, :, 0, 0]).real) / kappa
        if not P.is_scalar:
            change = sum(
                step * kappa ** (k - P.order)
                for k, step in enumerate(changes(self.scan.P, P.order))
            )
        is_abrupt = change > np.minimum(kappa * np.diff(x), 1) / 2
        ends = [
            x[side.outermost]
            for side in Side
            if domain.has_a_wall(side)
            and (not P.is_scalar or is_robin(domain.ends[side].conditions[0]))
        ]
        found = np.concatenate([x[self.decay == 0], x[1:][is_abrupt], ends, domain.breakpoints])
        return np.append(found, x[np.argmin(self.decay)])

    def is_near(self) -> np.ndarray:
        """Say which steps of the scan are near enough to a source to matter to an eigenvalue."""
        x = self.scan.x
        left, right = self.scan.resolution_limits
        is_near = AgmonDistance(self.scan, self.decay, self.sources())(x) < _NEAR
        return is_near & (left <= x[:-1]) & (x[1:] <= right) & ~self.scan.underflows

    def open_sides(self) -> list[Side]:
        """Return the sides on which the waves run all the way out, as in a band or a crystal."""
        return [side for side in Side if np.any(self.decay[self.scan.far_zone(side)] == 0)]


def integral(x: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return the integral of a rate from the first point to each.

    A step takes the lesser of its two rates, so that a jump does not spread.
    """
    steps = np.fmin(np.fmin(rate[:-1], rate[1:]) * np.diff(x), _STEEPEST)
    return np.append(0, np.cumsum(steps))


def _rates(scan: Scan, energies: list[float]) -> np.ndarray:
    """Return the greatest wavenumber, the least decay and the drift, over these energies."""
    wave, decay, drift = np.swapaxes([_rates_at(scan, energy) for energy in energies], 0, 1)
    return np.nan_to_num([wave.max(axis=0), decay.min(axis=0), drift[0]])


def _rates_at(scan: Scan, energy: float) -> list[np.ndarray]:
    """Return the wavenumber, the rate of decay and the drift at each point, for one energy."""
    P0, P1, P2 = scan.P
    P = scan.domain.coefficients
    P0 = P0 - energy * np.eye(P.components)
    P0[abs(P0) < NOISE * abs(energy)] = 0
    if P.is_scalar:
        middle = (-P1 / (2 * P2)).ravel()
        square = (middle * middle - (P0 / P2).ravel()).real  # of half the gap between the roots
        root = np.sqrt(abs(square))
        wave = np.where(square < 0, root, 0)
        return [wave + abs(middle.imag), root - wave, abs(middle.real)]

    # P2 may be singular, so we solve for μ = 1 / (κ - shift), in the companion form.
    sizes = [abs(M).max(axis=(1, 2), keepdims=True) for M in (P0, P1, P2)]
    scale = sum((sizes[k] / sizes[P.order]) ** (1 / (P.order - k)) for k in range(P.order))
    shift = _SHIFT * (
        np.nan_to_num(scale, posinf=0) + 1 / np.ptp(scan.centres.tolist() + scan.x.tolist())
    )
    try:
        slopes = np.concatenate([(P1 + 2 * shift * P2) * shift, P2 * shift**2][: P.order], axis=2)
        top = -np.linalg.solve(P0 + shift * P1 + shift**2 * P2, slopes)
        below = np.broadcast_to(np.eye(P.components, top.shape[2]), top.shape)
        mu = np.linalg.eigvals(np.concatenate([top, below][: P.order], axis=1))
    except np.linalg.LinAlgError:  # a band that is flat, at exactly this energy
        return [np.zeros(scan.x.size)] * 3
    is_finite = abs(mu) > _INFINITE * abs(mu).max(axis=1, keepdims=True)
    roots = np.where(is_finite, shift[:, 0] * (1 + 1 / mu), np.nan)
    drift = roots[:, 0].real if P.components == 1 else np.zeros(scan.x.size)
    if P.order == 2:  # if all the components share a drift, the roots lie in pairs about it
        ordered = np.sort(roots.real, axis=1)
        middles = (ordered + ordered[:, ::-1]) / 2
        is_shared = np.ptp(middles, axis=1) < _SHARED * abs(middles[:, 0])
        drift = np.where(is_shared, middles[:, 0], 0)
    decay = abs(roots.real - drift[:, None])
    decay[decay <= 1e-6 * (abs(roots) + abs(shift[:, 0]))] = 0  # but for the rounding of the roots
    wave = np.fmax.reduce(abs(roots.imag), axis=1, initial=0)
    return [wave, np.nan_to_num(np.fmin.reduce(decay, axis=1)), abs(drift)]
