"""Coefficients as people write them, and features that only a few samples see."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.interpolate import RectBivariateSpline

import qpm_lab as lab
from qpm_lab.plane.coefficients import Coefficient
from qpm_lab.plane.probes import Sampled, _probes, positions

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
POINTS = np.random.default_rng(1).uniform(0, 1, (1, 20_000, 2))
X, Y = POINTS[0].T
R = np.hypot(X - 0.3, Y - 0.6)
GRID = np.linspace(0, 1, 5)
SPLINE = RectBivariateSpline(GRID, GRID, np.outer(GRID, GRID))
BUFFER = np.empty(())


def radius(x, y):
    return np.linalg.norm([x - 0.3, y - 0.6])


def kepler(x, y):
    """Newton's method, which would never stop on a NaN."""
    E = x
    while not np.all(abs(E - 0.3 * np.sin(E) - x) < 1e-14):
        E = E - (E - 0.3 * np.sin(E) - x) / (1 - 0.3 * np.cos(E))
    return E - 0.3 * np.sin(E)


def in_place(x, y):
    x -= 0.5
    return x * y


def with_a_fallback(x, y):
    try:
        return math.sqrt(x - 0.0)
    except TypeError:
        return 0 * x


AS_WRITTEN = {
    "a norm in an if": (
        lambda x, y: -50 if radius(x, y) < 0.01 else x,
        np.where(R < 0.01, -50, X),
    ),
    "a norm in max": (
        lambda x, y: x + max(0, 0.01 - radius(x, y)),
        X + np.maximum(0, 0.01 - R),
    ),
    "a norm in a bump": (
        lambda x, y: x + np.exp(-((radius(x, y) / 0.01) ** 2)),
        X + np.exp(-((R / 0.01) ** 2)),
    ),
    "vectorize": (
        np.vectorize(lambda x, y: 1.9 if math.hypot(x - 0.3, y - 0.6) < 0.01 else 1),
        np.where(R < 0.01, 1.9, 1),
    ),
    "a negation": (lambda x, y: np.where(~(x < 0.5), 7, 0), 7 * (X >= 0.5)),
    "a difference of steps": (lambda x, y: (x > 0.2) - (x > 0.4), (X > 0.2) & (X <= 0.4)),
    "a sum of two regions": (lambda x, y: (x < 0.2) + (x > 0.4), (X < 0.2) | (X > 0.4)),
    "a large integer": (lambda x, y: 10**20 if x > 0.5 else 0, 1e20 * (X > 0.5)),
    "a spline": (SPLINE, X * Y),
    "a reused array": (lambda x, y: np.multiply(x, y, out=BUFFER), X * Y),
    "an iteration": (kepler, X),
    "in place": (in_place, (X - 0.5) * Y),
    "a fallback": (with_a_fallback, np.sqrt(X)),
    "a constant": (lambda x, y: 3, 3 + 0 * X),
}


@pytest.mark.parametrize("name", AS_WRITTEN)
def test_a_function_has_its_value_at_every_point(name):
    f, known = AS_WRITTEN[name]
    assert np.ptp(known * 1.0) or name == "a constant"
    assert Coefficient("q", f, is_positive=False)(POINTS)[0] == pytest.approx(known * 1.0)


def test_entrywise_steps_take_one_call():
    calls = []

    def q(x, y):
        calls.append(x)
        return np.where(x < y, special.erf(x), np.clip(y, 0.2, 0.4)) + np.interp(x, [0, 1], [0, 2])

    values = Coefficient("q", q, is_positive=False)(POINTS)[0]
    assert len(calls) == 1 and np.array_equal(values, q(X, Y))


@pytest.mark.parametrize(
    "q",
    [
        lambda x, y: 5.0 * ((x < 0.51) + (x > 0.5)),
        lambda x, y: np.where(~(abs(x - 0.5) < 0.01), SPLINE.ev(x, y), 0),
    ],
)
def test_a_function_with_two_meanings_is_refused(q):
    with pytest.raises(ValueError, match=r"for Python's numbers, and .* for NumPy's"):
        lab.Elliptic(SQUARE, q=q)


@pytest.mark.parametrize("slope", [0, 100])
@pytest.mark.parametrize("probe", [50, 300, 415, 600, 640, 720])  # the last three are on the rules
def test_a_speck_that_one_sample_saw_is_not_lost_on_a_finer_mesh(slope, probe):
    plain = lab.Elliptic(SQUARE)
    a, b = positions(plain.mesh, _probes())[0, probe]
    A = lab.Elliptic(SQUARE, q=lambda x, y: slope * x - 1.0 * (np.hypot(x - a, y - b) < 1e-6))
    finer = A.mesh.refined(np.full(2, 4))
    assert not Sampled.on(finer, A.coefficients).q.misfit.any()
    assert A.sampled.on_finer(finer).q.misfit.max() == pytest.approx(1)


def test_a_speck_that_only_the_quadrature_meets_is_named():
    A = lab.Elliptic(SQUARE, q=lambda x, y: -1e3 * (np.hypot(x - 0.638, y - 0.305) < 0.003))
    with pytest.warns(UserWarning, match=r"too narrow inside a triangle near \(0.6"):
        found = lab.locate(A, lowest=1)
    assert np.all(found.lower < 19.68)  # the Rayleigh quotient of the empty square's mode
