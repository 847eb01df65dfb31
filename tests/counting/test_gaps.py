"""The count in a gap, alone."""

import numpy as np
import pytest
from scipy import linalg, stats

import qpm_lab as lab
from qpm_lab.counting.on_mesh import count_on, equation_on
from qpm_lab.counting.roots import Points, steps_of
from qpm_lab.counting.scattering import NoCount, Scattering, Winding
from qpm_lab.operators.domain import Domain

TURN, MASS = np.array([[0, -1], [1, 0]]), np.diag([1.0, -1.0])


def counter(A, edges, window):
    domain = Domain(A)
    return count_on(domain, equation_on(domain, edges, window), edges, [None, None], window)


@pytest.mark.parametrize("forward", [1, 3])
def test_stretches_join_as_their_transfer_matrices_multiply(forward):
    rng, size = np.random.default_rng(0), 2 * forward
    G = np.diag(np.repeat([1, -1], forward))
    K = rng.normal(size=(9, size, size)) + 1j * rng.normal(size=(9, size, size))
    transfers = linalg.expm(0.1j * G @ (K + K.conj().swapaxes(1, 2)))
    whole = Scattering.of_short_steps(transfers - np.eye(size), forward).in_series()
    left = rng.normal(size=size)
    right = np.linalg.multi_dot([*transfers[::-1], left])
    incoming, outgoing = (
        np.append(a[:forward], b[forward:]) for a, b in [(left, right), (right, left)]
    )
    assert whole.S @ incoming == pytest.approx(outgoing, abs=1e-12)
    assert np.exp(1j * whole.phase) == pytest.approx(np.linalg.det(whole.S), abs=1e-12)


def test_the_levels_of_three_rotated_strings():
    U, speeds = stats.unitary_group.rvs(3, random_state=0), np.array([1, 1, 1.7])
    P2 = -U @ np.diag(speeds**2) @ U.conj().T
    A = lab.Differential([0, 0, (P2 + P2.conj().T) / 2], (0, np.pi), "dirichlet", "dirichlet")
    levels = np.sort(np.outer(speeds, np.arange(1, 20)).ravel() ** 2)
    count = counter(A, np.array([0, 1, np.pi]), (2, 90))
    assert count.levels() == pytest.approx(levels[(levels > 2) & (levels < 90)], abs=1e-11)
    assert count.count_in((3, 5)) == (2, 2, 2) and count.count_in((4, 5))[::2] == (0, 2)


def test_a_window_that_ends_a_rounding_inside_the_bands():
    wall = lab.Differential([lambda x: 3 * np.tanh(x) * MASS, TURN])
    assert counter(wall, np.linspace(-20, 20, 41), (-3 + 1e-12, 3 - 1e-12)).count == (5, 5, 5)
    with pytest.raises(NoCount, match="meets a band"):
        counter(wall, np.linspace(-20, 20, 41), (0.5, 3 + 1e-9))


def test_a_leading_coefficient_that_varies():
    """In t = ∫ dx / c, and for √c u, this is the mass wall with l = 2."""

    def P0(x):
        return 2 * np.tanh(x + np.sin(x) / 2) * MASS + np.sin(x) / (2 + np.cos(x)) ** 2 * TURN

    A = lab.Differential([P0, lambda x: TURN / (1 + np.cos(x) / 2)])
    levels = counter(A, np.linspace(-30, 30, 121), (-1.9, 1.9)).levels()
    assert levels == pytest.approx([-(3**0.5), 0, 3**0.5], abs=1e-12)


def test_roots_that_are_double_close_or_at_a_jump():
    roots = np.array([0.1, 0.1, 0.5, 0.5 + 1e-11, 0.9])

    def winding(energies, _):
        sizes = abs(energies[:, None] - roots[:4]).clip(1e-300)  # the last has no zero
        return Winding(np.searchsorted(roots, energies), np.log(sizes).sum(axis=1))

    ends = [Points(x := np.full(5, end), *winding(x, None)) for end in (0.0, 1.0)]
    assert steps_of(winding, np.arange(1, 6), ends, 1e-15) == pytest.approx(roots, abs=4e-15)
