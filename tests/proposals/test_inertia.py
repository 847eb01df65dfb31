"""Counts of negative eigenvalues, against matrices that are built to have them."""

import numpy as np
import pytest
from scipy import sparse

from qpm_lab._support.inertia import negative_eigenvalues


@pytest.mark.parametrize("grading", [0, 40, 480])
@pytest.mark.parametrize("width", [0, 1, 5, 30])
@pytest.mark.parametrize("unit", [1, 1j])
def test_a_band_in_any_order_and_any_units(unit, width, grading):
    rng = np.random.default_rng([width, grading])
    L = np.eye(60) + unit * np.triu(np.tril(rng.uniform(-0.2, 0.2, (60, 60)), -1), -width)
    signs = rng.choice([-1, 1], 60)
    L *= np.ldexp(1.0, rng.integers(-grading, grading + 1, (60, 1)))
    H = L * signs @ L.conj().T
    for order in np.arange(60), rng.permutation(60):
        assert negative_eigenvalues(sparse.csr_array(H[order][:, order])) == np.sum(signs < 0)


@pytest.mark.parametrize(("pivot", "count"), [(1e-3, 1), (1e-200, 1), (-1e-200, 1), (0, None)])
def test_a_small_pivot(pivot, count):
    H = sparse.csr_array([[pivot, 1, 0], [1, 0, 0], [0, 0, 1.0]])
    assert negative_eigenvalues(H) == count
