"""Operators with eigenvalues that are known by other means. The benchmark times them too."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

import qpm_lab as lab

C = 137.0359895


class Case(NamedTuple):
    operator: Any
    window: tuple[float, float]
    values: list[float]
    tol: float
    slack: float = 0  # of a value from an ODE solver


def periodic():
    return lab.Differential([lambda x: np.cos(x) - np.exp(-(x**2)), 0, -1])


def hydrogen(end="dirichlet", centrifugal=0):
    return lab.Differential([lambda r: centrifugal / r**2 - 2 / r, 0, -1], (0, np.inf), end)


def well(centre=0, **options):
    return lab.Differential([lambda x: np.where(abs(x - centre) < 1, -20, 0), 0, -1], **options)


def dirac(Z, kappa):
    def P0(r):
        return [[-Z / r, C * kappa / r], [C * kappa / r, -Z / r - 2 * C**2]]

    return lab.Differential([P0, [[0, -C], [C, 0]]], (0, np.inf), "dirichlet")


def sommerfeld(Z, kappa, n):
    gamma = np.sqrt(kappa**2 - (Z / C) ** 2)
    return C**2 / np.sqrt(1 + (Z / C / (np.array(n) - abs(kappa) + gamma)) ** 2) - C**2


def plasma():
    def P0(x):
        a, s = 7 / 8 - x / 2, 1 / 8 + x / 2
        return [[2 * a, -1, -1 / 2], [-1, 2 * a + s, s], [-1, s, s]]

    def P1(x):
        s = 1 / 8 + x / 2
        return [[0, 1, s], [-1, 0, 0], [-s, 0, 0]]

    ends = ["dirichlet", "free", "free"]
    return lab.Differential([P0, P1, np.diag([-1, 0, 0])], (0, 1), ends, ends)


def chain(first=0.5, second=1):
    def hopping(j):
        bonds = (first, second) if j % 2 == 0 else (second, first)
        return {j + 1: bonds[0]} | ({j - 1: bonds[1]} if j else {})

    return lab.Lattice(hopping, 0)


def ribbon(width, energy):
    """A strip of the square lattice with one raised site: with a window, and the level in that."""
    middle = width // 2

    def hopping(site):
        x, y = site
        across = {(x, other): 1 for other in (y - 1, y + 1) if 0 <= other < width}
        return across | {(x - 1, y): 1, (x + 1, y): 1, site: energy * (site == (0, middle))}

    # Each standing wave across the strip is a chain, whose Green's function is 1 / √(λ² - 4).
    angles = np.pi * np.arange(1, width + 1) / (width + 1)
    shares, below = (
        2 / (width + 1) * np.sin(angles * (middle + 1)) ** 2,
        2 * (np.cos(angles[0]) - np.cos(angles)),
    )

    def secular(height):
        return energy * np.sum(shares / np.sqrt((height + below) * (height + below + 4))) - 1

    top = 2 + 2 * np.cos(angles[0])
    level = top + optimize.brentq(secular, 1e-30, energy, xtol=1e-20)
    return lab.Lattice(hopping, (0, 0), period=1), (3.9, 5), level


def graphene():
    def hopping(site):
        x, y, sublattice = site
        if sublattice:
            return {(x, y, 0): 1, (x + 1, y, 0): 1, (x, y + 1, 0): 1j ** (x % 4)}
        hops = {(x, y, 1): 1, (x - 1, y, 1): 1, (x, y - 1, 1): (-1j) ** (x % 4)}
        return hops | {site: 2 * (site == (0, 0, 0))}

    return lab.Lattice(hopping, (0, 0, 0))


def robin():
    left = np.cos(np.pi / 8), np.sin(np.pi / 8)
    return lab.Differential([lambda x: np.sin(x) - 40 / (1 + x**2), 0, -1], (0, np.inf), left)


def with_a_weight():
    p = [lambda x: -2 * np.pi * np.cos(2 * np.pi * x), lambda x: -2 - np.sin(2 * np.pi * x)]
    return lab.Differential([-10, *p], (0, 1), "dirichlet", (5, 1), lambda x: 1 + np.sqrt(x))


WELL = [-18.360519852466737, -13.558120042820818, -6.108467017547621]
TABLE = {
    "periodic, first gap": Case(periodic(), (-0.34, 0.59), [0.37763308964848349259], 1e-10),
    "periodic, second gap": Case(periodic(), (0.92, 1.29), [1.18191697493134485907], 1e-10),
    "hydrogen": Case(hydrogen(), (-2, -0.05), [-1, -1 / 4, -1 / 9, -1 / 16], 1e-10),
    "square well": Case(well(breakpoints=[-1, 1]), (-20, -1), WELL, 1e-10),
    "Robin, on a half-line": Case(
        robin(), (-0.34, 0.588), [0.33531653335, 0.53650193437, 0.58079962285], 1e-9, 2e-11
    ),
    "Sturm–Liouville": Case(
        with_a_weight(),
        (0, 100),
        [2.89785125343, 24.08045247683, 66.92599344056],
        1e-7,
        1e-10,
    ),
    "uranium, κ = -1": Case(
        dirac(92, -1), (-0.7 * 92**2, -400), sommerfeld(92, -1, [1, 2, 3]), 1e-4
    ),
    "uranium, κ = 1": Case(dirac(92, 1), (-0.7 * 92**2, -400), sommerfeld(92, 1, [2, 3]), 1e-4),
    "plasma slab": Case(plasma(), (0.255, 0.37), [0.27903105420], 1e-9, 2e-11),
    "chain": Case(chain(), (-0.4, 0.45), [0], 1e-12),
    "chain, strong bond first": Case(chain(1, 0.5), (-0.4, 0.45), [], 1e-12),
    "graphene": Case(graphene(), (0.52, 1.16), [0.5696522043289], 1e-4, 1e-12),
}


def sturm_liouville(p, dp, q, w, *arguments, **options):
    """-(p u')' + q u = λ w u. Each of p, its derivative, q and w is a number or a function."""
    P1, P2 = ((lambda x, f=f: -f(x)) if callable(f) else -f for f in (dp, p))
    return lab.Differential([q, P1, P2], *arguments, weight=w, **options)


def x_itself(x):
    return x


def drum():
    return sturm_liouville(x_itself, 1, 0, x_itself, (0, 1), "free", "dirichlet")


def inverse_square(c, end="singular"):
    """Its eigenvalues are the squared zeros of Bessel's function of the order √(c + 1/4)."""
    return lab.Differential([lambda x: c / x**2, 0, -1], (0, 1), end, "dirichlet")


def two_materials(**options):
    P2 = [0, 0, lambda x: np.where(x < 0.5, -1, -4)]
    return lab.Differential(P2, (0, 1), "dirichlet", "dirichlet", **options)


def far_well():
    def V(x):
        return -2 / np.cosh(x) ** 2 - 3.75 / np.cosh(x - 400) ** 2 + 0.01 * np.cos(3 * x)

    return lab.Differential([V, 0, -1])


EV, KINETIC = 1.602176634e-19, 1.054571817e-34**2 / (2 * 9.1093837015e-31)  # J, and J m²


def electron(inside, outside, centre, half_width):
    def V(x):
        return np.where(abs(x - centre) < half_width, inside * EV, outside * EV)

    return lab.Differential([V, 0, -KINETIC])


def square_well_levels(depth, half_width):
    """Above the bottom, in joules, by matching: ka + arcsin(k / k0) is a multiple of π/2."""
    top = half_width * np.sqrt(depth * EV / KINETIC)
    phases = np.pi / 2 * np.arange(1, 2 * top / np.pi + 1)
    roots = [
        optimize.brentq(lambda z, t=t: z + np.arcsin(z / top) - t, 0, top, xtol=1e-16)
        for t in phases
    ]
    return KINETIC * (np.array(roots) / half_width) ** 2


def _root(x):
    return np.sqrt(1 - x * x)


def _gaussian(x):
    return np.exp(-x * x)


def _lennard_jones(x):
    return 62 * 1.92 / 16.858056 * ((3.56 / x) ** 12 - 2 * (3.56 / x) ** 6) + 56 / x**2


# From the test sets of Pryce and of SLEIGN2, and from questions that users put to other solvers.
SINGULAR = {
    "drum": Case(drum(), (0, 100), special.jn_zeros(0, 3) ** 2, 1e-8),
    "Bessel, ν = 1/3": Case(
        sturm_liouville(
            x_itself, 1, lambda x: 1 / (9 * x), x_itself, (0, 1), "singular", "dirichlet"
        ),
        (0, 50),
        [8.4250069294992, 36.39403705694968],
        1e-8,
        1e-13,
    ),
    "associated Legendre": Case(
        sturm_liouville(
            lambda x: 1 - x * x,
            lambda x: -2 * x,
            lambda x: 1 / (1 - x * x),
            1,
            (-1, 1),
            "singular",
            "singular",
        ),
        (0, 25),
        [2, 6, 12, 20],
        1e-8,
    ),
    "Chebyshev": Case(
        sturm_liouville(
            _root, lambda x: -x / _root(x), 0, lambda x: 1 / _root(x), (-1, 1), "free", "free"
        ),
        (-1, 20),
        [0, 1, 4, 9, 16],
        1e-8,
    ),
    "weakly regular": Case(
        sturm_liouville(
            np.sqrt,
            lambda x: 0.5 / np.sqrt(x),
            0,
            lambda x: 1 / np.sqrt(x),
            (0, 1),
            "dirichlet",
            "dirichlet",
        ),
        (0, 50),
        (np.arange(1, 5) * np.pi / 2) ** 2,
        1e-8,
    ),
    "hydrogen in the plane": Case(
        sturm_liouville(x_itself, 1, -2, x_itself, (0, np.inf), "free"),
        (-5, -0.1),
        [-4, -4 / 9, -4 / 25],
        1e-8,
    ),
    "a weight that vanishes": Case(
        lab.Differential([0, 0, -1], (0, 1), "dirichlet", "dirichlet", np.square),
        (0, 200),
        [30.933346133863868, 139.53008631636192],
        1e-8,
        1e-13,
    ),
    "Hermite": Case(
        sturm_liouville(_gaussian, lambda x: -2 * x * _gaussian(x), 0, _gaussian),
        (-1, 9),
        [0, 2, 4, 6, 8],
        1e-8,
    ),
    "Hulthén": Case(
        lab.Differential(
            [lambda x: -100 * np.exp(-x) / (1 - np.exp(-x)), 0, -1], (0, np.inf), "dirichlet"
        ),
        (-3000, -0.5),
        [-(((100 - k * k) / (2 * k)) ** 2) for k in range(1, 10)],
        1e-8,
    ),
    "Lennard-Jones": Case(
        lab.Differential([_lennard_jones, 0, -1], (0, 38.85), "singular", "dirichlet"),
        (0.089, 0.091),
        [0.08995942719, 0.08997691869],
        1e-8,
        1e-11,
    ),
    "two materials": Case(
        two_materials(), (0, 100), [21.169642385835107, 63.446364891767004], 1e-8, 1e-13
    ),
    "Plum": Case(
        lab.Differential(
            [lambda x: 100 * np.cos(x) ** 2, 0, -1], (0, np.pi), "periodic", "periodic"
        ),
        (0, 30),
        [9.743220453433212, 28.68513937775015],
        1e-8,
        1e-13,
    ),
    "an electron, in SI units": Case(
        electron(0, 80, 0, 2e-10), (0, 79 * EV), square_well_levels(80, 2e-10)[:6], 1e-25, 1e-31
    ),
    "the same, off centre": Case(
        electron(-0.3, 0, 1e-8, 1e-9),
        (-0.3 * EV, -0.01 * EV),
        square_well_levels(0.3, 1e-9) - 0.3 * EV,
        1e-25,
        1e-33,
    ),
    "a far well": Case(far_well(), (-3, -2), [-2.25], 1e-8, 2e-3),
    "Z = 118": Case(dirac(118, -1), (-9700, -2000), sommerfeld(118, -1, [1, 2]), 1e-6, 1e-11),
}
