"""python-flint's precision and length of series, which belong to the whole process.

A lower precision can only widen a ball. A shorter series is another matter: it would look like a
polynomial of low degree. So series.py checks the length of every series that it makes.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

# Below about 550 bits, Arb gives up on the exponential of the largest double.
BITS = 576
LONGEST_SERIES = 40  # the terms that a proof uses, and some to spare for the zeros at a pole

_lock = threading.RLock()


class Disturbed(RuntimeError):
    """Other code changed python-flint's settings during a proof."""

    def __init__(self) -> None:
        super().__init__(
            "other code changed python-flint's ctx.prec or ctx.cap during the proof. They belong "
            "to the whole process: call prove again, while no other thread uses python-flint"
        )


@contextmanager
def our_settings() -> Iterator[None]:
    """One proof at a time. Afterwards the settings are as they were, or as other code left them."""
    with _lock:
        before = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = BITS, LONGEST_SERIES
        try:
            yield
        except ValueError as error:  # a refusal may be only the effect of a lower precision
            if ctx.prec < BITS:
                raise Disturbed from error
            raise
        finally:
            if ctx.prec == BITS:
                ctx.prec = before[0]
            if ctx.cap == LONGEST_SERIES:
                ctx.cap = before[1]
