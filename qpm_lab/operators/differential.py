"""Ordinary differential operators of the first and second order, for one equation or a system."""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from qpm_core.pencil import QuadraticPencil

from .._support.arguments import checked_breakpoints, open_interval
from .coefficients import Coefficients
from .comb import Comb, GivenComb, checked_combs
from .conditions import GivenCondition, checked_deltas, checked_ends
from .functions import Coefficient
from .jumps import distance_to, is_twin
from .media.far_out import checked_period, period_in_words

# Chosen: the functions are first tried at these shares of the interval. None is a round number,
# at which a function might have a pole.
_TRIAL_POINTS = np.array([0.137, 0.291, 0.419, 0.573, 0.659, 0.811, 0.907])


def trial_points(a: float, b: float, shares: np.ndarray = _TRIAL_POINTS) -> np.ndarray:
    """Return a few points of (a, b), from a finite part of it, at which to try a function."""
    # Far from 0, the part must be long enough to hold different doubles.
    lo = a if np.isfinite(a) else min(b, 1) - max(2, -b * 1e-6)
    hi = b if np.isfinite(b) else max(a, -1) + max(2, abs(lo) * 1e-6)
    return lo + (hi - lo) * shares


class Differential:
    """The operator A u = (P0 u + P1 u' + P2 u'') / weight, on L²(interval, weight dx).

    Parameters
    ----------
    coefficients : [P0, P1] or [P0, P1, P2]
        Each is a number or a function of x. For a system it is a nested list of numbers, or a
        function that returns a nested list of numbers and arrays.
    interval : (a, b)
        Either end may be infinite.
    left, right
        The condition at each finite end. A list gives one to each component.

        - "dirichlet"; and for the second order "neumann", or a tuple (α, β) for αu + βu' = 0;
        - for a system, a tuple (α, β) of matrices, with a row for each condition;
        - "periodic", "antiperiodic" or `Bloch(θ)`, at both ends;
        - "singular", for an end where a coefficient has a pole or a zero;
        - "free", for no condition.
    weight : a positive number or function
    breakpoints : numbers
        Where a coefficient jumps or has a kink. Where P2 jumps, P2 u' is continuous.
    deltas : dict
        {c: α} adds α δ(x - c) to P0, for the second order. For a system, α may be a Hermitian
        matrix.
    period : a positive number, or a (left, right) pair
        Far out on each infinite side, the coefficients have this period. The two sides may be
        different media. It is checked by `locate` and `spectrum`. A constant limit needs none.
    comb : dict, or a (left, right) pair of dicts
        {c: α} adds α δ(x - c - n · period) to P0, for every whole n. In a pair, each comb runs
        outwards from its point c. `deltas` adds to it, and so can make a defect.

    Notes
    -----
    An expression that is not symmetric raises NotSelfAdjoint when its first pencil is made.

    Examples
    --------
    The harmonic oscillator, -u'' + x² u, on the whole line:

    >>> Differential([lambda x: x**2, 0, -1])
    Differential(order 2, on (-inf, inf))
    """

    deltas: Mapping[float, np.ndarray] = MappingProxyType({})  # of one that version 0.3 pickled
    period: float | tuple[float, float] | None = None  # likewise
    combs: tuple[Comb, ...] = ()  # of one that version 0.4 did

    def __init__(
        self,
        coefficients: Sequence[Coefficient],
        interval: tuple[float, float] = (-np.inf, np.inf),
        left: GivenCondition = None,
        right: GivenCondition = None,
        weight: Coefficient = 1,
        breakpoints: Iterable[float] = (),
        *,
        deltas: Mapping[float, ArrayLike] | None = None,
        period: float | tuple[float, float] | None = None,
        comb: GivenComb | None = None,
    ) -> None:
        self.period = checked_period(period)
        a, b = self.interval = open_interval("interval", interval)
        is_list = isinstance(coefficients, list | tuple | np.ndarray)
        if not (is_list and len(coefficients) in (2, 3)):
            raise ValueError(
                "coefficients must be [P0, P1] or [P0, P1, P2], for P0 u + P1 u' + P2 u''. "
                "So -u'' + V u is [V, 0, -1]"
            )
        points = np.unique(checked_breakpoints(breakpoints, a, b))
        self.breakpoints = points[(a < points) & (points < b)]
        named: dict[str, object] = {f"P{k}": P for k, P in enumerate(coefficients)}
        self.coefficients = Coefficients(named, weight, trial_points(a, b))
        size = self.coefficients.components
        order = self.coefficients.order
        self.ends = checked_ends(left, right, self.interval, size, order)
        self.deltas = checked_deltas(deltas, self.interval, size, order)
        self.combs = checked_combs(comb, self.period, size, order)
        points = self.breakpoints
        at_deltas = np.sort(list(self.deltas))
        is_a_delta = is_twin(points, distance_to(at_deltas, points), 0)
        self.breakpoints = np.union1d(points[~is_a_delta], at_deltas)

    def pencil(self, mesh: ArrayLike, degree: int = 7) -> QuadraticPencil:
        """Return the sparse pencil on splines of this degree, over a mesh of your own.

        Parameters
        ----------
        mesh : array
            The ascending edges of the elements. It must run to each end that has a condition.
            Towards an infinite or a singular end it may stop anywhere: the enclosures are for the
            uncut operator, and a cut only widens them.
        degree : int
            Splines cannot follow a delta, a jump in P2, or ends that join two traces in
            different places or components. For those, the basis is that of `locate`,
            with this degree or 3, whichever is more.

        Examples
        --------
        >>> Differential([lambda x: x**2, 0, -1]).pencil(np.linspace(-8, 8, 41)).size
        43
        """
        from ..spaces.pencils import on_mesh  # the one call up to a higher layer

        return on_mesh(self, mesh, degree)

    def __repr__(self) -> str:
        """Return one line with the order, the interval, and any period."""
        P = self.coefficients
        a, b = self.interval
        system = f", {P.components} components" if P.components > 1 else ""
        period = period_in_words(self.period)
        comb = ", with a comb" if self.combs else ""
        return f"Differential(order {P.order}{system}, on ({a:g}, {b:g}){period}{comb})"
