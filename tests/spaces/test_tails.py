"""Functions with exact tails: their true matrices lie within `errors`, whatever we pass."""

from itertools import pairwise

import numpy as np
import pytest
from flint import acb, acb_mat
from numpy.polynomial import Polynomial

import qpm_lab as lab
from qpm_lab.operators.conditions import Side
from qpm_lab.operators.domain import Domain
from qpm_lab.operators.media.chains import Chain
from qpm_lab.operators.media.periodic import PeriodicSide
from qpm_lab.spaces.elements import Elements
from qpm_lab.spaces.mesh import Mesh
from qpm_lab.spaces.sampling import Accuracy
from qpm_lab.spaces.tails.chains import Lead, TailedChain
from qpm_lab.spaces.tails.elements import Tail, TailedElements
from qpm_lab.spaces.tails.sequences import Sequences

MULTIPLIERS = [[0.5], [0.0, 0.0], [0.6, 0.6, -0.3], [0.7j, 0.2 - 0.5j]]
TERMS = 130  # periods, after which those have decayed to 1e-18


def random(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def assert_within_errors(pencil, values, images, weights, rounding):
    """`rounding` is the relative error of our own sums."""
    pairs = [(images, images), (values, images), (values, values)]
    for (X, Y), A, error in zip(pairs, pencil.matrices, pencil.errors, strict=True):
        true = X.conj().T @ (weights[:, None] * Y)
        assert np.linalg.norm(A - true, 2) <= error + rounding * np.linalg.norm(true, 2)


@pytest.mark.parametrize("mu", [*MULTIPLIERS, [1 - 1e-12, (1 - 1e-9) * np.exp(1j), 1e-200]])
def test_the_sequences_are_orthonormal(mu):
    step = Sequences(np.array(mu)).step
    product = acb_mat([[*map(acb, row)] for row in step.conj().T.tolist()]) * acb_mat(
        [[*map(acb, row)] for row in step.tolist()]
    )
    assert abs(np.array(product.tolist(), complex) - np.eye(len(mu))).max() < 1e-15
    assert step[0, 0] ** 2 == pytest.approx(float(1 - abs(acb(mu[0])) ** 2), rel=1e-15)


def test_they_span_a_jordan_block():
    decay, z, n = np.array([[0.6, 1], [0, 0.6]]), np.array([[0.0], [1.0]]), np.arange(9)
    e = Sequences(np.linalg.eigvals(decay))
    assert (e.values(n) @ e.expansion(decay, z)[:, 0, 0]).real == pytest.approx(
        n * 0.6 ** (n - 1.0)
    )


@pytest.mark.parametrize("mu", [1, -1, 1.5j, np.nan])
def test_a_multiplier_that_does_not_decay_is_refused(mu):
    with pytest.raises(ValueError, match=r"less than 1|NaN"):
        Sequences(np.array([0.5, mu]))


def half_line(V, p, n=2, interior=(0.5,)):
    """Cubic elements for -(p u')' + V u, with the period 1, whose tail begins in period n."""
    A = lab.Differential([V, 0, lambda x: -p(x)], (0, np.inf), "neumann")
    domain = Domain(A)
    tail = Tail(PeriodicSide(domain, Side.RIGHT, 1), n)
    jumps = tail.medium.jumps_between(0, tail.ends[1])
    edges = np.unique(
        [0, *tail.ends, tail.ends[1] + 0.1, *jumps, *(tail.ends[0] + np.array(interior))]
    )
    space = Elements(domain, Mesh(edges, np.ones(edges.size - 1, bool), jumps), 3)
    return TailedElements(A.coefficients, space, [tail], Accuracy(1)), edges


@pytest.mark.parametrize("mu", MULTIPLIERS)
@pytest.mark.parametrize("defect", [lambda x: 3.0 * (x < 0), lambda x: 1 / (1 + x * x)])
def test_elements_with_any_unknowns_lie_in_the_domain_and_within_errors(mu, defect):
    def p(x):
        return np.where(x % 1 < 0.25, 3.0, 1.0)

    def V(x):
        return np.cos(2 * np.pi * x) + defect(x)

    space, edges = half_line(V, p, interior=(0.2,))
    unknowns = random(np.random.default_rng(1), 1 + len(mu), space.space.size, 2)
    pencil = space.pencil([Sequences(np.array(mu))], unknowns)

    # Four values give the cubic on each cell, over many periods.
    start = space.tails[0].ends[0]
    period = edges[(start <= edges) & (edges < start + 0.99)]
    cuts = np.append(edges[edges < start], period + np.arange(TERMS)[:, None])
    t, w = np.polynomial.legendre.leggauss(20)
    values, images, weights, traces = [], [], [], []
    for a, b in pairwise(cuts):
        fit, x = a + (b - a) * np.array([0.05, 0.3, 0.7, 0.95]), a + (b - a) * (t + 1) / 2
        cubics = [Polynomial.fit(fit, u, 3) for u in pencil.basis(fit, np.eye(2)).T]
        values.append(u := np.array([f(x) for f in cubics]).T)
        images.append(V(x)[:, None] * u - p(x[0]) * np.array([f.deriv(2)(x) for f in cubics]).T)
        weights.append(w * (b - a) / 2)
        traces += [[cubics[0](end), p(x[0]) * cubics[0].deriv()(end)] for end in (a, b)]
    assert (
        abs(np.subtract(traces[1:-1:2], traces[2::2])).max() < 1e-10 * abs(np.array(traces)).max()
    )
    assert_within_errors(pencil, *map(np.concatenate, (values, images, weights)), rounding=1e-11)
    is_slow = defect(5) > 0
    assert (max(pencil.errors) / abs(pencil.A0).max() > 1e-9) == is_slow


def test_a_mesh_that_does_not_fit_its_tail_is_refused():
    space, _ = half_line(lambda x: np.cos(2 * np.pi * x), np.ones_like)
    (tail,) = space.tails
    for tails in ([tail._replace(n=1)], [tail, tail]):
        with pytest.raises(ValueError, match=r"ordinary edges|one tail"):
            TailedElements(space.P, space.space, tails, Accuracy(1))


def test_no_tail_crosses_jumps_whose_flux_is_still_changing():
    with pytest.raises(ValueError, match="beyond any change in its interfaces"):
        half_line(np.zeros_like, lambda x: np.where(x % 1 < 0.25, 3 + 1 / (1 + x * x), 1))


@pytest.mark.parametrize("mu", MULTIPLIERS)
@pytest.mark.parametrize("defect", [lambda j: 2.0 * (j == 1), lambda j: 1 / (1 + j * j)])
def test_a_chain_with_any_values_lies_within_errors(mu, defect):
    def hopping(j):
        return {j - 1: [1j, 2][j % 2], j + 1: [2, -1j][j % 2], j - 2: 0.3, j + 2: 0.3, j: defect(j)}

    chain, rng = Chain(lab.Lattice(hopping, 0), 2), np.random.default_rng(2)
    space = TailedChain(chain, [Lead(medium, 3) for medium in chain.media])
    U, tails = random(rng, 12, 2), random(rng, 2, len(mu), 2, 2)
    pencil = space.pencil(U, [Sequences(np.array(mu))] * 2, list(tails))

    sites = range(-2 * TERMS, 2 * TERMS)
    H = np.array([[hopping(j).get(i, 0) for j in sites] for i in sites])
    u = pencil.basis(sites, np.eye(2))
    assert_within_errors(pencil, u, H @ u, np.ones(len(u)), rounding=1e-14)
    assert (max(pencil.errors) > 1e-10) == (defect(5) > 0)
