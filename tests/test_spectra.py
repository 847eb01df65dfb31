import numpy as np
import pytest
from companion_qz import companion_qz
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import mismatch
from reference_problems import chain
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence

import qpm_core as qpm
import qpm_lab as lab
from qpm_core.model import LAMBDA_MINUS, LAMBDA_PLUS
from qpm_core.solvers import arnoldi


def ladder(size, copies=1):
    """A sparse pencil whose solutions are j ± i/4, each `copies` times."""
    j = np.repeat(np.arange(size, dtype=float), copies)
    return qpm.QuadraticPencil(sparse.diags_array(j**2 + 1 / 16), sparse.diags_array(j))


def test_galerkin_pollutes():
    values = qpm.galerkin(qpm.case_study(50))
    spurious = values[(values > 0.1) & (values < 0.9) & (abs(values - LAMBDA_MINUS) > 0.01)]
    assert spurious == pytest.approx([0.2009, 0.5053, 0.7991], abs=1e-4)
    assert np.all(np.diff(values) >= 0)


@pytest.mark.parametrize(
    ("n", "target", "expected"),
    [
        (50, LAMBDA_MINUS, 0.290811150898534 + 0.035395582590290j),
        (50, LAMBDA_PLUS, 1.705724978622583 + 0.035248917668272j),
        (500, LAMBDA_MINUS, 0.292683168350312 + 0.011239422864165j),
    ],
)
def test_reference_solutions(n, target, expected):
    pencil = qpm.case_study(n)
    assert qpm.second_order_spectrum(pencil, near=target) == pytest.approx([expected], abs=1e-13)
    assert abs(qpm.second_order_spectrum(pencil) - expected).min() < 1e-12


@settings(max_examples=40)
@given(st.integers(1, 40), st.booleans(), st.booleans(), st.integers(0, 10**6), st.data())
def test_against_companion_qz(size, is_complex, perturbed, seed, draw):
    rng = np.random.default_rng(seed)
    basis = rng.normal(size=(3 * size, size)) + is_complex * 1j * rng.normal(size=(3 * size, size))
    basis = basis if is_complex else basis.real
    pencil = qpm.QuadraticPencil.from_samples(basis, rng.normal(size=(3 * size, 1)) * basis)
    pencil = qpm.perturb(pencil, 0.1, "unstructured", rng) if perturbed else pencil
    expected, found = companion_qz(pencil), qpm.second_order_spectrum(pencil)
    assert mismatch(found, expected) < 1e-9
    assert np.array_equal(found, np.sort(found))

    k = draw.draw(st.sampled_from([1, 2, min(5, size), 2 * size - 1, 2 * size]))
    target = draw.draw(st.sampled_from([found[0], found[size].real, 0.3 + 0.2j, 50]))
    near = qpm.second_order_spectrum(pencil, near=target, k=k)
    assert np.allclose(abs(near - target), np.sort(abs(expected - target))[:k], rtol=0, atol=1e-9)
    assert np.array_equal(near, qpm.second_order_spectrum(pencil, near=target, k=k))


@pytest.mark.parametrize("target", [0, 1, 1e-9, 0.01, 0.5, 0.999 + 0.001j])
@pytest.mark.parametrize("k", [1, 6])
def test_near_in_and_around_a_cluster(target, k):
    pencil = qpm.case_study(40)
    expected = np.sort(abs(companion_qz(pencil) - target))[:k]
    found = qpm.second_order_spectrum(pencil, near=target, k=k)
    assert np.allclose(abs(found - target), expected, rtol=0, atol=2e-7)


def test_near_on_a_large_sparse_pencil():
    def near(pencil, target, k):
        return qpm.second_order_spectrum(pencil, near=target, k=k)

    assert near(ladder(2000), 7, 1) == pytest.approx([7 + 0.25j])
    assert near(ladder(2000), 7 - 0.25j, 2) == pytest.approx([7 - 0.25j, 7 + 0.25j])
    assert near(ladder(700, 3), 7.1 + 0.1j, 4) == pytest.approx([7 + 0.25j] * 3 + [7 - 0.25j])
    D = sparse.diags_array(np.repeat(np.arange(400.0), 2))
    assert near(qpm.QuadraticPencil(D @ D, D), 0, 5) == pytest.approx([0] * 4 + [1], abs=1e-5)


@pytest.mark.parametrize(("target", "k"), [(-0.5, 1), (0.6, 4), (1.8, 5), (0.41 + 0.3j, 3), (2, 3)])
@pytest.mark.parametrize("height", [0.05, 1e-5])
def test_near_beside_a_band_of_a_large_sparse_pencil(target, k, height):
    x = np.append(np.sin(np.linspace(0, np.pi / 2, 2000)) ** 2, 2)  # a band, and a point above it
    pencil = qpm.QuadraticPencil(sparse.diags_array(x**2 + height**2), sparse.diags_array(x))
    exact = np.append(x + 1j * height, x - 1j * height)
    found = qpm.second_order_spectrum(pencil, near=target, k=k)
    assert np.allclose(abs(found - target), np.sort(abs(exact - target))[:k], rtol=0, atol=1e-9)
    assert len(set(found)) == k


def test_a_target_on_a_zero_mode_and_one_far_below_a_band():
    assert abs(qpm.second_order_spectrum(chain().pencil(20_000), near=0)[0]) < 1e-7
    pencil = lab.schrodinger(lambda x: np.cos(x) - np.exp(-(x**2)), (-300, 300), 1520)
    assert qpm.second_order_spectrum(pencil, near=-2).real == pytest.approx([-0.40962732])


def test_an_unconverged_value_is_never_returned(monkeypatch):
    def fails(*arguments, **options):
        raise ArpackNoConvergence("no convergence", np.ones(1), np.ones((1, 1)))

    monkeypatch.setattr(arnoldi, "eigs", fails)
    assert qpm.second_order_spectrum(ladder(50), near=7) == pytest.approx([7 + 0.25j])
    with pytest.raises(RuntimeError, match="did not converge"):
        qpm.second_order_spectrum(ladder(2000), near=7)


@pytest.mark.parametrize("size", [5, 500])
def test_least_singular_value(size):
    z = np.array([[1.2 + 0.1j, 3.0], [-1j, 2 + 0.25j]])
    exact = abs((z[..., None] - np.arange(size)) ** 2 + 1 / 16).min(axis=-1)
    assert np.allclose(qpm.least_singular_value(ladder(size), z), exact, rtol=1e-7)
    assert isinstance(qpm.least_singular_value(ladder(size), 0.5), float)


def test_beta_and_delta_tilde():
    pencil = qpm.QuadraticPencil(np.eye(2), np.eye(2), [[1, 0.5], [0.5, 1]], (0.1, 0.2, 0.25))
    assert qpm.beta(pencil) == pytest.approx(0.5)
    assert qpm.delta_tilde(pencil, 3 + 4j) == pytest.approx(np.sqrt(16 + 4 * (0.1 + 2 + 6.25)))
    assert qpm.delta_tilde(qpm.QuadraticPencil(1, 1, 1, (0, 0, 2)), 1) == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"near": "abc"}, "near must be a number"),
        ({"near": np.nan}, "near must be finite"),
        ({"near": 0, "k": 0}, "k must be a whole number"),
        ({"near": 0, "k": 10**7}, "k must be at most"),
        ({"k": 3}, "pass near"),
        ({}, "too large.*near="),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        qpm.second_order_spectrum(ladder(10**6), **options)


@pytest.mark.parametrize("copies", [1, 2, 25])
def test_repeated_solutions_come_in_exact_conjugate_pairs(copies):
    rng, size = np.random.default_rng(copies), 2 * copies
    U = np.linalg.qr(rng.normal(size=(size, size, 2)) @ [1, 1j])[0]
    upper = np.repeat([1 + 2j, 3 + 1j], copies)
    A0, A1 = (U * part @ U.conj().T for part in (abs(upper) ** 2, upper.real))
    zeta = qpm.second_order_spectrum(
        qpm.QuadraticPencil(A0 + A0.conj().T, A1 + A1.conj().T, 2 * np.eye(size))
    )
    assert zeta[zeta.imag > 0] == pytest.approx(upper, abs=1e-12)
    assert np.array_equal(zeta, np.sort(zeta.conj()))


def test_galerkins_small_values_on_a_basis_that_spans_many_decades():
    values, rng = 10.0 ** np.arange(0, 20, 2), np.random.default_rng(0)
    # Basis function j mixes in the eigenvectors below it, as on a graded mesh.
    mixing, order = np.triu(rng.uniform(-0.3, 0.3, (10, 10)), 1) + np.eye(10), rng.permutation(10)
    X = mixing[:, order]
    pencil = qpm.QuadraticPencil(*(X.T @ (values[:, None] ** p * X) for p in (2, 1, 0)))
    assert qpm.galerkin(pencil) == pytest.approx(values, rel=1e-9)
