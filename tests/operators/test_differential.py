import numpy as np
import pytest
import reference_problems as known
from exact_splines import X, rational, true_errors
from oracles import assert_encloses
from scipy import optimize

import qpm_lab as lab

UNIT = np.linspace(0, 1, 11)


@pytest.mark.parametrize("degree", [2, 5, 11])
@pytest.mark.parametrize("ends", [("dirichlet", (3, 0.7)), ("neumann", "singular")])
@pytest.mark.parametrize(
    "mesh", [UNIT, np.append(0, np.geomspace(1e-9, 1, 12)), [0, 0.01, 0.5, 0.5001, 0.93, 1]]
)
def test_errors_against_rational_arithmetic(mesh, ends, degree):
    coefficients = [lambda x: np.where(x < 0.3, x, -50), lambda x: -2 * x, lambda x: -1 - x * x]
    pencil = lab.Differential(coefficients, (0, 1), *ends, breakpoints=[0.3]).pencil(mesh, degree)

    def image(e, x):
        return (X if x < rational(0.3) else -50) * e - ((1 + X * X) * e.derivative()).derivative()

    assert np.all(true_errors(pencil, image) <= pencil.errors)


def test_robin_ends_on_both_sides():
    A = lab.Differential([0, 0, -1], (0, 1), (2, -1), (2, 1))
    k = optimize.brentq(lambda k: k * np.tan(k / 2) - 2, 1, 3, xtol=1e-15)
    assert_encloses(lab.locate(A, (-np.inf, 10), 1e-9), k * k, 1e-9)


def test_complex_coefficients():
    """A magnetic potential on an interval is a gauge, and changes no eigenvalue."""
    A = lab.Differential(
        [lambda x: x * x + 1j, lambda x: 2j * x, -1], (0, np.pi), "dirichlet", "dirichlet"
    )
    assert_encloses(lab.locate(A, (0, 10)), [1, 4, 9], 1e-8)


def test_a_first_order_system():
    A = lab.Differential(
        [[[3, 0], [0, -3]], [[0, -1], [1, 0]]], (0, np.pi), *[["dirichlet", "free"]] * 2
    )
    assert_encloses(lab.locate(A, (-3.5, 4)), [-np.sqrt(10), -3, np.sqrt(10), np.sqrt(13)], 1e-8)


@pytest.mark.parametrize("size", [2, 3, 7])
def test_a_matrix_times_a_function(size):
    D = np.diag(np.arange(1.0, size + 1))
    A = lab.Differential([lambda x: D + D * 0 * x, 0, -1], (0, np.pi), "dirichlet", "dirichlet")
    assert_encloses(lab.locate(A, (0, 3.5), 1e-6), [2, 3], 1e-6)


def test_a_weight():
    """-u'' = λu/x² on (1, e)."""
    A = lab.Differential([0, 0, -1], (1, np.e), "dirichlet", "dirichlet", lambda x: x**-2)
    assert_encloses(lab.locate(A, (0, 50)), 0.25 + np.pi**2 * np.array([1, 4]), 1e-8)


def test_free_ends_where_the_leading_coefficient_vanishes():
    legendre = lab.Differential([0, lambda x: 2 * x, lambda x: x * x - 1], (-1, 1), "free", "free")
    assert_encloses(lab.locate(legendre, (-1, 13)), [0, 2, 6, 12], 1e-8)


@pytest.mark.parametrize(
    ("coefficients", "ends", "cause"),
    [
        ([0, 0, lambda x: -1 - x], "dirichlet", "forgotten p'"),
        ([0, 1, lambda x: -1 - x], "dirichlet", "wrong sign"),
        ([0, -1 + 1e-6, lambda x: -1 - x], "dirichlet", "forgotten p'"),
        ([0, [[0, 1], [1, 0]]], "dirichlet", "skew-Hermitian"),
        ([1j, 0, -1], "dirichlet", "not symmetric"),
        ([0, 0, -1], "free", "left end.*free"),
        ([0, 0, -1], (1j, 1), "must be real"),
        ([0, lambda x: np.where(x < 0.43, 1j, 2j)], "dirichlet", "P1 jumps at x = 0.43"),
        ([0, 1, -1], "dirichlet", "a weight makes it symmetric"),
        ([0, lambda x: 1j * (1 + x)], "periodic", "not symmetric"),
    ],
)
def test_an_expression_that_is_not_symmetric(coefficients, ends, cause):
    A = lab.Differential(coefficients, (0, 1), ends, ends)
    with pytest.raises(lab.NotSelfAdjoint, match=cause):
        A.pencil(UNIT)
    with pytest.raises(lab.NotSelfAdjoint, match=cause):
        lab.locate(A, (0, 50))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coefficients": [np.cos]}, r"\[V, 0, -1\]"),
        ({"coefficients": ["x", 0, -1]}, "function of x or a number"),
        ({"coefficients": [np.eye(2), np.eye(3)]}, "one number of rows"),
        ({"left": None}, "needs a condition"),
        ({"left": "dirichet"}, "Did you mean 'dirichlet'"),
        ({"left": "periodic"}, "both left and right"),
        ({"left": (0, 0)}, "not both 0"),
        ({"left": ["free", "free"]}, "each of the 1 components"),
        ({"interval": (0, np.inf)}, "takes no condition"),
        ({"interval": (0, 2)}, "mesh must stop at the end 2"),
        ({"weight": lambda x: x - 0.5}, "weight must be positive"),
        ({"breakpoints": [3]}, "breakpoints must be"),
    ],
)
def test_bad_operators(change, message):
    good = {"coefficients": [0, 0, -1], "interval": (0, 1), "left": "neumann", "right": "neumann"}
    with pytest.raises(ValueError, match=message):
        lab.Differential(**good | change).pencil(UNIT)


def test_a_jump_in_the_leading_coefficient_on_a_mesh_of_your_own():
    with pytest.raises(lab.NotSelfAdjoint, match=r"P2 jumps at x = 0\.5.*breakpoints"):
        known.two_materials().pencil(np.linspace(0, 1, 8))
    pencil = known.two_materials(breakpoints=[0.5]).pencil(np.linspace(0, 1, 8), 12)
    assert_encloses(lab.locate(pencil, (0, 30)), 21.169642385835107, 1e-7)


def test_periodic_ends_on_a_mesh_of_your_own():
    A = lab.Differential([0, 0, -1], (0, 1), "antiperiodic", "antiperiodic")
    for mesh, degree in [(UNIT, 9), ([0, 1], 16)]:
        assert_encloses(lab.locate(A.pencil(mesh, degree), (0, 20)), [np.pi**2] * 2, 1e-7)


def test_the_weight_that_the_message_gives_makes_a_drift_symmetric():
    with pytest.raises(lab.NotSelfAdjoint, match=r"exp\(∫ \(P1 - P2'\) / P2 dx\)"):
        lab.locate(lab.Differential([0, 2, -1], (0, np.pi), "dirichlet", "dirichlet"), (0, 6))

    def w(x):
        return np.exp(-2 * x)

    P = [0, lambda x: 2 * w(x), lambda x: -w(x)]
    A = lab.Differential(P, (0, np.pi), "dirichlet", "dirichlet", w)
    assert_encloses(lab.locate(A, (0, 6)), [2, 5], 1e-8)


@pytest.mark.parametrize("condition", ["neumann", (1, 2), ["dirichlet", "neumann"]])
def test_the_first_order_takes_no_condition_on_the_slope(condition):
    with pytest.raises(ValueError, match=r"right condition involves u'.*\"dirichlet\", \"free\""):
        lab.Differential([0, [[0, -1], [1, 0]]], (0, 1), ["dirichlet", "free"], condition)
