"""Pencils on a mesh that the user chose: for -u'' + V u, and for any `Differential`.

The quadratic method needs A u in L², so the degree is at least the order. See "Splines" in
docs/trial_spaces.md.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from qpm_core._support.validation import whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import checked_breakpoints, finite_interval
from ..formulas.settings import our_settings
from ..operators.coefficients import Coefficients
from ..operators.conditions import CONDITIONS, Side
from ..operators.domain import Constraints, Domain, Stated
from ..operators.functions import Coefficient, Function
from ..operators.interfaces import at_the_ends, constraints
from .assembler import assemble, require_room
from .elements import Elements
from .mesh import Mesh
from .splines import Splines

_ENDS = {"infinite": "singular", "dirichlet": "dirichlet", "neumann": "neumann"}
_SLIVER = 1e-6  # chosen: of an element: an edge so near a breakpoint was meant to be on it
_AT_THE_END = 1e-9  # chosen: of an element: a mesh that stops so near an end was meant to reach it


def schrodinger(
    potential: Coefficient,
    interval: tuple[float, float],
    elements: int,
    degree: int = 7,
    ends: str | tuple[str, str] = "infinite",
    breakpoints: Iterable[float] = (),
) -> QuadraticPencil:
    """Return the sparse pencil of A u = -u'' + V u, on splines over equal elements.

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
    elements = whole_number("elements", elements, 1)
    degree = whole_number("degree", degree, 0)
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
    # Here a breakpoint is no knot: it serves only the quadrature.
    repeats = np.where(np.isin(edges, mesh), 1, 0)
    with our_settings():
        N = Constraints.of(constraints(at_the_ends((left, right), order=2)))
    return assemble(P, Splines(edges, repeats, degree, ends=(left, right), constraints=N))


def _ends(ends: object) -> tuple[str, str]:
    """Return the words for the left and the right end, from the user's `ends`."""
    pair = [ends, ends] if isinstance(ends, str) else ends
    if isinstance(pair, list | tuple) and len(pair) == 2:
        left, right = (str(end).lower() for end in pair)
        if left in _ENDS and right in _ENDS:
            return left, right
    raise ValueError(
        f"ends must be one of {tuple(_ENDS)}, or a (left, right) pair of them; got {ends!r}"
    )


def on_mesh(A: Stated, mesh: ArrayLike, degree: int) -> QuadraticPencil:
    """Return the pencil of an operator on the user's mesh. This is `Differential.pencil`."""
    P = A.coefficients
    if whole_number("degree", degree, 0) < P.order:
        raise ValueError(
            f"degree must be at least {P.order}; got {degree}. Splines of lower degree are not "
            "in the domain of the operator"
        )
    edges = _checked_mesh(A, mesh)
    domain = Domain(A, read_ends=False).with_teeth(edges[0], edges[-1])
    edges = _with_breakpoints(domain.breakpoints, edges)
    require_room(edges.size, degree, P.components)
    is_break = np.isin(edges, domain.breakpoints)
    N = domain.at_ends(edges, domain.ends)
    has_interface = domain.has_interface(edges, 1 + np.flatnonzero(is_break[1:-1])).any()
    if has_interface or not Splines.can_follow(N, P.components):
        cells = Mesh(edges, np.ones(edges.size - 1, bool), domain.breakpoints)
        if edges.size == 2:  # or a basis function would meet itself across the ends
            cells = cells.bisected(cells.active)
        return assemble(P, Elements(domain, cells, max(degree, 2 * P.order - 1)))
    # At a breakpoint the splines are only as smooth as the domain requires.
    repeats = np.where(is_break, degree + 1 - P.order, 1)
    return assemble(P, Splines(edges, repeats, degree, ends=A.ends, constraints=N))


def _with_breakpoints(breakpoints: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the edges with the breakpoints, each of which replaces one that is very near."""
    points = breakpoints[(edges[0] < breakpoints) & (breakpoints < edges[-1])]
    i = np.searchsorted(edges, points)
    share = (points - edges[i - 1]) / (edges[i] - edges[i - 1])
    slivers = np.append(i[share > 1 - _SLIVER], i[share < _SLIVER] - 1)
    return np.union1d(np.delete(edges, np.setdiff1d(slivers, [0, edges.size - 1])), points)


def _checked_mesh(A: Stated, mesh: ArrayLike) -> np.ndarray:
    """Return the user's mesh as ascending edges, or raise ValueError if it misses an end."""
    edges = np.asarray(mesh)
    if edges.dtype.kind not in "iuf" or edges.ndim != 1 or edges.size < 2:
        raise ValueError("mesh must list the edges of the elements, as np.linspace(a, b, 101) does")
    edges = edges.astype(float)
    if not (np.isfinite(edges).all() and np.all(np.diff(edges) > 0)):
        raise ValueError("mesh must be finite and ascending, with no edge repeated")
    for side in Side:
        end = A.interval[side]
        i = side.outermost
        if abs(edges[i] - end) <= _AT_THE_END * np.diff(edges)[i]:
            edges[i] = end
        is_short = side.inward * (edges[i] - end) > 0
        if edges[i] != end and not (is_short and set(A.ends[side]) == {"singular"}):
            raise ValueError(
                f"mesh must {['start', 'stop'][side]} at the end {end:g} of the interval; "
                f"got {edges[i]:g}"
            )
    return edges
