"""Text files: their encoding, Matrix Market, and tables as people and spreadsheets save them."""

import codecs
import csv
import re
from io import BytesIO

import numpy as np
from scipy import io

from .octave import read_octave
from .variables import Unreadable, Variables, check_size

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but #DIV/0! is a spreadsheet's cell
Row = tuple[int, list[str]]  # a line's number, and its cells


def read_text(raw: bytes) -> Variables:
    text = _decode(raw)
    if re.search(r"^%%MatrixMarket", text, re.IGNORECASE | re.MULTILINE):
        return {"": _read_market(text)}
    if re.search(r"^[#%] name: .*\n\s*[#%] type: ", text, re.MULTILINE):
        return read_octave(text)
    return {"": _read_table(text)}


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Numbers are ASCII, so a legacy code page can spoil only a title.
    text = raw.decode(encoding, errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise Unreadable(
            "it is in no format that load knows. Save .npz, .npy, .mat (in Octave: save -v7), "
            "Matrix Market or CSV, without compression"
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return text.replace("\u2212", "-").replace("\xa0", " ")


def _read_market(text: str) -> object:
    lines = [line.strip() for line in text[text.lower().index("%%matrixmarket") :].split("\n")]
    body = [line for line in lines if line and not line.startswith("%")]
    # SciPy would read "0,5" as 0, and "1.5D+02" as 1.5.
    numbers = re.sub("[dD]", "e", "\n".join(body))
    if odd := re.search(r"\S*[^-+.\deE\s]\S*", numbers):
        raise Unreadable(f"{odd[0]!r} is not a finite number. Matrix Market needs decimal points")
    banner = "%%MatrixMarket" + lines[0][len("%%MatrixMarket") :].lower()
    data = f"{banner}\n{numbers}\n".encode()
    rows, columns, entries, layout, field, symmetry = io.mminfo(BytesIO(data))
    check_size((rows, columns), entries if layout == "coordinate" else None)
    if field == "pattern":
        raise Unreadable("it holds a sparsity pattern, with no values")
    per_line = 2 * (layout == "coordinate") + 1 + (field == "complex")
    if any(len(line.split()) != per_line for line in body[1:]):
        raise EOFError(f"not every line has the {per_line} numbers of an entry")
    if layout == "array" and symmetry != "general":  # one triangle, which SciPy does not count
        entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    if len(body) - 1 != entries:
        raise EOFError(f"it has {len(body) - 1} of its {entries} entries")
    return io.mmread(BytesIO(data), spmatrix=False)


def _read_table(text: str) -> np.ndarray:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    ]

    def fit(separator: str) -> int:
        cells = [cell for _, line in lines[-20:] for cell in _cells(line, separator)]
        return sum(-1 if _number(cell) is None else 1 for cell in cells if cell)

    separator = max(";\t,| ", key=fit)
    rows = [(number, _cells(line, separator)) for number, line in lines]
    return _square([row for row in rows if row[1]], decimal_comma=separator != ",")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return re.sub(r"(?<=\d) +([-+]) +(?=\d)", r"\1", line).split()  # as in 1 + 2i
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> complex | None:
    if "_" in cell or not re.search(r"\d|nan|inf", cell, re.IGNORECASE):
        return None
    try:
        return complex(cell)
    except ValueError:
        cell = re.sub(r"(?<=[\d.]) *([-+]) *(?=[\d.].*[ijm]\)?$)", r"\1", cell.lower())
    try:
        cell = re.sub(r"\*?(im?|j)(?=\)?$)", "j", cell).replace("+-", "-")
        return complex(cell.replace("d", "e").replace(",", "."))
    except ValueError:
        return None


def _square(rows: list[Row], decimal_comma: bool) -> np.ndarray:
    rows = _without_labels(rows)
    if not rows:
        raise Unreadable("it holds no numbers")
    check_size((len(rows), len(rows[0][1])))
    matrix = []
    marks: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        matrix.append([_number(cell) for cell in cells])
        for column, (cell, value) in enumerate(zip(cells, matrix[-1], strict=True), 1):
            if value is None or ("," in cell and not decimal_comma and _is_grouped(cell)):
                raise Unreadable(
                    f"line {line}, column {column}: {cell!r} is not a number. Write entries like "
                    "-1.5e3 or 0.5+2i, with 0 for an empty cell and no thousands separators"
                    + (". Or is the file truncated?" if line == rows[-1][0] else "")
                )
            if re.fullmatch(r"\([^ijIJ]*\)", cell):
                raise Unreadable(
                    f"line {line}, column {column}: {cell!r} is ambiguous, since a spreadsheet's "
                    "brackets mean a negative number. Write it without them, and with its sign"
                )
            marks |= {mark: (line, cell) for mark in ".," if mark in cell}
        if len(cells) != len(rows[0][1]):
            raise Unreadable(
                f"line {line} has {len(cells)} entries, and line {rows[0][0]} has "
                f"{len(rows[0][1])}. The file is truncated, or a cell is missing"
            )
    if len(marks) == 2:
        raise Unreadable(
            "it is ambiguous: line {} has {!r}, and line {} has {!r}. Use one decimal mark, and no "
            "thousands separators".format(*marks["."], *marks[","])
        )
    if len(matrix) != len(matrix[0]):
        raise Unreadable(
            f"it has {len(matrix)} rows of {len(matrix[0])} numbers, which is not square. Is it "
            "truncated, or does it hold an extra row or column?"
        )
    array = np.array(matrix)
    return array if array.imag.any() else array.real


def _is_grouped(cell: str) -> bool:
    """Whether a comma could as well separate thousands, as in 1,234."""
    return re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) is not None


def _without_labels(rows: list[Row]) -> list[Row]:
    """Drop titles, a header and a column of labels, be they words or the counting numbers."""

    def is_text(cells: list[str]) -> bool:
        return sum(_number(cell) is not None for cell in cells) < max(len(cells) - 1, 1) / 2

    def counts(cells: list[str]) -> bool:
        return any(cells == [str(start + j) for j in range(len(cells))] for start in (0, 1))

    def is_title(cells: list[str]) -> bool:
        return _number(cells[0]) is None and len(cells) != len(rows[-1][1])

    while rows and (is_text(rows[0][1]) or is_title(rows[0][1])):
        rows = rows[1:]
    if len(rows) > 1:
        corner, *header = top = rows[0][1]
        if counts(header) if _number(corner) is None else counts(top) and len(rows) > len(top):
            rows = rows[1:]
    first = [cells[0] for _, cells in rows]
    labelled = counts(first) or all(_number(cell) is None for cell in first)
    if labelled and all(len(cells) == len(rows) + 1 for _, cells in rows):
        return [(line, cells[1:]) for line, cells in rows]
    return rows
