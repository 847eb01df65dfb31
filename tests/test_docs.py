"""The manual: its examples run and print what it says, and its links lead somewhere."""

import inspect
import json
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from in_process import qpm_here
from oracles import NOTEBOOKS, ROOT

import qpm_core as qpm
from qpm_lab.notebook.claims import MIME_TYPE

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, r"\w+")], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch):
    def run(*command, folder=tmp_path):
        done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout

    monkeypatch.setenv("MPLBACKEND", "Agg")
    printed = run(sys.executable, "-X", "utf8", "-c", "\n".join(blocks(page, "python")))
    assert printed == "".join(blocks(page, "text"))

    monkeypatch.delenv("MPLBACKEND")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":  # running these would run this test again
            if shutil.which("make"):  # which Windows lacks
                run("make", "--dry-run", *arguments, folder=ROOT)
        elif program == "qpm":
            done = qpm_here(*arguments, cwd=tmp_path)
            assert done.returncode == 0, done.stdout
        else:
            run(shutil.which(Path(program).name, path=sysconfig.get_path("scripts")), *arguments)


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda p: p.name)
def test_links(page):
    for target in re.findall(
        r"\]\((?!https:)([\w./]+\.\w+)(?:#[\w-]+)?\)", page.read_text("utf-8")
    ):
        assert (page.parent / target).is_file(), target


def test_the_api_page_has_every_name_and_argument():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in qpm.__all__:
        assert re.search(rf"`{name}\b", text), name
        if inspect.isfunction(function := getattr(qpm, name)) and name != "polyeig":
            call = re.search(rf"`{name}\((.*?)\)`", text)[1]
            assert all(p in call for p in inspect.signature(function).parameters), name


def test_the_readme_has_the_verdicts_that_the_notebooks_computed():
    found = re.findall(
        r"^\|.*\| (holds|does not hold|not reproduced[^|]*) \|.*?\[(\d\d)\]",
        PAGES[0].read_text("utf-8"),
        re.M,
    )
    rows = [
        ("holds" if verdict == "holds" else "does not hold", number) for verdict, number in found
    ]
    computed = [
        (claim["verdict"], path.name[:2])
        for path in NOTEBOOKS
        for cell in json.loads(path.read_bytes())["cells"]
        for output in cell.get("outputs", [])
        for claim in output.get("data", {}).get(MIME_TYPE, {}).get("claims", [])
    ]
    assert set(rows) <= set(computed)
    assert {row for row in computed if row[0] != "holds"} <= set(rows)
