"""The layers of the package, and the files that say what to install."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.util import resolve_name

import yaml
from oracles import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
LAYERS = ["runner", "notebook", "files", "operators", "bounds"]
LAYERS += [
    "experiments perturbations stability spectra model",
    "solvers",
    "pencil assembly",
    "_support",
]
ONLY_IN = {"papermill": "runner", "nbconvert": "runner", "flint": "operators", "skfem": None}
ONLY_IN |= dict.fromkeys(["matplotlib", "IPython", "ipywidgets"], "notebook")


def imports(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*base.split("."), alias.name] for alias in node.names)


def test_imports_run_down_the_layers():
    package = ROOT / "qpm_core"
    depth = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
    for path in set(package.rglob("*.py")) - set(package.glob("_*.py")):
        room = path.relative_to(package).with_suffix("").parts[0]
        for top, *rest in imports(path):
            assert ONLY_IN.get(top, room) == room, (path, top)
            assert top != "qpm_core" or depth[rest[0]] >= depth[room], (path, rest)


def test_each_folder_says_what_it_holds_and_has_its_tests():
    folders = {path.parent.name: path for path in ROOT.glob("qpm_core/*/__init__.py")}
    assert all(ast.get_docstring(ast.parse(path.read_text("utf-8"))) for path in folders.values())
    assert set(folders) - {"_support"} <= {p.parent.name for p in ROOT.glob("tests/*/test_*.py")}


def test_the_library_loads_none_of_the_heavy_packages():
    code = "import sys, qpm_core; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy" in loaded
    assert not {*ONLY_IN, "nbformat", "jupyter_client", "joblib"} & set(loaded)


def pins(lines):
    matches = [re.fullmatch(r"([\w.-]+)==([\w.]+)", line) for line in lines]
    assert all(matches), "each line must be a plain pin, with no URL"
    return {canonicalize_name(match[1]): match[2] for match in matches}


def test_bounds_pins_and_the_conda_file_agree():
    pinned = pins((ROOT / "constraints.txt").read_text().splitlines())
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    required = [Requirement(line) for group in groups for line in group]
    assert all(pinned[r.name] in r.specifier for r in required)

    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    (too_new,) = re.findall(r"version_info < \(3, (\d+)\)", (ROOT / "Makefile").read_text())
    assert python == f"python{PROJECT['requires-python']},<3.{too_new}"
    first, *packages, last = pip["pip"]
    assert (first, last) == ("-c constraints.txt", "-e .")
    assert pins(packages) == {r.name: pinned[r.name] for r in required}


def test_the_citation_has_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
