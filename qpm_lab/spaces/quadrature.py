"""Panels that adapt to a user's functions, with an estimate of what they leave unresolved.

A panel is halved until each function is a polynomial on it, to rounding level. To tell, we fit a
polynomial at Gauss's nodes, and compare it with the function at many evenly spaced *probes*. The
greatest difference is the *misfit*. A jump or a kink ends up inside a panel that is too small to
matter, whether or not it was declared. See "Quadrature" in docs/trial_spaces.md.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre

from qpm_core._support.rounding import EPS

from .._support.arguments import checked_breakpoints
from .._support.double_double import DoubleDouble
from .._support.gauss_rules import gauss_rule, unit_rule
from ..operators.conditions import Side
from ..operators.functions import Function
from ..operators.jumps import Jumps
from .panels import Panels, Singularity

PROBES = 2**18  # tuned: in all; a feature narrower than the mesh over this may go unseen
# Tuned: probes at least, in a length that equals the distance from 0 or an end.
_PER_DISTANCE = 2**13
_EXTRA_PANELS = 20_000  # tuned: the budget of halvings, which only noise or very fast waves use up
# Tuned: the same in a quick look for kinks, of which a table has thousands.
_SURVEY_PANELS = 300_000
_BLOCK = 2**16  # tuned: points evaluated at once, so that they stay in the cache
_CASCADE_AT_ONCE = 2**7  # tuned: the factor by which a panel at an end shrinks in one round
_RUN = 256  # tuned: probes that are filled in from one small table
_ROUNDINGS = 16  # tuned: a misfit of up to so many roundings of a function is taken for its noise
# Tuned: and the fit itself adds up to so many, of the function's variation.
_ROUNDINGS_PER_DEGREE = 64
_LEFT_OF_A_GRAIN = 1 / 32  # tuned: of the effect of rounding x, once a rough slope has undone it
# Tuned: by a singular end, 1 - x² and its like lose so much by cancellation.
_SINGULAR_NOISE = 1e-10
_LEAST_SINGULAR_WIDTH = 2.0**-6  # tuned: halving a panel there only raises that loss
BEYOND_THE_NODES = 4  # derived: over 1/√(1 + p), for the least power p that frobenius.py allows
_WORTH_A_WARNING = 1e-11  # tuned: a relative misfit

# From x[panel, point] and the cell of each panel, to f[function, panel, point].
Sample = Callable[[np.ndarray, np.ndarray], np.ndarray]
# The greatest distance between the probes of each panel.
Spacing = Callable[[Panels], np.ndarray]


@dataclass(frozen=True)
class FitSettings:
    """How functions are fitted on panels.

    `floors` has the axes function, cell. A misfit of a few roundings of its floor is accepted,
    however small the function is there. With `is_uniform`, its median size is a floor too. There
    are `probes` in all, or more where `spacing` asks for that.
    """

    degree: int
    nodes: int
    probes: int = PROBES
    floors: np.ndarray | None = None
    is_uniform: bool = True
    singularities: list[Singularity] = field(default_factory=list)
    spacing: Spacing | None = None
    undoes_rounding: bool = False  # whether the samples go through `Panels.at_true_points`


def caveat(a: float, b: float, probes: int = PROBES) -> str:
    """Return the assumptions of a quadrature that spread its probes over the length b - a."""
    return (
        "The error of the quadrature is an estimate, which is not a proof: its "
        f"samples can miss a feature narrower than {(b - a) / probes:.2g}, unless breakpoints "
        "has its ends.\nThe samples assume that a function treats each x of an array by itself."
    )


def resolve(
    functions: list[Function], edges: np.ndarray, breakpoints: object, degree: int, nodes: int
) -> tuple[Panels, np.ndarray]:
    """Return panels on which the functions are polynomials of this degree, and their misfits.

    misfit[f, i] says how far function f is from a polynomial on panel i.
    """
    cells = Panels.covering(edges, checked_breakpoints(breakpoints, edges[0], edges[-1]))

    def sample(x: np.ndarray, cell: np.ndarray) -> np.ndarray:
        return np.array([f(x) for f in functions])

    names = [f.name for f in functions]
    return refine(sample, names, cells, Jumps.around(edges), FitSettings(degree, nodes))


def refine(
    sample: Sample, names: list[str], todo: Panels, jumps: Jumps, fit: FitSettings
) -> tuple[Panels, np.ndarray]:
    """Halve the panels `todo` until the sampled functions fit, and return them with the misfits.

    `names` are for the warning that the budget has run out. With none, it is silent.
    """
    total_length = todo.length.sum()
    first_panels = todo.cell.size
    budget = (_EXTRA_PANELS if names else _SURVEY_PANELS) + first_panels
    typical = None
    done = []
    misfits = []
    while todo.cell.size:
        # A short cell is short for a reason, so it gets more than its share of the probes.
        share = np.maximum(todo.length / total_length, todo.width / (4 * (first_panels + 1)))
        wanted = fit.probes * share
        if fit.spacing:
            wanted = np.maximum(wanted, todo.length / fit.spacing(todo))
        probes = np.maximum(1 + _rounded_up(wanted), 2 * fit.degree)
        misfit, noise, size = _fit_in_blocks(sample, todo, jumps, fit, probes.astype(int))
        if typical is None:
            typical = np.median(size, axis=1, keepdims=True) if fit.is_uniform else 0
        # This floor serves a function that is mostly 0. The width keeps a pole from raising it.
        if fit.is_uniform:
            typical = np.maximum(typical, EPS * (size * todo.width**2).max(axis=1, keepdims=True))
        floor = typical if fit.floors is None else np.maximum(typical, fit.floors[:, todo.cell])
        # A small panel may be fitted less well, since it adds less to the norm.
        is_rough = np.any(misfit > noise + _ROUNDINGS * EPS * floor / np.sqrt(todo.width), axis=0)
        is_rough &= ~todo.is_smallest
        for pole in fit.singularities:
            if pole.is_rough or pole.is_noisy:
                is_rough &= ~todo.touches(pole.side) | (todo.width > _LEAST_SINGULAR_WIDTH)
        budget -= is_rough.sum()
        if budget < 0:
            _warn_unresolved(names, todo, misfit / size.max(axis=1, keepdims=True).clip(1e-300))
            is_rough[:] = False
        done.append(todo[~is_rough])
        misfits.append(misfit[:, ~is_rough])
        todo = todo[is_rough].halves()
        for side in Side:  # a cascade towards an end goes on for long, so save some rounds
            is_deep = todo.touches(side) & (todo.width < _LEAST_SINGULAR_WIDTH)
            if is_deep.any():
                end = todo.edges[[side.outermost]]
                todo = todo.halved_towards(end, todo.length[is_deep] / _CASCADE_AT_ONCE)
    panels, order = Panels.joined(done)
    return panels, np.hstack(misfits)[:, order]


def spacing_by_distance(panels: Panels) -> np.ndarray:
    """Return a share of how far each panel's cell reaches from 0 or an end, whichever is nearest.

    So the probes stay close there, however far out the mesh goes.
    """
    ends = panels.edges[[panels.cell, panels.cell + 1]]
    centres = np.array([0, panels.edges[0], panels.edges[-1]])
    return np.asarray(abs(ends - centres[:, None, None]).max(axis=1).min(axis=0) / _PER_DISTANCE)


def _rounded_up(count: np.ndarray) -> np.ndarray:
    """Round counts of probes up to one of a few sizes, so that panels can share their tables."""
    power = 2 ** np.ceil(np.log2(count).clip(0))
    return np.where(power > 4 * _RUN, np.ceil(8 * count / power) * power / 8, power)


def _fit_in_blocks(
    sample: Sample, panels: Panels, jumps: Jumps, fit: FitSettings, probes: np.ndarray
) -> np.ndarray:
    """Return what `_fit` does, working on a few panels at a time that have as many probes."""
    fits = []
    rows = []
    for count in np.unique(probes).tolist():
        group = np.flatnonzero(probes == count)
        block = 1 + _BLOCK // (count + fit.nodes)
        for i in range(0, group.size, block):
            rows.append(group[i : i + block])
            fits.append(_fit(sample, panels[rows[-1]], jumps, fit, count))
    return np.concatenate(fits, axis=2)[..., np.argsort(np.concatenate(rows))]


@lru_cache(maxsize=64)
def _fitting(degree: int, nodes: int, probes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points of [-1, 1], a map from the nodes to Legendre's terms, and a map back.

    The points are the nodes, and then the probes. Where the probes are many, the map back goes to
    the nodes, to a few points in each run of probes, and to 1. A table for all would not fit the
    cache, which would make the whole test twice as slow.
    """
    t, w = gauss_rule(nodes)
    targets = checks = np.concatenate([t, np.linspace(-1, 1, probes)])
    if probes > _RUN + 1:
        runs = probes // _RUN
        in_runs = (2 * np.arange(runs)[:, None] + 1 + _across_a_run(degree)[0]) / runs - 1
        targets = np.concatenate([t, in_runs.ravel(), [1]])
    projection = legendre.legvander(t, degree) * w[:, None] * (np.arange(degree + 1) + 0.5)
    return checks, projection, legendre.legvander(targets, degree).T


@cache
def _across_a_run(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points of [-1, 1], and the matrix that interpolates from them to a run of probes."""
    t, _ = gauss_rule(degree + 1)
    probes = DoubleDouble(np.linspace(-1, 1, _RUN, endpoint=False))
    lagrange = DoubleDouble(np.ones((t.size, _RUN)))
    for shift in range(1, t.size):
        other = np.roll(t, shift)[:, None]
        lagrange = lagrange * (probes - other) / (DoubleDouble(t[:, None]) - other)
    return t, lagrange.hi


def _fit(sample: Sample, panels: Panels, jumps: Jumps, fit: FitSettings, probes: int) -> np.ndarray:
    """Fit a polynomial to each function on each panel, and test it at the probes.

    Return three tables: the misfit, how much of it rounding explains, and the function's size.
    """
    checks, projection, polynomials = _fitting(fit.degree, fit.nodes, probes)
    x = panels.points(checks)
    grain = panels.grain
    # Probe from just outside, so that no jump hides within rounding of an edge.
    x[:, fit.nodes] -= 2 * grain
    x[:, -1] += 2 * grain
    singular = [(s, rows) for s in fit.singularities if (rows := panels.touches(s.side)).any()]
    for (side, *_), rows in singular:  # but not at a pole, where the function may be NaN
        x[rows, -1 if side else fit.nodes] = x[rows, -2 if side else fit.nodes + 1]
    x = jumps.clip(x, panels.cell_starts)
    y = sample(x, panels.cell)
    if fit.undoes_rounding and panels.is_grainy.any():
        local = panels.local(checks)
        grain = np.where(panels.is_grainy, grain * _LEFT_OF_A_GRAIN, grain)
        for part in (slice(fit.nodes), slice(fit.nodes, None)):
            y[..., part] = panels.at_true_points(y[..., part], x[:, part], local[:, part])
    # Fit at the nodes, and leave in y what the fit misses at each point.
    size_at_nodes = abs(y[..., : fit.nodes]).max(axis=2)
    first = y[..., :1].copy()
    size = _largest(y)
    y -= first
    variation = _largest(y)
    series = y[..., : fit.nodes] @ projection
    # A second pass removes the rounding of the projection, which would pass for a misfit.
    series += (y[..., : fit.nodes] - series @ polynomials[:, : fit.nodes]) @ projection
    fitted = series @ polynomials
    if probes > _RUN + 1:
        in_runs = fitted[..., fit.nodes : -1].reshape(-1, fit.degree + 1)
        y[..., fit.nodes : -1] -= (in_runs @ _across_a_run(fit.degree)[1]).reshape(*y.shape[:2], -1)
        y[..., : fit.nodes] -= fitted[..., : fit.nodes]
        y[..., -1] -= fitted[..., -1]
    else:
        y -= fitted
    # Some of that is only the rounding of the function, of x and of the fit.
    rounding = EPS * size + variation * np.minimum(grain / panels.length, 1)
    noise = _ROUNDINGS * (EPS * size + variation * np.minimum(panels.grain / panels.length, 1))
    noise += _ROUNDINGS_PER_DEGREE * fit.degree * EPS * variation
    for (side, power, is_rough, is_noisy), rows in singular:
        y[:, rows, -1 if side else fit.nodes] = 0  # that probe was taken elsewhere
        if is_rough:  # a fractional power may have most of its norm nearer the pole than any node
            y[:, rows] *= BEYOND_THE_NODES
        elif is_noisy:  # nearer than any node, cancellation spoils the probes and not the samples
            distance = (1 - checks if side else 1 + checks) / 2
            nearest_node = min(unit_rule(fit.nodes, power)[0].hi[0], distance[: fit.nodes].min())
            near = np.flatnonzero(distance < nearest_node)
            y[:, np.flatnonzero(rows)[:, None], near] *= (distance[near] / nearest_node) ** 2
            noise[:, rows] += _SINGULAR_NOISE * size[:, rows]
        rounding[:, rows] = 0  # the sampler adds it point by point, as it is far less by the pole
    return np.array([_largest(y) + rounding, noise, size_at_nodes])


def _largest(y: np.ndarray) -> np.ndarray:
    """Return the greatest |y| on each panel. For real y it needs no new array."""
    return abs(y).max(axis=2) if np.iscomplexobj(y) else np.maximum(y.max(axis=2), -y.min(axis=2))


def _warn_unresolved(names: list[str], panels: Panels, relative: np.ndarray) -> None:
    """Warn that a function is not resolved, and name the one with the worst relative misfit."""
    worst, where = np.unravel_index(relative.argmax(), relative.shape)
    if names and relative.max() > _WORTH_A_WARNING:
        warnings.warn(
            f"{names[worst]} is not resolved near x = "
            f"{panels.points(np.zeros(1))[where, 0]:.6g}: it is noisy, or oscillates too fast. "
            "errors has been widened by an estimate of the effect",
            stacklevel=6,
        )
