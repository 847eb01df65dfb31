"""Stand-ins for an array of x. They raise TypeError where a function would give wrong values."""

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Untruncated(np.ndarray):
    """np.vectorize casts every value to the type of the first, so after a 0 it turns 0.9 into 0."""

    def __array_finalize__(self, source: Any) -> None:
        is_cast = self.dtype.kind in "biu" and getattr(source, "dtype", None) == np.object_
        if is_cast and np.any(np.asarray(source) != np.asarray(source).astype(self.dtype)):
            raise TypeError("its values were cut to whole numbers")


class Stack(NDArrayOperatorsMixin):
    """A number or a matrix for each x, along the first axis. It allows only entrywise steps."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
            return NotImplemented
        values = ufunc(*map(_operand, inputs))
        # Two comparisons add up to 2 for numbers, and to True for arrays.
        return NotImplemented if ufunc is np.add and values.dtype == bool else Stack(values)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is not np.where or len(inputs) != 3:
            return NotImplemented
        return Stack(np.where(*map(_operand, inputs)))

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("it is not one array")

    def __bool__(self) -> bool:
        raise TypeError("it is not one number")


def _operand(x: Any) -> Any:
    if isinstance(x, Stack):
        return x.values
    if np.ndim(x) > 2 or isinstance(x, np.matrix):  # whose * is no entrywise product
        raise TypeError("it is not a plain matrix")
    return x
