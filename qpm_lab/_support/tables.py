"""Rows as a table, for a terminal, for Jupyter or in a CSV file. The first row is the header."""

import csv
import io
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape

from .atomic import atomic_file

MIME_TYPE = "application/vnd.qpm.claims+json"  # of a table of claims, which `qpm run` collects
NUMBERS_KEY = "qpm_numbers"  # in the metadata of that output: the numbers of each claim
CAPTION_KEY = "qpm_caption"  # in the metadata of an output that is the caption of a figure
ANSWER_KEY = "qpm_answer"  # in the metadata of an exercise's solution: its text, unfolded
ASSUMPTION_KEY = "qpm_assumption"  # in the metadata of a table of enclosures
LESSON = "lesson"  # marks a claim or a figure that no parameter changes
SEE_ASSUMPTION = "See .assumption."
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # in a spreadsheet
_NEGATIVE_NUMERAL = re.compile(r"-(inf|[0-9]+(\.[0-9]*)?(e[+-]?[0-9]+)?)")  # which is no formula


def printable(text: str) -> str:
    """Return the text, with an escape for each letter that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def listed(text: str, *assumptions: str) -> str:
    r"""Return the text, with each line of the assumptions added below it as an item of a list.

    An item that occurs twice is kept only in its last place.

    Examples
    --------
    >>> print(listed("It holds.", "If this.\nAnd that.", ""))
    It holds.
    - If this.
    - And that.
    """
    claim, *items = text.splitlines()
    items += [f"- {line}" for assumption in assumptions for line in assumption.splitlines() if line]
    last_places = dict.fromkeys(reversed(items))
    return "\n".join([claim, *reversed(last_places)])


def with_its_assumption(
    text: str, metadata: Mapping[str, str], spelt: Callable[[str], str] = str
) -> str:
    """Return a table's text with its whole assumption in place of the pointer to it.

    That is for a page, whose reader cannot ask for `.assumption`.
    """
    assumption = metadata.get(ASSUMPTION_KEY)
    return text.replace(SEE_ASSUMPTION, spelt(assumption)) if assumption else text


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Return the rows as lines of text, with each column aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def html_table(rows: Sequence[Sequence[str]], align: str = "right") -> str:
    """Return the rows as an HTML table, with every cell escaped."""

    def line(tag: str, row: Sequence[str]) -> str:
        cells = (f'<{tag} style="text-align:{align}">{escape(cell)}</{tag}>' for cell in row)
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(line("td", row) for row in rows[1:])
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>\n{body}\n</tbody></table>"


def write_csv(
    path: str | os.PathLike[str], rows: Iterable[Iterable[object]], line_end: str = "\n"
) -> None:
    """Write rows in UTF-8. An apostrophe keeps a spreadsheet from running a text as a formula."""
    lines = []
    for row in rows:
        # The writer quotes a cell that holds a character of its own line end, which has both.
        line = io.StringIO()
        csv.writer(line, lineterminator="\r\n").writerow(map(_guarded, row))
        lines.append(line.getvalue().removesuffix("\r\n") + line_end)
    with atomic_file(path) as file:
        file.write("".join(lines).encode(errors="replace"))


def _guarded(cell: object) -> object:
    """Return the cell, after an apostrophe if a spreadsheet would take it for a formula."""
    if not isinstance(cell, str) or _NEGATIVE_NUMERAL.fullmatch(cell):
        return cell
    return f"'{cell}" if cell.lstrip(" ").startswith(_STARTS_A_FORMULA) else cell
