"""Tables of numbers, as programs, people and spreadsheets save them.

`read_clean_table` is the quick route, for a bare square of numbers. Anything else goes to
`read_table`, which finds the separator, drops titles and labels, and refuses what is ambiguous.
"""

import csv
import re
from io import BytesIO
from typing import IO, NamedTuple

import numpy as np

from .digits import Printed
from .numerals import NUMERAL, Unusual, chunks, scan
from .variables import Unreadable, check_size


class Row(NamedTuple):
    """The cells of one line of the file, with that line's number."""

    line: int
    cells: list[str]


_MOST_TRIPLET_COLUMNS = 4  # derived: so few may be 'i j re im', and not a matrix
_SAMPLE_LINES = 20  # tuned: the separator is judged from the last lines, which are free of titles
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but #DIV/0! is a spreadsheet's cell
_REAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_NUMBER = re.compile(
    rf"([-+]?{_REAL})(?: *([-+]) *({_REAL})\*?(?:im?|j))?|([-+]?{_REAL})\*?(?:im?|j)"
)
# Cells that stand for a number, and so are never labels; and what to say of each.
_FORMS = {
    r"[-+]?(nan|na|inf\w*)$|#": "NaN, infinity or an error value; every entry must be finite",
    r"[-+]?\d+ */+ *\d+$": "a fraction. Write it as a decimal, with 17 digits",
    r".*\d(\*\^|`)": "in Mathematica's notation. Export as MTX or CSV, or replace *^ by e",
    r"\([^,()]*(,[^,()]*\).*)?$": "Fortran's complex form (re,im). Write it like 0.5+2i",
    r"[-+]?\d*\.\d+[-+]\d{3}$": "a Fortran number that has lost its E. Write it with ES25.17E3",
    r"[\[{]|.*[\]}];?$": "part of a list in brackets, as in JSON. Save the numbers alone, as CSV",
    r"[-+(]*([$€£]? *\.?\d|(pi|π|sqrt|√|exp|log|sin|cos)\b)": "not a number. Write entries like "
    "-1.5e3 or 0.5+2i, with no formulas, units or thousands separators",
}


def read_clean_table(file: IO[bytes]) -> Printed:
    """Read a square of numbers and nothing else, a piece at a time; or raise Unusual."""
    while (first := file.readline()).startswith((b"# ", b"% ")):
        pass
    file.seek(-len(first), 1)
    separator = next((mark for mark in ",;" if mark.encode() in first), None)
    size = len(first.split(separator.encode() if separator else None))
    start = file.tell()
    is_complex = b"j" in first or b"i" in first
    if size <= _MOST_TRIPLET_COLUMNS or file.seek(0, 2) < size**2:
        raise Unusual("it needs a closer look")
    file.seek(start)
    check_size((size, size))
    A = np.empty((size, size), complex if is_complex else float)
    numerals = np.empty(A.view(float).shape, NUMERAL)
    row = 0
    for chunk in filter(bytes.strip, chunks(file)):
        words = chunk.translate(bytes.maketrans(b",;", b"  "))
        if is_complex:
            chunk = chunk.replace(b"i", b"j")
            words = words.translate(None, b"()ij")
            words = words.replace(b"+", b" ").replace(b"-", b" -")
            for e in b"e", b"E":
                words = words.replace(e + b" ", e)
        try:
            found = scan(words)
            block = np.loadtxt(BytesIO(chunk), A.dtype, None, separator, ndmin=2)
            rows = slice(row, row + len(block))
            row = rows.stop
            A[rows] = block.reshape(A[rows].shape)
            numerals[rows] = found.reshape(len(block), -1)
        except ValueError as error:
            raise Unusual(error) from None
    if row != size:
        raise Unusual("it is not square")
    return Printed(A, numerals.ravel())


def read_table(text: str) -> Printed:
    r"""Read a square matrix from any table that leaves no room for two readings.

    Examples
    --------
    >>> read_table("left;right\n1,5;2\n2;3\n").matrix
    array([[1.5, 2. ],
           [2. , 3. ]])
    """
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    ]

    def fit(separator: str) -> float:
        """Score a separator by its numbers, less its other cells."""
        cells = [
            cell for _, line in lines[-_SAMPLE_LINES:] for cell in _cells(line, separator) if cell
        ]
        return sum(1 if _number(cell) else -0.9 if _form(cell) else -1 for cell in cells)

    separator = max(";\t,| ", key=fit)
    rows = [Row(number, cells) for number, line in lines if (cells := _cells(line, separator))]
    _refuse_other_layouts(rows)
    return _square(_without_labels(rows), separator != ",", complete=text.endswith("\n"))


def _cells(line: str, separator: str) -> list[str]:
    """Split a line into its cells, with no empty ones at its end."""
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


def _number(cell: str) -> tuple[str, str] | None:
    """Return a cell's real and imaginary parts as printed, or None if it is no number."""
    cell = cell.lower().replace("d", "e").replace("+-", "-")
    if cell[:1] + cell[-1:] == "()" and cell[-2] in "ij":
        cell = cell[1:-1]
    if not (match := _NUMBER.fullmatch(cell.replace(",", "."))):
        return None
    real, sign, imaginary, alone = match.groups()
    return real or "0", sign + imaginary if sign else alone or "0"


def _form(cell: str) -> str | None:
    """Return what is wrong with a cell that stands for a number, or None for any other cell."""
    if re.fullmatch(r"\([-+\d.eE]*\)", cell):
        return "ambiguous, since a spreadsheet's brackets mean a negative number. Write its sign"
    return next((say for form, say in _FORMS.items() if re.match(form, cell.lower())), None)


def _is_label(cell: str) -> bool:
    """Say whether a cell is text: neither a number, nor a faulty form of one."""
    return not _number(cell) and not _form(cell)


def _refuse_other_layouts(rows: list[Row]) -> None:
    """Raise Unreadable for a layout that could pass for a table, such as a list of triplets."""
    table = [cells for _, cells in rows if not _is_label(cells[0])]
    if any(re.fullmatch("[RCP][SUH]A", cells[0][:3]) for _, cells in rows[2:3]):
        raise Unreadable("it is in Harwell-Boeing format. Convert it to Matrix Market")
    if len(table) < 2 or not rows[0].cells[0]:  # an empty corner stands beside labels
        return
    if len(table[0]) <= 2 and set(table[0]) == {str(len(table) - 1)} == {str(len(table[1]))}:
        raise Unreadable("its first line gives the size of the matrix. Delete that size line")
    index = re.compile(r"\d+(\.0*)?|\d\.\d+[eE]\+\d+")
    indexed = all(
        len(cells) in (3, 4) and all(index.fullmatch(c) and float(c) % 1 == 0 for c in cells[:2])
        for cells in table
    )
    square = all(len(cells) == len(table) for cells in table)
    if indexed and not (square and all(table[j][:2] == [table[0][j], table[1][j]] for j in (0, 2))):
        labelled = [cells[1:] for cells in table]
        if len(table) < 3 or square or [*map(list, zip(*labelled, strict=False))] != labelled:
            raise Unreadable(
                f"it is not {'Hermitian' if square else 'square'}, and looks like triplets 'i j "
                "value'. If so, put two lines before them: '%%MatrixMarket matrix coordinate real "
                "general' and 'rows columns entries'"
            )


def _without_labels(rows: list[Row]) -> list[Row]:
    """Drop titles, a header and a column of labels, be they words or the counting numbers."""

    def is_text(cells: list[str]) -> bool:
        return sum(not _is_label(cell) for cell in cells) < max(len(cells) - 1, 1) / 2

    def counts(cells: list[str]) -> bool:
        return any(cells == [str(start + j) for j in range(len(cells))] for start in (0, 1))

    def is_title(cells: list[str]) -> bool:
        is_prose = _is_label(cells[0]) or re.search(r"[^\W\d]{3}", cells[0]) is not None
        return is_prose and len(cells) != len(rows[-1].cells)

    while rows and (is_text(rows[0].cells) or is_title(rows[0].cells)):
        rows = rows[1:]
    if len(rows) > 1:
        corner, *header = top = rows[0].cells
        if counts(header) if _is_label(corner) else counts(top) and len(rows) > len(top):
            rows = rows[1:]
        elif _is_label(corner) and header == [cells[0] for _, cells in rows[1:]]:
            raise Unreadable(
                f"line {rows[0].line}, column 1 is {corner!r}, so the first row and column may be "
                "labels or entries. Save no labels (in pandas: header=False, index=False), or fill "
                "in that cell"
            )
    first = [cells[0] for _, cells in rows]
    labelled = counts(first) or all(cell and _is_label(cell) for cell in first)
    if labelled and all(len(cells) == len(rows) + 1 for _, cells in rows):
        return [Row(line, cells[1:]) for line, cells in rows]
    return rows


def _square(rows: list[Row], decimal_comma: bool, complete: bool) -> Printed:
    """Return the matrix of these cells, or raise an error that names the faulty cell.

    `complete` says that the file ended on a whole line.
    """
    if not rows:
        raise Unreadable("it holds no numbers")
    size = len(rows[0].cells)
    last = rows[-1].line
    check_size((len(rows), size))
    parts: list[str] = []
    marks: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        if line == last and not complete and len(cells) < size:
            raise EOFError(f"line {line} stops short")
        for column, cell in enumerate(cells, 1):
            if not (number := _number(cell)) or (not decimal_comma and _is_grouped(cell)):
                cause = _form(cell) or "not a number. Write 0 for an empty cell"
                raise Unreadable(f"line {line}, column {column}: {cell!r} is {cause}")
            parts += number
            marks |= {mark: (line, cell) for mark in ".," if mark in cell}
        if len(cells) != size:
            raise Unreadable(
                f"line {line} has {len(cells)} entries, and line {rows[0].line} has {size}. Write "
                "the whole matrix, with each row on one line and 0 for an empty cell"
            )
    if len(marks) == 2:
        raise Unreadable(
            "it is ambiguous: line {} has {!r}, and line {} has {!r}. Use one decimal mark, and no "
            "thousands separators".format(*marks["."], *marks[","])
        )
    if len(rows) != size:
        cure = "Write each row on one line, with no other numbers"
        if len(rows) < size != 2 * len(rows) and len(rows) > 1:
            cure = "Is it truncated, or does it hold an extra column?"
        elif size == 2 * len(rows):
            cure = "If these are real and imaginary parts, write them like 0.5+2i"
        raise Unreadable(f"it has {len(rows)} rows of {size} numbers, which is not square. {cure}")
    is_real = set(parts[1::2]) == {"0"}
    parts = parts[::2] if is_real else parts
    A = np.array(parts, float).view(float if is_real else complex).reshape(size, size)
    return Printed(A, scan(" ".join(parts).encode()))


def _is_grouped(cell: str) -> bool:
    """Say whether a comma in this cell could as well separate thousands, as in 1,234."""
    return "," in cell and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) is not None
