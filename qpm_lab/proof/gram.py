"""The inner products of the trial functions u and their residuals r = (A - x)u, in balls.

With the Taylor polynomials in place of the coefficients, √w u and √w r are polynomials on each
panel, times a power by a pole. So their inner products are exact integrals. The remainders add
small functions to them, whose norms we bound, and Cauchy and Schwarz carry those into each product.
See step 4 of "prove" in docs/proofs.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, acb_poly, arb

from .._support.progress import progress_bar
from ..operators.expression import WEIGHT, Expression, Key, S
from .taylor import ORDER, Expansions, Panel
from .trial import Element

# Tuned: of the eigenvalues' size, for the remainders on one panel. Any value is safe.
_NEGLIGIBLE = 2.0**-90


def gram_matrices(
    expression: Expression,
    elements: list[Element],
    groups: list[tuple[list[int], arb]],
    energy: float,
) -> list[acb_mat]:
    """Return for each group of modes and its shift x the Gram matrix of their u and their r."""
    expansions = Expansions(expression)
    moments = _Moments()
    grams = [acb_mat(2 * len(rows), 2 * len(rows)) for rows, _ in groups]
    shift = max(abs(x).upper() for _, x in groups)
    lost = np.array([arb(0), arb(0)])  # bounds on the squared norms that remainders add to u and r
    with progress_bar("prove", iterable=elements) as bar:
        for element in bar:
            on = _OnElement(element, expression.P.order, shift, arb(_NEGLIGIBLE * energy))
            for panel in on.panels(expansions):
                power, values, images, squares = on.functions(panel)
                lost += squares
                for i, (rows, x) in enumerate(groups):
                    for u, Au in zip(values[:, rows], images[:, rows], strict=True):
                        functions = [*u, *(g - f * x for f, g in zip(u, Au, strict=True))]
                        grams[i] += moments.products(functions, power) * abs(panel.step)
    expansions.finish(energy)
    return [_widen(G, *(square.upper().sqrt() for square in lost)) for G in grams]


def _widen(G: acb_mat, u_error: arb, r_error: arb) -> acb_mat:
    """Widen a Gram matrix to allow for these errors in the norm of each u and each r."""
    size = G.nrows()
    error = [u_error] * (size // 2) + [r_error] * (size // 2)
    norm = [G[j, j].real.abs_upper().sqrt() for j in range(size)]
    for j, k in np.ndindex(size, size):
        slack = arb(0, 1) * (error[j] * (norm[k] + error[k]) + norm[j] * error[k])
        G[j, k] += acb(slack, slack)
    return G


class _Moments:
    """Integrals of products of polynomials in τ: over (-1, 1), or with τ^power over (0, 1)."""

    def __init__(self) -> None:
        self.tables: dict[tuple[int, str], acb_mat] = {}

    def products(self, polynomials: list[acb_poly], power: arb | None) -> acb_mat:
        """Return the inner products of these polynomials, each times τ^power if that is given."""
        size = max(1, *(p.length() for p in polynomials))
        key = size, "" if power is None else power.repr()
        if key not in self.tables:
            if power is None:
                moments = [arb(0) if n % 2 else arb(2) / (n + 1) for n in range(2 * size)]
            else:
                moments = [1 / (2 * power + n + 1) for n in range(2 * size)]
            self.tables[key] = acb_mat([moments[j : j + size] for j in range(size)])
        F = acb_mat([p.coeffs() + [0] * (size - p.length()) for p in polynomials])
        return F.conjugate() * (self.tables[key] * F.transpose())


def _each(f: Callable[..., acb_poly], polynomials: np.ndarray) -> np.ndarray:
    """Return an array with f applied to each of these polynomials."""
    found = np.empty(polynomials.shape, object)
    for index in np.ndindex(polynomials.shape):
        found[index] = f(polynomials[index])
    return found


def _bound(polynomials: np.ndarray) -> arb:
    """Return a bound on the size of each of these polynomials, for |τ| ≤ 1."""
    return max(sum(map(abs, p.coeffs()), arb(0)).upper() for p in polynomials.flat)


class _Functions(NamedTuple):
    """On a panel, √w u and √w A u are τ^power times these polynomials; or just these, with None.

    `lost` bounds the squared norms that the remainders add to any u, and to any r.
    """

    power: arb | None
    values: np.ndarray
    images: np.ndarray
    lost: np.ndarray


class _OnElement:
    """The trial functions of one element.

    Derivative k in x is t^powers[k] times `derivatives[k]`.
    """

    def __init__(self, element: Element, order: int, shift: arb, negligible: arb) -> None:
        self.element = element
        self.shift = shift
        self.negligible = negligible
        s = element.exponent
        scale = 1 / element.length
        self.has_power = not s.is_zero()
        self.powers = [s - k if self.has_power else s for k in range(order + 1)]

        def derivative(q: acb_poly, k: int) -> acb_poly:
            terms = [z * prod(s + j - i for i in range(k)) for j, z in enumerate(q.coeffs())]
            return acb_poly(terms if self.has_power else terms[k:]) * scale**k

        self.derivatives = [
            _each(lambda q, k=k: derivative(q, k), element.q) for k in range(order + 1)
        ]
        centred = acb_poly([0.5, 0.5])  # where the sum of the coefficients is a far better bound
        self.bounds = [_bound(_each(lambda q: q(centred), level)) for level in self.derivatives]

    def panels(self, expansions: Expansions) -> Iterator[Panel]:
        """Yield panels that cover the element, on which the remainders are negligible."""
        origin = self.element.origin
        length = self.element.length
        ends = [origin, origin + length]
        for i, step in enumerate([length / 2, -length / 2]):
            if self.element.is_one_sided[i]:
                factors = self._with_powers if i else _unchanged
                panel = expansions.one_sided(ends[i], step, factors, self._is_enough)
                ends[i] += panel.step
                yield panel
        half = abs(ends[1] - ends[0]) / 2
        if not half.is_zero():
            yield from expansions.panels(
                (ends[0] + ends[1]) / 2, half, self._with_powers, self._is_enough
            )

    def _with_powers(self, f: dict[Key, S], x: S) -> dict[Key, S]:
        """Return the coefficients times the element's powers of t, away from its pole."""
        if not self.has_power:
            return f
        t = (x - self.element.origin) * (1 / self.element.length)
        factors = [t**power for power in self.powers]
        return {key: g * factors[max(key[0], 0)] for key, g in f.items()}

    def _lost(self, length: arb, rests: dict[Key, arb], bounds: list[arb]) -> np.ndarray:
        """Return bounds on the squared norms that these remainders add to any u, and to any r."""
        in_u = len(self.element.q) * rests[WEIGHT] * bounds[0]
        in_r = self.shift * in_u + sum(
            rest * bounds[key[0]] for key, rest in rests.items() if key != WEIGHT
        )
        return np.array([length * in_u * in_u, length * in_r * in_r])

    def _is_enough(self, length: arb, rests: dict[Key, arb]) -> bool:
        """Say whether these remainders add negligibly to a residual, on a panel so long."""
        return bool(self._lost(length, rests, self.bounds)[1] < self.negligible**2)

    def functions(self, panel: Panel) -> _Functions:
        """Return √w u and √w A u on a panel, from each coefficient's Taylor polynomial."""
        u, bounds, powers = self._derivatives_on(panel)
        # Each term is a power of τ times a polynomial. We take out the least power.
        drops = int(not powers[0].is_zero())  # by a pole, each derivative lowers the power by one
        raised = {key: f.power - drops * max(key[0], 0) for key, f in panel.terms.items()}
        least = min(raised.values())

        def times(key: Key, polynomials: np.ndarray) -> np.ndarray:
            excess = raised[key] - least
            if not excess.is_integer():
                raise _not_square_integrable(panel)
            f = acb_poly([0] * round(float(excess)) + panel.terms[key].polynomial.coeffs())
            return _each(lambda q: f * q, polynomials)

        values = times(WEIGHT, u[0])
        images = _each(lambda _: acb_poly([]), u[0])
        for k, i, j in (key for key in panel.terms if key != WEIGHT):
            images[i] += times((k, i, j), u[k][j])

        rests = {key: term.rest for key, term in panel.terms.items()}
        if not panel.is_one_sided:
            return _Functions(None, values, images, self._lost(2 * panel.step, rests, bounds))
        cancelled = self.element.cancelled
        known = 0
        if cancelled is not None and panel.origin == self.element.origin:
            known = sum(bool(least + n < cancelled) for n in range(ORDER))
        found = _Functions(
            powers[0] + least, values, images, self._lost(abs(panel.step), rests, bounds)
        )
        return _square_integrable(found, known, panel)

    def _derivatives_on(self, panel: Panel) -> tuple[list[np.ndarray], list[arb], list[arb]]:
        """Return each u^(k) as polynomials in τ, their bounds, and their powers of τ."""
        origin = self.element.origin
        length = self.element.length
        start = (panel.origin - origin) / length
        ratio = panel.step / length
        t = acb_poly([start, ratio])
        u = [_each(lambda q: q(t), level) for level in self.derivatives]
        if not (panel.is_one_sided and panel.origin == origin):
            return u, self.bounds, [arb(0)] * len(u)
        scales = [ratio**p for p in self.powers]  # here t^p is (ratio τ)^p
        u = [_each(lambda q, c=c: q * c, level) for level, c in zip(u, scales, strict=True)]
        return u, [bound * c for bound, c in zip(self.bounds, scales, strict=True)], self.powers


def _square_integrable(found: _Functions, known: int, panel: Panel) -> _Functions:
    """Return the functions less their first terms, which must be 0 to be square integrable.

    Frobenius's series cancels `known` of the images' terms, though their balls cannot show it.
    """
    power, values, images, lost = found
    if power is None or not power + ORDER > 0:  # or the remainders would be unbounded
        raise _not_square_integrable(panel)
    zeros = next(n for n in range(ORDER + 1) if 2 * (power + n) > -1)
    for table, first in [(values, 0), (images, known)]:
        if not all(p[n].is_zero() for p in table.flat for n in range(first, zeros)):
            raise _not_square_integrable(panel)
    values, images = (_each(lambda p: acb_poly(p.coeffs()[zeros:]), T) for T in (values, images))
    return _Functions(power + zeros, values, images, lost)


def _unchanged(f: dict[Key, S], x: S) -> dict[Key, S]:
    """Return the coefficients as they are, for a panel that needs no powers of t."""
    return f


def _not_square_integrable(panel: Panel) -> ValueError:
    """Return the error for a pole that the trial functions do not cancel."""
    return ValueError(
        f"prove cannot bound the coefficients near x = {float(panel.origin):z.6g}: one has a pole "
        "there that the trial functions do not cancel"
    )
