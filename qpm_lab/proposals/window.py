"""Approximate eigenpairs for every point that a pencil shows in a window. None is spurious.

The window is cut into slices. In each, the lowest modes of M(c) v = σ A2 v at its midpoint c span
the eigenfunctions roughly. Inverse iteration at each Rayleigh quotient then polishes them.

A pencil *shows* as many points in (a, b) as A0 - (a + b) A1 + ab A2 has negative eigenvalues. `Q`
builds such matrices; see definite.py.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpm_core._support.validation import require_memory
from qpm_core.pencil import QuadraticPencil

from .definite import Draft, ShiftedForms

_BYTES_PER_ENTRY = 64  # derived: of the vectors, with their working copies
_MOST_STEPS = 12  # tuned: of inverse iteration
# Tuned: some squared residual must fall by this factor, for another step to be taken.
_WORTHWHILE = 1.5
_TINY = 1e-300  # derived: keeps the ratio of two zero residuals defined
_NEARLY_GREATEST = 0.99  # tuned: of the greatest term: a peak that counts as equal to it


class Modes(NamedTuple):
    """Approximate eigenvalues, ascending, and their unit vectors as columns."""

    x: np.ndarray
    V: np.ndarray


def require_room(Q: ShiftedForms, count: int) -> None:
    """Refuse to look for more modes than fit in memory."""
    require_memory(
        _BYTES_PER_ENTRY * Q.size * count, f"Finding {count} modes", "Narrow the window."
    )


def modes(Q: ShiftedForms, a: float, b: float, count: int) -> Iterator[Modes]:
    """Yield the modes in (a, b), a slice at a time. `count` is at most Q.count(a, b)."""
    if not count:
        return
    require_room(Q, count)
    for lo, hi, share, around in Q.slices(*Q.finite(a, b, count), count):
        found = []
        with suppress(linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            V = Q.lowest(lo, hi, share, around)
            if V.size:
                found.append(polish_modes(Q, V, lo, hi))
        yield from found


def all_modes(Q: ShiftedForms, a: float, b: float, count: int) -> Modes:
    """Return the `count` modes in (a, b), in ascending order.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> all_modes(ShiftedForms(case_study(50)), 0, 1, count=1).x.round(2)
    array([0.29])
    """
    return joined(list(modes(Q, a, b, count)), Q.size)


def joined(parts: list[Modes], size: int) -> Modes:
    """Return several sets of modes as one, in ascending order.

    `size` is the length of a vector, in case there are none.
    """
    x = np.concatenate([[], *(part.x for part in parts)])
    order = np.argsort(x, kind="stable")
    return Modes(x[order], np.hstack([np.empty((size, 0)), *(part.V for part in parts)])[:, order])


def polish_modes(Q: ShiftedForms, V: np.ndarray, a: float, b: float) -> Modes:
    """Improve rough modes of (a, b) by inverse iteration on M(x).

    A step is written as a correction, v - inv(M(x)) g, with the gradient g of `Ritz`. So the
    rounding of M(x) only slows the iteration, and the accuracy is that of the gradient, which
    samples give in full.
    """
    old = Q.ritz(V, (a + b) / 2)
    blur = np.sqrt(np.maximum(old.sigma, 0) + Q.floor(old.x, old.V))  # how well each x is known
    groups = _close_values(old.x, blur)
    solves = [Q.inverse(float(old.x[group].mean())) for group in groups]
    for _ in range(_MOST_STEPS):
        steps = [solve(old.gradient[:, g]) for solve, g in zip(solves, groups, strict=True)]
        try:
            new = Q.ritz(old.V - np.hstack(steps), float(old.x.mean()))
        except (linalg.LinAlgError, ValueError):  # two vectors fell onto one
            break
        gain = (abs(old.sigma) + _TINY) / (abs(new.sigma) + _TINY)
        is_better = np.log(gain).sum() > 0
        spoils_one = np.any(gain < 1 / 2) and np.any(new.sigma > 2 * blur**2)
        # A mode shows in the window if σ < (x - a)(b - x). A poor one drifts to better ones
        # outside.
        was_inside = old.sigma < (old.x - a) * (b - old.x)
        drifts_out = np.any(was_inside & (new.sigma > (new.x - a) * (b - new.x)))
        if not is_better or spoils_one or drifts_out:
            break
        old = new
        if gain.max() < _WORTHWHILE:
            break
    return Modes(old.x, old.V)


def _close_values(x: np.ndarray, blur: np.ndarray) -> list[slice]:
    """Return the runs of ascending values that cannot be told apart, as slices.

    The values of a run can share a factorisation.
    """
    starts = [0]
    for j in range(1, x.size):
        if x[j] - x[starts[-1]] > blur[j]:
            starts.append(j)
    return [slice(*ends) for ends in zip(starts, [*starts[1:], x.size], strict=True)]


@np.errstate(all="ignore")
def unit_vectors(pencil: QuadraticPencil | Draft, V: np.ndarray) -> np.ndarray:
    """Scale each column to norm 1, with its largest term positive, so that a real mode is real."""
    A2 = pencil.matrices[2]
    terms = abs(V * np.sqrt(abs(A2.diagonal()))[:, None])
    # Of equal peaks take the first, so that rounding does not choose the sign.
    peak = (terms > _NEARLY_GREATEST * terms.max(axis=0)).argmax(axis=0)
    V = V / V[peak, np.arange(V.shape[1])]
    V = V if V.imag.any() else V.real
    return V / np.sqrt(abs((V.conj() * (A2 @ V)).sum(axis=0)))
