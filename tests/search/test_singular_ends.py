"""An end gets its exponent by itself, says which it took, and widens the rows if it is unsure."""

import numpy as np
import pytest
import reference_problems as known
from oracles import assert_encloses
from random_problems import bessel_zeros
from scipy import integrate, optimize, special

import qpm_lab as lab


def first_bessel_level(c):
    order = np.sqrt(c + 0.25)
    return optimize.brentq(lambda z: special.jv(order, z), 2, 5, xtol=1e-15) ** 2


@pytest.mark.parametrize("end", ["singular", "dirichlet"])
@pytest.mark.parametrize("c", [-0.25, -0.2, 0.3, 0.75, 2])
def test_an_inverse_square(c, end):
    found = lab.locate(known.inverse_square(c, end), lowest=1)
    assert_encloses(found, first_bessel_level(c), 1e-8, slack=1e-13)
    assert f"to the power {0.5 + np.sqrt(c + 0.25):.10g}." in found.assumption
    assert ("Friedrichs" in found.assumption) == (c < 0.75)
    assert ("double root" in found.assumption) == (c == -0.25)


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize("excess", [1e-15, 1e-13, 1e-9, 1e-5])
def test_an_exponent_near_a_double_root_is_not_rounded_to_it(excess):
    found = lab.locate(known.inverse_square(excess - 0.25), lowest=1)
    assert_encloses(found, first_bessel_level(excess - 0.25), 1e-2)
    assert "double root" not in found.assumption


def test_the_condition_chooses_the_extension():
    def levels(end):
        P = [0, lambda x: -0.5 / np.sqrt(x), lambda x: -np.sqrt(x)]
        return lab.locate(
            lab.Differential(P, (0, 1), end, "dirichlet", lambda x: x**-0.5), lowest=1
        )

    assert_encloses(levels("dirichlet"), np.pi**2 / 4, 1e-8)
    assert_encloses(levels("neumann"), np.pi**2 / 16, 1e-8)
    assert "P2 u' = 0" in levels("free").assumption


@pytest.mark.parametrize(
    ("A", "window", "values"),
    [
        (known.hydrogen("singular", 0.75), (-2, -0.1), [-4 / 9, -4 / 25]),
        (known.hydrogen("singular", 0.75), (-0.45, -0.43), [-4 / 9]),
        (
            lab.Differential([lambda x: 2 / x, 0, -1], (-np.inf, 0), None, "dirichlet"),
            (-2, -0.2),
            [-1, -0.25],
        ),
        (
            lab.Differential(
                [lambda x: 2 / np.cos(x) ** 2, 0, -1],
                (-np.pi / 2, np.pi / 2),
                "singular",
                "singular",
            ),
            (0, 20),
            [4, 9, 16],
        ),
        (
            known.sturm_liouville(
                np.sin, np.cos, lambda x: 4 / np.sin(x), np.sin, (0, np.pi), "free", "free"
            ),
            (0, 15),
            [6, 12],
        ),
        (
            known.sturm_liouville(
                np.square, lambda x: 2 * x, lambda x: -2 * x, np.square, (0, np.inf), "free"
            ),
            (-2, -0.2),
            [-1, -0.25],
        ),
        (known.dirac(1, -1), (-1, -0.2), known.sommerfeld(1, -1, [1])),
    ],
)
def test_poles_of_other_kinds(A, window, values):
    assert_encloses(lab.locate(A, window, 1e-7), values, 1e-7, slack=1e-11)


def test_the_mode_has_its_power():
    x = np.array([0, 1e-6, 0.3, 0.9, 2])
    root = special.jn_zeros(0, 1)[0]
    exact = np.sqrt(2 * x) * special.j0(root * x) / special.j1(root) * (x < 1)
    assert lab.locate(known.inverse_square(-0.25), lowest=1).modes(x)[:, 0] == pytest.approx(
        exact, abs=1e-10
    )


@pytest.mark.parametrize("radius", [1e-3, 3e-5])
def test_a_pole_that_is_cut_off_is_not_taken_for_one(radius):
    """First-order perturbation theory gives the shift, to a relative error of about the radius."""
    A = lab.Differential([lambda x: -2 / np.maximum(x, radius), 0, -1], (0, np.inf), "dirichlet")
    shift = 4 / 3 * radius**2
    found = lab.locate(A, (-2, -0.5), 2e-10)
    assert_encloses(found, shift - 1, 2e-10, slack=3 * radius * shift)
    assert "power" not in found.assumption


@pytest.mark.parametrize(
    "A",
    [
        known.inverse_square(-0.25 - 1e-12),
        lab.Differential([lambda x: -1 / x**3, 0, -1], (0, 1), "singular", "dirichlet"),
        known.dirac(138, -1),
    ],
)
def test_an_oscillatory_end_is_refused(A):
    with pytest.raises(ValueError, match="x = 0 is oscillatory"):
        lab.locate(A, (-2e4, -10))


def test_a_coulomb_end_has_no_neumann_condition():
    with pytest.raises(ValueError, match=r'no meaning there\. Use "dirichlet"'):
        lab.locate(known.hydrogen("neumann"), (-2, -0.5))


def test_a_rough_end_is_graded():
    A = lab.Differential([np.log, 0, -1], (0, 4), "dirichlet", "dirichlet")
    assert_encloses(lab.locate(A, lowest=1), 1.12481680969, 1e-8, slack=1e-10)  # Pryce's problem 11


def shooting(p, q, w, start, near):
    """The eigenvalue with p u' = 0 at 0 and u(1) = 0, by an initial value problem."""

    def at_one(value):
        def f(x, y):
            return [y[1] / p(x), (q(x) - value * w(x)) * y[0]]

        options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14, "first_step": start}
        return integrate.solve_ivp(f, (start, 1), [1, 0], **options).y[0, -1]

    return optimize.brentq(at_one, near - 1, near + 1, xtol=1e-13)


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize("power", [0, 0.25, 0.5])
@pytest.mark.parametrize(
    "V",
    [
        np.sqrt,
        np.log,
        lambda x: x**0.1,
        lambda x: x**1.5,
        lambda x: np.exp(-1e5 * x),
        lambda x: 1 / (1 + 3 * x),
        lambda x: 1 / (x + 1e-5),
        lambda x: np.sqrt(x * x + 1e-10),
    ],
)
def test_a_neumann_condition_is_kept_where_the_potential_is_not_smooth(V, power):
    def p(x):
        return x**power

    P = [lambda x: p(x) * V(x), lambda x: -power * x ** (power - 1), lambda x: -p(x)]
    A = lab.Differential(P if power else [V, 0, -1], (0, 1), "neumann", "dirichlet", p)
    found = lab.locate(A, lowest=1, tol=1e-5)
    assert_encloses(found, shooting(p, P[0], p, 1e-14, found.lower[0]), 0.05, slack=1e-9)


def test_other_conditions_are_kept_there_too():
    ring = lab.Differential([np.sqrt, 0, -1], (0, 1), "periodic", "periodic")
    # Second-order perturbation theory puts it 1.2e-3 below the mean of the potential.
    assert lab.locate(ring, lowest=1, tol=1e-5).lower == pytest.approx([2 / 3], abs=2e-3)
    with pytest.raises(lab.NotSelfAdjoint):
        lab.locate(lab.Differential([np.sqrt, 0, -1], (0, 1), "free", "dirichlet"), (0, 50))
    ends = ["dirichlet", "free"]
    P = [lambda x: [[x**1.5 + 1, 0], [0, x**1.5 - 1]], [[0, -1], [1, 0]]]
    found = lab.locate(lab.Differential(P, (0, 1), ends, ends), (-1.3, 5), 1e-5)
    assert found.lower == pytest.approx([-0.58219, 3.68182], abs=2e-5)  # as splines give


@pytest.mark.filterwarnings("ignore:Some eigenvalues are missing", "ignore:P1 is singular")
def test_a_dirichlet_condition_just_beside_a_pole_is_kept():
    """A drum that is pinned on a circle of radius 1e-50 sounds audibly higher."""

    def mismatch(k):
        return special.j0(k) * special.y0(k * 1e-50) - special.y0(k) * special.j0(k * 1e-50)

    value = optimize.brentq(mismatch, 2, 3) ** 2
    A = lab.Differential([0, -1, lambda x: -x], (1e-50, 1), "dirichlet", "dirichlet", lambda x: x)
    found = lab.locate(A, (0, 10))
    assert np.all((found.lower < value) & (value < found.upper))
    assert "power" not in found.assumption


@pytest.mark.parametrize(("Z", "kappa"), [(92, -1), (118, -1), (60, 1)])
def test_a_dirac_pole_that_only_samples_show(Z, kappa):
    def P0(r):
        r = np.asarray(r, float)
        return [[-Z / r, known.C * kappa / r], [known.C * kappa / r, -Z / r - 2 * known.C**2]]

    A = lab.Differential([P0, [[0, -known.C], [known.C, 0]]], (0, np.inf), "dirichlet")
    first, second = known.sommerfeld(Z, kappa, np.array([1, 2]) + (kappa > 0))
    found = lab.locate(A, (1.2 * first, (first + second) / 2), 1e-3)
    assert_encloses(found, [first], 1e-3, slack=1e-10)


def test_a_constant_that_cancels_moves_no_pole_onto_the_other_end():
    nu = 1e-8  # its square is lost beside the constant
    P = [lambda x: (nu * nu / x + 3 * x) - 3 * x, -1, lambda x: -x]
    found = lab.locate(lab.Differential(P, (0, 1), "singular", "dirichlet", lambda x: x), lowest=2)
    assert_encloses(found, bessel_zeros(nu)[:2] ** 2, 1e-8, slack=1e-13)
    assert "At x = 1" not in found.assumption
