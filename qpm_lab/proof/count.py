"""How many eigenvalues of -(p u')' + q u = λ w u lie in a window, by Sturm's comparison theorem.

The number below λ is the number of negative directions of the form ∫ p |u'|² + (q - λw) |u|². Cut
the interval into cells, and on each replace p and q - λw by constants. Lower bounds can only add
such directions, and upper bounds can only remove them. With constants, the solution is known in
closed form, and the count is the number of its zeros. We halve the cells until the two counts
settle the question. See "The count" in docs/proofs.md.

We follow y = -p u'/u, which runs up to +∞ at each zero of u and comes back from -∞. A greater y can
only lead to more zeros, so for an upper bound on the count we round it up, and for a lower one
down.

On the cell at a singular end, the *pole cell*, τ runs from 0 at that end to 1. There each
coefficient is a *germ*: a power of τ times a smooth function (formulas/germs.py).
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from ..formulas.paths import Path
from ..formulas.ranges import Range, infinity
from ..operators.conditions import Side, is_periodic, is_robin
from ..operators.differential import Differential
from ..operators.ends.frobenius import P0, P2, Equation, Ratio, solution
from ..operators.expression import WEIGHT, Expression
from .cells import FEWER, MORE, Cell, CountNotProved, tail
from .ends import Beside, beside, just_beside

# These do not affect what is proved.
# Tuned: the limit is the first, plus the second for each level.
_MOST_CELLS = 3000
_CELLS_PER_LEVEL = 20
# Derived: the square of the least turn on a cell that our precision can follow.
_SLIGHTEST = 2.0**-200


class ProvedCount(NamedTuple):
    """The window holds from `least` to `most` points. At least `below` lie below it."""

    least: int
    most: int
    below: int
    assumed: str  # what is assumed far out, if anything


class Counter:
    """The cells of one operator, for one window.

    Raises CountNotProved where the method does not apply.
    """

    def __init__(
        self,
        A: Differential,
        expression: Expression,
        window: tuple[float, float],
        edges: np.ndarray,
    ) -> None:
        """Bound the coefficients on cells, which are first cut at these `edges`."""
        if not A.coefficients.is_scalar:
            raise CountNotProved("that takes one equation of the second order")
        if is_periodic(A.ends[0]):
            raise CountNotProved("the ends are periodic")
        if A.deltas:
            raise CountNotProved("the operator has a delta")
        if np.isinf(window[1]):
            raise CountNotProved("the window has no upper end")
        self.A = A
        self.expression = expression
        self.window = window
        self.assumed = ""
        self.top = arb(window[1])
        a, b = A.interval
        inner = edges[(a < edges) & (edges < b)]
        cuts = np.union1d(inner, [*A.breakpoints, *filter(np.isfinite, A.interval)]).tolist()
        if len(cuts) < 2:
            raise CountNotProved("the mesh has no cell inside the interval")
        self.cells = [self._cell(*ends) for ends in pairwise(cuts)]
        self.fluxes = [arb(0), arb(0)]  # of the tails
        # The cell at a singular end is taken out, and its germs are kept.
        self.pole_cells: list[Beside | None] = [None, None]
        for side in Side:
            end = A.interval[side]
            i = side.outermost
            if np.isinf(end):
                cells, self.fluxes[side], is_assumed = tail(
                    expression, side, cuts[i], cuts[-1] - cuts[0], window[1]
                )
                self.cells = self.cells + cells if side else cells[::-1] + self.cells
                if is_assumed:
                    self.assumed = "Beyond the largest double, the potential is assumed not to dip."
                continue
            near = just_beside(expression, end, cuts[i + side.inward])
            if near and not near.is_regular(2):
                if is_robin(A.ends[side][0]):
                    raise CountNotProved(f"the singular end x = {end:g} has a Robin condition")
                self._shorten_pole_cell(side)

    def _cell(self, left: float, right: float) -> Cell:
        """Return the cell from left to right, with the bounds on its coefficients."""
        if left == self.A.interval[0]:
            return Cell.at_end(self.expression, left, right)
        if right == self.A.interval[1]:
            return Cell.at_end(self.expression, right, left)
        return Cell.of(self.expression, left, right)

    def _shorten_pole_cell(self, side: Side) -> None:
        """Halve the cell at a singular end, until its germs bound the solutions there."""
        end = self.A.interval[side]
        if self.pole_cells[side] is None:
            outer = self.cells.pop(side.outermost)
            cut = outer.left if side else outer.right
        else:
            cut = self.cells[-1].right if side else self.cells[0].left
        for _ in range(100):
            middle = end / 2 + cut / 2
            if middle in (end, cut):
                break
            self.cells.insert(len(self.cells) if side else 0, self._cell(*sorted([middle, cut])))
            self.pole_cells[side] = beside(self.expression, end, arb(middle) - arb(end))
            cut = middle
            if self._at_pole_cell(side, self.top, MORE) is not None:
                return
        raise CountNotProved(f"the solutions could not be bounded at the singular end x = {end:g}")

    def _at_pole_cell(self, side: Side, energy: arb, direction: int) -> arb | None:
        """Return a bound on y at the inner edge of a pole cell, or None if it has none.

        That y is measured away from the singular end.

        Where p = g τ^a and q - λw = (c0 + O(τ)) τ^(a-2), the function τ^z (1 ∓ μτ) is a positive
        supersolution or a subsolution, if the solutions go like τ^z and μ covers the O(τ). For c0 =
        -g/4 and a = 0 that is Hardy's inequality.
        """
        near = self.pole_cells[side]
        if near is None or P2 not in near.germs or any(f.is_complex for f in near.germs.values()):
            return None
        p = -near.germs[P2]
        w = near.germs[WEIGHT]
        h = abs(near.step)
        q = near.germs.get(P0, p.like(0))
        a = near.power(P2)
        if p.s is None or p.signs() != {1}:
            return None
        smooth = [f.over_power(a - 2) for f in (q, w)]
        if smooth[0] is None or smooth[1] is None or not near.power(WEIGHT) > a - 2:
            # No pole. If q - λw > 0 here, cut the cell off, with a Neumann or a Dirichlet
            # condition.
            if (q - w * self.top).signs() != {1}:
                return None
            return arb(0) if direction == MORE else infinity(-1)
        q_at = smooth[0].at_zero
        q_over = smooth[0].over_panel
        w_over = smooth[1].over_panel
        g = p.s.over_panel.value
        g = (g.lower() if direction == MORE else g.upper()) / (h * h)
        slope = (
            q_over.derivative().value.abs_upper()
            + abs(energy) * w_over.derivative().value.abs_upper()
        )
        n = near.power(WEIGHT) - a + 2
        b0 = -q_at.value / g
        eq = Equation(Ratio([acb(a)]), Ratio([acb(b0)]), n, is_lenient=False)
        try:
            found = solution(eq, self.A.ends[side][0], self.A.interval[side])
        except ValueError:  # with these bounds the end is oscillatory
            found = None
        if not found or not (2 * found.exponent + a) * g > 2 * slope:
            return None if direction == MORE else infinity(-1)
        z = found.exponent
        mu = -direction * slope / ((2 * z + a) * g - slope)
        return _round(-g * h * (z + mu / (1 + mu)), direction)

    def _start(self, side: Side, energy: arb, direction: int) -> arb:
        """Return a bound on y where the cells end on this side, measured away from that end."""
        end = self.A.interval[side]
        condition = self.A.ends[side][0]
        if self.pole_cells[side]:
            y = self._at_pole_cell(side, energy, direction)
            return infinity(direction) if y is None else y
        if np.isinf(end):  # cut with a Robin or a Dirichlet condition
            return self.fluxes[side].upper() if direction == MORE else infinity(-1)
        if condition == "free":  # p vanishes there, or the operator would have been refused
            return arb(0) if direction == MORE else infinity(-1)
        if not isinstance(condition, tuple) or not condition[1]:
            return infinity(-1)
        ratio = (acb(complex(condition[0])) / acb(complex(condition[1]))).real * side.inward
        y = Range(self.cells[side.outermost].p, Path()) * ratio
        assert y.s is not None
        return y.s.hi if direction == MORE else y.s.lo

    def below(self, energy: float, direction: int) -> float:
        """Return a bound on the number of eigenvalues below the energy, or ∞ if none is proved.

        It is an upper bound for the direction MORE, and a lower one for FEWER.
        """
        if energy == -np.inf:
            return 0
        lam = arb(energy)
        zeros = 0
        y = self._start(Side.LEFT, lam, direction)
        for cell in self.cells:
            p = cell.p.lo if direction == MORE else cell.p.hi
            c = cell.potential(lam, direction)
            if y < infinity() and p > 0 and p.is_finite() and c.is_finite():
                crossed, y = _across(y, p, c, arb(cell.right) - arb(cell.left), direction)
                zeros += crossed
            elif direction == FEWER:  # keep to functions that vanish on this cell
                y = infinity(-1)
            elif y < infinity() and p >= 0 and c >= 0:  # leave it out, with free ends beside it
                zeros = zeros + (0 if y < 0 else 1)
                y = arb(0)
            else:
                return np.inf
        # There is one more if the solution has turned past the condition at the right end.
        y_end = self._start(Side.RIGHT, lam, direction)
        if infinity() in (y, y_end):
            return np.inf
        is_past = y > -y_end if direction == FEWER else not y < -y_end
        return zeros + (1 if is_past else 0)

    def count(self, enclosed: int) -> ProvedCount:
        """Return bounds on the number of eigenvalues in the window.

        It refines until the upper bound is at most the number `enclosed`, or the two bounds agree.

        In the first case the enclosures give the lower bound, so `least` is left at 0.
        """
        a, b = self.window
        threshold = 0.5
        while True:
            has_room = self.refine(threshold, _MOST_CELLS + _CELLS_PER_LEVEL * enclosed)
            most_to_b = self.below(b, MORE)
            least_to_a = self.below(a, FEWER)
            if most_to_b - least_to_a <= enclosed:
                return ProvedCount(0, int(most_to_b - least_to_a), int(least_to_a), self.assumed)
            least = int(max(self.below(b, FEWER) - self.below(a, MORE), 0))
            if least == most_to_b - least_to_a:
                return ProvedCount(least, least, int(least_to_a), self.assumed)
            if not has_room or threshold < 1e-9:
                if least <= enclosed:
                    raise CountNotProved(
                        "an eigenvalue is too near an end of the window, or a coefficient varies "
                        "too fast"
                    )
                return ProvedCount(
                    least, int(min(most_to_b - least_to_a, 2**62)), int(least_to_a), self.assumed
                )
            threshold /= 4

    def refine(self, threshold: float, most: int) -> bool:
        """Halve each cell on which the two bounds differ in phase by more than `threshold` radians.

        Returns False if that would take more than `most` cells.
        """
        for side in Side:
            while (
                self.pole_cells[side]
                and self._pole_cell_uncertainty(side) > threshold
                and len(self.cells) < most
            ):
                self._shorten_pole_cell(side)
        while True:
            cells = []
            is_uncertain = self._uncertainty() > threshold
            if len(self.cells) + is_uncertain.sum() > most:
                return False
            for cell, is_halved in zip(self.cells, is_uncertain, strict=True):
                middle = cell.left / 2 + cell.right / 2
                if is_halved and cell.left < middle < cell.right:
                    cells += [self._cell(cell.left, middle), self._cell(middle, cell.right)]
                else:
                    cells.append(cell)
            if len(cells) == len(self.cells):
                return True
            self.cells = cells

    def _pole_cell_uncertainty(self, side: Side) -> float:
        """Return the gap between the two bounds on y by a pole, over p / (cell's length)."""
        near = self.pole_cells[side]
        more = self._start(side, self.top, MORE)
        fewer = self._start(side, self.top, FEWER)
        assert near is not None
        if more.is_zero() and not fewer.is_finite():  # a cell that was cut off
            return 0
        gap = float((more - fewer) * abs(near.step) / self.cells[side.outermost].p.hi)
        return gap if np.isfinite(gap) else np.inf

    @np.errstate(all="ignore")
    def _uncertainty(self) -> np.ndarray:
        """Estimate for each cell how far apart its two bounds turn the solution, in radians."""
        left, right, p_lo, p_hi, q_lo, q_hi, w_lo, w_hi = np.array([c.floats for c in self.cells]).T
        total = np.zeros(left.size)
        for energy in filter(np.isfinite, self.window):
            products = np.array([energy * w_lo, energy * w_hi]) if energy else np.zeros((2, 1))
            c_lo = q_lo - products.max(axis=0)
            c_hi = q_hi - products.min(axis=0)
            # Radians of a wave, or e-folds of a decay with a minus sign.
            most = (
                -np.sign(c_lo)
                * np.sqrt(abs(c_lo) / np.where(c_lo < 0, p_lo, p_hi))
                * (right - left)
            )
            least = (
                -np.sign(c_hi)
                * np.sqrt(abs(c_hi) / np.where(c_hi < 0, p_hi, p_lo))
                * (right - left)
            )
            gap = np.nan_to_num(most - least + np.log(p_hi / p_lo) / 4, nan=np.inf)
            # What lies behind many e-folds of decay hardly matters.
            decay = np.append(0, np.cumsum(np.nan_to_num(-most, nan=0).clip(0, 100)))
            is_source = ~(c_lo >= 0)
            for side in Side:
                is_source[side.outermost] |= is_robin(self.A.ends[side][0])
            behind = np.maximum.accumulate(np.where(is_source, decay[1:], -np.inf))
            ahead = np.minimum.accumulate(np.where(is_source, decay[:-1], np.inf)[::-1])[::-1]
            distance = np.minimum(decay[:-1] - behind, ahead - decay[1:]).clip(0)
            total = np.maximum(
                total, np.where(is_source, gap, np.minimum(gap, 1) * np.exp(-distance))
            )
        return total

    def deepest(self, known: Iterable[bool]) -> float:
        """Return the x where q - λw is most negative, if possible in a cell not marked as known."""
        depth = np.array([float(cell.potential(self.top, FEWER)) for cell in self.cells])
        elsewhere = np.where(list(known), np.inf, depth)
        cell = self.cells[int(np.argmin(elsewhere if elsewhere.min() < 0 else depth))]
        return cell.left / 2 + cell.right / 2


def _round(y: arb, direction: int) -> arb:
    """Return the upper end of a ball for MORE and the lower for FEWER; or ±∞ if it has none."""
    if not y.is_finite():
        return infinity(direction)
    return y.upper() if direction == MORE else y.lower()


def _across(y: arb, p: arb, c: arb, h: arb, direction: int) -> tuple[int, arb]:
    """Carry y across a cell where -(p u')' + c u = 0, and return u's zeros there and the new y.

    Both are bounds in this direction.
    """
    slightest = -(_SLIGHTEST * p / (h * h)).upper()
    if slightest < c < 0:
        c = slightest if direction == MORE else arb(0)
    if c < 0:  # y is p k tan φ, and φ turns at the rate k
        k = (-c / p).sqrt()
        start = (y / (p * k)).atan() if y.is_finite() else -arb.pi() / 2
        angle = _round(start + k * h, direction)
        zeros = (angle / arb.pi() + 0.5).floor().unique_fmpz() if angle.is_finite() else None
        if zeros is None:
            return 0, infinity(direction)
        return int(zeros), _round(p * k * angle.tan(), direction)
    # Start from u = 1, and put s = tanh(κh) / pκ. At the cell's end, after division by cosh κh, u
    # is 1 - y s and -p u' is y - c p s.
    kappa = (c / p).sqrt()
    s = h / p if c.is_zero() else (kappa * h).tanh() / (p * kappa)
    u, flux = (1 - y * s, y - c * p * s) if y.is_finite() else (s, arb(-1))
    if not (u > 0 or u < 0):
        return 0, infinity(direction)
    return 1 if u < 0 else 0, _round(flux / u, direction)
