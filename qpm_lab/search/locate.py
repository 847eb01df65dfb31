"""Every spectral point that can be found in a window, each in its own interval, with no count.

The search proposes a trial space and vectors, and bounds/distinct.py certifies them. See "locate"
in docs/certificates.md.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from qpm_core._support.threads import one_thread, threads_for
from qpm_core._support.validation import whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import open_interval
from ..bounds.enclosures import Enclosures, with_doubts
from ..bounds.evidence import evidence_of
from ..counting.count import MOST_LEVELS
from ..operators.differential import Differential
from ..operators.lattice import Lattice
from ..plane.elliptic import Elliptic
from .causes import warning_for
from .gaps.routes import search_window
from .layout import MOST_UNKNOWNS
from .lowest import cut_above
from .on_pencil import DEFAULT_TOL, checked_tol, on_pencil
from .plan import plan_for
from .plane.search import search_the_plane


def locate(
    problem: Differential | Lattice | Elliptic | QuadraticPencil,
    window: tuple[float, float] | None = None,
    tol: float = DEFAULT_TOL,
    lowest: int | None = None,
) -> Enclosures:
    """Enclose the spectral points that can be found in a window, in ascending order.

    It is proved that the intervals hold different points, with multiplicity. Their number is
    checked against a count, which is `.count`, wherever the operator has a period or constant
    limits. `prove` can often show that none is missing. For the bands too, use `spectrum`. In the
    plane, a bounded domain has a count too, and there the intervals rest on it.

    Parameters
    ----------
    problem : Differential, Lattice, Elliptic or QuadraticPencil
        For an operator, the trial space is refined until every width is below `tol`. Where that
        fails, a warning gives the cause, and the intervals are wider and still true. For a pencil,
        the result is what that pencil shows, and `tol` is not used.
    window : (a, b)
        An open interval. An end may be infinite where the spectrum is bounded on that side.
    tol : float
        In the units of the eigenvalues. If they are smaller than 1, the default is taken relative
        to their size. So is any `tol` that exceeds them.
    lowest : int, optional
        In place of a window: find so many points from the bottom of the spectrum.

    Examples
    --------
    >>> oscillator = Differential([lambda x: x**2, 0, -1])
    >>> locate(oscillator, (0, 6)).lower.round(7)
    array([1., 3., 5.])
    >>> locate(oscillator, lowest=2).upper.round(7)
    array([1., 3.])
    """
    if (window is None) == (lowest is None):
        raise ValueError(
            "locate needs either a window, as in window=(0, 10), or lowest=k; not both"
        )
    tol = checked_tol(tol)
    k = None if lowest is None else whole_number("lowest", lowest, 1)
    ends = (-np.inf, np.inf) if window is None else open_interval("window", window)

    if isinstance(problem, QuadraticPencil):
        with threads_for(problem.dense_rows):
            doubts = evidence_of(problem).check()
            found = on_pencil(problem, ends if k is None else (-np.inf, cut_above(problem, k)))
        return with_doubts(found[:k], doubts)
    if not isinstance(problem, Differential | Lattice | Elliptic):
        raise ValueError(
            "problem must be a Differential, a Lattice, an Elliptic or a QuadraticPencil; got "
            f"{problem!r}"
        )
    # A smaller k may still be cut short by a band.
    if k and k > MOST_UNKNOWNS and not isinstance(problem, Elliptic):
        raise ValueError(
            f"locate takes at most {MOST_LEVELS} eigenvalues at a time; got lowest={k}"
        )
    with one_thread(), np.errstate(all="ignore"):
        if isinstance(problem, Elliptic):
            searched = search_the_plane(problem, ends, tol, k)
        else:
            searched = search_window(plan_for(problem), ends, tol, k)
    found = replace(searched.found, operator=problem)
    cause = searched.cause
    if not cause:
        return found
    warnings.warn(warning_for(found, tol, cause), stacklevel=2)
    return with_doubts(found, [f"the search fell short. {cause.text}"])
