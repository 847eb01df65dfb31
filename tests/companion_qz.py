"""The textbook solver: an oracle for the tests, and the baseline of the benchmarks."""

import numpy as np
from scipy import linalg, sparse


def companion_qz(pencil, near=None):
    A0, A1, A2 = (A.toarray() if sparse.issparse(A) else A for A in pencil.matrices)
    eye, zero = np.eye(len(A0)), np.zeros(A0.shape)
    zeta = linalg.eigvals(np.block([[zero, eye], [-A0, 2 * A1]]), linalg.block_diag(eye, A2))
    return zeta if near is None else zeta[[np.argmin(abs(zeta - near))]]
