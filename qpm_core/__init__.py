"""The paper, in code: Boulton and Strauss, *Stability of Quadratic Projection Methods* (2007).

Read the modules in this order:

    assembly        how a basis gives the matrices A0, A1 and A2
    pencil          M(z) = A0 - 2z A1 + z² A2, with bounds on the errors in the matrices
    model           the paper's case study
    spectra         the Galerkin method (P) and the quadratic method (Q)
    stability       G, β and δ̃, the quantities in the theorems
    perturbations   errors put in on purpose
    experiments     the Monte Carlo runs behind Figures 2 to 4
    solvers/        polyeig, and the solutions nearest a target

Whatever goes beyond the paper is in `qpm_lab`. Its public names work here too, and load it.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import _released
from .experiments import monte_carlo
from .model import case_study
from .pencil import QuadraticPencil
from .perturbations import perturb, perturb_towards
from .solvers.backward_errors import backward_error, condition_number
from .solvers.polyeig import polyeig
from .spectra import galerkin, second_order_spectrum
from .stability import beta, delta_tilde, error_weight, least_singular_value

if _TYPE_CHECKING:  # at run time, _released.py forwards these when they are first asked for
    from qpm_lab import (
        CountRefuted,
        Differential,
        Enclosures,
        Lattice,
        NotSelfAdjoint,
        TrialSpaceTooPoor,
        enclose,
        load,
        locate,
        multiplication,
        prove,
        schrodinger,
        sharpen,
    )

__all__ = [
    "QuadraticPencil",
    "backward_error",
    "beta",
    "case_study",
    "condition_number",
    "delta_tilde",
    "error_weight",
    "galerkin",
    "least_singular_value",
    "monte_carlo",
    "perturb",
    "perturb_towards",
    "polyeig",
    "second_order_spectrum",
]
# Type checkers read only a literal list.
__all__ += ["CountRefuted", "Differential", "Enclosures", "Lattice", "NotSelfAdjoint"]
__all__ += ["TrialSpaceTooPoor", "enclose", "load", "locate", "multiplication", "prove"]
__all__ += ["schrodinger", "sharpen"]

_released.install()
