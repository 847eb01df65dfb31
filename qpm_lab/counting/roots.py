"""The energies at which a count steps up, all found together.

The count keeps each in a bracket, so none is lost, however close they are. The smooth function of
`Tally` then lets us interpolate, by the rule of Chandrupatla (1997).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._support.progress import progress_bar
from ..operators.functions import EPS
from .scattering import Tally

_MOST_ROUNDS = 200  # bisection alone would need about 55
_CLOSE = 1e7  # resolutions. Interpolation about squares the error, so the next is below one
_LOG_RANGE = 300  # a smaller ratio of two values would underflow as it is squared


class Points(NamedTuple):
    """An energy for each root, with the tally there."""

    energy: np.ndarray
    below: np.ndarray
    log_size: np.ndarray


def steps_of(
    tally: Callable[[np.ndarray, np.ndarray], Tally],
    numbers: np.ndarray,
    brackets: Sequence[Points],
    finest: float,
) -> np.ndarray:
    """For each of the numbers, the least energy in its bracket at which the count reaches it.

    `tally(energies, rows)` is asked at one energy for each of these rows of `numbers`.
    `brackets` has their two ends, and perhaps a third point beyond the first end. A root is found
    to a few roundings of its own size, and no more closely than `finest`.
    """
    # The last point, the other end of the bracket, and the point that was dropped.
    new, other, old = (np.array(brackets[i], float) for i in (0, 1, -1))
    found, rows = np.empty(numbers.size), np.arange(numbers.size)
    with progress_bar("count", unit=" rounds") as bar:
        for _ in range(_MOST_ROUNDS):
            f1, f2, f3 = _signed(numbers[rows], new, other, old)
            width = other[0] - new[0]
            resolution = np.maximum(finest, 4 * EPS * np.minimum(abs(new[0]), abs(other[0])))
            share = _share(new[0], other[0], old[0], f1, f2, f3)
            # A simple root is settled once two steps in a row have been very short.
            is_settled = (abs(new[1] - other[1]) == 1) & (abs(share * width) < resolution)
            is_settled &= np.minimum(abs(new[0] - old[0]), abs(width)) < _CLOSE * resolution
            found[rows] = new[0] + width * np.where(is_settled, share, f1 / (f1 - f2))
            if not (is_open := (abs(width) > 2 * resolution) & ~is_settled).any():
                break
            least = resolution / abs(width).clip(2 * resolution)
            energy, rows = (new[0] + share.clip(least, 1 - least) * width)[is_open], rows[is_open]
            new, other = new[:, is_open], other[:, is_open]
            trial = np.array([energy, *tally(energy, rows)])
            is_beside_new = (trial[1] >= numbers[rows]) == (new[1] >= numbers[rows])
            old, other = np.where(is_beside_new, [new, other], [other, new])
            new = trial
            bar.update()
    return found


def _signed(numbers: np.ndarray, *points: np.ndarray) -> np.ndarray:
    """The smooth function at each point, with a sign. Its k-th root makes a k-fold zero simple."""
    _, below, log_size = np.swapaxes(points, 0, 1)
    log = (log_size - log_size.max(axis=0)) / abs(below[0] - below[1]).clip(1)
    return np.where(below >= numbers, 1, -1) * np.exp(log.clip(-_LOG_RANGE))


@np.errstate(all="ignore")
def _share(
    x1: np.ndarray, x2: np.ndarray, x3: np.ndarray, f1: np.ndarray, f2: np.ndarray, f3: np.ndarray
) -> np.ndarray:
    """How far from x1 towards x2 to try: where a parabola x(f) has f = 0, if it is monotone.

    With only two points we take their secant, and else we bisect.
    """
    along, rise = (x1 - x2) / (x3 - x2), (f1 - f2) / (f3 - f2)
    is_monotone = (rise**2 < along) & ((1 - rise) ** 2 < 1 - along)
    parabola = f1 / (f2 - f1) * f3 / (f2 - f3) + (x3 - x1) / (x2 - x1) * f1 / (f3 - f1) * f2 / (
        f3 - f2
    )
    return np.where(is_monotone, parabola, np.where(x3 == x2, f1 / (f1 - f2), 1 / 2))
