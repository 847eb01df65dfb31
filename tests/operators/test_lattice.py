from fractions import Fraction

import numpy as np
import pytest
from oracles import dense
from reference_problems import chain

import qpm_lab as lab


def test_errors_against_fractions_with_long_hops():
    def amplitude(j, k):
        return float(np.sin(j * k + j + k) / 3) * (abs(j - k) in (0, 1, 5))

    pencil = lab.Lattice(lambda j: {k: amplitude(j, k) for k in range(j - 5, j + 6)}, 3).pencil(2)
    sites = pencil.basis.sites
    H = np.array([[Fraction(amplitude(j, k)) for k in sites] for j in range(-30, 30)])
    for p, true in enumerate([H.T @ H, H[np.add(sites, 30)]]):
        lost = (true - np.vectorize(Fraction)(dense(pencil.matrices[p]))).astype(float)
        assert np.linalg.norm(lost, 2) <= pencil.errors[p] < 1e-13


def test_the_edge_state():
    found = lab.locate(chain(), (-0.4, 0.4), 1e-12)
    exact = np.sqrt(0.75) * np.array([1, 0, -0.5, 0, 0.25, 0])
    assert found.modes([0, 1, 2, 3, 4, -7])[:, 0] == pytest.approx(exact, abs=1e-12)
    assert "estimate" not in found.assumption


def test_a_finite_graph_with_named_sites():
    triangle = lab.Lattice(lambda site: {other: 1 for other in "abc" if other != site}, "a")
    found = lab.locate(triangle, (-np.inf, np.inf))
    assert np.all((found.lower <= [-1, -1, 2]) & (found.upper >= [-1, -1, 2]))
    assert found.width.max() < 1e-13


def test_a_defect_in_three_dimensions():
    def hopping(site):
        steps = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]) + site
        return dict.fromkeys(map(tuple, steps.tolist()), 1) | {site: 0 if any(site) else 30}

    found = lab.locate(lab.Lattice(hopping, (0, 0, 0)), (7, np.inf), 1e-6)
    k = 2 * np.cos(np.arange(16) * np.pi / 8)
    bands = np.add.outer(np.add.outer(k, k), k)
    assert np.mean(30 / (found.upper - bands)) < 1 < np.mean(30 / (found.lower - bands))


@pytest.mark.parametrize(
    ("hopping", "message"),
    [
        (lambda j: {j + 1: 1}, "not Hermitian"),
        (lambda j: {j + 1: 1j, j - 1: 1j}, "conjugate"),
        (lambda j: {j: 1j}, "not Hermitian"),
        (lambda j: {j + 1: 1, j - 1: 1} | ({0: 1} if j == 3 else {}), "from 0 to 3|from 3 to 0"),
        (lambda j: [j + 1], "must return"),
        (lambda j: {j: np.nan}, "must be finite"),
    ],
)
def test_bad_hops(hopping, message):
    with pytest.raises(ValueError, match=message):
        lab.Lattice(hopping, 0).pencil(2)
