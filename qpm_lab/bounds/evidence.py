"""What a pencil offers to the certificates: its matrices alone, or its samples as well.

The certificates need ‖(A - x)u‖. The matrices give its square, as v*(A0 - 2x A1 + x² A2)v, in which
cancellation costs half the digits. The *samples* of a basis, that is its values and its images
under A at quadrature points, give (A - x)u itself. `evidence_of` is the one place that asks which
kind a pencil is. See "From the samples" and "The price" in docs/certificates.md.
"""

import numpy as np

from qpm_core.pencil import QuadraticPencil

from ..proposals.definite import ShiftedForms
from ..proposals.double_roots import polish_double_roots
from ..proposals.sampled_forms import SampledForms
from .consistency import require_self_adjoint, warn_if_squared_truncation
from .forms import normalised
from .samples import Samples
from .small_pencil import SmallPencil, radii


class MatricesAlone:
    """The evidence of three matrices and their `errors`. Its methods are the whole interface."""

    def __init__(self, pencil: QuadraticPencil) -> None:
        self.pencil = pencil

    def check(self) -> list[str]:
        """Refuse, or warn of, the mistakes that show in the pencil, and return its warnings."""
        require_self_adjoint(self.pencil)
        is_ours = self.pencil.basis is not None  # the matrices are from our own assembly
        new = [] if is_ours else warn_if_squared_truncation(self.pencil)
        return [*self.pencil.doubts, *new]

    @property
    def premise(self) -> str:
        """Return what a result rests on, in a few words."""
        if self.pencil.estimated:
            return "the estimated errors"
        return "the stated errors" if any(self.pencil.errors) else "exact matrices"

    @property
    def assumption(self) -> str:
        """Return what a result rests on, with a line for each assumption."""
        stated = "This assumes that the matrices are exact: their errors are given as 0."
        if any(self.pencil.errors):
            bounds = ", ".join(f"{e:.2g}" for e in self.pencil.errors)
            stated = (
                "This assumes that the errors in A0, A1, A2 are within the stated bounds "
                f"({bounds})."
            )
        return f"{stated}\n{self.pencil.caveat}".strip()

    def sharper_radii(self, radius: np.ndarray, U: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the matrices' bounds on ‖(A - x_j)u_j‖ / ‖u_j‖, improved if there is a way."""
        return radius

    def small_pencils(self, V: np.ndarray) -> list[SmallPencil]:
        """Return the pencil on the span of V, once for each way to bound its errors.

        Any of them may be the sharpest.
        """
        return [SmallPencil.from_matrices(self.pencil, normalised(V))]

    def shifted_forms(self) -> ShiftedForms:
        """Return the forms from which vectors are proposed."""
        return ShiftedForms(self.pencil, self.pencil.errors)

    def polish(self, zeta: np.ndarray, U: np.ndarray) -> None:
        """Improve solutions of (Q) in place, if there is a way. The result is not trusted."""


class WithSamples(MatricesAlone):
    """The evidence of the matrices, and of the samples that they were summed from."""

    def __init__(self, pencil: QuadraticPencil, samples: Samples) -> None:
        self.pencil = pencil
        self.samples = samples

    def check(self) -> list[str]:
        """Warn if the samples show a squared truncation, and return the pencil's warnings."""
        # Symmetry was tested in assembly. Here `errors` is only rounding, and excuses nothing.
        is_ours = self.pencil.basis is not None
        new = [] if is_ours else warn_if_squared_truncation(self.pencil, errors=(0, 0, 0))
        return [*self.pencil.doubts, *new]

    @property
    def premise(self) -> str:
        """Return what the samples rest on, in a few words."""
        return self.samples.premise

    @property
    def assumption(self) -> str:
        """Return what the samples rest on, with a line for each assumption."""
        return self.pencil.caveat

    def sharper_radii(self, radius: np.ndarray, U: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return for each column the lesser of `radius` and the bound from the samples."""
        return np.fmin(radius, radii(self.samples, U, x))

    def small_pencils(self, V: np.ndarray) -> list[SmallPencil]:
        """Return the pencil on the span of V twice: from the samples, and from the matrices."""
        V = normalised(V)
        small = SmallPencil.from_matrices(self.pencil, V)
        return [SmallPencil.from_samples(self.samples, V, np.nan_to_num(small.rayleigh)), small]

    def shifted_forms(self) -> SampledForms:
        """Return the forms from which vectors are proposed, with residuals from the samples."""
        return SampledForms(self.pencil)

    def polish(self, zeta: np.ndarray, U: np.ndarray) -> None:
        """Improve, in place, the nearly double solutions of (Q) that rounding has blurred."""
        polish_double_roots(
            self.shifted_forms(), zeta, U, lambda V, x: radii(self.samples, normalised(V), x)
        )


def evidence_of(pencil: QuadraticPencil) -> MatricesAlone:
    """Return the evidence of a pencil: its samples if it has any, and else its matrices alone."""
    if not isinstance(pencil, QuadraticPencil):
        raise TypeError(f"only a QuadraticPencil can be certified; got a {type(pencil).__name__}")
    if pencil.samples is None:
        return MatricesAlone(pencil)
    return WithSamples(pencil, pencil.samples)
