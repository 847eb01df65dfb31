import csv
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from exact_operators import problems, sampled_problems
from flint import acb_mat, arb
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import CASE_STUDY_SPECTRUM, contains, false_intervals
from scipy import sparse

import qpm_core as qpm
import qpm_lab as lab
from qpm_core.spectra import solutions
from qpm_lab._support.intervals import Interval
from qpm_lab.bounds.enclose import certify
from qpm_lab.bounds.forms import forms, normalised

# An invariant trial space rightly draws this warning, and these tests choose such spaces.
invariant = pytest.mark.filterwarnings("ignore:A0 is the square")


@invariant
@settings(max_examples=600)
@given(problems() | sampled_problems())
def test_no_false_enclosure(problem):
    found = lab.enclose(problem.pencil)
    assert len(found) == 2 * problem.pencil.size
    assert not false_intervals(found.lower, found.upper, problem.spectrum)


@settings(max_examples=200)
@given(problems() | sampled_problems(), st.integers(0, 10**6))
def test_any_vector_and_any_centre(problem, seed):
    rng = np.random.default_rng(seed)
    U = rng.normal(size=(problem.pencil.size, 8)) * [1, 1j, 1e-300, 1e300, 0, np.nan, 1, 1]
    U[0, 6] = np.inf
    x = np.append(rng.choice(np.array(problem.spectrum, float), 7) * (1 + 1e-9), np.nan)
    lower, upper = certify(problem.pencil, x, U)
    assert not false_intervals(lower, upper, problem.spectrum)
    assert np.all(lower[4:] == -np.inf)
    assert np.all(upper[4:] == np.inf)


def test_wrong_vectors_widen_the_interval():
    pencil = qpm.case_study(30)
    zeta, u = solutions(pencil, 0.29, 1, vectors=True)
    noise = np.random.default_rng(0).normal(size=u.shape) * abs(u).max()
    lower, upper = certify(pencil, zeta.real.repeat(4), u + noise * [0, 0.01, 0.1, 1])
    assert np.all(np.diff(upper - lower) > 0)
    assert not false_intervals(lower, upper, CASE_STUDY_SPECTRUM)


@pytest.mark.parametrize("n", [0, 1, 5, 20, 50, 100])
def test_the_case_study_is_true_and_tight(n):
    found = lab.enclose(qpm.case_study(n))
    assert not false_intervals(found.lower, found.upper, CASE_STUDY_SPECTRUM)
    assert np.max(found.width / 2 - abs(found.zeta.imag)) <= 2e-6


@pytest.mark.parametrize("kind", ["unstructured", "nonzero-hermitian"])
@pytest.mark.parametrize("eps", [1e-17, 1e-8, 0.1, (0.3, 0, 0.01), 5])
def test_perturbed_enclosures_are_true_and_within_delta_tilde(kind, eps):
    pencil = qpm.perturb(qpm.case_study(12), eps, kind, 0)
    found = lab.enclose(pencil)
    assert not false_intervals(found.lower, found.upper, CASE_STUDY_SPECTRUM)
    assert np.all(found.width / 2 <= qpm.delta_tilde(pencil, found.zeta) + 1e-6)


def test_nothing_can_be_said_when_the_gram_matrix_may_vanish():
    found = lab.enclose(qpm.QuadraticPencil(2, 1, 1, errors=(0, 0, 1)))
    assert found.lower.tolist() == [-np.inf] * 2
    assert found.upper.tolist() == [np.inf] * 2
    assert "inf" in repr(found)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
@pytest.mark.parametrize("scale", [1, 1e-315, 1e150])
@pytest.mark.parametrize("phase", [0, 1j])
def test_forms_against_ball_arithmetic(kind, scale, phase):
    rng = np.random.default_rng(1)
    A, U = (rng.normal(size=s) + phase * rng.normal(size=s) for s in [(70, 70), (70, 3)])
    A, U = scale * (A - A.T.conj() + 1e-9 * A) * (rng.random(A.shape) < 0.5), normalised(U)
    exact = acb_mat(U.conj().T.tolist()) * acb_mat(A.tolist()) * acb_mat(U.tolist())
    (real, imaginary), (diagonal, _) = (forms(kind(A), U, d) for d in (False, True))
    for j, k in np.ndindex(3, 3):
        assert contains(real.lo[j, k], real.hi[j, k], exact[j, k].real)
        assert contains(imaginary.lo[j, k], imaginary.hi[j, k], exact[j, k].imag)
        assert contains(diagonal.lo[j], diagonal.hi[j], exact[j, j].real)


def test_an_overflow_says_nothing():
    with np.errstate(all="ignore"):
        real, _ = forms(np.diag(np.repeat([1, -1], 5) * 2.0**1022), np.ones((10, 1)), True)
    assert not real.lo[0] > 0


@pytest.mark.parametrize(
    ("arguments", "point"),
    [((0, 0, 1e-120), 0), ((1e180 + 1e160j, 1e90, 1, (1e170, 0, 0)), 1e90), ((1, 1, 1, 1e308), 1)],
)
def test_extreme_scales_are_not_refused(arguments, point):
    found = lab.enclose(qpm.QuadraticPencil(*arguments))
    assert not false_intervals(found.lower, found.upper, [Fraction(point)])


def test_forms_cover_a_sum_that_always_rounds_down():
    row = np.append(1, np.full(199, 2.0**-53))  # added in order, each small term is lost
    A = sparse.csr_array(np.tile(row, (200, 1)))
    real, _ = forms(A, np.ones((200, 1)), diagonal=True)
    assert contains(real.lo[0], real.hi[0], 200 * sum(map(Fraction, row)))


@given(*[st.floats(-1e100, 1e100)] * 2)
def test_interval_arithmetic_against_fractions(x, y):
    X, Y, a, b = Interval.point(x), Interval.point(y), Fraction(x), Fraction(y)
    cases = [(X + Y, a + b), (X - Y, a - b), (X * Y, a * b), (X.widen(abs(y)), a + b)]
    cases += [(X / Y, a / b)] if y > 1e-100 else []
    cases += [(X.sqrt(), arb(x).sqrt())] if x > 0 else []
    assert all(contains(result.lo, result.hi, exact) for result, exact in cases)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
@pytest.mark.parametrize("near", [None, 0.3])
def test_impossible_matrices_are_refused(kind, near):
    A0, A1, _ = qpm.case_study(10).matrices
    for wrong, cause in [
        ((A0, -2 * A1), r"-2\*A1"),
        ((A1, A0), "swapped"),
        ((np.triu(A0), A1), "one triangle"),
    ]:
        with pytest.raises(lab.NotSelfAdjoint, match=cause):
            lab.enclose(qpm.QuadraticPencil(*map(kind, wrong)), near)


def test_a_squared_truncation_warns():
    A1 = qpm.case_study(10).A1
    with pytest.warns(UserWarning, match="Galerkin method again"):
        lab.enclose(qpm.QuadraticPencil(A1 @ A1, A1, errors=1e-14))


@pytest.mark.parametrize("scale", [1, 1e6])
def test_a_squared_truncation_warns_although_a1_is_diagonal(scale):
    """-u'' on the basis P_k - P_(k+2) of Legendre polynomials."""
    k, d = np.arange(6), scale ** np.linspace(-1, 1, 6)
    side = np.diag(-2 / (2 * k[:4] + 5), 2)
    A1, A2 = np.diag(4.0 * k + 6), np.diag(2 / (2 * k + 1) + 2 / (2 * k + 5)) + side + side.T
    A1, A2 = (d[:, None] * A * d for A in (A1, A2))
    A0 = A1 @ (np.linalg.inv(A2 / d[:, None] / d) / d[:, None] / d) @ A1
    with pytest.warns(UserWarning, match="Galerkin method again"):
        lab.enclose(qpm.QuadraticPencil((A0 + A0.T) / 2, A1, A2))


@given(st.floats(-1e20, 1e20), st.floats(0, 1e6))
def test_tables_round_outward(lower, width):
    found = lab.Enclosures(np.array([lower]), np.array([lower + width]), None, "a < b")
    _, shown_lower, shown_upper, _ = repr(found).splitlines()[1].split()
    assert Decimal(shown_lower) <= Decimal(lower)
    assert Decimal(shown_upper) >= Decimal(lower + width)
    assert all(f">{end}</td>" in found._repr_html_() for end in (shown_lower, shown_upper))
    assert "a &lt; b" in found._repr_html_()


def test_the_csv_has_every_row_rounded_outward(tmp_path):
    found = lab.enclose(qpm.case_study(10))
    found.to_csv(tmp_path / "e.csv")
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    for row, lower, upper in zip(rows, found.lower, found.upper, strict=True):
        assert Decimal(row["lower"]) <= Decimal(lower) < Decimal(upper) <= Decimal(row["upper"])
        assert float(row["upper"]) == pytest.approx(upper, rel=1e-15)
    assert len(found[found.zeta.imag > 0.05]) == np.sum(found.zeta.imag > 0.05)


def test_the_parts_of_an_interval_matrix():
    box = Interval(np.array([[-3.0, 1.0]]), np.array([[2.0, 4.0]]))
    assert box.largest.tolist() == [[3, 4]]
    row = box.transpose()[1]
    assert (row.lo.tolist(), row.hi.tolist()) == ([1], [4])
