"""The paper's case study: A = a(x) + <., e0> e0 on L²(-π, π), with a the unit step at 0.

In the Fourier basis the step is a Toeplitz matrix T and the rank-one term a projector P. Since
a² = a, A1 = T + P and A0 = T + TP + PT + P. The essential spectrum is {0, 1}, and the eigenvalues
are 1 ± √2/2. Source: Boulton and Strauss, section 4.
"""

from collections.abc import Callable

import numpy as np
import scipy  # it loads fft only when that is used
from scipy import linalg

from ._support.matrices import hermitian_part
from ._support.rounding import SAFETY, UNIT_ROUNDOFF, gamma, inner, norm_bound
from ._support.threads import one_thread
from ._support.validation import require_memory, whole_number
from .pencil import QuadraticPencil

LAMBDA_MINUS = 1 - 0.5**0.5
LAMBDA_PLUS = 1 + 0.5**0.5
SPECTRUM = (0.0, LAMBDA_MINUS, 1.0, LAMBDA_PLUS)


def distance_to_spectrum(x: np.ndarray) -> np.ndarray:
    """dist(x, Spec A) for the case study, elementwise."""
    return abs(np.subtract.outer(x, SPECTRUM)).min(axis=-1)


def meets_spectrum(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Whether each interval contains a point of the case study's spectrum."""
    return np.any([(lower <= point) & (point <= upper) for point in SPECTRUM], axis=0)


def case_study(n: int, krylov_dim: int | None = None) -> QuadraticPencil:
    """The paper's pencil on the Fourier modes -n..n, of size 2n + 1. Its `errors` are proved.

    With `krylov_dim`, the pencil on a Krylov subspace of those modes, of at most that dimension,
    started from e0. Twelve is enough for both eigenvalues, and n may be in the millions. Its
    `errors` rest on a model of the FFT's rounding.
    """
    n = whole_number("n", n, 0)
    if krylov_dim is not None:
        return _on_krylov_space(n, min(whole_number("krylov_dim", krylov_dim, 1), n + 1))
    size = 2 * n + 1
    require_memory(128 * size**2, f"case_study with n = {n}", "Lower n, or pass krylov_dim=12.")
    column = -1j * _hilbert_kernel(size)
    column[0] = 0.5
    T = linalg.toeplitz(column)
    A0, A1 = T.copy(), T.copy()
    A0[n] += T[n]
    A0[:, n] += T[:, n]
    A0[n, n] += 1
    A1[n, n] += 1
    # 1/(πk) takes three roundings, and every later step is exact.
    errors = [4 * UNIT_ROUNDOFF * norm_bound(A) for A in (A0, A1)]
    return QuadraticPencil(A0, A1, errors=(*errors, 0))


def _hilbert_kernel(size: int) -> np.ndarray:
    """1/(πk) for odd k, and 0 for even k, for k = 0, ..., size - 1."""
    kernel = np.zeros(size)
    kernel[1::2] = 1 / (np.pi * np.arange(1, size, 2))
    return kernel


def _step_by_fft(n: int) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """y -> T y, and a bound on its error for a unit y. T is real once odd modes are scaled by i."""
    size, fft = 2 * n + 1, scipy.fft
    # T - 1/2 joins only modes of unlike parity, so each parity has a convolution of its own.
    kernel, length = _hilbert_kernel(size)[1::2], 1 << size.bit_length()
    symbol = fft.rfft(np.concatenate([kernel, np.zeros(length - 2 * n), -kernel[::-1]]))

    def apply(y: np.ndarray) -> np.ndarray:
        image = y / 2
        for p in (0, 1):
            if y[p::2].any():
                sums = fft.irfft(symbol * fft.rfft(y[p::2], length), length)
                image[1 - p :: 2] += (-1) ** (n + p + 1) * np.roll(sums, p)[: n + p]
        return image

    # Higham, Accuracy and Stability of Numerical Algorithms, section 24.1: about 8u for each level.
    per_transform = 8 * UNIT_ROUNDOFF * np.log2(length)
    return apply, float(per_transform * (3 + 4 * kernel.sum()))


@one_thread()
def _on_krylov_space(n: int, dim: int) -> QuadraticPencil:
    """Lanczos on T, which has the same Krylov space as A1. The computed basis is taken as exact."""
    size = 2 * n + 1
    require_memory(8 * size * (dim + 32), f"case_study with n = {n}", "Lower n or krylov_dim.")
    step, fft_error = _step_by_fft(n)
    V, T = np.zeros((size, dim), order="F"), np.zeros((dim, dim))
    V[n, 0] = 1
    for j in range(dim):
        basis, w = V[:, : j + 1], step(V[:, j])
        column, _ = inner(basis, w)
        T[: j + 1, j] = T[j, : j + 1] = column
        w -= V[:, j] / 2  # what is left has the other parity, exactly
        alike = basis[:, (j + 1) % 2 :: 2]
        for _ in range(2):
            w -= alike @ (alike.T @ w)
        if j + 1 == dim or (norm := np.linalg.norm(w)) < 1e-13:
            break
        V[:, j + 1] = w / norm
    A2, g = inner(basis, basis)
    T, P = T[: j + 1, : j + 1], np.outer(basis[n], basis[n])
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
    )
