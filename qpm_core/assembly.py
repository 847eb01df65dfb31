"""The three matrices as sums over the samples of a basis."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ._support.matrices import dense, hermitian_part
from ._support.rounding import SAFETY, TINY, UNIT_ROUNDOFF, inner, norm_bound
from ._support.validation import Matrix, finite_matrix, require_memory


def scale_rows(d: np.ndarray, X: Matrix) -> Matrix:
    return sparse.diags_array(d) @ X if sparse.issparse(X) else d[:, None] * X


def row_sums(X: Matrix, weights: np.ndarray, Y: Matrix) -> np.ndarray:
    """Row sums of the symmetric part of Xᵀ W Y, for X, Y ≥ 0. The largest bounds its 2-norm."""
    return SAFETY * (X.T @ (weights * Y.sum(axis=1)) + Y.T @ (weights * X.sum(axis=1))) / 2


@np.errstate(all="ignore")
def stretches(A0: Matrix, A2: Matrix) -> np.ndarray:
    """‖A e‖ / ‖e‖ for each basis function e, with the least tenth raised: they may be noise."""
    ratio = np.nan_to_num(np.sqrt(abs(A0.diagonal())) / np.sqrt(abs(A2.diagonal())), posinf=0)
    return ratio.clip(np.quantile(ratio[ratio > 0], 0.1, method="higher") if ratio.any() else 1)


def graph_norms(A0: Matrix, A2: Matrix) -> np.ndarray:
    """Powers of two near ‖A e‖. Divided by these, a basis forgets how it was scaled."""
    return np.ldexp(1.0, np.frexp(stretches(A0, A2) * np.sqrt(abs(A2.diagonal())))[1])


def gram_matrices(
    values: Matrix, images: Matrix, weights: np.ndarray
) -> tuple[list[Matrix], np.ndarray]:
    """A0, A1, A2, and in row p the row sums of a bound on the rounding in Ap's Hermitian part."""
    matrices, rounding = [], []
    for X, Y in [(images, images), (values, images), (values, values)]:
        product, g = inner(X, scale_rows(weights, Y))
        matrices.append(product)
        # The weights, the Hermitian part and one later sum each cost a rounding.
        bound = (g + 4 * UNIT_ROUNDOFF) * row_sums(abs(X), abs(weights), abs(Y))
        rounding.append(bound + 16 * TINY * X.shape[0] * X.shape[1] * (1 + abs(X).max()))
    return matrices, np.array(rounding)


def sample_errors(
    values: Matrix,
    images: Matrix,
    weights: np.ndarray,
    image_doubt: Matrix,
    value_doubt: Matrix | None = None,
) -> np.ndarray:
    """Row sums, as from `gram_matrices`, for samples that are each off by at most their doubt."""
    values, images = abs(values), abs(images)
    errors = np.zeros((3, values.shape[1]))
    errors[0] = row_sums(image_doubt, weights, 2 * images + image_doubt)
    errors[1] = row_sums(image_doubt, weights, values)
    if value_doubt is not None:
        errors[1] += row_sums(value_doubt, weights, images + image_doubt)
        errors[2] = row_sums(value_doubt, weights, 2 * values + value_doubt)
    return errors


def assemble(values: Any, images: Any, weights: Any) -> tuple[list[Matrix], np.ndarray]:
    """Check samples, and return Hermitian A0, A1, A2 with a bound on the error of each."""
    values, images = finite_matrix("values", values), finite_matrix("images", images)
    points, size = values.shape
    if images.shape != values.shape or points < size:
        raise ValueError(
            "values and images must have one shape, with a row for each point, a column for each "
            f"basis function and no fewer rows than columns; got {values.shape} and {images.shape}"
        )
    weights = np.ones(points) if weights is None else np.asarray(weights)
    if weights.shape != (points,) or weights.dtype.kind not in "iuf":
        raise ValueError(
            f"weights must be {points} real numbers, one for each row of values (for a system, "
            f"repeat them for each component); got shape {weights.shape}, type {weights.dtype}"
        )
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError("weights must be finite and not negative, or the sum is no inner product")
    if not (sparse.issparse(values) and sparse.issparse(images)):
        require_memory(96 * points * size, f"Dense assembly of size {size}", "Pass sparse samples.")
        values, images = dense(values), dense(images)

    matrices, rounding = gram_matrices(values, images, weights.astype(float))
    errors = rounding.max(axis=1)
    # The true A1 is Hermitian, so its skew part is error that we can see.
    skew = norm_bound(matrices[1] - hermitian_part(matrices[1]))
    if skew > errors[1]:
        relative = skew / norm_bound(matrices[1])
        message = (
            f"the samples give an A1 that is not Hermitian (relative size {relative:.0e}). Either "
            "the quadrature is too coarse, a basis function breaks a boundary condition, or the "
            "operator is not self-adjoint"
        )
        if relative > 1e-3:
            raise ValueError(message)
        if relative > 1e-9:
            warnings.warn(message + "; errors has been widened", stacklevel=3)
        errors[1] += skew
    return [hermitian_part(A) for A in matrices], errors
