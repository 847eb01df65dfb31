"""The samples of a trial space and of its images under the operator, with bounds on their errors.

A sample of the basis is √w e, and one of its image is Σ (P_k / √w) e^(k). Each factor in those
products has an error, which `sample` carries through. See "Quadrature" in docs/trial_spaces.md.
"""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from qpm_core._support.rounding import EPS, UNIT_ROUNDOFF, gamma

from ..operators.coefficients import Coefficients
from ..operators.conditions import Side, vanishing
from ..operators.ends.poles import Pole
from ..operators.jumps import Jumps, jumps_at
from .elements import singularities
from .panels import Panels
from .quadrature import BEYOND_THE_NODES, PROBES, FitSettings, Spacing, refine
from .space import Bounded, Space, local_columns

# Tuned: about h |u'| / |u|, for the steepest functions that matter on an element.
_SLOPE_ON_A_CELL = 16
SPOTS = np.array([0.29, 0.57, 0.83])  # chosen: at which a cell is tried, off any round number
# Tuned: of a cell; in steps of a power of two, rounding repeats.
_TINY_STEPS = 7.31e-6 * np.arange(16)
_FAR_BEYOND = 2**10  # tuned: roundings. A fifth difference alone multiplies them by up to 32
_NOISE_ROUNDINGS = 8  # tuned: so that the quadrature accepts twice the noise that we saw


class Accuracy(NamedTuple):
    """How well the coefficients need be resolved, for eigenvalues of about this size.

    A misfit need not be below a few roundings of `energy` times `slack`.
    """

    energy: float
    slack: float = 1


class Quadrature(NamedTuple):
    """Panels with so many nodes each, and the misfit of each coefficient on each of them."""

    panels: Panels
    misfit: np.ndarray
    jumps: Jumps
    nodes: int


class Block(NamedTuple):
    """The samples on some panels. The tables have the axes panel, row, local column."""

    weights: np.ndarray
    values: Bounded
    images: Bounded
    coefficients: list[Bounded]  # with the axes panel, node
    shapes: list[Bounded]  # as `Space.shapes` gives them


def whole_cells(P: Coefficients, space: Space) -> Quadrature:
    """Return a quadrature with one panel for each cell, and no test of the coefficients.

    It is exact if they are polynomials of the space's fitted degree.
    """
    nodes = space.degree + space.fitted_degree + 1
    nodes += max((ceil(pole.n) for pole in space.poles if pole), default=0)  # for a factor d^n
    panels = space.panels()
    misfit = np.zeros((len(P.names), panels.cell.size))
    jumps = jumps_at(P, space.edges, space.breaks)
    if space.teeth:  # each lies a little off its edge, as a jump may
        errors = [space.teeth.get(x, 0) for x in jumps.at.tolist()]
        jumps = Jumps(jumps.at, jumps.distance + errors)
    return Quadrature(panels, misfit, jumps, nodes)


def resolve_coefficients(
    P: Coefficients,
    space: Space,
    first: Quadrature,
    accuracy: Accuracy | None,
    degree: int,
    probes: int = PROBES,
    is_final: bool = True,
    spacing: Spacing | None = None,
) -> Quadrature:
    """Halve the first panels until the coefficients are polynomials of this degree on each.

    `probes` and `spacing` are as in `FitSettings`. Only a final test warns of a function that it
    cannot resolve.
    """
    if not (P.varying.size and first.panels.cell.size):
        return first

    def smoothed(x: np.ndarray, cell: np.ndarray) -> np.ndarray:
        f = P(x)
        envelopes = _envelopes(P, space, cell, partial(_distance, space.edges, x))
        return np.array([f[n] * envelopes[n] if np.ndim(envelopes[n]) else f[n] for n in P.varying])

    floors = _floors(P, space, first.panels, accuracy)[P.varying]
    poles = singularities(space.poles)
    fit = FitSettings(
        degree,
        first.nodes,
        probes,
        floors,
        accuracy is None,
        poles,
        spacing,
        undoes_rounding=is_final,
    )
    names = [P.names[n] for n in P.varying] if is_final else []
    panels, varying = refine(smoothed, names, first.panels, first.jumps, fit)
    misfit = np.zeros((len(P.names), panels.cell.size))
    misfit[P.varying] = varying
    return first._replace(panels=panels, misfit=misfit)


def _floors(P: Coefficients, space: Space, panels: Panels, accuracy: Accuracy | None) -> np.ndarray:
    """Return for each function and cell a size whose rounding is as good as 0.

    A function like 1 - tanh² is all noise in its tail. That matters no more than the rounding of
    the other terms of A u - λ u does.
    """
    cell = np.unique(panels.cell)
    h = np.diff(space.edges)[cell]
    inside = space.edges[cell] + h * SPOTS[:, None]
    sizes = [abs(f).min(axis=0) if np.ndim(f) else abs(f) + 0 * h for f in P(inside)]
    orders = np.array([0, *(k for k, _, _ in P.terms)])[:, None]
    floors = np.zeros((len(sizes), space.edges.size - 1))
    if accuracy is None:
        leading = np.max(np.where(orders == P.order, sizes, 0)[1:], axis=0, initial=0)
        floors[1:, cell] = leading * h ** (orders[1:] - P.order)
        return floors
    energy_term = accuracy.energy * sizes[0] * (h / _SLOPE_ON_A_CELL) ** orders
    energy_term[0] = 0
    energy_term[orders[:, 0] == 2] = 0
    noise = noise_in(P, space.edges[cell], h) / (_NOISE_ROUNDINGS * EPS)
    floors[:, cell] = np.maximum(accuracy.slack * np.maximum(sizes, energy_term), noise)
    return floors


def noise_in(P: Coefficients, start: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Return for each function and cell its noise, if that is far beyond rounding all over.

    A difference quotient has such noise. No halving of panels would lessen it.
    """
    x = start[:, None, None] + h[:, None, None] * (SPOTS[:, None] + _TINY_STEPS)
    values = P(x)
    noise = np.zeros((len(P.names), h.size))
    of_fits = P.fit_errors(x, values[0])
    for n in P.varying:
        f = values[n]
        slope = abs(f[..., -1] - f[..., 0]) / (h[:, None] * _TINY_STEPS[-1])
        of_rounding = EPS * (abs(f[..., 0]) + slope * abs(x[..., 0]))
        scatter = abs(np.diff(f, 5)).max(axis=2)  # which a smooth function has none of
        noise[n] = np.median(np.where(scatter > _FAR_BEYOND * of_rounding, scatter, 0), axis=1)
        if np.ndim(of_fits[n]):
            noise[n] += np.max(of_fits[n], axis=(1, 2))
    return noise


def _distance(edges: np.ndarray, x: np.ndarray, side: Side) -> np.ndarray:
    """Return the distance from x to an end of the mesh, in units of the cell at that end."""
    if side:
        return (edges[-1] - x) / (edges[-1] - edges[-2])
    return (x - edges[0]) / (edges[1] - edges[0])


def _envelopes(
    P: Coefficients, space: Space, cell: np.ndarray, distance: Callable[[Side], np.ndarray]
) -> list[np.ndarray | float]:
    """Return for each function a power of the distance to an end, that makes it smooth there.

    The function 1/x is no polynomial near a Dirichlet end at 0, but x times it is. That is all we
    need, since each trial function brings a factor x.
    """
    envelopes: list[np.ndarray | float] = [1.0] * len(P.names)
    for side in Side:
        is_at_end = cell[:, None] == (space.edges.size - 2 if side else 0)
        if not is_at_end.any():
            continue
        powers: list[float] = [
            0,
            *(vanishing(space.ends[side][j], P.order, k) for k, _, j in P.terms),
        ]
        if pole := space.poles[side]:
            root = pole.weight_power / 2
            # A fraction of n stays in √w, so that one rule serves the functions and their images.
            powers = [(0 if pole.is_mixed else pole.n % 1) - root]
            powers += [root - pole.coefficient_powers[k] for k, _, _ in P.terms]
        for power in {powers[n] for n in P.varying} - {0}:
            factor = np.where(is_at_end, distance(side), 1) ** power
            for n in [n for n in P.varying if powers[n] == power]:
                envelopes[n] = envelopes[n] * factor
    return envelopes


def rounding(space: Space, is_complex: bool) -> float:
    """Return the relative error of a sample from its products, and of `samples @ v`."""
    terms = local_columns(space) + 4
    return gamma(terms, 1j if is_complex else 1) + 12 * UNIT_ROUNDOFF


def sample(
    P: Coefficients,
    space: Space,
    rule: Quadrature,
    with_errors: bool = True,
    are_jumps_exact: bool = False,
) -> Block:
    """Return the samples of the basis and its images on a rule's panels, with error bounds.

    Unless `with_errors`, the tables of errors are empty.

    A caller that takes the jumps as exact must add `moved_by_changes` to the errors.
    """
    cell = rule.panels.cell
    c = P.components
    xi, eta, weights = rule.panels.rule(rule.nodes, singularities(space.poles))
    coefficients = _coefficients_at(P, space, rule, xi.hi, eta.hi)
    shapes = space.shapes(rule.panels, rule.nodes)
    factor, size, factor_error = (T.transpose(2, 1, 0)[..., None] for T in space.factors(cell))
    is_complex = any(np.iscomplexobj(tie.matrix) for tie in space.ties.values())
    dtype = np.result_type(
        1j if is_complex else 1.0, factor, shapes[0].value, *(f.value for f in coefficients)
    )
    if with_errors:
        slope_error, curvature = _distortion(space, rule)
        is_counted = space.is_layer[cell, None] | (not are_jumps_exact)
        relative = rounding(space, dtype.kind == "c") + slope_error * is_counted
        errors = [error + relative * abs(value) for value, error in shapes]
        curvature = curvature * is_counted
        if P.order == 2 and curvature.any():
            errors[2] += curvature * abs(shapes[1].value)
        shapes = [Bounded(shape.value, error) for shape, error in zip(shapes, errors, strict=True)]

    # Each sample is a sum of products of a coefficient and a shape, each with its error.
    layout = c, c, space.degree + 1, *weights.shape  # row's component, column's, shape, panel, node
    values, images = (
        Bounded(np.zeros(layout, dtype), np.zeros(layout if with_errors else 0)) for _ in range(2)
    )
    products = [(coefficients[0], (0, j, j), values) for j in range(c)]
    products += [(f, term, images) for f, term in zip(coefficients[1:], P.terms, strict=True)]
    for f, (k, i, j), table in products:
        e = shapes[k].value * factor[j]
        table.value[i, j] += f.value * e
        if with_errors:
            e_error = shapes[k].error * size[j]
            if factor_error.any():
                e_error += abs(shapes[k].value) * factor_error[j]
            table.error[i, j] += (abs(f.value) + f.error) * e_error + f.error * abs(e)

    for side, pole in zip(Side, space.poles, strict=True):
        if with_errors and pole and pole.is_mixed:
            for panel in np.flatnonzero(rule.panels.touches(side)):
                distance = (eta if side else xi).hi[panel]
                for value, error in (values, images):
                    error[..., panel, :] += _other_powers(value[..., panel, :], distance, pole)

    def by_panel(T: np.ndarray) -> np.ndarray:
        return T.transpose(3, 4, 0, 2, 1).reshape(cell.size, rule.nodes * c, -1) if T.size else T

    weights = (np.diff(space.edges)[cell, None] * weights).repeat(c, axis=1)
    values, images = (_tied(space, cell, Bounded(*map(by_panel, T))) for T in (values, images))
    return Block(weights, values, images, coefficients, shapes)


def moved_by_changes(
    P: Coefficients,
    space: Space,
    rule: Quadrature,
    block: Block,
    panels: np.ndarray,
    V: np.ndarray,
    changes: np.ndarray,
) -> np.ndarray:
    """Bound how far changes in the coefficients move the values, and the images, of some functions.

    The jumps may lie off their edges, and each coefficient may be off by `changes`: [coefficient,
    panel]. V has the unknowns on these panels: [panel, local column, function]. The bound is that
    of `sample`, but for each function as a whole. That is far less, since its shapes nearly cancel.
    """
    cell = rule.panels.cell[panels]
    c = P.components
    multiples = V[:, -(space.degree + 1) * c :].astype(np.result_type(V, block.values.value))
    for tied in space.ties.keys() & set(cell.tolist()):
        multiples[cell == tied] = space.ties[tied].matrix @ V[cell == tied]
    multiples = multiples.reshape(cell.size, -1, c, V.shape[2]) * space.factors(cell)[0][..., None]
    shape = cell.size, rule.nodes, c, V.shape[2]
    derivatives = [
        abs(
            T.value.transpose(1, 2, 0)[panels] @ multiples.reshape(*multiples.shape[:2], -1)
        ).reshape(shape)
        for T in block.shapes
    ]
    is_plain = ~space.is_layer[cell, None]
    slope_error, curvature = (
        (part[panels] * is_plain)[..., None] for part in _distortion(space, rule)
    )
    moved = np.zeros((2, *shape))
    products = [(0, 0, (0, j, j)) for j in range(c)]
    products += [(1, n, term) for n, term in enumerate(P.terms, 1)]
    for table, n, (k, i, j) in products:
        f = block.coefficients[n]
        size = np.broadcast_to(abs(f.value) + f.error, (rule.panels.cell.size, rule.nodes))
        change = (
            slope_error * derivatives[k][:, :, j] + (k == 2) * curvature * derivatives[1][:, :, j]
        )
        moved[table, :, :, i] += size[panels, :, None] * change
        moved[table, :, :, i] += changes[n, :, None, None] * derivatives[k][:, :, j]
    return moved.reshape(2, cell.size, rule.nodes * c, -1)


def _tied(space: Space, cell: np.ndarray, shapes: Bounded) -> Bounded:
    """Return the samples of the local columns, from those of the shapes. Extra ones come first."""
    value, error = shapes
    if extra := local_columns(space) - value.shape[2]:
        value, error = (np.pad(T, [(0, 0), (0, 0), (extra, 0)]) if T.size else T for T in shapes)
    ties = space.ties  # which splines work out anew each time
    for tied in ties.keys() & set(cell.tolist()):
        rows = cell == tied
        matrix, matrix_error = ties[tied]
        own = value[rows, :, extra:]
        value[rows] = own @ matrix
        if error.size:
            # `rounding` allows for one product in each term, and this for their sum.
            of_sums = 2 * UNIT_ROUNDOFF * (np.count_nonzero(matrix, axis=0) - 1).clip(0)
            error[rows] = error[rows, :, extra:] @ (abs(matrix) + matrix_error)
            error[rows] += abs(own) @ (matrix_error + of_sums * abs(matrix))
    return Bounded(value, error)


def _other_powers(samples: np.ndarray, distance: np.ndarray, pole: Pole) -> np.ndarray:
    """Estimate the error of samples on the panel by a pole, whose rule suits only one power."""
    power = distance ** (pole.image_power / 2)
    outer = np.argmax(distance)
    leading = samples[..., outer, None] / power[outer] * power
    return 2 * BEYOND_THE_NODES * abs(samples - leading)


def _coefficients_at(
    P: Coefficients, space: Space, rule: Quadrature, xi: np.ndarray, eta: np.ndarray
) -> list[Bounded]:
    """Return each function of P at the nodes, with its error, on the axes panel, node."""
    edges = space.edges
    cell = rule.panels.cell
    x = rule.jumps.clip(edges[cell, None] + np.diff(edges)[cell, None] * xi, edges[cell])
    # The misfit counts once for the rule, and once for the integral.
    values = P(x)
    tables = list(map(Bounded, values, 2 * rule.misfit[:, :, None]))
    # By a pole, we take the power of the distance at the true node, and only the smooth factor at
    # the rounded point.
    rounded = _envelopes(P, space, cell, partial(_distance, edges, x))
    exact = _envelopes(P, space, cell, lambda side: eta if side else xi)
    for n in P.varying:
        value = rule.panels.at_true_points(tables[n].value * rounded[n], x, xi) / exact[n]
        tables[n] = Bounded(
            value, tables[n].error / exact[n] + 2 * EPS * abs(value) * (exact[n] != 1)
        )
    of_fits = P.fit_errors(x, values[0])
    return [Bounded(value, error + d) for (value, error), d in zip(tables, of_fits, strict=True)]


def _distortion(space: Space, rule: Quadrature) -> tuple[np.ndarray, np.ndarray]:
    """Bound the effect on each panel of jumps that lie a little off their edges.

    Return a relative error in each derivative; and an error in u'', as a multiple of u'.

    The true basis is ours under a cubic change of x, which moves each break onto its true jump and
    has the slope 1 there. Between two breaks that move by δ in all, over a length L, its slope is
    within 1.5 δ/L of 1, and its curvature is at most 6 δ/L². On a layer the change is linear, and
    each sample goes like a power of L between -3/2 and 3/2. traces.py allows for what that does
    beyond the layer.
    """
    at = rule.jumps.at
    moved = np.pad(rule.jumps.distance[1:-1], 1)
    i = np.searchsorted(at, space.edges[rule.panels.cell, None], "right")
    length = at[i] - at[i - 1]
    distortion = (moved[i] + moved[i - 1]) / length
    is_layer = space.is_layer[rule.panels.cell, None]
    slope_error = np.where(is_layer, (1 - distortion) ** -1.5 - 1, 4 * distortion)
    return slope_error, 6 * distortion / length * ~is_layer
