"""Multiplication operators plus finite rank, in a Fourier basis."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from qpm_core._support.rounding import inner
from qpm_core._support.threads import one_thread
from qpm_core._support.validation import finite_number, require_memory, whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import finite_interval
from ..bounds.samples import Samples, sample_errors, sampled
from .functions import EPS, Function
from .panels import Jumps
from .quadrature import caveat, resolve
from .rules import gauss_rule

# 32 Gauss nodes integrate the product of two polynomials of degree 12 and a wave of up to 20
# radians to rounding level.
_NODES, _DEGREE, _RADIANS = 32, 12, 20


@one_thread()
def multiplication(
    symbol: Any,
    n: int,
    interval: tuple[float, float] = (-np.pi, np.pi),
    breakpoints: Iterable[float] = (),
    rank_one: Iterable[tuple[float, Any]] = (),
) -> QuadraticPencil:
    """A u = symbol·u + Σ c <u, f> f on L²(interval), on the Fourier modes -n..n.

    Parameters
    ----------
    symbol : a real, piecewise smooth function of x
    breakpoints : where the symbol or an f jumps or has a kink. Others are found by bisection.
    rank_one : pairs (c, f) with c real. f may be complex, and is not normalised.

    The modes are exp(2πik(x - m)/L)/√L, for the midpoint m and length L of the interval. `errors`
    holds the rounding and an estimate of the quadrature error.
    """
    n = whole_number("n", n, 0)
    a, b = finite_interval("interval", interval)
    couplings, functions = _finite_rank(rank_one)
    cells = int(4 * np.pi * n / _RADIANS) + 1
    _check_memory(cells, n)
    edges = np.linspace(a, b, cells + 1)
    symbol = Function("symbol", symbol)
    panels, misfit = resolve([symbol, *functions], edges, breakpoints, _DEGREE, _NODES)
    _check_memory(panels.cell.size, n)

    t, w = gauss_rule(_NODES)
    x = Jumps.around(edges).clip(panels.points(t), panels).ravel()
    weights = np.outer(panels.length / 2, w).ravel()
    error = 2 * misfit.repeat(_NODES, axis=1)  # once for the rule, and once for the integral
    values = _waves(a, b, n, x)
    images = symbol(x)[:, None] * values
    image_error = error[0] / np.sqrt(b - a)  # the same for every mode
    norm = abs(symbol(x)).max()
    for c, function, f_error in zip(couplings, functions, error[1:], strict=True):
        f = function(x)
        overlaps, g = inner(weights * f, values)
        images += c * np.outer(f, overlaps)
        overlap_error = weights @ (f_error + (g + 8 * EPS) * abs(f)) / np.sqrt(b - a)
        image_error += abs(c) * (f_error * abs(overlaps).max() + (abs(f) + f_error) * overlap_error)
        norm += abs(c) * (weights @ abs(f) ** 2)

    (A0, A1, _), rounding, kept = sampled(values, images, weights, noise=0)
    # A function with unit coefficients is at most √(2n + 1) times as large as one mode.
    unresolved = np.sqrt((2 * n + 1) * (weights @ image_error**2))
    image_error = np.broadcast_to(image_error[:, None], images.shape)
    quadrature = sample_errors(values, images, weights, image_error).max(axis=1)
    # Mode k carries the rounding of x, k times over, and so do the weights of the panels.
    phase = EPS * (32 + 4 * np.pi * n * max(-a, b) / (b - a)) * np.sqrt(2 * n + 1)
    errors = rounding + quadrature + phase * np.array([4 * norm**2, 3 * norm, 0])
    errors[2] = 0  # the modes are orthonormal
    bounds = kept.value_error + phase, kept.image_error + unresolved + 2 * norm * phase
    samples = Samples(kept.values, kept.images, weights, *bounds, "estimated quadrature")
    basis = partial(_functions, a, b, n)
    return QuadraticPencil(
        A0, A1, None, errors, caveat=caveat(a, b), samples=samples, basis=basis, estimated=True
    )


def _waves(a: float, b: float, n: int, x: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * (x - (a + b) / 2) / (b - a)
    return np.exp(1j * np.multiply.outer(angles, np.arange(-n, n + 1))) / np.sqrt(b - a)


def _functions(a: float, b: float, n: int, points: Any, V: np.ndarray) -> np.ndarray:
    return _waves(a, b, n, np.asarray(points, float)) @ V


def _check_memory(panels: int, n: int) -> None:
    require_memory(
        112 * _NODES * panels * (2 * n + 1),
        f"multiplication with n = {n}, on {panels} quadrature panels,",
        "Lower n, or use smoother functions.",
    )


def _finite_rank(rank_one: Any) -> tuple[list[float], list[Function]]:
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
