"""Good vectors for Lehmann's bounds. Nothing here is trusted: a poor vector only costs width."""

from contextlib import suppress

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError

from .._support.matrices import (
    add_diagonal,
    dense,
    hermitian_part,
    is_positive_definite,
    negative_eigenvalues,
    row_length,
    solver,
)
from .._support.rounding import gamma
from .._support.validation import Matrix
from ..pencil import QuadraticPencil
from ..solvers.arnoldi import dominant


@np.errstate(all="ignore")
def propose(pencil: QuadraticPencil, a: float, b: float, count: int) -> list[np.ndarray]:
    """Vectors for the bounds from a and from b, best first; one more than `count` may refute it."""
    wanted = min(count + 1, pencil.size)
    Q = _CautiousForms(pencil)
    # Beyond this an end is infinite in all but name, and its shift would swamp the matrices.
    far = 1e8 * np.sqrt(np.max(abs(pencil.A0.diagonal())) / np.max(abs(pencil.A2.diagonal())))
    a, b = (-np.inf if a < -far else a), (np.inf if b > far else b)
    if not pencil.is_sparse or pencil.size <= max(60, 4 * wanted):
        return [_largest(*Q.lehmann(t, side), wanted)[1] for t, side in [(a, 1), (b, -1)]]
    start = _start(Q, a, b, wanted)
    if start.shape[1] != count:  # too few or too many, and no refinement can change that
        return [_ritz(*Q.lehmann(t, side), start, wanted)[1] for t, side in [(a, 1), (b, -1)]]
    return [
        _refined(*Q.lehmann(a, 1), start, -b if np.isinf(a) else 1 / (b - a)),
        _refined(*Q.lehmann(b, -1), start, a if np.isinf(b) else 1 / (b - a)),
    ]


class _CautiousForms:
    """Combinations of A0, A1, A2, raised by as much as errors and rounding could hide.

    That keeps M(t) positive definite even at an edge of the essential spectrum.
    """

    def __init__(self, pencil: QuadraticPencil) -> None:
        self.H = [hermitian_part(A) for A in pencil.matrices]
        d = abs(pencil.A2.diagonal()).clip(1e-300) ** -0.5
        self.margins = [
            error + gamma(2 * row_length(A) + 16, A) * (abs(A) @ d) / d + 1e-280
            for A, error in zip(self.H, pencil.errors, strict=True)
        ]

    def __call__(self, w0: float, w1: float, w2: float) -> Matrix:
        total = w0 * self.H[0] + w1 * self.H[1] + w2 * self.H[2]
        return add_diagonal(total, np.abs([w0, w1, w2]) @ np.array(self.margins))

    def lehmann(self, t: float, side: int) -> tuple[Matrix, Matrix]:
        """K and M such that K v = τ M v gives the bound t + side/τ, or -side·τ if t is infinite."""
        if np.isinf(t):
            return -self(0, side, 0), self(0, 0, 1)
        return -self(0, -side, side * t), self(1, -2 * t, t * t)


def _largest(K: Matrix, M: Matrix, k: int) -> tuple[np.ndarray, np.ndarray]:
    K, M = dense(K), dense(M)
    for lift in (0, 1e-14, 1e-11, 1e-8):
        with suppress(linalg.LinAlgError, ValueError):  # not definite, or overflowed
            tau, V = linalg.eigh(K, add_diagonal(M, lift * abs(M).max()))
            return tau[::-1][:k], V[:, ::-1][:, :k]
    return np.empty(0), np.empty((len(K), 0))


def _ritz(K: Matrix, M: Matrix, basis: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    if not basis.size:
        return np.empty(0), basis
    Z = linalg.qr(basis, mode="economic")[0]
    tau, Y = _largest(Z.conj().T @ (K @ Z), Z.conj().T @ (M @ Z), k)
    return tau, Z @ Y


def _start(Q: _CautiousForms, a: float, b: float, wanted: int) -> np.ndarray:
    """A space on which (A - a)(A - b) is negative: the lowest modes of a definite matrix."""
    size = Q.H[0].shape[0]
    if np.isinf(a) and np.isinf(b):
        return np.eye(size, wanted)
    weights = (0, 1, -b) if np.isinf(a) else (0, -1, a) if np.isinf(b) else (1, -a - b, a * b)
    inside = negative_eigenvalues(Q(*weights))
    k = wanted if inside is None else min(inside, wanted)
    if k:
        P = _beyond_the_spectrum(Q, a, b)
        P = Q(1, -a - b, (a + b) ** 2 / 4) if P is None else P
        solve = solver(P.astype(complex))
        for tol, room in [(1e-8, 16), (1e-4, 16), (1e-2, 40)]:
            with suppress(ArpackError):
                _, Z = dominant(
                    lambda x: solve(Q.H[2] @ x), size, k, repeats=k > 1, tol=tol, room=room
                )
                if np.iscomplexobj(P):
                    return Z
                return linalg.svd(np.hstack([Z.real, Z.imag]), full_matrices=False)[0][:, :k]
    return np.empty((size, 0))


def _beyond_the_spectrum(Q: _CautiousForms, a: float, b: float) -> Matrix | None:
    """±(A1 - σ A2), positive definite, if the window reaches past an end of Galerkin's range.

    The middle of such a window may be far from every eigenvalue, or infinite; σ is near them.
    """
    for side, outer, inner in [(1, a, b), (-1, b, a)]:
        reaches = np.isinf(outer) or is_positive_definite(-Q(0, -side, side * outer))
        if reaches and np.isfinite(inner):
            step = (abs(inner) or 1) / 64
            while not is_positive_definite(P := Q(0, side, step - side * inner)) and step < 1e100:
                step *= 4
            return P
    return None


def _refined(K: Matrix, M: Matrix, V: np.ndarray, floor: float) -> np.ndarray:
    """Rayleigh quotient iteration on K v = τ M v, for the values above `floor`."""
    k = V.shape[1]
    tau, V = _ritz(K, M, V, k)
    for _ in range(10):
        corrections = []
        for shift, v in zip(np.maximum(tau, floor), V.T, strict=True):
            with suppress(linalg.LinAlgError):
                w = solver(K - shift * M)(M @ v)
                corrections += [w] if np.isfinite(w).all() else []
        previous, (tau, V) = tau, _ritz(K, M, np.column_stack([V, *corrections]), k)
        if tau.size < k or np.all(tau - previous <= 1e-8 * abs(tau)):
            break
    return V
