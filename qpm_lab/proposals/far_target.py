"""The solutions of (Q) nearest a target that faces a band from afar.

There the solutions are too alike for Arnoldi's method. But for a real x and a solution ζ, |ζ - x|²
is a Rayleigh quotient of the definite problem M(x) v = σ A2 v. So the lowest modes of that problem
lie by the solutions nearest x, and counts of inertia can part them however they cluster.
"""

import numpy as np
from scipy import linalg, optimize

from qpm_core._support.rounding import TINY
from qpm_core.pencil import QuadraticPencil
from qpm_core.solvers.polyeig import polyeig
from qpm_core.solvers.shift_invert import Failure, ScaledPencil, Solutions

from .definite import ShiftedForms

_ROUGH = {"repeats": False, "tol": 0.1, "restarts": 100, "room": 40}  # tuned: Arnoldi, to one digit
_SLIDE_TOL = 1e-4  # tuned: of the distance to the band
_HIDDEN = 1.25  # tuned: a result this many times further than the rough one has missed the nearest
_STEPS = 30  # tuned: at most, of inverse iteration
_DEPENDENT = 1e-12  # tuned: a direction that is only rounding would bring solutions of its own


def from_afar(
    pencil: QuadraticPencil, M: ScaledPencil, target: complex, shift: complex, count: int
) -> Solutions | None:
    """Return `count` converged solutions near the target, with vectors in M's basis; or None."""
    rough = M.arnoldi(shift, 1, **_ROUGH)
    if isinstance(rough, Failure):
        return None
    Q = ShiftedForms(pencil)
    x = target.real
    reach = abs(rough.zeta[0] - target)

    def distance(x: float) -> float:
        """Return how far the target is from the solution that x's lowest mode suggests."""
        v = Q.nearest(x, 1)[:, 0]
        q0, q1, q2 = (np.vdot(v, H @ v).real for H in Q.H)
        zeta = complex(q1, np.sqrt(abs(q0 * q2 - q1 * q1))) / q2
        return abs(zeta - complex(target.real, abs(target.imag)))

    if target.imag:  # slide along the axis to below the nearest solutions
        best = optimize.minimize_scalar(
            distance, bounds=(x - reach, x + reach), options={"xatol": _SLIDE_TOL * reach}
        )
        x = best.x if best.fun < distance(x) else x
    found = _projected(M, Q.nearest(x, count + 2) / M.d[:, None], target, count)
    if found is not None and abs(found.zeta - target).min() <= _HIDDEN * reach:
        return found

    # The nearest solutions are hidden from the axis, so start from Arnoldi's rough vectors too.
    rough = M.arnoldi(shift, count, **_ROUGH)
    if isinstance(rough, Failure):
        return None
    results = [f for f in (found, _projected(M, rough.U, target, count)) if f is not None]
    return min(results, key=lambda f: abs(f.zeta - target).max(), default=None)


def _projected(M: ScaledPencil, start: np.ndarray, target: complex, count: int) -> Solutions | None:
    """Solve (Q) on the span of `start`, and improve that space by inverse iteration.

    Return the `count` solutions nearest the target, or None if they do not converge.
    """
    space = start
    passed_before = False
    for _ in range(_STEPS):
        Z = linalg.orth(space / abs(space).max(axis=0).clip(TINY), rcond=_DEPENDENT)
        B0, B1, B2 = (Z.conj().T @ (A @ Z) for A in M.matrices)
        zeta, Y = polyeig(B0, -2 * B1, B2, vectors=True)
        nearest = np.argsort(abs(zeta - target))[:count]
        found = Solutions(zeta[nearest], Z @ Y[:, nearest])
        # On a fine mesh the backward error says little, so it must pass twice in a row.
        passes = nearest.size == count and M.converged(found)
        if passes and passed_before:
            return found
        passed_before = passes
        better = []
        for z, u in zip(found.zeta, found.U.T, strict=True):
            if factors := M.factored(z):
                solve, half_slope = factors
                better.append(np.nan_to_num(solve(half_slope @ u), posinf=0, neginf=0))
        space = np.column_stack([start, found.U, *better])
    return None
