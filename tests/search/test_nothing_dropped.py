"""Whatever was read, sampled or approximated is resolved, joins the stated error, or is refused."""

import math

import numpy as np
import pytest
import random_media
from oracles import assert_encloses
from scipy import linalg, optimize, special

import qpm_lab as lab

PI, INF = np.pi, np.inf
EVERYWHERE = (-INF, INF)
SEARCHES = pytest.mark.parametrize("search", [lab.locate, lab.spectrum])


def schrodinger(V, *arguments, **options):
    return lab.Differential([V, 0, -1], *arguments, **options)


def eigenvalues(result):
    return result.eigenvalues if isinstance(result, lab.Spectrum) else result


def test_a_pair_of_periods_may_be_an_array():
    assert schrodinger(np.cos, period=np.array([2 * PI, 4 * PI])).period == (2 * PI, 4 * PI)
    assert lab.Lattice(dict, 0, period=np.array([2, 3])).period == (2, 3)


@SEARCHES
@pytest.mark.parametrize("end", ["periodic", lab.Bloch(1)])
@pytest.mark.parametrize(
    "P",
    [
        [lambda x: 1 / x, 0, -1],
        [lambda x: 1 - 1e-9 / (1 - x), 0, -1],
        [0, lambda x: 2 * x - 1, lambda x: -x * (1 - x)],
        [lambda x: 1 / x, 1j],
    ],
)
def test_a_pole_cannot_be_joined_to_the_other_end(P, end, search):
    with pytest.raises(ValueError, match="cannot be joined to the other"):
        search(lab.Differential(P, (0, 1), end, end), (-100, 400))


def test_an_integrable_potential_can():
    assert (
        lab.spectrum(schrodinger(np.sqrt, (0, 1), "periodic", "periodic"), (0, 50), 1e-4).count == 3
    )


@pytest.mark.parametrize(
    ("end", "wavenumber"), [(lab.Bloch(0.5), 0.5), (lab.Bloch(-3), -3), ("periodic", 0)]
)
def test_modes_continue_by_the_phase(end, wavenumber):
    A, x = schrodinger(0, (2, 3), end, end), np.array([2.2, 3.2, -41.7, 2.0, 3.0, 1000.5])
    on_splines = lab.enclose(A.pencil(np.linspace(2, 3, 9)), near=wavenumber**2)
    for found in (lab.locate(A, lowest=1), on_splines):
        u = found.modes(x)[:, 0]
        assert u / u[0] == pytest.approx(np.exp(1j * wavenumber * (x - x[0])), abs=1e-5)


def test_only_the_joined_components_continue():
    ends = ["antiperiodic", "dirichlet"]
    found = lab.locate(lab.Differential([np.diag([0, 1]), 0, -1], (0, PI), ends, ends), (0, 3))
    inside, outside = found.modes([1.0]), found.modes([1 + PI])
    assert abs(inside).max(axis=(1, 2)).min() > 0.1 and np.isrealobj(outside)
    assert outside[0] == pytest.approx(-inside[0]) and not outside[1].any()


@pytest.mark.parametrize("theta", [1e-3, 1e-4, 1e-5, PI - 1e-4])
@pytest.mark.parametrize("length", [1, 2 * PI])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_count_on_a_ring_whose_levels_nearly_meet(theta, length, k):
    ring = schrodinger(0, (0, length), lab.Bloch(theta), lab.Bloch(theta))
    levels = np.sort((theta + 2 * PI * np.arange(-2, 3)) ** 2 / length**2)
    found = lab.locate(ring, lowest=k)
    assert_encloses(found, levels[:k], 1e-8, slack=1e-13)
    assert found.count == np.sum(levels < found.window[1])


def test_the_flux_is_matched_where_the_components_have_different_phases():
    stiffness, ends = np.array([[2, 0.5], [0.5, 1]]), ["periodic", "antiperiodic"]

    def mismatch(energy):
        zero, one = np.zeros((2, 2)), np.eye(2)
        transfer = linalg.expm(np.block([[zero, linalg.inv(stiffness)], [-energy * one, zero]]))
        return linalg.det(transfer - np.diag([1, -1, 1, -1]))

    levels = [0, optimize.brentq(mismatch, 8, 9), optimize.brentq(mismatch, 9, 10)]
    A = lab.Differential([0, 0, -stiffness], (0, 1), ends, ends)
    for found in (lab.locate(A, lowest=3), lab.spectrum(A, (-1, 11)).eigenvalues):
        assert_encloses(found, levels, 1e-8, slack=1e-11)
        assert found.count == 3


def test_the_lowest_level_of_a_long_comb():
    """It is the bottom of Kronig and Penney's first band, which Weyl's law puts far too low."""
    comb = schrodinger(0, (0, 700), "neumann", "neumann", deltas={n + 0.5: 6 for n in range(700)})
    k = optimize.brentq(lambda k: k * np.tan(k / 2) - 3, 1, 3, xtol=1e-15)
    assert_encloses(lab.locate(comb, lowest=1), k * k, 1e-8, slack=1e-14)


@SEARCHES
@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize(
    "P",
    [
        [np.diag([1, -1]), [[0, 1], [1, 0]]],
        [np.diag([1, -1]), [[1j, 0], [1, -1j]]],
        [[[0, 1], [0, 0]], 0, -1],
        [np.eye(2), 0, [[-1, 0.1], [0, -1]]],
        [lambda x: [[1, 1.0 * (abs(x - 30) < 1)], [0, 1]], 0, -1],
        [lambda x: [[1, np.exp(-x * x)], [0, -1]], [[0, -1], [1, 0]]],
        [lambda x: 1 + 1e-3j * np.exp(-((x - 9) ** 2)), 0, -1],
    ],
)
def test_an_asymmetry_is_refused_even_if_the_window_is_empty(P, period, search):
    with pytest.raises(lab.NotSelfAdjoint):
        search(lab.Differential(P, period=period), (-0.5, -0.4))


def test_the_limits_are_stated():
    with pytest.raises(ValueError, match="at most 2500 eigenvalues"):
        lab.locate(schrodinger(np.cos, period=2 * PI), lowest=10**9)
    with pytest.raises(ValueError, match="200 components, and the limit is 64"):
        lab.spectrum(schrodinger(lambda x: np.cos(x) * np.eye(200), period=2 * PI), (-1, 0))


# Wide windows, and energies of very different sizes.

MATHIEU = [special.mathieu_a(0, 1), special.mathieu_b(1, 1)]  # the first band of 2 cos 2x


def sech2(x):
    return 1 / np.cosh(np.clip(x, -300, 300)) ** 2


@pytest.mark.parametrize(
    ("constant", "window"), [(0, (-3000, 0)), (1000, (0, 1000)), (0, (-1e15, 0)), (0, (-INF, 0))]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_empty_space_in_a_window_moves_no_band_and_hides_no_level(constant, window, sign):
    P = [lambda x: sign * (2 * np.cos(2 * x) + constant), 0, -sign]
    A = lab.Differential(P, period=PI, deltas={PI / 2: sign * 0.02})
    whole = lab.spectrum(A, np.sort(sign * np.array(window)))
    assert whole.edge_error < 1e-10
    assert np.sort(sign * whole.bands[0]) - constant == pytest.approx(MATHIEU, abs=whole.edge_error)
    assert_encloses(whole.eigenvalues, sign * (constant - 0.1097349052), 1e-8, slack=1e-10)
    assert whole.count == 1


def test_a_window_wholly_below_a_crystal():
    whole = lab.spectrum(schrodinger(np.cos, period=2 * PI), (-1e15, -1e14))
    assert whole.count == whole.bands.size == 0


def test_a_deep_level_does_not_blur_the_shallow_ones():
    def A(strength):
        return schrodinger(lambda x: 2 * np.cos(2 * x), period=PI, deltas={1: strength})

    whole = lab.spectrum(A(-400), (-INF, 2), 1e-6)
    assert whole.bands[0] == pytest.approx(MATHIEU, abs=1e-12) and whole.edge_error < 1e-12
    assert whole.eigenvalues.lower[0] == pytest.approx(-(200**2) + 2 * np.cos(2), abs=1e-3)
    shallow = lab.spectrum(A(-400), (-1, 2), 1e-6).eigenvalues
    assert len(shallow) and whole.eigenvalues.lower[1:] == pytest.approx(shallow.lower, abs=1e-6)


def test_a_channel_far_above_the_window():
    A = lab.Differential([lambda x: np.diag([0, 1e4]) - 6 * sech2(x) * np.eye(2), 0, -1])
    found = lab.locate(A, (-5, -0.99999))
    assert_encloses(found, [-4, -1], 1e-8)
    assert found.count == 2


@SEARCHES
@pytest.mark.parametrize(
    "V", [lambda x: -6 * sech2(x), lambda x: [[-6 * sech2(x), 0], [0, 9 - 6 * sech2(x)]]]
)
def test_a_well_in_a_window_of_any_length(search, V):
    found = eigenvalues(search(schrodinger(V), (-1e15, -0.5)))
    assert_encloses(found, [-4, -1], 1e-8)
    assert found.count == 2


def test_a_window_that_runs_far_into_the_bands():
    whole = lab.spectrum(schrodinger(lambda x: -6 * sech2(x)), (-1e15, 1e15))
    assert_encloses(whole.eigenvalues, [-4, -1], 1e-8)
    assert whole.bands[0] == pytest.approx([0, 1e15], abs=1e-12) and whole.edge_error < 1e-12
    wall = lab.Differential([lambda x: 2 * np.tanh(x) * np.diag([1, -1]), [[0, -1], [1, 0]]])
    whole = lab.spectrum(wall, (-1e15, 1e15))
    assert_encloses(whole.eigenvalues, [-(3**0.5), 0, 3**0.5], 1e-8, slack=1e-15)
    assert whole.bands.ravel() == pytest.approx([-1e15, -2, 2, 1e15], abs=1e-12)


@pytest.mark.parametrize("power", [0.15, 0.3, 0.35, 0.75])
def test_the_edges_under_a_slow_defect_are_within_their_stated_error(power):
    A = schrodinger(lambda x: np.cos(x) + 0.1 * (1 + x * x) ** -power, period=2 * PI)
    with pytest.warns(UserWarning, match="known only to about"):
        whole = lab.spectrum(A, (-0.36, -0.34766), 1e-15)
    assert whole.edge_error < 1e-7
    assert whole.bands[0, 1] == pytest.approx(special.mathieu_b(1, 2) / 4, abs=whole.edge_error)


# What the probes of a crystal see.


def well(x):
    return np.cos(x) - 2 * np.exp(-x * x)


def test_a_named_feature_whose_middle_is_0():
    half = 2.0**-9

    def V(x):
        return well(x) + 1e4 * (x - 20) / half * (abs(x - 20) < half)

    A = schrodinger(V, period=2 * PI, breakpoints=[20 - half, 20 + half])
    assert_encloses(lab.locate(A, (-0.45, -0.385)), -0.39087933023, 1e-8, slack=1e-11)


@pytest.mark.parametrize("place", [0.9, -4.1, 9.3, 21.7, -33.3])
def test_a_thin_layer_is_seen_with_a_period_as_without(place):
    def V(x):
        return well(x) + 10 * (abs(x - place) < 3e-4)

    window = -0.6, -0.385
    named = lab.locate(schrodinger(V, breakpoints=[place - 3e-4, place + 3e-4]), window)
    found = lab.locate(schrodinger(V, period=2 * PI), window)
    assert len(found) == 2 and np.all((found.lower <= named.upper) & (named.lower <= found.upper))
    if place == 0.9:
        assert_encloses(found[0], -0.5254729761, 1e-8, slack=1e-10)


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize("place", [0.4, 0.9, 1.7, 2.6])
def test_a_long_mesh_is_still_probed_closely_by_the_well(place):
    """The second level is so weak that the mesh is about a million long."""

    def V(x):
        return -1.0001 * 2.0001 * sech2(x) - 0.01 * (abs(x - place) < 3e-4)

    named = lab.locate(schrodinger(V, breakpoints=[place - 3e-4, place + 3e-4]), (-2, -0.5))
    found = lab.locate(schrodinger(V), (-2, 0), 1e-9)
    assert found.lower[0] <= named.upper[0] and named.lower[0] <= found.upper[0]


@pytest.mark.parametrize(("width", "every"), [(0.002, 3), (2e-4, 3), (0.002, 100), (2e-4, 2**0.5)])
def test_narrow_peaks_that_recur_with_another_period(width, every):
    def peaks(x):
        return np.exp(-(((x - np.round(x)) / width) ** 2))

    def V(x):
        return 100 * peaks(x) + 100 * np.exp(-(((x - every * np.round(x / every)) / width) ** 2))

    with pytest.raises(ValueError, match="does not hold far out"):
        lab.spectrum(schrodinger(V, period=1), (0, 20))


@pytest.mark.parametrize("height", [3e-12, 1e-10])
def test_a_step_that_is_as_faint_as_the_rounding_far_out(height):
    """It raises the level by its height, times the share of the mode that lies on it."""

    def crystal(step):
        return schrodinger(
            lambda x: np.cos(x) - 0.005 * np.exp(-x * x) + step * ((x > 150) & (x < 3000)),
            period=2 * PI,
        )

    plain, found = (lab.locate(crystal(step), (0, 0.5947999)) for step in (0, height))
    x = np.linspace(150, 3000, 30_001)
    level = 0.59478867063817 + height * np.trapezoid(plain.modes(x)[:, 0] ** 2, x)
    assert level - 0.59478867063817 > height / 20
    assert_encloses(found, level, 1e-8, slack=2e-14)


@pytest.mark.parametrize("per_period", [2, 3, 4, 8, 16])
def test_breakpoints_where_nothing_happens(per_period):
    def V(x):
        return 20.0 * (x % 1 < 0.5) - 10.0 * ((x >= 0) & (x < 0.5))

    A = schrodinger(V, period=1, breakpoints=np.arange(-40, 40) / per_period)
    found = lab.spectrum(A, (0, 30)).eigenvalues
    assert_encloses(found, [6.34889564, 23.78508161], 1e-8, slack=1e-8)


def test_narrow_bands_of_a_smooth_crystal():
    whole = lab.spectrum(
        schrodinger(lambda x: 60 * np.cos(2 * x) + 6 * np.sin(x), period=2 * PI), (-INF, 0)
    )
    edges = []
    for phase in (0, 1 / 2):  # Fourier's basis, with periodic and with antiperiodic ends
        k = np.arange(-60, 61) + phase
        upper = 30 * np.eye(k.size, k=2) + 3j * np.eye(k.size, k=1)
        edges += [*np.linalg.eigvalsh(np.diag(k * k) + upper + upper.conj().T)[:6]]
    assert whole.bands.ravel() == pytest.approx(np.sort(edges), abs=1e-10) and whole.count == 0


def test_a_periodic_stiffness_with_no_formula():
    def solved(cos):
        A = lab.sturm_liouville(lambda x: 2 + cos(x), lambda x: -np.exp(-x * x), period=2 * PI)
        return lab.spectrum(A, (-1, 0.5))

    fitted, exact = solved(math.cos), solved(np.cos)
    assert fitted.bands == pytest.approx(exact.bands, abs=1e-11) and fitted.count == 1
    assert_encloses(fitted.eigenvalues, exact.eigenvalues.lower, 1e-8, slack=1e-11)


@pytest.mark.parametrize("contrast", [0.7, 0.95])
def test_the_edges_where_the_inverse_of_the_stiffness_is_rough(contrast):
    A = lab.sturm_liouville(lambda x: 1 + contrast * np.cos(x), period=2 * PI)
    whole, edges = lab.spectrum(A, (-1, 3)), []
    for phase in (0, 1 / 2):  # Fourier's basis, with the energy as a sum of squares
        k = np.arange(-150, 151) + phase
        stiffness = np.eye(k.size) + contrast / 2 * (np.eye(k.size, k=1) + np.eye(k.size, k=-1))
        edges += [*linalg.svdvals(linalg.cholesky(stiffness) * k) ** 2]
    bands = random_media.merged(np.sort(edges)[:8].reshape(-1, 2), 1e-12)  # even gaps are closed
    assert whole.bands.ravel()[:4] == pytest.approx(bands.ravel()[:4], abs=whole.edge_error + 1e-13)
    assert whole.edge_error < 1e-12


@pytest.mark.filterwarnings("ignore:The search did not meet.*too narrow")
@pytest.mark.parametrize(("place", "half"), [(0.01, 1e-5), (-0.2, 1e-4), (0.002, 1e-5)])
def test_a_spike_that_only_the_scan_sees(place, half):
    def V(x):
        return -6 * sech2(x) + 100 * (abs(x - place) < half)

    named = lab.locate(schrodinger(V, breakpoints=[place - half, place + half]), (-5, -3), 1e-6)
    found = lab.locate(schrodinger(V), (-5, -3), 1e-6)
    assert named.lower[0] > -4 + 1e-3
    assert found.lower[0] <= named.upper[0] and named.lower[0] <= found.upper[0]
