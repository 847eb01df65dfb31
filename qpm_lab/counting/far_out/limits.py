"""The bands and the gaps of an operator whose sides are constant media, wells or walls."""

from __future__ import annotations

import numpy as np

from qpm_core._support.rounding import EPS

from ...operators.conditions import Side
from ..bands import ROUNDINGS, Gap, MatrixMedium, Window, common_gaps
from ..scan import FURTHEST, NOISE, Scan
from ..scattering import NoCount, roots_of_pencil
from ..waves import Waves
from .sides import no_limit, obstacle_of

_SPARE_POINTS = 8  # tuned: of the scan, by which the core reaches into the constant medium
# Tuned: margins: a potential of this size is the last of its tail that we can see.
_STILL_THERE = 16, 1e4
_TRIED = 8  # tuned: points of such a tail
_HARDY = 1 / 2  # derived: k x in a tail -c/x², above which it binds infinitely many levels


class ConstantMedium(MatrixMedium):
    """A medium in which P_k / weight are constant. The wavenumber k stands for Bloch's phase."""

    first_phases = np.zeros(1)

    def __init__(self, P: np.ndarray, order: int) -> None:
        P0, P1, P2 = P
        if order == 2:  # a Hermitian part of P1 comes from the weight, which we take into u
            drift = (P1 + P1.conj().T) / 2
            P0 = P0 - drift @ np.linalg.solve(P2, drift) / 4
            P1 = P1 - drift
        self.terms = np.array([(M + M.conj().T) / 2 for M in (P0, 1j * P1, -P2)][: order + 1])
        norms = np.linalg.norm(self.terms, axis=(1, 2))
        # For the second order, the bands begin no further from 0 than this.
        stiffness = abs(np.linalg.eigvalsh(P2)).min()
        self.size = float(norms[0] + (norms[1] ** 2 / stiffness if order == 2 else 0))

    def matrices(self, phases: np.ndarray) -> np.ndarray:
        """Return the operator's symbol, a Hermitian matrix, at each wavenumber."""
        return np.tensordot(phases[:, None] ** np.arange(len(self.terms)), self.terms, 1)

    def phases_between(self, energies: np.ndarray) -> np.ndarray:
        """Return for each energy a wavenumber between each two at which it is a level."""
        k = self.wavenumbers(energies)
        return (k[:, 1:] + k[:, :-1]) / 2

    def wavenumbers(self, energies: np.ndarray) -> np.ndarray:
        """Return the real parts of the k at which each energy is a level, and one past each end."""
        c = self.terms.shape[-1]
        order = len(self.terms) - 1
        terms = np.tile(self.terms + 0j, (energies.size, 1, 1, 1))
        terms[:, 0] -= energies[:, None, None] * np.eye(c)
        sizes = abs(terms).max(axis=(2, 3))
        unit = ((sizes[:, :-1] / sizes[:, -1:]) ** (1 / np.arange(order, 0, -1))).max(axis=1)
        terms *= (unit[:, None] ** np.arange(-order, 1.0) / sizes[:, -1:])[..., None, None]
        A, B = (np.tile(np.eye(order * c, k=k) + 0j, (energies.size, 1, 1)) for k in (c, 0))
        A[:, -c:] = -np.concatenate(terms.swapaxes(0, 1)[:-1], axis=2)
        B[:, -c:, -c:] = terms[:, -1]
        k = np.sort(roots_of_pencil(A, B).real)
        return unit[:, None] * np.hstack([k[:, :1] - 2, k, k[:, -1:] + 2])


class Limits:
    """The constant media of the two sides, and their gaps. Raises NoCount if a side is unknown.

    Attributes
    ----------
    of_sides : dict
        P_k / weight, for each side that is a constant medium.
    size : float
        That of the edges of the bands.
    window : pair
        One that holds all of those.
    gaps : list
        On the whole real line.
    margin : float
        Energies that are closer than this are not told apart.
    """

    def __init__(self, scan: Scan, window: Window) -> None:
        self.scan = scan
        self.order = scan.domain.coefficients.order
        _require_known_sides(scan, window)
        limits = {side: scan.sides[side].limit for side in Side}
        self.of_sides = {side: P for side, P in limits.items() if P is not None}
        media = [ConstantMedium(P, self.order) for P in self.of_sides.values()]
        # No edge of a band is greater than its medium's size, which therefore sets the rounding.
        # The window may add to that, up to the size of the levels that the defect can have.
        ends = max((abs(end) for end in window if np.isfinite(end)), default=0)
        of_levels = self._size_of_levels()
        self.size = max([min(ends, of_levels), *(medium.size for medium in media)]) or of_levels
        self.window = -2 * self.size, 2 * self.size
        self.margin = float(ROUNDINGS * EPS * self.size) if media else 0.0
        self.margin += max(side.error for side in scan.sides)
        for medium in media:
            medium.margin = self.margin
        self.gaps = [
            Gap(a if is_edge[0] else -np.inf, b if is_edge[1] else np.inf, is_edge)
            for a, b, is_edge in common_gaps(media, self.window)
        ]

    def _size_of_levels(self) -> float:
        """Return about how far from the bands the levels lie, whatever the window is."""
        scan = self.scan
        leading = abs(scan.P[self.order, 0]).max()
        depths = [abs(scan.P[0] - limit[0]).max() for limit in self.of_sides.values()]
        depth = max(depths, default=np.inf) or np.inf
        kinetic = leading / scan.own_length**self.order or np.inf
        of_deltas = leading * max(scan.domain.binding_rates.values(), default=0) ** self.order
        of_the_scan = leading / (np.ptp(scan.x) / FURTHEST) ** self.order  # if all else is 0
        least = min(depth, kinetic)
        return float(max(least if least < np.inf else 0, of_deltas) or of_the_scan)

    def accumulate_at(self, energy: float) -> bool:
        """Say whether eigenvalues pile up at the band edge that is a margin from this energy."""
        scan = self.scan
        energies = np.array([energy])
        for side, limit in self.of_sides.items():
            distance = side.inward * (scan.centres[side.outermost] - scan.x)
            remainder = abs(scan.P[0] - limit[0]).max(axis=(1, 2)) / self.margin
            is_last = (_STILL_THERE[0] < remainder) & (remainder < _STILL_THERE[1])
            rows = np.flatnonzero((is_last | scan.far_zone(side)) & (distance > 0))
            in_the_gap = ConstantMedium(limit, self.order).probe(energies)[1][0, 0]
            for i in rows[:: 1 + rows.size // _TRIED]:
                local = ConstantMedium(scan.P[:, i], self.order)
                is_a_wave = local.probe(energies)[1][0, 1:] != in_the_gap
                if np.any(
                    np.diff(local.wavenumbers(energies)[0])[is_a_wave] * distance[i] / 2 > _HARDY
                ):
                    return True
        return False

    def core(self) -> tuple[float, float]:
        """Return an interval beyond which the coefficients are their limits, to rounding."""
        scan = self.scan
        ends = list(self.scan.domain.interval)
        for side, limit in self.of_sides.items():
            scale = NOISE * np.maximum(abs(limit).max(axis=(1, 2)), [self.size, 0, 0])
            differs = np.any(abs(scan.P - limit[:, None]).max(axis=(2, 3)) > scale[:, None], axis=0)
            differs |= abs(scan.weight / scan.weight[side.outermost] - 1) > NOISE
            marks = np.append(scan.x[differs], scan.domain.breakpoints)
            last = np.sort(marks if marks.size else scan.centres)[side.outermost]
            further = scan.x[side.inward * (scan.x - last) < 0][:: -side.inward]
            if further.size > _SPARE_POINTS:
                radian = (abs(limit[self.order]).max() / self.size) ** (1 / self.order)
                ends[side] = further[_SPARE_POINTS] - side.inward * radian
        return ends[0], ends[1]


def _require_known_sides(scan: Scan, window: Window) -> None:
    """Raise NoCount if a side is unknown, or if its well does not hold this window's waves."""
    if obstacle := obstacle_of(scan):
        raise NoCount(obstacle)
    energies = [*filter(np.isfinite, window)] or [0.0]
    for side in Side:
        zone = scan.sides[side].zone
        if zone is not None and not Waves.at(scan.sampled(zone), energies).decay.all():
            raise NoCount(no_limit(side))
