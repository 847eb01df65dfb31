"""A user's coefficients, run on a symbol in place of x."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ..formulas.objections import objections
from ..formulas.paths import TooManyForks
from ..formulas.ranges import NotReal
from ..formulas.settings import Disturbed
from ..formulas.symbols import Symbol
from .coefficients import Coefficients
from .functions import entries

CURE = "Write it with arithmetic, powers, NumPy's elementary functions and np.where"

# (k, i, j) is entry (i, j) of P_k. The weight has a key of its own.
Key = tuple[int, int, int]
WEIGHT: Key = (-1, 0, 0)  # chosen: no coefficient has k = -1
S = TypeVar("S", bound=Symbol)


class Expression:
    """The coefficients of one operator. `inside` is any point at which they are defined.

    `functions` has them by name, in the order weight, P0, P1, P2.
    """

    def __init__(self, P: Coefficients, inside: float) -> None:
        self.P = P
        self.functions = {"weight": P.weight.f, **P.given}
        # A function means what it gives for a float or, if it takes none, for an array of one.
        point = np.float64(inside)
        self.needs_arrays = {name for name in self.functions if not self._takes(name, point)}
        self.needs_floats = {
            name for name in self.functions if not self._takes(name, np.full(2, point))
        }

    def _takes(self, name: str, x: np.float64 | np.ndarray) -> bool:
        """Say whether the named function can be called on this number or array."""
        try:
            with np.errstate(all="ignore"):
                entries(name, self.functions[name], x)
        except Exception:
            return False
        return True

    def __call__(self, x: S) -> dict[Key, S] | None:
        """Return the weight and each entry that is not 0, run on the symbol x, by their keys.

        Return None if one of them may not exist there.
        """
        found: dict[Key, S] = {}
        for name in self.functions:
            if (more := self.coefficient(name, x)) is None:
                return None
            found |= more
        return found

    def coefficient(self, name: str, x: S) -> dict[Key, S] | None:
        """Return the entries of one named function that are not 0, run on x; or None if unknown.

        Raise ValueError if a symbol cannot follow the function.
        """
        k = list(self.functions).index(name) - 1
        if (rows := self._entries(name, x)) is None:
            return None
        found = {}
        size = 1 if k < 0 else self.P.components
        for i, j in np.ndindex(size, size):
            if len(rows) == 1 and i != j:  # one function multiplies the identity
                continue
            entry = rows[i][j] if len(rows) > 1 else rows[0][0]
            if entry.s is None:
                return None
            if k < 0 or not entry.is_zero:
                found[k, i, j] = entry
        if found and k > self.P.order:
            raise ValueError(f"{name} is 0 on floats and not on balls. {CURE}")
        return found

    def _entries(self, name: str, x: S) -> list[list[S]] | None:
        """Run the named function on x, and return a nested list of symbols; or None if it forks.

        That is, if it has too many branches that the balls cannot decide.
        """
        x.path.in_place = name in self.needs_arrays
        x.path.on_floats = name in self.needs_floats
        try:
            with objections() as reasons:
                rows = entries(name, self.functions[name], x, copy=type(x).copy)
                rows = [[x.like(entry) for entry in row] for row in rows]
        except TooManyForks:
            return None
        except (Disturbed, NotReal):
            raise
        except Exception as error:
            raise ValueError(f"prove cannot evaluate {name}: {error}. {CURE}") from error
        finally:
            x.path.in_place = x.path.on_floats = False
        if reasons:  # the function caught the error, and went on as it would not on a float
            raise ValueError(f"prove cannot evaluate {name}: {reasons[0]}. {CURE}")
        return rows


def divide_by_root_of_weight(f: dict[Key, S]) -> dict[Key, S] | None:
    """Return √weight under the weight's key, and the entries of P_k / √weight.

    Return None if they may not exist.
    """
    if f[WEIGHT].is_complex or f[WEIGHT].signs() != {1}:
        return None
    if f[WEIGHT].number == 1:  # most operators have no weight, and its root is costly
        return f
    root = f[WEIGHT] ** 0.5
    scale = root.inverse()
    found = {key: entry.times(scale) for key, entry in f.items()} | {WEIGHT: root}
    return None if any(entry.s is None for entry in found.values()) else found
