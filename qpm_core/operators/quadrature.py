"""Gauss panels that adapt to a user's functions, with an estimate of what they leave unresolved.

A panel is bisected until each function is a polynomial on it to rounding level. A jump or a kink
ends up inside a panel too small to matter, whether or not it was declared.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

EPS = np.finfo(float).eps
_PROBES = 2**18  # a feature narrower than the interval over this may go unseen
_EXTRA_PANELS = 20_000
_BLOCK = 2**18  # points evaluated at once


def caveat(a: float, b: float) -> str:
    return (
        "Those bounds include an estimate of the quadrature error, which is not a proof: its "
        f"samples can miss a feature narrower than {(b - a) / _PROBES:.2g}, unless breakpoints "
        "has its ends."
    )


def _checked(breakpoints: Any, a: float, b: float) -> np.ndarray:
    points = np.ravel(list(breakpoints) if isinstance(breakpoints, Iterable) else breakpoints)
    if points.dtype.kind not in "iuf" or not np.all((a <= points) & (points <= b)):
        raise ValueError(f"breakpoints must be numbers in [{a:g}, {b:g}]; got {breakpoints!r}")
    return points


@cache
def gauss_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [-1, 1], correctly rounded. NumPy's weights lose up to three digits."""
    with localcontext(prec=50):
        t = np.array([Decimal(x) for x in legendre.leggauss(nodes)[0]])
        for _ in range(3):  # Newton's method on the Legendre polynomial
            previous, P = t * 0 + 1, t
            for k in range(2, nodes + 1):
                previous, P = P, ((2 * k - 1) * t * P - (k - 1) * previous) / k
            slope = nodes * (t * P - previous) / (t * t - 1)
            t = t - P / slope
        return t.astype(float), (2 / ((1 - t * t) * slope * slope)).astype(float)


@dataclass(frozen=True)
class Function:
    """A user's function of x. It may take only scalars, return a constant, or be a constant."""

    name: str
    f: Any
    real: bool = True

    def __call__(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            y = self._evaluate(x.ravel())
        if not np.isfinite(y).all():
            where = x.ravel()[~np.isfinite(y)][0]
            raise ValueError(
                f"{self.name} is NaN or infinite at x = {where:.6g}; it must be finite"
            )
        if self.real and y.imag.any():
            raise ValueError(f"{self.name} must be real: a complex one is not self-adjoint")
        return (y.real if self.real else y).reshape(x.shape)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        f: Callable[[Any], Any] = self.f if callable(self.f) else lambda x: np.full_like(x, self.f)
        if not callable(self.f) and np.asarray(self.f).dtype.kind not in "iuf":
            raise ValueError(f"{self.name} must be a function of x or a real number")
        try:
            y = np.asarray(f(x.copy()))
        except Exception:  # not vectorised; a real fault shows again below
            y = np.empty(0)
        # One value for many points may be a constant, or a reduction such as np.max([x, 0]).
        if y.shape != x.shape:
            y = np.array([f(point) for point in x.tolist()])
        if y.shape != x.shape or y.dtype.kind not in "biufc":
            raise ValueError(f"{self.name} must return one number for each x")
        return y.astype(complex)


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
        """How far rounding may move a point of each panel: very little, by a left end at 0."""
        a, right = self.edges[0], self.points(np.ones(1))[:, 0]
        return EPS * (abs(a) + (right - a) + EPS * (self.edges[1] - a))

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
        """The cells between the edges, cut at the breakpoints."""
        x = np.union1d(edges, breakpoints)[:-1]
        cell = np.searchsorted(edges, x, "right") - 1
        start = (x - edges[cell]) / np.diff(edges)[cell]
        end = np.where(np.diff(cell, append=-1) == 0, np.roll(start, -1), 1)
        return cls(edges, cell, start, end - start)[end > start]

    def halves(self) -> "Panels":
        starts = np.column_stack([self.start, self.start + self.width / 2]).ravel()
        return Panels(self.edges, self.cell.repeat(2), starts, self.width.repeat(2) / 2)


def resolve(
    functions: list[Function], edges: np.ndarray, breakpoints: Any, degree: int, nodes: int
) -> tuple[Panels, np.ndarray]:
    """Panels in order, and misfit[f, i]: how far function f is from a polynomial on panel i."""
    todo = Panels.covering(edges, _checked(breakpoints, edges[0], edges[-1]))
    done, budget, typical = [], _EXTRA_PANELS + todo.cell.size, None
    while todo.cell.size:
        probes = max(2 * degree, 2 + int(_PROBES * todo.length.max() / (edges[-1] - edges[0])))
        block = max(1, _BLOCK // (probes + nodes))
        blocks = [todo[i : i + block] for i in range(0, todo.cell.size, block)]
        misfit, noise, size = np.stack(
            [np.hstack([_fit(f, p, degree, nodes, probes) for p in blocks]) for f in functions],
            axis=1,
        )
        typical = np.median(size, axis=1, keepdims=True) if typical is None else typical
        # This floor serves a function that is mostly 0. The weight keeps a pole from raising it.
        typical = np.maximum(typical, EPS * (size * todo.width**2).max(axis=1, keepdims=True))
        # A small panel may be fitted less well, since it adds less to the integral.
        rough = np.any(misfit > noise + 16 * EPS * typical / todo.width, axis=0)
        rough &= ~todo.is_smallest
        budget -= rough.sum()
        if budget < 0:
            _warn_unresolved(functions, todo, misfit / size.max(axis=1, keepdims=True).clip(1e-300))
            rough[:] = False
        done.append((todo[~rough], misfit[:, ~rough]))
        todo = todo[rough].halves()
    cell, start, width = (
        np.concatenate([getattr(panels, key) for panels, _ in done])
        for key in ("cell", "start", "width")
    )
    order = np.lexsort((start, cell))
    return Panels(edges, cell, start, width)[order], np.hstack([m for _, m in done])[:, order]


def _fit(f: Function, panels: Panels, degree: int, nodes: int, probes: int) -> np.ndarray:
    """For each panel: the misfit of a polynomial, how much rounding explains, and |f| at nodes."""
    t, w = gauss_rule(nodes)
    checks = np.concatenate([t, np.linspace(-1, 1, probes)])
    x = panels.points(checks)
    # Probe the ends from just inside, so that no jump hides between the last node and the edge.
    inset = np.minimum(2 * panels.grain, panels.length / 4)
    x[:, nodes] += inset
    x[:, -1] -= inset
    y = f(x)
    size, inner_size = abs(y).max(axis=1), abs(y[:, :nodes]).max(axis=1)
    y = y - y[:, :1]
    projection = legendre.legvander(t, degree) * w[:, None] * (np.arange(degree + 1) + 0.5)
    fitted = y[:, :nodes] @ projection @ legendre.legvander(checks, degree).T
    variation = abs(y).max(axis=1)
    blur = EPS * size + variation * np.minimum(panels.grain / panels.length, 1)
    noise = 16 * blur + 64 * degree * EPS * variation
    return np.array([abs(y - fitted).max(axis=1) + blur, noise, inner_size])


def _warn_unresolved(functions: list[Function], panels: Panels, relative: np.ndarray) -> None:
    worst, where = np.unravel_index(relative.argmax(), relative.shape)
    if relative.max() > 1e-11:
        warnings.warn(
            f"{functions[worst].name} is not resolved near x = "
            f"{panels.points(np.zeros(1))[where, 0]:.6g}: it is noisy, or oscillates too fast. "
            "errors has been widened by an estimate of the effect",
            stacklevel=5,
        )
