"""From inner products to bounds on eigenvalues, by one lemma.

If <(A - t)u, (A - c)u> < 0 on a space of dimension j, then at least j spectral points lie between t
and c. A *cluster* is a group of modes too close to be treated one by one, and its *hull* is
an interval that holds a point for each. See step 5 of "prove" in docs/proofs.md.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np
from flint import acb_mat, arb
from scipy import linalg

from ..bounds.sharpen import TrialSpaceTooPoor

Bounds = tuple[arb, arb]
# From groups of modes, each with its shift x, to the Gram matrices of their u and r = (A - x)u.
Integrate = Callable[[list[tuple[list[int], arb]]], list[acb_mat]]

# None of these affects what is proved.
_FAR = 2**200  # chosen: times the size of the eigenvalues: it stands in for infinity
_BISECTIONS = 140  # tuned: for each bound
_CLOSE = 1e-2  # tuned: modes whose gap is this share of the next get sharper bounds together
_LARGEST_CLOSE = 8  # tuned: of such modes


class ProvedCluster:
    """Some modes, by their `rows` in the result, and balls about their inner products.

    Those are the products of the functions u and of their residuals r = (A - x)u.
    """

    def __init__(self, rows: list[int], x: arb, gram: acb_mat) -> None:
        self.rows = rows
        self.x = x
        self.gram = gram
        if len(rows) > 1:
            self._rotate()

    def _rotate(self) -> None:
        """Replace the functions by their Ritz vectors, in ascending order.

        Floats mix those of values that agree to 15 digits.
        """
        m = len(self.rows)
        G = self.gram
        mean = self._mean_shift()
        UU = [[complex(G[j, k]) for k in range(m)] for j in range(m)]
        RU = [[complex(G[j, m + k] - mean * G[j, k]) for k in range(m)] for j in range(m)]
        with suppress(linalg.LinAlgError, ValueError):  # any combinations would do
            Y = linalg.eigh(RU, UU)[1]
            T = acb_mat(linalg.block_diag(Y, Y).tolist())
            self.gram = T.conjugate().transpose() * G * T

    def _mean_shift(self) -> arb:
        """Return the mean of the functions' Rayleigh quotients, less the shift x."""
        m = len(self.rows)
        G = self.gram
        return (sum(G[j, m + j].real / G[j, j].real for j in range(m)) / arb(m)).mid()

    def holds(self, picked: range, t: arb, c: arb) -> bool:
        """Say whether the picked functions prove that as many points lie between t and c."""
        G = self.gram
        m = len(self.rows)
        s = self.x - t
        e = self.x - c
        S = [
            [G[m + j, m + k] + e * G[j, m + k] + s * G[m + j, k] + s * e * G[j, k] for k in picked]
            for j in picked
        ]
        while S and S[0][0].real < 0:  # Cholesky's method
            top = [entry / S[0][0].real for entry in S[0]]
            S = [[y - row[0] * z for y, z in zip(row[1:], top[1:], strict=True)] for row in S[1:]]
        return not S

    def hull(self) -> Bounds:
        """Return a short interval that is proved to hold a point for each of the functions."""
        everything = range(len(self.rows))
        x = (self.x + self._mean_shift()).mid()
        far = (abs(x) + 1) * _FAR

        def around(h: arb) -> Bounds:
            return (x - h).lower(), (x + h).upper()

        if not self.holds(everything, *around(far)):
            raise TrialSpaceTooPoor("the vectors are not independent. Pass each interval only once")
        h = far
        for factor in (2.0**-32, 2.0**-4, 0.5, 0.97):
            while h > far / _FAR**2 / 2**100 and self.holds(everything, *around(h * factor)):
                h *= factor
        return around(h)

    def bound(self, picked: range, t: arb, good: arb, bad: arb) -> arb:
        """Return Lehmann's bound from t, by bisection between a `good` value and a `bad` one.

        For one function it is Kato and Temple's bound.
        """
        for _ in range(_BISECTIONS):
            middle = ((good + bad) / 2).mid()
            good, bad = (middle, bad) if self.holds(picked, t, middle) else (good, middle)
        return good


def disjoint_clusters(
    integrate: Integrate, lower: np.ndarray, upper: np.ndarray, join_close: bool
) -> list[tuple[ProvedCluster, Bounds]]:
    """Group the modes into clusters whose hulls are disjoint, and return each with its hull.

    `lower` and `upper` are the ascending enclosures from `locate`. They only suggest the groups.
    """
    middle = lower / 2 + upper / 2
    groups = _join_overlapping(
        [[j] for j in range(middle.size)], list(zip(lower, upper, strict=True))
    )
    if join_close:
        groups = _join_close_ones(groups, middle)
    while True:
        shifted = [(rows, arb(float(middle[rows].mean()))) for rows in groups]
        clusters = [
            ProvedCluster(*group, G) for group, G in zip(shifted, integrate(shifted), strict=True)
        ]
        hulls = [cluster.hull() for cluster in clusters]
        fewer = _join_overlapping(groups, hulls)
        if fewer == groups:
            return list(zip(clusters, hulls, strict=True))
        groups = fewer


def _join_overlapping(groups: list[list[int]], hulls: list[Bounds]) -> list[list[int]]:
    """Join neighbours unless the first lies wholly below the second."""
    joined = [groups[0]]
    for rows, (before, hull) in zip(groups[1:], pairwise(hulls), strict=True):
        if before[1] < hull[0]:
            joined.append(rows)
        else:
            joined[-1] = joined[-1] + rows
    return joined


def _join_close_ones(groups: list[list[int]], middle: np.ndarray) -> list[list[int]]:
    """Join neighbouring groups that are much closer to each other than to the rest.

    A width is about a squared residual over the gap about its cluster, so small gaps are bad.
    """
    while len(groups) > 1:
        gaps = np.array([middle[right[0]] - middle[left[-1]] for left, right in pairwise(groups)])
        around = np.pad(gaps, 1, constant_values=gaps.max() if gaps.size > 2 else abs(middle).max())
        sizes = np.array([len(left) + len(right) for left, right in pairwise(groups)])
        is_close = (gaps < _CLOSE * np.maximum(around[:-2], around[2:])) & (sizes <= _LARGEST_CLOSE)
        if not is_close.any():
            break
        i = int(np.argmin(np.where(is_close, gaps, np.inf)))
        groups = [*groups[:i], groups[i] + groups[i + 1], *groups[i + 2 :]]
    return groups


def cut_to_window(
    clusters: list[tuple[ProvedCluster, Bounds]], window: tuple[float, float]
) -> tuple[Bounds, list[Bounds], int]:
    """Return the window's ends, the hulls cut to it, and how many points they provably hold."""
    far = (abs(clusters[0][1][0]) + abs(clusters[-1][1][1])).upper() * _FAR
    a, b = (arb(end) if np.isfinite(end) else (far * np.sign(end)).mid() for end in window)
    hulls = [(lo if lo > a else a, hi if hi < b else b) for _, (lo, hi) in clusters]
    inside = sum(
        len(cluster.rows)
        for (cluster, _), (lo, hi) in zip(clusters, hulls, strict=True)
        if lo < hi and cluster.holds(range(len(cluster.rows)), lo, hi)
    )
    return (a, b), hulls, inside


def sharp_bounds(
    clusters: list[ProvedCluster], hulls: list[Bounds], window: Bounds
) -> list[Bounds]:
    """Return bounds on each eigenvalue, given that the hulls hold all the window's spectrum."""
    below = [window[0], *(hi for _, hi in hulls)]
    above = [*(lo for lo, _ in hulls[1:]), window[1]]
    return [
        (
            cluster.bound(range(j, len(cluster.rows)), above[i], lo, hi),
            cluster.bound(range(j + 1), below[i], hi, lo),
        )
        for i, (cluster, (lo, hi)) in enumerate(zip(clusters, hulls, strict=True))
        for j in range(len(cluster.rows))
    ]
