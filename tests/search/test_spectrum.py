"""`spectrum` for differential operators, against closed forms and transfer matrices."""

import math
import pickle
import re
from decimal import Decimal
from xml.etree import ElementTree

import numpy as np
import pytest
import random_media
import random_problems
import reference_problems as known
from oracles import assert_encloses
from random_media import Layer, Layered
from scipy import integrate, optimize, special

import qpm_lab as lab
from qpm_lab.search.causes import NO_GAIN
from qpm_lab.search.gaps.picture import drawing

PI, INF = np.pi, np.inf
TURN, MASS, ONE = np.array([[0, -1], [1, 0]]), np.diag([1.0, -1.0]), np.eye(2)
# The edges of -u'' + cos x are a quarter of Mathieu's characteristic values, for q = 2.
EDGES = np.sort(
    [[special.mathieu_a(m, 2) / 4, special.mathieu_b(m + 1, 2) / 4] for m in range(9)], None
)
GAPS = EDGES[1:7].reshape(3, 2)
LEVELS = [-0.4096273197297607, 0.3776330896484835, 1.1819169749313449, 2.33501271795696]


def crystal(g=1.0, **options):
    P = [lambda x: np.cos(x) - g * np.exp(-x * x), 0, -1]
    return lab.Differential(P, **{"period": 2 * PI} | options)


def schrodinger(V, *arguments, **options):
    return lab.Differential([V, 0, -1], *arguments, **options)


def shot(g, bracket):
    """A level of the crystal, by an ODE solver: the Floquet solution must be even or odd at 0."""

    def across(V, energy):
        def slopes(x, y):
            return np.append(y[2:], (V(x) - energy) * y[:2])

        path = integrate.solve_ivp(
            slopes, (2 * PI, 0), [1, 0, 0, 1], "DOP853", rtol=3e-14, atol=1e-16
        )
        return path.y[:, -1].reshape(2, 2)

    def mismatch(energy):
        multipliers, vectors = np.linalg.eig(across(np.cos, energy))
        start = vectors[:, np.argmax(abs(multipliers))].real
        return np.prod(across(lambda x: np.cos(x) - g * np.exp(-x * x), energy) @ start)

    return optimize.brentq(mismatch, *bracket, xtol=1e-14)


def test_four_bands_and_four_eigenvalues():
    whole = lab.spectrum(crystal(), (-1, 2.5), 1e-10)
    assert whole.bands == pytest.approx(np.append(EDGES[:7], 2.5).reshape(4, 2), abs=1e-12)
    assert_encloses(whole.eigenvalues, LEVELS, 1e-10, slack=1e-14)
    assert whole.count == whole.eigenvalues.count == 4


@pytest.mark.parametrize("g", [8, 0.2, 0.005, 0.001, -0.005])
def test_each_gap_of_the_crystal_has_its_level(g):
    found = lab.spectrum(crystal(g), (EDGES[0], EDGES[7]), 1e-9).eigenvalues
    assert len(found) == 3
    for gap, row in zip(GAPS, found, strict=True):
        step = min(abs(gap - row.lower[0]).min() / 2, 1e-6)
        assert_encloses(row, shot(g, row.lower[0] + np.array([-step, step])), 1e-9, slack=1e-12)


def test_a_level_by_an_edge_takes_no_more_than_one_in_the_middle():
    weak, strong = (lab.locate(crystal(g), GAPS[0], 1e-11) for g in (4e-5, 1))
    assert 1e-10 < GAPS[0, 1] - weak.upper[0] < 1e-9 and weak.width[0] < 1e-11
    assert weak.pencil.samples.weights.size <= strong.pencil.samples.weights.size
    # Its depth goes like g², and it is still there a hundred thousand periods out.
    depth = GAPS[0, 1] - lab.locate(crystal(8e-5), GAPS[0], 1e-11).upper[0]
    assert depth / (GAPS[0, 1] - weak.upper[0]) == pytest.approx(4, rel=0.01)
    near, far, further = abs(weak.modes(2 * PI * np.array([10, 5010, 10010]) + 1)[:, 0])
    assert further / far == pytest.approx(far / near, rel=1e-6) and 0.01 < far / near < 0.9


def test_the_modes_are_orthonormal_along_the_tails():
    found = lab.spectrum(crystal(), (-1, 2)).eigenvalues
    x = np.linspace(-300, 300, 24001)
    u = found.modes(x)
    assert u.T @ u * (x[1] - x[0]) == pytest.approx(np.eye(3), abs=1e-8)
    copied = pickle.loads(pickle.dumps(found.sources))
    assert np.array_equal(found[1:].modes(x[::999]), u[::999, 1:]) and len(copied) == 3


@pytest.mark.parametrize("number", range(12))
def test_random_layered_media(number):
    assert random_problems.judge_spectrum(random_media.draw(37, number)) == ("right", "")


@pytest.mark.parametrize("with_breakpoints", [False, True])
def test_a_layer_that_is_only_a_little_thicker_far_from_0(with_breakpoints):
    medium = [Layer(0.25, 1, 0, 4), Layer(0.75, 1, 0, 1)]
    media = Layered(medium, [medium[0]._replace(thickness=0.25 + 2**-10), medium[1]], medium, False)
    A = random_media.as_typed(media, x0=300.0, with_breakpoints=with_breakpoints)
    bands, levels = random_media.spectrum_of(media, (-1, 30))
    whole = lab.spectrum(A, (-1, 30))
    assert whole.bands == pytest.approx(bands, abs=1e-10) and levels.size == 2
    assert_encloses(whole.eigenvalues, levels, 1e-8, slack=1e-12)


def test_narrow_gaps_are_kept_and_closed_ones_merged():
    bands = lab.spectrum(crystal(0), (-1, 14)).bands
    assert bands[:, 0] == pytest.approx(EDGES[:16:2], abs=1e-11)
    assert 0 < bands[-1, 0] - bands[-2, 1] < 1e-7
    free = lab.spectrum(schrodinger(0, period=1), (-1, 400))
    assert free.bands == pytest.approx(np.array([[0, 400]]), abs=1e-11) and free.count == 0


def test_narrow_bands_are_kept():
    bands = lab.spectrum(schrodinger(lambda x: 50 * np.cos(x), period=2 * PI), (-INF, -20)).bands
    assert bands[:, 0] == pytest.approx([special.mathieu_a(m, 100) / 4 for m in range(3)], abs=1e-9)
    assert np.ptp(bands, axis=1).max() < 1e-9


@pytest.mark.parametrize("period", [4 * PI, 6 * PI, (2 * PI, 4 * PI)])
def test_a_multiple_of_the_period_gives_the_same(period):
    whole = lab.spectrum(crystal(period=period), (-1, 2))
    assert whole.bands.ravel()[:-1] == pytest.approx(EDGES[:5], abs=1e-12)
    assert_encloses(whole.eigenvalues, LEVELS[:3], 1e-8)


@pytest.mark.parametrize("period", [None, 1.7])
@pytest.mark.parametrize("depth", [1, 1e-4])
def test_an_edge_inside_the_zone(period, depth):
    """The levels k² ± √(4k² + m²) are least at k² = 1 - m²/4. Two such k bind two levels."""
    P0 = lambda x: 0.3 * MASS - depth * np.exp(-x * x) * ONE  # noqa: E731
    whole = lab.spectrum(lab.Differential([P0, 2 * TURN, -1], period=period), (-INF, 1), 1e-10)
    assert whole.bands == pytest.approx(np.array([[-1 - 0.3**2 / 4, 1]]), abs=1e-12)
    assert whole.count == len(whole.eigenvalues) == 2 and whole.eigenvalues.width.max() < 1e-10
    if depth == 1:  # in a long box, Galerkin's method is right below the continuum
        k = np.arange(-700, 701) * PI / 50
        well = np.sqrt(PI) / 100 * np.exp(-(np.subtract.outer(k, k) ** 2) / 4)
        H = (
            np.kron(np.diag(k * k) - well, ONE)
            + np.kron(np.diag(2j * k), TURN)
            + np.kron(np.eye(k.size), 0.3 * MASS)
        )
        middle = np.repeat(abs(k) < 16, 2)
        assert_encloses(
            whole.eigenvalues, np.linalg.eigvalsh(H[np.ix_(middle, middle)])[:2], 1e-10, 1e-11
        )


def test_a_mass_wall_needs_no_period():
    A = lab.Differential([lambda x: 3 * np.tanh(x) * MASS, TURN])
    levels = np.sqrt([8, 5, 0, 5, 8]) * [-1, -1, 0, 1, 1]
    whole = lab.spectrum(A, (-4, 4))
    assert whole.bands == pytest.approx(np.array([[-4, -3], [3, 4]]), abs=1e-13)
    for found in (whole.eigenvalues, lab.locate(A, (-3, 3)), lab.prove(whole.eigenvalues)):
        assert np.all((found.lower - 1e-15 <= levels) & (levels <= found.upper + 1e-15))
        assert found.count == 5 and found.width.max() < 1e-8


@pytest.mark.parametrize("l", [1.3, 3e-5])
def test_weak_wells_in_a_constant_medium(l):  # noqa: E741
    well = schrodinger(lambda x: 1 - l * (l + 1) / np.cosh(x) ** 2)
    levels = 1 - (l - np.arange(l)) ** 2
    assert_encloses(lab.spectrum(well, (-INF, 2), 1e-11).eigenvalues, levels, 1e-11, 1e-15)


def test_a_weak_square_well_of_dirac():
    v = 2e-5
    A = lab.Differential([lambda x: MASS - v * (abs(x) < 1) * ONE, TURN])

    def mismatch(depth):
        k = np.sqrt((v - depth) * (2 + v - depth))
        return k * np.tan(k) / (2 + v - depth) - np.sqrt(depth / (2 - depth))

    level = 1 - optimize.brentq(mismatch, 0, v / 2, xtol=1e-20)
    assert 1 - level < 1e-9
    assert_encloses(lab.locate(A, (-1, 1), 1e-11), level, 1e-11, 1e-15)


@pytest.mark.parametrize(
    ("A", "window", "bands", "levels"),
    [
        (schrodinger(np.square), (0, 6), [], [1, 3, 5]),
        (schrodinger(np.square, period=1), (0, 6), [], [1, 3, 5]),
        (schrodinger(0, (0, PI), "dirichlet", "dirichlet"), (0, 10), [], [1, 4, 9]),
        (schrodinger(0), (1, 2), [1, 2], []),
        (
            schrodinger(lambda x: 9 * ((1 - np.exp(-x)) ** 2 - 1)),
            (-INF, 1),
            [0, 1],
            [-6.25, -2.25, -0.25],
        ),
        (schrodinger(lambda x: np.tanh(x) - 2 / np.cosh(x) ** 2), (-5, 5), [-1, 5], [-1.25]),
        (schrodinger(0, (0, INF), (2, 1), period=1), (-INF, 1), [0, 1], [-4]),
        (schrodinger(0, deltas={3: -4}), (-INF, 1), [0, 1], [-4]),
        (lab.Differential([np.cos, -1j], period=2 * PI), (-1, 2), [-1, 2], []),
        (lab.Differential([lambda x: x * MASS, TURN]), (-1.5, 1.5), [], [-(2**0.5), 0, 2**0.5]),
        (
            lab.Differential([3 * MASS, TURN], (0, PI), "periodic", "periodic"),
            (0, 4),
            [],
            [3, 13**0.5, 13**0.5],
        ),
    ],
)
def test_walls_wells_and_constant_media(A, window, bands, levels):
    whole = lab.spectrum(A, window)
    assert whole.bands.shape == (len(bands) // 2, 2) and whole.count == len(levels)
    assert whole.bands.ravel() == pytest.approx(bands, abs=1e-12)
    assert whole.eigenvalues.lower == pytest.approx(levels, abs=1e-8)
    assert np.all(
        (whole.eigenvalues.lower - 1e-15 <= levels) & (levels <= whole.eigenvalues.upper + 1e-15)
    )


def test_a_crystal_that_confines_on_one_side():
    def V(x):
        return np.where(x < 2, np.cos(2) + 4 * (x - 2) ** 2, np.cos(x))

    whole = lab.spectrum(schrodinger(V, period=2 * PI), (-INF, 1.5))
    assert whole.bands.ravel()[:-1] == pytest.approx(EDGES[:5], abs=1e-12)
    without = [lab.locate(schrodinger(V), gap + np.array([1e-2, -1e-2])) for gap in GAPS[:2]]
    assert whole.eigenvalues.lower == pytest.approx(
        np.concatenate([f.lower for f in without]), abs=1e-7
    )
    assert whole.count > 0


def test_functions_of_one_number_and_a_formula_that_overflows():
    def V(x):
        return math.cos(x) - math.exp(-x * x) * math.exp(x) / math.exp(x)

    with np.errstate(all="ignore"):
        assert_encloses(lab.locate(schrodinger(V, period=2 * PI), GAPS[0]), LEVELS[1], 1e-8)


def test_a_weight_and_a_flux():
    """Liouville's substitution t = ∫ dx / p takes this to the crystal."""

    def t(x):
        return x + np.sin(x) / 2

    def slope(x):
        return 1 + np.cos(x) / 2

    def q(x):
        return slope(x) * (np.cos(t(x)) - np.exp(-(t(x) ** 2)))

    A = lab.sturm_liouville(lambda x: 1 / slope(x), q, slope, period=2 * PI)
    whole = lab.spectrum(A, (-1, 2))
    assert whole.bands.ravel()[:-1] == pytest.approx(EDGES[:5], abs=1e-11)
    assert_encloses(whole.eigenvalues, LEVELS[:3], 1e-8)


@pytest.mark.parametrize(("tol", "levels"), [(1.1e-3, 30), (1e-2, 9)])
def test_coulomb_levels_accumulate(tol, levels):
    with pytest.warns(
        UserWarning, match=rf"accumulate at a band edge.* within {tol} of 0 are left"
    ):
        whole = lab.spectrum(known.hydrogen(), (-2, 1), tol * (1 + 1e-9))
    assert whole.bands.tolist() == [[0, 1]]
    assert_encloses(whole.eigenvalues, -1 / np.arange(1, levels + 1) ** 2, tol)


def test_diracs_levels_accumulate_at_one_edge():
    with pytest.warns(UserWarning, match=r"those within 50 of 0 are left out"):
        whole = lab.spectrum(known.dirac(92, -1), (-4e4, 100), 50)
    assert whole.bands.ravel() == pytest.approx([-4e4, -2 * known.C**2, 0, 100], abs=1e-9)
    assert_encloses(whole.eigenvalues, known.sommerfeld(92, -1, range(1, 10)), 50, 1e-10)


def test_a_defect_that_decays_as_a_power():
    case = known.TABLE["Robin, on a half-line"]
    A = known.robin()
    A.period = 2 * PI
    assert_encloses(lab.locate(A, case.window, case.tol), case.values, case.tol, case.slack)

    def V(x):
        return np.cos(x) - 1 / (1 + x * x)

    with pytest.warns(UserWarning, match=r"within \S+ of 0.5947999701 .*decays so slowly"):
        whole = lab.spectrum(schrodinger(V, period=2 * PI), (0, 0.7))
    assert whole.bands == pytest.approx(np.array([[EDGES[2], 0.7]]), abs=1e-10)
    clear, without = (
        whole.eigenvalues[whole.eigenvalues.upper < 0.59],
        lab.locate(schrodinger(V), (0, 0.59)),
    )
    assert len(clear) and np.all((clear.lower <= without.upper) & (without.lower <= clear.upper))


@pytest.mark.parametrize("period", [0, -1, INF, np.nan, "2", True, 1j, (1, 0), (1, 2, 3)])
def test_a_period_must_be_a_positive_number(period):
    with pytest.raises(ValueError, match="period must be a positive, finite number"):
        crystal(period=period)


@pytest.mark.parametrize("period", [6.28, PI, 6.28318530718, 3 * PI])
@pytest.mark.parametrize("search", [lab.spectrum, lab.locate])
def test_a_wrong_period_is_shown_where_it_fails(period, search):
    with pytest.raises(ValueError, match=f"period={period} does not hold") as error:
        search(crystal(period=period), (0, 0.5))
    values, x = np.array(re.findall(r"(\S+) at x = (\S+)[,.] ", str(error.value)), float).T
    assert np.diff(x) / period == pytest.approx(np.round(np.diff(x) / period), abs=1e-4)
    assert values == pytest.approx(np.cos(x), abs=1e-4) and values[0] != values[1]


@pytest.mark.parametrize("error", [1e-5, -1e-7, 1e-9, -1e-11, 1e-13])
def test_layers_that_drift_from_the_period(error):
    with pytest.raises(ValueError, match="does not hold"):
        lab.spectrum(schrodinger(lambda x: 9.0 * (x % 1 < 0.3), period=1 + error), (0, 5))


def test_without_a_period():
    with pytest.raises(ValueError, match=r"no constant limit.*give Differential their period"):
        lab.spectrum(known.periodic(), (-1, 2))
    found = lab.locate(known.periodic(), (0, 0.5))
    assert found.count is None and "No count was made" in repr(found)
    with pytest.raises(ValueError, match="leading coefficient is singular"):
        lab.spectrum(known.plasma(), (0.255, 0.37))
    with pytest.raises(ValueError, match="must be a Differential or a Lattice"):
        lab.spectrum(found.pencil, (0, 1))


def test_locate_names_the_band_that_its_window_meets():
    with pytest.warns(UserWarning, match=r"the band \[0.5947999701, 0.9180581766\].*Narrow it"):
        assert_encloses(lab.locate(crystal(), (0, 0.7)), LEVELS[1], 1e-8)
    assert lab.locate(crystal(), GAPS[0] + [-1e-9, 1e-9]).count == 1


def test_lowest_finds_the_ground_state():
    assert_encloses(lab.locate(crystal(), lowest=1), LEVELS[0], 1e-8)
    with pytest.warns(UserWarning, match="Ask for fewer. The first band begins at -0.3784892213"):
        assert_encloses(lab.locate(crystal(), lowest=3), LEVELS[0], 1e-8)


@pytest.mark.parametrize("top", [4e4, 1e7, 1e30])
def test_too_many_bands_are_refused(top):
    with pytest.raises(ValueError, match=r"about \S+ bands, and the limit is 300"):
        lab.spectrum(crystal(), (-1, top))


def test_a_tol_below_rounding_gives_true_rows_and_says_so():
    with pytest.warns(UserWarning, match="below the rounding.*edges are known only to about"):
        assert_encloses(lab.spectrum(crystal(), (0, 0.7), 1e-16).eigenvalues, LEVELS[1], 1e-11)


def test_a_row_that_is_lost_is_named(monkeypatch):
    method = "qpm_lab.search.gaps.crystal_core.CrystalCore.enclose"
    monkeypatch.setattr(method, lambda *_: ([], NO_GAIN))
    with pytest.warns(UserWarning, match="An eigenvalue is missing.* is near 0.377633"):
        assert "some are missing" in repr(lab.spectrum(crystal(), (0, 0.5)))


@pytest.mark.parametrize("window", [(0, 0.5), (0.6, 0.7)])
def test_an_expression_that_is_not_symmetric(window):
    P = [lambda x: np.cos(x) - np.exp(-x * x), lambda x: 1e-6 * np.exp(-x * x), -1]
    with pytest.raises(lab.NotSelfAdjoint):
        lab.spectrum(lab.Differential(P, period=2 * PI), window)


def test_prove_refuses_a_period_by_name():
    with pytest.raises(ValueError, match="prove cannot take an operator with a period"):
        lab.prove(lab.locate(crystal(), GAPS[0]))


def test_the_table_and_the_picture():
    whole = lab.spectrum(crystal(), (-1, 1))
    *rows, footer = repr(whole).splitlines()[1:]
    assert [row.split()[0] for row in rows] == ["eigenvalue", "band", "eigenvalue", "band"]
    assert rows[1].split()[1].startswith("-0.37848922126") and repr(whole).isascii()
    assert "bands are computed in floats" in footer and "A count found 2" in footer
    assert re.search(
        r"(?s)period 6.28\d+ was checked.*as far as x = \S+.*not enclosed", whole.assumption
    )
    marks = list(ElementTree.fromstring(whole._repr_svg_()))[1:]  # after the background
    dots, bars = (
        [float(m.get(x)) for m in marks if m.tag.endswith(tag)][:-1]
        for tag, x in [("circle", "cx"), ("rect", "x")]
    )
    assert (np.array([dots[0], *bars]) - dots[1]) / (dots[0] - dots[1]) == pytest.approx(
        (np.array([LEVELS[0], EDGES[0], EDGES[2]]) - LEVELS[1]) / (LEVELS[0] - LEVELS[1]), abs=1e-3
    )
    assert "<img" in whole._repr_html_() and "<table>" in whole._repr_html_()


@pytest.mark.parametrize("view", [(-1, 1), (1002.0001, 1002.0001004), (-3e-19, 4e-19), (-1e9, 1e9)])
def test_the_picture_keeps_levels_apart_and_labels_inside(view):
    a, b = view
    levels = a + (b - a) * np.array([0.4998, 0.4999, 0.49999])
    picture = ElementTree.fromstring(drawing(np.array([[(a + b) / 2, b]]), levels, view))
    heads = [(float(m.get("cx")), float(m.get("cy"))) for m in picture if m.get("cx")][:-1]
    band = next(m for m in picture if m.get("x") and m.tag.endswith("rect"))
    assert len({y for _, y in heads}) == 3 and max(y for _, y in heads) + 5 < float(band.get("y"))
    labels = [(float(m.get("x")), 4 * len(m.text)) for m in picture if m.get("text-anchor")]
    edges = [x + side * half for x, half in labels for side in (-1, 1)]
    assert len(labels) > 1 and np.all(np.diff([0, *edges, float(picture.get("width"))]) >= 0)


def test_a_result_as_data(tmp_path):
    whole = lab.spectrum(crystal(), (-1, 1))
    found = whole.eigenvalues
    assert np.asarray(found).tolist() == np.transpose([found.lower, found.upper]).tolist()
    assert np.asarray(found[:0]).shape == (0, 2) and np.array(found[1], "f4").shape == (1, 2)
    assert found.centre == pytest.approx(LEVELS[:2], abs=1e-9)

    whole.to_csv(tmp_path / "spectrum.csv")
    header, *lines = (line.split(",") for line in (tmp_path / "spectrum.csv").read_text().split())
    assert header == ["kind", "lower", "upper"]
    assert [line[0] for line in lines] == ["eigenvalue", "band"] * 2
    assert np.array(lines)[1::2, 1:].astype(float).tolist() == whole.bands.tolist()
    for (_, lower, upper), ends in zip(lines[::2], np.asarray(found), strict=True):
        assert Decimal(lower) <= Decimal(ends[0]) < Decimal(ends[1]) <= Decimal(upper)


def barriers(defect):
    return lambda x: 10.0 * (x % 1 < 0.5) + defect(x)


@pytest.mark.parametrize(
    ("defect", "edges", "window"),
    [
        (lambda x: -5.0 * ((x > 7.5) & (x < 7.76)), [7.5, 7.76], (0, 12)),
        *(
            (
                lambda x, c=c: -200.0 * (abs(x - c) < 0.005) - 4 * (abs(x - 0.75) < 0.25),
                [c - 0.005, c + 0.005, 0.5, 1],
                (-10, 4.4),
            )
            for c in (2.3, 5.3, 8.2, -1.7)
        ),
    ],
)
def test_a_thin_layer_is_no_part_of_a_tail(defect, edges, window):
    """Undeclared, it must give what it gives with breakpoints, and the bands of the barriers."""
    clean = lab.spectrum(schrodinger(barriers(lambda x: 0), period=1), window)
    named = lab.spectrum(schrodinger(barriers(defect), period=1, breakpoints=edges), window, 1e-8)
    found = lab.spectrum(schrodinger(barriers(defect), period=1), window, 1e-8)
    assert found.bands == pytest.approx(clean.bands, abs=1e-10)
    assert found.count == named.count > 0
    assert found.eigenvalues.lower == pytest.approx(named.eigenvalues.lower, abs=1e-8)


@pytest.mark.parametrize("every", [30, 100])
def test_a_defect_that_recurs_is_not_taken_for_a_finite_one(every):
    V = barriers(lambda x: -4.0 * (abs(x % every - 0.75) < 0.25))
    with pytest.raises(ValueError, match="does not hold far out"):
        lab.spectrum(schrodinger(V, period=1), (0, 4))


@pytest.mark.parametrize("period", [6.28, 6.283, 6.2832, 6.283185, 6.2831853, 6.283185307])
def test_a_period_with_too_few_digits_is_refused(period):
    with pytest.raises(ValueError, match="all its digits"):
        lab.spectrum(crystal(period=period), (-1, 1))


@pytest.mark.parametrize("period", [1e-300, 1e300])
def test_a_period_beyond_floats_is_refused(period):
    with pytest.raises(ValueError, match="Change the units"):
        lab.spectrum(crystal(period=period), (-1, 1))


def test_no_rows_of_a_joined_result_have_no_modes():
    assert lab.spectrum(crystal(), (-1, 1)).eigenvalues[:0].modes([0.0, 1.0]).shape == (2, 0)


@pytest.mark.parametrize("s", [1e-3, 3e-5, 1e-6])
def test_a_weak_well_in_a_constant_medium(s):
    """Pöschl and Teller's, whose one level is -s²."""
    A = schrodinger(lambda x: -s * (s + 1) / np.cosh(np.clip(x, -300, 300)) ** 2)
    whole = lab.spectrum(A, (-INF, 1), s**2 / 8)
    assert whole.count == len(found := whole.eigenvalues) == 1
    assert found.lower[0] <= -(s**2) <= found.upper[0]
