"""Intervals about the solutions of (Q) that are proved to contain spectrum.

For any u and real x, dist(x, Spec A)² ≤ ‖(A - x)u‖² / ‖u‖². The solver only proposes u and x.
"""

import numpy as np

from .._support.rounding import Interval
from .._support.threads import threads_for
from ..pencil import QuadraticPencil
from ..spectra import solutions
from .consistency import negative_residual, require_self_adjoint, warn_if_squared_truncation
from .enclosures import Enclosures, assumption_of
from .forms import forms, normalised


def enclose(pencil: QuadraticPencil, near: complex | None = None, k: int = 1) -> Enclosures:
    """An interval about Re ζ for each solution ζ, in the order of `second_order_spectrum`.

    Each contains a point of Spec(A), provided only that `pencil.errors` is true. Where nothing can
    be said the interval is infinite. Two intervals that overlap may contain the same point.

    Raises NotSelfAdjoint if no self-adjoint operator could have given the matrices.
    """
    with threads_for(pencil.dense_rows):
        require_self_adjoint(pencil)
        warn_if_squared_truncation(pencil)
        zeta, U = solutions(pencil, near, k, vectors=True)
        lower, upper = certify(pencil, zeta.real, U)
    guarantee = "Each interval contains a point of Spec(A)."
    return Enclosures(lower, upper, zeta, f"{guarantee} {assumption_of(pencil)}")


@np.errstate(all="ignore")
def certify(pencil: QuadraticPencil, x: np.ndarray, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of an interval about x[j] that meets Spec(A), whatever the column U[:, j] is."""
    q0, q1, q2 = _true_forms(pencil, normalised(U))
    if np.any(((q0 * q2).hi < (q1 * q1).lo) & (q2.lo > 0)):  # Cauchy-Schwarz fails
        raise negative_residual()
    centre = Interval.point(x)
    radius = ((q0 - (centre + centre) * q1) / q2 + centre * centre).sqrt().hi
    ends = centre.widen(radius)
    known = np.isfinite(ends.lo) & np.isfinite(ends.hi)
    return np.where(known, ends.lo, -np.inf), np.where(known, ends.hi, np.inf)


def _true_forms(pencil: QuadraticPencil, U: np.ndarray) -> list[Interval]:
    """‖Au‖², <Au, u> and ‖u‖² for each column u."""
    length_squared, _ = forms(None, U, diagonal=True)
    true = []
    for A, error in zip(pencil.matrices, pencil.errors, strict=True):
        real, imaginary = forms(A, U, diagonal=True)
        # The true form is real, so an imaginary part has used up some of the error.
        allowed = Interval.point((Interval.point(error) * length_squared).hi)
        used = Interval.point(imaginary.smallest)
        true.append(real.widen(((allowed - used).sqrt() * (allowed + used).sqrt()).hi))
    return true
