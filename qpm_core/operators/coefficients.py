"""The coefficients of a differential expression, as users write them."""

import numbers
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .quadrature import Function, finite_values


def is_nested(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim >= 2
    return isinstance(value, list | tuple) and all(np.iterable(row) for row in value)


def entries(name: str, given: Any, x: Any) -> list[list[Any]]:
    """A coefficient at x as a square nested list. A number stays a number."""
    value = given(x) if callable(given) else given
    rows = [list(row) for row in value] if is_nested(value) else [[value]]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError(f"{name} must be square: a row for each component, of that many entries")
    return [[entry(x) if callable(entry) else entry for entry in row] for row in rows]


class Coefficients:
    """√weight, and then each entry of each P_k / √weight that is not 0.

    `terms[n]` is (k, i, j) for the function n + 1: it takes derivative k of component j to i.
    """

    def __init__(self, given: dict[str, Any], weight: Any, inside: np.ndarray) -> None:
        self.given, self.weight = given, Function("weight", weight)
        self._root(inside)
        self._pointwise = {name: not _takes_arrays(name, P, inside) for name, P in given.items()}
        shapes = {name: _shape(name, P, inside, self._pointwise[name]) for name, P in given.items()}
        self.components = max(len(shape) for shape in shapes.values())
        if any(len(shape) not in (1, self.components) for shape in shapes.values()):
            sizes = ", ".join(f"{name} has {len(shape)}" for name, shape in shapes.items())
            raise ValueError(f"the coefficients must have one number of rows, but {sizes}")
        self.terms: list[tuple[int, int, int]] = []
        self._sources: list[tuple[str, int, int, Any]] = []
        for k, (name, shape) in enumerate(shapes.items()):
            for i, j in np.ndindex(self.components, self.components):
                # One number or function, in a system, multiplies the identity.
                row, column = (i, j) if len(shape) > 1 else (0, 0)
                constant = shape[row][column] if len(shape) > 1 or i == j else 0
                if constant is None or constant != 0:
                    self.terms.append((k, i, j))
                    self._sources.append((name, row, column, constant))
        self.order = max([1, *(k for k, _, _ in self.terms)])
        self.names = ["weight", *(name for name, *_ in self._sources)]
        varies = [callable(weight) or constant is None for *_, constant in self._sources]
        self.varying = np.flatnonzero([callable(weight), *varies])

    def __call__(self, x: np.ndarray) -> list[Any]:
        """Arrays of the shape of x for the functions that are `varying`, and else numbers."""
        root, tables, values = self._root(x), {}, []
        for name, i, j, constant in self._sources:
            if constant is None and name not in tables:
                f = partial(_table, name, self.given[name], pointwise=self._pointwise[name])
                table = finite_values(name, f, x.ravel())
                tables[name] = table.reshape(*table.shape[:2], *x.shape)
            values.append((tables[name][i, j] if constant is None else constant) / root)
        return [root, *values]

    def matrices(self, x: np.ndarray) -> np.ndarray:
        """P_k / weight, with the axes k, x, row, column."""
        root, *values = self(x)
        P = np.zeros((3, x.size, self.components, self.components), complex)
        for (k, i, j), value in zip(self.terms, values, strict=True):
            P[k, :, i, j] = value / root
        return P

    def _root(self, x: np.ndarray) -> Any:
        weight = self.weight(x if callable(self.weight.f) else x.ravel()[:1])
        if not np.all(weight > 0):
            where = x.ravel()[np.argmin(weight)]
            raise ValueError(
                f"weight must be positive, and is {weight.min():.3g} at x = {where:.6g}"
            )
        return np.sqrt(weight if callable(self.weight.f) else weight[0])


@np.errstate(all="ignore")
def _takes_arrays(name: str, given: Any, inside: np.ndarray) -> bool:
    """False too where an array gives the wrong answer, as from np.sum([f(x), g(x)])."""
    if isinstance(given, Function):
        return True
    try:
        rows = entries(name, given, inside.copy())
        together = _table(name, given, inside, False)
        apart = np.dstack([_table(name, given, x, False) for x in inside[:, None]])
        if together.shape != apart.shape or np.any(abs(together - apart) > 1e-6 * abs(apart)):
            return False
        if len(rows) > 1:  # a constant stays finite, and np.max([x, 0]) does not
            rows = entries(name, given, np.full(3, np.nan))
    except Exception:  # a real fault shows again point by point
        return False
    return all(np.ndim(entry) or np.isfinite(entry) for row in rows for entry in row)


@np.errstate(all="ignore")
def _shape(name: str, given: Any, inside: np.ndarray, pointwise: bool) -> list[list[Any]]:
    """The entries that are constant, as numbers, and None for the others."""
    size = len(_table(name, given, inside, pointwise))
    if pointwise or (callable(given) and size == 1):
        return [[None] * size] * size
    rows = entries(name, given, inside.copy())
    shape = [
        [None if np.ndim(entry) else _numbers(name, entry).item() for entry in row] for row in rows
    ]
    if not all(entry is None or np.isfinite(entry) for row in shape for entry in row):
        raise ValueError(f"{name} holds NaN or infinity; it must be finite")
    return shape


def _table(name: str, given: Any, x: np.ndarray, pointwise: bool) -> np.ndarray:
    """The entries at x, with the axes row, column, x."""
    if isinstance(given, Function):
        return given(x)[None, None]
    with suppress(Exception):  # a real fault shows again below
        rows = [] if pointwise else entries(name, given, x.copy())
        # One value for many points may be a constant, or a reduction.
        if len(rows) > 1 or (rows and (not callable(given) or np.shape(rows[0][0]) == x.shape)):
            table = [[np.broadcast_to(entry, x.shape) for entry in row] for row in rows]
            return _numbers(name, table)
    return _point_by_point(name, given, x)


def _point_by_point(name: str, given: Any, x: np.ndarray) -> np.ndarray:
    points = x.tolist()
    # Plain numbers need no unpacking at each point. np.array copies an array that is reused.
    with suppress(Exception):
        if not callable(given):
            table: Any = [
                [[*map(f, points)] if callable(f) else [f] * x.size for f in row] for row in given
            ]
        else:
            each = np.array([np.array(given(point), subok=True) for point in points])
            table = each[None, None] if each.ndim == 1 else np.moveaxis(each, 0, 2)
        if (values := _numbers(name, table)).shape == (len(values), len(values), x.size):
            return values
    rows = [entries(name, given, point) for point in points]
    if any(np.ndim(entry) for row in rows[0] for entry in row):
        raise ValueError(
            f"{name} must return one number for each x, or for a system a nested list of them"
        )
    return np.moveaxis(_numbers(name, rows), 0, 2)


def _numbers(name: str, values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind == "O" and all(isinstance(x, numbers.Complex) for x in array.flat):
        array = array.astype(complex)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be a function of x or a number, or a nested list of them")
    return array.astype(complex) if array.imag.any() else array.real.astype(float)
