from fractions import Fraction

import numpy as np
import pytest
from oracles import dense
from scipy import sparse

import qpm_core as qpm


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_from_samples_rounding_against_fractions(kind):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 4)) * (rng.random((300, 4)) < 0.5)
    images, weights = rng.normal(size=(300, 1)) * values, rng.random(300)
    pencil = qpm.QuadraticPencil.from_samples(kind(values), kind(images), weights)
    assert pencil.is_sparse == (kind is not np.array)
    exact = np.vectorize(Fraction)
    V, Y, w = exact(values), exact(images), exact(weights)[:, None]
    for p, true in enumerate([Y.T @ (w * Y), V.T @ (w * Y), V.T @ (w * V)]):
        lost = (exact(dense(pencil.matrices[p])) - true).astype(float)
        assert 0 < np.linalg.norm(lost, 2) <= pencil.errors[p] < 1e-11


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(3), np.eye(2)), "one shape"),
        ((np.ones((2, 3)),) * 2, "no fewer rows"),
        ((np.eye(2), np.eye(2), [1]), "weights must be 2 real"),
        ((np.eye(2), np.eye(2), [1, -1]), "not negative"),
        ((np.eye(2), 1j * np.eye(2)), "not self-adjoint"),
        ((np.ones((3, 2)),) * 2 + ([1, 1, 2],), "not positive definite"),
    ],
)
def test_bad_samples(arguments, message):
    with pytest.raises(ValueError, match=message):
        qpm.QuadraticPencil.from_samples(*arguments)
