"""Could a self-adjoint operator have given these matrices? Tests that catch mistakes.

True matrices are Hermitian, and [[A2, A1], [A1, A0]] is positive semi-definite, since it is the
Gram matrix of the functions e_j and A e_j. Passing these tests proves nothing. See "What is
checked, and not proved" in docs/guarantee.md.
"""

import warnings
from typing import Any

import numpy as np
from scipy import linalg, sparse

from qpm_core._support.factorisations import is_positive_definite, solver
from qpm_core._support.matrices import add_diagonal, hermitian_part, row_length
from qpm_core._support.rounding import TINY, UNIT_ROUNDOFF, norm_bound
from qpm_core._support.scaling import graph_norms
from qpm_core._support.validation import Matrix
from qpm_core.pencil import QuadraticPencil

# These decide only when to complain, and no bound rests on them.
# Tuned: that a user's assembly, and this test, may have cost.
_ROUNDINGS_PER_TERM = 64
_EXTRA_TERMS = 8
_EQUAL = 1e-12  # tuned: a relative difference that is only rounding
_NEVER_EQUAL = 1e-4  # tuned: one that counts, however large `errors` is


class NotSelfAdjoint(ValueError):
    """No self-adjoint operator has matrices within `errors` of these.

    Examples
    --------
    >>> require_self_adjoint(QuadraticPencil([[1.0]], [[2.0]]))  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    NotSelfAdjoint: they make ‖(A - x)u‖² negative
    """


def negative_residual() -> NotSelfAdjoint:
    """Return the error for matrices that break the Cauchy-Schwarz inequality."""
    return NotSelfAdjoint(
        "no self-adjoint operator gives these matrices: they make ‖(A - x)u‖² negative. Most often "
        "the coefficient -2*A1 was passed for A1, or A0 and A1 were swapped. Or the basis lies "
        "outside the operator's domain, as hat functions do for -u'': a stiffness and a mass "
        "matrix are A1 and A2, and give no A0. If the entries are rounded or inexact, pass larger "
        "errors=(ε0, ε1, ε2)"
    )


@np.errstate(all="ignore")
def require_self_adjoint(pencil: QuadraticPencil) -> None:
    """Raise NotSelfAdjoint if either test fails by more than `errors` and rounding explain."""
    slack = (
        _ROUNDINGS_PER_TERM * UNIT_ROUNDOFF * (max(map(row_length, pencil.matrices)) + _EXTRA_TERMS)
    )
    H0, H1, H2 = H = [hermitian_part(A) for A in pencil.matrices]
    for p, (A, error) in enumerate(zip(pencil.matrices, pencil.errors, strict=True)):
        unit = norm_bound(A) + TINY
        skew = unit * np.sqrt((abs((A - H[p]) / unit) ** 2).sum(axis=0).max())  # at most its norm
        if skew > error + slack * unit:
            raise NotSelfAdjoint(
                f"no self-adjoint operator gives these matrices: A{p} is at least {skew:.1e} from "
                f"Hermitian, and errors[{p}] allows {error:.1e}. Look for a missing complex "
                "conjugate, a boundary term, a basis outside the operator's domain, or a file that "
                "holds one triangle. If the entries are inexact, pass larger errors=(ε0, ε1, ε2)"
            )
    # The Gram matrix of e_1, ..., e_N, A e_1, ..., A e_N is positive semi-definite.
    e0, e1, e2 = pencil.errors
    gram = abs(H2.diagonal())
    image = abs(H0.diagonal())
    scale = np.sqrt(image.max() / gram.max()) or np.sqrt(e0 / gram.max()) or 1e-100  # about ‖A‖
    blocks: list[list[Any]] = [  # all dense, or all sparse
        [add_diagonal(H2, 2 * (e2 + e1 / scale) + slack * gram), H1],
        [H1, add_diagonal(H0, 2 * (e0 + e1 * scale) + slack * (image + scale**2 * gram) + TINY)],
    ]
    if not np.isfinite(blocks[0][0].diagonal() + blocks[1][1].diagonal()).all():
        return  # errors so large excuse anything
    if not is_positive_definite((sparse.block_array if pencil.is_sparse else np.block)(blocks)):
        raise negative_residual()


@np.errstate(all="ignore")
def warn_if_squared_truncation(
    pencil: QuadraticPencil, errors: tuple[float, float, float] | None = None
) -> list[str]:
    """Warn if A0 = A1 inv(A2) A1, which makes the method Galerkin's again.

    Return a list with that warning in a few words, or an empty one.

    The two sides are compared on a random vector, allowing for `errors` (by default the pencil's).
    Diagonal matrices are let through, since the equation is right in a basis of eigenvectors.
    """
    A0, A1, A2 = pencil.matrices
    # Weigh each basis function by its own size, so that the test does not depend on their scaling.
    d = 1 / graph_norms(A0, A2)
    v = d * np.random.default_rng(0).standard_normal(pencil.size)

    def is_diagonal(A: Matrix, tolerance: float) -> bool:
        on = A.diagonal() * v
        return bool(abs(d * (A @ v - on)).max() <= tolerance * abs(d * on).max())

    if is_diagonal(A1, _EQUAL) and is_diagonal(A2, _EQUAL):
        return []
    try:
        y = A1 @ v
        w = y / A2.diagonal() if is_diagonal(A2, 0) else solver(A2, pencil.is_hermitian)(y)
    except linalg.LinAlgError:
        return []
    gap, size = (linalg.norm(d * x, check_finite=False) for x in (A0 @ v - A1 @ w, A0 @ v))
    length, image_length = (linalg.norm(x, check_finite=False) for x in (v, w))
    errors = pencil.errors if errors is None else errors
    noise = d.max() * np.dot(errors, [length, 2 * image_length, image_length**2 / length])
    if gap <= min(_EQUAL * size + noise, _NEVER_EQUAL * size):
        warnings.warn(
            "A0 is the square of the truncated operator (A0 = A1 @ A1 in an orthonormal basis). "
            "Then this is the Galerkin method again, and it can pollute: the intervals hold only "
            "if A maps the trial space into itself. Compute A0[j, k] = <A e_k, A e_j> from the "
            "operator",
            stacklevel=5,
        )
        return [
            "A0 is the square of A1, so this is Galerkin's method, and an interval may be false"
        ]
    return []
