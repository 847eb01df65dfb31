"""Intervals about the solutions of the quadratic problem that are proved to contain spectrum.

By the spectral theorem, for any trial function u and any real x,

    dist(x, Spec A)² ≤ ‖(A - x)u‖² / ‖u‖² = (q0 - 2x q1) / q2 + x²,

where q0 = ‖Au‖², q1 = <Au, u> and q2 = ‖u‖². For a solution ζ, its vector and x = Re ζ, the right
side is |Im ζ|². We evaluate it in interval arithmetic, so the solver only proposes u and x.
See "enclose" in docs/certificates.md.
"""

import numpy as np

from qpm_core._support.threads import threads_for
from qpm_core.pencil import QuadraticPencil
from qpm_core.spectra import solutions

from .._support.intervals import Interval
from .._support.tables import listed
from ..proposals.window import unit_vectors
from .consistency import negative_residual
from .enclosures import Enclosures, assumption_of, one_line, with_doubts
from .evidence import evidence_of
from .forms import forms, normalised


def enclose(pencil: QuadraticPencil, near: complex | None = None, k: int = 1) -> Enclosures:
    """Return an interval about Re ζ for each solution ζ, in `second_order_spectrum`'s order.

    Each contains a point of Spec(A), provided only that `pencil.errors` is true. Where nothing can
    be said the interval is infinite. Two intervals that overlap may contain the same point.

    Parameters
    ----------
    pencil : QuadraticPencil
    near : complex, optional
        Take only the `k` solutions nearest this target. By default, all are taken.
    k : int
        Conjugate solutions give the same interval, so take k = 2m for m different ones.

    Returns
    -------
    Enclosures
        On a pencil with samples, a nearly double root is corrected for the rounding of the
        matrices. So `zeta` may differ slightly from `second_order_spectrum`.

    Raises
    ------
    NotSelfAdjoint
        If no self-adjoint operator could have given the matrices.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> found = enclose(case_study(50), near=0.3)  # there is an eigenvalue at 0.2929
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.26] [0.33]
    """
    evidence = evidence_of(pencil)
    with threads_for(pencil.dense_rows):
        doubts = evidence.check()
        zeta, U = solutions(pencil, near, k, vectors=True)
        U = U.astype(complex, copy=False)
        evidence.polish(zeta, U)
        lower, upper = certify(pencil, zeta.real, U)
    found = Enclosures(
        lower,
        upper,
        zeta,
        listed("Each interval contains a point of Spec(A).", assumption_of(pencil)),
        vectors=unit_vectors(pencil, U),
        pencil=pencil,
        summary=one_line("Each interval holds a point of the spectrum.", pencil),
    )
    return with_doubts(found, doubts)


@np.errstate(all="ignore")
def certify(pencil: QuadraticPencil, x: np.ndarray, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of an interval about each x[j] that meets Spec(A), whatever U[:, j] is."""
    evidence = evidence_of(pencil)
    U = normalised(U)
    q0, q1, q2 = _true_forms(pencil, U)
    if np.any(((q0 * q2).hi < (q1 * q1).lo) & (q2.lo > 0)):  # Cauchy-Schwarz fails
        raise negative_residual()
    centre = Interval.point(x)
    radius = ((q0 - (centre + centre) * q1) / q2 + centre * centre).sqrt().hi
    ends = centre.widen(evidence.sharper_radii(radius, U, x))
    known = np.isfinite(ends.lo) & np.isfinite(ends.hi)
    return np.where(known, ends.lo, -np.inf), np.where(known, ends.hi, np.inf)


def _true_forms(pencil: QuadraticPencil, U: np.ndarray) -> list[Interval]:
    """Return intervals for the true ‖Au‖², <Au, u> and ‖u‖² of each column, given `errors`."""
    length_squared, _ = forms(None, U, diagonal=True)
    true = []
    for A, error in zip(pencil.matrices, pencil.errors, strict=True):
        real, imaginary = forms(A, U, diagonal=True)
        # The true form is real, so an imaginary part has used up some of the error.
        allowed = Interval.point((Interval.point(error) * length_squared).hi)
        used = Interval.point(imaginary.smallest)
        true.append(real.widen(((allowed - used).sqrt() * (allowed + used).sqrt()).hi))
    return true
