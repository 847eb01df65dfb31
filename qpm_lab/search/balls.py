"""The trial spaces that `locate` tries for a lattice: ever larger balls about the origin."""

import numpy as np

from qpm_core.pencil import QuadraticPencil

from ..bounds.enclosures import Enclosures
from ..operators.lattice import Ball, Lattice

_FIRST = 1000  # sites of the first space that `locate` tries
_LARGEST = 400_000
_WORK = 1e11  # sites times the square of the boundary, which is about the cost of a factorisation


class BallSearch:
    obstacle, expected = "", 0

    def __init__(self, lattice: Lattice) -> None:
        self.ball = Ball(lattice)

    def survey(self, level: int) -> QuadraticPencil | None:
        return self._with(_FIRST if level == 0 else 2 * self.ball.size, at_least_one=level == 0)

    def refined(
        self, found: Enclosures, R: np.ndarray, V: np.ndarray, tol: float
    ) -> QuadraticPencil | None:
        assert found.pencil is not None
        pencil = self._with(2 * found.pencil.size)
        return None if pencil is None or pencil.size == found.pencil.size else pencil

    def _with(self, sites: int, at_least_one: bool = False) -> QuadraticPencil | None:
        ball = self.ball
        while ball.size < sites and ball.grow():
            boundary = len(ball.pointers) - 1 - ball.size
            if ball.size > _LARGEST or ball.size * boundary**2 > _WORK:
                return ball.pencil() if at_least_one else None
        return ball.pencil()
