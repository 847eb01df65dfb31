"""The scattering matrices of a differential operator, on the cells of a mesh.

We write the equation as y' = (X₀ + λX₁) y. For the first order y is u. For the second it is (u, f),
where f = P2 u' + K u / 2 is the flux and K is the skew part of P1. So y is continuous at a jump,
and no coefficient is differentiated. Each step takes Gauss's collocation rule, which conserves the
current exactly. It has the order 16, so it is right to rounding where the mesh resolves the
coefficients.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from math import isqrt

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..operators.conditions import Side
from ..operators.domain import Domain
from ..operators.functions import EPS
from .bands import ROUNDINGS, Window
from .scattering import NoCount, Scattering

# From points, to the weight and P_k / weight there, as `Coefficients.explore` gives them.
Sampler = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_STAGES = 8
# Derived: a step must turn by less than π/2. The rule's error is then below a rounding; and so is
# that of a series in λ with so many terms, by the order of the operator.
_RADIANS, _TERMS = 1.5, {1: 18, 2: 10}
_LEAST_STEPS = 2  # on a cell whose coefficients vary, which must resolve them
_MOST_STEPS = 48  # on one cell. Beyond that, each stands for a run of equal steps
_SPOTS = np.array([0.03, 0.27, 0.52, 0.76, 0.98])  # at which a cell is tried
_ENERGIES = np.linspace(0, 1, 3)  # of the window, at which its waves are measured
# Of the change in the coefficients over a cell: how far that may move a level, by trials.
_DOUBT, _DOUBT_OF_A_RUN = 1e-11, 1 / (4 * _MOST_STEPS)
_SINGULAR = 1e-9  # of the leading coefficient's greatest eigenvalue
_ENTRIES = 2**21  # of the collocation's matrices, that are held at once


class FirstOrder:
    """The equation as y' = (X₀ + λX₁) y, with the basis in which y is (z₊, z₋).

    `x` has points that show the size of the coefficients. Raises NoCount if the leading one is
    singular or changes its signature there.
    """

    def __init__(self, sampler: Sampler, order: int, x: np.ndarray, window: Window) -> None:
        self.sampler, self.order, self.window = sampler, order, window
        weight, P = sampler(x)
        if not np.isfinite(P).all():
            raise NoCount("a coefficient overflows")
        values, vectors = np.linalg.eigh(P[order] * (1j if order == 1 else 1))
        is_singular = abs(values).min(axis=1) <= _SINGULAR * abs(values).max(axis=1)
        if is_singular.any() or np.ptp(np.sum(values < 0, axis=1)):
            raise NoCount("the leading coefficient is singular, or changes its sign")
        self.size = order * P.shape[-1]
        self.forward = self.size // 2 if order == 2 else int(np.sum(values[0] > 0))
        self.axes = vectors[len(x) // 2, :, ::-1]
        if order == 2:
            self.axes = np.kron([[1, 1], [-1j, 1j]], np.eye(self.forward)) / np.sqrt(2)
        # The flux is measured in a unit that makes it about as large as u.
        stiffness, height = (
            abs(values).max(axis=1),
            abs(P[0] - np.mean(window) * np.eye(P.shape[-1])),
        )
        wavenumber = np.sqrt((height.max(axis=(1, 2)) + np.ptp(window) / 2) / stiffness)
        self.impedance = float(np.median(weight * stiffness * (wavenumber + 1 / np.ptp(x))))

    def matrices(self, weight: np.ndarray, P: np.ndarray) -> np.ndarray:
        """X₀ and X₁, from what a sampler gives: [0 or 1, point, row, column]."""
        P0, P1, P2 = P
        if self.order == 1:
            inverse = np.linalg.inv(P1)
            X = np.array([-inverse @ P0, inverse])
        else:
            c, unit = P0.shape[-1], (weight / self.impedance)[:, None, None]
            inverse, K = np.linalg.inv(P2), (P1 - _adjoint(P1)) / 4
            X = np.zeros((2, weight.size, 2 * c, 2 * c), P0.dtype)
            X[0, :, :c, :c], X[0, :, :c, c:] = -inverse @ K, inverse / unit
            X[0, :, c:, :c] = (K @ inverse @ K - (P0 + _adjoint(P0)) / 2) * unit
            X[0, :, c:, c:], X[1, :, c:, :c] = -K @ inverse, unit * np.eye(c)
        return X

    def kick(self, strength: np.ndarray) -> np.ndarray:
        """What a delta adds to the transfer matrix of (z₊, z₋), with a first axis of length 1."""
        E = self.basis(np.zeros(1))
        return np.asarray(_adjoint(E) @ np.kron([[0, 0], [-1, 0]], strength / self.impedance) @ E)

    def basis(self, x: np.ndarray, sampler: Sampler | None = None) -> np.ndarray:
        """At each point, the matrix that takes (z₊, z₋) to y."""
        if self.order == 2:
            return np.broadcast_to(self.axes, (x.size, self.size, self.size))
        weight, P = (sampler or self.sampler)(x)
        values, vectors = np.linalg.eigh(1j * P[1] * weight[:, None, None])
        values, vectors = values[:, ::-1], vectors[:, :, ::-1]
        # Within each kind, we turn the eigenvectors towards fixed axes, so that they vary smoothly.
        is_forward = np.arange(self.size) < self.forward
        overlap = (_adjoint(vectors) @ self.axes) * (is_forward[:, None] == is_forward)
        left, cosines, right = np.linalg.svd(overlap)
        if cosines.min() < _SINGULAR**0.25:
            raise NoCount("the leading coefficient turns too far")
        return vectors / np.sqrt(abs(values))[:, None] @ left @ right

    def from_traces(self, x: float) -> np.ndarray:
        """The matrix that takes u, and for the second order u', to (z₊, z₋) at this point."""
        to_y = np.eye(self.size)
        if self.order == 2:
            weight, (_, P1, P2) = self.sampler(np.array([x]))
            flux = np.hstack([(P1 - _adjoint(P1))[0] / 4, P2[0]]) * weight[0] / self.impedance
            to_y = np.vstack([to_y[: self.size // 2], flux])
        return np.linalg.solve(self.basis(np.array([x]))[0], to_y)

    def rates(self, X: np.ndarray) -> np.ndarray:
        """The greatest wavenumber or rate of decay over the window, at each point of `matrices`."""
        energies = (self.window[0] + np.ptp(self.window) * _ENERGIES).reshape(-1, *[1] * X[0].ndim)
        M = X[0] + energies * X[1]
        if self.size != 2:
            return abs(np.linalg.eigvals(M)).max(axis=(0, -1))
        mean, half = (M[..., 0, 0] + M[..., 1, 1]) / 2, (M[..., 0, 0] - M[..., 1, 1]) / 2
        return (abs(mean) + np.sqrt(abs(half**2 + M[..., 0, 1] * M[..., 1, 0]))).max(axis=0)


class Steps:
    """Called on energies in the window, it gives the scattering matrices across all the cells.

    A `sampler` replaces the equation's own. Energies closer than `margin` are not told apart.
    """

    def __init__(
        self,
        equation: FirstOrder,
        edges: np.ndarray,
        deltas: Mapping[float, np.ndarray] | None = None,
        sampler: Sampler | None = None,
        least_steps: int = _LEAST_STEPS,
    ) -> None:
        self.forward, sampler = equation.forward, sampler or equation.sampler
        spots, lengths = spots_in(edges), np.diff(edges)
        weight, P = sampler(spots.ravel())
        X = equation.matrices(weight, P).reshape(2, *spots.shape, equation.size, equation.size)
        needed = np.ceil(equation.rates(X).max(axis=1) * lengths / _RADIANS).clip(1)
        change, size = (abs(M).max(axis=(2, 3, 4)) for M in (X - X[:, :, :1], X))
        is_constant = np.all(change <= 4 * EPS * size, axis=0)
        parts = np.where(is_constant, 1, needed.clip(least_steps, _MOST_STEPS)).astype(int)
        doublings = np.ceil(np.log2(needed / parts).clip(0)).astype(int)

        cell = np.arange(lengths.size).repeat(parts)
        rank, part = np.arange(cell.size) - (parts.cumsum() - parts)[cell], (lengths / parts)[cell]
        middle, self.doublings = edges[cell] + part * (rank + 1 / 2), doublings[cell]
        self.margin, P0 = _margin(equation, P, edges), P[0].reshape(*spots.shape, -1)
        share = np.where(doublings * ~is_constant, _DOUBT_OF_A_RUN, _DOUBT)
        self.doubt = (self.margin + share * abs(P0 - P0[:, :1]).max(axis=(1, 2)))[cell, None]
        self.centre = np.mean(equation.window)
        self.radius = np.ptp(equation.window) / 2 + 2 * self.doubt

        # A run of equal steps has the coefficients of its middle.
        x = middle[:, None] + np.where(self.doublings, 0, part)[:, None] * (
            _collocation()[0] - 1 / 2
        )
        hX = equation.matrices(*sampler(x.ravel())).reshape(2, *x.shape, *X.shape[-2:])
        hX *= (part / 2.0**self.doublings)[:, None, None, None]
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
        """Each step's transfer matrix, less I, as Chebyshev's series in λ: [step, term, entry]."""
        (_, weights, integrals), n = _collocation(), hX.shape[-1]
        t, to_terms = _interpolation(terms)
        energies, changes = (self.centre + self.radius * t)[..., None, None, None], []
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
        t = (
            energies - self.centre + self.doubt * (0 if leanings is None else leanings)
        ) / self.radius
        at_once = 1 + _ENTRIES // self.series.size
        parts = [self._across(t[:, i : i + at_once]) for i in range(0, energies.size, at_once)]
        return parts[0] if len(parts) == 1 else Scattering.stacked(parts)

    def _across(self, t: np.ndarray) -> Scattering:
        """`t` has the energies, scaled to (-1, 1): [step, energy]."""
        terms, n = self.series.shape[1], isqrt(self.series.shape[2])
        polynomials = np.cos(np.arccos(t.clip(-1, 1))[..., None] * np.arange(terms))
        steps = Scattering.of_short_steps(
            (polynomials @ self.series).reshape(*t.shape, n, n), self.forward
        )
        for done in range(self.doublings.max()):
            _replace(steps, is_longer := self.doublings > done, steps.at(is_longer).doubled())
        for step, kick in self.kicks:
            _replace(steps, step, kick.at(np.zeros(t.shape[1], int)).then(steps.at(step)))
        return steps.in_series()


def spots_in(edges: np.ndarray) -> np.ndarray:
    """A row of points in each cell."""
    return edges[:-1, None] + np.diff(edges)[:, None] * _SPOTS


def period_of(equation: FirstOrder, edges: np.ndarray, sampler: Sampler) -> Steps:
    """One period of a medium. It takes more steps, since the edges of its bands must be exact."""
    return Steps(equation, edges, sampler=sampler, least_steps=2 * _LEAST_STEPS)


def frozen(equation: FirstOrder, x: float) -> Steps:
    """One period of the constant medium that has the coefficients of this point."""
    weight, P = equation.sampler(np.array([x]))

    def sampler(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return weight.repeat(points.size), P.repeat(points.size, axis=1)

    rate = float(equation.rates(equation.matrices(weight, P))[0])
    if not rate > 0:
        raise NoCount("the window meets a band")
    return Steps(equation, np.array([0, 1 / rate]), sampler=sampler)


def walls_of(
    domain: Domain, equation: FirstOrder, edges: np.ndarray, is_wall: Sequence[bool]
) -> np.ndarray:
    """The part of the closure that the conditions at these ends of the edges make.

    At a pole, the edges stop just short, and the solution has its leading power there.
    """
    n, p, ends = equation.size, equation.forward, domain.ends_of(is_wall)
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


def _margin(equation: FirstOrder, P: np.ndarray, edges: np.ndarray) -> float:
    """Some roundings of the greatest term of (A - λ)u, and the effect of the rounding of x."""
    sizes, length = np.median(abs(P).max(axis=(2, 3)), axis=1), edges[-1] - edges[0]
    energy = max(
        *map(abs, equation.window),
        sizes[0],
        sizes[equation.order] * (np.pi / length) ** equation.order,
    )
    return float(EPS * energy * (ROUNDINGS + 8 * abs(edges).max() / length))


def _just_inside(edges: np.ndarray) -> np.ndarray:
    """The two ends of each cell, moved in beyond any doubt about the place of a jump."""
    step = np.minimum(64 * EPS * np.maximum(abs(edges[:-1]), abs(edges[1:])), np.diff(edges) / 4)
    return np.array([edges[:-1] + step, edges[1:] - step])


def _replace(whole: Scattering, index: int | np.ndarray, part: Scattering) -> None:
    whole.S[index], whole.phase[index], whole.log_size[index] = part[:3]


def _adjoint(M: np.ndarray) -> np.ndarray:
    return M.conj().swapaxes(-1, -2)


@cache
def _interpolation(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's points, and the matrix that takes values there to the terms of a series."""
    t = chebyshev.chebpts1(terms)
    return t, np.linalg.inv(chebyshev.chebvander(t, terms - 1))


@cache
def _collocation() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On (0, 1): the nodes, the weights, and the integrals of Lagrange's basis up to each node."""
    t, w = legendre.leggauss(_STAGES)
    lagrange = legendre.legvander(t, _STAGES - 1).T * w * (np.arange(_STAGES) + 0.5)[:, None]
    return (t + 1) / 2, w / 2, legendre.legval(t, legendre.legint(lagrange, lbnd=-1)).T / 2
