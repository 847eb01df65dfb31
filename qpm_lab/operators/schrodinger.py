"""Schrödinger operators -u'' + V u, on B-splines over equal elements.

The quadratic method needs u'' in L², so the splines have degree 2 or more. See "Splines" in
docs/guarantee.md.
"""

from collections.abc import Iterable

import numpy as np

from qpm_core._support.validation import whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import finite_interval
from .assembler import assemble, require_room
from .coefficients import Coefficients
from .conditions import CONDITIONS
from .functions import Coefficient, Function
from .quadrature import checked_breakpoints
from .splines import Splines

_ENDS = {"infinite": "singular", "dirichlet": "dirichlet", "neumann": "neumann"}


def schrodinger(
    potential: Coefficient,
    interval: tuple[float, float],
    elements: int,
    degree: int = 7,
    ends: str | tuple[str, str] = "infinite",
    breakpoints: Iterable[float] = (),
) -> QuadraticPencil:
    """The sparse pencil of A u = -u'' + V u, on splines over equal elements.

    Its `errors` holds the rounding and an estimate of the quadrature error. `Differential` takes
    any mesh, and lets u'' jump where V does.

    Parameters
    ----------
    potential : a real function of x
    interval : (a, b)
        Finite. It carries the trial functions.
    elements, degree : int
    ends : a word, or a (left, right) pair
        At a "dirichlet" or "neumann" end the operator stops, with that condition. At an "infinite"
        end it goes on, and the trial functions stop, with value and slope zero. The enclosures are
        then for the uncut operator, and the cut only widens them.
    breakpoints : numbers
        The quadrature finds jumps of V by itself. Give the ends of a very narrow well or barrier.

    Examples
    --------
    >>> from qpm_lab import enclose
    >>> enclose(schrodinger(lambda x: x**2, (-8, 8), elements=80), near=3).lower.round(3)
    array([3.])
    """
    a, b = finite_interval("interval", interval)
    elements, degree = whole_number("elements", elements, 1), whole_number("degree", degree, 0)
    if degree < 2:
        raise ValueError(
            f"degree must be at least 2; got {degree}. Splines of lower degree have kinks, so they "
            "are not in the domain of -u''"
        )
    require_room(elements, degree, 1)
    left, right = ([CONDITIONS[_ENDS[end]]] for end in _ends(ends))
    mesh = np.linspace(a, b, elements + 1)
    edges = np.union1d(mesh, checked_breakpoints(breakpoints, a, b))
    V = Function("potential", potential)
    inside = mesh[:1] + (b - a) * np.r_[0.3, 0.7]  # any two points, at which V is tried
    P = Coefficients({"the potential": V, "P1": 0, "P2": -1}, 1, inside)
    # Here a breakpoint is no knot: it only guides the quadrature.
    repeats = np.where(np.isin(edges, mesh), 1, 0)
    return assemble(P, Splines(edges, repeats, degree, 2, (left, right)))


def _ends(ends: object) -> tuple[str, str]:
    pair = [ends, ends] if isinstance(ends, str) else ends
    if isinstance(pair, list | tuple) and len(pair) == 2:
        left, right = (str(end).lower() for end in pair)
        if left in _ENDS and right in _ENDS:
            return left, right
    raise ValueError(
        f"ends must be one of {tuple(_ENDS)}, or a (left, right) pair of them; got {ends!r}"
    )
