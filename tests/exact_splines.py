"""The true matrices of a spline pencil with polynomial coefficients, in rational arithmetic."""

from itertools import pairwise

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from oracles import dense

X = fmpq_poly([0, 1])


def rational(x):
    return fmpq(*float(x).as_integer_ratio())


def exact_matrices(space, image):
    """`image(b, x)` is A b on the cell about x. The splines come from Cox and de Boor."""
    knots, edges = ([rational(t) for t in points] for points in (space.knots, space.edges))
    A = [fmpq_mat(space.size, space.size) for _ in range(3)]
    for lo, hi in pairwise(edges):
        B = [fmpq_poly([int(s <= lo < t)]) for s, t in pairwise(knots)]
        for d in range(1, space.degree + 1):
            up = [(X - knots[j]) / (knots[j + d] - knots[j] or 1) for j in range(len(B))]
            B = [up[j] * B[j] + (1 - up[j + 1]) * B[j + 1] for j in range(len(B) - 1)]
        basis = {}
        for b, column, factor in zip(B, space.column[:, 0], space.factor[:, 0], strict=True):
            if b:
                basis[int(column)] = basis.get(column, 0) + rational(factor) * b
        images = {j: image(e, (lo + hi) / 2) for j, e in basis.items()}
        for matrix, (F, G) in zip(
            A, [(images, images), (basis, images), (basis, basis)], strict=True
        ):
            for j in basis:
                for k in basis:
                    integral = (F[j] * G[k]).integral()
                    matrix[j, k] += integral(hi) - integral(lo)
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
