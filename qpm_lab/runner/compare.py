"""Did a run reproduce the points of Figures 1 to 4? They are compared as sets."""

import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .catalogue import bundled
from .report import read_record

# Many solutions are nearly double roots, which keep only half their digits. The curves keep all.
TOLERANCES = {"figure1": 1e-6, "figure2": 1e-6, "figure3": 1e-9, "figure4": 1e-9}
_LABELS = ("kind", "sample", "dimension")


def compare(out: Path, reference: Path) -> tuple[bool, list[str]]:
    """Say whether the figures' points in `out` match the reference's, with lines that report it."""
    made = _files(out)
    lines = []
    differences = {}
    lines.append(f"Compared with the points in {reference}, and not with the printed figures.")
    for name, tolerance in TOLERANCES.items():
        if f"{name}.csv" not in made:
            raise ValueError(f"{out} has no {name}.csv. Make it first: qpm run --out {out}")
        differences[name] = difference(made[f"{name}.csv"], reference / f"{name}.csv")
        lines.append(f"{name}: largest difference {differences[name]:.1e}, tolerance {tolerance:g}")
    failed = [name for name in TOLERANCES if not differences[name] <= TOLERANCES[name]]
    worst = max(failed or TOLERANCES, key=differences.__getitem__)
    size = f"largest difference {differences[worst]:.1e}, in {worst}"
    if differences[worst] == np.inf:
        size += " (other points, or another number of them)"
    verdict = "NOT reproduced" if failed else "reproduced"
    return not failed, [*lines, f"Figures 1-4 {verdict}: {size}."]


def update(out: Path, reference: Path) -> list[Path]:
    """Replace each file of the reference by the run's own, and return their paths."""
    return [
        Path(shutil.copyfile(path, reference / name))
        for name, path in _files(out).items()
        if (reference / name).is_file()
    ]


def difference(first: Path, second: Path) -> float:
    """Return the greatest distance between matched points of two CSV files; ∞ if none match.

    Points are matched one to one, among those with the same labels.
    """
    names, X = _points(first)
    others, Y = _points(second)
    if not X or names != others or {k: len(X[k]) for k in X} != {k: len(Y[k]) for k in Y}:
        return np.inf
    worst = 0.0
    for key in X:
        if not np.isfinite(X[key] + Y[key]).all():
            return np.inf
        distance = cdist(X[key], Y[key], "chebyshev")
        worst = max(worst, distance[linear_sum_assignment(distance**2)].max())
    return float(worst)


def _points(path: Path) -> tuple[list[str], dict[tuple[str, ...], np.ndarray]]:
    """Read a CSV file, and return its header and the points under each set of labels."""
    lines = path.read_text("utf-8-sig").strip().splitlines()
    if len(lines) < 2:
        return [], {}
    try:
        cells = np.loadtxt(lines, object, delimiter=",", quotechar='"', ndmin=2)
        names = cells[0].tolist()
        is_label = np.isin(cells[0], _LABELS)
        points = cells[1:, ~is_label].astype(float)
    except ValueError as error:
        raise ValueError(f"{path} is damaged ({error}). Restore it, or run again") from None
    groups = defaultdict(list)
    for number, *labels in zip(range(len(points)), *cells[1:, is_label].T, strict=True):
        groups[tuple(labels)].append(number)
    return names, {labels: points[numbers] for labels, numbers in groups.items()}


def _files(out: Path) -> dict[str, Path]:
    """Return the files that our notebooks' latest runs made, by the names that they gave them."""
    files: dict[str, Path] = {}
    for notebook in bundled():
        record = read_record(out / "figures" / f"{notebook.stem}.json")
        if record and not (out / "notebooks" / f"{notebook.stem}.failed.json").exists():
            files |= {Path(file).name: out / "figures" / file for file in record["files"]}
    return files
