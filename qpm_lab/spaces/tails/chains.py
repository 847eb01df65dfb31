"""Functions on a chain that have any values on a core, and exact tails in the leads beyond it.

A tail is Σ e_r(n) φ_r on cell n of a lead (sequences.py). Every such function is square summable,
so it lies in the domain. Its image is exact too: on the core and the first cell of a lead it is H
times the values there, and from the second cell on it is again a tail.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qpm_core._support.matrices import row_length
from qpm_core._support.rounding import EPS, SAFETY, gamma
from qpm_core._support.validation import SparseMatrix
from qpm_core.pencil import QuadraticPencil

from ...bounds.samples import Samples, pencil_of_functions
from ...bounds.small_pencil import lengths
from ...operators.media.chains import Chain, ChainSide, NotAChain, Orbital, parts_of
from ..space import Bounded
from .sequences import LAST_PERIOD, Sequences

# Derived: the images use the columns of a lead's first three cells, each within the remainder of
# the first cell's; and so is each true column. So the difference has a norm of 3 + 1 remainders.
_REMAINDERS = 4


class Lead(NamedTuple):
    """A half-line of a periodic chain, which begins with cell number n of its medium."""

    medium: ChainSide
    n: int

    def positions(self, cell: int) -> tuple[int, int]:
        """Return the positions at which this cell of the lead starts and stops."""
        start = self.medium.start(self.n + cell)
        return start, start + self.medium.length


class TailedChain:
    """The hops of the core, and of the first three cells of each lead."""

    def __init__(self, chain: Chain, leads: Sequence[Lead]) -> None:
        self.leads = leads
        self.ends = [min(chain.slices), max(chain.slices) + 1]
        outer = list(self.ends)
        for lead in leads:
            side = lead.medium.side
            self.ends[side] = lead.positions(0)[1 - side]
            outer[side] = lead.positions(2)[side]
            if (
                np.isinf(lead.medium.departure_from(lead.n - 1))
                or lead.n + 3 > lead.medium.reference
            ):
                raise ValueError("a lead must begin where the sites and the hops are its medium's")
        if (
            len({lead.medium.side for lead in leads}) != len(chain.media)
            or self.ends[0] >= self.ends[1]
        ):
            raise ValueError("each endless side takes one lead, with a core between them")
        # The images must be whole on the core, and on the first two cells of each lead.
        sources = list(self.ends)
        for lead in leads:
            sources[lead.medium.side] = lead.positions(1)[lead.medium.side]
        chain.require_hops_within(range(*sources), range(*outer))
        self.piece = chain.piece(outer[0], outer[1])
        self.core = self.piece.between(*self.ends)
        self.is_complex = np.iscomplexobj(self.piece.H)

    def pencil(
        self, U: np.ndarray, sequences: Sequence[Sequences], tails: Sequence[np.ndarray]
    ) -> QuadraticPencil:
        """Return the pencil on the functions with the values U on the core, and these tails.

        Each tail has the axes sequence, site, function.
        """
        piece = self.piece
        count = U.shape[1]
        dtype = np.result_type(U, *tails, *(e.step for e in sequences))
        u = np.zeros((len(piece.sites), count), dtype)
        u_error = np.zeros((len(piece.sites), count))
        u[self.core] = U
        is_explicit = np.zeros(len(u), bool)
        is_explicit[self.core] = True
        values = list[Bounded]()
        images = list[Bounded]()
        of_remainders = np.zeros(count)
        for lead, e, tail in zip(self.leads, sequences, tails, strict=True):
            # The tails that begin at the cells 0, 1 and 2; and the values on the first two cells.
            cells = [piece.between(*lead.positions(n)) for n in range(3)]
            shifted = [Bounded(tail, 0 * tail.real)]
            for cell in cells[:2]:
                value, error = e.advanced(*shifted[-1])
                u[cell] = value[0]
                u_error[cell] = error[0]
                shifted.append(Bounded(value[1:], error[1:]))
            is_explicit[cells[0]] = True
            columns = np.r_[tuple(cells)]
            # From the second cell on, the image is a tail too.
            stacked = (
                np.hstack(part).transpose(1, 0, 2).reshape(columns.size, -1)
                for part in zip(*shifted, strict=True)
            )
            values.append(shifted[1])
            images.append(
                _image(
                    piece.H[cells[1]][:, columns],
                    piece.error[cells[1]][:, columns],
                    Bounded(*stacked),
                )
            )
            # What is left of the defect along the lead joins the error of the image.
            size = lengths(tail.reshape(-1, count))
            starts, steps = lead.medium.remainder(lead.n)
            remainder = steps[0] @ e.left_after((starts - 1).clip(0))  # a hop comes from next door
            of_remainders += _REMAINDERS * remainder * size
        values.append(Bounded(u[is_explicit], u_error[is_explicit]))
        images.append(_image(piece.H[is_explicit], piece.error[is_explicit], Bounded(u, u_error)))
        # Both have the axes site, r, function in the tails.
        values[:-1] = [Bounded(*(part.swapaxes(0, 1) for part in tail)) for tail in values[:-1]]
        B, B_error = _stacked(values, count)
        C, C_error = _stacked(images, count)
        errors = SAFETY * lengths(B_error), SAFETY * (lengths(C_error) + of_remainders)
        ends = [
            (lead.positions(0)[0], lead.medium.length * (2 * lead.medium.side - 1))
            for lead in self.leads
        ]
        first_cells = [piece.sites[piece.between(*lead.positions(0))] for lead in self.leads]
        return pencil_of_functions(
            Samples(B, C, np.ones(len(B)), *errors, "the hops and the period"),
            caveat="The errors are proved, for a self-adjoint lattice whose period holds.",
            basis=TailedSites(
                piece.sites[self.core],
                U,
                list(zip(ends, first_cells, sequences, tails, strict=True)),
                is_real=not self.is_complex and _is_nearly_real(U),
            ),
        )


def _stacked(parts: list[Bounded], functions: int) -> Bounded:
    """Return the samples of these parts one above another, with a column for each function."""
    value = np.vstack([part.value.reshape(-1, functions) for part in parts])
    error = np.vstack([part.error.reshape(-1, functions) for part in parts])
    return Bounded(value, error)


def _is_nearly_real(U: np.ndarray) -> bool:
    """Say whether the real part of each column has its norm, to half the digits of a double."""
    return bool(np.all(lengths(U.imag) < EPS**0.25 * lengths(U)))


def _image(H: SparseMatrix, H_error: SparseMatrix, u: Bounded) -> Bounded:
    """Return H u, with a bound on its error from those of H, of u and of rounding."""
    rounding = gamma(row_length(H), H, u.value) * abs(u.value)
    return Bounded(H @ u.value, abs(H) @ (rounding + u.error) + H_error @ (abs(u.value) + u.error))


class TailedSites(NamedTuple):
    """The basis of a pencil on a chain with exact tails.

    Each lead has the start of its first cell and the step to the next, that cell's sites, its
    sequences, and the tails. If `is_real`, only the real parts are shown. For a real lattice those
    have no greater residual.
    """

    core: list[tuple[int, Orbital]]
    U: np.ndarray
    leads: list[tuple[tuple[int, int], list[tuple[int, Orbital]], Sequences, np.ndarray]]
    is_real: bool = False

    def __call__(self, points: Any, W: np.ndarray) -> np.ndarray:
        """Evaluate at these sites the functions whose coefficients are the columns of W."""
        listed = points.tolist() if isinstance(points, np.ndarray) else points
        sites = [_parts_or_none(tuple(p) if isinstance(p, list) else p) for p in listed]
        number = {site: j for j, site in enumerate(self.core)}
        u = (
            np.vstack([self.U @ W, np.zeros(W.shape[1])])[[number.get(site, -1) for site in sites]]
            + 0j
        )
        for (start, step), first, e, tail in self.leads:
            number = {site: j for j, site in enumerate(first)}
            cells = [(position - start) // abs(step) * (step // abs(step)) for position, _ in sites]
            places = [
                number.get((p - n * step, o), -1) if n >= 0 else -1
                for (p, o), n in zip(sites, cells, strict=True)
            ]
            rows = np.flatnonzero(np.array(places) >= 0)
            if rows.size:
                n = np.array([min(cells[i], LAST_PERIOD) for i in rows])
                u[rows] = np.einsum("ir,riv->iv", e.values(n), tail[:, np.take(places, rows)] @ W)
        # Complex multipliers come in pairs if the core is real, and their imaginary parts cancel.
        is_real = np.isrealobj(W) and (self.is_real or np.isrealobj(self.U))
        return u.real if is_real else u


def _parts_or_none(site: Any) -> tuple[int, Orbital]:
    """Return a site's position and orbital; or for what is no site, a pair that matches none."""
    try:
        return parts_of(site)
    except NotAChain:
        return 0, (object(),)
