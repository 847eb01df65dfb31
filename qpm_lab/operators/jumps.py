"""Where the coefficients jump, and what the leading one is on each side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS

from .coefficients import Coefficients

# A user's jump, as in abs(x - 0.3) < 1, may lie some roundings from the breakpoint that names it.
# Tuned: we try these distances, in roundings, and take the least that is clear on both sides.
_TRIALS = np.array([[4096], [128], [16], [2], [0]])
# Tuned: a value is clear if it is so near that of the furthest trial, beside the jump or itself.
_OF_THE_JUMP = 1e-3
_OF_THE_VALUE = 1e-6
_TWIN = 64  # tuned: roundings: no cell fits between two points so near
# Tuned: a milder contrast, over so short a distance, does no more than moving the end.
_CONTRAST = 1 / 2
# Tuned: a smaller relative one, if misplaced by a rounding, does less than a rounding.
_NO_JUMP = 1e-9
_ZOOM = 64  # tuned: steps across a bracket


@dataclass(frozen=True)
class Jumps:
    """Ascending points at which a function may jump, with the ends of the mesh as first and last.

    The true jump may lie up to `distance` from its point, so every sample keeps that far away.
    """

    at: np.ndarray
    distance: np.ndarray

    @classmethod
    def around(cls, edges: np.ndarray) -> Jumps:
        """Return the ends of a mesh alone. They are never sampled, since there may be a pole."""
        return cls(edges[[0, -1]], EPS**2 * np.diff(edges)[[0, -1]])

    def clip(self, x: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Keep row i of the points clear of the jumps about the cell that begins at starts[i]."""
        i = np.searchsorted(self.at, starts, "right") - 1
        lo = np.nextafter(self.at + self.distance, np.inf)[i, None]
        hi = np.nextafter(self.at - self.distance, -np.inf)[i + 1, None]
        return np.minimum(np.maximum(x, lo), hi)


def jumps_at(P: Coefficients, edges: np.ndarray, breaks: np.ndarray) -> Jumps:
    """Return the mesh's ends and the edges with these indices, as places of possible jumps.

    Each comes with how far off its true jump may be.
    """
    x = edges[breaks]
    h = np.minimum(edges[breaks + 1] - x, x - edges[breaks - 1])
    trials = np.minimum(EPS * np.maximum(abs(x), h) * _TRIALS, h / 4)
    sides = np.array([np.nextafter(x - trials, -np.inf), np.nextafter(x + trials, np.inf)])
    is_clear = np.ones(trials.shape, bool)
    is_kink = np.ones(x.size, bool)
    for f in P(sides) if breaks.size else []:
        if np.ndim(f):
            allowed = _OF_THE_JUMP * abs(f[0, 0] - f[1, 0]) + _OF_THE_VALUE * abs(f[:, :1])
            is_clear &= np.all(abs(f - f[:, :1]) <= allowed, axis=0)
            is_kink &= abs(f[0, 0] - f[1, 0]) <= _NO_JUMP * abs(f[0, 0])
    with np.errstate(over="ignore"):
        is_clear[-1] &= is_kink | (x.astype(np.float32) == x)  # others stand for rounded numbers
    least = np.cumprod(is_clear, axis=0).sum(axis=0).clip(2) - 1
    ends = Jumps.around(edges)
    distance = trials[least, np.arange(breaks.size)]
    return Jumps(np.insert(ends.at, 1, x), np.insert(ends.distance, 1, distance))


def find_jumps(
    functions: Callable[[np.ndarray], np.ndarray], lo: np.ndarray, hi: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Return a point of each bracket at which one of some functions jumps, or else NaN.

    `functions` adds a first axis to that of its points, and `sizes` has the size of each. We zoom
    in on the most unusual step.
    """
    if not (lo.size and sizes.size):
        return np.full(lo.size, np.nan)
    rows = np.arange(lo.size)
    finest = EPS**2 * (hi - lo)
    while True:
        x = np.linspace(lo, hi, _ZOOM + 1, axis=1)
        steps = np.diff(functions(x), axis=2) / sizes[:, None, None]
        unusual = abs(steps - np.median(steps.real, axis=2, keepdims=True)).max(axis=0)
        i = unusual.argmax(axis=1)
        lo = x[rows, i]
        hi = x[rows, i + 1]
        is_jump = unusual[rows, i] > _NO_JUMP
        if np.all(~is_jump | (hi - lo <= np.maximum(np.spacing(np.maximum(-lo, hi)), finest))):
            found = np.full(lo.size, np.nan)
            found[is_jump] = [*map(roundest, lo[is_jump], hi[is_jump])]
            return found


def roundest(lo: float, hi: float) -> float:
    """Return the number in [lo, hi] with the fewest digits, which the user most likely typed."""
    candidates = (float(f"{end:.{digits}e}") for digits in range(17) for end in (lo, hi))
    return 0.0 if lo <= 0 <= hi else next(x for x in candidates if lo <= x <= hi)


class Leading(NamedTuple):
    """The leading coefficient beside some points, with the axes point, side, row, column."""

    value: np.ndarray
    error: np.ndarray

    @property
    def has_jump(self) -> np.ndarray:
        """Say for each point whether the two sides differ by more than their errors."""
        step = abs(self.value[:, 0] - self.value[:, 1])
        return np.any(step > self.error.sum(axis=1), axis=(1, 2))


def leading_beside(P: Coefficients, edges: np.ndarray, breaks: np.ndarray) -> Leading:
    """Return the leading coefficient just before and after the edges with these indices.

    What comes before edge 0 is the last edge, as for joined ends.
    """
    inner = breaks[breaks > 0]
    x = edges[breaks]
    step = np.full(breaks.size, 2 * EPS * abs(edges[[0, -1]]).max())
    least = 2 * EPS * np.maximum(abs(edges[inner]), np.diff(edges)[inner])
    step[breaks > 0] = np.maximum(jumps_at(P, edges, inner).distance[1:-1], least)
    below = np.where(breaks > 0, x, edges[-1])
    room = np.minimum(np.diff(edges)[breaks - 1], np.diff(edges)[breaks]) / 2
    step = np.minimum(step, room / 4)

    def at(distance: np.ndarray) -> np.ndarray:
        sides = np.nextafter(below - distance, -np.inf), np.nextafter(x + distance, np.inf)
        return np.stack([P.leading(y) for y in sides], axis=1)

    with np.errstate(all="ignore"):
        near = at(step)
        far = at(4 * step)
    # The error comes from the coefficient's slope, and from its rounding.
    size = abs(near).max(axis=(2, 3), keepdims=True) * np.any(near != 0, axis=1, keepdims=True)
    return Leading(near, 2 * abs(near - far) + 8 * EPS * size)


def jump_message(order: int, x: float) -> str:
    """Return the error's text for a jump of the leading coefficient that no trial space follows."""
    cure = "Give that point in breakpoints, and P2 u' will be continuous there"
    if order == 1:
        cure = (
            "Smooth the jump, or write a first-order system whose leading coefficient is constant"
        )
    return f"the leading coefficient P{order} jumps at x = {x:z.6g}. {cure}"


def distance_to(points: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the distance from each x to the nearest of some ascending points."""
    padded = np.concatenate([[-np.inf], points, [np.inf]])
    following = np.searchsorted(padded, x)
    return np.minimum(padded[following] - x, x - padded[following - 1])


def is_twin(x: np.ndarray, distance: np.ndarray, length: np.ndarray | float) -> np.ndarray:
    """Say whether a point at this distance is only another rounding of x.

    `length` is that of the mesh's cells there.
    """
    return distance <= _TWIN * EPS * np.maximum(abs(x), length)


def require_resolvable(
    P: Coefficients, edges: np.ndarray, breaks: np.ndarray, points: np.ndarray
) -> None:
    """Refuse a feature at these points that no sample reaches, for it is so near a break."""
    jumps = jumps_at(P, edges, breaks)
    following = np.searchsorted(jumps.at, points)
    for i in (following - 1, following):
        is_hidden = abs(points - jumps.at[i]) <= 2 * jumps.distance[i]
        is_hidden &= (i > 0) & (i < jumps.at.size - 1)
        for point, j in zip(points[is_hidden], i[is_hidden], strict=True):
            x = jumps.at[j]
            step = 4 * jumps.distance[j]
            outside = np.nextafter([x - step, x + step], [-np.inf, np.inf])
            for left, right, inside in filter(np.ndim, P(np.append(outside, x / 2 + point / 2))):
                allowed = abs(left - right) + _OF_THE_VALUE * abs(left)
                if abs(inside - (left + right) / 2) > allowed:
                    raise too_narrow(x, point)


def require_no_thin_end_layer(P: Coefficients, end: float, twin: float) -> None:
    """Refuse a layer at an end that is too thin for a cell, if its leading coefficient is small.

    It reaches from the end to `twin`, a breakpoint that is only some roundings away.
    """
    if P.varies(P.order) and (middle := end / 2 + twin / 2) != end:
        beyond = twin + (twin - end)
        inside, outside = abs(P.leading(np.array([middle, beyond]))).max(axis=(1, 2))
        if inside < _CONTRAST * outside:
            raise too_narrow(end, twin)


def too_narrow(first: float, second: float) -> ValueError:
    """Return the error for a feature between two breakpoints that doubles cannot resolve."""
    return ValueError(
        f"the feature between the breakpoints {float(first)} and {float(second)} is too narrow for "
        "double precision. Widen it"
    )
