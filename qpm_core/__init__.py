"""The quadratic projection method: spectral enclosures that do not pollute.

A companion to Boulton and Strauss, *Stability of Quadratic Projection Methods* (2007).
"""

from .certify import enclose
from .consistency import NotSelfAdjoint
from .eigenpairs import backward_error, condition_number
from .enclosures import Enclosures
from .files.loading import load
from .fourier import multiplication
from .lehmann import CountRefuted, TrialSpaceTooPoor, sharpen
from .model import case_study
from .pencil import QuadraticPencil
from .perturbations import perturb, perturb_towards
from .polynomial import polyeig
from .sampling import monte_carlo
from .spectra import galerkin, second_order_spectrum
from .splines import schrodinger
from .stability import beta, delta_tilde, error_weight, least_singular_value

__all__ = [
    "CountRefuted",
    "Enclosures",
    "NotSelfAdjoint",
    "QuadraticPencil",
    "TrialSpaceTooPoor",
    "backward_error",
    "beta",
    "case_study",
    "condition_number",
    "delta_tilde",
    "enclose",
    "error_weight",
    "galerkin",
    "least_singular_value",
    "load",
    "monte_carlo",
    "multiplication",
    "perturb",
    "perturb_towards",
    "polyeig",
    "schrodinger",
    "second_order_spectrum",
    "sharpen",
]
