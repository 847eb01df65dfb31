"""Random problems in the plane whose eigenvalues are known, in random units and places.

As a program, this file prints the score of a long draw:

    python tests/random_plane.py 300 --seed 1 --jobs 2
"""

import argparse
import time
import warnings
from collections import Counter
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy import optimize, special

import qpm_lab as lab

LEVELS = 40  # that each family knows, and more than are ever asked for
N = np.arange(LEVELS + 1)
OUTCOMES = ["right", "warned", "refused", "silently incomplete", "false"]


class Shape(NamedTuple):
    """A problem in its own units. `triangles` is None for a polygon."""

    points: Any
    levels: Any
    neumann: Any = None
    p: Any = None
    q: Any = None
    w: Any = None
    triangles: Any = None


def box(a, b):
    return [(0, 0), (a, 0), (a, b), (0, b)]


def sides_of(a, b, is_free):
    """Choose the left, right, bottom and top of the box by these four flags."""

    def neumann(x, y):
        return any(np.isclose([x / a, x / a, y / b, y / b], [0, 1, 0, 1], 0, 1e-6) & is_free)

    return neumann if any(is_free) else None


def string(length, is_free):
    return (np.pi * (N + 1 - sum(is_free) / 2) / length) ** 2


def rectangle(rng):
    a, b = 1, rng.choice([1, 2, rng.uniform(1, 8)])
    is_free = rng.random(4) < 0.3
    points = box(a, b)
    if rng.random() < 0.3:  # a vertex that is no corner
        points.insert(1, (rng.uniform(0.1, 0.9), 0))
    levels = np.add.outer(string(a, is_free[:2]), string(b, is_free[2:]))
    return Shape(points, levels, sides_of(a, b, is_free))


def triangle(rng):
    """Lamé's equilateral triangle, its half, and half a square."""
    is_free = rng.random() < 0.4
    pairs = np.array(list(product(N + (not is_free), repeat=2)))
    m, n = pairs.T
    is_in_half = m >= n if is_free else m > n
    lame = 16 * np.pi**2 / 9 * (m * m + m * n + n * n)
    points, levels = [
        ([(0, 0), (1, 0), (0.5, 0.75**0.5)], lame),
        ([(0, 0), (0.5, 0), (0.5, 0.75**0.5)], lame[is_in_half]),
        ([(0, 0), (1, 0), (0, 1)], np.pi**2 * (m * m + n * n)[is_in_half]),
    ][rng.integers(3)]
    return Shape(points, levels, (lambda x, y: True) if is_free else None)


def prufer_angle(energy, across, lengths, p, q, w):
    """The angle of (u, p u') at the far end of the layers, from u = 0 at the near one."""
    angle = 0.0
    for length, p_, q_, w_ in zip(lengths, p, q, w, strict=True):
        k2 = (energy * w_ - q_) / p_ - across
        k = np.sqrt(abs(k2)) + 1e-100
        turns, rest = divmod(angle, np.pi)
        u, v = np.sin(rest), np.cos(rest) / (p_ * k)
        if k2 > 0:
            more, phase = divmod(np.arctan2(u, v) + k * length, np.pi)
            angle = (turns + more) * np.pi + np.arctan2(np.sin(phase), p_ * k * np.cos(phase))
        else:
            t = np.tanh(k * length)
            angle = turns * np.pi + np.arctan2(u + t * v, p_ * k * (v + t * u)) % (2 * np.pi)
    return angle


def layers(rng):
    """Two to four layers side by side, on a mesh that follows them."""
    count = rng.integers(2, 5)
    lengths = rng.uniform(0.15, 0.6, count)
    edges = np.append(0, np.cumsum(lengths))
    p, w = 10 ** rng.uniform(-0.7, 0.7, (2, count))
    q = rng.uniform(-30, 30, count) * rng.integers(2)
    is_free = np.append([False, False], rng.random(2) < 0.3)

    def mismatch(energy, across, j):
        return prufer_angle(energy, across, lengths, p, q, w) - j * np.pi

    levels = [
        optimize.brentq(mismatch, -1e3, 1e7, (across, j), 1e-14, 1e-15, 500)
        for across in string(1, is_free[2:])[:16]
        for j in range(1, 17)
    ]

    def steps(values):
        return lambda x, y: values[np.searchsorted(edges[1:-1], x)]

    mesh = skfem.MeshTri.init_tensor(edges, np.linspace(0, 1, rng.integers(2, 4)))
    neumann = sides_of(edges[-1], 1, is_free)
    return Shape(mesh.p.T, levels, neumann, steps(p), steps(q), steps(w), mesh.t)


def mathieu(rng):
    a, b = rng.uniform(-8, 8, 2)
    is_free = rng.random(2) < 0.4
    factors = [
        special.mathieu_a(N[:20], c) if free else special.mathieu_b(N[:20] + 1, c)
        for c, free in zip((a, b), is_free, strict=True)
    ]

    def q(x, y):
        return 2 * a * np.cos(2 * x) + 2 * b * np.cos(2 * y)

    neumann = sides_of(np.pi, np.pi, is_free.repeat(2))
    return Shape(box(np.pi, np.pi), np.add.outer(*factors), neumann, q=q)


def oscillator(rng):
    """The walls are so far out that they move no level that is asked for."""
    k = rng.choice([1, 2, rng.uniform(1, 2)])
    points = np.multiply(box(20, 20), [1, k**-0.5]) - [10, 10 * k**-0.5]
    levels = np.add.outer(2 * N + 1, k * (2 * N + 1))
    return Shape(points, levels, q=lambda x, y: x * x + (k * y) ** 2)


def graded(rng):
    """With p = w = exp(2 k·x), the modes are exp(-k·x) times sines."""
    b = rng.uniform(1, 2)
    k = rng.uniform(-1, 1, 2)

    def p(x, y):
        return np.exp(2 * (k[0] * x + k[1] * y))

    return Shape(box(1, b), np.add.outer(string(1, []), string(b, [])) + k @ k, p=p, w=p)


FAMILIES = [rectangle, triangle, layers, mathieu, rectangle, triangle, layers, oscillator, graded]


class Problem(NamedTuple):
    name: str
    operator: lab.Elliptic
    request: dict
    levels: np.ndarray
    slack: float  # for the rounding of the vertices, and of the known values


def problem(seed, number):
    """Draw a shape. Then turn, mirror, scale, move and renumber it, and change its energies."""
    rng = np.random.default_rng([seed, number])
    family = FAMILIES[number % len(FAMILIES)]
    shape = family(rng)
    length, stiffness, density = 10 ** (rng.uniform(-1, 1, 3) * rng.choice([0, 1, 9]))
    angle = rng.uniform(0, 2 * np.pi) * (rng.random() < 0.7)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    turn[0] *= rng.choice([-1, 1])
    size = np.ptp(shape.points)
    far = rng.choice([0, 1, 10])
    origin = length * size * far * rng.standard_normal(2)
    unit = stiffness / density / length**2
    added = rng.uniform(-30, 30) * rng.integers(2)

    def back(f, factor=None):
        if f is None:
            return factor

        def moved(x, y):
            x, y = (x - origin[0]) / length, (y - origin[1]) / length
            value = f(turn[0, 0] * x + turn[0, 1] * y, turn[1, 0] * x + turn[1, 1] * y)
            return value if factor is None else factor * value

        return moved

    def q(x, y):
        return (shape.q(x, y) if shape.q else 0) + added * (shape.w(x, y) if shape.w else 1)

    points = origin + length * np.array(shape.points) @ turn
    if shape.triangles is None:
        domain = np.roll(points, rng.integers(len(points)), axis=0)[:: rng.choice([-1, 1])]
    else:
        order = rng.permutation(len(points))
        domain = skfem.MeshTri(points[order].T.copy(), np.argsort(order)[shape.triangles])
    operator = lab.Elliptic(
        domain,
        back(shape.p, stiffness),
        back(q, unit * density) if shape.q or shape.w else added * unit * density,
        back(shape.w, density),
        back(shape.neumann),
    )

    levels = np.sort(np.ravel(shape.levels))[:LEVELS]
    slack = unit * 1e-14 * (1 + far) * (abs(levels[:14]).max() + 30)
    levels = unit * (levels + added)
    request = {"lowest": int(rng.integers(1, 13))}
    if rng.random() < 0.5:
        request = {"window": tuple(np.sort(rng.uniform(levels[0] - unit, levels[12], 2)))}
    return Problem(family.__name__, operator, request | {"tol": 1e-8 * unit}, levels, slack)


def judge(seed, number):
    """Return the family's name, the outcome, and any warning or error."""
    name, operator, request, levels, slack = problem(seed, number)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = lab.locate(operator, **request)
        except ValueError as error:
            return name, "refused", str(error)
    a, b = request.get("window", (-np.inf, np.inf))
    wanted = levels[(a < levels) & (levels < b)][: request.get("lowest")]
    unused = list(levels)
    for lower, upper in np.asarray(found):
        inside = [level for level in unused if lower - slack <= level <= upper + slack]
        if not inside:
            return name, "false", f"[{lower!r}, {upper!r}] misses {levels}"
        unused.remove(inside[0])
    if caught:
        return name, "warned", str(caught[0].message)
    is_whole = len(found) == wanted.size <= found.count and np.all(found.width < request["tol"])
    is_whole = is_whole and np.all(abs(found.centre - wanted) <= found.width + slack)
    return name, "right" if is_whole else "silently incomplete", ""


def reported(seed, number):
    start = time.perf_counter()
    name, outcome, why = judge(seed, number)
    seconds = time.perf_counter() - start
    if outcome != "right" or seconds > 20:
        print(f"{name} {seed}:{number}: {outcome} in {seconds:.0f} s. {why}", flush=True)
    return outcome, seconds


def main():
    from joblib import Parallel, delayed

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", type=int)
    parser.add_argument("--seed", type=int, default=time.time_ns() % 10**6)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    tasks = (delayed(reported)(given.seed, number) for number in range(given.problems))
    outcomes, seconds = zip(*Parallel(given.jobs)(tasks), strict=True)
    tally = Counter(outcomes)
    print(f"\n{given.problems} problems from the seed {given.seed}")
    print(", ".join(f"{tally[word]} {word}" for word in OUTCOMES))
    print(f"The median took {np.median(seconds):.2f} s, and the slowest {max(seconds):.1f} s.")
    raise SystemExit(tally["false"] + tally["silently incomplete"] > 0)


if __name__ == "__main__":
    main()
