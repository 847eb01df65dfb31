"""A stand-in for x, on which a function that was written for NumPy runs in exact arithmetic.

NumPy hands each of its functions to such an object. We reduce them all to a few primitives, which
each kind of symbol supplies. A step that we cannot follow raises an objection, which is noted even
if the user's function catches it.

A comparison that the balls cannot decide is a *fork*. It takes its answer from a `Path`, and the
caller runs the function again for each other path.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial, reduce
from math import isinf
from typing import Any, Generic, Self, TypeVar

import numpy as np
from flint import acb, arb, fmpq
from numpy.lib.mixins import NDArrayOperatorsMixin

from .objections import SUM_OF_TRUTHS, objection

_MOST_FORKS = 8  # on one panel; with more, it is quicker to halve the panel
_GREATEST_WHOLE_POWER = 2**20

Content = TypeVar("Content")


class TooManyForks(Exception):
    """The panel must be halved."""


@dataclass
class Path:
    """A way through the branches: the answers to the forks."""

    planned: list[bool] = field(default_factory=list)
    given: list[bool] = field(default_factory=list)
    known: dict[tuple[object, ...], tuple[bool, object, object]] = field(default_factory=dict)
    logarithms: dict[int, tuple[object, Any]] = field(default_factory=dict)  # for series.py
    # Whether `v += 1` changes the other names of v too, as it does for an array and not for a
    # float.
    in_place: bool = False


def every_path() -> Iterator[Path]:
    """Use each path before asking for the next, since its forks tell what others there are."""
    plans: list[list[bool]] = [[]]
    while plans:
        path = Path(plans.pop())
        yield path
        plans += [[*path.given[:j], True] for j in range(len(path.planned), len(path.given))]


class Symbol(NDArrayOperatorsMixin, Generic[Content]):
    """An enclosure `s` of a function of x. It is None where we know nothing of the function."""

    def __init__(self, s: Content | None, path: Path, truth: bool | None = None) -> None:
        self.s, self.path = s, path
        # The result of a comparison is a symbol too, so that np.where(x < 0, 1, 2) / 3 is exact.
        self.truth = truth

    # The primitives.

    def constant(self, value: arb | acb) -> Self:
        raise NotImplementedError

    def plus(self, other: Self) -> Self:
        raise NotImplementedError

    def times(self, other: Self) -> Self:
        raise NotImplementedError

    def inverse(self) -> Self:
        raise NotImplementedError

    def real_power(self, p: arb) -> Self:
        """For a number p that is not a small whole one."""
        raise NotImplementedError

    def elementary(self, name: str) -> Self:
        """exp, log, sin, cos, asin, acos or atan; or real or imag."""
        raise NotImplementedError

    @property
    def value(self) -> arb | acb:
        """A ball that holds every value."""
        raise NotImplementedError

    @property
    def number(self) -> arb | None:
        """The value, if the function is a real constant."""
        raise NotImplementedError

    @property
    def is_complex(self) -> bool:
        raise NotImplementedError

    def signs(self) -> set[int]:
        """Those of -1, 0 and 1 that a real function may take."""
        value = self.value.real
        return {
            s
            for s, is_excluded in [(-1, value >= 0), (0, value != 0), (1, value <= 0)]
            if not is_excluded
        }

    @property
    def is_zero(self) -> bool:
        return self.number is not None and self.number.is_zero()

    # What is built on them.

    def made(self, s: Content | None) -> Self:
        return type(self)(s, self.path)

    def copy(self) -> Self:
        return type(self)(self.s, self.path, self.truth)

    def like(self, x: Any) -> Self:
        """A number as a symbol of this kind, exactly."""
        x = x[()] if isinstance(x, np.ndarray) and not x.ndim else x
        if isinstance(x, type(self)):
            return x
        if isinstance(x, complex | np.complexfloating):
            return self.constant(acb(complex(x)))
        if not isinstance(x, arb):
            x = x.item() if isinstance(x, np.integer | np.bool_) else x
            x = arb(x if isinstance(x, int | float) else fmpq(*map(int, x.as_integer_ratio())))
        return self.constant(x)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            raise objection(f"it calls {ufunc.__name__}")
        if any(np.ndim(x) for x in inputs if not isinstance(x, (Symbol, int, float))):
            result = ufunc(*(np.array(x, object) for x in inputs)).view(_Matrix)
        else:
            result = self._called(ufunc, inputs).copy()  # a new object, as NumPy would give
        if isinstance(out, Symbol) and isinstance(result, Symbol):
            out.s, out.truth = result.s, result.truth
            return out
        if isinstance(out, np.ndarray) and out is inputs[0] and out.dtype.kind in "fc":
            out.fill(np.nan)  # M *= x. The name M takes our result; any other must not be used
        elif out is not None:
            raise objection("it writes into an array of numbers, with out=")
        return result

    def _called(self, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Symbol[Any]:
        if self.s is not None and any(isinstance(x, float) and isinf(x) for x in inputs):
            value = ufunc(*(0.0 if x is self else x for x in inputs))  # as any number would give
            if isinstance(value, np.bool_):
                return _truth(lambda x: value)(self)
            if ufunc in (np.minimum, np.maximum) and value == 0:
                return self
        return _UFUNCS[ufunc.__name__](*map(self.like, inputs))

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        name = function.__name__
        if name not in _FUNCTIONS or not _OPTIONS.issuperset(options):
            raise objection(
                f"it calls {name}" + (f" with {', '.join(options)}=" if options else "")
            )
        try:
            value = _FUNCTIONS[name](*inputs, **options)
        except TypeError as error:
            raise objection(f"it calls {name} in a way that we cannot follow ({error})") from error
        return value if name in ("ndim", "shape") else self.like(value).copy()

    def __getattr__(self, name: str) -> Any:
        if name in _UFUNCS:  # NumPy looks for such methods in an array of objects
            return lambda *others: getattr(np, name)(self, *others)
        if name in ("real", "imag"):
            return self.elementary(name)
        raise AttributeError(f"it asks for x.{name}")

    def astype(self, dtype: type) -> Symbol[Any]:
        if self.truth is None:
            _require_float(dtype)
        return self.copy() if np.dtype(dtype) == bool else 1 * self

    def __float__(self) -> float:
        if self.truth is None:
            raise objection("it turns x into a float, as a table, SciPy and the math module do")
        return float(self.truth)

    def __index__(self) -> int:
        if self.truth is None:
            raise objection("it turns x into a whole number")
        return int(self.truth)

    def __bool__(self) -> bool:
        return bool(self != 0) if self.truth is None else self.truth


def _augmented(ufunc: np.ufunc) -> Callable[[Symbol[Any], Any], Any]:
    def method(x: Symbol[Any], y: Any) -> Any:
        return ufunc(x, y, out=x) if x.path.in_place else ufunc(x, y)

    return method


for _name, _ufunc in {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "pow": np.power,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
}.items():
    setattr(Symbol, f"__i{_name}__", _augmented(_ufunc))


class _Matrix(np.ndarray):
    """Of symbols. A plain array of objects takes itself for real."""

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array.view(_Matrix) if array.ndim else array[()]

    real = property(np.frompyfunc(lambda z: z.real, 1, 1))
    imag = property(np.frompyfunc(lambda z: z.imag, 1, 1))


def _require_float(dtype: type | None) -> None:
    if dtype is not None and np.dtype(dtype) not in (float, complex):
        raise objection(f"it rounds to {np.dtype(dtype)}")


def _filled(value: Any, dtype: type | None) -> Any:
    if not (isinstance(value, int) and value in (0, 1)):  # those are exact in every type
        _require_float(dtype)
    return value


def _truth(test: Callable[..., Any]) -> Callable[..., Symbol[Any]]:
    def compared(x: Symbol[Any], *others: Symbol[Any]) -> Symbol[Any]:
        answer = bool(test(x, *others))
        return type(x)(x.constant(arb(int(answer))).s, x.path, answer)

    return compared


def _has_sign(x: Symbol[Any], y: Symbol[Any], sign: int) -> bool:
    """Whether x - y has this sign. If the balls cannot tell, the path answers."""
    difference, path = x - y, x.path
    if difference.is_complex:
        raise objection("it compares complex numbers")
    signs = difference.signs()
    if sign not in signs or signs == {sign}:
        return sign in signs
    # The same question gets the same answer. Equal balls need not be equal functions.
    key = sign, _identity(x), _identity(y)
    if key not in path.known:
        if (n := len(path.given)) >= _MOST_FORKS:
            objection("it has too many branches")
            raise TooManyForks
        path.given.append(n < len(path.planned) and path.planned[n])
        path.known[key] = path.given[-1], x.s, y.s  # alive, so that their ids stay theirs
    return path.known[key][0]


def _identity(x: Symbol[Any]) -> object:
    if x.s is None:
        return object()
    return x.number.man_exp() if x.number is not None and x.number.is_exact() else id(x.s)


_less, _equal = partial(_has_sign, sign=-1), partial(_has_sign, sign=0)


def _add(x: Symbol[Any], y: Symbol[Any]) -> Symbol[Any]:
    if x.truth and y.truth:
        raise objection(SUM_OF_TRUTHS)
    return x.plus(y)


def _power(x: Symbol[Any], y: Symbol[Any]) -> Symbol[Any]:
    if (p := y.number) is None:
        return np.exp(y * np.log(x))
    if not (p.is_integer() and abs(p) < _GREATEST_WHOLE_POWER):
        return x.real_power(p)
    n, total = round(float(p)), x.like(1)
    for digit in f"{abs(n):b}":
        total = total.times(total).times(x) if digit == "1" else total.times(total)
    return total if n >= 0 else total.inverse()


def _floor(x: Symbol[Any]) -> Symbol[Any]:
    # Or it might pass more than one whole number.
    if x.s is None or x.is_complex or not x.value.rad() < 0.4:
        return x.made(None)
    n = x.like((x.value.real.mid() + 0.5).floor().mid())
    return n - 1 if x < n else n


def _odd(f: Callable[[Symbol[Any]], Symbol[Any]]) -> Callable[[Symbol[Any]], Symbol[Any]]:
    """Its formula would cancel on the negative side."""
    return lambda x: -f(-x) if not x.is_complex and x.signs() == {-1} else f(x)


def _piecewise(x: Symbol[Any], tests: list[Any], pieces: list[Any]) -> Any:
    default = pieces[-1] if len(pieces) > len(tests) else 0
    piece = [default, *(f for test, f in zip(tests, pieces, strict=False) if test)][-1]
    return piece(x) if callable(piece) else piece


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": _add,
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
    "absolute": lambda x: np.hypot(x.real, x.imag) if x.is_complex else max(x, -x),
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
_OPTIONS = {"default", "a_min", "a_max", "fill_value", "dtype"}  # that the next table takes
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
    "full_like": lambda x, fill_value, dtype=None: _filled(fill_value, dtype),
    "ndim": lambda x: 0,
    "shape": lambda x: (),
}
