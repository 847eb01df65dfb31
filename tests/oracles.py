"""Independent answers that several test files share."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from flint import arb, ctx
from hypothesis import strategies as st
from scipy import io, sparse
from scipy.optimize import linear_sum_assignment

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
ctx.prec = 200
MINUS, PLUS = 1 - arb(2).sqrt() / 2, 1 + arb(2).sqrt() / 2
CASE_STUDY_SPECTRUM = [arb(0), MINUS, arb(1), PLUS]


def dense(A):
    return A.toarray() if sparse.issparse(A) else np.asarray(A)


def contains(lower, upper, point):
    """With no tolerance: a Fraction compares exactly with a float, and a ball only if certain."""
    if isinstance(point, int | Fraction):
        return float(lower) <= point <= float(upper)
    return bool(arb(float(lower)) <= point) and bool(point <= arb(float(upper)))


def false_intervals(lower, upper, spectrum):
    pairs = zip(lower, upper, strict=True)
    return [(a, b) for a, b in pairs if not any(contains(a, b, point) for point in spectrum)]


def mismatch(x, y):
    """The greatest distance in the best one-to-one matching of two lists of complex numbers."""
    assert len(x) == len(y)
    distance = abs(np.subtract.outer(x, y))
    return distance[linear_sum_assignment(distance)].max()


def coefficients(path):
    variables = io.loadmat(path)
    return [variables[name] for name in sorted(variables) if name.startswith("C")]


def assert_encloses(found, exact, width, slack=0.0):
    """`slack` is the uncertainty of a reference value that has no closed form."""
    assert np.all((found.lower - slack <= exact) & (exact <= found.upper + slack))
    assert found.width.max() < width
    assert "estimate" in found.assumption


def window_in(draw, spectrum):
    """Ends on a spectral point, beside one, or at infinity; and the points inside."""
    gap = float(spectrum[-1] - spectrum[0]) / 8 or 1.0
    ends = sorted({-np.inf, np.inf, *(float(s) + d for s in spectrum for d in (-gap, 0, gap))})
    a, b = sorted(draw.draw(st.lists(st.sampled_from(ends), min_size=2, max_size=2, unique=True)))
    return (a, b), [s for s in spectrum if a < s < b]


def assert_distinct(lower, upper, spectrum):
    """Each row can be given a spectral point of its own."""
    left = sorted(spectrum)
    for a, b in sorted(zip(lower, upper, strict=True), key=lambda row: row[1]):
        left.remove(next(point for point in left if contains(a, b, point)))
