"""Measure every figure in docs/performance.md. Each ratio compares two timings from this one run.

Usage: PYTHONPATH=tests python benchmarks/run.py [speed] [threads] [scaling] [accuracy]
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path
from threading import Event, Thread

import numpy as np
import psutil
from companion_qz import companion_qz
from scipy import io
from threadpoolctl import threadpool_limits

import qpm_core as qpm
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
    yield "all solutions, case study, n = 250", qpm.case_study(250), None, 25
    yield "all solutions, perturbed, n = 250", perturbed(250), None, 4
    yield "nearest solution, perturbed, n = 95", perturbed(95), zeta, 100


def periodic(elements):
    cut = 0.075 * elements
    return qpm.schrodinger(lambda x: np.cos(x) - np.exp(-(x**2)), (-cut, cut), elements)


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def speed():
    row("work", "ours, s", "QZ, s", "Octave, s", "QZ / ours", "goal")
    with threadpool_limits(1):
        for name, pencil, near, goal in problems():
            ours = seconds(partial(qpm.second_order_spectrum, pencil, near), 8)
            qz = seconds(partial(companion_qz, pencil, near), 8)
            C = [pencil.A0, -2 * pencil.A1, pencil.A2]
            row(name, ours, qz, octave(C, "tic; e = polyeig(C{:}); disp(toc)"), qz / ours, goal)
        ours, qz = figures()
        row("all the computing for Figures 1-4", ours, qz, "", qz / ours, 8)


def threads():
    row("work", "default threads / one thread")
    work = {
        name: partial(qpm.second_order_spectrum, pencil, near)
        for name, pencil, near, _ in problems()
    }
    large, sparse = qpm.case_study(800), periodic(20_000)
    work["enclose, all, n = 800"] = lambda: qpm.enclose(large)
    work["enclose, nearest, sparse, size 20,000"] = lambda: qpm.enclose(sparse, near=0.38)
    for name, task in work.items():
        default, single = [], []
        for _ in range(3):  # alternate, so that a drift of the machine falls on both
            default.append(seconds(task, 1))
            with threadpool_limits(1):
                single.append(seconds(task, 1))
        row(name, min(default) / min(single))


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
        pencil = qpm.load(file)
        result = watch(lambda: qpm.enclose(pencil, near=0.38))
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
        variables = io.loadmat(path, spmatrix=False)
        C = [variables[name] for name in sorted(variables) if name.startswith("C")]
        if C[0].shape[0] <= 420:
            ours = qpm.backward_error(C, *qpm.polyeig(*C, vectors=True)).max()
            row(path.stem, C[0].shape[0], len(C) - 1, f"{ours:.0e}", f"{octave(C, script):.0e}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        one_size(*sys.argv[2:])
    else:
        for part in (speed, threads, scaling, accuracy):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                print(f"\n## {part.__name__}\n")
                part()
