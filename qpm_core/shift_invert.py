"""The solutions of (Q) near a target, from one LU factorisation of M(σ)."""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError

from .arnoldi import dominant
from .eigenpairs import residuals
from .matrices import solver
from .pencil import QuadraticPencil
from .rounding import norm_bound
from .validation import require_memory


def around(
    pencil: QuadraticPencil, target: complex, k: int, *, repeats: bool, patient: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Converged solutions that include the k nearest the target, or None.

    A shift that sits on a solution spoils the others, so a patient search moves it aside and asks
    for more, until the disc that it has searched covers the disc that is wanted.
    """
    norms = np.array([norm_bound(A) for A in pencil.matrices]) * [1, 2, 1]
    aside, count, stalls = 0.0, k, 0
    for _ in range(8 if patient else 1):
        if count > pencil.size or stalls == 2:
            break
        require_memory(160 * pencil.size * count, f"Finding k = {k} solutions", "Lower k.")
        sigma = target + aside * (0.6 + 0.8j)
        try:
            zeta, U = _arnoldi(pencil, sigma, count, repeats, 200 if patient else 30)
        except linalg.LinAlgError:
            aside = 10 * aside or 1e-6 * (abs(target) or np.sqrt(norms[0] / norms[2]) or 1)
            continue
        except ArpackError:
            count, stalls = 2 * count + 8, stalls + 1
            continue
        searched = abs(zeta - sigma).max()
        wanted = np.sort(abs(zeta - target))[k - 1] + aside
        errors = residuals([pencil.A0, -2 * pencil.A1, pencil.A2], norms, zeta, U)
        if errors.max() > 1e-13:
            aside = max(10 * aside, 1e-6 * abs(target), searched / 20)
        elif wanted > searched + 1e-7 * (abs(target) + searched):
            count = 2 * count + 2
        else:
            return zeta, U
    return None


def _arnoldi(
    pencil: QuadraticPencil, sigma: complex, count: int, repeats: bool, restarts: int
) -> tuple[np.ndarray, np.ndarray]:
    """M(σ + μ) = M(σ) + μ M'(σ) + μ² A2, linearised on (u, μu/unit), has eigenvalues 1/μ."""
    n, A2 = pencil.size, pencil.A2
    solve = solver(pencil(sigma).astype(complex, copy=False))
    slope = 2 * (complex(sigma) * A2 - pencil.A1)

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

    theta, Z = dominant(T, 2 * n, count, repeats=repeats, restarts=restarts)
    if not theta.all():
        raise linalg.LinAlgError("the shift hides the other solutions")
    return sigma + 1 / theta, np.where(abs(theta) * unit > 0.5, Z[:n], Z[n:])
