"""The two methods that the paper compares (its Section 1).

    (P)  A1 u = λ A2 u                      the Galerkin method
    (Q)  det(A0 - 2ζ A1 + ζ² A2) = 0        the quadratic method

In a gap of the essential spectrum, a solution of (P) may be far from Spec(A). Every solution of (Q)
has dist(Re ζ, Spec A) ≤ |Im ζ|.
"""

import numpy as np
from scipy import linalg

from ._support.matrices import dense, hermitian_part, scaled
from ._support.rounding import EPS
from ._support.scaling import image_ratios
from ._support.threads import threads_for
from ._support.validation import finite_number, require_memory, whole_number
from .pencil import QuadraticPencil
from .solvers.graded import by_rings
from .solvers.polyeig import polyeig, solve_unbalanced
from .solvers.shift_invert import around

# When Arnoldi's method about a target is better than solving for everything.
_ARNOLDI_PAYS_FROM = 16  # tuned: a smaller pencil is solved in full as quickly
# Tuned: from this size, a sparse search tries other shifts before the dense solve.
_PATIENT_FROM = 400
_DENSE_UP_TO = 1500  # tuned: above this size, a sparse search that fails raises an error instead
# Each of these is near √u or 1/√u, where half its digits are lost.
# Derived: a range of ‖A e‖ / ‖e‖ at which one solve of (P) blurs its small eigenvalues.
_GRADED = 1e7
# Derived: a squared length of Galerkin's eigenvectors at which QZ is the safer.
_NEARLY_DEPENDENT = 1e8
_CONJUGATE = 1e-7  # derived: the relative error of a double root, within which two count as a pair
_GALERKIN_BYTES, _QUADRATIC_BYTES = 64, 160  # derived: bytes for each entry, with working copies


def galerkin(pencil: QuadraticPencil) -> np.ndarray:
    """Return the solutions of Galerkin's problem (P). In a gap they may be spurious.

    Parameters
    ----------
    pencil : QuadraticPencil
        The solve is dense. Of perturbed matrices it takes the Hermitian parts.

    Returns
    -------
    array
        The N real eigenvalues, ascending.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> galerkin(case_study(1)).round(3)  # the spectrum is 0, 0.293, 1 and 1.707
    array([0.327, 0.5  , 1.673])
    """
    require_memory(
        _GALERKIN_BYTES * pencil.size**2,
        f"The dense Galerkin problem of size {pencil.size}",
        "Use a smaller trial space.",
    )
    A1, A2 = (dense(hermitian_part(A)) for A in (pencil.A1, pencil.A2))
    with threads_for(pencil.size):
        try:
            ratios = image_ratios(pencil.A0, pencil.A2)
            if ratios.max() > _GRADED * ratios.min() and np.all(A2.diagonal().real > 0):
                return by_rings(A1, A2, ratios)
            return linalg.eigh(A1, A2, eigvals_only=True)
        except linalg.LinAlgError:
            raise ValueError(
                "the perturbed Gram matrix A2 is not positive definite, so (P) has no meaning; "
                "use a smaller perturbation"
            ) from None


def second_order_spectrum(
    pencil: QuadraticPencil, near: complex | None = None, k: int = 1
) -> np.ndarray:
    """Return the solutions ζ of the quadratic problem (Q), with multiplicity.

    Parameters
    ----------
    pencil : QuadraticPencil
    near : complex, optional
        Find only the k solutions nearest this target. A large sparse pencil then stays sparse.
    k : int

    Returns
    -------
    array
        All 2N solutions, by real part and then imaginary part; or the k nearest, by distance, with
        the upper of a conjugate pair first.

    Raises
    ------
    RuntimeError
        If those near the target do not converge, as may happen where a great many lie at almost
        the same distance. Move `near` closer. It never returns an unconverged value.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> second_order_spectrum(case_study(50), near=0.3, k=2).round(4)
    array([0.2908+0.0354j, 0.2908-0.0354j])
    """
    return solutions(pencil, near, k, vectors=False)[0]


def solutions(
    pencil: QuadraticPencil, near: complex | None, k: int, vectors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return what `second_order_spectrum` does, and a column u for each ζ with u* M(ζ) u = 0.

    Without `vectors` the columns may be empty.

    Examples
    --------
    >>> zeta, U = solutions(QuadraticPencil([[5.0]], [[1.0]]), None, 1, vectors=True)
    >>> print(zeta.round(12), U.shape)
    [1.-2.j 1.+2.j] (1, 2)
    """
    k = whole_number("k", k, 1)
    if k > 2 * pencil.size:
        raise ValueError(f"k must be at most {2 * pencil.size}, twice the pencil's size; got {k}")
    if near is None and k != 1:
        raise ValueError(
            "k counts the solutions nearest a target: pass near as well, or leave k out"
        )
    target = None if near is None else finite_number("near", near)

    symmetric = pencil.is_hermitian or not any(np.iscomplexobj(A) for A in pencil.matrices)
    found = None
    if target is not None:
        found = _near(pencil, target, k, symmetric)
    zeta, U = found or _all(pencil, vectors)
    if symmetric:
        zeta = _exact_conjugates(zeta)
    if target is None:
        order = np.argsort(zeta, kind="stable")
    else:
        order = np.lexsort((zeta.real, -zeta.imag, abs(zeta - target)))[:k]
    return zeta[order], U[:, order]


def _near(
    pencil: QuadraticPencil, target: complex, k: int, symmetric: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the k solutions nearest the target and their vectors, by shift and invert.

    Return None where the dense solve for every solution should take over.
    """
    if pencil.size < _ARNOLDI_PAYS_FROM or k > pencil.size / 4:
        return None
    paired = symmetric and target.imag == 0
    patient = pencil.is_sparse and pencil.size >= _PATIENT_FROM
    with threads_for(pencil.dense_rows):
        found = around(pencil, target, k, paired=paired, patient=patient)
    if found is None and patient and pencil.size > _DENSE_UP_TO:
        raise RuntimeError(
            f"the {k} solutions nearest {target} did not converge. Many lie at almost the same "
            "distance: move near closer to the one you want, or change k"
        )
    return found


def _all(pencil: QuadraticPencil, vectors: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return every solution of (Q) by a dense solve, with its vector if `vectors` is true."""
    require_memory(
        _QUADRATIC_BYTES * pencil.size**2,
        f"Finding every solution of a pencil of size {pencil.size}",
        "Pass near=... for the few that you need.",
    )
    # Powers of two normalise the basis without rounding.
    d = np.ldexp(1.0, -(np.frexp(abs(pencil.A2.diagonal()))[1] // 2))
    A0, A1, A2 = (scaled(dense(A), d) for A in pencil.matrices)
    with threads_for(2 * pencil.size):
        found = _in_galerkin_basis(A0, A1, A2, vectors) if pencil.is_hermitian else None
        if not (found or vectors):
            return polyeig(A0, -2 * A1, A2), np.empty((0, 2 * pencil.size))
        zeta, U = found or polyeig(A0, -2 * A1, A2, vectors=True)
    return zeta, d[:, None] * U if vectors else U


def _in_galerkin_basis(
    A0: np.ndarray, A1: np.ndarray, A2: np.ndarray, vectors: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return every solution of a Hermitian pencil, or None if its basis is nearly dependent.

    In the basis of Galerkin's eigenvectors, M(z) = (z - Λ)² + R, where R is the Gram matrix of
    their residuals. A row of R that is only rounding gives a double real solution. Most rows of the
    case study do, which leaves a small problem for `polyeig`.
    """
    try:
        lam, X = linalg.eigh(A1, A2)
    except linalg.LinAlgError:
        return None
    if np.sum(abs(X) ** 2, axis=0).max() > _NEARLY_DEPENDENT:
        return None
    R = hermitian_part(X.conj().T @ A0 @ X) - np.diag(lam**2)
    noise = 16 * EPS * np.max(lam**2 + abs(R.diagonal()))  # a few roundings of A0
    coupled = np.linalg.norm(R, axis=1) > noise

    zeta = np.tile(lam[~coupled], 2).astype(complex)
    U = np.tile(X[:, ~coupled], 2)
    if coupled.any():
        centre = np.clip(0, lam[0], lam[-1])  # a spectrum far from 0 would cost digits
        D = np.diag(lam[coupled] - centre)
        C = [R[np.ix_(coupled, coupled)] + D**2, -2 * D, np.eye(len(D))]
        z, Y = solve_unbalanced(C, vectors)  # the noise in R is alike in every row
        zeta = np.append(zeta, z + centre)
        U = np.hstack([U, X[:, coupled] @ Y]) if vectors else U
    return zeta, U if vectors else np.empty((0, zeta.size))


def _exact_conjugates(zeta: np.ndarray) -> np.ndarray:
    """Return the solutions, with each pair that is conjugate up to rounding made exactly so.

    That fixes their order.
    """
    upper = np.flatnonzero(zeta.imag > 0)
    lower = np.flatnonzero(zeta.imag < 0)
    distance = abs(zeta[upper, None] - zeta[lower].conj())
    i, j = np.nonzero(distance <= _CONJUGATE * abs(zeta[upper, None]))
    order = np.argsort(distance[i, j], kind="stable")
    zeta = zeta.copy()
    paired = set()
    for above, below in zip(upper[i[order]].tolist(), lower[j[order]].tolist(), strict=True):
        if above not in paired and below not in paired:
            zeta[below] = zeta[above].conjugate()
            paired |= {above, below}
    return zeta
