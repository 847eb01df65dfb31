"""The *core* of a chain, where the defect is, and the leads on its two sides.

At a level that the count has placed, the leads reflect as they do at that energy. That leaves a
sparse matrix on the core, whose null vectors are the eigenfunctions. They get exact tails.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from qpm_core._support.rounding import EPS
from qpm_core._support.validation import SparseMatrix

from ..._support.progress import progress_bar
from ...bounds.enclosures import Enclosures
from ...counting.bands import ROUNDINGS, Window
from ...counting.cells import Cells, Scale, channels_of, closed_ends
from ...counting.count import GapCount, Period
from ...operators.conditions import Side
from ...operators.media.chains import Chain, Piece, require_narrow
from ...proposals.at_levels import Cluster
from ...proposals.window import Modes
from ...spaces.tails.chains import Lead, TailedChain
from ...spaces.tails.sequences import Sequences
from .. import causes
from ..on_pencil import certify_modes

_SOLVES = 2  # tuned: with the matrix and its adjoint, for a null vector


class ChainCore:
    """The sites between the leads, cut into cells; and one cell of each lead."""

    def __init__(self, chain: Chain, leads: list[Lead]) -> None:
        self.leads = leads
        self.space = TailedChain(chain, leads)
        piece = self.space.piece
        own = [_three_cells(chain, lead) for lead in leads]
        cuts = _cuts(
            piece, self.space.ends, {lead.medium.side: lead.medium.length for lead in leads}
        )
        self.cell = np.searchsorted(cuts, piece.positions, "right") - 1
        require_narrow(max(np.bincount(self.cell + 1)[1 : cuts.size]))
        self.is_channel = channels_of(piece.H, self.cell)
        thirds = [np.arange(-1, 2).repeat(len(three.sites) // 3) for three in own]
        masks = [channels_of(three.H, cell) for three, cell in zip(own, thirds, strict=True)]

        channels = np.bincount(self.cell[self.is_channel]).max(initial=1)
        self.scale = _scale_of(piece.H, [three.H for three in own], int(channels))
        self.margin = ROUNDINGS * EPS * self.scale.norm
        self.cells = Cells(piece.H, self.cell, self.is_channel, cuts.size - 1, self.scale)
        self.periods = [
            (three.H, Cells(three.H, cell, mask, 1, self.scale))
            for three, cell, mask in zip(own, thirds, masks, strict=True)
        ]

    def count(self, window: Window) -> GapCount:
        """Return the scattering count for a window that lies in a gap."""
        leads: list[Period | None] = [None, None]
        for lead, (_, period) in zip(self.leads, self.periods, strict=True):
            leads[lead.medium.side] = period
        walls = closed_ends([lead is None for lead in leads], self.scale.channels)
        return GapCount(self.cells, leads, walls, window, self.margin)

    def margins(self, counter: GapCount, levels: np.ndarray) -> np.ndarray:
        """Return how far apart each two neighbouring levels must be, for rounding to part them."""
        return ROUNDINGS * self.scale.rounding(levels[1:])

    def enclose(self, todo: list[Cluster], tol: float) -> tuple[list[Enclosures], causes.Cause]:
        """Return the enclosures of each cluster. The space is exact, so only rounding limits it."""
        parts = [self._enclosed(cluster) for cluster in progress_bar("modes", iterable=todo)]
        return parts, causes.ROUNDING

    def _enclosed(self, cluster: Cluster) -> Enclosures:
        """Return the enclosures of one cluster of levels, from functions with exact tails.

        Levels that rounding can part have their own multipliers.
        """
        is_apart = np.diff(cluster.levels) > ROUNDINGS * self.scale.rounding(cluster.levels[1:])
        runs = np.split(cluster.levels, 1 + np.flatnonzero(is_apart))
        energies = np.array([run.mean() for run in runs])
        U, amplitudes = zip(
            *(self._null_vectors(x, run.size) for x, run in zip(energies, runs, strict=True)),
            strict=True,
        )
        sequences = []
        tails = []
        for j, (lead, (H, period)) in enumerate(zip(self.leads, self.periods, strict=True)):
            side = lead.medium.side
            m = self.scale.channels
            one = period(energies)
            decays = one.decay(bool(side))
            reflections = one.endless()[side]
            e = Sequences(np.linalg.eigvals(decays))
            sequences.append(e)
            # From the amplitude that enters a cell of the lead, to u on that cell.
            inside = period.inside(energies)[0, :, : H.shape[0] // 3]
            returning = reflections @ decays
            on_left = inside[..., :m]
            on_right = 1j * inside[..., m:]
            shapes = on_left + on_right @ returning if side else on_right + on_left @ returning
            parts = (
                F @ e.expansion(decay, z[j])
                for F, decay, z in zip(shapes, decays, amplitudes, strict=True)
            )
            tails.append(np.concatenate(list(parts), axis=2))
        pencil = self.space.pencil(np.hstack(U), sequences, tails)
        A1, A2 = (np.asarray(A) for A in (pencil.A1, pencil.A2))
        x, V = linalg.eigh(A1, A2) if self.space.is_complex else linalg.eigh(A1.real, A2.real)
        return certify_modes(pencil, Modes(x, V), cluster.window)

    def _null_vectors(self, energy: float, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return `count` eigenfunctions at this energy on the core, and their outgoing amplitudes.

        There is an array of those for each lead.
        """
        core = self.space.core
        s = self.scale.impedance
        m = self.scale.channels
        H = self.space.piece.H[core, core]
        size = core.stop - core.start
        # The cells' equation, with what comes in from each lead as further unknowns.
        matrix: Any = (
            sparse.diags_array(np.full(size, energy + 1j * self.scale.rounding(energy))) - H
        )
        ports = []
        rows = []
        corners = []
        for lead, (_, period) in zip(self.leads, self.periods, strict=True):
            side = lead.medium.side
            # W couples the lead to the core's outermost cell, and is 0 on the other sites.
            W = np.zeros((size, m), self.cells.W.dtype)
            if side == Side.LEFT:
                sites = np.sum(self.cell == 0)
                W[:sites] = self.cells.W[0, :sites, :m]
            else:
                sites = np.sum(self.cell == len(self.cells.W) - 1)
                W[size - sites :] = self.cells.W[-1, :sites, m:]
            port = sparse.csr_array(W)
            ports.append(port)
            reflection = period(np.array([energy])).endless()[side][0] * -side.inward
            matrix = matrix + 1j * s * port @ port.conj().T
            rows.append(sparse.csr_array(-2j * s * reflection) @ port.conj().T)
            corners.append(s * (np.eye(m) + reflection))
        if ports:
            blocks = [
                [matrix, -s * sparse.hstack(ports)],
                [sparse.vstack(rows), sparse.csr_array(linalg.block_diag(*corners))],
            ]
            matrix = sparse.block_array(blocks)
        # Inverse iteration gives its null vectors.
        solve: Any = splu(sparse.csc_array(matrix)).solve
        rng = np.random.default_rng(0)
        V: np.ndarray = rng.standard_normal((matrix.shape[0], count)) + 0j
        for _ in range(_SOLVES):
            V = np.linalg.qr(solve(np.linalg.qr(solve(V, "H"))[0]))[0]
        if not self.space.is_complex:
            # The eigenspace has a real basis. We only turn towards it: to drop what is left of the
            # imaginary part would part the core from its tails.
            parts = np.hstack([V[:size].real, V[:size].imag])
            real_basis = np.linalg.svd(parts, full_matrices=False)[0][:, :count]
            V = V @ np.linalg.lstsq(V[:size], real_basis)[0]
        U = V[:size]
        incoming = V[size:].reshape(len(ports), m, count)
        outgoing = [z - 2j * (W.conj().T @ U) for z, W in zip(incoming, ports, strict=True)]
        return U, [
            z * (1j if lead.medium.side else 1)
            for z, lead in zip(outgoing, self.leads, strict=True)
        ]


def _scale_of(H: SparseMatrix, media: list[SparseMatrix], channels: int) -> Scale:
    """Return the scale of a chain, from its hops about the core and those of its media."""
    bound = float(abs(H).sum(axis=0).max()) or 1
    hops = abs(H - sparse.diags_array(H.diagonal()))
    of_columns = hops.sum(axis=0)
    usual = float(np.median(of_columns[of_columns > 0])) if of_columns.any() else 0
    norm = max([usual, *(float(abs(M).sum(axis=0).max()) for M in media)]) or bound
    # A typical hop. Those that are lost in the rounding of the others must not set the scale.
    typical = np.median(hops.data[hops.data > np.sqrt(EPS) * usual]) if usual else norm
    return Scale(float(typical), norm, max(bound, norm), channels)


def _three_cells(chain: Chain, lead: Lead) -> Piece:
    """Return three cells of a lead's medium side by side, about the lead's first."""
    cell = lead.medium.medium(lead.n)
    start, stop = lead.positions(0)
    return chain.piece(
        2 * start - stop, 2 * stop - start, lambda position: cell[(position - start) % len(cell)]
    )


def _cuts(piece: Piece, ends: list[int], lengths: dict[Side, int]) -> np.ndarray:
    """Return the position at which each cell of the core starts, and the last stops.

    No cell is shorter than its lead's, and no hop jumps over one.
    """
    hops = piece.H.tocoo()
    start, stop = ends
    furthest = np.arange(start, stop)  # that a hop from each position, or from before it, reaches
    source = piece.positions[hops.col]
    target = piece.positions[hops.row]
    np.maximum.at(furthest, (source - start).clip(0)[source < stop], target[source < stop])
    furthest = np.maximum.accumulate(furthest).tolist()
    least = min(lengths.values(), default=1)
    cuts = [start]
    following = start + lengths.get(Side.LEFT, least)
    while following <= stop - lengths.get(Side.RIGHT, 1):
        cuts.append(following)
        following = max(following + least, furthest[following - 1 - start] + 1)
    return np.array([*cuts, stop])
