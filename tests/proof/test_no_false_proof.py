"""Ordinary programs that could lead to a wrong proof, by shared state or by too wide a check."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import reference_problems as known
from flint import ctx

import qpm_lab as lab
from qpm_lab.formulas.symbols import Symbol

BOX = (0, 1), "dirichlet", "dirichlet"


def lowest_is_one(k, on_each_call=lambda: None):
    def V(x):
        if isinstance(x, Symbol):
            on_each_call()
        return 1 + 2 * k / (1 + k * x * x)

    return lab.locate(
        lab.Differential([V, 0, -1], (-1, 1), (2 * k, 1 + k), (-2 * k, 1 + k)), lowest=1
    )


def test_proofs_in_threads():
    found, before = [lowest_is_one(24), lowest_is_one(1)], (ctx.prec, ctx.cap)
    with ThreadPoolExecutor(4) as pool:
        for proved in pool.map(lab.prove, found * 4):
            ((lower, upper),) = proved.decimals
            assert lower < 1 < upper
    assert (ctx.prec, ctx.cap) == before


@pytest.mark.parametrize(("setting", "value"), [("cap", 1), ("cap", 10), ("cap", 25), ("prec", 20)])
@pytest.mark.parametrize("call", [1, 30, 60])
def test_other_code_changes_the_settings_during_a_proof(setting, value, call, monkeypatch):
    monkeypatch.setattr(ctx, setting, getattr(ctx, setting))  # to put it back afterwards
    actions = []
    found = lowest_is_one(24, lambda: actions and actions.pop()())
    reading = 4  # calls, for the two ends. If those are disturbed, samples take their place
    actions += [lambda: setattr(ctx, setting, value)] + [lambda: None] * (reading + call - 1)
    with pytest.raises(RuntimeError, match="changed python-flint's"):
        lab.prove(found)
    assert getattr(ctx, setting) == value


def clipped(x):
    v = 9 * (np.exp(-2 * x) - 2 * np.exp(-x))
    np.maximum(v, -8.5, out=v)
    return v


def test_a_function_that_writes_into_its_array():
    proved = lab.prove(lab.locate(lab.Differential([clipped, 0, -1]), (-9, -5)))
    assert proved.lower[0] == pytest.approx(-6.12618429145, abs=1e-11)


def test_an_update_in_place_is_seen_by_every_name_of_an_array():
    def V(x):
        v = w = np.multiply(x, 0, out=x)
        w += 1
        return v

    proved = lab.prove(lab.locate(lab.Differential([V, 0, -1], *BOX), lowest=1))
    assert proved.lower[0] == pytest.approx(np.pi**2 + 1, abs=1e-12)


def test_the_comparison_with_floats_is_local():
    def V(x):
        v = 9 * (np.exp(-2 * x) - 2 * np.exp(-x))
        return v if isinstance(x, Symbol) else np.maximum(v, -8.999)

    with pytest.raises(ValueError, match="differs on balls and on floats"):
        lab.prove(lab.locate(lab.Differential([V, 0, -1]), (-9, -0.1)))


@pytest.mark.parametrize(
    "step", [lambda v: np.clip(v, 0, 0.5, out=v), lambda v: np.full_like(v, 0.9, dtype=int) + v]
)
def test_an_option_that_we_cannot_follow_is_refused_even_if_caught(step):
    def V(x):
        try:
            return step(x * 1.0)
        except TypeError:
            return np.clip(x, 0, 0.5) if isinstance(x, float) else x

    with pytest.raises(ValueError, match="cannot evaluate P0"):
        lab.prove(
            replace(
                lab.locate(lab.Differential([0, 0, -1], *BOX), lowest=1),
                operator=lab.Differential([V, 0, -1], *BOX),
            )
        )


@pytest.mark.parametrize("values", [[1, 0.99, 0.9], [1, 1 + 1e-11]])
def test_a_sweep_whose_functions_share_a_variable(values):
    def V(x):
        return -s * (s + 1) / np.cosh(x) ** 2

    found = []
    for s in values:  # noqa: B007 - V reads it
        found.append(lab.locate(lab.Differential([V, 0, -1]), (-2, -0.5)))
    with pytest.raises(ValueError, match=r"changed since locate ran.*lambda x, a=a"):
        lab.prove(found[0])
    assert lab.prove(found[-1]).lower[0] == pytest.approx(-(values[-1] ** 2), abs=1e-13)


def test_a_proof_that_contradicts_its_row_says_so():
    found = lab.locate(lab.Differential([0, 0, -1], *BOX), lowest=1)
    with pytest.warns(UserWarning, match="contradicts interval 0"):
        proved = lab.prove(replace(found, lower=found.lower + 1e-3, upper=found.upper + 1e-3))
    assert proved.lower[0] == pytest.approx(math.pi**2, abs=1e-13)
    with pytest.warns(UserWarning, match="locate was run on others"):
        lab.prove(
            replace(found, operator=lab.Differential([lambda x: 1e-9 * (x - 0.5), 0, -1], *BOX))
        )


DIRAC = [[[3, 0], [0, -3]], [[0, -1], [1, 0]]]


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize(
    ("A", "message"),
    [
        (lab.Differential([0, -1j], *BOX), "1 conditions.*periodic"),
        (lab.Differential(DIRAC, *BOX), "2 conditions.*would have 1"),
        (lab.Differential([np.eye(2), 0, -1], (0, 1), "singular", "dirichlet"), "4 conditions"),
        (lab.Differential([0, 0, -1], (0, 1), (1 + 1e-14j, 1), "dirichlet"), "exactly real"),
        (lab.Differential([0, 0, -1], (0, 1), "dirichlet", (1 + 1e-30j, 1)), "right end.*real"),
        (lab.Differential([lambda x: (x - 99) ** 2, 0, -1], (0, np.inf), "free"), "boundary term"),
    ],
)
def test_conditions_that_are_not_self_adjoint(A, message):
    found = lab.locate(A, (0, 30))
    for count in (None, len(found)):
        with pytest.raises(lab.NotSelfAdjoint, match=message):
            lab.prove(found, count)


def test_a_small_asymmetry_is_not_hidden_by_a_large_potential():
    found = lab.locate(lab.Differential([1e6, 0, -1], *BOX), (1e6, 1e6 + 20), 1e-5)
    with pytest.raises(lab.NotSelfAdjoint):
        lab.prove(replace(found, operator=lab.Differential([1e6, 1e-6, -1], *BOX)))


@pytest.mark.parametrize(
    ("A", "window"),
    [
        (lab.Differential([0, 0, -1], *BOX), (0, 50)),
        (lab.Differential(DIRAC, (0, 1), *[["dirichlet", "free"]] * 2), (-4, 5)),
        (known.robin(), (-0.34, 0.55)),
    ],
)
def test_a_count_that_the_result_itself_refutes(A, window):
    found = lab.locate(A, window)
    for rows in (found[:1], found[1:], found[:0]):
        with pytest.raises(lab.CountRefuted, match="at least 2"):
            lab.prove(rows, count=len(rows))


def test_a_term_that_is_not_cancelled_is_not_dropped():
    """With the power 0 and one term of Frobenius's series, A u is like 1/x, and not in L²(w)."""
    P = [0, lambda x: -0.25 * x**-0.75, lambda x: -(x**0.25)]
    A = lab.Differential(P, (0, 1), "neumann", "dirichlet", lambda x: x**0.25)
    found = lab.locate(A, lowest=1)
    space = found.pencil.basis
    space.poles = replace(space.poles[0], series=np.ones(1)), None
    with pytest.raises(ValueError, match="do not cancel"):
        lab.prove(found)


def test_an_empty_window_is_proved_only_for_a_symmetric_expression():
    A = lab.Differential([0, lambda x: 1e7 * np.exp(-(((x - 0.4321) * 1e8) ** 2)), -1], *BOX)
    with pytest.raises(lab.NotSelfAdjoint):
        lab.prove(lab.locate(A, (11, 30)))


def test_an_array_that_is_changed_later_does_not_change_the_operator():
    V = np.zeros((1, 1))
    found = lab.locate(lab.Differential([V, 0, -1], *BOX), (0, 20))
    V[0, 0] = 100
    assert lab.prove(found).lower == pytest.approx([np.pi**2])
    with pytest.warns(UserWarning, match="holds 1 more"):
        assert not lab.prove(found[[]]).complete


def test_a_pole_beyond_the_end_is_named():
    P = [0, lambda x: -np.cos(x), lambda x: -np.sin(x)]
    A = lab.Differential(P, (0, np.pi), "singular", "singular", np.sin)
    with pytest.raises(ValueError, match=r"a rounding beyond the end.*Change the variable"):
        lab.prove(lab.locate(A, (-1, 3)))


@pytest.mark.parametrize("end", ["dirichlet", "singular"])
@pytest.mark.parametrize("V", [np.sqrt, lambda x: 1 + np.sqrt(x)])
def test_a_root_at_an_end_is_no_pole(V, end):
    found = lab.locate(lab.Differential([V, 0, -1], (0, 1), end, "dirichlet"), lowest=1, tol=1e-6)
    proved = lab.prove(found)
    assert found.lower[0] < proved.lower[0] < proved.upper[0] < found.upper[0]
