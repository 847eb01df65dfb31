"""A slab of a medium as a unitary matrix, whose phase counts eigenvalues.

At each point of a line, a solution splits into a part z₊ that carries current to the right and a
part z₋ that carries it to the left. The *scattering matrix* of a slab takes the parts that come
in to those that go out:

    (z₊ on the right, z₋ on the left) = [[t, r'], [r, t']] (z₊ on the left, z₋ on the right).

It conserves the current, so it is unitary, and cannot overflow as a transfer matrix does. Its
eigenvalues turn anticlockwise as λ rises. A unitary *closure* C sends what goes out back in, and λ
is an eigenvalue of the operator where C S has the eigenvalue 1. So the number of eigenvalues that λ
has passed is the number of whole turns that those of C S have made. That is Maslov's index, and for
one equation it is Prüfer's angle. Each step here keeps arg det S continuous in λ by a formula, so
nothing is followed from one energy to the next.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS, TINY

TURN = 2 * np.pi  # derived: one whole turn, in radians
# Derived: a slab that lets less through reflects as an endless one does, to rounding.
_OPAQUE = 1e-10
_MOST_DOUBLINGS = 44  # derived: beyond so many, rounding alone would make a band opaque
# Derived: so that two perfect mirrors never give a matrix that is exactly singular.
_LOSS = 1 - 2.0**-52
# Tuned: times the rounding: an energy that fails Floquet's test by more is in a band.
_IN_A_BAND = 1e3
_SHIFT = 0.31 + 0.43j  # chosen: any number will do, that is no multiplier


class NoCount(ValueError):
    """The count does not apply here. The message says why."""


class Winding(NamedTuple):
    """The winding number at some energies: how many eigenvalues lie below, but for a constant.

    `log_size` is the logarithm of a function that is smooth in λ, and vanishes at each eigenvalue.
    """

    below: np.ndarray
    log_size: np.ndarray


class Scattering(NamedTuple):
    """Matrices S on the last two axes, each with arg det S and its share of `Winding.log_size`.

    The first `forward` rows and columns belong to z₊.
    """

    S: np.ndarray
    phase: np.ndarray
    log_size: np.ndarray
    forward: int

    @classmethod
    def of_short_steps(cls, change: np.ndarray, forward: int) -> Scattering:
        """Return the scattering matrices for the transfer matrices I + change of (z₊, z₋).

        On each step, no wave may turn by as much as π/2.

        Then S = (I + iK) / (I - iK), for a Hermitian K that stays finite as λ varies.
        """
        identity = np.eye(change.shape[-1])
        if len(identity) == 2 * forward == 2:
            t = 1 / (1 + change[..., 0, 0].conj())
            t_back = 1 / (1 + change[..., 1, 1])
            S = change * (t_back[..., None, None] * [[1], [-1]])
            S[..., 0, 0] = t
            S[..., 1, 1] = t_back
            return cls(S, np.angle(t) + np.angle(t_back), np.zeros(t.shape), forward)
        signs = np.where(np.arange(len(identity)) < forward, 1, -1)[:, None]
        K = -1j * signs * np.linalg.solve(2 * identity + change, change)
        K = (K + K.conj().swapaxes(-1, -2)) / 2
        phase = 2 * np.arctan(np.linalg.eigvalsh(K)).sum(axis=-1)
        return cls(np.linalg.solve(identity - 1j * K, identity + 1j * K), phase, 0 * phase, forward)

    @classmethod
    def stacked(cls, parts: Iterable[Scattering], axis: int = 0) -> Scattering:
        """Return several arrays of scattering matrices as one, joined along this axis."""
        S, phase, log_size, forward = zip(*parts, strict=True)
        return cls(
            np.concatenate(S, axis),
            np.concatenate(phase, axis),
            np.concatenate(log_size, axis),
            forward[0],
        )

    def at(self, index: int | slice | np.ndarray | tuple[slice, None]) -> Scattering:
        """Return the scattering matrices at this index of the first axis."""
        return Scattering(self.S[index], self.phase[index], self.log_size[index], self.forward)

    @property
    def blocks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the four blocks t, r', r and t' of each matrix."""
        S = self.S
        p = self.forward
        return S[..., :p, :p], S[..., :p, p:], S[..., p:, :p], S[..., p:, p:]

    def then(self, right: Scattering, with_phase: bool = True) -> Scattering:
        """Return the scattering matrix of this slab with another on its right.

        It is Redheffer's star product.

        A wave bounces between the two, which sums to the inverse of D = I - r' r. The eigenvalues
        of D lie in the right half-plane, so their principal arguments are continuous. Those
        are most of the work, so the phase and the size can be left out.
        """
        t, r_back, r, t_back = self.blocks
        t2, r2_back, r2, t2_back = right.blocks
        p = self.forward
        D = _identity(p) - _LOSS * _product(r_back, r2)
        # What goes rightwards between the two, for a wave from the left and for one from the right.
        bounced = _solve(D, np.concatenate([t, _product(r_back, t2_back)], axis=-1))
        from_left = bounced[..., :p]
        from_right = bounced[..., p:]
        S = np.empty((*D.shape[:-2], *self.S.shape[-2:]), complex)
        S[..., :p, :p] = _product(t2, from_left)
        S[..., :p, p:] = r2_back + _product(t2, from_right)
        S[..., p:, :p] = r + _product(t_back, _product(r2, from_left))
        S[..., p:, p:] = _product(t_back, t2_back + _product(r2, from_right))
        log = np.log(_eigenvalues(D)).sum(axis=-1) if with_phase else 0j
        phase = self.phase + right.phase
        size = self.log_size + right.log_size
        return Scattering(S, phase - 2 * log.imag, size + log.real, p)

    def doubled(self) -> Scattering:
        """Return the scattering matrix of two of this slab, side by side.

        Each doubling would double the error of the phase, so we reset that.
        """
        both = self.then(self)
        error = np.angle(np.exp(1j * both.phase) / np.linalg.det(both.S))
        return both._replace(phase=both.phase - error)

    def in_series(self) -> Scattering:
        """Return the scattering matrix of all the slabs on the first axis, in order."""
        chain = self
        while len(chain.S) > 1:
            count = len(chain.S)
            pairs = chain.at(slice(0, count - 1, 2)).then(chain.at(slice(1, count, 2)))
            chain = Scattering.stacked([pairs, chain.at(slice(-1, None))]) if count % 2 else pairs
        return chain.at(0)

    def endless(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the reflections r' and r of a half-line with this period, in a gap.

        So z₊ = r' z₋ for the solutions that decay to the left, and z₋ = r z₊ for those that decay
        to the right. Doubling the slab needs no eigenvectors, so a Jordan block does no harm.
        """
        if self.S.shape[-1] == 2 * self.forward == 2:
            return _endless_by_formula(*self.blocks)
        slab = self
        for _ in range(_MOST_DOUBLINGS):
            t, r_back, r, t_back = slab.blocks
            if t.shape == t_back.shape and max(abs(t).max(), abs(t_back).max()) < _OPAQUE:
                return r_back, r
            slab = slab.then(slab, with_phase=False)
        raise NoCount("the window meets a band")

    def decay(self, is_rightwards: bool) -> np.ndarray:
        """Return the matrix by which one period multiplies a solution that decays on that side.

        The eigenvalues of this matrix are Floquet's *multipliers*, which are less than 1 in size.
        """
        t, r_back, r, t_back = self.blocks
        left, right = self.endless()
        bounce, through = (r_back @ right, t) if is_rightwards else (r @ left, t_back)
        return _solve(_identity(self.forward) - bounce, through)

    def multipliers(self) -> np.ndarray:
        """Return each μ by which this period multiplies some solution. Some may be ∞."""
        p = self.forward
        identity = np.eye(self.S.shape[-1])
        mixed = self.S.copy()
        is_forward = np.arange(len(identity)) < p
        mixed[..., p:, :p] *= -1
        mixed[..., :p, p:] *= -1
        A = np.where(is_forward, mixed, identity)
        B = np.where(is_forward, identity, mixed)
        return roots_of_pencil(A, B)

    def winding(self, closure: np.ndarray, closure_phase: np.ndarray | float) -> Winding:
        """Return the winding numbers of the closure times S.

        `closure_phase` is arg det of the closure, continuous in λ.
        """
        values = np.linalg.eigvals(closure @ self.S)
        turns = (self.phase + closure_phase - (np.angle(values) % TURN).sum(axis=-1)) / TURN
        size = np.log(abs(1 - values).clip(TINY)).sum(axis=-1)
        return Winding(np.rint(turns).astype(int), self.log_size + size)

    def with_phase(self, phases: np.ndarray) -> Winding:
        """Return the winding numbers of this period, with its ends joined by Bloch's phases."""
        size = self.S.shape[-1]
        signs = np.where(np.arange(size) < self.forward, -1, 1)
        closure = np.exp(1j * signs * phases[..., None])[..., None] * np.eye(size)
        return self.winding(closure, signs.sum() * phases)


def phase_of_lead(reflection: np.ndarray, partner: np.ndarray) -> np.ndarray:
    """Return arg det of a half-line's reflection, continuous across a gap, but for a constant.

    `partner` is that of the other half of the same medium, at any one energy in the gap. The whole
    medium has no eigenvalue there, and both reflections turn one way. So no eigenvalue of their
    product passes through 1.
    """
    return (np.angle(_eigenvalues(_product(partner, reflection))) % TURN).sum(axis=-1)


def _endless_by_formula(
    t: np.ndarray, r_back: np.ndarray, r: np.ndarray, t_back: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what `endless` does for one equation, as the roots of a quadratic.

    One more period changes no reflection R, so r' R² - b R + r = 0.
    """
    b = 1 + r * r_back - t * t_back
    # Two forms of the discriminant. Each keeps its digits where the other would cancel.
    is_clear = abs(r) < abs(t)
    root = np.sqrt(np.where(is_clear, b * b - 4 * r * r_back, (2 - b) ** 2 - 4 * t * t_back))
    # Likewise, two forms of Floquet's test: the trace of the transfer matrix is |2 - b| / |t|.
    depth_in_band = np.where(is_clear, abs(b) - 2 * abs(r), 2 * abs(t) - abs(2 - b))
    lost = abs(1 - abs(r) ** 2 - abs(t) ** 2)  # to rounding, which a sharp resonance magnifies
    if not np.all(depth_in_band <= _IN_A_BAND * (lost + EPS)):
        raise NoCount("the window meets a band")
    # The multiplier is t / (1 - r' R), and the solution that decays has the lesser.
    twice = b + np.where(((2 - b).conj() * root).real > 0, -root, root)
    return twice / (2 * r), twice / (2 * r_back)


def roots_of_pencil(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return the μ for which A - μB is singular, for many pencils at once."""
    try:
        ratios = np.linalg.solve(A - _SHIFT * B, B)
    except np.linalg.LinAlgError:  # on a flat band every μ is a root, so any will do
        ratios = np.linalg.pinv(A - _SHIFT * B) @ B
    inverses = np.linalg.eigvals(ratios)
    return _SHIFT + 1 / np.where(inverses == 0, EPS**2, inverses)


_identity = cache(np.eye)


# For one equation the blocks are numbers. NumPy's routines for matrices take ten times as long.
def _product(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return the matrix product A B, quickly if the matrices are 1 by 1."""
    return A * B if A.shape[-1] == 1 else A @ B


def _solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return the solution X of A X = B, quickly if the matrices are 1 by 1."""
    # Not by an inverse. By a flat band A is nearly singular, in a direction that B does not have,
    # and the rounding of an inverse would spread from there to all the others.
    return B / A if A.shape[-1] == 1 else np.linalg.solve(A, B)


def _eigenvalues(A: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of each matrix, quickly if they are 1 by 1."""
    return A[..., 0] if A.shape[-1] == 1 else np.linalg.eigvals(A)
