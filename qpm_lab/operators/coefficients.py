"""The coefficients of a differential expression (P0 u + P1 u' + P2 u'') / w, as users write them.

The inner product is ∫ w u v. So that a plain sum of squares gives it, we sample √w u, and its image
under the operator, which is Σ (P_k / √w) u^(k). The functions that we need are √w and P_k / √w.
"""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from typing import NamedTuple
from uuid import uuid4

import numpy as np
from numpy.polynomial.polynomial import polyval

from .functions import Function, MatrixFunction, finite_values

# Tuned: a function that raises an error somewhere is tried on so many parts of an array.
_PARTS = 64


class _Source(NamedTuple):
    """Where a term comes from: an entry of a user's coefficient, and its value if constant."""

    name: str
    row: int
    column: int
    constant: complex | None


class Patch(NamedTuple):
    """τ^power times a polynomial, which stands for a function at x = end + step τ, for τ < 1."""

    end: float
    step: float
    power: float
    terms: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the values of the patch at x."""
        tau = (x - self.end) / self.step
        return tau**self.power * polyval(tau, self.terms)


class Coefficients:
    """The function √weight, and then each entry of each P_k / √weight that is not 0.

    Attributes
    ----------
    terms : list
        `terms[n]` is (k, i, j) for function n + 1: it takes derivative k of component j to i.
    names : list
        The user's name for each function.
    varying : array
        The numbers of the functions that depend on x.
    order, components : int
    """

    serial = 0  # of an operator that version 0.1 pickled
    _patches: tuple[tuple[str, Patch], ...] = ()

    def __init__(self, given: dict[str, object], weight: object, inside: np.ndarray) -> None:
        """Read P0, P1, ... by their names in `given`, and try them at the points `inside`."""
        self.serial = uuid4().int  # by which a trial space knows its operator, even after pickling
        self.given = given = {name: _copy(P) for name, P in given.items()}
        self.weight = Function("weight", _copy(weight))
        with np.errstate(all="ignore"):
            # In other units these points are far out, where a weight may well underflow to 0.
            self._require_positive(
                inside, self.weight.unchecked(inside), allow_zero=callable(weight)
            )
        self._tables = {
            name: P if isinstance(P, Function) else MatrixFunction(name, P, inside)
            for name, P in given.items()
        }
        shapes = {name: _constants(table, inside) for name, table in self._tables.items()}
        self.components = max(len(shape) for shape in shapes.values())
        if any(len(shape) not in (1, self.components) for shape in shapes.values()):
            sizes = ", ".join(f"{name} has {len(shape)}" for name, shape in shapes.items())
            raise ValueError(f"the coefficients must have one number of rows, but {sizes}")
        self.terms: list[tuple[int, int, int]] = []
        self._sources: list[_Source] = []
        for k, (name, shape) in enumerate(shapes.items()):
            for i, j in np.ndindex(self.components, self.components):
                # One number or function, in a system, multiplies the identity.
                row, column = (i, j) if len(shape) > 1 else (0, 0)
                constant = shape[row][column] if len(shape) > 1 or i == j else 0
                if constant is None or constant != 0:
                    self.terms.append((k, i, j))
                    self._sources.append(_Source(name, row, column, constant))
        self.order = max([1, *(k for k, _, _ in self.terms)])
        self.names = ["weight", *(source.name for source in self._sources)]
        varies = [callable(weight) or source.constant is None for source in self._sources]
        self.varying = np.flatnonzero([callable(weight), *varies])

    def __call__(self, x: np.ndarray) -> list[np.ndarray]:
        """Return √weight and each entry of P_k / √weight at x. A constant stays a number."""
        root = self._root_of_weight(x) if callable(self.weight.f) else self._constant_root
        tables = {}
        values: list[np.ndarray] = []
        for name, i, j, constant in self._sources:
            if constant is None and name not in tables:
                table = finite_values(name, partial(self.unchecked, name), x.ravel())
                tables[name] = table.reshape(*table.shape[:-1] or (1, 1), *x.shape)
            value = tables[name][i, j] if constant is None else np.asarray(constant)[()]
            values.append(value if np.ndim(root) == 0 and root == 1 else value / root)
        return [root, *values]

    def _root_of_weight(self, x: np.ndarray) -> np.ndarray:
        """Return √weight at x, or raise ValueError unless the weight is finite and positive."""
        weight = finite_values("weight", partial(self.unchecked, "weight"), x.ravel())
        self._require_positive(x, weight)
        return np.sqrt(weight).reshape(x.shape)

    @cached_property
    def _constant_root(self) -> np.ndarray:
        """Return the square root of a constant weight."""
        return self._root_of_weight(np.zeros(1))[0]

    def fit_errors(self, x: np.ndarray, root: np.ndarray) -> list[np.ndarray | float]:
        """Return each function's error at x beyond rounding, given `root`, which is √weight.

        Only a function that we fitted has any.
        """
        tables = [self._tables[name] for name in self.names[1:]]
        return [0.0, *(f.fit_error(x) / root if isinstance(f, Function) else 0.0 for f in tables)]

    @property
    def is_scalar(self) -> bool:
        """Say whether this is one equation of the second order."""
        return self.components == 1 and self.order == 2

    def with_patches(self, patches: dict[str, Patch]) -> Coefficients:
        """Return a copy in which these series stand for the functions of the same names."""
        patched = copy(self)
        patched._patches = (*self._patches, *patches.items())
        return patched

    def unchecked(self, name: str, x: np.ndarray) -> np.ndarray:
        """Return the named function on a flat array, along the last axis. It may not be finite."""
        table = self.weight.unchecked if name == "weight" else self._tables[name]
        patches = [patch for owner, patch in self._patches if owner == name]
        masks = [abs(x - patch.end) < abs(patch.step) for patch in patches]
        if not any(is_near.any() for is_near in masks):
            return table(x)
        is_far = ~np.any(masks, axis=0)
        far = table(x[is_far]).ravel() if is_far.any() else np.empty(0)
        values = np.empty(x.size, np.result_type(far, *(patch.terms for patch in patches)))
        values[is_far] = far
        for patch, is_near in zip(patches, masks, strict=True):
            values[is_near] = patch(x[is_near])
        return values

    def varies(self, k: int) -> bool:
        """Say whether P_k itself depends on x."""
        pairs = zip(self.terms, self._sources, strict=True)
        return any(term[0] == k and constant is None for term, (*_, constant) in pairs)

    def matrices(self, x: np.ndarray) -> np.ndarray:
        """Return P_k / weight at x, with the axes k, x, row, column."""
        root, *values = self(x)
        P = np.zeros((3, x.size, self.components, self.components), complex)
        for (k, i, j), value in zip(self.terms, values, strict=True):
            P[k, :, i, j] = value / root
        return P

    def leading(self, x: np.ndarray) -> np.ndarray:
        """Return the coefficient of the highest derivative, with the axes x, row, column."""
        return self.matrices(x)[self.order] * self.weight(x)[:, None, None]

    @np.errstate(all="ignore")
    def explore(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weight and P_k / weight at x, with NaN where a function fails or overflows.

        This is for looking far out, or close to a pole, where the user never meant us to be.
        """
        with suppress(Exception):
            return self._unchecked(x)
        weight = np.full(x.size, np.nan)
        P = np.full((3, x.size, self.components, self.components), np.nan, complex)
        for part in np.array_split(np.arange(x.size), _PARTS):
            with suppress(Exception):
                weight[part], P[:, part] = self._unchecked(x[part])
        return weight, P

    @np.errstate(all="ignore")
    def explore_varying(self, x: np.ndarray) -> np.ndarray:
        """Return a row of values at x for each `varying` function, with NaN where it fails."""
        with suppress(Exception):
            values = self(x)
            return np.array([values[n] for n in self.varying]).reshape(self.varying.size, x.size)
        weight, P = self.explore(x)
        root = np.sqrt(weight)
        return np.array([root, *(P[k, :, i, j] * root for k, i, j in self.terms)])[self.varying]

    def _unchecked(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weight and P_k / weight at x, with no check that they are finite."""
        if callable(self.weight.f):
            weight = self.unchecked("weight", x)
            weight = np.where(weight > 0, weight, np.nan)
        else:
            weight = np.full(x.size, np.squeeze(self.weight.f), float)
        tables = {}
        values = []
        for name, i, j, constant in self._sources:
            if constant is None and name not in tables:
                table = self.unchecked(name, x)
                tables[name] = table.reshape(*table.shape[:-1] or (1, 1), x.size)
            values.append(tables[name][i, j] if constant is None else constant)
        P = np.zeros((3, x.size, self.components, self.components), np.result_type(0.0, *values))
        for (k, i, j), value in zip(self.terms, values, strict=True):
            P[k, :, i, j] = value / weight
        return weight, P

    @staticmethod
    def _require_positive(x: np.ndarray, weight: np.ndarray, allow_zero: bool = False) -> None:
        """Raise ValueError, naming the point, if a sample of the weight is not positive."""
        is_wrong = np.ravel(weight < 0 if allow_zero else weight <= 0)
        if is_wrong.any():
            i = np.argmax(is_wrong)
            raise ValueError(
                f"weight must be positive, and is {np.ravel(weight)[i]:.3g} at x = {x.flat[i]:.6g}"
            )


def _copy(given: object) -> object:
    """Return our own copy of any arrays and lists, which the user may go on to change."""
    if isinstance(given, list | tuple):
        return [_copy(part) for part in given]
    return given.copy() if isinstance(given, np.ndarray) else given


@np.errstate(all="ignore")
def _constants(table: Function | MatrixFunction, inside: np.ndarray) -> list[list[complex | None]]:
    """Return a coefficient's entries as a nested list: each constant, and None for the others."""
    if isinstance(table, Function):
        return [[None]]
    if not np.isfinite([*table.constants.values()]).all():
        raise ValueError(f"{table.name} holds NaN or infinity; it must be finite")
    size = range(len(table(inside)))
    return [[table.constants.get((i, j)) for j in size] for i in size]
