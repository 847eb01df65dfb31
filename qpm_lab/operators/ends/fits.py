"""The ratios of frobenius.py, fitted to samples, for functions that no symbol can follow.

Each number comes as a ball, whose radius estimates its error. Nothing is taken for 0 because it is
small: near a double root, a b(0) of 1e-16 moves the eigenvalues by 1e-8.
"""

from __future__ import annotations

from functools import cache
from math import comb, inf

import numpy as np
from flint import acb, acb_mat, arb
from numpy.polynomial import legendre

from qpm_core._support.rounding import EPS

from ..._support.gauss_rules import unit_rule
from ..coefficients import Coefficients
from ..conditions import Side
from .formulas import LAST_DOUBLES
from .frobenius import Ratio

# Tuned: of the fit; the assembler's has a higher degree, and so succeeds too.
_DEGREE = 16
_NODES = 36
_LEAST_LENGTH = 2.0**-18  # tuned: of |x|; nearer the end, the rounding of x spoils the samples
_LADDER = 2.0 ** -np.arange(10, 90)  # tuned: more points, towards the end, which expose a cut-off
# Tuned: over such steps a smooth function is a parabola, and the rest is noise. They are uneven, as
# rounding errors at even steps can lie on a line.
_NEIGHBOURS = 2.0**-18 * np.sqrt([0, 2, 3, 7, 11, 19, 29, 43, 61, 83]) / 9
_LOST = 1e-8  # tuned: a value with this much relative noise is not used, nor is any nearer the end
_MARGIN = 8  # tuned: a fit may miss by so many times the noise
# Derived: from the end. The cube of the least is still a normal double.
_DISTANCES = 2.0 ** np.arange(-330, 60)
_LARGEST_CHANGE = 16  # tuned: in a ratio, over the first length that is tried
_SHARES = 2.0 ** -np.r_[0:8:2, 8:80:4]  # tuned: of that length, which are tried in turn
_DEEP = 4  # tuned: of the distances, the nearest so many give a last look at a limit
_SETTLED = 1e-3  # tuned: a function has a limit if it changes less over those


class EndFit:
    """The coefficients within a length h of an end. Arrays have the axes point, neighbour, ...

    `deep` has the same at distances that double from the last doubles before the end.
    """

    def __init__(self, P: Coefficients, x: float, side: Side, h: float) -> None:
        self.x = x
        self.h = h
        self.order = P.order
        # At an end that is not 0, nearer points than these have no distinct neighbours.
        t = np.append(unit_rule(_NODES)[0].hi, _LADDER[h * _LADDER > 2.0**-28 * abs(x)])
        self.near = _Samples(P, x, side, h * np.outer(t, 1 + _NEIGHBOURS))
        self.deep = _Samples(P, x, side, _distances(x, h))

    @np.errstate(all="ignore")
    def is_regular(self) -> bool:
        """Say whether the coefficients are smooth, with a weight and a leading one not 0."""
        near = self.near
        m = self.order
        leading = abs(near.P[m]).max(axis=(2, 3))
        if not (abs(near.power_of(near.weight)) < 0.05 and abs(near.power_of(leading)) < 0.05):
            return False
        # In units of the leading coefficient, where 1 is a negligible size for the others.
        scaled = [P * self.h ** (m - k) / leading[0, 0] for k, P in enumerate(near.P)]
        return all(self._taylor(f) for f in [near.weight / near.weight[0, 0], *scaled])

    @np.errstate(all="ignore")
    def ratio(self, k: int) -> Ratio | None:
        """Return the series of b (k = 0) or a (k = 1), or None unless it is smooth."""
        if not (fit := self._taylor(self.near.ratio(k))):
            return None
        terms = [_ball(*pair) for pair in np.squeeze(fit, 2).T]
        d, f = self._deepest(k)
        # The last doubles bound a small limit far better than a fit can.
        rest = sum(
            (z * arb(d[0]).union(d[-1]) ** j).abs_upper() for j, z in enumerate(terms[2:], 2)
        )
        bound = 2 * max(abs(f[i] - terms[1] * d[i]).upper() for i in range(d.size)) + rest
        slope = 2 * abs(f / d).max()
        if terms[0].abs_lower() > bound or (terms[0].contains(0) and terms[1].abs_lower() > slope):
            return None  # a cut-off, a pole that is only near the end, or a power like d^2.5
        if bound < terms[0].real.rad():
            terms[0] = _ball(0, bound)
        return Ratio(terms)

    @np.errstate(all="ignore")
    def limit(self, k: int) -> Ratio | None:
        """Return only the limit of b (k = 0) or a (k = 1), as for terms like √d; or None."""
        d, f = self._deepest(k)
        change = abs(np.diff(f))
        if not change[0] < _SETTLED * (1 + abs(f[0])):
            return None
        rate = np.log2(change[-1] / change[0]) / (d.size - 2)  # f is about f(0) + C d^rate
        rate = 1.0 if change[0] <= _MARGIN * EPS * abs(f[0]) else min(rate, 1.0)
        error = 2 * change[0] / (2**rate - 1) + _MARGIN * EPS * abs(f[0])
        return Ratio([_ball(f[0], error)], rate) if rate > 0 else None

    def _deepest(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the few least distances at which ratio k is finite, and its values there."""
        f = self.deep.ratio(k)
        rows = np.flatnonzero(np.isfinite(f))[:_DEEP]
        rows = rows if rows.size == _DEEP else np.zeros(_DEEP, int)
        return self.deep.d[rows], f[rows]

    @np.errstate(all="ignore")
    def power_of_c(self) -> tuple[arb, float] | None:
        """Return the whole power n of c and the error order of c / d^n; or else None."""
        c = self.near.d**2 / self.near.P[2, ..., 0, 0].real * self.near.weight
        n = self.near.power_of(c)
        if not 0 < n < _DEGREE:
            return None
        smooth = c / self.near.d ** round(n)
        if self._taylor(smooth / smooth[0, 0]):
            return arb(round(n)), inf
        return None

    @np.errstate(all="ignore")
    def limit_of_k(self) -> acb_mat | None:
        """Return K(0), for two equations of the first order; or None unless K is smooth."""
        inverse, K = self.near.first_order()
        _, deep = self.deep.first_order()
        if not self._taylor(inverse / abs(inverse[0, 0]).max()) or not (fit := self._taylor(K)):
            return None
        sizes = abs(deep).max(axis=(1, 2))
        if not np.all(sizes[np.isfinite(sizes)][:_DEEP] > abs(fit[0][0]).max() / 2):
            return None  # a cut-off, or a power like d^2.5
        return acb_mat(2, 2, [*map(_ball, fit[0][0], fit[1][0])])

    @np.errstate(all="ignore")
    def oscillates(self) -> bool:
        """Say whether the solutions oscillate for ever, by an attraction as strong as -1/d³."""
        b = self.deep.ratio(0).real
        a = self.deep.ratio(1).real
        c = abs(self.deep.d**2 * self.deep.weight / self.deep.P[2, :, 0, 0])
        rows = np.flatnonzero(np.isfinite(a + b + c))[:_DEEP]
        if rows.size < _DEEP:
            return False
        i = rows[0]
        j = rows[-1]
        return bool((1 - a[i]) ** 2 < 4 * b[i] and b[i] > (1 + _SETTLED) * b[j] and c[i] < c[j])

    def _taylor(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the Taylor coefficients in d of sampled functions, and their errors.

        Both have the axes power, entry. Return None unless f is smooth.
        """
        f = f.reshape(*self.near.d.shape, -1)
        value = f[:, 0]
        d = self.near.d[:, :1]
        t = d[:, 0] / self.h
        noise = abs(_off_the_parabola() @ (f - f[:, :1])).max(axis=1)
        of_nodes = noise[:_NODES] + EPS * abs(value[:_NODES])
        # The pole may be a rounding away from the end. If it is, that shows in the misfit.
        noise += EPS * abs(value) * (1 + abs(self.x) / d)
        size = np.maximum(abs(value[:_NODES]).max(axis=0), 1)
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
        value = np.where(is_used, value, 0)
        noise = np.where(is_used, noise, np.inf)

        # EndFit on the nodes, and require that the fit holds on the ladder too.
        polynomials = legendre.legvander(2 * t - 1, _DEGREE)
        projection = np.linalg.pinv(polynomials[:_NODES])
        offset = value[0]
        fitted = polynomials @ projection
        change = value - offset
        of_nodes += EPS * abs(change[:_NODES]).max(axis=0)
        misfit = abs(change - fitted @ change[:_NODES])
        allowed = noise + abs(fitted) @ (noise[:_NODES] + of_nodes) + EPS * size
        if np.any(misfit > _MARGIN * allowed):
            return None

        to_powers = _powers_from_legendre() @ projection
        series = to_powers @ change[:_NODES]
        error = abs(to_powers) @ (of_nodes + _MARGIN / 2 * misfit[:_NODES])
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
        scale = self.h ** -np.arange(_DEGREE // 2 + 1.0)[:, None]
        return series[: scale.size] * scale, error[: scale.size] * scale


class _Samples:
    """The weight, and P_k with derivatives taken in d, at about these distances d."""

    def __init__(self, P: Coefficients, x: float, side: Side, distances: np.ndarray) -> None:
        points = x + side.inward * distances
        self.d = abs(points - x)  # exact, where the given ones would not be
        weight, matrices = P.explore(points.ravel())
        self.weight = weight.reshape(points.shape)
        with np.errstate(all="ignore"):
            matrices = matrices * weight[:, None, None]
            matrices[1] *= side.inward
        self.P = matrices.reshape(3, *points.shape, *matrices.shape[2:])

    @np.errstate(all="ignore")
    def ratio(self, k: int) -> np.ndarray:
        """Return the samples of b (k = 0) or a (k = 1)."""
        return self.d ** (2 - k) * (self.P[k, ..., 0, 0] / self.P[2, ..., 0, 0])

    def first_order(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples of w inv(P1) and of K, for two equations of the first order.

        NumPy's inverse would refuse them all, for one that is singular.
        """
        (p, q), (r, t) = np.moveaxis(self.P[1], (-2, -1), (0, 1))
        inverse = np.moveaxis(np.array([[t, -q], [-r, p]]) / (p * t - q * r), (0, 1), (-2, -1))
        K = -self.d[..., None, None] * inverse @ self.P[0]
        return self.weight[..., None, None] * inverse, K

    def power_of(self, f: np.ndarray) -> float:
        """Return p, if f is about d^p at the first two points. It is NaN where f fails."""
        return float(np.log(abs(f[0, 0] / f[1, 0])) / np.log(self.d[0, 0] / self.d[1, 0]))


def _distances(x: float, room: float) -> np.ndarray:
    """Return distances that double, from a few roundings of x up to `room`."""
    return _DISTANCES[(LAST_DOUBLES * np.spacing(abs(x)) <= _DISTANCES) & (room >= _DISTANCES)]


@np.errstate(all="ignore")
def lengths_to_try(P: Coefficients, x: float, side: Side, room: float) -> list[float]:
    """Return descending lengths on which to fit the coefficients by an end.

    The first is the distance at which they have changed a good deal.
    """
    far = _Samples(P, x, side, _distances(x, room))
    m = P.order
    leading = abs(far.P[P.order]).max(axis=(1, 2))
    size = sum(far.d ** (m - k) * abs(far.P[k]).max(axis=(1, 2)) / leading for k in range(m))
    is_calm = size < _LARGEST_CHANGE * (1 + np.fmin.accumulate(size))
    first = far.d[np.flatnonzero(is_calm).max()] if is_calm.any() else far.d[-1]
    return [h for h in first * _SHARES if h == first or h > _LEAST_LENGTH * abs(x)]


def _ball(value: complex, error: float | complex | arb) -> acb:
    """Return a ball about the value with this radius, which is real if the value is."""
    radius = arb(0, error.real)
    return acb(complex(value)) + acb(radius, radius if complex(value).imag else 0)


@cache
def _off_the_parabola() -> np.ndarray:
    """Return the matrix that takes values at the neighbours to their misfit from a parabola."""
    parabolas = np.vander(_NEIGHBOURS / _NEIGHBOURS[-1], 3)
    return np.eye(_NEIGHBOURS.size) - parabolas @ np.linalg.pinv(parabolas)


@cache
def _powers_from_legendre() -> np.ndarray:
    """Return the matrix whose column k has Legendre's P_k(2t - 1), in powers of t."""
    table = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for k, j in np.transpose(np.tril_indices(_DEGREE + 1)).tolist():
        table[j, k] = (-1) ** (k + j) * comb(k, j) * comb(k + j, j)
    return table
