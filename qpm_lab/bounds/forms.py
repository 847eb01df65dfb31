"""Intervals that contain the forms u* A v of a stored matrix, whatever the rounding did.

The product is taken in two steps, W = A U and then U* W, and the error of each is bounded entry by
entry. See "The rounding bound" in docs/certificates.md.
"""

import numpy as np

from qpm_core._support.matrices import moduli, row_length
from qpm_core._support.rounding import SAFETY, TINY, gamma, inner
from qpm_core._support.validation import Matrix

from .._support.intervals import Interval

_UNDERFLOWS_PER_TERM = 64  # derived: more than a term of either product can suffer


def normalised(U: np.ndarray) -> np.ndarray:
    """Return the columns scaled to a largest entry of 1, as `forms` needs them.

    They are then taken as exact.
    """
    U = U / abs(U).max(axis=0)
    return U if U.imag.any() else U.real


def forms(A: Matrix | None, U: np.ndarray, diagonal: bool) -> tuple[Interval, Interval]:
    """Return intervals for the real and the imaginary part of U* A U, or of its diagonal.

    An A of None is the identity.
    """
    W = U
    W_error = np.zeros(1)
    if A is not None:
        W = A @ U
        W_error = gamma(row_length(A), A, U) * (moduli(A) @ abs(U))
    product, g = inner(U, W, diagonal)
    product = np.where(np.isfinite(product), product, np.nan)  # a partial sum overflowed
    radius, _ = inner(abs(U), W_error + g * abs(W), diagonal)
    size = 0 if A is None else moduli(A).max()
    underflow = _UNDERFLOWS_PER_TERM * TINY * len(U) ** 2 * (1 + size)
    radius = SAFETY * radius + underflow
    return Interval.point(product.real).widen(radius), Interval.point(product.imag).widen(radius)
