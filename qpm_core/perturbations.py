"""Errors put into the matrices on purpose."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ._support.matrices import dense
from ._support.rounding import SAFETY
from ._support.validation import Matrix, error_bounds, finite_number, require_memory
from .pencil import QuadraticPencil
from .stability import error_weight

KINDS = ("unstructured", "nonzero-hermitian")


def perturb(pencil: QuadraticPencil, eps: Any, kind: str, rng: Any) -> QuadraticPencil:
    """The paper's random perturbation: add eps·α/N to the entries, α uniform on the unit disc.

    `eps` is one number or three, and is added to `errors`. With kind="unstructured" every entry
    moves. With "nonzero-hermitian" zeros stay zero, α is Hermitian, and its diagonal is uniform on
    [-1, 1]. `rng` is a NumPy generator or a seed.
    """
    sizes, rng = error_bounds("eps", eps), np.random.default_rng(rng)
    draw = _unstructured if check_kind(kind) == "unstructured" else _nonzero_hermitian
    changes = [e / pencil.size * draw(A, rng) for A, e in zip(pencil.matrices, sizes, strict=True)]
    return pencil._moved(changes, sizes)


def check_kind(kind: str) -> str:
    if kind not in KINDS:
        raise ValueError(f"kind must be {KINDS[0]!r} or {KINDS[1]!r}; got {kind!r}")
    return kind


def perturb_towards(pencil: QuadraticPencil, z: complex, eps: Any) -> QuadraticPencil:
    """The perturbation of norm at most eps that makes z a solution (the paper's Lemma 6).

    It exists exactly when z lies in the structured pseudospectrum, G(z) ≤ error_weight(eps, z).
    """
    z, sizes = finite_number("z", z), error_bounds("eps", eps)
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
    return pencil._moved(changes, [SAFETY * e for e in sizes])


def _unit_disc(count: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform by area. Rejection from the square is quicker than polar coordinates."""
    points = np.empty(0, complex)
    while points.size < count:
        square = rng.uniform(-1, 1, 2 * (count * 4 // 3 + 8)).view(complex)
        inside = square.compress(square.real**2 + square.imag**2 < 1)
        points = np.append(points, inside) if points.size else inside
    return points[:count]


def _unstructured(A: Matrix, rng: np.random.Generator) -> np.ndarray:
    size = A.shape[0]
    require_memory(200 * size**2, "An unstructured perturbation", "Use kind='nonzero-hermitian'.")
    return _unit_disc(size**2, rng).reshape(size, size)


def _nonzero_hermitian(A: Matrix, rng: np.random.Generator) -> Matrix:
    nonzero = (A != 0) * (A.T != 0)
    diagonal = rng.uniform(-1, 1, A.shape[0]) * nonzero.diagonal()
    if sparse.issparse(A):
        upper = sparse.triu(nonzero, 1, format="csr").astype(complex)
        upper.data = _unit_disc(upper.nnz, rng)
        return upper + upper.conj().T + sparse.diags_array(diagonal)
    alpha, above = np.diag(diagonal.astype(complex)), np.triu(nonzero, 1)
    upper = _unit_disc(int(above.sum()), rng)
    alpha[above], alpha.T[above] = upper, upper.conj()
    return alpha
