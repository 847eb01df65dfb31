"""One solve of P(z) x = 0 through its companion form, at a cost of O((dn)³).

For a quadratic, (C0 + z C1 + z² C2) x = 0 is the linear problem

    [ -C1  -C0 ] [ z x ]       [ C2  0 ] [ z x ]
    [  I    0  ] [  x  ]  =  z [ 0   I ] [  x  ].

The QZ algorithm solves that as it stands. If C2 is well conditioned we may divide by it, and use
the QR algorithm, which is several times quicker.
"""

import numpy as np
from scipy import linalg

from .._support.factorisations import lapack
from .._support.matrices import product
from .._support.rounding import EPS

ROUNDING = 8 * EPS  # derived: a relative singular value that a few roundings can give
# Derived: dropping a greater one would spoil the backward error that polyeig aims at.
_NEVER_ZERO = 2e-13
_SMALL_STEP = np.sqrt(EPS)  # derived: the square of such a step of Newton's is lost in rounding
_BLOCK_SIZE = 64  # tuned: columns of workspace, which let LAPACK use its blocked code


def scaled(C: list[np.ndarray], norms: np.ndarray, exponent: int) -> list[np.ndarray]:
    """Return the coefficients for the variable z / 2^exponent, with the largest norm near 1."""
    shifts = exponent * np.arange(len(C))
    shifts -= np.round((shifts[norms > 0] + np.log2(norms[norms > 0])).max()).astype(int)
    return [times_power_of_two(c, int(shift)) for c, shift in zip(C, shifts, strict=True)]


def times_power_of_two(x: np.ndarray, exponent: int | np.ndarray) -> np.ndarray:
    """Return x · 2^exponent, with no rounding, for real or complex x."""
    parts = np.ascontiguousarray(x)[..., None].view(float)
    return np.ldexp(parts, np.expand_dims(exponent, -1)).view(x.dtype)[..., 0]


def _companion(top: np.ndarray) -> np.ndarray:
    """Return the matrix that acts on (z^(d-1) x, ..., z x, x), given its first block row."""
    n, rows = top.shape
    A = np.eye(rows, k=-n, dtype=top.dtype, order="F")
    A[:n] = top
    return A


def monic_form(C: list[np.ndarray]) -> np.ndarray:
    """Return the companion matrix, after dividing by the last coefficient."""
    return _companion(linalg.solve(C[-1], -np.hstack(C[-2::-1]), check_finite=False))


def schur_values(A: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of A, with no balancing, which can magnify the backward error."""
    gees = lapack("gees", A)
    _, _, *parts, _, _, info = gees(
        lambda *_: 0, A, compute_v=0, lwork=_BLOCK_SIZE * len(A), overwrite_a=1
    )
    if info:
        raise linalg.LinAlgError("the QR algorithm did not converge")
    return parts[0] if np.iscomplexobj(A) else parts[0] + 1j * parts[1]


def refined_qr(C: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenpairs by QR, after one step of Newton's method on all of them at once.

    If A V = V Λ + V E, then to first order λj changes by E[j, j], and its vector by the sum of
    V[:, i] E[i, j] / (λj - λi). The residual is accurate row by row, so the step mends the small
    entries of a graded problem. Where the step is not small, the pair stays as it was.
    """
    A = monic_form(C)
    values, V = linalg.eig(A)
    n = len(C[0])
    AV = np.vstack([product(A[:n], V), V[:-n]])
    R = AV - V * values
    with np.errstate(all="ignore"):
        E = _solved(V, R) if np.iscomplexobj(A) else _solved_in_pairs(V, R, values)
        mixing = E / (values - values[:, None])
    np.fill_diagonal(mixing, 0)
    is_small = abs(mixing).max(axis=0) < _SMALL_STEP
    mixing[:, ~is_small] = 0
    X = V[-n:]
    return values + np.where(is_small, E.diagonal(), 0), (X + X @ mixing).astype(complex)


def _solved(V: np.ndarray, R: np.ndarray) -> np.ndarray:
    """Return V⁻¹ R. If V is singular that is not finite, where `solve` would refuse."""
    lu, pivots, _ = lapack("getrf", V)(V)
    return linalg.lu_solve((lu, pivots), R, check_finite=False)


def _solved_in_pairs(V: np.ndarray, R: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return V⁻¹ R in a quarter of the work, where the columns are conjugate as the values are.

    The real columns a + b and a - b stand for the pair a ± ib. We solve with those, and turn back.
    """
    partner = np.arange(values.size) + np.sign(values.imag).astype(int)  # in LAPACK's order
    M = _solved(V.real + V.imag, R.real + R.imag)
    return (M + M[partner][:, partner] + 1j * (M[partner] - M[:, partner])) / 2


def qz(C: list[np.ndarray], deflate: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the companion pencil's eigenpairs by QZ, less the infinite ones if `deflate`."""
    A = _companion(-np.hstack(C[-2::-1]))
    B = linalg.block_diag(C[-1], np.eye(len(A) - len(C[-1])))
    return _staircase(A, B, ROUNDING * np.sqrt(len(A))) if deflate else _eig(A, B)


def _eig(A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenpairs of A x = z B x by QZ, with inf for each undefined value."""
    with np.errstate(all="ignore"):
        values, vectors = linalg.eig(A, B)
    return np.where(np.isfinite(values), values, np.inf), np.nan_to_num(vectors).astype(complex)


def _staircase(A: np.ndarray, B: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the finite eigenvalues and their vectors of A x = z B x.

    It splits off the null space of B, one step for each link of the Jordan chains at infinity.

    QZ alone would turn a chain of length m into finite values of size EPS^(-1/m).
    """
    if not B.size:  # older SciPy refuses an empty matrix
        return np.empty(0, complex), np.empty((0, 0))
    _, sigma, Vh = linalg.svd(B)
    rank = int(np.sum(sigma > tolerance))
    if rank == len(B):
        return _eig(A, B)
    kept = Vh[:rank].conj().T
    null = Vh[rank:].conj().T
    Q, R = linalg.qr(A @ null)
    m = null.shape[1]
    A = Q.conj().T @ A @ kept
    B = Q.conj().T @ B @ kept
    # Each step adds its own rounding to what the next one must call zero.
    values, Y = _staircase(A[m:], B[m:], min(8 * tolerance, _NEVER_ZERO))
    Y = Y[:, np.isfinite(values)]
    values = values[np.isfinite(values)]
    rest = linalg.pinv(R[:m], rtol=EPS**2) @ (B[:m] @ Y * values - A[:m] @ Y)
    return values, kept @ Y + null @ rest
