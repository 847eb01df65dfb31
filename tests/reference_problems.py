"""Operators with eigenvalues that are known by other means. The benchmark times them too."""

from typing import Any, NamedTuple

import numpy as np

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


def weighted():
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
        weighted(), (0, 100), [2.89785125343, 24.08045247683, 66.92599344056], 1e-7, 1e-10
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
