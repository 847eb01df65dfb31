"""The forms of definite.py, for a pencil that keeps its samples.

The matrices give ‖(A - x)v‖² as a difference of large terms, and so lose any residual below about
1e-8 ‖A‖. With the values B and the images C of the basis, (C - xB)v is the residual itself.
"""

import numpy as np
from scipy import linalg

from qpm_core._support.matrices import hermitian_part
from qpm_core.pencil import QuadraticPencil

from .definite import Draft, Ritz, ShiftedForms


class SampledForms(ShiftedForms):
    """Shifted forms whose `ritz` works from the samples.

    Their margins leave out `errors`, which may be huge on a graded mesh and which samples do not
    need.
    """

    sees_below_rounding = True

    def __init__(self, pencil: QuadraticPencil | Draft) -> None:
        super().__init__(pencil)
        assert pencil.samples is not None
        self.samples = pencil.samples

    def ritz(self, V: np.ndarray, near: float) -> Ritz:
        """Return Galerkin's eigenpairs on the span of V, with residuals from the samples."""
        B = self.samples.values
        C = self.samples.images
        w = self.samples.weights[:, None]
        # The samples of the functions, and of their residuals.
        P = B @ V
        R = C @ V - near * P
        weighted = (w * P).conj().T
        shift, Y = linalg.eigh(hermitian_part(weighted @ R), weighted @ P)
        del weighted  # each of these arrays may take gigabytes
        P = P @ Y
        x = near + shift
        R = R @ Y - shift * P
        sigma = self.samples.weights @ abs(R) ** 2
        gradient = C.T @ (w * R).conj() - B.T @ (w * (x * R + sigma * P)).conj()
        return Ritz(x, V @ Y, sigma, gradient.conj())
