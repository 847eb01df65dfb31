"""The quadratic projection method: spectral enclosures that do not pollute.

A companion to Boulton and Strauss, *Stability of Quadratic Projection Methods* (2007).
The modules here are the paper; the folders hold the rest. docs/contributing.md has a map.
"""

from typing import Any as _Any

from . import _released  # noqa: F401
from .bounds.consistency import NotSelfAdjoint
from .bounds.enclose import enclose
from .bounds.enclosures import Enclosures
from .bounds.locate import locate
from .bounds.sharpen import CountRefuted, TrialSpaceTooPoor, sharpen
from .experiments import monte_carlo
from .files.loading import load
from .model import case_study
from .operators.differential import Differential
from .operators.lattice import Lattice
from .operators.multiplication import multiplication
from .operators.schrodinger import schrodinger
from .pencil import QuadraticPencil
from .perturbations import perturb, perturb_towards
from .solvers.backward_errors import backward_error, condition_number
from .solvers.polyeig import polyeig
from .spectra import galerkin, second_order_spectrum
from .stability import beta, delta_tilde, error_weight, least_singular_value

__all__ = [
    "CountRefuted",
    "Differential",
    "Enclosures",
    "Lattice",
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
    "locate",
    "monte_carlo",
    "multiplication",
    "perturb",
    "perturb_towards",
    "polyeig",
    "prove",
    "schrodinger",
    "second_order_spectrum",
    "sharpen",
]


def __getattr__(name: str) -> _Any:
    if name != "prove":
        raise AttributeError(f"module 'qpm_core' has no attribute {name!r}")
    from .operators.prove import prove  # only now, since it loads python-flint

    return prove
