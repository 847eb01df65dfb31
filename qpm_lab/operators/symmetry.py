"""Refuse an expression that is not symmetric on its trial space, and name the likely cause."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qpm_core._support.rounding import TINY
from qpm_core._support.validation import Matrix

from ..bounds.consistency import NotSelfAdjoint
from ..bounds.samples import Samples
from .coefficients import Coefficients
from .conditions import Side, is_periodic
from .panels import Panels
from .spaces import Space

_FIRST_ORDER = (
    "P1 must be skew-Hermitian (for one equation, imaginary, as in -1j u'), and P0 - P0* must be "
    "P1'. Look for a wrong sign, or a forgotten derivative of P1"
)
_SECOND_ORDER = (
    "P2 must be Hermitian, P1 + P1* must be 2 P2', and P0 - P0* must be (P1 - P1*)'/2. Look for a "
    "forgotten p' or a wrong sign: -(p u')' + q u is [q, -p', -p]"
)
_WEIGHT = (
    ". If the drift term is meant, a weight makes it symmetric: multiply P0, P1, P2 and the weight "
    "by exp(∫ (P1 - P2') / P2 dx). So -u'' - u'/x is [0, -1, -x], with the weight x"
)
_MARGIN = 4  # over the error bounds, which are first-order estimates
_TINY_PANEL = 1e-9  # of its cell; the quadrature makes such a panel only about a jump
_STEP, _JUMP = 1e-12, 1e-9  # a relative change in a coefficient of _JUMP, over _STEP, is a jump


def require_symmetric(
    P: Coefficients, space: Space, panels: Panels, A: list[Matrix], samples: Samples
) -> None:
    """Each entry of the skew part of A1 must be within what the errors of the samples explain."""
    skew = is_unexplained(sparse.csr_array(A[1] - A[1].conj().T), 1, A, samples)
    if skew.nnz:
        columns = np.union1d(skew.row, skew.col)
        cause = _at_an_end(space, columns) or _at_a_jump(P, space, panels) or _everywhere(P)
        raise NotSelfAdjoint(f"the expression is not symmetric, so it is not self-adjoint: {cause}")


def is_unexplained(
    change: Matrix, p: int, A: Sequence[Matrix], samples: Samples
) -> sparse.coo_array:
    """Which entries of a change in A1 or A2 exceed what the errors of the samples explain."""
    upper = sparse.triu(sparse.coo_array(change), format="coo")
    length = np.sqrt(abs(A[2].diagonal()))
    size = np.sqrt(abs(A[0].diagonal())) if p == 1 else length
    error = samples.image_error if p == 1 else samples.value_error
    allowed = sum(
        error[j] * length[k] + samples.value_error[j] * size[k]
        for j, k in [upper.coords, upper.coords[::-1]]
    )
    bad = abs(upper.data) > _MARGIN * allowed
    return sparse.coo_array((bad[bad], (upper.row[bad], upper.col[bad])), upper.shape)


def _at_an_end(space: Space, columns: np.ndarray) -> str:
    """The cause, if only the basis functions that carry values at the ends are involved."""
    at_ends = [space.boundary_columns(side) for side in Side]
    if not np.isin(columns, at_ends).all():
        return ""
    side = Side.LEFT if np.isin(columns, at_ends[0]).any() else Side.RIGHT
    if is_periodic(space.ends[side]):
        return "a boundary term remains at the periodic ends. The coefficients must agree there"
    return (
        f"a boundary term remains at the {side.word} end, x = "
        f'{space.edges[side.outermost]:g}. It is left "free" where it needs a condition, or its '
        "condition is not self-adjoint (α/β must be real)"
    )


def _at_a_jump(P: Coefficients, space: Space, panels: Panels) -> str:
    """The cause, if the leading coefficient jumps where the trial functions do not allow for it."""
    is_scalar = P.components == 1 and P.order == 2
    x = panels[panels.width < _TINY_PANEL].points(np.zeros(1))[:, 0]
    if not is_scalar:
        x = np.append(x, space.edges[space.joints])
    step = _STEP * (abs(x) + np.diff(space.edges).min())
    inside = (space.edges[0] < x - step) & (x + step < space.edges[-1])
    if not inside.any():
        return ""
    x, step = x[inside], step[inside]
    below, above = P.leading(x - step), P.leading(x + step)
    size = (abs(above) + abs(below)).max(axis=(1, 2)) + TINY
    jump = abs(above - below).max(axis=(1, 2)) / size
    if jump.max() <= _JUMP:
        return ""
    cure = "Smooth the jump, or write a first-order system whose leading coefficient is constant"
    if is_scalar:
        cure = "Give that point in breakpoints, and P2 u' will be continuous there"
    return f"the leading coefficient P{P.order} jumps at x = {x[jump.argmax()]:z.6g}. {cure}"


def _everywhere(P: Coefficients) -> str:
    if P.order == 1:
        return _FIRST_ORDER
    has_drift = P.varies(2) or any(k == 1 for k, _, _ in P.terms)
    return _SECOND_ORDER + _WEIGHT if P.components == 1 and has_drift else _SECOND_ORDER
