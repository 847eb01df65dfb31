"""Trial functions for the square root of the operator, their samples, and their pencil.

Take a shift s with c² = q + sw > 0. Then A, below, is self-adjoint and of the first order, and its
positive spectrum is √(λ + s). A trial function is made of u and z in Lagrange's space, and σ in
Raviart and Thomas's. Its four components, and those of its image under A, are

    value   (√w u,               σ / √p,      c z)
    image   ((c² z - div σ) / √w,  √p grad u,   c u)

See "The square root" and "The rounding" in docs/plane.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import SAFETY, UNIT_ROUNDOFF, norm_bound
from qpm_core.pencil import QuadraticPencil

from .._support.intervals import Interval
from ..bounds.samples import Points, Samples, gram_matrices, pencil_of_functions
from .elements import EXACT_NODES, FINE_NODES, Product, lagrange, raviart_thomas, tables
from .mesh import Edge, Mesh
from .probes import Sampled
from .spaces import Space

COMPONENTS = 4  # derived: of a trial function
_AT_ONCE = 2**18  # tuned: samples of one component, so that a step's arrays stay in the cache
# Derived: more than the roundings between a table's product and a sample. The most are in a
# component of σ: three in a side, two in a sum, and seven in its factor 1 / √(p |det|).
_STEPS = 12 * UNIT_ROUNDOFF


class Chunk(NamedTuple):
    """Samples on some triangles, times the roots of the weights, and bounds on their errors.

    `values` and `images` have the shape (triangles, samples, functions). The others have the shape
    (triangles, functions), and are in the L² norm on one triangle. `of_misfits` is the part of
    `image_error` that a finer mesh could lower.
    """

    values: np.ndarray
    images: np.ndarray
    value_error: np.ndarray
    image_error: np.ndarray
    of_misfits: np.ndarray


@dataclass(frozen=True, eq=False)
class TrialFunctions:
    """Some functions for the square root. `pencil` checks that their spaces lie in its domain.

    Column j of U, Z and S has the coefficients of u, z and σ for function j.
    """

    sampled: Sampled
    shift: float
    scalars: Space
    fields: Space
    U: np.ndarray
    Z: np.ndarray
    S: np.ndarray

    def combined(self, V: np.ndarray) -> TrialFunctions:
        """Return the combinations of these functions whose weights are the columns of V."""
        return replace(self, U=self.U @ V, Z=self.Z @ V, S=self.S @ V)

    def chunks(self, nodes: int) -> Iterator[Chunk]:
        """Yield the samples, a few triangles at a time, on the rule with so many nodes each way."""
        coefficients = self.sampled.on_rule(nodes)
        local = [
            *map(self.scalars.on_triangles, [self.U, self.Z]),
            self.fields.on_triangles(self.S),
        ]
        step = max(1, _AT_ONCE // (nodes**2 * self.U.shape[1]))
        for start in range(0, len(self.sampled.mesh), step):
            part = slice(start, start + step)
            yield self._chunk(
                nodes, part, [f[part] for f in coefficients], [X[part] for X in local]
            )

    def _chunk(
        self, nodes: int, part: slice, coefficients: list[np.ndarray], local: list[np.ndarray]
    ) -> Chunk:
        """Return the samples on a part of the mesh, from p, q, w and from u, z, σ there."""
        mesh = self.sampled.mesh
        p, q, w = (f[:, :, None] for f in coefficients)
        U, Z, S = local

        # The samples on the reference triangle.
        of_scalars = tables(lagrange(), nodes)
        u, d_xi, d_eta = (table.times(U) for table in of_scalars)
        z = of_scalars[0].times(Z)
        s_xi, s_eta, divergence = (table.times(S) for table in tables(raviart_thomas(), nodes))

        # The factors that take them to each triangle, and that hold the root of its weights.
        root = np.sqrt(abs(mesh.determinants[part]))[:, None, None]
        piola = np.sign(mesh.determinants[part])[:, None, None] / root
        c2 = q + self.shift * w
        sides, sizes = (X[part] for X in mesh.sides)
        turned = sides[:, ::-1, ::-1] * [[1, -1], [-1, 1]]  # the rows of the transposed adjugate

        # The terms of the two formulas at the top of this file.
        values = [
            _scalar(root * np.sqrt(w), u),
            _vector(piola / np.sqrt(p), [s_xi, s_eta], sides, sizes),
            _scalar(root * np.sqrt(c2), z),
        ]
        images = [
            _scalar(root * c2 / np.sqrt(w), z),
            _scalar(-piola / np.sqrt(w), divergence),
            _vector(piola * np.sqrt(p), [d_xi, d_eta], turned, sizes[:, ::-1]),
            _scalar(root * np.sqrt(c2), u),
        ]

        # A relative error d in p, w or c² changes a root of it, or its inverse, by at most d.
        probed = self.sampled.p, self.sampled.q, self.sampled.w
        least_c2 = c2.min(axis=1)
        dp, dw, dc = self._relative([f.error for f in probed], part, least_c2)
        dc += SAFETY * UNIT_ROUNDOFF * abs(self.shift) * w.max(axis=1) / least_c2  # of sw, in c²
        value_error = _error(values, [dw, dp, dc])
        image_error = _error(images, [dc + dw + dc * dw, dw, dp, dc])
        dp, dw, dc = self._relative([f.misfit for f in probed], part, least_c2)
        of_misfits = sum(t.size * d for t, d in zip(images, [dc + dw, dw, dp, dc], strict=True))

        first_image = images[0].samples + images[1].samples
        return Chunk(
            np.concatenate([term.samples for term in values], axis=1),
            np.concatenate([first_image, images[2].samples, images[3].samples], axis=1),
            value_error,
            image_error,
            np.asarray(of_misfits),
        )

    def _relative(
        self, errors: list[np.ndarray], part: slice, least_c2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the relative errors of p, w and c² on some triangles, from those of p, q and w."""
        dp, dq, dw = (error[part, None] for error in errors)
        return (
            dp / self.sampled.p.least[part, None],
            dw / self.sampled.w.least[part, None],
            (dq + abs(self.shift) * dw) / least_c2,
        )

    def samples(self, nodes: int) -> Samples:
        """Return all the samples on one rule, with a bound in norm on each function's error."""
        count = self.U.shape[1]
        rows = len(self.sampled.mesh) * COMPONENTS * nodes**2
        values = np.empty((rows, count))
        images = np.empty((rows, count))
        squares = np.zeros((2, count))
        start = 0
        for chunk in self.chunks(nodes):
            stop = start + chunk.values.size // count
            values[start:stop] = chunk.values.reshape(-1, count)
            images[start:stop] = chunk.images.reshape(-1, count)
            squares += np.square([chunk.value_error, chunk.image_error]).sum(axis=1)
            start = stop
        value_error, image_error = SAFETY * np.sqrt(squares)
        return Samples(values, images, np.ones(rows), value_error, image_error, "bounded rounding")

    def _require_the_domain(self) -> None:
        """Raise ValueError unless the spaces and the shift put every function in the domain."""
        mesh = self.sampled.mesh
        for space, element, kind in [
            (self.scalars, lagrange(), Edge.DIRICHLET),
            (self.fields, raviart_thomas(), Edge.NEUMANN),
        ]:
            is_right = space.mesh is mesh and space.element is element
            if not (is_right and space.is_closed[np.isin(mesh.kinds, [kind, Edge.CUT])].all()):
                raise ValueError("these trial functions break a condition on the boundary")
        if not self.shift > -self.sampled.bottom:
            raise ValueError("the shift leaves q + sw negative, so there is no square root")

    def pencil(self) -> QuadraticPencil:
        """Return the square root's pencil on these functions, with bounds on its errors.

        Where a coefficient is a function, the difference of two rules estimates the quadrature's
        error, and joins those bounds.
        """
        self._require_the_domain()
        source = f"of the square root of an Elliptic, whose spectrum is √(λ + {self.shift!r})"
        basis = ScalarParts(self.scalars, np.sqrt(2) * self.U)
        samples = self.samples(EXACT_NODES)
        if not self.sampled.has_functions:
            caveat = "The quadrature is exact, and the rounding of the samples is bounded."
            return pencil_of_functions(samples, caveat=caveat, source=source, basis=basis)

        coarse, _ = gram_matrices(samples.values, samples.images, samples.weights)
        samples = replace(self.samples(FINE_NODES), premise="estimated quadrature", coarser=samples)
        fine = pencil_of_functions(samples)
        changes = [norm_bound(A - B) for A, B in zip(fine.matrices, coarse, strict=True)]
        caveat = (
            "The error of the quadrature is an estimate, which is not a proof: its samples can "
            f"miss a feature narrower than about {self.sampled.spacing:.2g}, unless the mesh "
            "follows it.\nA jump within a rounding of an edge of the mesh is taken to lie on that "
            "edge."
        )
        return QuadraticPencil(
            *fine.matrices,
            errors=SAFETY * np.add(fine.errors, changes),
            caveat=caveat,
            source=source,
            samples=fine.samples,
            basis=basis,
            estimated=True,
        )


class _Term(NamedTuple):
    """A term's samples; and on each triangle, bounds on its norm and on that of its rounding."""

    samples: np.ndarray
    size: np.ndarray
    rounding: np.ndarray


def _bounds(factor: np.ndarray, product: Product) -> np.ndarray:
    """Return a `_Term`'s size and rounding, for the factor times these reference samples."""
    greatest = abs(factor).max(axis=1)
    size = greatest * (product.norms + product.error)
    return np.array([size, greatest * product.error + _STEPS * size])


def _scalar(factor: np.ndarray, product: Product) -> _Term:
    """Return the factor times the reference samples."""
    return _Term(factor * product.samples, *_bounds(factor, product))


def _vector(
    factor: np.ndarray, products: list[Product], vectors: np.ndarray, sizes: np.ndarray
) -> _Term:
    """Return the factor times the sum of two vectors, each times its reference samples.

    `vectors` and `sizes` are as from `Mesh.vectors`. The x components come first, and then the y.
    """
    first, second = (product.samples for product in products)
    components = [
        factor
        * (vectors[:, 0, axis, None, None] * first + vectors[:, 1, axis, None, None] * second)
        for axis in (0, 1)
    ]
    lengths = np.linalg.norm(sizes, axis=2)[:, :, None, None]
    bounds = _bounds(factor * lengths[:, 0], products[0])
    bounds += _bounds(factor * lengths[:, 1], products[1])
    return _Term(np.concatenate(components, axis=1), *bounds)


def _error(terms: list[_Term], relative: list[np.ndarray]) -> np.ndarray:
    """Bound the whole error of the terms, if their coefficients have these relative errors."""
    errors = [term.rounding + term.size * d for term, d in zip(terms, relative, strict=True)]
    return SAFETY * np.sum(errors, axis=0)


def squared(lower: np.ndarray, upper: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of intervals for λ, from those of intervals for √(λ + shift)."""
    roots = Interval(np.maximum(lower, 0), upper)
    energies = roots * roots - Interval.point(shift)
    return energies.lo, energies.hi


def rooted(window: tuple[float, float], shift: float) -> tuple[float, float]:
    """Return a window for √(λ + shift) that lies within this window for λ. It never holds 0."""
    a, b = ((Interval.point(end) + Interval.point(shift)).sqrt() for end in window)
    return float(a.hi) if window[0] + shift > 0 else 0.0, float(b.lo)


@dataclass(frozen=True, eq=False)
class ScalarParts:
    """The part u of some trial functions, as a pencil's basis. It has half their squared norm."""

    space: Space
    U: np.ndarray

    @property
    def mesh(self) -> Mesh:
        """Return the mesh, whose `points` and `triangles` draw it."""
        return self.space.mesh

    def __call__(self, points: Points, V: np.ndarray) -> np.ndarray:
        """Return the combinations V of the functions at the points. Outside the mesh they are 0."""
        xy = np.asarray(points, float)
        if xy.ndim != 2 or xy.shape[1] != 2 or not np.isfinite(xy).all():
            raise ValueError(f"points must be finite, in the shape (n, 2); got shape {xy.shape}")
        inside, triangles, coordinates = self.mesh.find(xy)
        shapes = self.space.element.values_at(coordinates)
        local = self.space.on_triangles(self.U @ V)
        values = np.zeros((len(xy), V.shape[1]))
        for j, shape in enumerate(shapes.T):
            values[inside] += shape[:, None] * local[triangles, j]
        return values
