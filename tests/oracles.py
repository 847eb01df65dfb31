"""Independent answers that several test files share."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from flint import arb, ctx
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
    variables = io.loadmat(path, spmatrix=False)
    return [variables[name] for name in sorted(variables) if name.startswith("C")]


def assert_encloses(found, exact, width, slack=0.0):
    """`slack` is the uncertainty of a reference value that has no closed form."""
    assert np.all((found.lower - slack <= exact) & (exact <= found.upper + slack))
    assert found.width.max() < width
    assert "estimate" in found.assumption
