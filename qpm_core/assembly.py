"""How a basis gives the three matrices of the method (the paper's Section 2).

For a self-adjoint operator A and basis functions e_1, ..., e_N in its domain,

    A0[j, k] = <A e_k, A e_j>,    A1[j, k] = <A e_k, e_j>,    A2[j, k] = <e_k, e_j>.

The paper's matrices are the transposes of these, and have the same solutions. A quadrature rule
turns each inner product into a sum, <f, g> = Σ w_i f(x_i) conj(g(x_i)). So with the tables

    B[i, j] = e_j(x_i),    C[i, j] = (A e_j)(x_i),    W = diag(w),

the matrices are C* W C, B* W C and B* W B. A0 is not A1²: it keeps the part of A e_k that lies
outside the trial space, and that is what the Galerkin method lacks.
"""

import numpy as np

from ._support.matrices import scale_rows
from ._support.rounding import inner
from ._support.validation import Matrix


def matrices_from_basis(
    values: Matrix, images: Matrix, weights: np.ndarray
) -> tuple[list[Matrix], list[float]]:
    """Assemble A0, A1 and A2. `QuadraticPencil.from_samples` adds checks and error bounds to this.

    Parameters
    ----------
    values, images : dense or sparse matrices
        The tables B and C, with a row for each point and a column for each basis function.
    weights : array
        The weights of the quadrature rule.

    Returns
    -------
    matrices : list
        A0, A1 and A2.
    rounding : list
        For each, the rounding error of its sums, relative to the sum of the sizes of their terms.

    Examples
    --------
    Multiplication by x on L²(-1, 1), with the basis 1, x:

    >>> x, w = np.polynomial.legendre.leggauss(3)
    >>> values = np.column_stack([x**0, x])
    >>> (A0, A1, A2), _ = matrices_from_basis(values, x[:, None] * values, w)
    >>> print(A0.diagonal().round(4), A1[0, 1].round(4), A2.diagonal().round(4))
    [0.6667 0.4   ] 0.6667 [2.     0.6667]
    """
    A0, g0 = inner(images, scale_rows(weights, images))
    A1, g1 = inner(values, scale_rows(weights, images))
    A2, g2 = inner(values, scale_rows(weights, values))
    return [A0, A1, A2], [g0, g1, g2]
