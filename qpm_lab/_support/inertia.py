"""The number of negative eigenvalues of a Hermitian matrix, in floating point. It is no proof.

By Sylvester's law of inertia, H = L D L* has as many negative eigenvalues as D.
"""

import numpy as np
from scipy import linalg, sparse

from qpm_core._support.factorisations import Band, lapack, symmetric_lu
from qpm_core._support.matrices import add_diagonal, dense
from qpm_core._support.validation import Matrix

# Tuned: by which an entry must exceed a pivot before LAPACK exchanges their rows.
_BITS_PER_DIAGONAL = 40
# Derived: across the band, which leaves the entries well inside the range of doubles.
_BITS_IN_ALL = 600


def negative_eigenvalues(H: Matrix) -> int | None:
    """Return the number of negative eigenvalues of H, or None if its factorisation breaks down.

    An eigenvalue that is 0 to rounding may count as negative, or cause that breakdown.
    """
    if sparse.issparse(H):
        band = Band.of(H)
        pivots = None if band is None else _diagonal_pivots(band, H.shape[0])
        if pivots is not None:
            return int(np.sum(pivots.real <= 0))
        return symmetric_lu(H, reorder=band is None or band.order is not None)[1]
    D = linalg.ldl(add_diagonal(dense(H), H.diagonal().real - H.diagonal()), check_finite=False)[1]
    if not np.isfinite(D).all():
        return None
    # A pivot of order 2 has one eigenvalue of each sign.
    pairs = np.append(D.diagonal(1) != 0, False)
    return int(pairs.sum() + np.sum(D.diagonal().real[~(pairs | np.roll(pairs, 1))] <= 0))


def _diagonal_pivots(band: Band, size: int) -> np.ndarray | None:
    """Return the pivots of LU with no exchange of rows, or None if LAPACK makes one.

    We divide the k-th subdiagonal by r^k and multiply the k-th superdiagonal by it, for a large
    power of two r. That keeps the pivots, and makes the entries below them too small to be chosen
    instead.
    """
    w = band.width
    shrink = np.ldexp(
        1.0, min(_BITS_PER_DIAGONAL, _BITS_IN_ALL // max(w, 1)) * np.arange(w, -w - 1, -1)
    )
    try:
        with np.errstate(all="raise"):
            data = band.data * shrink[band.offset + w]
    except FloatingPointError:
        return None
    gbtrf = lapack("gbtrf", data)
    lu, rows, info = gbtrf(band._replace(data=data).stored(size, spare=w), w, w, overwrite_ab=1)
    is_plain = not info and np.array_equal(rows, np.arange(size)) and np.isfinite(lu[2 * w]).all()
    return lu[2 * w] if is_plain else None
