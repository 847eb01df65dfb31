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
        """Return the symbol of a constant."""
        raise NotImplementedError

    def plus(self, other: Self) -> Self:
        """Return the symbol of the sum."""
        raise NotImplementedError

    def times(self, other: Self) -> Self:
        """Return the symbol of the product."""
        raise NotImplementedError

    def inverse(self) -> Self:
        """Return the symbol of 1 / f."""
        raise NotImplementedError

    def real_power(self, p: arb) -> Self:
        """Return the symbol of f^p, for a number p that is not a small whole one."""
        raise NotImplementedError

    def elementary(self, name: str) -> Self:
        """Return the symbol of exp, log, sin, cos, asin, acos, atan, real or imag of f."""
        raise NotImplementedError

    @property
    def value(self) -> arb | acb:
        """Return a ball that holds every value."""
        raise NotImplementedError

    @property
    def number(self) -> arb | None:
        """Return the value if the function is a real constant, and else None."""
        raise NotImplementedError

    @property
    def is_complex(self) -> bool:
        """Say whether the function is complex."""
        raise NotImplementedError

    def signs(self) -> set[int]:
        """Return those of -1, 0 and 1 that the sign of a real function may be."""
        value = self.value.real
        return {
            s
            for s, is_excluded in [(-1, value >= 0), (0, value != 0), (1, value <= 0)]
            if not is_excluded
        }

    @property
    def is_zero(self) -> bool:
        """Say whether the function is exactly 0."""
        return self.number is not None and self.number.is_zero()

    # What is built on them.

    def made(self, s: Content | None) -> Self:
        """Return a symbol of this kind, on this path, with the enclosure s."""
        return type(self)(s, self.path)

    def copy(self) -> Self:
        """Return a symbol that may be changed in place without changing this one."""
        twin = self.made(self.s)
        twin.narrow = self.narrow
        twin.may_be_nan = self.may_be_nan
        return twin

    def like(self, x: Any) -> Self:
        """Return a number, exactly, as a symbol of this kind."""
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
        """Say whether self - other has this sign. If the balls cannot tell, the path answers."""
        difference = ARITHMETIC["subtract"](self, other)
        if difference.is_complex:
            raise objection("it compares complex numbers")
        signs = difference.signs()
        if sign not in signs or signs == {sign}:
            return sign in signs
        return self.path.answer((sign, self._identity(), other._identity()), (self.s, other.s))

    def _identity(self) -> object:
        """Return a key that two symbols share only if they are the same function.

        Equal balls need not be equal functions.
        """
        if self.s is None:
            return object()
        is_constant = self.number is not None and self.number.is_exact()
        return self.number.man_exp() if is_constant and self.number is not None else id(self.s)

    # NumPy's types.

    @property
    def example(self) -> np.generic:
        """Return a scalar of the type in which NumPy holds this value; a double if complex."""
        return np.float64(1) if self.narrow is None else self.narrow

    def _held_as(self, value: np.generic, step: str) -> Self:
        """Return this symbol, marked with the type of `value`, NumPy's result of the same step.

        If that type is narrower than a double the two must be equal, or we object.
        """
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
        """Return the symbol cast to a NumPy type, or object if that would round it."""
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
        """Return True or False as a symbol, so that (x < 0) / 3 is exact."""
        truth = self.like(int(answer))
        truth.narrow = np.bool_(answer)
        return truth

    # What NumPy and Python call.

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """Apply one of NumPy's elementwise functions, or object if we cannot follow it."""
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
        """Return a new symbol for an elementwise function of these inputs, typed as by NumPy."""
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
        """Return the answer of a comparison on this path, allowing for NaN and infinity."""
        for x in inputs:
            is_known = not isinstance(x, Symbol) or x.s is None or not x.may_be_nan
            if not is_known and self.path.answer(("is NaN", object()), x.s):
                return ufunc is np.not_equal
        if self.s is not None and any(map(_is_infinite, inputs)):  # as for any finite number
            return bool(ufunc(*(0.0 if x is self else x for x in inputs)))
        return COMPARISONS[ufunc.__name__](*map(self.like, inputs))

    def _computed(self, name: str, inputs: tuple[Any, ...]) -> Symbol[Any]:
        """Return the symbol of the named arithmetic operation on these inputs."""
        no_limit = {"minimum": np.inf, "maximum": -np.inf}.get(name)
        if no_limit and any(_is_infinite(x) and x == no_limit for x in inputs):
            return self * np.float64(1)
        operands = [self.like(x) for x in inputs]
        plain = [x.made(x.s) if x.narrow is not None or x.may_be_nan else x for x in operands]
        result = ARITHMETIC[name](*plain).copy()
        result.may_be_nan |= any(x.may_be_nan for x in operands)
        return result

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        """Apply np.where, np.clip and the like, or object if we cannot follow the call."""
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
        """Return `real`, `imag`, or a method that is named after one of NumPy's functions."""
        if name in UFUNCS:  # NumPy looks for such methods in an array of objects
            return lambda *others: getattr(np, name)(self, *others)
        if name not in ("real", "imag"):
            raise AttributeError(f"it asks for x.{name}")
        part = self.elementary(name)
        part.may_be_nan |= self.may_be_nan
        return part if self.narrow is None else part._held_as(getattr(self.narrow, name), name)

    def __float__(self) -> float:
        """Return a narrow value as a float, and object to any other."""
        if self.narrow is None:
            raise objection("it turns x into a float, as a table, SciPy and the math module do")
        return float(self.narrow.item())

    def __index__(self) -> int:
        """Return a truth or an integer as an int, and object to any other value."""
        if not isinstance(self.narrow, np.integer | np.bool_):
            raise objection("it turns x into a whole number")
        return int(self.narrow)

    def __bool__(self) -> bool:
        """Say whether the value differs from 0, on this path."""
        return self._compared(np.not_equal, (self, 0)) if self.narrow is None else bool(self.narrow)


def _example(x: Any) -> Any:
    """Return a scalar that has the NumPy type of a symbol, or a plain number as it is."""
    return x.example if isinstance(x, Symbol) else x


def _is_double(dtype: np.dtype) -> bool:
    """Say whether this type holds every double exactly."""
    return bool(np.can_cast(float, dtype))


def _is_infinite(x: Any) -> bool:
    """Say whether x is a plain float that is ±∞."""
    return isinstance(x, float) and isinf(x)


def _augmented(ufunc: np.ufunc) -> Callable[[Symbol[Any], Any], Any]:
    """Return the method for an operator such as +=, which changes x only if an array would."""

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
    """An array of symbols. A plain array of objects would take itself for real."""

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        """Keep the result of an operation as a `_Matrix`, unless it is a scalar."""
        return array.view(_Matrix) if array.ndim else array[()]

    real = property(np.frompyfunc(lambda z: z.real, 1, 1))
    imag = property(np.frompyfunc(lambda z: z.imag, 1, 1))
