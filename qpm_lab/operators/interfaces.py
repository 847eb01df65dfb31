"""Linear relations between the traces of a function, and the one routine that solves them.

The *traces* of u on one side of a point are u and, for the second order, u'. An *interface* relates
those just before one point to those just after another. The two points are the same at a jump or a
delta. The ends of the interval make one interface, from the right end round to the left.

A new kind of condition needs only its rows here. The elements, the splines and the proof take what
`constraints` makes of them. Call all of this within `our_settings`. See "Interfaces" in
docs/trial_spaces.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from .conditions import Condition, Coupled, Side, phase_of, vanishing
from .ends.poles import Pole

BEFORE, AFTER = 0, 1  # chosen: the indices of the two sides
VALUE, SLOPE, FLUX = 0, 1, 2  # chosen: the indices of u, u' and P2 u'


class Interface(NamedTuple):
    """A function meets it if each row, times its traces, sums to 0.

    `rows` has balls, with the axes row, side, quantity, component. `is_kept` has the axes side,
    quantity, component, and marks the traces that must stay free when the rows are solved.
    """

    rows: np.ndarray
    is_kept: np.ndarray
    order: int

    def backwards(self) -> Interface:
        """Return the same relation, to be solved for the other side."""
        return self._replace(is_kept=self.is_kept[::-1])


class SingularInterface(ValueError):
    """The rows cannot be solved for the traces that they are meant to fix."""


def balls(values: object) -> np.ndarray:
    """Return an array of balls that are exactly these doubles."""
    return np.asarray(np.frompyfunc(acb, 1, 1)(np.asarray(values, complex)), object)


def across(components: int, order: int, delta: np.ndarray | None = None) -> Interface:
    """Return the interface at an inner point: u is continuous, and P2 u' falls by delta · u."""
    rows = _continuity(components, order, range(components), acb(1))
    if delta is not None:
        rows[components:, BEFORE, VALUE] = balls(delta)
    is_kept = np.zeros(rows.shape[1:], bool)
    is_kept[BEFORE] = True
    return Interface(rows, is_kept, order)


def at_the_ends(
    conditions: Sequence[list[Condition]], order: int, poles: Sequence[Pole | None] = (None, None)
) -> Interface:
    """Return the interface that the conditions at the left and the right end make.

    A pole takes the place of its end's conditions.
    """
    size = len(conditions[Side.LEFT])
    is_kept = np.zeros((2, 3, size), bool)
    parts = [_no_rows(0, size)]
    for end, side in [(Side.LEFT, AFTER), (Side.RIGHT, BEFORE)]:
        pole = poles[end]
        own = _at_a_pole(pole, order) if pole else _at_an_end(conditions[end], order)
        parts.append(_no_rows(len(own), size))
        parts[-1][:, side] = own
        if pole:
            is_kept[side, VALUE, np.argmax(abs(pole.direction))] = True
    for j, condition in enumerate(conditions[Side.LEFT]):
        if (phase := phase_of(condition)) is not None:
            parts.append(_continuity(size, order, [j], phase))
            is_kept[BEFORE, :, j] = True
    return Interface(np.concatenate(parts), is_kept, order)


def constraints(interface: Interface, leading: np.ndarray | None = None) -> np.ndarray:
    """Return a square matrix N of balls, whose range is the traces that meet the interface.

    The traces are in the order side, derivative, component. N leaves the free ones as they are, and
    sets the others from those. `leading` is P2 on each side. It may be left out where P2 is the
    same on both, and no row sets the flux against anything else.
    """
    rows, is_kept, order = interface
    size = rows.shape[-1]
    R = rows[:, :, :order].copy()
    for side in (BEFORE, AFTER) if order == 2 else ():
        flux = rows[:, side, FLUX]
        R[:, side, SLOPE] += flux if leading is None else flux @ leading[side]
    weights = _pivot_weights(R) * ~is_kept[:, :order].ravel()
    R = R.reshape(len(R), 2 * order * size)
    pivots = dict[int, int]()

    while len(pivots) < len(R):  # Gauss and Jordan's elimination
        scores = _sizes(R) * weights
        i, j = map(int, np.unravel_index(np.argmax(scores), scores.shape))
        if not scores[i, j] > 0:
            raise SingularInterface
        pivots[j] = i
        R[i] = R[i] * (1 / R[i, j])
        weights[i] = weights[:, j] = 0
        for other in range(len(R)):
            if other != i and not R[other, j].is_zero():
                R[other] = R[other] - R[i] * R[other, j]
    N = balls(np.eye(R.shape[1]))
    for j, i in pivots.items():
        N[j] = -R[i]
    N[:, list(pivots)] = acb(0)
    return N


def _no_rows(count: int, components: int) -> np.ndarray:
    """Return `count` rows of an interface, all 0."""
    return np.full((count, 2, 3, components), acb(0))


def _continuity(components: int, order: int, which: Sequence[int], phase: acb) -> np.ndarray:
    """Return rows that make u and the flux `phase` times as great before as after.

    They are for the components in `which`.
    """
    rows = _no_rows(order * len(which), components)
    pairs = [(quantity, j) for quantity in (VALUE, FLUX)[:order] for j in which]
    for row, (quantity, j) in zip(rows, pairs, strict=True):
        row[BEFORE, quantity, j] = acb(-1)
        row[AFTER, quantity, j] = phase
    return rows


def _at_an_end(conditions: list[Condition], order: int) -> np.ndarray:
    """Return the rows for one end's conditions, with the axes row, quantity, component."""
    size = len(conditions)
    if isinstance(pair := conditions[0], Coupled):
        return balls(np.stack([pair.alpha, pair.beta, 0 * pair.beta], axis=1))
    rows = []
    for unit, condition in zip(np.eye(size), conditions, strict=True):
        if isinstance(condition, tuple):
            rows.append(np.outer([*condition, 0], unit))
        else:
            rows += [np.outer(np.eye(3)[k], unit) for k in range(vanishing(condition, order, 0))]
    return balls(np.reshape(rows, (-1, 3, size)))


def _at_a_pole(pole: Pole, order: int) -> np.ndarray:
    """Return rows that make the slopes 0, and the values a multiple of the pole's direction.

    At a pole, the "value" is the coefficient of the series with which the solutions begin.
    """
    size = pole.direction.size
    largest = int(np.argmax(abs(pole.direction)))
    rows = _at_an_end(["singular"] * size, order)
    values = rows[::order]
    values[:, VALUE, largest] = -balls(pole.direction) + acb(arb(0, pole.direction_error))
    return np.delete(rows, order * largest, axis=0)


def _sizes(R: np.ndarray) -> np.ndarray:
    """Return a lower bound on the modulus of each ball, as a float."""
    return np.frompyfunc(lambda z: float(z.abs_lower()), 1, 1)(R).astype(float)


def _pivot_weights(R: np.ndarray) -> np.ndarray:
    """Return weights that make the choice of pivots free of units, and that put slopes first.

    Any choice is safe.

    Each entry is measured against the largest in its row that belongs to the same derivative.
    """
    largest = _sizes(R).max(axis=(1, 3), keepdims=True, initial=0)
    largest = np.where(largest > 0, largest, largest.max(axis=0, initial=0))
    weights = np.arange(1, R.shape[2] + 1)[:, None] / np.where(largest > 0, largest, 1)
    return np.broadcast_to(weights, R.shape).reshape(len(R), np.prod(R.shape[1:]))
