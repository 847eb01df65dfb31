"""A stand-in for x, on which a function that was written for NumPy gives its Taylor series."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from math import isinf
from types import NoneType
from typing import Any

import numpy as np
from flint import acb, acb_series, arb, arb_series, fmpq
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..operators.stand_ins import SUM_OF_TRUTHS, objection

_FORKS = 8
_RING = operator.add, operator.sub, operator.mul  # balls never overflow, so these stay finite
_is_finite = operator.methodcaller("is_finite")


@dataclass
class Path:
    """A way through the branches: answers to the comparisons that the balls cannot decide."""

    planned: list[bool] = field(default_factory=list)
    given: list[bool] = field(default_factory=list)
    known: dict[Any, Any] = field(default_factory=dict)


class Series(NDArrayOperatorsMixin):
    """Balls that hold the Taylor coefficients of a function at every point of an interval.

    `s` is None where they may not exist.
    """

    def __init__(self, s: Any, path: Path, is_finite: bool = False) -> None:
        is_finite = is_finite or (s is not None and all(map(_is_finite, s.coeffs())))
        self.s: Any = s if is_finite else None
        self.path = path

    def like(self, x: Any) -> Series:
        x = x[()] if isinstance(x, np.ndarray) and not x.ndim else x
        if isinstance(x, Series):
            return x
        if type(x) is int:
            return Series(arb_series([x]), self.path, is_finite=True)
        if isinstance(x, complex | np.complexfloating):
            return Series(acb_series([acb(complex(x))]), self.path)
        if not isinstance(x, arb):
            x = x.item() if isinstance(x, np.integer | np.bool_) else x
            x = arb(x if isinstance(x, float) else fmpq(*map(int, x.as_integer_ratio())))
        return Series(arb_series([x]), self.path)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # x += 1 makes a new x
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            raise objection(f"it calls {ufunc.__name__}")
        plain = [x for x in inputs if not isinstance(x, (Series, int, float))]
        if any(map(np.ndim, plain)):  # a matrix times a function
            return ufunc(*(np.array(x, object) for x in inputs)).view(_Table)
        if self.s is not None and any(isinstance(x, float) and isinf(x) for x in inputs):
            value = ufunc(*(0.0 if x is self else x for x in inputs))  # as any number would give
            if isinstance(value, np.bool_):
                return _truth(lambda x: value)(self)
            if ufunc in (np.minimum, np.maximum) and value == 0:
                return self
        return _UFUNCS[ufunc.__name__](*map(self.like, inputs))

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function.__name__ not in _FUNCTIONS:
            raise objection(f"it calls {function.__name__}")
        value = _FUNCTIONS[function.__name__](*inputs, **options)
        return value if function in (np.ndim, np.shape) else self.like(value)

    def __getattr__(self, name: str) -> Any:
        if name in _UFUNCS:  # NumPy looks for such methods in an array of objects
            return lambda *others: getattr(np, name)(self, *others)
        if name in ("real", "imag"):
            parts = None if self.s is None else [getattr(z, name) for z in self.s.coeffs()]
            return Series(None if parts is None else arb_series(parts, self.s.prec), self.path)
        raise AttributeError(f"it asks for x.{name}")

    def astype(self, dtype: Any) -> Series:
        if np.dtype(dtype) not in (float, complex) and not isinstance(self, Truth):
            raise objection(f"it rounds x to {np.dtype(dtype)}")
        return self if np.dtype(dtype) == bool else 1 * self

    def __float__(self) -> float:
        raise objection("it turns x into a float, as a table, SciPy and the math module do")

    def __bool__(self) -> bool:
        return bool(self != 0)

    @property
    def value(self) -> Any:
        return arb("nan") if self.s is None else self.s[0]

    def apply(self, f: Callable[..., Any], *others: Series, real: bool = False) -> Series:
        series = [x.s for x in (self, *others)]
        kinds = {*map(type, series)}
        if NoneType in kinds:
            return Series(None, self.path)
        if acb_series in kinds:
            if real:
                raise objection("it takes a root, a logarithm or the like of a complex number")
            series = [acb_series(s.coeffs(), s.prec) for s in series]
        return Series(f(*series), self.path, is_finite=f in _RING)


class Truth(Series):
    """A comparison's result. As a series, it keeps np.where(x < 0, 1, 2) / 3 out of doubles."""

    def __bool__(self) -> bool:
        return bool(self.s.length())

    def __index__(self) -> int:
        return int(bool(self))

    def __float__(self) -> float:
        return float(bool(self))


class _Table(np.ndarray):
    """Of series. A plain array of objects takes itself for real."""

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array.view(_Table) if array.ndim else array[()]

    real = property(np.frompyfunc(lambda z: z.real, 1, 1))
    imag = property(np.frompyfunc(lambda z: z.imag, 1, 1))


def _truth(test: Callable[..., Any]) -> Callable[..., Truth]:
    return lambda x, *more: Truth(arb_series([int(test(x, *more))]), x.path)


def _decided(x: Series, y: Series, test: Any, opposite: Any) -> bool:
    d, path = (x - y).value, x.path
    if test(d, 0) or opposite(d, 0):
        return bool(test(d, 0))
    # The same question gets the same answer. Equal balls need not be equal functions.
    is_number = [z.s is not None and z.s.length() <= 1 and z.value.is_exact() for z in (x, y)]
    key = test, *(z.value.man_exp() if n else id(z) for z, n in zip((x, y), is_number, strict=True))
    if key not in path.known:
        if (n := len(path.given)) >= _FORKS:
            raise OverflowError from objection("it has too many branches")
        path.given.append(n < len(path.planned) and path.planned[n])
        path.known[key] = path.given[-1], x, y  # alive, so that their ids stay theirs
    return bool(path.known[key][0])


_less = partial(_decided, test=operator.lt, opposite=operator.ge)
_equal = partial(_decided, test=operator.eq, opposite=operator.ne)


def _add(x: Series, y: Series) -> Series:
    if isinstance(x, Truth) and isinstance(y, Truth) and x and y:
        raise objection(SUM_OF_TRUTHS)
    return x.apply(operator.add, y)


def _power(x: Series, y: Series) -> Series:
    p = y.value
    is_number = isinstance(y.s, arb_series) and y.s.length() <= 1
    if is_number and p.is_integer() and abs(p) < 2**20:
        n, total = int(p.unique_fmpz()), x.like(1)
        for digit in f"{abs(n):b}":
            total = total * total * x if digit == "1" else total * total
        return total if n >= 0 else 1 / total
    if is_number and p > 0 and isinstance(x.s, arb_series) and x.s.prec == 1 and 0 in x.value:
        top = x.value.upper()  # a root at the edge of its domain
        return Series(arb_series([arb(0).union(top**p if top > 0 else 0)], 1), x.path)
    is_zero = isinstance(x.s, arb_series) and not x.s.length()
    return x.like(0) if is_zero and p > 0 else np.exp(y * np.log(x))


def _floor(x: Series) -> Series:
    if x.s is None or not x.value.rad() < 0.4:
        return Series(None, x.path)
    n = x.like((x.value.mid() + 0.5).floor().mid())
    return n - 1 if x < n else n


def _odd(f: Callable[[Series], Series]) -> Callable[[Series], Series]:
    """Its formula would cancel on the other side."""
    return lambda x: f(x) if x.value.real.mid() > 0 else -f(-x)


def _piecewise(x: Series, tests: list[Any], pieces: list[Any]) -> Any:
    default = pieces[-1] if len(pieces) > len(tests) else 0
    piece = [default, *(f for test, f in zip(tests, pieces, strict=False) if test)][-1]
    return piece(x) if callable(piece) else piece


def _method(name: str, real: bool = False) -> Callable[[Series], Series]:
    return lambda x: x.apply(lambda s: getattr(s, name)(), real=real)


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda x, y: x.apply(operator.sub, y),
    "multiply": lambda x, y: x.apply(operator.mul, y),
    "divide": lambda x, y: x * np.reciprocal(y),
    "reciprocal": lambda x: x.apply(lambda s: s.inv() if s[0] != 0 else None),
    "negative": lambda x: 0 - x,
    "positive": lambda x: x,
    "conjugate": lambda x: x.real - 1j * x.imag if isinstance(x.s, acb_series) else x,
    "power": _power,
    "float_power": _power,
    "square": lambda x: x * x,
    "sqrt": lambda x: x**0.5,
    "cbrt": lambda x: np.sign(x) * abs(x) ** x.like(arb(1) / 3),
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    **{name: _method(name) for name in ("exp", "sin", "cos")},
    **{f"arc{name}": _method(f"a{name}", real=True) for name in ("sin", "cos", "tan")},
    "log": _method("log", real=True),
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
    "less": _truth(_less),
    "greater": _truth(lambda x, y: _less(y, x)),
    "less_equal": _truth(lambda x, y: not _less(y, x)),
    "greater_equal": _truth(lambda x, y: not _less(x, y)),
    "equal": _truth(_equal),
    "not_equal": _truth(lambda x, y: not _equal(x, y)),
    **dict.fromkeys(["logical_not", "invert"], _truth(operator.not_)),
    **{
        f"{kind}_{name.strip('_')}": _truth(
            partial(lambda f, x, y: f(bool(x), bool(y)), getattr(operator, name))
        )
        for kind in ("logical", "bitwise")
        for name in ("and_", "or_", "xor")
    },
    "absolute": lambda x: np.hypot(x.real, x.imag) if isinstance(x.s, acb_series) else max(x, -x),
    "fabs": abs,
    "maximum": max,
    "minimum": min,
    "sign": lambda x: x.like(1 if x > 0 else -1 if x < 0 else 0),
    "heaviside": lambda x, y: x.like(1 if x > 0 else 0 if x < 0 else y),
    "floor": _floor,
    "rint": lambda x: _floor(x + 0.5),
    "ceil": lambda x: -_floor(-x),
    "floor_divide": lambda x, y: _floor(x / y),
    "remainder": lambda x, y: x - y * _floor(x / y),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": lambda condition, x, y: x if condition else y,
    "select": lambda tests, values, default=0: [*values, default][
        [*map(bool, tests), True].index(True)
    ],
    "piecewise": _piecewise,
    "clip": lambda x, a_min=None, a_max=None: np.minimum(
        np.maximum(x, -np.inf if a_min is None else a_min), np.inf if a_max is None else a_max
    ),
    "round": lambda x: np.rint(x),
    "polyval": lambda p, x: reduce(lambda total, term: total * x + term, p, 0 * x),
    "real": lambda x: x.real,
    "imag": lambda x: x.imag,
    "zeros_like": lambda x, dtype=None: 0,
    "ones_like": lambda x, dtype=None: 1,
    "full_like": lambda x, fill_value, dtype=None: fill_value,
    "ndim": lambda x: 0,
    "shape": lambda x: (),
}
