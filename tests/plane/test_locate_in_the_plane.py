"""`locate` on an `Elliptic`, against published values and closed forms."""

import pickle
import warnings

import numpy as np
import pytest
import random_plane
import skfem
from scipy import special

import qpm_lab as lab

PI = np.pi
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
L = np.array([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)], float)
L_FIRST = 9.6397238440219  # Trefethen and Betcke (2006)
DRUMS = [
    [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)],
    [(1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1), (1, -3), (1, -1), (3, -1)],
]
DRISCOLL = [2.53794399980, 3.65550971352, 5.17555935622, 6.53755744376, 7.24807786256]


def box(a):
    return [(-a, -a), (a, -a), (a, a), (-a, a)]


def assert_holds(found, known, width, slack=1e-13):
    assert len(found) == np.size(known) and found.width.max() < width
    assert np.all((found.lower - slack <= known) & (known <= found.upper + slack))


def test_the_l_shaped_drum():
    found = lab.locate(lab.Elliptic(L), lowest=10, tol=1e-9)
    assert found.count == 10 and found.width.max() < 1e-9
    assert_holds(found[[0, 2, 7, 8]], [L_FIRST, 2 * PI**2, 5 * PI**2, 5 * PI**2], 1e-9)
    assert "none is missing" in found.summary and "rest on a count" in found.assumption
    assert "quadrature is exact" in found.assumption


@pytest.mark.parametrize("drum", DRUMS)
def test_two_drums_that_sound_the_same(drum):
    assert_holds(lab.locate(lab.Elliptic(drum), lowest=5), DRISCOLL, 1e-8, slack=1e-11)


@pytest.mark.parametrize(
    ("domain", "unit"),
    [
        (L[::-1], 1),
        ([*L, L[0]], 1),
        (L + 2.0**30, 1),
        (L @ [[3, 4], [-4, 3]], 1 / 25),
        (L * 2.0**-60, 2.0**120),
        (L * 2.0**60, 2.0**-120),
        (skfem.MeshTri.init_lshaped().refined(), 1),
    ],
)
def test_units_places_and_numbering_change_nothing(domain, unit):
    found = lab.locate(lab.Elliptic(domain), lowest=1, tol=1e-10 * unit)
    assert_holds(found, L_FIRST * unit, 1e-10 * unit, 1e-13 * unit)


@pytest.mark.parametrize("number", range(2 * len(random_plane.FAMILIES)))
def test_drawn_problems(number):
    assert random_plane.judge(0, number)[1:] == ("right", "")


def test_lowest_may_end_inside_a_multiple_eigenvalue():
    assert_holds(lab.locate(lab.Elliptic(SQUARE), lowest=2), [2 * PI**2, 5 * PI**2], 1e-8)
    one = skfem.MeshTri()
    three = skfem.MeshTri(
        np.hstack([one.p + 2 * j for j in range(3)]), np.hstack([one.t + 4 * j for j in range(3)])
    )
    found = lab.locate(lab.Elliptic(three), lowest=4)
    assert_holds(found, PI**2 * np.array([2, 2, 2, 5]), 1e-8)
    assert found.count == 9 and found.window[1] == pytest.approx(5 * PI**2)


def test_windows():
    square = lab.Elliptic(SQUARE, neumann=True)
    assert_holds(lab.locate(square, (-1, 1)), 0, 1e-8)
    assert_holds(lab.locate(square, (1, 20)), PI**2 * np.array([1, 1, 2]), 1e-8)
    for window in [(1, 9), (-np.inf, -5)]:
        nothing = lab.locate(square, window)
        assert nothing.count == len(nothing) == 0 and nothing.modes([[0.5, 0.5]]).shape == (1, 0)
    on_the_end = lab.locate(square, (0, 10))
    assert len(on_the_end) == 2 and "but for 1 at an end" in on_the_end.summary


@pytest.mark.parametrize("window", [(9.63, 15), (0, 9.6398), (9.639723, 9.639724)])
def test_an_eigenvalue_near_an_end_of_the_window_is_kept_whatever_tol_is(window):
    assert_holds(lab.locate(lab.Elliptic(L), window, tol=0.1), L_FIRST, 0.1)


def test_thin_shapes():
    strip = lab.Elliptic(np.multiply(SQUARE, [1, 1e-3]), neumann=np.True_)
    assert_holds(lab.locate(strip, lowest=3, tol=1e-6), PI**2 * np.array([0, 1, 4]), 1e-6)
    fan = np.array([(j, (j + 1) % 4, 4) for j in range(4)])
    flat = skfem.MeshTri(np.array([*SQUARE, (0.4, 1e-5)]).T.copy(), fan.T.copy())
    assert_holds(lab.locate(lab.Elliptic(flat), lowest=1), 2 * PI**2, 1e-8)


@pytest.mark.parametrize("centre", [(1.69, -0.24), (1.61, -0.13), (1.77, -0.2)])
def test_the_count_allows_for_a_soft_spot_far_from_the_modes(centre):
    """The function (1 - r²/R²)² on the spot has a Rayleigh quotient below 4.72."""
    rooms = [(0, 0), (1.5, 0), (1.5, -0.3), (1.85, -0.3), (1.85, 0.05), (1, 0.05), (1, 1), (0, 1)]

    def p(x, y):
        return np.exp(-10 * np.exp(-((np.hypot(x - centre[0], y - centre[1]) / 0.015) ** 4)))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = lab.locate(lab.Elliptic(rooms, p=p), lowest=1, tol=1e-2)
    assert (caught and found.count is None) or found.upper[0] < 4.72


def test_the_modes_have_norm_1_and_vanish_outside():
    found = pickle.loads(pickle.dumps(lab.locate(lab.Elliptic(SQUARE, w=4), lowest=3)))
    points = np.vstack([np.random.default_rng(0).uniform(0, 1, (50, 2)), SQUARE, [(0.5, 0.5)]])
    u = found.modes(points)
    assert abs(u[:, 0]) == pytest.approx(np.sin(PI * points).prod(axis=1), abs=1e-7)
    pair = [np.sin(PI * points * k).prod(axis=1) for k in ([1, 2], [2, 1])]
    assert np.hypot(u[:, 1], u[:, 2]) == pytest.approx(np.hypot(*pair), abs=1e-6)
    assert not found.modes([[2, 0.5]]).any()
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        found.modes([0.5, 0.5])


def test_a_corner_where_the_condition_changes():
    """The L's first mode is even about its diagonal, and so is a mode of its half."""
    half = [(-1, -1), (1, -1), (1, 0), (0, 0)]
    even = lab.locate(lab.Elliptic(half, neumann=lambda x, y: x == y), lowest=1)
    assert_holds(even, L_FIRST, 1e-8)
    # Here the eigenfunction is like the cube root of the distance, and has no closed form.
    worst = lab.locate(lab.Elliptic(L, neumann=lambda x, y: y == 0 < x), lowest=2)
    assert worst.width[0] < 1e-8
    assert_holds(worst[1], 1.25 * PI**2, 1e-8)


def test_a_mesh_from_gmsh_with_a_hole_and_names(tmp_path):
    """A frame about a square hole. The mode sin πx sin πy of each of its cells continues round."""
    grid = [(x, y) for y in range(4) for x in range(4)]
    cells = [4 * y + x + 1 for y in range(3) for x in range(3) if (x, y) != (1, 1)]
    lines = [f"1 2 1 1 {a} {b}" for a, b in [(6, 7), (7, 11), (11, 10), (10, 6)]]
    lines += [f"2 2 2 1 {c} {c + a} {c + b}" for c in cells for a, b in [(1, 5), (5, 4)]]
    nodes = [*grid, (1.5, 1.5)]  # as Gmsh keeps the centre of a circle
    text = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    text += ["$PhysicalNames", "2", '1 1 "hole"', '2 2 "plate"', "$EndPhysicalNames"]
    text += ["$Nodes", len(nodes), *(f"{i} {x} {y} 0" for i, (x, y) in enumerate(nodes, 1))]
    text += ["$EndNodes", "$Elements", len(lines), *(f"{i} {s}" for i, s in enumerate(lines, 1))]
    (tmp_path / "frame.msh").write_text("\n".join(map(str, [*text, "$EndElements", ""])))
    mesh = skfem.MeshTri.load(tmp_path / "frame.msh")

    clamped = lab.locate(lab.Elliptic(mesh), (19.7, 19.8), tol=1e-5)
    assert_holds(clamped, 2 * PI**2, 1e-5)
    by_name = lab.locate(lab.Elliptic(mesh, neumann="hole"), lowest=1, tol=1e-5)
    in_the_hole = lab.Elliptic(mesh, neumann=lambda x, y: 0 < x < 3 and 0 < y < 3)
    assert np.asarray(by_name) == pytest.approx(
        np.asarray(lab.locate(in_the_hole, lowest=1, tol=1e-5))
    )
    assert by_name.upper[0] < lab.locate(lab.Elliptic(mesh), lowest=1, tol=1e-5).lower[0] / 2


def test_a_cut_gives_the_whole_planes_levels_and_no_count():
    A = lab.Elliptic(box(6), q=lambda x, y: x * x + y * y, cut=True)
    found = lab.locate(A, (0, 5), tol=1e-3)
    assert_holds(found, [2, 4, 4], 1e-3)
    assert found.count is None and "On a cut there is no count" in found.summary
    assert "is an estimate" in found.assumption

    near = lab.Elliptic(box(2.5), q=lambda x, y: x * x + y * y, cut=True)
    with pytest.warns(UserWarning, match="not died away at the cut"):
        assert_holds(lab.locate(near, lowest=1), 2, 2)


def test_a_state_that_clings_to_the_cut_gets_no_interval():
    """A strip of a crystal. Its spectrum is the line's, which `spectrum` finds with exact tails."""

    def V(x, y=0):
        return np.cos(x) - np.exp(-x * x)

    strip = [(-42, 0), (42, 0), (42, 2), (-42, 2)]
    window = (-0.3, 0.55)
    walled = lab.Elliptic(strip, q=V, neumann=lambda x, y: abs(x) < 42)
    assert lab.locate(walled, window, tol=1e-4).count == 3
    cut = lab.Elliptic(strip, q=V, neumann=lambda x, y: abs(x) < 42, cut=lambda x, y: abs(x) == 42)
    level = lab.spectrum(lab.Differential([V, 0, -1], period=2 * PI), window).eigenvalues
    assert_holds(lab.locate(cut, window, tol=1e-2), level.centre, 1e-2)


@pytest.mark.parametrize("name", ["p", "q", "w"])
@pytest.mark.parametrize(("place", "jump"), [(0.5 + 1e-9, 1), (0.5003, 1e-3), (0.37, 1e-6)])
def test_a_jump_inside_a_triangle_gives_no_false_interval(name, place, jump):
    steps = {"p": [1, 1], "q": [0, 0], "w": [1, 1]}
    steps[name][1] += jump
    A = lab.Elliptic(SQUARE, **{name: lambda x, y: np.where(x < place, *steps[name])})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = lab.locate(A, lowest=1, tol=1e-11)
    assert "inside a triangle" in str(caught[0].message)
    for lower, upper in np.asarray(found):
        below, above = (
            random_plane.prufer_angle(energy, PI**2, [place, 1 - place], *steps.values())
            for energy in (lower, upper)
        )
        assert below < PI < above
    assert len(found) or jump == 1


@pytest.mark.parametrize(
    "q",
    [
        lambda x, y: 2 * 3 * np.cos(2 * x),
        lambda x, y: 6 * float(np.cos(2 * x)),  # it takes no array
        lambda x, y: 6 * np.cos(2 * np.linalg.norm(x)),  # it mixes the points of an array
    ],
)
def test_a_function_means_what_it_gives_for_one_point(q):
    found = lab.locate(lab.Elliptic(PI * np.array(SQUARE), q=q), lowest=1)
    assert_holds(found, special.mathieu_b(1, 3) + 1, 1e-8)


def test_a_tol_that_is_out_of_reach():
    with pytest.warns(UserWarning, match="did not meet tol=1e-17.*below the rounding"):
        assert_holds(lab.locate(lab.Elliptic(SQUARE), lowest=1, tol=1e-17), 2 * PI**2, 1e-11, 4e-15)


def test_a_count_that_fails_is_reported_and_nothing_rests_on_it(monkeypatch):
    monkeypatch.setattr("qpm_lab.plane.count.MOST_COUNTING_TRIANGLES", 0)
    with pytest.warns(UserWarning, match="may be missing, since no count"):
        found = lab.locate(lab.Elliptic(SQUARE), lowest=6, tol=1e-4)
    assert_holds(found, PI**2 * np.array([2, 5, 5, 8, 10, 10]), 1e-4)
    assert found.count is None and "rest on a count" not in found.assumption
