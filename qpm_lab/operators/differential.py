"""Ordinary differential operators of the first and second order, for one equation or a system."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from qpm_core._support.validation import finite_number, whole_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import open_interval, suggestion
from .assembler import require_room, spline_pencil
from .coefficients import Coefficients
from .quadrature import checked_breakpoints
from .splines import Condition, Splines

CONDITIONS: dict[str, Condition] = {
    "dirichlet": (1, 0),
    "neumann": (0, 1),
    "free": "free",
    "singular": "singular",
}


class Differential:
    """A u = (P0 u + P1 u' + P2 u'') / weight, on L²(interval, weight dx).

    Parameters
    ----------
    coefficients : [P0, P1] or [P0, P1, P2]
        Each is a number or a function of x. For a system it is a nested list of numbers, or a
        function that returns a nested list of numbers and arrays.
    left, right : the condition at each finite end
        "dirichlet", "neumann", a tuple (α, β) for αu + βu' = 0, "free" (none), or "singular" (the
        trial functions vanish to the order of the operator). A list gives one to each component.
    weight : a positive number or function
    breakpoints : where a coefficient jumps or has a kink
        The trial functions are only as smooth there as the domain requires.

    An expression that is not symmetric raises NotSelfAdjoint when its first pencil is made.
    """

    def __init__(
        self,
        coefficients: Any,
        interval: tuple[float, float] = (-np.inf, np.inf),
        left: Any = None,
        right: Any = None,
        weight: Any = 1,
        breakpoints: Iterable[float] = (),
    ) -> None:
        a, b = self.interval = open_interval("interval", interval)
        is_list = isinstance(coefficients, list | tuple | np.ndarray)
        if not (is_list and len(coefficients) in (2, 3)):
            raise ValueError(
                "coefficients must be [P0, P1] or [P0, P1, P2], for P0 u + P1 u' + P2 u''. "
                "So -u'' + V u is [V, 0, -1]"
            )
        points = np.unique(checked_breakpoints(breakpoints, a, b))
        self.breakpoints = points[(a < points) & (points < b)]
        lo = a if np.isfinite(a) else min(b, 1) - max(2, abs(b) * 1e-6 if b < 0 else 0)
        hi = b if np.isfinite(b) else max(a, -1) + max(2, abs(lo) * 1e-6)
        inside = lo + (hi - lo) * np.array([0.137, 0.291, 0.419, 0.573, 0.659, 0.811, 0.907])
        named = {f"P{k}": P for k, P in enumerate(coefficients)}
        self.coefficients = Coefficients(named, weight, inside)
        size = self.coefficients.components
        self.ends = _conditions("left", left, a, size), _conditions("right", right, b, size)

    def pencil(self, mesh: Any, degree: int = 7) -> QuadraticPencil:
        """On splines of this degree over the elements between the ascending edges `mesh`. Sparse.

        The mesh runs to each end that has a condition. Towards an infinite or a singular end it
        may stop anywhere: the enclosures are for the uncut operator, and a cut only widens them.
        """
        order = self.coefficients.order
        if whole_number("degree", degree, 0) < order:
            raise ValueError(
                f"degree must be at least {order}; got {degree}. Splines of lower degree are not "
                "in the domain of the operator"
            )
        return self.on(self._checked(mesh), degree, self.breakpoints)

    def on(
        self, mesh: np.ndarray, degree: int, breakpoints: np.ndarray, guides: Any = ()
    ) -> QuadraticPencil:
        """As `pencil`, for a checked mesh. The `guides` part the quadrature, and are no knots."""
        P = self.coefficients
        require_room(mesh.size, degree, P.components)
        knots = breakpoints[(mesh[0] < breakpoints) & (breakpoints < mesh[-1])]
        # An edge that only rounding parts from a breakpoint would leave a sliver.
        i = np.searchsorted(mesh, knots)
        share = (knots - mesh[i - 1]) / (mesh[i] - mesh[i - 1])
        slivers = np.setdiff1d(
            np.append(i[share > 1 - 1e-6], i[share < 1e-6] - 1), [0, mesh.size - 1]
        )
        mesh = np.delete(mesh, slivers)
        edges = np.unique([*mesh, *knots, *np.clip(guides, mesh[0], mesh[-1])])
        repeats = np.where(np.isin(edges, knots), degree + 1 - P.order, np.isin(edges, mesh))
        return spline_pencil(P, Splines(edges, repeats, degree, P.order, self.ends))

    def _checked(self, mesh: Any) -> np.ndarray:
        edges = np.asarray(mesh)
        if edges.dtype.kind not in "iuf" or edges.ndim != 1 or edges.size < 2:
            raise ValueError(
                "mesh must list the edges of the elements, as np.linspace(a, b, 101) does"
            )
        edges = edges.astype(float)
        if not (np.isfinite(edges).all() and np.all(np.diff(edges) > 0)):
            raise ValueError("mesh must be finite and ascending, with no edge repeated")
        for side, end in enumerate(self.interval):
            if abs(edges[-side] - end) <= 1e-9 * np.diff(edges)[-side]:
                edges[-side] = end
            is_short = edges[0] > end if side == 0 else edges[-1] < end
            if edges[-side] != end and not (is_short and set(self.ends[side]) == {"singular"}):
                raise ValueError(
                    f"mesh must {['start', 'stop'][side]} at the end {end:g} of the interval; "
                    f"got {edges[-side]:g}"
                )
        return edges

    def __repr__(self) -> str:
        P, (a, b) = self.coefficients, self.interval
        system = f", {P.components} components" if P.components > 1 else ""
        return f"Differential(order {P.order}{system}, on ({a:g}, {b:g}))"


def _conditions(name: str, given: Any, end: float, components: int) -> list[Condition]:
    if np.isinf(end):
        if given is not None:
            raise ValueError(f"the {name} end is infinite, so it takes no condition. Set interval")
        return ["singular"] * components
    if given is None:
        raise ValueError(
            f"the {name} end, x = {end:g}, needs a condition: pass {name}= one of "
            f"{', '.join(map(repr, CONDITIONS))}, or (α, β) for αu + βu' = 0"
        )
    is_list = isinstance(given, list | tuple) and not all(
        isinstance(x, numbers.Number) for x in given
    )
    if is_list and len(given) != components:
        raise ValueError(f"{name} must have a condition for each of the {components} components")
    return [_condition(name, one) for one in (given if is_list else [given] * components)]


def _condition(name: str, given: Any) -> Condition:
    if isinstance(given, str):
        if given.lower() not in CONDITIONS:
            raise ValueError(f"{name}={given!r} is no condition. {suggestion(given, CONDITIONS)}")
        return CONDITIONS[given.lower()]
    pair = list(given) if np.iterable(given) else []
    if len(pair) != 2 or not any(pair):
        raise ValueError(f"{name} must be a word, or (α, β) and not both 0; got {given!r}")
    return finite_number(f"α in {name}", pair[0]), finite_number(f"β in {name}", pair[1])
