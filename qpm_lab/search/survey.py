"""A first mesh for a differential operator: it follows the coefficients and the window's waves."""

from typing import NamedTuple

import numpy as np

from ..operators.assembler import jump_walls
from ..operators.coefficients import Coefficients
from ..operators.quadrature import Panels, Walls, refine

_RADIANS = 1.5  # of a wave, on one element
_DEGREE = 14
_MOST = 8000  # elements of one stretch, roughly


class Stretch(NamedTuple):
    edges: np.ndarray
    rough: list[float]  # jumps, kinks and singular ends


def stretch(
    P: Coefficients,
    cells: np.ndarray,
    interval: tuple[float, float],
    window: tuple[float, float],
    longest: float,
) -> Stretch:
    """Bisect these cells, to `longest` at least. Their inner edges are breakpoints."""
    lo, hi = cells[[0, -1]]
    panels = _panels(P, cells, interval, window)
    middle = panels.points(np.zeros(1))[:, 0]
    known = [*cells[1:-1], *(end for end in interval if lo <= end <= hi)]
    rough = _rough_points(P, panels, known)
    # The cascade of panels towards a rough point is the quadrature's need, and not the mesh's.
    distance = abs(middle[:, None] - [*rough, np.inf]).min(axis=1)
    needed = 2 / panels.length * (panels.length < distance / 8) * (panels.width < 1)

    x = [np.linspace(lo, hi, 513 if P.components == 1 else 33), middle]
    for point in [*known, 0.0] if known or lo < 0 < hi else []:
        x += [point + sign * (hi - lo) * 2.0 ** -np.arange(1, 36, 0.5) for sign in (-1, 1)]
    grid = np.unique(np.concatenate(x).clip(lo, hi))
    centres = grid[:-1] / 2 + grid[1:] / 2
    centres = centres.clip(np.nextafter(lo, hi), np.nextafter(hi, lo))
    starts = panels.points(-np.ones(1))[:, 0]
    density = np.maximum(
        wavenumber(P, centres, window, hi - lo, octaves=36 if len(x) > 2 else 16) / _RADIANS,
        needed[np.searchsorted(starts, centres, "right") - 1],
    )
    total = np.append(0, np.cumsum(density * np.diff(grid)))
    edges = np.union1d(cells, [point for point in rough if lo < point < hi])
    for _ in range(60):
        long = np.diff(np.interp(edges, grid, total)) > max(1, total[-1] / _MOST)
        long |= np.diff(edges) > longest
        if not long.any():
            break
        edges = bisected(edges, long)
    return Stretch(edges, rough)


def bisected(edges: np.ndarray, marked: np.ndarray | bool) -> np.ndarray:
    return np.union1d(edges, (edges[:-1] / 2 + edges[1:] / 2)[marked])


def wavenumber(
    P: Coefficients, x: np.ndarray, window: tuple[float, float], length: float, octaves: int
) -> np.ndarray:
    """At each x, about the greatest k at which an eigenvalue of the symbol passes the window."""
    if P.components > 1 and P.order == 2:  # or k² would swamp the eigenvalues that stay bounded
        octaves = min(octaves, 18)
    k = np.append(0, 2.0 ** np.arange(0, octaves, 0.5) / length)
    matrices = P.matrices(x)
    found = np.zeros(x.size)
    for sign in (1, -1) if matrices.imag.any() else (1,):
        values = symbol(matrices, sign * k)
        below = (values < window[0]).sum(axis=2) + (values < window[1]).sum(axis=2)
        found = np.maximum(found, np.where(below[:-1] != below[-1], k[1:, None], 0).max(axis=0))
    return found


def symbol(matrices: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The eigenvalues of P0 + ik P1 - k² P2, with the axes k, x, eigenvalue."""
    P0, P1, P2 = matrices
    k = k[:, None, None, None]
    if P0.shape[1] == 1:
        return (P0.real - k * (P1.imag + k * P2.real))[..., 0]
    H = P0 + 1j * k * P1 - k * k * P2
    return np.linalg.eigvalsh(H + H.conj().swapaxes(2, 3)) / 2


def _panels(
    P: Coefficients, cells: np.ndarray, interval: tuple[float, float], window: tuple[float, float]
) -> Panels:
    # Overlap the neighbours by odd amounts, so that no kink hides on the edge of a panel.
    edges, length = cells.copy(), cells[-1] - cells[0]
    edges[[0, -1]] = np.clip(cells[[0, -1]] + length * np.array([-0.0137, 0.0291]), *interval)
    panels = Panels.covering(edges, edges[:1] + 0.4637 * np.diff(edges[:2]))
    if not P.varying.size:
        return panels
    walls = Walls.around(edges)
    if cells.size > 2:
        walls = jump_walls(P, edges, np.arange(1, edges.size - 1))

    def sample(x: np.ndarray, cell: np.ndarray) -> np.ndarray:
        f = P(x)
        return np.array([f[n] for n in P.varying])

    energy = max(abs(end) for end in window if np.isfinite(end)) * np.min(
        P(edges[:1] / 2 + edges[1:2] / 2)[0]
    )
    floor = [energy * (n > 0 and P.terms[n - 1][0] == 0) for n in P.varying]
    probes = 2**17 if np.isfinite(interval).all() else 2**13
    return refine(sample, [], panels, walls, _DEGREE, 2 * _DEGREE, probes, floor)[0]


def _rough_points(P: Coefficients, panels: Panels, known: list[float]) -> list[float]:
    """One point for each run of very small panels."""
    left, right = panels.points(np.array([-1.0, 1.0])).T
    deep = np.flatnonzero(panels.width < 2.0**-16)
    points = []
    for run in np.split(deep, 1 + np.flatnonzero(np.diff(deep) > 1)) if deep.size else []:
        least = run[panels.length[run] <= 1.01 * panels.length[run].min()]
        lo, hi = left[least[0]], right[least[-1]]
        lo, hi = lo - (hi - lo) / 2, hi + (hi - lo) / 2
        if near := [point for point in known if lo <= point <= hi]:
            points.append(float(near[0]))
        elif panels.edges[0] < lo and hi < panels.edges[-1]:
            points.append(_pinned(P, lo, hi, is_jump=panels.is_smallest[least].any()))
    return points


def _pinned(P: Coefficients, lo: float, hi: float, is_jump: bool) -> float:
    """The roundest number in (lo, hi), after closing in on a jump."""
    while is_jump and not lo <= 0 <= hi and lo < (middle := lo / 2 + hi / 2) < hi:
        f = P(np.array([lo, middle, hi]))
        steps = sum(abs(np.diff(f[n])) for n in P.varying)
        lo, hi = (lo, middle) if np.argmax(steps) == 0 else (middle, hi)
    candidates = [0.0, *(float(f"{end:.{digits}e}") for digits in range(17) for end in (lo, hi))]
    return next(x for x in candidates if lo <= x <= hi)
