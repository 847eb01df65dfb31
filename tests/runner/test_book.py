"""The pages and the table that a run leaves."""

import csv
import json
import shutil

import nbformat
import pytest
from in_process import qpm_here
from oracles import ROOT

from qpm_lab.runner.results import write_results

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
