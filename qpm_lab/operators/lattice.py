"""Operators on ℓ² of a lattice, or of any graph, given by their hops.

The *hop* from site k to site j is the matrix entry H[j, k]. The trial space holds the functions on
a ball of sites. A maps them into the ball that is one hop larger, so A0 = H* H needs every row that
the trial columns reach, and is then exact. Galerkin's method drops those rows, and so solves a
finite piece with a boundary of its own. See "What errors rests on" in docs/guarantee.md.
"""

import cmath
import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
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

# Tuned: a hop and its reverse may differ by rounding, for their size or the largest hop's.
_OF_THE_HOP = 1e-11
_OF_THE_LARGEST = 1e-14
_NEAR_THE_ORIGIN = 8  # tuned: sites, whose neighbours are so near that the ball should hold them
# Tuned: sites named with the amplitude 0 that are tried. Most are beyond a boundary.
_MOST_NAMED = 256
_BYTES_PER_HOP = 400  # tuned: in Python's lists and in the pencil


class Lattice:
    """A self-adjoint operator on ℓ² of a set of sites.

    Parameters
    ----------
    hopping : function
        `hopping(site)` is that site's column, as {other site: amplitude}. Its own entry is its
        energy. Each hop needs its reverse, with the conjugate amplitude.
    origin : site, or list of sites
        Sites are any hashable values. Only those connected to an origin are seen, and a hop with
        the amplitude 0 connects nothing.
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
        origin: Hashable | list[Hashable],
        period: int | tuple[int, int] | None = None,
    ) -> None:
        self.period = checked_period(period, numbers.Integral)
        if not callable(hopping):
            raise ValueError("hopping must be a function from a site to {site: amplitude}")
        self.hopping = hopping
        self.origin = list(origin) if isinstance(origin, list) else origin
        try:
            origins = self.origins
        except TypeError:
            raise ValueError(f"a site must be hashable, as a tuple is; got {origin!r}") from None
        is_numbers = all(isinstance(site, numbers.Real) for site in origins)
        if isinstance(origin, list) and is_numbers and len(origins) < len(origin):
            raise ValueError(
                f"origin={origin!r} is a list of origins, with one repeated. One site must be "
                f"hashable, as {tuple(origin)!r} is"
            )
        if not origins:
            raise ValueError("origin must be a site, or a list of one site or more")

    @property
    def origins(self) -> list[Hashable]:
        """Return the different origins, as a list."""
        given = self.origin if isinstance(self.origin, list) else [self.origin]
        return list(dict.fromkeys(given))

    def pencil(self, radius: int) -> QuadraticPencil:
        """Return the sparse pencil on the sites within `radius` hops of an origin.

        Parameters
        ----------
        radius : int
            The most hops from an origin to a trial site.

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
        """Return one line with the origin and any period."""
        return f"Lattice(origin {self.origin!r}{period_in_words(self.period)})"


@dataclass(frozen=True, eq=False)
class Sites:
    """The trial sites, in the order of the basis."""

    sites: list[Hashable]

    def __call__(self, points: Any, V: np.ndarray) -> np.ndarray:
        """Return the entries of the columns of V at these sites, and 0 beyond the trial sites."""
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
        self.origin = lattice.origin
        self.sites = lattice.origins
        self.number = {site: j for j, site in enumerate(self.sites)}
        self._named: dict[Hashable, Hashable] = {}  # as `column_of` fills it
        self.rows: list[int] = []
        self.amplitudes: list[complex] = []
        self.pointers = [0]
        self.size = 0
        self._read_columns()
        self.radius = -1
        self.grow()

    @property
    def boundary(self) -> int:
        """Return the number of sites that are one hop beyond the trial sites."""
        return len(self.pointers) - 1 - self.size

    def grow(self) -> bool:
        """Take in the sites one hop further, and say whether there were any."""
        before = self.size
        self.size = len(self.pointers) - 1
        self._read_columns()
        self.radius += self.size > before
        return self.size > before

    def site_left_out(self) -> Hashable | None:
        """Return a site that seems to belong to the lattice, and that no origin reaches."""
        # A site that is named from near the boundary may yet be reached by another way.
        inner = self.size // 2 if self.boundary else self.size
        named = [site for site, source in self._named.items() if self.number[source] <= inner]
        return site_left_out(self.hopping, self.sites[: self.size], named, self.number.__contains__)

    def _read_columns(self) -> None:
        """Ask for the column of each site that is known and has none yet."""
        require_memory(
            _BYTES_PER_HOP * len(self.rows), "This part of the lattice", "Lower the radius."
        )
        for site in self.sites[len(self.pointers) - 1 :]:
            for target, amplitude in column_of(self.hopping, site, self._named):
                if target not in self.number:
                    self.number[target] = len(self.sites)
                    self.sites.append(target)
                self.rows.append(self.number[target])
                self.amplitudes.append(amplitude)
            self.pointers.append(len(self.rows))

    @one_thread()
    def pencil(self) -> QuadraticPencil:
        """Return the pencil on the trial sites, or raise NotSelfAdjoint if a hop has no reverse."""
        n = self.size
        reached = len(self.pointers) - 1
        data = np.array(self.amplitudes, complex)
        data = data if data.imag.any() else data.real
        H = sparse.csc_array((data, self.rows, self.pointers), (len(self.sites), reached))
        mean, hop_error = hermitian_mean(H.tocsr(), reached, n, self.sites.__getitem__)
        values = sparse.eye_array(reached, n, format="csr")
        ones = np.ones(reached)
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
    hopping: Callable[[Any], Mapping[Any, complex]], site: Hashable, named: dict[Hashable, Hashable]
) -> Iterator[tuple[Hashable, complex]]:
    """Yield (target, amplitude) for each hop from the site whose amplitude is not 0.

    A target of amplitude 0, other than the site itself, is entered in `named` as {target: site}.
    An amplitude that is not a finite number raises a ValueError.
    """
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
        elif target != site:
            named.setdefault(target, site)


def site_left_out(
    hopping: Callable[[Any], Mapping[Any, complex]],
    sites: list[Hashable],
    named: Iterable[Hashable],
    is_reached: Callable[[Hashable], bool],
) -> Hashable | None:
    """Return a site that has a column, but no hop to a site that is reached; or None.

    We try the neighbours of the first of the reached `sites`, and those that a column `named` with
    the amplitude 0. Only whole numbers, and tuples with some, have neighbours.
    """
    near = sites[:_NEAR_THE_ORIGIN]
    neighbours = [other for site in near for other in _neighbours(site, near)]
    unreached = (site for site in named if not is_reached(site))
    for site in [*neighbours, *islice(unreached, _MOST_NAMED)]:
        if not is_reached(site):
            with suppress(Exception), np.errstate(all="ignore"):  # it may be no site at all
                targets = [other for other, _ in column_of(hopping, site, {})]
                if targets and not any(map(is_reached, targets)):
                    return site
    return None


def hermitian_mean(
    H: SparseMatrix, rows: int, columns: int, site: Callable[[int], Hashable]
) -> tuple[SparseMatrix, SparseMatrix]:
    """Return the mean of each hop and its reverse in a corner of H, and a bound on its error.

    Where rounding parts the two, the operator has their mean; the bound covers either. A greater
    difference raises NotSelfAdjoint, and names the sites.
    """
    there = H[:rows, :columns].tocsr()
    back = H[:columns, :rows].conj().T.tocsr()
    skew = abs(there - back)
    size = abs(there) + abs(back)
    bad = (skew - _OF_THE_HOP * size > _OF_THE_LARGEST * size.max()).tocoo()
    if bad.nnz:
        i = int(bad.row[0])
        j = int(bad.col[0])
        raise not_hermitian(site(j), site(i), H[i, j], H[j, i])
    return (there + back) / 2, skew + 2 * UNIT_ROUNDOFF * size


def not_hermitian(source: Hashable, target: Hashable, there: Any, back: Any) -> NotSelfAdjoint:
    """Return the error for a hop whose amplitudes there and back are not conjugate."""
    return NotSelfAdjoint(
        f"the hops are not Hermitian: from {source!r} to {target!r} the amplitude is "
        f"{there:.6g}, and back it is {back:.6g}. Each hop needs its reverse, with the "
        "conjugate amplitude; at a boundary, leave out both"
    )


def _neighbours(site: Hashable, known: list[Hashable]) -> Iterator[Hashable]:
    """Yield the site with one of its whole numbers changed by 1, where the known sites skip that.

    They skip a number between two of theirs; or the next, if they all have the same. So nothing is
    tried beyond the last of several orbitals, for which a formula may well give a column too.
    """
    if isinstance(site, int | np.integer):
        numbers = [other for other in known if isinstance(other, int | np.integer)]
        least = min(numbers)
        greatest = max(numbers)
        if site < greatest or least == greatest:
            yield int(site) + 1
        if least < site:
            yield int(site) - 1
    elif isinstance(site, tuple):
        for j, entry in enumerate(site):
            entries = [other[j] for other in known if isinstance(other, tuple) and len(other) > j]
            yield from ((*site[:j], new, *site[j + 1 :]) for new in _neighbours(entry, entries))
