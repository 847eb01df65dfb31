"""The derivative of a user's formula, by the chain rule at each of its steps.

It is exact, and is itself a formula: it runs on a float, on an array and on a symbol.
"""

from __future__ import annotations

from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .operations import ARITHMETIC, COMPARISONS, FUNCTIONS, LOGIC

# The derivative of each function of one variable, from its argument x and its value y.
_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "negative": lambda x, y: -1,
    "positive": lambda x, y: 1,
    "exp": lambda x, y: y,
    "expm1": lambda x, y: np.exp(x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sqrt": lambda x, y: 0.5 / y,
    "cbrt": lambda x, y: 1 / (3 * y * y),
    "square": lambda x, y: 2 * x,
    "reciprocal": lambda x, y: -y * y,
    "sin": lambda x, y: np.cos(x),
    "cos": lambda x, y: -np.sin(x),
    "tan": lambda x, y: 1 + y * y,
    "sinh": lambda x, y: np.cosh(x),
    "cosh": lambda x, y: np.sinh(x),
    "tanh": lambda x, y: np.cosh(x) ** -2,
    "arcsin": lambda x, y: (1 - x * x) ** -0.5,
    "arccos": lambda x, y: -((1 - x * x) ** -0.5),
    "arctan": lambda x, y: 1 / (1 + x * x),
    "arcsinh": lambda x, y: (x * x + 1) ** -0.5,
    "arccosh": lambda x, y: (x * x - 1) ** -0.5,
    "arctanh": lambda x, y: 1 / (1 - x * x),
    "absolute": lambda x, y: np.sign(x),
    "fabs": lambda x, y: np.sign(x),
}
_STEPS = {
    *COMPARISONS,
    *LOGIC,
    "sign",
    "floor",
    "ceil",
    "rint",
    "floor_divide",
    "heaviside",
}  # whose slope is 0


def derivative(f: Callable[[Any], Any], x: Any) -> Any:
    """Return f'(x) between the jumps of f, by the chain rule.

    Raise TypeError if f is no real formula in NumPy's terms.
    """
    found = f(_Dual(x, 1))
    if not isinstance(found, _Dual):
        found = _Dual(found, 0.0 * found)
    return 0 * x + found.slope


class _Dual(NDArrayOperatorsMixin):
    """A value with its slope. It cannot be turned into a float, which would lose the slope."""

    def __init__(self, value: Any, slope: Any) -> None:
        self.value = value
        self.slope = slope

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        """Refuse to become an array, which would lose the slope."""
        raise TypeError("it turns x into an array")

    def __bool__(self) -> bool:
        """Return the truth of the value, so that the formula's branches work."""
        return bool(self.value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        """Apply an elementwise function to the value, and the chain rule to the slope."""
        # An operand that is changed in place may have another name, as x has after y = x.
        if method != "__call__" or options:
            return NotImplemented
        name = ufunc.__name__
        x, *others = [_value(operand) for operand in operands]
        if name in _STEPS:
            return _Dual(ufunc(x, *others), 0)
        if name in _SLOPES and not _is_complex(x):
            y = ufunc(x)
            return _Dual(y, _chained(_SLOPES[name](x, y), operands[0].slope))
        if name in ("maximum", "minimum"):
            return np.where((np.greater if name == "maximum" else np.less)(*operands), *operands)
        if name == "hypot":
            return ARITHMETIC[name](*operands)
        partials = _partials(name, x, others[0]) if others else None
        if partials is None:
            return NotImplemented
        terms = [
            _chained(d(), z.slope)
            for d, z in zip(partials, operands, strict=True)
            if isinstance(z, _Dual)
        ]
        return _Dual(ufunc(x, *others), sum(terms[1:], terms[0]))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        """Apply np.where, np.clip and the like to the value and to the slope."""
        name = function.__name__
        if name == "where" and not options:
            test = _value(arguments[0])
            pair = arguments[1:]
            slopes = [z.slope if isinstance(z, _Dual) else 0 for z in pair]
            return _Dual(np.where(test, *map(_value, pair)), np.where(test, *slopes))
        if name in ("zeros_like", "ones_like", "full_like"):
            return function(self.value, *arguments[1:], **options)
        if name in ("clip", "polyval"):
            return FUNCTIONS[name](*arguments, **options)
        return NotImplemented


def _chained(outer: Any, inner: Any) -> Any:
    """Return outer · inner, the chain rule's product of two slopes.

    Where the inner slope is 0, so is the result, even if the outer one is infinite.
    """
    if isinstance(inner, np.ndarray) and inner.ndim:
        return np.where(inner == 0, 0, outer * inner)
    return 0 if isinstance(inner, np.ndarray | Number) and inner == 0 else outer * inner


def _value(z: Any) -> Any:
    """Return the value of a `_Dual`, or a plain number as it is."""
    return z.value if isinstance(z, _Dual) else z


def _is_complex(x: Any) -> bool:
    """Say whether a number, an array or a symbol is complex."""
    return bool(x.is_complex if hasattr(x, "is_complex") else np.iscomplexobj(x))


def _partials(name: str, x: Any, y: Any) -> tuple[Callable[[], Any], Callable[[], Any]] | None:
    """Return the partial derivatives of the named operation by x and by y, or None if unknown.

    Each is a function of no arguments, so that it is worked out only if its operand varies.
    """
    power = lambda: y * x ** (y - 1), lambda: x**y * np.log(x)
    return {
        "add": (lambda: 1, lambda: 1),
        "subtract": (lambda: 1, lambda: -1),
        "multiply": (lambda: y, lambda: x),
        "divide": (lambda: np.divide(1, y), lambda: -x / y / y),
        "remainder": (lambda: 1, lambda: -np.floor_divide(x, y)),
        "power": power,
        "float_power": power,
    }.get(name)
