"""The solutions of (Q) near a target, by Arnoldi's method on an LU factorisation of M(σ)."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError

from .._support.matrices import solver
from .._support.rounding import norm_bound
from .._support.validation import require_memory
from ..pencil import QuadraticPencil
from .arnoldi import dominant
from .backward_errors import residuals


class _Found(NamedTuple):
    zeta: np.ndarray
    U: np.ndarray
    converged: np.ndarray


def around(
    pencil: QuadraticPencil, target: complex, k: int, *, paired: bool, patient: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Converged solutions that include the k nearest the target, or None.

    `paired` says that they tie in conjugate pairs. A shift that sits on a solution spoils the
    others, so a patient search moves it aside and asks for more, until the disc that it has
    searched covers the disc that is wanted.
    """
    aside, count = 0.0, k + k % 2 * paired
    for _ in range(8 if patient else 1):
        if count > pencil.size:
            break
        sigma = target + aside * (0.6 + 0.8j)
        try:
            zeta, U, converged = _arnoldi(pencil, sigma, count, repeats=k > 1)
        except linalg.LinAlgError:
            scale = abs(target) or np.sqrt(norm_bound(pencil.A0) / norm_bound(pencil.A2)) or 1
            aside = 10 * aside or 1e-6 * scale
            continue
        except ArpackError:
            with suppress(ArpackError, linalg.LinAlgError):
                return _with_cluster(pencil, target, sigma, count, paired) if patient else None
            break
        searched = abs(zeta - sigma).max()
        wanted = np.sort(abs(zeta - target))[k - 1] + aside
        if not converged.all():
            aside = max(10 * aside, 1e-6 * abs(target), searched / 20)
        elif wanted > searched + 1e-7 * (abs(target) + searched):
            count = 2 * count + 2
        else:
            return zeta, U
    return None


def _with_cluster(
    pencil: QuadraticPencil, target: complex, sigma: complex, count: int, paired: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Seen from afar, a band's solutions are too alike for Arnoldi's method, so go to them.

    A rough solve picks the cluster, which is therefore the nearest only to a few per cent.
    """
    rough = _roughly(pencil, sigma, count)
    reach = abs(rough.zeta - sigma)
    if reach.min() < reach.max() / 500:  # the shift sits on a solution
        rough = _roughly(pencil, sigma + reach.max() / 200, count)
    if rough.converged.all():
        return rough.zeta, rough.U
    distance = abs(rough.zeta - target)
    first = np.argmin(np.where(rough.converged, np.inf, distance))
    isolated = distance < distance[first]
    cluster = _walk(pencil, target, rough.zeta[first], count + 10, paired)
    if cluster is None:
        return None
    new = abs(cluster[0] - target) > distance[isolated].max(initial=0) * (1 + 1e-7)
    zeta = np.append(rough.zeta[isolated], cluster[0][new])
    return zeta, np.hstack([rough.U[:, isolated], cluster[1][:, new]])


def _walk(
    pencil: QuadraticPencil, target: complex, guess: complex, count: int, paired: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Close in on the cluster, and then slide along it while that leads nearer the target."""
    sigma, least = guess + (target - guess) / 50, np.inf
    for _ in range(40):
        try:
            zeta, U, converged = _arnoldi(pencil, sigma, count, repeats=True)
        except ArpackError:
            (guess,) = _roughly(pencil, sigma, 1).zeta
            sigma = guess + (sigma - guess) / 20
            continue
        best, radius = zeta[np.argmin(abs(zeta - target))], abs(zeta - sigma).max()
        if not converged.all():
            return None
        if abs(best - target) < least - 1e-12 * abs(best):
            least = abs(best - target)
            sigma = best + radius / 10 * np.exp(1j * np.angle(target - best))
        elif not paired or sigma.imag == 0:
            return zeta, U
        elif abs(sigma.imag) < radius:  # it has some of their conjugates; from the axis, all
            sigma, count = complex(sigma.real), 2 * count
        else:
            mirrored = U if pencil.is_hermitian else U.conj()
            return np.append(zeta, zeta.conj()), np.hstack([U, mirrored])
    return None


def _roughly(pencil: QuadraticPencil, sigma: complex, count: int) -> _Found:
    """Facing the middle of a line of solutions, the distance converges long before the place."""
    try:
        return _arnoldi(pencil, sigma, count, repeats=count > 2, rough=3e-3)
    except ArpackError:
        return _arnoldi(pencil, sigma, count, repeats=False, rough=0.1)


def _arnoldi(
    pencil: QuadraticPencil, sigma: complex, count: int, repeats: bool, rough: float = 0
) -> _Found:
    """M(σ + μ) = M(σ) + μ M'(σ) + μ² A2, linearised on (u, μu/unit), has eigenvalues 1/μ."""
    n, (A0, A1, A2) = pencil.size, pencil.matrices
    require_memory(160 * n * count, f"Finding {count} solutions", "Lower k.")
    solve = solver(pencil(sigma).astype(complex, copy=False))
    slope = 2 * (complex(sigma) * A2 - A1)

    # Inverse iteration gives the distance to the nearest solutions, the natural unit for μ.
    v = np.random.default_rng(0).standard_normal(n).astype(complex)
    with np.errstate(all="ignore"):
        for _ in range(2):
            v = solve(A2 @ (v / np.linalg.norm(v)))
        unit = np.linalg.norm(v) ** -0.5
    if not 0 < unit < np.inf:
        raise linalg.LinAlgError("the shift is a solution")

    def T(z: np.ndarray) -> np.ndarray:
        return np.concatenate([-solve(slope @ z[:n] + unit * (A2 @ z[n:])), z[:n] / unit])

    effort: dict[str, Any] = (
        {"tol": rough, "restarts": 40, "room": 40} if rough else {"restarts": 20}
    )
    theta, Z = dominant(T, 2 * n, count, repeats=repeats, **effort)
    if not theta.all():
        raise linalg.LinAlgError("the shift hides the other solutions")
    zeta, U = sigma + 1 / theta, np.where(abs(theta) * unit > 0.5, Z[:n], Z[n:])
    norms = np.array([norm_bound(A0), 2 * norm_bound(A1), norm_bound(A2)])
    converged = residuals([A0, -2 * A1, A2], norms, zeta, U) <= 1e-13
    if rough:  # on a fine mesh ‖A0‖ is so large that the backward error alone says little
        converged &= [np.linalg.norm(T(z) / t - z) < 1e-9 for t, z in zip(theta, Z.T, strict=True)]
    return _Found(zeta, U, converged)
