"""The sizes of the basis functions. Solvers divide by them, so that the scaling does not matter."""

import numpy as np

from .validation import Matrix


@np.errstate(all="ignore")
def image_ratios(A0: Matrix, A2: Matrix) -> np.ndarray:
    """Return ‖A e‖ / ‖e‖ for each basis function e.

    The least tenth of them are raised to the next, since they may be only noise.
    """
    ratio = np.sqrt(abs(A0.diagonal())) / np.sqrt(abs(A2.diagonal()))
    ratio[~np.isfinite(ratio)] = 0
    positive = np.sort(ratio[ratio > 0])
    return np.maximum(ratio, positive[(positive.size + 8) // 10] if positive.size else 1)


def graph_norms(A0: Matrix, A2: Matrix) -> np.ndarray:
    """Return a power of two near ‖A e‖, for each basis function e."""
    return power_of_two_above(image_ratios(A0, A2) * np.sqrt(abs(A2.diagonal())))


def power_of_two_above(x: np.ndarray) -> np.ndarray:
    """Return the least power of two above |x|, and 1 for 0. Dividing by it causes no rounding."""
    return np.ldexp(1.0, np.frexp(x)[1])
