"""The coefficients of a differential expression, as users write them."""

from typing import Any

import numpy as np

from .functions import Function, Table, finite_values


class Coefficients:
    """√weight, and then each entry of each P_k / √weight that is not 0.

    `terms[n]` is (k, i, j) for the function n + 1: it takes derivative k of component j to i.
    """

    def __init__(self, given: dict[str, Any], weight: Any, inside: np.ndarray) -> None:
        self.given, self.weight = given, Function("weight", weight)
        self._root(inside)
        self._tables = {
            name: P if isinstance(P, Function) else Table(name, P, inside)
            for name, P in given.items()
        }
        shapes = {name: _shape(table, inside) for name, table in self._tables.items()}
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
                table = finite_values(name, self._tables[name], x.ravel())
                tables[name] = table.reshape(*table.shape[:-1] or (1, 1), *x.shape)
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
def _shape(table: Function | Table, inside: np.ndarray) -> list[list[Any]]:
    """The entries that are constant, as numbers, and None for the others."""
    if isinstance(table, Function):
        return [[None]]
    if not np.isfinite([*table.constants.values()]).all():
        raise ValueError(f"{table.name} holds NaN or infinity; it must be finite")
    size = range(len(table(inside)))
    return [[table.constants.get((i, j)) for j in size] for i in size]
