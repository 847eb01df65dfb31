import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import coefficients, dense
from scipy import linalg, sparse
from scipy.optimize import linear_sum_assignment
from scipy.stats import ortho_group

import qpm_core as qpm

INFINITE = {"qep1": 1, "qep3": 1, "bilby": 3, "mobile_manipulator": 8}
FINITE = "butterfly cd_player damped_beam dirac orr_sommerfeld power_plant sign1 speaker_box wing"


def worst_error(C, values, vectors=None):
    """The backward error from its definition; without vectors, that of the best vector."""
    C = [dense(c) for c in C]
    norms, errors = [linalg.norm(c, 2) for c in C], []
    for j, z in enumerate(values):
        powers = range(len(C)) if abs(z) <= 1 else range(len(C) - 1, -1, -1)
        w = [(z if abs(z) <= 1 else 0 if np.isinf(z) else 1 / z) ** p for p in powers]
        P = sum(weight * c for weight, c in zip(w, C, strict=True))
        residual = linalg.svdvals(P)[-1] if vectors is None else linalg.norm(P @ vectors[:, j])
        errors.append(residual and residual / np.dot(np.abs(w), norms))
    return max(errors)


@pytest.mark.parametrize("name", [*FINITE.split(), *INFINITE])
def test_nlevp(data, name):
    C = coefficients(data / "nlevp" / f"{name}.mat")
    values, vectors = qpm.polyeig(*C, vectors=True)
    assert len(values) == C[0].shape[0] * (len(C) - 1)
    assert np.isinf(values).sum() == INFINITE.get(name, 0)
    assert np.allclose(linalg.norm(vectors, axis=0), 1)
    assert worst_error(C, values, vectors) <= 1e-12
    assert worst_error(C, qpm.polyeig(*C)[:: 1 + len(values) // 100]) <= 1e-12


@pytest.mark.parametrize("name", INFINITE)
def test_infinite_eigenvalues_survive_a_change_of_basis(data, name):
    C = coefficients(data / "nlevp" / f"{name}.mat")
    U, V = ortho_group.rvs(len(C[0]), 2, random_state=1)
    assert np.isinf(qpm.polyeig(*(U @ c @ V for c in C))).sum() == INFINITE[name]
    rows, columns = 10 ** np.random.default_rng(1).uniform(-6, 6, (2, len(U), 1))
    assert np.isinf(qpm.polyeig(*(rows * c * columns.T for c in C))).sum() == INFINITE[name]


@settings(max_examples=60)
@given(st.integers(1, 12), st.integers(1, 5), st.booleans(), st.integers(0, 10**6))
def test_badly_scaled_coefficients(n, degree, is_complex, seed):
    rng = np.random.default_rng(seed)
    C = rng.normal(size=(degree + 1, n, n)) * 10 ** rng.uniform(-8, 8, (degree + 1, 1, 1))
    C = C * np.exp(2j * np.pi * rng.random(C.shape)) if is_complex else C
    before = C.copy()
    assert worst_error(C, *qpm.polyeig(*C, vectors=True)) <= 1e-12
    assert worst_error(C, qpm.polyeig(*C)) <= 1e-12
    assert np.array_equal(C, before)


@pytest.mark.parametrize("seed", range(5))
def test_no_root_is_lost_or_repeated_across_scales(seed):
    rng = np.random.default_rng(seed)
    roots = rng.uniform(1, 2, (4, 3)) * [1e-7, -1, 1e7]
    U, V = ortho_group.rvs(4, 2, random_state=rng)
    C = [U @ np.diag(c) @ V for c in np.array([np.poly(r)[::-1] for r in roots]).T]
    assert np.allclose(qpm.polyeig(*C), np.sort(roots.ravel()), rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    ("C", "expected"),
    [
        ((6, -5, 1), [2, 3]),
        ((1, 0, 1), [-1j, 1j]),
        ((2j, 1), [-2j]),
        ((0, -1, 1), [0, 1]),
        ((1, 1, 0), [-1, np.inf]),
        ((0, 0, 3, 0), [0, 0, np.inf]),
        ((1e-200, 0, -1e200), [-1e-200, 1e-200]),
        (([[1, 0], [0, 2]], [[1, 0], [0, 0]]), [-1, np.inf]),
        (([[1, 0], [0, 1]], [[0, 1], [0, 0]]), [np.inf, np.inf]),
        ((sparse.diags_array([1.0, 2.0]), -np.eye(2)), [1, 2]),
    ],
)
def test_closed_forms(C, expected):
    values, vectors = qpm.polyeig(*C, vectors=True)
    assert np.allclose(values, expected, rtol=1e-14, atol=0)
    assert np.allclose(qpm.polyeig(*C), expected, rtol=1e-14, atol=0)
    assert qpm.backward_error(C, values, vectors).max() < 1e-15


@pytest.mark.parametrize(
    "C",
    [
        (0, 0),
        ([[1, 2], [2, 4]], [[3, 6], [1, 2]]),
        # [[1, z], [z, z²]]: the null vector moves with z.
        ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]),
    ],
)
def test_a_singular_polynomial_warns(C):
    with pytest.warns(UserWarning, match="singular"):
        assert not np.isnan(qpm.polyeig(*C)).any()


def test_small_units_are_not_singular():
    D = np.diag([1, 1e-18])
    assert np.allclose(qpm.polyeig(2 * D, -3 * D, D), [1, 1, 2, 2])


def test_a_constraint_by_a_penalty():
    K = [[1e20, -1, 0], [-1, 2, -1], [0, -1, 1]]
    values = qpm.polyeig(K, 0.1 * np.eye(3), [[2, 1, 0], [1, 4, 1], [0, 1, 2]])
    small = np.array([-0.01385427 + 0.32866122j, -0.02900287 + 1.14862589j])
    large = 1j * np.sqrt(1e20 * 7 / 12)  # 7/12 is the first entry of the inverse of M
    assert worst_miss(values, [*small, *small.conj(), large, -large]) < 2e-8


def test_a_similarity_in_mixed_units():
    B = np.array([[-6, 0, -1, 0], [2, -0.1, 0.3, -1.5], [-3, -0.6, -0.7, -1.5], [0, 0.5, 0, -0.4]])
    d = np.array([1, 1e10, 1e10, 1])
    assert worst_miss(qpm.polyeig(d[:, None] * B / d, -np.eye(4)), linalg.eigvals(B)) < 1e-13


def worst_miss(values, expected):
    """The greatest relative error, when each expected root is given a value of its own."""
    expected = np.array(expected)[:, None]
    misses = (abs(values - expected) / abs(expected)).clip(max=1)
    return misses[linear_sum_assignment(misses)].max()


@pytest.mark.parametrize("seed", range(120))
def test_units_and_penalties_leave_the_other_roots_alone(seed):
    rng = np.random.default_rng(seed)
    n, degree = rng.choice([3, 4, 8, 24]), rng.integers(1, 4)
    C = rng.normal(size=(degree + 1, n, n)) * np.exp(1j * rng.random(n) * (seed % 2))
    i, j = np.indices((n, n))
    patterns = [i >= 0, abs(i - j) <= 1, (rng.random(C.shape) < 2 / n) | (i == j)]
    C *= [*patterns, np.triu(np.where(i == j, 1, 0.2))][seed // 2 % 4]
    fixed = rng.choice(n, rng.integers(3), replace=False)
    free = np.delete(np.delete(C, fixed, 1), fixed, 2)
    m = free.shape[1]
    companion = np.eye(m * degree, k=-m, dtype=complex)
    companion[:m] = -np.hstack(free[-2::-1])
    expected = linalg.eigvals(companion, linalg.block_diag(free[-1], np.eye(m * (degree - 1))))

    C[0, fixed, fixed] = 10 ** rng.uniform(14, 30, fixed.size)
    decades = [rng.uniform(-6, 6, n), np.linspace(-6, 6, n), np.where(i[:, 0] < n / 2, 6, -6.0)]
    rows, columns = rng.choice([*decades, *np.negative(decades)], 2)
    C *= 10 ** np.add.outer(rows, -rows if rng.random() < 0.4 else columns)
    values, vectors = qpm.polyeig(*C, vectors=True)
    assert np.isfinite(values).all()
    assert max(worst_miss(values, expected), worst_miss(qpm.polyeig(*C), expected)) < 1e-8
    assert worst_error(C, values, vectors) <= 1e-12


def test_backward_error_and_condition_number_of_a_scalar():
    assert qpm.backward_error((6, -5, 1), [2.5], [[1]]) == pytest.approx(0.25 / 24.75)
    assert qpm.condition_number((6, -5, 1), [2, 3], [[1, 1]]) == pytest.approx([10, 10])
    assert qpm.condition_number((0, 2, 1, 0), [0, np.inf], [[1, 1]]).tolist() == [0, 0]


def test_the_condition_number_bounds_the_sensitivity():
    rng = np.random.default_rng(0)
    C, E = rng.normal(size=(2, 3, 5, 5))
    E *= 1e-9 * (linalg.norm(C, 2, (1, 2)) / linalg.norm(E, 2, (1, 2)))[:, None, None]
    values, vectors = qpm.polyeig(*C, vectors=True)
    moved = abs(np.subtract.outer(values, qpm.polyeig(*(C + E)))).min(axis=1) / abs(values)
    ratio = moved / (1e-9 * qpm.condition_number(C, values, vectors))
    assert 0.05 < ratio.max() < 1


@pytest.mark.parametrize(
    ("C", "message"),
    [
        ((np.eye(2),), "at least two"),
        ((np.eye(2), np.eye(3)), "one shape"),
        ((np.ones((2, 3)), np.ones((2, 3))), "square"),
        ((np.nan, 1), "C0 holds NaN"),
        ((1, "a"), "C1 must be a matrix of numbers"),
        ((sparse.eye_array(10**6),) * 3, "memory"),
    ],
)
def test_bad_input(C, message):
    with pytest.raises(ValueError, match=message):
        qpm.polyeig(*C)


@pytest.mark.filterwarnings("ignore:.*backward error", "ignore:.*singular")
def test_newtons_method_helps_where_no_scaling_does(monkeypatch):
    def errors():
        for seed in (1157, 1265, 1727, 2480, 2621, 2647):  # nearly singular, with far-flung norms
            rng, C = np.random.default_rng(seed), []
            for _ in range(4):
                size, columns = 10.0 ** rng.integers(-8, 9), rng.normal(size=(3, 3))
                C.append(
                    size * (columns * 10.0 ** -rng.integers(0, 9, 3)) @ rng.normal(size=(3, 3))
                )
            yield qpm.backward_error(C, *qpm.polyeig(*C, vectors=True)).max()

    polished = np.array([*errors()])
    monkeypatch.setattr(sys.modules["qpm_core.solvers.polyeig"], "_polish", lambda *_: None)
    assert np.min(polished / [*errors()]) < 0.5


def test_entries_that_span_most_of_the_range_of_doubles(recwarn):
    """Balancing can leave a coefficient whose norm has no finite reciprocal."""
    good = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        n, degree = rng.integers(1, 5, 2)
        shape = degree + 1, n, n
        C = list(rng.normal(size=shape) * 10.0 ** rng.uniform(-97, 70, shape))
        recwarn.clear()
        values, vectors = qpm.polyeig(*C, vectors=True)
        is_good = qpm.backward_error(C, values, vectors).max() < 1e-12
        assert values.size == n * degree
        assert is_good or any("backward error" in str(w.message) for w in recwarn)
        good += is_good
    assert good >= 114


def test_graded_springs_keep_their_digits_and_need_no_qz(monkeypatch):
    """K = BᵀB with B bidiagonal, whose singular values LAPACK finds to full relative accuracy."""
    n = 80
    B = np.logspace(-3, 3, n)[:, None] * (np.eye(n) - np.eye(n, k=1))
    squares = linalg.svd(B, lapack_driver="gesvd")[1] ** 2
    greater = -0.005 - np.sqrt(0.005**2 - squares + 0j)
    exact = np.append(greater, squares / greater)
    monkeypatch.setattr(sys.modules["qpm_core.solvers.polyeig"], "qz", None)
    found = qpm.polyeig(B.T @ B, 0.01 * np.eye(n), np.eye(n))
    assert abs(found[:, None] / exact - 1).min(axis=0).max() < 1e-12
