"""Galerkin's eigenpairs, and a flux for each. Nothing here is trusted: it only proposes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from .elements import EXACT_NODES, lagrange, raviart_thomas, tables
from .mesh import Edge
from .probes import Sampled
from .spaces import Condensed, Space

# Tuned: the most that the divergence may outweigh the flux on a triangle. Beyond it, rounding
# would swamp the flux.
_MOST_PENALTY = 1e6
_ROUNDS = 3  # tuned: of the iterated penalty; each gains a factor of nearly _MOST_PENALTY
_ROUGH_TOL = 1e-3  # tuned: of Lanczos's method, in a first look for the bottom of the spectrum
_MOST_RESTARTS = 300  # chosen: of Lanczos's method, which needs a few from a good shift
_LANCZOS_TOL = 1e-14  # tuned: so small that rounding has time to bring out a multiple eigenvalue
_LEAST_VECTORS = 20  # chosen: of Lanczos's method, as in SciPy


def _integrals(f: np.ndarray, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return the matrix of the integrals of f X_i Y_j on the reference triangle, for each row of f.

    X and Y are tables. A row of f has a value for each node, or one for all.
    """
    if f.shape[1] == 1:
        return f[:, :, None] * (X.T @ Y)
    products = (X[:, :, None] * Y[:, None]).reshape(len(X), -1)
    return (f @ products).reshape(len(f), X.shape[1], Y.shape[1])


def _of_vectors(f: np.ndarray, metrics: np.ndarray, X: list[np.ndarray]) -> np.ndarray:
    """Return `_integrals` of f X_i · X_j, for vector fields and each triangle's inner product."""
    mixed = _integrals(f * metrics[:, 0, 1, None], X[0], X[1])
    total = mixed + mixed.swapaxes(1, 2)
    for axis in (0, 1):
        total += _integrals(f * metrics[:, axis, axis, None], X[axis], X[axis])
    return total


class Pairs(NamedTuple):
    """Galerkin's eigenvalues, ascending; and their functions of norm 1, as columns."""

    values: np.ndarray
    U: np.ndarray


class Galerkin:
    """The problem on Lagrange's space, with u = 0 on each Dirichlet edge and each cut."""

    def __init__(self, sampled: Sampled) -> None:
        mesh = sampled.mesh
        self.space = Space(mesh, lagrange(), [Edge.DIRICHLET, Edge.CUT])
        self.bottom = sampled.bottom
        self._p, q, self._w = sampled.on_rule(EXACT_NODES)
        self._q = q - self.bottom * self._w  # so that a large constant in q costs no digits
        u, *gradient = (table.whole for table in tables(lagrange(), EXACT_NODES))
        scale = abs(mesh.determinants)[:, None]
        metrics = mesh.inverses.swapaxes(1, 2) @ mesh.inverses
        self._kinetic = _of_vectors(self._p * scale, metrics, gradient)
        self._energy = self._kinetic + _integrals(self._q * scale, u, u)
        self._mass = _integrals(self._w * scale, u, u)
        # About the least kinetic energy that a function on this domain can have.
        self.unit = float(self._p.min() / self._w.max() / mesh.diameter**2)

    def _shifted(self, energy: float) -> Condensed:
        """Return the factorised matrix of the problem, less this energy."""
        return Condensed(self.space, self._energy - (energy - self.bottom) * self._mass)

    def count_below(self, energy: float) -> int:
        """Return how many of Galerkin's eigenvalues lie below this energy."""
        return self._shifted(energy).negatives if energy > self.bottom else 0

    def lowest(self, count: int, earlier: np.ndarray | None = None) -> Pairs:
        """Return so many pairs from the bottom. `earlier` has the values of a coarser mesh."""
        safe = self.bottom - self.unit
        if earlier is None:
            earlier = self._by_lanczos(self._shifted(safe), safe, count, _ROUGH_TOL).values
        # Lanczos's method is quickest from just below the first value.
        step = np.ptp(earlier) / 2 + _ROUGH_TOL * abs(earlier[0] - safe)
        while (shift := earlier[0] - step) > safe:
            if not (shifted := self._shifted(shift)).negatives:
                return self._by_lanczos(shifted, shift, count, _LANCZOS_TOL)
            step *= 4
        return self.nearest(safe, count)

    def nearest(self, energy: float, count: int) -> Pairs:
        """Return the `count` pairs that are nearest to this energy."""
        return self._by_lanczos(self._shifted(energy), energy, count, _LANCZOS_TOL)

    def _by_lanczos(self, shifted: Condensed, energy: float, count: int, tol: float) -> Pairs:
        """Return what `nearest` does, to this relative error, from the matrix less the energy."""
        space = self.space
        # ARPACK's test of convergence is not relative for small numbers, so we choose the unit.
        unit = abs(energy - self.bottom) + self.unit
        mass = LinearOperator(
            (space.size, space.size),
            lambda x: unit * self._mass_times(x),
            dtype=float,
        )
        inverse = LinearOperator(mass.shape, lambda x: shifted.solve(x.reshape(-1, 1)), dtype=float)
        start = np.random.default_rng(0).standard_normal(space.size)
        vectors = min(max(2 * count + 1, _LEAST_VECTORS), space.size)
        options = {"v0": start, "ncv": vectors, "tol": tol, "maxiter": _MOST_RESTARTS}
        try:
            # With a shift, eigsh asks only for the shape of its first argument.
            values, U = eigsh(mass, count, mass, sigma=0, OPinv=inverse, **options)  # type: ignore[call-overload]
        except ArpackNoConvergence:
            raise ValueError(
                f"the eigenvalues near {energy:.6g} are too crowded to tell apart, beside their "
                f"height above the least q / w, which is {self.bottom:.6g}. If q has a pole, round "
                "it off. If the domain is very thin, shorten it"
            ) from None
        order = np.argsort(values)
        return Pairs(energy + unit * values[order], np.sqrt(unit) * U[:, order])

    def _mass_times(self, x: np.ndarray) -> np.ndarray:
        """Return the mass matrix times a vector. By the rule, that is quicker than by `_mass`."""
        u = tables(lagrange(), EXACT_NODES)[0].whole
        samples = self.space.on_triangles(x.reshape(-1, 1))[:, :, 0] @ u.T
        samples *= self._w * abs(self.space.mesh.determinants)[:, None]
        return self.space.summed((samples @ u)[:, :, None])

    def kinetic_energies(self, U: np.ndarray) -> np.ndarray:
        """Return the integral of p |grad u|² for each column."""
        local = self.space.on_triangles(U)
        return np.einsum("tik,tik->k", local, self._kinetic @ local)

    def fluxes(self, pairs: Pairs, shift: float, closed: list[Edge]) -> tuple[Space, np.ndarray]:
        """Return Raviart and Thomas's space, and for each pair a σ in it that is near p grad u.

        It has σ·n = 0 on the closed kinds of edge. It minimises the square root's residual,

            ‖(σ - p grad u) / √p‖² + g ‖(div σ + (λw - q) u) / √w‖²,

        where g is 1 / (λ + shift). We take one g for all the pairs, and so one factorisation.
        """
        mesh = self.space.mesh
        space = Space(mesh, raviart_thomas(), closed)
        u, *gradient = (table.whole for table in tables(lagrange(), EXACT_NODES))
        *field, divergence = (table.whole for table in tables(raviart_thomas(), EXACT_NODES))
        scale = abs(mesh.determinants)[:, None]
        g = 1 / (pairs.values.mean() + shift)
        penalty = np.minimum(g / self._w, _MOST_PENALTY * scale / self._p)
        sides = mesh.sides[0]
        blocks = _of_vectors(1 / (self._p * scale), sides @ sides.swapaxes(1, 2), field)
        blocks += _integrals(penalty / scale, divergence, divergence)

        matrix = Condensed(space, blocks)

        # By Piola's map, the integral of σ · grad u is that on the reference triangle, up to sign.
        local = self.space.on_triangles(pairs.U)
        signs = np.sign(mesh.determinants)[:, None, None]
        of_gradients = signs * ((field[0].T @ gradient[0] + field[1].T @ gradient[1]) @ local)
        sources = (pairs.values - self.bottom) * self._w[:, :, None] - self._q[:, :, None]
        sources = mesh.determinants[:, None, None] * sources * (u @ local)

        # Where the penalty was capped, Hestenes's multipliers make up the rest of it.
        weights = (penalty / scale)[:, :, None]
        missing_share = 1 - (penalty / (g / self._w))[:, :, None]
        multipliers = np.zeros(1)
        for _ in range(_ROUNDS if missing_share.any() else 1):
            loads = of_gradients - divergence.T @ (weights * (sources + multipliers))
            S = matrix.solve(space.summed(loads))
            residuals = divergence @ space.on_triangles(S) + sources
            multipliers = missing_share * (multipliers + residuals)
        return space, S
