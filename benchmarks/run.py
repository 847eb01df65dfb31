"""Measure every figure in docs/performance.md. Each ratio compares two timings from this one run.

Usage: PYTHONPATH=tests python benchmarks/run.py [speed] [banded] [operators] [files] ...
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from functools import partial
from pathlib import Path
from threading import Event, Thread

import numpy as np
import psutil
import reference_problems as known
from companion_qz import companion_qz
from in_the_plane import plane
from scipy import io, sparse
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits

import qpm_core as qpm
import qpm_lab as lab
from qpm_core._support.matrices import dense
from qpm_core.experiments import sample
from qpm_core.model import LAMBDA_MINUS
from qpm_core.perturbations import KINDS

ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def seconds(work, budget):
    """The best of as many calls as fit in the budget."""
    first = timeit.timeit(work, number=1)
    return min([first, *timeit.repeat(work, number=1, repeat=min(200, int(budget / first)))])


def octave(C, script):
    """Run a script with the coefficients in the cell array C, and return the number it prints."""
    if not shutil.which("octave"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        io.savemat(Path(folder, "C.mat"), {f"C{p}": dense(c) for p, c in enumerate(C)})
        names = ", ".join(f"C{p}" for p in range(len(C)))
        command = ["octave", "--no-gui", "-qf", "--eval", f"load C.mat; C = {{{names}}}; {script}"]
        done = subprocess.run(command, cwd=folder, env=ONE_THREAD, capture_output=True, check=True)
        return float(done.stdout)


def figure_by_qz(n, kind, samples, near):
    zeta = companion_qz(pencil := qpm.case_study(n), near)
    for index in range(samples):
        companion_qz(sample(pencil, 0.1, kind, 0, index), near and zeta[0])


def figure(n, kind, samples, near):
    zeta = qpm.second_order_spectrum(pencil := qpm.case_study(n), near)
    qpm.monte_carlo(pencil, 0.1, kind, samples, near=near and zeta[0], progress=False)


def figures():
    """Seconds for Figures 1 to 4, by us and by QZ. They take turns, so drift falls on both."""
    steps = [(50, kind, 100, None) for kind in KINDS]
    steps += [(n, kind, 20, LAMBDA_MINUS) for n in range(5, 100, 10) for kind in KINDS]
    times = [[seconds(partial(f, *step), 0) for f in (figure, figure_by_qz)] for step in steps]
    return np.sum(times, axis=0).tolist()


def problems():
    def perturbed(n):
        return qpm.perturb(qpm.case_study(n), 0.1, "unstructured", 0)

    (zeta,) = qpm.second_order_spectrum(qpm.case_study(95), LAMBDA_MINUS)
    yield "all solutions, case study, n = 250", qpm.case_study(250), None
    yield "all solutions, perturbed, n = 250", perturbed(250), None
    yield "nearest solution, perturbed, n = 95", perturbed(95), zeta


def periodic(elements):
    cut = 0.075 * elements
    return lab.schrodinger(lambda x: np.cos(x) - np.exp(-(x**2)), (-cut, cut), elements)


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def speed():
    row("work", "ours, s", "QZ, s", "Octave, s", "QZ / ours")
    with threadpool_limits(1):
        for name, pencil, near in problems():
            ours = seconds(partial(qpm.second_order_spectrum, pencil, near), 8)
            qz = seconds(partial(companion_qz, pencil, near), 8)
            C = [pencil.A0, -2 * pencil.A1, pencil.A2]
            row(name, ours, qz, octave(C, "tic; e = polyeig(C{:}); disp(toc)"), qz / ours)
        ours, qz = figures()
        row("all the computing for Figures 1-4", ours, qz, "", qz / ours)


def threads():
    row("work", "default threads / one thread")
    work = {
        name: partial(qpm.second_order_spectrum, pencil, near) for name, pencil, near in problems()
    }
    large, band = qpm.case_study(800), periodic(20_000)
    work["enclose, all, n = 800"] = lambda: lab.enclose(large)
    work["enclose, nearest, sparse, size 20,000"] = lambda: lab.enclose(band, near=0.38)
    for name, task in work.items():
        default, single = [], []
        for _ in range(3):  # alternate, so that a drift of the machine falls on both
            default.append(seconds(task, 1))
            with threadpool_limits(1):
                single.append(seconds(task, 1))
        row(name, min(default) / min(single))


def slepc(pencil, near=0.38, count=2):
    """Seconds for SLEPc's solve, under Debian's Python, and its solution. NaN without it."""
    # Debian's complex packages alone do not put themselves on the path.
    pattern = "*/*-complex/lib/python3/dist-packages"
    sites = [
        max(Path("/usr/lib", f"{name}dir").glob(pattern), default=None)
        for name in ("petsc", "slepc")
    ]
    if not all(sites):
        return np.nan, np.nan
    settings = ONE_THREAD | {
        "PETSC_DIR": str(sites[0].parents[2]),
        "SLEPC_DIR": str(sites[1].parents[2]),
        "PYTHONPATH": os.pathsep.join(map(str, sites)),
    }
    with tempfile.TemporaryDirectory() as folder:
        pencil.save(file := Path(folder, "pencil.npz"))
        command = ["/usr/bin/python3", Path(__file__).with_name("slepc_pep.py"), file]
        command += [str(near), str(count)]
        return json.loads(subprocess.check_output(command, env=settings))


def banded():
    row("size", "solve, s", "enclose, s", "SLEPc, s", "SLEPc / solve", "enclose / SLEPc")
    for size in (20_000, 200_000):
        pencil = periodic(size)
        theirs, value = slepc(pencil)
        # Rounding may split this nearly double root in any direction, and it keeps the mean.
        assert not abs(qpm.second_order_spectrum(pencil, 0.38, 2).mean().real - value) > 1e-8
        solve = seconds(partial(qpm.second_order_spectrum, pencil, 0.38, 2), 4)
        enclose = seconds(partial(lab.enclose, pencil, 0.38), 6)
        row(size, solve, enclose, theirs, theirs / solve, enclose / theirs)


def square_lattice(radius):
    """It has a bound state above [-4, 4]. Like elements in the plane, it has no narrow band."""

    def hopping(site):
        x, y = site
        hops = dict.fromkeys([(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)], 1)
        return hops | {site: 4 * (site == (0, 0))}

    return lab.Lattice(hopping, (0, 0)).pencil(radius)


def planar():
    row("size", "solve, s", "MB added", "SLEPc, s", "SLEPc / solve")
    with tempfile.TemporaryDirectory() as folder:
        (pencil := square_lattice(212)).save(file := f"{folder}/lattice.npz")
        command = [sys.executable, __file__, "one", "solve(near=5)", "0", file]
        ours, added, _ = min(json.loads(subprocess.check_output(command)) for _ in range(3))
    theirs, value = slepc(pencil, 5, 1)
    assert not abs(qpm.second_order_spectrum(pencil, 5)[0].real - value) > 1e-5
    row(pencil.size, ours, round(added), theirs, theirs / ours)


def dear_work():
    """Work on which a check can cost many times the answer, by its name."""

    def P0(r):
        return [[1 - 0.5 / r, -1 / r], [-1 / r, -1 - 0.5 / r]]

    atom = lab.Differential([P0, [[0, -1], [1, 0]]], (0, np.inf), "dirichlet")

    def hopping(site):
        x, y = site
        across = {(x, other): 1 for other in (y - 1, y + 1) if 0 <= other < 100}
        return across | {(x - 1, y): 1, (x + 1, y): 1, site: 5 * (site == (0, 50))}

    ribbon = lab.Lattice(hopping, (0, 50))
    springs = np.logspace(-6, 6, 401)
    K = np.diag(springs[:-1] + springs[1:])
    K -= np.diag(springs[1:-1], 1) + np.diag(springs[1:-1], -1)
    identity = np.eye(400)
    return {
        "Dirac's atom": partial(lab.locate, atom, (0, 0.99)),
        "a ribbon 100 wide": partial(lab.locate, ribbon, (4.5, 9)),
        "400 graded springs": partial(qpm.polyeig, K, 0.01 * identity, identity),
    }


def release_times():
    """Runs in a fresh process, on whichever release comes first on its path."""
    cases = (known.TABLE | known.SINGULAR).values()
    scalar = [
        partial(lab.locate, case.operator, case.window, case.tol)
        for case in cases
        if isinstance(case.operator, lab.Differential)
        and case.operator.coefficients.components == 1
    ]
    print(json.dumps([seconds(task, 0.3) for task in [*dear_work().values(), *scalar]]))


def earlier():
    if not (folder := os.environ.get("QPM_EARLIER")):
        return print("Set QPM_EARLIER to a checkout of another release, to compare with it.")
    tests, times = str(Path(known.__file__).parent), ([], [])
    command = [sys.executable, __file__, "times"]
    for _ in range(3):  # alternate, so that a drift of the machine falls on both
        for path, found in zip([tests, os.pathsep.join([folder, tests])], times, strict=True):
            settings = ONE_THREAD | {"PYTHONPATH": path}
            found.append(json.loads(subprocess.check_output(command, env=settings)))
    ours, theirs = np.min(times, axis=1)
    names = list(dear_work())
    row("work", "s", "over that release")
    for i, name in enumerate(names):
        row(name, float(ours[i]), float(ours[i] / theirs[i]))
    scalar = slice(len(names), None)
    ratio = float(np.median(ours[scalar] / theirs[scalar]))
    row("the scalar equations, the median", float(np.median(ours[scalar])), ratio)


def questions():
    row("work", "s")
    for size in (4001, 20_001):
        chain = known.chain().pencil(size - 1)
        for near in (0.01, 0):
            row(
                f"chain, {size}, near={near}",
                seconds(partial(qpm.second_order_spectrum, chain, near), 1),
            )
    far = lab.schrodinger(lambda x: np.cos(x) - np.exp(-(x**2)), (-300, 300), 1520)
    row("periodic, near=-2", seconds(partial(qpm.second_order_spectrum, far, -2), 1))

    row("levels", "sharpen, s", "locate on that pencil, s", "locate on the operator, s", "its size")
    oscillator, pencil = (
        lab.Differential([np.square, 0, -1]),
        lab.schrodinger(np.square, (-26, 26), 1600, 9),
    )
    for count in (10, 100, 200):
        window = (0, 2 * count)
        work = [partial(lab.sharpen, pencil, window, count), partial(lab.locate, pencil, window)]
        work.append(partial(lab.locate, oscillator, window))
        row(count, *(seconds(task, 3) for task in work), work[-1]().pencil.size)
    start = time.time()
    size = lab.locate(oscillator, (0, 4000)).pencil.size
    row(2000, "", "", time.time() - start, size)


def operators():
    row("operator", "tol", "width", "size", "s")
    for name, case in (known.TABLE | known.SINGULAR).items():
        work = partial(lab.locate, case.operator, case.window, case.tol)
        found = work()
        row(name, case.tol, found.width.max(initial=0), found.pencil.size, seconds(work, 2))
    first = partial(lab.locate, known.periodic(), (-0.34, 0.59), 1e-10)
    work = partial(lab.prove, found := first(), 1)
    row("prove, first row", "", work().width[0], found.pencil.size, seconds(work, 6))
    for name in ("hydrogen", "square well"):
        case = known.TABLE[name]
        work = partial(lab.prove, found := lab.locate(case.operator, case.window, 1e-10))
        assert work().complete
        row(f"prove, {name}", "", work().width.max(), found.pencil.size, seconds(work, 2))


def best_of(*work, rounds=7):
    """The seconds for each. They take turns, so that a drift of the machine falls on all."""
    return np.min([[seconds(task, 0.3) for task in work] for _ in range(rounds)], axis=0).tolist()


def crystal():
    gap = (-0.34766912530633076, 0.5947999701221716)

    def in_the_gap(g):
        A = lab.Differential([lambda x: np.cos(x) - g * np.exp(-x * x), 0, -1], period=2 * np.pi)
        return partial(lab.locate, A, gap, 1e-10)

    strong, weak = best_of(in_the_gap(1), in_the_gap(0.001))
    whole = seconds(partial(lab.spectrum, in_the_gap(1).args[0], (-1, 2.5)), 2)
    row("first gap, g = 1, s", "g = 0.001, over that", "spectrum on (-1, 2.5), s")
    row(strong, weak / strong, whole)
    try:
        from pyslise import Pyslise
    except ImportError:
        return print("pip install pyslise to compare with it.")

    def shoot(cut):
        problem = Pyslise(lambda x: math.cos(x) - math.exp(-x * x), -cut, cut, tolerance=1e-10)
        return [round(value, 4) for _, value in problem.eigenvalues(-0.34, 0.59, (0, 1), (0, 1))]

    row("pyslise's cut", "its values", "s", "locate / pyslise", "the same, with no period")
    for cut in (42, 60):
        without = partial(lab.locate, known.periodic(), (-0.34, 0.59), 1e-10)
        theirs, ours, before = best_of(partial(shoot, cut), in_the_gap(1), without)
        row(cut, shoot(cut), theirs, ours / theirs, before / theirs)


def cut_ribbon(width, energy, half, shift):
    """The level of `known.ribbon` by shift and invert, on the positions from -half to half."""
    along, across = (
        sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)) for n in (2 * half + 1, width)
    )
    defect = np.zeros((2 * half + 1) * width)
    defect[half * width + width // 2] = energy
    H = sparse.kronsum(across, along) + sparse.diags_array(defect)
    return eigsh(H.tocsc(), 1, sigma=shift, return_eigenvectors=False)[0]


def ribbons():
    tol, width = 1e-10, 50
    row(
        "defect",
        "level above the band",
        "spectrum, s",
        "half length",
        "eigsh, s",
        "eigsh / spectrum",
    )
    for energy in (1, 0.05, 0.01):
        A, window, level = known.ribbon(width, energy)
        ours = partial(lab.spectrum, A, window, tol)
        found, half = ours().eigenvalues, 16
        height = level - ours().bands[0, 1]
        assert found.lower[0] <= level <= found.upper[0]
        # eigsh gets a shift that is already near the level, and the shortest cut that will do.
        while abs(cut_ribbon(width, energy, half, level + height / 8) - level) > tol:
            half = int(1.25 * half)
        times = best_of(
            ours, partial(cut_ribbon, width, energy, half, level + height / 8), rounds=3
        )
        row(energy, height, times[0], half, times[1], times[1] / times[0])

    row("sites of the defect", "s", "MB")
    results = []
    for length in (10_000, 100_000):

        def hopping(j, length=length):
            return {
                j - 1: 1,
                j + 1: 1,
                j: 1.5 * (j == 0) + 0.1 * math.sin(j * j) * (0 < j < length),
            }

        work = partial(lab.spectrum, lab.Lattice(hopping, 0, period=1), (2.3, 3))
        results.append((seconds(work, 10), peak(work) / 1e6))
        row(length, *results[-1])
    row("ratio", *np.divide(results[1], results[0]).tolist())


def peak(work):
    tracemalloc.start()
    work()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return most


def files():
    row("two files", "time, over NumPy's or SciPy's", "memory")
    rng = np.random.default_rng(0)
    full = rng.normal(size=(1600, 1600))
    band = sparse.diags_array(rng.normal(size=(5, 200_000)), offsets=range(5), shape=(200_000,) * 2)
    with tempfile.TemporaryDirectory() as folder:
        for suffix, A, write, read in [
            ("txt", full + full.T, np.savetxt, np.loadtxt),
            ("mtx", sparse.triu(band), io.mmwrite, io.mmread),
        ]:
            paths = [f"{folder}/A{p}.{suffix}" for p in (0, 1)]
            for path in paths:
                write(path, A)
            ours, theirs = (
                partial(lab.load, *paths),
                partial(lambda f, p: [*map(f, p)], read, paths),
            )
            row(suffix, seconds(ours, 6) / seconds(theirs, 3), peak(ours) / peak(theirs))


def watch(work):
    """Seconds, and the peak resident megabytes above the level at the start, and in all."""
    process, finished, levels = psutil.Process(), Event(), []

    def poll():
        while not finished.wait(0.002):
            levels.append(process.memory_info().rss / 1e6)

    before, watcher, start = process.memory_info().rss / 1e6, Thread(target=poll), time.time()
    watcher.start()
    work()
    finished.set()
    watcher.join()
    return time.time() - start, max(levels) - before, max(levels)


def one_size(task, size, file):
    """Runs in a fresh process, so that the memory of one task does not hide another's."""
    if task == "schrodinger":
        made = []
        result = watch(lambda: made.append(periodic(int(size))))
        made[0].save(file)
    elif task == "enclose(near=0.38)":
        pencil = lab.load(file)
        result = watch(lambda: lab.enclose(pencil, near=0.38))
    elif task == "solve(near=5)":
        pencil = lab.load(file)
        result = watch(lambda: qpm.second_order_spectrum(pencil, 5))
    else:
        result = watch(lambda: qpm.case_study(int(size), krylov_dim=12))
    print(json.dumps(result))


def scaling():
    row("work", "size", "s", "MB added", "MB in all")
    with tempfile.TemporaryDirectory() as folder:
        for task, sizes in [
            ("schrodinger", [20_000, 200_000]),
            ("enclose(near=0.38)", [20_000, 200_000]),
            ("case_study(n, krylov_dim=12)", [500_000]),
        ]:
            results = []
            for size in sizes:
                command = [sys.executable, __file__, "one", task, str(size), f"{folder}/{size}.npz"]
                results.append(min(json.loads(subprocess.check_output(command)) for _ in range(3)))
                row(task, size, results[-1][0], *map(round, results[-1][1:]))
            if len(results) == 2:
                row(task, "ratio", *np.divide(results[1], results[0]).tolist())


def accuracy():
    if not (data := os.environ.get("QPM_TEST_DATA")):
        print("Set QPM_TEST_DATA to a folder that holds nlevp/ to measure backward errors.")
        return
    script = """
        [X, e] = polyeig(C{:}); worst = 0; norms = cellfun(@norm, C);
        for j = find(isfinite(e)).'
          r = 0; for p = 1:numel(C), r += e(j)^(p - 1) * (C{p} * X(:, j)); end
          worst = max(worst, norm(r) / norm(X(:, j)) / polyval(fliplr(norms), abs(e(j))));
        end
        printf("%.3e", worst)"""
    row("problem", "size", "degree", "ours", "Octave")
    for path in sorted(Path(data, "nlevp").glob("*.mat")):
        variables = io.loadmat(path)
        C = [variables[name] for name in sorted(variables) if name.startswith("C")]
        if C[0].shape[0] <= 420:
            ours = qpm.backward_error(C, *qpm.polyeig(*C, vectors=True)).max()
            row(path.stem, C[0].shape[0], len(C) - 1, f"{ours:.0e}", f"{octave(C, script):.0e}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        one_size(*sys.argv[2:])
    elif sys.argv[1:2] == ["times"]:
        release_times()
    else:
        parts = speed, threads, banded, planar, questions, operators, crystal, ribbons
        for part in (*parts, plane, earlier, files, scaling, accuracy):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                print(f"\n## {part.__name__}\n")
                part()
