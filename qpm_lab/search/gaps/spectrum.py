"""The bands of an operator on a line, and every eigenvalue between them."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qpm_core._support.threads import one_thread

from ..._support.arguments import open_interval
from ...bounds.enclosures import with_doubts
from ...counting.bands import Window, bands_between
from ...counting.scattering import NoCount
from ...operators.differential import Differential
from ...operators.lattice import Lattice
from ...operators.media.chains import Chain, NotAChain
from ...operators.media.far_out import NotPeriodic
from .. import causes
from ..admission import domain_of, symmetric_scan
from ..layout import TooManyWaves
from ..rows import DEFAULT_TOL, checked_tol
from .chains import PeriodicChain
from .constant import ConstantFarOut
from .crystal import Crystal, crystal_of, with_any_period
from .line import Whole, search_line
from .result import Spectrum


def spectrum(
    operator: Differential | Lattice, window: tuple[float, float], tol: float = DEFAULT_TOL
) -> Spectrum:
    """The bands in a window, and an enclosure of each eigenvalue outside them.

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
        If the rows are fewer than the count or wider than `tol`, or if eigenvalues accumulate at
        an edge. It says where. The rows are still true.

    Examples
    --------
    >>> A = Differential([lambda x: np.cos(x) - np.exp(-x * x), 0, -1], period=2 * np.pi)
    >>> whole = spectrum(A, (-1, 1))
    >>> whole.bands.round(4).tolist(), whole.eigenvalues.lower.round(4)
    ([[-0.3785, -0.3477], [0.5948, 0.9181]], array([-0.4096,  0.3776]))
    """
    window, tol = open_interval("window", window), checked_tol(tol)
    if not isinstance(operator, Differential | Lattice):
        raise ValueError(f"operator must be a Differential or a Lattice; got {operator!r}")
    with one_thread(), np.errstate(all="ignore"):
        try:
            bands, rows, short, edge_error = _searched(operator, window, tol)
        except (NoCount, NotAChain) as reason:
            raise ValueError(f"spectrum cannot take this operator: {reason}") from None
    if edge_error > tol and bands.size:
        short.append(causes.ROUGH_EDGES.at(edge_error))
    rows = replace(rows, operator=operator)
    if cause := causes.together(short):
        warnings.warn(f"spectrum fell short: {cause.text}. Its rows are still true", stacklevel=2)
        rows = with_doubts(rows, [f"the search fell short: {cause.text}"])
    return Spectrum(bands, rows, window, edge_error)


def _searched(operator: Differential | Lattice, window: Window, tol: float) -> Whole:
    line = periodic_line(operator)
    if not line:
        if isinstance(operator, Differential):
            return _in_constant_media(
                ConstantFarOut(symmetric_scan(domain_of(operator)), window), window, tol
            )
        try:
            line = PeriodicChain(operator, Chain(operator, 1))
        except NotPeriodic:
            raise NoCount(
                "the hops tend to no constants far out. If they are periodic there, give Lattice "
                "their period, as in period=2"
            ) from None
    return search_line(line.line(window), tol)


def _in_constant_media(line: ConstantFarOut, window: Window, tol: float) -> Whole:
    """On a graded mesh; or with exact tails, if a level is too near a band for that."""
    try:
        whole = search_line(line, tol)
    except TooManyWaves:  # by an edge whose wavenumber is not 0, a weak level has many
        if not (other := _with_exact_tails(line, window, tol)):
            raise
        return other
    if len(whole.rows) < (whole.rows.count or 0):
        with suppress(ValueError):  # the tails may not suit it, and the first result stands
            other = _with_exact_tails(line, window, tol)
            if other and len(other.rows) >= (whole.rows.count or 0):
                return other
    return whole


def _with_exact_tails(line: ConstantFarOut, window: Window, tol: float) -> Whole | None:
    """Search constant media as if they had a period. Return None if the defect has no end."""
    if not (tails := with_any_period(line.scan, window)):
        return None
    # A period would cut an endless band into many, so the search stops soon after the last edge.
    gaps, (least, greatest) = line.limits.gaps, line.limits.window
    a = max(window[0], min(least, gaps[0].lower))
    b = min(window[1], max(greatest, gaps[-1].upper))
    return search_line(tails.line((a, b)), tol)._replace(bands=bands_between(gaps, window))


def periodic_line(operator: Differential | Lattice) -> Crystal | PeriodicChain | None:
    """None if it has no period, or no side on which that matters."""
    if operator.period is None:
        return None
    if isinstance(operator, Lattice):
        return PeriodicChain(operator, Chain(operator, operator.period))
    return crystal_of(domain_of(operator), operator.period)
