"""Real JupyterLab in headless Chromium, on loopback. Run by `make test-browser`."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from in_process import qpm_here
from oracles import ROOT

from qpm_lab.runner import catalogue
from qpm_lab.runner.book import write_pages
from qpm_lab.runner.report import write_index

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The address and token of a server on a copy of the notebooks, with settings of its own."""
    home = tmp_path_factory.mktemp("lab")
    shutil.copytree(ROOT / "notebooks", home / "notebooks")
    folders = ["JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"]
    (settings := home / "JUPYTER_CONFIG_DIR" / "lab" / "user-settings").mkdir(parents=True)
    # Draw every cell, and not only those in view.
    (settings := settings / "@jupyterlab" / "notebook-extension").mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", "--port=0"]
    command += ["--expose-app-in-browser", "--LabApp.news_url=None"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    environment = os.environ | {name: str(home / name) for name in folders}
    with subprocess.Popen(command, cwd=home, env=environment) as server:
        try:
            for _ in range(600):
                time.sleep(0.1)
                if list(home.glob("JUPYTER_RUNTIME_DIR/jpserver-*.html")):
                    break
            (file,) = home.glob("JUPYTER_RUNTIME_DIR/jpserver-*.json")
            yield json.loads(file.read_bytes())
        finally:
            server.terminate()


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    assert chromium, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1300, "height": 1000})
        page.set_default_timeout(180_000)
        yield page
        browser.close()


def open_notebook(lab, page, name):
    page.goto(f"{lab['url']}lab/workspaces/{name[:-6]}/tree/notebooks/{name}?token={lab['token']}")
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
    )


def open_a_copy(lab, page, number, name, change=("", "")):
    """Open a copy that no one has trusted, with one change to its parameters."""
    (original,) = (ROOT / "notebooks").glob(f"{number}_*.ipynb")
    notebook = nbformat.read(original, as_version=4)
    notebook.cells[1].source = notebook.cells[1].source.replace(*change)
    nbformat.write(notebook, Path(lab["root_dir"], "notebooks", name))
    open_notebook(lab, page, name)
    return [cell.source for cell in notebook.cells]


def run_cells(page, *indices):
    for index in indices:
        page.evaluate(f"jupyterapp.shell.currentWidget.content.activeCellIndex = {index}")
        page.evaluate("jupyterapp.commands.execute('notebook:run-cell')")


ERROR = ".jp-OutputArea [data-mime-type='application/vnd.jupyter.stderr']"


@pytest.mark.parametrize(("number", "period"), [("16", '"1"'), ("18", '"2*pi"')])
def test_a_wrong_period_is_one_line_under_the_parameters(lab, page, number, period):
    open_a_copy(lab, page, number, f"wrong_{number}.ipynb", (f"= {period}", '= "6.28"'))
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').catch(() => 0)")
    (line,) = page.locator(ERROR).inner_text().strip().splitlines()
    assert re.match(r"Mend the parameters above: period=6.28 .* the potential is .*2\*pi", line)
    assert page.locator(".jp-Notebook .jp-Cell:nth-child(-n + 5)").locator(ERROR).count() == 1


def test_cells_can_be_run_again_in_any_order(lab, page):
    sources = open_a_copy(lab, page, "16", "again.ipynb")
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    verdicts = page.locator("table", has_text="verdict").locator("tr")
    count = verdicts.count()
    solve, claim = (
        next(i for i, source in enumerate(sources) if words in source)
        for words in ("Formula(potential)", "Your crystal: the search")
    )
    run_cells(page, 1, solve, claim, claim, sources.index("claims"))
    assert verdicts.count() == count > 5 and page.locator(ERROR).count() == 0


@pytest.mark.parametrize("number", ["09", "12", "13", "16", "18"])
def test_a_spectrum_is_drawn_before_the_notebook_is_trusted(lab, page, number):
    open_a_copy(lab, page, number, f"untrusted_{number}.ipynb")
    assert not page.evaluate("jupyterapp.shell.currentWidget.model.cells.get(1).trusted")
    drawing = page.locator("img[alt$='on one axis']").first
    drawing.scroll_into_view_if_needed()
    assert drawing.evaluate("async img => (await img.decode(), img.naturalWidth)") == 640
    assert "bandeigenvalue" not in page.locator(".jp-Notebook").first.text_content()


@pytest.mark.parametrize(
    ("words", "answers"),
    [
        (["18", "--sweep", "g", "0.005,1"], ["eigenvalues against g", "0.59478867", "0.37763308"]),
        (
            ["16", "--sweep", "potential", "cos(x)-exp(-x^2),cos(x)", "-p", "period", "2*pi"],
            ["0.37763308", "cos(x)-exp(-x^2)"],
        ),
    ],
)
def test_the_answer_of_a_sweep_is_on_the_first_screen(page, tmp_path, words, answers):
    qpm_here("run", *words, "-p", "window", "[-1, 1]", "--out", tmp_path)
    page.goto((tmp_path / "index.html").as_uri())
    for answer in answers:
        box = page.get_by_text(answer).first.bounding_box()
        assert box["y"] + box["height"] < 1000, answer
    page.set_viewport_size({"width": 390, "height": 800})  # a phone
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert min(picture.bounding_box()["width"] for picture in page.locator("img").all()) > 330


@pytest.mark.parametrize("number", ["01", "03", "05", "06", "09", "16"])
def test_each_slider_redraws_its_figure(lab, page, number):
    from playwright.sync_api import expect

    (notebook,) = (ROOT / "notebooks").glob(f"{number}_*.ipynb")
    open_notebook(lab, page, notebook.name)
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")

    figure, handles = page.locator(".widget-output img"), page.locator(".noUi-handle")
    figure.wait_for()
    assert handles.count()
    for handle in handles.all():
        before, start = figure.get_attribute("src"), time.time()
        handle.press("ArrowLeft")
        page.wait_for_function(
            "old => (document.querySelector('.widget-output img')?.src ?? old) != old", arg=before
        )
        print(f"notebook {number}: redrawn in {time.time() - start:.1f} s")
    expect(page.locator("[data-mime-type='application/vnd.jupyter.error']")).to_have_count(0)
    expect(page.locator(".jp-OutputArea-output", has_text="Traceback")).to_have_count(0)
    expect(page.get_by_role("columnheader", name="verdict")).to_have_count(1)
    folds = page.locator(".jp-Placeholder-content").all_inner_texts()
    assert folds and all("solution" in fold or not fold.strip() for fold in folds), folds
    answers = page.locator(".jp-OutputArea details", has_text="Solution")
    page.locator(".jp-Cell").last.scroll_into_view_if_needed()
    expect(answers).to_have_count(notebook.read_text("utf-8").count('"with solution('))
    expect(answers.last.locator("pre")).to_be_hidden()
    answers.last.locator("summary").click()
    expect(answers.last.locator("pre")).to_be_visible()


SCROLLS_WITH_NO_SIGN = """[...document.querySelectorAll('body *')].filter(element => {
    const style = getComputedStyle(element);
    const scrolls = style.overflowX == 'auto' && element.scrollWidth > element.clientWidth + 1;
    return scrolls && !style.backgroundImage.includes('gradient');
}).map(element => element.outerHTML.slice(0, 80))"""


def test_the_book_reads_with_the_network_off(page, tmp_path):
    """The committed notebooks stand in for a run, which would take minutes to make the same."""
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    (tmp_path / "figures").mkdir()
    for notebook in catalogue.select(()):
        record = {"qpm_record": 1, "notebook": notebook.name, "title": notebook.title}
        record |= {"status": "ok", "files": [], "claims": []}
        record |= {"sweep": {}, "parameters": {}, "versions": {}}
        (tmp_path / "figures" / f"{notebook.name}.json").write_text(json.dumps(record))
    write_pages(tmp_path, "")
    index = write_index(tmp_path)

    requests, anchors, links = [], set(), set()
    page.context.set_offline(True)
    page.on("request", lambda request: requests.append(request.url))
    for file in [index, *sorted(tmp_path.glob("notebooks/*.html"))]:
        page.goto(file.as_uri())
        ids = page.eval_on_selector_all("[id]", "all => all.map(e => e.id)")
        anchors |= {file.as_uri(), *(f"{file.as_uri()}#{name}" for name in ids)}
        links |= set(page.eval_on_selector_all("a[href]", "all => all.map(a => a.href)"))
        page.set_viewport_size({"width": 390, "height": 800})  # a phone
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, file.name
        assert page.evaluate(SCROLLS_WITH_NO_SIGN) == [], file.name
        page.set_viewport_size({"width": 1300, "height": 1000})
        if not file.name[0].isdigit():
            continue
        assert page.locator("math").first.bounding_box()["height"] > 5
        assert page.locator("script, details[open]").count() == 0
        assert "See .assumption" not in page.locator("main").inner_text()
        assert page.locator("summary").first.inner_text() == "Set-up"
        prose = " ".join(page.locator("main > :is(p, ul, table, math)").all_text_contents())
        assert not re.search(r"\$|\\", prose), file.name
        for figure in page.locator("figure").all():
            caption = figure.locator("figcaption").text_content()
            assert caption == figure.locator("img").get_attribute("alt") != ""
            assert figure.locator("img").evaluate("img => img.naturalWidth") > 0
    assert all(url.startswith(("file:", "data:")) for url in requests)
    assert {link for link in links if not link.startswith("https:")} <= anchors
    reached = {link.partition("#")[0] for link in links}
    assert reached >= {file.as_uri() for file in tmp_path.glob("notebooks/*.html")}
