"""The conditions at the ends of an interval and at its deltas, as users write them."""

import numbers
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias, TypeGuard

import numpy as np
from flint import acb
from numpy.typing import ArrayLike

from qpm_core._support.validation import finite_number

from .._support.arguments import suggestion
from ..bounds.consistency import NotSelfAdjoint


@dataclass(frozen=True)
class Bloch:
    """The condition u(b) = exp(iθ) u(a), and the same for the flux. Pass it at both ends.

    Parameters
    ----------
    theta : float
        The phase θ, in radians.

    Examples
    --------
    The levels of -u'' on (0, 1) are (θ + 2πn)²:

    >>> from qpm_lab import Differential, locate
    >>> A = Differential([0, 0, -1], (0, 1), Bloch(0.5), Bloch(0.5))
    >>> locate(A, lowest=1).lower.round(6)
    array([0.25])
    """

    theta: float

    def __post_init__(self) -> None:
        """Check that the phase is a finite real number, and store it as a float."""
        if not (isinstance(self.theta, numbers.Real) and np.isfinite(float(self.theta))):
            raise ValueError(f"Bloch takes a real, finite phase, in radians; got {self.theta!r}")
        object.__setattr__(self, "theta", float(self.theta))


@dataclass(frozen=True, eq=False)
class Coupled:
    """αu + βu' = 0, with a row of each matrix for each condition. Every component holds it."""

    alpha: np.ndarray
    beta: np.ndarray


# A tuple is (α, β), for αu + βu' = 0 in one component.
Condition: TypeAlias = str | tuple[complex, complex] | Bloch | Coupled
GivenCondition: TypeAlias = Condition | Sequence[Condition] | tuple[ArrayLike, ArrayLike] | None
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
_PERIODIC_SIGNS: dict[Condition, int] = {"periodic": 1, "antiperiodic": -1}


class Side(IntEnum):
    """An end of an interval, and its index in a pair."""

    LEFT = 0
    RIGHT = 1

    @property
    def outermost(self) -> int:
        """Return the index of the entry on this side, in an array that runs from left to right."""
        return -self.value

    @property
    def inward(self) -> int:
        """Return the sign of a step from this end into the interval."""
        return 1 - 2 * self.value

    @property
    def word(self) -> str:
        """Return "left" or "right"."""
        return self.name.lower()


def checked_ends(
    left: object, right: object, interval: tuple[float, float], size: int, order: int
) -> Ends:
    """Return a checked condition for each component at each end, from the user's arguments.

    An infinite end counts as "singular".
    """
    ends = _at_end("left", left, interval[0], size), _at_end("right", right, interval[1], size)
    for first, second in zip(*ends, strict=True):
        if first != second and is_periodic([first, second]):
            word = first if is_periodic([first]) else second
            raise ValueError(f"{word!r} joins two finite ends: pass it as both left and right")
    for side in Side:
        if order == 1 and any(map(_involves_slope, ends[side])):
            raise ValueError(
                f"the {side.word} condition involves u', which has no value at an end for an "
                'operator of the first order. Give each component "dirichlet", "free", "singular", '
                '"periodic", "antiperiodic" or Bloch(θ); or give a matrix α, with β = 0'
            )
    return ends


def checked_deltas(
    deltas: object, interval: tuple[float, float], size: int, order: int
) -> dict[float, np.ndarray]:
    """Return the user's deltas, checked, as a dict from each point to a Hermitian matrix."""
    if deltas is None:
        return {}
    if not isinstance(deltas, Mapping):
        raise ValueError(f"deltas must be a dict, as {{0.5: 6}} for 6 δ(x - 0.5); got {deltas!r}")
    if deltas and order == 1:
        raise ValueError(
            "a delta has no one meaning in an operator of the first order, since u jumps there. "
            "Write a thin layer, with breakpoints"
        )
    found: dict[float, np.ndarray] = {}
    for x, given in deltas.items():
        if not (isinstance(x, numbers.Real) and interval[0] < float(x) < interval[1]):
            raise ValueError(
                "each delta must lie inside the interval ({:g}, {:g}); got x = {!r}. At an end, "
                "give (α, β) instead, or shift a periodic cell".format(*interval, x)
            )
        strength = np.array(np.nan)
        with suppress(TypeError, ValueError):
            strength = np.array(np.nan if isinstance(given, str) else given, complex)
        strength = strength if strength.ndim else np.diag([strength] * size)
        if strength.shape != (size, size) or not np.isfinite(strength).all():
            raise ValueError(
                f"the delta at x = {x} must have a finite number for its strength, or a matrix "
                f"with a row for each component; got {given!r}"
            )
        if np.any(strength != strength.conj().T):
            raise NotSelfAdjoint(
                f"the delta at x = {x} must have a real strength, or an exactly Hermitian one, "
                "such as (α + α*) / 2"
            )
        found[float(x)] = found.get(float(x), 0) + strength
    return found


def is_periodic(conditions: list[Condition]) -> bool:
    """Say whether these conditions join their end to the other one, in some component."""
    return any(phase_of(condition) is not None for condition in conditions)


def phase_of(condition: Condition) -> acb | None:
    """Return u(b) / u(a) as a ball if the condition joins the two ends, and else None."""
    if isinstance(condition, Bloch):
        return acb(0, condition.theta).exp()
    return acb(_PERIODIC_SIGNS[condition]) if condition in _PERIODIC_SIGNS else None


def _involves_slope(condition: Condition) -> bool:
    """Say whether a condition refers to u'."""
    if isinstance(condition, Coupled):
        return bool(condition.beta.any())
    return isinstance(condition, tuple) and condition[1] != 0


def vanishing(condition: Condition, order: int, derivative: int) -> int:
    """Return the order of the zero that the condition gives to this derivative, at its end.

    `order` is that of the operator.

    Examples
    --------
    >>> vanishing(CONDITIONS["dirichlet"], 2, 0), vanishing("singular", 2, 0)
    (1, 2)
    """
    if not isinstance(condition, tuple):
        return max(order - derivative, 0) if condition == "singular" else 0
    alpha, beta = condition
    is_zero = (derivative == 0 and beta == 0) or (derivative == 1 and alpha == 0)
    return 1 if is_zero else 0


def is_natural(condition: Condition) -> bool:
    """Say whether the condition is "free" or Neumann's.

    At a pole these ask for P2 u' = 0, if there is a choice.
    """
    return condition == "free" or (isinstance(condition, tuple) and condition[0] == 0)


def is_robin(condition: Condition) -> TypeGuard[tuple[complex, complex]]:
    """Say whether the condition is αu + βu' = 0, with neither constant 0."""
    return isinstance(condition, tuple) and all(condition)


def _at_end(name: str, given: object, end: float, size: int) -> list[Condition]:
    """Return a condition for each of `size` components, from the user's `left` or `right`."""
    if np.isinf(end):
        if given is not None:
            raise ValueError(f"the {name} end is infinite, so it takes no condition. Set interval")
        return ["singular"] * size
    if given is None:
        raise ValueError(
            f"the {name} end, x = {end:g}, needs a condition: pass {name}= one of "
            f"{', '.join(map(repr, CONDITIONS))}, Bloch(θ), or (α, β) for αu + βu' = 0"
        )
    if isinstance(given, list | tuple) and len(given) == 2 and any(map(_is_matrix, given)):
        return [_pair_of_matrices(name, given, size)] * size
    if not isinstance(given, list | tuple) or all(isinstance(x, numbers.Number) for x in given):
        return [_condition(name, given)] * size
    if len(given) != size:
        raise ValueError(f"{name} must have a condition for each of the {size} components")
    return [_condition(name, one) for one in given]


def _is_matrix(part: object) -> bool:
    """Say whether this part of a user's condition is a list of rows."""
    rows = part.tolist() if isinstance(part, np.ndarray) else part
    return isinstance(rows, list | tuple) and all(
        isinstance(row, list | tuple | np.ndarray) for row in rows
    )


def _pair_of_matrices(name: str, given: Sequence[object], size: int) -> Condition:
    """Return the checked condition αu + βu' = 0 for a user's pair of matrices.

    A number in place of a matrix is that multiple of the identity.
    """
    wrong = ValueError(
        f"in {name}=(α, β), the two matrices must hold finite numbers, with a row for each "
        f"condition and a column for each of the {size} components. Either may be 0; got {given!r}"
    )
    try:
        parts = [np.array(part, complex) for part in given]
    except (TypeError, ValueError):
        raise wrong from None
    count = max(len(part) for part in parts if part.ndim)
    alpha, beta = (
        part * np.eye(count, size) if not part.ndim and (count == size or part == 0) else part
        for part in parts
    )
    if not (alpha.shape == beta.shape == (count, size) and np.isfinite([alpha, beta]).all()):
        raise wrong
    scaled = np.hstack([M / (abs(M).max(initial=0) or 1) for M in (alpha, beta)])
    lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
    if not (count and lengths.all()) or np.linalg.matrix_rank(scaled / lengths) < count:
        raise NotSelfAdjoint(
            f"{name}=(α, β) has fewer independent conditions than rows. Leave out each row that is "
            "0, or that follows from the others"
        )
    if count == size == 1:
        return _condition(name, [z if z.imag else z.real for z in (alpha.item(), beta.item())])
    return Coupled(alpha, beta)


def _condition(name: str, given: object) -> Condition:
    """Return one component's condition from the user's word, pair or `Bloch`."""
    if isinstance(given, Bloch):
        return given
    if isinstance(given, str):
        if given.lower() not in CONDITIONS:
            raise ValueError(f"{name}={given!r} is no condition. {suggestion(given, CONDITIONS)}")
        return CONDITIONS[given.lower()]
    pair = list(given) if np.iterable(given) else []
    if len(pair) != 2 or not any(pair):
        raise ValueError(
            f"{name} must be a word, or (α, β) and not both 0; got {given!r}. A matrix needs a "
            "list for each row, as in ([[1, 1]], 0)"
        )
    return finite_number(f"α in {name}", pair[0]), finite_number(f"β in {name}", pair[1])
