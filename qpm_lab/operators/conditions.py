"""The conditions at the ends of an interval, as users write them."""

import numbers
from enum import IntEnum
from typing import TypeAlias, TypeGuard

import numpy as np

from qpm_core._support.validation import finite_number

from .._support.arguments import suggestion

# A word, or (α, β) for αu + βu' = 0.
Condition: TypeAlias = str | tuple[complex, complex]
# For the left and the right end, a condition for each component.
Ends: TypeAlias = tuple[list[Condition], list[Condition]]

CONDITIONS: dict[str, Condition] = {
    "dirichlet": (1, 0),
    "neumann": (0, 1),
    "free": "free",
    "singular": "singular",
    "periodic": "periodic",
    "antiperiodic": "antiperiodic",
}
PERIODIC_SIGNS: dict[Condition, int] = {"periodic": 1, "antiperiodic": -1}


class Side(IntEnum):
    """An end of an interval, and its index in a pair."""

    LEFT, RIGHT = 0, 1

    @property
    def outermost(self) -> int:
        """The index of the entry on this side, in an array that runs from left to right."""
        return -self.value

    @property
    def inward(self) -> int:
        """The sign of a step from this end into the interval."""
        return 1 - 2 * self.value

    @property
    def word(self) -> str:
        return self.name.lower()


def checked_ends(
    left: object, right: object, interval: tuple[float, float], size: int, order: int
) -> Ends:
    """The conditions for a system of this size and order. An infinite end counts as "singular"."""
    ends = _at_end("left", left, interval[0], size), _at_end("right", right, interval[1], size)
    for first, second in zip(*ends, strict=True):
        if first != second and (first in PERIODIC_SIGNS or second in PERIODIC_SIGNS):
            word = first if first in PERIODIC_SIGNS else second
            raise ValueError(f"{word!r} joins two finite ends: pass it as both left and right")
    for side in Side:
        if order == 1 and any(not isinstance(c, str) and c[1] for c in ends[side]):
            raise ValueError(
                f"the {side.word} condition involves u', which has no value at an end for an "
                'operator of the first order. Give each component "dirichlet", "free", "singular", '
                '"periodic" or "antiperiodic"'
            )
    return ends


def is_periodic(conditions: list[Condition]) -> bool:
    """Whether this end is joined to the other, in some component."""
    return any(condition in PERIODIC_SIGNS for condition in conditions)


def vanishing(condition: Condition, order: int, derivative: int) -> int:
    """The order of the zero that the condition gives to this derivative, at its end.

    `order` is that of the operator.

    Examples
    --------
    >>> vanishing(CONDITIONS["dirichlet"], 2, 0), vanishing("singular", 2, 0)
    (1, 2)
    """
    if isinstance(condition, str):
        return max(order - derivative, 0) if condition == "singular" else 0
    alpha, beta = condition
    is_zero = (derivative == 0 and beta == 0) or (derivative == 1 and alpha == 0)
    return 1 if is_zero else 0


def is_natural(condition: Condition) -> bool:
    """Whether it is "free" or Neumann's.

    At a pole these ask for P2 u' = 0, if there is a choice.
    """
    return condition == "free" or (not isinstance(condition, str) and condition[0] == 0)


def is_robin(condition: Condition) -> TypeGuard[tuple[complex, complex]]:
    """Whether it is αu + βu' = 0, with neither constant 0."""
    return not isinstance(condition, str) and all(condition)


def _at_end(name: str, given: object, end: float, size: int) -> list[Condition]:
    if np.isinf(end):
        if given is not None:
            raise ValueError(f"the {name} end is infinite, so it takes no condition. Set interval")
        return ["singular"] * size
    if given is None:
        raise ValueError(
            f"the {name} end, x = {end:g}, needs a condition: pass {name}= one of "
            f"{', '.join(map(repr, CONDITIONS))}, or (α, β) for αu + βu' = 0"
        )
    if not isinstance(given, list | tuple) or all(isinstance(x, numbers.Number) for x in given):
        return [_condition(name, given)] * size
    if len(given) != size:
        raise ValueError(f"{name} must have a condition for each of the {size} components")
    return [_condition(name, one) for one in given]


def _condition(name: str, given: object) -> Condition:
    if isinstance(given, str):
        if given.lower() not in CONDITIONS:
            raise ValueError(f"{name}={given!r} is no condition. {suggestion(given, CONDITIONS)}")
        return CONDITIONS[given.lower()]
    pair = list(given) if np.iterable(given) else []
    if len(pair) != 2 or not any(pair):
        raise ValueError(f"{name} must be a word, or (α, β) and not both 0; got {given!r}")
    return finite_number(f"α in {name}", pair[0]), finite_number(f"β in {name}", pair[1])
