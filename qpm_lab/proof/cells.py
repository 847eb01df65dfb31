"""Bounds on p, q and w over the cells of a count, and what lies beyond the last of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from flint import arb

from ..formulas.paths import Path, every_path
from ..formulas.ranges import Ends, NotReal, Range, infinity
from ..formulas.settings import our_settings
from ..operators.conditions import Side
from ..operators.ends.frobenius import P0, P2
from ..operators.expression import WEIGHT, Expression
from .ends import beside

MORE, FEWER = 1, -1  # chosen: the two directions in which a count is bounded
_LARGEST = float(np.finfo(float).max)
_TAIL_BITS = 2400  # derived: enough to compare (1 - exp(-x))² - 1 with 1/x², at the largest double

# None of these affects what is proved.
# Tuned: a cell towards infinity is [x, gx], for these g in turn. Below 2, the least exp(2x) on
# it exceeds the greatest exp(x). A quotient such as x² / (1 + x²) may need a smaller g.
_LEAST_GROWTHS = (1.9, 1.3, 1.1)
# Tuned: the θ of `FarCells` that are tried. A smaller one loses less.
_HARDY_POWERS = (0, 2.0**-20, 0.5)
_HARDY_DISTANCE = 2**12  # tuned: mesh lengths. So far out, even the greatest θ loses little
_MOST_UNSAFE = 60  # tuned: cells on the way to infinity on which q - λw may be too low
# Tuned: mesh lengths, for a quick look at the potential.
_FAR_OCTAVES = 2.0 ** np.linspace(30, 60, 97)


class CountNotProved(Exception):
    """The count cannot be proved. The message says why."""


@dataclass(frozen=True)
class Cell:
    """An interval of x with bounds on p, q and w over it. They are infinite where we have none."""

    left: float
    right: float
    p: Ends
    q: Ends
    w: Ends

    @classmethod
    def of(cls, expression: Expression, first: float, second: float) -> Cell:
        """Return the cell between two points, with bounds that hold along every branch."""
        left, right = sorted([first, second])
        found: list[list[Ends]] = []
        unknown = Ends(infinity(-1), infinity())
        for path in every_path():
            x = Range(Ends(arb(left), arb(right)), path)
            try:
                f = expression(x)
            except NotReal:
                raise CountNotProved("a coefficient is complex") from None
            except ValueError as error:
                raise CountNotProved(f"beyond the mesh, {str(error).split('. ')[0]}") from None
            if f is None:
                return cls(left, right, unknown, unknown, unknown)
            zero = x.like(0)
            found.append([g.s or unknown for g in (-f.get(P2, zero), f.get(P0, zero), f[WEIGHT])])
        p, q, w = (
            Ends(min(e.lo for e in ends), max(e.hi for e in ends))
            for ends in zip(*found, strict=True)
        )
        if p.hi < 0:
            raise CountNotProved("P2 is positive, so the spectrum is not bounded below")
        if w.hi > 0:  # a weight is positive
            w = Ends(max(w.lo, arb(0)), w.hi)
        return cls(left, right, p, q, w)

    @classmethod
    def at_end(cls, expression: Expression, end: float, inner: float) -> Cell:
        """Return the cell by a regular end, where germs see through a 0/0 that ranges cannot."""
        cell = cls.of(expression, end, inner)
        if all(z.is_finite() for z in [*cell.p, *cell.q, *cell.w]):
            return cell
        near = beside(expression, end, arb(inner) - arb(end))
        if not (near and near.is_regular(2) and near.has_whole_powers):
            return cell
        values = {key: germ.value.real for key, germ in near.germs.items()}
        balls = -values[P2], values.get(P0, arb(0)), values[WEIGHT]
        return cls(cell.left, cell.right, *(Ends(z.lower(), z.upper()) for z in balls))

    def potential(self, energy: arb, direction: int) -> arb:
        """Return the bound on q - λw over the cell that gives MORE or FEWER eigenvalues."""
        c = Range(self.q, Path()) - Range(self.w, Path()) * energy
        assert c.s is not None
        return c.s.lo if direction == MORE else c.s.hi

    @cached_property
    def floats(self) -> list[float]:
        """Return the cell's ends and the lower and upper bounds on p, q and w, as floats."""
        return [self.left, self.right, *map(float, [*self.p, *self.q, *self.w])]


class FarCells(NamedTuple):
    """Cells towards an infinite end, beyond which the form is at least -flux · |u|² at their edge.

    Let r be the distance from some origin, with p ≥ g and q - λw ≥ -θ(1 - θ) g / r² for r > R. Then
    r^θ is a positive supersolution, and the flux is θ g / R. With θ = 1/2 it is Hardy's bound.
    """

    cells: list[Cell]
    flux: arb
    is_assumed: bool  # whether those inequalities were seen only up to the largest double


def tail(expression: Expression, side: Side, start: float, length: float, top: float) -> FarCells:
    """Return cells from `start` out to infinity, that bound the form for energies up to `top`.

    `length` is about that of the mesh. Raise CountNotProved if the potential may dip too low.
    """
    distance = length * _FAR_OCTAVES
    V, _, leading = expression.P.explore(start - side.inward * distance)[1][..., 0, 0].real
    with np.errstate(all="ignore"):  # give up at once, if floats show waves far out
        if np.any(V - top < leading / distance**2 - 1e-12 * abs(top)):
            raise CountNotProved(
                "the window does not lie below the potential far out, as in a gap or where "
                "levels pile up"
            )
    with our_settings(_TAIL_BITS):
        for theta, growth in product(_HARDY_POWERS, _LEAST_GROWTHS):
            if found := _outward(expression, side, start, length, arb(top), theta, growth):
                return found
    raise CountNotProved("intervals cannot show that the potential stays high enough far out")


def _outward(
    expression: Expression,
    side: Side,
    start: float,
    length: float,
    top: arb,
    theta: float,
    least_growth: float,
) -> FarCells | None:
    """Make one attempt at `tail`. Return None if the inequalities may fail on too many cells."""
    origin = start + side.inward * length
    far_end = -side.inward * np.inf
    g = max(Cell.of(expression, start, far_end).p.lo, arb(0)) if theta else arb(0)

    def deficit(cell: Cell, far: float) -> arb:
        """Return an upper bound on -r² (q - λw) over the cell, or 0."""
        c = cell.potential(top, MORE)
        r = arb(far) - arb(origin)
        return arb(0) if c >= 0 else -c * r * r

    def cell_to(far: float) -> tuple[Cell, bool]:
        cell = Cell.of(expression, start, far)
        return cell, bool(deficit(cell, far) <= g * theta * (1 - theta) and cell.p.lo >= 0)

    cells: list[Cell] = []
    kept = 0
    edge = start
    unsafe = 0
    growth = least_growth
    while abs(start) < _LARGEST:
        is_near = theta > 0 and abs(start - origin) < _HARDY_DISTANCE * length
        # Most tails are seen to be safe in one step. Others are not worth asking every time.
        is_bold = not is_near and (growth > least_growth or len(cells) % 16 == 0)
        if is_bold and cell_to(far_end)[1]:
            break
        far = max(-_LARGEST, min(origin + (start - origin) * growth, _LARGEST))
        cell, is_safe = cell_to(far)
        if not is_safe and growth > least_growth:
            growth = max(least_growth, growth**0.5)
            continue
        cells.append(cell)
        if is_near or not is_safe:
            kept = len(cells)
            edge = far
            unsafe = unsafe + (not is_safe)
            if unsafe > _MOST_UNSAFE:
                return None
        start = far
        growth = min(growth * growth, 1e100) if is_safe and is_bold else growth
    else:  # a tail like -1/x^1.999 is still within the bound here, and yet holds many levels
        midway = origin - side.inward * _LARGEST**0.5
        before, last = (deficit(Cell.of(expression, x, x), x) for x in (midway, start))
        if not last <= max(before * (1 + 1e-9), g * 2.0**-100):
            return None
    return FarCells(cells[:kept], g * theta / abs(arb(edge) - arb(origin)), abs(start) == _LARGEST)
