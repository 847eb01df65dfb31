"""Each warning names its cause, and the cure that it gives works."""

import math
import re

import numpy as np
import pytest
import random_problems
import reference_problems as known
from oracles import assert_encloses
from scipy import optimize

import qpm_lab as lab
from qpm_lab.counting.scattering import NoCount
from qpm_lab.search import differential
from qpm_lab.search.gaps import routes

OSCILLATOR = lab.Differential([np.square, 0, -1])


def no_count(*_):
    raise NoCount


def test_rounding():
    with pytest.warns(UserWarning, match=r"not meet tol=1e-17.*below the rounding.*Raise it"):
        found = lab.locate(known.hydrogen(), (-2, -0.2), 1e-17)
    assert_encloses(found, [-1, -0.25], 1e-11)
    assert_encloses(lab.locate(known.hydrogen(), (-2, -0.2), 1e-11), [-1, -0.25], 1e-11)


@pytest.mark.parametrize(
    ("A", "window", "gap", "values"),
    [
        (known.hydrogen(), (-2, 0), (-2, -0.2), [-1, -0.25]),
        (known.well(), (-20, 1), (-20, -1), known.WELL),
        (known.periodic(), (0, 0.7), (0, 0.59), [0.37763308964848349259]),
    ],
)
def test_a_band(A, window, gap, values):
    with pytest.warns(UserWarning, match=r"band.*Narrow it to a gap"):
        lab.locate(A, window)
    assert_encloses(lab.locate(A, gap), values, 1e-8)


def test_more_levels_than_there_are():
    with pytest.warns(UserWarning, match=r"Fewer eigenvalues than `lowest`.*Ask for fewer"):
        assert_encloses(lab.locate(known.well(), lowest=5), known.WELL, 1e-8)
    assert_encloses(lab.locate(known.well(), lowest=3), known.WELL, 1e-8)


def test_many_levels_are_no_band_and_too_many_are_refused_at_once():
    assert_encloses(lab.locate(OSCILLATOR, (0, 500)), np.arange(1, 500, 2), 1e-8)
    for top, levels in [(1e4, "5e.03"), (1e12, "5e.11")]:
        with pytest.raises(
            ValueError, match=f"about {levels} eigenvalues.*at most 2500.*Narrow it"
        ):
            lab.locate(OSCILLATOR, (0, top))
    with pytest.raises(ValueError, match=r"unknowns\. Lower the window"):
        lab.locate(OSCILLATOR, (1e8, 1e8 + 4))


def test_too_many_conditions():
    def dirac(ends):
        return lab.Differential([[[3, 0], [0, -3]], [[0, -1], [1, 0]]], (0, np.pi), ends, ends)

    for window in [(-3.5, 4), (3.1, 3.2)]:
        with pytest.warns(UserWarning, match=r'too many conditions.*\["dirichlet", "free"\]'):
            lab.locate(dirac("dirichlet"), window)
    assert_encloses(lab.locate(dirac(["dirichlet", "free"]), (3.1, 3.2)), np.sqrt(10), 1e-8)

    with pytest.warns(UserWarning, match=r'too many conditions.*needs "periodic"'):
        lab.locate(lab.Differential([0, -1j], (0, 2), "dirichlet", "dirichlet"), (1, 4))
    ring = lab.Differential([0, -1j], (0, 2), "periodic", "periodic")
    assert_encloses(lab.locate(ring, (1, 4)), np.pi, 1e-8)


def test_a_feature_that_is_too_narrow():
    def well(half):
        P0 = [lambda x: np.where(abs(x) < half, -1 / half, 0), 0, -1]
        return lab.Differential(P0, breakpoints=(-half, half))

    with pytest.warns(UserWarning, match=r"too narrow.*Widen it"):
        lab.locate(well(1e-13), (-2, -0.3))
    assert_encloses(lab.locate(well(1e-6), (-2, -0.3)), -1 + 4e-6 / 3, 1e-8, slack=3e-12)


def test_an_end_that_follows_no_power():
    P = [lambda x: 0.3 / x**2 + x**-1.3, 0, -1]
    A = lab.Differential(P, (0, 1), "singular", "dirichlet")
    with pytest.warns(UserWarning, match=r"too singular at x = 0.*raise tol"):
        found = lab.locate(A, (0, 30))
    assert len(lab.locate(A, (0, 30), 2 * found.width[0])) == 1


@pytest.mark.filterwarnings("ignore:P0 is not resolved")
def test_a_coefficient_whose_terms_cancel_at_an_end():
    def lowest(V):
        return lab.locate(lab.Differential([V, 0, -1], (0, 1), "neumann", "dirichlet"), (0, 10))

    with pytest.warns(UserWarning, match="noisy.* near x = 0.000. .*np.expm1"):
        wide = lowest(lambda x: (math.exp(x) - 1) / x)
    narrow = lowest(lambda x: np.expm1(x) / x)
    assert wide.lower[0] < narrow.lower[0] < narrow.upper[0] < wide.upper[0]
    # A formula that can be followed needs no such care.
    assert_encloses(lowest(lambda x: (np.exp(x) - 1) / x), narrow.lower, 1e-8, narrow.width)


def test_an_exponent_that_only_samples_give():
    c = 1e-14 - 0.25
    A = lab.Differential([lambda x: c / math.pow(x, 2), 0, -1], (0, 1), "singular", "dirichlet")
    with pytest.warns(UserWarning, match="exponent at x = 0 is not known well.*NumPy's elementary"):
        wide = lab.locate(A, lowest=1)
    narrow = lab.locate(known.inverse_square(c), lowest=1)
    assert wide.lower[0] < narrow.lower[0] < narrow.upper[0] < wide.upper[0]


def test_a_weight_that_underflows_before_the_eigenfunction_has_decayed():
    def w(x):
        return np.exp(-x * x) * 1e-240

    A = known.sturm_liouville(w, lambda x: -2 * x * w(x), 0, w)
    with pytest.warns(UserWarning, match=r"not decayed by x = -?4\.[78].*underflows"):
        found = lab.locate(A, lowest=3)
    assert np.all((found.lower < [0, 2, 4]) & (found.upper > [0, 2, 4]))


def test_a_level_that_the_count_sees_and_the_mesh_cannot_resolve(monkeypatch):
    def V(x):
        return -2 / np.cosh(x - 50) ** 2 + np.where(abs(x) < 1e-6, -2e6, 0)

    too_many_for_layers = np.linspace(-1e-6, 1e-6, 20)
    A = lab.Differential([V, 0, -1], breakpoints=too_many_for_layers)
    with pytest.warns(UserWarning, match="too narrow"):
        assert_encloses(lab.locate(A, (-9, -0.3)), [-4, -1], 1e-2, slack=2e-5)
    monkeypatch.setattr(differential, "_gap_count", no_count)  # so that nothing places the level
    monkeypatch.setattr(routes, "_with_exact_tails", lambda *_: None)
    with pytest.warns(
        UserWarning, match=r"about 2, .* missing is near -[34]\S*, with its eig.* x = \S+e-0[67]"
    ):
        lab.locate(A, (-9, -0.3))


@pytest.mark.parametrize(("power", "end"), [(-0.5, "neumann"), (-1.5, "dirichlet")])
def test_a_substitution_makes_a_fractional_power_whole(power, end):
    P = [lambda z: -2 * z ** (2 * power + 1), lambda z: 0.5 / z**2, lambda z: -0.5 / z]
    found = lab.locate(lab.Differential(P, (0, 1), end, "dirichlet", lambda z: 2 * z), lowest=1)

    def at_one(value):  # Frobenius's series of -u'' - x^power u = λ u, in powers of √x
        s, c, step = int(end == "dirichlet"), [1.0], round(2 * power + 4)
        for j in range(1, 150):
            total = (c[j - step] if j >= step else 0) + value * (c[j - 4] if j >= 4 else 0)
            c.append(total and -total / ((s + j / 2) * (s + j / 2 - 1)))
        return sum(c)

    assert_encloses(found, optimize.brentq(at_one, -2, 8, xtol=1e-15), 1e-8, slack=1e-13)


def test_a_window_beyond_the_scan_of_a_confining_well_is_no_band():
    system = lab.Differential([lambda x: [[x * x, 0], [0, x**4]], 0, -1])
    for A in (OSCILLATOR, system):
        with pytest.raises(ValueError, match=r"holds at least \S+ eigenvalues.*Narrow it"):
            lab.locate(A, (0, 1e300))


def test_the_line_under_a_table_says_what_the_count_found():
    assert "A count found 3 in the window" in repr(lab.locate(OSCILLATOR, (0, 6)))
    assert "A count found 2 in the window" in repr(lab.locate(OSCILLATOR, lowest=2))
    assert "none seems to be missing" in repr(lab.locate(OSCILLATOR, (0, 6)))
    assert "No count was made" in repr(
        lab.locate(OSCILLATOR.pencil(np.linspace(-8, 8, 41)), (0, 6))
    )
    with pytest.warns(UserWarning, match="rounding"):
        assert "Warning: the search fell short" in repr(lab.locate(OSCILLATOR, (0, 6), 1e-18))


def test_the_natural_condition_of_a_complex_drift():
    with pytest.raises(lab.NotSelfAdjoint, match=r'in place of "neumann" write \(1j, 1\)'):
        lab.locate(lab.Differential([1, -2j, -1], (0, 1), "neumann", "neumann"), (-1, 30))
    A = lab.Differential([1, -2j, -1], (0, 1), (1j, 1), (1j, 1))
    assert_encloses(lab.locate(A, (-1, 30)), [0, np.pi**2], 1e-8, slack=1e-14)


def test_a_leading_coefficient_that_vanishes_does_not_jump():
    P = [0, lambda x: [[-1, -2 * x], [x, -1]], lambda x: -x * np.eye(2)]
    with pytest.raises(lab.NotSelfAdjoint, match=r"P1 \+ P1\* must be 2 P2'") as error:
        lab.locate(lab.Differential(P, (0, 1), "singular", "dirichlet", lambda x: x), (0, 30))
    assert "jump" not in str(error.value) and "weight" not in str(error.value)


@pytest.mark.parametrize(
    ("P", "ends"),
    [
        ([[[0, 1], [1, 0]], lambda r: -np.eye(2) / r, -np.eye(2)], "dirichlet"),
        ([lambda r: [[1, -1 / r], [0, -1]], [[0, -1], [1, 0]]], ["dirichlet", "free"]),
    ],
)
def test_a_system_in_polar_coordinates_is_told_its_weight(P, ends):
    with pytest.raises(lab.NotSelfAdjoint, match="a weight makes it symmetric") as error:
        lab.locate(lab.Differential(P, (1, 2), ends, ends), (0, 30))
    g, x = map(
        float, re.search(r"quotient is about (\S+) at x = (\S+)\. ", str(error.value)).groups()
    )
    assert g == pytest.approx(1 / x, rel=0.01)
    times_r = [lambda r, f=f: r * np.array(f(r) if callable(f) else f) for f in P]
    assert len(lab.locate(lab.Differential(times_r, (1, 2), ends, ends, lambda r: r), (0, 30)))


def test_levels_that_rounding_blurs_under_a_large_constant(monkeypatch):
    case = random_problems.draw(361224, 1537)  # Dirac's atom, near its continuum
    assert random_problems.judge_locate(case)[0] == "right"

    monkeypatch.setattr(differential, "_gap_count", no_count)
    with pytest.warns(UserWarning, match="rounding may hide one. Subtract a constant"):
        lab.locate(case.operator, **case.ask)
    A, constant = case.operator, np.ceil(case.levels[0])
    P0, P1 = A.coefficients.given.values()
    moved = [lambda x: P0(x) - constant * np.eye(2), P1]
    found = lab.locate(
        lab.Differential(moved, A.interval, None, "singular"),
        np.subtract(case.ask["window"], constant),
    )
    assert_encloses(found, case.levels[case.wanted] - constant, 1e-8, slack=1e-13)
