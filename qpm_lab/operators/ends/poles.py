"""What a trial function must do at an end of the interval, where the coefficients may have a pole.

Each function is read from its formula if a symbol can follow it (formulas.py), and from samples
if not (fits.py). frobenius.py then decides. The search has no say in any of it. See "Singular
ends" in docs/trial_spaces.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from qpm_core._support.rounding import EPS

from ..coefficients import Coefficients
from ..conditions import CONDITIONS, Condition, Side, is_periodic
from ..expression import WEIGHT, Expression
from . import frobenius
from .fits import EndFit, lengths_to_try
from .formulas import Formulas
from .frobenius import Equation, Ratio, Solution

# Tuned: beyond it, the solutions vanish so fast that the mesh may stop short.
_GREATEST_EXPONENT = 40
_FROM_SAMPLES = " That is from samples, which take a pole within rounding of the end to be on it."
_CLEAN = 1e-3 * EPS  # tuned: b(0) is known this well only if b keeps its digits near the end
_SPARE_POWERS = 4  # tuned: at a mixed pole, F runs so far beyond d^n: nothing else has its powers
_MOST_TERMS = 64  # tuned: of F there. More would come from a power of b that is nearly 0
_REGULAR_SHARE = 2.0**-10  # tuned: of a fit's first length, on which a regular end must be smooth
# Tuned: a joined end is tried as near as doubles allow, and so many times as far. What keeps this
# share of its size between the two is taken for a pole: that is any power from about -0.99 down.
_NEAREST_ROUNDINGS = 2**12
_NEAREST_SHARE = 2.0**-60
_FURTHER = 2**10
_STILL_THERE = 0.93  # tuned: that share


@dataclass(frozen=True)
class Pole:
    """The trial functions at such an end are d^s (v F(d) + d^e p(d)), at the distance d.

    Here F is the start of a solution, with J terms, and p is any polynomial. At most poles F is a
    polynomial too, and e is J. At a *mixed* pole, F has fractional powers or e is a fraction.

    Attributes
    ----------
    exponent : float
        s.
    series, direction : arrays
        The J coefficients of F in d / `series_unit`; and the vector v, whose largest
        entry is 1.
    exponent_error, series_error, direction_error
        Bounds on their errors, which are estimates if they come from a fit.
    weight_power, coefficient_powers
        The weight is d^m times a bounded function, and P0, P1, ... are alike with these powers.
    image_power : float
        The same for w |A u|².
    n : float
        As in frobenius.py, and 1 for the first order.
    is_rough : bool
        Whether those functions have fractional powers, so that the mesh must be graded.
    is_noisy : bool
        Whether they may lose digits towards the end, as no series stands for them.
    series_powers, tail_power
        At a mixed pole, the powers of the terms of F; and e.
    """

    exponent: float
    exponent_error: float
    series: np.ndarray
    series_error: np.ndarray
    direction: np.ndarray
    direction_error: float
    weight_power: float
    coefficient_powers: list[float]
    image_power: float
    n: float
    note: str  # what was assumed, for `.assumption`
    series_unit: float = 1
    is_rough: bool = False
    is_noisy: bool = True
    series_powers: tuple[float, ...] = ()
    tail_power: float = 0

    @property
    def is_mixed(self) -> bool:
        """Say whether the trial functions have a second fractional power, beside d^s."""
        return bool(self.series_powers)

    @property
    def powers(self) -> tuple[float, ...]:
        """Return the powers of d in the terms of F."""
        return self.series_powers or tuple(range(self.series.size))


class End(NamedTuple):
    """What we know of an end. It is *rough* unless it is infinite, regular, or a smooth pole."""

    conditions: list[Condition]
    is_rough: bool = False
    pole: Pole | None = None
    is_regular: bool = False  # the coefficients are smooth, and the leading one does not vanish


def read_end(
    P: Coefficients, conditions: list[Condition], *, x: float, side: Side, room: float
) -> tuple[End, Coefficients, list[str]]:
    """Classify the end at x, from the coefficients within the distance `room` of it.

    Return the end; the coefficients, with a series for any that loses digits there; and notes on
    what was assumed of its place.
    """
    scale = room if room < inf else max(abs(x), 1)
    formulas = Formulas(Expression(P, x + side.inward * 0.4637 * scale), x, side)
    patched = P.with_patches(formulas.patches(scale))
    lengths = [] if formulas.is_complete else lengths_to_try(P, x, side, room)
    end = _classify(patched, conditions, formulas, side=side, lengths=lengths, scale=scale)
    moved = f"A singular point within rounding of x = {x:g} is taken as the end."
    return end, patched, [moved] if formulas.is_moved else []


def _classify(
    P: Coefficients,
    conditions: list[Condition],
    formulas: Formulas,
    *,
    side: Side,
    lengths: Sequence[float],
    scale: float,
) -> End:
    """Return what kind of end this is, with its pole if it has one.

    Whatever the formulas do not tell is fitted to samples, on each of the lengths in turn.
    """
    x = formulas.x
    fits = (EndFit(P, x, side, h) for h in lengths)

    is_regular = formulas.is_regular and (
        not lengths or EndFit(P, x, side, _REGULAR_SHARE * lengths[0]).is_regular()
    )
    end = End(conditions, not is_regular, None, is_regular)
    if is_periodic(conditions):
        if not is_regular:
            _require_traces(P, x, side, scale)
        return end
    if P.is_scalar:
        eq = None if is_regular else _equation(formulas, fits)
        if eq and formulas.is_complete and (pole := _mixed_pole(eq, conditions[0], x)):
            return End(conditions, True, pole)
        if is_regular or (eq and eq.is_ordinary):
            # There the principal solution is the one that vanishes.
            is_principal = conditions == ["singular"]
            return end._replace(conditions=[CONDITIONS["dirichlet"]]) if is_principal else end
        pole = eq and _scalar_pole(eq, conditions[0], x, not formulas.is_complete)
        if not eq and EndFit(P, x, side, scale).oscillates():
            raise frobenius.oscillatory(x)
        return End(conditions, pole.is_rough, pole) if pole else end
    is_like_dirac = (P.components, P.order) == (2, 1)
    if not is_regular and is_like_dirac and (pole := _dirac_pole(formulas, fits)):
        return End(conditions, False, pole)
    return end


def _require_traces(P: Coefficients, x: float, side: Side, scale: float) -> None:
    """Refuse a joined end at which u or its flux has no limit, so that they cannot be matched.

    They have limits if each coefficient over the leading one is integrable, and so is the inverse
    of the leading one. Then the integral over an octave of the distance falls towards the end.
    """
    nearest = max(_NEAREST_ROUNDINGS * EPS * abs(x), _NEAREST_SHARE * scale)
    distances = nearest * np.array([1, _FURTHER])
    weight, matrices = P.explore(x + side.inward * distances)
    sizes = abs(matrices).max(axis=(2, 3)) * weight
    if P.order == 2:  # the equation for (u, P2 u') has the entries 1 / P2, P1 / P2 and P0
        entries = np.array([1 / sizes[2], sizes[1] / sizes[2], sizes[0], weight])
    else:
        entries = np.array([sizes[0], weight]) / sizes[1]
    near, far = (entries * distances).T
    if np.any(near > _STILL_THERE * far):
        raise ValueError(
            f"the {side.word} end, x = {x:g}, cannot be joined to the other: a coefficient has a "
            "pole there, or the leading one vanishes, so u or its flux has no value to match. "
            'Use "singular" at that end, or smooth the coefficient'
        )


def _equation(formulas: Formulas, fits: Iterator[EndFit]) -> Equation | None:
    """Return the equation by the end, or None if it is no pole.

    Each ratio comes from the formulas if both its functions do, and else from the first fit that
    succeeds.
    """
    germs = formulas.germs
    step = formulas.step
    followed = formulas.followed
    if formulas.is_complete:
        return frobenius.equation(germs, step)
    has_leading = frobenius.P2 in germs
    ratios: dict[int, Ratio | None] = {
        k: frobenius.ratio(germs, (k, 0, 0), step)
        for k in (0, 1)
        if f"P{k}" in followed and (has_leading or (k, 0, 0) not in germs)
    }
    c = frobenius.power_of_c(germs) if has_leading and WEIGHT in germs else None
    fit = None
    for fit in fits:
        ratios |= {k: found for k in (0, 1) if k not in ratios and (found := fit.ratio(k))}
        c = c or fit.power_of_c()
        if c and len(ratios) == 2:
            break
    b, a = (ratios[k] if k in ratios else fit and fit.limit(k) for k in (0, 1))
    return Equation(a, b, *c) if a and b and c else None


def _scalar_pole(eq: Equation, condition: Condition, x: float, is_noisy: bool) -> Pole | None:
    """Return the pole for one equation and its condition, or None if no trial function suits."""
    found = frobenius.solution(eq, condition, x)
    if not found or found.exponent > _GREATEST_EXPONENT:
        return None
    if (cancelled := frobenius.terms_needed(eq, found)) is None:
        return None
    s = float(found.exponent)
    m = float(eq.weight_power)
    n = float(eq.n)
    # The quadrature needs the functions to have the images' power, but for a whole number.
    image_power = 2 * (s + min(cancelled, floor(n)) - n) + m
    if image_power <= -1:
        return None
    # A zero of b lets the quadrature resolve P0 better, unless cancellation blurs it.
    most = ceil(min(max(2, floor(n)), eq.b.error_order - 1)) if eq.b.terms[0].rad() < _CLEAN else 0
    zeros = next((j for j, z in enumerate(eq.b.terms[:most]) if not z.contains(0)), most)

    F = frobenius.first_terms(eq, found, max(cancelled, 1), x)
    return _pole(eq, found, F, range(len(F)), zeros, image_power, is_noisy)


def _mixed_pole(eq: Equation, condition: Condition, x: float) -> Pole | None:
    """Return a pole whose trial functions follow a fractional power of b or c, beside d^s.

    Return None if there is no such power, or if whole powers must cancel: rounding would swamp the
    short panels that the quadrature then needs.
    """
    fraction = eq.b.fraction
    n = float(eq.n)
    fraction = fraction if fraction and fraction.power < n else None
    if not (fraction or not n.is_integer()) or not (found := frobenius.solution(eq, condition, x)):
        return None
    s = float(found.exponent)
    m = float(eq.weight_power)
    order_of_b = min(eq.b.order, n)
    if s > _GREATEST_EXPONENT or not (found.is_principal or found.gap < min(eq.b.error_order, n)):
        return None
    # What is left of the equation, once the fractional terms have cancelled the first term of b.
    rest = eq._replace(b=Ratio(eq.b.terms, fraction.error_order)) if fraction else eq
    whole = frobenius.terms_needed(rest, found)
    if whole is None or not frobenius.cancels_nothing(rest, found):
        return None
    whole = max(whole, 1)
    tail = float(whole)
    if not n.is_integer():
        tail = n
        whole = ceil(min(n + _SPARE_POWERS, rest.error_order, len(eq.a.terms), len(eq.b.terms)))
    more = frobenius.fractional_terms(eq, found, n + _SPARE_POWERS) if fraction else {}
    F = [*frobenius.first_terms(rest, found, whole, x), *more.values()]
    image_power = 2 * (s + min(tail, n, rest.error_order, whole) - n) + m
    if len(F) > _MOST_TERMS or image_power < frobenius.LEAST_POWER:
        return None
    powers = (*range(whole), *more)
    pole = _pole(eq, found, F, powers, order_of_b, image_power, is_noisy=False)
    return replace(pole, series_powers=powers, tail_power=tail)


def _pole(
    eq: Equation,
    found: Solution,
    F: list[acb],
    powers: Sequence[float],
    order_of_b: float,
    image_power: float,
    is_noisy: bool,
) -> Pole:
    """Return the `Pole`, in doubles, of a solution whose terms F have these powers."""
    s, s_error = rounded(found.exponent)
    a0 = float(eq.a.terms[0].real)
    terms = list(zip(powers, F, strict=True))
    unit = min((float(abs(z) ** (-1 / j)) for j, z in terms if j and z != 0), default=1)
    series, errors = np.array([rounded(z * arb(unit) ** j) for j, z in terms]).T
    return Pole(
        exponent=s.real,
        exponent_error=s_error,
        series=_real_if_possible(series),
        series_error=errors.real,
        series_unit=unit,
        direction=np.ones(1),
        direction_error=0,
        weight_power=float(eq.weight_power),
        coefficient_powers=[a0 - 2 + order_of_b, a0 - 1, a0],
        image_power=image_power,
        n=float(eq.n),
        note=found.note + (_FROM_SAMPLES if is_noisy else ""),
        is_rough=eq.is_rough,
        is_noisy=is_noisy,
    )


def _dirac_pole(formulas: Formulas, fits: Iterator[EndFit]) -> Pole | None:
    """Return the pole for two equations of the first order, or None if the end has none."""
    limits = (fit.limit_of_k() for fit in fits)
    K = next((K for K in limits if K is not None), None)
    if formulas.is_complete:
        K = frobenius.limit_of_k(formulas.germs, formulas.step)
    found: Solution | None = None
    if K is None or not (found := frobenius.solution_of_a_system(K, formulas.x, is_lenient=True)):
        return None
    s, s_error = rounded(found.exponent)
    m = -float((K[0, 0] + K[1, 1]).real)
    if s.real > _GREATEST_EXPONENT:
        return None
    direction, errors = np.array([*map(rounded, found.direction)]).T
    return Pole(
        exponent=s.real,
        exponent_error=s_error,
        series=np.ones(1),
        series_error=np.zeros(1),
        direction=_real_if_possible(direction),
        direction_error=errors.real.max(),
        weight_power=m,
        coefficient_powers=[m - 1, m],
        image_power=2 * s.real + m,
        n=1,
        note=found.note,
    )


def rounded(ball: arb | acb) -> tuple[complex, float]:
    """Return a ball's midpoint as a double, with a bound on its distance from the whole ball."""
    z = complex(acb(ball).mid())
    return z, float((acb(ball) - z).abs_upper()) * (1 + EPS)


def _real_if_possible(z: np.ndarray) -> np.ndarray:
    """Return the array as a real one if it has no imaginary part."""
    return z if z.imag.any() else z.real
