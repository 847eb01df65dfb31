"""`load`: from the variables in some files to a pencil."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._support.validation import Matrix, error_bounds, square_matrices
from ..bounds.consistency import warn_if_squared_truncation
from ..pencil import QuadraticPencil
from .binary import read_mat, read_mat73, read_npy, read_npz
from .digits import FULL, lost_digits
from .text import read_text
from .variables import Unreadable, Variables

_EXPECTED = "A0, A1 and optionally A2; or coefficients C0, C1, C2; or one cell array of them"


def load(*paths: str | os.PathLike[str], errors: Any = None) -> QuadraticPencil:
    """Read a pencil from one file, or from one file for each matrix.

    Takes A0, A1 and optionally A2, or the coefficients of C0 + z C1 + z² C2; the result's `source`
    says which it found. The format is told from the content (see docs/files.md).

    Text and single precision lose digits, and the result's `errors` allows for that. Pass `errors`
    to state the bounds yourself instead.
    """
    if not 1 <= len(paths) <= 3:
        raise ValueError(f"load takes one file, or one for each matrix; got {len(paths)}")
    files = [Path(path).expanduser() for path in paths]
    named: Variables = {}
    from_text = set()
    for position, path in enumerate(files):
        content, is_text = _read(path)
        if isinstance(content, QuadraticPencil):
            if len(files) > 1:
                raise ValueError(f"{path} holds a whole pencil; load it alone")
            if errors is None:
                return content
            return QuadraticPencil(*content.matrices, errors, source=content.source)
        for name, value in _named(content, path, position, len(files)):
            if name in named:
                raise ValueError(f"{name} is given twice, the second time in {path}; keep one")
            named[name] = value
            from_text |= {name} if is_text else set()

    where = ", ".join(path.name for path in files)
    names = _choose(named, where)
    try:
        matrices = square_matrices({name: named[name] for name in names})
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    losses = [
        lost_digits(A if name in from_text else named[name], name in from_text)
        for name, A in zip(names, matrices, strict=True)
    ]
    pencil = _pencil(names, matrices, losses, errors, where)
    warn_if_squared_truncation(pencil)
    return pencil


def _read(path: Path) -> tuple[Variables | QuadraticPencil, bool]:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path} (looked from {Path.cwd()})")
    with path.open("rb") as file:
        start = file.read(520)
    try:
        if start.startswith(b"\x93NUMPY"):
            return read_npy(path), False
        if start.startswith(b"PK\x03\x04"):
            return read_npz(path), False
        if start.startswith(b"MATLAB 7.3") or start[512:516] == b"\x89HDF":
            return read_mat73(path), False
        is_version_4 = path.suffix.lower() == ".mat" and start[2:4] == start[6:8] == b"\0\0"
        if start.startswith(b"MATLAB 5.0") or start[124:128] == b"\0\1IM" or is_version_4:
            return read_mat(path), False
        return read_text(path.read_bytes()), True
    except (Unreadable, MemoryError, PermissionError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise ValueError(
            f"cannot read {path}: the file is truncated or damaged ({error}). Save or copy it again"
        ) from error


def _named(content: Variables, path: Path, position: int, files: int) -> list[tuple[str, Any]]:
    """The matrices of one file, as A0, A1, ... or C0, C1, ..."""
    read = {name: value for name, value in content.items() if value is not None}
    found = [(n.upper(), v) for n, v in read.items() if re.fullmatch(r"[AC]\d+", n, re.IGNORECASE)]
    cells = [v for v in read.values() if isinstance(v, list) and all(map(_is_numeric, v))]
    if found and not any(isinstance(value, list) for _, value in found):
        return found
    if len(cells) == 1:
        return [(f"C{p}", C) for p, C in enumerate(cells[0])]
    if len(content) == len(read) == 1 and not cells:
        (value,) = read.values()
        if files == 1:
            raise ValueError(
                f"{path} holds one matrix, so A0 or A1 is missing. Pass one file for each: "
                "load('A0.csv', 'A1.csv')"
            )
        in_name = re.findall(r"(?<![A-Z0-9])([AC])_?([0-2])(?![0-9])", path.stem.upper())
        return [("".join(in_name[0]) if len(in_name) == 1 else f"A{position}", value)]
    raise ValueError(f"{path} holds {', '.join(content) or 'nothing'}; expected {_EXPECTED}")


def _is_numeric(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"


def _choose(named: Variables, where: str) -> list[str]:
    for letter, needed in [("A", 2), ("C", 3)]:
        names = sorted(name for name in named if name[0] == letter)
        if names in ([f"{letter}{p}" for p in range(count)] for count in range(needed, 4)):
            return names
    missing = [f"{min(named)[0]}{p}" for p in range(3) if f"{min(named)[0]}{p}" not in named]
    cause = f"{missing[0]} is missing" if missing else "the polynomial is not quadratic"
    raise ValueError(f"{where}: found {', '.join(sorted(named))}, so {cause}. Expected {_EXPECTED}")


def _pencil(
    names: list[str],
    matrices: list[Matrix],
    losses: list[tuple[int, float]],
    errors: Any,
    where: str,
) -> QuadraticPencil:
    bounds = [float(bound) for _, bound in losses] + [0.0] * (3 - len(names))
    source = f"matrices {', '.join(names)}" + (" (A2 is the identity)" if len(names) == 2 else "")
    if names[0] == "C0":
        source = "polynomial coefficients C0, C1, C2 (C1 = -2 A1)"
        matrices[1], bounds[1] = matrices[1] / -2, bounds[1] / 2
    if len(names) == 3 and np.all(matrices[2].diagonal().real < 0):
        matrices, source = [-A for A in matrices], source + ", all negated"

    digits = min(digits for digits, _ in losses)
    caveat = ""
    if errors is not None:
        bounds = list(error_bounds("errors", errors))
    elif digits < FULL:
        caveat = f"Those bounds are an estimate: they allow for rounding to {digits} digits."
        warnings.warn(
            f"{where}: the entries have only {digits} significant digits. To allow for the rest, "
            f"errors is set to ({', '.join(f'{bound:.2g}' for bound in bounds)}), which widens the "
            "enclosures. Save 17 digits, or pass errors=0 if the entries are exact",
            stacklevel=3,
        )
    A0, A1, A2 = [*matrices, None][:3]
    return QuadraticPencil(A0, A1, A2, bounds, caveat=caveat, source=f"{source}, from {where}")
