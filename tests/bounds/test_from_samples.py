from fractions import Fraction

import numpy as np
import pytest
from oracles import dense, false_intervals
from scipy import sparse, special

import qpm_core as qpm
import qpm_lab as lab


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


def oscillator_samples(nodes, size=20):
    """-u'' + 4x²u on Hermite functions. Its spectrum is 2, 6, 10, ..."""
    x, w = np.polynomial.hermite.hermgauss(nodes)
    k = np.arange(size)
    values = np.polynomial.hermite.hermvander(x, size - 1) / np.sqrt(2.0**k * special.factorial(k))
    return values, (2 * k + 1 + 3 * x[:, None] ** 2) * values, w


def test_a_short_rule_warns_and_a_finer_one_mends_it():
    spectrum = range(2, 4000, 4)
    with pytest.warns(UserWarning, match="only 21 points for 20.*finer="):
        short = qpm.QuadraticPencil.from_samples(*oscillator_samples(21))
    pencil = qpm.QuadraticPencil.from_samples(*oscillator_samples(21), finer=oscillator_samples(30))
    found, true = lab.enclose(pencil), qpm.QuadraticPencil.from_samples(*oscillator_samples(40))
    assert not false_intervals(found.lower, found.upper, spectrum)
    assert np.linalg.norm(true.A0 - pencil.A0, 2) <= pencil.errors[0]
    assert np.linalg.norm(true.A0 - short.A0, 2) > short.errors[0]
    assert "estimate" in found.assumption


def test_exact_unweighted_samples_do_not_warn():
    chain = np.eye(21, 20, 1) + np.eye(21, 20, -1)
    found = lab.enclose(qpm.QuadraticPencil.from_samples(np.eye(21, 20), chain))
    assert np.all((found.lower <= 2) & (found.upper >= -2))
