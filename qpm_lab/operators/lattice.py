"""Operators on ℓ² of a lattice, given by their hops."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from qpm_core._support.rounding import UNIT_ROUNDOFF
from qpm_core._support.threads import one_thread
from qpm_core._support.validation import finite_number, require_memory, whole_number
from qpm_core.pencil import QuadraticPencil

from ..bounds.consistency import NotSelfAdjoint
from ..bounds.samples import column_errors, sample_errors, sampled


class Lattice:
    """The operator on ℓ²(sites) whose column for a site is `hopping(site)`, a {site: amplitude}.

    Sites are any hashable values. Only those connected to `origin` are seen. Each hop needs its
    reverse, with the conjugate amplitude; a site's own entry is its energy.
    """

    def __init__(self, hopping: Callable[[Any], Mapping[Any, complex]], origin: Hashable) -> None:
        if not callable(hopping):
            raise ValueError("hopping must be a function from a site to {site: amplitude}")
        try:
            hash(origin)
        except TypeError:
            raise ValueError(f"a site must be hashable, as a tuple is; got {origin!r}") from None
        self.hopping, self.origin = hopping, origin

    def pencil(self, radius: int) -> QuadraticPencil:
        """On the sites within that many hops of the origin, with every row that they reach."""
        ball = Ball(self)
        for _ in range(whole_number("radius", radius, 0)):
            if not ball.grow():
                break
        return ball.pencil()

    def __repr__(self) -> str:
        return f"Lattice(origin {self.origin!r})"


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
    """The sites in order of distance. Columns are known one hop beyond the trial sites."""

    def __init__(self, lattice: Lattice) -> None:
        self.hopping = lattice.hopping
        self.sites, self.number = [lattice.origin], {lattice.origin: 0}
        self.rows: list[int] = []
        self.amplitudes: list[complex] = []
        self.pointers, self.size = [0], 0
        self._read_columns()
        self.grow()

    @property
    def boundary(self) -> int:
        """The number of sites that are one hop beyond the trial sites."""
        return len(self.pointers) - 1 - self.size

    def grow(self) -> bool:
        """Take in the sites one hop further, if there are any."""
        before, self.size = self.size, len(self.pointers) - 1
        self._read_columns()
        return self.size > before

    def _read_columns(self) -> None:
        require_memory(400 * len(self.rows), "This part of the lattice", "Lower the radius.")
        for site in self.sites[len(self.pointers) - 1 :]:
            column = self.hopping(site)
            if not isinstance(column, Mapping):
                raise ValueError(
                    f"hopping({site!r}) must return {{site: amplitude}}; got {column!r}"
                )
            for target, amplitude in column.items():
                if type(amplitude) not in (int, float, complex) or amplitude - amplitude:
                    amplitude = finite_number(f"the hop from {site!r} to {target!r}", amplitude)
                if amplitude:
                    if target not in self.number:
                        self.number[target] = len(self.sites)
                        self.sites.append(target)
                    self.rows.append(self.number[target])
                    self.amplitudes.append(amplitude)
            self.pointers.append(len(self.rows))

    @one_thread()
    def pencil(self) -> QuadraticPencil:
        n, reached = self.size, len(self.pointers) - 1
        data = np.array(self.amplitudes, complex)
        data = data if data.imag.any() else data.real
        H = sparse.csc_array((data, self.rows, self.pointers), (len(self.sites), reached))
        there, back = H[:reached, :n].tocsr(), H[:n].conj().T.tocsr()
        skew, size = abs(there - back), abs(there) + abs(back)
        if (bad := (skew - 1e-11 * size > 1e-14 * size.max()).tocoo()).nnz:
            i, j = int(bad.row[0]), int(bad.col[0])
            raise NotSelfAdjoint(
                f"the hops are not Hermitian: from {self.sites[j]!r} to {self.sites[i]!r} the "
                f"amplitude is {H[i, j]:.6g}, and back it is {H[j, i]:.6g}. Each hop needs its "
                "reverse, with the conjugate amplitude; at a boundary, leave out both"
            )
        # Where rounding parts the two, the operator is their mean. The bound covers either.
        values, ones = sparse.eye_array(reached, n, format="csr"), np.ones(reached)
        (A0, A1, _), errors, samples = sampled(values, (there + back) / 2, None)
        hop_error = skew + 2 * UNIT_ROUNDOFF * size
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
