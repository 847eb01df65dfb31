"""Where the coefficients jump, and what a jump in P2 asks of a trial function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .coefficients import Coefficients
from .functions import EPS

# A user's jump, as in abs(x - 0.3) < 1, may lie some roundings from the breakpoint that names it.
# We try these distances, in roundings, and take the least that is clear of the jump on both sides.
_TRIALS = np.array([[4096], [128], [16], [2], [0]])
# A value is clear if it is this near the one at the furthest trial, for the jump's size or its own.
_OF_THE_JUMP, _OF_THE_VALUE = 1e-3, 1e-6
_NO_JUMP = 1e-9  # a smaller relative one, if misplaced by a rounding, does less than a rounding


@dataclass(frozen=True)
class Jumps:
    """Ascending points at which a function may jump, with the ends of the mesh as first and last.

    The true jump may lie up to `distance` from its point, so every sample keeps that far away.
    """

    at: np.ndarray
    distance: np.ndarray

    @classmethod
    def around(cls, edges: np.ndarray) -> Jumps:
        """The ends alone. They are never sampled, since a function may have a pole there."""
        return cls(edges[[0, -1]], EPS**2 * np.diff(edges)[[0, -1]])

    def clip(self, x: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Keep each row of points on the same side of every jump as its cell, which starts so."""
        i = np.searchsorted(self.at, starts, "right") - 1
        lo = np.nextafter(self.at + self.distance, np.inf)[i, None]
        hi = np.nextafter(self.at - self.distance, -np.inf)[i + 1, None]
        return np.minimum(np.maximum(x, lo), hi)


def jumps_at(P: Coefficients, edges: np.ndarray, joints: np.ndarray) -> Jumps:
    """The ends and the edges with these indices, each with how far off its true jump may be."""
    x = edges[joints]
    h = np.minimum(edges[joints + 1] - x, x - edges[joints - 1])
    trials = np.minimum(EPS * np.maximum(abs(x), h) * _TRIALS, h / 4)
    sides = np.array([np.nextafter(x - trials, -np.inf), np.nextafter(x + trials, np.inf)])
    is_clear, is_kink = np.ones(trials.shape, bool), np.ones(x.size, bool)
    for f in P(sides) if joints.size else []:
        if np.ndim(f):
            allowed = _OF_THE_JUMP * abs(f[0, 0] - f[1, 0]) + _OF_THE_VALUE * abs(f[:, :1])
            is_clear &= np.all(abs(f - f[:, :1]) <= allowed, axis=0)
            is_kink &= abs(f[0, 0] - f[1, 0]) <= _NO_JUMP * abs(f[0, 0])
    with np.errstate(over="ignore"):
        is_clear[-1] &= is_kink | (x.astype(np.float32) == x)  # others stand for rounded numbers
    least = np.cumprod(is_clear, axis=0).sum(axis=0).clip(2) - 1
    ends = Jumps.around(edges)
    distance = trials[least, np.arange(joints.size)]
    return Jumps(np.insert(ends.at, 1, x), np.insert(ends.distance, 1, distance))


def slope_ratios(
    P: Coefficients, edges: np.ndarray, joints: np.ndarray, is_periodic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each edge, u' on its right over u' on its left if P2 u' is continuous; and its error.

    With periodic ends, the first edge has the last on its left. The ratio is 1 for a system.
    """
    ratio, error = np.ones(edges.size), np.zeros(edges.size)
    if P.components > 1 or P.order == 1 or not P.varies(2) or not (joints.size or is_periodic):
        return ratio, error
    x = edges[joints]
    step = jumps_at(P, edges, joints).distance[1:-1]
    step = np.maximum(step, 2 * EPS * np.maximum(abs(x), np.diff(edges)[joints]))
    below, above, where = x, x, joints
    if is_periodic:
        step = np.append(step, 2 * EPS * max(abs(edges[0]), abs(edges[-1])))
        below, above, where = np.append(x, edges[-1]), np.append(x, edges[0]), np.append(joints, 0)

    def at(distance: np.ndarray) -> np.ndarray:
        sides = np.nextafter(below - distance, -np.inf), np.nextafter(above + distance, np.inf)
        left, right = (P.leading(y)[:, 0, 0].real for y in sides)
        return left / right

    with np.errstate(all="ignore"):
        near, far = at(step), at(4 * step)
    uncertainty = 2 * abs(near - far) + 16 * EPS * abs(near)  # from P2's slope, and its rounding
    is_jump = np.isfinite(near) & (abs(near - 1) > uncertainty)
    ratio[where[is_jump]], error[where[is_jump]] = near[is_jump], uncertainty[is_jump]
    return ratio, error


def require_resolvable(
    P: Coefficients, edges: np.ndarray, joints: np.ndarray, guides: np.ndarray
) -> None:
    """Refuse a declared feature that lies where no sample is taken, for it is so near a joint."""
    jumps = jumps_at(P, edges, joints)
    for x, distance in zip(jumps.at[1:-1], jumps.distance[1:-1], strict=True):
        for guide in guides[abs(guides - x) <= 2 * distance]:
            outside = np.nextafter(x + np.array([-4, 4]) * distance, [-np.inf, np.inf])
            for left, right, inside in filter(np.ndim, P(np.append(outside, x / 2 + guide / 2))):
                allowed = abs(left - right) + _OF_THE_VALUE * abs(left)
                if abs(inside - (left + right) / 2) > allowed:
                    raise ValueError(
                        f"the feature between the breakpoints {float(x)} and {float(guide)} is too "
                        "narrow for double precision. Widen it"
                    )
