"""A formula means what its writer meant, and is never run as code."""

import math
import re

import numpy as np
import pytest

import qpm_lab as lab
from qpm_lab.notebook import Formula, rules


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("cos(x) - exp(-x^2)", lambda x: math.cos(x) - math.exp(-x * x)),
        ("np.cos(numpy.pi*x) + math.e", lambda x: math.cos(math.pi * x) + math.e),
        ("2*x^2+1", lambda x: 2 * x * x + 1),
        ("-x**2 / +4", lambda x: -x * x / 4),
        ("2^3^2 * x^-1", lambda x: 512 / x),
        ("x² − π·x³", lambda x: x * x - math.pi * x * x * x),
        ("x⁴ + x³² - x²³ + x⁻¹⁰ + 2ˣ", lambda x: x**4 + x**32 - x**23 + x**-10 + 2**x),
        (" -6*sech(x)^2\n", lambda x: -6 / math.cosh(x) ** 2),
        ("atan(x) + ln(abs(x))", lambda x: math.atan(x) + math.log(abs(x))),
        (3, lambda x: 3),
    ],
)
def test_a_formula_means_what_was_typed(text, meant):
    V, x = rules.formula("potential", text), np.array([-1.5, 0.25, 2])
    assert V(x) == pytest.approx(np.array([meant(point) for point in x]), rel=1e-14)
    assert rules.formula("potential", V)(2) == V(2)  # the set-up cell may run twice


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("x + y", "'y' is not known"),
        ("coss(x)", "'coss' is not a known function. Did you mean 'cos'?"),
        ("cos", "'cos' takes one argument"),
        ("cos(x, x)", "'cos' takes one argument"),
        ("exp(x, out=x)", "'exp' takes one argument"),
        ("1 + 2x", "cannot be read at '2x'"),
        ("x(x + 1)", "'x(x + 1)' is not allowed"),
        ("(x + 1", "cannot be read at '(x + 1'"),
        ("", "cannot be read at its end"),
        ("x₂", "'₂' is not allowed"),
        ("xⁿ", "'ⁿ' is not allowed"),
        ("x % 2", "'x % 2' is not allowed"),
        ("1j*x", "'1j' is not allowed"),
        ("True", "'True' is not allowed"),
        ("x # + 1", "'#' is not allowed"),
        ("x.real", "'x.real' is not allowed"),
        ("[x for x in (1,)]", "is not allowed"),
        ("np.load('f')", "'load' is not a known function"),
        pytest.param("x" + "+x" * 5000, "too long", id="long"),
    ],
)
def test_anything_else_is_refused_by_name(text, part):
    with pytest.raises(ValueError, match=f"^potential must be a formula.*{re.escape(part)}"):
        rules.formula("potential", text)


def test_code_does_not_run(tmp_path):
    with pytest.raises(ValueError, match="'open' is not a known function"):
        rules.formula("potential", f"x + open({str(tmp_path / 'made')!r}, 'w')")
    assert not (tmp_path / "made").exists()


def test_a_huge_power_is_only_infinite():
    with np.errstate(over="ignore"):
        assert rules.formula("potential", "9^9^9^9")(0) == np.inf


def test_a_formula_can_be_proved():
    oscillator = lab.Differential([rules.formula("potential", "x^2"), 0, -1])
    ((lower, upper),) = lab.prove(lab.locate(oscillator, (0, 2))).decimals
    assert lower < 1 < upper
    assert upper - lower < 1e-8


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-g*(abs(x) < 1)", [0, 0, -3, 0, 0]),
        ("(abs(x) <= 1) + (x >= 2)", [0, 1, 1, 1, 1]),
        ("(x > 0) - (x < 0)", [-1, -1, 0, 1, 1]),
        ("-(-1 ≤ x < g - 2)", [0, -1, -1, 0, 0]),
    ],
)
def test_a_comparison_is_1_or_0(text, values):
    assert Formula(text, g=3)(np.arange(-2.0, 3)).tolist() == values


@pytest.mark.parametrize("text", ["x == 1", "x in x", "x is x", "g(x)", "h*x", "x < 1 and x > 0"])
def test_what_a_formula_with_g_still_refuses(text):
    with pytest.raises(ValueError, match=r"not (allowed|known)"):
        Formula(text, g=3)


def test_a_number_may_be_a_formula_with_no_x():
    assert rules.interval("interval", "[-pi/2, sqrt(4)]") == (-np.pi / 2, 2)
    assert rules.interval("interval", "(0,exp(1))") == (0, np.e)
    assert rules.condition("left", "Bloch(pi/4)").theta == np.pi / 4
    assert rules.condition("left", "[1, -2]") == (1, -2)
    with pytest.raises(ValueError, match="period must"):
        rules.between(0)("period", "2*x")


def test_a_formula_can_stay_as_it_was_typed():
    namespace = {"potential": "g*x"}
    rules.check(namespace, potential=rules.as_typed(rules.formula_with("g")))
    assert namespace == {"potential": "g*x"}
    with pytest.raises(ValueError, match="'g' is not known"):
        rules.check(namespace, potential=rules.as_typed(rules.formula))
