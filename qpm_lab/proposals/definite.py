"""The Hermitian forms (A - a)(A - b) of a pencil: their inertia, and their lowest modes.

The form <(A - a)u, (A - b)u> has the matrix A0 - (a + b) A1 + ab A2. It can be negative only
through spectrum in (a, b). So the number of its negative eigenvalues, its *inertia*, counts the
points that the pencil *shows* there, and no spurious value of Galerkin's adds to that count.

For a = b = x the matrix is M(x), and the form is ‖(A - x)u‖². So the lowest *modes*, that is
eigenvectors, of M(x) v = σ A2 v are the trial functions of least residual about x.

Nothing here depends on how the basis is scaled.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg, sparse

from qpm_core._support.factorisations import Solve, is_positive_definite, solver
from qpm_core._support.matrices import add_diagonal, dense, hermitian_part, moduli
from qpm_core._support.rounding import UNIT_ROUNDOFF
from qpm_core._support.scaling import image_ratios
from qpm_core._support.validation import Matrix, SparseMatrix
from qpm_core.pencil import QuadraticPencil

from .._support.inertia import negative_eigenvalues

if TYPE_CHECKING:
    from qpm_core.pencil import Samples

BLOCK = 12  # tuned: modes that are found together
_SPARE = 4  # tuned: a block has at most twice its count of vectors, and so many more
_KRYLOV_STEPS, _MOST_RESTARTS = 5, 20  # tuned: of the block Krylov method
_STALLED = 1e-7  # tuned: a relative gain that is not worth another restart
_INVERSE_STEPS = 6  # tuned: of inverse iteration, for a mode that bisection has isolated
_HALVINGS_ALONE = 4  # tuned: that a bisection goes on for, after it has isolated one value
# Tuned: shares of a window, most central first; none is round.
CUTS = (0.4871, 0.5419, 0.2713, 0.7523)
_CLEARANCE = 1 / 32  # tuned: of the mean spacing of the points, on each side of a cut
_RESOLUTION = 1e-13  # tuned: relative; counts cannot part values that are closer
_ROUNDINGS, _ROUNDINGS_PER_TERM = 16, 2  # tuned: by which the diagonal is raised
# Tuned: relative, tried in turn on a matrix that rounding made singular.
_LIFTS = (0, 1e-14, 1e-11, 1e-8)
_TINY, _HUGE = 1e-280, 1e100  # derived: these keep squares and inverses in range


class Ritz(NamedTuple):
    """Approximate eigenpairs (x, v), with v of norm 1."""

    x: np.ndarray
    V: np.ndarray
    sigma: np.ndarray  # ‖(A - x)v‖²
    gradient: np.ndarray  # M(x) v - σ A2 v, which is 0 where the residual is least


class Draft(NamedTuple):
    """Sparse Hermitian matrices A0, A1, A2 with no bounds on their errors, and perhaps samples.

    It serves to propose vectors. It is no pencil, so no certificate takes it.
    """

    matrices: tuple[Matrix, Matrix, Matrix]
    samples: "Samples | None"


class ShiftedForms:
    """The matrices w0 A0 + w1 A1 + w2 A2 of a pencil, called as Q(w0, w1, w2).

    Their diagonals are raised by `margins`, which is as much as rounding and `errors` could hide.
    That keeps M(x) positive definite, even for x in the spectrum.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> ShiftedForms(case_study(20)).count(0, 1)  # Galerkin's method has spurious values here too
    1
    """

    sees_below_rounding = False  # whether `ritz` resolves residuals that `floor` hides

    def __init__(
        self, pencil: QuadraticPencil | Draft, errors: tuple[float, ...] = (0, 0, 0)
    ) -> None:
        is_hermitian = isinstance(pencil, Draft) or pencil.is_hermitian
        self.H = [A if is_hermitian else hermitian_part(A) for A in pencil.matrices]
        self.pencil = pencil
        self.size = self.H[0].shape[0]
        self.is_sparse = sparse.issparse(self.H[0])
        self.dtype = np.result_type(*(H.dtype for H in self.H))
        A0, _, A2 = self.H
        self.image_ratio = image_ratios(A0, A2)
        image = abs(A0.diagonal())
        gram = abs(A2.diagonal())
        sparse_H = [H for H in self.H if not isinstance(H, np.ndarray)]
        terms = max(H.nnz for H in sparse_H) / self.size if sparse_H else self.size  # in a row
        rounding = (_ROUNDINGS + _ROUNDINGS_PER_TERM * terms) * UNIT_ROUNDOFF
        self.margins = rounding * np.array([image, np.sqrt(image) * np.sqrt(gram), gram])
        self.margins += np.array(errors)[:, None] + _TINY
        if sparse_H:  # on one pattern, a combination is a sum of three arrays
            self.pattern = _common_pattern(sparse_H)
            rows = np.arange(self.size).repeat(np.diff(self.pattern.indptr))
            self.on_diagonal = np.flatnonzero(rows == self.pattern.indices)
            self.entries = [
                H.data
                if H.has_canonical_format and np.array_equal(H.indices, self.pattern.indices)
                else H[rows, self.pattern.indices]
                for H in sparse_H
            ]

    def __call__(self, w0: float, w1: float, w2: float) -> Matrix:
        """Return the matrix w0 A0 + w1 A1 + w2 A2, with its diagonal raised by the margins."""
        margin = np.abs([w0, w1, w2]) @ self.margins
        if not self.is_sparse:
            return add_diagonal(w0 * self.H[0] + w1 * self.H[1] + w2 * self.H[2], margin)
        data = w0 * self.entries[0] + w1 * self.entries[1] + w2 * self.entries[2]
        data[self.on_diagonal] += margin
        return sparse.csr_array((data, self.pattern.indices, self.pattern.indptr), self.H[0].shape)

    def between(self, a: float, b: float) -> Matrix:
        """Return the matrix of a form that is negative only through spectrum in (a, b)."""
        if np.isinf(a) or np.isinf(b):
            return self(0, 1, -b) if np.isfinite(b) else self(0, -1, a)
        return self(1, -a - b, a * b)

    def count(self, a: float, b: float) -> int:
        """Count the spectral points that the pencil shows in (a, b). No spurious value adds one."""
        if np.isinf(a) and np.isinf(b):
            return self.size
        S = self.between(a, b)
        negative = negative_eigenvalues(S)
        if negative is None:
            negative = negative_eigenvalues(add_diagonal(S, _LIFTS[1] * moduli(S).sum(axis=1)))
        return negative or 0

    def shows_any(self, a: float, b: float) -> bool:
        """Say whether the pencil shows a point in (a, b). This is quicker than `count`."""
        return not is_positive_definite(self.between(a, b))

    def reach(self, c: float, least: float) -> float:
        """Return a little more than the distance from c to the nearest point that shows."""
        h = least
        for factor in (16, 2, 1.1):  # in ever finer steps
            while h < _HUGE and not self.shows_any(c - factor * h, c + factor * h):
                h *= factor
        return 1.2 * h  # beyond the step that showed some

    def floor(self, x: np.ndarray, V: np.ndarray) -> np.ndarray:
        """Return for each V[:, j] the squared residual about x[j] that rounding may hide."""
        m0, m1, m2 = self.margins @ abs(V) ** 2 / abs((V.conj() * (self.H[2] @ V)).sum(axis=0))
        return m0 + 2 * abs(x) * m1 + x * x * m2

    def inverse(self, x: float, lift: float = 0) -> Solve:
        """Return a function that solves systems with M(x) + lift A2."""
        return solver(self(1, -2 * x, x * x + lift), hermitian=True)

    def ritz(self, V: np.ndarray, near: float) -> Ritz:
        """Return Galerkin's eigenpairs on the span of V, whose values lie about `near`."""
        A0, A1, A2 = self.H
        small = [hermitian_part(V.conj().T @ (A @ V)) for A in (A1, A2)]
        x, Y = linalg.eigh(small[0], small[1])
        V = V @ Y
        mass = A2 @ V
        image = A0 @ V - 2 * x * (A1 @ V) + x * x * mass
        sigma = (V.conj() * image).sum(axis=0).real
        return Ritz(x, V, sigma, image - sigma * mass)

    def finite(self, a: float, b: float, count: int) -> tuple[float, float]:
        """Return a finite part of (a, b), about as short as still shows `count` points."""
        unit = float(self.image_ratio.min()) / 1024  # far below any scale of the operator
        centre = float(np.clip(0, a, b))
        for reach in (abs(centre) + unit) * 4.0 ** np.arange(1, 100):
            inner = max(a, centre - reach), min(b, centre + reach)
            if inner == (a, b) or self.count(*inner) >= count:
                break
        return inner

    def slices(self, a: float, b: float, count: int) -> Iterator[tuple[float, float, int, int]]:
        """Split (a, b), which shows `count` points, into windows that each show at most BLOCK.

        Yields (a, b, count, around). `around` counts the points in a window of twice the width, and
        sets the block size in `lowest`. A cluster that no cut can part stays whole.
        """
        c = (a + b) / 2
        h = (b - a) / 2
        around = count if count > BLOCK else max(count, self.count(c - 2 * h, c + 2 * h))
        if count > BLOCK or around > 2 * count + _SPARE:
            if parts := self.split(a, b, count):
                for part in parts:
                    yield from self.slices(*part)
                return
            around = max(count, self.count(c - 2 * h, c + 2 * h))
        yield a, b, count, around

    def split(self, a: float, b: float, count: int) -> list[tuple[float, float, int]]:
        """Cut (a, b) in two, clear of its points, and return each part as (a, b, count).

        A part that shows nothing is left out. The list is empty if every cut would lose a point.
        """
        room = _CLEARANCE * (b - a) / count
        if not room > _RESOLUTION * (abs(a) + abs(b)):
            return []
        for share in CUTS:
            cut = a + share * (b - a)
            left = min(count, self.count(a, cut - room))
            if left == count or left + self.count(cut + room, b) >= count:
                return [part for part in [(a, cut, left), (cut, b, count - left)] if part[2]]
        return []

    def lowest(self, a: float, b: float, count: int, around: int) -> np.ndarray:
        """Return the `count` lowest modes of M(c) v = σ A2 v, for the midpoint c of (a, b).

        Galerkin's method on their span has no spurious value. The method is block Krylov on
        inv(M(c)).
        """
        c = (a + b) / 2
        h = (b - a) / 2
        # The lift keeps a point at the very centre from swamping the others.
        K = self(1, -2 * c, c * c + h * h / 8)
        A2 = self.H[2]
        solve = solver(K, hermitian=True)
        d = np.sqrt(abs(K.diagonal()))[:, None]
        block = min(around, 2 * count + _SPARE, self.size)
        V = solve(A2 @ (np.random.default_rng(0).standard_normal((self.size, block)) / d))
        before = 0
        for _ in range(_MOST_RESTARTS):  # with the whole double window in the block, once is enough
            krylov = [V]
            for _ in range(_KRYLOV_STEPS):
                krylov.append(solve(A2 @ krylov[-1]) * (h * h / 2))
            theta, V = largest(A2, K, np.hstack(krylov[1:]), block)
            if theta.size < count or block >= around or theta[count - 1] < before * (1 + _STALLED):
                break
            before = theta[count - 1]
        return V[:, :count]

    def nearest(self, x: float, count: int) -> np.ndarray:
        """Return roughly the `count` lowest modes of M(x) v = σ A2 v, however closely they cluster.

        Counts isolate each √σ by bisection, and inverse iteration then gives its vector.
        """
        rng = np.random.default_rng(0)
        modes = []

        def bisect(lo: float, below: int, hi: float, above: int, spare: int) -> None:
            """Find the modes from lo to hi away, where `below` and `above` points show."""
            h = (lo + hi) / 2
            if below >= min(above, count):
                return
            if spare and hi - lo > _RESOLUTION * (hi + abs(x)):
                is_empty = not below and not self.shows_any(x - h, x + h)
                inside = 0 if is_empty else min(max(self.count(x - h, x + h), below), above)
                bisect(lo, below, h, inside, spare - 1 if inside - below == 1 else spare)
                bisect(h, inside, hi, above, spare - 1 if above - inside == 1 else spare)
                return
            V: np.ndarray = rng.standard_normal((self.size, min(above, count) - below))
            with suppress(linalg.LinAlgError):
                solve = solver(self.between(x - h, x + h))
                for _ in range(_INVERSE_STEPS):
                    V = linalg.qr(solve(self.H[2] @ V), mode="economic")[0]
                modes.append(V)

        reach = float(self.image_ratio.min()) / 64  # far below any scale of the operator
        while (inside := self.count(x - reach, x + reach)) < count and reach < _HUGE:
            reach *= 4
        bisect(0, 0, reach, inside, _HALVINGS_ALONE)
        return np.hstack([np.empty((self.size, 0)), *modes])


def _common_pattern(matrices: list[SparseMatrix]) -> SparseMatrix:
    """Return a sorted sparse matrix with entries on the diagonal and wherever one of these has."""
    first = matrices[-1]
    is_shared = all(
        np.array_equal(A.indices, first.indices) and np.array_equal(A.indptr, first.indptr)
        for A in matrices
    )
    if is_shared and first.has_canonical_format and first.diagonal().all():
        return first
    pattern = sum(map(abs, matrices), sparse.eye_array(first.shape[0], format="csr"))
    pattern.sort_indices()
    return pattern


def largest(
    K: Matrix, M: Matrix, basis: np.ndarray | None, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the k greatest τ of K v = τ M v and their v, on the span of `basis` or on all."""
    d = 1 / np.sqrt(abs(M.diagonal()))[:, None]
    if basis is None:
        Z = None
        small = [d * dense(A) * d.T for A in (K, M)]
    else:
        Z = d * linalg.qr(np.nan_to_num(basis / d), mode="economic", check_finite=False)[0]
        small = [Z.conj().T @ (A @ Z) for A in (K, M)]
    for lift in _LIFTS if small[0].size else ():
        with suppress(linalg.LinAlgError, ValueError):  # not definite, or overflowed
            tau, Y = linalg.eigh(small[0], add_diagonal(small[1], lift))
            Y = Y[:, ::-1][:, :k]
            return tau[::-1][:k], d * Y if Z is None else Z @ Y
    return np.empty(0), np.empty((len(d), 0))
