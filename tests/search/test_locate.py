from fractions import Fraction

import numpy as np
import pytest
import reference_problems as known
from exact_operators import problems, sampled_problems
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import MINUS, PLUS, assert_distinct, assert_encloses, contains, window_in
from scipy import special

import qpm_core as qpm
import qpm_lab as lab
from qpm_lab.bounds.distinct import distinct
from qpm_lab.operators import splines

invariant = pytest.mark.filterwarnings("ignore:A0 is the square")


@pytest.mark.parametrize("case", known.TABLE.values(), ids=known.TABLE)
def test_the_reference_problems(case):
    found = lab.locate(case.operator, case.window, case.tol)
    assert len(found) == len(case.values)
    assert np.all(
        (found.lower - case.slack <= case.values) & (case.values <= found.upper + case.slack)
    )
    assert np.all(found.width < case.tol)
    assert "cannot prove that none is missing" in found.assumption


@pytest.mark.filterwarnings("ignore:locate stopped")
@pytest.mark.parametrize("name", ["hydrogen", "square well"])
def test_where_long_double_is_a_double(name, monkeypatch):
    monkeypatch.setattr(splines, "_WIDE", np.float64)
    case = known.TABLE[name]
    assert_encloses(lab.locate(case.operator, case.window, case.tol), case.values, 10 * case.tol)


@invariant
def test_rows_hold_different_points():
    rows = []

    @settings(max_examples=300)
    @given(problems() | sampled_problems(), st.data())
    def check(problem, draw):
        everything = (-np.inf, np.inf), problem.spectrum
        for window, inside in window_in(draw, problem.spectrum), everything:
            found = lab.locate(problem.pencil, window)
            assert_distinct(found.lower, found.upper, inside)
            rows.append(len(found))

    check()
    assert sum(rows) > 200  # or the test could pass by finding nothing


@settings(max_examples=150)
@given(problems() | sampled_problems(), st.integers(0, 10**6))
def test_a_repeated_vector_does_not_count_twice(problem, seed):
    rng, size = np.random.default_rng(seed), problem.pencil.size
    V = np.eye(size)[:, rng.integers(size, size=5)] + 1e-9 * rng.normal(size=(size, 5))
    _, A1, A2 = problem.pencil.matrices
    x = ((V * (A1 @ V)).sum(axis=0) / (V * (A2 @ V)).sum(axis=0)).real
    with np.errstate(all="ignore"):
        lower, upper, _ = distinct(problem.pencil, x, V, -np.inf, np.inf)
    assert_distinct(lower, upper, problem.spectrum)


def test_a_pencil_shows_no_spurious_value():
    pencil = qpm.case_study(50)
    for window, point in [((0.01, 0.99), MINUS), ((1.01, np.inf), PLUS)]:
        found = lab.locate(pencil, window)
        assert len(found) == 1
        assert contains(found.lower[0], found.upper[0], point)


def test_multiple_and_close_eigenvalues():
    def P0(x):
        return [[x * x, 0, 0], [0, x * x, 0], [0, 0, x * x + 2.0**-20]]

    found = lab.locate(lab.Differential([P0, 0, -1]), (-np.inf, 4), 1e-9)
    assert_encloses(found, np.add.outer([1, 3], [0, 0, 2.0**-20]).ravel(), 1e-9)


@pytest.mark.parametrize(
    ("operator", "window", "values", "tol"),
    [
        (known.well(100.3), (-20, -1), known.WELL, 1e-8),
        (known.well(0.3, breakpoints=[-0.7, 1.3]), (-20, -1), known.WELL, 1e-10),
        (lab.Differential([lambda x: (x - 500) ** 2, 0, -1]), (0, 4), [1, 3], 1e-8),
        (
            lab.Differential([lambda x: abs(x - np.pi), 0, -1]),
            (2, 3),
            -special.ai_zeros(1)[0],
            1e-10,
        ),
        (known.hydrogen("singular", 2), (-np.inf, -0.1), [-1 / 4, -1 / 9], 1e-10),
        (lab.Differential([np.square, 0, -1]), (0, 80), np.arange(1, 80, 2), 1e-8),
    ],
)
def test_far_wells_kinks_and_many_levels(operator, window, values, tol):
    assert_encloses(lab.locate(operator, window, tol), values, tol, slack=2e-13)


@pytest.mark.filterwarnings("ignore:locate stopped")
@pytest.mark.parametrize("gap", [1e-5, 1e-9])
def test_close_breakpoints_hide_nothing(gap):
    oscillator = lab.Differential([np.square, 0, -1], breakpoints=[0.5, 0.5 + gap])
    assert_encloses(lab.locate(oscillator, (0, 4)), [1, 3], 1e-4)
    free = lab.Differential([0, 0, -1], (0, 1), "neumann", "neumann", breakpoints=[gap])
    assert_encloses(lab.locate(free, (5, 20)), np.pi**2, 1e-4)


def test_a_well_that_is_too_narrow_is_not_passed_over():
    ends = -1e-6, 1e-6
    A = lab.Differential([lambda x: np.where(abs(x) < 1e-6, -1e6, 0), 0, -1], breakpoints=ends)
    with pytest.warns(UserWarning, match="0 of about 1 .* too narrow"):
        lab.locate(A, (-2, -0.3))


def test_an_empty_window():
    found = lab.locate(known.periodic(), (-0.3, 0.3))
    assert len(found) == 0
    assert found.modes([0, 1]).shape == (2, 0)
    assert "missing" in repr(found)


@pytest.mark.parametrize(
    ("operator", "window", "tol", "cause", "values"),
    [
        (known.hydrogen(), (-2, -0.2), 1e-17, "below the rounding", [-1, Fraction(-1, 4)]),
        (known.hydrogen("singular", 0.75), (-2, -0.1), 1e-8, "x = 0", [-4 / 9, -4 / 25]),
        (known.hydrogen("singular", 0.75), (-0.45, -0.43), 1e-8, "0 of about 1.*x = 0", [-4 / 9]),
        (known.dirac(118, -1), (-9700, -3000), 1e-4, "x = 0", known.sommerfeld(118, -1, [1])),
    ],
)
def test_a_tolerance_that_cannot_be_met(operator, window, tol, cause, values):
    with pytest.warns(UserWarning, match=f"stopped at size [0-9]+.*{cause}"):
        found = lab.locate(operator, window, tol)
    assert_distinct(found.lower, found.upper, list(map(Fraction, values)))


@pytest.mark.parametrize(
    ("operator", "band"), [(lab.Differential([1, 0, -1]), (1, np.inf)), (known.chain(), (0.5, 1.5))]
)
def test_a_window_that_meets_a_band(operator, band):
    with pytest.warns(UserWarning, match="band"):
        found = lab.locate(operator, (0.3, 1.05))
    assert len(found)
    assert np.all((found.upper >= band[0]) & (found.lower <= band[1]))


def test_modes_and_the_pencil_are_usable():
    found, r = lab.locate(known.hydrogen(), (-2, -0.2), 1e-10), np.linspace(0, 9, 19)
    exact = [2 * r * np.exp(-r), r * (1 - r / 2) * np.exp(-r / 2) / np.sqrt(2)]
    assert abs(found.modes(r)) == pytest.approx(abs(np.transpose(exact)), abs=1e-9)
    assert qpm.galerkin(found.pencil)[:2] == pytest.approx([-1, -0.25], abs=1e-9)
    assert_encloses(lab.sharpen(found.pencil, (-2, -0.2), 2), [-1, -0.25], 1e-11)


def test_every_method_takes_the_graded_pencil_of_uranium():
    case = known.TABLE["uranium, κ = -1"]
    found = lab.locate(case.operator, case.window, case.tol)
    assert found.modes([0.01, 0.02]).shape == (2, 2, 3)
    assert_encloses(lab.sharpen(found.pencil, case.window, 3), case.values, 1e-6, slack=1e-11)
    assert_encloses(lab.enclose(found.pencil, near=-4861), case.values[0], 1e-3)
    assert abs(qpm.galerkin(found.pencil) - case.values[0]).min() < 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((known.periodic(), (1, 0)), "a < b"),
        ((known.periodic(), (0, 1), 0), "tol must be a positive"),
        ((known.periodic(), (0, np.inf)), "not bounded above"),
        ((known.dirac(1, -1), (-np.inf, 0)), "not bounded below"),
        ((np.eye(2), (0, 1)), "problem must be"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(ValueError, match=message):
        lab.locate(*arguments)
