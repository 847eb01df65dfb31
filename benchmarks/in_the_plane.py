"""The plane's part of the benchmark. `python benchmarks/run.py plane` runs it.

If NGSolve is installed in another environment, QPM_NGSOLVE may name that Python.
"""

import json
import os
import subprocess
import sys
import timeit
import tracemalloc

import numpy as np
import skfem

import qpm_lab as lab

L = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]
L_FIRST = 9.6397238440219  # Trefethen and Betcke (2006)
DRUMS = [
    [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)],
    [(1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1), (1, -3), (1, -1), (3, -1)],
]
# The quickest of its settings that reaches 1e-10, by inverse iteration from a good shift.
NGSOLVE = f"""
import itertools, json, time
import ngsolve as ng
from netgen.geom2d import SplineGeometry

def first(order, levels):
    start = time.perf_counter()
    shape = SplineGeometry()
    points = [shape.AppendPoint(*xy, hpref=xy == (0, 0)) for xy in {L}]
    for a, b in zip(points, points[1:] + points[:1]):
        shape.Append(["line", a, b], bc="wall")
    mesh = ng.Mesh(shape.GenerateMesh(maxh=1))
    mesh.RefineHP(levels, 0.25)
    space = ng.H1(mesh, order=order, dirichlet="wall")
    u, v = space.TnT()
    K = ng.BilinearForm((ng.grad(u) * ng.grad(v) - 9 * u * v) * ng.dx, symmetric=True).Assemble()
    M = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble()
    inverse = K.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    x = ng.GridFunction(space)
    x.Set(1)
    for _ in range(8):
        x.vec.data = inverse * (M.mat * x.vec).Evaluate()
    value = 9 + ng.InnerProduct(K.mat * x.vec, x.vec) / ng.InnerProduct(M.mat * x.vec, x.vec)
    return time.perf_counter() - start, abs(value - {L_FIRST}), order, levels

ng.SetNumThreads(1)
runs = [first(*s) for s in itertools.product(range(8, 13), range(10, 14)) for _ in range(2)]
print(json.dumps(min(run for run in runs if run[1] < 1e-10)))
"""


def box(a):
    return [(-a, -a), (a, -a), (a, a), (-a, a)]


def crystal(x, y):
    return np.cos(x) + np.cos(y) - 6 * np.exp(-x * x - y * y)


def timed(operator, repeats=3, **request):
    """The result, and the least seconds from the stated domain to the finished intervals."""
    results = []
    work = timeit.Timer(lambda: results.append(lab.locate(operator(), **request)))
    seconds = min(work.repeat(repeats, 1))
    return results[0], seconds


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def plane():
    print("| problem | tol | intervals | largest width | triangles | seconds |")
    times = []
    for name, operator, request in [
        ("the L, first", lambda: lab.Elliptic(L), {"lowest": 1, "tol": 1e-10}),
        ("the L, ten", lambda: lab.Elliptic(L), {"lowest": 10, "tol": 1e-8}),
        ("one drum", lambda: lab.Elliptic(DRUMS[0]), {"lowest": 5, "tol": 1e-8}),
        ("the other", lambda: lab.Elliptic(DRUMS[1]), {"lowest": 5, "tol": 1e-8}),
        (
            "oscillator",
            lambda: lab.Elliptic(box(8), q=lambda x, y: x * x + y * y),
            {"lowest": 6, "tol": 1e-8},
        ),
        (
            "crystal",
            lambda: lab.Elliptic(box(29), q=crystal, cut=True),
            {"window": (-0.695, 0.216), "tol": 1e-4},
        ),
    ]:
        found, seconds = timed(operator, **request)
        times.append(seconds)
        cells = [name, request["tol"], len(found), f"{found.width.max():.1e}"]
        row(*cells, len(found.pencil.basis.mesh), f"{seconds:.2f}")

    python = os.environ.get("QPM_NGSOLVE", sys.executable)
    done = subprocess.run([python, "-c", NGSOLVE], capture_output=True, text=True)
    if done.returncode:
        print("\nNGSolve did not run:", done.stderr.strip().splitlines()[-1])
    else:
        seconds, error, order, levels = json.loads(done.stdout.splitlines()[-1])
        print(f"\nNGSolve, order {order} with {levels} levels: {seconds:.2f} s for {error:.0e}.")
        print(f"Ours takes {times[0] / seconds:.1f} times as long.")

    print("\n| triangles | seconds | MB of arrays |")
    sizes = []
    for n in (22, 70):
        mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
        _, seconds = timed(lambda mesh=mesh: lab.Elliptic(mesh), 2, lowest=1)
        tracemalloc.start()
        lab.locate(lab.Elliptic(mesh), lowest=1)
        sizes.append([2 * n * n, seconds, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    for size in [*sizes, np.divide(*sizes[::-1])]:
        row(*(f"{x:.4g}" for x in size))
