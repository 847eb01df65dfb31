"""The mesh of a crystal's *core*, where the defect is, and of the first period of each tail."""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._support.progress import progress_bar
from ...bounds.enclosures import Enclosures
from ...bounds.small_pencil import residual_norms
from ...counting.bands import Window
from ...counting.count import GapCount, Period
from ...counting.on_mesh import count_on, equation_on
from ...counting.scan import Scan
from ...counting.steps import FirstOrder, Steps
from ...counting.survey import Survey
from ...counting.waves import Waves
from ...operators.conditions import Side
from ...operators.domain import CutDomain, Domain
from ...operators.jumps import distance_to
from ...operators.media.far_out import NotPeriodic
from ...proposals.at_levels import Cluster, PanelSamples, modes_at
from ...proposals.window import Modes
from ...spaces.assembler import panel_samples
from ...spaces.elements import Elements
from ...spaces.mesh import Mesh
from ...spaces.tails.elements import Tail, TailedElements, spacing_of
from ...spaces.tails.sequences import Sequences
from .. import causes
from ..admission import require_symmetric_samples
from ..causes import Cause
from ..features import add_breaks_at_features
from ..layout import MOST_UNKNOWNS, Layout, TooManyWaves, grade_towards
from ..loop import refine
from ..on_pencil import certify_modes, widest
from ..refinement import accuracy_for, feature_panels

POINTS_PER_PERIOD = 32  # tuned: at which the waves are measured
_IN_A_STEP = np.array([[0.3], [0.8]])  # tuned: where, between those points and the jumps
# Tuned: periods, if the coefficients are singular there.
_FROM_A_WALL = 2.0 ** np.arange(-40, 0, 1 / 4)
# Tuned: a panel becomes a cell if even this share of it would not be too narrow for one.
_WIDE = 1e-2
_GAIN = 2  # tuned: a round that narrows the widest interval by less gains nothing
_MARKED = 1e-3  # tuned: a cell is bisected if its last bubbles have this share of the worst cell's
_ROUGH_LAYERS = 4  # tuned: of graded cells, that a round adds at a rough end


class _CoreTrial(NamedTuple):
    """The best enclosures so far of each cluster, by its number, and the clusters that need more.

    `rough` has the places at which the mesh did not resolve those. `limit` is what stopped others.
    """

    mesh: Mesh
    parts: dict[int, Enclosures]
    unfinished: dict[int, Cluster]
    rough: np.ndarray
    limit: Cause

    @property
    def is_done(self) -> bool:
        """Say whether no cluster needs a finer mesh."""
        return not self.unfinished

    @property
    def score(self) -> tuple[int, float]:
        """Return minus the number of enclosures, and the sum of the logarithms of their widths."""
        widths = np.concatenate([part.width for part in self.parts.values()])
        return -widths.size, float(np.log(widths).sum())


class CrystalCore:
    """A crystal's core and the first period of each tail, meshed for the energies of a window.

    Attributes
    ----------
    mesh : Mesh
        Its cells follow the waves and resolve the coefficients.
    edges : array
        For the count. They also resolve a feature that is too narrow for a cell.
    """

    def __init__(self, domain: Domain, interval: Window, tails: list[Tail], window: Window) -> None:
        self.tails = tails
        self.window = window
        a, b = interval
        period = min(tail.medium.period for tail in tails)
        periods = (b - a) / period
        if periods > MOST_UNKNOWNS / POINTS_PER_PERIOD:
            raise NotPeriodic(
                f"the operator is not periodic from x = {a:.6g} to {b:.6g}. That is too long a "
                f"defect: it needs more than {MOST_UNKNOWNS} unknowns"
            )
        self.domain = domain = domain.with_teeth(a, b)
        breaks = domain.breakpoints
        for medium, _ in tails:  # a jump that the user has named is left as they typed it
            jumps = medium.jumps_between(a, b)
            breaks = np.union1d(breaks, jumps[distance_to(breaks, jumps) > medium.jump_error])
            # The quadrature probes beside each edge, so it cannot miss a spike that has one.
            breaks = np.union1d(breaks, medium.spikes)
        # As breaks, the inner ends of the tails are sure to be edges.
        self.inner_ends = np.array([tail.ends[0] for tail in tails])
        breaks = np.union1d(breaks[(a < breaks) & (breaks < b)], self.inner_ends)

        points = np.union1d(np.linspace(a, b, int(POINTS_PER_PERIOD * periods)), breaks)
        x = (points[:-1] + _IN_A_STEP * np.diff(points)).ravel()
        for side in Side:
            if np.isfinite(domain.interval[side]) and not domain.ends[side].is_regular:
                x = np.append(x, interval[side] + side.inward * period * _FROM_A_WALL)
        scan = Scan.at(CutDomain(domain, interval, breaks), np.unique(x[(a < x) & (x < b)]))
        require_symmetric_samples(domain, scan, period)
        energies = [*window, sum(window) / 2]
        self.layout = Layout(Survey(window, window, energies, Waves.at(scan, energies)))
        self.mesh, self.edges = self._fitted()

    def _fitted(self) -> tuple[Mesh, np.ndarray]:
        """Return a mesh that fits the waves and the coefficients, and edges for the count."""
        layout = self.layout
        mesh = layout.first_mesh(np.inf)
        while mesh:
            panels = feature_panels(layout, mesh, spacing=partial(spacing_of, self.tails))
            if np.all(panels.width == 1):
                return mesh, mesh.edges
            marked = add_breaks_at_features(layout, mesh, panels)
            edges = np.union1d(mesh.edges, panels.starts)
            if marked.breaks.size > mesh.breaks.size:
                mesh = layout.fit_to_waves(marked, np.inf)
                continue
            wide = panels[~layout.is_narrow(panels.starts, _WIDE * panels.length)]
            finer = marked.bisected_towards(wide.starts + wide.length / 2, wide.length)
            if mesh := layout.fit_to_waves(finer, np.inf):
                return mesh, edges
        raise TooManyWaves

    @cached_property
    def equation(self) -> FirstOrder:
        """Return the operator's equation as a system of the first order, for the count."""
        return equation_on(self.domain, self.edges, self.window)

    @cached_property
    def leads(self) -> list[Steps]:
        """Return the steps across one period of each tail's medium."""
        leads = []
        for tail in self.tails:
            own = self.edges[(tail.ends.min() <= self.edges) & (self.edges <= tail.ends.max())]
            sampler = partial(tail.medium.sampler, tail.n)
            leads.append(Steps(self.equation, own, self.domain.deltas, sampler, is_medium=True))
        return leads

    def count(self, window: Window) -> GapCount:
        """Return the count for a window that lies in a gap."""
        edges = self.edges
        leads = list[Period | None]([None, None])
        for tail, lead in zip(self.tails, self.leads, strict=True):
            leads[tail.medium.side] = lead
            edges = edges[(edges - tail.ends[0]) / tail.medium.step <= 0]
        return count_on(self.domain, self.equation, edges, leads, window)

    def margins(self, counter: GapCount, levels: np.ndarray) -> float:
        """Return how far apart two levels must be, for rounding to part them."""
        return counter.margin

    def enclose(self, todo: list[Cluster], tol: float) -> tuple[list[Enclosures], Cause]:
        """Return the enclosures of each cluster, and what kept any from being narrower."""
        if not todo:
            return [], causes.NO_GAIN

        def enlarged(trial: _CoreTrial) -> _CoreTrial | Cause:
            mesh = self._finer(trial.mesh, trial.rough)
            if self.layout.unknowns(mesh) > MOST_UNKNOWNS:
                return causes.TOO_LARGE
            return self._tried(trial._replace(mesh=mesh), tol)

        untried = _CoreTrial(self.mesh, {}, dict(enumerate(todo)), np.empty(0), causes.NO_GAIN)
        best, limit = refine(self._tried(untried, tol), enlarged)
        return [*best.parts.values()], best.limit if best.is_done else limit

    def _tried(self, before: _CoreTrial, tol: float) -> _CoreTrial:
        """Return the trial after each unfinished cluster has been enclosed on its mesh."""
        space = self._space(before.mesh, tol)
        samples = panel_samples(space.space, space.rule, space.block)
        parts = dict(before.parts)
        limit = before.limit
        unfinished = {}
        rough = [np.empty(0)]
        for j, cluster in progress_bar("modes", iterable=before.unfinished.items()):
            found, x, V = self._enclosed(space, samples, cluster, tol)
            earlier = parts.get(j)
            has_gained = not earlier or _GAIN * widest([found]) < widest([earlier])
            parts[j] = min(parts.get(j, found), found, key=lambda e: (-len(e), widest([e])))
            if len(found) == x.size and widest([found]) < tol:
                continue
            if _is_at_the_floor(found, x):
                limit = causes.ROUNDING if len(found) == x.size else causes.NEAR_AN_END
            elif has_gained:
                # Where the count is rough, as by a pole, these values give better multipliers.
                is_better = len(found) and abs(x - cluster.levels).max() > self.leads[0].margin
                unfinished[j] = cluster._replace(levels=x) if is_better else cluster
                rough.append(_unresolved(space, samples, V))
        return _CoreTrial(before.mesh, parts, unfinished, np.concatenate(rough), limit)

    def _space(self, mesh: Mesh, tol: float) -> TailedElements:
        """Return the trial space with exact tails on this mesh.

        It has a spare cell beyond each tail, so that the traces at the tail's outer end are free.
        """
        edges = mesh.edges
        tails = [tail for tail in self.tails if tail.is_allowed]
        for medium, _ in tails:
            side = medium.side
            length = min(mesh.lengths[side.outermost], medium.longest_layer / 4)
            edges = np.append(edges, mesh.edges[side.outermost] - side.inward * length)
        breaks = np.setdiff1d(mesh.breaks, self.inner_ends)
        longer = Mesh(np.sort(edges), np.ones(edges.size - 1, bool), breaks, mesh.inner_breaks)
        space = Elements(self.domain, longer, self.layout.degree(mesh))
        return TailedElements(
            self.domain.coefficients, space, tails, accuracy_for(self.layout, tol)
        )

    def _finer(self, mesh: Mesh, points: np.ndarray) -> Mesh:
        """Return the mesh with the cells about these points bisected."""
        is_marked = np.isin(np.arange(mesh.active.size), np.searchsorted(mesh.edges, points) - 1)
        finer = mesh.bisected(is_marked & ~mesh.is_layer)
        for side in self.layout.rough_ends(mesh):
            if is_marked[side.outermost]:
                finer = grade_towards(finer, side, _ROUGH_LAYERS)
        return finer

    def _enclosed(
        self, space: TailedElements, samples: PanelSamples, cluster: Cluster, tol: float
    ) -> tuple[Enclosures, np.ndarray, np.ndarray]:
        """Return the enclosures of one cluster, with the values and unknowns of its modes."""
        sequences = []
        for tail, lead in zip(self.tails, self.leads, strict=True):
            if tail in space.tails:
                decays = lead(cluster.levels).decay(bool(tail.medium.side))
                sequences.append(Sequences(_multipliers(decays, np.isrealobj(samples.images))))
        segments = [space.panels[owner] for owner in space.owners(sequences)]
        x, V = modes_at(samples, segments, space.embedding(sequences), cluster, tol)
        pencil = space.pencil(sequences, V)
        return certify_modes(pencil, Modes(x, np.eye(x.size)), cluster.window), x, V


def _multipliers(decays: np.ndarray, is_real: bool) -> np.ndarray:
    """Return the eigenvalues of the matrices of decay, which are Floquet's multipliers.

    For a real operator, one that has no conjugate among them is made real.
    """
    mu = np.linalg.eigvals(decays)
    nearest = abs(mu[..., None] - mu[..., None, :].conj()).argmin(axis=-1)
    return np.where(is_real & (nearest == np.arange(mu.shape[-1])), mu.real, mu).ravel()


def _unresolved(space: TailedElements, samples: PanelSamples, V: np.ndarray) -> np.ndarray:
    """Return the middles of the cells on which the modes' last two bubbles are large."""
    last = np.s_[..., -2 * space.space.components :]
    sizes = abs(V).max(axis=(0, 2))[samples.columns[last]]
    parts = np.max(np.linalg.norm(samples.images[last], axis=1) * sizes, axis=1)
    return np.asarray(space.space.mesh.middles[samples.cell[parts > _MARKED * parts.max()]])


def _is_at_the_floor(found: Enclosures, x: np.ndarray) -> bool:
    """Say whether the samples' error bounds exceed each residual, so that no mesh can help."""
    assert found.pencil and found.pencil.samples
    residual, floor = residual_norms(found.pencil.samples, np.eye(x.size), x)
    return bool(np.all(floor > residual))
