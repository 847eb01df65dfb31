"""No false row and no silent miss, wherever the well is and however the problem is written."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import random_problems
import reference_problems as known
from flint import ctx
from oracles import assert_encloses
from scipy import optimize, special

import qpm_lab as lab
from qpm_core import QuadraticPencil
from qpm_lab.search.on_pencil import aim_for, checked_tol

INF = np.inf


@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_quick_draw(is_hidden):
    cases = [random_problems.draw(0, number, is_hidden) for number in range(48)]
    outcomes = [random_problems.judge_locate(case)[0] for case in cases]
    assert set(outcomes) <= {"right", "warned"}
    assert outcomes.count("right") >= (30 if is_hidden else 45)


def test_a_quick_draw_of_proofs():
    cases = [random_problems.draw(0, number) for number in range(9)]
    results = [random_problems.judge_locate(case)[2] for case in cases]
    outcomes = [outcome for outcome, _ in map(random_problems.judge_proof, cases, results)]
    assert "false" not in outcomes
    assert outcomes.count("complete") >= 7


def test_the_judge_sees_a_false_row_and_a_missing_one():
    case = random_problems.draw(0, 0)
    moved = case._replace(levels=case.levels + 1e-6 * np.ptp(case.levels))
    assert random_problems.judge_locate(moved)[0] == "false"
    more = case._replace(wanted=np.ones_like(case.wanted))
    assert random_problems.judge_locate(more)[0] == "silently incomplete"


def legendre(m, constant=0, centre=0):
    def p(x):
        return 1 - (x - centre) ** 2

    ends = (centre - 1, centre + 1), "singular", "singular"
    q = lambda x: m * m / p(x) + constant  # noqa: E731
    return known.sturm_liouville(p, lambda x: -2 * (x - centre), q, 1, *ends)


def in_the_plane(m, centre=0, q=None):
    def t(x):
        return x - centre

    q = q or (lambda x: m * m / t(x) - 2)
    return known.sturm_liouville(t, 1, q, t, (centre, INF), "singular")


def from_log_of_weight(log_w, slope, stiffness=1):
    def w(x):
        return np.exp(log_w(x))

    return known.sturm_liouville(
        lambda x: stiffness * w(x), lambda x: stiffness * slope(x) * w(x), 0, w
    )


def schrodinger(V, *ends):
    return lab.Differential([V, 0, -1], *ends)


def string(power):
    levels = (random_problems.bessel_zeros(1 / (power + 2))[:2] * (power + 2) / 2) ** 2
    return lab.Differential([0, 0, -1], (0, 1), "singular", "dirichlet", lambda x: x**power), levels


BOX, HALF_LINE = ((0, 1), "singular", "dirichlet"), ((0, INF), "dirichlet")
LOWEST = {
    **{f"Legendre, m = {m}": (legendre(m, 1), [1 + m + m * m]) for m in (1e-5, 3e-8, 2e-3)},
    "a formula that cancels at 0": (legendre(0, centre=1), [0, 2, 6, 12, 20, 30]),
    "1 - cos x": (
        schrodinger(lambda x: 1 / (1 - np.cos(x)), (0, np.pi), *BOX[1:]),
        [2.25, 6.25],
    ),
    "the plane, m = 0.001": (in_the_plane(1e-3, 1), [-1 / 0.501**2]),
    "the plane, m = 1": (in_the_plane(1), [-4 / 9, -4 / 25]),
    "the plane, with no formula for q": (in_the_plane(0, 3, lambda x: -2 * math.cos(0)), [-4]),
    "a fractional power": (schrodinger(lambda x: -(x**-0.5), *BOX), [8.353708509310169]),
    "a weight like x^10": string(10),
    "a weight like x^9.5": string(9.5),
    "a steep Morse well": (
        schrodinger(lambda x: 1000 * (1 - np.exp(14 - 14 * x)) ** 2, *HALF_LINE),
        [14 * math.sqrt(1000) - 49],
    ),
    "Hermite": (
        from_log_of_weight(lambda x: -((x - 5) ** 2), lambda x: 10 - 2 * x),
        2 * np.arange(12),
    ),
}


@pytest.mark.parametrize(("A", "values"), LOWEST.values(), ids=LOWEST)
def test_the_lowest_levels(A, values):
    found = lab.locate(A, lowest=len(values))
    assert len(found) == len(values)
    assert_encloses(found, values, 1e-8, slack=1e-15 * np.abs(values))


def double_well(c):
    return from_log_of_weight(
        lambda x: -c * (x * (x - 4)) ** 2, lambda x: -4 * c * x * (x - 4) * (x - 2), 1 / c
    )


def permittivity(x):
    return np.where((abs(x) > 0.75) & ((abs(x) - 0.75) % 1 < 0.25), 9, 1)


SURFACE = [np.diag([0.2732, -0.2868]), [[0, -2.2j], [-2.2j, 0]], np.diag([8.7, -11.3])]
WINDOWS = {
    "Morse at 7": (
        schrodinger(lambda x: 100 * ((1 - np.exp(7 - x)) ** 2 - 1), *HALF_LINE),
        (-INF, 0),
        -((9.5 - np.arange(10)) ** 2),
    ),
    "a far well": (
        schrodinger(lambda x: -2 * np.exp(-((x - 400) ** 2))),
        (-INF, 0),
        [-0.9547799547656142],
    ),
    "a narrow well": (
        schrodinger(lambda x: -200 / np.sqrt(np.pi) * np.exp(-(((x - 3.1) / 0.01) ** 2))),
        (-INF, 0),
        [-0.9843431883480689],
    ),
    "two wells": (double_well(20), (-1, 10), [0, 0]),
    "two wells, with an underflow between": (double_well(60), (-1, 10), [0, 0]),
    "minus an operator": (
        lab.Differential([lambda x: 6 / np.cosh(x - 50) ** 2, 0, 1]),
        (0, INF),
        [1, 4],
    ),
    "a surface state": (lab.Differential(SURFACE, *HALF_LINE), (-0.2, 0.2), [0.0296]),
    "a cavity": (
        lab.Differential([0, 0, -1], weight=permittivity, breakpoints=np.arange(-200, 200) / 4),
        (2, 7.7),
        [(2 * np.pi / 3) ** 2],
    ),
    "a crystal, moved": (
        schrodinger(lambda x: np.cos(x - 300) - np.exp(-((x - 300) ** 2)) + 7),
        (6.66, 7.59),
        [7.37763308964848349],
    ),
}


@pytest.mark.parametrize(("A", "window", "values"), WINDOWS.values(), ids=WINDOWS)
def test_every_level_in_a_window(A, window, values):
    found = lab.locate(A, window)
    assert len(found) == len(values)
    assert_encloses(found, values, 1e-8, slack=1e-14)


@pytest.mark.parametrize(("x0", "L", "c"), [(300, 1, 50), (-2e-7, -1e-9, 3)])
def test_a_system_does_not_depend_on_how_it_is_written(x0, L, c):
    def wells(x):  # two of Pöschl and Teller's, mixed
        s = np.cosh((x - x0) / L) ** -2
        return [[c - 4 * s, 2 * s], [2 * s, c - 4 * s]]

    def wall(x):  # Dirac's operator, whose mass changes sign
        return [[c, 2 * np.tanh((x - x0) / L)], [2 * np.tanh((x - x0) / L), c]]

    for ask in [{"window": (-INF, c)}, {"lowest": 3}]:
        found = lab.locate(lab.Differential([wells, 0, -L * L]), **ask)
        assert_encloses(found, c - np.array([4, 1, 1]), 1e-8, slack=1e-13)
    found = lab.locate(lab.Differential([wall, [[0, -L], [L, 0]]]), (c - 2, c + 2))
    assert_encloses(found, c + np.sqrt(3) * np.array([-1, 0, 1]), 1e-8, slack=1e-13)


def test_a_table_is_an_ordinary_potential():
    x = np.linspace(-5, 5, 2000)
    A = schrodinger(lambda y: np.interp(y, x, x * x), (-5, 5), "dirichlet", "dirichlet")
    found = lab.locate(A, lowest=3, tol=1e-5)
    assert_encloses(found, [1.00000417099, 3.00000417818, 5.00000433887], 1e-5, slack=1e-11)
    assert found.pencil.size < 15_000


def test_a_table_does_not_spoil_an_exact_p():
    q = lambda x: x * np.interp(x, [0, 0.4, 1], [5, 5, 5])  # noqa: E731
    A = known.sturm_liouville(known.x_itself, 1, q, known.x_itself, *BOX)
    assert_encloses(lab.locate(A, lowest=2), 5 + special.jn_zeros(0, 2) ** 2, 1e-8, slack=1e-14)


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize("m", 10.0 ** np.arange(-9, -1))
@pytest.mark.parametrize("centre", [0, 1, 100])
def test_samples_take_no_small_order_for_0(m, centre):
    A = in_the_plane(m, centre, lambda x: m * m / math.fabs(x - centre) + 98 * (x - centre) - 2)
    assert_encloses(lab.locate(A, lowest=1), 98 - 1 / (m + 0.5) ** 2, 0.1, slack=3e-14)


def test_a_pole_that_is_a_rounding_away_is_named():
    A = schrodinger(
        lambda x: -0.25 / np.cos(x) ** 2, (-np.pi / 2, np.pi / 2), "singular", "singular"
    )
    found = lab.locate(A, lowest=2)
    assert_encloses(found, [0.25, 2.25], 1e-8)
    assert "within rounding of x = 1.5708 is taken as the end" in found.assumption
    assert "within rounding of x" not in lab.locate(legendre(1), lowest=1).assumption


def test_a_function_that_has_changed_is_read_again():
    c = [2]
    A = schrodinger(lambda x: c[0] / x**2 + x * x, (0, INF), "singular")
    for c[0], value in [(2, 5), (-0.25, 2)]:
        assert_encloses(lab.locate(A, lowest=1), value, 1e-8)


def test_threads_and_a_users_own_settings(monkeypatch):
    monkeypatch.setattr(ctx, "prec", 10)
    monkeypatch.setattr(ctx, "cap", 2)
    orders = [1e-7, 1e-5, 0.3, 2] * 2
    with ThreadPoolExecutor(4) as pool:
        for m, found in zip(
            orders, pool.map(lambda m: lab.locate(legendre(m, 1), lowest=1), orders), strict=True
        ):
            assert_encloses(found, 1 + m + m * m, 1e-8, slack=1e-15)
    assert (ctx.prec, ctx.cap) == (10, 2)


def test_a_small_well_in_a_long_box():
    A = schrodinger(
        lambda x: np.where(abs(x - 4100) < 1, -1, 0), (0, 1e4), "dirichlet", "dirichlet"
    )
    k = optimize.brentq(lambda k: k - np.cos(k), 0, 1, xtol=1e-16)
    found = lab.locate(A, (-1, -0.1))
    assert_encloses(found, [k * k - 1], 1e-8, slack=1e-15)
    assert "looked for wells in steps of 0.2" in found.assumption


@pytest.mark.parametrize("a", [0.1, 0.2, -0.4])
def test_powers_that_agree_only_to_rounding_at_a_double_root(a):
    """a - 2 is rounded, which moves the eigenvalue by about the cube root of that rounding."""
    A = known.sturm_liouville(
        lambda x: x**a,
        lambda x: a * x ** (a - 1),
        lambda x: -((a - 1) ** 2) / 4 * x ** (a - 2),
        lambda x: x**a,
        *BOX,
    )
    with pytest.warns(UserWarning, match="powers and constants that agree exactly"):
        found = lab.locate(A, lowest=1)
    assert_encloses(found, special.jn_zeros(0, 1) ** 2 + np.array([-3e-5, 3e-5]), 0.01)


@pytest.mark.parametrize(("x", "width"), [(0, 1e-15), (0, 1e-30), (0.3, 1e-15)])
def test_a_declared_feature_that_no_sample_could_reach_is_refused(x, width):
    P = [lambda y: np.where((x < y) & (y < x + width), -3 / width, 0), 0, -1]
    A = lab.Differential(P, (-1, 1), "dirichlet", "dirichlet", breakpoints=[x, x + width])
    with pytest.raises(ValueError, match="too narrow for double precision"):
        lab.locate(A, lowest=1)


def test_a_pole_just_beyond_the_end_is_no_pole():
    A = schrodinger(lambda x: -0.24 / (x + 1e-6) ** 2, (0, 1), "dirichlet", "dirichlet")

    def mismatch(k):
        near, far = k * 1e-6, k * (1 + 1e-6)
        return special.jv(0.1, near) * special.yv(0.1, far) - special.yv(0.1, near) * special.jv(
            0.1, far
        )

    value = optimize.brentq(mismatch, 2.5, 2.7, xtol=1e-15) ** 2
    assert_encloses(lab.locate(A, (6.6, 6.73), 1e-5), [value], 1e-5, slack=1e-12)


def test_a_level_near_an_end_of_the_window_is_placed_or_reported():
    oscillator = schrodinger(np.square)
    assert len(lab.locate(oscillator, (1, 3))) == 0
    assert_encloses(lab.locate(oscillator, (-INF, 3 + 1e-6)), [1, 3], 1e-8)
    # Its level is at 1.4458, and its eigenfunction tends to a constant that no trial function has.
    A = lab.Differential([0, 0, -1], *HALF_LINE, weight=lambda x: np.exp(-x))
    with pytest.warns(UserWarning, match=r"missing: the window holds about 1, .* is near 1\.4"):
        lab.locate(A, (0, 1.45))


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize("declared", [[0.5], [0.5 + 2.0**-52], []])
@pytest.mark.parametrize("jump", 10.0 ** np.arange(-15, 0, 2))
def test_a_jump_of_any_size_in_the_leading_coefficient(jump, declared):
    P = [0, 0, lambda x: np.where(x < 0.5, -1, -1 - jump)]
    A, c = lab.Differential(P, (0, 1), "dirichlet", "dirichlet", 1, declared), math.sqrt(1 + jump)

    def mismatch(k):
        return math.cos(k / 2) * math.sin(k / 2 / c) + c * math.sin(k / 2) * math.cos(k / 2 / c)

    value = optimize.brentq(mismatch, 3, 3.5, xtol=1e-16, rtol=1e-15) ** 2
    try:
        assert_encloses(lab.locate(A, lowest=1), [value], 1e-4, slack=2e-14)
    except lab.NotSelfAdjoint:
        assert jump < 1e-8  # too small to be found, and too large to be rounding


@pytest.mark.parametrize("centre", [26, 27, 27.2, 40])
def test_a_weight_that_underflows_at_the_origin(centre):
    """Hermite's equation, moved."""

    def w(x):
        return np.exp(-((x - centre) ** 2))

    A = lab.Differential([0, lambda x: 2 * (x - centre) * w(x), lambda x: -w(x)], weight=w)
    assert_encloses(lab.locate(A, lowest=3), [0, 2, 4], 1e-8)


def test_a_function_that_raises_far_out():
    A = lab.Differential([lambda x: -6 / math.cosh(x) ** 2, 0, -1])
    assert_encloses(lab.locate(A, lowest=2), [-4, -1], 1e-8)


def test_many_of_the_lowest_levels_of_a_system():
    A = lab.Differential([[[0, 0.25], [0.25, 0]], 0, -np.eye(2)], (0, np.pi), *["dirichlet"] * 2)
    levels = np.add.outer(np.arange(1, 21) ** 2, [-0.25, 0.25]).ravel()
    assert_encloses(lab.locate(A, lowest=40, tol=1e-6), levels, 1e-6, slack=1e-12)


def test_the_lowest_levels_of_a_pencil():
    pencil = QuadraticPencil(np.diag([1.0, 4, 4, 9]), np.diag([1.0, 2, 2, 3]))
    assert lab.locate(pencil, lowest=4, tol=1e-5).lower == pytest.approx([1, 2, 2, 3], abs=1e-5)
    assert lab.locate(pencil, lowest=2, tol=1e-5).lower[:2] == pytest.approx([1, 2], abs=1e-5)
    with pytest.raises(ValueError, match="at most 4"):
        lab.locate(pencil, lowest=5)


STRING = lab.Differential([0, 0, -1], (0, 1), "dirichlet", "dirichlet")
RING_WITH_A_STEP = lab.Differential([0.5j, lambda x: 1j * (1 + x)], (0, 1), "periodic", "periodic")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: STRING.pencil(10, degree=1), "degree"),
        (lambda: STRING.pencil(["a", "b"]), "mesh"),
        (lambda: STRING.pencil([0, 0.5, 0.5, 1]), "no edge repeated"),
        (lambda: lab.Differential([np.nan, 0, -1]), "finite"),
        (lambda: lab.Lattice({0: 1}, 0), "hopping must be a function"),
        (lambda: lab.Lattice(lambda site: {}, [0, 0]), "hashable"),
        (lambda: lab.locate(STRING, lowest=1).modes([np.nan]), "real values"),
        (lambda: lab.locate(lab.Differential([1e300, 0, -1e-300]), (0, 1)), "Rescale"),
        (lambda: lab.locate(RING_WITH_A_STEP, (-1, 1)), "periodic ends"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("l", "c"), [(1, 1), (3, -5), (2, 7.3), (1 + 2**-14, 1)])
def test_a_level_at_the_edge_of_the_continuum_spoils_no_other(l, c):  # noqa: E741
    A = schrodinger(lambda x: c - l * (l + 1) / np.cosh(x) ** 2)
    assert_encloses(lab.locate(A, (-INF, c)), c - (l - np.arange(l)) ** 2, 1e-8, slack=1e-15)


def test_morses_well_with_a_level_at_the_edge():
    A = schrodinger(lambda x: 12.25 * ((1 - np.exp(-x)) ** 2 - 1))
    assert_encloses(lab.locate(A, (-INF, 0)), [-9, -4, -1], 1e-8)


@pytest.mark.parametrize("added", [0, 100])
def test_dirac_measured_from_the_rest_mass(added):
    def P0(r):
        H = np.array([[1 - 0.5 / r, -1 / r], [-1 / r, -1 - 0.5 / r]])
        return (H + added * np.eye(2)) - (1 + added) * np.eye(2)

    found = lab.locate(
        lab.Differential([P0, [[0, -1], [1, 0]]], (0, INF), "singular"), (-0.5, -0.01)
    )
    n = np.arange(3) + np.sqrt(0.75)
    assert_encloses(found, n / np.hypot(n, 0.5) - 1, 1e-8, slack=1e-13)


@pytest.mark.parametrize("alpha", [0.1, 2 / 3, 1.25, 1.5])
def test_a_potential_with_a_fractional_power(alpha):
    A = schrodinger(lambda x: -(x**-alpha), (0, 1), "dirichlet", "dirichlet")
    levels = random_problems.cusp_levels(1, alpha)[:12]
    assert_encloses(lab.locate(A, lowest=12), levels, 1e-8, slack=1e-12)


@pytest.mark.parametrize("r", [0.58, 1.34, 2.85, 4.41])
@pytest.mark.parametrize(("end", "sign"), [("dirichlet", 1), ("neumann", -1)])
def test_a_weight_with_a_fractional_power(r, end, sign):
    A = lab.Differential([0, 0, -1], (3, 4), "dirichlet", end, lambda x: (4 - x) ** r)
    levels = (random_problems.bessel_zeros(sign / (r + 2))[:8] * (r + 2) / 2) ** 2
    assert_encloses(lab.locate(A, lowest=8), levels, 1e-8, slack=1e-11)


def test_a_tol_that_is_typed_is_absolute_and_the_default_is_relative():
    assert aim_for(checked_tol(1e-8), 1e-3) == 1e-8
    assert aim_for(checked_tol(0.99e-8), 1e-3) == 0.99e-8
    small = lab.Differential([lambda x: 1e-3 * x**2, 0, -1e-3])
    assert lab.locate(small, lowest=1).width[0] < 1e-10
