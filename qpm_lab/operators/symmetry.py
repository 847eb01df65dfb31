"""Refuse an expression that is not symmetric on its trial space, and name the likely cause."""

import numpy as np
from scipy import sparse

from qpm_core._support.validation import Matrix

from ..bounds.consistency import NotSelfAdjoint
from ..bounds.samples import Samples
from .coefficients import Coefficients
from .quadrature import Panels
from .splines import Splines

_FIRST_ORDER = (
    "P1 must be skew-Hermitian (for one equation, imaginary, as in -1j u'), and P0 - P0* must be "
    "P1'. Look for a wrong sign, or a forgotten derivative of P1"
)
_SECOND_ORDER = (
    "P2 must be Hermitian, P1 + P1* must be 2 P2', and P0 - P0* must be (P1 - P1*)'/2. Look for a "
    "forgotten p' or a wrong sign: -(p u')' + q u is [q, -p', -p]"
)


def require_symmetric(
    P: Coefficients, space: Splines, panels: Panels, A: tuple[Matrix, ...], samples: Samples
) -> None:
    """Each entry of the skew part of A1 must be within what the doubts of the samples explain."""
    skew = sparse.triu(A[1] - A[1].conj().T, format="coo")
    image, length = (np.sqrt(abs(A[p].diagonal())) for p in (0, 2))
    allowed = sum(
        samples.image_doubt[j] * length[k] + samples.value_doubt[j] * image[k]
        for j, k in [skew.coords, skew.coords[::-1]]
    )
    bad = abs(skew.data) > 4 * allowed
    if bad.any():
        columns = np.union1d(skew.row[bad], skew.col[bad])
        cause = _cause(P, space, panels, columns)
        raise NotSelfAdjoint(f"the expression is not symmetric, so it is not self-adjoint: {cause}")


def _cause(P: Coefficients, space: Splines, panels: Panels, columns: np.ndarray) -> str:
    at_ends = [space.column[: P.order], space.column[-P.order :]]
    if np.isin(columns, at_ends).all():
        side = 0 if np.isin(columns, at_ends[0]).any() else 1
        return (
            f"a boundary term remains at the {['left', 'right'][side]} end, x = "
            f'{space.edges[-side]:g}. It is left "free" where it needs a condition, or its '
            "condition is not self-adjoint (α/β must be real)"
        )
    small = panels[panels.width < 1e-9]
    x = np.append(space.edges[space.repeats > 1], small.points(np.zeros(1)))
    step = 1e-12 * (abs(x) + np.diff(space.edges).min())
    inside = (space.edges[0] < x - step) & (x + step < space.edges[-1])
    if inside.any():
        x, step = x[inside], step[inside]
        below, above = (
            P.matrices(y)[P.order] * np.reshape(P(y)[0], (-1, 1, 1)) ** 2
            for y in (x - step, x + step)
        )
        jump = abs(above - below).max(axis=(1, 2)) / (abs(above) + abs(below) + 1e-300).max(
            axis=(1, 2)
        )
        if jump.max() > 1e-9:
            return (
                f"the leading coefficient P{P.order} jumps at x = {x[jump.argmax()]:z.6g}. The "
                "domain then has a transmission condition, which these splines do not meet. Smooth "
                "the jump, or write a first-order system in u and p u'"
            )
    return _SECOND_ORDER if P.order == 2 else _FIRST_ORDER
