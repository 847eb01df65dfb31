"""The search on a lattice: ever larger balls about the origin."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpm_core._support.matrices import moduli
from qpm_core.pencil import QuadraticPencil

from .._support.tables import listed
from ..bounds.enclosures import Enclosures
from ..operators.lattice import Ball, Lattice
from ..proposals.definite import ShiftedForms
from . import causes
from .loop import refine
from .lowest import cut_above
from .on_pencil import (
    MOST_IN_A_BAND,
    aim_for,
    first_enclosures,
    on_pencil,
    settle_count,
    widest,
    with_site_left_out,
)

_FIRST = 1000  # tuned: sites in the first ball
_SITES_PER_LEVEL = 100  # tuned: of the ball that gives a window for the lowest levels
_LARGEST = 400_000  # chosen: sites in the last
# Chosen: sites times the square of the boundary, which is about the cost of a factorisation.
_WORK = 1e11
_GAIN = 1.5  # tuned: a doubling that narrows the widest interval by less gains nothing
_PATIENCE = 4  # tuned: such doublings in a row
_SPARE_POINTS = 4  # tuned: beyond twice the settled count. A ball that shows more has met a band
_ROUNDING = 1e-13  # tuned: of the norm of the hops: a width that no ball improves


def on_lattice(
    A: Lattice, window: tuple[float, float], tol: float, k: int | None
) -> tuple[Enclosures, causes.Cause | None]:
    """Enclose the eigenvalues in a window, or the k lowest, on ever larger balls of sites.

    Return the enclosures, and the reason why they miss `tol` or else None.
    """
    balls = _Balls(A)
    if k:
        for pencil in balls:  # any search looks at the first two
            if pencil.size >= max(2 * _FIRST, _SITES_PER_LEVEL * k):
                break
        window = -np.inf, cut_above(pencil, k)
    found, cause = _search(balls, window, tol)
    cause = causes.FEWER_LEVELS if k and cause == causes.BAND else cause
    found = replace(found, assumption=listed(found.assumption, balls.extent()))
    return first_enclosures(with_site_left_out(found, balls.ball.site_left_out()), k), cause


def _search(
    balls: "_Balls", window: tuple[float, float], tol: float
) -> tuple[Enclosures, causes.Cause | None]:
    """Return the best enclosures that any ball gives, and why they miss `tol`, if they do."""
    at_origin = abs(next(iter(balls)).A0[0, 0]) ** 0.5
    tol = aim_for(tol, max([*map(abs, filter(np.isfinite, window)), at_origin]))
    first, count = settle_count((ball, ShiftedForms(ball).count(*window)) for ball in balls)
    if count is None:
        return on_pencil(first, window, MOST_IN_A_BAND), causes.BAND

    following = (ball for ball in balls if ball.size > first.size)
    floor = _ROUNDING * moduli(first.A1).sum(axis=0).max()

    def enlarged(trial: _BallTrial) -> _BallTrial | causes.Cause:
        if widest([trial.enclosures]) < floor:
            return causes.ROUNDING
        ball = next(following, None)
        if ball is None:
            return causes.TOO_LARGE
        near = trial.enclosures.lower / 2 + trial.enclosures.upper / 2
        found = on_pencil(ball, window, max(MOST_IN_A_BAND, 2 * count), near)
        if len(found) > 2 * count + _SPARE_POINTS:
            return causes.BAND
        return _BallTrial(found, max(trial.expected, len(found)), tol)

    found = on_pencil(first, window)
    best, limit = refine(_BallTrial(found, len(found), tol), enlarged, _PATIENCE, _GAIN)
    return best.enclosures, None if best.is_done else limit


class _BallTrial(NamedTuple):
    """The enclosures from one ball. `expected` is the most that any ball so far has shown."""

    enclosures: Enclosures
    expected: int
    tol: float

    @property
    def is_done(self) -> bool:
        """Say whether this ball gave every enclosure that was expected, narrower than `tol`."""
        return len(self.enclosures) >= self.expected and widest([self.enclosures]) < self.tol

    @property
    def score(self) -> tuple[int, float]:
        """Return minus the number of enclosures, and the logarithm of the widest."""
        return -len(self.enclosures), float(np.log(widest([self.enclosures])))


class _Balls:
    """Pencils that each have about twice the sites of the last, made when they are first needed."""

    def __init__(self, A: Lattice) -> None:
        self.ball = Ball(A)
        self.pencils = list[QuadraticPencil]()
        self.radius = 0  # of the last pencil
        self.is_last = False

    def __iter__(self) -> Iterator[QuadraticPencil]:
        """Yield the pencils from the smallest, making each when it is first needed."""
        number = 0
        while number < len(self.pencils) or self._grow():
            yield self.pencils[number]
            number += 1

    def _grow(self) -> bool:
        """Add a pencil unless the lattice or the room has run out, and say whether it did."""
        ball = self.ball
        size = self.pencils[-1].size if self.pencils else 0
        while not self.is_last and ball.size < max(_FIRST, 2 * size) and ball.grow():
            self.is_last = ball.size > _LARGEST or ball.size * ball.boundary**2 > _WORK
        if ball.size == size or (size and self.is_last):
            return False
        self.pencils.append(ball.pencil())
        self.radius = ball.radius
        return True

    def extent(self) -> str:
        """Return the sentence of `.assumption` that says how far the search looked."""
        size = self.pencils[-1].size
        origin = self.ball.origin
        if size == len(self.ball.sites):
            return f"The search looked at all the {size} sites that {origin!r} reaches."
        return (
            f"The search looked at the {size} sites within {self.radius} hops of {origin!r}, and "
            "would miss a level that lives further out. For that, move origin."
        )
