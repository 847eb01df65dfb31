"""Beyond the paper: enclosures that are true in floating point, for your own operator.

    runner/       the qpm command
    notebook/     plots, claims and the checks on parameters
    files/        load
    proof/        prove. Everything here must be right.
    search/       locate and spectrum: which trial space to try next. Nothing here is trusted.
    plane/        Elliptic: its elements, its count and its proposals. It needs no line.
    counting/     the bands, and how many eigenvalues a window holds. Nothing here is trusted.
    spaces/       an operator and a trial space give a pencil, with bounds on its errors
    operators/    what the user states: an operator, its coefficients and its domain
    formulas/     a user's function, run in ball arithmetic. Everything here must be right.
    bounds/       enclose, sharpen and their certificates. Everything here must be right.
    proposals/    approximate eigenvectors for the certificates to test. Nothing here is trusted.

Imports run down this list, and on to `qpm_core`. That calls back only lazily, in three places:
`from_samples`, `save`, and a target that faces a band. `Differential.pencil` calls up to spaces/ in
the same way. docs/guarantee.md says what is promised, and links to the proofs.
"""

from . import _released
from .bounds.consistency import NotSelfAdjoint
from .bounds.enclose import enclose
from .bounds.enclosures import Enclosures
from .bounds.sharpen import CountRefuted, TrialSpaceTooPoor, sharpen
from .files.loading import load
from .operators.conditions import Bloch
from .operators.differential import Differential
from .operators.lattice import Lattice
from .operators.sturm_liouville import sturm_liouville
from .plane.elliptic import Elliptic
from .proof.prove import prove
from .search.gaps.result import Spectrum
from .search.gaps.spectrum import spectrum
from .search.locate import locate
from .spaces.multiplication import multiplication
from .spaces.pencils import schrodinger

__all__ = [
    "Bloch",
    "CountRefuted",
    "Differential",
    "Elliptic",
    "Enclosures",
    "Lattice",
    "NotSelfAdjoint",
    "Spectrum",
    "TrialSpaceTooPoor",
    "enclose",
    "load",
    "locate",
    "multiplication",
    "prove",
    "schrodinger",
    "sharpen",
    "spectrum",
    "sturm_liouville",
]

_released.install()
