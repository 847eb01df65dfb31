import re

import numpy as np
import pytest
import reference_problems as known
from exact_operators import problems, sampled_problems
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import MINUS, PLUS, assert_distinct, assert_encloses, contains, window_in
from scipy import optimize, special

import qpm_core as qpm
import qpm_lab as lab
from qpm_lab.bounds.distinct import distinct

CASES = known.TABLE | known.SINGULAR
invariant = pytest.mark.filterwarnings("ignore:A0 is the square")


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_reference_problems(case):
    found = lab.locate(case.operator, case.window, case.tol)
    assert len(found) == len(case.values)
    assert np.all(
        (found.lower - case.slack <= case.values) & (case.values <= found.upper + case.slack)
    )
    assert np.all(found.width < case.tol)
    assert "cannot prove that none is missing" in found.assumption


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


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize("gap", [1e-5, 1e-9])
def test_close_breakpoints_hide_nothing(gap):
    oscillator = lab.Differential([np.square, 0, -1], breakpoints=[0.5, 0.5 + gap])
    assert_encloses(lab.locate(oscillator, (0, 4)), [1, 3], 1e-4)
    free = lab.Differential([0, 0, -1], (0, 1), "neumann", "neumann", breakpoints=[gap])
    assert_encloses(lab.locate(free, (5, 20)), np.pi**2, 1e-4)


def test_an_empty_window():
    found = lab.locate(known.periodic(), (-0.3, 0.3))
    assert len(found) == 0
    assert found.modes([0, 1]).shape == (2, 0)
    assert "missing" in repr(found)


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
        ((known.periodic(),), "either a window"),
        ((known.periodic(), (0, 1), 1e-8, 2), "not both"),
        ((known.periodic(), None, 1e-8, 0), "lowest must be a whole number"),
        ((known.periodic(), None, 1e-8, 10**6), "at most 2500"),
        ((known.dirac(1, -1), None, 1e-8, 1), "not bounded below"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(ValueError, match=message):
        lab.locate(*arguments)


def test_the_readmes_operator_to_twelve_digits():
    found = lab.locate(known.periodic(), (-0.34, 0.59), 1e-12)
    assert_encloses(found, 0.37763308964848349259, 1e-12)


OSCILLATOR = lab.Differential([np.square, 0, -1])


@pytest.mark.parametrize(
    ("operator", "values"),
    [
        (OSCILLATOR, np.arange(1, 60, 2)),
        (lab.Differential([lambda x: (x - 500) ** 2 - 1e4, 0, -1]), [-9999, -9997]),
        (known.hydrogen(), -1 / np.arange(1, 6) ** 2),
        (known.drum(), special.jn_zeros(0, 4) ** 2),
        (
            lab.Differential([0, 0, -1], (0, 2), "periodic", "periodic"),
            np.pi**2 * np.r_[0, 1, 1, 4],
        ),
        (lab.Differential([lambda x: [[x * x, 0], [0, x * x + 0.5]], 0, -1]), [1, 1.5, 3]),
        (OSCILLATOR.pencil(np.linspace(-9, 9, 91), 11), [1, 3]),
    ],
)
def test_the_lowest_levels(operator, values):
    found = lab.locate(operator, lowest=len(values))
    assert len(found) == len(values)
    assert_encloses(found, values, 1e-8, slack=1e-13)


def test_the_lowest_level_of_a_lattice_and_below_a_periodic_band():
    found = lab.locate(lab.Lattice(lambda j: {j - 1: 1, j + 1: 1, j: -1.5 * (j == 0)}, 0), lowest=1)
    assert found.lower[0] < -2.5 < found.upper[0] < found.lower[0] + 1e-8
    (value,) = lab.locate(known.periodic(), lowest=1).lower
    assert value == pytest.approx(-0.40962732, abs=1e-8)  # as 0.1 found it, on splines


@pytest.mark.parametrize(
    ("ends", "orders"), [("periodic", ["a0", "b2", "a2"]), ("antiperiodic", ["b1", "a1", "b3"])]
)
def test_the_edges_of_mathieus_gaps(ends, orders):
    A = lab.Differential([lambda x: 10 * np.cos(2 * x), 0, -1], (0, np.pi), ends, ends)
    values = [getattr(special, f"mathieu_{kind}")(int(n), 5) for kind, n in orders]
    assert_encloses(lab.locate(A, lowest=3), values, 1e-8, slack=1e-11)


def test_an_effective_mass_that_jumps():
    def inside(x):
        return abs(x - 0.2) < 1.1

    A = lab.Differential([lambda x: -10.0 * inside(x), 0, lambda x: np.where(inside(x), -1, -0.3)])
    k = optimize.brentq(
        lambda k: k * np.tan(1.1 * k) - np.sqrt(0.3 * (10 - k * k)), 0.1, 1.4, xtol=1e-15
    )
    assert_encloses(lab.locate(A, (-10, -8)), k * k - 10, 1e-8, slack=1e-13)


@pytest.mark.parametrize("centre", [400, 1e4, -123456])
def test_a_far_well_is_found_and_the_result_says_how_far_it_looked(centre):
    A = lab.Differential([lambda x: -2 / np.cosh(x) ** 2 - 3.75 / np.cosh(x - centre) ** 2, 0, -1])
    found = lab.locate(A, (-3, -0.5))
    assert_encloses(found, [-2.25, -1], 1e-8)
    ends = re.search(r"looked for wells from x = (\S+) to (\S+),", found.assumption).groups()
    assert float(ends[0]) < centre < float(ends[1])


@pytest.mark.parametrize("window", [(-np.inf, -0.1), (-5, -0.1)])
def test_cancellation_in_a_potential_costs_no_more_samples(window):
    def samples_for(V):
        sizes = []
        A = lab.Differential([lambda x: sizes.append(np.size(x)) or V(x), 0, -1])
        assert_encloses(lab.locate(A, window), [-4, -1], 1e-8)
        return sum(sizes)

    plain = samples_for(lambda x: -6 / np.cosh(x) ** 2)
    assert samples_for(lambda x: -6 * (1 - np.tanh(x) ** 2)) < 1.2 * plain


def test_a_high_level_and_a_long_box():
    assert_encloses(lab.locate(OSCILLATOR, (2000, 2002)), 2001, 1e-8)
    box = lab.Differential([np.square, 0, -1], (-1000, 1000), "dirichlet", "dirichlet")
    assert_encloses(lab.locate(box, (0, 6)), [1, 3, 5], 1e-8)


# In units of length and energy of 1: P0, the interval and its ends, a window, and its eigenvalues.
UNITLESS = [
    (np.square, (-np.inf, np.inf), (), (0, 6), [1, 3, 5]),
    (lambda x: -2 / x, (0, np.inf), ("dirichlet",), (-2, -0.1), [-1, -1 / 4, -1 / 9]),
    (lambda x: np.where(abs(x - 7) < 1, -20, 0), (-np.inf, np.inf), (), (-20, 0), known.WELL),
    (lambda x: 0 * x, (0, 1), ("neumann", "dirichlet"), (0, 30), np.pi**2 * np.r_[0.25, 2.25]),
]


@settings(max_examples=40)
@given(st.sampled_from(UNITLESS), st.integers(-15, 15), st.integers(-30, 30), st.booleans())
def test_units_do_not_matter(problem, length_power, energy_power, by_count):
    (V, interval, ends, window, values), L, E = problem, 10.0**length_power, 10.0**energy_power
    A = lab.Differential([lambda x: E * V(x / L), 0, -E * L * L], L * np.array(interval), *ends)
    where = {"lowest": len(values)} if by_count else {"window": E * np.array(window)}
    found = lab.locate(A, **where, **({"tol": 1e-8 * E} if E > 1 else {}))
    assert len(found) == len(values)
    assert_encloses(found, E * np.array(values), 1e-6 * E, slack=1e-14 * E)
