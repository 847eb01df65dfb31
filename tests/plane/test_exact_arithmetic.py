"""The meshes, the elements and the bounds on rounding, against exact arithmetic."""

from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from flint import arb, fmpq, fmpq_mat
from scipy import sparse, special

import qpm_lab as lab
from qpm_lab.formulas.settings import our_settings
from qpm_lab.plane import elements
from qpm_lab.plane.count import _masses, has_few_negatives, is_at_most
from qpm_lab.plane.mesh import ENDS, Edge
from qpm_lab.plane.proposals import Galerkin
from qpm_lab.plane.spaces import Space
from qpm_lab.plane.square_root import TrialFunctions, rooted, squared

# An L, turned and far from the origin, so that no midpoint is a pair of doubles.
L = np.array([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]) @ [[0.8, 0.6], [-0.7, 0.9]] + 1e3
P, Q, W, SHIFT = 0.7, -3.1, 1.3, 5.3
NODES = elements.EXACT_NODES


def exact(x):
    return fmpq(*float(x).as_integer_ratio())


rational = np.vectorize(exact, [object])
rounded = np.vectorize(lambda x: int(x.p) / int(x.q), [float])


def exact_corners(mesh):
    given = rational(mesh.given)[mesh.roots]
    return given[:, :1] + rational(mesh.places) @ (given[:, 1:] - given[:, :1])


def exact_geometry(mesh):
    corners = exact_corners(mesh)
    sides = corners[:, 1:] - corners[:, :1]
    return sides, sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]


def integral(f):
    return sum(
        c * fmpq(factorial(i) * factorial(j), factorial(i + j + 2)) for (i, j), c in f.terms()
    )


def graded(operator, levels):
    mesh = operator.mesh
    grading = levels * np.all(mesh.points == 1e3, axis=1)
    return operator.sampled.on_finer(mesh.refined(np.zeros(len(mesh), int), grading))


def test_a_refined_mesh_fills_its_domain_exactly():
    rng = np.random.default_rng(0)
    A = lab.Elliptic(L, neumann=lambda x, y: x > 1e3)
    mesh = graded(A, 80).mesh
    for _ in range(4):
        mesh = mesh.refined(rng.integers(0, 3, len(mesh)) * (rng.random(len(mesh)) < 0.1))
    sides, determinants = exact_geometry(mesh)
    assert sum(map(abs, determinants)) == sum(map(abs, exact_geometry(A.mesh)[1]))
    assert mesh.determinants.tolist() == rounded(determinants).tolist()
    assert np.all(abs(rational(mesh.sides[0]) - sides) <= rational(3 * 2.0**-53 * mesh.sides[1]))
    assert mesh.areas.min() < 1e-24

    # A vertex is one point, and an edge has a triangle on each side unless it is the boundary's.
    corners = exact_corners(mesh).reshape(-1, 2)
    places = {(vertex, *xy) for vertex, xy in zip(mesh.triangles.ravel(), corners, strict=True)}
    assert len(places) == len({place[1:] for place in places}) == mesh.triangles.max() + 1
    neighbours = np.bincount(mesh.edges.ravel())[mesh.edges]
    assert np.array_equal(neighbours, np.where(mesh.kinds == Edge.INNER, 2, 1))
    for kind in (Edge.DIRICHLET, Edge.NEUMANN):
        before, after = (m.lengths[m.kinds == kind].sum() for m in (A.mesh, mesh))
        assert after == pytest.approx(before, rel=1e-13)
    assert np.all(np.diff(mesh.triangles[:, ENDS]) > 0)


def test_the_elements_span_their_spaces():
    k = elements.DEGREE
    scalars = elements._coefficients(elements.lagrange().components[0])
    x, y, divergence = map(elements._coefficients, elements.raviart_thomas().components)
    assert fmpq_mat(scalars).rank() == elements.lagrange().size == (k + 1) * (k + 2) // 2
    assert fmpq_mat(x + y).rank() == elements.raviart_thomas().size == k * (k + 2)
    assert fmpq_mat(divergence).rank() == k * (k + 1) // 2


def test_the_rule_is_exact_for_a_product_of_two_basis_functions():
    with our_settings():
        rule = elements._exact_rule(NODES)
        for i, j in [(16, 0), (0, 16), (7, 9), (0, 0), (3, 4)]:
            known = fmpq(factorial(i) * factorial(j), factorial(i + j + 2))
            assert abs(sum(w * s**i * t**j for s, t, w in rule) - known) < 1e-100


@pytest.mark.parametrize("element", [elements.lagrange, elements.raviart_thomas])
def test_a_table_is_right_to_a_rounding_of_its_tail(element):
    with our_settings():
        rule = elements._exact_rule(NODES)
        for table, part in zip(
            elements.tables(element(), NODES), element().components, strict=True
        ):
            for i in range(0, len(rule), 7):
                for j, f in enumerate(part):
                    error = at(f, rule[i]) - table.head[i, j] - table.tail[i, j]
                    assert abs(error) <= 2.0**-53 * abs(table.tail[i, j]) + 1e-100


def at(f, node):
    s, t, weight = node
    return weight.sqrt() * sum((c * s ** int(i) * t ** int(j) for (i, j), c in f.terms()), arb(0))


def exact_functions(functions):
    """On each triangle: |det|; and for each function the value and the image, less the factors
    √w, 1/√p, 1/√p, c. Those go into the weights."""
    mesh = functions.sampled.mesh
    p, w, c2 = exact(P), exact(W), exact(Q) + exact(SHIFT) * exact(W)
    U, Z = (rational(functions.scalars.on_triangles(X)) for X in (functions.U, functions.Z))
    S = rational(functions.fields.on_triangles(functions.S))
    scalars = np.array(elements.lagrange().components[0], object)
    fields = np.array(elements.raviart_thomas().components[:2], object)
    for t, (((a, b), (c, d)), det) in enumerate(zip(*exact_geometry(mesh), strict=True)):

        def gradient(f, a=a, b=b, c=c, d=d, det=det):
            f0, f1 = f.derivative(0), f.derivative(1)
            return (d * f0 - b * f1) / det, (a * f1 - c * f0) / det

        pairs = []
        for u, z, (s0, s1) in zip(scalars @ U[t], scalars @ Z[t], (fields @ S[t]).T, strict=True):
            sx, sy = (a * s0 + c * s1) / det, (b * s0 + d * s1) / det
            divergence = gradient(sx)[0] + gradient(sy)[1]
            ux, uy = gradient(u)
            pairs.append(([u, sx, sy, z], [(c2 * z - divergence) / w, p * ux, p * uy, u]))
        yield [abs(det) * weight for weight in (w, 1 / p, 1 / p, c2)], pairs


def some_functions(kind):
    A = lab.Elliptic(L, P, Q, W, neumann=lambda x, y: x > 1001, cut=lambda x, y: y < 999.2)
    sampled = graded(A, 1 if kind == "random" else 44)
    galerkin = Galerkin(sampled)
    if kind == "random":
        fields = Space(sampled.mesh, elements.raviart_thomas(), [Edge.NEUMANN, Edge.CUT])
        spaces = galerkin.space, galerkin.space, fields
        U, Z, S = (np.random.default_rng(1).standard_normal((space.size, 2)) for space in spaces)
    else:  # here the derivatives cancel, on the tiny triangles
        pairs = galerkin.lowest(1)
        fields, S = galerkin.fluxes(pairs, SHIFT, [Edge.NEUMANN, Edge.CUT])
        U = Z = pairs.U
    return TrialFunctions(sampled, SHIFT, galerkin.space, fields, U, Z, S)


@pytest.mark.parametrize("kind", ["random", "a mode"])
def test_the_true_matrices_lie_within_the_errors(kind):
    functions = some_functions(kind)
    n = functions.U.shape[1]
    true = np.zeros((3, n, n), object)
    for weights, pairs in exact_functions(functions):
        for p, (first, second) in enumerate([(1, 1), (0, 1), (0, 0)]):
            for i, j in np.ndindex(n, n):
                terms = zip(weights, pairs[i][first], pairs[j][second], strict=True)
                true[p, i, j] += integral(sum(weight * f * g for weight, f, g in terms))
    assert np.array_equal(true[1], true[1].T)  # so the functions are in the domain, exactly
    pencil = functions.pencil()
    for A, T, error in zip(pencil.matrices, true, pencil.errors, strict=True):
        assert np.linalg.norm(rounded(rational(A) - T), 2) <= error < 1e-12 * pencil.A0.max()


@pytest.mark.parametrize("kind", ["random", "a mode"])
def test_each_triangles_samples_lie_within_their_bounds(kind):
    functions = some_functions(kind)
    (chunk,) = functions.chunks(NODES)
    shares = []
    with our_settings():
        rule = elements._exact_rule(NODES)
        on_triangles = list(exact_functions(functions))
        for t in np.argsort(functions.sampled.mesh.areas)[[0, 1, 3, -2, -1]]:
            weights, pairs = on_triangles[t]
            computed = [(chunk.values, chunk.value_error), (chunk.images, chunk.image_error)]
            for parts, (samples, bounds) in zip(pairs[0], computed, strict=True):
                terms = zip(weights, parts, strict=True)
                true = [arb(weight).sqrt() * at(f, node) for weight, f in terms for node in rule]
                errors = [
                    float(x - y) for x, y in zip(true, samples[t, :, 0].tolist(), strict=True)
                ]
                shares.append(np.linalg.norm(errors) / bounds[t, 0])
    assert 1e-3 < max(shares) <= 1


def test_functions_outside_the_domain_get_no_pencil():
    functions = some_functions("random")
    mesh = functions.sampled.mesh
    for change in [
        {"fields": Space(mesh, elements.raviart_thomas(), [Edge.NEUMANN])},
        {"scalars": Space(mesh, elements.lagrange(), [Edge.CUT])},
        {"shift": 0.0},
    ]:
        with pytest.raises(ValueError, match=r"break a condition|no square root"):
            replace(functions, **change).pencil()


def test_squares_and_roots_round_the_safe_way():
    rng = np.random.default_rng(2)
    for x, shift in rng.uniform(1, 9, (200, 2)) * [1, -0.1]:
        lower, upper = squared(np.array(x), np.array(x), shift)
        assert exact(lower) < exact(x) ** 2 - exact(shift) < exact(upper)
        a, b = rooted((x, x), shift)
        assert exact(b) ** 2 < exact(x) + exact(shift) < exact(a) ** 2


@pytest.mark.parametrize("seed", range(5))
def test_a_count_of_negative_eigenvalues_is_never_too_low(seed):
    """Rounding decides the sign of a zero eigenvalue, and the margin must take it as negative."""
    rng = np.random.default_rng(seed)
    X = rng.integers(-3, 4, (12, 12)).astype(float) + 9 * np.eye(12)
    nothing = np.zeros(12)
    for last, allowed in [(1.0, True), (0.0, False), (-1.0, False)]:
        H = sparse.csr_array(X @ np.diag([-1.0] * 3 + [1.0] * 8 + [last]) @ X.T)
        assert has_few_negatives(H, nothing, 3) == allowed
        assert not has_few_negatives(H, nothing, 2) and not has_few_negatives(H, nothing + 1e4, 4)


def test_the_masses_of_the_count():
    b = elements._HATS
    for (k, i, j), mass in np.ndenumerate(_masses()):
        assert mass == pytest.approx(rounded(2 * integral(b[k] * (1 - 2 * b[i]) * (1 - 2 * b[j]))))


def test_the_count_with_a_potential_is_an_upper_bound_and_of_the_second_order():
    A = lab.Elliptic(
        [(0, 0), (np.pi, 0), (np.pi, np.pi), (0, np.pi)], q=lambda x, y: 20 * np.cos(2 * x)
    )
    level = special.mathieu_b(1, 10) + 1
    mesh = A.mesh
    for _ in range(6):
        mesh = mesh.refined(np.full(len(mesh), 2))
        assert not is_at_most(0, level + 1e-9, mesh, A.coefficients)
    assert is_at_most(0, level - 0.05, mesh, A.coefficients)  # infima would lose 0.5


@pytest.mark.parametrize(("neumann", "first"), [(False, 1), (True, 0)])
def test_the_count_is_an_upper_bound_on_every_mesh(neumann, first):
    A = lab.Elliptic([(0, 0), (np.pi, 0), (np.pi, np.pi), (0, np.pi)], P, Q, W, neumann)
    n = np.arange(first, 9) ** 2
    levels = np.sort((P * np.add.outer(n, n).ravel() + Q) / W)
    mesh = A.mesh
    for _ in range(5):
        mesh = mesh.refined(np.full(len(mesh), 2))
        for j in range(8):
            assert not is_at_most(j, levels[j] + 1e-9, mesh, A.coefficients)
    assert is_at_most(3, (levels[2] + levels[3]) / 2, mesh, A.coefficients)
