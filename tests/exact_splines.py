"""The true matrices of a spline pencil with polynomial coefficients, in rational arithmetic."""

from itertools import pairwise, product

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from oracles import dense

X = fmpq_poly([0, 1])


def rational(x):
    return fmpq(*float(x).as_integer_ratio())


def inner_products(polynomials, lo, hi):
    """On (0, 1), the inner products of the powers are Hilbert's matrix."""
    moved = [p(lo + (hi - lo) * X) for p in polynomials]
    size = max(p.length() for p in moved)
    F = fmpq_mat([[p[k] for k in range(size)] for p in moved])
    return F * (fmpq_mat.hilbert(size, size) * (hi - lo)) * F.transpose()


def exact_matrices(space, image):
    """`image(b, x)` is A b on the cell about x. The splines come from Cox and de Boor."""
    knots, edges = ([rational(t) for t in points] for points in (space.knots, space.edges))
    A = [fmpq_mat(space.size, space.size) for _ in range(3)]
    for lo, hi in pairwise(edges):
        B = [fmpq_poly([int(s <= lo < t)]) for s, t in pairwise(knots)]
        for d in range(1, space.degree + 1):
            up = [b and b * (X - knots[j]) / (knots[j + d] - knots[j]) for j, b in enumerate(B)]
            B = [up[j] + B[j + 1] - up[j + 1] for j in range(len(B) - 1)]
        basis = {}
        for b, column, factor in zip(B, space.column[:, 0], space.factor[:, 0], strict=True):
            if b:
                basis[int(column)] = basis.get(column, 0) + rational(factor) * b
        images = [image(e, (lo + hi) / 2) for e in basis.values()]
        gram, m = inner_products([*images, *basis.values()], lo, hi), len(basis)
        for (row, j), (column, k) in product(enumerate(basis), repeat=2):
            A[0][j, k] += gram[row, column]
            A[1][j, k] += gram[m + row, column]
            A[2][j, k] += gram[m + row, m + column]
    return A


def true_errors(pencil, image):
    lost = [
        exact - fmpq_mat([[rational(x) for x in row] for row in dense(A)])
        for exact, A in zip(exact_matrices(pencil.basis, image), pencil.matrices, strict=True)
    ]
    return np.array(
        [
            np.linalg.norm(np.array([[int(x.p) / int(x.q) for x in row] for row in E.tolist()]), 2)
            for E in lost
        ]
    )
