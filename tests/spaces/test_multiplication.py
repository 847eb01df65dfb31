import numpy as np
import pytest
from oracles import assert_encloses, dense, false_intervals

import qpm_core as qpm
import qpm_lab as lab

E0 = (2 * np.pi) ** -0.5


def distances(pencil, matrices):
    pairs = zip(pencil.matrices, matrices, strict=True)
    return np.array([np.linalg.norm(dense(A) - B, 2) for A, B in pairs])


@pytest.mark.parametrize("breakpoints", [[0], ()])
@pytest.mark.parametrize("step", [lambda x: x >= 0, lambda x: 1 if x >= 0 else 0])
def test_multiplication_rebuilds_the_case_study(step, breakpoints):
    pencil = lab.multiplication(step, 40, breakpoints=breakpoints, rank_one=[(1, lambda x: E0)])
    assert np.all(distances(pencil, qpm.case_study(40).matrices) <= pencil.errors)
    assert max(pencil.errors) < 1e-10


@pytest.mark.parametrize(("left", "right"), [(2.123, 5), (2 + 1e-9, 5), (3.3, 3.3004), (3.5, 5)])
def test_an_undeclared_jump_is_found(left, right):
    pencil = lab.multiplication(lambda x: 3.0 * ((left < x) & (x < right)), 6, (2, 5))
    k = np.subtract.outer(np.arange(13), np.arange(13))
    middle, share = (left + right) / 2 - 3.5, (right - left) / 3
    T = share * np.sinc(k * share) * np.exp(-2j * np.pi * k * middle / 3)
    assert np.all(distances(pencil, [9 * T, 3 * T, np.eye(13)]) <= pencil.errors)
    assert max(pencil.errors) < 1e-10


def test_complex_finite_rank_outside_the_trial_space():
    """A = 2 + 3 <., f> f - <., g> g, with f ⊥ g and ‖f‖² = 1/3, has spectrum {1, 2, 3}."""
    f, g = (lambda x: x * np.exp(2.5j * x)), (lambda x: (3 * x - 2) * np.exp(2.5j * x))
    pencil = lab.multiplication(2, 20, (0, 1), rank_one=[(3, f), (-1, g)])
    found = lab.enclose(pencil)
    assert not false_intervals(found.lower, found.upper, [1, 2, 3])
    assert_encloses(lab.sharpen(pencil, (2, np.inf)), 3, 0.05)
    assert_encloses(lab.sharpen(pencil, (-np.inf, 2)), 1, 0.05)
    assert np.linalg.norm(pencil.A0 - pencil.A1 @ pencil.A1) > 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"symbol": lambda x: np.exp(1j * x)}, "symbol must be real"),
        ({"breakpoints": [4]}, "breakpoints must be numbers in"),
        ({"rank_one": (1, np.cos)}, "list of pairs"),
        ({"rank_one": [(1j, np.cos)]}, "must be real"),
        ({"n": 10**6}, "too large"),
    ],
)
def test_bad_multiplication(change, message):
    with pytest.raises(ValueError, match=message):
        lab.multiplication(**{"symbol": np.cos, "n": 3} | change)
