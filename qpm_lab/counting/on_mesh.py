"""The count for a differential operator, on a mesh that resolves its coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..operators.conditions import Side
from ..operators.domain import Domain
from .bands import Window
from .count import GapCount, Period
from .steps import FirstOrder, Steps, frozen, spots_in, walls_of

_TOWARDS_A_POLE = 2.0 ** -np.arange(1, 41)  # of its cell. What is nearer moves no level
_LEAST_DOUBLES = 2**16  # between a pole and the first edge
_TRIAL_LEVELS = np.linspace(0, 1, 9)  # quantiles of the potential, in bounding the spectrum


def equation_on(domain: Domain, edges: np.ndarray, window: Window) -> FirstOrder:
    P = domain.coefficients
    return FirstOrder(P.explore, P.order, spots_in(edges).ravel(), window)


def count_on(
    domain: Domain,
    equation: FirstOrder,
    edges: np.ndarray,
    leads: Sequence[Period | None],
    window: Window,
) -> GapCount:
    """Where the edges stop short of an end with no lead, the coefficients go on as they are there.

    That is exact for a constant medium, and does no harm where the solutions have long decayed.
    """
    is_wall, leads = np.equal(edges[[0, -1]], domain.interval).tolist(), list(leads)
    for side in Side:
        end, inner = edges[:: side.inward][:2]
        if not (is_wall[side] or leads[side]):
            leads[side] = frozen(equation, end)
        elif is_wall[side] and not domain.ends[side].is_regular:
            steps = (inner - end) * _TOWARDS_A_POLE
            steps = steps[abs(steps) > _LEAST_DOUBLES * np.spacing(abs(end))]
            edges = np.union1d(
                edges[edges != end] if domain.ends[side].pole else edges, end + steps
            )
    core = Steps(equation, edges, domain.deltas)
    return GapCount(core, leads, walls_of(domain, equation, edges, is_wall), window, core.margin)


def finite_window(
    domain: Domain, edges: np.ndarray, window: Window, periods: Sequence[np.ndarray] = ()
) -> Window:
    """For the second order: with an infinite end moved in, to a little beyond all the spectrum.

    If V ≥ E outside the edges, and I = ∫ w (E - V)₊, then no level is below E - I² / min(p w).
    That is as far as a delta of the strength I could bind, at a wall. Far out, V is as on
    the outermost cells, or between the two ends of each of these periods.
    """
    if np.isfinite(window).all():
        return window
    sign, x = 1 if np.isinf(window[0]) else -1, spots_in(edges)
    weight, P = domain.coefficients.explore(x.ravel())
    stiffness = abs(np.linalg.eigvalsh(P[2])).min(axis=1)
    V = np.linalg.eigvalsh(sign * (P[0] + P[0].conj().swapaxes(1, 2)) / 2)[:, 0]
    V -= (abs(P[1] - P[1].conj().swapaxes(1, 2)) ** 2).sum(axis=(1, 2)) / (16 * stiffness)
    V, lengths = V.reshape(x.shape), np.diff(edges)[:, None] / x.shape[1]
    open_ends = [side.outermost for side in Side if np.isinf(domain.interval[side])]
    far = [V[open_ends].ravel(), *(V[(ends.min() < x) & (x < ends.max())] for ends in periods)]
    E = np.quantile(V, _TRIAL_LEVELS).clip(max=np.concatenate(far).min(initial=np.inf))
    mass, product = weight.reshape(x.shape) * lengths, stiffness * weight**2
    strength = ((E[:, None, None] - V).clip(0) * mass).sum(axis=(1, 2))
    # What a delta or an end can bind, on a line and on an interval as short as this one.
    rate = 2 * sum(domain.binding_rates.values())
    strength += rate * np.max(abs(P[2]).max(axis=(1, 2)) * weight)
    lowest = np.max(E - 2 * strength**2 / product.min() - 2 * strength / mass.sum())
    end = sign * window[(1 + sign) // 2]
    room = np.median(stiffness) / np.ptp(edges) ** 2 + abs(end - lowest) / 8
    beyond = float(sign * (min(lowest, end) - room))
    return (beyond, window[1]) if sign > 0 else (window[0], beyond)
