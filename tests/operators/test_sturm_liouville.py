"""The textbook form, in which the user gives no p'."""

import math

import numpy as np
import pytest
from oracles import assert_encloses
from scipy import interpolate

import qpm_lab as lab
from qpm_lab.formulas.derivatives import _SLOPES, derivative

WALLS = "dirichlet", "dirichlet"
LEVELS = 0.25 + (np.arange(1, 4) * np.pi / np.log(2)) ** 2  # for p = (1 + x)² on (0, 1)
KNOTS = np.linspace(0, 1, 9)


def square(x):
    return (1 + x) ** 2


def in_place(x):
    y = x
    y += 1
    return y * y


@pytest.mark.parametrize(
    "p",
    [
        square,
        in_place,
        lambda x: math.exp(2 * math.log(1 + x)),
        interpolate.CubicSpline(KNOTS, square(KNOTS)),
    ],
)
def test_with_and_without_a_formula(p):
    A = lab.sturm_liouville(p, 0, 1, (0, 1), *WALLS)
    for found in (lab.locate(A, lowest=3), lab.locate(A, (0, 200))):
        assert_encloses(found, LEVELS, 1e-8, 1e-13)


def test_prove_needs_the_formula():
    found = lab.locate(lab.sturm_liouville(square, 0, 1, (0, 1), *WALLS), lowest=3)
    assert lab.prove(found).complete
    fitted = lab.sturm_liouville(lambda x: math.pow(1 + x, 2), 0, 1, (0, 1), *WALLS)
    with pytest.raises(ValueError, match="comes from a fit"):
        lab.prove(lab.locate(fitted, lowest=1))


@pytest.mark.parametrize("module", [np, math])
def test_singular_and_infinite_ends(module):
    def gauss(x):
        return module.exp(-x * x)

    assert_encloses(lab.locate(lab.sturm_liouville(gauss, 0, gauss), lowest=3), [0, 2, 4], 1e-8)
    A = lab.sturm_liouville(
        lambda x: 1 - module.fabs(x) ** 2, 0, 1, (-1, 1), "singular", "singular"
    )
    assert_encloses(lab.locate(A, lowest=3), [0, 2, 6], 1e-8)


@pytest.mark.parametrize(
    "p",
    [lambda x: np.interp(x, [0, 0.3, 1], [1, 2, 1]), lambda x: np.piecewise(x, [x < 0.3], [1, 4])],
)
def test_a_fit_asks_for_its_kinks_and_jumps(p):
    with pytest.raises(ValueError, match=r"jump or a kink at x = 0\.3,.* breakpoints"):
        lab.locate(lab.sturm_liouville(p, 0, 1, (0, 1), *WALLS), lowest=1)
    found = lab.locate(lab.sturm_liouville(p, 0, 1, (0, 1), *WALLS, breakpoints=[0.3]), lowest=1)
    assert np.pi**2 < found.lower[0] < found.upper[0] < 4 * np.pi**2


def test_a_constant_under_a_root_has_no_slope():
    with np.errstate(all="ignore"):
        slope = derivative(lambda x: np.sqrt(np.maximum(x, 0)) ** 3, np.array([-1.0, 4]))
    assert slope == pytest.approx([0, 3])


def test_a_branch_that_is_no_formula_is_named():
    A = lab.sturm_liouville(
        lambda x: 1 + math.sin(x - 0.999) if x > 0.999 else 1, 0, 1, (0, 1), *WALLS
    )
    with pytest.raises(ValueError, match="Write that branch with NumPy"):
        lab.locate(A, lowest=1)


def test_it_takes_the_keywords_of_differential():
    assert_encloses(lab.locate(lab.sturm_liouville(2, deltas={0: -4}), lowest=1), -2, 1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_a_fitted_slope_is_within_its_stated_error(seed):
    rng = np.random.default_rng(seed)
    k, start, length = rng.uniform(0.1, 30), rng.uniform(-50, 50), 10 ** rng.uniform(-1, 1)
    A = lab.sturm_liouville(lambda x: 2 + math.sin(k * x), 0, 1, (start, start + length), *WALLS)
    slope, x = A.coefficients.given["P1"], start + length * rng.random(500)
    exact = -k * np.cos(np.longdouble(k) * x)
    assert np.all(abs(slope(x) - exact) <= slope.fit_error(x)) and slope.fit_error(x).max() < 1e-6


@pytest.mark.parametrize(
    "f",
    [lambda x, name=name: getattr(np, name)(x / 2 + (name == "arccosh")) for name in _SLOPES]
    + [
        lambda x: x**x / (1 + 2**x) - 3 / x,
        lambda x: np.hypot(x, 2) * np.maximum(x, 0.5) + np.clip(x, 0.3, 0.6),
        lambda x: np.where((x > 0.5) & (x < 2), x * x, 1) + np.polyval([1, 2, 3], x) + x % 0.4,
    ],
)
def test_the_chain_rule_against_a_difference_quotient(f):
    x, h = np.array([0.21, 0.55, 0.93]), 1e-6
    assert derivative(f, x) == pytest.approx((f(x + h) - f(x - h)) / (2 * h), rel=1e-7)


def test_a_difference_quotient_for_the_slope_makes_no_huge_mesh():
    def quotient(h):
        P1 = lambda x: (square(x - h) - square(x + h)) / (2 * h)  # noqa: E731
        return lab.Differential([0, P1, lambda x: -square(x)], (0, 1), *WALLS)

    assert_encloses(lab.locate(quotient(1e-5), lowest=3, tol=1e-7), LEVELS, 1e-7, 1e-13)
    with pytest.warns(UserWarning, match="noisy.*sturm_liouville"):
        found = lab.locate(quotient(1e-8), lowest=3)
    assert_encloses(found, LEVELS, 1e-3)
    assert found.pencil.size < 2000


@pytest.mark.parametrize(
    ("p", "keywords", "message"),
    [
        (0, {}, "not be 0"),
        (1j, {}, "p must be"),
        ("x", {}, "p must be"),
        (1, {"weight": 2}, "as w"),
    ],
)
def test_bad_input(p, keywords, message):
    with pytest.raises(ValueError, match=message):
        lab.sturm_liouville(p, 0, 1, (0, 1), *WALLS, **keywords)
