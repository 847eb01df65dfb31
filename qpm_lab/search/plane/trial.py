"""What every trial in the plane has: functions, their residuals by triangle, and enclosures."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qpm_core.pencil import QuadraticPencil

from ...bounds.enclosures import Enclosures
from ...plane.domain import MOST_TRIANGLES
from ...plane.elements import EXACT_NODES, FINE_NODES, norms
from ...plane.elliptic import Elliptic
from ...plane.enclosures import in_energies
from ...plane.mesh import Edge
from ...plane.probes import Sampled
from ...plane.proposals import Galerkin, Pairs
from ...plane.square_root import COMPONENTS, TrialFunctions
from ...proposals.window import Modes
from .. import causes
from ..causes import Cause
from ..on_pencil import aim_for, certify_modes
from .meshes import Vertices, next_mesh

MOST_EIGENVALUES = 100  # chosen: in one call; the work grows as their number squared
MOST_PAIRS = 160  # chosen: of Galerkin's, which include some beyond those that are wanted
_MOST_SAMPLES = 8e7  # chosen: of all the trial functions; the certificates then take about 4 GB
_SHIFT_MARGIN = 1 / 4  # tuned: of the energies' range, by which the shift exceeds the least one
_NEAR_THE_FLOOR = 2  # tuned: a width within so many times its rounding cannot be narrowed
_GOAL = 1 / 2  # tuned: of the allowed residuals, at which the next mesh aims
_ROUGH_SHARE = 1e-3  # tuned: of an enclosure's width; a misfit that costs more is the cause


@dataclass(frozen=True)
class Request:
    """What `locate` was asked: the `lowest` so many eigenvalues, or else those in the window."""

    operator: Elliptic
    window: tuple[float, float]
    lowest: int | None
    tol: float


def most_triangles(sampled: Sampled, functions: int) -> int:
    """Return how many triangles a mesh may have, if so many functions are to be certified."""
    nodes = EXACT_NODES**2 + FINE_NODES**2 * sampled.has_functions
    return min(MOST_TRIANGLES, int(_MOST_SAMPLES / (nodes * COMPONENTS * functions)))


class Residuals(NamedTuple):
    """What some functions of norm 1 leave on each triangle, in the shape (triangles, functions).

    Attributes
    ----------
    squares : array
        The squared residuals of the square root.
    misfits : array
        The squared errors of the samples, from coefficients that the mesh does not resolve.
    quadrature : array
        The estimated errors of the quadrature, in the Rayleigh quotients.
    rounding : array
        For each function, the rest of the samples' error, over the whole mesh.
    """

    squares: np.ndarray
    misfits: np.ndarray
    quadrature: np.ndarray
    rounding: np.ndarray


def residuals_of(functions: TrialFunctions, roots: np.ndarray) -> Residuals:
    """Return the residuals of the functions, whose eigenvalues for the square root are `roots`."""
    parts = []
    for chunk in functions.chunks(EXACT_NODES):
        residuals = chunk.images - roots * chunk.values
        quotients = np.einsum("tik,tik->tk", residuals, chunk.values)
        rounding = 2 * (chunk.image_error - chunk.of_misfits) * (chunk.of_misfits == 0)
        parts.append([norms(residuals) ** 2, chunk.of_misfits**2, quotients, rounding**2])
    squares, misfits, quotients, rounding = np.concatenate(parts, axis=1)

    quadrature = np.zeros_like(squares)
    if functions.sampled.has_functions:
        finer = [
            np.einsum("tik,tik->tk", chunk.images - roots * chunk.values, chunk.values)
            for chunk in functions.chunks(FINE_NODES)
        ]
        quadrature = abs(np.vstack(finer) - quotients)
    return Residuals(squares, misfits, quadrature, np.sqrt(rounding.sum(axis=0)))


class Trial(ABC):
    """One mesh, with the functions that it proposes. A subclass says what is wanted of them.

    Attributes
    ----------
    functions : TrialFunctions
        Those that go to the certificate, each of about norm 1.
    roots : array
        For each, about the square root's eigenvalue √(λ + shift).
    residuals : Residuals
        The part of their residuals that a finer mesh could lower.
    excess : array
        For each triangle, its share of what is allowed. The mesh will do if they add up to 1.
    """

    functions: TrialFunctions
    roots: np.ndarray
    residuals: Residuals
    excess: np.ndarray

    def __init__(self, request: Request, sampled: Sampled, earlier: Self | None) -> None:
        self.request = request
        self.sampled = sampled
        squares = self._propose(Galerkin(sampled), earlier)
        given = int(request.operator.mesh.triangles.max()) + 1
        before = earlier.vertices if earlier else None
        self.vertices: Vertices = Vertices.measured(sampled.mesh, squares, given, before)

    @abstractmethod
    def _propose(self, galerkin: Galerkin, earlier: Self | None) -> np.ndarray:
        """Set the attributes, and return each triangle's squared residual, over all the modes."""

    @property
    @abstractmethod
    def found(self) -> Enclosures:
        """Return the enclosures that were asked for, as far as this trial gives them."""

    @property
    @abstractmethod
    def is_done(self) -> bool:
        """Say whether a finer mesh could add nothing that is wanted."""

    @property
    @abstractmethod
    def score(self) -> tuple[int, float]:
        """Return how many steps of the search remain, and the logarithm of the widths' excess."""

    @abstractmethod
    def shortfall(self, limit: Cause) -> Cause | None:
        """Return why `found` is not all that was asked, if `limit` stopped the loop; or None."""

    def enlarged(self) -> Self | Cause:
        """Return the trial on the next mesh, or the reason why there is none."""
        goal = _GOAL * min(1, self.excess.sum())
        mesh = next_mesh(self.sampled.mesh, self.excess, goal, self.vertices)
        if len(mesh) > most_triangles(self.sampled, self.roots.size):
            return causes.TOO_LARGE
        if len(mesh) == len(self.sampled.mesh):
            return causes.NO_GAIN
        return type(self)(self.request, self.sampled.on_finer(mesh), self)

    def _functions(self, galerkin: Galerkin, pairs: Pairs, closed: list[Edge]) -> TrialFunctions:
        """Return the square root's trial functions for Galerkin's pairs, each of about norm 1."""
        spread = max(pairs.values[-1] - galerkin.bottom, galerkin.unit)
        # The shift must also exceed its own rounding, or c² might not be positive.
        shift = max(_SHIFT_MARGIN * spread, 2**10 * np.spacing(abs(galerkin.bottom)))
        shift = float(shift - galerkin.bottom)
        fields, S = galerkin.fluxes(pairs, shift, closed)
        roots = np.sqrt(pairs.values + shift)
        U = pairs.U / np.sqrt(2)
        S /= np.sqrt(2) * roots
        return TrialFunctions(self.sampled, shift, galerkin.space, fields, U, U / roots, S)

    @property
    def energies(self) -> np.ndarray:
        """Return about the eigenvalue λ of each function."""
        return self.roots**2 - self.functions.shift

    @cached_property
    def aim(self) -> float:
        """Return the width that is wanted."""
        return aim_for(self.request.tol, float(max(abs(self.energies).max(), self.roots[0] ** 2)))

    @property
    def floors(self) -> np.ndarray:
        """Return about the least width that rounding leaves for each function's enclosure."""
        # The certificates allow for the errors of all the functions adding up.
        count = self.roots.size
        sums = 2 * (count + 5) * np.spacing(self.roots)
        floors = 4 * self.roots * np.sqrt(count) * (self.residuals.rounding + sums)
        return _NEAR_THE_FLOOR * (floors + 4 * np.spacing(abs(self.energies)))

    @cached_property
    def pencil(self) -> QuadraticPencil:
        """Return the square root's pencil on the functions."""
        return self.functions.pencil()

    def _uncounted(self, window: tuple[float, float]) -> Enclosures:
        """Return enclosures of λ that need no count, from this window of the square root."""
        proposed = Modes(self.roots, np.eye(self.roots.size))
        return in_energies(certify_modes(self.pencil, proposed, window), self.functions.shift)

    def _too_wide(self, limit: Cause) -> Cause:
        """Return why the enclosures stayed wide: a rough coefficient, rounding, or else `limit`."""
        misfits = self.residuals.misfits
        widest = self.found.width.max(initial=0)
        cost = np.max(4 * self.roots * np.sqrt(misfits.sum(axis=0)))
        if cost > max(_ROUGH_SHARE * widest, self.aim):
            triangle = misfits.sum(axis=1).argmax()
            return causes.ROUGH_IN_A_TRIANGLE.at(*self.sampled.mesh.corners[triangle].mean(axis=0))
        return causes.ROUNDING if 0 < widest <= self.floors.max() else limit


def excess_of(residuals: Residuals, squares: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return each triangle's share of what is allowed, for the function that needs it most.

    Each function may have a squared residual of `squares`, and the `errors` in its samples.
    """
    shares = residuals.squares / squares + residuals.misfits / errors**2
    return (shares + residuals.quadrature / errors).max(axis=1)
