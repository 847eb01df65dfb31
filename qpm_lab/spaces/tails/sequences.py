"""An orthonormal basis for the sums of some geometric sequences μⁿ, for n = 0, 1, 2, ...

A *tail* is u(n) = Σ e_r(n) φ_r in period n, where each φ_r lives on one period. The e_r are
Takenaka and Malmquist's sequences. They are orthonormal, so the tail's squared norm is Σ ‖φ_r‖²:
an infinite sum costs as much as one period for each multiplier. With one multiplier, e(n) is just
√(1 - |μ|²) μⁿ. Equal multipliers are allowed, and give n μⁿ and so on.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from qpm_core._support.rounding import SAFETY, TINY, gamma

# Derived: an entry is a product of two roots and of fewer multipliers than there are sequences.
_ROUNDINGS_OF_THE_ROOTS = 6
LAST_PERIOD = 2**62  # chosen: it fits an integer, and any tail has long vanished there


class Sequences:
    """The orthonormal sequences for some multipliers, which must be less than 1 in size.

    The multipliers are taken as exact.

    A tail is held as an array whose first axis is r. Row 0 of `step` gives u(0) from it, and the
    other rows give the tail n ↦ u(n + 1). The columns of `step` are orthonormal.

    Examples
    --------
    >>> Sequences(np.array([0.6])).values(np.arange(3)).ravel()
    array([0.8  , 0.48 , 0.288])
    """

    def __init__(self, multipliers: np.ndarray) -> None:
        mu = np.ravel(multipliers)
        mu = mu if mu.imag.any() else mu.real
        # In fractions, since 1 - |μ|² would lose its digits near a band.
        rests = [1 - Fraction(z.real) ** 2 - Fraction(z.imag) ** 2 for z in mu.tolist()]
        if not all(rest > 0 for rest in rests):
            raise ValueError("a tail needs multipliers that are less than 1 in size")
        roots = np.sqrt([float(rest) for rest in rests])
        self.size = mu.size
        self.step = np.zeros((mu.size + 1, mu.size), mu.dtype)
        for r, own in enumerate(np.append(1, roots)[:-1]):
            self.step[r, r:] = own * roots[r:] * np.append(1, -mu[r:-1].conj()).cumprod()
        self.step[1 + np.arange(mu.size), np.arange(mu.size)] = mu

    def advanced(
        self, tail: np.ndarray, error: np.ndarray | float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `step` times a tail, and a bound on its error, given that of the tail."""
        relative = gamma(2 * self.size + _ROUNDINGS_OF_THE_ROOTS, self.step, tail)
        bound = np.tensordot(abs(self.step), relative * abs(tail) + error, 1)
        return np.tensordot(self.step, tail, 1), SAFETY * bound + TINY * abs(tail).sum(axis=0)

    def left_after(self, counts: np.ndarray) -> np.ndarray:
        """Return the greatest share of a tail's norm that lies beyond each count of periods."""
        powers = np.array([np.linalg.matrix_power(self.step[1:], n) for n in counts.tolist()])
        return np.minimum(SAFETY * np.linalg.norm(powers, 2, axis=(1, 2)), 1)

    def expansion(self, decay: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return the coefficients of the tail n ↦ decayⁿ z, in floats.

        The eigenvalues of `decay` should be among the multipliers.
        """
        tail = np.zeros((self.size, *z.shape), complex)
        step = self.step.conj()
        for r in range(self.size):
            known = step[0, r] * z + decay @ np.tensordot(step[1 : r + 1, r], tail[:r], 1)
            tail[r] = np.linalg.solve(np.eye(len(z)) - step[r + 1, r] * decay, known)
        return tail

    def values(self, n: np.ndarray) -> np.ndarray:
        """Return e_r(n), with the axes n, r."""
        rows = np.tile(self.step[0], (n.size, 1))
        power = self.step[1:]
        n = n.astype(np.int64)
        while n.any():
            rows[n % 2 == 1] = rows[n % 2 == 1] @ power
            power = power @ power
            n = n // 2
        return rows
