"""The three matrices as sums over the samples of a basis, with bounds on their errors.

The *samples* of a basis are B[i, j] = e_j(x_i) and C[i, j] = (A e_j)(x_i), at the points of a
quadrature rule with the weights W. Then

    A0 = C* W C,    A1 = B* W C,    A2 = B* W B.

Two kinds of error bound are made here: on the norms of those matrices, for `errors`; and on the
columns of B and C, for small_pencil.py. See "What errors rests on" in docs/guarantee.md, and
"From the samples" in docs/certificates.md.
"""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qpm_core._support.matrices import dense, hermitian_part, moduli, row_length, scaled
from qpm_core._support.rounding import SAFETY, TINY, UNIT_ROUNDOFF, gamma, norm_bound
from qpm_core._support.scaling import image_ratios
from qpm_core._support.threads import one_thread
from qpm_core._support.validation import Matrix, MatrixLike, finite_matrix, require_memory
from qpm_core.assembly import matrices_from_basis
from qpm_core.pencil import QuadraticPencil

from .doubts import in_doubt

# Each of these is a bound, with room to spare.
_UNDERFLOW = 1e-150  # derived: its square is still a normal double, and exceeds any underflow
_UNDERFLOWS_PER_TERM = 16  # derived: more than one term of a sum can suffer
_LATER_ROUNDING = 4 * UNIT_ROUNDOFF  # derived: of the weights, the Hermitian part and one later sum

# Chosen, as an assumption: a sample at a rounded node is right to this relative error.
_SAMPLE_NOISE = 16 * UNIT_ROUNDOFF

# These decide only when to complain.
_LEAST_POINTS = 1.5  # tuned: of a rule, for each basis function
_SKEW_WARNED, _SKEW_REFUSED = 1e-9, 1e-3  # tuned: relative sizes of the skew part of A1
_BYTES_PER_SAMPLE = 96  # derived: in dense assembly, with its working copies

# Where eigenfunctions are evaluated: values of x, or sites of a lattice.
Points: TypeAlias = ArrayLike | Sequence[Hashable]
# values, images and weights, as a user passes them
GivenSamples: TypeAlias = tuple[MatrixLike, MatrixLike, ArrayLike | None]


class Basis(Protocol):
    """The basis functions of a pencil."""

    def __call__(self, points: Points, V: np.ndarray) -> np.ndarray:
        """Evaluate at the points the functions whose coefficients are the columns of V."""


@dataclass(frozen=True, eq=False)
class Samples:
    """A basis and its images under A, at the points of a quadrature rule.

    Attributes
    ----------
    values, images : matrices
        A row for each point, and a column for each basis function.
    weights : array
        The weights of the rule. They define the norm in what follows.
    value_error, image_error : arrays
        An error bound for each column. For any coefficients v, `values @ v` as computed is within
        ‖value_error * v‖ of the true function, and `images @ v` within ‖image_error * v‖ of its
        image. They scale with the columns, so no result depends on the scaling of the basis.
    premise : str
        What these bounds rest on, for the line under a table of enclosures.
    coarser : Samples, optional
        The same basis on a coarser rule. The difference is an estimate of the quadrature error.
    """

    values: Matrix
    images: Matrix
    weights: np.ndarray
    value_error: np.ndarray
    image_error: np.ndarray
    premise: str = "the samples and their rule"
    coarser: "Samples | None" = None

    # Version 0.1 had other names for the two bounds, in its programs and in its pickles.
    value_doubt = property(attrgetter("value_error"))
    image_doubt = property(attrgetter("image_error"))

    def __setstate__(self, state: dict[str, object]) -> None:
        """Restore a pickle, whose two error bounds may have the names of version 0.1."""
        vars(self).update({key.replace("_doubt", "_error"): value for key, value in state.items()})


def column_errors(D: Matrix, weights: np.ndarray, typical: np.ndarray | float = 1) -> np.ndarray:
    """Return an error bound d for each column, from a bound D ≥ 0 on that of each sample.

    It has ‖D |v|‖ ≤ ‖d * v‖ in the weighted norm. That holds for any positive `typical`, and is
    sharpest if column j adds about typical[j] to D |v|.
    """
    n = (np.sqrt((D * D).T @ weights) + _UNDERFLOW) / typical
    return SAFETY * np.sqrt(n) * np.sqrt(D.T @ (weights * (D @ (1 / n)))) + _UNDERFLOW


def row_sums(X: Matrix, weights: np.ndarray, Y: Matrix) -> np.ndarray:
    """Return the row sums of the symmetric part of Xᵀ W Y, for X, Y ≥ 0.

    The largest of them bounds its 2-norm.
    """
    return SAFETY * (X.T @ (weights * Y.sum(axis=1)) + Y.T @ (weights * X.sum(axis=1))) / 2


def gram_matrices(
    values: Matrix, images: Matrix, weights: np.ndarray
) -> tuple[list[Matrix], np.ndarray]:
    """Return A0 = <Ae, Ae>, A1 = <Ae, e> and A2 = <e, e>, and bounds on their rounding.

    `values` and `images` hold the basis functions e and their images Ae, with a row for each point
    of a quadrature rule. Row p of the bounds has the row sums of an entrywise bound on the rounding
    error in the Hermitian part of Ap. The largest of them bounds the 2-norm of that error.
    """
    matrices, factors = matrices_from_basis(values, images, weights)
    pairs = [(images, images), (values, images), (values, values)]
    rounding = []
    for (X, Y), g in zip(pairs, factors, strict=True):
        bound = (g + _LATER_ROUNDING) * row_sums(moduli(X), abs(weights), moduli(Y))
        underflow = _UNDERFLOWS_PER_TERM * TINY * X.shape[0] * X.shape[1] * (1 + moduli(X).max())
        rounding.append(bound + underflow)
    return matrices, np.array(rounding)


def sample_errors(
    values: Matrix,
    images: Matrix,
    weights: np.ndarray,
    image_doubt: Matrix,
    value_doubt: Matrix | None = None,
) -> np.ndarray:
    """Bound the errors that inexact samples cause in A0, A1 and A2, as `gram_matrices` does.

    The last two arguments bound the error of each entry of `images` and of `values`. Their names
    are those of version 0.1.
    """
    values = moduli(values)
    images = moduli(images)
    errors = np.zeros((3, values.shape[1]))
    errors[0] = row_sums(image_doubt, weights, 2 * images + image_doubt)
    errors[1] = row_sums(image_doubt, weights, values)
    if value_doubt is not None:
        errors[1] += row_sums(value_doubt, weights, images + image_doubt)
        errors[2] = row_sums(value_doubt, weights, 2 * values + value_doubt)
    return errors


def assemble(
    values: MatrixLike, images: MatrixLike, weights: ArrayLike | None
) -> tuple[list[Matrix], np.ndarray]:
    """Check samples, and return Hermitian A0, A1, A2 with a bound on the error of each."""
    return sampled(values, images, weights)[:2]


def sampled(
    values: MatrixLike,
    images: MatrixLike,
    weights: ArrayLike | None,
    finer: GivenSamples | None = None,
    noise: float | None = None,
) -> tuple[list[Matrix], np.ndarray, Samples]:
    """Check samples, and return Hermitian A0, A1, A2, their error bounds, and a `Samples`.

    `noise` bounds the relative error of each sample. `finer` is as in
    `QuadraticPencil.from_samples`.
    """
    values, images, weights = _checked(values, images, weights)
    if finer is not None:
        return _on_the_finer_rule(values, images, weights, finer)
    if noise is None:  # counting measure has exact samples; a rule has rounded nodes
        noise = 0 if np.all(weights == 1) else _SAMPLE_NOISE
    matrices, rounding = gram_matrices(values, images, weights)
    sizes = moduli(values), moduli(images)
    errors = rounding.max(axis=1)
    if noise:
        errors += sample_errors(*sizes, weights, noise * sizes[1], noise * sizes[0]).max(axis=1)
    value_error, image_error = [
        (noise + gamma(row_length(X), 1j)) * column_errors(X, weights) for X in sizes
    ]

    # The true A1 is Hermitian, so its skew part shows an error. The other two may have as much.
    A0, A1, A2 = matrices
    length = np.sqrt(abs(A2.diagonal())) + _UNDERFLOW
    image = image_ratios(A0, A2) * length
    skew = A1 - hermitian_part(A1)
    d = 1 / np.sqrt(length) / np.sqrt(image)
    relative = norm_bound(scaled(skew, d))
    _report_skew(relative / max(1, norm_bound(scaled(A1, d))))
    errors += [relative * norm_bound(A0), norm_bound(skew), relative * norm_bound(A2)]
    samples = Samples(
        values, images, weights, value_error + relative * length, image_error + relative * image
    )
    return [hermitian_part(A) for A in matrices], errors, samples


def pencil_from_samples(
    cls: type[QuadraticPencil],
    values: MatrixLike,
    images: MatrixLike,
    weights: ArrayLike | None,
    finer: GivenSamples | None,
) -> QuadraticPencil:
    """Return the pencil of a user's samples. This is `QuadraticPencil.from_samples`."""
    with one_thread():
        (A0, A1, A2), errors, samples = sampled(values, images, weights, finer)
    doubts = warn_if_the_rule_is_short(samples)
    rule = "their weighted sum as the inner product"
    if finer is not None:
        rule = "the difference of two rules as an estimate of the quadrature error"
    caveat = f"The samples are taken as exact, {rule}, and the basis as lying in Dom(A)."
    pencil = cls(A0, A1, A2, errors, caveat=caveat, samples=samples, estimated=finer is not None)
    pencil._check_gram_matrix(allowance=0)
    return in_doubt(pencil, doubts)


def pencil_of_functions(samples: Samples, **keywords: Any) -> QuadraticPencil:
    """Return the pencil on a few functions, from dense samples and each one's error in norm.

    The keywords are those of `QuadraticPencil`.
    """
    matrices, rounding = gram_matrices(samples.values, samples.images, samples.weights)
    A0, A1, A2 = map(hermitian_part, matrices)
    errors = rounding.max(axis=1)
    # By Cauchy and Schwarz, a sum of n of them is off by at most √n ‖error * v‖.
    alpha = samples.value_error
    beta = samples.image_error
    root = SAFETY * np.sqrt(alpha.size)
    # The 2-norms of the samples, and of their errors, are at most these.
    C, B = (SAFETY * np.sqrt(norm_bound(matrices[p]) + errors[p]) for p in (0, 2))
    dB, dC = (SAFETY * float(np.linalg.norm(error)) for error in (alpha, beta))
    errors += SAFETY * np.array([dC * (2 * C + dC), dB * (C + dC) + B * dC, dB * (2 * B + dB)])
    of_sums = gamma(alpha.size + 1, samples.values, samples.images)  # in `values @ v`
    value_error, image_error = (
        root * (error + of_sums * np.sqrt(samples.weights @ dense(moduli(X)) ** 2)) + _UNDERFLOW
        for error, X in [(alpha, samples.values), (beta, samples.images)]
    )
    return QuadraticPencil(
        A0,
        A1,
        A2,
        errors,
        samples=replace(samples, value_error=value_error, image_error=image_error),
        **keywords,
    )


def warn_if_the_rule_is_short(samples: Samples) -> list[str]:
    """Warn if the quadrature rule has hardly more points than there are basis functions.

    Such a rule seldom integrates |A e|² exactly. Return a list with that warning in a few words, or
    an empty one.
    """
    points = np.count_nonzero(samples.weights)
    size = samples.values.shape[1]
    if samples.coarser is None and points < _LEAST_POINTS * size and np.any(samples.weights != 1):
        warnings.warn(
            f"the rule has only {points} points for {size} basis functions. If it does not "
            "integrate |A e|² exactly, the intervals may be false. Pass the samples on a finer "
            "rule too, as finer=(values, images, weights): the difference goes into errors",
            stacklevel=4,
        )
        return ["the quadrature rule is very short, so an interval may be false"]
    return []


def _on_the_finer_rule(
    values: Matrix, images: Matrix, weights: np.ndarray, finer: GivenSamples
) -> tuple[list[Matrix], np.ndarray, Samples]:
    """Return what `sampled` does for `finer`, with the two rules' difference in the errors."""
    if not (isinstance(finer, tuple | list) and len(finer) == 3):
        raise ValueError("finer must be (values, images, weights), for the same basis")
    matrices, errors, samples = sampled(*finer)
    shape = samples.values.shape
    if shape[1] != values.shape[1] or shape[0] <= values.shape[0]:
        raise ValueError(
            f"finer must have the same columns and more rows than {values.shape}; got {shape}"
        )
    coarse, _ = gram_matrices(values, images, weights)
    errors += [norm_bound(A - B) for A, B in zip(matrices, coarse, strict=True)]
    coarser = replace(samples, values=values, images=images, weights=weights)
    return matrices, errors, replace(samples, coarser=coarser)


def _report_skew(relative: float) -> None:
    """Warn, or raise ValueError, if the skew part of A1 has too great a relative size."""
    message = (
        f"the samples give an A1 that is not Hermitian (relative size {relative:.0e}). Either "
        "the quadrature is too coarse, a basis function breaks a boundary condition, or the "
        "operator is not self-adjoint"
    )
    if relative > _SKEW_REFUSED:
        raise ValueError(message)
    if relative > _SKEW_WARNED:
        warnings.warn(message + "; errors has been widened", stacklevel=5)


def _checked(
    values: MatrixLike, images: MatrixLike, weights: ArrayLike | None
) -> tuple[Matrix, Matrix, np.ndarray]:
    """Return a user's values, images and weights as checked arrays, or raise ValueError."""
    values = finite_matrix("values", values)
    images = finite_matrix("images", images)
    points, size = values.shape
    if images.shape != values.shape or points < size:
        raise ValueError(
            "values and images must have one shape, with a row for each point, a column for each "
            f"basis function and no fewer rows than columns; got {values.shape} and {images.shape}"
        )
    weights = np.ones(points) if weights is None else np.asarray(weights)
    if weights.shape != (points,) or weights.dtype.kind not in "iuf":
        raise ValueError(
            f"weights must be {points} real numbers, one for each row of values (for a system, "
            f"repeat them for each component); got shape {weights.shape}, type {weights.dtype}"
        )
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError("weights must be finite and not negative, or the sum is no inner product")
    if not (sparse.issparse(values) and sparse.issparse(images)):
        require_memory(
            _BYTES_PER_SAMPLE * points * size,
            f"Dense assembly of size {size}",
            "Pass sparse samples.",
        )
        values = dense(values)
        images = dense(images)
    return values, images, weights.astype(float)
