"""The eigenvalues of greatest modulus of a linear map T, by Arnoldi's method (ARPACK).

The method projects T on a Krylov space span{v, Tv, T²v, ...}, at the cost of a few dozen products.
This wrapper makes it repeatable, and finds each copy of a multiple eigenvalue.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigs

Map = Callable[[np.ndarray], np.ndarray]
_TAKES_RNG = "rng" in inspect.signature(eigs).parameters  # older ARPACK has a fixed seed
# The search for a further copy of an eigenvalue begins with a quick look, to two digits.
_QUICK_TOL, _QUICK_ROOM = 1e-2, 40  # tuned: that look's tolerance and Krylov dimension
_CLEARLY_LESS = 1 - 3 * _QUICK_TOL  # derived: a ratio that the quick look can tell from 1
_EQUAL = 1 + 1e-7  # derived: a ratio within the error of a double root


def dominant(
    T: Map,
    size: int,
    k: int,
    *,
    repeats: bool,
    tol: float = 1e-14,
    restarts: int = 300,
    room: int = 16,
    dtype: type[complex] = complex,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the k eigenvalues of T of greatest modulus, and their vectors.

    Raise ArpackError unless all of them converge.

    One Krylov space holds one vector of each eigenspace. With `repeats`, search outside the vectors
    found so far until no further copy of an eigenvalue turns up. A cluster needs more `room`, the
    least dimension of that space. A real map, which must also take complex vectors, is quicker with
    dtype=float.
    """
    rng = np.random.default_rng(0)

    def arnoldi(
        apply: Map, count: int, tol: float, room: int, dtype: type[complex] = complex
    ) -> tuple[np.ndarray, np.ndarray]:
        seeded: dict[str, Any] = {"rng": rng} if _TAKES_RNG else {}
        return eigs(
            LinearOperator((size, size), apply, dtype=dtype),
            count,
            v0=rng.standard_normal(size).astype(dtype),
            ncv=min(size, max(2 * count + 1, room)),
            maxiter=restarts,
            tol=tol,
            **seeded,
        )

    theta, Z = arnoldi(T, k, tol, room, dtype)
    for _ in range(k if repeats else 0):
        Q = linalg.qr(Z, mode="economic")[0]
        outside = _deflated(T, Q)
        least = abs(theta).min()
        if abs(arnoldi(outside, 1, _QUICK_TOL, _QUICK_ROOM)[0][0]) < _CLEARLY_LESS * least:
            break
        next_theta, z = arnoldi(outside, 1, tol, room)
        if abs(next_theta[0]) <= _EQUAL * least:
            break
        Q = linalg.qr(np.hstack([Q, z]), mode="economic")[0]
        theta, Y = linalg.eig(Q.conj().T @ np.column_stack([T(q) for q in Q.T]))
        best = np.argsort(-abs(theta))[:k]
        theta = theta[best]
        Z = Q @ Y[:, best]
    return theta, Z


def _deflated(T: Map, Q: np.ndarray) -> Map:
    """Return the map T, restricted to the orthogonal complement of the columns of Q."""
    Qh = Q.conj().T

    def apply(x: np.ndarray) -> np.ndarray:
        y = T(x - Q @ (Qh @ x))
        return y - Q @ (Qh @ y)

    return apply
