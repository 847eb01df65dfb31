"""The trusted code is handed perverse proposals. It may be wide or refuse, and is never false."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import reference_problems as known
from oracles import assert_distinct
from random_problems import roots, transfer
from scipy import special

import qpm_core as qpm
import qpm_lab as lab
from qpm_lab.bounds.distinct import distinct
from qpm_lab.operators.domain import CutDomain, Domain
from qpm_lab.proposals.definite import ShiftedForms
from qpm_lab.spaces.assembler import assemble, draft
from qpm_lab.spaces.elements import Elements
from qpm_lab.spaces.mesh import Mesh

N = np.arange(4000)
FREE = [0, 0, -1]
ODD = roots(  # the levels of -u'' on (0, 1), with u' = -2u at 0, and u = 0 at 1
    lambda z: (np.cos(k := np.emath.sqrt(z)) - 2 * np.sin(k) / k).real, np.arange(-9.1, 3600)
)
# Each operator has its interval in (0, 3.2), and comes with the start of its spectrum.


def layer(lo, hi):
    """Walls, and p = 1/50 between two points. Its levels come from the transfer matrix."""
    P = [0, 0, lambda x: np.where((lo < x) & (x < hi), -0.02, -1)]
    A = lab.Differential(P, (0, 3), "dirichlet", "dirichlet", breakpoints=[lo, hi])
    media = [0, lo, hi, 3], [1, 0.02, 1], [0] * 3, [1] * 3, {}
    levels = roots(lambda z: float(transfer(*media, z)[0, 1].real), np.arange(0.1, 12, 0.01) ** 2)
    return A, np.array(levels)


SPECTRA = {
    "Dirichlet": (lab.Differential(FREE, (0, np.pi), "dirichlet", "dirichlet"), (N + 1) ** 2),
    "Neumann": (lab.Differential(FREE, (0, np.pi), "neumann", "neumann"), N**2),
    "Robin": (lab.Differential(FREE, (0, np.pi), (2, 1), (2, 1)), np.append(-4, (N + 1) ** 2)),
    "periodic": (
        lab.Differential(FREE, (0, np.pi), "periodic", "periodic"),
        (2 * ((N + 1) // 2)) ** 2,
    ),
    "a jump": layer(1, 2),
    "a thin layer": layer(1, 1 + 1e-6),
    "Bloch": (
        lab.Differential(FREE, (0, np.pi), lab.Bloch(1), lab.Bloch(1)),
        np.sort((1 / np.pi + 2 * (N - 2000)) ** 2),
    ),
    "a delta": (  # Robin's condition on each half, or else Dirichlet's
        lab.Differential(FREE, (0, 2), (2, 1), (-2, 1), deltas={1: 4}),
        np.sort([-4, *(N[1:20] * np.pi) ** 2, *ODD]),
    ),
    "drum": (known.drum(), special.jn_zeros(0, 1000) ** 2),
    "a pole": (known.inverse_square(0.75), special.jn_zeros(1, 1000) ** 2),
}


def perverse_mesh(rng, A):
    """It may stop short of an end or run past it, and have gaps, false breaks and no order.

    It may leave a breakpoint out, take it for a guide, or miss it by a rounding.
    """
    a, b = A.interval
    ends = [
        rng.choice([end, end, end + sign * rng.choice([1e-12, 0.1, -0.1])])
        for end, sign in [(a, 1), (b, -1)]
    ]
    roles = rng.choice(["break", "edge", "guide", "beside", "absent"], A.breakpoints.size)
    breaks, plain, inner_breaks, beside = (
        A.breakpoints[roles == role] for role in ("break", "edge", "guide", "beside")
    )
    inner = [*rng.uniform(*ends, rng.integers(0, 5)), *breaks, *plain, *np.nextafter(beside, 9)]
    edges = np.sort([*ends, *inner])
    if rng.random() < 0.1:
        rng.shuffle(edges)
    breaks = np.union1d(breaks, edges[1:-1][rng.random(edges.size - 2) < 0.3])
    return Mesh(edges, rng.random(edges.size - 1) < 0.9, breaks, inner_breaks)


@pytest.mark.filterwarnings("ignore:The (intervals are proved|proof)")
@pytest.mark.parametrize("name", SPECTRA)
def test_any_mesh_and_any_vectors(name):
    (A, spectrum), rng, narrow = SPECTRA[name], np.random.default_rng(len(name)), 0
    found, proofs = lab.locate(A, lowest=2), 0

    def assert_true(lower, upper):
        for lo, hi in zip(lower, upper, strict=True):
            assert hi > spectrum[-1] or np.any((lo - 1e-13 <= spectrum) & (spectrum <= hi + 1e-13))

    for trial in range(25):
        with suppress(ValueError):
            pencil = assemble(
                A.coefficients, Elements(Domain(A), perverse_mesh(rng, A), rng.integers(4, 18))
            )
            x, V = qpm.galerkin(pencil)[:2], lab.enclose(pencil, near=spectrum[0], k=2).vectors
            V = V + rng.choice([0, 1e-6, 1]) * rng.normal(size=V.shape)
            lower, upper, _ = distinct(pencil, x[: V.shape[1]], V[:, : x.size], -np.inf, np.inf)
            assert_true(lower, upper)
            sharp = lab.enclose(pencil, near=spectrum[0])
            assert_true(sharp.lower, sharp.upper)
            narrow += sharp.width.min() < 1e-3
            if trial % 3 == 0 or not proofs:
                proved = lab.prove(replace(found[:1], pencil=pencil, vectors=sharp.vectors[:, :1]))
                assert_true(proved.lower, proved.upper)
                proofs += len(proved)
    # Or the test could pass by refusing everything.
    assert narrow
    assert proofs


def test_a_mesh_that_stops_short_is_cut_off_there():
    A = SPECTRA["Dirichlet"][0]
    space = Elements(Domain(A), Mesh(np.linspace(0, 0.9 * np.pi, 4), np.ones(3, bool)), 16)
    found = lab.enclose(assemble(A.coefficients, space), near=1)
    assert found.lower[0] < 1 < found.upper[0]


@pytest.mark.filterwarnings("ignore:The (intervals are proved|proof)")
@pytest.mark.parametrize("exponent", [0.25, 0, 1, 2.5])
def test_a_proof_takes_no_exponent_on_trust(exponent):
    found = lab.locate(known.inverse_square(-0.1875), lowest=1)  # the roots are 3/4 and 1/4
    space = found.pencil.basis
    space.poles = replace(space.poles[0], exponent=exponent), None
    with pytest.raises(ValueError, match=r"as typed, the exponent at x = 0 is 0\.75"):
        lab.prove(found)


def test_a_draft_cannot_be_certified():
    A = SPECTRA["Dirichlet"][0]
    rough = draft(A.coefficients, lab.locate(A, lowest=1).pencil.basis)
    V = np.ones((rough.matrices[0].shape[0], 1))
    with pytest.raises(TypeError, match="only a QuadraticPencil"):
        distinct(rough, np.ones(1), V, 0, 2)
    with pytest.raises(TypeError, match="only a QuadraticPencil"):
        lab.enclose(rough)
    with pytest.raises(TypeError, match="only a QuadraticPencil"):
        lab.sharpen(rough, (0, 2))
    with pytest.raises(ValueError, match=r"problem must be a Differential.* or a Quad"):
        lab.locate(rough, (0, 2))


def test_a_space_on_a_cut_domain_cannot_be_certified():
    A = SPECTRA["Neumann"][0]
    cut = CutDomain(Domain(A), (0, 2), A.breakpoints)
    space = Elements(cut, Mesh(np.linspace(0, 2, 4), np.ones(3, bool)), 8)
    assert draft(A.coefficients, space).matrices[0].shape == (space.size, space.size)
    with pytest.raises(TypeError, match="cannot be certified"):
        assemble(A.coefficients, space)


@pytest.mark.parametrize("seed", range(6))
def test_cuts_in_any_order_refute_no_true_count(seed, monkeypatch):
    levels, rng = np.arange(1.0, 61), np.random.default_rng(seed)
    pencil = qpm.QuadraticPencil.from_samples(np.eye(60), np.diag(levels))
    honest = ShiftedForms.split

    def split(self, a, b, count):
        parts = honest(self, a, b, count)
        return parts[::-1] if count > 12 and rng.random() < 0.7 else parts

    monkeypatch.setattr(ShiftedForms, "split", split if seed else honest)
    found = lab.sharpen(pencil, (0, 61), 60)
    assert_distinct(found.lower, found.upper, levels.astype(int).tolist())
