"""The spectra that the runs found, gathered into one table and, for a sweep, one figure.

A notebook takes part by writing spectrum.csv into its `output_dir`, with `Spectrum.to_csv`.
"""

import base64
import csv
import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from .._support.atomic import atomic_file
from .._support.tables import write_csv

NAME = "spectrum.csv"
_COLUMNS = ["kind", "lower", "upper"]
# A user's own spectrum.csv has the same columns as ours, so we know ours by its checksum.
_CHECKSUM = ".spectrum.sha256"
_DPI = 130  # chosen: sharp at the width of the report


def read_spectrum(out: Path, folder: str, files: list[str]) -> list[list[str]] | None:
    """Return the lines of the spectrum.csv among a run's files, less its header; or None."""
    for file in files:
        path = out / folder / "figures" / file
        if path.name == NAME and path.is_file():
            lines = list(csv.reader(io.StringIO(path.read_text("utf-8-sig", "replace"))))
            if lines[:1] == [_COLUMNS] and all(len(line) == len(_COLUMNS) for line in lines):
                return lines[1:]
    return None


def write_spectra(out: Path, runs: list[dict[str, Any]]) -> Path | None:
    """Write the spectra of these runs to one spectrum.csv; or return None if a user's is there.

    The first columns tell the runs apart: the notebook if there are several, and each parameter
    that was swept or that differs between two runs.
    """
    path = out / NAME
    checksum = out / _CHECKSUM
    is_ours = path.is_file() and checksum.is_file() and checksum.read_bytes() == _checksum(path)
    if path.exists() and not is_ours:
        return None
    settings = [{"notebook": run["notebook"], **run["parameters"]} for run in runs]
    names = dict.fromkeys(name for run in runs for name in run["sweep"])
    for own in settings:
        for name, value in own.items():
            if any(other.get(name, value) != value for other in settings):
                names[name] = None
    lines = [[*names, *_COLUMNS]]
    for run, own in zip(runs, settings, strict=True):
        lines += [[*map(own.get, names), *line] for line in run["spectrum"]]
    write_csv(path, lines, line_end="\r\n")
    with atomic_file(checksum) as file:
        file.write(_checksum(path))
    return path


def _checksum(path: Path) -> bytes:
    """Return the SHA-256 of a file, in hexadecimal."""
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def sweep_picture(runs: list[dict[str, Any]]) -> dict[str, str] | None:
    """Return a PNG in base 64 and its caption, if the runs' spectra are a sweep of one number."""
    from ..notebook import plots, rules  # slow to load

    runs = [run for run in runs if run["spectrum"] is not None]
    if len(runs) < 2 or len(runs[0]["sweep"]) != 1:
        return None
    (name,) = runs[0]["sweep"]
    try:
        values = [rules.real(name, run["sweep"][name]) for run in runs]
        bands = [_ends(run["spectrum"], "band") for run in runs]
        levels = [_ends(run["spectrum"], "eigenvalue").mean(axis=1) for run in runs]
    except ValueError:  # the sweep is of formulas, say
        return None
    png = io.BytesIO()
    figure = plots.sweep(values, levels, bands, name)
    figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    plots.plt.close(figure)
    caption = f"The eigenvalues against {name}, over the bands."
    return {"caption": caption, "data": base64.b64encode(png.getvalue()).decode()}


def _ends(lines: list[list[str]], kind: str) -> np.ndarray:
    """Return the lower and upper ends on the lines of this kind, in the shape (k, 2)."""
    return np.array([line[1:] for line in lines if line[0] == kind], float).reshape(-1, 2)
