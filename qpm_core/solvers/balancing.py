"""Units for the rows and columns of P(z), in which rounding errors are small beside every root.

At a given |z|, take the entries, one in each row and column, whose product is greatest. A
*Hungarian scaling* makes those 1 and none of the others greater. We take a central one, which
undoes any diagonal scaling. Sinkhorn's iteration needs about n² steps for that, on a narrow band.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .companion import times_power_of_two

_LIMIT = 4096  # derived: bits, beyond the ratio of any two doubles
_REACH = 4  # tuned: bits: one scaling serves the roots whose moduli are so near its own


class Units(NamedTuple):
    """log2 of a modulus of z, and of the factors for the rows and the columns that suit it."""

    scale: int
    rows: np.ndarray
    columns: np.ndarray

    def balanced(self, C: list[np.ndarray]) -> list[np.ndarray]:
        """Return the coefficients in these units, for the variable z / 2^scale. It is exact."""
        shifts = self.rows[:, None] + self.columns
        return [times_power_of_two(c, shifts + p * self.scale) for p, c in enumerate(C)]


def units_for_all_roots(C: list[np.ndarray]) -> list[Units]:
    """Return a choice of units for each modulus near which roots gather, in ascending order.

    The list is empty if the zeros alone make P(z) singular.
    """
    bits = np.where(np.array(C) != 0, np.frexp(np.abs(C))[1], -np.inf)  # about log2 |Cp[i, j]|
    try:
        return [_units(bits, scale) for scale in root_scales(bits, _REACH) or [0]]
    except ValueError:  # every product is 0
        return []


def _greatest_product(bits: np.ndarray, scale: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Find the entries of P(z), one in each row and column, whose product is greatest.

    `bits` has log2 of each entry of each coefficient, and |z| = 2^scale. Return log2 of the entries
    of P(z), the chosen column of each row, and the product's degree in z.
    """
    from scipy.optimize import linear_sum_assignment  # it would add a quarter to our import

    terms = bits + scale * np.arange(len(bits))[:, None, None]
    rows, columns = linear_sum_assignment(sizes := terms.max(axis=0), maximize=True)
    return sizes, columns, int(terms[:, rows, columns].argmax(axis=0).sum())


def root_scales(bits: np.ndarray, reach: int, low: int = -_LIMIT, high: int = _LIMIT) -> list[int]:
    """Return log2 of the moduli near which the roots gather, between `low` and `high`.

    There the greatest product changes its degree.

    These are the *tropical roots* (Gaubert and Sharify, 2009). One stands for all within its reach.
    """
    (first, i, least), (last, j, most) = (_greatest_product(bits, scale) for scale in (low, high))
    if low >= high or least >= most:
        return []
    # Its logarithm is piecewise linear in the scale. The first and the last piece meet here.
    rise = last[:, j].trace() - first[:, i].trace()
    middle = round((most * high - least * low - rise) / (most - least))
    below = root_scales(bits, reach, low, middle - reach)
    return [*below, middle, *root_scales(bits, reach, middle + reach, high)]


def _units(bits: np.ndarray, scale: int) -> Units:
    """Return the central Hungarian scaling of the rows and columns of P(z), at |z| = 2^scale."""
    sizes, match, _ = _greatest_product(bits, scale)
    greatest = sizes[:, match].diagonal()
    room = greatest[:, None] - sizes[:, match]  # entry (i, j) stays ≤ 1 if s[i] - s[j] ≤ this
    # In each irreducible block, fix one s[i] at 0, and put the others midway between their limits.
    block = connected_components(np.isfinite(room), connection="strong")[1]
    within = np.where(block[:, None] == block, room, np.inf)
    start = np.full(block.size, np.inf)
    start[np.unique(block, return_index=True)[1]] = 0
    s = _lowered((_lowered(start, within) - _lowered(start, within.T)) // 2, room)
    return Units(scale, (s - greatest).astype(int), -s[np.argsort(match)].astype(int))


def _lowered(s: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Return the greatest vector below s that has s[i] - s[j] ≤ room[i, j] for all i and j.

    This is Bellman and Ford's method.
    """
    changed = np.isfinite(s)
    while changed.any():  # only an entry that has just fallen can lower another
        lower = np.minimum(s, (room[:, changed] + s[changed]).min(axis=1))
        changed = lower < s
        s = lower
    return s
