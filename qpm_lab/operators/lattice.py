"""Operators on ℓ² of a lattice, or of any graph, given by their hops.

The *hop* from site k to site j is the matrix entry H[j, k]. The trial space holds the functions on
a ball of sites. A maps them into the ball that is one hop larger, so A0 = H* H needs every row that
the trial columns reach, and is then exact. Galerkin's method drops those rows, and so solves a
finite piece with a boundary of its own. See "What errors rests on" in docs/guarantee.md.
"""

import cmath
import numbers
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from qpm_core._support.rounding import UNIT_ROUNDOFF
from qpm_core._support.threads import one_thread
from qpm_core._support.validation import SparseMatrix, finite_number, require_memory, whole_number
from qpm_core.pencil import QuadraticPencil

from ..bounds.consistency import NotSelfAdjoint
from ..bounds.samples import column_errors, sample_errors, sampled
from .media.far_out import checked_period, period_in_words

# Set by trials: a hop and its reverse may differ by rounding, for their size or the largest hop's.
_OF_THE_HOP, _OF_THE_LARGEST = 1e-11, 1e-14
_NEAR_THE_ORIGIN = 8  # sites, whose neighbours are so near that the ball should hold them
_BYTES_PER_HOP = 400  # in Python's lists and in the pencil


class Lattice:
    """A self-adjoint operator on ℓ² of a set of sites.

    Parameters
    ----------
    hopping : function
        `hopping(site)` is that site's column, as {other site: amplitude}. Its own entry is its
        energy. Each hop needs its reverse, with the conjugate amplitude.
    origin : site
        Sites are any hashable values. Only those connected to this one are seen.
    period : a positive whole number, or a (left, right) pair
        For a chain or a ribbon, whose sites are whole numbers or tuples that begin with one. Far
        out on each side, the hops repeat with this period in that number. It is checked by
        `locate` and `spectrum`. Hops that tend to constants need none.

    Examples
    --------
    A chain with a defect at 0 has one eigenvalue above its band [-2, 2], at √(4 + 1.5²):

    >>> from qpm_lab import locate
    >>> chain = Lattice(lambda n: {n - 1: 1, n + 1: 1, n: 1.5 if n == 0 else 0}, origin=0)
    >>> locate(chain, (2.1, 3)).lower.round(7)
    array([2.5])
    """

    period: float | tuple[float, float] | None = None  # of one that an earlier version pickled

    def __init__(
        self,
        hopping: Callable[[Any], Mapping[Any, complex]],
        origin: Hashable,
        period: int | tuple[int, int] | None = None,
    ) -> None:
        self.period = checked_period(period, numbers.Integral)
        if not callable(hopping):
            raise ValueError("hopping must be a function from a site to {site: amplitude}")
        try:
            hash(origin)
        except TypeError:
            raise ValueError(f"a site must be hashable, as a tuple is; got {origin!r}") from None
        self.hopping, self.origin = hopping, origin

    def pencil(self, radius: int) -> QuadraticPencil:
        """The sparse pencil on the sites within `radius` hops of the origin.

        Examples
        --------
        >>> Lattice(lambda n: {n - 1: 1, n + 1: 1}, origin=0).pencil(radius=3).size
        7
        """
        ball = Ball(self)
        for _ in range(whole_number("radius", radius, 0)):
            if not ball.grow():
                break
        return ball.pencil()

    def __repr__(self) -> str:
        return f"Lattice(origin {self.origin!r}{period_in_words(self.period)})"


@dataclass(frozen=True, eq=False)
class Sites:
    """The trial sites, in the order of the basis."""

    sites: list[Hashable]

    def __call__(self, points: Any, V: np.ndarray) -> np.ndarray:
        number = {site: j for j, site in enumerate(self.sites)}
        listed = points.tolist() if isinstance(points, np.ndarray) else points
        rows = [number.get(tuple(p) if isinstance(p, list) else p, -1) for p in listed]
        return np.vstack([V, np.zeros(V.shape[1])])[rows]  # 0 beyond the trial sites


class Ball:
    """The sites in order of their distance from the origin, and their columns of H.

    The first `size` are the trial sites. Columns are known one hop beyond them, so that each hop
    can be compared with its reverse. They are kept as in a CSC matrix: `rows`, `amplitudes`,
    `pointers`.
    """

    def __init__(self, lattice: Lattice) -> None:
        self.hopping = lattice.hopping
        self.sites, self.number = [lattice.origin], {lattice.origin: 0}
        self.rows: list[int] = []
        self.amplitudes: list[complex] = []
        self.pointers, self.size = [0], 0
        self._read_columns()
        self.radius = -1
        self.grow()

    @property
    def boundary(self) -> int:
        """The number of sites that are one hop beyond the trial sites."""
        return len(self.pointers) - 1 - self.size

    def grow(self) -> bool:
        """Take in the sites one hop further, if there are any."""
        before, self.size = self.size, len(self.pointers) - 1
        self._read_columns()
        self.radius += self.size > before
        return self.size > before

    def site_left_out(self) -> Hashable | None:
        """A site beside those near the origin that has a column, and no hop to or from the ball.

        Only whole numbers, and tuples with some, have neighbours. Nothing below the least number
        in the ball is tried, since many lattices start at 0.
        """
        for site in self.sites[: min(_NEAR_THE_ORIGIN, self.size)]:
            for other in _neighbours(site, self.sites[:_NEAR_THE_ORIGIN]):
                if other not in self.number and self._is_apart(other):
                    return other
        return None

    def _is_apart(self, site: Hashable) -> bool:
        with suppress(Exception), np.errstate(all="ignore"):  # it may be no site at all
            targets = [other for other, hop in self.hopping(site).items() if abs(hop) > 0]
            return bool(targets) and not any(other in self.number for other in targets)
        return False

    def _read_columns(self) -> None:
        """Ask for the column of each site that is known and has none yet."""
        require_memory(
            _BYTES_PER_HOP * len(self.rows), "This part of the lattice", "Lower the radius."
        )
        for site in self.sites[len(self.pointers) - 1 :]:
            for target, amplitude in column_of(self.hopping, site):
                if target not in self.number:
                    self.number[target] = len(self.sites)
                    self.sites.append(target)
                self.rows.append(self.number[target])
                self.amplitudes.append(amplitude)
            self.pointers.append(len(self.rows))

    @one_thread()
    def pencil(self) -> QuadraticPencil:
        """The pencil on the trial sites. Raises NotSelfAdjoint if a hop lacks its reverse."""
        n, reached = self.size, len(self.pointers) - 1
        data = np.array(self.amplitudes, complex)
        data = data if data.imag.any() else data.real
        H = sparse.csc_array((data, self.rows, self.pointers), (len(self.sites), reached))
        mean, hop_error = hermitian_mean(H.tocsr(), reached, n, self.sites.__getitem__)
        values, ones = sparse.eye_array(reached, n, format="csr"), np.ones(reached)
        (A0, A1, _), errors, samples = sampled(values, mean, None)
        errors += sample_errors(values, samples.images, ones, hop_error).max(axis=1)
        image_error = samples.image_error + column_errors(hop_error, ones)
        return QuadraticPencil(
            A0,
            A1,
            None,
            (errors[0], errors[1], 0),
            caveat="The errors are proved, for a self-adjoint lattice with the hops as returned.",
            samples=replace(samples, image_error=image_error, premise="the hops"),
            basis=Sites(self.sites[:n]),
        )


def column_of(
    hopping: Callable[[Any], Mapping[Any, complex]], site: Hashable
) -> Iterator[tuple[Hashable, complex]]:
    """The hops from a site that are not 0, with their targets."""
    try:
        column = hopping(site)
    except Exception as error:
        error.add_note(f"This came from hopping({site!r}).")
        raise
    if not isinstance(column, Mapping):
        raise ValueError(f"hopping({site!r}) must return {{site: amplitude}}; got {column!r}")
    for target, amplitude in column.items():
        if type(amplitude) not in (int, float, complex) or not cmath.isfinite(amplitude):
            amplitude = finite_number(f"the hop from {site!r} to {target!r}", amplitude)
        if amplitude:
            yield target, amplitude


def hermitian_mean(
    H: SparseMatrix, rows: int, columns: int, site: Callable[[int], Hashable]
) -> tuple[SparseMatrix, SparseMatrix]:
    """The mean of each hop and its reverse in that corner of H, and a bound on its error.

    Where rounding parts the two, the operator has their mean; the bound covers either. A greater
    difference raises NotSelfAdjoint, and names the sites.
    """
    there, back = H[:rows, :columns].tocsr(), H[:columns, :rows].conj().T.tocsr()
    skew, size = abs(there - back), abs(there) + abs(back)
    if (bad := (skew - _OF_THE_HOP * size > _OF_THE_LARGEST * size.max()).tocoo()).nnz:
        i, j = int(bad.row[0]), int(bad.col[0])
        raise NotSelfAdjoint(
            f"the hops are not Hermitian: from {site(j)!r} to {site(i)!r} the amplitude is "
            f"{H[i, j]:.6g}, and back it is {H[j, i]:.6g}. Each hop needs its reverse, with the "
            "conjugate amplitude; at a boundary, leave out both"
        )
    return (there + back) / 2, skew + 2 * UNIT_ROUNDOFF * size


def _neighbours(site: Hashable, known: list[Hashable]) -> Iterator[Hashable]:
    """The site, with one of its whole numbers changed by 1."""
    if isinstance(site, int | np.integer):
        yield int(site) + 1
        if any(isinstance(other, int | np.integer) and other < site for other in known):
            yield int(site) - 1
    elif isinstance(site, tuple):
        for j, entry in enumerate(site):
            entries = [other[j] for other in known if isinstance(other, tuple) and len(other) > j]
            yield from ((*site[:j], new, *site[j + 1 :]) for new in _neighbours(entry, entries))
