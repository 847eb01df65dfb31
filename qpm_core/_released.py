"""Module paths of earlier releases. They stay importable, for programs and for pickles."""

import sys
from importlib import import_module

MOVED = {
    "arnoldi": "solvers.arnoldi",
    "atomic": "_support.atomic",
    "certify": "bounds.enclose",
    "companion": "solvers.companion",
    "consistency": "bounds.consistency",
    "eigenpairs": "solvers.backward_errors",
    "enclosures": "bounds.enclosures",
    "forms": "bounds.forms",
    "fourier": "operators.multiplication",
    "lehmann": "bounds.sharpen",
    "lehmann_vectors": "bounds.lehmann_vectors",
    "matrices": "_support.matrices",
    "polynomial": "solvers.polyeig",
    "quadrature": "operators.quadrature",
    "rounding": "_support.rounding",
    "samples": "assembly",
    "sampling": "experiments",
    "shift_invert": "solvers.shift_invert",
    "splines": "operators.schrodinger",
    "tables": "_support.tables",
    "threads": "_support.threads",
    "validation": "_support.validation",
}

for old, new in MOVED.items():
    module = sys.modules[f"qpm_core.{old}"] = import_module(f"qpm_core.{new}")
    setattr(sys.modules["qpm_core"], old, module)
