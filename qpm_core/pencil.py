"""The matrix polynomial M(z) = A0 - 2z A1 + z² A2, with bounds on the errors in its matrices."""

from __future__ import annotations

import operator
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ._support.atomic import atomic_file
from ._support.matrices import add_diagonal, dense, hermitian_part, is_positive_definite
from ._support.rounding import SAFETY, TINY, UNIT_ROUNDOFF, norm_bound
from ._support.threads import one_thread, threads_for
from ._support.validation import Matrix, error_bounds, finite_number, square_matrices
from .assembly import Samples, sampled, warn_if_the_rule_is_short

FORMAT_VERSION = 2
_NAMES = ("A0", "A1", "A2")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class QuadraticPencil:
    """The matrices of a self-adjoint operator A on a trial space with basis e_j. Immutable.

    Parameters
    ----------
    A0, A1, A2 : dense or SciPy sparse
        Entry (j, k) is <A e_k, A e_j>, <A e_k, e_j> and <e_k, e_j>. A2=None is the identity.
        The pencil is sparse if A0 and A1 both are.
    errors : three numbers, or one for all
        errors[p] bounds the 2-norm distance from Ap to the true matrix.
    caveat : str
        What `errors` rests on, where it is not proved. Each result's `assumption` repeats it.
    source : str
        Where the matrices came from. `load` says here what it found.
    samples, basis
        Set by whatever assembled the pencil. The bounds are certified from the `samples` too, and
        `basis(points, V)` evaluates the functions whose coefficients are the columns of V.
    """

    A0: Matrix
    A1: Matrix
    A2: Matrix
    errors: tuple[float, float, float]
    caveat: str
    source: str
    samples: Samples | None = None
    basis: Any = None

    def __init__(
        self,
        A0: Any,
        A1: Any,
        A2: Any = None,
        errors: Any = (0, 0, 0),
        *,
        caveat: str = "",
        source: str = "",
        samples: Samples | None = None,
        basis: Any = None,
    ) -> None:
        given = {"A0": A0, "A1": A1} | ({} if A2 is None else {"A2": A2})
        matrices, bounds = square_matrices(given), list(error_bounds("errors", errors))
        for p, original in enumerate(given.values()):
            if _loses_digits(original):
                lost = UNIT_ROUNDOFF * norm_bound(matrices[p]) + TINY
                bounds[p] = float(np.nextafter(bounds[p] + SAFETY * lost, np.inf))
        if A2 is None:
            matrices.append(sparse.eye_array(matrices[0].shape[0], format="csr"))
        is_sparse = sparse.issparse(A0) and sparse.issparse(A1)
        matrices = [sparse.csr_array(A) if is_sparse else dense(A) for A in matrices]
        self._keep(matrices, bounds, caveat=caveat, source=source, samples=samples, basis=basis)
        if A2 is not None:
            self._check_gram_matrix(allowance=bounds[2])

    def _keep(self, matrices: list[Matrix], errors: Any, **fields: Any) -> None:
        vars(self).update(zip(_NAMES, map(_read_only, matrices), strict=True))
        vars(self).update(errors=tuple(errors), **fields)

    def _moved(self, changes: list[Matrix], sizes: Any) -> QuadraticPencil:
        """With changes of at most these norms. They join `errors`, so A2 needs no new check."""
        sums = map(operator.add, self.matrices, changes)
        matrices = square_matrices(dict(zip(_NAMES, sums, strict=True)), copy=False)
        # The sums round too, which matters when a change is below the last digit of an entry.
        errors = [
            (old + new + UNIT_ROUNDOFF * norm_bound(A)) * (1 + 16 * UNIT_ROUNDOFF) if new else old
            for A, old, new in zip(matrices, self.errors, sizes, strict=True)
        ]
        moved = object.__new__(QuadraticPencil)
        moved._keep(matrices, error_bounds("errors", errors), caveat=self.caveat, source="")
        return moved

    def _check_gram_matrix(self, allowance: float) -> None:
        # Rounding alone lets Cholesky's method through some singular matrices.
        shift = allowance - 4 * UNIT_ROUNDOFF * abs(self.A2.diagonal())
        with threads_for(self.dense_rows):
            if is_positive_definite(add_diagonal(hermitian_part(self.A2), shift)):
                return
        raise ValueError(
            "the Gram matrix A2 is not positive definite. Check the order A0, A1, A2 and the sign "
            "of the matrices, and remove basis functions that depend on the others"
        )

    @classmethod
    def from_samples(
        cls, values: Any, images: Any, weights: Any = None, finer: Any = None
    ) -> QuadraticPencil:
        """Assemble from values[i, j] = e_j(x_i), images[i, j] = (A e_j)(x_i) and weights[i].

        For a system, stack the components' rows. `errors` bounds the rounding, and cannot see an
        error of the rule. To estimate that, pass the same basis on a rule with more points as
        `finer=(values, images, weights)`: it gives the matrices, and the difference joins `errors`.
        """
        with one_thread():
            (A0, A1, A2), errors, samples = sampled(values, images, weights, finer)
        warn_if_the_rule_is_short(samples)
        rule = "their weighted sum as the inner product"
        if finer is not None:
            rule = "the difference of two rules as an estimate of the quadrature error"
        caveat = f"The samples are taken as exact, {rule}, and the basis as lying in Dom(A)."
        pencil = cls(A0, A1, A2, errors, caveat=caveat, samples=samples)
        pencil._check_gram_matrix(allowance=0)
        return pencil

    @property
    def matrices(self) -> tuple[Matrix, Matrix, Matrix]:
        return self.A0, self.A1, self.A2

    @property
    def size(self) -> int:
        return int(self.A0.shape[0])

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.A0))

    @property
    def dense_rows(self) -> int:
        """The size if the pencil is dense, else 0."""
        return 0 if self.is_sparse else self.size

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether all three matrices are Hermitian to the last bit."""
        if self.is_sparse:
            return all((A.conj().T != A).sum() == 0 for A in self.matrices)
        return all(map(linalg.ishermitian, self.matrices))

    def __call__(self, z: complex) -> Matrix:
        """M(z)."""
        z = finite_number("z", z)
        z = z if z.imag else z.real
        return self.A0 - (2 * z) * self.A1 + (z * z) * self.A2

    def __repr__(self) -> str:
        errors = ", ".join(f"{e:.2g}" for e in self.errors)
        kind = "sparse" if self.is_sparse else "dense"
        source = f"; {self.source}" if self.source else ""
        return f"QuadraticPencil(size {self.size}, {kind}, errors ({errors}){source})"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned .npz to exactly this path, atomically. `load` reads it back.

        The samples are kept, so the bounds are the same. The basis, which `modes` needs, is not.
        """
        fields: dict[str, Any] = {"qpm_format": FORMAT_VERSION, "errors": self.errors}
        fields |= {"caveat": self.caveat, "source": self.source}
        fields |= {f"A{p}": A for p, A in enumerate(self.matrices)}
        prefix, samples = "samples_", self.samples
        while samples is not None:
            fields |= {prefix + k: v for k, v in vars(samples).items() if k != "coarser"}
            prefix, samples = prefix + "coarser_", samples.coarser
        arrays: dict[str, Any] = {}
        for name, A in fields.items():
            if sparse.issparse(A):
                arrays |= {
                    f"{name}_{key}": getattr(A, key) for key in ("data", "indices", "indptr")
                }
            else:
                arrays[name] = np.asarray(A)
        is_large = sum(array.nbytes for array in arrays.values()) > 5e7  # deflating is slow
        with atomic_file(path) as file:
            (np.savez if is_large else np.savez_compressed)(file, **arrays)


def _loses_digits(given: Any) -> bool:
    """Whether double precision changes an entry: a long integer, a fraction or a long double."""
    if isinstance(given, list | tuple):
        given = np.array(given, dtype=object)  # or NumPy would round a mixed list unseen
    entries = given.tocoo().data if sparse.issparse(given) else np.asarray(given)
    if entries.dtype.kind in "iu":
        return bool(np.any(abs(entries.astype(float)) >= 2.0**53))
    if entries.dtype.kind == "O":
        return any(complex(x) != (int(x) if isinstance(x, np.integer) else x) for x in entries.flat)
    return entries.dtype.char in "gG" and bool(np.any(entries != entries.astype(complex)))


def _read_only(A: Matrix) -> Matrix:
    for array in (A.data, A.indices, A.indptr) if sparse.issparse(A) else (A,):
        array.flags.writeable = False
    return A
