"""`load`: from the variables in some files to a pencil."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qpm_core._support.validation import Matrix, error_bounds, square_matrices
from qpm_core.pencil import QuadraticPencil

from ..bounds.consistency import require_self_adjoint, warn_if_squared_truncation
from ..bounds.doubts import in_doubt
from .digits import FULL, SINGLE, losses
from .formats import read
from .stiffness_and_mass import ADVICE, are_misread, look_like_a_pair
from .variables import Variables, is_wanted, plain

_EXPECTED = "A0, A1 and optionally A2; or coefficients C0, C1, C2; or one struct or cell of them"


def load(*paths: str | os.PathLike[str], errors: ArrayLike | None = None) -> QuadraticPencil:
    """Read a pencil from one file, or from one file for each matrix.

    The files hold A0, A1 and optionally A2, or the coefficients of C0 + z C1 + z² C2. The result's
    `source` says which were found. The format is told from the content; docs/files.md lists them.

    Parameters
    ----------
    *paths : one to three paths
    errors : one number or three, optional
        Bounds on the errors of the matrices. By default they allow for the digits that the files
        lost.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/mine.npz", A0=[[5.0]], A1=[[1.0]])
    ...     print(load(f"{folder}/mine.npz").source)
    matrices A0, A1 (A2 is the identity), from mine.npz
    """
    if not 1 <= len(paths) <= 3:
        raise ValueError(f"load takes one file, or one for each matrix; got {len(paths)}")
    files = [Path(path).expanduser() for path in paths]
    # Gather the matrices of all the files under their names.
    named: Variables = {}
    guessed: dict[str, str] = {}  # the user's name for each matrix that was named by its position
    from_cell = False
    for position, path in enumerate(files):
        content = read(path)
        if isinstance(content, QuadraticPencil):
            if len(files) > 1:
                raise ValueError(f"{path} holds a whole pencil; load it alone")
            if errors is None:
                return content
            pencil = QuadraticPencil(*content.matrices, errors, source=content.source)
            return in_doubt(pencil, content.doubts)
        found, is_cell = _named(content, path, len(files))
        from_cell |= is_cell
        for name, value in found:
            if not name:
                name = f"A{position}"
                (variable,) = content
                guessed[name] = (
                    f"{path.name} ({variable})" if variable.isidentifier() else path.name
                )
            if name in named:
                raise ValueError(f"{name} is given twice, the second time in {path}; keep one")
            named[name] = value

    where = ", ".join(path.name for path in files)
    # Choose a full set, and allow for the digits that it lost.
    names = _choose(named, where)
    for name in names:
        if not _is_numeric(named[name]):
            raise ValueError(f"{where}: {name} is not a matrix of numbers. Save it as a plain one")
    lost = losses([named[name] for name in names])
    try:
        matrices = square_matrices(
            {name: _in_double(named.pop(name)) for name in names}, copy=False
        )
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    doubts = _warn_if_stiffness_and_mass(guessed)
    pencil = _pencil(names, matrices, lost, errors, where)
    if from_cell:
        doubts += _warn_if_it_could_be_the_matrices(pencil, where)
    pencil = in_doubt(pencil, doubts)
    warn_if_squared_truncation(pencil)
    return pencil


def _named(content: Variables, path: Path, files: int) -> tuple[list[tuple[str, Any]], bool]:
    """Return one file's matrices, each with a name such as A0 or C1, and whether a cell held them.

    The name is empty if nothing but the order of the files can give it.
    """

    def by_name(variables: Variables) -> list[tuple[str, Any]]:
        found = [(name.upper(), v) for name, v in variables.items() if is_wanted(name, 0)]
        return found if any(_is_numeric(value) for _, value in found) else []

    if found := by_name(content):
        return found, False
    boxes: Variables = {
        name: v for name, v in content.items() if isinstance(v, dict) and by_name(v)
    }
    boxes |= {
        n: v for n, v in content.items() if isinstance(v, list) and v and all(map(_is_numeric, v))
    }
    if len(boxes) > 1:
        raise ValueError(f"{path} is ambiguous: {' and '.join(boxes)} each hold matrices. Save one")
    for box in boxes.values():
        if isinstance(box, dict):
            return by_name(box), False
        return [(f"C{p}", C) for p, C in enumerate(box)], True
    if len(content) == 1 and _is_numeric(value := next(iter(content.values()))):
        if files == 1:
            raise ValueError(
                f"{path} holds one matrix, so A0 or A1 is missing. Pass one file for each: "
                "load('A0.csv', 'A1.csv')"
            )
        in_name = re.findall(r"(?<![A-Z0-9])([AC])_?([0-2])(?![0-9])", path.stem.upper())
        return [("".join(in_name[0]) if len(in_name) == 1 else "", value)], False
    advice = f". {ADVICE}" if look_like_a_pair(content) else ""
    raise ValueError(
        f"{path} holds {', '.join(content) or 'nothing'}; expected {_EXPECTED}{advice}"
    )


def _is_numeric(value: Any) -> bool:
    """Say whether a variable is an array or a sparse matrix of numbers."""
    value = plain(value)
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"


def _in_double(value: Any) -> Matrix:
    """Return a variable as a matrix, with a sparse one's duplicates summed in double precision.

    SciPy would add them up in their own type, which may round or overflow.
    """
    A = plain(value)
    if isinstance(A, np.ndarray):
        return A
    A = A.tocoo()
    data = A.data.astype(complex if A.dtype.kind == "c" else float, copy=False)
    return sparse.csr_array((data, A.coords), A.shape)


def _warn_if_stiffness_and_mass(guessed: dict[str, str]) -> list[str]:
    """Warn if the user's names suggest a stiffness and a mass matrix, read as A0 and A1.

    Return a list with that warning in a few words, or an empty one.
    """
    if not are_misread(guessed):
        return []
    read_as = ", ".join(f"{given} was read as {name}" for name, given in guessed.items())
    warnings.warn(
        f"{read_as}. But the names suggest a stiffness and a mass matrix, and then the intervals "
        f"mean nothing. {ADVICE}. If the reading is right, put A0 and A1 in the files' names",
        stacklevel=3,
    )
    return ["the files seem to hold a stiffness and a mass matrix, and then this means nothing"]


def _warn_if_it_could_be_the_matrices(pencil: QuadraticPencil, where: str) -> list[str]:
    """Warn if a cell's second matrix makes sense both as -2 A1 and as A1, as it has no name.

    Return a list with that warning in a few words, or an empty one.
    """
    with suppress(ValueError):
        A0, A1, A2 = pencil.matrices
        require_self_adjoint(
            QuadraticPencil(A0, -2 * A1, A2, np.multiply(pencil.errors, [1, 2, 1]))
        )
        warnings.warn(
            f"{where}: the cell was read as the coefficients C0, C1, C2, with C1 = -2 A1, but it "
            "could as well be {A0, A1, A2}. If it is, the intervals are false. Save the matrices "
            "under their names",
            stacklevel=3,
        )
        return ["the cell could as well be {A0, A1, A2}, and then this is false"]
    return []


def _choose(named: Variables, where: str) -> list[str]:
    """Return the names of a full set of matrices, or else of coefficients; or raise ValueError."""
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
    lost: list[tuple[int, float]],
    errors: ArrayLike | None,
    where: str,
) -> QuadraticPencil:
    """Return the pencil, with the errors that were given or else those of the lost digits."""
    bounds = [float(bound) for _, bound in lost] + [0.0] * (3 - len(names))
    source = f"matrices {', '.join(names)}" + (" (A2 is the identity)" if len(names) == 2 else "")
    if names[0] == "C0":
        source = "polynomial coefficients C0, C1, C2 (C1 = -2 A1)"
        matrices[1] = cast(Matrix, matrices[1] / -2)
        bounds[1] = bounds[1] / 2
    if len(names) == 3 and np.all(matrices[2].diagonal().real < 0):
        matrices = [-A for A in matrices]
        source = source + ", all negated"

    digits = min(digits for digits, _ in lost)
    if errors is not None:
        bounds = list(error_bounds("errors", errors))
        caveat = ""
    elif digits < FULL:
        kept = f"{digits} significant digits"
        if digits == SINGLE:
            kept += ", as in single precision"
        caveat = f"Those bounds are an estimate: they allow for rounding to {digits} digits."
        warnings.warn(
            f"{where}: entries have only {kept}. To allow for the rest, "
            f"errors is set to ({', '.join(f'{bound:.2g}' for bound in bounds)}), which widens the "
            "enclosures. Save 17 digits, or pass errors=0 if the entries are exact",
            stacklevel=3,
        )
    else:
        caveat = "The numbers in the files are taken as exact"
        caveat += ", but for their last digits." if any(bounds) else "."
    A0 = matrices[0]
    A1 = matrices[1]
    A2 = matrices[2] if len(matrices) > 2 else None
    return QuadraticPencil(
        A0,
        A1,
        A2,
        bounds,
        caveat=caveat,
        source=f"{source}, from {where}",
        estimated=errors is None and digits < FULL,
    )
