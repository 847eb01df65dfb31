"""The pages and the table that a run leaves."""

import csv
import json
import re
import shutil
from html import unescape
from xml.etree import ElementTree

import nbformat
import pytest
from in_process import qpm_here
from IPython.core.formatters import DisplayFormatter
from oracles import NOTEBOOKS, ROOT

import qpm_core as qpm
import qpm_lab as lab
from qpm_lab.runner import catalogue
from qpm_lab.runner.book import write_pages
from qpm_lab.runner.report import write_index, write_results

CODE = """from qpm_lab.notebook import Claims
claims = Claims()
claims.ours("It is a square.", "", True, square=a * a, a=a + 0.5)
claims"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    text = "# Mine\n$x^2$ $\\left($ "
    text += "[self](mine.ipynb#Mine) [absent](other.ipynb) [api](../docs/api.md)"
    cells = [
        nbformat.v4.new_markdown_cell(text),
        nbformat.v4.new_code_cell(
            "a = 1\nb = 'x'\noutput_dir = None", metadata={"tags": ["parameters"]}
        ),
        nbformat.v4.new_code_cell(CODE),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), folder / "mine.ipynb")
    words = ["--sweep", "a", "-2,3", "-p", "b", "=1+<i>", "--out", "a long name" * 9, "-j", "2"]
    assert qpm_here("run", "mine.ipynb", *words, cwd=folder).returncode == 0
    return folder / ("a long name" * 9)


def test_results_has_a_row_for_each_run_and_text_stays_text(out):
    with (out / "results.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["notebook", "folder", "status", "a", "b", "a (measured)", "square"],
            ["mine", "a=-2", "ok", "-2", "'=1+<i>", "-1.5", "4"],
            ["mine", "a=3", "ok", "3", "'=1+<i>", "3.5", "9"],
        ]
    record = json.loads((out / "a=3" / "figures" / "mine.json").read_bytes())
    assert (record["qpm_record"], record["claims"][0]["numbers"]) == (1, {"square": 9, "a": 3.5})


def test_results_reads_a_released_record_and_keeps_a_users_file(tmp_path):
    shutil.copytree(ROOT / "tests" / "saved" / "record1", tmp_path / "figures")
    assert "04_figure1_exact_solutions,.,ok," in write_results(tmp_path).read_text()
    (tmp_path / "results.csv").write_text("mine")
    assert write_results(tmp_path) is None
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_an_executed_notebook_names_no_deleted_folder(out):
    path = out / "a=3" / "notebooks" / "mine.ipynb"
    namespace = {}
    for cell in nbformat.read(path, as_version=4).cells[1:3]:
        exec(cell.source, namespace)
    assert (namespace["a"], namespace["output_dir"]) == (3, None)
    assert ".running-" not in path.read_text("utf-8")


def test_a_page_links_only_to_what_is_there(out):
    page = (out / "a=3" / "notebooks" / "mine.html").read_text("utf-8")
    assert '<a href="mine.html#mine">self</a> absent <a href="docs-api.md.html">' in page
    assert (out / "a=3" / "notebooks" / "docs-api.md.html").is_file()
    assert '<a href="../../index.html">' in page
    assert "<msup>" in page
    assert "<code>\\left(</code>" in page
    assert "<i>" not in page


def test_the_code_of_the_claims_is_folded_and_their_table_is_not(out):
    page = (out / "a=3" / "notebooks" / "mine.html").read_text("utf-8")
    folded, shown = page.partition("<details>")[2].split("</details>")
    assert "Claims" in folded
    assert "<table>" not in folded
    assert "It is a square.</td>" in shown


def test_a_sweep_opens_with_its_report(out):
    page = (out / "index.html").read_text("utf-8")
    assert "the report of a sweep" in page
    assert "Contents" not in page


def stand_in(out, name, title, notebook=None, files=()):
    """The record and the executed notebook that a run would leave."""
    for folder in ("figures", "notebooks"):
        (out / folder).mkdir(exist_ok=True)
    record = {"qpm_record": 1, "notebook": name, "title": title, "status": "ok", "files": files}
    record |= {"claims": [], "sweep": {}, "parameters": {}, "versions": {}}
    (out / "figures" / f"{name}.json").write_text(json.dumps(record), "utf-8")
    nbformat.write(notebook or nbformat.v4.new_notebook(), out / "notebooks" / f"{name}.ipynb")


def test_the_front_page_has_the_method_the_picture_the_chapters_and_then_the_scores(tmp_path):
    picture, chapters = "galerkin_and_quadratic.png", catalogue.select(())
    for chapter in chapters:
        stand_in(tmp_path, chapter.name, chapter.title, files=[picture])
    shutil.copy(ROOT / "figures" / picture, tmp_path / "figures")
    write_pages(tmp_path, "")
    page = unescape(write_index(tmp_path).read_text("utf-8"))

    in_parts = sorted(chapters, key=lambda chapter: "09" <= chapter.name[:2] not in ("15", "17"))
    questions = [chapter.question for chapter in in_parts]
    assert len(set(questions)) == len(NOTEBOOKS)
    assert all(question.endswith("?") and "$" not in question for question in questions)
    in_order = ["<i>quadratic method</i>", "<figure>", "<h3>", *questions, "claims hold"]
    assert sorted(in_order, key=page.index) == in_order
    assert page.count("<h3>") == 2
    assert questions[9] == chapters[16].question  # notebook 17 ends the paper's part
    assert page.index(questions[9]) < page.index("Part II") < page.index(questions[10])
    last_of_part = (tmp_path / "notebooks" / f"{chapters[16].name}.html").read_text("utf-8")
    assert f'rel="next" href="{chapters[8].name}.html"' in last_of_part


def page_of(out, *cells):
    stand_in(out, "mine", "Mine", nbformat.v4.new_notebook(cells=list(cells)))
    write_pages(out, "")
    return (out / "notebooks" / "mine.html").read_text("utf-8")


def typeset(out, text):
    page = page_of(out, nbformat.v4.new_markdown_cell(text))
    return ElementTree.fromstring(re.search("<math.*</math>", page)[0])


def test_text_in_a_formula_stays_text(tmp_path):
    formula = typeset(tmp_path, r"$\text{a<b&c</math><i>&lt;} < \zeta$")
    assert "".join(formula.itertext()) == "a<b&c</math><i>&lt;<ζ"


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (r"$$\begin{aligned} a &= b \\ c &< d \end{aligned}$$", [["a", "=b"], ["c", "<d"]]),
        (r"$$\left(\begin{aligned} a &= b \end{aligned}\right)$$", [["a", "=b"]]),
        (r"$$\begin{gathered} a \\ b \end{gathered}$$", [["a"], ["b"]]),
        (r"\begin{eqnarray*} a &=& b \end{eqnarray*}", [["a", "=", "b"]]),
    ],
)
def test_aligned_formulas_become_tables(tmp_path, text, rows):
    found = typeset(tmp_path, text).iter("mtr")
    assert [["".join(cell.itertext()) for cell in row] for row in found] == rows


def test_a_table_that_cannot_be_typeset_is_shown_as_typed(tmp_path):
    cell = nbformat.v4.new_markdown_cell(r"$\begin{mine} a & b \end{mine}$")
    assert r"<code>\begin{mine} a &amp; b \end{mine}</code>" in page_of(tmp_path, cell)


@pytest.mark.parametrize(
    ("data", "shown"),
    [
        ({"text/latex": "$x^2$"}, "<msup>"),
        ({"text/markdown": "**x**"}, "<strong>x</strong>"),
        ({"text/plain": "<x>"}, "&lt;x&gt;"),
        ({"image/svg+xml": "<svg/>", "text/html": "<b>a table</b>"}, "<b>a table</b>"),
        ({"image/svg+xml": "<svg/>"}, "data:image/svg+xml;base64,PHN2Zy8+"),
    ],
)
def test_each_kind_of_output_reaches_the_page(tmp_path, data, shown):
    cell = nbformat.v4.new_code_cell(outputs=[nbformat.v4.new_output("display_data", data)])
    assert shown in page_of(tmp_path, cell)


def test_a_damaged_notebook_keeps_its_page(tmp_path):
    page = page_of(tmp_path, nbformat.v4.new_markdown_cell("before"))
    (tmp_path / "notebooks" / "mine.ipynb").write_text("{", "utf-8")
    write_pages(tmp_path, "")
    assert (tmp_path / "notebooks" / "mine.html").read_text("utf-8") == page


def test_other_alphabets_are_spelt_out(tmp_path):
    formula = typeset(tmp_path, r"$\mathcal L \mathcal{A} \mathbb R \mathbf v \mathrm u$")
    assert "".join(formula.itertext()) == "ℒ𝒜ℝ𝐯u"


def test_a_page_prints_the_assumption_that_its_reader_cannot_ask_for(tmp_path):
    found = lab.enclose(qpm.QuadraticPencil([[5.0]], [[1.0]], caveat="<mine>"))
    data, metadata = DisplayFormatter().format(found)
    shown = nbformat.v4.new_output(
        "display_data", data | {"text/html": found._repr_html_()}, metadata=metadata
    )
    page = page_of(tmp_path, nbformat.v4.new_code_cell(outputs=[shown]))
    assert "&lt;mine&gt;" in page and ".assumption" not in page


def test_each_sweep_has_its_own_table_and_each_figure_its_own_caption(tmp_path):
    code = "from qpm_lab.notebook import plots, rules, show\n"
    code += "show(plots.axes()[0], 'f', rules.folder('', output_dir), caption=f'for {a} and {b}')"
    first = nbformat.v4.new_code_cell(
        "a = 1\nb = 5\noutput_dir = None", metadata={"tags": ["parameters"]}
    )
    notebook = nbformat.v4.new_notebook(cells=[first, nbformat.v4.new_code_cell(code)])
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    for sweep in (["a", "2,3"], ["b", "6"]):
        assert (
            qpm_here("run", "mine.ipynb", "--sweep", *sweep, "-j", "2", cwd=tmp_path).returncode
            == 0
        )
    _, of_a, of_b = (tmp_path / "build" / "index.html").read_text("utf-8").split("<h3>")
    assert of_a.startswith("A sweep of a<") and of_b.startswith("A sweep of b<")
    assert re.findall("<figcaption>(.*?)<", of_a) == ["for 2 and 5", "for 3 and 5"]
    assert "b = 6<br>" in of_b and "b = 6" not in of_a
