"""A stand-in for x, on which a function that was written for NumPy runs in exact arithmetic.

NumPy hands each of its functions to such an object. operations.py reduces them all to a few
primitives, which each kind of symbol supplies. A step that we cannot follow raises an objection,
which is noted even if the user's function catches it.

NumPy's arithmetic is that of the real numbers, but for rounding, only on doubles. So a symbol also
knows when NumPy would hold something else: a truth, an integer, a shorter float, or NaN.
"""

from __future__ import annotations

from collections.abc import Callable
from math import isinf
from typing import Any, Generic, Self, TypeVar

import numpy as np
from flint import acb, arb, fmpq
from numpy.lib.mixins import NDArrayOperatorsMixin

from .objections import SUM_OF_TRUTHS, objection
from .operations import ARITHMETIC, CHOICES, COMPARISONS, FUNCTIONS, LOGIC, OPTIONS, UFUNCS
from .paths import Path

Content = TypeVar("Content")


class Symbol(NDArrayOperatorsMixin, Generic[Content]):
    """An enclosure `s` of a function of x. It is None where we know nothing of the function.

    Attributes
    ----------
    narrow : NumPy scalar or None
        Its value, if NumPy holds that in a type that is narrower than a double. Such a value comes
        from a comparison, and so is constant on each path.
    may_be_nan : bool
        Whether NumPy may give NaN on a part of the cell. `s` then covers the rest.
    """

    def __init__(self, s: Content | None, path: Path) -> None:
        self.s = s
        self.path = path
        self.may_be_nan = s is None
        self.narrow: np.generic | None = None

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
        twin = self.made(self.s)
        twin.narrow = self.narrow
        twin.may_be_nan = self.may_be_nan
        return twin

    def like(self, x: Any) -> Self:
        """A number as a symbol of this kind, exactly."""
        x = x[()] if isinstance(x, np.ndarray) and not x.ndim else x
        if isinstance(x, type(self)):
            return x
        if isinstance(x, complex | np.complexfloating):
            return self.constant(acb(complex(x)))
        if not isinstance(x, arb):
            x = x.item() if isinstance(x, np.generic) else x
            x = arb(x if isinstance(x, int | float) else fmpq(*map(int, x.as_integer_ratio())))
        return self.constant(x)

    def differs_by(self, other: Self, sign: int) -> bool:
        """Whether self - other has this sign. If the balls cannot tell, the path answers."""
        difference = ARITHMETIC["subtract"](self, other)
        if difference.is_complex:
            raise objection("it compares complex numbers")
        signs = difference.signs()
        if sign not in signs or signs == {sign}:
            return sign in signs
        return self.path.answer((sign, self._identity(), other._identity()), (self.s, other.s))

    def _identity(self) -> object:
        """Equal balls need not be equal functions."""
        if self.s is None:
            return object()
        is_constant = self.number is not None and self.number.is_exact()
        return self.number.man_exp() if is_constant and self.number is not None else id(self.s)

    # NumPy's types.

    @property
    def example(self) -> np.generic:
        """A scalar of the type in which NumPy holds it; or a double, if that is complex."""
        return np.float64(1) if self.narrow is None else self.narrow

    def _held_as(self, value: np.generic, step: str) -> Self:
        """With NumPy's result of the same step. If that is narrow, the two must be equal."""
        held = self.copy()
        held.narrow = None
        if not _is_double(value.dtype):
            if not (np.isreal(value) and acb(self.value).contains(self.like(value.real).value)):
                is_sum = step == "add" and value.dtype == bool
                rounds = f"NumPy's {step} rounds to {value.dtype} there, or works on its bits"
                raise objection(SUM_OF_TRUTHS if is_sum else rounds)
            held = self.like(value.real)
            held.narrow = value
        return held

    def astype(self, dtype: Any, step: str = "astype") -> Self:
        kind = np.dtype(dtype)
        if kind.kind == "b":
            return self._truth(bool(self))
        if _is_double(kind):
            return self + np.complex128(0) if kind.kind == "c" else self.real * np.float64(1)
        if (number := self.number) is None or not number.is_exact():
            raise objection(f"it rounds to {kind}")
        with np.errstate(all="ignore"):
            return self._held_as(np.float64(number).astype(kind), step)

    def _truth(self, answer: bool) -> Self:
        """It is a symbol too, so that (x < 0) / 3 is exact."""
        truth = self.like(int(answer))
        truth.narrow = np.bool_(answer)
        return truth

    # What NumPy and Python call.

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        if method != "__call__" or options or ufunc.__name__ not in UFUNCS:
            raise objection(f"it calls {ufunc.__name__}")
        if any(np.ndim(x) for x in inputs if not isinstance(x, (Symbol, int, float))):
            result = ufunc(*(np.array(x, object) for x in inputs)).view(_Matrix)
        else:
            result = self._called(ufunc, inputs)
        if isinstance(out, Symbol) and isinstance(result, Symbol):
            if out.narrow is not None:
                result = result.astype(out.narrow.dtype, ufunc.__name__)
                out.narrow = result.narrow
            out.s = result.s
            out.may_be_nan = result.may_be_nan
            return out
        if isinstance(out, np.ndarray) and out is inputs[0] and out.dtype.kind in "fc":
            out.fill(np.nan)  # M *= x. The name M takes our result; any other must not be used
        elif out is not None:
            raise objection("it writes into an array of numbers, with out=")
        return result

    def _called(self, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Symbol[Any]:
        """A new object, as NumPy would give."""
        name = ufunc.__name__
        if name in COMPARISONS:
            return self._truth(self._compared(ufunc, inputs))
        if name == "invert" and self.path.on_floats:
            raise objection("it uses ~, which is not 'not' in a function that takes only floats")
        symbols = [x for x in inputs if isinstance(x, Symbol)]
        result = (
            self._truth(LOGIC[name](*inputs)) if name in LOGIC else self._computed(name, inputs)
        )
        if all(x.narrow is not None for x in symbols):
            try:
                with np.errstate(all="ignore"):
                    value = ufunc(*map(_example, inputs))
            except (TypeError, ValueError, OverflowError):
                value = None  # as for True - True. The function then gets Python's numbers
            if isinstance(value, np.generic):
                return result._held_as(value, name)
        if name in LOGIC and not name.startswith("logical"):
            raise objection(f"it calls {name} on what is no truth")
        return result

    def _compared(self, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> bool:
        for x in inputs:
            is_known = not isinstance(x, Symbol) or x.s is None or not x.may_be_nan
            if not is_known and self.path.answer(("is NaN", object()), x.s):
                return ufunc is np.not_equal
        if self.s is not None and any(map(_is_infinite, inputs)):  # as for any finite number
            return bool(ufunc(*(0.0 if x is self else x for x in inputs)))
        return COMPARISONS[ufunc.__name__](*map(self.like, inputs))

    def _computed(self, name: str, inputs: tuple[Any, ...]) -> Symbol[Any]:
        no_limit = {"minimum": np.inf, "maximum": -np.inf}.get(name)
        if no_limit and any(_is_infinite(x) and x == no_limit for x in inputs):
            return self * np.float64(1)
        operands = [self.like(x) for x in inputs]
        plain = [x.made(x.s) if x.narrow is not None or x.may_be_nan else x for x in operands]
        result = ARITHMETIC[name](*plain).copy()
        result.may_be_nan |= any(x.may_be_nan for x in operands)
        return result

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        name = function.__name__
        if name in ("ndim", "shape"):
            return function(0.0)
        if name not in {*FUNCTIONS, *CHOICES} or not OPTIONS.issuperset(options):
            raise objection(
                f"it calls {name}" + (f" with {', '.join(options)}=" if options else "")
            )
        try:
            if name in FUNCTIONS:
                return self.like(FUNCTIONS[name](*inputs, **options)).copy()
            chosen, choices = CHOICES[name](*inputs, **options)
            kind = np.result_type(*map(_example, choices))
        except TypeError as error:
            raise objection(f"it calls {name} in a way that we cannot follow ({error})") from error
        value = self.like(chosen)
        if any(x.is_complex if isinstance(x, Symbol) else np.iscomplexobj(x) for x in choices):
            return value.astype(complex)
        return value._held_as(np.float64(1), name) if _is_double(kind) else value.astype(kind, name)

    def __getattr__(self, name: str) -> Any:
        if name in UFUNCS:  # NumPy looks for such methods in an array of objects
            return lambda *others: getattr(np, name)(self, *others)
        if name not in ("real", "imag"):
            raise AttributeError(f"it asks for x.{name}")
        part = self.elementary(name)
        part.may_be_nan |= self.may_be_nan
        return part if self.narrow is None else part._held_as(getattr(self.narrow, name), name)

    def __float__(self) -> float:
        if self.narrow is None:
            raise objection("it turns x into a float, as a table, SciPy and the math module do")
        return float(self.narrow.item())

    def __index__(self) -> int:
        if not isinstance(self.narrow, np.integer | np.bool_):
            raise objection("it turns x into a whole number")
        return int(self.narrow)

    def __bool__(self) -> bool:
        return self._compared(np.not_equal, (self, 0)) if self.narrow is None else bool(self.narrow)


def _example(x: Any) -> Any:
    return x.example if isinstance(x, Symbol) else x


def _is_double(dtype: np.dtype) -> bool:
    return bool(np.can_cast(float, dtype))


def _is_infinite(x: Any) -> bool:
    return isinstance(x, float) and isinf(x)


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
