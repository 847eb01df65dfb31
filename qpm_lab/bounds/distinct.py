"""Intervals that are proved to hold different spectral points."""

import numpy as np

from qpm_core.pencil import QuadraticPencil

from .enclose import certify
from .small_pencil import small_pencils


def distinct(
    pencil: QuadraticPencil, x: np.ndarray, V: np.ndarray, a: float, b: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ascending rows inside [a, b], and their vectors, whatever x and V are.

    Disjoint intervals hold different points. Rows that overlap share one interval, which is proved
    to hold as many points as they are; a row that spoils that proof is dropped.
    """
    if not x.size:
        return np.empty(0), np.empty(0), V
    lower, upper = certify(pencil, x, V)
    todo = [j for j in np.argsort(lower) if upper[j] > a and lower[j] < b and np.isfinite(upper[j])]
    done: list[tuple[float, float, list[int]]] = []
    while todo:
        rows = [todo.pop(0)]
        while todo and lower[todo[0]] <= upper[rows].max():
            rows.append(todo.pop(0))
        while rows:
            hull = _hull(pencil, V[:, rows], lower[rows].min(), upper[rows].max(), a, b)
            if hull is None:
                rows.remove(max(rows, key=lambda j: (upper[j] - lower[j], j)))
                if len(rows) > 16:  # each attempt is dear, so do not give way one at a time
                    rows = sorted(rows, key=lambda j: upper[j] - lower[j])[: len(rows) * 7 // 8]
            elif done and hull[0] <= done[-1][1]:
                rows = done.pop()[2] + rows
            else:
                done.append((*hull, sorted(rows, key=lambda j: x[j])))
                break
    ends = np.array([(lo, hi) for lo, hi, rows in done for _ in rows]).reshape(-1, 2)
    return ends[:, 0], ends[:, 1], V[:, [j for *_, rows in done for j in rows]]


def _hull(
    pencil: QuadraticPencil, V: np.ndarray, lo: float, hi: float, a: float, b: float
) -> tuple[float, float] | None:
    """[lo, hi], cut to the window and widened until it holds a point for each column."""
    count = V.shape[1]
    if count == 1 and a < lo and hi < b:
        return lo, hi
    routes = small_pencils(pencil, V)
    for extra in (hi - lo) * np.append(0, 2.0 ** np.arange(-6, 12)):
        t, c = max(a, lo - extra), min(b, hi + extra)
        if t < c and any(small.holds(count, t, c) for small in routes):
            return t, c
    return None
