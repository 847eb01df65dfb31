"""python-flint's precision and length of series, which belong to the whole process.

A lower precision can only widen a ball. A shorter series is another matter: it would look like a
polynomial of low degree. So series.py checks the length of every series that it makes.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

# Derived: below about 550 bits, Arb gives up on the exponential of the largest double.
BITS = 576
LONGEST_SERIES = 40  # tuned: the terms that a proof uses, and some to spare for the zeros at a pole

_lock = threading.RLock()


class Disturbed(RuntimeError):
    """Other code changed python-flint's settings while we relied on them."""

    def __init__(self) -> None:
        super().__init__(
            "other code changed python-flint's ctx.prec or ctx.cap while we used them. They belong "
            "to the whole process: call again, while no other thread changes them"
        )


@contextmanager
def our_settings(bits: int = BITS) -> Iterator[None]:
    """Raise python-flint's precision and length of series within a block, under a lock.

    Afterwards the settings are as they were, or as other code left them.

    They are only ever raised, so that another thread's use of python-flint loses nothing.
    """
    with _lock:
        before = ctx.prec, ctx.cap
        ours = ctx.prec, ctx.cap = max(bits, ctx.prec), max(LONGEST_SERIES, ctx.cap)
        try:
            yield
        except ValueError as error:  # a refusal may be only the effect of a lower precision
            if ctx.prec < bits:
                raise Disturbed from error
            raise
        finally:
            if ctx.prec == ours[0]:
                ctx.prec = before[0]
            if ctx.cap == ours[1]:
                ctx.cap = before[1]
