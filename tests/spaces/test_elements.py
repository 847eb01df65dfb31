"""The true matrices of a pencil on elements, in ball arithmetic, lie within its `errors`."""

from itertools import pairwise

import numpy as np
import pytest
from flint import arb, arb_mat, arb_poly, ctx, fmpq, fmpq_poly
from oracles import dense

import qpm_lab as lab
from qpm_lab.operators.domain import Domain
from qpm_lab.spaces.assembler import assemble
from qpm_lab.spaces.elements import Elements
from qpm_lab.spaces.mesh import Mesh
from qpm_lab.spaces.shapes import PoleCellSpace

T = arb_poly([0, 1])
NODES = 110  # exact for the polynomials below, and good to 40 digits for the rest


@pytest.fixture(autouse=True)
def precision(monkeypatch):
    monkeypatch.setattr(ctx, "prec", 300)


def ball(x):
    return arb(fmpq(*map(int, x.as_integer_ratio())))


def plain_shapes(degree, order):
    """Each is a list of pairs (s, q), for the sum of the functions t^s q(t)."""
    R = 1 - T
    ends = (
        [R * R * (1 + 2 * T), T * R * R, T * T * (1 + 2 * R), -T * T * R] if order == 2 else [R, T]
    )
    for n in range(order, degree - order + 1):
        p = arb_poly(fmpq_poly.legendre_p(n))(2 * T - 1)
        ends.append(p.integral().integral() if order == 2 else p.integral())
    return [[(arb(0), q)] for q in ends]


def pole_shapes(space, s, F):
    """For the true exponent s, and the true terms of F, as pairs (power, coefficient)."""
    m, germs = space.order, PoleCellSpace.of(space.poles[0], space.degree, space.order)
    (a, b), e = germs.recurrence(), s + germs.e
    p = [arb_poly([0]), arb_poly([1])]
    for k in range(a.size):
        p.append(((T - ball(a[k])) * p[-1] - ball(b[k]) * p[-2]) * (1 / ball(b[k + 1])))
    inner = [1 + e * (1 - T), T - 1] if m == 2 else [T**0]
    at_one = [sum(c for _, c in F), sum((s + k) * c for k, c in F)]
    head = [(s + k, c * T**0) for k, c in F]
    head += [(e, -value * q) for value, q in zip(at_one, inner, strict=False)]
    others = [*[0 * T] * (m - 1), *inner, *((1 - T) ** m * q for q in p[1:])]
    return [head, *([(e, q)] for q in others)]


def lost(A, edges, degree, operator, pole=None, substitution=1, true_factors=None, most_error=1e-5):
    """The norms of the errors. `operator(x, u, u', u'')` gives the weight, and the image's rows.

    `true_factors` has, for some shapes, the exact number that ties them to other unknowns.
    `pole` is (s, F) for a left end at 0. There we put t = y^substitution, for a smooth integrand.
    """
    P, edges = A.coefficients, np.array(edges, float)
    mesh = Mesh(edges, np.ones(edges.size - 1, bool), A.breakpoints)
    space = Elements(Domain(A, read_ends=bool(pole)), mesh, degree)
    pencil, c = assemble(P, space), P.components
    rule = [arb.legendre_p_root(NODES, k, weight=True) for k in range(NODES)]
    values, images = [], []
    for cell, (lo, hi) in enumerate(pairwise(map(ball, edges))):
        h, is_pole = hi - lo, pole and cell == 0
        shapes = (
            pole_shapes(space, pole[0], [(k, c * h**k) for k, c in pole[1]])
            if is_pole
            else plain_shapes(degree, P.order)
        )
        for layer in (layer for layer in space.layers if layer.cell == cell):
            at, t = 2 * (layer.near - cell), arb_poly([cell - layer.near, 1])
            shapes = [*shapes[:at], [(0, arb_poly([1]))], [(0, t)], *shapes[at + 2 :]]
        shapes = [
            (n, s, q, q.derivative(), q.derivative().derivative())
            for n, parts in enumerate(shapes)
            for s, q in parts
        ]
        columns = space.columns(np.array([cell])).ravel()
        factors = np.frompyfunc(ball, 1, 1)(space.factors(np.array([cell]))[0][0])
        matrix = (
            space.ties[cell].matrix if cell in space.ties else np.eye(columns.size)[-factors.size :]
        )
        tie = np.frompyfunc(ball, 1, 1)(matrix)
        for (at, n, j), factor in (true_factors or {}).items():
            for k in np.flatnonzero(matrix[n * c + j]) if at == cell else []:
                rest = matrix[n * c + j, k] / float(factor)  # a power of two, but for rounding
                exact = 2 ** np.round(np.log2(rest))
                assert rest == pytest.approx(exact, rel=1e-14)
                tie[n * c + j, k] = factor * ball(exact)
        power = substitution if is_pole else 1
        for y, w in rule:
            y = (1 + y) / 2
            t, w = y**power, w / 2 * h * power * y ** (power - 1)
            u = np.full((3, c, space.size), arb(0))
            for n, s, q, dq, ddq in shapes:
                f = (
                    q(t),
                    dq(t) + s * q(t) / t,
                    ddq(t) + (2 * s * dq(t) + s * (s - 1) * q(t) / t) / t,
                )
                for k, j in np.ndindex(3, c):
                    for i in np.flatnonzero(matrix[n * c + j]):
                        u[k, j, columns[i]] += (
                            tie[n * c + j, i] * factors[n, j] * t**s * f[k] / h**k
                        )
            weight, image = operator(lo + h * t, *u)
            values += [list(row * (w * weight).sqrt()) for row in u[0]]
            images += [list(row * (w * weight).sqrt()) for row in image]
    B, C = arb_mat(values), arb_mat(images)
    exact = C.transpose() * C, B.transpose() * C, B.transpose() * B
    errors = [E - arb_mat(dense(M).tolist()) for E, M in zip(exact, pencil.matrices, strict=True)]
    norms = np.array([np.linalg.norm(np.array(E.tolist(), float), 2) for E in errors])
    sizes = np.array([np.linalg.norm(dense(M), 2) for M in pencil.matrices])
    assert np.all(
        pencil.errors < most_error * sizes
    )  # or the test could pass on bounds that say nothing
    return norms, np.array(pencil.errors)


@pytest.mark.parametrize(("degree", "edges"), [(24, [0, 0.3, 1]), (5, [0, 1e-3, 0.3, 0.31, 1])])
@pytest.mark.parametrize("ends", [("dirichlet", (3, 0.7)), ("neumann", "singular")])
def test_ordinary_elements(degree, edges, ends):
    P = [lambda x: np.where(x < 0.3, x, -50), lambda x: -2 * x, lambda x: -1 - x * x]
    A = lab.Differential(P, (0, 1), *ends, breakpoints=[0.3])

    def operator(x, u, du, ddu):
        return 1, u * (x if x < 0.3 else -50) - du * (2 * x) - ddu * (1 + x * x)

    robin = {(len(edges) - 2, 3, 0): -3 / ball(0.7)}
    true, stated = lost(
        A, edges, degree, operator, true_factors=robin if ends[1] != "singular" else {}
    )
    assert np.all(true <= stated)


def test_a_jump_in_the_leading_coefficient_and_periodic_ends():
    P = [0, 0, lambda x: np.where(x < 0.5, -1, -3)]
    A = lab.Differential(P, (0, 1), "antiperiodic", "antiperiodic", breakpoints=[0.5])

    def operator(x, u, du, ddu):
        return 1, ddu * (-1 if x < 0.5 else -3)

    slopes = {(0, 1, 0): arb(-3), (1, 1, 0): arb(1) / 3}
    true, stated = lost(A, [0, 0.5, 1], 12, operator, true_factors=slopes)
    assert np.all(true <= stated)


@pytest.mark.parametrize("start", [0, 0.5, 1 - 2.0**-30])
def test_a_thin_layer(start):
    stop = start + 2.0**-30
    P = [0, 0, lambda x: np.where((start < x) & (x < stop), -3, -1)]
    A = lab.Differential(P, (0, 1), "neumann", "dirichlet", breakpoints=[start, stop])

    def operator(x, u, du, ddu):
        return 1, ddu * (-3 if start < x < stop else -1)

    edges = np.unique([0, start, stop, 1])
    slopes = {0: {(1, 1, 0): arb(3)}, 0.5: {(1, 1, 0): arb(1) / 3}}.get(start, {(0, 3, 0): arb(3)})
    true, stated = lost(A, edges, 8, operator, true_factors=slopes)
    assert np.all(true <= stated)


@pytest.mark.parametrize("degree", [6, 24])
def test_a_pole_with_a_coulomb_term(degree):
    A = lab.Differential([lambda x: -0.1875 / x**2 - 2 / x, 0, -1], (0, 1), "singular", "dirichlet")

    def operator(x, u, du, ddu):
        return 1, u * (-0.1875 / x**2 - 2 / x) - ddu

    true, stated = lost(
        A, [0, 0.5, 1], degree, operator, (arb(3) / 4, [(0, 1), (1, -arb(4) / 3)]), 4
    )
    assert np.all(true <= stated)


def test_a_pole_with_a_weight():
    P = [lambda x: 0.25 / x, -1, lambda x: -x]
    A = lab.Differential(P, (0, 1), "singular", "dirichlet", lambda x: x)

    def operator(x, u, du, ddu):
        return x, u * (0.25 / x**2) - du * (1 / x) - ddu

    true, stated = lost(A, [0, 0.5, 1], 16, operator, (arb(1) / 2, [(0, 1)]), 2)
    assert np.all(true <= stated)


def test_a_pole_of_diracs_operator():
    """With c = 5, κ = -1 and Z = 4, the exponent is 3/5 and the direction is (1, -1/2)."""
    P = [lambda r: [[-4 / r, -5 / r], [-5 / r, -4 / r - 50]], [[0, -5], [5, 0]]]
    A = lab.Differential(P, (0, 1), "dirichlet", ["dirichlet", "free"])

    def operator(r, u, du, _):
        first = u[0] * (-4 / r) - u[1] * (5 / r) - 5 * du[1]
        return 1, [first, u[0] * (-5 / r) - u[1] * (4 / r + 50) + 5 * du[0]]

    direction = {(0, 0, 0): arb(1), (0, 0, 1): arb(-0.5)}
    true, stated = lost(A, [0, 0.5, 1], 8, operator, (arb(3) / 5, [(0, 1)]), 5, direction)
    assert np.all(true <= stated)


@pytest.mark.parametrize("power", [-0.5, -1.25])
def test_a_pole_with_a_fractional_power_beside_it(power):
    P = [lambda x: 0.3125 / x**2 - x**power, 0, -1]
    A = lab.Differential(P, (0, 1), "singular", "dirichlet")

    def operator(x, u, du, ddu):
        return 1, u * (0.3125 / x**2 - x ** arb(power)) - ddu

    pole = arb(5) / 4, [(0, 1)]
    true, stated = lost(A, [0, 2.0**-8, 1], 8, operator, pole, 8, most_error=0.1)
    assert np.all(true <= stated)


def test_a_pole_with_a_fractional_weight():
    A = lab.Differential([0, 0, -1], (0, 1), "dirichlet", "dirichlet", lambda x: x**0.5)

    def operator(x, u, du, ddu):
        return x.sqrt(), ddu * (-1 / x.sqrt())

    true, stated = lost(A, [0, 0.25, 1], 8, operator, (arb(1), [(0, 1)]), 4, most_error=1e-10)
    assert np.all(true <= stated)


@pytest.mark.parametrize(
    ("end", "power"), [("dirichlet", 0.75), ("dirichlet", 1.5), ("neumann", 0.5)]
)
def test_a_pole_whose_series_has_fractional_powers(end, power):
    A = lab.Differential([lambda x: 3 - 2 / x**power, 0, -1], (0, 1), end, "dirichlet")
    s, e = arb(int(end == "dirichlet")), 2 - arb(power)
    F = [(arb(0), arb(1))]
    while (k := F[-1][0] + e) < 6:
        F.append((k, -2 * F[-1][1] / ((s + k) * (s + k - 1))))

    def operator(x, u, du, ddu):
        return 1, u * (3 - 2 / x ** arb(power)) - ddu

    true, stated = lost(A, [0, 0.25, 1], 8, operator, (s, F), 4, most_error=1e-9)
    assert np.all(true <= stated)


def test_cells_far_from_the_origin():
    """There the samples are moved back from the rounded points to the true ones."""
    P = [lambda x: 1e4 * (x - 4096.3) ** 2, 0, -1]
    A = lab.Differential(P, (4096, 4097), "dirichlet", "neumann")

    def operator(x, u, du, ddu):
        return 1, u * (1e4 * (x - 4096.3) * (x - 4096.3)) - ddu

    true, stated = lost(A, [4096, 4096.37, 4097], 8, operator)
    assert np.all(true <= stated)
