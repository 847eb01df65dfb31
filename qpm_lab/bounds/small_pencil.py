"""The pencil on the span of a few vectors, with proved errors, and the lemma that counts points.

If <(A - t)u, (A - c)u> < 0 on a space of dimension j, then (t, c) holds at least j spectral points.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from qpm_core._support.rounding import SAFETY, TINY, UNIT_ROUNDOFF, gamma, inner
from qpm_core.pencil import QuadraticPencil

from .._support.intervals import Interval
from .forms import forms, normalised
from .samples import Samples

_UNDERFLOW = 1e-145  # its square exceeds the underflow of any sum that fits in memory
_ENTRIES = 2**22  # of the samples that are held at once; from the benchmarks


class Residuals(NamedTuple):
    """Samples of u_j and (A - x_j) u_j, times √weight, and how far each column may be off."""

    P: np.ndarray
    R: np.ndarray
    P_error: np.ndarray
    R_error: np.ndarray

    @classmethod
    def of(cls, samples: Samples, V: np.ndarray, x: np.ndarray) -> "Residuals":
        root = np.sqrt(samples.weights)[:, None]
        P = samples.values @ V
        R = samples.images @ V - x * P
        P *= root
        R *= root
        alpha, beta = (lengths(d[:, None] * V) for d in (samples.value_error, samples.image_error))
        alpha += 4 * UNIT_ROUNDOFF * lengths(P)
        beta += abs(x) * alpha + 4 * UNIT_ROUNDOFF * lengths(R)
        return cls(P, R, SAFETY * alpha, SAFETY * beta)


def lengths(X: np.ndarray) -> np.ndarray:
    """Upper bounds on the 2-norms of the columns."""
    squares = np.einsum("ij,ij->j", X.conj(), X).real
    return np.sqrt(squares) * (1 + gamma(len(X) + 4, X)) + _UNDERFLOW


def _chunks(samples: Samples, columns: int) -> Iterator[slice]:
    """Of the columns, so that their samples take little memory."""
    step = max(1, _ENTRIES // samples.weights.size)
    return (slice(j, j + step) for j in range(0, columns, step))


def residual_norms(samples: Samples, V: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The norms of the computed residuals (A - x_j)u_j, and bounds on their errors."""
    norms, errors = np.zeros((2, x.size))
    for part in _chunks(samples, x.size):
        residuals = Residuals.of(samples, V[:, part], x[part])
        norms[part], errors[part] = lengths(residuals.R), residuals.R_error
    return norms, errors


@np.errstate(all="ignore")
def radii(samples: Samples, V: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Upper bounds on ‖(A - x_j)u_j‖ / ‖u_j‖, for columns as `normalised` leaves them."""
    bounds = [np.empty(0)]
    for part in _chunks(samples, x.size):
        columns = V[:, part], x[part]
        P, R, P_error, R_error = Residuals.of(samples, *columns)
        p, r = lengths(P), lengths(R)
        least = p * (1 - 3 * gamma(len(P) + 4, P)) - 3 * _UNDERFLOW
        if samples.coarser is not None:
            coarse = Residuals.of(samples.coarser, *columns)
            least = np.sqrt(least.clip(0) ** 2 - abs(p**2 - lengths(coarse.P) ** 2))
            r = np.sqrt(r**2 + abs(r**2 - lengths(coarse.R) ** 2))
        bound = ((Interval.point(r).widen(R_error)) / Interval.point(least).widen(P_error)).hi
        bounds.append(np.where(np.isfinite(p) & (bound >= 0), bound, np.inf))
    return np.concatenate(bounds)


@dataclass(frozen=True)
class SmallPencil:
    """With r_j = (A - x_j)u_j: entry (j, k) of <r_k, r_j>, <r_k, u_j>, <u_k, u_j> and V*V.

    Each of the first three is within `radius` of `centre`, but for `errors` times the fourth.
    """

    x: np.ndarray
    centre: np.ndarray
    radius: np.ndarray
    errors: tuple[float, float, float]

    @classmethod
    def from_matrices(cls, pencil: QuadraticPencil, V: np.ndarray) -> "SmallPencil":
        parts = [forms(A, V, diagonal=False) for A in (*pencil.matrices, None)]
        lo, hi = (
            np.array([[getattr(p, end) for p in pair] for pair in parts]) for end in ("lo", "hi")
        )
        middle = lo / 2 + hi / 2
        radius = SAFETY * np.maximum(hi - middle, middle - lo).sum(axis=1)
        centre = middle[:, 0] + 1j * middle[:, 1]
        # The true forms are Hermitian, so the Hermitian part is no further from them.
        centre = (centre + centre.conj().swapaxes(1, 2)) / 2
        radius = (radius + radius.swapaxes(1, 2)) / 2
        return cls(np.zeros(V.shape[1]), centre, radius, pencil.errors)

    @classmethod
    def from_samples(cls, samples: Samples, V: np.ndarray, x: np.ndarray) -> "SmallPencil":
        P, R, P_error, R_error = Residuals.of(samples, V, x)
        u, r = (P, lengths(P), P_error), (R, lengths(R), R_error)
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
        return self.x + (self.centre[1].diagonal() / self.centre[2].diagonal()).real

    def temple(self, t: float) -> np.ndarray:
        """For each vector alone, the c at which <(A - t)u, (A - c)u> changes sign. No bound."""
        rr, ru, uu = (form.diagonal().real for form in self.centre[:3])
        if np.isinf(t):
            return self.rayleigh
        return self.x + (rr + (self.x - t) * ru) / (ru + (self.x - t) * uu)

    def holds(self, count: int, t: float, c: float) -> bool:
        """Whether the first `count` vectors prove as many points between t and c. t may be ±∞."""
        RR, RU, UU, VV = zip(
            self.centre[:, :count, :count], self.radius[:, :count, :count], strict=True
        )
        x, (e0, e1, e2) = self.x[:count], self.errors
        if np.isinf(t):  # ±(A - c)
            sign = -np.sign(t)
            terms = [(sign, RU), (sign * (x - c), UU), (SAFETY * (e1 + abs(c) * e2), VV)]
        else:
            to_c, to_t, UR = (x - c)[:, None], x - t, (RU[0].conj().T, RU[1].T)
            slack = SAFETY * (e0 + abs(t + c) * e1 + abs(t * c) * e2)
            terms = [(1, RR), (to_c, RU), (to_t, UR), (to_c * to_t, UU), (slack, VV)]
        S: Any = sum(weight * centre for weight, (centre, _) in terms)
        if not np.all(S.diagonal().real < 0):  # most trials end here
            return False
        doubt = sum(abs(w) * (r + 12 * UNIT_ROUNDOFF * abs(centre)) for w, (centre, r) in terms)
        size = max(abs(centre).max() + r.max() for _, (centre, r) in terms)
        return _negative_definite(S, SAFETY * doubt + 8 * TINY * (1 + size))


def small_pencils(pencil: QuadraticPencil, V: np.ndarray) -> list[SmallPencil]:
    """One for each way to certify. Either may be the sharper."""
    V = normalised(V)
    small = SmallPencil.from_matrices(pencil, V)
    if pencil.samples is None:
        return [small]
    return [SmallPencil.from_samples(pencil.samples, V, np.nan_to_num(small.rayleigh)), small]


def _negative_definite(S: np.ndarray, doubt: np.ndarray) -> bool:
    """For every Hermitian matrix within `doubt` of S: -S - L L* is diagonally dominant."""
    depth = -S.diagonal().real
    if not np.all(depth > doubt.diagonal()):
        return False
    # The true matrix is Hermitian, so of each two entries the better known will do.
    better = (doubt < doubt.T) | ((doubt == doubt.T) & np.tri(len(S), k=-1, dtype=bool))
    S = np.where(better, S, S.conj().T)
    np.fill_diagonal(S, -depth)
    d = np.ldexp(1.0, -(np.frexp(depth)[1] // 2))
    H, doubt = (d[:, None] * X * d for X in (-S, np.minimum(doubt, doubt.T)))
    g = gamma(len(S) + 2, S)
    if not np.isfinite(H + doubt).all():
        return False
    (potrf,) = linalg.get_lapack_funcs(("potrf",), (H,))
    L, failed = potrf(H - np.diag(1.002 * doubt.sum(axis=1) + 16 * g * len(S)), lower=1)
    if failed:
        return False
    E = H - L @ L.conj().T
    loose = doubt + g * (abs(L) @ abs(L).T + abs(H)) + abs(E - np.diag(E.diagonal().real))
    return bool(np.all(SAFETY * loose.sum(axis=1) + _UNDERFLOW < E.diagonal().real))
