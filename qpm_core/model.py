"""The paper's case study (its Section 4).

On L²(-π, π),

    A u = a u + <u, e0> e0,    where a is the unit step at 0, and e_k(x) = exp(ikx) / √(2π).

The essential spectrum is {0, 1}, and the eigenvalues are 1 ± √2/2. On the modes e_-n, ..., e_n the
step is a Toeplitz matrix T, with 1/2 on the diagonal and 1/(iπk) at each odd offset k. The term of
rank one is the projector P on the middle mode. Since a² = a,

    A0 = T + TP + PT + P,    A1 = T + P,    A2 = I.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, linalg

from ._support.matrices import hermitian_part
from ._support.rounding import SAFETY, UNIT_ROUNDOFF, gamma, inner, norm_bound
from ._support.threads import one_thread
from ._support.validation import require_memory, whole_number
from .pencil import QuadraticPencil

LAMBDA_MINUS = 1 - 0.5**0.5  # derived: the eigenvalue in the gap
LAMBDA_PLUS = 1 + 0.5**0.5  # derived: the eigenvalue above it
# Derived: with the two points of the essential spectrum.
SPECTRUM = (0.0, LAMBDA_MINUS, 1.0, LAMBDA_PLUS)
_EXHAUSTED = 1e-13  # tuned: a new Lanczos vector that is shorter than this is only rounding


def distance_to_spectrum(x: np.ndarray) -> np.ndarray:
    """Return the distance from each x to the spectrum of the case study.

    Parameters
    ----------
    x : array
        Real numbers, in any shape.

    Examples
    --------
    >>> distance_to_spectrum(np.array([-0.5, 0.75]))
    array([0.5 , 0.25])
    """
    return abs(np.subtract.outer(x, SPECTRUM)).min(axis=-1)


def meets_spectrum(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Say whether each interval [lower, upper] contains a point of the case study's spectrum.

    Parameters
    ----------
    lower, upper : arrays
        The ends of the intervals.

    Examples
    --------
    >>> meets_spectrum(np.array([0.2, 0.4]), np.array([0.3, 0.9]))
    array([ True, False])
    """
    return np.any([(lower <= point) & (point <= upper) for point in SPECTRUM], axis=0)


def case_study(n: int, krylov_dim: int | None = None) -> QuadraticPencil:
    """Return the paper's pencil on the Fourier modes -n, ..., n.

    Parameters
    ----------
    n : int
        The highest mode.
    krylov_dim : int, optional
        Use only span{e0, T e0, T² e0, ...}, of at most this dimension, as the trial space. Twelve
        is enough for both eigenvalues, and n may then be in the millions.

    Returns
    -------
    QuadraticPencil
        Its `errors` are proved. With `krylov_dim` they rest on a model of the FFT's rounding.

    Examples
    --------
    >>> pencil = case_study(1)
    >>> print(pencil.A1.diagonal().real, pencil.A1[1, 0].imag.round(4))
    [0.5 1.5 0.5] -0.3183
    """
    n = whole_number("n", n, 0)
    if krylov_dim is not None:
        return _on_krylov_space(n, min(whole_number("krylov_dim", krylov_dim, 1), n + 1))
    size = 2 * n + 1
    require_memory(128 * size**2, f"case_study with n = {n}", "Lower n, or pass krylov_dim=12.")
    column = -1j * _hilbert_kernel(size)
    column[0] = 0.5
    T = linalg.toeplitz(column)
    A0 = T.copy()
    A1 = T.copy()
    A0[n] += T[n]  # PT
    A0[:, n] += T[:, n]  # TP
    A0[n, n] += 1  # P
    A1[n, n] += 1
    # 1/(πk) takes three roundings, and every later step is exact.
    errors = [4 * UNIT_ROUNDOFF * norm_bound(A) for A in (A0, A1)]
    return QuadraticPencil(A0, A1, errors=(*errors, 0))


def _hilbert_kernel(size: int) -> np.ndarray:
    """Return 1/(πk) for odd k, and 0 for even k, for k = 0, ..., size - 1."""
    kernel = np.zeros(size)
    kernel[1::2] = 1 / (np.pi * np.arange(1, size, 2))
    return kernel


def _step_by_fft(n: int) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """Return the map y -> T y, applied by FFT, and a bound on its error for a unit y.

    T is the step's matrix on the modes -n, ..., n. It is real once the odd modes are scaled by i.
    """
    size = 2 * n + 1
    # T - 1/2 joins only modes of unlike parity, so each parity has a convolution of its own.
    kernel = _hilbert_kernel(size)[1::2]
    length = 1 << size.bit_length()
    symbol = fft.rfft(np.concatenate([kernel, np.zeros(length - 2 * n), -kernel[::-1]]))

    def apply(y: np.ndarray) -> np.ndarray:
        image = y / 2
        for p in (0, 1):
            if y[p::2].any():
                sums = fft.irfft(symbol * fft.rfft(y[p::2], length), length)
                image[1 - p :: 2] += (-1) ** (n + p + 1) * np.roll(sums, p)[: n + p]
        return image

    # Higham, Accuracy and Stability of Numerical Algorithms, section 24.1: about 8u for each level.
    # There are three transforms, and the 1-norm of the kernel bounds the symbol.
    per_transform = 8 * UNIT_ROUNDOFF * np.log2(length)
    return apply, float(per_transform * (3 + 4 * kernel.sum()))


@one_thread()
def _on_krylov_space(n: int, dim: int) -> QuadraticPencil:
    """Return the case study's pencil on the Krylov space of T and e0, by Lanczos's method.

    A1 has the same Krylov space as T. The computed basis is taken as exact.
    """
    size = 2 * n + 1
    require_memory(8 * size * (dim + 32), f"case_study with n = {n}", "Lower n or krylov_dim.")
    step, fft_error = _step_by_fft(n)
    V = np.zeros((size, dim), order="F")
    T = np.zeros((dim, dim))
    V[n, 0] = 1
    for j in range(dim):
        basis = V[:, : j + 1]
        w = step(V[:, j])
        column, _ = inner(basis, w)
        T[: j + 1, j] = T[j, : j + 1] = column
        w -= V[:, j] / 2  # what is left has the other parity, exactly
        alike = basis[:, (j + 1) % 2 :: 2]
        for _ in range(2):  # Gram and Schmidt's process, twice for stability
            w -= alike @ (alike.T @ w)
        norm = np.linalg.norm(w)
        if j + 1 == dim or norm < _EXHAUSTED:
            break
        V[:, j + 1] = w / norm
    A2, g = inner(basis, basis)
    T = T[: j + 1, : j + 1]
    P = np.outer(basis[n], basis[n])
    TP = np.outer(T[0], basis[n])  # the first basis vector is e0
    # Each entry is a product of unit vectors, and the 2-norm is at most dim times the largest.
    e2 = SAFETY * dim * (g + gamma(8))
    e1 = e2 + SAFETY * dim * fft_error
    return QuadraticPencil(
        T + (TP + TP.T) + P,
        T + P,
        hermitian_part(A2),
        (3 * e1, e1, e2),
        caveat="Those bounds rest on the standard estimate of an FFT's rounding error, which is "
        "proved for the radix-2 algorithm and assumed for SciPy's.",
        estimated=True,
    )
