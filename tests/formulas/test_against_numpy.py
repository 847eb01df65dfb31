"""Random expressions from every operation: each symbol holds what NumPy gives, or objects.

An expression is Python text, so that a failure can be run again.
"""

import re
from collections import Counter

import numpy as np
import pytest
from flint import acb, arb

from qpm_lab.formulas import operations
from qpm_lab.formulas.germs import Germ
from qpm_lab.formulas.objections import objections
from qpm_lab.formulas.paths import TooManyForks, every_path
from qpm_lab.formulas.ranges import Ends, NotReal, Range
from qpm_lab.formulas.series import Series, series
from qpm_lab.formulas.settings import our_settings

FORMS = {name: f"np.{name}({', '.join('#' * getattr(np, name).nin)})" for name in operations.UFUNCS}
FORMS |= {name: f"np.{name}(#)" for name in ("round", "real", "imag", "zeros_like", "ones_like")}
FORMS |= {
    "where": "np.where(#, #, #)",
    "select": "np.select([# > 0, # < 1], [#, #], #)",
    "piecewise": "np.piecewise(#, [x < 0.5, x > #], [np.sin, 2, -1.5])",
    "clip": "np.clip(#, #, #)",
    "polyval": "np.polyval([2, -1, 3], #)",
    "full_like": "np.full_like(#, 2.5)",
}
METHODS = [f"(#).astype({kind})" for kind in ("float", "int", "bool", "complex", "np.float32")]
TEMPLATES = [*(FORMS[name] for name in sorted(FORMS)), *METHODS, "(#).imag", "(#).real"]
# Every constant is exact in binary, so that a tie in exact arithmetic is one in floats too.
CONSTANTS = ["0", "1", "2", "3", "-2", "5", "0.5", "-1.5", "2.5", "True", "np.inf", "1j"]
LEAVES = ["x"] * 5 + ["(x > 0.5)", "(x < 1)", "np.where(x < 0, 2, -3)", "np.floor(x)", "(x / 2)"]
TERMS = 4  # of a series
SLACK = 1e-9  # relative: NumPy's own rounding, which a few steps may magnify


def expression(rng, depth, template=None):
    if not depth:
        return rng.choice(LEAVES)

    first, *others = (template or rng.choice(TEMPLATES)).split("#")
    varying = rng.integers(len(others)) if "np." in first and "like" not in first else 0
    for j, rest in enumerate(others):
        is_constant = j != varying and rng.random() < 0.5 and "piecewise" not in first
        first += rng.choice(CONSTANTS) if is_constant else expression(rng, rng.integers(depth))
        first += rest
    return first


def on_every_path(f, symbol):
    """The results; or None if one of them is unknown, or the function is refused."""
    found = []
    for path in every_path():
        x = symbol(path)
        try:
            with objections() as reasons:
                found.append(x.like(f(x)))
        except (TypeError, TooManyForks, NotReal):
            assert reasons, "a refusal must name its cause"
            return None
    return None if any(y.s is None for y in found) else found


def taylor_balls(at_zero, over, t):
    """By Lagrange's formula, for each number of terms."""
    lengths = range(min(at_zero.length, over.length, TERMS))
    return [sum((at_zero.s[k] * t**k for k in range(n)), over.s[n] * t**n) for n in lengths]


def by_ranges(f, lo, hi, points):
    if found := on_every_path(f, lambda path: Range(Ends(arb(lo), arb(hi)), path)):
        return [[[y.s for y in found]] for _ in points]


def by_series(f, lo, hi, points):
    def at(x0, length):
        return on_every_path(f, lambda path: Series(series([x0, arb(1)], length), path))

    cell = arb(lo).union(arb(hi))
    if not (rough := at(cell, 1)):
        return None
    start, over = at(arb(lo), TERMS), at(cell, TERMS)
    is_smooth = start and over and len(start) == len(over) == 1
    return [
        [[y.value for y in rough]]
        + [[ball] for ball in (taylor_balls(*start, *over, arb(x) - lo) if is_smooth else [])]
        for x in points
    ]


def by_germs(f, lo, hi, points):
    found = on_every_path(f, lambda path: Germ.of_x(arb(lo), arb(hi - lo), path))
    if not found or len(found) > 1:
        return None
    power, at_zero, over, *_ = found[0].s
    shares = [(arb(x) - lo) / (hi - lo) for x in points]
    return [[[ball * t**power] for ball in taylor_balls(at_zero, over, t)] for t in shares]


def holds(enclosure, value):
    slack = SLACK * (1 + abs(value))
    if isinstance(enclosure, Ends):
        return not value.imag and enclosure.lo - slack <= value.real <= enclosure.hi + slack
    return not (acb(enclosure) - value).abs_lower() > slack


def is_well_conditioned(f, x, value):
    """Whether NumPy's value survives a change in x, of many times the rounding of each step."""
    return all(
        abs(f(x * (1 + step)) - value) <= SLACK * (1 + abs(value)) for step in (1e-13, -1e-13)
    )


@np.errstate(all="ignore")
def check(text, rng):
    """How many values each kind of symbol was seen to hold."""
    f, seen = eval(f"lambda x: {text}", {"np": np}), Counter()
    width = 2.0 ** -rng.integers(-1, 6)
    lo = width * rng.integers(-3 / width, 3 / width) - rng.choice([0, width / 2, width / 3])
    points = lo + width * rng.uniform(0, 1, 6)
    try:
        values = [complex(f(np.array([x]))[0]) for x in points]
    except (TypeError, ValueError, IndexError, OverflowError):  # NumPy itself refuses it
        return seen
    for kind in (by_ranges, by_series, by_germs):
        claims = kind(f, float(lo), float(lo + width), points.tolist()) or []
        for x, value, unions in zip(points, values, claims, strict=False):
            if np.isfinite(value) and is_well_conditioned(lambda x: f(np.array([x]))[0], x, value):
                for union in unions:
                    assert any(holds(part, value) for part in union), (text, kind, lo, width, x)
                seen[kind] += 1
    return seen


def test_the_expressions_use_every_operation():
    assert set(FORMS) == {*operations.UFUNCS, *operations.FUNCTIONS, *operations.CHOICES}


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize("template", TEMPLATES)
def test_each_symbol_holds_what_numpy_gives(template):
    rng, seen = np.random.default_rng(TEMPLATES.index(template)), Counter()
    with our_settings():
        for _ in range(40):
            inner = expression(rng, rng.integers(1, 4), template)
            outer = rng.choice(["#", "#", "# < 1", "# + (x > 0)", "np.reciprocal(#)", "~(#)"])
            seen += check(outer.replace("#", inner), rng)
    assert len(seen) >= 2, "the test must not pass by refusals alone"


def value_on(text, lo, hi):
    f = eval(f"lambda x: {text}", {"np": np})
    with our_settings():
        symbols = (Range(Ends(arb(lo), arb(hi)), path) for path in every_path())
        return {float(x.like(f(x)).value.mid()) for x in symbols}


@pytest.mark.parametrize(
    ("text", "cell", "values"),
    [
        ("x // 5", (2.375, 2.625), {0}),
        ("np.floor(x) % 3", (3.25, 3.5), {0}),
        ("np.floor(x) % -3", (4.25, 4.5), {-2}),
        ("np.round(np.floor(x) / 2)", (5.25, 5.5), {2}),
        ("np.rint(np.floor(x) / 2)", (3.25, 3.5), {2}),
        ("np.logical_and(x, np.inf)", (1, 2), {1}),
        ("np.sqrt(x) < 5", (-1, 2), {0, 1}),
        ("~((x > 0) * (x > 3))", (1, 2), {1}),
        ("(x > 0) - (x > 3)", (1, 2), {1}),
    ],
)
def test_steps_that_need_care(text, cell, values):
    assert value_on(text, *cell) == values


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("~np.where(x > 0, 1, 0)", "invert"),
        ("(2 * (x > 0)) & 1", "bitwise_and"),
        ("np.reciprocal(np.where(x > 0, 2, 4))", "reciprocal rounds to int"),
        ("np.where(x > 0, 10, 1) ** 30", "power rounds to int"),
        ("np.exp(x > 0)", "exp rounds to float16"),
        ("(x > 0) * (x > -1) + (x > 0.5)", "adds two comparisons"),
    ],
)
def test_a_step_that_is_not_that_of_the_real_numbers_is_refused_by_name(text, name):
    with pytest.raises(TypeError, match=re.escape(name)):
        value_on(text, 1, 2)
