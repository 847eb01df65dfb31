"""Thin layers, Bloch's phase, deltas, coupled ends and jumps of a system, against closed forms."""

import numpy as np
import pytest
from random_problems import roots, transfer
from scipy import optimize

import qpm_lab as lab
from qpm_lab.operators.domain import Domain

FREE, WALLS = [0, 0, -1], ("dirichlet", "dirichlet")
TURN = [[0, -1], [1, 0]]


def assert_encloses(found, levels, width, slack=0):
    assert len(found) == np.size(levels) and found.width.max() < width
    assert np.all((found.lower - slack <= levels) & (levels <= found.upper + slack))


def assert_levels(A, levels, slack=1e-13):
    """By `lowest=`, by a window, and by `prove`. The last level lies beyond the window."""
    *levels, beyond = np.sort(levels)
    window = levels[0] - 1, (levels[-1] + beyond) / 2
    for found in (lab.locate(A, lowest=len(levels)), lab.locate(A, window)):
        assert_encloses(found, levels, 1e-8, slack)
    assert f"A count found {len(levels)} in" in found.summary and found.count == len(levels)
    assert_encloses(lab.prove(found), levels, 1e-8, slack)


def between_walls(cuts, p, deltas=None):
    def at_the_wall(energy):
        return float(transfer(cuts, p, [0] * len(p), [1] * len(p), deltas or {}, energy)[0, 1].real)

    return roots(at_the_wall, np.arange(-60.1, 170, 0.25))


@pytest.mark.parametrize(("d", "level"), [(1e-7, 9.869602427168775), (1e-6, 9.869584661910167)])
def test_a_thin_layer_at_a_wall(d, level):
    P = [0, 0, lambda x: np.where(x < d, -0.5, -1.0)]
    found = lab.locate(lab.Differential(P, (0, 1), *WALLS, breakpoints=[d]), (3, 20))
    assert_encloses(found, level, 1e-8, slack=2e-15)


@pytest.mark.parametrize("d", [1e-9, 1e-7, 1e-5, 1e-3])
@pytest.mark.parametrize("place", [0, 0.3, 1])
def test_a_thin_layer_anywhere(d, place):
    lo, hi = (place, place + d) if place < 1 else (1 - d, 1)
    P = [0, 0, lambda x: np.where((lo < x) & (x < hi), -0.02, -1.0)]
    cuts = sorted({0, lo, hi, 1})
    levels = between_walls(cuts, [0.02 if cut == lo else 1 for cut in cuts[:-1]])
    assert_levels(lab.Differential(P, (0, 1), *WALLS, breakpoints=[lo, hi]), levels[:3])


@pytest.mark.filterwarnings("ignore:The search did not meet")
@pytest.mark.parametrize(("pairs", "width"), [(4, 1e-8), (7, 1)])
def test_up_to_eight_layers_side_by_side_meet_tol_and_more_are_still_true(pairs, width):
    cuts = [0, *(0.5 + 1e-5 * np.arange(2 * pairs)).tolist(), 1]
    p = [1, 0.1] * pairs + [1]
    P = [0, 0, lambda x: -np.array(p)[np.searchsorted(cuts[1:-1], x)]]
    found = lab.locate(lab.Differential(P, (0, 1), *WALLS, breakpoints=cuts), (3, 60))
    assert_encloses(found, between_walls(cuts, p)[:2], width)


def test_a_mesh_of_your_own_keeps_a_thin_layer():
    P = [0, 0, lambda x: np.where(x < 1e-7, -0.5, -1.0)]
    pencil = lab.Differential(P, (0, 1), *WALLS, breakpoints=[1e-7]).pencil([0, 0.5, 1], 16)
    assert_encloses(lab.enclose(pencil, near=10), 9.869602427168775, 1e-5)


def test_a_jump_that_is_named_twice_is_one_jump():
    P = [0, 0, lambda x: np.where(x < 0.3, -1, -4.0)]
    A = lab.Differential(P, (0, 1), *WALLS, breakpoints=[0.3, 0.1 + 0.2])
    assert_encloses(lab.locate(A, lowest=1), between_walls([0, 0.3, 1], [1, 4])[0], 1e-8, 1e-13)


def test_a_film_of_a_few_roundings_at_an_end_is_refused():
    P = [0, 0, lambda x: np.where(x > 1 - 2e-15, -1e-14, -1.0)]
    with pytest.raises(ValueError, match="too narrow for double precision"):
        lab.locate(lab.Differential(P, (0, 1), *WALLS, breakpoints=[1 - 2e-15]), lowest=1)


@pytest.mark.parametrize("count", [50_000, 10**6])
def test_too_many_breakpoints_are_refused_with_the_limit(count):
    A = lab.Differential(FREE, (0, 1), *WALLS, breakpoints=np.linspace(0, 1, count))
    with pytest.raises(ValueError, match=r"at most 25,000 breakpoints"):
        lab.locate(A, lowest=1)


@pytest.mark.parametrize("theta", [0, 0.5, -2, np.pi, 7])
def test_blochs_phase(theta):
    A = lab.Differential(FREE, (0, 1), lab.Bloch(theta), lab.Bloch(theta))
    levels = np.sort((theta + 2 * np.pi * np.arange(-4, 4)) ** 2)
    assert_levels(A, levels[: 4 if theta == 0 else 5])


def test_the_phase_has_the_sign_that_the_manual_gives():
    ends = lab.Bloch(0.5), lab.Bloch(0.5)
    assert_encloses(lab.locate(lab.Differential([0, -1j], (0, 1), *ends), (-1, 1)), 0.5, 1e-8)
    magnetic = lab.Differential([4, 4j, -1], (0, 1), *ends)  # (-i d/dx - 2)²
    assert_levels(magnetic, np.sort((0.5 + 2 * np.pi * np.arange(-3, 4) - 2) ** 2)[:4])
    first, last = lab.locate(magnetic, lowest=1).modes([0.0, 1.0])[:, 0]
    assert last / first == pytest.approx(np.exp(0.5j))


def test_blochs_phase_for_a_system():
    A = lab.Differential([np.diag([2, -2]), TURN], (0, 1), lab.Bloch(1), lab.Bloch(1))
    levels = np.hypot(2, [1, 2 * np.pi - 1, 2 * np.pi + 1])
    assert_encloses(lab.prove(lab.locate(A, (0, 8))), levels, 1e-8, 1e-14)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_delta_on_the_line(sign):
    A = lab.Differential([0, 0, -sign], deltas={0: -2 * sign})
    found = lab.locate(A, tuple(sorted([-5 * sign, -0.01 * sign])))
    assert_encloses(found, -sign, 1e-8)
    assert "A count found 1" in found.summary
    proved = lab.prove(found)
    assert_encloses(proved, -sign, 1e-8)
    assert "the operator has a delta" in proved.assumption


def test_two_deltas_far_from_the_origin():
    A = lab.Differential(FREE, deltas={1000: -2, 1003: -2})
    rates = [
        optimize.brentq(lambda k, s=s: k - 1 - s * np.exp(-3 * k), 0.5, 2, xtol=1e-15)
        for s in (1, -1)
    ]
    assert_encloses(lab.locate(A, lowest=2), -np.square(rates), 1e-8, 1e-14)


@pytest.mark.parametrize("theta", [0.3, 2.5])
def test_kronig_and_penneys_comb(theta):
    A = lab.Differential(FREE, (0, 1), lab.Bloch(theta), lab.Bloch(theta), deltas={0.5: 6})
    k = roots(lambda k: np.cos(k) + 3 * np.sin(k) / k - np.cos(theta), np.arange(0.1, 13, 0.01))
    assert_levels(A, np.square(k[:4]), slack=1e-12)


def test_a_delta_on_a_jump():
    P = [0, 0, lambda x: np.where(x < 0.25, -1, -0.5)]
    A = lab.Differential(P, (0, 1), *WALLS, deltas={0.25: -7})
    assert_levels(A, between_walls([0, 0.25, 1], [1, 0.5], {0.25: -7})[:4])


def test_a_delta_that_couples_components():
    A = lab.Differential([0, 0, -np.eye(2)], deltas={0: [[-3, 1j], [-1j, -3]]})
    assert_encloses(lab.locate(A, (-9, -0.5)), [-4, -1], 1e-8)


@pytest.mark.parametrize(
    ("A", "levels"),
    [
        (lab.Differential(FREE, (-500, 500), *WALLS, deltas={0: -20}), [-100, (np.pi / 500) ** 2]),
        (lab.Differential([0, 0, -np.eye(2)], (-50, 50), *WALLS, deltas={0: -30}), [-225, -225]),
        (
            lab.Differential([0, 0, -np.eye(2)], (0, 1000), ([[0, 9], [9, 0]], 1), "dirichlet"),
            [-81],
        ),
        (lab.Differential([0, 0, -np.eye(2)], deltas={0: -2}), [-1, -1]),
        (lab.Differential([0, 0, -np.eye(2)], (0, np.inf), ([[0, 1], [1, 0]], 1)), [-1]),
    ],
)
def test_a_state_that_an_interface_binds_is_not_lost_in_a_long_box(A, levels):
    assert_encloses(lab.locate(A, lowest=len(levels)), levels, 1e-8, 1e-15)
    deep = [level for level in levels if level < 0]
    assert_encloses(lab.locate(A, (-300, -0.1)), deep, 1e-8)


def test_a_thin_well_of_a_system_keeps_its_state_in_a_long_box():
    P0 = lambda x: np.where(abs(x) < 1e-4, -1.5e5, 0) * np.diag([1, 0])  # noqa: E731
    A = lab.Differential([P0, 0, -np.eye(2)], (-500, 500), *WALLS, breakpoints=[-1e-4, 1e-4])
    rate = optimize.brentq(
        lambda z: (k := np.sqrt(1.5e5 - z * z)) * np.tan(k * 1e-4) - z, 1, 20, xtol=1e-15
    )
    assert_encloses(lab.locate(A, lowest=1, tol=1e-6), -(rate**2), 1e-6, 1e-12)


def test_the_count_sees_that_the_lowest_level_is_not_among_the_rows(monkeypatch):
    monkeypatch.setattr(Domain, "binding_rates", {})  # so that the mesh misses it
    with pytest.warns(UserWarning, match=r"about 3, and 2 could.* missing is near -\d+"):
        lab.locate(lab.Differential(FREE, (-500, 500), *WALLS, deltas={0: -20}), lowest=2)


def test_ends_that_couple_components():
    A = lab.Differential([0, TURN], (0, 1), ([[1, 1]], 0), ([[1, -1]], 0))
    found = lab.locate(A, (-2, 5))
    for result in (found, lab.prove(found)):
        assert_encloses(result, np.pi * np.array([-0.5, 0.5, 1.5]), 1e-8, 1e-15)


@pytest.mark.parametrize("unit", [1, 2.0**-30])
def test_two_strings_that_are_tied_at_one_end_are_one_string(unit):
    tied = [[1, -1], [0, 0]], [[0, 0], [1, 1]]
    A = lab.Differential([0, 0, -(unit**2) * np.eye(2)], (0, unit), tied, "dirichlet")
    assert_levels(A, (np.pi / 2 * np.arange(1, 5)) ** 2)


def test_projections_that_are_singular_only_to_rounding():
    v = np.array([np.cos(0.4), np.sin(0.4)])
    ends = np.outer(v, v), np.eye(2) - np.outer(v, v)  # Dirichlet along v, and Neumann across it
    found = lab.locate(lab.Differential([0, 0, -np.eye(2)], (0, np.pi), ends, "dirichlet"), (0, 3))
    assert_encloses(found, [0.25, 1, 2.25], 1e-8, 1e-14)


def test_a_jump_in_the_masses_of_a_system():
    U = np.array([[3, 4j], [4j, 3]])  # five times a unitary matrix

    left, right = (-U @ np.diag(masses) @ U.conj().T / 25 for masses in ([1, 3], [4, 2]))

    def P2(x):
        return (x < 0.5) * left + (x >= 0.5) * right

    A = lab.Differential([0, 0, P2], (0, 1), *WALLS, breakpoints=[0.5])
    levels = np.sort([*between_walls([0, 0.5, 1], [1, 4]), *between_walls([0, 0.5, 1], [3, 2])])
    for found in (lab.locate(A, lowest=3), lab.locate(A, (0, levels[2] + 1))):
        assert_encloses(found, levels[:3], 1e-8, 1e-12)


@pytest.mark.parametrize(
    ("P", "left", "error", "message"),
    [
        ([0, TURN], ([[1, 1j]], 0), lab.NotSelfAdjoint, "boundary term.* whenever α u = 0"),
        ([0, TURN], (np.eye(2), 0), lab.NotSelfAdjoint, "has 2 rows.* has 1 conditions"),
        ([0, TURN], ([[1, 1], [2, 2]], 0), lab.NotSelfAdjoint, "fewer independent"),
        ([0, TURN], ([[1, 1]], [[1, 0]]), ValueError, "involves u'"),
        ([0, TURN], ([[1, 1, 1]], 0), ValueError, "each of the 2 components"),
        ([0, TURN], ([[1, np.nan]], 0), ValueError, "finite numbers"),
        ([0, 0, -np.eye(2)], ([[0, 1], [0, 0]], 1), lab.NotSelfAdjoint, "must be Hermitian too"),
        ([0, 0, -np.eye(2)], ([[1, 0]], 0), lab.NotSelfAdjoint, "has 2 conditions"),
        (FREE, lab.Bloch(1), ValueError, "both left and right"),
    ],
)
def test_bad_ends(P, left, error, message):
    right = ["dirichlet", "free"] if len(P) == 2 else "dirichlet"
    with pytest.raises(error, match=message):
        lab.locate(lab.Differential(P, (0, 1), left, right), (0, 9))


@pytest.mark.parametrize(
    ("P", "deltas", "message"),
    [
        (FREE, {0: 1}, "inside the interval"),
        (FREE, {np.nan: 1}, "inside the interval"),
        (FREE, {0.5: 1j}, "real strength"),
        (FREE, {0.5: np.inf}, "finite number"),
        (FREE, {0.5: "6"}, "finite number"),
        (FREE, [0.5], "must be a dict"),
        ([0, -1j], {0.5: 1}, "first order"),
    ],
)
def test_bad_deltas(P, deltas, message):
    with pytest.raises(ValueError, match=message):
        lab.Differential(P, (0, 1), "periodic", "periodic", deltas=deltas)


@pytest.mark.parametrize("theta", [1j, np.nan, "1", None])
def test_a_bad_phase(theta):
    with pytest.raises(ValueError, match="real, finite phase"):
        lab.Bloch(theta)
