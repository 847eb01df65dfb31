"""`spectrum` for chains and ribbons, against closed forms and other methods."""

import re

import numpy as np
import pytest
import random_chains
import random_problems
import reference_problems as known
from scipy import linalg, optimize

import qpm_lab as lab

INF = np.inf
EVERYWHERE = (-INF, INF)


def assert_spectrum(A, bands, levels, tol=1e-10, window=EVERYWHERE, slack=1e-15):
    whole = lab.spectrum(A, window, tol)
    found = whole.eigenvalues
    assert whole.bands.ravel() == pytest.approx(bands, abs=1e-12)
    assert whole.count == len(found) == len(levels) and found.width.max(initial=0) < tol
    assert np.all((found.lower - slack <= levels) & (levels <= found.upper + slack))
    return whole


def chain(energy, **options):
    return lab.Lattice(lambda j: {j - 1: 1, j + 1: 1, j: energy(j)}, 0, **options)


def bonds(hop, first=-INF):
    """hop(j) joins j to j + 1."""

    def hopping(j):
        return {j + 1: hop(j)} | ({j - 1: np.conj(hop(j - 1))} if j > first else {})

    return lab.Lattice(hopping, np.int64(0), period=2)


@pytest.mark.parametrize("period", [None, 1, 3])
@pytest.mark.parametrize(("v", "site"), [(1e-3, 0), (-1e-5, 77), (1.5, -7000)])
def test_one_site_binds_one_level(v, site, period):
    A, level = chain(lambda j: v * (j == site), period=period), np.sign(v) * np.hypot(2, v)
    assert_spectrum(A, [-2, 2], [level], tol=1e-11)
    found = lab.locate(A, np.sort([2 * np.sign(v), 3 * np.sign(v)]), 1e-10)
    assert found.count == 1 and found.lower[0] <= level <= found.upper[0] < found.lower[0] + 1e-10


def test_the_mode_along_the_leads():
    found = lab.locate(chain(lambda j: 1e-3 * (j == 5), period=1), (2, 3))
    ratio, sites = (np.hypot(2, 1e-3) - 1e-3) / 2, np.array([5, 6, -995, 10_005])
    exact = ratio ** abs(sites - 5.0) * np.sqrt((1 - ratio**2) / (1 + ratio**2))
    assert abs(found.modes(sites)[:, 0]) == pytest.approx(exact, rel=1e-7)
    assert np.isrealobj(found.modes(sites)) and not found.modes(["no site", (5, 1)]).any()
    assert found.pencil.samples.weights.size < 20


def test_the_end_state_and_the_wall_of_su_schrieffer_and_heeger():
    bands = [-1.5, -0.5, 0.5, 1.5]
    assert_spectrum(bonds(lambda j: [0.5j, 1][j % 2], first=0), bands, [0])
    assert_spectrum(bonds(lambda j: [1, 0.5][j % 2], first=0), bands, [])
    assert_spectrum(bonds(lambda j: [0.5, 1][(j + (j < 0)) % 2]), bands, [0])


def test_the_end_state_of_rice_and_mele():
    def hopping(site):
        j, kind = site
        if kind == "B":
            return {(j, "A"): 0.6, (j + 1, "A"): 1, site: -0.3}
        return {(j, "B"): 0.6, site: 0.3} | ({(j - 1, "B"): 1} if j else {})

    edges = np.hypot(0.3, [1.6, 0.4, 0.4, 1.6]) * [-1, -1, 1, 1]
    assert_spectrum(lab.Lattice(hopping, (0, "A"), period=1), edges, [0.3])


def test_a_flat_band_and_a_state_that_no_lead_sees():
    """Only the sum of the two legs hops. Their difference has the energy e - c on each rung."""

    def hopping(site):
        j, leg = site
        hops = {(j + step, other): 0.5 for step in (-1, 1) for other in (0, 1)}
        return hops | {(j, 1 - leg): 3 + (j == 2), site: 1.5 * (j == 2)}

    assert_spectrum(lab.Lattice(hopping, (0, 0), 1), [-3, -3, 1, 5], [-2.5, 3 + np.hypot(2, 2.5)])


def test_two_copies_have_double_levels():
    def turn(j):
        angle = 0.3 + j % 2 + (abs(j) < 3) * j
        return np.array([[np.cos(angle), 1j * np.sin(angle)], [1j * np.sin(angle), np.cos(angle)]])

    def hopping(site):
        j, k = site
        columns = {step: (turn(j + step) @ turn(j).conj().T)[:, k] for step in (-1, 1)}
        return {(j + s, i): z for s in columns for i, z in enumerate(columns[s])} | {
            site: 1e-3 * (j == 0)
        }

    assert_spectrum(lab.Lattice(hopping, (0, 0), 2), [-2, 2], [np.hypot(2, 1e-3)] * 2, slack=1e-14)


def test_hops_that_pass_the_next_cell():
    A = lab.Lattice(lambda j: {j - 2: 1, j + 2: 1, j: 1.5 * (j == 0)}, 0, period=1)
    assert_spectrum(A, [-2, 2], [2.5])

    def level(theta):
        return 2 * np.cos(theta) - np.sin(3 * theta)

    A = lab.Lattice(
        lambda j: {j - 1: 1, j + 1: 1, j + 3: 0.5j, j - 3: -0.5j, j: 1.5 * (j == 0)}, 0, 1
    )
    top = -optimize.minimize_scalar(lambda t: -level(t), (-0.7, -0.2), tol=1e-12).fun
    levels = level(np.linspace(0, 2 * np.pi, 2000, endpoint=False))
    root = optimize.brentq(lambda x: np.mean(1.5 / (x - levels)) - 1, top + 0.01, 5, xtol=1e-15)
    assert_spectrum(A, [-top, top], [root], slack=1e-14)


def test_an_interface_of_two_periods():
    def energy(j):
        return [6, 9][j % 2] if j < 0 else np.cos(2 * np.pi * j / 3)

    whole = lab.spectrum(chain(energy, period=(2, 3)), EVERYWHERE)
    assert whole.bands[3:].ravel() == pytest.approx([5, 6, 9, 10], abs=1e-12)
    values, vectors = linalg.eigh_tridiagonal([*map(energy, range(-400, 400))], np.ones(799))
    is_bound = np.sum(vectors[200:600] ** 2, axis=0) > 1 - 1e-9
    assert is_bound.any() and whole.eigenvalues.lower == pytest.approx(values[is_bound], abs=1e-12)


def test_a_weak_defect_in_a_ribbon():
    A, window, level = known.ribbon(20, 0.05)
    assert_spectrum(A, [window[0], 2 + 2 * np.cos(np.pi / 21)], [level], window=window, slack=1e-14)


@pytest.mark.parametrize("number", range(12))
def test_random_chains_and_ladders(number):
    assert random_problems.judge_spectrum(random_chains.draw(38, number)) == ("right", "")


@pytest.mark.parametrize("energy", [lambda j: -np.exp(-abs(j) / 3), lambda j: -1 / (1 + j * j)])
def test_a_defect_that_never_quite_ends(energy):
    values = linalg.eigvalsh_tridiagonal(
        [*map(energy, range(-2000, 2001))], np.ones(4000), "v", (-4, -2.001)
    )
    assert_spectrum(chain(energy), [], values, window=(-4, -2.001), slack=1e-14)


def test_levels_may_accumulate():
    with pytest.warns(UserWarning, match=r"within \S+ of -2 are left out.*so slowly"):
        whole = lab.spectrum(chain(lambda j: -1 / (1 + j * j)), (-3, 0))
    assert whole.bands == pytest.approx(np.array([[-2, 0]]), abs=1e-12) and whole.count >= 3


def test_a_defect_longer_than_the_first_look():
    def energy(j):
        return 1.5 * (j == 14_000) - 1.0 * (0 <= j < 12_000)

    assert_spectrum(chain(energy, period=1), [], [2.5], window=(2.1, 3))


def test_a_finite_lattice_has_no_bands():
    ring = lab.Lattice(lambda j: {(j - 1) % 5: 1, (j + 1) % 5: 1}, 0)
    assert_spectrum(ring, [], np.sort(2 * np.cos(2 * np.pi * np.arange(5) / 5)))


def test_locate_names_a_band_and_finds_the_ground_state():
    A = chain(lambda j: -1e-3 * (j == 0), period=1)
    with pytest.warns(UserWarning, match=r"the band \[-2, 2\]"):
        assert len(lab.locate(A, (-3, 0))) == 1
    assert lab.locate(A, lowest=1).lower == pytest.approx([-np.hypot(2, 1e-3)], abs=1e-10)
    with pytest.warns(UserWarning, match="Ask for fewer. The first band begins at -2. "):
        assert len(lab.locate(A, lowest=2)) == 1


def test_it_says_how_far_the_period_was_checked():
    assumption = lab.spectrum(chain(lambda j: 0, period=1), EVERYWHERE).assumption
    left, right = map(int, re.findall(r"at every site as far as the position (\S+),", assumption))
    assert left < -8000 and right > 8000


@pytest.mark.parametrize("period", [1, 2, 4])
def test_a_wrong_period_names_a_site(period):
    with pytest.raises(ValueError, match=f"period={period} does not hold") as error:
        lab.locate(chain(lambda j: j % 3, period=period), (5, 6))
    first, second = map(
        int, re.search(r"site (\S+) are not those from (\S+),", str(error.value)).groups()
    )
    assert abs(second - first) == period


@pytest.mark.parametrize("period", [0, -2, 1.5, INF, "2", (1, 0)])
def test_a_period_must_be_a_positive_whole_number(period):
    with pytest.raises(ValueError, match="period must be a positive, whole number"):
        chain(abs, period=period)


def test_what_is_no_chain_is_refused_and_locate_goes_on():
    plane = known.graphene()
    plane.period = 4
    with pytest.raises(ValueError, match="infinite across too"):
        lab.spectrum(plane, (0.52, 1.16))
    found = lab.locate(plane, (0.52, 1.16), 1e-2)
    assert found.count is None and found.lower[0] < 0.5696522043 < found.upper[0]
    with pytest.raises(ValueError, match="each site must be a whole number"):
        lab.spectrum(lab.Lattice(lambda s: {"ab"[s == "a"]: 1}, "a"), (0, 2))
    with pytest.raises(ValueError, match="give Lattice their period"):
        lab.spectrum(chain(lambda j: j % 2), (3, 4))
    with pytest.raises(lab.NotSelfAdjoint, match="Each hop needs its reverse"):
        lab.spectrum(lab.Lattice(lambda j: {j - 1: 1, j + 1: 2}, 0, 1), (4, 5))


def test_with_no_period_locate_keeps_its_pencil_and_gains_a_count():
    found = lab.locate(chain(lambda j: 1.5 * (j == 0)), (2.1, 3))
    assert found.count == 1 and "A count found 1" in repr(found)
    assert found.vectors.shape == (len(found.pencil.basis.sites), 1)


@pytest.mark.parametrize("every", [64, 100, 200, 1000])
@pytest.mark.parametrize("energy", [-1.5, 1e-3])
def test_a_defect_that_recurs_is_not_taken_for_a_finite_one(every, energy):
    with pytest.raises(ValueError, match="does not hold far out"):
        lab.spectrum(chain(lambda j: energy * (j % every == 0), period=1), EVERYWHERE)


@pytest.mark.parametrize("site", [9000, -9999])
def test_a_defect_near_the_end_of_the_check(site):
    assert_spectrum(chain(lambda j: 1.5 * (j == site), period=1), [-2, 2], [2.5])


def test_the_lowest_level_may_be_one_of_a_close_pair():
    found = lab.locate(chain(lambda j: -1.5 * (j in (0, 60)), period=1), lowest=1, tol=1e-10)
    assert len(found) == 1 and found.lower[0] <= -2.5 <= found.upper[0]


def test_sites_that_are_far_apart():
    A = lab.Lattice(lambda j: {j - 100: 1, j + 100: 1, j: 1.5 * (j == 0)}, 0, period=1)
    assert_spectrum(A, [-2, 2], [2.5])


def test_an_error_in_the_hops_names_its_site():
    with pytest.raises(IndexError, match=r"hopping\(-?5\d\)"):
        lab.spectrum(chain(lambda j: ([0] * 50)[abs(j)], period=1), EVERYWHERE)


@pytest.mark.parametrize("weak", [1e-9, 1e-10, 1e-13, 1e-15])
def test_bands_that_are_flat_to_rounding(weak):
    A = bonds(lambda j: 1 if j % 2 else weak, first=0)
    assert_spectrum(A, [-1 - weak, -1 + weak, 1 - weak, 1 + weak], [0], tol=1e-12)


def levels_of(energies, hop, window):
    return linalg.eigvalsh_tridiagonal(energies, np.full(len(energies) - 1, hop), "v", window)


@pytest.mark.parametrize("period", [1, 3])
def test_one_huge_energy_hides_no_other_level(period):
    A = chain(lambda j: 1e13 * (j == 0) + 1.5 * (j == 30) - 1e-3 * (j == -4000), period=period)
    with pytest.warns(UserWarning, match="below the rounding"):  # of the level near 1e13
        whole = lab.spectrum(A, EVERYWHERE)
    wall = levels_of([-1e-3 * (j == 4000) for j in range(1, 60_000)], 1, (-3, -2))
    assert whole.eigenvalues.lower == pytest.approx([*wall, 2.5, 1e13], rel=1e-12)
    assert whole.count == 3 and whole.edge_error < 1e-12


def test_a_faint_step_under_a_large_constant_is_no_rounding():
    def medium(j):
        return 1e4 + np.cos(2 * np.pi * j / 3 + 0.3)

    whole = lab.spectrum(chain(lambda j: medium(j) + 2e-7 * (abs(j) < 3000), period=3), EVERYWHERE)
    cells = [np.diag(medium(np.arange(3))) + np.ones((3, 3)) - np.eye(3) for _ in range(2)]
    cells[1][0, 2] = cells[1][2, 0] = -1
    edges = np.sort(np.linalg.eigvalsh(cells), None)
    assert whole.bands.ravel() == pytest.approx(edges, abs=whole.edge_error)
    assert whole.edge_error < 1e-9 and whole.count == len(whole.eigenvalues) == 3


@pytest.mark.parametrize(("constant", "amplitude", "step"), [(1000, 1e-3, 2e-8), (0, 1, 2e-11)])
def test_a_faint_step_moves_a_level(constant, amplitude, step):
    def energy(j):
        return amplitude * np.cos(2 * np.pi * j / 3) + 0.02 * (j == 0) + step * (120 <= j < 220)

    whole = lab.spectrum(chain(lambda j: constant + energy(j), period=3), EVERYWHERE)
    level = levels_of([*map(energy, range(-6000, 6000))], 1, (2, 3))[-1] + constant
    slack = 1e-15 * (1 + constant)
    assert whole.eigenvalues.lower[-1] - slack <= level <= whole.eigenvalues.upper[-1] + slack


@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize("size", [3000, 20_000])
def test_the_hop_that_closes_a_ring(size, period):
    def hopping(j):
        return {0 if j == size - 1 else j + 1: 1, j - 1 if j else size - 1: 1, j: 1.5 * (j == 0)}

    ring = lab.Lattice(hopping, 0, period)
    assert not len(lab.locate(ring, (2.1, 2.3)))
    assert lab.locate(ring, (2.1, 3)).lower == pytest.approx([2.5])
    with pytest.raises(ValueError, match="the limit is 400"):
        lab.spectrum(ring, (2.1, 3))


def test_a_defect_in_the_last_sites_that_are_read():
    assert_spectrum(chain(lambda j: 1.5 * (j == 11_000), period=1), [-2, 2], [2.5])


@pytest.mark.parametrize("search", [lab.spectrum, lab.locate])
@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize(
    ("source", "target"), [(0, 10), (0, 100), (5, -40), (3000, 3002), (0, 10**5)]
)
def test_a_hop_with_no_reverse(source, target, period, search):
    A = lab.Lattice(
        lambda j: {j - 1: 1, j + 1: 1} | ({target: 1} if j == source else {}), 0, period
    )
    with pytest.raises(lab.NotSelfAdjoint, match="Each hop needs its reverse"):
        search(A, (2.1, 5))


@pytest.mark.parametrize("search", [lab.spectrum, lab.locate])
@pytest.mark.parametrize("period", [None, 1])
def test_a_spin_that_is_named_with_the_amplitude_0(period, search):
    def hopping(site):
        j, spin = site
        other = "down" if spin == "up" else "up"
        return {
            (j - 1, spin): 1,
            (j + 1, spin): 1,
            (j, other): 0,
            site: 1.5 * (site == (0, "down")),
        }

    assert "(0, 'down') seems not" in repr(
        search(lab.Lattice(hopping, (0, "up"), period), (2.1, 3))
    )
    both = search(lab.Lattice(hopping, [(0, "up"), (70, "down")], period), (2.1, 3))
    assert getattr(both, "eigenvalues", both).lower == pytest.approx([2.5]) and both.count == 1
    assert "seems not" not in repr(both)


def test_a_list_of_origins_is_checked():
    with pytest.raises(ValueError, match="one site or more"):
        lab.Lattice(dict, [])
    with pytest.raises(ValueError, match="must be hashable"):
        lab.Lattice(dict, [[0, 1], [0, 2]])


def test_narrow_bands():
    def energy(j):
        return j % 5 + 0.3 * (j == 0)

    whole = lab.spectrum(
        lab.Lattice(lambda j: {j - 1: 0.1, j + 1: 0.1, j: energy(j)}, 0, 5), EVERYWHERE
    )
    values, vectors = linalg.eigh_tridiagonal([*map(energy, range(-100, 100))], np.full(199, 0.1))
    is_bound = np.sum(vectors[50:150] ** 2, axis=0) > 1 - 1e-6
    assert whole.eigenvalues.lower == pytest.approx(values[is_bound], abs=1e-11)
    assert whole.count == len(whole.bands) == 5


def test_the_flat_band_of_a_tube_with_sites_removed():
    def hopping(site):
        j, y = site
        targets = [(j - 1, y), (j + 1, y), (j, (y + (1 if (j + y) % 2 else -1)) % 4)]
        return {(k, z): 1 for k, z in targets if k % 2 or z}

    whole = lab.spectrum(lab.Lattice(hopping, (0, 1), 2), EVERYWHERE)
    edges = [-2.7979326519, -0.7071067812, 0, 0, 0.7071067812, 2.7979326519]
    assert whole.bands.ravel() == pytest.approx(edges, abs=1e-10) and whole.count == 0


def test_one_level_between_two_flat_bands():
    forward = np.array([[1, 1j], [1j, -1]]) / 2

    def hopping(site):
        j, k = site
        back = {(j - 1, i): forward[k, i].conjugate() for i in (0, 1) if j}
        return {(j + 1, i): forward[i, k] for i in (0, 1)} | back

    assert_spectrum(lab.Lattice(hopping, (0, 0), 1), [-1, -1, 1, 1], [0])


@pytest.mark.parametrize("search", [lab.spectrum, lab.locate])
def test_the_limits_of_a_chain_are_stated(search):
    with pytest.raises(ValueError, match="the limit is 1,000,000 positions"):
        search(lab.Lattice(lambda j: {j + 10**9: 1, j - 10**9: 1}, 0, 1), (3, 4))
    with pytest.raises(ValueError, match=r"limited to within 1e\+18 of 0"):
        search(lab.Lattice(lambda j: {j + 1: 1, j - 1: 1}, 10**20, 1), (3, 4))
