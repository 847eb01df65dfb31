"""The search on a lattice says how far it looked, and what it could not reach."""

import numpy as np
import pytest
import reference_problems as known

import qpm_lab as lab


def assert_encloses(found, exact, slack=0):
    assert np.all((found.lower - slack <= exact) & (exact <= found.upper + slack))
    assert len(found) == np.size(exact) and found.width.max() < 1e-8


def chain(site):
    return lab.Lattice(lambda j: {j - 1: 1, j + 1: 1, j: -1.5 * (j == site)}, 0)


@pytest.mark.parametrize("site", [0, 100, -700, 3000])
def test_the_lowest_level_need_not_live_at_the_origin(site):
    assert_encloses(lab.locate(chain(site), lowest=1), -2.5)


def test_it_says_how_far_it_looked():
    found = lab.locate(chain(30_000), (-3, -2.1))
    assert not len(found) and "2003 sites within 1001 hops of 0" in found.assumption
    ring = lab.Lattice(lambda j: {(j - 1) % 5: 1, (j + 1) % 5: 1}, 0)
    assert "all the 5 sites" in lab.locate(ring, lowest=1).assumption


def test_it_names_a_site_that_the_origin_does_not_reach():
    def fock(n):
        hops = {n + 2: 0.375 * np.sqrt((n + 1) * (n + 2)), n - 2: 0.375 * np.sqrt(n * (n - 1))}
        return {n: 1.25 * (n + 0.5), **hops}

    for origin, levels in [(0, [0.5, 2.5, 4.5]), (1, [1.5, 3.5, 5.5])]:
        found = lab.locate(lab.Lattice(fock, origin), lowest=3)
        assert_encloses(found, levels, slack=1e-13)
        assert f"origin reaches, and {origin + 1} seems not" in repr(found)
    spins = lab.Lattice(lambda s: {(s[0] - 1, s[1]): 1, (s[0] + 1, s[1]): 1}, (0, 0))
    assert "(0, 1) seems not" in lab.locate(spins, (3, 4)).assumption


def test_a_boundary_or_a_vacancy_is_no_site_left_out():
    half_line = lab.Lattice(lambda j: {j + 1: 1, j - 1: 1 if j else 0}, 0)
    for A in (half_line, chain(0), known.graphene()):
        assert "seems not" not in lab.locate(A, (5, 6)).assumption
