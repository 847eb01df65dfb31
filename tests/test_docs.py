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
import qpm_lab
from qpm_lab import notebook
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


def public_names():
    modules = [qpm_lab, notebook, notebook.plots, notebook.rules]
    yield from ((qpm, name) for name in qpm.__all__ if name not in qpm_lab.__all__)
    for module in modules:
        own = [
            n for n, f in vars(module).items() if getattr(f, "__module__", "") == module.__name__
        ]
        for name in getattr(module, "__all__", own):
            if name[0] != "_" and not inspect.ismodule(getattr(module, name)):
                yield module, name


def test_the_reference_has_every_public_name_and_each_parameter():
    listed = (ROOT / "docs" / "reference.rst").read_text("utf-8").split()
    for module, name in public_names():
        assert f"~{module.__name__}.{name}" in listed
        if inspect.isfunction(function := getattr(module, name)):
            _, _, section = function.__doc__.partition("Parameters\n")
            assert all(p in section for p in inspect.signature(function).parameters), name


def test_the_api_page_points_to_every_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in {*qpm.__all__, *qpm_lab.__all__} if f"`{name}`" not in text] == []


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
