"""The solutions of (Q) near a target, by Arnoldi's method on a factorisation of M(σ).

Seen from afar, a band's solutions are too alike for that. The definite problem then finds them.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy  # it loads optimize only when that is used
from scipy import linalg
from scipy.sparse.linalg import ArpackError

from .._support.matrices import scaled, solver
from .._support.rounding import UNIT_ROUNDOFF, norm_bound
from .._support.validation import require_memory
from ..assembly import graph_norms, stretches
from ..pencil import QuadraticPencil
from .arnoldi import dominant
from .backward_errors import residuals
from .definite import CautiousForms
from .polyeig import polyeig


class _Found(NamedTuple):
    zeta: np.ndarray
    U: np.ndarray


def around(
    pencil: QuadraticPencil, target: complex, k: int, *, paired: bool, patient: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Converged solutions that include the k nearest the target, or None.

    `paired` says that they tie in conjugate pairs. A shift that sits on a solution spoils the
    others, so a patient search moves it aside and asks for more, until the disc that it has
    searched covers the disc that is wanted.
    """
    M, aside, count = _Scaled(pencil), 0.0, k + k % 2 * paired
    scale = abs(target) + float(stretches(pencil.A0, pencil.A2).min())
    found = None
    for _ in range(8 if patient else 1):
        if count > pencil.size:
            break
        sigma = target + aside
        try:
            zeta, U = M.arnoldi(sigma, count, repeats=k > 1 + paired)
        except linalg.LinAlgError:
            aside = 10 * aside or 1e-6 * scale
            continue
        except ArpackError:
            with suppress(ArpackError, linalg.LinAlgError):
                found = (
                    _from_afar(pencil, M, target, sigma, k + k % 2 * paired) if patient else None
                )
            break
        searched, wanted = abs(zeta - sigma).max(), np.sort(abs(zeta - target))[k - 1]
        is_on_target = wanted < 8 * np.sqrt(UNIT_ROUNDOFF) * scale  # as near as rounding can tell
        if not M.converged(zeta, U):
            aside = max(10 * aside, 1e-6 * scale, searched / 20)
        elif wanted + aside > searched + 1e-7 * (abs(target) + searched) and not is_on_target:
            count = 2 * count + 2
        else:
            found = _Found(zeta, U)
            break
    return found and (found.zeta, M.d[:, None] * found.U)


class _Scaled:
    """The pencil on a basis of graph norm about 1, whatever scaling it came with."""

    def __init__(self, pencil: QuadraticPencil) -> None:
        self.d, self.is_hermitian = 1 / graph_norms(pencil.A0, pencil.A2), pencil.is_hermitian
        if is_even := self.d.max() <= 4 * self.d.min() and 1e-20 < self.d[0] < 1e20:
            self.d = np.ones(pencil.size)
        self.A = [A if is_even else scaled(A, self.d) for A in pencil.matrices]
        self.A0, self.A1, self.A2 = self.A
        self.norms = np.array([norm_bound(A) for A in self.A]) * [1, 2, 1]

    def converged(self, zeta: np.ndarray, U: np.ndarray) -> bool:
        return bool(
            np.all(residuals([self.A0, -2 * self.A1, self.A2], self.norms, zeta, U) <= 1e-13)
        )

    def factored(self, z: complex) -> tuple[Any, Any]:
        """The solver for M(z), and M'(z) / 2. Both are real where they can be."""
        z = z if z.imag else z.real
        half_slope = z * self.A2 - self.A1
        M = self.A0 + z * (half_slope - self.A1)
        return solver(M, self.is_hermitian and not z.imag), half_slope

    def arnoldi(self, sigma: complex, count: int, **effort: Any) -> _Found:
        """M(σ + μ) = M(σ) + μ M'(σ) + μ² A2, linearised on (u, μu/unit), has eigenvalues 1/μ."""
        n, A2 = self.d.size, self.A2
        require_memory(160 * n * count, f"Finding {count} solutions", "Lower k.")
        solve, half_slope = self.factored(sigma)

        # Inverse iteration gives the distance to the nearest solutions, the natural unit for μ.
        v = np.random.default_rng(0).standard_normal(n)
        with np.errstate(all="ignore"):
            for _ in range(2):
                v = solve(A2 @ (v / np.linalg.norm(v)))
            unit = np.linalg.norm(v) ** -0.5
        if not 1e-30 * np.sqrt(self.norms[0] / self.norms[2]) < unit < np.inf:
            raise linalg.LinAlgError("the shift is a solution")

        def T(z: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [solve(half_slope @ (-2 * z[:n]) - A2 @ (unit * z[n:])), z[:n] / unit]
            )

        dtype = complex if np.iscomplexobj(v) else float
        effort = {"restarts": 20, "room": 12} | effort
        theta, Z = dominant(T, 2 * n, count, dtype=dtype, **effort)
        if not theta.all():
            raise linalg.LinAlgError("the shift hides the other solutions")
        return _Found(sigma + 1 / theta, np.where(abs(theta) * unit > 0.5, Z[:n], Z[n:]))

    def projected(self, start: np.ndarray, target: complex, count: int) -> _Found | None:
        """Solve (Q) on a small space, and improve that by inverse iteration at each solution."""
        space, passed = start, 0
        for _ in range(30):
            # A direction that is only rounding would bring solutions of its own.
            Z = linalg.orth(space / abs(space).max(axis=0).clip(1e-300), rcond=1e-12)
            B0, B1, B2 = (Z.conj().T @ (A @ Z) for A in self.A)
            zeta, Y = polyeig(B0, -2 * B1, B2, vectors=True)
            nearest = np.argsort(abs(zeta - target))[:count]
            zeta, U = zeta[nearest], Z @ Y[:, nearest]
            # On a fine mesh the backward error says little, so it must pass twice.
            if (passed := (passed + 1) * (zeta.size == count and self.converged(zeta, U))) == 2:
                return _Found(zeta, U)
            better = []
            for z, u in zip(zeta, U.T, strict=True):
                with suppress(linalg.LinAlgError):
                    solve, half_slope = self.factored(z)
                    better.append(np.nan_to_num(solve(half_slope @ u), posinf=0, neginf=0))
            space = np.column_stack([start, U, *better])
        return None


def _from_afar(
    pencil: QuadraticPencil, M: _Scaled, target: complex, sigma: complex, count: int
) -> _Found | None:
    """For a real x and a solution ζ, |ζ - x|² is a Rayleigh quotient of M(x) v = σ A2 v.

    So the lowest modes of that problem lie by the solutions nearest x, and inertia can part them.
    """
    Q, x = CautiousForms(pencil), target.real
    rough = M.arnoldi(sigma, 1, repeats=False, tol=0.1, restarts=100, room=40)
    reach = abs(rough.zeta[0] - target)

    def distance(x: float) -> float:
        v = Q.nearest(x, 1)[:, 0]
        q0, q1, q2 = (np.vdot(v, H @ v).real for H in Q.H)
        return abs(
            complex(q1, np.sqrt(abs(q0 * q2 - q1 * q1))) / q2
            - complex(target.real, abs(target.imag))
        )

    if target.imag:  # slide along the axis to below the nearest solutions
        best = scipy.optimize.minimize_scalar(
            distance, bounds=(x - reach, x + reach), options={"xatol": 1e-4 * reach}
        )
        x = best.x if best.fun < distance(x) else x
    found = M.projected(Q.nearest(x, count + 2) / M.d[:, None], target, count)
    if found is None or abs(found.zeta - target).min() > 1.25 * reach:  # hidden from the axis
        rough = M.arnoldi(sigma, count, repeats=False, tol=0.1, restarts=100, room=40)
        other = M.projected(rough.U, target, count)
        found = min(
            filter(None, [found, other]), key=lambda f: abs(f.zeta - target).max(), default=None
        )
    return found
