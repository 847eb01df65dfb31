"""The search on a lattice: ever larger balls about the origin."""

from collections.abc import Iterator
from itertools import chain, tee

import numpy as np

from qpm_core._support.matrices import moduli
from qpm_core.pencil import QuadraticPencil

from ..bounds.enclosures import Enclosures
from ..operators.lattice import Ball, Lattice
from ..proposals.definite import ShiftedForms
from . import causes
from .lowest import cut_above
from .rows import BAND_ROWS, aim_for, on_pencil, settle_count

# Set by the benchmarks.
_FIRST = 1000  # sites
_RADIUS = 8  # hops, for a first look at the lowest levels
_LARGEST = 400_000
_WORK = 1e11  # sites times the square of the boundary, which is about the cost of a factorisation
_GAIN = 1.5  # a doubling that narrows the widest row by less than this gains nothing
_PATIENCE = 4  # such doublings in a row
_ROUNDING = 1e-13  # of the norm of the hops: a width that no ball improves


def on_lattice(
    A: Lattice, window: tuple[float, float], tol: float, k: int | None
) -> tuple[Enclosures, str]:
    """The rows in the window, or for the k lowest points; and why they miss `tol`, if they do."""
    radius = _RADIUS
    pencil = A.pencil(radius if k else 0)
    if k:
        while (
            pencil.size < 100 * k and (larger := A.pencil(radius := 2 * radius)).size > pencil.size
        ):
            pencil = larger
        window = -np.inf, cut_above(pencil, k)
    tol = aim_for(tol, max([*map(abs, filter(np.isfinite, window)), abs(pencil.A0[0, 0]) ** 0.5]))
    for_counts, for_rows = tee(_balls(A))
    first, count = settle_count((ball, ShiftedForms(ball).count(*window)) for ball in for_counts)
    if count is None:
        return on_pencil(first, window, BAND_ROWS), causes.BAND

    best, idle = on_pencil(first, window), 0
    following = (ball for ball in for_rows if ball.size > first.size)
    floor = _ROUNDING * moduli(first.A1).sum(axis=0).max()
    for ball in chain([first], following):
        near, most = best.lower / 2 + best.upper / 2, max(BAND_ROWS, 2 * count)
        found = best if ball is first else on_pencil(ball, window, most, near)
        if len(found) > 2 * count + _PATIENCE:
            return best, causes.BAND
        widest, before = found.width.max(initial=0), best.width.max(initial=0)
        idle = 0 if len(found) > len(best) or _GAIN * widest < before else idle + 1
        if (-len(found), widest) < (-len(best), before):
            best = found
        if best.width.max(initial=0) < tol:
            return best, ""
        if widest < floor or idle > _PATIENCE:
            return best, causes.ROUNDING if widest < floor else causes.NO_GAIN
    return best, causes.TOO_LARGE


def _balls(A: Lattice) -> Iterator[QuadraticPencil]:
    """Each has about twice the sites of the last, until the lattice or the room runs out."""
    ball, size = Ball(A), 0
    while True:
        has_room = True
        while has_room and ball.size < max(_FIRST, 2 * size) and ball.grow():
            has_room = ball.size <= _LARGEST and ball.size * ball.boundary**2 <= _WORK
        if ball.size == size or (size and not has_room):
            return
        size = ball.size
        yield ball.pencil()
