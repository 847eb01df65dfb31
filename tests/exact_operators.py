"""Random operators whose matrices and spectra are exact: diagonal, on bases of whole numbers."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st
from scipy import sparse

import qpm_core as qpm


@dataclass
class Problem:
    spectrum: list  # ascending Fractions, with multiplicity
    pencil: qpm.QuadraticPencil


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**9)))
    size = draw(st.integers(1, 7))
    dimension = size + draw(st.integers(0, 4))
    spread = draw(st.sampled_from([0, 2, 50]))  # 0 gives A0 = 0, and 2 repeats eigenvalues
    centre = draw(st.sampled_from([0, 0, 1000, -(10**6)]))
    eigenvalues = (centre + rng.integers(-spread, spread + 1, dimension)).astype(object)
    unit = draw(st.sampled_from([Fraction(1), Fraction(1, 2**40), Fraction(2**30), Fraction(1, 3)]))

    real, imaginary = rng.integers(-3, 4, (2, dimension, size))
    imaginary *= draw(st.booleans())
    real += draw(st.sampled_from([40, 10**4])) * np.eye(dimension, size, dtype=int)
    inside = draw(st.integers(0, size))  # this many eigenvectors lie in the trial space
    real[:, :inside], imaginary[:, :inside] = np.eye(dimension, inside), 0
    if size > 1 and draw(st.booleans()):  # a nearly dependent basis
        real[:, -1] += 1000 * real[:, -2]
        imaginary[:, -1] += 1000 * imaginary[:, -2]
    X, Y = real.astype(object), imaginary.astype(object)

    matrices, errors = [], []
    for power in (2, 1, 0):
        D = eigenvalues[:, None] ** power
        whole = np.array([X.T @ (D * X) + Y.T @ (D * Y), X.T @ (D * Y) - Y.T @ (D * X)])
        parts = whole * unit**power
        rounded = parts.astype(float)
        lost = sum(abs(Fraction(r) - e) for r, e in zip(rounded.flat, parts.flat, strict=True))
        matrices.append(rounded[0] + 1j * rounded[1] if imaginary.any() else rounded[0])
        errors.append(1.001 * float(lost))

    worst = draw(st.sampled_from([None, None, "identity", "rank one"]))
    for p in range(3 if worst else 0):
        eps = draw(st.sampled_from([1e-12, 1e-6, 0.1])) * abs(matrices[p]).max()
        u, v = np.exp(2j * np.pi * rng.random((2, size))) / np.sqrt(size)
        E = rng.choice([-1, 1]) * np.eye(size) if worst == "identity" else np.outer(u, v)
        matrices[p] = matrices[p] + eps * E
        errors[p] += (1 + 1e-14) * eps + 1e-15 * abs(matrices[p]).sum()
    if draw(st.booleans()):
        matrices = map(sparse.csr_array, matrices)
    return Problem(sorted(eigenvalues * unit), qpm.QuadraticPencil(*matrices, errors))


@st.composite
def sampled_problems(draw):
    """Multiplication on a few weighted points. The samples are exact, and scaled by column."""
    rng = np.random.default_rng(draw(st.integers(0, 10**9)))
    size = draw(st.integers(1, 7))
    points = 2 * size + draw(st.integers(0, 4))
    spread = draw(st.sampled_from([2, 50, 2**20]))
    symbol = draw(st.sampled_from([0, 1000, -(10**6)])) + rng.integers(-spread, spread + 1, points)
    symbol = symbol * 2.0 ** draw(st.sampled_from([0, -40, 30]))

    real, imaginary = rng.integers(-3, 4, (2, points, size))
    values = real + 1j * imaginary if draw(st.booleans()) else real.astype(float)
    # From 2^28 on, a residual is below what the squared matrices can show.
    values += 2.0 ** draw(st.sampled_from([6, 14, 28])) * np.eye(points, size)
    inside = draw(st.integers(0, size))
    values[:, :inside] = np.eye(points, inside)
    values *= 2.0 ** (draw(st.sampled_from([0, 1, 20])) * rng.integers(-3, 4, size))
    weights = rng.uniform(0.1, 3, points) if draw(st.booleans()) else None
    kind = draw(st.sampled_from([np.array, sparse.csr_array]))
    pencil = qpm.QuadraticPencil.from_samples(kind(values), kind(symbol[:, None] * values), weights)
    return Problem(sorted(map(Fraction, symbol)), pencil)
