"""Bounds that shift before they square."""

from fractions import Fraction

import numpy as np
import pytest
from oracles import assert_encloses
from scipy import sparse

import qpm_core as qpm
import qpm_lab as lab
from qpm_lab.bounds.forms import normalised
from qpm_lab.bounds.small_pencil import SmallPencil, radii


def oscillator(elements):
    return lab.schrodinger(np.square, (-10, 10), elements, 9)


def test_the_floor_of_the_matrices_is_gone():
    pencil = oscillator(400)
    squared = qpm.QuadraticPencil(*pencil.matrices, pencil.errors)
    assert lab.enclose(squared, near=3).width[0] > 1e-5
    assert_encloses(lab.enclose(pencil, near=3), 3, 1e-9)
    assert_encloses(lab.sharpen(oscillator(4000), (0, 4), 2), [1, 3], 1e-7)


@pytest.mark.parametrize("spread", [0, 4, 30])
def test_the_scaling_of_the_basis_does_not_matter(spread):
    samples = oscillator(100).samples
    d = 10 ** np.random.default_rng(0).uniform(-spread, spread, samples.values.shape[1])
    values, images = (X @ sparse.diags_array(d) for X in (samples.values, samples.images))
    pencil = qpm.QuadraticPencil.from_samples(values, images, samples.weights)
    for found, width in [
        (lab.enclose(pencil, near=3), 1e-7),
        (lab.locate(pencil, (2, 4)), 1e-7),
        (lab.sharpen(pencil, (2, 4)), 1e-10),
    ]:
        assert found.lower[0] < 3 < found.upper[0] < found.lower[0] + width


@pytest.mark.parametrize("seed", range(10))
def test_the_small_pencil_against_fractions(seed):
    rng, exact = np.random.default_rng(seed), np.vectorize(Fraction)
    values, weights = rng.normal(size=(40, 5)), rng.random(40)
    images = (1e6 + rng.normal(size=(40, 1)) * 10.0**-seed) * values
    samples = qpm.QuadraticPencil.from_samples(values, images, weights).samples
    V, x = normalised(rng.normal(size=(5, 3))), 1e6 + rng.normal(size=3) * 10.0**-seed
    U, w = exact(values) @ exact(V), exact(weights)[:, None]
    R = exact(images) @ exact(V) - exact(x) * U
    true = np.array([R.T @ (w * R), U.T @ (w * R), U.T @ (w * U)])
    small = SmallPencil.from_samples(samples, V, x)
    assert np.all(abs(true - exact(small.centre[:3])) <= small.radius[:3])
    assert np.all(true[0].diagonal() / true[2].diagonal() <= exact(radii(samples, V, x)) ** 2)
