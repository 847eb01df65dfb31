"""Good vectors for Lehmann's bounds. Nothing here is trusted: a poor vector only costs width."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import linalg

from qpm_core._support.factorisations import solver
from qpm_core._support.validation import Matrix
from qpm_core.pencil import QuadraticPencil

from .definite import ShiftedForms, largest
from .window import gathered, shifted_forms


@np.errstate(all="ignore")
def propose(pencil: QuadraticPencil, a: float, b: float, count: int) -> list[np.ndarray]:
    """Vectors for the bounds from a and from b, best first; one more than `count` may refute it."""
    return list(candidates(pencil, shifted_forms(pencil), a, b, count))[-1]


def candidates(
    pencil: QuadraticPencil, Q: ShiftedForms, a: float, b: float, count: int
) -> Iterator[list[np.ndarray]]:
    """The vectors of least residual, which the samples can polish; then Lehmann's own."""
    wanted = min(count + 1, pencil.size)
    # Beyond this an end is infinite in all but name, and its shift would swamp the matrices.
    far = 1e8 * Q.stretch.max()
    a, b = (-np.inf if a < -far else a), (np.inf if b > far else b)
    if not (a < far and -far < b):
        yield [np.empty((pencil.size, 0))] * 2
        return
    problems = [_lehmann(Q, a, 1), _lehmann(Q, b, -1)] if np.isfinite([a, b]).any() else []
    is_small = not pencil.is_sparse or pencil.size <= max(60, 4 * wanted)
    if pencil.samples is not None or not is_small or not problems:
        x, V = gathered(pencil, Q, a, b, min(Q.count(a, b), wanted))
        yield [V, V[:, ::-1]]
    if is_small and problems:
        yield [largest(K, M, None, wanted)[1] for K, M in problems]
    elif problems and x.size != count:  # too few or too many, and no refinement can change that
        yield [largest(K, M, V, wanted)[1] for K, M in problems]
    elif problems and not _at_rounding_level(Q, x, V):
        floors = -b if np.isinf(a) else 1 / (b - a), a if np.isinf(b) else 1 / (b - a)
        yield [_refined(K, M, V, floor) for (K, M), floor in zip(problems, floors, strict=True)]


def _at_rounding_level(Q: ShiftedForms, x: np.ndarray, V: np.ndarray) -> bool:
    """Whether the matrices can see no residual, and so no better vector."""
    q0, q1, q2 = ((V.conj() * (H @ V)).sum(axis=0).real for H in Q.H)
    return bool(np.all((q0 - 2 * x * q1) / q2 + x * x < Q.floor(x, V) / 16))


def _lehmann(Q: ShiftedForms, t: float, side: int) -> tuple[Matrix, Matrix]:
    """K and M such that K v = τ M v gives the bound t + side/τ, or -side·τ if t is infinite."""
    if np.isinf(t):
        return -Q(0, side, 0), Q(0, 0, 1)
    return -Q(0, -side, side * t), Q(1, -2 * t, t * t)


def _refined(K: Matrix, M: Matrix, V: np.ndarray, floor: float) -> np.ndarray:
    """Rayleigh quotient iteration on K v = τ M v, for the values above `floor`."""
    k = V.shape[1]
    tau, V = largest(K, M, V, k)
    for _ in range(10):
        corrections = []
        for shift, v in zip(np.maximum(tau, floor), V.T, strict=True):
            with suppress(linalg.LinAlgError):
                w = solver(K - shift * M)(M @ v)
                corrections += [w] if np.isfinite(w).all() else []
        previous, (tau, V) = tau, largest(K, M, np.column_stack([V, *corrections]), k)
        if tau.size < k or np.all(tau - previous <= 1e-8 * abs(tau)):
            break
    return V
