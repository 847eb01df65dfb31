"""The matrix polynomial of the quadratic method (the paper's Section 2).

    M(z) = A0 - 2z A1 + z² A2.

We call the three matrices together a *pencil*; assembly.py says where they come from. In practice
only approximations Ãp are known, so a pencil also carries the paper's bounds ‖Ãp - Ap‖ ≤ εp.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ._support.factorisations import is_positive_definite
from ._support.matrices import add_diagonal, dense, hermitian_part, nonzero
from ._support.rounding import SAFETY, TINY, UNIT_ROUNDOFF, norm_bound
from ._support.threads import threads_for
from ._support.validation import Matrix, MatrixLike, error_bounds, finite_number, square_matrices

if TYPE_CHECKING:
    from qpm_lab.bounds.samples import Basis, GivenSamples, Samples

FORMAT_VERSION = 2  # chosen: the version of the file that `save` writes


@dataclass(frozen=True, eq=False, init=False, repr=False)
class QuadraticPencil:
    """The three matrices of a self-adjoint operator A on a trial space. Immutable.

    Parameters
    ----------
    A0, A1, A2 : dense or SciPy sparse
        Entry (j, k) is <A e_k, A e_j>, <A e_k, e_j> and <e_k, e_j>. A2=None is the identity.
        The pencil is sparse if A0 and A1 both are.
    errors : three numbers, or one for all
        errors[p] bounds the 2-norm distance from Ap to the true matrix.
    caveat : str
        What `errors` rests on, where it is not proved. Each enclosure's `assumption` repeats it.
    source : str
        Where the matrices came from.
    samples, basis
        Kept by `qpm_lab`, for sharper bounds and to evaluate eigenfunctions.
    estimated : bool
        Whether `errors` is only an estimate. A table of enclosures then says so.

    Examples
    --------
    >>> M = QuadraticPencil(A0=[[5.0]], A1=[[1.0]])
    >>> M(1 + 2j)  # 5 - 2z + z² vanishes here
    array([[0.+0.j]])
    """

    A0: Matrix
    A1: Matrix
    A2: Matrix
    errors: tuple[float, float, float]
    caveat: str
    source: str = ""
    samples: Samples | None = None
    basis: Basis | None = None
    estimated: bool = False
    doubts: tuple[str, ...] = ()  # warnings of misuse, which `qpm_lab` repeats under each table

    def __init__(
        self,
        A0: MatrixLike,
        A1: MatrixLike,
        A2: MatrixLike | None = None,
        errors: ArrayLike = (0, 0, 0),
        *,
        caveat: str = "",
        source: str = "",
        samples: Samples | None = None,
        basis: Basis | None = None,
        estimated: bool = False,
    ) -> None:
        given = {"A0": A0, "A1": A1} | ({} if A2 is None else {"A2": A2})
        matrices = square_matrices(given)
        bounds = list(error_bounds("errors", errors))
        for p, original in enumerate(given.values()):
            if _loses_digits(original):
                lost = UNIT_ROUNDOFF * norm_bound(matrices[p]) + TINY
                bounds[p] = float(np.nextafter(bounds[p] + SAFETY * lost, np.inf))
        if A2 is None:
            matrices.append(sparse.eye_array(matrices[0].shape[0], format="csr"))
        stored = sparse.csr_array if sparse.issparse(A0) and sparse.issparse(A1) else dense
        self._keep([stored(A) for A in matrices], bounds, caveat, estimated)
        vars(self).update(source=source, samples=samples, basis=basis)
        if A2 is not None:
            self._check_gram_matrix(allowance=bounds[2])

    def _keep(
        self, matrices: list[Matrix], errors: ArrayLike, caveat: str, estimated: bool
    ) -> None:
        """Store the matrices as read-only, with their error bounds and what those rest on."""
        fields = vars(self)  # a frozen class refuses plain assignment
        fields.update({f"A{p}": _read_only(A) for p, A in enumerate(matrices)})
        fields.update(errors=error_bounds("errors", errors), caveat=caveat, estimated=estimated)

    @classmethod
    def _unchecked(
        cls, matrices: list[Matrix], errors: ArrayLike, caveat: str = "", estimated: bool = False
    ) -> QuadraticPencil:
        """Make a pencil with no copies and no checks, which would slow our own loops by a third."""
        pencil = object.__new__(cls)
        pencil._keep(matrices, errors, caveat, estimated)
        return pencil

    def _check_gram_matrix(self, allowance: float) -> None:
        """Raise ValueError unless A2 + allowance · I is positive definite, beyond rounding."""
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
        cls,
        values: MatrixLike,
        images: MatrixLike,
        weights: ArrayLike | None = None,
        finer: GivenSamples | None = None,
    ) -> QuadraticPencil:
        """Assemble a pencil from a basis at quadrature points. `errors` bounds the rounding.

        Parameters
        ----------
        values, images : dense or SciPy sparse
            Entry (i, j) is e_j(x_i) and (A e_j)(x_i). For a system, stack the components' rows.
        weights : array, optional
            The weights of the rule; 1 by default.
        finer : (values, images, weights), optional
            The same basis on a rule with more points. It then gives the matrices, and the
            difference joins `errors` as an estimate of the quadrature error.

        Examples
        --------
        >>> x, w = np.polynomial.legendre.leggauss(6)
        >>> values = np.column_stack([x**0, x])  # A multiplies by x
        >>> QuadraticPencil.from_samples(values, x[:, None] * values, w).size
        2
        """
        from qpm_lab.bounds.samples import pencil_from_samples

        return pencil_from_samples(cls, values, images, weights, finer)

    @property
    def matrices(self) -> tuple[Matrix, Matrix, Matrix]:
        """Return A0, A1 and A2."""
        return self.A0, self.A1, self.A2

    @property
    def size(self) -> int:
        """Return N, the dimension of the trial space."""
        return int(self.A0.shape[0])

    @property
    def is_sparse(self) -> bool:
        """Say whether the matrices are stored as sparse arrays."""
        return bool(sparse.issparse(self.A0))

    @property
    def dense_rows(self) -> int:
        """Return the size if the pencil is dense, and else 0.

        It decides whether BLAS gets several threads.
        """
        return 0 if self.is_sparse else self.size

    @cached_property
    def is_hermitian(self) -> bool:
        """Say whether all three matrices are Hermitian to the last bit."""
        if self.is_sparse:
            return not any(nonzero(sparse.csr_array(A.conj().T - A)).sum() for A in self.matrices)
        return all(linalg.ishermitian(dense(A)) for A in self.matrices)

    def __call__(self, z: complex) -> Matrix:
        """Return the matrix M(z) = A0 - 2z A1 + z² A2, for a number z."""
        z = finite_number("z", z)
        z = z if z.imag else z.real
        return cast(Matrix, self.A0 - (2 * z) * self.A1 + (z * z) * self.A2)

    def __repr__(self) -> str:
        """Return one line with the size, the storage, the errors and the source."""
        errors = ", ".join(f"{e:.2g}" for e in self.errors)
        kind = "sparse" if self.is_sparse else "dense"
        source = f"; {self.source}" if self.source else ""
        return f"QuadraticPencil(size {self.size}, {kind}, errors ({errors}){source})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, with the fields that an older one has only in its caveat."""
        vars(self).update(stored_in_caveat(state["caveat"]) | state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file that `qpm_lab.load` reads back, with the same bounds and no `basis`.

        Parameters
        ----------
        path : str or path
            Exactly the file to write. A failure leaves an earlier file whole.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     QuadraticPencil([[5.0]], [[1.0]]).save(f"{folder}/pencil.npz")
        ...     os.listdir(folder)
        ['pencil.npz']
        """
        from qpm_lab.files.saved import save_pencil

        save_pencil(self, path)


def _loses_digits(given: Any) -> bool:
    """Say whether double precision changes an entry of this matrix.

    It may change a long integer, a fraction or a long double.
    """
    if isinstance(given, list | tuple):
        given = np.array(given, dtype=object)  # or NumPy would round a mixed list unseen
    entries = given.tocoo().data if hasattr(given, "tocoo") else np.asarray(given)
    if entries.dtype.kind in "iu":
        return bool(np.any(abs(entries.astype(float)) >= 2.0**53))
    if entries.dtype.kind == "O":
        return any(complex(x) != (int(x) if isinstance(x, np.integer) else x) for x in entries.flat)
    return entries.dtype.char in "gG" and bool(np.any(entries != entries.astype(complex)))


def stored_in_caveat(caveat: str) -> dict[str, Any]:
    """Return the fields that a saved file, or an older pickle, has only in its caveat's words."""
    doubts = re.findall(r"Warning: ([^.]*)\.", caveat)
    return {"estimated": "estimate" in caveat, "doubts": tuple(doubts)}


def _read_only(A: Matrix) -> Matrix:
    """Return the same matrix, with its arrays locked against writing."""
    for array in (A,) if isinstance(A, np.ndarray) else (A.data, A.indices, A.indptr):
        array.flags.writeable = False
    return A
