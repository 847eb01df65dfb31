"""A *doubt* is a warning of misuse, in a few words, which every later table repeats.

A warning scrolls away, or is filtered, and the table is what gets copied. A pencil keeps its doubts
in its `caveat`, since that is saved with it and survives `perturb`.
"""

import re
from copy import copy

from qpm_core.pencil import QuadraticPencil

_STORED = re.compile(r"Warning: ([^.]*)\.")


def spelt(doubts: list[str]) -> list[str]:
    return [f"Warning: {doubt}." for doubt in doubts]


def in_doubt(pencil: QuadraticPencil, doubts: list[str]) -> QuadraticPencil:
    """The pencil with these doubts, which must have no full stop."""
    if doubts:
        pencil = copy(pencil)
        vars(pencil)["caveat"] = " ".join([*spelt(doubts), pencil.caveat])  # the class is frozen
    return pencil


def doubts_of(pencil: QuadraticPencil) -> list[str]:
    return _STORED.findall(pencil.caveat)
