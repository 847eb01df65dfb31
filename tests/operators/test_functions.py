"""A user's function means what it gives for one x at a time, however it treats an array."""

import math

import numpy as np
import pytest
from exact_splines import X, true_errors
from numpy.linalg import norm

import qpm_lab as lab
from qpm_lab.operators.functions import Function

D = np.array([[1.0, 2], [2, 3]])
UNIT = np.linspace(0, 1, 11)
may_warn = pytest.mark.filterwarnings("ignore:.*other values for an array")


def operator(P0, weight=1):
    return lab.Differential([P0, 0, -1], (0, 1), "neumann", "neumann", weight)


@may_warn
@pytest.mark.parametrize("size", [1, 2, 7, 300])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: 1 + x + norm(x),
        lambda x: 1 + x + 1e-9 * np.sum(x),
        lambda x: 1 + x + np.max([x - 0.95, 0 * x]),
        lambda x: 1 + x + np.all(x > 0.95),
        lambda x: 1 + x if norm(x - 0.5) < 0.3 else 2 + x,
    ],
)
def test_a_function_that_mixes_its_points(f, size):
    x = np.linspace(0, 1, size)
    y = np.array([f(point) for point in x.tolist()])
    assert np.array_equal(Function("f", f)(x), y)
    for A, expected in [
        (operator(f), [[y]]),
        (operator(1, weight=f), [[1 / y]]),
        (operator([[f, 0], [0, 9]]), [[y, 0 * y], [0 * y, 9 + 0 * y]]),
        (operator(lambda x: [[f(x), x], [x, 9]]), [[y, x], [x, 9 + 0 * y]]),
        (operator(lambda x: D * f(x)), D[..., None] * y),
        (operator(lambda x: np.diag([f(x), x])), [[y, 0 * y], [0 * y, x]]),
    ]:
        assert abs(A.coefficients.matrices(x)[0] - np.moveaxis(expected, 2, 0)).max() < 1e-14


@may_warn
def test_errors_hold_the_matrices_of_such_a_function():
    def twice(x):
        return x + norm(x)

    for pencil in lab.schrodinger(twice, (0, 1), 4, 3), operator(twice).pencil([0, 0.4, 1], 3):
        lost = true_errors(pencil, lambda e, x: 2 * X * e - e.derivative().derivative())
        assert np.all(lost <= pencil.errors)
    pencil = lab.multiplication(twice, 0, (0, 1))
    assert np.all(abs(np.ravel(pencil.matrices) - [4 / 3, 1, 1]) <= pencil.errors)
    assert max(pencil.errors) < 1e-12


@may_warn
def test_a_branch_that_passes_for_a_constant():
    def well(x):
        return -5 if norm(x - 0.5) < 0.05 else 0

    P0 = operator(lambda x: [[well(x), 0], [0, 9]]).coefficients.matrices(np.r_[0.1, 0.5])[0]
    assert P0[:, 0, 0].tolist() == [0, -5]
    with pytest.raises(ValueError, match=r"P0\[0\]\[0\] is one number.*np.where"):
        operator(lambda x: [[well(x), 0], [0, x]]).pencil([0, 0.5, 1], 3)


def test_a_function_of_the_whole_grid_is_named():
    with pytest.warns(UserWarning, match="V gives other values for an array.*beforehand"):
        Function("V", lambda x: x * x - (x * x).min())(np.linspace(0, 1, 9))
    with pytest.raises(ValueError, match=r"potential .* fails on a single x"):
        lab.schrodinger(lambda x: np.gradient(np.tanh(x), x), (0, 1), 4)


@pytest.mark.parametrize(
    ("entry", "same"),
    [
        (lambda x: np.sum([np.cos(x), x]), lambda x: np.cos(x) + x),
        (lambda x: np.max([x - 0.95, 0 * x]), lambda x: np.maximum(x - 0.95, 0)),
        (lambda x: max(x, 0.5), lambda x: np.maximum(x, 0.5)),
    ],
)
def test_an_entry_that_is_not_vectorised(entry, same):
    x = np.linspace(0, 1, 200)
    expected = [[[value, 0], [0, 9]] for value in same(x)]
    A1 = operator(lambda x: [[same(x), 0], [0, 9]]).pencil(UNIT, 3).A1
    for A in map(operator, [lambda x: [[entry(x), 0], [0, 9]], [[entry, 0], [0, 9]]]):
        assert abs(A.coefficients.matrices(x)[0] - expected).max() < 1e-15
        assert abs(A.pencil(UNIT, 3).A1 - A1).max() < 1e-11


def test_a_function_that_reuses_its_array():
    table = np.zeros((2, 2))

    def P0(x):
        table[0, 0] = float(x)
        return table

    reused, fresh = (operator(P).pencil(UNIT, 3).A1 for P in (P0, lambda x: [[x, 0], [0, 0]]))
    assert abs(reused - fresh).max() < 1e-11


def barrier(x):
    return 0.9 if abs(x - 0.4321) < 1e-3 else 0


def bump(x):
    return 0.9 * (abs(x - 0.4321) < 1e-3)


@pytest.mark.parametrize(
    "P0",
    [
        np.vectorize(barrier),
        lambda x: x + np.vectorize(barrier)(1 * x),
        lambda x: [[np.vectorize(barrier)(x), 0], [0, 1]],
        lambda x: D * np.vectorize(barrier)(x),
        lambda x: (D * bump(x))[::-1, ::-1],
        lambda x: D * x + np.trace(D * bump(x)),
        lambda x: D * x + D @ (D * bump(x)),
        lambda x: D * ((x > 0.431) + (x < 0.433)),
    ],
)
def test_an_array_goes_wrong_only_on_a_narrow_feature(P0):
    x = np.linspace(0, 1, 1000)
    expected = np.array([np.atleast_2d(P0(point)) for point in x.tolist()])
    assert np.array_equal(operator(P0).coefficients.matrices(x)[0], expected)


@pytest.mark.parametrize(
    "V",
    [
        lambda x: x - 5 if norm(x - 0.4321) < 1e-3 else x,
        lambda x: x - 5 if np.all(abs(x - 0.4321) < 1e-3) else x,
        lambda x: x - 5 * (np.abs(x - 0.4321).max() < 1e-3),
        lambda x: x - 5 * (np.square(x - 0.4321).sum() < 1e-6),
    ],
)
def test_a_narrow_well_that_one_number_for_the_whole_array_would_hide(V):
    x = np.linspace(0, 1, 1000)
    with pytest.warns(UserWarning, match="other values for an array"):
        values = Function("V", V)(x)
    assert np.array_equal(values, x - 5 * (abs(x - 0.4321) < 1e-3))


@pytest.mark.parametrize("start", np.random.default_rng(0).uniform(0.05, 0.95, 4))
@pytest.mark.parametrize(
    "is_between",
    [
        lambda x, a, b: np.all([x > a, x < b]),
        lambda x, a, b: np.max([a - x, x - b]) < 0,
        lambda x, a, b: norm(np.asarray(x) - (a + b) / 2) < (b - a) / 2,
    ],
)
def test_a_well_that_is_hidden_where_no_stand_in_can_follow(is_between, start):
    x = np.linspace(0, 1, 10_000)
    end = start + 65 * x[1]
    with pytest.warns(UserWarning, match="other values for an array"):
        values = Function("V", lambda x: x - 5 * is_between(x, start, end))(x)
    assert np.array_equal(values, x - 5 * ((start < x) & (x < end)))


def test_a_check_of_all_the_points_changes_no_value():
    def V(x):
        assert np.all(x >= 0)
        return np.where(~(x < 0.5), 7, x)

    assert np.array_equal(Function("V", V)(UNIT), V(UNIT))


def test_a_constant_in_a_list():
    assert lab.multiplication([2.0], 0).A1[0, 0] == pytest.approx(2)


def cancelling(x):
    """A Gaussian, from its Fourier series. In the tails it is all rounding."""
    k = np.arange(-200, 201)
    weights = np.exp(-((np.pi * k / 40) ** 2)) * np.sqrt(np.pi) / 40
    return np.cos(np.pi * np.outer(x, k)) @ weights


def masked(x):
    y = np.zeros(len(x))
    y[x > 0.5] = 1
    return y


@pytest.mark.parametrize(
    ("P0", "entry"),
    [
        (masked, lambda x: x > 0.5),
        (cancelling, lambda x: np.exp(-400 * x * x)),
        (lambda x: np.squeeze(x[:, None] ** [1, 2] @ [1, 1]), lambda x: x + x * x),
        (np.vectorize(lambda x: 3 if x > 0.5 else 0), lambda x: 3 * (x > 0.5)),
        (lambda x: ~(x > 0.5) * x, lambda x: np.where(x > 0.5, 0, x)),
        (
            lambda x: np.sin(np.outer(x, [np.pi] * 50)) @ np.full(50, 0.02),
            lambda x: np.sin(np.pi * x),
        ),
        (lambda x: D * np.exp(x) + np.eye(2), lambda x: np.exp(x) + 1),
        (lambda x: [[x, 1], [1, 0]], lambda x: x),
    ],
)
def test_an_elementwise_function_is_called_on_arrays(P0, entry):
    calls, x = [], np.linspace(0, 1, 5000)
    A = operator(lambda x: calls.append(x) or P0(x))
    assert abs(A.coefficients.matrices(x)[0, :, 0, 0] - entry(x)).max() < 1e-14
    assert len(calls) < 500


def guarded(formula):
    """As people write a function that is 0 where its formula fails."""

    def f(x):
        try:
            with np.errstate(all="raise"):
                return formula(x)
        except Exception:
            return 0.0

    return f


@may_warn
@pytest.mark.parametrize(
    "f",
    [
        guarded(lambda x: math.sqrt(1e-6 - (x - 0.4321) ** 2)),
        guarded(lambda x: 0.9 if abs(x - 0.4321) < 1e-3 else 0),
        guarded(lambda x: int(abs(x - 0.4321) < 1e-3)),
        guarded(lambda x: np.sqrt(0.1 - (x - 0.4321) ** 2)),
    ],
)
def test_a_function_that_catches_the_error_of_an_array(f):
    x = np.linspace(0, 1, 1000)
    for P0 in (lambda x: f(x) + x), (lambda x: f(x) * np.eye(2) + x * D):
        expected = np.array([np.atleast_2d(P0(point)) for point in x.tolist()])
        assert np.array_equal(operator(P0).coefficients.matrices(x)[0], expected)


def added_in_place(x):
    steps = x > -9
    steps += x > -8
    return steps


@pytest.mark.parametrize(
    "two", [lambda x: (x > -9) + (x > -8), lambda x: True + (x > -8), added_in_place]
)
def test_two_comparisons_add_up_to_two(two):
    with pytest.warns(UserWarning, match=r"symbol gives other values.*adds two comparisons.*\|"):
        pencil = lab.multiplication(two, 0, (0, 1))
    assert np.all(abs(np.ravel(pencil.matrices) - [4, 2, 1]) <= pencil.errors)
    assert max(pencil.errors) < 1e-12


@pytest.mark.parametrize(
    "f",
    [
        lambda x: ~((x < 0.2) + (x > 0.5)) * (x > 0.5) + 1 * (x > 0.5),
        lambda x: np.where((x > 0.5) + (x > 0.7), 1, 0),
        lambda x: masked(x) * ((x > 0.5) + (x > 0.7)),
    ],
)
def test_a_sum_of_comparisons_with_one_meaning(f):
    x = np.linspace(0, 1, 100)
    assert np.array_equal(Function("f", f)(x), x > 0.5)
