"""Find notebooks, and read their titles and parameters without running them."""

import ast
import os
import re
from dataclasses import dataclass
from pathlib import Path

import nbformat

from .._support.arguments import suggestion

# The parts of the book, each with the numbers of its chapters in the order of reading.
PARTS = {
    "Part I. The paper": ("01", "02", "03", "04", "05", "06", "07", "08", "15", "17"),
    "Part II. The method at work": ("09", "10", "11", "12", "13", "14", "16", "18", "19"),
}


@dataclass(frozen=True)
class Notebook:
    """A notebook's file, its first heading, and its parameters with the comment beside each."""

    path: Path
    title: str
    defaults: dict[str, object]
    descriptions: dict[str, str]
    question: str = ""  # a quotation right under the heading, for the book's contents

    @property
    def name(self) -> str:
        """Return the file's name, with no suffix."""
        return self.path.stem


def bundled() -> list[Path]:
    """Return the paths of our own notebooks, in the package or beside it in a checkout."""
    package = Path(__file__).parents[1]
    home = package if (package / "notebooks").is_dir() else package.parent
    return sorted(home.glob("notebooks/[0-9][0-9]_*.ipynb"))


def reading_order(name: str) -> tuple[int, str]:
    """Return a key that sorts the chapters in the book's order, and a user's after them."""
    numbers = [number for part in PARTS.values() for number in part]
    is_ours = name in {path.stem for path in bundled()} and name[:2] in numbers
    return numbers.index(name[:2]) if is_ours else len(numbers), name


def select(words: tuple[str, ...]) -> list[Notebook]:
    """Return the notebooks that these numbers, names or paths stand for; with none, all ours."""
    paths = list(dict.fromkeys(map(_find, words))) or bundled()
    if len({path.stem.casefold() for path in paths}) < len(paths):
        raise ValueError("two of these notebooks have one name; run them with different --out")
    return [read(path) for path in paths]


def _find(word: str) -> Path:
    """Return the path of the notebook with this number, name or path, or raise ValueError."""
    if word.endswith(".ipynb") and (path := Path(os.path.expanduser(word))).is_file():
        return path.resolve()
    for path in bundled():
        if word.removesuffix(".ipynb").zfill(2) in (path.stem, *path.stem.split("_", 1)):
            return path
    hint = suggestion(word, [path.stem for path in bundled()])
    raise ValueError(f"there is no notebook {word!r}, by number, name or path. {hint}")


def read(path: Path) -> Notebook:
    """Read a notebook's title, question and parameters, without running it."""
    try:
        cells = nbformat.read(path, as_version=4).cells
    except Exception as error:
        raise ValueError(f"{path} is not a notebook that can be read: {error}") from None
    headings = (c.source for c in cells if c.cell_type == "markdown" and c.source.startswith("# "))
    heading, _, below = next(headings, f"# {path.stem}").partition("\n")
    question = re.match(r"\s*> (.*)", below)
    source = next((c.source for c in cells if "parameters" in c.metadata.get("tags", [])), "")
    defaults = {}
    descriptions = {}
    try:
        statements = ast.parse(source).body
    except SyntaxError as error:
        raise ValueError(f"the parameters cell of {path} must be plain Python: {error}") from None
    for node in statements:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            defaults[name] = parse_value(ast.unparse(node.value))
            last_line = source.splitlines()[(node.end_lineno or 1) - 1]
            descriptions[name] = last_line.partition("  # ")[2]
    return Notebook(path, heading[2:], defaults, descriptions, question[1] if question else "")


def parse_value(text: str) -> object:
    """Return the number, string, list, None or truth value that a text spells; or the text.

    Examples
    --------
    >>> parse_value("1e-8"), parse_value("(1, 2)"), parse_value("1+2j")
    (1e-08, [1, 2], '1+2j')
    """

    def plain(value: object) -> object:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float) and abs(value) < float("inf"):
            return value
        raise ValueError

    try:
        return plain(ast.literal_eval({"true": "True", "false": "False"}.get(text, text)))
    except (ValueError, SyntaxError, TypeError):
        return text
