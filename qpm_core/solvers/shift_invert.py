"""The solutions of (Q) nearest a target, from one factorisation and Arnoldi's method.

About a shift σ, M(σ + μ) = M(σ) + μ M'(σ) + μ² A2. So M(σ + μ) u = 0 says that 1/μ is an
eigenvalue of the map

    (u, w) -> (-M(σ)⁻¹ (M'(σ) u + A2 w), u),    with the eigenvector (u, μu).

Its eigenvalues of greatest modulus belong to the solutions nearest σ.
"""

from enum import Enum, auto
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError

from .._support.factorisations import Solve, solver
from .._support.matrices import scaled
from .._support.rounding import UNIT_ROUNDOFF, norm_bound
from .._support.scaling import graph_norms, image_ratios
from .._support.validation import Matrix, require_memory
from ..pencil import QuadraticPencil
from .arnoldi import dominant
from .backward_errors import residuals

_CONVERGED = 1e-13  # chosen: the backward error of a solution that we return
_DOUBLE_ROOT = 8 * np.sqrt(UNIT_ROUNDOFF)  # derived: the relative error of a rounded double root
# Derived: a relative distance from the shift at which the map would overflow.
_ON_A_SOLUTION = 1e-30
_ATTEMPTS = 8  # tuned: of a patient search
# Tuned: by which a shift moves off a solution, relative to the scale of the spectrum.
_FIRST_STEP = 1e-6
_STEP_GROWTH = 10  # tuned: of that step, at each attempt
# Tuned: of the searched radius, as a step that leaves the other solutions visible.
_STEP_SHARE = 1 / 20
# Tuned: ARPACK's limit on restarts, and the least dimension of its Krylov space. Both are ample for
# isolated solutions, and quick to fail on a band.
_RESTARTS = 20
_ROOM = 12


class Solutions(NamedTuple):
    """Solutions ζ of (Q), and their vectors."""

    zeta: np.ndarray
    U: np.ndarray  # M(ζ) u = 0 for each column


class Failure(Enum):
    """Why Arnoldi's method gave no solutions about a shift."""

    SHIFT_IS_A_SOLUTION = auto()
    NO_CONVERGENCE = auto()  # many solutions lie at almost one distance, as a band's do


def around(
    pencil: QuadraticPencil, target: complex, k: int, *, paired: bool, patient: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return converged solutions and vectors that include the k nearest the target; or None.

    `paired` says that the target is real, and so as near to a solution as to its conjugate. A shift
    that sits on a solution spoils the others. So a `patient` search moves it aside and asks for
    more solutions, until the disc that it has searched covers the disc that is wanted.
    """
    M = ScaledPencil(pencil)
    scale = abs(target) + float(image_ratios(pencil.A0, pencil.A2).min())
    needed = k + 1 if paired and k % 2 else k  # a pair must not be split
    may_repeat = k > (2 if paired else 1)
    count = needed
    step = 0.0
    for _ in range(_ATTEMPTS if patient else 1):
        if count > pencil.size:
            return None
        shift = target + step
        found = M.arnoldi(shift, count, repeats=may_repeat)
        if found is Failure.SHIFT_IS_A_SOLUTION:
            step = max(_STEP_GROWTH * step, _FIRST_STEP * scale)
            continue
        if found is Failure.NO_CONVERGENCE:
            if not patient:
                return None
            # This rare case goes beyond the paper, so its slower method is in the lab.
            from qpm_lab.proposals.far_target import from_afar

            return M.unscaled(from_afar(pencil, M, target, shift, needed))

        searched = abs(found.zeta - shift).max()
        wanted = np.sort(abs(found.zeta - target))[k - 1]
        is_covered = wanted + step <= searched + _DOUBLE_ROOT * (abs(target) + searched)
        is_on_target = wanted < _DOUBLE_ROOT * scale
        if not M.converged(found):
            step = max(_STEP_GROWTH * step, _FIRST_STEP * scale, _STEP_SHARE * searched)
        elif is_covered or is_on_target:
            return M.unscaled(found)
        else:
            count = 2 * count + 2
    return None


class ScaledPencil:
    """The pencil on the basis d[j] e_j, which has ‖A e‖ near 1 whatever scaling it came with."""

    def __init__(self, pencil: QuadraticPencil) -> None:
        self.d = 1 / graph_norms(pencil.A0, pencil.A2)
        self.is_hermitian = pencil.is_hermitian
        # A basis of even and moderate sizes is left alone, which saves copying large matrices.
        if self.d.max() <= 4 * self.d.min() and 1e-20 < self.d[0] < 1e20:
            self.d = np.ones(pencil.size)
            self.matrices = list(pencil.matrices)
        else:
            self.matrices = [scaled(A, self.d) for A in pencil.matrices]
        self.norms = np.array([norm_bound(A) for A in self.matrices]) * [1, 2, 1]

    def unscaled(self, found: Solutions | None) -> Solutions | None:
        """Return the solutions with their vectors in the original basis."""
        return None if found is None else Solutions(found.zeta, self.d[:, None] * found.U)

    def converged(self, found: Solutions) -> bool:
        """Say whether each of these solutions has a small enough backward error."""
        A0, A1, A2 = self.matrices
        return bool(np.all(residuals([A0, -2 * A1, A2], self.norms, *found) <= _CONVERGED))

    def factored(self, z: complex) -> tuple[Solve, Matrix] | None:
        """Return a solver for M(z), and the matrix M'(z) / 2; or None if M(z) is singular.

        Both are real where they can be.
        """
        A0, A1, A2 = self.matrices
        z = z if z.imag else z.real
        half_slope = z * A2 - A1
        try:
            M = cast(Matrix, A0 + z * (half_slope - A1))
            return solver(M, self.is_hermitian and not z.imag), cast(Matrix, half_slope)
        except linalg.LinAlgError:
            return None

    def arnoldi(self, shift: complex, count: int, **effort: Any) -> Solutions | Failure:
        """Return the `count` solutions nearest the shift, or the reason for a failure.

        `effort` has options for `dominant`.
        """
        n = self.d.size
        A2 = self.matrices[2]
        require_memory(160 * n * count, f"Finding {count} solutions", "Lower k.")
        if (factors := self.factored(shift)) is None:
            return Failure.SHIFT_IS_A_SOLUTION
        solve, half_slope = factors

        # Inverse iteration gives the distance to the nearest solutions, the natural unit for μ.
        v = np.random.default_rng(0).standard_normal(n)
        with np.errstate(all="ignore"):
            for _ in range(2):
                v = solve(A2 @ (v / np.linalg.norm(v)))
            unit = np.linalg.norm(v) ** -0.5
        if not _ON_A_SOLUTION * np.sqrt(self.norms[0] / self.norms[2]) < unit < np.inf:
            return Failure.SHIFT_IS_A_SOLUTION

        def inverted(pair: np.ndarray) -> np.ndarray:
            u = pair[:n]
            w = unit * pair[n:]
            return np.concatenate([solve(half_slope @ (-2 * u) - A2 @ w), u / unit])

        dtype = complex if np.iscomplexobj(v) else float
        effort = {"restarts": _RESTARTS, "room": _ROOM} | effort
        try:
            theta, Z = dominant(inverted, 2 * n, count, dtype=dtype, **effort)
        except ArpackError:
            return Failure.NO_CONVERGENCE
        if not theta.all():  # one solution is so near that it hides the others
            return Failure.SHIFT_IS_A_SOLUTION
        # Both halves of an eigenvector are multiples of u. The longer has the more digits.
        return Solutions(shift + 1 / theta, np.where(abs(theta) * unit > 0.5, Z[:n], Z[n:]))
