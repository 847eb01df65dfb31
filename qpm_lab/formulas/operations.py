"""NumPy's functions, in terms of the few primitives that every symbol has (symbols.py).

Here each operand is a real or a complex number. What NumPy does otherwise, with truths, integers
and NaN, is the business of `Symbol`. tests/formulas/test_against_numpy.py tries every entry.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from flint import arb

from .objections import objection

Operand: TypeAlias = Any  # a Symbol, of any kind
_GREATEST_WHOLE_POWER = 2**20  # tuned: a greater one goes by the logarithm


def _power(x: Operand, y: Operand) -> Operand:
    """Return x^y: by repeated squaring if y is a whole number, and else by the logarithm."""
    p = y.number
    if p is not None and p.is_integer() and abs(p) < _GREATEST_WHOLE_POWER:
        n = round(float(p))
        total = x.like(1)
        for digit in f"{abs(n):b}":
            total = total.times(total)
            if digit == "1":
                total = total.times(x)
        return total if n >= 0 else total.inverse()
    if p is None or p.contains_integer():  # a root would leave out the negative part of x
        return np.exp(y * np.log(x))
    root = x.real_power(p)
    root.may_be_nan = root.may_be_nan or (not x.is_complex and -1 in x.signs())
    return root


def _top_floor(x: Operand) -> int | None:
    """Return the floor of x's greatest value, or None unless x spans less than 1."""
    if x.s is None or x.is_complex or not x.value.rad() < 0.5:
        return None
    n = x.value.real.upper().floor().unique_fmpz()
    return None if n is None else int(n)


def _floor_of_quotient(x: Operand, y: Operand) -> Operand:
    """Return floor(x / y), deciding by a comparison where the ball spans a whole number."""
    if (n := _top_floor(x / y)) is None:
        return x.made(None)
    # The quotient is rounded, even in balls, so we compare x with a multiple of y.
    is_below = x < n * y if y > 0 else x > n * y
    return x.like(n - 1 if is_below else n)


def _floor(x: Operand) -> Operand:
    """Return the greatest whole number that does not exceed x."""
    return _floor_of_quotient(x, x.like(1))


def _rint(x: Operand) -> Operand:
    """Return the whole number nearest x. A half goes to its even neighbour."""
    if (n := _top_floor(x + 0.5)) is None:
        return x.made(None)
    is_below = 2 * x <= 2 * n - 1 if n % 2 else 2 * x < 2 * n - 1
    return x.like(n - 1 if is_below else n)


def _odd(f: Callable[[Operand], Operand]) -> Callable[[Operand], Operand]:
    """Return an odd function that works as -f(-x) for negative x, where f's formula cancels."""
    return lambda x: -f(-x) if not x.is_complex and x.signs() == {-1} else f(x)


def _piecewise(x: Operand, tests: list[Any], pieces: list[Any]) -> Operand:
    """Do what np.piecewise does, which casts each piece to the type of x."""
    default = pieces[-1] if len(pieces) > len(tests) else 0
    piece = [default, *(f for test, f in zip(tests, pieces, strict=False) if test)][-1]
    value = x.like(piece(x) if callable(piece) else piece)
    if x.narrow is not None or (value.is_complex and not x.is_complex):
        raise objection("it calls piecewise with pieces of another type than x")
    return 1.0 * value


def _select(tests: list[Any], values: list[Any], default: Any = 0) -> tuple[Any, list[Any]]:
    """Return the value for the first test that is true, and all the values to choose from."""
    choices = [*values, default]
    return choices[[*map(bool, tests), True].index(True)], choices


def _polyval(p: Any, x: Operand) -> Operand:
    """Return the polynomial with the coefficients p, highest first, at x."""
    total = np.zeros_like(x)
    for coefficient in np.array(p):
        total = total * x + coefficient
    return total


def _clip(x: Operand, a_min: Any = None, a_max: Any = None) -> Operand:
    """Return x, raised to a_min and lowered to a_max where those are given."""
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _full_like(x: Operand, fill_value: Any, dtype: type | None = None) -> Operand:
    """Return a constant symbol, in the type that np.full_like would give."""
    kind = dtype or (complex if x.is_complex else x.example.dtype)
    return x.like(fill_value).astype(kind, step="full_like")


def _by_sign(x: Operand, if_negative: Any, if_zero: Any, if_positive: Any) -> Operand:
    """Return one of three values as a symbol, according to the sign of x."""
    if x > 0:
        return x.like(if_positive)
    if x < 0:
        return x.like(if_negative)
    return x.like(if_zero)


def _logical(f: Callable[..., bool], *operands: Operand) -> bool:
    """Return a logical operation on the truths of the operands."""
    return f(*map(bool, operands))


# These give a truth. A comparison with NaN is false, but for the last.
COMPARISONS: dict[str, Callable[..., bool]] = {
    "less": lambda x, y: x.differs_by(y, -1),
    "greater": lambda x, y: y.differs_by(x, -1),
    "less_equal": lambda x, y: not y.differs_by(x, -1),
    "greater_equal": lambda x, y: not x.differs_by(y, -1),
    "equal": lambda x, y: x.differs_by(y, 0),
    "not_equal": lambda x, y: not x.differs_by(y, 0),
}
LOGIC: dict[str, Callable[..., bool]] = {
    **dict.fromkeys(["logical_not", "invert"], partial(_logical, operator.not_)),
    **dict.fromkeys(["logical_and", "bitwise_and"], partial(_logical, operator.and_)),
    **dict.fromkeys(["logical_or", "bitwise_or"], partial(_logical, operator.or_)),
    **dict.fromkeys(["logical_xor", "bitwise_xor"], partial(_logical, operator.xor)),
}
ARITHMETIC: dict[str, Callable[..., Operand]] = {
    "add": lambda x, y: x.plus(y),
    "subtract": lambda x, y: x.plus(y.times(y.like(-1))),
    "multiply": lambda x, y: x.times(y),
    "divide": lambda x, y: x.times(y.inverse()),
    "reciprocal": lambda x: x.inverse(),
    "negative": lambda x: x.times(x.like(-1)),
    "positive": lambda x: x,
    "conjugate": lambda x: x.real - 1j * x.imag if x.is_complex else x,
    "power": _power,
    "float_power": _power,
    "square": lambda x: x * x,
    "sqrt": lambda x: x**0.5,
    "cbrt": lambda x: np.sign(x) * abs(x) ** x.like(arb(1) / 3),
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    **{name: operator.methodcaller("elementary", name) for name in ("exp", "log", "sin", "cos")},
    **{
        f"arc{name}": operator.methodcaller("elementary", f"a{name}")
        for name in ("sin", "cos", "tan")
    },
    "tan": lambda x: np.sin(x) / np.cos(x),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: np.exp(x) - 1,
    "log1p": lambda x: np.log(1 + x),
    "log2": lambda x: np.log(x) / np.log(x.like(2)),
    "log10": lambda x: np.log(x) / np.log(x.like(10)),
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tanh": _odd(lambda x: 2 / (1 + np.exp(-2 * x)) - 1),
    "arcsinh": _odd(lambda x: np.log(x + np.sqrt(x * x + 1))),
    "arccosh": lambda x: np.log(x + np.sqrt(x * x - 1)),
    "arctanh": lambda x: np.log((1 + x) / (1 - x)) / 2,
    "absolute": lambda x: np.hypot(x.real, x.imag) if x.is_complex else max(x, -x),
    "fabs": abs,
    "maximum": max,
    "minimum": min,
    "sign": lambda x: _by_sign(x, -1, 0, 1),
    "heaviside": lambda x, y: _by_sign(x, 0, y, 1),
    "floor": _floor,
    "rint": _rint,
    "ceil": lambda x: -_floor(-x),
    "floor_divide": _floor_of_quotient,
    "remainder": lambda x, y: x - y * _floor_of_quotient(x, y),
}
UFUNCS = {*COMPARISONS, *LOGIC, *ARITHMETIC}

# Each of these gives the value that it chooses, and all those that it chose from.
CHOICES: dict[str, Callable[..., tuple[Any, list[Any]]]] = {
    "where": lambda condition, x, y: _select([condition], [x], y),
    "select": _select,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "piecewise": _piecewise,
    "clip": _clip,
    "round": lambda x: x if x.example.dtype.kind in "iu" else np.rint(x),
    "polyval": _polyval,
    "real": lambda x: x.real,
    "imag": lambda x: x.imag,
    "zeros_like": lambda x, dtype=None: _full_like(x, 0, dtype),
    "ones_like": lambda x, dtype=None: _full_like(x, 1, dtype),
    "full_like": _full_like,
}
OPTIONS = {"default", "a_min", "a_max", "fill_value", "dtype"}  # that those two tables take
