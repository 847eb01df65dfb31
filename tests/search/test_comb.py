"""Combs of deltas, against Kronig and Penney's relation and against transfer matrices."""

import numpy as np
import pytest
from oracles import assert_encloses
from random_problems import roots

import qpm_lab as lab

FREE, INF = [0, 0, -1], np.inf


def free(energy, length):
    """The transfer matrix of -u'' over this length."""
    k = np.emath.sqrt(energy)
    return np.real([[np.cos(k * length), np.sin(k * length) / k],
                    [-k * np.sin(k * length), np.cos(k * length)]])  # fmt: skip


def kick(strength):
    return np.array([[1, 0], [strength, 1]])


def edges_of(strength, period, window):
    def half_trace(energy):
        return np.trace(kick(strength) @ free(energy, period)) / 2

    grid = np.linspace(*window, 4001)
    edges = [x for sign in (1, -1) for x in roots(lambda z, s=sign: half_trace(z) - s, grid)]
    edges += [end for end in window if abs(half_trace(end)) < 1]
    return np.sort(edges).reshape(-1, 2)


def levels_of(strength, period, extra, gap):
    """With one tooth stronger by `extra`: an even level, so u'/u is half that tooth's strength."""

    def mismatch(energy):
        v = np.array([1, (strength + extra) / 2])
        w = kick(strength) @ free(energy, period) @ v
        return w[1] * v[0] - w[0] * v[1], w[0]

    shares = np.sin(np.linspace(0, np.pi / 2, 2001)[1:-1]) ** 2  # a level may be close to a band
    grid = gap[0] + np.ptp(gap) * shares
    return [x for x in roots(lambda z: mismatch(z)[0], grid) if abs(mismatch(x)[1]) < 1]


def test_kronig_and_penney():
    whole = lab.spectrum(lab.Differential(FREE, period=1, comb={0.5: 6}), (-INF, 40))
    expected = [[3.906479, np.pi**2], [18.915993, 4 * np.pi**2]]
    assert whole.bands == pytest.approx(np.array(expected), abs=1e-6)
    assert whole.bands[:, 1] == pytest.approx([np.pi**2, 4 * np.pi**2], abs=whole.edge_error)
    assert (len(whole.eigenvalues), whole.eigenvalues.count) == (0, 0)


def test_tamms_surface():
    V = [lambda x: 144.0 * (x < 0), 0, -1]
    found = lab.locate(lab.Differential(V, period=1, comb=({}, {1: 14.4})), (100, 112.7))
    assert_encloses(found, [112.438331245], 1e-8, slack=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_comb_with_one_odd_tooth(seed):
    rng = np.random.default_rng([seed, 44])
    period, point = rng.uniform(0.3, 4), rng.uniform(-30, 30)
    strength = rng.uniform(-12, 12) / period
    extra = -strength * rng.uniform(0.2, 1.8)  # a weaker tooth always binds a level
    window = -200.3 / period**2, 60 / period**2
    odd = point + int(rng.integers(-20, 20)) * period
    A = lab.Differential(FREE, period=period, comb={point: strength}, deltas={odd: extra})
    whole = lab.spectrum(A, (-INF, window[1]) if seed % 2 else window)

    bands = edges_of(strength, period, window)
    assert whole.bands == pytest.approx(bands, abs=whole.edge_error + 1e-11)
    gaps = np.reshape([window[0], *bands.ravel(), window[1]], (-1, 2))
    levels = [x for gap in gaps if gap[0] < gap[1] for x in levels_of(strength, period, extra, gap)]
    assert levels
    assert_encloses(whole.eigenvalues, levels, 1e-8, slack=1e-12)


def test_a_comb_that_binds_far_below_the_potential():
    whole = lab.spectrum(lab.Differential(FREE, period=1, comb={0: -30}), (-INF, 5))
    assert whole.bands.shape == (1, 2)
    assert whole.bands.mean() == pytest.approx(-225, abs=1e-6)  # -α²/4, as for one delta


def test_a_pair_of_combs_is_the_same_as_one():
    one = lab.Differential(FREE, period=np.pi, comb={1: 2}, deltas={1: -3})
    pair = lab.Differential(FREE, period=np.pi, comb=({1 - np.pi: 2}, {1: 2}), deltas={1: -3})
    first, second = (lab.spectrum(A, (-2, 5)) for A in (one, pair))
    assert second.bands == pytest.approx(first.bands, abs=1e-11)
    assert len(first.eigenvalues) > 1
    assert_encloses(second.eigenvalues, first.eigenvalues.lower, 1e-8, slack=1e-8)


def test_a_comb_between_walls_and_on_a_mesh_of_the_users():
    # sin(πx) vanishes at each tooth, so π² is the top of the first band of three levels.
    A = lab.Differential(FREE, (0, 3), "dirichlet", "dirichlet", period=1, comb={0: 6})
    assert_encloses(lab.locate(A, lowest=3)[2], [np.pi**2], 1e-8)
    endless = lab.Differential(FREE, period=1, comb={0.5: 6})
    found = lab.enclose(endless.pencil(np.linspace(-20, 20, 31), 10), near=1, k=3)
    assert np.all(found.upper > 3.906479)  # the free band below that is not there


def test_deltas_with_a_period_in_a_constant_medium_may_be_meant_for_a_comb():
    with pytest.warns(UserWarning, match="one delta.* use comb"):
        whole = lab.spectrum(lab.Differential(FREE, deltas={0.5: 6}, period=1), (-1, 5))
    assert whole.bands == pytest.approx(np.array([[0, 5]]), abs=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"comb": {0: 1}}, "needs a period"),
        ({"comb": [0, 1], "period": 1}, "comb must be a dict"),
        ({"comb": {0: 1}, "period": (1, 2)}, "a comb for each"),
        ({"comb": {0: 1j}, "period": 1}, "real strength"),
    ],
)
def test_a_comb_that_makes_no_sense(options, message):
    with pytest.raises(ValueError, match=message):
        lab.Differential(FREE, **options)


def test_a_comb_may_not_run_on_into_a_well():
    A = lab.Differential([lambda x: np.minimum(x, 0) ** 2, 0, -1], period=1, comb={0.5: -6})
    with pytest.raises(ValueError, match="confining well on the left"):
        lab.spectrum(A, (-20, 1))
