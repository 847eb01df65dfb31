"""The energies at which a count steps up, all found together.

The count keeps each in a bracket, so none is lost, however close they are. The smooth function of
`Winding` then lets us interpolate, by the rule of Chandrupatla (1997).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS

from .._support.progress import progress_bar
from .scattering import Winding

_MOST_ROUNDS = 200  # tuned: bisection alone would need about 55
_CLOSE = 1e7  # tuned: resolutions. Interpolation about squares the error, so the next is below one
_LOG_RANGE = 300  # derived: a smaller ratio of two values would underflow as it is squared


class Points(NamedTuple):
    """Some energies, with the winding number and the smooth function at each."""

    energy: np.ndarray
    below: np.ndarray
    log_size: np.ndarray

    def at(self, index: np.ndarray | list[int]) -> Points:
        """Return the points at this index."""
        return Points(self.energy[index], self.below[index], self.log_size[index])

    def where(self, is_kept: np.ndarray, other: Points) -> Points:
        """Return these points where `is_kept` is true, and the other's elsewhere."""
        return Points(*np.where(is_kept, self, other))


def steps_of(
    winding: Callable[[np.ndarray, np.ndarray], Winding],
    numbers: np.ndarray,
    brackets: Sequence[Points],
    finest: float,
) -> np.ndarray:
    """Return for each number the least energy in its bracket at which the count reaches it.

    `winding(energies, rows)` is asked at one energy for each of these rows of `numbers`.
    `brackets` has their two ends, and perhaps a third point beyond the first end. A root is found
    to a few roundings of its own size, and no more closely than `finest`.
    """
    # The last point, the other end of the bracket, and the point that was dropped.
    new, other, old = (Points(*np.array(brackets[i], float)) for i in (0, 1, -1))
    found = np.empty(numbers.size)
    rows = np.arange(numbers.size)
    with progress_bar("count", unit=" rounds") as bar:
        for _ in range(_MOST_ROUNDS):
            f1, f2, f3 = _signed(numbers[rows], new, other, old)
            width = other.energy - new.energy
            resolution = np.maximum(
                finest, 4 * EPS * np.minimum(abs(new.energy), abs(other.energy))
            )
            share = _share(new.energy, other.energy, old.energy, f1, f2, f3)
            # A simple root is settled once two steps in a row have been very short.
            is_settled = (abs(new.below - other.below) == 1) & (abs(share * width) < resolution)
            is_settled &= np.minimum(abs(new.energy - old.energy), abs(width)) < _CLOSE * resolution
            found[rows] = new.energy + width * np.where(is_settled, share, f1 / (f1 - f2))
            is_open = (abs(width) > 2 * resolution) & ~is_settled
            if not is_open.any():
                break
            least = resolution / abs(width).clip(2 * resolution)
            energy = (new.energy + share.clip(least, 1 - least) * width)[is_open]
            rows = rows[is_open]
            # Try the next point of each open bracket, and drop the end on its side of the root.
            new = new.at(is_open)
            other = other.at(is_open)
            trial = Points(energy, *winding(energy, rows))
            is_beside_new = (trial.below >= numbers[rows]) == (new.below >= numbers[rows])
            old = new.where(is_beside_new, other)
            other = other.where(is_beside_new, new)
            new = trial
            bar.update()
    return found


def _signed(numbers: np.ndarray, *points: Points) -> np.ndarray:
    """Return the smooth function at each point, negative before its root and positive after.

    It is taken to the power 1/k, which makes a k-fold zero simple.
    """
    _, below, log_size = np.swapaxes(np.array(points), 0, 1)
    log = (log_size - log_size.max(axis=0)) / abs(below[0] - below[1]).clip(1)
    return np.where(below >= numbers, 1, -1) * np.exp(log.clip(-_LOG_RANGE))


@np.errstate(all="ignore")
def _share(
    x1: np.ndarray, x2: np.ndarray, x3: np.ndarray, f1: np.ndarray, f2: np.ndarray, f3: np.ndarray
) -> np.ndarray:
    """Return the share of the way from x1 to x2 at which to try for a root of f.

    That is where the parabola x(f) through the three points has f = 0, if it is monotone.

    With only two points we take their secant, and else we bisect.
    """
    along = (x1 - x2) / (x3 - x2)
    rise = (f1 - f2) / (f3 - f2)
    is_monotone = (rise**2 < along) & ((1 - rise) ** 2 < 1 - along)
    parabola = f1 / (f2 - f1) * f3 / (f2 - f3)
    parabola += (x3 - x1) / (x2 - x1) * f1 / (f3 - f1) * f2 / (f3 - f2)
    return np.where(is_monotone, parabola, np.where(x3 == x2, f1 / (f1 - f2), 1 / 2))
