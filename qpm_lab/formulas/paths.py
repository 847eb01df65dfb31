"""The ways through a function's branches.

A question that the balls cannot decide, such as x < 0 on a cell about 0, is a *fork*. It takes its
answer from a `Path`, and the caller runs the function again for each other path.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .objections import objection

_MOST_FORKS = 8  # tuned: on one panel; with more, it is quicker to halve the panel


class TooManyForks(Exception):
    """The panel must be halved."""


@dataclass
class Path:
    """A way through the branches: the answers to the forks."""

    planned: list[bool] = field(default_factory=list)
    given: list[bool] = field(default_factory=list)
    known: dict[Hashable, tuple[bool, object]] = field(default_factory=dict)
    logarithms: dict[int, tuple[object, Any]] = field(default_factory=dict)  # for series.py
    # Whether `v += 1` changes the other names of v too, as it does for an array and not for a
    # float.
    in_place: bool = False
    on_floats: bool = False  # whether the function takes no array, and so gets Python's floats

    def answer(self, question: Hashable, subjects: object) -> bool:
        """Return this path's answer to a fork. The same question always gets the same answer.

        `subjects` are the objects whose ids the question holds. We keep them, to keep those ids.
        """
        if question not in self.known:
            if (n := len(self.given)) >= _MOST_FORKS:
                objection("it has too many branches")
                raise TooManyForks
            self.given.append(n < len(self.planned) and self.planned[n])
            self.known[question] = self.given[-1], subjects
        return self.known[question][0]


def every_path() -> Iterator[Path]:
    """Yield each way through a function's branches.

    Use each path before asking for the next, since its forks tell what others there are.
    """
    plans: list[list[bool]] = [[]]
    while plans:
        path = Path(plans.pop())
        yield path
        plans += [[*path.given[:j], True] for j in range(len(path.planned), len(path.given))]
