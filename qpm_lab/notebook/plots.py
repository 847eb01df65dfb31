"""The notebooks' figures. Series differ by marker or dashes, and by a colour-blind-safe colour."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch
from numpy.typing import ArrayLike

from ..bounds.enclosures import Enclosures
from ..plane.mesh import ENDS, Edge
from ..plane.square_root import ScalarParts
from ..search.gaps.result import Spectrum

BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
GREY = "#BBBBBB"
STYLES = list(zip([BLUE, RED, GREEN, PURPLE, ORANGE, "black"], "os^Dvx", strict=True))
# Chosen: one for each of four curves.
_DASHES = ["-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2))]
# Tuned: the characters in a line of a legend, and the room that an entry's mark takes.
_LEGEND_LINE = 88
_LEGEND_MARK = 6
_MOST_DOTS = 1000  # tuned: more solutions than this are drawn as a cloud
_MOST_MARKERS = 45  # tuned: a curve with more points than this is drawn with no markers
_MOST_WRITTEN = 7  # tuned: rows of a matrix whose entries fit in their squares
_MOST_FUNCTIONS = 12  # tuned: eigenfunctions in one figure
_MOST_INTERVALS = 25  # tuned: in one stack
_SKEWED = 8  # chosen: a sweep's axis is logarithmic if its top is so many times its median
_DRAWN_TRIANGLES = 8000  # tuned: so many make a mode in the plane look smooth
Pair = tuple[float, float]

plt.rcParams.update(
    {
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": "medium",
        "grid.alpha": 0.25,
        "legend.frameon": False,
        "lines.markersize": 5,
        "lines.linewidth": 1.2,
        "mathtext.fontset": "cm",
        "font.size": 11,
        "axes.labelsize": 13,
    }
)


def axes(
    height: float = 4.2, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure of the notebooks' width, and its axes in a flat array.

    End with `finished`.

    Parameters
    ----------
    height : float
        In inches.
    rows, columns : int
        The grid of panels.
    **options
        For Matplotlib's `subplots`.
    """
    figure, axs = plt.subplots(
        rows, columns, figsize=(7.5, height), layout="constrained", **options
    )
    return figure, np.ravel(axs)


def finished(figure: Figure, extra: Sequence[Artist] = ()) -> Figure:
    """Return the figure with one legend below it, and plain labels on short logarithmic axes.

    Parameters
    ----------
    figure : Figure
        As from `axes`.
    extra : artists
        Further entries for the legend.
    """
    for ax in figure.axes:
        low, high = ax.get_xlim()
        if ax.get_xscale() == "log" and high < 100 * low:
            ticks = np.outer(10.0 ** np.arange(-20, 9), [1, 2, 3, 5]).ravel()
            ticks = ticks[(low <= ticks) & (ticks <= high)]
            ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            ax.tick_params(axis="x", which="minor", labelbottom=False)
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    } | {str(handle.get_label()): handle for handle in extra}
    if not entries:
        return figure
    longest = max(len(re.sub(r"\\[a-z]+|[$^_{}\\]", "", label)) for label in entries)
    columns = min(len(entries), max(2, _LEGEND_LINE // (_LEGEND_MARK + longest)))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    return figure


def _complex_plane(ax: Axes, spectrum: Sequence[float], label: str = r"Spec$(A)$") -> None:
    """Label these axes as the complex plane, and mark the points of the spectrum on them."""
    ax.axhline(0, color="black", linewidth=0.5)
    if len(spectrum):
        ax.plot(spectrum, np.zeros(len(spectrum)), "k+", ms=11, mew=1.4, label=label, zorder=4)
    ax.set(xlabel=r"$\mathrm{Re}\,\zeta$", ylabel=r"$\mathrm{Im}\,\zeta$", aspect="equal")


def solutions(panels: dict[str, np.ndarray], spectrum: Sequence[float]) -> Figure:
    """Draw solutions ζ in the complex plane, one titled panel under another.

    Parameters
    ----------
    panels : dict
        From each panel's title to its solutions.
    spectrum : numbers
        The points of the true spectrum.
    """
    figure, axs = axes(0.4 + 4.2 * len(panels), len(panels), sharex=True, sharey=True)
    for ax, (title, zeta) in zip(axs, panels.items(), strict=True):
        many = zeta.size > _MOST_DOTS
        dots = {"ms": 1.5, "mew": 0, "rasterized": True} if many else {"ms": 5, "mfc": "none"}
        ax.plot(zeta.real.ravel(), zeta.imag.ravel(), "o", color=BLUE, **dots)
        _complex_plane(ax, spectrum)
        ax.set_title(title)
        ax.label_outer()
    axs[0].plot([], [], "o", color=BLUE, mfc=BLUE if many else "none", label=r"solutions $\zeta$")
    return finished(figure)


def curves(
    x: ArrayLike,
    series: Mapping[str, np.ndarray],
    xlabel: str,
    ylabel: str,
    *,
    slopes: Sequence[float] = (),
    levels: dict[str, float] | None = None,
    bands: Mapping[str, Sequence[np.ndarray]] | None = None,
    scales: tuple[str, str] = ("log", "log"),
    areas: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """Draw curves against x, with any reference slopes, levels and shading.

    Parameters
    ----------
    x : array
        The points that all the curves share.
    series : dict
        From each curve's label to its values.
    xlabel, ylabel : str
        The labels of the axes.
    slopes : numbers
        Powers of x, each drawn beside the curve that it fits best.
    levels : dict, optional
        From a label to the height of a horizontal line.
    bands : dict, optional
        From a curve's label to the (low, high) arrays between which to shade.
    scales : pair of str
        "log" or "linear", for x and for y.
    areas : dict, optional
        From a label to values under which to shade.
    """
    figure, (ax,) = axes()
    x = np.asarray(x, float)
    for label, y in (areas or {}).items():
        ax.fill_between(x, y, color=GREY, alpha=0.5, linewidth=0, label=label)
    for j, ((label, y), (colour, marker)) in enumerate(zip(series.items(), cycle(STYLES))):
        # Each is drawn smaller or more broken than the last, so that none hides another.
        style: dict[str, Any] = {"marker": marker, "mfc": "none", "ms": max(7.5 - 1.5 * j, 4)}
        if x.size > _MOST_MARKERS:
            style = {"linestyle": _DASHES[j % 4], "linewidth": 1.5 if j else 2.6}
        ax.plot(x, y, color=colour, label=label, **style)
        if bands and label in bands:
            ax.fill_between(x, *bands[label], color=colour, alpha=0.2, linewidth=0)
    for slope, dashes in zip(slopes, cycle(["--", ":"])):
        # Beside the series that it fits best.
        scaled = min((y / x**slope for y in series.values()), key=lambda c: np.ptp(np.log(c)))
        lift = max(1.4, (x.max() / x.min()) ** 0.1)
        ax.plot(x, lift * scaled.max() * x**slope, dashes, color="black", label=f"slope {slope:g}")
    for (label, level), dashes in zip((levels or {}).items(), cycle(["-.", ":"])):
        ax.axhline(level, linestyle=dashes, color="black", label=label)
    ax.set(xlabel=xlabel, ylabel=ylabel, xscale=scales[0], yscale=scales[1])
    return finished(figure)


def _spectrum(ax: Axes, points: Sequence[float], bands: Sequence[Pair], upright: bool) -> None:
    """Draw the spectrum's points as lines and its bands as strips, upright or level."""
    line, span = (ax.axvline, ax.axvspan) if upright else (ax.axhline, ax.axhspan)
    for point in points:
        line(point, color="black", linestyle="--", linewidth=0.8, label=r"point of Spec$(A)$")
    for low, high in bands:
        span(low, high, color=GREY, alpha=0.6, linewidth=0, label="band")


def pollution(
    x: Sequence[float],
    galerkin: Sequence[np.ndarray],
    spurious: Sequence[np.ndarray],
    points: Sequence[float],
    xlabel: str,
    bands: Sequence[Pair] = (),
    **settings: object,
) -> Figure:
    """Draw Galerkin's eigenvalues against a parameter, with the spurious ones marked.

    Parameters
    ----------
    x : numbers
        The values of the parameter.
    galerkin, spurious : lists of arrays
        For each x, Galerkin's values, and which of them are spurious.
    points, bands
        The true spectrum.
    xlabel : str
        The parameter's name.
    **settings
        For Matplotlib's `Axes.set`.
    """
    figure, (ax,) = axes()
    across = np.repeat(x, [len(v) for v in galerkin])
    y = np.concatenate(galerkin)
    wrong = np.concatenate(spurious)
    _spectrum(ax, points, bands, upright=False)
    ax.plot(across[~wrong], y[~wrong], "o", color=BLUE, ms=3, label="not spurious")
    ax.plot(across[wrong], y[wrong], "x", color=RED, ms=6, label="spurious")
    ax.set(xlabel=xlabel, ylabel="Galerkin eigenvalues", **settings)
    return finished(figure)


def second_order(
    zeta: np.ndarray,
    whole: Spectrum,
    height: float | None = None,
    galerkin: np.ndarray | None = None,
) -> Figure:
    """Draw the paper's picture: solutions ζ in the complex plane, over the whole spectrum.

    Parameters
    ----------
    zeta : array
        As from `qpm_core.second_order_spectrum`, on any trial space.
    whole : Spectrum
        Its window is the view.
    height : float, optional
        Of the view, above and below the real axis. The default is a fifth of its width.
    galerkin : array, optional
        Galerkin's values on the same space. Those that are far from the spectrum are drawn.
    """
    levels = whole.eigenvalues.lower
    a, b = whole.view
    height = height or (b - a) / 5
    figure, (ax,) = axes(1.5 + 13.4 * min(height / (b - a), 0.4))
    _spectrum(ax, [], whole.bands.tolist(), upright=True)
    ax.plot(zeta.real, zeta.imag, "o", color=BLUE, mfc="none", label=r"solutions $\zeta$")
    if galerkin is not None:
        false = galerkin[
            is_spurious(galerkin, levels.tolist(), whole.bands.tolist(), (b - a) / 100)
        ]
        ax.plot(false, 0 * false, "x", color=RED, ms=8, mew=1.5, label="Galerkin, spurious")
    _complex_plane(ax, levels.tolist(), "eigenvalue")
    ax.set(xlim=(a, b), ylim=(-height, height))
    return finished(figure)


def eigenfunctions(
    found: Enclosures | Spectrum, x: ArrayLike, potential: Callable[..., ArrayLike] | None = None
) -> Figure:
    """Draw each eigenfunction at the height of its eigenvalue, over any bands and the potential.

    For a system, or a complex function, it draws the size. Of many, it draws the lowest few.

    Parameters
    ----------
    found : Enclosures or Spectrum
        A result of `locate` or of `spectrum`, for an operator on a line.
    x : array
        The points or the sites at which to draw.
    potential : function, optional
        It is drawn as far as it lies in the view.
    """
    figure, (ax,) = axes()
    x = np.asarray(x)
    enclosures = found.eigenvalues if isinstance(found, Spectrum) else found
    levels = enclosures.lower
    heights = [*levels]
    if isinstance(found, Spectrum):
        _spectrum(ax, [], found.bands.tolist(), upright=False)
        heights += np.clip(found.bands, *found.view).ravel().tolist()
    if potential:
        with np.errstate(all="ignore"):
            V = np.broadcast_to(potential(x), x.shape)
        ax.plot(x, V, color="black", linewidth=0.9, label="potential")
        # A pole or a steep wall must not squeeze the levels together.
        span = np.ptp(heights or [0]) or np.inf
        bottom = max(np.nanmin(V), min(heights, default=0) - span)
        heights += [bottom, min(np.nanmax(V), max(heights, default=0) + span / 4)]
    low, high = (min(heights), max(heights)) if heights else (0, 0)
    span = high - low or abs(high) or 1

    u = enclosures[:_MOST_FUNCTIONS].modes(x)
    if u.ndim == 3 or np.iscomplexobj(u):
        u = np.linalg.norm(u.reshape(-1, *u.shape[-2:]), axis=0)
    amplitude = span / (2 * max(u.shape[1], 4))
    ax.hlines(levels, x[0], x[-1], color=RED, linestyle=":", label="eigenvalue")
    for level, values in zip(levels, u.T, strict=False):
        scaled = amplitude * _sign_of_a_peak(values) * values / (np.nanmax(abs(values)) or 1)
        marker = "o" if x.dtype.kind == "i" else ""
        ax.plot(x, level + scaled, color=BLUE, marker=marker, ms=3, label="eigenfunction")
    view = min([low, *levels - 1.2 * amplitude]), max([high, *levels + 1.2 * amplitude])
    ax.set(xlabel="site" if x.dtype.kind == "i" else "$x$", ylabel=r"$\lambda$", xlim=x[[0, -1]])
    ax.set_ylim(view if view[0] < view[1] else (low - span, high + span))
    return finished(figure)


def _sign_of_a_peak(values: np.ndarray) -> float:
    """Return the sign of the first large value. Rounding would choose between two equal peaks."""
    return float(np.sign(values[np.argmax(abs(values) >= np.nanmax(abs(values)) / 2)]))


def sweep(
    values: Sequence[float], levels: Sequence[np.ndarray], bands: Sequence[np.ndarray], name: str
) -> Figure:
    """Draw eigenvalues against a parameter, over the bands.

    Parameters
    ----------
    values : numbers
        Two or more values of the parameter.
    levels, bands : lists of arrays
        For each value, the eigenvalues; and the ends of the bands, in the shape (k, 2).
    name : str
        The parameter's name.
    """
    figure, (ax,) = axes(3.6)
    order = np.argsort(values)
    x = np.asarray(values, float)[order]
    # Each value's bands fill the strip that is nearer to it than to the others.
    is_log = x[0] > 0 and x.size > 2 and np.median(x) < x[-1] / _SKEWED
    t = np.log(x) if is_log else x
    edges = np.concatenate(
        [[t[0] - np.ptp(t) / 20], (t[1:] + t[:-1]) / 2, [t[-1] + np.ptp(t) / 20]]
    )
    edges = np.exp(edges) if is_log else edges
    energies = np.concatenate([*levels, *map(np.ravel, bands)])
    finite = energies[np.isfinite(energies)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    margin = (high - low) / 15 or abs(high) or 1
    view = low - margin, high + margin
    for place, j in enumerate(order):
        for band in np.clip(bands[j], *view):
            ax.fill_between(edges[place : place + 2], *band, color=GREY, lw=0.6, label="band")
        across = np.full(len(levels[j]), x[place])
        ax.plot(across, levels[j], "o", color=BLUE, mec="white", mew=0.5, ms=6, label="eigenvalue")
    ax.set(xscale="log" if is_log else "linear", xlabel=name, ylabel=r"$\lambda$", ylim=view)
    ax.margins(x=0)
    return finished(figure)


def _bars(ax: Axes, y: np.ndarray, ends: np.ndarray, colour: str, label: str, marker: str) -> None:
    """Draw intervals at the heights y. `ends` has a row of lower ends and one of upper ends."""
    ax.hlines(y, *ends, color=colour, linewidth=1.2)
    ax.plot(ends.ravel(), np.tile(y, 2), marker, color=colour, label=label, mew=1.5)


def side_by_side(
    galerkin: np.ndarray,
    found: Enclosures | np.ndarray,
    view: Pair,
    points: Sequence[float] = (),
    bands: Sequence[Pair] = (),
    tolerance: float | None = None,
    spurious: np.ndarray | None = None,
) -> Figure:
    """Draw the true spectrum, Galerkin's values and the quadratic method's intervals in rows.

    Parameters
    ----------
    galerkin : array
    found : Enclosures, or an array of solutions ζ
        Solutions are drawn as the intervals Re ζ ± |Im ζ|. An interval that contains another says
        nothing new, and is left out.
    view : (a, b)
    points, bands
        The true spectrum.
    tolerance : float, optional
        For `is_spurious`. The default is a hundredth of the view.
    spurious : array of bool, optional
        Which of Galerkin's values to mark, in place of that rule.
    """
    figure, (ax,) = axes(2.9)
    resolution = (view[1] - view[0]) / 100  # marks that are closer than this overlap
    for low, high in [*bands, *zip(points, points, strict=True)]:
        edge = 1.5 if low == high else 0
        ax.axvspan(low, high, color=GREY, alpha=0.5, linewidth=edge, zorder=1)
        ax.plot([low, high], [2, 2], color="black", linewidth=7, solid_capstyle="butt")
    ax.plot(points, np.full(len(points), 2), "o", color="black", ms=8)

    if spurious is None:
        spurious = is_spurious(galerkin, points, bands, tolerance or resolution)
    in_view = (view[0] < galerkin) & (galerkin < view[1])
    right = galerkin[in_view & ~spurious]
    wrong = np.sort(galerkin[in_view & spurious])
    ax.plot(right, np.ones(right.size), "o", color="dimgrey", mfc="none", ms=8, zorder=3)
    ax.plot(wrong, np.ones(wrong.size), "X", color=RED, mec="white", mew=0.5, ms=11)
    for group in np.split(wrong, 1 + np.flatnonzero(np.diff(wrong) > resolution / 2)):
        if group.size > 1:  # these crosses hide each other
            ax.text(group.mean(), 1.25, f"×{group.size}", color=RED, ha="center", size="small")

    if isinstance(found, Enclosures):
        lower = found.lower
        upper = found.upper
        name = "enclosures"
    else:
        lower = found.real - abs(found.imag)
        upper = found.real + abs(found.imag)
        name = r"$\mathrm{Re}\,\zeta \pm |\mathrm{Im}\,\zeta|$"
    shown = (upper > view[0]) & (lower < view[1]) & np.isfinite(upper - lower)
    lower, upper = _innermost(lower[shown], upper[shown])
    ax.hlines(np.zeros(lower.size), lower, upper, color=BLUE, linewidth=5)
    ax.plot([lower, upper], np.zeros((2, lower.size)), "|", color=BLUE, ms=16, mew=2.5)

    margin = ax.get_yaxis_transform()
    ax.text(1.01, 0, name, color=BLUE, va="center", transform=margin)
    if wrong.size:
        ax.text(1.01, 1, f"{wrong.size} spurious", color=RED, va="center", transform=margin)
    ax.set_yticks([2, 1, 0], ["true spectrum", "Galerkin method", "quadratic method"])
    ax.set(xlim=view, ylim=(-0.6, 2.6), xlabel=r"$\lambda$")
    ax.grid(False)
    ax.tick_params(axis="y", length=0)
    return figure


def is_spurious(
    values: np.ndarray, points: Sequence[float], bands: Sequence[Pair], tolerance: float
) -> np.ndarray:
    """Say which of Galerkin's values stand for no part of the true spectrum.

    A value is not spurious if it is within the tolerance of the spectrum. Nor is the nearest value
    to each of the points: it may be a poor approximation, but it is not an invention.

    Parameters
    ----------
    values : array
        Galerkin's values.
    points, bands
        The true spectrum. If both are empty, no value is called spurious.
    tolerance : float
        The distance from the spectrum beyond which a value is spurious.

    Examples
    --------
    >>> is_spurious(np.array([0.2, 0.5, 1.01]), points=[0.3], bands=[(1, 2)], tolerance=0.02)
    array([False,  True, False])
    """
    parts = np.reshape([*bands, *zip(points, points, strict=True)], (-1, 2))
    if not parts.size or not values.size:
        return np.zeros(values.size, bool)
    distance = np.maximum(parts[:, :1] - values, values - parts[:, 1:]).min(axis=0)
    spurious = distance > tolerance
    for point in points:
        spurious[np.argmin(abs(values - point))] = False
    return spurious


def _innermost(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the intervals that contain no narrower one."""
    width = upper - lower
    contains = (lower[:, None] <= lower) & (upper <= upper[:, None]) & (width < width[:, None])
    kept = ~contains.any(axis=1)
    return lower[kept], upper[kept]


def matrices(panels: dict[str, np.ndarray]) -> Figure:
    """Draw the sizes of some matrices' entries, on one logarithmic scale. A zero is white.

    In a small matrix, each size is also written out.

    Parameters
    ----------
    panels : dict
        From each title to its matrix. They must have one shape.
    """
    figure, axs = axes(2.9, columns=len(panels), sharey=True)
    sizes = np.abs(list(panels.values()))
    scale = LogNorm(sizes[sizes > 0].min(), sizes.max())
    for ax, title, entries in zip(axs, panels, sizes, strict=True):
        drawn = ax.imshow(entries, norm=scale, cmap="viridis_r", interpolation="nearest")
        for (i, j), size in np.ndenumerate(entries) if len(entries) <= _MOST_WRITTEN else ():
            colour = "white" if size and scale(size) > 0.45 else "black"
            text = f"{size:.2f}".lstrip("0") if size else ""
            ax.text(j, i, text, color=colour, size="x-small", ha="center", va="center")
        ax.set(title=title, xlabel="column")
        ax.grid(False)
    axs[0].set_ylabel("row")
    figure.colorbar(drawn, ax=axs, label="size of the entry", shrink=0.8)
    return figure


def density(panels: dict[str, tuple[np.ndarray, ...]], label: str) -> Figure:
    """Draw functions in the plane side by side, each relative to its greatest value.

    Parameters
    ----------
    panels : dict
        From each title to (x, y, values) at sites, or to (x, y, triangles, values) on a mesh.
    label : str
        What the values are, for the colour bar.
    """
    figure, axs = axes(3.7, columns=len(panels))
    for ax, (title, (x, y, *triangles, values)) in zip(axs, panels.items(), strict=True):
        values = values / np.max(values)
        if triangles:
            drawn = ax.tripcolor(x, y, *triangles, values, shading="gouraud", vmin=0)
        else:
            drawn = ax.scatter(x, y, 1 + 50 * values, values, cmap="viridis_r", vmin=0)
        ax.set(title=title, xlabel="$x$", ylabel="$y$", aspect="equal")
        ax.grid(False)
    figure.colorbar(drawn, ax=axs, label=f"{label}, relative", shrink=0.8)
    return figure


def membranes(panels: dict[str, Enclosures], meshes: bool = False) -> Figure:
    """Draw eigenfunctions in the plane side by side: red where positive, and blue where negative.

    Parameters
    ----------
    panels : dict
        From each title to a result of `locate` for an `Elliptic`. Its first mode is drawn.
    meshes : bool
        Whether to draw each result's mesh too, in a panel before its mode.
    """
    columns = len(panels) * (1 + meshes)
    figure, axs = axes(min(7.5 / columns + 0.5, 4.2), columns=columns)
    remaining = iter(axs)
    for title, found in panels.items():
        if found.pencil is None or not isinstance(found.pencil.basis, ScalarParts):
            raise ValueError("membranes takes results of locate for an Elliptic")
        mesh = found.pencil.basis.mesh
        if meshes:
            ax = next(remaining)
            ax.triplot(*mesh.points.T, mesh.triangles, color="black", linewidth=0.4)
            ax.set_title(f"the mesh, of {len(mesh)} triangles")
        fine = mesh.refined(np.log2(_DRAWN_TRIANGLES * mesh.areas / mesh.areas.sum()).astype(int))
        u = found[0].modes(fine.points)[:, 0]
        u *= _sign_of_a_peak(u)
        ax = next(remaining)
        colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -abs(u).max(), "vmax": abs(u).max()}
        x, y = fine.points.T
        ax.tripcolor(x, y, fine.triangles, u, shading="gouraud", rasterized=True, **colours)
        outline = mesh.corners[:, ENDS][mesh.kinds != Edge.INNER]
        ax.plot(*outline.T, color="black", linewidth=0.8)
        ax.set_title(title)
    for ax in axs:
        ax.set(xlabel="$x$", aspect="equal")
        ax.grid(False)
    axs[0].set_ylabel("$y$")
    return figure


def intervals(
    panels: dict[str, tuple[np.ndarray, np.ndarray]], point: float | Sequence[float]
) -> Figure:
    """Draw stacks of intervals over the spectrum, and mark those that miss it.

    Parameters
    ----------
    panels : dict
        From each title to (lower ends, upper ends). Of many, an evenly spaced choice is drawn.
    point : number or numbers
        The points of the spectrum.
    """
    figure, axs = axes(columns=len(panels), sharex=True, sharey=True)
    points = np.atleast_1d(point)
    for ax, (title, (lower, upper)) in zip(axs, panels.items(), strict=True):
        order = np.argsort(lower + upper)[:: 1 + len(lower) // _MOST_INTERVALS]
        ends = np.array([lower[order], upper[order]])
        y = np.arange(order.size)
        true = np.any((ends[0] <= points[:, None]) & (points[:, None] <= ends[1]), axis=0)
        _bars(ax, y[true], ends[:, true], BLUE, "contains spectrum", "|")
        _bars(ax, y[~true], ends[:, ~true], RED, "misses it", "x")
        _spectrum(ax, list(points), (), upright=True)
        ax.set(title=title, xlabel=r"$\lambda$", yticks=[])
    return finished(figure)


def diamonds(zeta: np.ndarray, spectrum: Sequence[float] = ()) -> Figure:
    """Draw each solution joined to the ends of its interval, Re ζ ± |Im ζ|.

    On the real line the intervals overlap, so a second panel gives each a line of its own. It
    leaves out those that are too short to see.

    Parameters
    ----------
    zeta : array
        The solutions.
    spectrum : numbers
        The points of the true spectrum.
    """
    zeta = zeta[np.isfinite(zeta)]
    lower = zeta.real - abs(zeta.imag)
    upper = zeta.real + abs(zeta.imag)
    figure, (plane, stack) = axes(6.4, rows=2, sharex=True, height_ratios=[5, 2])
    plane.plot([lower, zeta.real, upper], np.outer([0, 1, 0], zeta.imag), color=GREY)
    plane.plot(zeta.real, zeta.imag, "o", color=BLUE, mfc="none", label=r"solutions $\zeta$")
    _complex_plane(plane, spectrum)
    plane.set(adjustable="datalim", xlabel="")

    shown = np.flatnonzero(zeta.imag > np.ptp([*lower, *upper]) / 200)
    shown = shown[np.argsort(zeta.real[shown])]
    ends = np.array([lower[shown], upper[shown]])
    _bars(stack, np.arange(shown.size), ends, RED, "their intervals", "|")
    for point in spectrum:
        stack.axvline(point, color="black", linestyle="--", linewidth=0.8)
    stack.set(xlabel=r"$\mathrm{Re}\,\zeta$", yticks=[])
    return finished(figure)


def close_up(ax: Axes, zeta: np.ndarray, centre: float, reach: float, height: float = 0.7) -> None:
    """Draw solutions as dots on these axes, in a part of the complex plane.

    Parameters
    ----------
    ax : Axes
        Where to draw.
    zeta : array
        The solutions.
    centre, reach : float
        The view goes `reach` each way from the real `centre`.
    height : float
        It goes so many times `reach` up and down.
    """
    ax.plot(zeta.real, zeta.imag, ".", color=BLUE, label=r"solutions $\zeta$")
    _complex_plane(ax, [])
    ax.set(xlim=(centre - reach, centre + reach), ylim=(-reach * height, reach * height))
    ax.locator_params(nbins=4)


def report(found: Enclosures) -> Figure:
    """Draw each solution joined to the ends of its enclosure.

    Parameters
    ----------
    found : Enclosures
        A result of `enclose`.
    """
    assert found.zeta is not None
    return _diamonds(found.zeta, found.lower, found.upper, "ends of enclosures", ())


def _diamonds(
    zeta: np.ndarray, lower: np.ndarray, upper: np.ndarray, label: str, spectrum: Sequence[float]
) -> Figure:
    """Draw each solution joined to the ends of its interval, over the points of the spectrum."""
    figure, (ax,) = axes()
    finite = np.isfinite(upper - lower)
    apex = zeta[finite]
    lower = lower[finite]
    upper = upper[finite]
    ax.plot([lower, apex.real, upper], np.outer([0, 1, 0], apex.imag), color=GREY)
    ax.plot(zeta.real, zeta.imag, "o", color=BLUE, mfc="none", label=r"solutions $\zeta$")
    _bars(ax, np.zeros(apex.size), np.array([lower, upper]), RED, label, "|")
    _complex_plane(ax, spectrum)
    ax.set_adjustable("datalim")
    return finished(figure)


def pseudospectrum(
    z: np.ndarray,
    ratio: np.ndarray,
    centre: float,
    radii: Pair,
    marks: dict[str, np.ndarray],
    title: str,
) -> Figure:
    """Draw a pseudospectrum, with Theorem 3's disc and annulus about an eigenvalue.

    Parameters
    ----------
    z, ratio : arrays
        A grid of the complex plane, and G(z) / w(z) on it. The set is where that is at most 1.
    centre : float
        The eigenvalue.
    radii : pair
        The radius of the disc, and the outer one of the annulus.
    marks : dict
        From a label to some points to draw.
    title : str
        The figure's title.
    """
    figure, (ax,) = axes(5.6)
    ax.add_patch(Circle((centre, 0), radii[1], color=GREY, alpha=0.5, label="annulus"))
    ax.add_patch(Circle((centre, 0), radii[0], fc="white", ec="black", label="disc"))
    if ratio.min() < 1:
        ax.contourf(z.real, z.imag, ratio, [0, 1], colors=[ORANGE], alpha=0.7)
    for (label, points), (colour, marker) in zip(marks.items(), STYLES, strict=False):
        ax.plot(points.real, points.imag, marker, color=colour, mec="white", ms=7, label=label)
    _complex_plane(ax, [centre])
    ax.set(xlim=(z.real.min(), z.real.max()), ylim=(z.imag.min(), z.imag.max()), title=title)
    return finished(figure, [Patch(color=ORANGE, alpha=0.7, label="pseudospectrum")])
