"""Each fault of a domain, a coefficient or a request is refused by name."""

import numpy as np
import pytest
import skfem

import qpm_lab as lab

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def mesh(points, triangles):
    return skfem.MeshTri(np.array(points, float).T, np.array(triangles).T, validate=False)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1)], r"crosses or touches itself at \(0.5, 0.5\)"),
        ([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)], "crosses or touches itself"),
        ([(0, 0), (1, 1), (2, 2)], "no area"),
        ([(0, 0), (1, 1)], "no area"),
        ([], "must list a polygon's vertices"),
        ("drum.msh", "skfem.MeshTri.load"),
        ([(0, 0, 0), (1, 0, 0), (0, 1, 0)], "must list a polygon's vertices"),
        ([(0, 0), (1, 0), (np.nan, 1)], "NaN or infinite"),
        ([(0, 0), (1, 0), (np.inf, 1)], "NaN or infinite"),
        (1e-40 * np.array(SQUARE), "Change the units"),
        (1e14 + np.array(SQUARE), "Move it towards 0"),
        (mesh([*SQUARE, (2, 0)], [(0, 1, 2), (0, 1, 4)]), r"\(2, 0\) has no area"),
        (mesh([*SQUARE, (1, 1)], [(0, 1, 2), (0, 4, 3)]), r"doubled vertex at \(1, 1\)"),
        (mesh([*SQUARE, (1, 1 + 1e-9)], [(0, 1, 2), (0, 4, 3)]), "doubled vertex"),
        (
            mesh([*SQUARE, (0.5, 0.5)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)]),
            r"hanging .* \(0.5, 0.5\)",
        ),
        (mesh([*SQUARE, (0.333333, 0.333334)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)]), "hanging"),
        (mesh(SQUARE, [(0, 1, 2), (0, 1, 3)]), "overlap"),
        (mesh(SQUARE, [(0, 1, 2), (0, 1, 2), (0, 2, 3)]), "overlap"),
        (skfem.MeshTri2.init_circle(1), "straight triangles.*MeshTri2"),
        (skfem.MeshQuad(), "straight triangles.*MeshQuad"),
        (skfem.MeshTet(), "straight triangles.*MeshTet"),
        (skfem.MeshTri().refined(7), "32,768 triangles, and the limit is 10,000"),
    ],
)
def test_a_bad_domain(domain, message):
    with pytest.raises(ValueError, match=message):
        lab.Elliptic(domain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0}, "p is 0. It must be positive"),
        ({"w": -1}, "w is -1. It must be positive"),
        ({"w": lambda x, y: x - 0.1}, r"w is -0.1 at \(.*must be positive"),
        ({"p": lambda x, y: x}, "p vanishes at.*also on the boundary"),
        ({"q": np.nan}, "q is nan. It must be finite"),
        ({"q": lambda x, y: np.sqrt(x - 0.5)}, "q is nan at"),
        ({"q": 1j}, "must be a real number or a function"),
        ({"q": "x^2"}, "must be a real number or a function"),
        ({"q": lambda x, y: 1j * x}, "must return one real number"),
        ({"p": lambda x, y: np.eye(2)}, "must return one real number"),
        ({"p": 1e-90}, "change the units"),
        ({"neumann": lambda x, y: x == 2}, "chooses no edge"),
        ({"neumann": "left"}, "This domain has no names"),
        ({"cut": [0, 1]}, "must be a function of"),
        ({"neumann": True, "cut": lambda x, y: x == 1}, r"both choose the edge at \(1, 0.5\)"),
    ],
)
def test_a_bad_coefficient_or_condition(options, message):
    with pytest.raises(ValueError, match=message):
        lab.Elliptic(SQUARE, **options)


def test_names_and_signatures():
    named = skfem.MeshTri().with_boundaries({"left": lambda x: x[0] == 0})
    with pytest.raises(ValueError, match="Did you mean 'left'"):
        lab.Elliptic(named, neumann="lft")
    inner = skfem.MeshTri().with_boundaries({"all": lambda x: x[0] < 2}, boundaries_only=False)
    with pytest.raises(ValueError, match="edges inside the mesh"):
        lab.Elliptic(inner, neumann="all")
    with pytest.raises(TypeError, match=r"q\(x, y\), which must take two numbers"):
        lab.Elliptic(SQUARE, q=lambda x: x)


@pytest.mark.parametrize(
    ("options", "request_", "message"),
    [
        ({}, {"lowest": 101}, "at most 100 eigenvalues"),
        ({}, {"lowest": 10**9}, "at most 100 eigenvalues"),
        ({}, {"window": (1e6, 1.1e6)}, "at most 100 eigenvalues"),
        ({}, {"window": (0, np.inf)}, "not bounded above"),
        ({"cut": True}, {"window": (1e9, 2e9)}, "more than 10,000 triangles"),
    ],
)
def test_a_request_beyond_the_limits_takes_no_matrix(monkeypatch, options, request_, message):
    monkeypatch.setattr("qpm_lab.search.plane.trial.Galerkin", None)
    with pytest.raises(ValueError, match=message):
        lab.locate(lab.Elliptic(SQUARE, **options), **request_)


def test_spectrum_and_prove_refuse_it_by_name():
    A = lab.Elliptic(SQUARE)
    with pytest.raises(ValueError, match="spectrum cannot take an Elliptic"):
        lab.spectrum(A, (0, 1))
    for given in (A, lab.locate(A, lowest=1)):
        with pytest.raises(ValueError, match="prove cannot take an Elliptic"):
            lab.prove(given)
