"""What a differential operator must pass before any search: the limits of size, and symmetry."""

import numpy as np

from ..counting.far_out.sides import classified
from ..counting.scan import Scan
from ..operators.differential import Differential
from ..operators.domain import Domain
from ..operators.self_adjoint import asymmetry
from ..spaces.assembler import assemble
from ..spaces.elements import Elements
from ..spaces.mesh import Mesh

# Chosen: each takes a cell, so with these the space is as large as it may be.
_MOST_BREAKPOINTS = 25_000
_MOST_COMPONENTS = 64  # chosen: memory grows like their square, and the samples then take gigabytes
# Tuned: an asymmetry with this share of the expression is far above any pencil's errors.
_PLAIN = 1e-6
_DEGREE = 5  # tuned: of the elements that confirm it. Any will do that leaves some trial functions


def domain_of(A: Differential) -> Domain:
    """Return the operator's domain. Raises ValueError if it is beyond the limits of the search."""
    if A.breakpoints.size > _MOST_BREAKPOINTS:
        raise ValueError(
            f"locate takes at most {_MOST_BREAKPOINTS:,} breakpoints; got {A.breakpoints.size:,}. "
            "Give only the jumps and the kinks, or interpolate a table with a smooth spline"
        )
    if A.coefficients.components > _MOST_COMPONENTS:
        raise ValueError(
            f"the system has {A.coefficients.components} components, and the limit is "
            f"{_MOST_COMPONENTS}. Keep fewer, or give locate a pencil from Differential.pencil"
        )
    return Domain(A)


def symmetric_scan(domain: Domain) -> Scan:
    """Return a scan with its sides classified. Raises NotSelfAdjoint if it shows an asymmetry."""
    scan = classified(Scan.of(domain))
    require_symmetric_samples(domain, scan, min(scan.own_length, np.ptp(scan.x)))
    return scan


def require_symmetric_samples(domain: Domain, scan: Scan, length: float) -> None:
    """Raise NotSelfAdjoint if the samples of a scan show that the expression is not symmetric.

    The search's own pencils would show that only where its mesh reaches. The samples name a place,
    and a small pencil there decides, and finds the cause. `length` is the scale of the solutions.
    """
    P = scan.P * scan.weight[:, None, None]
    wrong = asymmetry(P, domain.coefficients.order, length)[:, 1:-1]
    if not wrong.any():
        return
    # Its share of the whole expression, on a function that is as long as a step of the scan.
    steps = np.gradient(scan.x)[1:-1]
    derivatives = steps ** -np.arange(3.0)[:, None]
    terms = abs(P).max(axis=(2, 3))[:, 1:-1] * derivatives
    share = (wrong * derivatives).max(axis=0) / terms.max(axis=0)
    # Of the places where it is plain, we take the one whose step is nearest to the length.
    is_plain = share >= min(_PLAIN, share.max())
    mismatch = abs(np.log(steps / length))
    i = 1 + np.argmin(np.where(is_plain, mismatch, np.inf))
    mesh = Mesh(scan.x[i - 1 : i + 2], np.ones(2, bool))
    assemble(domain.coefficients, Elements(domain, mesh, _DEGREE))
