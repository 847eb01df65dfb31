"""Intervals about the solutions of (Q) that are proved to contain spectrum.

For any u and real x, dist(x, Spec A)² ≤ ‖(A - x)u‖² / ‖u‖². The solver only proposes u and x.
"""

from contextlib import suppress

import numpy as np

from qpm_core._support.threads import threads_for
from qpm_core.pencil import QuadraticPencil
from qpm_core.spectra import solutions

from .._support.intervals import Interval
from ..proposals.definite import ShiftedForms
from ..proposals.window import gathered, polished, shifted_forms
from .consistency import check, negative_residual
from .enclosures import Enclosures, assumption_of, one_line, unit_vectors
from .forms import forms, normalised
from .small_pencil import lengths, radii

_CLUSTER = 64  # more solutions than this within rounding of each other are not polished


def enclose(pencil: QuadraticPencil, near: complex | None = None, k: int = 1) -> Enclosures:
    """An interval about Re ζ for each solution ζ, in the order of `second_order_spectrum`.

    Each contains a point of Spec(A), provided only that `pencil.errors` is true. Where nothing can
    be said the interval is infinite. Two intervals that overlap may contain the same point.

    Raises NotSelfAdjoint if no self-adjoint operator could have given the matrices.
    """
    with threads_for(pencil.dense_rows):
        check(pencil)
        zeta, U = solutions(pencil, near, k, vectors=True)
        U = U.astype(complex, copy=False)
        lower, upper = (
            certify(pencil, zeta.real, U) if pencil.samples is None else _polished(pencil, zeta, U)
        )
    return Enclosures(
        lower,
        upper,
        zeta,
        f"Each interval contains a point of Spec(A). {assumption_of(pencil)}",
        vectors=unit_vectors(pencil, U),
        pencil=pencil,
        summary=one_line("Each meets Spec(A)", pencil),
    )


@np.errstate(all="ignore")
def certify(pencil: QuadraticPencil, x: np.ndarray, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of an interval about x[j] that meets Spec(A), whatever the column U[:, j] is."""
    U = normalised(U)
    q0, q1, q2 = _true_forms(pencil, U)
    if np.any(((q0 * q2).hi < (q1 * q1).lo) & (q2.lo > 0)):  # Cauchy-Schwarz fails
        raise negative_residual()
    centre = Interval.point(x)
    radius = ((q0 - (centre + centre) * q1) / q2 + centre * centre).sqrt().hi
    if pencil.samples is not None:
        radius = np.fmin(radius, radii(pencil.samples, U, x))
    ends = centre.widen(radius)
    known = np.isfinite(ends.lo) & np.isfinite(ends.hi)
    return np.where(known, ends.lo, -np.inf), np.where(known, ends.hi, np.inf)


@np.errstate(all="ignore")
def _polished(
    pencil: QuadraticPencil, zeta: np.ndarray, U: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Certify, after improving in place each solution that the rounding of the matrices blurs."""
    assert pencil.samples is not None
    Q = shifted_forms(pencil)
    blur = np.sqrt(Q.floor(zeta.real, U))
    blurred = abs(zeta.imag) < 4 * blur
    if zeta.size > _CLUSTER:  # it pays to see first which are as good as the samples allow
        V = unit_vectors(pencil, U[:, blurred])
        best = 32 * lengths(pencil.samples.image_error[:, None] * V)
        blurred[blurred] = radii(pencil.samples, normalised(V), zeta.real[blurred]) > best
    rows = np.flatnonzero(blurred)[np.argsort(zeta.real[blurred], kind="stable")]
    a, b = zeta.real[rows] - 12 * blur[rows], zeta.real[rows] + 12 * blur[rows]
    cuts = 1 + np.flatnonzero(a[1:] > np.maximum.accumulate(b)[:-1])
    for group in np.split(np.arange(rows.size), cuts) if rows.size else []:
        window, mine = (a[group].min(), b[group].max()), rows[group]
        x, V = _modes_of(pencil, Q, U[:, mine], *window)
        if x.size:
            pick = abs(zeta.real[mine, None] - x).argmin(axis=1)
            pick = np.arange(mine.size) // 2 if mine.size == 2 * x.size else pick
            height = radii(pencil.samples, normalised(V), x)[pick]
            zeta[mine] = x[pick] + 1j * np.where(zeta.imag[mine] < 0, -height, height)
            U[:, mine] = V[:, pick]
    return certify(pencil, zeta.real, U)


def _modes_of(
    pencil: QuadraticPencil, Q: ShiftedForms, U: np.ndarray, a: float, b: float
) -> tuple[np.ndarray, np.ndarray]:
    """Solutions that share one vector need no search of their window."""
    V = unit_vectors(pencil, U[:, :3])
    if U.shape[1] <= 2 and abs(V[:, 0] - V[:, -1]).max() < 1e-3 * abs(V).max():
        with suppress(ValueError):  # LinAlgError is one
            return polished(pencil, Q, V[:, :1] if Q.dtype.kind == "c" else V[:, :1].real, a, b)
    count = Q.count(a, b)
    return gathered(pencil, Q, a, b, count if count <= _CLUSTER else 0)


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
