import math

import numpy as np
import pytest
from exact_splines import X, rational, true_errors
from oracles import assert_encloses, false_intervals
from scipy import optimize, special

import qpm_core as qpm
import qpm_lab as lab


def test_an_unresolved_function_warns_and_widens():
    with pytest.warns(UserWarning, match="potential is not resolved"):
        pencil = lab.schrodinger(lambda x: np.sin(1e9 * x), (0, 1), 10, 3)
    assert pencil.errors[1] > 0.1


@pytest.mark.parametrize("ends", ["infinite", "dirichlet", "neumann"])
@pytest.mark.parametrize(
    ("elements", "degree"), [(3, 2), (9, 3), (20, 7), (28, 12), (2, 9), (2, 16)]
)
@pytest.mark.parametrize("potential", [lambda x: 0 * x, lambda x: x * x / 64 - x / 8])
def test_spline_errors_against_rational_arithmetic(elements, degree, ends, potential):
    pencil = lab.schrodinger(potential, (0, elements), elements, degree, ends)
    true = true_errors(pencil, lambda b, x: potential(X) * b - b.derivative().derivative())
    assert np.all(true <= np.array(pencil.errors) / 2)


@pytest.mark.parametrize("centre", [0, 0.3, 7.7])
@pytest.mark.parametrize("half", [1e-6, 1e-4, 0.1])
@pytest.mark.parametrize("degree", [2, 7])
def test_declared_breakpoints_against_rational_arithmetic(centre, half, degree):
    a, b = centre - half, centre + half
    pencil = lab.schrodinger(
        lambda x: -((a < x) & (x < b)).astype(float) / half,
        (-10, 10),
        41,
        degree,
        breakpoints=[a, b],
    )

    def image(e, x):
        return (
            -rational(1 / half) * int(rational(a) < x < rational(b)) * e
            - e.derivative().derivative()
        )

    assert np.all(true_errors(pencil, image) <= pencil.errors)


@pytest.mark.parametrize("centre", [0, 1e4, 1e7, -3e7])
def test_a_well_far_from_the_origin(centre):
    a, b = centre - 0.1, centre + 0.1
    half = (b - a) / 2
    k = optimize.brentq(lambda k: k * np.tan(k * half) - np.sqrt(200 - k * k), 1, 14, xtol=1e-15)
    pencil = lab.schrodinger(
        lambda x: -200.0 * ((a < x) & (x < b)), (centre - 1.5, centre + 1.5), 3000, degree=2
    )
    assert_encloses(lab.sharpen(pencil, (-200, 0)), k * k - 200, 1, slack=1e-12)


@pytest.mark.parametrize("end", [1, -0.3, 1000])
def test_a_pole_at_a_dirichlet_end(end):
    pencil = lab.schrodinger(lambda x: -2 / (x - end), (end, end + 40), 160, ends="dirichlet")
    assert_encloses(lab.sharpen(pencil, (-2, -0.3)), -1, 1e-6)


@pytest.mark.parametrize(
    ("ends", "roots"),
    [
        ("dirichlet", [1, 2, 3]),
        ("neumann", [0, 1, 2]),
        (("dirichlet", "neumann"), [0.5, 1.5, 2.5]),
    ],
)
def test_a_finite_interval(ends, roots):
    pencil = lab.schrodinger(lambda x: 2, (0, np.pi), 24, ends=ends)
    exact = 2 + np.square(roots)
    assert_encloses(lab.sharpen(pencil, (-np.inf, exact[-1] + 3), 3), exact, 1e-7)


def test_the_half_line():
    pencil = lab.schrodinger(lambda x: x, (0, 25), 100, ends=("dirichlet", "infinite"))
    zeros = -special.ai_zeros(3)[0]
    assert_encloses(lab.sharpen(pencil, (0, 6.7), 3), zeros, 1e-8, slack=1e-11)
    hydrogen = lab.schrodinger(lambda x: -1 / x, (0, 120), 300, ends=("dirichlet", "infinite"))
    assert_encloses(lab.sharpen(hydrogen, (-1, -1 / 36), 2), [-1 / 4, -1 / 16], 1e-6)


def test_a_centrifugal_term():
    def potential(x):
        return 2 / x**2 - 2 / x

    pencil = lab.schrodinger(potential, (0, 80), 160)
    assert_encloses(lab.sharpen(pencil, (-np.inf, -1 / 16), 2), [-1 / 4, -1 / 9], 1e-8)
    with pytest.warns(UserWarning, match=r"singular near x = 0\.000"):
        pencil = lab.schrodinger(potential, (0, 80), 160, ends=("dirichlet", "infinite"))
    assert_encloses(lab.enclose(pencil, near=-0.25), -0.25, np.inf)


@pytest.mark.parametrize(("width", "declared"), [(5e-6, False), (1e-9, True)])
def test_a_narrow_well(width, declared):
    """To first order its area is the lowest eigenvalue; the second order is below 1e-6."""
    ends = 0.3, 0.3 + width

    def well(x):
        return -1e-3 / width * ((ends[0] < x) & (x < ends[1]))

    pencil = lab.schrodinger(well, (0, 1), 7, 3, "neumann", breakpoints=ends * declared)
    assert qpm.galerkin(pencil)[0] == pytest.approx(-1e-3, abs=1e-6)
    assert "narrower than 3.8e-06" in lab.enclose(pencil, near=0).assumption


def test_cutting_the_line_only_widens():
    for length in (2, 4, 8):
        found = lab.enclose(lab.schrodinger(lambda x: math.pow(x, 2), (-length, length), 30, 4))
        assert not false_intervals(found.lower, found.upper, range(1, 5000, 2))


def test_a_square_well_whose_edges_miss_the_mesh():
    pencil = lab.schrodinger(lambda x: -2.0 if abs(x) < 1 else 0.0, (-20.1, 20.37), 900, 3)
    k = optimize.brentq(lambda k: k * np.tan(k) - np.sqrt(2 - k * k), 0.1, 1.4, xtol=1e-15)
    assert_encloses(lab.sharpen(pencil, (-2, 0)), k * k - 2, 0.05)
    assert pencil.errors[0] < 1e-7


def test_eigenvalues_in_the_gaps_of_a_periodic_operator():
    pencil = lab.schrodinger(lambda x: np.cos(x) - np.exp(-(x**2)), (-150, 150), 2000, 9)
    for window, exact in [
        ((-np.inf, -0.3784893), -0.40962731973),
        ((-0.3476690, 0.5947999), 0.37763308965),
        ((0.9180583, 1.2931662), 1.18191697493),
    ]:
        assert_encloses(lab.sharpen(pencil, window), exact, 1e-8, slack=1e-11)
        assert_encloses(lab.enclose(pencil, near=exact), exact, 1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"potential": lambda x: 1j * x}, "potential must be real"),
        ({"potential": lambda x: np.sqrt(x - 0.5)}, "potential is NaN"),
        ({"potential": lambda x: [1, 2]}, "one number for each x"),
        ({"potential": "x**2"}, "must be a function"),
        ({"degree": 1}, "not in the domain"),
        ({"elements": 0}, "elements must be"),
        ({"elements": 10**10}, "too large"),
        ({"elements": 1, "degree": 2}, "no trial function"),
        ({"interval": (0, np.inf)}, "cut the line"),
        ({"ends": "periodic"}, "ends must be one of"),
    ],
)
def test_bad_schrodinger(change, message):
    with pytest.raises(ValueError, match=message):
        lab.schrodinger(**{"potential": np.cos, "interval": (0, 1), "elements": 5} | change)
