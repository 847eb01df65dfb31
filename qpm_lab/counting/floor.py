"""How far down the spectrum of a second-order operator can reach, so that a window may end there.

The work and the rounding of a count grow with its window. So an end that lies far beyond all the
spectrum is moved in, just as an infinite one is. A `sign` is 1 for a spectrum that is bounded
below, and -1 for one that is bounded above. Energies here are those of sign · A.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..operators.conditions import Side
from ..operators.domain import Domain
from .bands import Window
from .steps import spots_in

# Tuned: quantiles of the potential, each of which gives a bound.
_TRIAL_LEVELS = np.linspace(0, 1, 9)


def sign_of(P: np.ndarray) -> int:
    """Return the sign for these samples of P_k, or 0 if the spectrum is bounded on neither side."""
    values = np.linalg.eigvalsh(np.nan_to_num(P[2]))
    return int(np.all(values < 0)) - int(np.all(values > 0))


def signed(window: Window, sign: int) -> Window:
    """Return the window for sign · A. Doing it again gives the first window back."""
    return window if sign > 0 else (-window[1], -window[0])


def potential_of(P: np.ndarray, sign: int) -> np.ndarray:
    """Return the least energy that a wave can have, at each of these samples of P_k / weight."""
    stiffness = abs(np.linalg.eigvalsh(P[2])).min(axis=1)
    least = np.linalg.eigvalsh(sign * (P[0] + P[0].conj().swapaxes(1, 2)) / 2)[:, 0]
    coupling = (abs(P[1] - P[1].conj().swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
    return np.asarray(least - coupling / (16 * stiffness))


class Floor(NamedTuple):
    """No level of sign · A is below `energy`. `spacing` is about that of the lowest levels."""

    sign: int
    energy: float = -np.inf
    spacing: float = 0

    @classmethod
    def of(cls, domain: Domain, edges: np.ndarray, periods: Sequence[np.ndarray] = ()) -> Floor:
        """Estimate the floor of the spectrum, on a mesh that resolves the coefficients.

        If V ≥ E outside the edges, and I = ∫ w (E - V)₊, then no level is below E - I² / min(p w).
        That is as far as a delta of the strength I could bind, at a wall. Far out, V is as on the
        outermost cells, or between the two ends of each of these periods.
        """
        x = spots_in(edges)
        weight, P = domain.coefficients.explore(x.ravel())
        sign = sign_of(P)
        if not sign:
            return cls(0)
        stiffness = abs(np.linalg.eigvalsh(P[2])).min(axis=1)
        V = potential_of(P, sign).reshape(x.shape)
        open_ends = [side.outermost for side in Side if np.isinf(domain.interval[side])]
        far = [V[open_ends].ravel(), *(V[(ends.min() < x) & (x < ends.max())] for ends in periods)]
        E = np.minimum(np.quantile(V, _TRIAL_LEVELS), np.concatenate(far).min(initial=np.inf))
        mass = weight.reshape(x.shape) * np.diff(edges)[:, None] / x.shape[1]
        strength = ((E[:, None, None] - V).clip(0) * mass).sum(axis=(1, 2))
        # What a delta or an end can bind, on a line and on an interval as short as this one.
        rate = 2 * sum(domain.binding_rates.values())
        strength += rate * np.max(abs(P[2]).max(axis=(1, 2)) * weight)
        bounds = E - 2 * strength**2 / np.min(stiffness * weight**2) - 2 * strength / mass.sum()
        return cls(sign, float(bounds.max()), float(np.median(stiffness) / np.ptp(edges) ** 2))

    def is_above(self, window: Window) -> bool:
        """Say whether the whole window lies beyond the spectrum."""
        return bool(self.sign) and signed(window, self.sign)[1] < self.energy - self.spacing

    def tightened(self, window: Window) -> Window:
        """Return the window, with an end that is far beyond the spectrum moved in towards it."""
        if not self.sign:
            return window
        bottom, top = signed(window, self.sign)
        room = self.spacing + abs(top - self.energy) / 8
        return signed((max(bottom, min(self.energy, top) - room), top), self.sign)
