"""Each warning names its cause, and the cure that it gives works."""

import numpy as np
import pytest
import reference_problems as known
from oracles import assert_encloses

import qpm_lab as lab

OSCILLATOR = lab.Differential([np.square, 0, -1])


def test_rounding():
    with pytest.warns(UserWarning, match=r"stopped at size \d+.*below the rounding.*Raise it"):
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
    with pytest.warns(UserWarning, match=r"not so many eigenvalues.*Ask for fewer"):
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

    with pytest.warns(UserWarning, match=r"0 of about 1 .* too narrow.*Widen it"):
        lab.locate(well(1e-6), (-2, -0.3))
    assert_encloses(lab.locate(well(1e-2), (-2, -0.3)), -1 + 4e-2 / 3, 1e-8, slack=3e-4)


def test_an_end_that_follows_no_power():
    P = [lambda x: 0.75 / x**2 + x**-1.3, 0, -1]
    A = lab.Differential(P, (0, 1), "singular", "dirichlet")
    with pytest.warns(UserWarning, match=r"too singular at x = 0.*Raise tol"):
        found = lab.locate(A, (0, 30))
    assert len(lab.locate(A, (0, 30), 2 * found.width[0])) == 1


@pytest.mark.filterwarnings("ignore:P0 is not resolved")
def test_a_coefficient_whose_terms_cancel_at_an_end():
    def lowest(V):
        return lab.locate(lab.Differential([V, 0, -1], (0, 1), "neumann", "dirichlet"), (0, 10))

    with pytest.warns(UserWarning, match="noisy.* near x = 0.000. .*np.expm1"):
        wide = lowest(lambda x: (np.exp(x) - 1) / x)
    narrow = lowest(lambda x: np.expm1(x) / x)
    assert wide.lower[0] < narrow.lower[0] < narrow.upper[0] < wide.upper[0]
