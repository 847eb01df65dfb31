"""Stand-ins for an array of x, which notice when a function treats an array unlike a number.

Calling a user's function once on a whole array is far quicker than calling it on each point. But
some steps, such as `if x > 0` or (x > 0) + (x > 1), mean something else on an array. So we pass a
stand-in, which *objects* to such a step. See "Steps that differ on arrays" in docs/trial_spaces.md.
"""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .objections import SUM_OF_TRUTHS, objection

# The reason for objecting to a step such as x.max(), which need not change the function's value.
REDUCTION = "it makes one number of many points"
_NOT_ONE = "it fails at a step that needs one number"
# Chosen: the entrywise functions of NumPy's that are no ufuncs, and that coefficients often use.
_ENTRYWISE = {np.where, np.clip, np.interp, np.sinc, np.zeros_like, np.ones_like}
T = TypeVar("T")


def _of_one(convert: Callable[[np.ndarray], T]) -> Callable[[np.ndarray], T]:
    """Wrap a conversion, such as float(x), so that it objects unless x has one element."""

    def method(x: np.ndarray) -> T:
        if x.size != 1:
            raise objection(_NOT_ONE)
        return convert(x)

    return method


def _sum(add: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Wrap an addition, so that it objects if it adds two comparisons that are both true."""

    def method(x: np.ndarray, y: Any) -> Any:
        if x.dtype == bool and np.asarray(y).dtype == bool and np.any(x & y):
            # Not raised: a function that takes only arrays has just the one meaning.
            objection(f"{SUM_OF_TRUTHS}. Write a | b for either, or 1 * a + b for the sum")
        return add(x, y)

    return method


class Watched(np.ndarray):
    """An array that objects where a step on it differs from that step on each number."""

    __bool__ = _of_one(np.ndarray.__bool__)
    __float__ = _of_one(np.ndarray.__float__)
    __int__ = _of_one(np.ndarray.__int__)
    __add__ = _sum(np.ndarray.__add__)
    __radd__ = _sum(np.ndarray.__radd__)
    __iadd__ = _sum(np.ndarray.__iadd__)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        """Apply one of NumPy's functions, and note if it makes one number of many points."""
        result = super().__array_function__(function, types, inputs, options)
        if self.size > 1 and isinstance(result, np.generic | np.ndarray) and not result.ndim:
            objection(REDUCTION)  # not raised: it may be only a check, as in np.all(x > 0)
        return result

    def __array_finalize__(self, source: object) -> None:
        """Object if this array is one number made of many, or has fractions cut to integers."""
        if not self.ndim and getattr(source, "size", 1) > 1:  # as from x.max()
            objection(REDUCTION)
        # np.vectorize casts every value to the type of the first, so after a 0 it turns 0.9 into 0.
        is_cast = self.dtype.kind in "biu" and getattr(source, "dtype", None) == np.object_
        if is_cast and np.any(np.asarray(source) != np.asarray(source).astype(self.dtype)):
            raise objection("its values are cut to whole numbers")


class Stack(NDArrayOperatorsMixin):
    """A number or a matrix for each x, along the first axis. It allows only entrywise steps."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> "Stack":
        """Apply an entrywise function of NumPy's to each x's matrix, and object to any other."""
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
            raise objection(f"it calls {ufunc.__name__}")
        values = ufunc(*map(_operand, inputs))
        if ufunc is np.add and values.dtype == bool:
            raise objection(SUM_OF_TRUTHS)
        return Stack(values)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: object,
        inputs: tuple[object, ...],
        options: object,
    ) -> "Stack":
        """Apply np.where or the like to each x's matrix, and object to any other function."""
        if function not in _ENTRYWISE or options:
            raise objection(f"it calls {function.__name__}")
        values = function(*map(_operand, inputs))
        if not isinstance(values, np.ndarray):  # np.where with one argument lists positions
            raise objection(f"it calls {function.__name__}")
        return Stack(values)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        """Object to becoming a plain array or a number."""
        raise objection(_NOT_ONE)

    __bool__ = __float__ = __int__ = __array__


def _operand(x: Any) -> Any:
    """Return an operand as an array that broadcasts against a `Stack`, or object."""
    if isinstance(x, Stack):
        return x.values
    if np.ndim(x) > 2 or isinstance(x, np.matrix):  # whose * is no entrywise product
        raise objection("it multiplies by what is not a plain matrix")
    return x
