"""-(p u')' + q u = λ w u, as textbooks state it. We work out p' ourselves."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from qpm_core._support.rounding import EPS

from ..formulas.derivatives import derivative
from ..formulas.objections import objections
from .conditions import GivenCondition
from .differential import Differential, trial_points
from .functions import Coefficient, Function
from .jumps import distance_to

# Tuned: p is tried on so many pieces, at these shares.
_PIECES = 9
_SHARES = (np.arange(32) + 0.37) / 32
_DEGREE, _TAIL = 32, 8  # tuned: of a fit, which is resolved if so many last terms are only rounding
_NODES = chebyshev.chebpts1(_DEGREE + 1)  # derived: Chebyshev's points for that degree
_TO_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_NOISE = 4 * EPS  # tuned: of the function's size
# Tuned: if f falls more, from one outer third of a panel to the other, its tail loses digits.
_UNEVEN = 16
# Tuned: of |x|: only a jump or a kink makes so short a panel, away from the ends.
_AT_A_KINK = 2.0**-36
_MOST_HALVINGS = 64  # derived: more than the bits of a double
# Tuned: at one depth. More are needed only far out in a periodic medium, by the scan.
_MOST_PANELS = 512


def sturm_liouville(
    p: Coefficient,
    q: Coefficient = 0,
    w: Coefficient = 1,
    interval: tuple[float, float] = (-np.inf, np.inf),
    left: GivenCondition = None,
    right: GivenCondition = None,
    **keywords: Any,
) -> Differential:
    """Return the operator of the problem -(p u')' + q u = λ w u.

    Parameters
    ----------
    p, q, w : real numbers or functions of x
        The weight w is positive. If p is written with NumPy's elementary functions, p' comes
        exactly from its formula. If not, it comes from a fit, which `prove` cannot use.
    interval : (a, b)
        Either end may be infinite.
    left, right
        The condition at each finite end, as for `Differential`. A tuple (α, β) means αu + βu' = 0,
        with u' and not p u'.
    **keywords
        `breakpoints`, `deltas`, `period` and `comb`, as for `Differential`. At a jump, p u' is
        continuous.

    Examples
    --------
    The levels are 1/4 + (nπ / ln 2)²:

    >>> from qpm_lab import locate
    >>> A = sturm_liouville(lambda x: (1 + x) ** 2, 0, 1, (0, 1), "dirichlet", "dirichlet")
    >>> locate(A, lowest=1).lower.round(6)
    array([20.792288])
    """
    if "weight" in keywords:
        raise ValueError("sturm_liouville takes the weight as w, its third argument")
    # This checks all but p, and in the user's own terms.
    plain = Differential([q, 0, -1], interval, left, right, w, **keywords)
    ends = np.array([plain.interval[0], *plain.breakpoints, plain.interval[1]])
    pieces = np.unique(np.linspace(0, ends.size - 2, _PIECES).astype(int))
    inside = np.concatenate([trial_points(ends[i], ends[i + 1], _SHARES) for i in pieces])
    with np.errstate(all="ignore"):
        values = Function("p", p).unchecked(inside)
    if not values.any() and not callable(p):
        raise ValueError("p must not be 0")
    coefficients: list[Any] = [q, 0, -values[0]]
    if callable(p):
        minus_p = partial(_negated, p)
        is_a_formula = _can_differentiate(minus_p, inside)
        slope = (
            partial(_exact_slope, minus_p)
            if is_a_formula
            else _FittedSlope("P1", minus_p, ends=ends, period=plain.period)
        )
        coefficients = [q, slope, minus_p]
    return Differential(coefficients, interval, left, right, w, **keywords)


def _negated(f: Callable[[Any], Any], x: Any) -> Any:
    """Return -f(x). It is a named function, so that an operator can be pickled."""
    return -1.0 * f(x)


def _exact_slope(f: Callable[[Any], Any], x: Any) -> Any:
    """Return f'(x) from the formula, or raise ValueError if this branch of f has none."""
    try:
        return derivative(f, x)
    except TypeError as error:
        if not isinstance(x, float):  # an array is tried again, point by point
            raise
        raise ValueError(
            f"p is a formula in NumPy's terms elsewhere, and not at x = {x:.6g}. Write that branch "
            "with NumPy too, or give its ends as breakpoints"
        ) from error


def _can_differentiate(f: Callable[[Any], Any], points: np.ndarray) -> bool:
    """Say whether f is a real formula that we can differentiate at each of these points."""
    with objections(), suppress(Exception), np.errstate(all="ignore"):
        return all(np.isrealobj(derivative(f, x)) for x in points)
    return False


@dataclass(frozen=True)
class _FittedSlope(Function):
    """The derivative of f, from Chebyshev's interpolants on panels.

    Each piece between two `ends` is halved until f is a polynomial on it, but for rounding. An
    infinite piece is first cut into periods, or with none wherever the distance doubles. So, up to
    `_MOST_PANELS`, the panels do not depend on the points asked for. The slope is smooth on each,
    unlike a quotient's.
    """

    ends: np.ndarray = field(default_factory=lambda: np.empty(0))
    period: float | tuple[float, float] | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the slopes at x, or raise TypeError for a symbol, which no fit can take."""
        if not isinstance(x, np.ndarray | np.floating):
            raise TypeError("that is -p', which comes from a fit, since p is no such formula")
        return super().__call__(np.asarray(x))

    def unchecked(self, x: np.ndarray) -> np.ndarray:
        """Return the slopes on a flat array. They may be NaN."""
        return self._fitted(x)[0]

    def fit_error(self, x: np.ndarray) -> np.ndarray:
        """Return an estimate of the error of each slope."""
        return self._fitted(x.ravel())[1].reshape(x.shape)

    def _first_panels(self, x: np.ndarray) -> np.ndarray:
        """Return the ends of the panel about each x, before any halving, as two rows."""
        ends = self.ends if np.isfinite(self.ends).any() else np.array([-np.inf, 0, np.inf])
        i = np.searchsorted(ends, x).clip(1, ends.size - 1)
        lo = ends[i - 1]
        hi = ends[i]
        start = np.where(np.isinf(lo), hi, lo)
        sign = np.where(np.isinf(lo), -1, 1)
        if self.period:
            step = sign * np.resize(self.period, 2)[(sign > 0).astype(int)]
            whole = np.floor((x - start) / step)
            cell = np.sort(start + step * np.array([whole, whole + 1]), axis=0)
            return np.where(np.isinf(hi - lo), cell, [lo, hi])
        unit = np.maximum(abs(start), 1)
        far = unit * 2 ** np.ceil(np.log2(np.maximum(abs(x - start) / unit, 1)))
        octave = np.sort(start + sign * np.array([np.where(far > unit, far / 2, 0), far]), axis=0)
        return np.where(np.isinf(hi - lo), octave, [lo, hi])

    @np.errstate(all="ignore")
    def _fitted(self, x: np.ndarray) -> np.ndarray:
        """Return the slopes at x and estimates of their errors, as two rows."""
        found = np.full((2, x.size), np.nan)
        f = Function("p", self.f)
        rows = np.arange(x.size)
        lo, hi = self._first_panels(x)
        most_panels = _MOST_PANELS * (np.unique(lo).size if self.period else 1)
        for depth in range(_MOST_HALVINGS + 1):
            if not rows.size:
                break
            # Interpolate on each panel, and drop the terms that are only noise.
            _, first, panel = np.unique(lo, return_index=True, return_inverse=True)
            middle = (lo + hi)[first] / 2
            radius = (hi - lo)[first] / 2
            values = f.unchecked((middle + radius * _NODES[:, None]).ravel()).reshape(
                -1, first.size
            )
            terms = _TO_TERMS @ (values - values[0])
            # The rounding of a node moves the value by the slope.
            noise = _NOISE * (
                abs(values).max(axis=0) + np.ptp(values, axis=0) * abs(middle / radius)
            )
            tail = abs(terms[-_TAIL:]).max(axis=0)
            degree = (np.arange(_DEGREE + 1)[:, None] * (abs(terms) > noise / 4)).max(axis=0)
            terms[np.arange(_DEGREE + 1)[:, None] > degree] = 0
            t = (x[rows] - middle[panel]) / radius[panel]
            # Each term may be off by the noise, and the slope of the n-th polynomial is at most n².
            error = np.maximum(tail, noise / 4) * (degree + 2) ** 3 / 3

            # A panel stays open, to be halved, while the fit has not converged.
            thirds = abs(values).reshape(3, -1, first.size).max(axis=1)[[0, -1]]
            is_uneven = thirds.max(axis=0) > _UNEVEN * thirds.min(axis=0)
            is_open = ((tail > noise) | is_uneven) & (radius > _DEGREE**2 * EPS * abs(middle))
            is_open[np.argsort(np.where(is_open, abs(middle), np.inf))[most_panels:]] = False
            is_tiny = (radius < _AT_A_KINK * abs(middle)) | (depth == _MOST_HALVINGS)
            is_inner = distance_to(self.ends, middle) > _DEGREE**2 * radius
            is_stuck = is_open & is_tiny & is_inner
            if is_stuck.any():
                raise ValueError(
                    f"p has a jump or a kink at x = {middle[is_stuck][0]:z.9g}, and no formula "
                    "that we can differentiate. Give each such point in breakpoints, as the knots "
                    "of a table"
                )
            # The points on the other panels take their slopes from the fit.
            is_done = ~is_open[panel] | (depth == _MOST_HALVINGS)
            own = panel[is_done]
            slopes = chebyshev.chebval(t[is_done], chebyshev.chebder(terms)[:, own], tensor=False)
            found[:, rows[is_done]] = np.array([slopes, error[own]]) / radius[own]
            lo, hi = np.where(t < 0, [lo, middle[panel]], [middle[panel], hi])[:, is_open[panel]]
            rows = rows[is_open[panel]]
        return found
