"""The copies of our notebooks that `qpm init` hands out."""

import re
from pathlib import Path

import nbformat

# A link out of the notebooks' folder, to the manual or the source. The copies have neither.
_LINK_TO_THE_PROJECT = re.compile(r"\[([^\]]*)\]\(\.\./([^)#]*)[^)]*\)")


def copy_of(source: Path, with_solutions: bool) -> bytes:
    """Return a notebook's file, with each link to the rest of the project written as text.

    Without solutions, each exercise gets an empty cell, and no cell has an output.
    """
    notebook = nbformat.read(source, as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _LINK_TO_THE_PROJECT.sub(_as_text, cell.source)
        elif not with_solutions:
            cell.outputs = []
            cell.execution_count = None
            if "solution" in cell.metadata.get("tags", []):
                cell.source = ""
                cell.metadata = {}
    return f"{nbformat.writes(notebook)}\n".encode()


def _as_text(link: re.Match[str]) -> str:
    """Return a link's words, followed by the file's path if they do not name it."""
    words, path = link.groups()
    return words if path in words else f"{words} (`{path}` in the project)"
