"""`prove` shows that no eigenvalue is missing, and never says so when one is."""

import numpy as np
import pytest
import reference_problems as known
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

import qpm_lab as lab
from qpm_lab.formulas.settings import our_settings
from qpm_lab.operators.expression import Expression
from qpm_lab.proof.cells import FEWER, MORE
from qpm_lab.proof.count import Counter

ctx.prec = 200
OSCILLATOR = lab.Differential([np.square, 0, -1])


def bessel_level(order, guess):
    x, y = arb(guess), arb(guess) + 1e-6
    while abs(y - x) > 1e-45:  # the secant method
        x, y = y, (y - y.bessel_j(order) * (y - x) / (y.bessel_j(order) - x.bessel_j(order))).mid()
    return y * y


def case(name, exact):
    A, window, *_ = known.SINGULAR[name]
    return A, window, 0, exact


# The operator, a window, the index of its first eigenvalue, and the eigenvalues.
CLOSED_FORMS = {
    "oscillator": (OSCILLATOR, (0, 6), 0, [1, 3, 5]),
    "higher up": (OSCILLATOR, (40, 44), 20, [41, 43]),
    "Morse": (
        lab.Differential([lambda x: 9 * (np.exp(-2 * x) - 2 * np.exp(-x)), 0, -1]),
        (-np.inf, -0.1),
        0,
        [-6.25, -2.25, -0.25],
    ),
    "hydrogen": (known.hydrogen(), (-2, -0.1), 0, [-1, -0.25, -1 / arb(9)]),
    "excited hydrogen": (known.hydrogen(), (-0.3, -0.1), 1, [-0.25, -1 / arb(9)]),
    "its mirror image": (
        lab.Differential([lambda x: 2 / x + 2 / x**2, 0, -1], (-np.inf, 0), None, "singular"),
        (-0.2, -0.1),
        1,
        [-1 / arb(9)],
    ),
    # The potential is W'² - W'', so exp(-W) is the ground state.
    "double well": (
        lab.Differential([lambda x: (x**3 - 2 * x) ** 2 - 3 * x * x + 2, 0, -1]),
        (-1, 0.1),
        0,
        [0],
    ),
    "Robin": (lab.Differential([0, 0, -1], (0, np.inf), (2, 1)), (-np.inf, -1), 0, [-4]),
    "Robin on the right": (
        lab.Differential([0, 0, -4], (-np.inf, 0), None, (-2, 1)),
        (-20, -1),
        0,
        [-16],
    ),
    "Neumann": (
        lab.Differential([0, 0, -1], (0, 1), "neumann", "neumann"),
        (1, 20),
        1,
        [arb.pi() ** 2],
    ),
    "drum": (known.drum(), (10, 50), 1, [bessel_level(0, 5.5)]),
    "Chebyshev": case("Chebyshev", [0, 1, 4, 9, 16]),
    "associated Legendre": case("associated Legendre", [2, 6, 12, 20]),
    "weakly regular": case("weakly regular", [(n * arb.pi() / 2) ** 2 for n in range(1, 5)]),
    "hydrogen in the plane": case("hydrogen in the plane", [-4 / arb(n * n) for n in (1, 3, 5)]),
    "Hulthén": (
        known.SINGULAR["Hulthén"].operator,
        (-12, -0.5),
        7,
        [-((arb(100 - k * k) / (2 * k)) ** 2) for k in (8, 9)],
    ),
    **{
        f"{c} / x²": (
            known.inverse_square(c),
            (0, 25),
            0,
            [bessel_level((c + arb(0.25)).sqrt(), guess)],
        )
        for c, guess in [(-0.25, 2.4), (-0.2499, 2.4), (-0.1, 3), (0, 3.1), (0.3, 3.5), (2, 4.5)]
    },
}


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize(("A", "window", "first", "exact"), CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_closed_forms_with_no_count(A, window, first, exact):
    proved = lab.prove(lab.locate(A, window, 1e-10))
    assert proved.complete, proved.assumption
    assert proved.indices.tolist() == list(range(first, first + len(exact)))
    for (lower, upper), value in zip(proved.decimals, exact, strict=True):
        assert arb(str(lower)) < value < arb(str(upper))
    assert proved.width.max() < 1e-18


@pytest.mark.parametrize("depth", [2, 9, 16, 18, 25])
def test_the_pair_of_a_double_well_however_close(depth):
    A = lab.Differential([lambda x: x**4 - depth * x * x, 0, -1])
    proved = lab.prove(lab.locate(A, lowest=2, tol=1e-10))
    assert proved.complete
    assert proved.width.max() < 1e-18
    for row, end in enumerate(["neumann", "dirichlet"]):  # the even and the odd state
        half = lab.Differential([lambda x: x**4 - depth * x * x, 0, -1], (0, np.inf), end)
        ((lower, upper),) = lab.prove(lab.locate(half, lowest=1, tol=1e-10)).decimals
        assert lower < proved.decimals[row][1] and proved.decimals[row][0] < upper


def test_an_empty_window_is_proved_empty():
    for window in [(1.1, 2.9), (-np.inf, 0.9)]:
        proved = lab.prove(lab.locate(OSCILLATOR, window))
        assert (proved.complete, len(proved), proved.indices.size) == (True, 0, 0)
        with pytest.raises(lab.CountRefuted):
            lab.prove(proved, count=1)


def test_some_rows_of_a_complete_result_keep_their_indices_and_are_not_complete():
    proved = lab.prove(lab.locate(OSCILLATOR, (0, 6)))
    assert (proved[1:].complete, proved[1:].indices.tolist()) == (False, [1, 2])
    assert "none missing" not in repr(proved[1:])
    assert proved[::-1].complete


@pytest.mark.parametrize(
    ("hidden", "where"),
    [
        (lambda x: -3.75 / np.cosh(x - 3e9) ** 2, r"3e\+09"),
        (lambda x: np.where(abs(x + 54321.3) < 0.5, -3, 0), r"-5432\d"),
        (lambda x: -1e7 * np.exp(-(((x - 9.3217) / 1e-7) ** 2)), r"9\.32"),
    ],
)
def test_a_hidden_well_is_never_left_out_in_silence(hidden, where):
    found = lab.locate(
        lab.Differential([lambda x: -2 / np.cosh(x) ** 2 + hidden(x), 0, -1]), (-9, -0.5)
    )
    assert len(found) == 1
    with pytest.warns(UserWarning, match=f"holds 1 more.*near x = {where}"):
        proved = lab.prove(found)
    assert (proved.complete, proved.indices) == (False, None)
    with pytest.raises(lab.CountRefuted, match="at least 2"):
        lab.prove(found, count=len(found))


def test_the_breakpoint_that_the_warning_suggests_finds_the_well():
    def V(x):
        return -2 / np.cosh(x) ** 2 + np.where(abs(x + 54321.3) < 0.5, -3, 0)

    found = lab.locate(lab.Differential([V, 0, -1], breakpoints=[-54321.3]), (-9, -0.5), 1e-6)
    assert len(found) == 2
    assert lab.prove(found).complete


@pytest.mark.parametrize(
    ("A", "window", "reason"),
    [
        (known.periodic(), (-0.34, 0.59), "as in a gap"),
        (
            lab.Differential([np.eye(2), 0, -1], (0, 1), "dirichlet", "dirichlet"),
            (0, 20),
            "one equation",
        ),
        (lab.Differential([0, 0, -1], (0, 1), "periodic", "periodic"), (-1, 1), "periodic"),
        (lab.Differential([0, 2j, -1], (0, 1), "dirichlet", "dirichlet"), (0, 20), "complex"),
        (OSCILLATOR, (0, 3), "too near an end"),
        (OSCILLATOR, (1, 4), "too near an end"),
        (OSCILLATOR, (0, 3 - 1e-6), "too near an end"),
    ],
)
def test_where_no_count_can_be_proved_it_says_why(A, window, reason):
    proved = lab.prove(lab.locate(A, window))
    assert (proved.complete, proved.indices) == (False, None)
    assert reason in proved.assumption
    assert 0 < proved.width.max() < 1e-8


@settings(max_examples=60)
@given(
    st.sampled_from(["oscillator", "hydrogen", "drum", "Robin"]),
    st.floats(0, 1),
    st.floats(0.02, 3),
)
def test_the_two_counts_bracket_the_true_one_on_any_cells(name, share, threshold):
    A, (a, b), levels = {
        "oscillator": (OSCILLATOR, (-1, 30), np.arange(1, 40, 2)),
        "hydrogen": (known.hydrogen(), (-2, -0.03), -1 / np.arange(1, 9) ** 2),
        "drum": (
            known.drum(),
            (-1, 200),
            [float(bessel_level(0, np.pi * (n + 0.75))) for n in range(6)],
        ),
        "Robin": (
            lab.Differential([0, 0, -1], (0, np.pi), (2, 1), (2, 1)),
            (-6, 30),
            [-4, 1, 4, 9, 16, 25],
        ),
    }[name]
    energy = a + (b - a) * share
    with our_settings():
        counter = Counter(
            A, Expression(A.coefficients, 0.3), (-np.inf, energy), np.array([0.3, 0.7])
        )
        counter.refine(threshold, 300)
        assert counter.below(energy, FEWER) <= np.sum(np.less(levels, energy))
        assert counter.below(energy, MORE) >= np.sum(np.less_equal(levels, energy))


@pytest.mark.parametrize("top", [4, 7])
def test_a_quotient_that_levels_off_far_out(top):
    # Wide intervals lose the cancellation in this quotient. Its twin has none.
    quotient = lab.Differential([lambda x: 10 * x * x / (1 + x * x), 0, -1])
    twin = lab.Differential([lambda x: 10 - 10 / (1 + x * x), 0, -1])
    first, second = (lab.prove(lab.locate(A, (0, top))) for A in (quotient, twin))
    assert first.complete and second.complete
    assert first.indices.tolist() == second.indices.tolist()
    assert np.all((first.lower <= second.upper) & (second.lower <= first.upper))


def well(V, *ends):
    return lab.Differential([V, 0, -1], *ends)


@pytest.mark.parametrize(
    ("A", "top", "exact"),
    [
        (well(lambda x: 5 - 8.75 / np.cosh(x - 9) ** 2), 5, [-1.25, 2.75, 4.75]),
        (well(lambda x: 9 * ((1 - np.exp(-x)) ** 2 - 1)), 0, [-6.25, -2.25, -0.25]),
        (well(lambda x: -0.265625 / np.cosh(x) ** 2), 0, [-(((arb(33).sqrt() / 4 - 1) / 2) ** 2)]),
        (well(lambda x: -1 / (1 + x**4), (0, np.inf), "dirichlet"), 0, []),
        (well(lambda x: -0.2 / x**2, (1, np.inf), "dirichlet"), 0, []),
    ],
)
def test_every_bound_state_up_to_the_continuum(A, top, exact):
    proved = lab.prove(lab.locate(A, (-np.inf, top)))
    assert proved.complete, proved.assumption
    for (lower, upper), value in zip(proved.decimals, exact, strict=True):
        assert arb(str(lower)) < value < arb(str(upper))


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize(
    "V", [lambda x: -0.2501 / x**2, lambda x: -1e-3 / x**1.999, lambda x: -1e-250 / x]
)
def test_no_count_where_the_tail_holds_infinitely_many_levels(V):
    proved = lab.prove(lab.locate(well(V, (1, np.inf), "dirichlet"), (-np.inf, 0)))
    assert not proved.complete


@pytest.mark.parametrize("m", [0, 1e-3, 1, 2])
def test_hydrogen_in_the_plane(m):
    A = known.sturm_liouville(
        known.x_itself, 1, lambda x: m * m / x - 2, known.x_itself, (0, np.inf), "singular"
    )
    proved = lab.prove(lab.locate(A, lowest=2))
    assert proved.complete
    assert proved.lower == pytest.approx(-1 / (m + np.array([0.5, 1.5])) ** 2, abs=1e-14)


@pytest.mark.parametrize("radius", [3, 5, 0.1])
def test_a_drum_of_any_radius(radius):
    A = known.sturm_liouville(
        known.x_itself, 1, lambda x: 1 / x, known.x_itself, (0, radius), "singular", "dirichlet"
    )
    proved = lab.prove(lab.locate(A, lowest=1))
    ((lower, upper),) = proved.decimals
    assert proved.complete
    assert arb(str(lower)) < bessel_level(1, 3.8) / arb(radius) ** 2 < arb(str(upper))


@pytest.mark.parametrize(
    ("end", "value"), [("neumann", 2.144), ("dirichlet", 4.414), ((1, 1), None)]
)
def test_a_removable_singularity_keeps_its_condition(end, value):
    found = lab.locate(well(lambda x: x * x + x / np.tanh(x), (0, np.inf), end), lowest=1)
    proved = lab.prove(found)
    assert proved.complete
    assert found.lower[0] <= proved.lower[0] < proved.upper[0] <= found.upper[0]
    assert value is None or proved.lower[0] == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(
    "inside",
    [
        lambda x: abs(x % 5 - 2.5) < 0.125,
        lambda x: abs(x - 5 * (x // 5) - 2.5) < 0.125,
        lambda x: np.floor(4 * x + 0.5) % 21 == 10,
    ],
)
def test_a_cell_whose_middle_is_half_a_period_hides_no_well(inside):
    A = lab.Differential(
        [lambda x: np.where(inside(x), -40.0, 0.0), 0, -1], (0, 5), *["dirichlet"] * 2
    )
    proved = lab.prove(lab.locate(A, (0.2, 1.55)))
    assert proved.complete and proved.indices.tolist() == [1]  # the first level is -14.11248855
    assert proved.lower == pytest.approx([1.53649296], abs=1e-8)
