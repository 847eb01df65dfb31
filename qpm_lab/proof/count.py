"""How many eigenvalues of -(p u')' + q u = λ w u lie in a window, by Sturm's comparison theorem.

The number below λ is the number of negative directions of the form ∫ p |u'|² + (q - λw) |u|². Cut
the interval into cells, and on each replace p and q - λw by constants. Lower bounds can only add
such directions, and upper bounds can only remove them. With constants, the solution is known in
closed form, and the count is the number of its zeros. We halve the cells until the two counts
settle the question. See "The count" in docs/guarantee.md.

We follow y = -p u'/u, which runs up to +∞ at each zero of u and comes back from -∞. A greater y can
only lead to more zeros, so for an upper bound on the count we round it up, and for a lower one
down.

The cell at a singular end is a *tip*, and τ runs across it from 0 at that end to 1. There each
coefficient is a *germ*: a power of τ times a smooth function (germs.py).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from ..operators.conditions import PERIODIC_SIGNS, is_robin
from ..operators.differential import Differential
from .ends import Beside, beside, exponent, just_beside
from .expression import WEIGHT, Expression
from .ranges import Ends, NotReal, Range, infinity
from .symbols import every_path

MORE, FEWER = 1, -1  # the two directions in which a count is bounded
_P2, _P0 = (2, 0, 0), (0, 0, 0)
_LARGEST = float(np.finfo(float).max)

# Set by trials. None of these affects what is proved.
_MOST_CELLS, _CELLS_PER_ROW = 3000, 20  # the limit is the first, plus the second for each row
# A cell towards infinity is [x, gx], and these g are tried in turn. Below 2, the least exp(2x) on
# it exceeds the greatest exp(x). A quotient such as x² / (1 + x²) may need a smaller g.
_LEAST_GROWTHS = (1.9, 1.3, 1.1)
_MOST_UNSAFE = 60  # cells on the way to infinity on which q - λw may be negative
_FAR_OCTAVES = 2.0 ** np.linspace(30, 60, 97)  # mesh lengths, for a quick look at the potential


class NoCount(Exception):
    """Why the count cannot be proved."""


class Count(NamedTuple):
    """The window holds from `least` to `most` points. At least `below` lie below it."""

    least: int
    most: int
    below: int
    assumed: str  # what is assumed far out, if anything


@dataclass(frozen=True)
class _Cell:
    """Bounds on p, q and w. They are infinite where we have none."""

    left: float
    right: float
    p: Ends
    q: Ends
    w: Ends

    def potential(self, energy: arb, direction: int) -> arb:
        """The bound on q - λw that gives MORE or FEWER eigenvalues."""
        c = Range(self.q, _NO_PATH) - Range(self.w, _NO_PATH) * energy
        assert c.s is not None
        return c.s.lo if direction == MORE else c.s.hi

    @cached_property
    def floats(self) -> list[float]:
        return [self.left, self.right, *map(float, [*self.p, *self.q, *self.w])]


_NO_PATH = next(every_path())


class Counter:
    """The cells of one operator, for one window. Raises NoCount where the method does not apply."""

    def __init__(
        self,
        A: Differential,
        expression: Expression,
        window: tuple[float, float],
        edges: np.ndarray,
    ) -> None:
        """`edges` are first cuts, where the eigenfunctions that we know of live."""
        P = A.coefficients
        if P.components > 1 or P.order != 2:
            raise NoCount("that takes one equation of the second order")
        if A.ends[0][0] in PERIODIC_SIGNS:
            raise NoCount("the ends are periodic")
        if np.isinf(window[1]):
            raise NoCount("the window has no upper end")
        self.A, self.expression, self.window, self.assumed = A, expression, window, ""
        self.top = arb(window[1])
        cuts = np.union1d(
            edges, [*A.breakpoints, *(x for x in A.interval if np.isfinite(x))]
        ).tolist()
        for side in (0, 1):
            self._look_far_out(side, cuts[-1] - cuts[0], cuts[-side])
        self.cells = [self._cell(*ends) for ends in pairwise(cuts)]
        # The cell at a singular end is taken out, and its germs are kept.
        self.tips: list[Beside | None] = [None, None]
        for side, end in enumerate(A.interval):
            if np.isinf(end):
                tail = self._tail(side, cuts[-1] - cuts[0], cuts[-side])
                self.cells = self.cells + tail if side else tail[::-1] + self.cells
                continue
            near = just_beside(expression, end, cuts[-2 if side else 1])
            if near and not near.is_regular(2):
                if is_robin(A.ends[side][0]):
                    raise NoCount(f"the singular end x = {end:g} has a Robin condition")
                self._shorten_tip(side)

    def _cell(self, left: float, right: float) -> _Cell:
        found: list[list[Ends]] = []
        unknown = Ends(infinity(-1), infinity())
        for path in every_path():
            x = Range(Ends(arb(left), arb(right)), path)
            try:
                f = self.expression(x)
            except NotReal:
                raise NoCount("a coefficient is complex") from None
            except ValueError as error:
                raise NoCount(f"beyond the mesh, {str(error).split('. ')[0]}") from None
            if f is None:
                return _Cell(left, right, unknown, unknown, unknown)
            zero = x.like(0)
            found.append([g.s or unknown for g in (-f.get(_P2, zero), f.get(_P0, zero), f[WEIGHT])])
        p, q, w = (
            Ends(min(e.lo for e in ends), max(e.hi for e in ends))
            for ends in zip(*found, strict=True)
        )
        if p.hi < 0:
            raise NoCount("P2 is positive, so the spectrum is not bounded below")
        if w.hi > 0:  # a weight is positive
            w = Ends(max(w.lo, arb(0)), w.hi)
        return _Cell(left, right, p, q, w)

    def _look_far_out(self, side: int, length: float, start: float) -> None:
        """Give up at once, if floats show waves far out."""
        if np.isinf(self.A.interval[side]):
            _, P = self.A.coefficients.explored(start + (1 if side else -1) * length * _FAR_OCTAVES)
            if np.any(P[0].real < self.window[1]):
                raise NoCount("the window does not lie below the potential far out, as in a gap")

    def _tail(self, side: int, length: float, start: float) -> list[_Cell]:
        """Cells outward from the start, up to the last on which q - λw may be negative."""
        for least_growth in _LEAST_GROWTHS:
            if (cells := self._outward(side, length, start, least_growth)) is not None:
                return cells
        raise NoCount("intervals cannot show that the potential stays above the window far out")

    def _outward(
        self, side: int, length: float, start: float, least_growth: float
    ) -> list[_Cell] | None:
        """One attempt at `_tail`. None if q - λw may be negative on too many cells."""
        sign, origin = (1, start - length) if side else (-1, start + length)

        def cell_to(far: float) -> tuple[_Cell, bool]:
            cell = self._cell(*sorted([start, far]))
            return cell, bool(cell.potential(self.top, MORE) >= 0 and cell.p.lo >= 0)

        cells: list[_Cell] = []
        kept, unsafe, growth = 0, 0, least_growth
        while abs(start) < _LARGEST:
            # Most tails are seen to be safe in one step. Others are not worth asking every time.
            is_bold = growth > least_growth or len(cells) % 16 == 0
            if is_bold and cell_to(sign * np.inf)[1]:
                return cells[:kept]
            far = max(-_LARGEST, min(origin + (start - origin) * growth, _LARGEST))
            cell, is_safe = cell_to(far)
            if not is_safe and growth > least_growth:
                growth = max(least_growth, growth**0.5)
                continue
            cells.append(cell)
            if not is_safe:
                kept, unsafe = len(cells), unsafe + 1
                if unsafe > _MOST_UNSAFE:
                    return None
            start, growth = far, min(growth * growth, 1e100) if is_safe and is_bold else growth
        self.assumed = (
            " Beyond the largest double, the potential is assumed to stay above the window."
        )
        return cells[:kept]

    def _shorten_tip(self, side: int) -> None:
        """Halve the cell at a singular end, until its germs bound the solutions there."""
        end, tip = self.A.interval[side], self.tips[side]
        cut = self.cells[-side].right if side else self.cells[0].left
        if tip is None:
            outer = self.cells.pop(-side)
            cut = outer.left if side else outer.right
        for _ in range(100):
            middle = end / 2 + cut / 2
            if middle in (end, cut):
                break
            self.cells.insert(len(self.cells) if side else 0, self._cell(*sorted([middle, cut])))
            self.tips[side], cut = beside(self.expression, end, arb(middle) - arb(end)), middle
            if self._at_tip(side, self.top, MORE) is not None:
                return
        raise NoCount(f"the solutions could not be bounded at the singular end x = {end:g}")

    def _at_tip(self, side: int, energy: arb, direction: int) -> arb | None:
        """A bound on y, measured away from a singular end, at the far side of its cell.

        Where p = g τ^a and q - λw = (c0 + O(τ)) τ^(a-2), the function τ^z (1 ∓ μτ) is a positive
        supersolution or a subsolution, if the solutions go like τ^z and μ covers the O(τ). For c0 =
        -g/4 and a = 0 that is Hardy's inequality.
        """
        tip = self.tips[side]
        if tip is None or _P2 not in tip.germs or any(f.is_complex for f in tip.germs.values()):
            return None
        p, w, h = -tip.germs[_P2], tip.germs[WEIGHT], abs(tip.step)
        q, a = tip.germs.get(_P0, p.like(0)), tip.power(_P2)
        if p.s is None or p.signs() != {1}:
            return None
        smooth = [f.over_power(a - 2) for f in (q, w)]
        if smooth[0] is None or smooth[1] is None or not tip.power(WEIGHT) > a - 2:
            # No pole. If q - λw > 0 here, cut the cell off, with a Neumann or a Dirichlet
            # condition.
            if (q - w * self.top).signs() != {1}:
                return None
            return arb(0) if direction == MORE else infinity(-1)
        (q_at, q_over), (_, w_over) = smooth[0], smooth[1]
        g = p.s.over_panel.value
        g = (g.lower() if direction == MORE else g.upper()) / h**2
        slope = (
            q_over.derivative().value.abs_upper()
            + abs(energy) * w_over.derivative().value.abs_upper()
        )
        try:
            z, _ = exponent(
                a, -q_at.value / g, tip.wants_zero(self.A.ends[side][0]), self.A.interval[side]
            )
        except ValueError:
            return None if direction == MORE else infinity(-1)
        if not (2 * z + a) * g > 2 * slope:
            return None if direction == MORE else infinity(-1)
        mu = -direction * slope / ((2 * z + a) * g - slope)
        return _rounded(-g * h * (z + mu / (1 + mu)), direction)

    def _start(self, side: int, energy: arb, direction: int) -> arb:
        """A bound on y where the cells end, measured away from that end."""
        end, condition = self.A.interval[side], self.A.ends[side][0]
        if self.tips[side]:
            y = self._at_tip(side, energy, direction)
            return infinity(direction) if y is None else y
        if np.isinf(end):  # cut with a Neumann or a Dirichlet condition
            return arb(0) if direction == MORE else infinity(-1)
        if condition == "free":  # p vanishes there, or the operator would have been refused
            return arb(0) if direction == MORE else infinity(-1)
        if isinstance(condition, str) or not condition[1]:
            return infinity(-1)
        ratio = (acb(complex(condition[0])) / acb(complex(condition[1]))).real * (-1 if side else 1)
        y = Range(self.cells[-side].p, _NO_PATH) * ratio
        assert y.s is not None
        return y.s.hi if direction == MORE else y.s.lo

    def below(self, energy: float, direction: int) -> float:
        """A bound on the number of eigenvalues below the energy; infinite if none can be proved."""
        if energy == -np.inf:
            return 0
        lam, zeros = arb(energy), 0
        y = self._start(0, lam, direction)
        for cell in self.cells:
            p, c = cell.p.lo if direction == MORE else cell.p.hi, cell.potential(lam, direction)
            if y < infinity() and p > 0 and p.is_finite() and c.is_finite():
                crossed, y = _across(y, p, c, arb(cell.right) - arb(cell.left), direction)
                zeros += crossed
            elif direction == FEWER:  # keep to functions that vanish on this cell
                y = infinity(-1)
            elif y < infinity() and p >= 0 and c >= 0:  # leave it out, with free ends beside it
                zeros, y = zeros + (0 if y < 0 else 1), arb(0)
            else:
                return np.inf
        # There is one more if the solution has turned past the condition at the right end.
        y_end = self._start(1, lam, direction)
        if infinity() in (y, y_end):
            return np.inf
        is_past = y > -y_end if direction == FEWER else not y < -y_end
        return zeros + (1 if is_past else 0)

    def count(self, rows: int) -> Count:
        """Refine until the upper bound is at most the number of `rows`, or the two bounds agree.

        In the first case the rows themselves give the lower bound, so `least` is left at 0.
        """
        (a, b), threshold = self.window, 0.5
        while True:
            has_room = self.refine(threshold, _MOST_CELLS + _CELLS_PER_ROW * rows)
            most_to_b, least_to_a = self.below(b, MORE), self.below(a, FEWER)
            if most_to_b - least_to_a <= rows:
                return Count(0, int(most_to_b - least_to_a), int(least_to_a), self.assumed)
            least = int(max(self.below(b, FEWER) - self.below(a, MORE), 0))
            if least == most_to_b - least_to_a:
                return Count(least, least, int(least_to_a), self.assumed)
            if not has_room or threshold < 1e-9:
                if least <= rows:
                    raise NoCount(
                        "an eigenvalue is too near an end of the window, or a coefficient varies "
                        "too fast"
                    )
                return Count(
                    least, int(min(most_to_b - least_to_a, 2**62)), int(least_to_a), self.assumed
                )
            threshold /= 4

    def refine(self, threshold: float, most: int) -> bool:
        """Halve each cell on which the two bounds differ in phase by more than `threshold` radians.

        Returns False if that would take more than `most` cells.
        """
        for side in (0, 1):
            while (
                self.tips[side]
                and self._tip_uncertainty(side) > threshold
                and len(self.cells) < most
            ):
                self._shorten_tip(side)
        while True:
            cells, is_uncertain = [], self._uncertainty() > threshold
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

    def _tip_uncertainty(self, side: int) -> float:
        """The gap between the two bounds on y, in units of p over the cell's length."""
        tip, more, fewer = self.tips[side], *(self._start(side, self.top, d) for d in (MORE, FEWER))
        assert tip is not None
        if more.is_zero() and not fewer.is_finite():  # a cell that was cut off
            return 0
        gap = float((more - fewer) * abs(tip.step) / self.cells[-side].p.hi)
        return gap if np.isfinite(gap) else np.inf

    @np.errstate(all="ignore")
    def _uncertainty(self) -> np.ndarray:
        """For each cell, about how far apart its two bounds turn the solution, in floats."""
        left, right, p_lo, p_hi, q_lo, q_hi, w_lo, w_hi = np.array([c.floats for c in self.cells]).T
        total = np.zeros(left.size)
        for energy in filter(np.isfinite, self.window):
            products = np.array([energy * w_lo, energy * w_hi]) if energy else np.zeros((2, 1))
            c_lo, c_hi = q_lo - products.max(axis=0), q_hi - products.min(axis=0)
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
            for side in (0, 1):
                is_source[-side] |= is_robin(self.A.ends[side][0])
            behind = np.maximum.accumulate(np.where(is_source, decay[1:], -np.inf))
            ahead = np.minimum.accumulate(np.where(is_source, decay[:-1], np.inf)[::-1])[::-1]
            distance = np.minimum(decay[:-1] - behind, ahead - decay[1:]).clip(0)
            total = np.maximum(
                total, np.where(is_source, gap, np.minimum(gap, 1) * np.exp(-distance))
            )
        return total

    def deepest(self, known: Iterable[bool]) -> float:
        """Where q - λw is most negative, if possible outside the cells that are marked as known."""
        depth = np.array([float(cell.potential(self.top, FEWER)) for cell in self.cells])
        elsewhere = np.where(list(known), np.inf, depth)
        cell = self.cells[int(np.argmin(elsewhere if elsewhere.min() < 0 else depth))]
        return cell.left / 2 + cell.right / 2


def _rounded(y: arb, direction: int) -> arb:
    if not y.is_finite():
        return infinity(direction)
    return y.upper() if direction == MORE else y.lower()


def _across(y: arb, p: arb, c: arb, h: arb, direction: int) -> tuple[int, arb]:
    """The zeros of u on a cell where -(p u')' + c u = 0, and y at its end. Both are bounds."""
    if c < 0:  # y is p k tan φ, and φ turns at the rate k
        k = (-c / p).sqrt()
        start = (y / (p * k)).atan() if y.is_finite() else -arb.pi() / 2
        angle = _rounded(start + k * h, direction)
        zeros = (angle / arb.pi() + 0.5).floor().unique_fmpz() if angle.is_finite() else None
        if zeros is None:
            return 0, infinity(direction)
        return int(zeros), _rounded(p * k * angle.tan(), direction)
    # Start from u = 1, and put s = tanh(κh) / pκ. At the cell's end, after division by cosh κh, u
    # is 1 - y s and -p u' is y - c p s.
    kappa = (c / p).sqrt()
    s = h / p if c.is_zero() else (kappa * h).tanh() / (p * kappa)
    u, flux = (1 - y * s, y - c * p * s) if y.is_finite() else (s, arb(-1))
    if not (u > 0 or u < 0):
        return 0, infinity(direction)
    return 1 if u < 0 else 0, _rounded(flux / u, direction)
