import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
import reference_problems as known
from flint import arb, ctx
from scipy import interpolate, special

import qpm_lab as lab

ctx.prec = 200
BOX = {"interval": (0, 1), "left": "dirichlet", "right": "dirichlet"}


def assert_proved(proved, exact, width):
    for (lower, upper), value in zip(proved.decimals, exact, strict=True):
        assert arb(str(lower)) < value < arb(str(upper))
    assert proved.width.max() < width


def in_a_box(potential):
    return lab.Differential([potential, 0, -1], **BOX)


@pytest.fixture(scope="module")
def free():
    return lab.locate(in_a_box(0), (0, 50), 1e-9)


def test_the_periodic_operator_to_18_digits(tmp_path):
    proved = lab.prove(lab.locate(known.periodic(), (-0.34, 0.59), 1e-10), count=1)
    ((lower, upper),) = proved.decimals
    # An earlier computation in ball arithmetic, by other code and on another mesh.
    assert Decimal("0.377633089648483492584") < lower < upper < Decimal("0.377633089648483492587")
    proved.to_csv(tmp_path / "p.csv")
    assert f"{lower},{upper}" in (tmp_path / "p.csv").read_text()
    assert f"{lower}  {upper}" in repr(proved)
    assert Decimal(proved.lower[0]) < lower < upper < Decimal(proved.upper[0])
    assert "estimate" not in proved.assumption
    assert "np.pi is a double" in proved.assumption


def roots(f, guesses):
    """By the secant method, far beyond the digits that are tested."""
    for guess in guesses:
        x, y = arb(guess), arb(guess) + 1e-6
        while abs(y - x) > 1e-45:
            x, y = y, (y - f(y) * (y - x) / (f(y) - f(x))).mid()
        yield y


CLOSED_FORMS = {
    "hyperbolic": (
        lab.Differential([lambda x: -6 / np.cosh(x) ** 2, 0, -1]),
        (-np.inf, -0.1),
        [-4, -1],
    ),
    "double": (lab.Differential([lambda x: [[x * x, 0], [0, x * x]], 0, -1]), (0, 4), [1, 1, 3, 3]),
    "kink": (lab.Differential([abs, 0, -1]), (2, 3), [-arb.airy_ai_zero(1)]),
    "jump": (
        known.well(breakpoints=[-1, 1]),
        (-20, -15),
        [k * k - 20 for k in roots(lambda k: k * k.tan() - (20 - k * k).sqrt(), [1.28])],
    ),
    "branch": (
        in_a_box(lambda x: np.where(x < 2, 1, 0) / 3),
        (0, 20),
        [arb.pi() ** 2 + arb(1) / 3],
    ),
    "complex": (
        lab.Differential([lambda x: x * x + 1j, lambda x: 2j * x, -1], **BOX),
        (0, 20),
        [arb.pi() ** 2],
    ),
    "weight": (
        lab.Differential([0, 0, -1], (1, 2), "dirichlet", "dirichlet", lambda x: x**-2),
        (0, 50),
        [0.25 + (arb.pi() / arb(2).log()) ** 2],
    ),
    "Robin": (
        lab.Differential([0, 0, -1], (0, 1), (1, -0.3), (1, 0.3)),
        (0, 10),
        [k * k for k in roots(lambda k: 0.3 * k * (k / 2).tan() - 1, [2])],
    ),
    "two materials": (
        known.two_materials(),
        (0, 30),
        [k * k for k in roots(lambda k: 2 * (k / 2).tan() + (k / 4).tan(), [4.6])],
    ),
    "antiperiodic": (
        lab.Differential([0, 0, -1], (0, 1), "antiperiodic", "antiperiodic"),
        (0, 20),
        [arb.pi() ** 2] * 2,
    ),
    "Dirac": (
        lab.Differential(
            [lambda r: [[-4 / r, -5 / r], [-5 / r, -4 / r - 50]], [[0, -5], [5, 0]]],
            (0, np.inf),
            "dirichlet",
        ),
        (-12, -5),
        [-10],
    ),
    "coupled channels": (
        lab.Differential(
            [lambda r: [[-2 / r, 0], [0, 2 / r**2 - 2 / r]], 0, -1],
            (0, np.inf),
            ["dirichlet", "singular"],
        ),
        (-2, -0.2),
        [-1, -0.25, -0.25],
    ),
    "first order": (
        lab.Differential(
            [[[3, 0], [0, -3]], [[0, -1], [1, 0]]], (0, 1), *[["dirichlet", "free"]] * 2
        ),
        (-4, 5),
        [-3, (9 + arb.pi() ** 2).sqrt()],
    ),
}


@pytest.mark.parametrize(("A", "window", "exact"), CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_closed_forms_to_the_last_digit(A, window, exact):
    assert_proved(lab.prove(lab.locate(A, window, 1e-10), len(exact)), exact, 1e-18)


@pytest.mark.parametrize("name", ["square well", "Sturm–Liouville", "plasma slab"])
def test_the_floating_point_enclosures_hold_the_proved_ones(name):
    case = known.TABLE[name]
    found = lab.locate(case.operator, case.window, case.tol)
    proved = lab.prove(found, len(found))
    assert np.all((found.lower < proved.lower) & (proved.upper < found.upper))


@pytest.mark.parametrize("wrong", [1e-15, 1e-6, 0.5, 40])
@pytest.mark.filterwarnings("ignore:The (intervals are proved|proof)")
def test_wrong_coefficients_move_or_widen_it(free, wrong):
    exact = [(n * arb.pi()) ** 2 + wrong for n in (1, 2)]
    assert_proved(lab.prove(replace(free, operator=in_a_box(wrong))), exact, 1e-8)
    other = lab.Differential([0, 0, -1], (0, 1), "dirichlet", (1, wrong))
    true = lab.locate(other, (-1, 1e4), 1e-5)
    proved = lab.prove(replace(free, operator=other))
    assert all(
        np.any((lo < true.upper) & (true.lower < hi))
        for lo, hi in zip(proved.lower, proved.upper, strict=True)
    )


def test_spoilt_vectors_only_widen_it(free):
    noise = 1e-9 * np.random.default_rng(0).normal(size=free.vectors.shape)
    proved = lab.prove(replace(free, vectors=free.vectors + noise), 2)
    assert_proved(proved, [arb.pi() ** 2, 4 * arb.pi() ** 2], 1e-6)
    assert proved.width.min() > 1e-16
    with pytest.raises(lab.TrialSpaceTooPoor, match="not independent"):
        lab.prove(free[[0, 0]])


@pytest.mark.parametrize(
    "spike", [lambda y: np.exp(-(y**2)) / np.sqrt(np.pi), lambda y: np.where(abs(y) < 0.5, 1, 0)]
)
@pytest.mark.filterwarnings("ignore:The proof contradicts")
def test_a_spike_that_sampling_misses(spike):
    """Its area is 2e-5, and first-order perturbation theory gives the shift."""
    A = lab.Differential([lambda x: x * x + 200 * spike((x - 0.3217) / 1e-7), 0, -1])
    found, shifted = lab.locate(A, (0, 2)), 1 + 2e-5 * np.exp(-(0.3217**2)) / np.sqrt(np.pi)
    assert found.upper[0] < shifted - 5e-6
    for count in (None, 1):
        proved = lab.prove(found, count)
        assert proved.lower[0] < shifted - 1e-9 < shifted + 1e-9 < proved.upper[0]


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        (special.j0, "P0: it calls j0"),
        (lambda x: np.interp(x, [0, 1], [0, 1]), "calls interp"),
        (interpolate.CubicSpline([0, 0.5, 1], [0, 1, 0]), "a table"),
        (math.cos, "math module"),
        (lambda x: 1 / x**2, "near x = 0: one has a pole"),
        (np.log, "near x = 0: one has a pole"),
        (lambda x: 1e-30 / (x - 0.3), "near x = 0.3: one has a pole"),
        (lambda x: 1e6 + np.array([1j * x]).imag[0], "differs on balls and on floats"),
        (lambda x: 0 if x < 0 else (x < 0.6) + (x < 0.4), "adds two comparisons"),
        (lambda x: x * isinstance(x, float | np.ndarray), "differs on balls and on floats"),
    ],
)
def test_what_it_cannot_evaluate_is_named(free, potential, message):
    with pytest.raises(ValueError, match=message):
        lab.prove(replace(free, operator=in_a_box(potential)))
    assert ctx.prec == 200


@pytest.mark.parametrize("root", [math.sqrt, lambda y: special.erf(np.maximum(y, 0))])
def test_a_refusal_that_the_function_catches(free, root):
    def spike(x):
        try:
            return 1e9 * root(1e-14 - (x - 0.3217) ** 2)
        except Exception:
            return 0

    with pytest.raises(ValueError, match=r"cannot evaluate P0: .*(math module|calls erf)"):
        lab.prove(replace(free, operator=in_a_box(spike)))


@pytest.mark.parametrize("P2", [lambda x: -1 - x, lambda x: -1 - (abs(x - 0.3) < 1e-9)])
def test_an_expression_that_is_not_symmetric(free, P2):
    with pytest.raises(lab.NotSelfAdjoint):
        lab.prove(replace(free, operator=lab.Differential([0, 0, P2], **BOX)))


@pytest.mark.parametrize(
    "P",
    [
        [1j, 0, -1],
        [0, 1, -1],
        [0, 0, -1 + 1j],
        [[[0, 1], [0, 0]], 0, -1],
        [0, 0, [[-2, 1], [0, -2]]],
    ],
)
def test_a_constant_that_is_not_its_own_adjoint(P):
    A = lab.Differential(P, **BOX)
    found = lab.locate(in_a_box(np.eye(A.coefficients.components)), (0, 20))
    with pytest.raises(lab.NotSelfAdjoint):
        lab.prove(replace(found, operator=A))


def test_a_weight_made_of_comparisons():
    A = lab.Differential([0, 0, -1], **BOX, weight=lambda x: 1.0 * (x < 0.5) + 4.0 * (x >= 0.5))
    exact = (2 * arb(2).sqrt().atan()) ** 2  # tan(k/2) = √2
    assert_proved(lab.prove(lab.locate(A, (0, 5)), 1), [exact], 1e-15)


def test_constants_that_agree_only_to_rounding():
    A = lab.Differential(
        [0, lambda x: -0.9 * np.cos(3 * x), lambda x: -2 - 0.3 * np.sin(3 * x)], **BOX
    )
    found = lab.locate(A, (0, 30))
    assert found.lower[0] < lab.prove(found, 1).lower[0] < found.upper[0]


def test_counts_and_other_arguments(free):
    with pytest.raises(lab.CountRefuted, match="at least 2"):
        lab.prove(free, 1)
    for error in (lab.CountRefuted, lab.TrialSpaceTooPoor):
        with pytest.raises(error, match="only 2 of the 3"):
            lab.prove(free, 3)
    with pytest.raises(lab.TrialSpaceTooPoor, match=r"only 1 of the 2 .* were located"):
        lab.prove(free[:1], 2)
    with pytest.raises(ValueError, match="result of locate"):
        lab.prove(lab.locate(free.pencil, (0, 50)))
    with pytest.warns(UserWarning, match="holds 2 more"):
        assert lab.prove(free[:0]).decimals == []


def test_a_pole_that_is_a_rounding_beyond_the_end():
    ends = (-np.pi / 2, np.pi / 2), "singular", "singular"
    A = lab.Differential([lambda x: 2 / np.cos(x) ** 2, 0, -1], *ends)
    assert_proved(lab.prove(lab.locate(A, (0, 6))), [4], 1e-14)
