"""A sweep of notebook 18 delivers its answer, in spectrum.csv and at the top of the report."""

import csv
import re
from html import unescape

import nbformat
import numpy as np
import pytest
from in_process import qpm_here
from oracles import NOTEBOOKS
from scipy import optimize, special

# From a separate computation, by shooting: the eigenvalues in the first three gaps.
LEVELS = {
    "0.005": [0.59478867063817, 1.29315935604113, 2.34258028321498],
    "1": [0.37763308964848, 1.18191697493135, 2.33501271795696],
}


def table(out):
    with (out / "spectrum.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def ends(lines, **wanted):
    chosen = [line for line in lines if wanted.items() <= line.items()]
    return np.array([[line["lower"], line["upper"]] for line in chosen], float)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    assert qpm_here("run", "18", "--sweep", "g", "0.005,1", "--out", out).returncode == 0
    return out


def test_the_table_has_the_known_values(sweep):
    lines = table(sweep)
    assert list(lines[0]) == ["g", "kind", "lower", "upper"]
    for g, levels in LEVELS.items():
        lower, upper = ends(lines, g=g, kind="eigenvalue")[1:].T
        assert np.all((lower - 1e-13 < levels) & (levels < upper + 1e-13) & (upper < lower + 1e-10))
        first_band = [special.mathieu_a(0, 2) / 4, special.mathieu_b(1, 2) / 4]
        assert ends(lines, g=g, kind="band")[0] == pytest.approx(first_band, abs=1e-12)


def test_the_report_opens_with_the_figure_and_then_the_answers(sweep):
    page = unescape((sweep / "index.html").read_text("utf-8"))
    order = ["eigenvalues against g", "0.5947886706", "0.3776330896", "What this run found"]
    assert sorted(order, key=page.index) == order
    assert page.index("<img") < page.index("eigenvalues against g") < page.index("<img") + 20


def test_a_second_run_joins_the_table_and_an_edited_table_is_kept(tmp_path):
    well = ["-p", "potential", "-g*(abs(x) < 1)", "-p", "period", "", "-p", "window", "[-9, 1]"]
    qpm_here("run", "18", *well, "-p", "g", "2", "--out", tmp_path)
    assert list(table(tmp_path)[0]) == ["kind", "lower", "upper"]
    qpm_here("run", "18", *well, "--sweep", "g", "1", "--out", tmp_path)
    for g in (1, 2):
        k = optimize.brentq(lambda k, g: k * np.tan(k) - np.sqrt(g - k * k), 0, g**0.5 - 1e-9, g)
        ((lower, upper),) = ends(table(tmp_path), g=str(g), kind="eigenvalue")
        assert lower - 1e-11 < k * k - g < upper + 1e-11

    with (tmp_path / "spectrum.csv").open("a") as file:
        file.write("a note of mine\n")
    assert "kept" in qpm_here("run", "18", *well, "--out", tmp_path).stdout
    assert "a note of mine" in (tmp_path / "spectrum.csv").read_text()


def test_a_warning_reaches_the_verdict(tmp_path):
    """The levels of this well pile up at 0, so the search must leave some out."""
    words = ["-p", "potential", "-3/(1 + x^2)", "-p", "period", "", "-p", "window", "[-3, 1]"]
    printed = qpm_here("run", "18", *words, "--out", tmp_path).stdout
    assert re.search("0 of 1 claims hold\n.*the search warned.* left out", printed)
    page = (tmp_path / "index.html").read_text("utf-8")
    assert page.index("the search warned") < page.index("eigenvalue  ")


def test_a_sweep_of_a_lesson_puts_the_readers_result_first(tmp_path):
    words = ["--sweep", "potential", "cos(x) - 0.005*exp(-x^2)", "--sweep", "period", "2*pi,6.28"]
    qpm_here("run", "16", *words, "-p", "window", "[0, 1]", "--out", tmp_path)
    page = unescape((tmp_path / "index.html").read_text("utf-8"))
    order = [
        "0.5947886706",
        "Your crystal: each eigenf",
        "From the lesson",
        "Galerkin's method has",
    ]
    assert sorted(order, key=page.index) == order
    (anchor,) = re.findall(r'href="#([^"]*)"><b class="no">1 did not finish', page)
    assert re.search(f'id="{anchor}">failed: .*period=6.28 does not hold', page)
    assert "P0" not in re.sub(r'src="data:[^"]*"', "", page)


@pytest.mark.parametrize("flags", [[], ["--no-solutions"]])
def test_the_copies_have_no_dead_link(tmp_path, flags):
    qpm_here("init", tmp_path, *flags)
    for original in NOTEBOOKS:
        copy = nbformat.read(tmp_path / original.name, as_version=4)
        nbformat.validate(copy)
        text = "\n".join(cell.source for cell in copy.cells if cell.cell_type == "markdown")
        for target in re.findall(r"\]\((?!https:)([^)#]*\.[a-z]+)", text):
            assert (tmp_path / target).is_file(), target
        code = [cell for cell in copy.cells if cell.cell_type == "code"]
        assert any(cell.outputs for cell in code) == (not flags)
        has_solutions = any("with solution(" in cell.source for cell in code)
        assert has_solutions == ("## Exercises" in text and not flags)
