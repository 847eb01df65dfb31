"""The certificate of `locate`: intervals that are proved to hold *different* spectral points.

Each vector gives an interval that holds some spectral point, as in enclose.py. Disjoint intervals
hold different points. But j intervals that overlap might all hold the same one. So we take their
*hull*, the least interval that contains them all, and ask the lemma of small_pencil.py to prove
that it holds j points. See "locate" in docs/certificates.md.
"""

from typing import NamedTuple

import numpy as np

from qpm_core.pencil import QuadraticPencil

from .enclose import certify
from .evidence import evidence_of

# Any values of these are safe.
# Tuned: of a hull's length, tried until it is proved.
_WIDENINGS = np.append(0, 2.0 ** np.arange(-6, 12))
_FEW_VECTORS = 16  # tuned: an attempt on more is dear, so after a failure we drop several of them
_SHARE_KEPT = 7 / 8  # tuned: of the vectors, when we do


class _Cluster(NamedTuple):
    """An interval that is proved to hold a point for each of these columns of the vectors."""

    lower: float
    upper: float
    columns: list[int]


def distinct(
    pencil: QuadraticPencil, x: np.ndarray, V: np.ndarray, a: float, b: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ascending intervals in [a, b] that hold different points, and their vectors.

    The result is the lower ends, the upper ends, and the columns of V that were kept.

    They are true whatever the approximate eigenpairs (x[j], V[:, j]) are. Those whose intervals
    overlap share their hull, and one that spoils the proof is dropped.
    """
    if not x.size:
        return np.empty(0), np.empty(0), V
    lower, upper = certify(pencil, x, V)
    todo = [j for j in np.argsort(lower) if upper[j] > a and lower[j] < b and np.isfinite(upper[j])]
    done: list[_Cluster] = []
    while todo:
        columns = [todo.pop(0)]
        while todo and lower[todo[0]] <= upper[columns].max():
            columns.append(todo.pop(0))
        while columns:
            hull = _hull(pencil, V[:, columns], lower[columns].min(), upper[columns].max(), a, b)
            if hull is None:
                columns = _without_the_widest(columns, upper - lower)
            elif done and hull[0] <= done[-1].upper:  # it was widened into its neighbour
                columns = done.pop().columns + columns
            else:
                done.append(_Cluster(*hull, sorted(columns, key=lambda j: x[j])))
                break
    ends = np.array([(c.lower, c.upper) for c in done for _ in c.columns]).reshape(-1, 2)
    return ends[:, 0], ends[:, 1], V[:, [j for cluster in done for j in cluster.columns]]


def _without_the_widest(columns: list[int], width: np.ndarray) -> list[int]:
    """Return these columns less the one whose interval is widest, or less several if many."""
    widest = max(columns, key=lambda j: (width[j], j))
    columns = [j for j in columns if j != widest]
    if len(columns) > _FEW_VECTORS:
        return sorted(columns, key=lambda j: width[j])[: int(len(columns) * _SHARE_KEPT)]
    return columns


def _hull(
    pencil: QuadraticPencil, V: np.ndarray, lo: float, hi: float, a: float, b: float
) -> tuple[float, float] | None:
    """Return [lo, hi], cut to (a, b) and widened until it provably holds a point for each column.

    Return None if no widening can be proved to.
    """
    count = V.shape[1]
    if count == 1 and a < lo and hi < b:
        return lo, hi
    small_pencils = evidence_of(pencil).small_pencils(V)
    for extra in (hi - lo) * _WIDENINGS:
        t = max(a, lo - extra)
        c = min(b, hi + extra)
        if t < c and any(small.holds(count, t, c) for small in small_pencils):
            return t, c
    return None
