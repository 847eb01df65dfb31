"""Tests of symmetry that need no trial space: of the coefficients, and of a pair of matrices.

For a pair (α, β), integration by parts leaves y* J y at an end, where y is (u, u') and J is
[[S, P2], [-P2, 0]], with S the skew part of P1. That must vanish on the traces that meet the
conditions. And the conditions must be no more than that takes, which is half the rank of J.
"""

import numpy as np
from scipy import linalg

from qpm_core._support.rounding import EPS

from ..bounds.consistency import NotSelfAdjoint
from .coefficients import Coefficients
from .conditions import Coupled, Side
from .ends.poles import Pole

# Tuned: a smaller relative asymmetry may be rounding. The assembler tests it against its bounds.
_CLEARLY = 1e-10


def asymmetry(P: np.ndarray, order: int, length: float) -> np.ndarray:
    """Return the size of the part of each P_k that breaks the symmetry, with the axes k, point.

    `P` has the coefficients, with the axes k, point, row, column. In a symmetric expression, P0 and
    P2 are Hermitian and P1 is skew, apart from the derivative of the next coefficient. Samples do
    not give that derivative, so where it is not 0 we return 0, as we do for what may be rounding.
    `length` is one over which the solutions change.
    """
    signs = np.array([1, -1, 1]).reshape(3, 1, 1, 1)
    mirrored = signs * P.conj().swapaxes(2, 3)
    wrong = abs(P - mirrored).max(axis=(2, 3))
    sizes = abs(P).max(axis=(2, 3))
    for k in range(order):
        following = P[k + 1] + mirrored[k + 1]
        if np.any(abs(following - following[0]) > 16 * EPS * sizes[k + 1, :, None, None]):
            wrong[k] = 0
    natural = sizes[order] * length ** (np.arange(3.0) - order)[:, None]
    return np.where(wrong > _CLEARLY * np.maximum(sizes, natural), wrong, 0)


def require_self_adjoint_pair(
    P: Coefficients, pair: Coupled, *, interval: tuple[float, float], side: Side, pole: Pole | None
) -> None:
    """Raise NotSelfAdjoint unless the condition αu + βu' = 0 is self-adjoint at this end."""
    x = interval[side]
    name = f"the {side.word} condition (α, β)"
    if pole:
        raise ValueError(f'{name} is at a pole, x = {x:g}, where u has no value. Use "singular"')
    inside = np.array([x + side.inward * 4 * EPS * max(abs(x), min(np.ptp(interval), 1) * EPS)])
    _, P1, P2 = P.matrices(inside)[:, 0]
    S = (P1 - P1.conj().T) / 2
    length = 1.0
    if P.order == 2:  # we measure u' in a unit of length that suits the terms
        sizes = [(abs(a).max(), abs(b).max()) for a, b in [(pair.alpha, pair.beta), (S, P2)]]
        length = next((b / a for a, b in sizes if a and b), 1)
    J = np.block([[S, P2 / length], [-P2 / length, 0 * S]])
    rows = np.hstack([pair.alpha, pair.beta / length])
    rows /= abs(rows).max(axis=1, keepdims=True)
    needed = np.linalg.matrix_rank(J) / 2
    if len(rows) != needed:
        raise NotSelfAdjoint(
            f"{name} is not self-adjoint: it has {len(rows)} rows, and a self-adjoint operator has "
            f"{needed:g} conditions at this end"
        )
    allowed = linalg.null_space(rows)
    if abs(allowed.conj().T @ J @ allowed).max() > _CLEARLY * abs(J).max():
        cure = "u* P1 u must be 0 whenever α u = 0"
        if P.order == 2:
            cure = "If P1 is Hermitian, α inv(P2) β* must be Hermitian too"
        raise NotSelfAdjoint(
            f"{name} is not self-adjoint: integration by parts leaves a boundary term at "
            f"x = {x:g}. {cure}"
        )
