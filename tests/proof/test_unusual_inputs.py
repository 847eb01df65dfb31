"""Operators at the edge of what `prove` can do: it is right, or it says why it stops."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
import reference_problems as known
from scipy import optimize

import qpm_lab as lab


def on_splines(A, edges, window, tol):
    """As a pickle of version 0.1 holds it."""
    return replace(lab.locate(A.pencil(edges), window, tol), operator=A)


def holds(proved, values, slack=1e-13):
    pairs = zip(proved.decimals, values, strict=True)
    return all(lo <= Decimal(x + slack) and Decimal(x - slack) <= hi for (lo, hi), x in pairs)


@pytest.mark.parametrize("alpha", [0, 0.5, 3])
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_splines_with_a_robin_condition(alpha, is_mirrored):
    ends = ((-alpha, 1), "dirichlet") if is_mirrored else ("dirichlet", (alpha, 1))
    A = lab.Differential([0, 0, -1], (0, 1), *ends)
    k = optimize.brentq(lambda k: alpha * np.sin(k) + k * np.cos(k), 1, 3.1, xtol=1e-15)
    proved = lab.prove(on_splines(A, np.linspace(0, 1, 21), (0, 12), 1e-5))
    assert holds(proved, [k**2])
    assert proved.complete
    assert proved.width.max() < 1e-12


def test_splines_that_stop_short_of_the_ends():
    A = lab.Differential([np.square, 0, -1])
    proved = lab.prove(on_splines(A, np.linspace(-8, 8, 60), (0, 4), 1e-3))
    assert holds(proved, [1, 3], 0)
    assert proved.complete


def test_no_count_for_an_operator_that_is_not_bounded_below():
    A = lab.Differential([0, 0, 1], (0, np.pi), "dirichlet", "dirichlet")
    proved = lab.prove(lab.locate(A, (-5, 0)))
    assert holds(proved, [-4, -1])
    assert not proved.complete
    assert "not bounded below" in proved.assumption


def test_a_count_below_the_number_of_rows_is_refuted():
    with pytest.raises(lab.CountRefuted):
        lab.prove(lab.locate(known.hydrogen(), (-2, -0.2)), count=1)


def test_periodic_ends_on_only_one_component_are_refused():
    ends = ["periodic", "dirichlet"]
    A = lab.Differential([[[0, 0], [0, 1]], 0, -np.eye(2)], (0, 1), ends, ends)
    with pytest.raises(ValueError, match="periodic"):
        lab.prove(lab.locate(A, (-1, 1)))


@pytest.mark.parametrize(
    ("V", "objection"),
    [
        (lambda x: np.multiply(x, x, out=np.empty(np.shape(x))), "out="),
        (lambda x: np.where(x * 1j > 0, x * x, x * x), "complex"),
        (lambda x: np.sqrt(x**4 + 0j).real, "complex"),
    ],
)
def test_a_formula_that_cannot_be_followed_is_named(V, objection):
    found = lab.locate(lab.Differential([V, 0, -1]), lowest=1)
    with pytest.raises(ValueError, match=objection):
        lab.prove(found)
