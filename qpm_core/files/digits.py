"""How much a matrix lost when it was saved as text or in single precision."""

import numpy as np
from scipy import sparse

from .._support.rounding import norm_bound
from .._support.validation import Matrix

FULL = 15  # from this many significant digits, a text file counts as double precision


def lost_digits(A: Matrix, as_text: bool) -> tuple[int, float]:
    """The significant digits that A shows, and a bound on the norm of what was rounded off."""
    if A.dtype.char in "efF":
        return np.finfo(A.dtype).precision + 1, np.finfo(A.dtype).eps * norm_bound(
            A.astype(complex)
        )
    entries = sparse.coo_array(A).data if sparse.issparse(A) else A
    parts = abs(np.array([entries.real, entries.imag], float))
    shown = parts[(parts > 1e-290) & np.isfinite(parts)]
    if not (as_text and shown.size):
        return FULL, 0.0

    exponents = np.floor(np.log10(shown))
    mantissas = shown / 10.0**exponents
    lengths = np.full(shown.size, FULL)
    for digits in range(FULL - 1, 0, -1):
        scaled = mantissas * 10.0 ** (digits - 1)
        lengths[abs(scaled - np.round(scaled)) <= 1e-15 * scaled] = digits
    digits, last_place = int(lengths.max()), (exponents - lengths + 1).min()
    # Rounding does not turn every entry into a number like 3, 0.5 or 2.25, unless it is as large
    # as 1.2346e+05.
    if np.all(shown * 1024 % 1 == 0) and (exponents.max() < digits or exponents.max() < 4):
        return FULL, 0.0

    # The format kept either a number of significant digits, or a number of decimals.
    with np.errstate(divide="ignore"):
        place = np.maximum(np.floor(np.log10(parts)) - digits + 1, last_place)
    half_units = 10.0**place / 2
    bound = np.hypot(*half_units) if np.iscomplexobj(A) else half_units[0]
    if sparse.issparse(A):
        bound = sparse.coo_array((bound, sparse.coo_array(A).coords), A.shape)
    return digits, norm_bound(bound) + 2.0**-52 * norm_bound(A)
