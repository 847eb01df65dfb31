"""Good vectors for the bounds of `sharpen`.

From the left end t of a window, a vector v proves the upper bound t + 1/τ, where

    τ = <(A - t)v, v> / ‖(A - t)v‖².

So the best vectors are those with the greatest τ in Lehmann's problem, (A1 - t A2) v = τ M(t) v.
The right end gives the lower bounds in the same way. For an infinite end the problem is Galerkin's.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpm_core._support.factorisations import solver
from qpm_core._support.validation import Matrix

from .definite import ShiftedForms, largest
from .window import Modes, all_modes

_FAR = 1e8  # derived: times ‖A‖ on the trial space; a shift by more would swamp the matrices
# Tuned: up to either, a sparse problem is solved as a dense one.
_DENSE_SIZE = 60
_DENSE_PER_VECTOR = 4
_MOST_STEPS = 10  # tuned: of Rayleigh quotient iteration
_CONVERGED = 1e-8  # tuned: a relative gain in τ
# Tuned: of the matrices' own rounding: a squared residual that they cannot improve.
_UNSEEN = 1 / 16


class Candidates(NamedTuple):
    """Vectors as columns, the best first, for the bounds from each end of the window."""

    from_a: np.ndarray
    from_b: np.ndarray


class _Problem(NamedTuple):
    """Lehmann's problem K v = τ M v at one end. A τ above `least` gives a bound in the window."""

    K: Matrix
    M: Matrix
    least: float


def candidates(Q: ShiftedForms, a: float, b: float, count: int) -> list[Candidates]:
    """Return one or two sets of vectors for the window (a, b). The certificate tries each.

    Lehmann's own vectors are the best that the matrices can see. The modes of least residual are
    the start from which a large problem is solved, and samples may show them to be the better.
    """
    wanted = min(count + 1, Q.size)  # one more than the count could refute it
    far = _FAR * Q.image_ratio.max()
    if not (a < far and -far < b):
        return [Candidates(np.empty((Q.size, 0)), np.empty((Q.size, 0)))]
    a = -np.inf if a < -far else a
    b = np.inf if b > far else b

    if np.isinf(a) and np.isinf(b):
        return [_from_each_end(_least_residual(Q, a, b, wanted))]
    problems = _problem(Q, a, b, 1), _problem(Q, b, a, -1)
    if not Q.is_sparse or Q.size <= max(_DENSE_SIZE, _DENSE_PER_VECTOR * wanted):
        # On an ill-conditioned basis, solving outright gives narrower bounds than iterating.
        lehmann = Candidates(*(largest(K, M, None, wanted)[1] for K, M, _ in problems))
        if not Q.sees_below_rounding:
            return [lehmann]
        return [_from_each_end(_least_residual(Q, a, b, wanted)), lehmann]
    modes = _least_residual(Q, a, b, wanted)
    if not modes.x.size or _is_at_rounding_level(Q, modes):
        return [_from_each_end(modes)]
    return [_from_each_end(modes), Candidates(*(_refined(p, modes.V) for p in problems))]


def _least_residual(Q: ShiftedForms, a: float, b: float, most: int) -> Modes:
    """Return the modes of least residual for up to `most` of the points in (a, b)."""
    return all_modes(Q, a, b, min(Q.count(a, b), most))


def _from_each_end(modes: Modes) -> Candidates:
    """Return the modes' vectors, ascending for the left end and descending for the right."""
    return Candidates(modes.V, modes.V[:, ::-1])


def _problem(Q: ShiftedForms, t: float, other: float, side: int) -> _Problem:
    """Return Lehmann's problem at the end t of a window, whose other end is `other`.

    `side` is 1 if t is the left end, and -1 if it is the right.
    """
    if np.isinf(t):  # the bound is then -side·τ
        return _Problem(-Q(0, side, 0), Q(0, 0, 1), -side * other)
    return _Problem(-Q(0, -side, side * t), Q(1, -2 * t, t * t), 1 / abs(other - t))


def _is_at_rounding_level(Q: ShiftedForms, modes: Modes) -> bool:
    """Say whether the matrices can see no residual, and so no better vector."""
    x, V = modes
    q0, q1, q2 = ((V.conj() * (H @ V)).sum(axis=0).real for H in Q.H)
    return bool(np.all((q0 - 2 * x * q1) / q2 + x * x < _UNSEEN * Q.floor(x, V)))


def _refined(problem: _Problem, V: np.ndarray) -> np.ndarray:
    """Return the columns of V after Rayleigh quotient iteration towards the greatest τ."""
    K, M, least = problem
    k = V.shape[1]
    tau, V = largest(K, M, V, k)
    for _ in range(_MOST_STEPS):
        corrections = []
        for shift, v in zip(np.maximum(tau, least), V.T, strict=True):
            with suppress(linalg.LinAlgError):
                w = solver(K - shift * M)(M @ v)
                if np.isfinite(w).all():
                    corrections.append(w)
        previous = tau
        tau, V = largest(K, M, np.column_stack([V, *corrections]), k)
        if tau.size < k or np.all(tau - previous <= _CONVERGED * abs(tau)):
            break
    return V
