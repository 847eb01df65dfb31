"""Gauss's quadrature rules, to the last digit. NumPy's and SciPy's weights lose up to three."""

from decimal import Decimal, localcontext
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

# Tables of basis functions are worked out in this type. On some machines it is no wider than a
# double. The error bounds ask for its precision, so they stay true there.
WIDE: type = np.longdouble
_DIGITS = 50  # of the decimal arithmetic
_NEWTON_STEPS = 3  # each doubles the 15 digits of the first guess


def gauss_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss and Legendre's nodes and weights on [-1, 1], correctly rounded."""
    t, w = _decimal_rule(nodes)
    return t.astype(float), w.astype(float)


@cache
def unit_rule(nodes: int, dtype: type = float) -> tuple[np.ndarray, np.ndarray]:
    """The same on [0, 1]. Reversed, the nodes are their distances from 1."""
    t, w = _decimal_rule(nodes)
    with localcontext(prec=_DIGITS):
        return np.array([dtype(str(s)) for s in (1 + t) / 2]), (w / 2).astype(float)


@cache
def _decimal_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    with localcontext(prec=_DIGITS):
        t = np.array([Decimal(x) for x in legendre.leggauss(nodes)[0]])
        for _ in range(_NEWTON_STEPS):  # on the Legendre polynomial
            previous, P = t * 0 + 1, t
            for k in range(2, nodes + 1):
                previous, P = P, ((2 * k - 1) * t * P - (k - 1) * previous) / k
            slope = nodes * (t * P - previous) / (t * t - 1)
            t = t - P / slope
        return t, 2 / ((1 - t * t) * slope * slope)


def jacobi_recurrence(size: int, power: float, far_power: int) -> tuple[np.ndarray, np.ndarray]:
    """a and b such that t p_k = b_k p_(k-1) + a_k p_k + b_(k+1) p_(k+1), for k below `size`.

    The p_k are Jacobi's polynomials, orthonormal on (0, 1) for the weight t^power (1 -
    t)^far_power.
    """
    beta, alpha = WIDE(power), WIDE(far_power)
    k: np.ndarray = np.arange(1, size + 1, dtype=WIDE)
    m = 2 * k + alpha + beta
    a = np.append((beta - alpha) / (alpha + beta + 2), (beta**2 - alpha**2) / (m * (m + 2)))
    b = np.sqrt(k * (k + alpha) * (k + beta) * (k + alpha + beta) / (m * m * (m + 1) * (m - 1)))
    return (1 + a[:size]) / 2, np.append(0, b)


def orthogonal_polynomials(a: np.ndarray, b: np.ndarray, t: np.ndarray, order: int) -> np.ndarray:
    """Those of a recurrence, with p_0 = 1. The axes are derivative, degree, and those of t."""
    p = np.zeros((order + 1, a.size + 2, *t.shape), t.dtype)  # from the degree -1
    p[0, 1] = 1
    derivative = np.arange(1, order + 1).reshape(-1, *[1] * t.ndim)
    for k in range(a.size):
        following = (t - a[k]) * p[:, k + 1] - b[k] * p[:, k]
        following[1:] += derivative * p[:-1, k + 1]
        p[:, k + 2] = following / b[k + 1]
    return p[:, 1:]


@lru_cache(maxsize=64)
def jacobi_rule(nodes: int, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes t and weights w on (0, 1), such that Σ w f(t) = ∫ f if f is t^power times a polynomial.

    The polynomial's degree must be below twice the number of nodes.

    Examples
    --------
    >>> t, w = jacobi_rule(3, -0.5)
    >>> print(f"{w @ (t**2 / np.sqrt(t)):.12f}")
    0.400000000000
    """
    a, b = jacobi_recurrence(nodes, power, 0)
    t = linalg.eigvalsh_tridiagonal(a.astype(float), b[1:-1].astype(float)).astype(WIDE)
    p, slope = orthogonal_polynomials(a, b, t, 1)
    t = t - p[-1] / slope[-1]  # one step of Newton's method gives all the digits of WIDE
    (p,) = orthogonal_polynomials(a, b, t, 0)
    christoffel = 1 / ((WIDE(power) + 1) * (p[:-1] ** 2).sum(axis=0))
    return t, (christoffel / t ** WIDE(power)).astype(float)
