"""What a function must do to lie in an operator's domain. The search has no say in it."""

from typing import Protocol

import numpy as np

from ..formulas.settings import our_settings
from .coefficients import Coefficients
from .conditions import Ends, Side
from .ends.poles import End, read_end


class Stated(Protocol):
    """What the user has said of a differential operator. `Differential` holds it."""

    interval: tuple[float, float]
    breakpoints: np.ndarray
    coefficients: Coefficients
    ends: Ends


class Domain:
    """An operator as one search sees it. It is read anew each time, since a function may change.

    Attributes
    ----------
    coefficients : Coefficients
        The operator's, with a series in place of any that loses digits towards an end.
    ends : two of `End`
        Without `read_ends`, they just hold the user's conditions.
    notes : list
        What was assumed of the ends' places.

    Raises ValueError if the solutions oscillate infinitely often at an end.
    """

    def __init__(self, A: Stated, read_ends: bool = True) -> None:
        self.interval, self.breakpoints = A.interval, A.breakpoints
        self.coefficients, self.notes = A.coefficients, list[str]()
        ends = [End(conditions) for conditions in A.ends]
        for side in Side:
            if read_ends and np.isfinite(A.interval[side]):
                (a, b), x = A.interval, A.interval[side]
                room = min((b - a) / 2, abs(self.breakpoints - x).min(initial=np.inf))
                with our_settings():
                    ends[side], self.coefficients, notes = read_end(
                        self.coefficients, A.ends[side], x=x, side=side, room=room
                    )
                self.notes += notes
        self.ends = ends[0], ends[1]
