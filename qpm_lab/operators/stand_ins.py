"""Stand-ins for an array of x. They raise TypeError where a function would give wrong values.

A user's function may catch that error and carry on, so each objection is also noted.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

SUM_OF_TRUTHS = "it adds two comparisons, which gives 2 for numbers and True for arrays"
_NOT_ONE = "it fails at a step that needs one number"
_noted: ContextVar[list[str]] = ContextVar("noted")


@contextmanager
def objections() -> Iterator[list[str]]:
    """Those that stand-ins make within the block."""
    token = _noted.set([])
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)


def objection(reason: str) -> TypeError:
    """Note the reason, and give the error to raise."""
    _noted.get([]).append(reason)
    return TypeError(reason)


def _of_one(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def method(x: np.ndarray) -> Any:
        if x.size != 1:
            raise objection(_NOT_ONE)
        return convert(x)

    return method


def _sum(add: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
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

    def __array_finalize__(self, source: Any) -> None:
        # np.vectorize casts every value to the type of the first, so after a 0 it turns 0.9 into 0.
        is_cast = self.dtype.kind in "biu" and getattr(source, "dtype", None) == np.object_
        if is_cast and np.any(np.asarray(source) != np.asarray(source).astype(self.dtype)):
            raise objection("its values are cut to whole numbers")


class Stack(NDArrayOperatorsMixin):
    """A number or a matrix for each x, along the first axis. It allows only entrywise steps."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
            raise objection(f"it calls {ufunc.__name__}")
        values = ufunc(*map(_operand, inputs))
        if ufunc is np.add and values.dtype == bool:
            raise objection(SUM_OF_TRUTHS)
        return Stack(values)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is not np.where or len(inputs) != 3:
            raise objection(f"it calls {function.__name__}")
        return Stack(np.where(*map(_operand, inputs)))

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise objection(_NOT_ONE)

    __bool__ = __float__ = __int__ = __array__


def _operand(x: Any) -> Any:
    if isinstance(x, Stack):
        return x.values
    if np.ndim(x) > 2 or isinstance(x, np.matrix):  # whose * is no entrywise product
        raise objection("it multiplies by what is not a plain matrix")
    return x
