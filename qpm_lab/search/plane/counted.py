"""The trials on a bounded domain. A count lets `sharpen` square the residuals.

We take every eigenvalue from the bottom up to a gap beyond those that are wanted. Once Galerkin's
values have settled, plane/count.py shows that there are no more below that gap.
"""

from functools import cached_property
from typing import Self

import numpy as np

from ...bounds.enclosures import Enclosures
from ...plane.count import MOST_COUNTING_TRIANGLES, UpperCount, is_proved, unresolved
from ...plane.enclosures import all_below
from ...plane.mesh import Edge
from ...plane.proposals import Galerkin, Pairs
from ...plane.square_root import rooted
from .. import causes
from ..causes import Cause
from .meshes import following_waves
from .trial import MOST_EIGENVALUES, MOST_PAIRS, Residuals, Trial, excess_of, residuals_of

_FEW_MORE = 3  # tuned: eigenvalues beyond those wanted, among which to look for a gap
_MORE_PER_WANTED = 1 / 8  # tuned: and so many more for each that is wanted
_CLEAR_GAP = 0.005  # tuned: of the kinetic energy; the count's mesh grows as a gap narrows
_ABOVE_THE_LAST = 0.4  # tuned: of the gap; the count wants its energy low, and `sharpen` high
_SETTLED = 1 / 8  # tuned: of the gap; with a smaller residual, Galerkin's value has settled
_SURPRISE = 2  # tuned: the certificate's widths may be so many times the estimates
_NEAR = 16  # tuned: an excess below which the certificate is worth trying


def too_many(count: float) -> ValueError:
    """Return the error for a request that needs about so many eigenvalues."""
    return ValueError(
        f"in the plane, locate takes at most {MOST_EIGENVALUES} eigenvalues, counted from the "
        f"lowest, and this needs about {count:.4g}. Ask for fewer, or for a lower window"
    )


class CountedTrial(Trial):
    """A trial on a bounded domain.

    Attributes
    ----------
    gap : UpperCount
        An energy in a gap above all that is wanted, and the number of Galerkin's values below it.
    is_counted : bool or None
        Whether the count showed that no other eigenvalue lies below the gap; None until tried.
    """

    gap: UpperCount
    is_counted: bool | None = None
    _values: np.ndarray  # Galerkin's
    _widths: float  # about the sum of those of the wanted enclosures
    _rough: np.ndarray  # by how much each triangle's misfits are too large for the count, or 0

    def _propose(self, galerkin: Galerkin, earlier: Self | None) -> np.ndarray:
        """Set the attributes, and return each triangle's squared residual, over all the modes."""
        before = earlier._values if earlier else None
        if earlier and earlier.is_counted is not None:
            self.gap = earlier.gap
            pairs = galerkin.lowest(self.gap.most + 1, before)
            # One more value below the gap would show that the count's samples missed a feature.
            if pairs.values[-1] > self.gap.energy:
                self.is_counted = earlier.is_counted
        if self.is_counted is None:
            pairs, self.gap = self._up_to_a_gap(galerkin, before)
        self._values = pairs.values

        # The pair above the gap tells whether that has settled, and is not certified.
        functions = self._functions(galerkin, pairs, [Edge.NEUMANN])
        roots = np.sqrt(pairs.values + functions.shift)
        residuals = residuals_of(functions, roots)
        self.functions = functions.combined(np.eye(roots.size)[:, :-1])
        self.roots = roots[:-1]
        self.residuals = Residuals(*(part[..., :-1] for part in residuals))

        settled = np.full(roots.size, _SETTLED * (roots[-1] - roots[-2]) + np.spacing(roots[-1]))
        unsettled = excess_of(residuals, settled**2, settled / 2)
        rough = unresolved(self.sampled, self.gap.energy, _SETTLED * np.ptp(pairs.values[-2:]))
        self._rough = np.where(rough > 1, rough, 0)
        unsettled += self._rough**2
        if self.is_counted is None and unsettled.sum() <= 1:
            # Long triangles may suit the modes, but the count needs each to be short.
            start = following_waves(self.sampled, self.gap.energy, MOST_COUNTING_TRIANGLES)
            self.is_counted = is_proved(self.gap, start)
        self.excess = self._excess()
        if self.is_counted is None:
            self.excess = np.maximum(self.excess, unsettled)
        return (residuals.squares / roots**2).sum(axis=1)

    def _up_to_a_gap(
        self, galerkin: Galerkin, earlier: np.ndarray | None
    ) -> tuple[Pairs, UpperCount]:
        """Return a clear gap above all that is wanted, and the pairs up to the first above it."""
        wanted = self.request.lowest or galerkin.count_below(self.request.window[1]) + 1
        if wanted > MOST_EIGENVALUES + 1:
            raise too_many(wanted)
        more = _FEW_MORE + int(_MORE_PER_WANTED * wanted)
        most = min(MOST_PAIRS, galerkin.space.size // 2)
        while True:
            values, U = galerkin.lowest(min(wanted + more, most), earlier)
            gaps = np.diff(values)[wanted - 1 :]
            first = int(np.argmax(gaps >= gaps.max() / 2))
            count = wanted + first
            gap = UpperCount(float(values[count - 1] + _ABOVE_THE_LAST * gaps[first]), count)
            is_clear = gaps.max() > _CLEAR_GAP * galerkin.kinetic_energies(U).mean()
            # Lanczos's method can miss a copy of a multiple eigenvalue.
            if values.size == most or (is_clear and galerkin.count_below(gap.energy) == count):
                return Pairs(values[: count + 1], U[:, : count + 1]), gap
            more *= 2
            earlier = values

    @property
    def _top(self) -> float:
        """Return the energy of the gap, for the square root."""
        return rooted((-np.inf, self.gap.energy), self.functions.shift)[1]

    def _is_wanted(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Say for each of these intervals, which begin at the bottom, whether it may be wanted."""
        a, b = self.request.window
        return (a < upper) & (lower < b) & (np.arange(lower.size) < (self.request.lowest or np.inf))

    def _excess(self) -> np.ndarray:
        """Return each triangle's share of the residuals that the wanted widths allow."""
        roots = self.roots
        room = np.maximum(self._top - roots, np.spacing(roots))
        leverage = 1 / room + 1 / roots  # of a squared residual on a width, by Temple's bound
        errors = 2 * np.sqrt(self.residuals.misfits.sum(axis=0))
        radii = 2 * roots * (self.residuals.squares.sum(axis=0) * leverage + errors)
        lower = self.energies - radii
        upper = self.energies + radii
        is_wanted = self._is_wanted(lower, upper)
        self._widths = float(radii[is_wanted].sum())
        if self.request.lowest:  # an enclosure in a cluster is only as narrow as its neighbours'
            is_wanted |= lower <= upper[is_wanted].max()
        to_an_end = abs(np.subtract.outer(self.request.window, self.energies)).min(axis=0)
        widths = np.maximum(np.minimum(self.aim, to_an_end), self.floors) / (2 * roots * _SURPRISE)
        squares = (widths / 2) ** 2 if self.is_counted is False else widths / leverage
        # The others need only stay clear of the gap.
        clear = _SETTLED * room.min()
        squares = np.where(is_wanted, squares, np.maximum(squares, clear**2))
        errors = np.where(is_wanted, widths, np.maximum(widths, clear)) / (2 * np.sqrt(roots.size))
        return excess_of(self.residuals, squares, errors)

    @cached_property
    def sharp(self) -> Enclosures | None:
        """Return an enclosure for each eigenvalue below the gap, if the count gives them."""
        is_above = self.request.lowest or self.request.window[1] <= self.gap.energy
        if not (self.is_counted and is_above):
            return None
        return all_below(self.gap, self.pencil, self.functions.shift)

    @cached_property
    def _candidates(self) -> Enclosures:
        """Return the enclosures that may be wanted, with any that hold an end of the window."""
        found = self.sharp or self._uncounted((0, np.inf))
        return found[self._is_wanted(found.lower, found.upper)]

    @property
    def found(self) -> Enclosures:
        """Return the enclosures that were asked for, as far as this trial gives them."""
        a, b = self.request.window
        return self._candidates[(a < self._candidates.lower) & (self._candidates.upper < b)]

    @property
    def at_the_ends(self) -> int:
        """Return how many enclosures hold an end of the window, and so are left out."""
        return len(self._candidates) - len(self.found)

    @property
    def is_done(self) -> bool:
        """Say whether a finer mesh could add nothing that is wanted."""
        if self.is_counted is None or self.excess.sum() > _NEAR:
            return False
        if self.is_counted and self.sharp is None:
            return False
        # One that holds an end of the window must shrink until it is clear, or as far as it can.
        a, b = self.request.window
        found = self._candidates
        aims = np.where((a < found.lower) & (found.upper < b), self.aim, 0)
        return bool(np.all(found.width < np.maximum(aims, self.floors.max())))

    @property
    def score(self) -> tuple[int, float]:
        """Return how many stages remain, of the count and the widths; and a logarithmic error."""
        if self.is_counted is None:
            return 2, float(np.log(self.excess.sum()))
        return int(not self.is_done), float(np.log(self._widths))

    def shortfall(self, limit: Cause) -> Cause | None:
        """Return why `found` is not all that was asked, if `limit` stopped the loop; or None."""
        reasons = []
        if self.is_counted is None and self._rough.any():
            centre = self.sampled.mesh.corners[self._rough.argmax()].mean(axis=0)
            reasons.append(causes.ROUGH_IN_A_TRIANGLE.at(*centre))
        elif self.found.width.max(initial=0) >= self.request.tol or not self.is_done:
            reasons.append(self._too_wide(limit))
        if self.sharp is None:
            reasons.append(causes.NO_COUNT_IN_THE_PLANE)
        return causes.together(reasons)
