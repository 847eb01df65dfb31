"""Errors put into the matrices on purpose.

The paper's experiments (its Section 4) move each entry of an N by N matrix at random:

    Ãp[j, k] = Ap[j, k] + ε α[j, k] / N,    with |α[j, k]| ≤ 1,    so that ‖Ãp - Ap‖ ≤ ε.

The paper names no distribution. Ours is uniform by area on the unit disc.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ._support.matrices import dense, nonzero
from ._support.rounding import SAFETY, UNIT_ROUNDOFF, norm_bound
from ._support.validation import (
    Matrix,
    error_bounds,
    finite_number,
    require_memory,
    square_matrices,
)
from .pencil import QuadraticPencil
from .stability import error_weight

KINDS = ("unstructured", "nonzero-hermitian")


def perturb(
    pencil: QuadraticPencil,
    eps: ArrayLike,
    kind: str,
    rng: np.random.Generator | np.random.SeedSequence | int | None,
) -> QuadraticPencil:
    """Return the pencil with the paper's random errors in its entries.

    Parameters
    ----------
    pencil : QuadraticPencil
    eps : one number, or three
        The bound ε on the norm of the change in each matrix. It is added to `errors`.
    kind : {"unstructured", "nonzero-hermitian"}
        In the first every entry moves. In the second zeros stay zero, α is Hermitian, and its
        diagonal is uniform on [-1, 1].
    rng : NumPy generator, or a seed

    Examples
    --------
    >>> from qpm_core import case_study
    >>> perturb(case_study(2), 0.1, "unstructured", rng=0)
    QuadraticPencil(size 5, dense, errors (0.1, 0.1, 0.1))
    """
    sizes = error_bounds("eps", eps)
    rng = np.random.default_rng(rng)
    draw = _unstructured if check_kind(kind) == "unstructured" else _nonzero_hermitian
    changes = [e / pencil.size * draw(A, rng) for A, e in zip(pencil.matrices, sizes, strict=True)]
    return _moved(pencil, changes, sizes)


def check_kind(kind: str) -> str:
    """Return the kind of perturbation if it is one of KINDS, and else raise ValueError."""
    if kind not in KINDS:
        raise ValueError(f"kind must be {KINDS[0]!r} or {KINDS[1]!r}; got {kind!r}")
    return kind


def perturb_towards(pencil: QuadraticPencil, z: complex, eps: ArrayLike) -> QuadraticPencil:
    """Return the pencil with errors that make z a solution (the paper's Lemma 6).

    If M(z) v = G(z) u for unit singular vectors, then M(z) - G(z) u v* is singular. That change is
    shared among the three matrices, in proportion to `eps`.

    Parameters
    ----------
    pencil : QuadraticPencil
    z : complex
        It must lie in the structured pseudospectrum: G(z) < error_weight(eps, z).
    eps : one number, or three
        The bound on the norm of the change in each matrix. It is added to `errors`.

    Examples
    --------
    >>> moved = perturb_towards(QuadraticPencil([[5.0]], [[1.0]]), z=1 + 2.1j, eps=0.1)
    >>> bool(abs(moved(1 + 2.1j)[0, 0]) < 1e-14)
    True
    """
    z = finite_number("z", z)
    sizes = error_bounds("eps", eps)
    require_memory(160 * pencil.size**2, "A dense perturbation", "Use a smaller pencil.")
    U, sigma, Vh = linalg.svd(dense(pencil(z)))
    weight = error_weight(sizes, z)
    if not sigma[-1] < weight:
        raise ValueError(
            f"z = {z} is not inside the pseudospectrum: G(z) = {sigma[-1]:.3g}, and eps moves M(z) "
            f"by at most {weight:.3g}. Raise eps, or move z towards a solution"
        )
    E = -sigma[-1] / weight * np.outer(U[:, -1], Vh[-1])
    phase = np.exp(-1j * np.angle(z))
    changes = [e * (-phase) ** p * E for p, e in enumerate(sizes)]
    return _moved(pencil, changes, [SAFETY * e for e in sizes])


def _moved(
    pencil: QuadraticPencil, changes: list[Matrix], sizes: Sequence[float]
) -> QuadraticPencil:
    """Return the pencil plus changes of at most these norms, which join its `errors`."""
    sums = {f"A{p}": A + changes[p] for p, A in enumerate(pencil.matrices)}
    matrices = square_matrices(sums, copy=False)
    # The sums round too, which matters when a change is below the last digit of an entry.
    errors = [
        (old + new + UNIT_ROUNDOFF * norm_bound(A)) * (1 + 16 * UNIT_ROUNDOFF) if new else old
        for A, old, new in zip(matrices, pencil.errors, sizes, strict=True)
    ]
    perturbed = QuadraticPencil._unchecked(matrices, errors, pencil.caveat, pencil.estimated)
    vars(perturbed)["doubts"] = pencil.doubts  # the class is frozen
    return perturbed


def _unit_disc(count: int, rng: np.random.Generator) -> np.ndarray:
    """Return so many random complex numbers, uniform by area on the unit disc.

    Rejection from the square is quicker than polar coordinates.
    """
    points = np.empty(0, complex)
    while points.size < count:
        tries = count * 4 // 3 + 8  # a little over 4/π for each, so that one round mostly suffices
        square = rng.uniform(-1, 1, 2 * tries).view(complex)
        inside = square.compress(square.real**2 + square.imag**2 < 1)
        points = np.append(points, inside)
    return points[:count]


def _unstructured(A: Matrix, rng: np.random.Generator) -> np.ndarray:
    """Return a dense random matrix of A's size, with each entry in the unit disc."""
    size = A.shape[0]
    require_memory(200 * size**2, "An unstructured perturbation", "Use kind='nonzero-hermitian'.")
    return _unit_disc(size**2, rng).reshape(size, size)


def _nonzero_hermitian(A: Matrix, rng: np.random.Generator) -> Matrix:
    """Return a random Hermitian matrix with entries in the unit disc, and with A's zeros."""
    is_nonzero = nonzero(A) * nonzero(A.T)
    diagonal = rng.uniform(-1, 1, A.shape[0]) * is_nonzero.diagonal()
    if not isinstance(is_nonzero, np.ndarray):
        upper = sparse.triu(sparse.csr_array(is_nonzero), 1, "csr").astype(np.complex128)
        upper.data = _unit_disc(upper.nnz, rng)
        return sparse.csr_array(upper + upper.conj().T + sparse.diags_array(diagonal))
    alpha = np.diag(diagonal.astype(complex))
    above = np.triu(is_nonzero, 1)
    entries = _unit_disc(int(above.sum()), rng)
    alpha[above] = entries
    alpha.T[above] = entries.conj()
    return alpha
