"""A stand-in for x *objects* to a step that it cannot follow, by raising TypeError.

The user's function may catch that error and carry on, so each objection is also noted.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SUM_OF_TRUTHS = "it adds two comparisons, which gives 2 for numbers and True for arrays"
_noted: ContextVar[list[str]] = ContextVar("noted")


@contextmanager
def objections() -> Iterator[list[str]]:
    """Yield a list that collects the reasons of the objections made within the block."""
    token = _noted.set([])
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)


def objection(reason: str) -> TypeError:
    """Note why a step cannot be followed, and return the TypeError to raise."""
    _noted.get([]).append(reason)
    return TypeError(reason)
