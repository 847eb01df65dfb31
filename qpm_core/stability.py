"""The quantities in the paper's stability theorems (its Sections 2 and 3), in plain floating point.

Let ‖Ãp - Ap‖ ≤ εp. Then M̃(z) is within w(z) = ε0 + 2 ε1 |z| + ε2 |z|² of M(z), and:

- if M̃(ζ) is singular, there is spectrum within δ̃ = √(|Im ζ|² + w(ζ) / β²) of Re ζ, where
  β² is the least eigenvalue of A2. This is printed as Theorem 3, and we call it Theorem 2;
- some such errors make M̃(z) singular exactly when G(z) ≤ w(z), where G is the least singular value
  of M. Those z form the *structured pseudospectrum* (Lemma 6).
"""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ._support.factorisations import solver
from ._support.matrices import dense, hermitian_part
from ._support.threads import threads_for
from ._support.validation import Matrix, error_bounds, require_memory
from .pencil import QuadraticPencil
from .solvers.arnoldi import dominant

# Tuned: rows; on a smaller sparse matrix a dense SVD is as quick as Arnoldi's method.
_SVD_UP_TO = 200
_DIGITS_OF_G = 1e-9  # chosen: Arnoldi's tolerance, which is ample for a plot or a threshold


def least_singular_value(pencil: QuadraticPencil, z: ArrayLike) -> Any:
    """Return G(z), the least singular value of M(z). Its zeros are the solutions of (Q).

    Parameters
    ----------
    pencil : QuadraticPencil
    z : number, or array of any shape

    Examples
    --------
    >>> least_singular_value(QuadraticPencil([[5.0]], [[1.0]]), [0, 1, 1 + 2j])
    array([5., 4., 0.])
    """
    points = np.asarray(z)
    if points.dtype.kind not in "iufc" or not np.isfinite(points).all():
        raise ValueError(f"z must be a finite number or an array of them; got {z!r}")
    least = _sparse_least if pencil.is_sparse and pencil.size > _SVD_UP_TO else _dense_least
    with threads_for(pencil.dense_rows):
        G = [least(pencil(point)) for point in points.flat]
    return np.reshape(G, points.shape)[()]


def _dense_least(M: Matrix) -> float:
    """Return the least singular value of a matrix, by a dense SVD."""
    return float(linalg.svdvals(dense(M))[-1])


def _sparse_least(M: Matrix) -> float:
    """Return the least singular value G of a sparse matrix, by Arnoldi's method.

    The greatest eigenvalue of the inverse of M M* is 1 / G².
    """
    M = M.astype(complex)
    try:
        solve = solver(M)
        solve_adjoint = solver(cast(Matrix, M.conj().T))
    except linalg.LinAlgError:
        return 0.0
    theta, _ = dominant(
        lambda x: solve(solve_adjoint(x)), M.shape[0], 1, repeats=False, tol=_DIGITS_OF_G
    )
    return float(abs(theta[0]) ** -0.5)


def error_weight(errors: ArrayLike, z: ArrayLike) -> Any:
    """Return w(z) = ε0 + 2 ε1 |z| + ε2 |z|², the most that such errors can move M(z).

    Parameters
    ----------
    errors : one number, or three
    z : number, or array of any shape

    Examples
    --------
    >>> print(error_weight((1, 0.5, 0.25), 2j))
    4.0
    """
    e0, e1, e2 = error_bounds("errors", errors)
    return e0 + 2 * e1 * np.abs(z) + e2 * np.abs(z) ** 2


def beta(pencil: QuadraticPencil) -> float:
    """Return the paper's β for the true Gram matrix: √(λmin(Ã2) - ε2), or 0 if that is not real.

    Parameters
    ----------
    pencil : QuadraticPencil

    Examples
    --------
    >>> beta(QuadraticPencil([[5.0]], [[1.0]], [[0.5]], errors=(0, 0, 0.25)))
    0.5
    """
    require_memory(48 * pencil.size**2, f"β at size {pencil.size}", "Use enclose: it needs no β.")
    with threads_for(pencil.size):
        least = linalg.eigvalsh(dense(hermitian_part(pencil.A2)))[0]
    return float(np.sqrt(max(least - pencil.errors[2], 0)))


def delta_tilde(pencil: QuadraticPencil, zeta: ArrayLike) -> Any:
    """Return the radius δ̃ about Re ζ that holds spectrum. It is infinite if β = 0.

    It trusts ζ and ignores rounding. For a guarantee, use `qpm_lab.enclose`.

    Parameters
    ----------
    pencil : QuadraticPencil
        The inexact matrices, with their `errors`.
    zeta : number, or array of any shape
        Solutions for that pencil.

    Examples
    --------
    >>> print(delta_tilde(QuadraticPencil([[5.0]], [[1.0]], errors=(5, 0, 0)), 1 + 2j))
    3.0
    """
    b = beta(pencil)
    zeta = np.asarray(zeta)
    if b == 0:
        return np.full(zeta.shape, np.inf)[()]
    return np.sqrt(zeta.imag**2 + error_weight(pencil.errors, zeta) / b**2)
