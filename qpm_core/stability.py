"""The quantities in the paper's stability theorems: G, β and δ̃. Plain floating point."""

from typing import Any

import numpy as np
from scipy import linalg

from ._support.matrices import dense, hermitian_part, solver
from ._support.threads import threads_for
from ._support.validation import Matrix, error_bounds, require_memory
from .pencil import QuadraticPencil
from .solvers.arnoldi import dominant


def least_singular_value(pencil: QuadraticPencil, z: Any) -> Any:
    """G(z), the least singular value of M(z), for a number or an array of any shape."""
    points = np.asarray(z)
    if points.dtype.kind not in "iufc" or not np.isfinite(points).all():
        raise ValueError(f"z must be a finite number or an array of them; got {z!r}")
    least = _sparse_least if pencil.is_sparse and pencil.size > 200 else _dense_least
    with threads_for(pencil.dense_rows):
        G = [least(pencil(point)) for point in points.flat]
    return np.reshape(G, points.shape)[()]


def _dense_least(M: Matrix) -> float:
    return float(linalg.svdvals(dense(M))[-1])


def _sparse_least(M: Matrix) -> float:
    M = M.astype(complex)
    try:
        solve, solve_adjoint = solver(M), solver(M.conj().T)
    except linalg.LinAlgError:
        return 0.0
    theta, _ = dominant(lambda x: solve(solve_adjoint(x)), M.shape[0], 1, repeats=False, tol=1e-9)
    return float(abs(theta[0]) ** -0.5)


def error_weight(errors: Any, z: Any) -> Any:
    """ε0 + 2 ε1 |z| + ε2 |z|², the most that these errors can move M(z).

    The structured pseudospectrum is the set where G(z) does not exceed it.
    """
    e0, e1, e2 = error_bounds("errors", errors)
    return e0 + 2 * e1 * np.abs(z) + e2 * np.abs(z) ** 2


def beta(pencil: QuadraticPencil) -> float:
    """The paper's β for the true Gram matrix: √(λmin(A2) - ε2), or 0 if that says nothing."""
    require_memory(48 * pencil.size**2, f"β at size {pencil.size}", "Use enclose: it needs no β.")
    with threads_for(pencil.size):
        least = linalg.eigvalsh(dense(hermitian_part(pencil.A2)))[0]
    return float(np.sqrt(max(least - pencil.errors[2], 0)))


def delta_tilde(pencil: QuadraticPencil, zeta: Any) -> Any:
    """The radius δ̃ about Re ζ in the paper's Theorem 3 (our Theorem 2); infinite if β = 0.

    It trusts ζ and ignores rounding. For a guarantee, use `enclose`.
    """
    b, zeta = beta(pencil), np.asarray(zeta)
    if b == 0:
        return np.full(zeta.shape, np.inf)[()]
    return np.sqrt(zeta.imag**2 + error_weight(pencil.errors, zeta) / b**2)
