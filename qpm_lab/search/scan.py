"""The coefficients, sampled over many scales, and what they say of the solutions at an energy.

Near a point, a solution of A u = λ u is about exp(κx), where det(P0 + κ P1 + κ² P2 - λ w) = 0. An
imaginary κ is a wave. Where there is none, the solutions grow or decay, and an eigenfunction is
small. Sampling is far cheaper than meshing, so a scan shows where elements are needed at all.

Every length here is a multiple of the problem's own unit, so a change of units changes nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..operators.coefficients import Coefficients
from ..operators.differential import Differential

# Set by trials on the reference problems. An octave is a doubling of the distance.
_OCTAVES_OUT, _OCTAVES_IN = 24, 20  # the scan runs from 2^-20 to 2^24 units from each centre
_PER_OCTAVE = 1024  # points; so a well is seen if it is a 1500th as wide as it is far
_DIPS, _ZOOM = 8, 256  # so many dips of P0 get a closer look, with so many points each
_THINNING = 8
_PER_OCTAVE_OF_A_SYSTEM = 32  # since each point then costs an eigenvalue problem
_COARSE = 16  # points to an octave, where the scan only looks for a scale
_LEAST_OCTAVE = -140  # 2^-140 is below the Planck length in metres
_OFFSET = 0.381966  # of a step. It keeps the points off round numbers, where a pole might be
_OVERFLOW = 1e100  # a coefficient or a weight beyond this, or its inverse, cannot be squared safely
_SHIFT = 0.37 + 0.61j  # any complex number will do, that is no root κ
_INFINITE = 1e-3  # a root whose inverse is so small beside the others' comes from a singular P2


class Rates(NamedTuple):
    """At each point of a scan, for the energies of a window. Each is an inverse length."""

    wave: np.ndarray  # the greatest wavenumber
    decay: np.ndarray  # the least rate of decay, which is 0 if there is a wave
    drift: np.ndarray  # the rate at which the weight makes every solution grow or decay


@dataclass(frozen=True)
class Scan:
    """P_k / weight at ascending points x, with the axes k, point, row, column.

    The points are densest about the `centres`: the finite ends, the outer breakpoints, and 0.
    """

    x: np.ndarray
    P: np.ndarray
    centres: np.ndarray
    unit: float
    order: int

    @classmethod
    def of(cls, A: Differential, energy: float, octaves: int = _OCTAVES_OUT) -> Scan:
        """For eigenvalues of about this size; or, if it is 0, of the size that P0 suggests."""
        (a, b), P = A.interval, A.coefficients
        inner = [*A.breakpoints[:1], *A.breakpoints[-1:], *([0.0] if a < 0 < b else [])]
        centres = np.unique([*inner, *(end for end in (a, b) if np.isfinite(end))])
        unit = unit_of_length(A, centres, energy)
        density = _density(P.components)
        # Each centre looks as far as halfway to the next, or far out to an infinite end.
        bounds = np.concatenate([[a], centres[:-1] / 2 + centres[1:] / 2, [b]])
        x = [A.breakpoints[:-1] / 2 + A.breakpoints[1:] / 2]
        for i, centre in enumerate(centres):
            for limit in bounds[i : i + 2]:
                far = unit * 2.0**octaves if np.isinf(limit) else abs(limit - centre)
                if far:
                    x.append(centre + np.sign(limit - centre) * _distances(unit, far, density))
        points = np.sort(np.concatenate(x), kind="stable")  # which is quick on sorted runs
        points = points[np.append(True, np.diff(points) > 0)]
        points = points[
            (a < points) & (points < b) & np.isin(points, [*centres, *A.breakpoints], invert=True)
        ]
        weight, matrices = P.explored(points)
        if (closer := _about_dips(P, points, matrices[0])).size:
            points = np.union1d(points, closer)
            weight, matrices = P.explored(points)

        is_sound = np.isfinite(matrices).all(axis=(0, 2, 3))
        is_sound &= (weight > 1 / _OVERFLOW) & (weight < _OVERFLOW)
        is_sound &= abs(matrices[0]).max(axis=(1, 2)) < _OVERFLOW
        # Towards an infinite end, the scan stops where the functions first fail.
        beyond = np.maximum(centres[0] - points, points - centres[-1])
        for outward in (slice(None, None, -1), slice(None)):
            has_failed = ~is_sound & (beyond > unit)
            has_failed &= points > centres[-1] if outward.step is None else points < centres[0]
            is_sound[outward] &= ~np.logical_or.accumulate(has_failed[outward])
        if is_sound.sum() < _COARSE:
            P(points)  # to raise the function's own error, if it has one
            raise ValueError("the coefficients or the weight overflow. Rescale the operator")
        return cls(points[is_sound], matrices[:, is_sound], centres, unit, P.order)

    def thinned(self) -> Scan:
        """With fewer points, for a rough count."""
        return replace(self, x=self.x[::_THINNING], P=self.P[:, ::_THINNING])

    @property
    def step(self) -> float:
        """Far from a centre, the spacing of the points over their distance."""
        return np.log(2) / _density(self.P.shape[2])

    @property
    def is_scalar(self) -> bool:
        """Whether this is one equation of the second order."""
        return self.P.shape[2] == 1 and self.order == 2

    @property
    def energy(self) -> float:
        """That of a wave whose length is about the unit."""
        near = np.searchsorted(self.x, self.centres[0] + self.unit / 2).clip(max=self.x.size - 1)
        return float(abs(self.P[self.order, near]).max()) / self.unit**self.order or 1.0

    @np.errstate(all="ignore")
    def rates(self, energy: float) -> Rates:
        """For one energy."""
        if self.is_scalar:
            P0, P1, P2 = self.P[:, :, 0, 0]
            middle = -P1 / (2 * P2)
            # Of half the gap between the roots.
            square = (middle * middle - (P0 - energy) / P2).real
            root = np.sqrt(abs(square))
            wave = np.where(square < 0, root, 0)
            return Rates(wave + abs(middle.imag), root - wave, abs(middle.real))
        roots = self._roots(energy)
        drift = np.nanmean(roots.real, axis=1) if self.P.shape[2] == 1 else np.zeros(self.x.size)
        decay = abs(roots.real - drift[:, None])
        is_wave = decay <= 1e-6 * (abs(roots) + 1 / self.unit)  # but for the rounding of the roots
        wave = np.fmax.reduce(abs(roots.imag), axis=1, initial=0)
        decay = np.fmin.reduce(np.where(is_wave, 0, decay), axis=1)
        return Rates(wave, np.nan_to_num(decay), np.nan_to_num(abs(drift)))

    def _roots(self, energy: float) -> np.ndarray:
        """Every κ at each point, with NaN for one that is infinite.

        P2 may be singular, so we solve for μ = 1 / (κ - shift), in the companion form.
        """
        P0, P1, P2 = self.P
        size, shift = P0.shape[1], _SHIFT / self.unit
        at_shift = P0 - energy * np.eye(size) + shift * P1 + shift * shift * P2
        slope = P1 + 2 * shift * P2
        try:
            top = -np.linalg.solve(at_shift, np.concatenate([slope, P2][: self.order], axis=2))
            if self.order == 2:
                below = np.broadcast_to(np.eye(size, 2 * size), top.shape)
                top = np.concatenate([top, below], axis=1)
            mu = np.linalg.eigvals(top)
        except np.linalg.LinAlgError:  # a band that is flat, at exactly this energy
            return np.zeros((self.x.size, 1), complex)
        is_finite = abs(mu) > _INFINITE * abs(mu).max(axis=1, keepdims=True)
        return np.where(is_finite, shift + 1 / mu, np.nan)

    def levels_below(self, energy: float) -> float:
        """About how many eigenvalues lie below this energy, by Weyl's law for the second order."""
        P0, P1, P2 = (np.diagonal(P, axis1=1, axis2=2).real for P in self.P)
        with np.errstate(all="ignore"):
            square = np.where(P2 < 0, (P0 - energy) / P2 - (P1 / (2 * P2)) ** 2, 0)
        return float(np.trapezoid(np.sqrt(square.clip(0)).sum(axis=1), self.x)) / np.pi


def _density(components: int) -> int:
    return _PER_OCTAVE if components == 1 else _PER_OCTAVE_OF_A_SYSTEM


@np.errstate(all="ignore")
def _about_dips(P: Coefficients, x: np.ndarray, P0: np.ndarray) -> np.ndarray:
    """More points about the sharpest dips of P0, each of which may be the tail of a narrow well."""
    level = np.nan_to_num(P0.real.sum(axis=(1, 2)))
    dip = np.minimum(level[:-2], level[2:]) - level[1:-1]
    deepest = np.argpartition(-dip, _DIPS)[:_DIPS]
    deepest = deepest[dip[deepest] > 0]
    if not deepest.size:
        return np.empty(0)
    closer = np.linspace(x[deepest], x[deepest + 2], _ZOOM + 2)[1:-1]
    lowest = (
        P.explored(closer.ravel())[1][0].real.sum(axis=(1, 2)).reshape(closer.shape).min(axis=0)
    )
    is_well = level[deepest + 1] - lowest > dip[deepest]
    return np.setdiff1d(closer[:, is_well], x[deepest + 1])


def _distances(unit: float, far: float, density: int) -> np.ndarray:
    """From a centre to `far`: coarse at first, then even up to the unit, and then geometric."""
    near = min(unit, far)
    inner = near * 2.0 ** (-(np.arange(4 * _OCTAVES_IN) + _OFFSET) / 4)
    even = near * (np.arange(density // 2) + _OFFSET) / (density // 2)
    octaves = np.log2(far / near)
    count = int(density * min(octaves, _OCTAVES_OUT))
    outer = near * 2.0 ** (octaves * (np.arange(count) + _OFFSET) / max(count, 1))
    return np.concatenate([inner, even, outer])


@np.errstate(all="ignore")
def unit_of_length(A: Differential, centres: np.ndarray, energy: float) -> float:
    """The least ℓ at which ℓ^m E w ≥ |P_m|, for the order m: about the length of a wave.

    E is the energy or, if that is 0, the size of P0 at the distance ℓ from a centre.
    """
    (a, b), P = A.interval, A.coefficients
    least = 2.0**-24 * abs(centres).max()  # a shorter unit would be lost in the rounding of x
    for top in range(10, -_LEAST_OCTAVE, 20):  # we go no further out than we must
        distance = 2.0 ** (np.arange(_LEAST_OCTAVE * _COARSE, top * _COARSE) / _COARSE + _OFFSET)
        distance = distance[(least < distance) & (distance < b - a)]
        x = np.add.outer(centres[[0, -1]], [distance, -distance]).reshape(4, -1)
        is_inside = (a < x) & (x < b)
        matrices = abs(P.explored(x[is_inside])[1]).max(axis=(2, 3))
        ratios = np.full(x.shape, np.nan)
        ratios[is_inside] = (energy or matrices[0]) / matrices[P.order]
        ratio = np.fmax.reduce(ratios) * distance**P.order
        crossings = np.flatnonzero((ratio[:-1] < 1) & (ratio[1:] >= 1))
        if crossings.size:
            return float(2.0 ** np.round(np.log2(distance[crossings[0]])))
        has_peaked = np.fmax.reduce(ratio[-_COARSE:], initial=0) < np.fmax.reduce(ratio, initial=0)
        if 2.0**top > b - a or (has_peaked and not energy) or np.all(ratio[-1:] > 1):
            break
    # It never crosses 1. If it comes near, as for a shallow well, take the last place that it does.
    miss = np.nan_to_num(abs(np.log(ratio)), nan=np.inf)
    if not energy and miss.size and miss.min() < np.inf and miss[-1] > miss.min() + 0.01:
        return float(distance[miss <= miss.min() + 0.01][-1])
    return b - a if np.isfinite(b - a) else max(1.0, least)
