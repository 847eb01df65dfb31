"""The executed notebooks as a book of linked pages, which need no network and no script.

Formulas become MathML, and pictures are embedded. A page of the manual or a source file of ours
that a notebook links to becomes a page too. A link that would lead nowhere becomes plain text.
"""

import base64
import os
import posixpath
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from html import escape, unescape
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from xml.etree.ElementTree import Element, tostring

import nbformat
from latex2mathml.converter import convert_to_element
from nbconvert.filters import strip_ansi
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbconvert.preprocessors import CoalesceStreamsPreprocessor
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from .._support.tables import ANSWER_KEY, CAPTION_KEY, MIME_TYPE, with_its_assumption
from .catalogue import reading_order
from .report import printed, records_in, stem_of, write_html

_PROJECT = Path(__file__).parents[2]
_OUR_FILES = re.compile(r"docs/\w+\.md|qpm_(core|lab)/[\w/]+\.py")
_OUR_PICTURES = re.compile(r"docs/pictures/\w+\.png")
# The converter leaves no space after such a name, so cos x would read as cosx.
_FUNCTION_NAME = re.compile(r"<mi>[a-z]{2,}</mi>(?=<m[in][ >])")
_ENTITY = re.compile(r"&amp;(#x[0-9A-F]{4,6};)")  # the converter's symbols, once escaped
# It does not know these environments, and would print their & signs.
_ENVIRONMENT = re.compile(r"\\(begin|end)\{(aligned|gathered|gather|eqnarray)\*?\}")
_COLUMNS = {"gathered": "{c}", "gather": "{c}", "eqnarray": "{rcl}"}
_FOLDED = {"setup": "Set-up", "solution": "Solution"}  # a cell's tag, and the label of its fold


@dataclass
class _Book:
    """What a link may lead to."""

    titles: dict[str, str]  # of the notebooks, by name
    contents: str  # the address of index.html
    appendices: list[str] = field(default_factory=list)  # our files that are linked to so far

    def address(self, url: str, folder: str) -> str | None:
        """Return where a link from this folder of the project leads in the book, or None."""
        parts = urlsplit(url)
        if parts.scheme or parts.netloc:
            return url
        anchor = f"#{_slug(unquote(parts.fragment))}" if parts.fragment else ""
        path = posixpath.normpath(posixpath.join(folder, unquote(parts.path)))
        if not parts.path:
            return anchor
        if path.endswith(".ipynb") and Path(path).stem in self.titles:
            return f"{quote(Path(path).stem)}.html{anchor}"
        if _OUR_FILES.fullmatch(path) and (_PROJECT / path).is_file():
            if path not in self.appendices:
                self.appendices.append(path)
            return f"{_appendix_name(path)}.html{anchor}"
        return None


def write_pages(out: Path, folder: str) -> None:
    """Write a page beside each executed notebook of `out`, or of one folder of its sweep."""
    pages = out / folder / "notebooks"
    records = [
        record
        for place, record in records_in(out)
        if Path(place) == Path(folder) and (pages / f"{stem_of(record)}.ipynb").is_file()
    ]
    records.sort(key=lambda record: reading_order(record["notebook"]))
    titles = {record["notebook"]: record["title"] for record in records}
    book = _Book(titles, Path(os.path.relpath(out / "index.html", pages)).as_posix())
    for name, title in {stem_of(record): record["title"] for record in records}.items():
        try:
            notebook = nbformat.read(pages / f"{name}.ipynb", as_version=4)
        except ValueError:  # it was damaged since its run, and its old page stays
            continue
        notebook, _ = CoalesceStreamsPreprocessor().preprocess(notebook, {})
        _write(pages, name, title, "\n".join(_cell(cell, book) for cell in notebook.cells), book)
    for path in book.appendices:  # this list grows, as appendices link to others
        text = (_PROJECT / path).read_text("utf-8")
        if path.endswith(".md"):
            body = _markdown(text, book, "docs")
        else:
            body = f"<h1>{escape(path)}</h1>{_code(text)}"
        _write(pages, _appendix_name(path), path, body, book)


def _appendix_name(path: str) -> str:
    """Return the name of the page for a file of the project, with no suffix."""
    return path.replace("/", "-")


def _write(pages: Path, name: str, title: str, body: str, book: _Book) -> None:
    """Write one page of the book, with links to the pages before and after it."""
    names = list(book.titles)
    before = dict(pairwise(reversed(names)))
    after = dict(pairwise(names))
    write_html(
        pages / f"{name}.html",
        "page.html.jinja",
        title=title,
        body=body,
        book=book,
        neighbours={"prev": before.get(name), "next": after.get(name)},
        colours=HtmlFormatter().get_style_defs(".highlight"),
    )


def _cell(cell: NotebookNode, book: _Book) -> str:
    """Return a cell and its outputs as HTML, with set-up and solutions folded away."""
    tags = cell.metadata.get("tags", [])
    if "injected-parameters" in tags and cell.source.strip() == "# Parameters":  # none was set
        return ""
    outputs = cell.get("outputs", [])
    if cell.cell_type == "markdown":
        source = _markdown(cell.source, book, "notebooks", cell.get("attachments"))
    else:
        source = _code(cell.source)
    shown = "".join(_output(output, book) for output in outputs)
    if any(output.output_type == "error" for output in outputs):
        # A mistake in the parameters belongs right under them.
        is_check = "setup" in tags
        return (
            f"{shown}<details><summary>Set-up</summary>{source}</details>"
            if is_check
            else source + shown
        )
    for tag, label in _FOLDED.items():
        if tag in tags:
            return f"<details><summary>{label}</summary>{source}{shown}</details>"
    if any(MIME_TYPE in output.get("data", {}) for output in outputs):
        return f"<details><summary>The code behind the verdicts</summary>{source}</details>{shown}"
    return source + shown


def _code(source: str) -> str:
    """Return Python source as highlighted HTML."""
    return str(highlight(source, PythonLexer(), HtmlFormatter()))


def _output(output: NotebookNode, book: _Book) -> str:
    """Return one output of a cell as HTML, in the richest form that needs no script."""
    if output.output_type == "stream":
        return _text(output.text)
    if output.output_type == "error":
        return _text("\n".join(output.traceback))
    data = output.data
    if output.metadata.get(CAPTION_KEY):  # its figure has shown it
        return ""
    if ANSWER_KEY in output.metadata:  # the page folds the whole cell
        return _text(output.metadata[ANSWER_KEY])
    for kind in ("image/png", "image/jpeg", "image/svg+xml"):
        is_text = kind == "image/svg+xml"
        # A `Spectrum` offers its drawing alone too, but its HTML has that and the table.
        if kind in data and not (is_text and "text/html" in data):
            picture = base64.b64encode(data[kind].encode()).decode() if is_text else data[kind]
            caption = escape(output.metadata.get(kind, {}).get("alt", ""))
            return (
                f'<figure><img alt="{caption or "A figure that the code above drew"}" '
                f'src="data:{kind};base64,{escape(picture.strip())}">'
                f"<figcaption>{caption}</figcaption></figure>"
            )
    if "text/html" in data:
        table = with_its_assumption(data["text/html"], output.metadata, _small_print)
        return f'<div class="output">{table}</div>'
    for kind in ("text/markdown", "text/latex"):
        if kind in data:
            return _markdown(data[kind], book, "notebooks")
    return _text(data.get("text/plain", ""))


def _small_print(text: str) -> str:
    """Return an assumption as small print under its table, with a line for each item."""
    return "".join(f"<br><small>{escape(line)}</small>" for line in text.splitlines())


def _text(text: str) -> str:
    """Return printed text as HTML, without a terminal's colour codes."""
    return printed(strip_ansi(text))


def _slug(heading: str) -> str:
    """Return a heading's anchor as GitHub makes it. Jupyter's anchors give the same."""
    return re.sub(r"[^\w-]", "", heading.strip().replace(" ", "-").lower())


def _markdown(source: str, book: _Book, folder: str, attachments: dict | None = None) -> str:
    """Return Markdown from this folder of the project as HTML, with the book's links."""
    return str(MarkdownWithMath(renderer=_Renderer(book, folder, attachments)).render(source))


class _Renderer(IPythonRenderer):
    """Jupyter's Markdown, with MathML for the formulas and with the book's links."""

    def __init__(self, book: _Book, folder: str, attachments: dict | None) -> None:
        super().__init__(escape=False, attachments=attachments)
        self.book = book
        self.folder = folder

    def heading(self, text: str, level: int, **_: object) -> str:
        """Return a heading with an anchor made from its words."""
        words = unescape(re.sub(r"<[^>]*>", "", text))
        return f'<h{level} id="{_slug(words)}">{text}</h{level}>\n'

    def link(self, text: str, url: str, title: str | None = None) -> str:
        """Return a link to its place in the book, or only its text if it has none."""
        address = self.book.address(url, self.folder)
        return text if address is None else super().link(text, address, title)

    def image(self, text: str, url: str, title: str | None = None) -> str:
        """Return a picture, which is embedded if it is one of the manual's."""
        path = posixpath.normpath(posixpath.join(self.folder, url))
        if _OUR_PICTURES.fullmatch(path) and (_PROJECT / path).is_file():
            data = base64.b64encode((_PROJECT / path).read_bytes()).decode()
            return f'<img alt="{escape(text)}" src="data:image/png;base64,{data}">'
        return str(super().image(text, url, title))

    def inline_math(self, body: str) -> str:
        """Return a formula in a line of text as MathML."""
        return as_mathml(body, "inline")

    def block_math(self, body: str) -> str:
        """Return a displayed formula as MathML."""
        return as_mathml(body, "block")

    def latex_environment(self, name: str, body: str) -> str:
        """Return an environment such as `align` as MathML."""
        return as_mathml(rf"\begin{{{name}}}{body}\end{{{name}}}", "block")


def as_mathml(latex: str, display: str) -> str:
    """Return LaTeX as MathML, or as code if the converter cannot read it.

    We write the converter's tree ourselves, since its own writer lets a < through as a tag.
    """
    try:
        tree = convert_to_element(_ENVIRONMENT.sub(_known_environment, latex), "", display)
    except Exception:  # the converter has a dozen errors of its own, and a page must survive each
        tree = None
    if tree is None or any(symbol.text == "&" for symbol in tree.iter("mi")):  # a table, unread
        return f"<code>{escape(latex)}</code>"
    for letters in tree.iter("mi"):
        _spell_out_variant(letters)
    for sign in tree.iter("mo"):
        if sign.text == r"\|":  # the converter leaves it so after \Big
            sign.text = "‖"
    mathml = _ENTITY.sub(r"&\1", tostring(tree, encoding="unicode"))
    return _FUNCTION_NAME.sub(r'\g<0><mspace width="0.17em"/>', mathml)


def _spell_out_variant(letters: Element) -> None:
    """Replace an element's letters by Unicode's own script or bold ones, in place.

    Browsers ignore mathvariant="script" and its like.
    """
    variant = letters.get("mathvariant", "normal")
    if variant == "normal":
        return

    def spelt(letter: str) -> str:
        name = f"{variant.replace('bold-', 'bold ')} {'capital' if letter.isupper() else 'small'}"
        for alphabet in (f"mathematical {name}", name):  # a few, such as ℒ and ℝ, came earlier
            with suppress(KeyError):
                return unicodedata.lookup(f"{alphabet} {letter}")
        return letter

    letters.text = "".join(map(spelt, unescape(letters.text or "")))


def _known_environment(match: re.Match[str]) -> str:
    """Return the begin or end of an environment that the converter knows, for one it lacks."""
    side, name = match.groups()
    if name == "aligned":
        return rf"\{side}{{align*}}"
    return rf"\begin{{array}}{_COLUMNS[name]}" if side == "begin" else r"\end{array}"
