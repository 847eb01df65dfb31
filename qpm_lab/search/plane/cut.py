"""The trials on a domain with a cut. There is no count, so a width is as large as its residual.

A mode that has not died away at the cut keeps a residual on any mesh, and one that clings to the
cut keeps a large one. To tell that part from the mesh's own, we find each flux twice: with σ·n = 0
on the cut, as the certificate needs, and with the cut left open.
"""

from functools import cached_property
from typing import Self

import numpy as np

from qpm_core.pencil import QuadraticPencil

from ...bounds.enclosures import Enclosures
from ...plane.elements import EXACT_NODES, norms
from ...plane.mesh import Edge
from ...plane.proposals import Galerkin, Pairs
from ...plane.square_root import TrialFunctions, rooted
from ...proposals.definite import ShiftedForms
from ...proposals.window import Modes
from .. import causes
from ..causes import Cause
from ..on_pencil import modes_about
from .trial import MOST_PAIRS, Residuals, Trial, excess_of, residuals_of

_FEW_MORE = 2  # tuned: of Galerkin's values outside the window, which may yet sink into it
_BESIDE_THE_CUT = 1 / 3  # tuned: of the cut's residual; the mesh's own then adds 5% to a width
_OF_THE_ROOM = 1 / 4  # tuned: of the distance to the window's end; a smaller residual decides
_SURPRISE = 1.5  # tuned: the certificate's widths may be so many times the estimates


class CutTrial(Trial):
    """A trial on a domain with a cut."""

    _values: np.ndarray  # Galerkin's
    _of_the_cut: np.ndarray  # for each function, the residual that no mesh can lower

    def _propose(self, galerkin: Galerkin, earlier: Self | None) -> np.ndarray:
        """Set the attributes, and return each triangle's squared residual, over all the modes."""
        pairs = self._pairs(galerkin, earlier._values if earlier else None)
        self._values = pairs.values
        closed = self._functions(galerkin, pairs, [Edge.NEUMANN, Edge.CUT])
        opened = self._functions(galerkin, pairs, [Edge.NEUMANN])
        roots = np.sqrt(pairs.values + closed.shift)
        self._window = rooted(self.request.window, closed.shift)

        # Each of Galerkin's modes must be so well resolved that it is in the window, or is not.
        draft, squares = _draft(closed, roots)
        residuals = residuals_of(opened, roots)
        room = abs(np.subtract.outer(self._window, roots)).min(axis=0)
        self.roots, V = self._shown(draft, roots)
        self.functions = closed.combined(V)
        own, misfits, quadrature, rounding = residuals
        self.residuals = Residuals(own @ V**2, misfits @ V**2, quadrature @ V**2, rounding @ abs(V))
        allowed = np.maximum(_OF_THE_ROOM * room, _BESIDE_THE_CUT * _rest(squares, residuals))
        allowed = np.maximum(allowed, self.aim / (4 * roots))
        self.excess = excess_of(residuals, allowed**2, allowed)

        # Those that are in it must meet tol, as far as the cut lets them.
        self._of_the_cut = _rest(_draft(self.functions, self.roots)[1], self.residuals)
        allowed = np.maximum(self.aim, self.floors) / (4 * self.roots * _SURPRISE)
        allowed = np.maximum(allowed, _BESIDE_THE_CUT * self._of_the_cut)
        errors = allowed / (2 * np.sqrt(self.roots.size))
        # With no count, the error of the Rayleigh quotient does not enter a width.
        relevant = self.residuals._replace(quadrature=0 * self.residuals.quadrature)
        self.excess = np.maximum(self.excess, excess_of(relevant, allowed**2, errors))
        return (self.residuals.squares / self.roots**2).sum(axis=1)

    def _pairs(self, galerkin: Galerkin, earlier: np.ndarray | None) -> Pairs:
        """Return Galerkin's pairs that were asked for, and for a window a few outside it."""
        if self.request.lowest:
            return galerkin.lowest(self.request.lowest, earlier)
        a, b = self.request.window
        below = galerkin.count_below(a)
        count = galerkin.count_below(b) - below + _FEW_MORE
        if count > MOST_PAIRS:
            raise ValueError(
                f"Galerkin's method has {count - _FEW_MORE} values in the window, and the limit is "
                f"{MOST_PAIRS - _FEW_MORE}. The window seems to meet a band: narrow it to a gap"
            )
        return galerkin.nearest((a + b) / 2, count) if below else galerkin.lowest(count, earlier)

    def _shown(self, draft: QuadraticPencil, roots: np.ndarray) -> Modes:
        """Return the combinations of Galerkin's modes that seem to lie in the window.

        A true mode may be mixed with one on the cut, and this parts them. If there is none, it
        returns the first mode, which gives the result its pencil.
        """
        every = Modes(roots, np.eye(roots.size))
        if self.request.lowest:
            return every
        a, b = self._window
        shown = modes_about(ShiftedForms(draft, draft.errors), (a, b), 0) if a < b else None
        return shown if shown and shown.x.size else Modes(roots[:1], every.V[:, :1])

    @cached_property
    def found(self) -> Enclosures:
        """Return the enclosures that were asked for, as far as this trial gives them."""
        return self._uncounted(self._window)

    @property
    def is_done(self) -> bool:
        """Say whether a finer mesh could add nothing that is wanted."""
        reachable = max(self.aim, self.floors.max(), np.max(8 * self.roots * self._of_the_cut))
        return self.excess.sum() <= 1 and self.found.width.max(initial=0) < reachable

    @property
    def score(self) -> tuple[int, float]:
        """Return minus the number of functions in the window, and the logarithm of the excess."""
        return -self.roots.size, float(np.log(self.excess.sum()))

    def shortfall(self, limit: Cause) -> Cause | None:
        """Return why `found` is not all that was asked, if `limit` stopped the loop; or None."""
        is_short = len(self.found) < (self.request.lowest or 0)
        widest = self.found.width.max(initial=0)
        if self.is_done and widest < self.request.tol and not is_short:
            return None
        is_the_cut = self.is_done and (is_short or widest > self.floors.max())
        return causes.NEAR_THE_CUT if is_the_cut else self._too_wide(limit)


def _draft(functions: TrialFunctions, roots: np.ndarray) -> tuple[QuadraticPencil, np.ndarray]:
    """Return the functions' three matrices with no bounds, and their squared residuals."""
    matrices = np.zeros((3, roots.size, roots.size))
    squares = np.zeros(roots.size)
    for chunk in functions.chunks(EXACT_NODES):
        B, C = (X.reshape(-1, roots.size) for X in (chunk.values, chunk.images))
        matrices += [C.T @ C, B.T @ C, B.T @ B]
        squares += (norms(chunk.images - roots * chunk.values) ** 2).sum(axis=0)
    A0, A1, A2 = (matrices + matrices.swapaxes(1, 2)) / 2
    return QuadraticPencil(A0, A1, A2), squares


def _rest(squares: np.ndarray, residuals: Residuals) -> np.ndarray:
    """Return each residual that is left, when the part on the open mesh is taken from `squares`."""
    return np.sqrt((squares - residuals.squares.sum(axis=0)).clip(0))
