"""Refuse an expression that is not symmetric on its trial space, and name the likely cause."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qpm_core._support.validation import Matrix

from ..bounds.consistency import NotSelfAdjoint
from ..bounds.samples import Samples
from ..operators.coefficients import Coefficients
from ..operators.conditions import Side, is_periodic
from ..operators.jumps import jump_message, leading_beside
from .panels import Panels
from .space import Space

_FIRST_ORDER = (
    "P1 must be skew-Hermitian (for one equation, imaginary, as in -1j u'), and P0 - P0* must be "
    "P1'. Look for a wrong sign, or a forgotten derivative of P1"
)
_SECOND_ORDER = (
    "P2 must be Hermitian, P1 + P1* must be 2 P2', and P0 - P0* must be (P1 - P1*)'/2. Look for a "
    "forgotten p' or a wrong sign: -(p u')' + q u is [q, -p', -p]"
)
_WEIGHT = (
    ". If the expression is meant as it is, a weight makes it symmetric: multiply each coefficient "
    "and the weight by {}. Here the quotient is about {:.3g} at x = {:z.3g}. So -u'' - u'/x is "
    "[0, -1, -x], with the weight x"
)
_FACTOR = {
    1: "exp(∫ (P0 - P0* - P1') / P1 dx)",
    2: "exp(∫ (P1 - P2') / P2 dx), taking the Hermitian part of P1",
}
_MARGIN = 4  # tuned: over the error bounds, which are first-order estimates
TINY_PANEL = 1e-9  # tuned: of its cell; the quadrature makes such a panel only about a jump
_STEP = 1e-12  # tuned: relative, from an end to a point just inside it
# Tuned: of a central difference on a panel; both are relative.
_SLOPE_STEP = 1e-4
_SLOPE_ERROR = 1e-5


def require_symmetric(
    P: Coefficients, space: Space, panels: Panels, A: list[Matrix], samples: Samples
) -> None:
    """Raise NotSelfAdjoint, with the likely cause, if A1 is less Hermitian than errors explain."""
    skew = is_unexplained(sparse.csr_array(A[1] - A[1].conj().T), 1, A, samples)
    if skew.nnz:
        columns = np.union1d(skew.row, skew.col)
        cause = _at_an_end(P, space, columns) or _at_a_jump(P, panels)
        cause = cause or {1: _FIRST_ORDER, 2: _SECOND_ORDER}[P.order] + _weight_needed(P, panels)
        raise NotSelfAdjoint(f"the expression is not symmetric, so it is not self-adjoint: {cause}")


def is_unexplained(
    change: Matrix, p: int, A: Sequence[Matrix], samples: Samples
) -> sparse.coo_array:
    """Mark the entries of a change in A1 or A2 that exceed what the samples' errors explain."""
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


def _at_an_end(P: Coefficients, space: Space, columns: np.ndarray) -> str:
    """Return the cause of an asymmetry that involves only the traces at the ends, or else ""."""
    at_ends = [space.boundary_columns(side) for side in Side]
    if not np.isin(columns, np.concatenate(at_ends)).all():
        return ""
    side = Side.LEFT if np.isin(columns, at_ends[0]).any() else Side.RIGHT
    if is_periodic(space.ends[side]):
        return "a boundary term remains at the periodic ends. The coefficients must agree there"
    x = space.edges[side.outermost]
    cure = " (α/β must be real)"
    if P.is_scalar:
        inside = x + side.inward * _STEP * (abs(x) + np.diff(space.edges)[side.outermost])
        _, P1, P2 = P.matrices(np.array([inside]))[:, 0, 0, 0]
        if twist := P1.imag / (2 * P2.real):
            cure = (
                ". With a complex P1, α/β must have the imaginary part Im P1 / (2 P2). So in place "
                f'of "neumann" write ({complex(0, float(f"{twist:.10g}"))}, 1), or use "dirichlet"'
            )
    return (
        f'a boundary term remains at the {side.word} end, x = {x:g}. It is left "free" where it '
        f"needs a condition, or its condition is not self-adjoint{cure}"
    )


def _at_a_jump(P: Coefficients, panels: Panels) -> str:
    """Return the cause of an asymmetry if the leading coefficient jumps in a cell, or else "".

    The panels shrink towards such a jump.
    """
    tiny = panels[panels.width < TINY_PANEL]
    for cell in np.unique(tiny.cell):
        own = tiny[tiny.cell == cell]
        x = own.points(np.zeros(1))[np.argmin(own.width), 0]
        edges = np.array([panels.edges[0], x, panels.edges[-1]])
        if np.all(np.diff(edges) > 0) and leading_beside(P, edges, np.ones(1, int)).has_jump[0]:
            return jump_message(P.order, x)
    return ""


def _weight_needed(P: Coefficients, panels: Panels) -> str:
    """Return advice if a weight would make the expression symmetric, and else "".

    It would if the highest term that breaks the symmetry is a multiple of the leading one.
    """
    longest = panels[np.argsort(-panels.length, kind="stable")[:4]]
    x = longest.points(np.array([0.137]))[:, 0]
    h = _SLOPE_STEP * longest.length
    leading, lower = P.matrices(x)[[P.order, P.order - 1]] * P.weight(x)[:, None, None]
    slope = (P.leading(x + h) - P.leading(x - h)) / (2 * h[:, None, None])
    adjoint = lower.conj().swapaxes(1, 2)
    drift = (lower + adjoint) / 2 - slope if P.order == 2 else lower - adjoint - slope
    with np.errstate(all="ignore"):
        g = (drift * leading.conj()).real.sum(axis=(1, 2)) / (abs(leading) ** 2).sum(axis=(1, 2))
    error = _SLOPE_ERROR * (abs(lower) + abs(slope)).max(axis=(1, 2))
    is_multiple = abs(drift - g[:, None, None] * leading).max(axis=(1, 2)) <= error
    is_there = abs(drift).max(axis=(1, 2)) > error
    if not (is_multiple.all() and is_there.any()):
        return ""
    return _WEIGHT.format(_FACTOR[P.order], g[is_there][0], x[is_there][0])
