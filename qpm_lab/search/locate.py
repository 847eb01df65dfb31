"""Every spectral point that can be found in a window, each in its own interval, with no count.

The search proposes a trial space and vectors, and bounds/distinct.py certifies them. See "locate"
in docs/guarantee.md.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from qpm_core._support.threads import one_thread, threads_for
from qpm_core._support.validation import finite_number, whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import open_interval
from ..bounds.enclosures import Enclosures
from ..bounds.evidence import evidence_of
from ..operators.differential import Differential
from ..operators.lattice import Lattice
from . import causes
from .balls import on_lattice
from .layout import Layout
from .lowest import cut_above, layout_for
from .refinement import on_differential
from .rows import on_pencil

_DEFAULT_TOL = 1e-8
_USEFUL = 1e-2  # of the eigenvalues' size: a wider row says little, whatever tol is
_LATTICE_RADIUS = 8  # hops, for a first look at the lowest levels


def locate(
    problem: Differential | Lattice | QuadraticPencil,
    window: tuple[float, float] | None = None,
    tol: float = _DEFAULT_TOL,
    lowest: int | None = None,
) -> Enclosures:
    """Enclose the spectral points that can be found in a window, in ascending order.

    It is proved that the rows hold different points, counted with multiplicity. Points may be
    missing; `prove` can often show that none is.

    Parameters
    ----------
    problem : Differential, Lattice or QuadraticPencil
        For an operator, the trial space is refined until every width is below `tol`. Where that
        fails, a warning gives the cause, and the intervals are wider and still true. For a pencil,
        the result is what that pencil shows, and `tol` is not used.
    window : (a, b)
        An open interval. An end may be infinite where the spectrum is bounded on that side.
    tol : float
        In the units of the eigenvalues. If it is too coarse for them, as the default is in joules,
        it is taken relative to their size.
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
    if finite_number("tol", tol).imag or not tol.real > 0:
        raise ValueError(f"tol must be a positive number; got {tol!r}")
    k = None if lowest is None else whole_number("lowest", lowest, 1)
    ends = (-np.inf, np.inf) if window is None else open_interval("window", window)

    if isinstance(problem, QuadraticPencil):
        with threads_for(problem.dense_rows):
            evidence_of(problem).check()
            found = on_pencil(problem, ends if k is None else (-np.inf, cut_above(problem, k)))
        return found[:k]
    if not isinstance(problem, Differential | Lattice):
        raise ValueError(
            f"problem must be a Differential, a Lattice or a QuadraticPencil; got {problem!r}"
        )
    with one_thread():
        if isinstance(problem, Lattice):
            found, cause = _on_lattice(problem, ends, float(tol), k)
        else:
            found, cause = _on_differential(problem, ends, float(tol), k)
    if cause:
        _warn(found, tol, cause)
    return replace(_first(found, k), operator=problem)


def _on_lattice(
    A: Lattice, window: tuple[float, float], tol: float, k: int | None
) -> tuple[Enclosures, str]:
    radius = _LATTICE_RADIUS
    pencil = A.pencil(radius if k else 0)
    if k:
        while (
            pencil.size < 100 * k and (larger := A.pencil(radius := 2 * radius)).size > pencil.size
        ):
            pencil = larger
        window = -np.inf, cut_above(pencil, k)
    energy = max((abs(end) for end in window if np.isfinite(end)), default=0)
    return on_lattice(A, window, _scaled(tol, max(energy, np.sqrt(abs(pencil.A0[0, 0])))))


def _on_differential(
    A: Differential, window: tuple[float, float], tol: float, k: int | None
) -> tuple[Enclosures, str]:
    _require_bounded(A, (-np.inf, 0) if k else window)
    layout = layout_for(A, k) if k else Layout(A, window)
    layout.require_room()
    aim = _scaled(tol, layout.energy)
    found, cause = on_differential(layout, aim, enough=min(tol, max(aim, _USEFUL * layout.energy)))
    if k and (cause == causes.BAND or (len(found) < k and not cause)):
        cause = causes.FEWER_LEVELS
    return found, cause


def _scaled(tol: float, energy: float) -> float:
    """The width to aim at, for eigenvalues of about this size."""
    if energy and (tol == _DEFAULT_TOL or tol > energy):
        return min(tol, _DEFAULT_TOL * energy)
    return tol


def _first(found: Enclosures, k: int | None) -> Enclosures:
    """The first k rows. If the next row is apart from them, the window then ends before it."""
    if k is None or len(found) <= k:
        return found
    if found.upper[k - 1] < found.lower[k]:
        found = replace(found, window=(-np.inf, (found.upper[k - 1] + found.lower[k]) / 2))
    return found[:k]


def _require_bounded(A: Differential, window: tuple[float, float]) -> None:
    """An end of the window may be infinite only if short waves do not take the spectrum there."""
    P, (a, b) = A.coefficients, A.interval
    centre = np.clip(0, a, b) if np.isinf(b - a) else (a + b) / 2
    step = np.geomspace(1e-30, 1e3, 34)  # one of these will suit any units
    x = centre + np.append(step, -step)
    _, matrices = P.explored(x[(a < x) & (x < b)])
    is_sound = np.isfinite(matrices).all(axis=(0, 2, 3)) & matrices[P.order].any(axis=(1, 2))
    leading = matrices[P.order, is_sound]
    for side, name in enumerate(["below", "above"]):
        # For a wave number k, the expression is about -k² P2; or ik P1, which takes both signs.
        values = np.linalg.eigvalsh(leading + leading.conj().swapaxes(1, 2)) * (-1 if side else 1)
        is_unbounded = P.order == 1 or np.any(1e-9 * abs(values).max(axis=1) < values.T)
        if np.isinf(window[side]) and leading.size and is_unbounded:
            raise ValueError(
                f"the spectrum is not bounded {name}, so that end of the window must be finite"
            )
    if np.isinf(window).all():
        raise ValueError("one end of the window must be finite")


def _warn(found: Enclosures, tol: float, cause: str) -> None:
    assert found.pencil is not None
    goal = "the scale of the window" if 0 < found.width.max(initial=0) < tol else f"tol={tol:g}"
    message = f"locate stopped at size {found.pencil.size} and did not meet {goal}: {cause}."
    if len(found):
        message += f" The widest interval is {found.width.max():.1e}, and all are still true"
    warnings.warn(message, stacklevel=3)
