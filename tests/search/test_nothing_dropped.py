"""Whatever was read, sampled or approximated is resolved, joins the stated error, or is refused."""


import numpy as np
import pytest
from oracles import assert_encloses
from scipy import linalg, optimize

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
    with pytest.raises(ValueError, match="limit is about 2500 eigenvalues"):
        lab.locate(schrodinger(np.cos, period=2 * PI), lowest=10**9)
    with pytest.raises(ValueError, match="200 components, and the limit is 64"):
        lab.spectrum(schrodinger(lambda x: np.cos(x) * np.eye(200), period=2 * PI), (-1, 0))
