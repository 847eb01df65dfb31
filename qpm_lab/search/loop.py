"""The one loop of refinement, for every kind of trial space.

A *trial* is a space with the vectors that were proposed in it, and with their residuals. A kind of
space supplies its first trial, and a function that makes the next from the last.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from .._support.progress import progress_bar
from . import causes
from .causes import Cause

_MOST_STEPS = 40  # tuned: a search that gains at every step has met any tol long before


class Scored(Protocol):
    """What the loop asks of a trial."""

    @property
    def is_done(self) -> bool:
        """Say whether a larger space could add nothing that is wanted."""

    @property
    def score(self) -> tuple[int, float]:
        """Return how many eigenvalues it lacks, and a sum of the logarithms of its widths.

        The less the better. Only differences matter, so each may be off by a constant.
        """


AnyTrial = TypeVar("AnyTrial", bound=Scored)


def refine(
    first: AnyTrial,
    enlarged: Callable[[AnyTrial], AnyTrial | Cause],
    patience: int = 3,
    gain: float = 2,
) -> tuple[AnyTrial, Cause]:
    """Enlarge the space until a trial is done, or until that stops helping.

    Parameters
    ----------
    first : trial
    enlarged : function
        From a trial to the next, or else to the reason why there is no next.
    patience, gain
        The loop gives up after `patience` steps in a row that find no further eigenvalue, and do
        not narrow the widths by the factor `gain`.

    Returns
    -------
    best : trial
        It need not be the last, since rounding can make a larger space the worse.
    limit : Cause
        What stopped the loop, in case the best trial is not good enough.
    """
    best = trial = first
    idle = 0
    with progress_bar("locate", unit=" spaces") as bar:
        for _ in range(_MOST_STEPS):
            if trial.is_done or idle == patience:
                break
            following = enlarged(trial)
            if isinstance(following, Cause):
                return best, following
            trial = following
            missing, excess = trial.score
            has_gained = (missing, excess + np.log(gain)) < best.score
            idle = 0 if has_gained else idle + 1
            if trial.score < best.score or (trial.is_done and trial.score == best.score):
                best = trial
            bar.update()
    return best, causes.NO_GAIN
