"""What `locate` saw in floats, set beside the proof. Nothing here is part of the proof.

These checks can only refuse a proof, warn of one, or spare an attempt that would fail.
"""

import warnings

import numpy as np

from ..bounds.enclosures import Enclosures
from ..operators.coefficients import Coefficients
from ..proposals.definite import ShiftedForms
from ..search.on_pencil import on_pencil
from ..spaces.assembler import draft, quadrature_for
from ..spaces.elements import Elements
from ..spaces.sampling import Accuracy
from ..spaces.splines import Splines
from ..spaces.symmetry import is_unexplained
from .cells import FEWER
from .count import Counter, ProvedCount

# Tuned: of the eigenvalues' size: no count could part an eigenvalue from an end so near.
_TOO_NEAR = 1e-7
_DECAYED = 1e-3  # tuned: of its peak: where a mode is smaller, it does not live


def space_of(found: Enclosures) -> Elements | Splines:
    """Return the trial space that a result came from, or raise ValueError if it has none."""
    space = found.pencil and found.pencil.basis
    if not isinstance(space, Elements | Splines):
        raise ValueError("prove needs the trial space of the result; call locate again")
    return space


def support(found: Enclosures) -> np.ndarray:
    """Return the edges of the cells on which a result's trial functions live."""
    space = space_of(found)
    cells = space.panels().cell
    return np.union1d(space.edges[cells], space.edges[cells + 1])


def energy(found: Enclosures) -> float:
    """Return about the size of the eigenvalues, or of the window if that is more."""
    ends = np.concatenate([found.lower, found.upper, found.window or []])
    assert found.pencil is not None
    least = 1e-3 * float(ShiftedForms(found.pencil).image_ratio.min())
    return max(float(abs(ends[np.isfinite(ends)]).max(initial=0)), least)


def require_unchanged(found: Enclosures, P: Coefficients) -> None:
    """Raise ValueError unless the coefficients still give the matrices that `locate` used."""
    space = space_of(found)
    pencil = found.pencil
    assert pencil is not None and pencil.samples is not None
    again = draft(P, space, quadrature_for(P, space, Accuracy(energy(found))), with_samples=False)
    changes = [again.matrices[p] - pencil.matrices[p] for p in (1, 2)]
    if not any(
        is_unexplained(change, p, pencil.matrices, pencil.samples).nnz
        for p, change in enumerate(changes, 1)
    ):
        return
    if getattr(space, "made_for", None) != P.serial:
        warnings.warn(
            "The proof is for these coefficients, and locate was run on others", stacklevel=3
        )
        return
    raise ValueError(
        "a coefficient has changed since locate ran, so the proof would be for another operator. "
        "Functions that are made in a loop share its variable: bind the value, as in "
        "lambda x, a=a: a * x**2, and call locate again"
    )


def warn_if_contradicted(found: Enclosures, proved: Enclosures) -> None:
    """Warn if a proved interval does not meet the one that `locate` gave."""
    is_apart = (proved.upper < found.lower) | (found.upper < proved.lower)
    if is_apart.any():
        j = int(np.argmax(is_apart))
        warnings.warn(
            f"The proof contradicts interval {j} of locate: it gives [{proved.lower[j]:.12g}, "
            f"{proved.upper[j]:.12g}] for [{found.lower[j]:.12g}, {found.upper[j]:.12g}]. Trust "
            "the proof. Sampling may have missed a narrow feature: give its ends as breakpoints",
            stacklevel=3,
        )


def shown_beyond(found: Enclosures, count: int) -> int:
    """Return how many points the pencil certifies in the window, if more than `count`; or 0."""
    assert found.pencil is not None and found.window is not None
    if ShiftedForms(found.pencil).count(*found.window) <= count:
        return 0
    return len(on_pencil(found.pencil, found.window))


def is_just_outside(found: Enclosures) -> bool:
    """Say whether the pencil has a value at an end of the window that is not enclosed."""
    assert found.pencil is not None and found.window is not None
    Q = ShiftedForms(found.pencil)
    for end in filter(np.isfinite, found.window):
        step = _TOO_NEAR * max(abs(end), min(abs(found.lower - end), default=0))
        rows = np.sum((found.lower < end + step) & (end - step < found.upper))
        if (
            Q.count(end - step, end + step) > rows
            or Q.count(-np.inf, end + step) - Q.count(-np.inf, end - step) > rows
        ):
            return True
    return False


def missing_message(found: Enclosures, counter: Counter, count: ProvedCount) -> str:
    """Return the words that say how many eigenvalues are missing, about where, and the cure."""
    assert found.window is not None
    number = count.least - len(found)
    amount = f"{number}" if count.least == count.most else f"at least {number}"
    # The first part of the window that holds more than its enclosures.
    gaps = (found.upper[:-1] + found.lower[1:]) / 2
    cuts = [found.window[0], *gaps, found.window[1]]
    last = next(
        (j for j, cut in enumerate(gaps, 1) if counter.below(cut, FEWER) - count.below > j),
        len(cuts) - 1,
    )
    modes = abs(found.modes([cell.left / 2 + cell.right / 2 for cell in counter.cells]))
    x = counter.deepest(np.any(modes > _DECAYED * modes.max(axis=0), axis=1))
    return (
        f"the window holds {amount} more than these {len(found)}. The first lies between "
        f"{cuts[last - 1]:.6g} and {cuts[last]:.6g}, and its eigenfunction perhaps near x = "
        f"{x:z.6g}. Pass them all, or give that point as a breakpoint and call locate again"
    )
