"""The basis functions on one element, as functions of ξ in (0, 1). We write η for 1 - ξ.

For an operator of order m, an element of degree N has N + 1 *shapes*:

- 2m of Hermite's, each of which carries one of u, ..., u^(m-1) at one end. The left end's come
  first.
- The *bubbles*, which vanish to the order m at both ends. Their m-th derivatives are Legendre's
  polynomials, so their images under the operator are nearly orthogonal.

Each function here returns a table with the axes derivative, shape, and then those of ξ; and a bound
on the rounding errors in that table. See "Elements" in docs/guarantee.md.
"""

import numpy as np
from scipy.special import comb

from .rules import jacobi_recurrence, orthogonal_polynomials
from .singular_ends import Pole

_STEP = 1e-6  # in the exponent, to find by a difference how the shapes depend on it
_ROUNDINGS = 16  # in a low polynomial, relative to the sum of the sizes of its terms


def _recurrence_error(degree: np.ndarray | int, dtype: np.dtype) -> np.ndarray:
    """A bound on the error of Legendre's recurrence, with the rounding of its argument.

    Johansson and Mezzarobba (2018) bound it by (n + 1)(n + 2)/4 times the error of one step.
    """
    return (np.asarray(degree) + 2.0) ** 2 * float(np.finfo(dtype).eps)


def polynomial_shapes(
    xi: np.ndarray, eta: np.ndarray, degree: int, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """The shapes of an ordinary element. Each has its zeros as factors, and so keeps its digits.

    Examples
    --------
    >>> table, _ = polynomial_shapes(np.array(0.5), np.array(0.5), degree=4, order=2)
    >>> table[0]
    array([ 0.5    ,  0.125  ,  0.5    , -0.125  ,  0.03125])
    """
    one = np.ones_like(xi)
    if order == 1:
        hermite = np.array([[eta, xi], [-one, one]])
        terms = abs(hermite)
    else:
        hermite = np.array(
            [
                [eta * eta * (1 + 2 * xi), xi * eta * eta, xi * xi * (1 + 2 * eta), -xi * xi * eta],
                [-6 * xi * eta, eta * (eta - 2 * xi), 6 * xi * eta, xi * (xi - 2 * eta)],
                [6 * (xi - eta), 2 * xi - 4 * eta, 6 * (eta - xi), 4 * xi - 2 * eta],
            ]
        )
        terms = abs(hermite)
        terms[1, 1], terms[1, 3], terms[2] = eta * (1 + xi), xi * (1 + eta), 6

    P = _legendre(xi - eta, degree - order)[:, order:]
    n = np.arange(order, degree - order + 1).reshape(-1, *[1] * xi.ndim)
    # Legendre's equation gives the integrals of P_n from its derivatives.
    bubbles = [P[0], -2 * xi * eta * P[1] / (n * (n + 1))]
    greatest = [one, xi * eta]  # these bound each of them, for every n
    if order == 2:
        bubbles.append(4 * (xi * eta) ** 2 * P[2] / ((n - 1) * n * (n + 1) * (n + 2)))
        greatest.append((xi * eta) ** 2 / 2)
    error = [
        _ROUNDINGS * np.finfo(xi.dtype).eps * terms,
        2 * _recurrence_error(n, xi.dtype) * np.array(greatest[::-1])[:, None],
    ]
    return np.concatenate([hermite, bubbles[::-1]], axis=1), np.concatenate(error, axis=1)


def _legendre(t: np.ndarray, degree: int) -> np.ndarray:
    """P_n(t) and its first two derivatives, with the axes derivative, n, and those of t."""
    P = np.zeros((3, degree + 2, *t.shape), t.dtype)  # from the degree -1
    P[0, 1] = 1
    for n in range(degree):
        P[0, n + 2] = ((2 * n + 1) * t * P[0, n + 1] - n * P[0, n]) / (n + 1)
        P[1:, n + 2] = P[1:, n] + (2 * n + 1) * P[:2, n + 1]
    return P[:, 1:]


def bubble_recurrence(pole: Pole, degree: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """That of the polynomials p_i in `power_shapes`. This choice keeps them well conditioned."""
    values_power = 2 * (pole.exponent + pole.series.size) + pole.weight_power
    return jacobi_recurrence(degree - 2 * order, max(values_power - order, 0), order)


def power_shapes(
    t: np.ndarray, rest: np.ndarray, degree: int, order: int, pole: Pole, h: float
) -> tuple[np.ndarray, np.ndarray]:
    """The shapes of an element of length h that has a pole at t = 0. `rest` is 1 - t.

    With s, F and J as in `Pole`, and e = s + J, they are in this order:

    - t^s F(h t), less multiples of the next ones so that it vanishes at t = 1;
    - for the second order, 0, since a pole has only one unknown;
    - t^e times the polynomials that carry u, ..., u^(m-1) at t = 1;
    - the bubbles t^e (1 - t)^m p_i(t).

    The error covers the uncertainty of s and of F.
    """
    a, b = bubble_recurrence(pole, degree, order)
    p = orthogonal_polynomials(a, b, t, order)
    zero = np.array([rest**order, -order * rest ** (order - 1), 2 + 0 * t])[: order + 1, None]
    bubbles = _product(zero, p)
    bubble_sizes = _product(abs(zero), np.maximum.accumulate(abs(p), axis=1))
    scale = h ** np.arange(pole.series.size)
    F, F_error = pole.series * scale, pole.series_error * scale

    def with_exponent(s: np.floating) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The table; the sizes of its terms; and the first shape's part from each term of F."""
        e, one = s + F.size, np.ones_like(t)
        inner = np.array([[one], [0 * t]])
        if order == 2:
            inner = np.array([[1 + e * rest, -rest], [-e * one, one], [0 * t, 0 * t]])
        leading = _powers(t, np.array([e]), order)
        tail = _product(leading, np.concatenate([inner, bubbles], axis=1))
        tail_sizes = _product(abs(leading), np.concatenate([abs(inner), bubble_sizes], axis=1))
        exponents = s + np.arange(F.size)
        at_one = np.array([exponents**0, exponents])[:order]  # the powers' values and slopes
        powers = _powers(t, exponents, order)
        parts = powers - np.einsum("ij,ki...->kj...", at_one, tail[:, :order])
        part_sizes = abs(powers) + np.einsum("ij,ki...->kj...", abs(at_one), tail_sizes[:, :order])
        head, head_size = np.zeros((2, order + 1, order, *t.shape), np.result_type(F, t))
        head[:, 0] = np.einsum("j,kj...->k...", F, parts)
        head_size[:, 0] = np.einsum("j,kj...->k...", abs(F), part_sizes)
        sizes = np.concatenate([head_size.real, tail_sizes], axis=1)
        return np.concatenate([head, tail], axis=1), sizes, parts

    s = t.dtype.type(pole.exponent)
    table, sizes, parts = with_exponent(s)
    error = 2 * _recurrence_error(degree, t.dtype) * sizes
    error[:, 0] += np.einsum("j,kj...->k...", F_error + 4 * np.spacing(abs(F)), abs(parts))
    if pole.exponent_error:
        error += 2 * pole.exponent_error / _STEP * abs(with_exponent(s + _STEP)[0] - table)
    return table, error


def _powers(t: np.ndarray, exponents: np.ndarray, order: int) -> np.ndarray:
    """t^e and its derivatives, with the axes derivative, exponent, and those of t."""
    e = exponents.reshape(-1, *[1] * t.ndim)
    power = t**e
    return np.array([power, e * power / t, e * (e - 1) * power / (t * t)][: order + 1])


def _product(f: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The derivatives of a product from those of its factors, by Leibniz's rule."""
    return np.array(
        [sum(comb(k, j) * f[j] * g[k - j] for j in range(k + 1)) for k in range(len(f))]
    )
