"""The bands of an operator on a line, and every eigenvalue between them."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from qpm_core._support.threads import one_thread

from ..._support.arguments import open_interval
from ...bounds.enclosures import with_doubts
from ...counting.bands import Window
from ...counting.scattering import NoCount
from ...operators.differential import Differential
from ...operators.lattice import Lattice
from ...operators.media.chains import NotAChain
from ...plane.elliptic import Elliptic
from .. import causes
from ..on_pencil import DEFAULT_TOL, checked_tol
from ..plan import Plan, plan_for
from .constant import ConstantFarOut
from .line import Whole, search_line
from .result import Spectrum


def spectrum(
    operator: Differential | Lattice, window: tuple[float, float], tol: float = DEFAULT_TOL
) -> Spectrum:
    """Find the bands in a window, and enclose each eigenvalue outside them.

    The bands are the essential spectrum, which the medium far out on each side decides. They are
    computed in floats, and so is the count that checks the eigenvalues. Only those are enclosed.

    Parameters
    ----------
    operator : Differential or Lattice
        Each side must have a declared `period`, tend to a constant, confine, or end at a wall.
    window : (a, b)
        An open interval. An end may be infinite where the spectrum is bounded on that side.
    tol : float
        For the edges of the bands and the widths of the enclosures, as in `locate`.

    Warns
    -----
    UserWarning
        If the enclosures are fewer than the count or wider than `tol`, or if eigenvalues pile up at
        an edge. It says where. The enclosures are still true.

    Examples
    --------
    >>> A = Differential([lambda x: np.cos(x) - np.exp(-x * x), 0, -1], period=2 * np.pi)
    >>> whole = spectrum(A, (-1, 1))
    >>> whole.bands.round(4).tolist(), whole.eigenvalues.lower.round(4)
    ([[-0.3785, -0.3477], [0.5948, 0.9181]], array([-0.4096,  0.3776]))
    """
    window = open_interval("window", window)
    tol = checked_tol(tol)
    if isinstance(operator, Elliptic):
        raise ValueError(
            "spectrum cannot take an Elliptic: it finds no bands in the plane. Use locate"
        )
    if not isinstance(operator, Differential | Lattice):
        raise ValueError(f"operator must be a Differential or a Lattice; got {operator!r}")
    with one_thread(), np.errstate(all="ignore"):
        plan = plan_for(operator, needs_bands=True)
        try:
            bands, enclosures, _, short, edge_error = _searched(plan, window, tol)
        except (NoCount, NotAChain) as reason:
            raise ValueError(f"spectrum cannot take this operator: {reason}") from None
    if edge_error > tol and bands.size:
        short.append(causes.ROUGH_EDGES.at(edge_error))
    enclosures = replace(enclosures, operator=operator)
    if cause := causes.together(short):
        warnings.warn(causes.warning_for(enclosures, tol, cause), stacklevel=2)
        enclosures = with_doubts(enclosures, [f"the search fell short. {cause.text}"])
    return Spectrum(bands, enclosures, window, edge_error)


def _searched(plan: Plan, window: Window, tol: float) -> Whole:
    """Carry out the plan gap by gap, or raise NoCount if the bands cannot be found."""
    if plan.obstacle:
        raise NoCount(plan.obstacle)
    line = plan.media.line(window) if plan.media else ConstantFarOut(plan, window)
    return search_line(line, tol)
