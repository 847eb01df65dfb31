"""Gauss's quadrature rules, to the last digit. NumPy's and SciPy's weights lose up to three."""

from decimal import Context, Decimal, localcontext
from functools import cache, lru_cache

import numpy as np
from scipy import linalg

from .double_double import DoubleDouble

_DIGITS = 38  # derived: more than a pair of doubles holds


@cache
def gauss_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss and Legendre's nodes and weights on [-1, 1], correctly rounded."""
    t, w = unit_rule(nodes)
    z = (2 * t - 1).hi
    return (z - z[::-1]) / 2, 2 * w


@lru_cache(maxsize=64)
def unit_rule(nodes: int, power: float = 0) -> tuple[DoubleDouble, np.ndarray]:
    """Return nodes t and weights w on (0, 1) with Σ w f(t) = ∫ f, for f = t^power · polynomial.

    The polynomial's degree must be below twice the number of nodes.

    Examples
    --------
    >>> t, w = unit_rule(3, -0.5)
    >>> print(f"{w @ (t.hi**2 / np.sqrt(t.hi)):.12f}")
    0.400000000000
    """
    with localcontext(Context(_DIGITS)):
        a, b = jacobi_recurrence(nodes, power, 0)
        guess = linalg.eigvalsh_tridiagonal(a.astype(float), b[1:-1].astype(float))
        t = _decimals(guess)
        for _ in range(2):  # Newton's method, on the polynomial whose zeros they are
            squares = 0 * t
            before = 0 * t
            p = 0 * t + 1
            slope_before = 0 * t
            slope = 0 * t
            for k in range(nodes):
                squares = squares + p * p
                shifted = t - a[k]
                slope_before, slope = slope, (shifted * slope + p - b[k] * slope_before) / b[k + 1]
                before, p = p, (shifted * p - b[k] * before) / b[k + 1]
            t = t - p / slope
        hi = t.astype(float)
        lo = (t - _decimals(hi)).astype(float)
        christoffel = (1 / ((Decimal(power) + 1) * squares)).astype(float)
    return DoubleDouble(hi, lo), christoffel / powers(DoubleDouble(hi, lo), power)


def jacobi_recurrence(size: int, power: float, far_power: int) -> tuple[np.ndarray, np.ndarray]:
    """Return decimals a and b with t p_k = b_k p_(k-1) + a_k p_k + b_(k+1) p_(k+1), for k < size.

    The p_k are Jacobi's polynomials, orthonormal on (0, 1) for the weight
    t^power (1 - t)^far_power.
    """
    with localcontext(Context(_DIGITS)):
        beta = Decimal(power)
        alpha = Decimal(far_power)
        k = _decimals(np.arange(1.0, size + 1))
        m = 2 * k + alpha + beta
        a = np.array([(beta - alpha) / (alpha + beta + 2), *(beta**2 - alpha**2) / (m * (m + 2))])
        b = np.sqrt(k * (k + alpha) * (k + beta) * (k + alpha + beta) / (m * m * (m * m - 1)))
        return (1 + a[:size]) / 2, np.array([Decimal(0), *b])


def powers(t: DoubleDouble, exponent: float) -> np.ndarray:
    """Return t^exponent in doubles, with the error of NumPy's power and two more roundings."""
    return t.hi**exponent * (1 + exponent * t.lo / np.where(t.hi, t.hi, 1))


def _decimals(x: np.ndarray) -> np.ndarray:
    """Return an array of doubles as an array of exact decimals."""
    return np.array([Decimal(entry) for entry in x.tolist()], object)
