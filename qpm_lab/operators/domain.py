"""What a function must do to lie in an operator's domain. The search has no say in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from flint import acb, arb
from scipy import linalg

from ..bounds.consistency import NotSelfAdjoint
from ..formulas.settings import our_settings
from .coefficients import Coefficients
from .comb import Comb
from .conditions import Coupled, Ends, Side, is_periodic, is_robin
from .ends.poles import End, read_end, rounded
from .interfaces import Interface, SingularInterface, across, at_the_ends, balls, constraints
from .jumps import distance_to, jump_message, leading_beside
from .self_adjoint import require_self_adjoint_pair

_SINGULAR = 1e-12  # tuned: of a matrix's size: what is less may be the rounding of a 0


class Stated(Protocol):
    """What the user has said of a differential operator. `Differential` holds it."""

    interval: tuple[float, float]
    breakpoints: np.ndarray
    coefficients: Coefficients
    ends: Ends
    deltas: Mapping[float, np.ndarray]
    combs: tuple[Comb, ...]


class Constraints(NamedTuple):
    """The matrix that sets an interface's tied traces from its free ones, and its errors."""

    value: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, N: np.ndarray) -> Constraints:
        """Round a matrix of balls from interfaces.py to doubles, with a bound on each error."""
        value, error = np.array([rounded(z) for z in N.flat]).T.reshape(2, *N.shape)
        return cls(value if value.imag.any() else value.real, error.real)


class Domain:
    """An operator as one search sees it. It is read anew each time, since a function may change.

    Attributes
    ----------
    coefficients : Coefficients
        The operator's, with a series in place of any that loses digits towards an end.
    ends : two of `End`
        Without `read_ends`, they just hold the user's conditions.
    deltas : mapping
        From a point to the strength of the delta there.
    combs, teeth
        The operator's combs; and for each of their teeth that is listed in `deltas`, how far it may
        be from its true place. On an infinite interval none is listed, but by `with_teeth`.
    notes : list
        What was assumed of the ends' places.

    Raises ValueError if the solutions oscillate infinitely often at an end.
    """

    def __init__(self, A: Stated, read_ends: bool = True) -> None:
        self.interval = A.interval
        self.breakpoints = A.breakpoints
        self.deltas = A.deltas
        self._solved = dict[object, Constraints]()
        self.coefficients = A.coefficients
        self.notes = list[str]()
        ends = [End(conditions) for conditions in A.ends]
        for side in Side:
            if read_ends and np.isfinite(A.interval[side]):
                a, b = A.interval
                x = A.interval[side]
                room = min((b - a) / 2, abs(self.breakpoints - x).min(initial=np.inf))
                with our_settings():
                    ends[side], self.coefficients, notes = read_end(
                        self.coefficients, A.ends[side], x=x, side=side, room=room
                    )
                self.notes += notes
        self.ends = ends[0], ends[1]
        for side in Side:
            if isinstance(pair := A.ends[side][0], Coupled):
                require_self_adjoint_pair(
                    self.coefficients, pair, interval=A.interval, side=side, pole=ends[side].pole
                )
        self.combs = A.combs
        self.teeth = dict[float, float]()
        self._stated = A
        self._toothed = (np.inf, -np.inf)
        if self.combs and np.isfinite(self.interval).all():
            self._list_teeth(*self.interval)

    def with_teeth(self, a: float, b: float) -> Domain:
        """Return the domain with the teeth between a and b among its deltas and breakpoints."""
        if not self.combs or (self._toothed[0] <= a and b <= self._toothed[1]):
            return self
        toothed = copy(self)
        vars(toothed).pop("binding_rates", None)
        toothed._list_teeth(a, b)
        return toothed

    def _list_teeth(self, a: float, b: float) -> None:
        """Set `deltas`, `breakpoints` and `teeth` for this part of the interval."""
        self.deltas = deltas = dict(self._stated.deltas)
        self.breakpoints = self._stated.breakpoints
        self.teeth = {}
        self._toothed = (a, b)
        left, right = self.interval
        for comb in self.combs:
            x, errors = comb.teeth(a, b)
            is_inside = (left < x - errors) & (x + errors < right) & (a < x) & (x < b)
            x = x[is_inside]
            errors = errors[is_inside]
            # A named point that only rounding parts from a tooth is that tooth.
            for i in np.flatnonzero(distance_to(self.breakpoints, x) <= errors):
                named = self.breakpoints[abs(self.breakpoints - x[i]).argmin()]
                errors[i] += abs(named - x[i])
                x[i] = named
            for point, error in zip(x.tolist(), errors.tolist(), strict=True):
                deltas[point] = deltas.get(point, 0) + comb.strength
                self.teeth[point] = max(error, self.teeth.get(point, 0))
            self.breakpoints = np.union1d(self.breakpoints, x)

    @cached_property
    def binding_rates(self) -> dict[float, float]:
        """Return, by point, how fast a state decays from each delta or end that may bind one."""
        P = self.coefficients
        pairs = {}
        for x, strength in self.deltas.items():
            beside = np.array([x - 4 * np.spacing(abs(x)), x + 4 * np.spacing(abs(x))])
            pairs[x] = strength, P.leading(beside).sum(axis=0)
        for side, end in zip(Side, self.ends, strict=True):
            if isinstance(pair := end.conditions[0], Coupled):
                pairs[self.interval[side]] = pair.alpha, side.inward * pair.beta
            elif robin := [*filter(is_robin, end.conditions)]:
                ratios = np.diag([alpha / beta for alpha, beta in robin])
                pairs[self.interval[side]] = ratios, side.inward * np.eye(len(robin))
        rates = {x: _greatest_rate(*pair) for x, pair in pairs.items()}
        return {x: rate for x, rate in rates.items() if rate > 0}

    def has_a_wall(self, side: Side) -> bool:
        """Say whether the operator's own interval ends on this side, at a finite point."""
        return bool(np.isfinite(self.interval[side]))

    def ends_of(self, is_reached: Sequence[bool]) -> tuple[End, End]:
        """Return the two ends, for trial functions that reach only those marked in `is_reached`.

        Where they stop short of an end, all their traces are 0.
        """
        if is_periodic(self.ends[0].conditions) and not all(is_reached):
            is_reached = [False, False]
        cut = End(["singular"] * self.coefficients.components)
        left, right = (self.ends[side] if is_reached[side] else cut for side in Side)
        return left, right

    def has_interface(self, edges: np.ndarray, breaks: np.ndarray) -> np.ndarray:
        """Say which of the inner edges with these indices have a delta or a jump of P2."""
        P = self.coefficients
        found = np.isin(edges[breaks], list(self.deltas))
        if breaks.size and P.varies(P.order):
            found |= leading_beside(P, edges, breaks).has_jump
        return found

    def across(
        self, edges: np.ndarray, breaks: np.ndarray, backwards: set[int]
    ) -> dict[int, Constraints]:
        """Return the constraints, by index, at those of these inner edges that have an interface.

        They give the traces after an edge from those before it; or the reverse, if it is listed.
        """
        P = self.coefficients
        solved = {}
        if breaks.size:
            breaks = breaks[self.has_interface(edges, breaks)]
        if not breaks.size:
            return {}
        leading = leading_beside(P, edges, breaks)
        for i, value, error in zip(breaks.tolist(), *leading, strict=True):
            delta = self.deltas.get(edges[i])
            key = (
                value.tobytes(),
                error.tobytes(),
                b"" if delta is None else delta.tobytes(),
                i in backwards,
            )
            if key not in self._solved:
                with our_settings():
                    interface = across(P.components, P.order, delta)
                    interface = interface.backwards() if i in backwards else interface
                    self._solved[key] = self._solve(interface, (value, error), edges[i])
            solved[i] = self._solved[key]
        return solved

    def at_ends(self, edges: np.ndarray, ends: Sequence[End]) -> Constraints:
        """Return the constraints that these ends put on the traces at the first and last edge."""
        P = self.coefficients
        sides = None
        # The flux P2 u' has the phase. That is the same as for u', if P2 agrees at the two ends and
        # every component has one phase.
        phases_differ = len(set(ends[0].conditions)) > 1
        if is_periodic(ends[0].conditions) and P.order == 2 and (P.varies(2) or phases_differ):
            leading = leading_beside(P, edges, np.zeros(1, int))
            if phases_differ or leading.has_jump[0]:
                sides = leading.value[0], leading.error[0]
        key = *((*end.conditions, id(end.pole)) for end in ends), np.array(sides or 0).tobytes()
        if key not in self._solved:
            conditions = [end.conditions for end in ends]
            poles = [end.pole for end in ends]
            with our_settings():
                interface = at_the_ends(conditions, P.order, poles)
                self._solved[key] = self._solve(interface, sides, edges[0])
        return self._solved[key]

    def _solve(
        self, interface: Interface, sides: tuple[np.ndarray, np.ndarray] | None, x: float
    ) -> Constraints:
        """Return the constraints that an interface at x puts on the traces there.

        `sides` has the leading coefficient before and after it, and its error, if they matter.
        """
        if sides is None:
            return Constraints.of(constraints(interface))
        if self.coefficients.order == 1:
            raise NotSelfAdjoint(f"the expression is not symmetric: {jump_message(1, x)}")
        value, error = sides
        disc = acb(arb(0, 1), arb(0, 1) if value.imag.any() else 0)
        try:
            return Constraints.of(constraints(interface, balls(value) + balls(error) * disc))
        except SingularInterface:
            raise NotSelfAdjoint(
                f"the leading coefficient P2 is singular beside its jump or the delta at x = "
                f"{x:z.6g}, so the flux there does not fix u'. Smooth it, or move the point"
            ) from None


class CutDomain(Domain):
    """A finite part of a domain, on which a mesh can be laid out.

    It is no operator's domain, so a space on it gives drafts, and cannot be certified.
    """

    def __init__(
        self, whole: Domain, interval: tuple[float, float], breakpoints: np.ndarray
    ) -> None:
        vars(self).update(vars(whole.with_teeth(*interval)))
        self.ends = whole.ends_of(np.equal(interval, whole.interval).tolist())
        self.interval = interval
        self.breakpoints = breakpoints
        self._whole = whole

    def has_a_wall(self, side: Side) -> bool:
        """Say whether this end of the part is an end of the operator's own interval."""
        return self.interval[side] == self._whole.interval[side]


def _greatest_rate(alpha: np.ndarray, beta: np.ndarray) -> float:
    """Return the greatest finite κ for which α v = κ β v has a solution, or else 0.

    Then v exp(-κ distance) meets the interface.
    """
    if alpha.shape[0] != alpha.shape[1]:  # some component has no boundary term
        return 0
    above, below = linalg.eigvals(alpha, beta, homogeneous_eigvals=True)
    is_finite = abs(below) > _SINGULAR * abs(beta).max()
    return float((above[is_finite] / below[is_finite]).real.max(initial=0))
