"""Rows of strings as a table, for a terminal or for Jupyter. The first row is the header."""

from collections.abc import Sequence
from html import escape

MIME_TYPE = "application/vnd.qpm.claims+json"  # of a table of claims, which `qpm run` collects
NUMBERS_KEY = "qpm_numbers"  # in the metadata of that output: the numbers of each claim
CAPTION_KEY = "qpm_caption"  # in the metadata of an output that is the caption of a figure


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def html_table(rows: Sequence[Sequence[str]], align: str = "right") -> str:
    def line(tag: str, row: Sequence[str]) -> str:
        cells = (f'<{tag} style="text-align:{align}">{escape(cell)}</{tag}>' for cell in row)
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(line("td", row) for row in rows[1:])
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>\n{body}\n</tbody></table>"
