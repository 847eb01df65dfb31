"""Lagrange's and Raviart and Thomas's elements on the triangle (0, 0), (1, 0), (0, 1).

Each basis function is a polynomial with rational coefficients, so neighbours agree exactly. Its
values at the nodes of a rule are worked out in ball arithmetic, and kept as two doubles. See "The
rounding" in docs/plane.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import comb
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import arb, arb_mat, fmpq_mpoly_ctx

from qpm_core._support.rounding import SAFETY, UNIT_ROUNDOFF, gamma

from ..formulas.settings import our_settings
from .mesh import ENDS

DEGREE = 8  # tuned: the quickest to ten digits on the benchmark's drums
EXACT_NODES = DEGREE + 1  # derived: each way, to integrate a product of two basis functions exactly
FINE_NODES = EXACT_NODES + 3  # tuned: each way, of the rule for coefficients that are functions
# Derived: two factors of so many bits, in a sum of up to 128 products, leave no rounding.
_HEAD_BITS = 22
_TABLE_ERROR = 2.0**-90  # chosen: of a table's largest entry; each ball's radius is checked for it

Polynomial: TypeAlias = Any  # flint's fmpq_mpoly, in ξ and η
Field: TypeAlias = tuple[Polynomial, Polynomial]  # the two components of a vector field

_XI, _ETA = fmpq_mpoly_ctx.get(("xi", "eta"), "lex").gens()
_HATS = [1 - _XI - _ETA, _XI, _ETA]  # the barycentric coordinates
_POWERS = [(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)]


def _jacobi(n: int, alpha: int, beta: int, a: Polynomial, b: Polynomial) -> Polynomial:
    """Return Jacobi's polynomial of degree n at (b - a) / (b + a), times (b + a)^n."""
    return sum(
        comb(n + alpha, n - k) * comb(n + beta, k) * (-a) ** k * b ** (n - k) for k in range(n + 1)
    )


def _orthogonal(degree: int, power: int) -> list[Polynomial]:
    """Return Dubiner's basis up to this degree, orthogonal for the hats' product to this power."""
    first, second, third = _HATS
    return [
        _jacobi(i, power, power, first, second)
        * _jacobi(j, 2 * (i + power) + 1, power, 1 - third, third)
        for i in range(degree + 1)
        for j in range(degree + 1 - i)
    ]


def _on_edge(edge: int) -> list[Polynomial]:
    """Return the functions that vanish on the other two edges, and at this one's ends."""
    a, b = (_HATS[end] for end in ENDS[edge])
    return [a * b * _jacobi(n, 1, 1, a, b) for n in range(DEGREE - 1)]


def _bubbles() -> list[Polynomial]:
    """Return the functions that vanish on all three edges."""
    return [_HATS[0] * _HATS[1] * _HATS[2] * f for f in _orthogonal(DEGREE - 3, 2)]


def _curl(f: Polynomial) -> Field:
    """Return the gradient, turned by a right angle. Its divergence is 0."""
    return f.derivative(1), -f.derivative(0)


def _whitney(edge: int, factor: Polynomial = 1) -> Field:
    """Return a factor times the linear field with a unit flux through this edge, and no other."""
    a, b = (_HATS[end] for end in ENDS[edge])
    x, y = (factor * (a * db - b * da) for da, db in zip(_curl(a), _curl(b), strict=True))
    return x, y


@dataclass(frozen=True, eq=False)
class Element:
    """A basis on the triangle: first the functions of its vertices, then its edges, then the rest.

    `components` has three lists of polynomials. For Lagrange's element they are each function and
    its two derivatives. For Raviart and Thomas's, the field's two components and its divergence.
    """

    components: list[list[Polynomial]]
    per_vertex: int
    per_edge: int

    def __reduce__(self) -> tuple[Callable[[], Element], tuple[()]]:
        """Pickle the element as the function that makes it: flint's polynomials do not pickle."""
        return (lagrange if self is lagrange() else raviart_thomas), ()

    @property
    def size(self) -> int:
        """Return the number of basis functions."""
        return len(self.components[0])

    @property
    def shared(self) -> int:
        """Return how many of the basis functions go on into a neighbour."""
        return 3 * (self.per_vertex + self.per_edge)

    def values_at(self, nodes: np.ndarray) -> np.ndarray:
        """Return the first component in floats, with a row for each point (ξ, η)."""
        monomials = np.prod(nodes[:, None] ** np.array(_POWERS), axis=2)
        exact = _coefficients(self.components[0])
        return monomials @ np.array([[int(c.p) / int(c.q) for c in row] for row in exact])


def _coefficients(polynomials: list[Polynomial]) -> list[list[Any]]:
    """Return the exact coefficients, with a row for each monomial."""
    return [[f[power] for f in polynomials] for power in _POWERS]


@cache
def lagrange() -> Element:
    """Return Lagrange's element: the polynomials up to DEGREE, continuous across each edge."""
    basis = [*_HATS, *_on_edge(0), *_on_edge(1), *_on_edge(2), *_bubbles()]
    derivatives = [[f.derivative(axis) for f in basis] for axis in (0, 1)]
    return Element([basis, *derivatives], per_vertex=1, per_edge=DEGREE - 1)


@cache
def raviart_thomas() -> Element:
    """Return Raviart and Thomas's element, whose normal component is continuous across each edge.

    As many fields as possible are curls, as in Zaglmayr's basis. Their divergence is exactly 0,
    which keeps a tiny triangle's matrix well conditioned.
    """
    fields = [f for edge in range(3) for f in [_whitney(edge), *map(_curl, _on_edge(edge))]]
    fields += map(_curl, _bubbles())
    fields += [_whitney(2, _HATS[2] * f) for f in _orthogonal(DEGREE - 2, 1)]
    fields += [
        _whitney(1, _HATS[1] * _jacobi(n, 1, 1, _HATS[0], _HATS[1])) for n in range(DEGREE - 1)
    ]
    first, second = map(list, zip(*fields, strict=True))
    divergences = [x.derivative(0) + y.derivative(1) for x, y in fields]
    return Element([first, second, divergences], per_vertex=0, per_edge=DEGREE)


class Rule(NamedTuple):
    """Gauss's rule on a square, collapsed to the triangle. Each number has one rounding.

    With n nodes each way, it is exact up to the degree 2n - 2.
    """

    nodes: np.ndarray
    weights: np.ndarray


def _exact_rule(count: int) -> list[tuple[arb, arb, arb]]:
    """Return balls for ξ, η and the weight at each node of the rule with so many nodes each way."""
    roots = [arb.legendre_p_root(count, k, weight=True) for k in range(count)]
    line = [((1 - root) / 2, weight / 2) for root, weight in roots]
    return [(s, (1 - s) * t, (1 - s) * u * v) for s, u in line for t, v in line]


@cache
def rule(count: int) -> Rule:
    """Return the rule with so many nodes each way."""
    with our_settings():
        numbers = np.array(_exact_rule(count), object).astype(float)
    return Rule(numbers[:, :2], numbers[:, 2])


def _split(X: np.ndarray, axis: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return X as an exact sum of two arrays. Along the axis, the first has a few leading bits."""
    exponents = np.frexp(abs(X).max(axis=axis, keepdims=True))[1] - _HEAD_BITS
    head = np.ldexp(np.rint(np.ldexp(X, -exponents)), exponents)
    return head, X - head


class Product(NamedTuple):
    """Samples in the shape (triangles, nodes, functions), their norms, and their error bounds."""

    samples: np.ndarray
    norms: np.ndarray
    error: np.ndarray


class Table(NamedTuple):
    """One component of a basis at the nodes of a rule, times the root of each node's weight.

    It has a row for each node. `head` has few bits, and head + tail is right to a rounding of the
    tail. `whole` is that sum in floats.
    """

    head: np.ndarray
    tail: np.ndarray
    whole: np.ndarray

    def times(self, X: np.ndarray) -> Product:
        """Return the samples of functions, and bounds on the 2-norms of their errors.

        X has their coefficients, in the shape (triangles, basis, functions). On a tiny triangle a
        derivative is a small difference of large terms. So we split both factors, as Ozaki does:
        the product of their heads is exact, and the rest is too small for its rounding to matter.
        """
        head, tail = _split(X, axis=1)
        samples = self.head @ head + (self.head @ tail + self.tail @ X)
        # The norms of the table's columns bound those of the two small products.
        of_head, of_tail = (np.linalg.norm(part, axis=0) for part in (self.head, self.tail))
        small = of_head @ abs(tail) + of_tail @ abs(X)
        of_balls = _TABLE_ERROR * abs(self.whole).max() * len(self.whole) * abs(X).sum(axis=1)
        sizes = norms(samples)
        rounding = UNIT_ROUNDOFF * sizes + gamma(X.shape[1] + 3) * small
        return Product(samples, sizes, SAFETY * (rounding + of_balls))


def norms(samples: np.ndarray) -> np.ndarray:
    """Return each function's norm on each triangle, from (triangles, samples, functions)."""
    return np.sqrt(np.einsum("tik,tik->tk", samples, samples))


@cache
def tables(element: Element, count: int) -> list[Table]:
    """Return the three components of an element on the rule with so many nodes each way."""
    with our_settings():
        monomials = arb_mat(
            [[w.sqrt() * s**i * t**j for i, j in _POWERS] for s, t, w in _exact_rule(count)]
        )
        return [_table(monomials * arb_mat(_coefficients(part))) for part in element.components]


def _table(balls: arb_mat) -> Table:
    """Return a matrix of balls as two of doubles."""
    whole = np.array(balls.tolist(), object).astype(float)
    head = _split(whole, axis=None)[0]
    rest = (balls - arb_mat(head.tolist())).entries()
    if not max(float(ball.rad()) for ball in rest) < _TABLE_ERROR * abs(whole).max():
        raise ArithmeticError("the tables of the elements have too few digits")
    return Table(head, np.array(rest, object).astype(float).reshape(whole.shape), whole)
