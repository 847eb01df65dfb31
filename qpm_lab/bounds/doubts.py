"""A *doubt* is a warning of misuse, in a few words, which every later table repeats.

A warning scrolls away, or is filtered, and the table is what gets copied. So a pencil carries its
`doubts`. Its `caveat` spells them out too, for a reader and for a saved file.
"""

from collections.abc import Sequence
from copy import copy

from qpm_core.pencil import QuadraticPencil


def spelt(doubts: Sequence[str]) -> list[str]:
    """Return a sentence for each doubt."""
    return [f"Warning: {doubt}." for doubt in doubts]


def in_doubt(pencil: QuadraticPencil, doubts: Sequence[str]) -> QuadraticPencil:
    """Return the pencil with these doubts too. They must have no full stop."""
    if not doubts:
        return pencil
    caveat = "\n".join([*spelt(doubts), pencil.caveat])
    marked = copy(pencil)
    vars(marked).update(caveat=caveat, doubts=(*doubts, *pencil.doubts))  # the class is frozen
    return marked
