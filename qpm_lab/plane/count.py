"""An upper bound on the number of eigenvalues below an energy, after Xuefeng Liu.

It is the number of negative eigenvalues of one matrix on Crouzeix and Raviart's elements, which
are linear, and continuous only at the midpoints of edges. See "The count" in docs/plane.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from qpm_core._support.factorisations import symmetric_lu
from qpm_core._support.rounding import SAFETY, UNIT_ROUNDOFF, gamma

from .coefficients import Coefficient
from .mesh import Edge, Mesh
from .probes import Sampled, positions
from .spaces import assembled

MOST_COUNTING_TRIANGLES = 400_000  # chosen: a factorisation on so many takes seconds, and 1 GB
# Derived by Liu (2015): ‖u - Πu‖ ≤ 0.1893 h ‖grad(u - Πu)‖, if h is the triangle's longest side.
_INTERPOLATION = 0.1893
_ROUND = np.array([[1, 2], [2, 0], [0, 1]])  # derived: the three edges, all the same way round
_ENTRY_ROUNDING = 20 * UNIT_ROUNDOFF  # derived: more than the roundings of an entry, and of its sum
_STEPS = 4  # chosen: along each side of a triangle, between the samples of a function
_BETWEEN_SAMPLES = 1 / 8  # chosen: of their range, by which a function may pass its samples
_AS_CLOSE_AS_PROBES = 4  # derived: bisections, after which those are about 1/16 of a side apart
_MISFITS = 5  # chosen: a speck that only one probe sees gives a misfit of over a fifth of itself
_ROOM = 4  # chosen: times one factorisation's error, by which the next is shifted
_NODES = np.array([(i, j) for i in range(_STEPS + 1) for j in range(_STEPS + 1 - i)]) / _STEPS


class UpperCount(NamedTuple):
    """The statement that at most `most` eigenvalues lie below the energy."""

    energy: float
    most: int


def is_proved(claim: UpperCount, sampled: Sampled) -> bool:
    """Say whether some refinement of this mesh proves the claim. The mesh must have no cut."""
    mesh = sampled.mesh
    if np.any(mesh.kinds == Edge.CUT):
        raise ValueError("a domain with a cut has no count")
    # The count's samples must be as close as the probes, and allow for all that those saw.
    errors = _MISFITS * np.array([f.misfit for f in (sampled.p, sampled.q, sampled.w)])
    bisections = _AS_CLOSE_AS_PROBES if sampled.has_functions else 0
    while len(mesh) * 2**bisections <= MOST_COUNTING_TRIANGLES:
        mesh, ancestors = mesh.refined_with_ancestors(np.full(len(mesh), bisections))
        errors = errors[:, ancestors]
        if is_at_most(claim.most, claim.energy, mesh, sampled.coefficients, errors):
            return True
        # Two bisections halve each side. Where they would pass the limit, one may still fit.
        bisections = 2 if len(mesh) * 2**2 <= MOST_COUNTING_TRIANGLES else 1
    return False


def unresolved(sampled: Sampled, energy: float, room: float) -> np.ndarray:
    """Return for each triangle what its misfits would cost a count at this energy, over `room`.

    It takes no account of where the modes live, since the count must rule out modes elsewhere.
    """
    p, q, w = sampled.p, sampled.q, sampled.w
    above = np.minimum(q.least - energy * w.least, q.least - energy * w.most) / w.most
    of_potential = (q.misfit + abs(energy) * w.misfit) / w.least / (room + above.clip(0) / 2)
    of_p = p.misfit / p.least * (1 + (-above).clip(0) / room)
    return _MISFITS * (of_potential + 2 * of_p)


def is_at_most(
    count: int,
    energy: float,
    mesh: Mesh,
    coefficients: Sequence[Coefficient],
    errors: np.ndarray | None = None,
) -> bool:
    """Say whether this mesh shows that at most `count` eigenvalues lie below the energy.

    `errors` has a row each for p, q and w: how far it may pass its samples on each triangle. If the
    answer is no, a finer mesh may still show it.
    """
    points = positions(mesh, _NODES)
    p, q, w = (coefficient(points) for coefficient in coefficients)
    dp, dq, dw = np.zeros((3, len(mesh))) if errors is None else errors
    least_p = _infima(p) - dp
    m = _linear_minorants(q - energy * w - 4 * UNIT_ROUNDOFF * (abs(q) + abs(energy * w)))
    m -= (dq + abs(energy) * dw)[:, None]
    vectors, sizes = mesh.vectors(_ROUND)
    longest = np.linalg.norm(abs(vectors) + 4 * UNIT_ROUNDOFF * sizes, axis=2).max(axis=1)
    t = (least_p / (SAFETY * _INTERPOLATION * longest) ** 2)[:, None]
    # t + m must be positive, and this keeps it clear of rounding.
    if not (np.all(least_p > 0) and np.all(m > -t / 2)):
        return False

    # The gradient of a basis function is its edge, turned, over the area.
    stiffness = (least_p / mesh.areas)[:, None, None]
    weights = t / (t + m) * m * mesh.areas[:, None]
    blocks = stiffness * (vectors @ vectors.swapaxes(1, 2)) + np.tensordot(weights, _masses(), 1)
    roundings = stiffness * (sizes @ sizes.swapaxes(1, 2))
    roundings = _ENTRY_ROUNDING * (roundings + np.tensordot(abs(weights), abs(_masses()), 1))

    is_free = np.ones(mesh.edges.max() + 1, bool)
    is_free[mesh.edges[mesh.kinds == Edge.DIRICHLET]] = False
    numbers = np.where(is_free, np.cumsum(is_free) - 1, -1)[mesh.edges]
    H, error = (assembled(X, numbers, int(is_free.sum())) for X in (blocks, roundings))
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
