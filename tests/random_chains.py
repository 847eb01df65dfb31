"""Chains and ladders that nobody picked, with their bands and eigenvalues from another method.

Each has a defect, an end, or an interface of two media. Its hops may be complex, reach past the
next position, or be singular. Some have a flat band, and some are two copies, mixed by a unitary
matrix that changes with the position. Here the leads are eliminated by the QZ algorithm, and the
eigenvalues are counted by inertia. Nothing here calls the code under test.
"""

from functools import cache
from itertools import product

import numpy as np
from random_media import Crystal, merged
from scipy import linalg, optimize, sparse, stats
from scipy.sparse.linalg import splu

import qpm_lab as lab

EPS = np.finfo(float).eps
CELL = 6  # positions: a multiple of every period, and as long as every hop
SHORT, LONG = 40, 4000  # cells
BLIND = 1e-7


def block(hops, rows, columns):
    """Of H, for these positions. hops(j, d) is the block from j + d to j, for d ≥ 0."""
    return np.block(
        [[hops(i, j - i) if j >= i else hops(j, i - j).conj().T for j in columns] for i in rows]
    )


def cell_of(hops, start):
    """Its own block, and that from the next cell."""
    own = range(start, start + CELL)
    return block(hops, own, own), block(hops, own, range(start + CELL, start + 2 * CELL))


def bands_of(own, forward):
    def levels(theta):
        hop = np.exp(1j * np.asarray(theta))[..., None, None] * forward
        return np.linalg.eigvalsh(own + hop + hop.conj().swapaxes(-1, -2))

    grid = np.linspace(0, 2 * np.pi, 961)[:-1]
    table, bands = levels(grid), np.zeros((len(own), 2))
    for j, (end, sign) in product(range(len(own)), enumerate([1, -1])):
        f = sign * table[:, j]
        dips = np.flatnonzero((f <= np.roll(f, 1)) & (f <= np.roll(f, -1)))
        best = f.min()
        for theta in grid[dips[np.argsort(f[dips])[:3]]]:
            for width in (grid[1], 1e-6):  # again from 0, since a crossing needs every digit

                def nearby(step, j=j, sign=sign, theta=theta):
                    return sign * levels(theta + step)[j]

                found = optimize.minimize_scalar(
                    nearby, bounds=(-width, width), options={"xatol": 1e-15}
                )
                theta, best = theta + found.x, min(best, found.fun)
        bands[j, end] = sign * best
    return bands


def self_energy(own, outward, energy):
    """What a lead adds to the cell before it. `outward` is the block from a cell's next one out."""
    n, identity = len(own), np.eye(len(own))
    A = np.block([[0 * own, identity], [-outward.conj().T, energy * identity - own]])
    *_, Z = linalg.ordqz(A, linalg.block_diag(identity, outward), sort="iuc", output="complex")
    sigma = outward @ Z[n:, :n] @ np.linalg.inv(Z[:n, :n])
    return (sigma + sigma.conj().T) / 2


def levels_of(core, leads, gap):
    """`leads` has, for the left and the right, the blocks of `self_energy` or None."""

    def negative(M):
        return int(np.sum(np.linalg.eigvalsh(M) < 0))

    anchor = gap[0] + 0.4637 * (gap[1] - gap[0])
    others = [lead and self_energy(lead[0], lead[1].conj().T, anchor) for lead in leads]

    @cache
    def below(energy):
        M, poles = core - energy * np.eye(len(core)) + 0j, 0
        for lead, other, corner in zip(leads, others, (1, -1), strict=True):
            if lead:
                sigma, n = self_energy(*lead, energy), len(lead[0])
                M[np.s_[:n, :n] if corner > 0 else np.s_[-n:, -n:]] += sigma
                # This matrix is never singular in a gap, so it changes only at the poles of sigma.
                poles -= negative(lead[0] - anchor * np.eye(n) + other + sigma)
        return negative(M) + poles

    found, (a, b) = [], gap
    for number in range(below(a) + 1, below(b) + 1):
        lo, hi = a, b
        while hi - lo > 4 * EPS:
            middle = lo + 0.4871 * (hi - lo)
            lo, hi = (lo, middle) if below(middle) >= number else (middle, hi)
            if hi - lo < 8 * EPS * abs(hi):
                break
        found.append(lo / 2 + hi / 2)
    return found


def spectrum_of(hops, has_left, window):
    """The defect lies in the positions from 0 to CELL."""
    right = cell_of(hops, 2 * CELL)
    own, forward = cell_of(hops, -3 * CELL)
    left = (own, forward.conj().T) if has_left else None
    bands = np.vstack([bands_of(*right), *([bands_of(own, forward)] if has_left else [])])
    bands = merged(bands, 1e-10)
    bands = bands[(bands[:, 1] > window[0]) & (bands[:, 0] < window[1])].clip(*window)
    positions = range(-2 * CELL * has_left, 3 * CELL)
    core = block(hops, positions, positions)
    # Beside a flat band, rounding spoils the QZ algorithm further out.
    clearance = np.where(np.ptp(bands, axis=1) < 1e-10, BLIND, 2e-12)[:, None] * np.array([-1, 1])
    gaps = np.reshape([window[0], *(bands + clearance).ravel(), window[1]], (-1, 2))
    levels = [levels_of(core, (left, right), gap) for gap in gaps if gap[0] < gap[1]]
    levels = np.concatenate([[], *levels])
    return bands, sharpened(levels, core, (left, right))


def sharpened(levels, core, leads, cells=SHORT):
    """An end state of a lead is a pole of its self-energy, and blurs a level that is near it.

    Inverse iteration on a long piece is sharp, if the eigenvector has died away at the cuts.
    """
    if not levels.size or cells > LONG:
        return levels
    parts, first = [sparse.csr_array(core)], 0
    for side, lead in enumerate(leads):
        if lead:
            forward = lead[1] if side else lead[1].conj().T
            half = sparse.kron(sparse.eye_array(cells), lead[0]) / 2
            half += sparse.kron(sparse.eye_array(cells, k=1), forward)
            parts.insert(len(parts) * side, half + half.conj().T)
            first += half.shape[0] * (not side)
    H, m = sparse.block_diag(parts, "csc", complex), len(leads[1][0])
    for lead, start in zip(leads, (first, first + len(core)), strict=True):
        if lead:
            forward = lead[1] if lead is leads[1] else lead[1].conj().T
            rows, columns = np.indices((m, m)).reshape(2, -1) + np.array([[start - m], [start]])
            join = sparse.csc_array((forward.ravel(), (rows, columns)), H.shape)
            H += join + join.conj().T
    sharp, is_done = levels.copy(), np.zeros(levels.size, bool)
    for j, level in enumerate(levels):
        shifted = H - level * sparse.eye_array(H.shape[0], format="csc")
        solve = splu(shifted - 1e-13j * sparse.eye_array(H.shape[0], format="csc")).solve
        v = np.zeros(H.shape[0], complex)
        v[first : first + len(core)] = np.random.default_rng(0).normal(size=len(core))
        for _ in range(3):
            v = solve(v)
            v /= np.linalg.norm(v)
        at_the_cuts = max(abs(v[-m:]).max(), abs(v[:m]).max() * bool(first))
        step = np.vdot(v, shifted @ v).real
        is_done[j] = at_the_cuts < 1e-9 and abs(step) < BLIND
        sharp[j] += step * is_done[j]
    sharp[~is_done] = sharpened(levels[~is_done], core, leads, 10 * cells)
    return sharp


def random_block(rng, width, is_complex, is_hermitian=False):
    M = rng.normal(size=(width, width)) + (
        1j * rng.normal(size=(width, width)) if is_complex else 0
    )
    return (M + M.conj().T) / 2 if is_hermitian else M


def medium(rng, width, period, reach, is_complex):
    """With the axes position, step, row, column."""
    table = np.zeros((period, 5 * CELL, width, width), complex if is_complex else float)
    kind = rng.choice(["plain", "singular", "flat"], p=[0.6, 0.25, 0.15]) if width > 1 else "plain"
    shared = rng.normal(size=(width, 1))
    for j in range(period):
        table[j, 0] = random_block(rng, width, is_complex, True) * rng.choice(
            [0, 1, 2], p=[0.2, 0.6, 0.2]
        )
        for step in range(1, reach + 1):
            M = random_block(rng, width, is_complex) / step + np.eye(width) * (step == 1) / 2
            table[j, step] = M[:, :1] @ M[:1] if kind == "singular" else M
            if kind == "flat":  # nothing hops from the vectors that are orthogonal to this one
                table[j, step] = shared @ shared.T * M[0, 0]
        if kind != "plain":
            table[j, 0] = (
                rng.normal() * np.eye(width)
                if kind == "flat"
                else random_block(rng, width, is_complex, True)
            )
    return table


def draw(seed, number):
    rng = np.random.default_rng([seed, number])
    shape = ["defect", "half-line", "interface"][number % 3]
    width, period = int(rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])), int(rng.integers(1, 4))
    options = width, period, int(rng.choice([1, 2], p=[0.7, 0.3])), rng.random() < 0.4
    right = medium(rng, *options)
    left = medium(rng, *options) if shape == "interface" else right
    strength = 10 ** rng.uniform(np.log10(0.003), np.log10(3)) * (
        shape == "defect" or rng.random() < 0.5
    )
    changed = [(int(rng.integers(3)), int(rng.integers(2))) for _ in range(rng.integers(1, 4))]
    change = {(j, d): strength * random_block(rng, width, options[3], not d) for j, d in changed}

    def hops(j, step):
        return (left if j < 0 else right)[j % period, step] + change.get((j, step), 0)

    has_left, size = shape != "half-line", abs(np.array([left, right])).max()
    window = (
        tuple(size * np.sort(rng.uniform(-8, 8, 2)))
        if rng.random() < 0.3
        else (-60 * size - 20, 60 * size + 20)
    )
    bands, levels = spectrum_of(hops, has_left, window)

    copies = 2 if width < 3 and rng.random() < 0.15 else 1
    turns = [stats.unitary_group.rvs(2 * width, random_state=rng) for _ in range(period + 3)]
    unit = float(2.0 ** rng.choice([0, rng.integers(-70, 71)]))
    constant = float(rng.choice([0, 1, rng.uniform(-100, 100)]))
    shift, way = int(rng.choice([0, rng.integers(-500, 501)])), int(rng.choice([-1, 1]))
    is_bare = width * copies == 1 and rng.random() < 0.7

    def mixing(j):
        return np.eye(width) if copies == 1 else turns[period + j if 0 <= j < 3 else j % period]

    @cache
    def blocks(j):
        """The columns of a position, by the step to their rows. Far out they repeat exactly."""
        found = {}
        for step in range(-2, 3):
            M = np.kron(np.eye(copies), block(hops, [j + step], [j]))
            M = mixing(j + step) @ M @ mixing(j).conj().T
            M = (M + M.conj().T) / 2 + constant * np.eye(len(M)) if step == 0 else M
            found[step] = (unit * M).T.tolist()
        return found

    def site(j, orbital):
        return shift + way * j if is_bare else (shift + way * j, "abcdef"[orbital])

    def hopping(at):
        position, orbital = (at, 0) if is_bare else (at[0], "abcdef".index(at[1]))
        j = way * (position - shift)
        alike = j if abs(j) < 2 * CELL else j % CELL + CELL * (2 if j > 0 else -2)
        return {
            site(j + step, row): amplitude
            for step, columns in blocks(alike).items()
            for row, amplitude in enumerate(columns[orbital])
            if has_left or j + step >= 0
        }

    origin = site(-way * shift if has_left or -way * shift > 0 else 0, 0)
    return Crystal(
        f"{shape} {seed}:{number}",
        lab.Lattice(hopping, origin, period=period),
        (unit * (window[0] + constant), unit * (window[1] + constant)),
        1e-8 * unit,
        unit * (bands + constant),
        unit * (levels.repeat(copies) + constant),
        unit * (1e-12 * size + 16 * EPS * abs(constant)),
        unit * BLIND,
        centre=shift,
    )
