"""Each kind of symbol encloses what NumPy gives on floats."""

import numpy as np
import pytest
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

from qpm_lab.formulas.germs import Germ
from qpm_lab.formulas.paths import Path, TooManyForks, every_path
from qpm_lab.formulas.ranges import Ends, Range
from qpm_lab.formulas.series import Series, series
from qpm_lab.formulas.settings import our_settings

FUNCTIONS = "sin cos tan exp exp2 expm1 log log2 log10 log1p sqrt cbrt sinh cosh tanh arcsin arccos"
FUNCTIONS += " arctan arcsinh arctanh square reciprocal abs sign floor ceil"
COMPOSED = [
    lambda x: np.arccosh(1 + x) ** 1.5 + 2**x + x**x + np.hypot(x, 2) + (3 * x) % 0.7,
    lambda x: np.maximum(x, 0.5) * np.clip(x, 0.2, 0.7) + np.polyval([1, 2, 3], x),
    lambda x: np.select([x < 0.3, x < 0.6], [x, np.ones_like(x)], 2) * (x >= 0.2),
    lambda x: np.maximum(x - 0.5, 0) ** 1.5 + np.clip(x, a_min=0.5, a_max=None) + np.round(3 * x),
    lambda x: np.where((x > 0.5) & ~(x > np.inf), x, 0) + (x < 0.3).astype(float) * np.arcsinh(-x),
    lambda x: np.piecewise(x, [x < 0.3, x < 0.2], [np.sin, 4, np.cos]),
    lambda x: np.exp(1j * np.arange(3) * x).imag.sum(),
    lambda x: abs(np.exp(1j * x) + 2) + np.conj((1 + 2j) / (x + 1j)).imag + np.cos(np.asarray(x)),
]


ELEMENTARY = [getattr(np, name) for name in FUNCTIONS.split()]


@pytest.mark.parametrize("f", ELEMENTARY + COMPOSED)
@given(x=st.sampled_from([0.113, 0.287, 0.541, 0.879]))
def test_series_against_numpy(f, x):
    s, h = f(Series(series([arb(x), arb(1)], 3), Path())).s, 1e-6
    assert float(s[0]) == pytest.approx(f(np.float64(x)), rel=1e-13)
    assert float(s[1]) == pytest.approx(
        (f(np.float64(x + h)) - f(np.float64(x - h))) / (2 * h), abs=1e-6
    )


@pytest.mark.parametrize(
    "f", [*ELEMENTARY, *COMPOSED[:6], lambda x: np.cos(40 * x) - np.sin(9 - 30 * x) ** 2]
)
@given(lo=st.floats(0.01, 0.9), share=st.floats(0, 1))
def test_ranges_against_numpy(f, lo, share):
    hi, found = lo + (0.99 - lo) * share**4, []
    for path in every_path():
        try:
            # Rounding can carry a float across a jump, as in 3 * 0.7 % 0.7.
            x = Range(Ends(arb(lo - 1e-15), arb(hi + 1e-15)), path)
            found.append(x.like(f(x)).s)
        except TooManyForks:
            found.append(None)
    assert None not in found or hi - lo > 1e-3
    if None not in found:
        values = f(np.linspace(lo, hi, 50))
        slack = 1e-13 * (1 + abs(values).max())
        assert float(min(ends.lo for ends in found)) <= values.min() + slack
        assert float(max(ends.hi for ends in found)) >= values.max() - slack


def test_a_range_reaches_infinity():
    x = Range(Ends(arb(2), arb.pos_inf()), Path())
    assert (x * x - 3).s == (1, arb.pos_inf())
    assert (-2 / x).s == (-1, 0)
    assert 0 < (1 / np.cosh(x)).s.hi < 0.3
    assert (x * x - x).s.lo == arb.neg_inf()


@pytest.mark.parametrize(
    ("f", "power"),
    [
        (lambda x: np.exp(-x) / (1 - np.exp(-x)), -1),
        (lambda x: 1 / np.sin(x) ** 2 - 1 / x**2, 0),
        (lambda x: np.sqrt(1 - (x - 1) ** 2), 0.5),
        (lambda x: np.where(x > 0, abs(x) ** 1.5, 7) / np.tanh(x), 0.5),
    ],
)
def test_a_germ_has_its_power_and_bounds_its_remainder(f, power):
    with our_settings():
        path, step = Path(), 2.0**-6
        found, at_zero, over_panel, *_ = f(Germ.of_x(arb(0), arb(step), path)).s
        assert (found, path.given) == (power, [])
        for tau in map(arb, (0.01, 0.5, 1)):
            exact = f(Series(series([tau * step], 1), Path())).value / tau**power
            polynomial = sum(at_zero.s[k] * tau**k for k in range(3))
            assert over_panel.s[3].contains((exact - polynomial) / tau**3)
