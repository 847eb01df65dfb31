"""Matrix Market files. SciPy reads them, once we know that the data agree with the banner."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from io import BytesIO
from itertools import islice
from typing import IO, Any

import numpy as np
from scipy import io, sparse

from .digits import Printed
from .numerals import NUMERAL, Numerals, Unusual, chunks, scan
from .variables import Unreadable, check_size

_CHUNK_BYTES, _CHUNKS_AT_ONCE = 2**20, 8  # tuned on the benchmark's files
_BANNER = re.compile(
    rb"%%matrixmarket +matrix +(array|coordinate) +(real|double|complex|integer|pattern) +"
    rb"(general|symmetric|hermitian|skew-symmetric)\s*"
)


def read_market(file: IO[bytes]) -> Printed:
    """Read a clean Matrix Market file, with its digits. Raise Unusual where `tidied` may help."""
    first = file.readline()
    banner = _BANNER.fullmatch(first.lower().replace(b"\t", b" "))
    if not banner or not first.startswith(b"%%MatrixMarket"):
        raise Unusual("it does not start like %%MatrixMarket matrix coordinate real general")
    layout, field, symmetry = (word.decode() for word in banner.groups())
    if field == "pattern":
        raise Unreadable("it holds a sparsity pattern, with no values")
    indices = 2 if layout == "coordinate" else 0  # numbers on a line, before the value
    parts = 2 if field == "complex" else 1
    size = next((line for line in file if line.strip() and line[:1] != b"%"), b"").split()
    if len(size) != (3 if indices else 2) or not all(map(bytes.isdigit, size)):
        raise Unusual("its size line is missing or wrong")
    rows, columns, *declared = map(int, size)
    if rows != columns:
        raise Unreadable(f"it declares a matrix of {rows} by {columns}, which is not square")
    first_diagonal = 1 if symmetry == "skew-symmetric" else 0  # of the stored triangle
    side = rows - first_diagonal
    dense = rows**2 if symmetry == "general" else side * (side + 1) // 2
    entries = declared[0] if indices else dense
    check_size((rows, rows), entries if indices else None)

    # Check the syntax and record the digits, before SciPy reads the values.
    found = [np.empty(0, NUMERAL)]
    check = partial(scan, indices=indices, per_line=indices + parts, whole=field == "integer")
    with ThreadPoolExecutor(2) as pool:  # on long chunks NumPy seldom holds the lock
        rest = chunks(file, _CHUNK_BYTES)
        while batch := list(islice(rest, _CHUNKS_AT_ONCE)):
            found += pool.map(check, batch)
    numerals: Numerals = np.concatenate(found).reshape(-1, parts)
    if len(numerals) < entries:
        raise EOFError(f"it has {len(numerals)} of its {entries} entries")
    if len(numerals) > entries:
        raise contradiction(f"it has {len(numerals)} entries, where {entries} are declared")

    file.seek(0)
    try:
        A: Any = io.mmread(_source(file))
    except (ValueError, OverflowError) as error:
        raise Unusual(f"{error} Indices count from 1") from None
    # Put the numerals in the order of the matrix's entries.
    kind = complex if parts == 2 else float
    if indices:
        A = sparse.coo_array((A.data.astype(kind, copy=False), (A.row, A.col)), A.shape)
        if symmetry != "general":  # SciPy appends the mirror images, in order
            row = A.row[:entries]
            col = A.col[:entries]
            _require_one_triangle(row, col, symmetry)
            numerals = np.concatenate([numerals, numerals[row != col]])
    else:
        A = np.ascontiguousarray(A, kind)
        square = np.zeros((rows, rows, parts), NUMERAL)
        if symmetry == "general":
            square = numerals.reshape(square.shape).transpose(1, 0, 2)
        else:
            col, row = np.triu_indices(rows, first_diagonal)
            square[row, col] = square[col, row] = numerals
        numerals = square
    return Printed(A, numerals.ravel())


def _source(file: IO[bytes]) -> str | BytesIO:
    """Return the file's name if it is ASCII and ends in .mtx or .txt, and else its bytes.

    SciPy is quicker with a name than with a stream, but takes the suffix at its word.
    """
    name = getattr(file, "name", "")
    return name if name.isascii() and name.endswith((".mtx", ".txt")) else BytesIO(file.read())


def _require_one_triangle(row: np.ndarray, col: np.ndarray, symmetry: str) -> None:
    """Refuse a symmetric file that stores an entry on both sides, which SciPy would count twice."""
    below = row > col
    above = row < col
    if below.any() and above.any():
        keys = np.maximum(row, col).astype(np.int64) << 32 | np.minimum(row, col)
        if np.isin(keys[below], keys[above]).any():
            raise contradiction(f"it says {symmetry}, and has entries of both triangles")


def contradiction(cause: str) -> Unreadable:
    """Return the error for a file whose first lines say one thing, and whose data another."""
    return Unreadable(
        f"its data contradict its Matrix Market banner or size line: {cause}. Correct those "
        "lines, or write the file again"
    )


def tidied(text: str) -> bytes:
    """Return a Matrix Market text with no comments, and with Fortran's exponents spelt out.

    SciPy would misread those.
    """
    banner, *lines = text[text.lower().index("%%matrixmarket") :].split("\n")
    body = "\n".join(filter(None, (line.partition("%")[0].strip() for line in lines)))
    body = re.sub(r"(?<=[\d.])[dDqQ](?=[-+\d])", "e", body)
    body = re.sub(r"(\.\d+)(?=[-+]\d{3}(?!\S))", r"\1e", body)
    body = re.sub(r"(?<!\S)\+", "", body)
    if odd := re.search(r"[^-+.\deE\s]", body):
        start = max(body.rfind(gap, 0, odd.start()) for gap in " \t\n") + 1
        word = body[start : start + 40].split()[0]
        raise Unreadable(f"{word!r} is not a finite number. Matrix Market needs decimal points")
    return f"%%MatrixMarket{banner[len('%%MatrixMarket') :].lower()}\n{body}\n".encode()
