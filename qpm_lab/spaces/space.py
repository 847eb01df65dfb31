"""What the assembler asks of a trial space. `Splines` and `Elements` both give it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..bounds.samples import Points
from ..formulas.settings import our_settings
from ..operators.conditions import Ends, Side, is_periodic, phase_of
from ..operators.ends.poles import Pole
from .panels import Panels


class Bounded(NamedTuple):
    """Samples, and a bound on the error of each."""

    value: np.ndarray
    error: np.ndarray


class Tie(NamedTuple):
    """On a cell beside an interface, the matrix that takes the shapes to the local columns.

    It has a row for each shape and component. `error` bounds the error of each entry.
    """

    matrix: np.ndarray
    error: np.ndarray


class Merge(NamedTuple):
    """On this cell, two local columns are parts of one basis function. It is the simplest tie."""

    cell: int
    source: int
    target: int


class Space(Protocol):
    """Piecewise smooth functions on the cells between `edges`.

    Each cell has degree + 1 *shapes* for each component. A shape times a factor is the part on that
    cell of some basis function. The *local column* of shape n and component j is n·components + j.
    On a cell with a `Tie`, the local columns are combinations of those, and there may be more.
    """

    edges: np.ndarray
    degree: int
    order: int  # of the operator
    ends: Ends
    size: int  # the number of basis functions

    @property
    def breaks(self) -> np.ndarray:
        """Return the indices of the inner edges at which a coefficient may jump."""

    @property
    def teeth(self) -> Mapping[float, float]:
        """Return, for each edge at a delta of a comb, how far it may be from its true place."""

    @property
    def poles(self) -> tuple[Pole | None, Pole | None]:
        """Return the pole at each end, or None where there is none."""

    @property
    def notes(self) -> Sequence[str]:
        """Return the sentences that say what was assumed of the places of the ends."""

    @property
    def ties(self) -> Mapping[int, Tie]:
        """Return the `Tie` of each cell that has one, by the cell's index."""

    @property
    def is_layer(self) -> np.ndarray:
        """Say for each cell whether it is a thin layer, with Taylor's shapes (traces.py)."""

    @property
    def fitted_degree(self) -> int:
        """Return the degree of the polynomials that stand for the coefficients on a panel."""

    def panels(self) -> Panels:
        """Return the first panels of the quadrature. They cover the support of the space."""

    def shapes(self, panels: Panels, nodes: int) -> list[Bounded]:
        """Return each derivative in x of the shapes, with the axes shape, panel, node."""

    def factors(self, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the factor of each shape on these cells, and bounds on its size and error.

        Each has the axes cell, shape, component.
        """

    def columns(self, cell: np.ndarray) -> np.ndarray:
        """Return the basis function of each local column on these cells: any, if it is 0."""

    def typical_sizes(self) -> np.ndarray:
        """Return the share of each basis function in a smooth function. Any guess is safe."""

    def boundary_columns(self, side: Side) -> np.ndarray:
        """Return the basis functions that may carry the traces at one end of the mesh."""

    def __call__(self, points: Points, V: np.ndarray) -> np.ndarray:
        """Evaluate at the points the functions whose coefficients are the columns of V."""


def tie_from(merges: list[Merge], size: int) -> dict[int, Tie]:
    """Return the `Tie` of each cell that has merges, for cells with `size` local columns."""
    ties = {merge.cell: Tie(np.eye(size), np.zeros((size, size))) for merge in merges}
    for cell, source, target in merges:
        matrix = ties[cell].matrix
        matrix[:, target] += matrix[:, source]
        matrix[:, source] = 0
    return ties


def local_columns(space: Space) -> int:
    """Return the number of local columns on each cell of the space."""
    return space.columns(np.zeros(1, int)).size


def checked_points(points: Points) -> np.ndarray:
    """Return the user's points as an array, or raise ValueError unless they are real numbers."""
    x = np.asarray(points)
    if x.dtype.kind not in "iuf" or np.isnan(x).any():
        raise ValueError("points must be real values of x")
    return x


def continued_by_phase(
    space: Space, on_cell: Callable[[np.ndarray], np.ndarray], x: np.ndarray
) -> np.ndarray:
    """Return the values of some functions at x, with the axes (points, component, function).

    `on_cell` gives them on the mesh. A component with joined ends continues beyond it by Bloch's
    condition, u(x + length) = exp(iθ) u(x). Any other is 0 there.
    """
    a, b = space.edges[[0, -1]]
    is_outside = np.isfinite(x) & ((x < a) | (b < x))
    if not (is_periodic(space.ends[0]) and is_outside.any()):
        return on_cell(x)
    with our_settings():
        phases = np.array([complex(phase_of(condition) or 0) for condition in space.ends[0]])
    shifts = np.where(is_outside, np.floor((x - a) / (b - a)), 0)
    factors = np.exp(1j * np.angle(phases) * shifts[..., None])
    factors[is_outside[..., None] & (phases == 0)] = 0
    moved = np.where(is_outside, (x - shifts * (b - a)).clip(a, b), x)
    return on_cell(moved) * (factors if phases.imag.any() else factors.real.round())[..., None]


def components_first(u: np.ndarray) -> np.ndarray:
    """Move the axes from (points, component, function) to those of `Enclosures.modes`."""
    return np.moveaxis(u, -2, 0) if u.shape[-2] > 1 else u[..., 0, :]
