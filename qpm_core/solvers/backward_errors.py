"""The quality of a computed eigenpair (z, x) of P(z) = C0 + z C1 + ... + z^d Cd.

    backward error = ‖P(z) x‖ / (‖x‖ Σ |z|^p ‖Cp‖)
    condition number = ‖x‖ ‖y‖ Σ |z|^p ‖Cp‖ / |z y* P'(z) x|,    with y the left eigenvector.

Their product estimates the relative error of a simple z. The definitions are Tisseur's (Linear
Algebra Appl. 309, 2000), with 2-norms.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._support.matrices import dense, product
from .._support.threads import one_thread
from .._support.validation import Matrix, MatrixLike, require_memory, square_matrices
from .companion import times_power_of_two

# Derived: stands for log |z| at z = ∞, and with a minus at 0; beyond any double's.
_LOG_OF_INFINITY = 1e5
# Derived: numbers within 10^±250 can be multiplied by a norm's ratio with no overflow.
_SAFE_DECADES = 250


def dense_coefficients(coefficients: Sequence[MatrixLike]) -> list[np.ndarray]:
    """Return the coefficients as checked, dense, square matrices."""
    if len(coefficients) < 2:
        raise ValueError(
            "a matrix polynomial needs at least two coefficients, C0 and C1. "
            "To pass a list of them to polyeig, write polyeig(*coefficients)"
        )
    C = square_matrices({f"C{p}": c for p, c in enumerate(coefficients)})
    rows = (len(C) - 1) * C[0].shape[0]
    require_memory(
        128 * rows**2,
        f"A dense eigenvalue problem of size {rows}",
        "For a few solutions of a pencil, pass near=... to second_order_spectrum or enclose.",
    )
    return [dense(c) for c in C]


def _weights(norms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return z^p ‖Cp‖ in row p, for each value z, with each column scaled against overflow.

    That holds even at z = 0 and at infinity.
    """
    powers = np.arange(len(norms))[:, None]
    with np.errstate(divide="ignore"):
        log_z = np.clip(np.log(abs(values)), -_LOG_OF_INFINITY, _LOG_OF_INFINITY)
        logs = np.log(norms)[:, None] + powers * log_z
    weights = np.exp(logs - np.nan_to_num(logs.max(axis=0)) + 1j * powers * np.angle(values))
    # Logarithms lose a few digits, so they serve only where plain powers do not.
    with np.errstate(all="ignore"):
        plain = norms[:, None] * values**powers
        size = abs(plain).max(axis=0)
        in_range = abs(np.log10([size, abs(values) ** powers[-1]])).max(axis=0) < _SAFE_DECADES
        return np.where(in_range, plain / size, weights)


def residuals(
    C: Sequence[Matrix], norms: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Return the backward error of each eigenpair, given the norms of the coefficients."""
    weights = _weights(norms, values)
    residual = np.zeros(vectors.shape, complex)
    for c, norm, w in zip(C, norms, weights, strict=True):
        if norm:
            residual += _divided(product(c, vectors), norm) * w
    with np.errstate(all="ignore"):
        errors = np.linalg.norm(residual, axis=0) / np.linalg.norm(vectors, axis=0)
        errors /= abs(weights).sum(axis=0)
    errors[(values == 0) & (norms[0] == 0) | np.isinf(values) & (norms[-1] == 0)] = 0
    return np.where(np.isnan(errors), np.inf, errors)


def linearisation(C: list[np.ndarray], norms: np.ndarray, z: complex) -> np.ndarray:
    """Return P(z) and z P'(z), both divided by Σ |z|^p ‖Cp‖."""
    w = _weights(norms, np.array([z]))[:, 0]
    w = w / abs(w).sum()
    of_unit_norm = [_divided(c, norm or 1) for c, norm in zip(C, norms, strict=True)]
    return np.tensordot([w, np.arange(len(C)) * w], of_unit_norm, 1)


def _divided(x: np.ndarray, norm: float) -> np.ndarray:
    """Return x / norm, even for a norm so small that its reciprocal overflows."""
    mantissa, exponent = np.frexp(norm)
    return times_power_of_two(x / (2 * mantissa), 1 - exponent)


def _checked(
    coefficients: Sequence[MatrixLike], values: ArrayLike, vectors: ArrayLike
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
    """Check a user's arguments, and return the coefficients, their norms, values and vectors."""
    C = dense_coefficients(coefficients)
    values = np.atleast_1d(values).astype(complex)
    vectors = np.asarray(vectors)
    vectors = vectors[:, None] if vectors.ndim == 1 else vectors
    if vectors.shape != (len(C[0]), values.size):
        raise ValueError(
            f"vectors must have one column for each value, shape {(len(C[0]), values.size)}; "
            f"got {vectors.shape}. Use values, vectors = polyeig(..., vectors=True)"
        )
    return C, np.array([linalg.norm(c, 2) for c in C]), values, vectors


@one_thread()
def backward_error(
    coefficients: Sequence[MatrixLike], values: ArrayLike, vectors: ArrayLike
) -> np.ndarray:
    """Return the least relative change of the coefficients that makes each pair exact.

    Parameters
    ----------
    coefficients : list of matrices
        C0, C1, ..., Cd.
    values, vectors : arrays
        As `polyeig` returns them.

    Examples
    --------
    >>> backward_error([[[-2.0]], [[1.0]]], values=[2, 3], vectors=[[1, 1]])  # P(z) = z - 2
    array([0. , 0.2])
    """
    return residuals(*_checked(coefficients, values, vectors))


@one_thread()
def condition_number(
    coefficients: Sequence[MatrixLike], values: ArrayLike, vectors: ArrayLike
) -> np.ndarray:
    """Return the condition number of each eigenvalue. Each costs an SVD.

    At z = 0 it is for the absolute error, and at infinity for the absolute error of 1/z.

    Parameters
    ----------
    coefficients : list of matrices
        C0, C1, ..., Cd.
    values, vectors : arrays
        As `polyeig` returns them.

    Examples
    --------
    >>> condition_number([[[-2.0]], [[1.0]]], values=[2], vectors=[[1]])
    array([2.])
    """
    C, norms, values, vectors = _checked(coefficients, values, vectors)
    numbers = np.empty(values.size)
    for j, z in enumerate(values):
        if z == 0 or np.isinf(z):
            end, neighbour = (0, 1) if z == 0 else (-1, -2)
            P = C[end]
            slope = C[neighbour]
            weight = norms[end]
        else:
            P, slope = linearisation(C, norms, z)
            weight = 1
        y = linalg.svd(P)[0][:, -1]
        x = vectors[:, j]
        denominator = abs(y.conj() @ slope @ x) / linalg.norm(x)
        numbers[j] = weight / denominator if denominator else np.inf
    return numbers
