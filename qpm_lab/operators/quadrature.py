"""Gauss panels that adapt to a user's functions, with an estimate of what they leave unresolved.

A panel is bisected until each function is a polynomial on it to rounding level. A jump or a kink
ends up inside a panel too small to matter, whether or not it was declared.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .functions import EPS, Function

_PROBES = 2**18  # a feature narrower than the interval over this may go unseen
_EXTRA_PANELS = 20_000
_BLOCK = 2**15  # points evaluated at once

# (x[panel, point], cell) -> f[:, panel, point]
Sample = Callable[[np.ndarray, np.ndarray], np.ndarray]


def caveat(a: float, b: float) -> str:
    return (
        "The error of the quadrature is an estimate, which is not a proof: its "
        f"samples can miss a feature narrower than {(b - a) / _PROBES:.2g}, unless breakpoints "
        "has its ends. They assume that a function treats each x of an array by itself."
    )


def checked_breakpoints(breakpoints: Any, a: float, b: float) -> np.ndarray:
    points = np.ravel(list(breakpoints) if isinstance(breakpoints, Iterable) else breakpoints)
    if points.dtype.kind not in "iuf" or not np.all(
        np.isfinite(points) & (a <= points) & (points <= b)
    ):
        raise ValueError(f"breakpoints must be numbers in [{a:g}, {b:g}]; got {breakpoints!r}")
    return points.astype(float)


def gauss_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [-1, 1], correctly rounded. NumPy's weights lose up to three digits."""
    t, w = _decimal_rule(nodes)
    return t.astype(float), w.astype(float)


@cache
def unit_rule(nodes: int, dtype: Any = float) -> tuple[np.ndarray, np.ndarray]:
    """The same on [0, 1]. Reversed, the nodes are their distances from 1."""
    t, w = _decimal_rule(nodes)
    with localcontext(prec=50):
        return np.array([dtype(str(s)) for s in (1 + t) / 2]), (w / 2).astype(float)


@cache
def _decimal_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    with localcontext(prec=50):
        t = np.array([Decimal(x) for x in legendre.leggauss(nodes)[0]])
        for _ in range(3):  # Newton's method on the Legendre polynomial
            previous, P = t * 0 + 1, t
            for k in range(2, nodes + 1):
                previous, P = P, ((2 * k - 1) * t * P - (k - 1) * previous) / k
            slope = nodes * (t * P - previous) / (t * t - 1)
            t = t - P / slope
        return t, 2 / ((1 - t * t) * slope * slope)


@dataclass(frozen=True)
class Panels:
    """Panel i is the part [start[i], start[i] + width[i]] of cell[i], in units of that cell."""

    edges: np.ndarray
    cell: np.ndarray
    start: np.ndarray
    width: np.ndarray

    def __getitem__(self, index: Any) -> "Panels":
        return Panels(self.edges, self.cell[index], self.start[index], self.width[index])

    @property
    def length(self) -> np.ndarray:
        return self.width * (self.edges[self.cell + 1] - self.edges[self.cell])

    @property
    def grain(self) -> np.ndarray:
        """How far rounding may move a point of each panel: very little, by a cell's end at 0."""
        left, right = self.edges[self.cell], self.edges[self.cell + 1]
        return EPS * (abs(left) + (right - left) * (self.start + self.width + EPS))

    @property
    def is_smallest(self) -> np.ndarray:
        return self.length <= 16 * self.grain

    def local(self, t: np.ndarray) -> np.ndarray:
        """Points t of [-1, 1] on each panel, in units of its cell."""
        return self.start[:, None] + self.width[:, None] * (t + 1) / 2

    def points(self, t: np.ndarray) -> np.ndarray:
        left, right = self.edges[self.cell, None], self.edges[self.cell + 1, None]
        return left + (right - left) * self.local(t)

    @classmethod
    def covering(cls, edges: np.ndarray, breakpoints: np.ndarray) -> "Panels":
        """The cells between the edges and the breakpoints. Halving them never rounds."""
        edges = np.union1d(edges, breakpoints)
        return cls(
            edges, np.arange(edges.size - 1), np.zeros(edges.size - 1), np.ones(edges.size - 1)
        )

    def halves(self) -> "Panels":
        starts = np.column_stack([self.start, self.start + self.width / 2]).ravel()
        return Panels(self.edges, self.cell.repeat(2), starts, self.width.repeat(2) / 2)


@dataclass(frozen=True)
class Walls:
    """Ascending points that no sample crosses, and how far from each the samples stay."""

    at: np.ndarray
    distance: np.ndarray

    @classmethod
    def around(cls, edges: np.ndarray) -> "Walls":
        return cls(edges[[0, -1]], EPS**2 * np.diff(edges)[[0, -1]])

    def clip(self, x: np.ndarray, panels: Panels) -> np.ndarray:
        i = np.searchsorted(self.at, panels.edges[panels.cell], "right") - 1
        lo = np.nextafter(self.at + self.distance, np.inf)[i, None]
        return np.clip(x, lo, np.nextafter(self.at - self.distance, -np.inf)[i + 1, None])


def resolve(
    functions: list[Function], edges: np.ndarray, breakpoints: Any, degree: int, nodes: int
) -> tuple[Panels, np.ndarray]:
    """Panels in order, and misfit[f, i]: how far function f is from a polynomial on panel i."""
    cells = Panels.covering(edges, checked_breakpoints(breakpoints, edges[0], edges[-1]))

    def sample(x: np.ndarray, cell: np.ndarray) -> np.ndarray:
        return np.array([f(x) for f in functions])

    return refine(sample, [f.name for f in functions], cells, Walls.around(edges), degree, nodes)


def refine(
    sample: Sample,
    names: list[str],
    todo: Panels,
    walls: Walls,
    degree: int,
    nodes: int,
    probes: int = _PROBES,
    floor: Any = 0,
) -> tuple[Panels, np.ndarray]:
    """As `resolve`. A function is fitted to rounding level of its typical size, or of `floor`.

    Without `names` there is no warning where the budget of panels runs out.
    """
    edges = todo.edges
    done, budget, typical = [], _EXTRA_PANELS + todo.cell.size, None
    while todo.cell.size:
        # Short cells are short for a reason, so they get more than their share.
        share = np.maximum(todo.length / (edges[-1] - edges[0]), todo.width / (4 * edges.size))
        counts = np.maximum(2 * degree, 1 + 2 ** np.ceil(np.log2(probes * share).clip(0))).astype(
            int
        )
        fits, rows = [], []
        for count in np.unique(counts).tolist():
            group, block = np.flatnonzero(counts == count), 1 + _BLOCK // (count + nodes)
            for i in range(0, group.size, block):
                rows.append(group[i : i + block])
                fits.append(_fit(sample, todo[rows[-1]], walls, degree, nodes, count))
        misfit, noise, size = np.concatenate(fits, axis=2)[..., np.argsort(np.concatenate(rows))]
        if typical is None:
            typical = np.maximum(np.median(size, axis=1), floor)[:, None]
        # This floor serves a function that is mostly 0. The weight keeps a pole from raising it.
        typical = np.maximum(typical, EPS * (size * todo.width**2).max(axis=1, keepdims=True))
        # A small panel may be fitted less well, since it adds less to the norm.
        rough = np.any(misfit > noise + 16 * EPS * typical / np.sqrt(todo.width), axis=0)
        rough &= ~todo.is_smallest
        budget -= rough.sum()
        if budget < 0:
            _warn_unresolved(names, todo, misfit / size.max(axis=1, keepdims=True).clip(1e-300))
            rough[:] = False
        done.append((todo[~rough], misfit[:, ~rough]))
        todo = todo[rough].halves()
    cell, start, width = (
        np.concatenate([getattr(panels, key) for panels, _ in done])
        for key in ("cell", "start", "width")
    )
    order = np.lexsort((start, cell))
    return Panels(edges, cell, start, width)[order], np.hstack([m for _, m in done])[:, order]


@lru_cache(maxsize=24)
def _fitting(degree: int, nodes: int, probes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points of [-1, 1], and the maps from the nodes to Legendre coefficients and back to those."""
    t, w = gauss_rule(nodes)
    checks = np.concatenate([t, np.linspace(-1, 1, probes)])
    projection = legendre.legvander(t, degree) * w[:, None] * (np.arange(degree + 1) + 0.5)
    return checks, projection, legendre.legvander(checks, degree).T


def _fit(
    sample: Sample, panels: Panels, walls: Walls, degree: int, nodes: int, probes: int
) -> np.ndarray:
    """For each panel: the misfit of a polynomial, how much rounding explains, and |f| at nodes."""
    checks, projection, polynomials = _fitting(degree, nodes, probes)
    x, grain = panels.points(checks), panels.grain
    # Probe from just outside, so that no jump hides within rounding of an edge.
    x[:, nodes] -= 2 * grain
    x[:, -1] += 2 * grain
    y = sample(walls.clip(x, panels), panels.cell)
    size = abs(y)
    size, inner_size = size.max(axis=2), size[..., :nodes].max(axis=2)
    y = y - y[..., :1]
    variation = abs(y).max(axis=2)
    y -= y[..., :nodes] @ projection @ polynomials
    blur = EPS * size + variation * np.minimum(grain / panels.length, 1)
    noise = 16 * blur + 64 * degree * EPS * variation
    return np.array([abs(y).max(axis=2) + blur, noise, inner_size])


def _warn_unresolved(names: list[str], panels: Panels, relative: np.ndarray) -> None:
    worst, where = np.unravel_index(relative.argmax(), relative.shape)
    if names and relative.max() > 1e-11:
        warnings.warn(
            f"{names[worst]} is not resolved near x = "
            f"{panels.points(np.zeros(1))[where, 0]:.6g}: it is noisy, or oscillates too fast. "
            "errors has been widened by an estimate of the effect",
            stacklevel=6,
        )
