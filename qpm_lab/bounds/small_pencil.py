"""The pencil on the span of a few vectors, with proved errors, and the lemma that counts points.

Lemma. If <(A - t)u, (A - c)u> < 0 for every u ≠ 0 in a space of dimension j, then at least j
spectral points of A, counted with multiplicity, lie strictly between t and c.

So a count is proved by showing that a Hermitian matrix of order j is negative definite. Its entries
are known only to within error bounds, which come from the matrices or from the samples. See
"sharpen" and "From the samples" in docs/certificates.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpm_core._support.factorisations import lapack
from qpm_core._support.rounding import SAFETY, TINY, UNIT_ROUNDOFF, gamma, inner
from qpm_core.pencil import QuadraticPencil

from .._support.intervals import Interval
from .forms import forms
from .samples import Samples

# Each of these is a bound, with room to spare.
_UNDERFLOW = 1e-145  # derived: its square exceeds the underflow of any sum that fits in memory
# Derived: of the root of a weight, a shift, and their products.
_SAMPLE_ROUNDING = 4 * UNIT_ROUNDOFF
_NORM_STEPS = 4  # derived: roundings in a 2-norm, besides those of its sum
# Derived: of one term of S: its weight, a product, and four additions.
_SUM_ROUNDING = 12 * UNIT_ROUNDOFF
_SUM_UNDERFLOW = 8 * TINY  # derived: the underflow of such a term

# Any values of these are safe.
_ENTRIES = 2**22  # tuned: of the samples that are held at once
# Tuned: the shift before Cholesky's method, which leaves room for the test of diagonal dominance.
_SHIFT_FOR_ERRORS = 1.002
_SHIFT_FOR_ROUNDING = 16


class Residuals(NamedTuple):
    """Samples of functions u_j and of their residuals (A - x_j)u_j, times √weight.

    Column j of P is within P_error[j] of the true u_j in norm, and likewise for the residuals R.
    """

    P: np.ndarray
    R: np.ndarray
    P_error: np.ndarray
    R_error: np.ndarray

    @classmethod
    def of(cls, samples: Samples, V: np.ndarray, x: np.ndarray) -> "Residuals":
        """Return the samples of the functions with the coefficients V, and of their residuals."""
        root = np.sqrt(samples.weights)[:, None]
        P = samples.values @ V
        R = samples.images @ V - x * P
        P *= root
        R *= root
        alpha, beta = (lengths(d[:, None] * V) for d in (samples.value_error, samples.image_error))
        alpha += _SAMPLE_ROUNDING * lengths(P)
        beta += abs(x) * alpha + _SAMPLE_ROUNDING * lengths(R)
        return cls(P, R, SAFETY * alpha, SAFETY * beta)


def lengths(X: np.ndarray) -> np.ndarray:
    """Return upper bounds on the 2-norms of the columns."""
    squares = np.einsum("ij,ij->j", X.conj(), X).real
    return np.sqrt(squares) * (1 + gamma(len(X) + _NORM_STEPS, X)) + _UNDERFLOW


def _chunks(samples: Samples, columns: int) -> Iterator[slice]:
    """Yield slices of the columns, each so short that its samples take little memory."""
    step = max(1, _ENTRIES // samples.weights.size)
    return (slice(j, j + step) for j in range(0, columns, step))


def residual_norms(samples: Samples, V: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the norms of the computed residuals (A - x_j)u_j, and bounds on their errors."""
    norms, errors = np.zeros((2, x.size))
    for part in _chunks(samples, x.size):
        residuals = Residuals.of(samples, V[:, part], x[part])
        norms[part] = lengths(residuals.R)
        errors[part] = residuals.R_error
    return norms, errors


@np.errstate(all="ignore")
def radii(samples: Samples, V: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return upper bounds on ‖(A - x_j)u_j‖ / ‖u_j‖, for columns as `normalised` leaves them."""
    bounds = [np.empty(0)]
    for part in _chunks(samples, x.size):
        columns = V[:, part], x[part]
        P, R, P_error, R_error = Residuals.of(samples, *columns)
        p = lengths(P)
        r = lengths(R)
        # A lower bound on ‖P‖: undo the allowance that `lengths` added, and allow as much again.
        least = p * (1 - 3 * gamma(len(P) + _NORM_STEPS, P)) - 3 * _UNDERFLOW
        if samples.coarser is not None:  # it estimates the quadrature error of each square
            coarse = Residuals.of(samples.coarser, *columns)
            least = np.sqrt(least.clip(0) ** 2 - abs(p**2 - lengths(coarse.P) ** 2))
            r = np.sqrt(r**2 + abs(r**2 - lengths(coarse.R) ** 2))
        bound = ((Interval.point(r).widen(R_error)) / Interval.point(least).widen(P_error)).hi
        bounds.append(np.where(np.isfinite(p) & (bound >= 0), bound, np.inf))
    return np.concatenate(bounds)


@dataclass(frozen=True)
class SmallPencil:
    """Four small matrices for functions u_j, with coefficients V and residuals r_j = (A - x_j)u_j.

    Attributes
    ----------
    x : array
        The shifts. Subtracting them before squaring is what saves the digits.
    centre, radius : arrays of shape (4, j, j)
        Enclosures of the entries <r_k, r_j>, <r_k, u_j>, <u_k, u_j> and of V*V.
    errors : three numbers
        Each of the first three matrices may be off by a further errors[p] V*V, as a form.

    Examples
    --------
    >>> pencil = QuadraticPencil(np.diag([1.0, 4.0]), np.diag([1.0, 2.0]))  # eigenvalues 1 and 2
    >>> small = SmallPencil.from_matrices(pencil, np.eye(2))
    >>> small.holds(2, 0.5, 2.5), small.holds(2, 0.5, 1.5)
    (True, False)
    """

    x: np.ndarray
    centre: np.ndarray
    radius: np.ndarray
    errors: tuple[float, float, float]

    @classmethod
    def from_matrices(cls, pencil: QuadraticPencil, V: np.ndarray) -> "SmallPencil":
        """Return the small pencil on the span of V, from the matrices and with the shifts 0.

        V must be `normalised`.
        """
        parts = [forms(A, V, diagonal=False) for A in (*pencil.matrices, None)]
        lo = np.array([[real.lo, imaginary.lo] for real, imaginary in parts])
        hi = np.array([[real.hi, imaginary.hi] for real, imaginary in parts])
        middle = lo / 2 + hi / 2
        radius = SAFETY * np.maximum(hi - middle, middle - lo).sum(axis=1)
        centre = middle[:, 0] + 1j * middle[:, 1]
        # The true forms are Hermitian, so the Hermitian part is no further from them.
        centre = (centre + centre.conj().swapaxes(1, 2)) / 2
        radius = (radius + radius.swapaxes(1, 2)) / 2
        return cls(np.zeros(V.shape[1]), centre, radius, pencil.errors)

    @classmethod
    def from_samples(cls, samples: Samples, V: np.ndarray, x: np.ndarray) -> "SmallPencil":
        """Return the small pencil on the span of V, from the samples and with the shifts x.

        Its radii cover every error, so V*V is not needed.
        """
        P, R, P_error, R_error = Residuals.of(samples, V, x)
        # Each factor of an inner product: its columns, their norms, and their error bounds.
        u = (P, lengths(P), P_error)
        r = (R, lengths(R), R_error)
        radius = np.zeros((4, x.size, x.size))
        centre = radius.astype(R.dtype)
        for p, ((X, m, dm), (Y, n, dn)) in enumerate([(r, r), (u, r), (u, u)]):
            centre[p], g = inner(X, Y)
            radius[p] = SAFETY * (np.outer(dm + g * m, n) + np.outer(m + dm, dn))
        if samples.coarser is not None:
            radius += abs(centre - cls.from_samples(samples.coarser, V, x).centre)
        return cls(x, centre, radius, (0, 0, 0))

    @property
    def rayleigh(self) -> np.ndarray:
        """Return the Rayleigh quotient <A u_j, u_j> / <u_j, u_j> of each vector, in floats."""
        return self.x + (self.centre[1].diagonal() / self.centre[2].diagonal()).real

    def temple(self, t: float) -> np.ndarray:
        """Return for each vector alone the c at which <(A - t)u, (A - c)u> changes sign.

        That is Temple's bound in floating point. It only tells the search for a proved c where to
        start.
        """
        rr, ru, uu = (form.diagonal().real for form in self.centre[:3])
        if np.isinf(t):
            return self.rayleigh
        return self.x + (rr + (self.x - t) * ru) / (ru + (self.x - t) * uu)

    def holds(self, count: int, t: float, c: float) -> bool:
        """Say whether the first `count` vectors prove that `count` points lie between t and c.

        t may exceed c, and may be ±∞. The matrix S of the lemma's form is a weighted sum of our
        four.
        """
        # Each of these is a pair: the centre and the radius of one form.
        RR, RU, UU, VV = zip(
            self.centre[:, :count, :count], self.radius[:, :count, :count], strict=True
        )
        x = self.x[:count]
        e0, e1, e2 = self.errors
        if np.isinf(t):  # ±(A - c)
            sign = -np.sign(t)
            terms = [(sign, RU), (sign * (x - c), UU), (SAFETY * (e1 + abs(c) * e2), VV)]
        else:  # (A - t)u_k = r_k + (x_k - t)u_k, and likewise for c
            to_c = (x - c)[:, None]
            to_t = x - t
            UR = (RU[0].conj().T, RU[1].T)
            slack = SAFETY * (e0 + abs(t + c) * e1 + abs(t * c) * e2)
            terms = [(1, RR), (to_c, RU), (to_t, UR), (to_c * to_t, UU), (slack, VV)]
        S = np.asarray(sum(weight * centre for weight, (centre, _) in terms))
        if not np.all(S.diagonal().real < 0):  # most trials end here
            return False
        error = sum(abs(w) * (r + _SUM_ROUNDING * abs(centre)) for w, (centre, r) in terms)
        size = max(abs(centre).max() + r.max() for _, (centre, r) in terms)
        return _negative_definite(S, SAFETY * error + _SUM_UNDERFLOW * (1 + size))


def _negative_definite(S: np.ndarray, error: np.ndarray) -> bool:
    """Say whether every Hermitian matrix within `error` of S, entry by entry, is negative definite.

    We factorise -S, less a small shift, as L L* in floating point. If what is left, -S - L L*, is
    diagonally dominant whatever the errors are, then it is positive definite, and so is -S.
    """
    depth = -S.diagonal().real
    if not np.all(depth > error.diagonal()):
        return False
    # The true matrix is Hermitian, so of S[j, k] and S[k, j] take the one with less error.
    better = (error < error.T) | ((error == error.T) & np.tri(len(S), k=-1, dtype=bool))
    S = np.where(better, S, S.conj().T)
    np.fill_diagonal(S, -depth)
    d = np.ldexp(1.0, -(np.frexp(depth)[1] // 2))  # an exact scaling, to a diagonal near 1
    H, error = (d[:, None] * X * d for X in (-S, np.minimum(error, error.T)))
    g = gamma(len(S) + 2, S)
    if not np.isfinite(H + error).all():
        return False
    potrf = lapack("potrf", H)
    L, failed = potrf(
        H - np.diag(_SHIFT_FOR_ERRORS * error.sum(axis=1) + _SHIFT_FOR_ROUNDING * g * len(S)),
        lower=1,
    )
    if failed:
        return False
    E = H - L @ L.conj().T
    loose = error + g * (abs(L) @ abs(L).T + abs(H)) + abs(E - np.diag(E.diagonal().real))
    return bool(np.all(SAFETY * loose.sum(axis=1) + _UNDERFLOW < E.diagonal().real))
