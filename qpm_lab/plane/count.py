"""An upper bound on the number of eigenvalues below an energy, after Xuefeng Liu.

It is the number of negative eigenvalues of one matrix on Crouzeix and Raviart's elements, which
are linear, and continuous only at the midpoints of edges. See "The count" in docs/plane.md.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from qpm_core._support.factorisations import symmetric_lu
from qpm_core._support.rounding import SAFETY, UNIT_ROUNDOFF, gamma

from .coefficients import Coefficient, positions
from .mesh import Edge, Mesh
from .spaces import assembled

MOST_COUNTING_TRIANGLES = 400_000  # chosen: a factorisation on so many takes seconds, and 1 GB
# Derived by Liu (2015): ‖u - Πu‖ ≤ 0.1893 h ‖grad(u - Πu)‖, if h is the triangle's longest side.
_INTERPOLATION = 0.1893
_ROUND = np.array([[1, 2], [2, 0], [0, 1]])  # derived: the three edges, all the same way round
_ENTRY_ROUNDING = 20 * UNIT_ROUNDOFF  # derived: more than the roundings of an entry, and of its sum
_STEPS = 4  # chosen: along each side of a triangle, between the samples of a function
_BETWEEN_SAMPLES = 1 / 8  # chosen: of their range, by which a function may pass its samples
_ROOM = 4  # chosen: times one factorisation's error, by which the next is shifted
_NODES = np.array([(i, j) for i in range(_STEPS + 1) for j in range(_STEPS + 1 - i)]) / _STEPS


def is_at_most(count: int, energy: float, mesh: Mesh, coefficients: Sequence[Coefficient]) -> bool:
    """Say whether this mesh shows that at most `count` eigenvalues lie below the energy.

    The mesh must have no cut. If the answer is no, a finer mesh may still show it.
    """
    points = positions(mesh, _NODES)
    p, q, w = (coefficient(points) for coefficient in coefficients)
    least_p = np.maximum(_infima(p), p.min(axis=1) / 2)
    m = _linear_minorants(q - energy * w - 4 * UNIT_ROUNDOFF * (abs(q) + abs(energy * w)))
    vectors, sizes = mesh.vectors(_ROUND)
    longest = np.linalg.norm(abs(vectors) + 4 * UNIT_ROUNDOFF * sizes, axis=2).max(axis=1)
    t = (least_p / (SAFETY * _INTERPOLATION * longest) ** 2)[:, None]
    if not np.all(m > -t / 2):  # t + m must be positive, and this keeps it clear of rounding
        return False

    # The gradient of a basis function is its edge, turned, over the area.
    stiffness = (least_p / mesh.areas)[:, None, None]
    weights = t / (t + m) * m * mesh.areas[:, None]
    blocks = stiffness * (vectors @ vectors.swapaxes(1, 2)) + np.tensordot(weights, _masses(), 1)
    errors = stiffness * (sizes @ sizes.swapaxes(1, 2))
    errors = _ENTRY_ROUNDING * (errors + np.tensordot(abs(weights), abs(_masses()), 1))

    is_free = np.ones(mesh.edges.max() + 1, bool)
    is_free[mesh.edges[mesh.kinds == Edge.DIRICHLET]] = False
    numbers = np.where(is_free, np.cumsum(is_free) - 1, -1)[mesh.edges]
    H, error = (assembled(X, numbers, int(is_free.sum())) for X in (blocks, errors))
    return has_few_negatives(H, SAFETY * error.sum(axis=1), count)


def _infima(samples: np.ndarray) -> np.ndarray:
    """Return an estimate of the infimum on each triangle. For a constant it is exact."""
    return samples.min(axis=1) - _BETWEEN_SAMPLES * np.ptp(samples, axis=1)


def _linear_minorants(samples: np.ndarray) -> np.ndarray:
    """Return at each triangle's vertices a linear function that lies below the sampled one.

    It is an estimate, which for a constant is exact.
    """
    least = samples.min(axis=1, keepdims=True)
    hats = np.column_stack([1 - _NODES.sum(axis=1), _NODES])
    above = np.broadcast_to(samples - least, (len(samples), len(hats)))
    fit = above @ np.linalg.pinv(hats).T
    return least + fit + _infima(above - fit @ hats.T)[:, None]


def _masses() -> np.ndarray:
    """Return the mean over a triangle of b_k (1 - 2 b_i) (1 - 2 b_j), at [k, i, j].

    The b are the barycentric coordinates, and 1 - 2 b_i is the basis function of edge i.
    """
    k, i, j = np.indices((3, 3, 3))
    on_the_diagonal = np.where(k == i, 4, 8)
    off_it = np.where((k == i) | (k == j), -2, 4)
    return np.where(i == j, on_the_diagonal, off_it) / 60


def has_few_negatives(H: sparse.csr_array, error: np.ndarray, count: int) -> bool:
    """Say whether it is proved that a symmetric matrix has at most `count` negative eigenvalues.

    The matrix is within some E of H, and `error` bounds the row sums of |E|.

    We lower H's diagonal by a margin, and factorise it. If the margin exceeds all the errors, the
    matrix lies above L D Lᵀ, whose negative eigenvalues are as many as D's. A first factorisation,
    with no margin, tells how great one must be.
    """
    H = H.copy()
    H.eliminate_zeros()  # as the subtraction will, or the two factorisations would differ in order
    lu, negatives = symmetric_lu(H, reorder=True)
    if lu is None or negatives is None or negatives > count:
        return False
    error = error + 2 * UNIT_ROUNDOFF * abs(H.diagonal())  # of the subtraction
    margin = _ROOM * (error + _factorisation_error(lu))
    lu, negatives = symmetric_lu(H - sparse.diags_array(margin), reorder=True)
    if lu is None or negatives is None or negatives > count:
        return False
    return bool(np.all(SAFETY * (error + _factorisation_error(lu)) < margin))


def _factorisation_error(lu: SuperLU) -> np.ndarray:
    """Return bounds on the row sums of |H - L D Lᵀ|, where D is the diagonal of the factor U.

    That difference is (H - LU) + L (U - D Lᵀ). Gaussian elimination leaves the first below
    γ |L| |U|, where γ is for the length of the row of L. The second is computed.
    """
    L = sparse.csr_array(lu.L)
    U = sparse.csr_array(lu.U)
    mirrored = sparse.diags_array(U.diagonal()) @ L.T
    unsymmetric = abs(U - mirrored).sum(axis=1) + 2 * UNIT_ROUNDOFF * abs(mirrored).sum(axis=1)
    gammas = gamma(1) * (np.diff(L.indptr) + 2)
    sums = gammas * (abs(L) @ abs(U).sum(axis=1)) + abs(L) @ unsymmetric
    return SAFETY * sums[lu.perm_r]
