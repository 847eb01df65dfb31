"""A user's coefficient p, q or w, and its checked values at many points."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..formulas.objections import objections
from ..formulas.stand_ins import Stack

Given: TypeAlias = float | Callable[[Any, Any], Any]

_SAME_VALUE = 1e-9  # chosen: of the largest value; NumPy's functions and Python's differ by less
_SIZES = 1e-60, 1e60  # chosen: of a coefficient, within which no product under- or overflows


@dataclass(frozen=True)
class Coefficient:
    """A number, or a function of (x, y), which means what it gives for one point at a time."""

    name: str
    given: Given
    is_positive: bool

    def __post_init__(self) -> None:
        """Refuse what is neither a real number nor a function."""
        if not (callable(self.given) or isinstance(self.given, numbers.Real)):
            raise ValueError(
                f"{self.name} must be a real number or a function of (x, y); got {self.given!r}"
            )

    @property
    def is_a_function(self) -> bool:
        """Say whether it is a function, and not a number."""
        return callable(self.given)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the checked values at points of the shape (triangles, n, 2).

        They have the shape (triangles, n), and for a number (triangles, 1).
        """
        if callable(self.given):
            values = self._evaluated(self.given, *points.reshape(-1, 2).T).reshape(points.shape[:2])
        else:
            values = np.full((len(points), 1), float(self.given))
        least = _SIZES[0] if self.is_positive else -_SIZES[1]
        is_bad = ~((least <= values) & (values <= _SIZES[1]))
        if is_bad.any():
            place = tuple(np.argwhere(is_bad)[0])
            raise ValueError(self._fault(values[place], points[place]))
        return values

    def _fault(self, value: float, point: np.ndarray) -> str:
        """Return the message for a value that the coefficient may not have."""
        where = " at ({:z.6g}, {:z.6g})".format(*point) if self.is_a_function else ""
        if not np.isfinite(value):
            cure = "It must be finite"
        elif self.is_positive and value <= 0:
            cure = "It must be positive"
        else:
            cure = "That is too far from 1: change the units"
        return f"{self.name} is {value:.6g}{where}. {cure}"

    @np.errstate(all="ignore")
    def _evaluated(self, f: Callable[..., Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return f at the points: from one call if each of its steps is entrywise, else singly.

        No sample of the points could show that f does not mix them, as np.linalg.norm([x, y]) does.
        """
        with objections() as reasons, suppress(Exception):  # a real fault shows again below
            values = f(Stack(x[:, None, None]), Stack(y[:, None, None])).values
            if not reasons and values.shape == (x.size, 1, 1):
                return values.ravel().astype(float, casting="safe")
        points = zip(x.tolist(), y.tolist(), strict=True)
        values = np.array([self._at_one_point(f, *point) for point in points])
        self._require_one_meaning(f, x, y, values)
        return values

    def _at_one_point(self, f: Callable[..., Any], x: float, y: float) -> float:
        """Return f(x, y), or raise ValueError if that is not one real number."""
        try:
            value = f(x, y)
        except Exception as error:
            error.add_note(f"This came from {self.name}(x, y), which must take two numbers.")
            raise
        if isinstance(value, float | int):
            return float(value)
        array = np.asarray(value)  # SciPy's interpolators return an array with one entry
        if array.size != 1 or not isinstance(array.item(), numbers.Real):
            raise ValueError(
                f"{self.name}(x, y) must return one real number; got {value!r} at ({x:z.6g}, "
                f"{y:z.6g}). A complex coefficient, or a matrix, is not supported"
            )
        return float(array.item())

    def _require_one_meaning(
        self, f: Callable[..., Any], x: np.ndarray, y: np.ndarray, values: np.ndarray
    ) -> None:
        """Raise ValueError if f gives these values for Python's numbers, and others for NumPy's.

        A call on the whole arrays shows at which point to compare the two.
        """
        try:
            worst = np.nanargmax(abs(np.ravel(f(x.copy(), y.copy())) - values))
            other = self._at_one_point(f, x[worst], y[worst])
        except Exception:  # a function that takes only Python's numbers has just the one meaning
            return
        if abs(other - values[worst]) > _SAME_VALUE * abs(values).max():
            raise ValueError(
                f"{self.name} at ({x[worst]:z.6g}, {y[worst]:z.6g}) is {values[worst]:.6g} for "
                f"Python's numbers, and {other:.6g} for NumPy's. They differ in ~ and + on "
                "comparisons. Write np.logical_not(a), a | b for either, or 1 * a + b for the sum"
            )
