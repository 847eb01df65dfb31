"""Users' functions on arrays. A function means what it gives for one x at a time.

One that was written for a single x may take an array too, and mix its points, as np.linalg.norm(x)
does. So each call on an array is checked against some of its points alone.
"""

import numbers
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qpm_core._support.rounding import EPS

from ..formulas.objections import objections
from ..formulas.stand_ins import REDUCTION, Stack, Watched

# What a user may give for a coefficient: a number, a function of x, or a nested list of them.
Coefficient: TypeAlias = ArrayLike | Callable[..., object] | Sequence[Sequence[object]]

# These decide only when to call a function point by point.
# Tuned: of an array of n points, we check 4 + √n / 8 alone.
_LEAST_SPOTS = 4
_SPOTS_PER_ROOT = 1 / 8
# Chosen: where a function may mix its points, we also check one point in every 64. To check them
# all would make the search on a spline take some twenty times as long.
_POINTS_PER_SPOT = 64
_SAME_VALUE = 1e-12  # tuned: a relative difference between an array and a single point
_SAME_ON_FLOATS = 1e-9  # tuned: and between NumPy's functions and Python's
_SHORT_STEP, _SHORT_STEPS = 1e-8, 8  # tuned: over which we measure a function's own rounding
_NOISE_MARGIN = 64  # tuned: times that rounding, by which an array and a point may differ
_NUDGE, _NUDGE_AT_ZERO = 4 * EPS, 1e-30  # tuned: the step over a removable singularity

_SYSTEM = " (or, as a coefficient of a system, a nested list of them)"


class NotFinite(ValueError):
    """A user's function is NaN or infinite."""


@np.errstate(all="ignore")
def finite_values(name: str, f: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Return f(x) along the last axis, or raise NotFinite with the function's name and the point.

    A single bad point, such as 0 for sin(x)/x, is stepped over.
    """
    y = f(x)
    if not np.isfinite(y).all():
        bad = ~np.isfinite(y).reshape(-1, x.size).all(axis=0)
        y = f(np.where(bad, x + _NUDGE * abs(x) + _NUDGE_AT_ZERO, x))
        bad = ~np.isfinite(y).reshape(-1, x.size).all(axis=0)
        if bad.any():
            raise NotFinite(f"{name} is NaN or infinite at x = {x[bad][0]:.6g}; it must be finite")
    return y


@dataclass(frozen=True)
class Function:
    """A user's scalar function of x. It may take only scalars, return a constant, or be a constant.

    Examples
    --------
    >>> step = Function("V", lambda x: 1 if x > 0 else 0)
    >>> step(np.array([-1.0, 2.0]))
    array([0., 1.])
    """

    name: str
    f: Any
    real: bool = True

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the values at x, in its shape, or raise ValueError if one is not finite."""
        return finite_values(self.name, self.unchecked, x.ravel()).reshape(x.shape)

    def unchecked(self, x: np.ndarray) -> np.ndarray:
        """Return the values on a flat array, which may be NaN or infinite."""
        if not callable(self.f) and np.asarray(self.f).dtype.kind not in "iuf":
            raise ValueError(f"{self.name} must be a function of x or a real number")
        y = self._table(x)
        if len(y) > 1:
            raise ValueError(f"{self.name} must return one number for each x")
        if self.real and np.iscomplexobj(y):
            raise ValueError(f"{self.name} must be real: a complex one is not self-adjoint")
        return y.reshape(x.shape)

    def fit_error(self, x: np.ndarray) -> np.ndarray | float:
        """Return the error of the values beyond rounding.

        Only a function that we fitted has any.
        """
        return 0.0

    @cached_property
    def _table(self) -> "MatrixFunction":
        """Return the function as a 1 by 1 matrix function, which does the evaluation."""
        return MatrixFunction(self.name, self.f if callable(self.f) else np.squeeze(self.f))


class MatrixFunction:
    """A number, a function or a square nested list of them, with the axes row, column, x.

    `constants` has the entries that do not vary, by (row, column). Of a function that returns a
    nested list, they are found by a trial on the points `inside`, and checked at each call.
    """

    def __init__(self, name: str, given: Any, inside: np.ndarray | None = None) -> None:
        self.name = name
        self.given = given
        self.mixes_points = False  # True once an array gave other values than its points alone
        self.stacks = False  # whether it is a sum of matrices times functions; see `_stacked`
        self.constants: dict[tuple[int, int], complex] = {}
        if not callable(given):
            self.constants = self._numbers_in(_square(name, given))
        elif inside is not None:
            with suppress(Exception), np.errstate(all="ignore"):
                self.constants = self._tried(inside)
            with suppress(Exception), np.errstate(all="ignore"):
                self.stacks = len(self._stacked(inside)) > 1

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the values at x, with the axes row, column, x."""
        values = self._evaluate(x)
        for (i, j), constant in self.constants.items() if callable(self.given) else ():
            if (wrong := values[i, j] != constant).any():
                raise ValueError(
                    f"{self.name}[{i}][{j}] is one number for a whole array of x, and yet changes "
                    f"by x = {x[wrong][0]:.6g}. Write it with np.where, np.maximum and abs"
                )
        return values

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        """Return the values at x: from one call if single calls agree, else one by one."""
        values = None
        # It may not be vectorised. A real fault shows again point by point.
        with objections() as reasons, suppress(Exception):
            values = self._stacked(x) if self.stacks else self._listed(x)
        if values is None:
            return _point_by_point(self.name, self.given, x.tolist())
        # A reduction may be harmless, so it only makes `_agrees` compare every point.
        reduces = REDUCTION in reasons
        reasons = [reason for reason in reasons if reason != REDUCTION]
        if reasons and (floats := self._on_floats(x)) is not None:
            if floats.shape != values.shape or not np.allclose(
                floats, values, rtol=_SAME_ON_FLOATS, atol=0, equal_nan=True
            ):
                self._distrust_arrays(f"On an array, {reasons[0]}")
            return floats
        if not x.size or len(self.constants) == len(values) ** 2:
            return values
        if not self.mixes_points and x.size > 1 and not self._agrees(values, x, reduces):
            self._distrust_arrays(
                "If it scales or shifts by the whole array, as in v - v.min(), that is not what "
                "you meant: work out the constant beforehand"
            )
        return self._alone(x) if self.mixes_points or x.size == 1 else values

    def _distrust_arrays(self, cause: str) -> None:
        """Go point by point from now on, and say so once."""
        if not self.mixes_points:
            self.mixes_points = True
            warnings.warn(
                f"{self.name} gives other values for an array than for each x alone, so it is "
                f"called point by point. {cause}",
                stacklevel=3,
            )

    def _on_floats(self, x: np.ndarray) -> np.ndarray | None:
        """Return the values from a call on each Python float, or None if the function fails there.

        On NumPy's scalars, as on arrays, two comparisons would add up to True.
        """
        with suppress(Exception):
            return _point_by_point(self.name, self.given, x.tolist())
        return None

    def _is_entrywise(self, x: np.ndarray) -> bool:
        """Say whether a trial at x shows that no step of the function can mix the points."""
        with objections() as reasons, suppress(Exception):
            entries(self.name, self.given, Stack(x[:, None, None]))
            return not reasons
        return False

    def _spots(self, values: np.ndarray, x: np.ndarray, reduces: bool) -> np.ndarray:
        """Return the indices of the points at which to compare the values with single calls.

        A few are evenly spread. Unless the function is entrywise, we add the one that differs
        most, out of many. If it `reduces` an array to one number, that is out of all the points.
        """
        spots = _spread(_LEAST_SPOTS + int(_SPOTS_PER_ROOT * isqrt(x.size)), x.size)
        steps = x.size // _POINTS_PER_SPOT + 1  # so that none is longer than _POINTS_PER_SPOT
        count = x.size if reduces else steps + 1
        if count <= spots.size or self._is_entrywise(x[spots]):
            return spots
        many = _spread(count, x.size)
        miss, allowed = _differences(values[..., many], self._alone(x[many]))
        excess = (miss - allowed).max(axis=(0, 1))
        return np.append(spots, many[np.argmax(excess)])

    def _agrees(self, values: np.ndarray, x: np.ndarray, reduces: bool) -> bool:
        """Say whether the points of `_spots` give these values when alone, but for rounding."""
        spots = self._spots(values, x, reduces)
        together = values[..., spots]
        apart = self._alone(x[spots])
        if together.shape != apart.shape:
            return False
        if np.array_equal(together, apart):
            return True
        miss, allowed = _differences(together, apart)
        if not np.all(miss <= allowed):
            # Its terms may cancel. Over such short steps, second differences are only rounding.
            step = _SHORT_STEP * (x.min() / 2 + x.max() / 2 - x[spots])
            near = np.array([self._alone(x[spots] + k * step) for k in range(1, _SHORT_STEPS + 1)])
            noise = np.nan_to_num(abs(np.diff(near, 2, axis=0)), posinf=0).max(axis=0)
            allowed += _NOISE_MARGIN * (noise + np.median(noise, axis=2, keepdims=True))
        return bool(np.all(miss <= allowed))

    def _numbers_in(self, rows: list[list[Any]]) -> dict[tuple[int, int], complex]:
        """Return the entries of a nested list that are plain numbers, by (row, column)."""
        found = {}
        for i, j in np.ndindex(len(rows), len(rows)):
            entry = rows[i][j]
            if not callable(entry) and not np.ndim(entry):
                found[i, j] = _numbers(self.name, entry).item()
        return found

    def _tried(self, inside: np.ndarray) -> dict[tuple[int, int], complex]:
        """Return the entries that stay one number for an array of x, where others become arrays."""
        found = self._numbers_in(entries(self.name, self.given, inside.copy()))
        if not found:
            return {}
        on_nan = self._numbers_in(entries(self.name, self.given, np.full(3, np.nan)))
        apart = self._alone(inside)
        is_steady = found == on_nan and all(np.all(apart[key] == c) for key, c in found.items())
        return found if is_steady and len(found) < len(apart) ** 2 else {}

    def _listed(self, x: np.ndarray) -> np.ndarray:
        """Return the values from one call on the whole array, entry by entry."""
        rows = entries(self.name, self.given, x, copy=lambda x: x.copy().view(Watched))
        for i, row in enumerate(rows):
            for j, entry in enumerate(row):
                if (i, j) in self.constants or x.size == 1:
                    row[j] = np.full(x.shape, entry)
                elif np.shape(entry) != x.shape:
                    raise TypeError("one value for many points may be a reduction")
        return _numbers(self.name, rows)

    def _stacked(self, x: np.ndarray) -> np.ndarray:
        """Return the values from one call, for a function such as m * sigma_z + V(x) * identity."""
        values = _numbers(self.name, self.given(Stack(x[:, None, None])).values)
        if values.shape != (x.size, values.shape[2], values.shape[2]):
            raise TypeError("it is not a matrix for each point")
        return np.moveaxis(values, 0, 2)

    def _alone(self, x: np.ndarray) -> np.ndarray:
        """Return the values from a call on each point, as one of NumPy's scalars.

        Those compare and overflow as an array does, and Python's floats do not.
        """
        with suppress(Exception):
            return _point_by_point(self.name, self.given, list(x))
        try:
            return np.dstack([self._listed(point) for point in x[:, None]])
        except Exception as error:
            raise ValueError(
                f"{self.name} works on an array and fails on a single x ({error}). Its value at x "
                "must depend on that x alone: write a derivative or an integral as a formula"
            ) from error


def _spread(count: int, size: int) -> np.ndarray:
    """Return up to `count` indices, evenly spread from 0 to size - 1."""
    count = min(count, size)
    return np.arange(count) * (size - 1) // (count - 1)


def _differences(together: np.ndarray, apart: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far an array's values lie from those of single calls, and how far they may."""
    miss = np.where(np.isfinite(together) | np.isfinite(apart), abs(together - apart), 0)
    return miss, _SAME_VALUE * np.nan_to_num(abs(apart), posinf=0)


def entries(
    name: str, given: Any, x: Any, copy: Callable[[Any], Any] = lambda x: x
) -> list[list[Any]]:
    """Return a coefficient at x as a square nested list. A number stays a number.

    Each function gets its own `copy` of x, in case it changes its argument.
    """
    rows = _square(name, given(copy(x)) if callable(given) else given)
    return [[entry(copy(x)) if callable(entry) else entry for entry in row] for row in rows]


def _square(name: str, value: Any) -> list[list[Any]]:
    """Return the value as a square nested list, or raise ValueError. One entry becomes 1 by 1."""
    if isinstance(value, np.ndarray):
        is_nested = value.ndim >= 2
    else:
        is_nested = isinstance(value, list | tuple) and all(np.iterable(row) for row in value)
    rows = [list(row) for row in value] if is_nested else [[value]]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError(f"{name} must be square: a row for each component, of that many entries")
    return rows


def _point_by_point(name: str, given: Any, points: list[Any]) -> np.ndarray:
    """Return the values with the axes row, column, x, from one call for each point."""
    # Plain numbers need no unpacking at each point. np.array copies an array that is reused.
    with suppress(Exception):
        if not callable(given):
            table: Any = [
                [[*map(f, points)] if callable(f) else np.full(len(points), f) for f in row]
                for row in given
            ]
        else:
            found = map(given, points)
            each = np.array([y if isinstance(y, float) else np.array(y, subok=True) for y in found])
            table = each[None, None] if each.ndim == 1 else np.moveaxis(each, 0, 2)
        if (values := _numbers(name, table)).shape == (len(values), len(values), len(points)):
            return values
    first = entries(name, given, points[0])
    if any(entry is None or np.ndim(entry) for row in first for entry in row):
        raise ValueError(f"{name} must return one number for each x{_SYSTEM}")
    rows = [entries(name, given, point) for point in points]
    return np.moveaxis(_numbers(name, rows), 0, 2)


def _numbers(name: str, values: Any) -> np.ndarray:
    """Return the values as a real array if they are real, and else as a complex one."""
    array = np.asarray(values)
    if array.dtype.kind == "O" and all(isinstance(x, numbers.Complex) for x in array.flat):
        array = array.astype(complex)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be a function of x or a number{_SYSTEM}")
    is_complex = array.dtype.kind == "c" and array.imag.any()
    return array.astype(complex) if is_complex else array.real.astype(float, copy=False)


Table = MatrixFunction  # the name by which pickles up to version 0.4 know it
