"""The scattering matrices of a differential operator, on the cells of a mesh.

We write the equation as y' = (X₀ + λX₁) y. For the first order y is u. For the second it is (u, f),
where f = P2 u' + K u / 2 is the flux and K is the skew part of P1. So y is continuous at a jump,
and no coefficient is differentiated. Each step takes Gauss's collocation rule, which conserves the
current exactly. It has the order 16, so it is right to rounding where the mesh resolves the
coefficients.

A *run* is one short step with constant coefficients, doubled until it has the length that is
needed. That is exact on a constant cell. It also serves in the middle of an *opaque* cell, in which
every solution decays so fast that nothing from either end reaches the middle.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from qpm_core._support.rounding import EPS, TINY

from ..operators.conditions import Side
from ..operators.domain import Domain
from .bands import ROUNDINGS, Window
from .scattering import NoCount, Scattering

# From points, to the weight and P_k / weight there, as `Coefficients.explore` gives them.
Sampler = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_STAGES = 8  # chosen: of the collocation rule, whose order is twice this
# Derived: a step must turn by less than π/2. The rule's error is then below a rounding; and so is
# that of a series in λ with so many terms, by the order of the operator.
_RADIANS = 1.5
_TERMS = {1: 18, 2: 10}
_LEAST_STEPS = 2  # tuned: on a cell whose coefficients vary, which must resolve them
# Chosen: steps times terms times unknowns: at this, a count takes some minutes.
_MOST_ENTRIES = 2**23
# Chosen: the error of a step. For a core it is well within _UNCERTAINTY; for a medium, a rounding.
_CORE_ERROR = 1e-12
_MEDIUM_ERROR = 4 * EPS
_MOST_REFINEMENTS = 4  # tuned: each gains a factor 2^16, unless a cell has a jump
# Derived: e-folds. What lies so deep in an opaque cell changes its reflection by exp(-40).
_SKIN = 20
# Tuned: in its middle, so that the coefficients change too little between two to bind a state.
_RUNS = 8
_SPOTS = np.array([0.03, 0.27, 0.52, 0.76, 0.98])  # chosen: at which a cell is tried
_ENERGIES = np.linspace(0, 1, 3)  # tuned: of the window, at which its waves are measured
# Tuned: the share of the coefficients' change over a cell by which a level may be misplaced.
_UNCERTAINTY = 1e-11
_SINGULAR = 1e-9  # tuned: of the leading coefficient's greatest eigenvalue
_ENTRIES = 2**21  # tuned: of the collocation's matrices, that are held at once


def require_invertible(leading: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and eigenvectors of samples of P2, or of i P1 for the first order.

    Raises NoCount if one is singular, or if they differ in their number of negative eigenvalues.
    """
    values, vectors = np.linalg.eigh(leading * (1j if order == 1 else 1))
    is_singular = abs(values).min(axis=1) <= _SINGULAR * abs(values).max(axis=1)
    if is_singular.any() or np.ptp(np.sum(values < 0, axis=1)):
        raise NoCount("the leading coefficient is singular, or changes its sign")
    return values, vectors


class FirstOrder:
    """The equation as y' = (X₀ + λX₁) y, with the basis in which y is (z₊, z₋).

    `x` has points that show the size of the coefficients. Raises NoCount if the leading one is
    singular or changes its signature there.
    """

    def __init__(self, sampler: Sampler, order: int, x: np.ndarray, window: Window) -> None:
        self.sampler = sampler
        self.order = order
        self.window = window
        weight, P = sampler(x)
        if not np.isfinite(P).all():
            raise NoCount("a coefficient overflows")
        values, vectors = require_invertible(P[order], order)
        self.size = order * P.shape[-1]
        self.forward = self.size // 2 if order == 2 else int(np.sum(values[0] > 0))
        self.axes = vectors[len(x) // 2, :, ::-1]
        if order == 2:
            self.axes = np.kron([[1, 1], [-1j, 1j]], np.eye(self.forward)) / np.sqrt(2)
        # The flux is measured in a unit that makes it about as large as u.
        stiffness = abs(values).max(axis=1)
        height = abs(P[0] - np.mean(window) * np.eye(P.shape[-1]))
        wavenumber = np.sqrt((height.max(axis=(1, 2)) + np.ptp(window) / 2) / stiffness)
        impedances = weight * stiffness * (wavenumber + 1 / np.ptp(x))
        self.impedance = float(np.median(impedances))
        if order == 2 < self.size and impedances.max() * EPS > impedances.min():
            raise NoCount("the weight or the leading coefficient spans too many decades")

    def matrices(self, weight: np.ndarray, P: np.ndarray) -> np.ndarray:
        """Return X₀ and X₁, from what a sampler gives: [0 or 1, point, row, column]."""
        P0, P1, P2 = P
        if self.order == 1:
            inverse = np.linalg.inv(P1)
            X = np.array([-inverse @ P0, inverse])
        else:
            c = P0.shape[-1]
            unit = (weight / self.impedance)[:, None, None]
            inverse = np.linalg.inv(P2)
            K = (P1 - _adjoint(P1)) / 4
            X = np.zeros((2, weight.size, 2 * c, 2 * c), P0.dtype)
            X[0, :, :c, :c] = -inverse @ K
            X[0, :, :c, c:] = inverse / unit
            X[0, :, c:, :c] = (K @ inverse @ K - (P0 + _adjoint(P0)) / 2) * unit
            X[0, :, c:, c:] = -K @ inverse
            X[1, :, c:, :c] = unit * np.eye(c)
        return X

    def kick(self, strength: np.ndarray) -> np.ndarray:
        """Return what a delta of this strength adds to the transfer matrix, for the second order.

        The delta makes the flux jump. The matrix acts on (z₊, z₋), the amplitudes that carry flux
        to the right and to the left. The result has the shape (1, size, size).
        """
        E = self.basis(np.zeros(1))
        return np.asarray(_adjoint(E) @ np.kron([[0, 0], [-1, 0]], strength / self.impedance) @ E)

    def basis(self, x: np.ndarray, sampler: Sampler | None = None) -> np.ndarray:
        """Return at each point the matrix that takes (z₊, z₋) to y."""
        if self.order == 2:
            return np.broadcast_to(self.axes, (x.size, self.size, self.size))
        weight, P = (sampler or self.sampler)(x)
        values, vectors = np.linalg.eigh(1j * P[1] * weight[:, None, None])
        values = values[:, ::-1]
        vectors = vectors[:, :, ::-1]
        # Within each kind, we turn the eigenvectors towards fixed axes, so that they vary smoothly.
        is_forward = np.arange(self.size) < self.forward
        overlap = (_adjoint(vectors) @ self.axes) * (is_forward[:, None] == is_forward)
        left, cosines, right = np.linalg.svd(overlap)
        if cosines.min() < _SINGULAR**0.25:
            raise NoCount("the leading coefficient turns too far")
        return vectors / np.sqrt(abs(values))[:, None] @ left @ right

    def from_traces(self, x: float) -> np.ndarray:
        """Return the matrix that takes u, and for the second order u', to (z₊, z₋) at x."""
        to_y = np.eye(self.size)
        if self.order == 2:
            weight, (_, P1, P2) = self.sampler(np.array([x]))
            flux = np.hstack([(P1 - _adjoint(P1))[0] / 4, P2[0]]) * weight[0] / self.impedance
            to_y = np.vstack([to_y[: self.size // 2], flux])
        return np.linalg.solve(self.basis(np.array([x]))[0], to_y)

    def for_window(self, window: Window) -> FirstOrder:
        """Return the same equation in the same basis, for a part of its window."""
        part = copy(self)
        part.window = window
        return part

    def rates(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two rates over the window, at each point of `matrices`.

        The first is the greatest wavenumber or rate of decay. The second is the least rate of
        decay, which is 0 if there is a wave.
        """
        energies = (self.window[0] + np.ptp(self.window) * _ENERGIES).reshape(-1, *[1] * X[0].ndim)
        M = X[0] + energies * X[1]
        if self.size != 2:
            roots = np.linalg.eigvals(M)
        else:
            mean = (M[..., 0, 0] + M[..., 1, 1]) / 2
            half = (M[..., 0, 0] - M[..., 1, 1]) / 2
            root = np.sqrt(half**2 + M[..., 0, 1] * M[..., 1, 0] + 0j)
            roots = np.stack([mean - root, mean + root], axis=-1)
        # A leading coefficient that varies makes all the solutions grow alike. That is no decay.
        decays = abs(roots.real - roots.real.mean(axis=-1, keepdims=True))
        return abs(roots).max(axis=(0, -1)), decays.min(axis=(0, -1))


class Pieces(NamedTuple):
    """The parts of some cells. Each has `steps` equal steps, each of them doubled so many times."""

    edges: np.ndarray
    cell: np.ndarray
    steps: np.ndarray
    doublings: np.ndarray


class Spots:
    """The equation at a few points of each cell, from which the steps are chosen."""

    def __init__(self, equation: FirstOrder, edges: np.ndarray, sampler: Sampler) -> None:
        self.edges = edges
        spots = spots_in(edges)
        weight, self.P = sampler(spots.ravel())
        shape = 2, *spots.shape, equation.size, equation.size
        self.X = X = equation.matrices(weight, self.P).reshape(shape)
        change, size = (abs(M).max(axis=(2, 3, 4)) for M in (X - X[:, :, :1], X))
        self.is_constant = np.all(change <= 4 * EPS * size, axis=0)

    def pieces(self, equation: FirstOrder, least_steps: int = _LEAST_STEPS) -> Pieces:
        """Return the steps that follow every solution, at the energies of the equation's window."""
        edges = self.edges
        lengths = np.diff(self.edges)
        greatest, least = equation.rates(self.X)
        rate = greatest.max(axis=1)
        decay = least.min(axis=1)
        is_opaque = ~self.is_constant & (decay * lengths > 4 * _SKIN)
        skin = _SKIN / decay[is_opaque]
        middles = edges[:-1][is_opaque] + skin
        cuts = np.unique(np.concatenate([edges, middles, edges[1:][is_opaque] - skin]))
        cell = np.searchsorted(edges, cuts[:-1], "right") - 1
        is_middle = np.isin(cuts[:-1], middles)
        is_constant = self.is_constant[cell]

        needed = np.ceil(rate[cell] * np.diff(cuts) / _RADIANS).clip(1)
        steps = np.select([is_constant, is_middle], [1, _RUNS], needed.clip(least_steps))
        doublings = np.ceil(np.log2(needed / steps).clip(0))
        return Pieces(cuts, cell, steps, doublings.astype(int))


class Steps:
    """The steps across some cells, whose scattering matrices it gives when called.

    A `sampler` replaces the equation's own. Energies closer than `margin` are not told apart. If
    it `is_medium`, the cells are one period, and take more steps: the edges of bands must be exact.
    """

    def __init__(
        self,
        equation: FirstOrder,
        edges: np.ndarray,
        deltas: Mapping[float, np.ndarray] | None = None,
        sampler: Sampler | None = None,
        is_medium: bool = False,
    ) -> None:
        self.forward = equation.forward
        sampler = sampler or equation.sampler
        spots = Spots(equation, edges, sampler)
        pieces = spots.pieces(equation, _LEAST_STEPS * (1 + is_medium))
        if not pieces.steps.sum() * _TERMS[equation.order] * equation.size < _MOST_ENTRIES:
            raise NoCount(
                f"at the energies of this window, the count needs {pieces.steps.sum():.1g} steps "
                "to follow the quickest solution. Narrow the window"
            )

        # The mesh resolves the coefficients, but X may have their inverses, which are rougher.
        counts = pieces.steps.astype(int)
        allowed = _MEDIUM_ERROR if is_medium else _CORE_ERROR
        for doublings_left in range(_MOST_REFINEMENTS, -1, -1):
            piece, middle, part, hX = _sampled(equation, sampler, pieces, counts)
            errors, turns = _errors_of_the_rule(hX, equation.window)
            is_rough = np.bincount(piece, errors > allowed) > 0
            if not (doublings_left and is_rough.any()):
                break
            counts[is_rough] *= 2
        cell = pieces.cell[piece]
        self.doublings = pieces.doublings[piece]

        self.margin = margin_of(equation, spots)
        if is_medium:  # what is left of that error moves the edges of its bands
            self.margin *= 1 + errors.sum() / turns.sum() / (ROUNDINGS * EPS)
        P0 = spots.P[0].reshape(*spots.X.shape[1:3], -1)
        self.uncertainty = (self.margin + _UNCERTAINTY * abs(P0 - P0[:, :1]).max(axis=(1, 2)))[
            cell, None
        ]
        self.centre = np.mean(equation.window)
        self.radius = np.ptp(equation.window) / 2 + 2 * self.uncertainty

        ends = middle + np.where(self.doublings, 0, part) * np.array([[-1 / 2], [1 / 2]])
        into, out_of = (
            equation.basis(end, sampler) for end in ends.clip(*_just_inside(edges)[:, cell])
        )
        self.series = self._series(hX, into, np.linalg.inv(out_of), _TERMS[equation.order])

        # A delta changes the flux at once, just before the step that starts at its place.
        self.kicks = [
            (
                int(np.searchsorted(middle, x)),
                Scattering.of_short_steps(equation.kick(strength), self.forward),
            )
            for x, strength in (deltas or {}).items()
            if edges[0] <= x < edges[-1]
        ]

    def _series(
        self, hX: np.ndarray, into: np.ndarray, out_of: np.ndarray, terms: int
    ) -> np.ndarray:
        """Return each step's transfer matrix, less I, as Chebyshev's series in λ.

        The axes are step, term, entry.
        """
        _, weights, integrals = _collocation()
        n = hX.shape[-1]
        t, to_terms = _interpolation(terms)
        energies = (self.centre + self.radius * t)[..., None, None, None]
        changes = []
        at_once = 1 + _ENTRIES // (terms * (_STAGES * n) ** 2)
        for start in range(0, len(energies), at_once):
            rows = slice(start, start + at_once)
            M = hX[0, rows, None] + energies[rows] * hX[1, rows, None]
            coupling = integrals[:, None, :, None] * M[:, :, :, :, None, :]
            system = np.eye(_STAGES * n) - coupling.reshape(-1, _STAGES * n, _STAGES * n)
            slopes = np.linalg.solve(system, M.reshape(-1, _STAGES * n, n))
            changes.append(to_terms @ (weights @ slopes.reshape(-1, terms, _STAGES, n * n)))
        series = out_of[:, None] @ np.concatenate(changes).reshape(-1, terms, n, n) @ into[:, None]
        series[:, 0] += out_of @ into - np.eye(n)
        return series.reshape(-1, terms, n * n)

    def __call__(self, energies: np.ndarray, leanings: np.ndarray | None = None) -> Scattering:
        """Return the scattering matrix across all the cells, at each energy.

        A leaning of MORE or FEWER moves its energy by the uncertainty of each step.
        """
        shifts = self.uncertainty * (0 if leanings is None else leanings)
        t = (energies - self.centre + shifts) / self.radius
        at_once = 1 + _ENTRIES // self.series.size
        parts = [self._across(t[:, i : i + at_once]) for i in range(0, energies.size, at_once)]
        return parts[0] if len(parts) == 1 else Scattering.stacked(parts)

    def _across(self, t: np.ndarray) -> Scattering:
        """Return the scattering matrices across all the steps, for t: [step, energy].

        Those are the energies, scaled to (-1, 1).
        """
        terms = self.series.shape[1]
        n = isqrt(self.series.shape[2])
        polynomials = np.cos(np.arccos(t.clip(-1, 1))[..., None] * np.arange(terms))
        steps = Scattering.of_short_steps(
            (polynomials @ self.series).reshape(*t.shape, n, n), self.forward
        )
        for done in range(self.doublings.max()):
            is_longer = self.doublings > done
            _replace(steps, is_longer, steps.at(is_longer).doubled())
        for step, kick in self.kicks:
            _replace(steps, step, kick.at(np.zeros(t.shape[1], int)).then(steps.at(step)))
        return steps.in_series()


def _sampled(
    equation: FirstOrder, sampler: Sampler, pieces: Pieces, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cut each piece into so many parts, and return the piece, the middle and the length of each.

    Last comes X times the length of a step, at its nodes: [0 or 1, part, node, row, column].
    """
    piece = np.arange(counts.size).repeat(counts)
    rank = np.arange(piece.size) - (counts.cumsum() - counts)[piece]
    part = (np.diff(pieces.edges) / counts)[piece]
    doublings = pieces.doublings[piece]
    middle = pieces.edges[piece] + part * (rank + 1 / 2)
    # A run has the coefficients of its middle.
    x = middle[:, None] + np.where(doublings, 0, part)[:, None] * (_collocation()[0] - 1 / 2)
    X = equation.matrices(*sampler(x.ravel())).reshape(2, *x.shape, equation.size, equation.size)
    return piece, middle, part, X * (part / 2.0**doublings)[:, None, None, None]


def _errors_of_the_rule(hX: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the error of each step from the change of X along it, and about how far it turns.

    The rule's error is that of the Legendre coefficient 16. We see the last two of the first 8, and
    take them to go on falling at the same rate.
    """
    nodes, weights, _ = _collocation()
    degrees = np.arange(_STAGES - 2, _STAGES)
    to_terms = legendre.legvander(2 * nodes - 1, _STAGES - 1)[:, degrees].T * weights
    M = hX[0] + np.reshape(window, (2, 1, 1, 1, 1)) * hX[1]
    size = abs(M).max(axis=(0, 2, 3, 4))
    terms = abs(np.einsum("kn,esnij->kseij", to_terms, M)).max(axis=(2, 3, 4))
    ratios = (2 * degrees[:, None] + 1) * terms / size.clip(TINY)
    turns = size.clip(EPS, 1)
    return turns * (ratios.clip(0, 1) ** (2 * _STAGES / degrees[:, None])).max(axis=0), turns


def spots_in(edges: np.ndarray) -> np.ndarray:
    """Return a row of a few points inside each cell."""
    return edges[:-1, None] + np.diff(edges)[:, None] * _SPOTS


def frozen(equation: FirstOrder, x: float) -> Steps:
    """Return the steps for one period of the constant medium with the coefficients at x."""
    weight, P = equation.sampler(np.array([x]))

    def sampler(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return weight.repeat(points.size), P.repeat(points.size, axis=1)

    X = equation.matrices(weight, P)
    if not np.isfinite(X).all():
        raise NoCount("a coefficient overflows")
    rate = equation.rates(X)[0].item()
    if not rate > 0:
        raise NoCount("the window meets a band")
    return Steps(equation, np.array([0, 1 / rate]), sampler=sampler)


def walls_of(
    domain: Domain, equation: FirstOrder, edges: np.ndarray, is_wall: Sequence[bool]
) -> np.ndarray:
    """Return the part of the closure that the conditions at the walls make.

    At a pole, the edges stop just short, and the solution has its leading power there.
    """
    n = equation.size
    p = equation.forward
    ends = domain.ends_of(is_wall)
    if not any(is_wall):
        return np.zeros((n, n))
    allowed = domain.at_ends(edges, ends).value
    right, left = np.split(allowed[:, allowed.any(axis=0)] + 0j, 2)
    if 2 * left.shape[1] != n * sum(is_wall):
        raise NoCount("the conditions at the ends are not as many as a self-adjoint operator has")
    parts = []
    for side, traces in zip(Side, (left, right), strict=True):
        x = _just_inside(edges)[side, side.outermost]
        if (pole := ends[side].pole) and equation.order == 2:
            traces[1] = traces[0] * pole.exponent / (x - domain.interval[side])
        parts.append(equation.from_traces(x) @ traces)
    incoming, outgoing = (np.vstack([a[:p], b[p:]]) for a, b in (parts, parts[::-1]))
    lengths = np.linalg.norm(outgoing, axis=0)
    return (incoming / lengths) @ np.linalg.pinv(outgoing / lengths)


def margin_of(equation: FirstOrder, spots: Spots) -> float:
    """Return some roundings of the greatest term of (A - λ)u, with the effect of rounding x."""
    P = spots.P
    edges = spots.edges
    sizes = np.median(abs(P).max(axis=(2, 3)), axis=1)
    length = edges[-1] - edges[0]
    energy = max(
        *map(abs, equation.window),
        sizes[0],
        sizes[equation.order] * (np.pi / length) ** equation.order,
    )
    return float(EPS * energy * (ROUNDINGS + 8 * abs(edges).max() / length))


def _just_inside(edges: np.ndarray) -> np.ndarray:
    """Return the two ends of each cell, moved in by more than a jump can be misplaced."""
    step = np.minimum(64 * EPS * np.maximum(abs(edges[:-1]), abs(edges[1:])), np.diff(edges) / 4)
    return np.array([edges[:-1] + step, edges[1:] - step])


def _replace(whole: Scattering, index: int | np.ndarray, part: Scattering) -> None:
    """Overwrite the scattering matrices at this index with those of `part`."""
    whole.S[index] = part.S
    whole.phase[index] = part.phase
    whole.log_size[index] = part.log_size


def _adjoint(M: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each matrix."""
    return M.conj().swapaxes(-1, -2)


@cache
def _interpolation(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Chebyshev's points, and the matrix from values there to a series' terms."""
    t = chebyshev.chebpts1(terms)
    return t, np.linalg.inv(chebyshev.chebvander(t, terms - 1))


@cache
def _collocation() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Gauss's nodes and weights on (0, 1), and Lagrange's basis integrated to each node."""
    t, w = legendre.leggauss(_STAGES)
    lagrange = legendre.legvander(t, _STAGES - 1).T * w * (np.arange(_STAGES) + 0.5)[:, None]
    return (t + 1) / 2, w / 2, legendre.legval(t, legendre.legint(lagrange, lbnd=-1)).T / 2
