"""The Hermitian forms (A - a)(A - b) of a pencil: their inertia, and their lowest modes.

Nothing here depends on how the basis is scaled.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import linalg, sparse

from qpm_core._support.factorisations import Solve, is_positive_definite, solver
from qpm_core._support.matrices import add_diagonal, dense, hermitian_part
from qpm_core._support.rounding import UNIT_ROUNDOFF
from qpm_core._support.scaling import stretches
from qpm_core._support.validation import Matrix
from qpm_core.pencil import QuadraticPencil

from .._support.inertia import negative_eigenvalues

BLOCK = 12  # modes that are found together


class ShiftedForms:
    """Combinations of A0, A1, A2, raised by as much as rounding and `errors` could hide.

    That keeps M(t) positive definite even on the spectrum.
    """

    def __init__(self, pencil: QuadraticPencil, errors: tuple[float, ...] = (0, 0, 0)) -> None:
        self.size = pencil.size
        self.H = [A if pencil.is_hermitian else hermitian_part(A) for A in pencil.matrices]
        self.dtype = np.result_type(*(H.dtype for H in self.H))
        A0, _, A2 = self.H
        self.stretch = stretches(A0, A2)
        image, gram = abs(A0.diagonal()), abs(A2.diagonal())
        terms = max(H.nnz for H in self.H) / self.size if pencil.is_sparse else self.size
        rounding = (16 + 2 * terms) * UNIT_ROUNDOFF
        self.margins = rounding * np.array([image, np.sqrt(image) * np.sqrt(gram), gram])
        self.margins += np.array(errors)[:, None] + 1e-280
        if pencil.is_sparse:  # on one pattern, a combination is a sum of three arrays
            self.pattern = _common_pattern(self.H)
            rows = np.arange(self.size).repeat(np.diff(self.pattern.indptr))
            self.on_diagonal = np.flatnonzero(rows == self.pattern.indices)
            self.entries = [
                H.data
                if H.has_canonical_format and np.array_equal(H.indices, self.pattern.indices)
                else H[rows, self.pattern.indices]
                for H in self.H
            ]

    def __call__(self, w0: float, w1: float, w2: float) -> Matrix:
        margin = np.abs([w0, w1, w2]) @ self.margins
        if not sparse.issparse(self.H[0]):
            return add_diagonal(w0 * self.H[0] + w1 * self.H[1] + w2 * self.H[2], margin)
        data = w0 * self.entries[0] + w1 * self.entries[1] + w2 * self.entries[2]
        data[self.on_diagonal] += margin
        return sparse.csr_array((data, self.pattern.indices, self.pattern.indptr), self.H[0].shape)

    def between(self, a: float, b: float) -> Matrix:
        """A form that is negative only on the spectral subspace of (a, b)."""
        if np.isinf(a) or np.isinf(b):
            return self(0, 1, -b) if np.isfinite(b) else self(0, -1, a)
        return self(1, -a - b, a * b)

    def count(self, a: float, b: float) -> int:
        """How many spectral points the pencil shows in (a, b). No spurious value adds to it."""
        if np.isinf(a) and np.isinf(b):
            return self.size
        S = self.between(a, b)
        negative = negative_eigenvalues(S)
        if negative is None:
            negative = negative_eigenvalues(add_diagonal(S, 1e-14 * abs(S).sum(axis=1)))
        return negative or 0

    def shows_any(self, a: float, b: float) -> bool:
        return not is_positive_definite(self.between(a, b))

    def reach(self, c: float, least: float) -> float:
        """A little more than the distance from c at which the pencil first shows spectrum."""
        h = least
        for factor in (16, 2, 1.1):
            while h < 1e100 and not self.shows_any(c - factor * h, c + factor * h):
                h *= factor
        return 1.2 * h

    def floor(self, x: np.ndarray, V: np.ndarray) -> np.ndarray:
        """The squared residual about x[j] that the matrices cannot tell from 0, at V[:, j]."""
        m0, m1, m2 = self.margins @ abs(V) ** 2 / abs((V.conj() * (self.H[2] @ V)).sum(axis=0))
        return m0 + 2 * abs(x) * m1 + x * x * m2

    def inverse(self, x: float, lift: float = 0) -> Solve:
        """Of M(x) + lift A2."""
        return solver(self(1, -2 * x, x * x + lift), hermitian=True)

    def finite(self, a: float, b: float, count: int) -> tuple[float, float]:
        """A window inside (a, b) that is not much longer than it must be to show `count` points."""
        unit = float(self.stretch.min()) / 1024
        centre = float(np.clip(0, a, b))
        for reach in (abs(centre) + unit) * 4.0 ** np.arange(1, 100):
            inner = max(a, centre - reach), min(b, centre + reach)
            if inner == (a, b) or self.count(*inner) >= count:
                break
        return inner

    def slices(self, a: float, b: float, count: int) -> Iterator[tuple[float, float, int, int]]:
        """Short windows that share the count, each with its share and the count of its double."""
        c, h = (a + b) / 2, (b - a) / 2
        around = count if count > BLOCK else max(count, self.count(c - 2 * h, c + 2 * h))
        if count > BLOCK or around > 2 * count + 4:
            if parts := self.split(a, b, count):
                for part in parts:
                    yield from self.slices(*part)
                return
            around = max(count, self.count(c - 2 * h, c + 2 * h))
        yield a, b, count, around

    def split(self, a: float, b: float, count: int) -> list[tuple[float, float, int]]:
        """The parts on each side of a cut that loses nothing, and parts no close values."""
        room = (b - a) / (32 * count)
        for share in (0.4871, 0.5419, 0.2713, 0.7523) if room > 1e-13 * (abs(a) + abs(b)) else ():
            cut = a + share * (b - a)
            left = min(count, self.count(a, cut - room))
            if left == count or left + self.count(cut + room, b) >= count:
                return [part for part in [(a, cut, left), (cut, b, count - left)] if part[2]]
        return []

    def lowest(self, a: float, b: float, count: int, around: int) -> np.ndarray:
        """The lowest modes of M(c) v = σ A2 v, for the midpoint c. They span a clean space."""
        c, h = (a + b) / 2, (b - a) / 2
        K, A2 = self(1, -2 * c, c * c + h * h / 8), self.H[2]
        solve, d = solver(K, hermitian=True), np.sqrt(abs(K.diagonal()))[:, None]
        block = min(around, 2 * count + 4, self.size)
        V = solve(A2 @ (np.random.default_rng(0).standard_normal((self.size, block)) / d))
        before = 0
        for _ in range(20):  # with the whole double window in the block, once is enough
            krylov = [V]
            for _ in range(5):
                krylov.append(solve(A2 @ krylov[-1]) * (h * h / 2))
            theta, V = largest(A2, K, np.hstack(krylov[1:]), block)
            if theta.size < count or block >= around or theta[count - 1] < before * (1 + 1e-7):
                break
            before = theta[count - 1]
        return V[:, :count]

    def nearest(self, x: float, count: int) -> np.ndarray:
        """Roughly the lowest modes of M(x) v = σ A2 v, however they cluster: bisect for each σ."""
        rng, modes = np.random.default_rng(0), []

        def bisect(lo: float, below: int, hi: float, above: int, spare: int) -> None:
            h = (lo + hi) / 2
            if below >= min(above, count):
                return
            if spare and hi - lo > 1e-13 * (hi + abs(x)):
                is_empty = not below and not self.shows_any(x - h, x + h)
                inside = 0 if is_empty else min(max(self.count(x - h, x + h), below), above)
                bisect(lo, below, h, inside, spare - (inside - below == 1))
                bisect(h, inside, hi, above, spare - (above - inside == 1))
                return
            V = rng.standard_normal((self.size, min(above, count) - below))
            with suppress(linalg.LinAlgError):
                solve = solver(self.between(x - h, x + h))
                for _ in range(6):
                    V = linalg.qr(solve(self.H[2] @ V), mode="economic")[0]
                modes.append(V)

        reach = float(self.stretch.min()) / 64
        while (inside := self.count(x - reach, x + reach)) < count and reach < 1e100:
            reach *= 4
        bisect(0, 0, reach, inside, 4)
        return np.hstack([np.empty((self.size, 0)), *modes])


def _common_pattern(matrices: list[Matrix]) -> Matrix:
    """A sorted sparse matrix that has an entry on the diagonal, and wherever one of these has."""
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
    """The k greatest τ of K v = τ M v on the span of the basis (None for all), and their v."""
    d = 1 / np.sqrt(abs(M.diagonal()))[:, None]
    if basis is None:
        Z, small = None, [d * dense(A) * d.T for A in (K, M)]
    else:
        Z = d * linalg.qr(np.nan_to_num(basis / d), mode="economic", check_finite=False)[0]
        small = [Z.conj().T @ (A @ Z) for A in (K, M)]
    for lift in (0, 1e-14, 1e-11, 1e-8) if small[0].size else ():
        with suppress(linalg.LinAlgError, ValueError):  # not definite, or overflowed
            tau, Y = linalg.eigh(small[0], add_diagonal(small[1], lift))
            Y = Y[:, ::-1][:, :k]
            return tau[::-1][:k], d * Y if Z is None else Z @ Y
    return np.empty(0), np.empty((len(d), 0))
