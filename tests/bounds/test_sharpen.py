from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
from exact_operators import problems, sampled_problems
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import MINUS, PLUS, contains, window_in
from scipy import sparse

import qpm_core as qpm
import qpm_lab as lab
from qpm_lab.bounds.sharpen import upper_bounds


def all_contained(found, points):
    return all(contains(*row) for row in zip(found.lower, found.upper, points, strict=True))


@pytest.mark.filterwarnings("ignore:A0 is the square")
def test_no_false_bound_and_no_false_refutation():
    bounded = []

    @settings(max_examples=400)
    @given(problems() | sampled_problems(), st.data())
    def check(problem, draw):
        window, inside = window_in(draw, problem.spectrum)
        assume(inside)
        with suppress(lab.TrialSpaceTooPoor):
            assert all_contained(lab.sharpen(problem.pencil, window, len(inside)), inside)
            bounded.append(problem)

    check()
    assert len(bounded) > 50  # or the test could pass by always giving up


@settings(max_examples=200)
@given(problems() | sampled_problems(), st.integers(0, 10**6), st.data())
def test_any_vectors(problem, seed, draw):
    (t, end), inside = window_in(draw, problem.spectrum)
    V = np.random.default_rng(seed).normal(size=(problem.pencil.size, 3))
    V[:, 1] = V[:, 0] if seed % 2 else V[:, 1]  # a repeated vector must not count twice
    for j, c in enumerate(upper_bounds(problem.pencil, V, t, end)):
        assert inside[j] < float(c)


def test_the_case_study():
    pencil = qpm.case_study(50)
    found = lab.sharpen(pencil, (0, 1))
    assert all_contained(found, [MINUS])
    assert found.width[0] < 1e-6
    assert "exactly 1 spectral point" in found.assumption
    for end in (2, 1e12, np.inf):
        assert all_contained(lab.sharpen(pencil, (1, end)), [PLUS])


@pytest.mark.parametrize("kind", ["unstructured", "nonzero-hermitian"])
@pytest.mark.parametrize("eps", [1e-10, 1e-6, 1e-3])
def test_perturbed_matrices(kind, eps):
    found = lab.sharpen(qpm.perturb(qpm.case_study(50), eps, kind, 0), (0, 1))
    assert all_contained(found, [MINUS])
    assert found.width[0] < 1e-6 + 10 * np.sqrt(eps)


def bands_and_cluster(size, phase):
    """Spectrum: bands, a triple eigenvalue and a close neighbour in the gap, and two outliers."""
    inside = [Fraction(1, 4)] * 3 + [Fraction(1, 4) + Fraction(1, 2**24)]
    band = 1 + np.arange(size // 2) / 2**15
    spectrum = np.concatenate([[-5], -band, np.array(inside, float), band, [5, 6]])
    ones = np.ones(spectrum.size)
    basis = sparse.diags_array([ones, phase * ones[1:] / 4], offsets=[0, -1]).tocsc()
    basis = basis[:, np.delete(np.arange(spectrum.size), [size // 4, 3 * size // 4])]
    images = sparse.diags_array(spectrum) @ basis
    return qpm.QuadraticPencil.from_samples(basis, images), inside


@pytest.mark.filterwarnings("ignore:A0 is the square")
@pytest.mark.parametrize("phase", [1, 1j])
def test_sparse_pencils_stay_sparse(phase, monkeypatch):
    pencil, inside = bands_and_cluster(3000, phase)
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    for window, points in [
        ((-1, 1), inside),
        ((-np.inf, -2), [-5]),
        ((-1e6, -2), [-5]),
        ((2, np.inf), [5, 6]),
    ]:
        found = lab.sharpen(pencil, window, len(points))
        assert all_contained(found, points)
        assert found.width.max() < 1e-10
    for window, count in [((-1, 1), 3), ((0.5, 1.01), 1), ((-np.inf, np.inf), 2)]:
        with pytest.raises(lab.CountRefuted):
            lab.sharpen(pencil, window, count)
    for window, count in [((-1, 1), 5), ((0.5, 0.9), 1)]:
        with pytest.raises(lab.TrialSpaceTooPoor):
            lab.sharpen(pencil, window, count)


def test_sparse_windows_that_end_on_the_least_or_greatest_spectral_point():
    dense = qpm.case_study(50)
    pencil = qpm.QuadraticPencil(*map(sparse.csr_array, dense.matrices), dense.errors)
    assert all_contained(lab.sharpen(pencil, (0, 1)), [MINUS])
    D = sparse.diags_array(np.arange(100.0))
    assert all_contained(lab.sharpen(qpm.QuadraticPencil(D @ D, D), (97, 99)), [98])


@pytest.mark.parametrize(
    ("window", "count", "message"),
    [
        ((0, 2), 1, "refute"),
        ((0.29, 0.3), 1, "too poor"),
        ((0, 1), 2, "too poor.*1 of the 2"),
        ((0, 1), 1000, "too poor"),
        ((1e200, np.inf), 1, "too poor"),
        ((1, 0), 1, "a < b"),
        ((0, np.nan), 1, "a < b"),
        (0.3, 1, "pair"),
        ((0, 1), 0, "count must be"),
    ],
)
def test_it_says_why_there_is_no_bound(window, count, message):
    with pytest.raises(ValueError, match=message):
        lab.sharpen(qpm.case_study(10), window, count)
