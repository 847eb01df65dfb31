"""How the solutions behave at a finite end, by Frobenius's method.

Let d be the distance to the end, and take derivatives in d. For one equation of the second order,

    A u = (d² u'' + a d u' + b u) / c,    where a = d P1 / P2,  b = d² P0 / P2,  c = d² w / P2.

The end is *regular singular* if a and b are smooth, and c is d^n times a smooth function, for a
whole n ≥ 1. The solutions then begin like d^s, where the *exponent* s solves

    s (s - 1) + a(0) s + b(0) = 0,

and their first n Taylor coefficients do not depend on λ. For a system of two equations of the first
order, the exponents are the eigenvalues of K(0), where K = -d inv(P1) P0.

We know a, b and K only from samples. So each number here comes with an estimate of its error, which
widens the enclosures. See "Singular ends" in docs/guarantee.md.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import cache
from math import comb, floor, sqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .coefficients import Coefficients
from .conditions import PERIODIC_SIGNS, Condition, is_natural, is_robin
from .functions import EPS
from .rules import unit_rule

DOUBLE_ROOT = " To within rounding that exponent is a double root, and it is taken to be one."

# Set by trials on the reference problems.
_GREATEST_N = 8
_DEGREE, _NODES = 16, 36  # of the fit; the assembler's has a higher degree, and so succeeds too
_SCALES = 2.0 ** -np.r_[0:4, 4:22:2]  # the shares of the first length on which a fit is tried
_REGULAR_SCALE = 2.0**-10  # the share on which the coefficients of a regular end must be smooth
_LEAST_LENGTH = 2.0**-12  # of |x|; nearer the end, the rounding of x spoils the samples
_LADDER = 2.0 ** -np.arange(10, 90)  # more points, towards the end, which expose a cut-off
# Over steps so short a smooth function is a parabola, and the rest is noise. They are uneven, since
# rounding errors at even steps can lie on a line.
_NEIGHBOURS = 2.0**-18 * np.sqrt([0, 2, 3, 7, 11, 19, 29, 43, 61, 83]) / 9
_LAST_DOUBLES = 4  # a pole that lies within so many doubles of the end was meant to be on it
_DEEPEST = 1e-100  # of the length, for an end at 0: d² is still far from underflow
_LOST = 1e-8  # a value with this much relative noise is not used, nor is any nearer the end
_CLEAN = 1e-3  # of a rounding: b(0) is known this well only if b keeps its digits near the end
_MARGIN = 8  # a fit may miss by so many times the noise
_LEAST_POWER = -0.5  # of |A u|² at the end. Above -1 it is integrable, and this leaves a margin
_GREATEST_EXPONENT = 40  # beyond it, the solutions vanish so fast that the mesh may stop short


@dataclass(frozen=True)
class Pole:
    """A regular singular end. The trial functions there are d^s (v F(d) + O(d^J)).

    Attributes
    ----------
    exponent : float
        s.
    series, direction : arrays
        The J coefficients of the polynomial F, and the vector v, whose largest entry is 1.
    exponent_error, series_error, direction_error
        Estimates of their errors.
    is_principal : bool
        Whether s is the greater exponent.
    length : float
        The element at the end may be no longer than this.
    weight_power, coefficient_powers
        The weight is d^m times a smooth function, and P0, P1, ... are alike with these powers.
    image_power : float
        The same for w |A u|².
    n : int
        As above, and 1 for the first order.
    note : str
        What was assumed, for `.assumption`.
    """

    exponent: float
    exponent_error: float
    series: np.ndarray
    series_error: np.ndarray
    direction: np.ndarray
    direction_error: float
    is_principal: bool
    length: float
    weight_power: float
    coefficient_powers: list[float]
    image_power: float
    n: int
    note: str
    series_unit: float = 1


class End(NamedTuple):
    """What we know of an end. If it is neither regular nor a pole, we call it *rough*."""

    is_regular: bool = False  # the coefficients are smooth, and the leading one does not vanish
    pole: Pole | None = None


class _Taylor(NamedTuple):
    """Taylor coefficients in d of some functions, and their errors: [power, function]."""

    value: np.ndarray
    error: np.ndarray


def examine(
    P: Coefficients, x: float, side: int, conditions: list[Condition], length: float
) -> End:
    """The behaviour at the end x, on the left (0) or the right (1), within this length of it.

    Raises ValueError if the solutions oscillate infinitely often there.
    """
    is_scalar = P.components == 1 and P.order == 2
    needs_exponent = is_scalar and conditions == ["singular"]
    if not needs_exponent and (
        not P.varying.size or _Samples(P, x, side, _REGULAR_SCALE * length).is_regular()
    ):
        return End(is_regular=True)
    is_periodic = any(condition in PERIODIC_SIGNS for condition in conditions)
    if is_periodic or not (is_scalar or (P.components == 2 and P.order == 1)):
        return End()

    @cache
    def on(h: float) -> End | None:
        near = _Samples(P, x, side, h)
        return _scalar_end(near, conditions[0]) if is_scalar else _dirac_end(near)

    # A fit that succeeds on one length does on a shorter one too, so we bisect for the longest.
    lengths = [h for h in length * _SCALES if h == length or h > _LEAST_LENGTH * abs(x)]
    if end := on(lengths[0]):
        return end
    if on(lengths[-1]):
        return on(lengths[bisect_left(lengths, True, key=lambda h: bool(on(h)))]) or End()
    if is_scalar:
        _refuse_steep_oscillation(_Samples(P, x, side, length))
    return End()


class _Samples:
    """The coefficients within h of an end, with the axes point, neighbour, row, column."""

    def __init__(self, P: Coefficients, x: float, side: int, h: float) -> None:
        self.P, self.x, self.h, self.order = P, x, h, P.order
        self.sign = sign = -1 if side else 1
        # At an end that is not 0, nearer points than these have no distinct neighbours.
        t = np.append(unit_rule(_NODES)[0].hi, _LADDER[h * _LADDER > 2.0**-28 * abs(x)])
        points = x + sign * h * np.outer(t, 1 + _NEIGHBOURS)
        self.d = abs(points - x)  # exact, where t h would not be
        weight, matrices = P.explored(points.ravel())
        self.weight = weight.reshape(points.shape)
        self.P0, P1, self.P2 = matrices.reshape(3, *points.shape, *matrices.shape[2:])
        self.P1 = sign * P1

    @np.errstate(all="ignore")
    def taylor(self, functions: list[np.ndarray], least_size: float) -> _Taylor | None:
        """Fit each function by a polynomial. None if one is not smooth right up to the end."""
        f = np.concatenate([g.reshape(*self.d.shape, -1) for g in functions], axis=2)
        value, t = f[:, 0], self.d[:, 0] / self.h
        noise = abs(_off_the_parabola() @ (f - f[:, :1])).max(axis=1)
        # The pole may be a rounding away from the end, as that of tan x is from np.pi / 2.
        noise += EPS * abs(value) * (1 + abs(self.x) / self.d[:, :1])
        size = np.maximum(abs(value[:_NODES]).max(axis=0), least_size)
        if not np.all(noise[:_NODES] <= _LOST * size):
            return None
        # Cancellation grows towards the end, even where the rounding errors happen to be smooth.
        loss = np.where(noise > _MARGIN * EPS * abs(value), noise / abs(value), 0) * t[:, None]
        growing = np.fmax.accumulate(loss[_NODES:]) / t[_NODES:, None] * abs(value[_NODES:])
        noise[_NODES:] = np.maximum(noise[_NODES:], growing)
        # Each function's ladder stops where it has lost too many digits.
        has_digits = noise[_NODES:] <= _LOST * abs(value[_NODES:])
        is_used = np.vstack(
            [np.ones((_NODES, size.size), bool), np.logical_and.accumulate(has_digits)]
        )
        value, noise = np.where(is_used, value, 0), np.where(is_used, noise, np.inf)

        polynomials = legendre.legvander(2 * t - 1, _DEGREE)
        projection = np.linalg.pinv(polynomials[:_NODES])
        offset, fitted = value[0], polynomials @ projection
        change = value - offset
        of_nodes = noise[:_NODES] + EPS * abs(change[:_NODES]).max(axis=0)
        misfit = abs(change - fitted @ change[:_NODES])
        allowed = noise + abs(fitted) @ of_nodes + EPS * size
        if np.any(misfit > _MARGIN * allowed):
            return None

        to_powers = _powers_from_legendre() @ projection
        series = to_powers @ change[:_NODES]
        error = abs(to_powers) @ (of_nodes + misfit[:_NODES])
        series[0] += offset
        # A point of the ladder may give the value at the end better than the fit does.
        if t.size > _NODES:
            powers = t[_NODES:, None] ** np.arange(1, _DEGREE + 1)
            direct = value[_NODES:] - powers @ series[1:]
            direct_error = noise[_NODES:] + powers @ error[1:]
            best = np.argmin(direct_error, axis=0), np.arange(value.shape[1])
            is_better = direct_error[best] < error[0]
            series[0] = np.where(is_better, direct[best], series[0])
            error[0] = np.where(is_better, direct_error[best], error[0])
        scale = self.h ** -np.arange(_GREATEST_N + 1.0)[:, None]
        return _Taylor(series[: _GREATEST_N + 1] * scale, error[: _GREATEST_N + 1] * scale)

    def tends_to_zero(self, f: np.ndarray) -> bool:
        """Whether f falls tenfold over the nearer half of the ladder.

        A fit cannot tell: it gives √d a limit that is tiny, and not 0.
        """
        sizes = abs(f[:, 0]).reshape(len(f), -1).max(axis=1)[np.argsort(self.d[:, 0])]
        sizes = sizes[: max(len(f) - _NODES, _NODES // 2)]
        sizes = sizes[np.isfinite(sizes)]
        return bool(sizes.size and sizes[0] <= sizes[sizes.size // 2] / 10)

    @np.errstate(all="ignore")
    def pole_is_at_the_end(self, a0: float, b0: float) -> bool:
        """Whether a and b keep these limits up to the last few doubles, far below the ladder."""
        d = max(_LAST_DOUBLES * np.spacing(abs(self.x)), _DEEPEST * self.h)
        P0, P1, P2 = self.P.explored(np.array([self.x + self.sign * d]))[1][:, 0, 0, 0]
        pairs = (self.sign * d * P1 / P2, a0), (d * d * P0 / P2, b0)
        return not any(limit and abs(value) < abs(limit) / 2 for value, limit in pairs)

    @np.errstate(all="ignore")
    def is_regular(self) -> bool:
        leading = abs(self.P2 if self.order == 2 else self.P1).max(axis=(2, 3))
        if not (_has_a_limit(self.weight) and _has_a_limit(leading)):
            return False
        # In units of the leading coefficient, where 1 is a negligible size for the others.
        unit = leading[0, 0] / self.h**self.order
        scaled = [P / self.h**k / unit for k, P in enumerate([self.P0, self.P1, self.P2])]
        return self.taylor([self.weight / self.weight[0, 0], *scaled], 1) is not None


@cache
def _off_the_parabola() -> np.ndarray:
    """The map from values at the neighbours to their distances from the best parabola."""
    parabolas = np.vander(_NEIGHBOURS / _NEIGHBOURS[-1], 3)
    return np.eye(_NEIGHBOURS.size) - parabolas @ np.linalg.pinv(parabolas)


@cache
def _powers_from_legendre() -> np.ndarray:
    """Column k has the coefficients of the powers of t in Legendre's polynomial P_k(2t - 1)."""
    table = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for k, j in np.transpose(np.tril_indices(_DEGREE + 1)).tolist():
        table[j, k] = (-1) ** (k + j) * comb(k, j) * comb(k + j, j)
    return table


def _power_of(f: np.ndarray, d: np.ndarray) -> float:
    """p, if f is about d^p near the end. It is NaN where f fails."""
    return float(np.log(abs(f[0, 0] / f[1, 0])) / np.log(d[0, 0] / d[1, 0]))


def _has_a_limit(f: np.ndarray) -> bool:
    """Whether f is the same to a tenth at the two nearest nodes, and so is no power of d."""
    return bool(abs(f[0, 0] / f[1, 0] - 1) < 0.1)


def _snapped(x: float, error: float) -> float:
    """A power that is a multiple of 1/2 to within its error is taken to be one."""
    return round(2 * x) / 2 if abs(x - round(2 * x) / 2) <= error else x


@np.errstate(all="ignore")
def _scalar_end(near: _Samples, condition: Condition) -> End | None:
    """None if the end is not regular singular on this length."""
    d, P0, P1, P2 = near.d, near.P0[..., 0, 0], near.P1[..., 0, 0], near.P2[..., 0, 0]
    power = 2 - _power_of(P2, d)
    if not 0.5 < power < _GREATEST_N + 0.5:
        return None
    n = round(power)
    c = d ** (2 - n) / P2
    fit = near.taylor([d * P1 / P2, d * d * P0 / P2, c / c[0, 0]], 1)
    if fit is None or np.any(abs(fit.value[0].imag) > fit.error[0]):
        return None
    a, b = (_Taylor(fit.value[:, j], fit.error[:, j]) for j in (0, 1))
    a0, b0, a_error, b_error = a.value[0].real, b.value[0].real, a.error[0], b.error[0]
    a0 = 0.0 if near.tends_to_zero(d * P1 / P2) else _snapped(a0, a_error)
    zeros = 0  # the order of b's zero at the end, up to 2
    while zeros < 2 and (
        abs(b.value[zeros]) <= b.error[zeros] or near.tends_to_zero(d ** (2 - zeros) * P0 / P2)
    ):
        b.value[zeros], zeros = 0, zeros + 1
    # A zero of b lets the quadrature resolve P0 better, unless cancellation blurs it.
    P0_power = a0 - 2 + (zeros if b_error < _CLEAN * EPS else 0)
    if zeros:  # the misfit of P0 stays in the errors, and covers a b(0) that rounding hides
        b0 = b_error = 0
    m = n - 2 + a0  # symmetry makes P1 = P2', so that P2 is like d^a(0)
    is_ordinary = n == 2 and a0 == 0 and zeros == 2
    if is_ordinary and condition != "singular":
        return End()

    discriminant = (1 - a0) ** 2 - 4 * b0
    uncertainty = 2 * abs(1 - a0) * a_error + a_error**2 + 4 * b_error
    if discriminant < -uncertainty:
        raise _oscillatory(near.x)
    is_critical = discriminant <= uncertainty
    gap = 0.0 if is_critical else sqrt(discriminant)
    greater, lesser = (1 - a0 + gap) / 2, (1 - a0 - gap) / 2
    has_choice = 2 * lesser + m > -1  # both solutions are square integrable
    if greater > _GREATEST_EXPONENT or (is_robin(condition) and has_choice):
        return End()
    wants_zero = is_natural(condition) and zeros > 0
    # At a regular end that is merely near a pole, the user's condition holds, and may matter.
    is_replaced = has_choice and condition != "singular" and not wants_zero
    if is_replaced and not near.pole_is_at_the_end(a0, b0):
        return End()
    # With b(0) = 0 the roots are 0 and 1 - a(0), so 0 is the lesser one if a(0) < 1.
    is_principal = not (wants_zero and has_choice and a0 < 1)
    s = greater if is_principal else 0.0
    if is_critical:
        s_error = 0.0 if zeros else a_error / 2
    else:  # the derivative of the root, with a margin for its curvature near a double root
        s_error = 2 * (abs(s) * a_error + b_error) / gap

    # So many terms of d² u'' + a d u' + b u must vanish, for A u to be square integrable.
    cancelled = min(n, max(0, floor((_LEAST_POWER - m) / 2 + n - s) + 1))
    if not is_principal:  # and no part of the greater solution may be left
        cancelled = max(cancelled, floor(gap) + 1)
    series, series_error = _frobenius(a, b, s, s_error, max(cancelled, 1), near.x)
    choice = "Friedrichs's" if is_principal else "the one with P2 u' = 0 there"
    note = _note(near.x, s, is_critical, choice if has_choice else "")
    pole = Pole(
        exponent=s,
        exponent_error=s_error,
        series=series,
        series_error=series_error,
        direction=np.ones(1),
        direction_error=0,
        is_principal=is_principal,
        length=near.h,
        weight_power=m,
        coefficient_powers=[P0_power, a0 - 1, a0],
        image_power=2 * (s + cancelled - n) + m,
        n=n,
        note=note,
    )
    return End(pole=pole)


def _frobenius(
    a: _Taylor, b: _Taylor, s: float, s_error: float, terms: int, x: float
) -> tuple[np.ndarray, np.ndarray]:
    """The first coefficients of the solution d^s (1 + ...), and their errors to first order."""
    F, error = np.ones(terms, a.value.dtype), np.zeros(terms)
    for j in range(1, terms):
        k = np.arange(j)
        factors = a.value[j - k] * (s + k) + b.value[j - k]
        factor_errors = a.error[j - k] * abs(s + k) + abs(a.value[j - k]) * s_error + b.error[j - k]
        total = factors @ F[:j]
        total_error = abs(factors) @ error[:j] + factor_errors @ abs(F[:j])
        pivot, pivot_error = j * (j - 1 + 2 * s + a.value[0].real), j * (2 * s_error + a.error[0])
        if abs(pivot) > pivot_error:
            F[j] = -total / pivot
            error[j] = (total_error + abs(F[j]) * pivot_error) / (abs(pivot) - pivot_error)
        elif abs(total) <= total_error:  # the other solution's power; we want none of it
            F[j] = 0
        else:
            raise ValueError(
                f"at the end x = {x:g} every solution that is not 0 has a logarithm in its slope, "
                'so "neumann" and "free" have no meaning there. Use "dirichlet"'
            )
    return F, error


@np.errstate(all="ignore")
def _dirac_end(near: _Samples) -> End | None:
    """As `_scalar_end`, for two equations of the first order."""
    (p, q), (r, t) = np.moveaxis(near.P1, (2, 3), (0, 1))
    inverse = np.moveaxis(np.array([[t, -q], [-r, p]]) / (p * t - q * r), (0, 1), (2, 3))
    K = -near.d[..., None, None] * (inverse @ near.P0)
    fit = near.taylor([K, inverse / abs(inverse[0, 0]).max()], 1)
    if fit is None:
        return None
    K0, error = fit.value[0, :4].reshape(2, 2), float(fit.error[0, :4].max())
    trace, size = np.trace(K0), abs(K0).max()
    discriminant = (K0[0, 0] - K0[1, 1]) ** 2 + 4 * K0[0, 1] * K0[1, 0]
    uncertainty = 16 * size * (error + EPS * size)
    if near.tends_to_zero(K):
        return End()
    if size <= error or abs(trace.imag) > 2 * error or abs(discriminant.imag) > uncertainty:
        return End()
    if discriminant.real < -uncertainty:
        raise _oscillatory(near.x)
    is_critical = discriminant.real <= uncertainty
    gap, m = 0.0 if is_critical else sqrt(discriminant.real), _snapped(-trace.real, 2 * error)
    s = (gap - m) / 2
    s_error = error if is_critical else error + uncertainty / gap
    columns = K0 - (-m - s) * np.eye(2)  # each is an eigenvector for s, or is 0
    largest = np.unravel_index(np.argmax(abs(columns)), (2, 2))
    if s > _GREATEST_EXPONENT or abs(columns[largest]) <= error:
        return End()
    direction = columns[:, largest[1]] / columns[largest]
    direction_error = 2 * (error + s_error) / abs(columns[largest]) + 4 * EPS
    note = _note(near.x, s, is_critical, "the one with the greater exponent" if gap < 1 else "")
    pole = Pole(
        exponent=s,
        exponent_error=s_error,
        series=np.ones(1),
        series_error=np.zeros(1),
        direction=direction,
        direction_error=direction_error,
        is_principal=True,
        length=near.h,
        weight_power=m,
        coefficient_powers=[m - 1, m],
        image_power=2 * s + m,
        n=1,
        note=note,
    )
    return End(pole=pole)


def _note(x: float, s: float, is_critical: bool, extension: str) -> str:
    note = f"At x = {x:g} the eigenfunctions go like the distance to the power {s:z.10g}."
    if is_critical:
        note += DOUBLE_ROOT
    if extension:
        note += f" That end allows several self-adjoint extensions, and this is {extension}."
    return note


@np.errstate(all="ignore")
def _refuse_steep_oscillation(near: _Samples) -> None:
    """An attraction like -1/d³ is no regular singularity, and it oscillates all the more."""
    d, P2 = near.d[_NODES:, 0], near.P2[_NODES:, 0, 0, 0]
    b, c = (d * d * near.P0[_NODES:, 0, 0, 0] / P2).real, abs(d * d / P2)
    a = (d * near.P1[_NODES:, 0, 0, 0] / P2).real
    last = np.flatnonzero(np.isfinite(a + b + c))[-2:]
    if last.size == 2:
        before, i = last
        if (1 - a[i]) ** 2 < 4 * b[i] and b[i] >= b[before] and c[i] < c[before]:
            raise _oscillatory(near.x)


def _oscillatory(x: float) -> ValueError:
    return ValueError(
        f"the end x = {x:g} is oscillatory: the attraction there is so strong that every solution "
        "has infinitely many zeros, and no self-adjoint extension stands out. Weaken it (c/x² "
        "needs c ≥ -1/4, and Dirac's operator a charge below c|κ|), or stop short of that end"
    )
