"""The scattering matrices of a chain, cut into *cells* so that each hop stays in one or joins two.

A *channel* is a site that a hop from the cell before arrives at. Between two cells, let a be u on
the channels, and b what the hops bring to them, over the *impedance* s. The current is Im(b* a), so
z₊ = b + ia and z₋ = b - ia. No hop is inverted, so those between the cells may be singular. With W
for the map from a cell's u to its a on the left and its b on the right, the cell obeys

    (λ - H + i s W W*) u = s W (z₊ on the left, i z₋ on the right).

Cells of different sizes are padded with sites and channels that nothing is joined to.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS
from qpm_core._support.validation import SparseMatrix

from .bands import ROUNDINGS, MatrixMedium, halfway_round
from .scattering import Scattering

_FIRST_PHASES = 16  # tuned: enough to close most of the gaps between a ribbon's many bands at once
_FAR_OFF = 1e3  # tuned: times the bound: the energy of a site that only pads a cell
_ENTRIES = 2**21  # tuned: of the cells' matrices, that are held at once


class Scale(NamedTuple):
    """What all the cells of one chain share."""

    impedance: float
    norm: float  # that of the media and of the typical hops, which a lone large entry leaves alone
    bound: float  # on the norm of all of H
    channels: int

    def rounding(self, energies: np.ndarray | float) -> np.ndarray:
        """Return the size of one rounding of (H - λ)u, for a function u of each energy λ."""
        return EPS * np.maximum(self.norm, np.abs(energies))


def channels_of(H: SparseMatrix, cell: np.ndarray) -> np.ndarray:
    """Say which sites a hop from the cell before arrives at, given each site's cell."""
    hops = H.tocoo()
    return np.isin(np.arange(cell.size), hops.row[cell[hops.row] > cell[hops.col]])


def rank_in_cell(cell: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Return for each site how many of the counted ones come before it in its cell."""
    before = np.append(0, is_counted.cumsum())
    return np.asarray(before[:-1] - before[np.searchsorted(cell, cell)])


class Cells:
    """The cells 0 to count - 1 of a chain, whose scattering matrices it gives when called.

    `cell` has that of each site of H. The cells -1 and `count` only show how the others are joined
    to the outside, and may be empty.
    """

    def __init__(
        self, H: SparseMatrix, cell: np.ndarray, is_channel: np.ndarray, count: int, scale: Scale
    ) -> None:
        self.scale = scale
        m = scale.channels
        hops = H.tocoo()
        place = rank_in_cell(cell, np.ones(cell.size, int))
        channel = rank_in_cell(cell, is_channel)
        is_own = (cell >= 0) & (cell < count)
        i, j = hops.coords
        size = place[is_own].max() + 1
        self.H = np.tile(_FAR_OFF * scale.bound * np.eye(size, dtype=H.dtype), (count, 1, 1))
        self.H[cell[is_own], place[is_own], place[is_own]] = 0
        inner = is_own[j] & (cell[i] == cell[j])
        outward = is_own[j] & (cell[i] > cell[j])
        self.H[cell[j[inner]], place[i[inner]], place[j[inner]]] = hops.data[inner]
        self.W = np.zeros((count, size, 2 * m), H.dtype)
        sites = is_own & is_channel
        self.W[cell[sites], place[sites], channel[sites]] = 1
        i = i[outward]
        j = j[outward]
        self.W[cell[j], place[j], m + channel[i]] = hops.data[outward].conj() / scale.impedance
        self.damped = self.H - 1j * scale.impedance * self.W @ self.W.conj().swapaxes(1, 2)
        # With its largest entries first, the QR algorithm keeps the digits of the small poles.
        order = np.argsort(-abs(self.damped).max(axis=2), axis=1)
        cells = np.arange(count)[:, None, None]
        self.poles = np.linalg.eigvals(self.damped[cells, order[:, :, None], order[:, None]])

    def inside(self, energies: np.ndarray, cells: slice = slice(None)) -> np.ndarray:
        """Return the matrices that give u in each cell from the waves that come into it.

        Those are z₊ on the left and i z₋ on the right. The axes are cell, energy, site, channel.
        """
        # We damp by one rounding more, or a state that no channel sees would be a pole.
        shifted = energies + 1j * self.scale.rounding(energies)
        shifted = shifted[:, None, None] * np.eye(self.H.shape[-1])
        return np.linalg.solve(
            shifted - self.damped[cells, None], self.scale.impedance * self.W[cells, None]
        )

    def __call__(self, energies: np.ndarray, leanings: np.ndarray | None = None) -> Scattering:
        """Return the scattering matrix across all the cells, at each energy.

        A leaning of MORE or FEWER moves its energy by some roundings.
        """
        if leanings is not None:
            energies = energies + leanings * ROUNDINGS * self.scale.rounding(energies)
        at_once = 1 + _ENTRIES // (len(self.H) * max(self.W.shape[1:]) ** 2)
        parts = (
            self._each(energies[i : i + at_once]).in_series()
            for i in range(0, energies.size, at_once)
        )
        return Scattering.stacked(parts)

    def _each(self, energies: np.ndarray) -> Scattering:
        """Return the scattering matrix of each cell at each energy."""
        m = self.scale.channels
        S = np.eye(2 * m) - 2j * self.W.conj().swapaxes(1, 2)[:, None] @ self.inside(energies)
        factors = np.repeat([1, 1j], m)
        S = np.roll(factors[:, None] * S * factors, m, axis=-2)
        height = abs(self.poles.imag)[:, None] + self.scale.rounding(energies)[:, None]
        log = np.log(energies[:, None] - self.poles.real[:, None] + 1j * height).sum(axis=-1)
        return Scattering(S, -2 * log.imag, log.real, m)


class ChainMedium(MatrixMedium):
    """A periodic chain, from three of its cells."""

    first_phases = np.arange(_FIRST_PHASES) * (2 * np.pi / _FIRST_PHASES)

    def __init__(self, H: SparseMatrix, period: Cells, margin: float) -> None:
        self.period = period
        self.margin = margin
        self.before, self.own, self.after = np.hsplit(np.vsplit(H.toarray(), 3)[1], 3)

    def matrices(self, phases: np.ndarray) -> np.ndarray:
        """Return Bloch's matrix of one cell at each of these phases."""
        factors = np.exp(1j * phases)[:, None, None]
        return np.asarray(self.own + factors * self.after + factors.conj() * self.before)

    def phases_between(self, energies: np.ndarray) -> np.ndarray:
        """Return for each energy a phase between each two at which it is a level."""
        return halfway_round(self.period(energies).multipliers())


def closed_ends(is_wall: list[bool], channels: int) -> np.ndarray:
    """Return the closure for the sides that are walls, where each channel reflects fully."""
    return np.kron([[0, -is_wall[0]], [is_wall[1], 0]], np.eye(channels))
