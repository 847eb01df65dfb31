"""Spectral elements on a core, and beyond it on each side one period that stands for all the rest.

The mesh covers the core, the first period of each tail, and one spare cell beyond that. A function
is a vector of the elements' unknowns for each *segment*: one segment for the core, and one for each
sequence of a tail (sequences.py), which counts only on that tail's period. The traces where two
periods meet are set from the others, so the function lies in the domain whatever the multipliers
and the unknowns are.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpm_core._support.rounding import EPS, SAFETY
from qpm_core._support.validation import SparseMatrix
from qpm_core.pencil import QuadraticPencil

from ...bounds.samples import Points, Samples, pencil_of_functions
from ...bounds.small_pencil import lengths
from ...operators.coefficients import Coefficients
from ...operators.comb import PERIOD_ROUNDINGS
from ...operators.jumps import Jumps
from ...operators.media.periodic import PROBES_PER_PERIOD, PeriodicSide
from ..assembler import assemble, notes_on, require_whole_domain
from ..elements import Elements
from ..panels import Panels
from ..quadrature import PROBES, Spacing, caveat, spacing_by_distance
from ..sampling import (
    SPOTS,
    Accuracy,
    Quadrature,
    moved_by_changes,
    resolve_coefficients,
    sample,
    whole_cells,
)
from ..space import checked_points, components_first
from .sequences import LAST_PERIOD, Sequences

_SPARE, _CORE = -1, 0  # chosen: the owners of a cell that is on no tail; the tails are 1 and 2
_PREMISE = "estimated quadrature and the period"


class Tail(NamedTuple):
    """A half-line of a periodic medium, which begins with period number n of that medium."""

    medium: PeriodicSide
    n: int

    @property
    def ends(self) -> np.ndarray:
        """Return the inner and the outer end of the tail's first period."""
        return self.medium.start(np.array([self.n, self.n + 1]))

    @property
    def is_allowed(self) -> bool:
        """Say whether trial functions can have an exact tail here.

        They cannot if the leading coefficient jumps and is still changing: the fluxes would differ.
        """
        P = self.medium.P
        medium = self.medium
        is_leading = np.array([False, *(k == P.order for k, _, _ in P.terms)])[P.varying]
        is_changing = P.varies(P.order) and medium.departure_from(self.n)[is_leading].any()
        return not (is_changing and medium.jumps.size)


def spacing_of(tails: Sequence[Tail], panels: Panels) -> np.ndarray:
    """Return the spacing of the probes on each panel, as the media of these tails set it."""
    ends = panels.points(np.array([-1.0, 1.0]))
    return np.asarray(np.min([tail.medium.spacing(ends) for tail in tails], axis=(0, 2)))


class TailedElements:
    """The samples of elements whose mesh has the first period of each tail between two edges.

    Raises ValueError if the mesh does not fit the tails, and NotSelfAdjoint as `assemble` does.
    """

    def __init__(
        self, P: Coefficients, space: Elements, tails: Sequence[Tail], accuracy: Accuracy
    ) -> None:
        require_whole_domain(space)
        self.P = P
        self.space = space
        self.tails = tails
        self.traces = [space.plain_traces(tail.ends) for tail in tails]
        self.owner = np.full(space.edges.size - 1, _CORE)
        for number, tail in enumerate(tails, 1):
            beyond = (space.mesh.middles - tail.ends[:, None]) / tail.medium.step > 0
            changes = np.array(tail.medium.changes_of_interfaces)
            has_a_change = np.any((changes - tail.ends[0]) / tail.medium.step > 0)
            if np.any(self.owner[beyond[0]] != _CORE) or has_a_change or not tail.is_allowed:
                raise ValueError("each side takes one tail, beyond any change in its interfaces")
            self.owner[beyond[0]] = number
            self.owner[beyond[1]] = _SPARE
        if not np.any(self.owner == _CORE):
            raise ValueError("the tails must have a core between them")

        self.rule = self._rule(accuracy)
        self.block = sample(P, space, self.rule, are_jumps_exact=True)
        cell = self.rule.panels.cell
        self.columns = space.columns(cell).reshape(cell.size, -1)
        self.panels = [np.flatnonzero(self.owner[cell] == n) for n in range(len(tails) + 1)]
        self._require_symmetric()

    def _rule(self, accuracy: Accuracy) -> Quadrature:
        """Return the quadrature, with the rest of the defect in the misfit of each tail."""
        P = self.P
        space = self.space
        spacing: Spacing
        probes = PROBES
        spacing = spacing_by_distance
        if self.tails:
            probes = PROBES_PER_PERIOD
            spacing = partial(spacing_of, self.tails)
        first = whole_cells(P, space)
        degree = space.fitted_degree
        rule = resolve_coefficients(P, space, first, accuracy, degree, probes, spacing=spacing)
        misfit = rule.misfit.copy()
        jumps = rule.jumps
        for number, tail in enumerate(self.tails, 1):
            medium = tail.medium
            is_own = self.owner[rule.panels.cell] == number
            # The panels may have found a narrow defect that the check of the period missed.
            own = rule.panels[is_own]
            seen = medium.change_at(own.starts + SPOTS[:, None] * own.length).max(axis=1)
            first_step = medium.remainder(tail.n).steps[:, :1]  # `pencil` adds the later ones
            misfit[np.ix_(P.varying, is_own)] += np.maximum(first_step, seen)
            # The true period ends a little off our edge, as a jump may.
            end_error = EPS * (abs(tail.ends).sum() + PERIOD_ROUNDINGS * medium.period)
            at, order = np.unique(np.append(jumps.at, tail.ends), return_index=True)
            jumps = Jumps(at, np.append(jumps.distance, [0, end_error])[order])
        return rule._replace(misfit=misfit, jumps=jumps)

    def _require_symmetric(self) -> None:
        """Raise NotSelfAdjoint if two random functions show that the expression is not symmetric.

        That test is cheap. The matrices are assembled only to name the cause.
        """
        V = np.random.default_rng(0).standard_normal((self.space.size, 2))
        V *= self.space.typical_sizes()[:, None]
        weights = self.block.weights[..., None]
        values = self.block.values
        images = self.block.images
        u, Au = (table.value @ V[self.columns] for table in (values, images))
        du, dAu = (table.error @ abs(V)[self.columns] for table in (values, images))
        forms = (weights * u[..., ::-1].conj() * Au).sum(axis=(0, 1))
        error = (weights * (abs(u[..., ::-1]) * dAu + du[..., ::-1] * abs(Au))).sum()
        if not abs(forms[0] - forms[1].conj()) <= error:
            assemble(self.P, self.space)

    def owners(self, sequences: Sequence[Sequences]) -> np.ndarray:
        """Return the owner of each segment: 0 for the core, and 1 or 2 for a tail."""
        return np.arange(len(sequences) + 1).repeat([1, *(e.size for e in sequences)])

    def embedding(self, sequences: Sequence[Sequences]) -> SparseMatrix:
        """Return the matrix that gives the traces of all the segments from the free ones."""
        space = self.space
        owners = self.owners(sequences)
        is_free = np.array([space.traces_of(self.owner == n) for n in range(len(self.panels))])[
            owners
        ]
        places = np.arange(is_free.size).reshape(is_free.shape)
        ties = []
        for number, (e, (inner, outer)) in enumerate(zip(sequences, self.traces, strict=True), 1):
            own = places[owners == number]
            tied = np.vstack([inner, own[:, outer]])
            is_free.flat[tied] = False
            ratios = space.scale[inner] / space.scale[tied % space.size]
            ties.append(
                np.broadcast_arrays(
                    tied[:, None], own[:, inner], e.step[..., None] * ratios[:, None]
                )
            )
        free = places[is_free]
        rows, columns, entries = (
            np.concatenate(parts, axis=None)
            for parts in zip((free, free, 1.0 + 0 * free), *ties, strict=True)
        )
        return sparse.csr_array(
            (entries, (rows, np.searchsorted(free, columns))), (is_free.size, free.size)
        )

    def pencil(self, sequences: Sequence[Sequences], V: np.ndarray) -> QuadraticPencil:
        """Return the pencil on the functions with the unknowns V: [segment, unknown, function].

        The tied traces are set here from the free ones, whatever V has for them.
        """
        owners = self.owners(sequences)
        scale = self.space.scale[:, None]
        V = V.astype(np.result_type(V, *(e.step for e in sequences)))
        # Tie the traces where two periods meet, and keep the rounding of those ties.
        V_error = np.zeros(V.shape)
        for number, (e, (inner, outer)) in enumerate(zip(sequences, self.traces, strict=True), 1):
            own = np.flatnonzero(owners == number)[:, None]
            advanced = e.advanced(V[own, inner] * scale[inner])
            for whole, traces in zip((V, V_error), advanced, strict=True):
                whole[0, inner] = traces[0] / scale[inner]
                whole[own, outer] = traces[1:] / scale[outer]

        segments = [self.panels[owner] for owner in owners]
        panels = np.concatenate(segments)
        segment = np.arange(len(segments)).repeat([*map(len, segments)])
        local, local_error = (X[segment[:, None], self.columns[panels]] for X in (V, V_error))
        weights = self.block.weights[panels].ravel()
        functions = []
        errors = []
        # A change that begins far out acts only on what is left of the tail there. As for a
        # misfit, we take twice what the samples show.
        changes = np.zeros((len(self.P.names), len(sequences) + 1))
        for number, (e, tail) in enumerate(zip(sequences, self.tails, strict=True), 1):
            starts, steps = tail.medium.remainder(tail.n)
            changes[self.P.varying, number] = 2 * steps[:, 1:] @ e.left_after(starts)[1:]
        changes = changes[:, owners[segment]]
        moved = moved_by_changes(self.P, self.space, self.rule, self.block, panels, local, changes)
        tables = self.block.values, self.block.images
        for (value, error), of_jumps in zip(tables, moved, strict=True):
            value = value[panels]
            error = error[panels]
            functions.append((value @ local).reshape(weights.size, -1))
            bound = error @ (abs(local) + local_error) + abs(value) @ local_error + of_jumps
            errors.append(
                SAFETY * lengths(np.sqrt(weights)[:, None] * bound.reshape(weights.size, -1))
            )
        tails = [(float(tail.ends[0]), tail.medium.step) for tail in self.tails]
        spacing = np.ptp(self.space.edges) / PROBES
        if self.tails:
            spacing = spacing_of(self.tails, self.rule.panels).max()
        return pencil_of_functions(
            Samples(functions[0], functions[1], weights, errors[0], errors[1], _PREMISE),
            caveat="\n".join([*notes_on(self.space), caveat(0, spacing, probes=1)]),
            basis=TailedFunctions(self.space, tails, sequences, V),
            estimated=True,
        )


class TailedFunctions(NamedTuple):
    """The basis of a pencil with exact tails.

    `tails` has where each begins, and the step between its periods.
    """

    space: Elements
    tails: Sequence[tuple[float, float]]
    sequences: Sequence[Sequences]
    V: np.ndarray

    def __call__(self, points: Points, W: np.ndarray) -> np.ndarray:
        """Evaluate at the points the functions whose coefficients are the columns of W."""
        x = checked_points(points)
        V = self.V @ W

        def on_segment(x: np.ndarray, segment: int) -> np.ndarray:
            return self.space(x, V[segment]).reshape(self.space.components, x.size, W.shape[1])

        flat = x.ravel().astype(float)
        segment = 1
        u = on_segment(flat, 0)
        for (start, step), e in zip(self.tails, self.sequences, strict=True):
            periods = ((flat - start) / step).clip(max=LAST_PERIOD)
            is_own = periods > 0
            n, share = np.divmod(periods[is_own], 1)
            parts = np.array([on_segment(start + step * share, segment + r) for r in range(e.size)])
            u[:, is_own] = np.einsum("ir,rciv->civ", e.values(n), parts)
            segment = segment + e.size
        return components_first(np.moveaxis(u, 0, 1).reshape(*x.shape, len(u), W.shape[1]))
