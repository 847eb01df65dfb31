"""Bounds on rounding errors in IEEE double precision.

With the unit roundoff u, a real sum of m products x_i y_i, added in any order, is off by at most
about m u Σ |x_i| |y_i|. "The rounding bound" in docs/certificates.md derives what is here.
"""

from functools import reduce
from math import isqrt
from operator import add
from typing import cast

import numpy as np

from .matrices import moduli, row_length
from .validation import AnySparse, Matrix, SameKind

UNIT_ROUNDOFF = 2.0**-53  # derived: the greatest relative error of one rounding
EPS = np.finfo(float).eps  # derived: twice that, which is the spacing of the doubles above 1
TINY = 2.0**-1022  # derived: the least normal double, and so a bound on an underflow
# Derived: a bound is a sum of non-negative products, so its own relative error is far below this.
SAFETY = 1 + 2.0**-10
# Derived: a complex sum is two real ones of twice the length, which costs 2√2 < 3.
_COMPLEX_COST = 3
_LEAST_GROUP = 32  # tuned: rows; shorter groups would cost time, and gain almost nothing


def gamma(terms: int, *factors: Matrix | AnySparse | complex) -> float:
    """Return g such that a sum of `terms` products is off by at most g Σ|x||y|.

    The `factors` are looked at only to see whether the sum is complex.
    """
    per_term = _COMPLEX_COST if any(np.iscomplexobj(factor) for factor in factors) else 1
    return SAFETY * per_term * terms * UNIT_ROUNDOFF


def norm_bound(A: Matrix) -> float:
    """Return an upper bound on the 2-norm of |A|, and so of every matrix with smaller entries."""
    size = moduli(A)
    return SAFETY * float(max(size.sum(axis=0).max(), size.sum(axis=1).max()))


def inner(X: SameKind, Y: SameKind, diagonal: bool = False) -> tuple[SameKind, float]:
    """Return X* Y or its diagonal, and g such that each entry is off by at most g |X|ᵀ |Y|.

    Summing m terms in √m groups makes g of order √m u, where one long sum gives m u.
    """
    rows = X.shape[0]
    if isinstance(X, np.ndarray):
        terms = min(rows, max(isqrt(rows), _LEAST_GROUP))
        groups = [slice(i, i + terms) for i in range(0, rows, terms)]
    else:
        step = isqrt(row_length(X.T)) + 1
        groups = [slice(start, None, step) for start in range(min(step, rows))]
        terms = max(row_length(X[group].T) for group in groups)
    pairs = ((X[group].conj(), Y[group]) for group in groups)
    total = reduce(add, ((x * y).sum(axis=0) if diagonal else x.T @ y for x, y in pairs))
    return cast(SameKind, total), gamma(terms + len(groups), X, Y)
