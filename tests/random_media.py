"""Layered crystals that nobody picked, with their bands and eigenvalues from transfer matrices.

Each is -(p u')' + q u = λ w u, or Dirac's equation, with constant layers. It has a defect, a
surface, or an interface of two media. It is then written down as a user might: in x = x0 + L t, in
another unit of energy, with a constant added, and with or without its breakpoints. Some are two
copies of one equation, mixed by a unitary matrix. Nothing here calls the code under test.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb
from scipy import optimize, stats

import qpm_lab as lab
from qpm_lab.formulas.settings import our_settings

EPS = np.finfo(float).eps
EXACTLY = {"xtol": 1e-18, "rtol": 4 * EPS}  # for brentq
NOISE = 1e-6  # of an angle, in floats and beside an edge
TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


class Layer(NamedTuple):
    """For Dirac's equation, TURN u' + diag(q + p, q - p) u = λ w u: so p is the mass."""

    thickness: float
    p: float
    q: float
    w: float


class Layered(NamedTuple):
    """The core begins at t = 0. With no medium on the left, there is a wall there."""

    left: list[Layer] | None
    core: list[Layer]
    right: list[Layer]
    is_dirac: bool
    wall: tuple[float, float] = (0, 1)  # the two components that it allows


def transfer(layers, is_dirac, energy):
    """Its four entries, for an array of energies or for a ball."""
    a, b, c, d = 1, 0, 0, 1
    for h, p, q, w in layers:
        up, down = (1 / arb(p) if isinstance(energy, arb) else 1 / p), energy * w - q
        if is_dirac:
            up, down = down + p, down - p
        if isinstance(energy, arb):
            turn = acb(up * down).sqrt() * h
            cos, sin = turn.cos().real, turn.sinc().real * h
        else:
            turn = np.sqrt(up * down + 0j) * h
            cos, sin = np.cos(turn).real, np.sinc(turn / np.pi).real * h
        a, b, c, d = (
            cos * a + up * sin * c,
            cos * b + up * sin * d,
            cos * c - down * sin * a,
            cos * d - down * sin * b,
        )
    return a, b, c, d


def exactly(f):
    """The same function of one energy, worked out in balls."""
    return lambda energy: float(f(arb(float(energy))))


def bands_of(trace, window):
    """Where |trace| ≤ 2. A band has one zero of it, and a gap one extremum, closed or not."""
    grid = np.linspace(*window, 20_001)
    values, exact = trace(grid), exactly(trace)

    def slope(energy):
        step = arb(2) ** -60
        return float((trace(arb(energy) + step) - trace(arb(energy) - step)) / step)

    turns = np.flatnonzero(np.diff(np.diff(values) > 0))
    peaks = [optimize.brentq(slope, grid[i], grid[i + 2], xtol=1e-15) for i in turns]
    bands = []
    for a, b in pairwise([window[0], *peaks, window[1]]):  # it is monotone on each
        if min(exact(a), exact(b)) > 2 or max(exact(a), exact(b)) < -2:
            continue
        ends = []
        for end in (a, b):
            bound = 2 * int(np.sign(exact(end)))
            beyond = exactly(lambda energy, bound=bound: trace(energy) - bound)
            is_in_a_gap = beyond(end) * bound > 0
            ends.append(optimize.brentq(beyond, a, b, **EXACTLY) if is_in_a_gap else end)
        bands.append(ends)
    return bands


def merged(bands, closed):
    """The union. A gap that is narrower than `closed` is closed."""
    union = []
    for a, b in sorted(map(tuple, bands)):
        if union and a <= union[-1][1] + closed:
            union[-1][1] = max(union[-1][1], b)
        else:
            union.append([a, b])
    return np.reshape(union, (-1, 2))


def floquet(T, is_growing):
    """The eigenvector of a transfer matrix in a gap, for the greater multiplier or the lesser."""
    a, b, c, d = T
    half, is_ball = (a + d) / 2, isinstance(a, arb)
    root = (half * half - 1).sqrt() if is_ball else np.sqrt((half * half - 1).clip(0))
    root *= np.sign(float(half) if is_ball else half) * (1 if is_growing else -1)
    first, second = (b, (d - a) / 2 + root), ((a - d) / 2 + root, c)
    sizes = [u * u + v * v for u, v in (first, second)]
    if is_ball:
        return first if sizes[0] > sizes[1] else second
    return np.where(sizes[0] > sizes[1], first, second)


def levels_of(media, gap):
    """Where the solution from the left is parallel to that which decays on the right."""

    def products(energy):
        left = media.wall
        if media.left:
            left = floquet(transfer(media.left, media.is_dirac, energy), is_growing=True)
        a, b, c, d = transfer(media.core * (media.core != media.right), media.is_dirac, energy)
        u, v = a * left[0] + b * left[1], c * left[0] + d * left[1]
        x, y = floquet(transfer(media.right, media.is_dirac, energy), is_growing=False)
        cross, dot = u * y - v * x, u * x + v * y
        return cross / (dot + (dot == 0)) if isinstance(energy, arb) else np.arctan(cross / dot)

    # The angle between them is monotone. We find where it passes 0, or is too quick to see.
    a, b = gap
    near = np.geomspace(4e-15 * max(abs(a), abs(b), 1), (b - a) / 2.3, 600)
    grid = np.unique([*(a + near), *(a + (b - a) * (np.arange(4000) + 0.37) / 4000), *(b - near)])
    found, exact = [], exactly(products)
    with np.errstate(all="ignore"):
        angle = products(grid)
    way = np.sign(np.sin(2 * np.diff(angle))[np.diff(grid) > (b - a) / 5000].sum())

    def search(grid):
        with np.errstate(all="ignore"):
            angle = way * products(grid)
        turn = (np.diff(angle) + NOISE) % np.pi - NOISE
        for i in np.flatnonzero((angle[:-1] % np.pi) + turn >= np.pi):
            if turn[i] > 0.1 and grid[i + 1] - grid[i] > 1e-10:
                search(np.linspace(grid[i], grid[i + 1], 200))
            elif exact(grid[i]) * exact(grid[i + 1]) <= 0:
                found.append(optimize.brentq(exact, grid[i], grid[i + 1], **EXACTLY))

    search(grid)
    return found


def spectrum_of(media, window):
    """The bands and the eigenvalues."""
    with our_settings(200):
        bands = []
        for layers in filter(None, [media.left, media.right]):

            def trace(energy, layers=layers):
                a, _, _, d = transfer(layers, media.is_dirac, energy)
                return a + d

            bands += bands_of(trace, window)
        bands = merged(bands, 1e-13 * max(map(abs, window)))
        gaps = np.reshape([window[0], *bands.ravel(), window[1]], (-1, 2))
        return bands, np.array(
            [x for gap in gaps if np.ptp(gap) > 1e-12 for x in levels_of(media, gap)]
        )


def period_of(rng, is_dirac, contrast):
    """Two to four layers, whose thicknesses add up to exactly 1."""
    count = rng.integers(2, 5)
    cuts = (
        np.round(
            np.append(0, np.cumsum(0.04 + rng.dirichlet(np.ones(count)) * (1 - 0.04 * count)))
            * 2**40
        )
        / 2**40
    )
    values = np.tile([[2.0 * is_dirac or 1.0], [0.0], [1.0]], count)
    for which in contrast:
        values[which] = [
            rng.uniform(-4, 4, count) if is_dirac else 10 ** rng.uniform(-0.6, 0.6, count),
            rng.uniform(-4, 4, count) if is_dirac else rng.uniform(-30, 30, count),
            10 ** rng.uniform(-0.5, 0.5, count),
        ][which]
    return [Layer(*layer) for layer in zip(np.diff(cuts).tolist(), *values.tolist(), strict=True)]


def layered(rng, is_dirac, shape):
    contrast = [rng.integers(3)] if rng.random() < 0.7 else [0, 1, 2]
    right = period_of(rng, is_dirac, contrast)
    if shape == "surface":
        angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
        wall = (float(np.round(np.sin(angle), 15)), float(np.round(np.cos(angle), 15)))
        return Layered(None, right, right, is_dirac, wall)
    if shape == "interface":
        return Layered(period_of(rng, is_dirac, contrast), right, right, is_dirac)
    core, j = list(right), rng.integers(len(right))
    name = str(rng.choice(["thickness", *(Layer._fields[1 + which] for which in contrast * 3)]))
    factor = (1 + 10 ** rng.uniform(np.log10(0.003), np.log10(3))) ** rng.choice([-1, 1])
    core[j] = core[j]._replace(**{name: round(getattr(core[j], name) * factor * 2**40) / 2**40})
    return Layered(right, core, right, is_dirac)


def profile(media, name):
    """That coefficient as a function of t; and the jumps of three periods on each side."""
    length = sum(layer.thickness for layer in media.core)

    def of(layers, t):
        cuts = np.cumsum([layer.thickness for layer in layers])[:-1]
        return np.array([getattr(layer, name) for layer in layers])[
            np.searchsorted(cuts, t, "right")
        ]

    def f(t):
        t = np.asarray(t, float)
        inner = np.where(t < 0, of(media.left or media.core, t % 1), of(media.core, t))
        return np.where(t < length, inner, of(media.right, (t - length) % 1))

    layers = 3 * (media.left or []) + media.core + 3 * media.right
    return f, np.cumsum([-3.0 * bool(media.left), *(layer.thickness for layer in layers)])


class Crystal(NamedTuple):
    name: str
    operator: Any
    window: tuple[float, float]
    tol: float
    bands: np.ndarray
    levels: np.ndarray
    slack: float  # of a level or an edge, from the rounding of the constants and of the jumps
    blind: float = 0  # beside a flat band, where we do not know the levels
    centre: float = 0  # about where the defect is


def as_typed(media, x0=0.0, L=1.0, unit=1.0, constant=0.0, mixing=None, with_breakpoints=False):
    """The operator. `mixing` is a unitary matrix that acts on one copy of it, or on two."""
    (p, jumps), (q, _), (w, _) = (profile(media, name) for name in "pqw")
    size = 2 if media.is_dirac else 1
    U = np.eye(size) if mixing is None else mixing
    copies = len(U) // size

    def mixed(M):
        return U @ np.kron(np.eye(copies), M) @ U.conj().T

    def P0(x):
        t = (x - x0) / L
        level = unit * (q(t) + constant * w(t))
        if not media.is_dirac:
            return level
        mass, sigma = unit * p(t), mixed(np.diag([1.0, -1.0]))
        return [
            [mass * sigma[i, j] + level * (i == j) for j in range(len(U))] for i in range(len(U))
        ]

    if media.is_dirac:
        P = [P0, unit * L * mixed(TURN)]
        rows = np.kron(np.eye(copies), [[media.wall[1], -media.wall[0]]]) @ U.conj().T
        wall = (rows, 0)
    else:
        P = [P0, np.zeros((copies, copies)), lambda x: -unit * L * L * p((x - x0) / L)]
        wall = (media.wall[1], -media.wall[0] * L * media.core[0].p)
    ascending = slice(None, None, 1 if L > 0 else -1)
    interval = [x0 + L * t for t in (-np.inf if media.left else 0, np.inf)][ascending]
    return lab.Differential(
        P,
        interval,
        *[None if media.left else wall, None][ascending],
        weight=lambda x: w((x - x0) / L),
        breakpoints=x0 + L * jumps if with_breakpoints else (),
        period=abs(L),
    )


def draw(seed, number):
    rng = np.random.default_rng([seed, number])
    is_dirac, shape = bool(number % 2), ["defect", "surface", "interface"][number // 2 % 3]
    media = layered(rng, is_dirac, shape)
    L = float(rng.choice([-1, 1]) * 2.0 ** rng.choice([0, rng.integers(-40, 41)], p=[0.3, 0.7]))
    x0 = L * float(rng.choice([0, rng.integers(-5, 6), rng.integers(-400, 401), rng.normal(0, 30)]))
    unit = float(2.0 ** rng.choice([0, rng.integers(-70, 71)]))
    constant = float(rng.choice([0, 1, rng.uniform(-100, 100)]))
    copies = 2 if rng.random() < 0.15 else 1
    size = copies * (1 + is_dirac)
    mixing = (
        stats.unitary_group.rvs(size, random_state=rng)
        if size > 1 and rng.random() < 0.5
        else np.eye(size)
    )
    A = as_typed(media, x0, L, unit, constant, mixing, with_breakpoints=rng.random() < 0.5)

    window = (
        (rng.uniform(-12, -1), rng.uniform(1, 12))
        if is_dirac
        else (rng.uniform(-60, 0), rng.uniform(20, 200))
    )
    bands, levels = spectrum_of(media, window)
    energy = max(map(abs, window)) + abs(constant)
    slack = EPS * unit * energy * (32 + 8 * abs(x0 / L))
    return Crystal(
        f"{'Dirac ' * is_dirac}{shape} {seed}:{number}",
        A,
        (unit * (window[0] + constant), unit * (window[1] + constant)),
        1e-8 * unit,
        unit * (bands + constant),
        unit * (levels.repeat(copies) + constant),
        slack,
        centre=x0,
    )
