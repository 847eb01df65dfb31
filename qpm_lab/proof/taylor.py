"""The coefficients on panels, as Taylor polynomials with proved remainders.

A panel is halved until its remainders are negligible, so no feature can hide. About a jump or a
kink that leaves a tiny *rough* panel, on which we have only bounds on the values. See steps 2 and 3
of "prove" in docs/proofs.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from flint import acb, acb_poly, arb
from numpy.polynomial.polynomial import polyder, polyval

from ..bounds.consistency import NotSelfAdjoint
from ..formulas.germs import ROUNDED_CONSTANTS, Germ
from ..formulas.paths import Path, every_path
from ..formulas.series import Series, series
from ..operators.expression import CURE, WEIGHT, Expression, Key, S, divide_by_root_of_weight

# None of these affects what is proved.
ORDER = 24  # tuned: the number of terms in a polynomial
_ROUGH = 30  # tuned: after so many halvings, a panel may do with bounds on the values alone
_DEEPEST = 230  # tuned: halvings of a panel, at most
_MOST_PANELS = 8000  # tuned: tried on one element
# These decide what is refused.
# Chosen: on the two sides of a rough panel, leading coefficients must agree this well.
_SAME = 2.0**-100
_FLOAT_ERROR = 1e-12  # tuned: of a function on floats, relative to its size or to that of λ w
_CHECKS = np.cos(np.pi * (np.arange(32) + 0.5) / 32)  # chosen: where it is compared, on each panel


class Term(NamedTuple):
    """τ^power times the polynomial, to within rest · |τ|^(power + ORDER); or `rest` if rough."""

    polynomial: acb_poly
    rest: arb
    power: arb = arb(0)


class Panel(NamedTuple):
    """The points x = origin + step τ, for τ in (-1, 1), or in (0, 1) if it is one-sided."""

    origin: arb
    step: arb
    terms: dict[Key, Term]
    is_one_sided: bool = False


# The weighted coefficients at a symbol x, times whatever powers the trial functions have there.
Factors = Callable[[dict[Key, S], S], dict[Key, S]]
# Whether these remainders are negligible, on a panel of this length.
IsEnough = Callable[[arb, dict[Key, arb]], bool]


class _Both(NamedTuple):
    """The series of the coefficients: alone, and times the trial functions' powers."""

    plain: dict[Key, Series]
    full: dict[Key, Series]


class Expansions:
    """The Taylor expansions of √weight and of the entries of P_k / √weight, for one proof."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.P = expression.P
        self.needs_exact_symmetry = False  # since some panel could not be made symmetric
        self.asymmetric_at: arb | None = None
        self.seen: list[tuple[float, float, dict[Key, Series], dict[Key, arb]]] = []

    def panels(
        self, centre: arb, half: arb, factors: Factors, is_enough: IsEnough
    ) -> Iterator[Panel]:
        """Yield panels that cover centre ± half, each so short that `is_enough` accepts it."""
        todo = [(centre, half, 0)]
        for _ in range(_MOST_PANELS):
            middle, radius, depth = todo.pop()
            terms = self._smooth(middle, radius, factors, is_enough)
            if terms is None and depth >= _ROUGH:
                terms = self._rough(middle, radius, factors, (centre, half), depth == _DEEPEST)
                if terms and depth < _DEEPEST and not is_enough(2 * radius, _rests(terms)):
                    terms = None
                self.needs_exact_symmetry |= terms is not None
            if self.needs_exact_symmetry and self.asymmetric_at is not None:
                raise _not_symmetric(self.asymmetric_at)
            if terms:
                yield Panel(middle, radius, terms)
            elif depth < _DEEPEST:
                todo += [(middle + side * radius / 2, radius / 2, depth + 1) for side in (1, -1)]
            else:
                raise ValueError(
                    "prove cannot bound the coefficients near x = "
                    f"{round(float(middle), 40):z.6g}: one has a pole there, or is 0/0 or "
                    "undefined. Only at an end can it take a pole or 0/0, and that must be a power "
                    "of the distance times a smooth function"
                )
            if not todo:
                return
        raise ValueError(
            f"prove cannot resolve the coefficients near x = {float(middle):z.6g}: one varies too "
            "fast, is undefined, or has a double zero under a root or abs"
        )

    def one_sided(self, point: arb, step: arb, factors: Factors, is_enough: IsEnough) -> Panel:
        """Return the longest panel from the point, up to `step`, with negligible remainders."""
        for _ in range(_DEEPEST):
            x = Germ.of_x(point, step, Path())
            f = self.expression(x)
            f = None if f is None or x.path.given else divide_by_root_of_weight(f)
            terms = None if f is None else _germ_terms(factors(f, x))
            if terms and is_enough(abs(step), _rests(terms)):
                self.needs_exact_symmetry = True
                # This only checks the symmetry and the floats, on the outer part of the panel.
                self._smooth(point + 2 * step / 3, abs(step) / 3, None, lambda *_: True)
                return Panel(point, step, terms, is_one_sided=True)
            step /= 2
        raise ValueError(f"prove cannot resolve the coefficients near x = {float(point):z.6g}")

    def _smooth(
        self, middle: arb, radius: arb, factors: Factors | None, is_enough: IsEnough
    ) -> dict[Key, Term] | None:
        """Return each coefficient's Taylor polynomial and remainder, or None if they will not do.

        The polynomial is taken at the middle. The next coefficient, over the panel, bounds the
        rest.
        """

        def expanded(x0: arb, is_middle: bool) -> _Both | None:
            x = Series(series([x0, radius], ORDER + 3), Path())  # the adjoint costs two terms
            if (f := self.expression(x)) is None or x.path.given:
                return None
            symmetric = self._symmetric_part(f, radius, middle if is_middle else None)
            plain = divide_by_root_of_weight(symmetric)
            if plain is None:
                return None
            full = factors(plain, x) if factors else plain
            return None if any(g.length <= ORDER for g in full.values()) else _Both(plain, full)

        over = expanded(middle + arb(0, 1) * radius, is_middle=False)
        if over is None:
            return None
        rests = {key: _remainder(f) for key, f in over.full.items()}
        if not is_enough(2 * radius, rests) or (at := expanded(middle, is_middle=True)) is None:
            return None
        if radius > _FLOAT_ERROR * abs(middle):  # or the doubles could not tell its points apart
            plain_rests = {key: _remainder(f) for key, f in over.plain.items()}
            self.seen.append((float(middle), float(radius), at.plain, plain_rests))
        # An entry may vanish to a high order at the middle, and still have a remainder.
        return {
            key: Term(acb_poly(at.full[key].coefficients[:ORDER] if key in at.full else []), rest)
            for key, rest in rests.items()
        }

    def _symmetric_part(
        self, f: dict[Key, Series], radius: arb, at: arb | None
    ) -> dict[Key, Series]:
        """Return the coefficients of the mean of the expression and its adjoint.

        If `at` is a point, it also refuses an expression that differs from that by too much.
        """
        given = {key: P for key, P in f.items() if key != WEIGHT}
        if all(_is_own_adjoint(key, P) for key, P in given.items()):
            return f
        parts: dict[Key, list[Series]] = {key: [P * 0.5] for key, P in given.items()}
        for (k, i, j), entry in given.items():  # the adjoint of P u^(k) is (-1)^k (P* u)^(k)
            P = np.conjugate(entry) * ((-1) ** k / 2)
            for lower in range(k, -1, -1):
                parts.setdefault((lower, j, i), []).append(P * 2 if (k, lower) == (2, 1) else P)
                P = P.derivative() * (1 / radius)
        mean = {key: sum(terms[1:], terms[0]) for key, terms in parts.items()}
        if at is None:
            return mean | {WEIGHT: f[WEIGHT]}
        for key, terms in parts.items():
            change = mean[key] - given[key] if key in given else mean[key]
            skew = sum((z.abs_lower() for z in change.coefficients), arb(0))
            if skew > 0:
                self.asymmetric_at = at
                if skew > ROUNDED_CONSTANTS * sum(abs(z) for P in terms for z in P.coefficients):
                    raise _not_symmetric(at)
        return mean | {WEIGHT: f[WEIGHT]}

    def _rough(
        self, middle: arb, radius: arb, factors: Factors, element: tuple[arb, arb], is_last: bool
    ) -> dict[Key, Term] | None:
        """Return bounds on the values along every branch, in place of polynomials; or None."""
        rests: dict[Key, arb] = {}
        leading = []
        for path in every_path():
            x = Series(series([middle + arb(0, 1) * radius], 1), path)
            if (f := self.expression(x)) is None or (plain := divide_by_root_of_weight(f)) is None:
                return None
            for key, g in factors(plain, x).items():
                if g.s is None:
                    return None
                rests[key] = max(rests.get(key, arb(0)), g.value.abs_upper())
            leading.append(leading_data({key: g.value for key, g in f.items()}, self.P.components))
        # Where these jump, the domain has a transmission condition.
        x = float(element[0]) + float(element[1]) * np.array([-0.618, 0.271])
        sizes = abs(self.P.matrices(x)).max(axis=(1, 2, 3)) * self.P.weight(x).max()
        if all(
            (y - z).abs_upper() <= _SAME * (sizes[key[0]] + abs(z).upper())
            for other in leading
            for (key, y), z in zip(other.items(), leading[0].values(), strict=True)
        ):
            return {key: Term(acb_poly([]), rest) for key, rest in rests.items()}
        if is_last:
            raise NotSelfAdjoint(
                f"a leading coefficient jumps at x = {float(middle):.9g}. Smooth it; or, for "
                "P2, write the jump as x < c, so that it lies exactly on a breakpoint c"
            )
        return None

    def finish(self, energy: float) -> None:
        """Make the checks that need every panel. `energy` is the size of the eigenvalues."""
        if self.needs_exact_symmetry and self.asymmetric_at is not None:
            raise _not_symmetric(self.asymmetric_at)
        if self.seen:
            self._compare_with_floats(energy)

    def _compare_with_floats(self, energy: float) -> None:
        """Raise ValueError if a Taylor polynomial disagrees with its function on floats.

        A function that treats a symbol unlike a float would have us prove something else.
        """
        middle, radius = np.array([panel[:2] for panel in self.seen]).T[..., None]
        x = middle + radius * _CHECKS
        tau = (x - middle) / radius
        floats, beside = (
            dict(zip([WEIGHT, *self.P.terms], self.P(y), strict=True))
            for y in (x, x + radius * 1e-7 * np.sign(-_CHECKS))
        )
        leading = max(
            (abs(f) for key, f in floats.items() if key[0] == self.P.order), key=np.max, default=0
        )
        for key in {*floats, *(key for _, _, at, _ in self.seen for key in at)}:
            table = np.zeros((ORDER, *middle.shape), complex)
            rest = np.array([[float(rests.get(key, 0))] for *_, rests in self.seen])
            for i, (_, _, at, _) in enumerate(self.seen):
                terms = at[key].coefficients[:ORDER] if key in at else []
                table[: len(terms), i, 0] = [complex(z) for z in terms]

            def at_checks(shift: float, table: np.ndarray = table) -> np.ndarray:
                return polyval(tau + shift * np.sign(-_CHECKS), table, tensor=False)

            true = floats.get(key, 0)
            slope = abs(polyval(tau, polyder(table), tensor=False)) / radius
            # The rounding of the function shows as a difference between neighbours.
            noise = abs(beside.get(key, 0) - true - at_checks(1e-7) + at_checks(0)).max(
                axis=1, keepdims=True
            )
            # Beside it in the equation stand λ √w, and the leading coefficient.
            others = {0: energy * floats[WEIGHT], 1: np.sqrt(energy * floats[WEIGHT] * leading)}
            size = abs(table).sum(axis=0) + others.get(key[0], 0)
            allowed = (
                _FLOAT_ERROR * (size + slope * abs(x) / 100)
                + rest
                + 4 * np.minimum(noise, 1e-8 * size)
            )
            is_wrong = ~(abs(true - at_checks(0)) <= allowed)
            if is_wrong.any():
                raise ValueError(
                    f"at x = {x[is_wrong][0]:.6g} a coefficient differs on balls and on floats: it "
                    f"looks at the type of x, keeps a state, or loses many digits. {CURE}"
                )


def leading_data(values: dict[Key, arb | acb], components: int) -> dict[Key, acb]:
    """Return P2 and the skew part of P1, which make the boundary terms of a partial integration."""
    found: dict[Key, acb] = {}
    for i, j in np.ndindex(components, components):
        P2, P1, back = (acb(values.get(key, 0)) for key in [(2, i, j), (1, i, j), (1, j, i)])
        skew = (P1 - back.conjugate()) / 2 if i != j else acb(0, P1.imag)
        found |= {(2, i, j): P2, (1, i, j): skew}
    return found


def _remainder(f: Series) -> arb:
    """Return a bound on the Taylor remainder, from a series over the whole panel.

    Lagrange's formula holds for the real and for the imaginary part.
    """
    assert f.s is not None and f.length > ORDER
    return (abs(f.s[ORDER].real) + abs(f.s[ORDER].imag)).upper()


def _rests(terms: dict[Key, Term]) -> dict[Key, arb]:
    """Return the bound on the remainder of each term, by its key."""
    return {key: term.rest for key, term in terms.items()}


def _germ_terms(f: dict[Key, Germ]) -> dict[Key, Term] | None:
    """Return the Taylor polynomial, remainder and power of each germ, or None if one is short."""
    terms = {}
    for key, germ in f.items():
        if germ.s is None or min(germ.s.at_zero.length, germ.s.over_panel.length) <= ORDER:
            return None
        if not germ.is_zero:
            polynomial = acb_poly(germ.s.at_zero.coefficients[:ORDER])
            terms[key] = Term(polynomial, _remainder(germ.s.over_panel), germ.s.power)
    return terms


def _is_own_adjoint(key: Key, P: Series) -> bool:
    """Say whether this term is symmetric by itself.

    It is if it is a real function times u, or a real constant times u''.
    """
    k, i, j = key
    return i == j and not P.is_complex and (k == 0 or (k == 2 and P.number is not None))


def _not_symmetric(x: arb) -> NotSelfAdjoint:
    """Return the error for an expression that was seen not to be symmetric by x."""
    return NotSelfAdjoint(
        f"as typed, the expression is not symmetric (seen by x = {float(x):z.6g}). Check p' "
        "against p, and write their constants so that they agree exactly, as x**2/3 and 2*x/3"
    )
