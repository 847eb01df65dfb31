"""The plan is decided from the operator alone, and each route keeps its checks."""

import numpy as np
import pytest

import qpm_lab as lab
from qpm_lab.search.plan import plan_for

INF, TURN = np.inf, [[0, -1], [1, 0]]


def schrodinger(V, *domain, **options):
    return lab.Differential([V, 0, -1], *domain, **options)


def ribbon(width, period=None):
    def hopping(site):
        j, y = site
        targets = [(j - 1, y), (j + 1, y), (j, y - 1), (j, y + 1)]
        return {t: 1 for t in targets if 0 <= t[1] < width} | {site: 5 * (site == (0, 0))}

    return lab.Lattice(hopping, (0, 0), period)


def chain(energy):
    return lab.Lattice(lambda j: {j - 1: 1, j: energy(j), j + 1: 1}, 0)


def well_and_crystal(x):
    return np.cos(x) + 0.01 * np.maximum(-x, 0)


def growing_mass(x):
    return [[x, 0], [0, -x]]


PLANS = [
    (schrodinger(0, (0, 1), "dirichlet", "neumann"), "WALL WALL MESH STURM"),
    (schrodinger(lambda x: np.exp(-2 * x) - np.exp(-x)), "CONFINING CONSTANT MESH STURM"),
    (schrodinger(lambda x: 1e4 + np.log(1 + x * x)), "CONFINING CONFINING MESH STURM"),
    (schrodinger(lambda x: x), "UNKNOWN CONFINING MESH STURM"),
    (schrodinger(np.cos), "UNKNOWN UNKNOWN MESH STURM"),
    (schrodinger(np.cos, period=2 * np.pi), "PERIODIC PERIODIC TAILS SCATTERING"),
    (schrodinger(well_and_crystal, period=2 * np.pi), "CONFINING PERIODIC TAILS SCATTERING"),
    (schrodinger(lambda x: x * x, period=1), "CONFINING CONFINING MESH STURM"),
    (lab.Differential([growing_mass, TURN]), "CONFINING CONFINING MESH SCATTERING"),
    (lab.Differential([lambda x: x, TURN]), "UNKNOWN UNKNOWN MESH NONE"),  # Klein's paradox
    (ribbon(3), "CONSTANT CONSTANT BALLS SCATTERING"),
    (ribbon(3, period=1), "PERIODIC PERIODIC TAILS SCATTERING"),
    (ribbon(100), "UNKNOWN UNKNOWN BALLS NONE"),
    (chain(lambda j: j % 2), "UNKNOWN UNKNOWN BALLS NONE"),
]


@pytest.mark.parametrize(("operator", "expected"), PLANS)
def test_the_plan(operator, expected):
    with np.errstate(all="ignore"):
        plan = plan_for(operator)
    assert [part.name for part in (*plan.sides, plan.route, plan.counting)] == expected.split()


def test_a_wide_ribbon_says_why_it_has_no_count():
    found = lab.locate(ribbon(100), (4.5, 9))
    assert (len(found), found.count) == (1, None)
    assert "give its period" in found.assumption


def test_a_table_that_ends_far_out_costs_only_the_count():
    table = [0.0] * 3000
    found = lab.locate(chain(lambda j: table[abs(j)] + 1.5 * (j == 0)), (2.1, 3))
    assert found.lower == pytest.approx([2.5], abs=1e-8)
    assert found.count is None


def test_an_unsymmetric_hop_far_out_is_refused_by_both():
    A = lab.Lattice(lambda j: {j - 1: 1, j: 1.5 * (j == 0), j + 1: 1 + (j == 3000)}, 0)
    for search in (lab.locate, lab.spectrum):
        with pytest.raises(lab.NotSelfAdjoint):
            search(A, (2.1, 3))


def test_a_level_that_the_balls_do_not_reach_comes_from_the_tails():
    found = lab.locate(chain(lambda j: 1.5 * (j == 0) + 2.1 * (j == 4000)), (2.1, 3))
    assert len(found) == found.count == 2
    assert np.all((found.lower - 1e-15 <= [2.5, 2.9]) & (found.upper + 1e-15 >= [2.5, 2.9]))
