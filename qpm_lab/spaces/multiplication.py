"""Multiplication operators plus finite rank, in a Fourier basis. The case study is of this kind.

    A u = m(x) u + Σ c <u, f> f,    e_k(x) = exp(2πik(x - midpoint)/L) / √L,    k = -n..n.

The essential spectrum is the range of the *symbol* m. If m jumps, that range has gaps, and
Galerkin's method pollutes them. See "Quadrature" in docs/trial_spaces.md.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from qpm_core._support.rounding import EPS, inner
from qpm_core._support.threads import one_thread
from qpm_core._support.validation import finite_number, require_memory, whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import finite_interval
from .._support.gauss_rules import gauss_rule
from ..bounds.samples import Points, Samples, sample_errors, sampled
from ..operators.functions import Coefficient, Function
from ..operators.jumps import Jumps
from .quadrature import caveat, resolve

# Derived: 32 nodes integrate the product of two polynomials of degree 12 and a wave of up to 20
# radians to rounding level.
_NODES = 32
_DEGREE = 12
_RADIANS = 20
_BYTES_PER_SAMPLE = 112  # derived: complex, with the working copies
# Derived, with room to spare: the roundings in a term of <e_k, f>, and in the mode k = 0.
_OVERLAP_ROUNDINGS = 8
_MODE_ROUNDINGS = 32


@one_thread()
def multiplication(
    symbol: Coefficient,
    n: int,
    interval: tuple[float, float] = (-np.pi, np.pi),
    breakpoints: Iterable[float] = (),
    rank_one: Iterable[tuple[float, Coefficient]] = (),
) -> QuadraticPencil:
    """Return the pencil of A u = symbol·u + Σ c <u, f> f, on the Fourier modes -n..n.

    Its `errors` holds the rounding and an estimate of the quadrature error.

    Parameters
    ----------
    symbol : a real, piecewise smooth function of x
    n : int
    interval : (a, b)
    breakpoints : numbers
        Where the symbol or an f jumps or has a kink. Others are found by bisection.
    rank_one : pairs (c, f)
        c is real. f may be complex, and is not normalised.

    Examples
    --------
    The paper's case study, a step plus the projection on the constants:

    >>> from qpm_lab import sharpen
    >>> pencil = multiplication(lambda x: 1.0 * (x > 0), 50, rank_one=[(1 / (2 * np.pi), 1)])
    >>> sharpen(pencil, (0, 1)).lower.round(6)
    array([0.292893])
    """
    n = whole_number("n", n, 0)
    a, b = finite_interval("interval", interval)
    couplings, functions = _finite_rank(rank_one)
    # A quadrature that resolves both the modes and the functions.
    cells = int(4 * np.pi * n / _RADIANS) + 1
    _check_memory(cells, n)
    edges = np.linspace(a, b, cells + 1)
    symbol = Function("symbol", symbol)
    panels, misfit = resolve([symbol, *functions], edges, breakpoints, _DEGREE, _NODES)
    _check_memory(panels.cell.size, n)

    t, w = gauss_rule(_NODES)
    x = Jumps.around(edges).clip(panels.points(t), panels.cell_starts).ravel()
    weights = np.outer(panels.length / 2, w).ravel()
    error = 2 * misfit.repeat(_NODES, axis=1)  # once for the rule, and once for the integral
    # The samples of the modes and of their images, with the errors of each term.
    values = _waves(a, b, n, x)
    images = symbol(x)[:, None] * values
    image_error = error[0] / np.sqrt(b - a)  # the same for every mode
    norm = abs(symbol(x)).max()  # this becomes a bound on ‖A‖
    for c, function, f_error in zip(couplings, functions, error[1:], strict=True):
        f = function(x)
        overlaps, g = inner(weights * f, values)
        images += c * np.outer(f, overlaps)
        overlap_error = (
            weights @ (f_error + (g + _OVERLAP_ROUNDINGS * EPS) * abs(f)) / np.sqrt(b - a)
        )
        image_error += abs(c) * (f_error * abs(overlaps).max() + (abs(f) + f_error) * overlap_error)
        norm += abs(c) * (weights @ abs(f) ** 2)

    (A0, A1, _), rounding, kept = sampled(values, images, weights, noise=0)
    # A function with unit coefficients is at most √(2n + 1) times as large as one mode.
    unresolved = np.sqrt((2 * n + 1) * (weights @ image_error**2))
    image_error = np.broadcast_to(image_error[:, None], images.shape)
    quadrature = sample_errors(values, images, weights, image_error).max(axis=1)
    # Mode k carries the rounding of x, k times over, and so do the weights of the panels.
    phase = EPS * (_MODE_ROUNDINGS + 4 * np.pi * n * max(-a, b) / (b - a)) * np.sqrt(2 * n + 1)
    errors = rounding + quadrature + phase * np.array([4 * norm**2, 3 * norm, 0])
    errors[2] = 0  # the modes are orthonormal
    bounds = kept.value_error + phase, kept.image_error + unresolved + 2 * norm * phase
    samples = Samples(kept.values, kept.images, weights, *bounds, "estimated quadrature")
    basis = partial(_functions, a, b, n)
    return QuadraticPencil(
        A0, A1, None, errors, caveat=caveat(a, b), samples=samples, basis=basis, estimated=True
    )


def _waves(a: float, b: float, n: int, x: np.ndarray) -> np.ndarray:
    """Return the Fourier modes of (a, b) at x, with a column for each."""
    angles = 2 * np.pi * (x - (a + b) / 2) / (b - a)
    return np.exp(1j * np.multiply.outer(angles, np.arange(-n, n + 1))) / np.sqrt(b - a)


def _functions(a: float, b: float, n: int, points: Points, V: np.ndarray) -> np.ndarray:
    """Evaluate at the points the Fourier series whose coefficients are the columns of V.

    It is the pencil's `basis`, and pickles refer to it by this name.
    """
    return _waves(a, b, n, np.asarray(points, float)) @ V


def _check_memory(panels: int, n: int) -> None:
    """Raise MemoryError if the samples of 2n + 1 modes on so many panels cannot fit."""
    require_memory(
        _BYTES_PER_SAMPLE * _NODES * panels * (2 * n + 1),
        f"multiplication with n = {n}, on {panels} quadrature panels,",
        "Lower n, or use smoother functions.",
    )


def _finite_rank(
    rank_one: Iterable[tuple[float, Coefficient]],
) -> tuple[list[float], list[Function]]:
    """Return the numbers c and the functions f of the user's `rank_one`, checked."""
    try:
        pairs = [(finite_number("c", c), f) for c, f in rank_one]
    except (TypeError, ValueError):
        raise ValueError(
            "rank_one must be a list of pairs (c, f), with c a finite number, as in [(1.0, np.cos)]"
        ) from None
    if any(c.imag for c, _ in pairs):
        raise ValueError("each c in rank_one must be real: a complex one is not self-adjoint")
    functions = [Function(f"f in rank_one[{j}]", f, real=False) for j, (_, f) in enumerate(pairs)]
    return [c.real for c, _ in pairs], functions
