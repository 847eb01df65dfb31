"""The layers of the package, and the files that say what to install."""

import ast
import json
import os
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from importlib.util import resolve_name

import pytest
import yaml
from oracles import NOTEBOOKS, ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import qpm_core

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
LAYERS = [f"qpm_lab.{name}" for name in ("runner", "notebook", "files", "proof", "search")]
LAYERS += [f"qpm_lab.{name}" for name in ("plane", "counting", "spaces", "operators", "formulas")]
LAYERS += [f"qpm_lab.{name}" for name in ("bounds", "proposals", "_support")]
LAYERS += [f"qpm_core.{name}" for name in ("experiments", "perturbations", "stability", "spectra")]
LAYERS += [f"qpm_core.{name}" for name in ("model", "solvers", "pencil", "assembly", "_support")]
# Each is lazy, and keeps a released promise.
UPWARD = {
    ("pencil.py", "qpm_lab.bounds.samples"),  # from_samples
    ("pencil.py", "qpm_lab.files.saved"),  # save
    ("shift_invert.py", "qpm_lab.proposals.far_target"),  # a target that faces a band
    ("differential.py", "qpm_lab.spaces.pencils"),  # Differential.pencil
}
ONLY_IN = {"papermill": "runner", "nbconvert": "runner", "skfem": "plane", "shapely": "plane"}
ONLY_IN |= dict.fromkeys(["matplotlib", "IPython", "ipywidgets"], "notebook")


def imports(path):
    package = ".".join(path.parts[len(ROOT.parts) : -1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*base.split("."), alias.name] for alias in node.names)


def test_imports_run_down_the_layers():
    upward = set()
    for path in set(ROOT.glob("qpm_*/**/*.py")) - set(ROOT.glob("qpm_*/_*.py")):
        package, room = path.relative_to(ROOT).with_suffix("").parts[:2]
        for top, *rest in imports(path):
            assert ONLY_IN.get(top, room) == room, (path, top)
            target = ".".join([top, *rest[:1]])
            if top.startswith("qpm_") and LAYERS.index(target) < LAYERS.index(f"{package}.{room}"):
                upward.add((path.name, ".".join([top, *rest[:-1]])))
    assert upward == UPWARD


def test_the_plane_needs_nothing_of_the_line():
    used = {
        name[1] for path in ROOT.glob("qpm_lab/plane/*.py") for name in imports(path) if name[1:]
    }
    assert "bounds" in used and not used & {"counting", "spaces", "operators"}


def test_the_lab_has_no_import_circle():
    """Lazy imports count, and so do those for the type checker."""
    files = ROOT.glob("qpm_lab/**/*.py")
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in files}
    graph = {
        module: {".".join(p[:n]) for p in imports(path) for n in (len(p) - 1, len(p))} & {*paths}
        for module, path in paths.items()
    }
    order = list(TopologicalSorter(graph).static_order())  # it raises CycleError
    assert order.index("qpm_lab.operators.domain") < order.index("qpm_lab.spaces.elements")


def test_no_folder_has_more_than_14_files():
    for init in ROOT.glob("qpm_*/**/__init__.py"):
        assert sum(path.is_file() for path in init.parent.iterdir()) <= 14, init.parent


def test_each_folder_says_what_it_holds_and_has_its_tests():
    inits = list(ROOT.glob("qpm_*/*/__init__.py"))
    assert all(ast.get_docstring(ast.parse(path.read_text("utf-8"))) for path in inits)
    tested = {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}
    assert {path.parent.name for path in inits} - {"_support"} <= tested


def loaded_by(program):
    code = f"{program}\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_the_libraries_load_none_of_the_heavy_packages():
    loaded = loaded_by("import qpm_core, qpm_lab")
    assert "scipy" in loaded
    assert not {*ONLY_IN, "nbformat", "jupyter_client", "joblib"} & loaded


def test_the_paper_runs_without_the_lab():
    program = """
import qpm_core as qpm
noisy = qpm.perturb(exact := qpm.case_study(20), 0.1, "unstructured", 0)
qpm.galerkin(exact), qpm.polyeig(*exact.matrices), qpm.case_study(99, krylov_dim=9)
qpm.delta_tilde(noisy, qpm.second_order_spectrum(noisy))
qpm.monte_carlo(exact, 0.1, "nonzero-hermitian", 2, near=0.5)
"""
    assert "qpm_lab" not in loaded_by(program)


@pytest.mark.parametrize("name", qpm_core.__all__)
def test_each_public_function_has_an_example(name):
    assert ">>>" in getattr(qpm_core, name).__doc__


def test_one_place_asks_whether_a_pencil_has_samples():
    asking = [
        path.name
        for folder in ("bounds", "proposals", "search")
        for path in (ROOT / "qpm_lab" / folder).glob("*.py")
        if re.search(r"(?<!assert) pencil\.samples is", path.read_text("utf-8"))
    ]
    assert asking == ["evidence.py"]


def pins(lines):
    matches = [re.fullmatch(r"([\w.-]+)==([\w.]+)", line) for line in lines]
    assert all(matches), "each line must be a plain pin, with no URL"
    return {canonicalize_name(match[1]): match[2] for match in matches}


def test_bounds_pins_and_the_conda_file_agree():
    pinned = pins((ROOT / "constraints.txt").read_text().splitlines())
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    required = [Requirement(line) for group in groups for line in group if ">=" in line]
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


def declared(*extras):
    lines = [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    return {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"] + lines}


def test_everything_that_we_import_is_declared(tmp_path):
    for notebook in NOTEBOOKS:
        cells = json.loads(notebook.read_bytes())["cells"]
        code = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "code")
        (tmp_path / f"{notebook.stem}.py").write_text(code, "utf-8")
    ours = {"qpm_core", "qpm_lab", *(path.stem for path in ROOT.glob("tests/*.py"))}
    providers = packages_distributions()
    for paths, names in [
        ([*ROOT.glob("qpm_*/**/*.py"), *tmp_path.iterdir()], declared()),
        (ROOT.glob("tests/**/*.py"), declared("test", "browser", "dask")),
    ]:
        modules = {top for path in paths for top, *_ in imports(path)}
        assert "numpy" in modules
        for module in modules - ours - sys.stdlib_module_names:
            assert names & {*map(canonicalize_name, providers.get(module, [module]))}, module


def test_no_sum_of_ours_needs_a_long_double():
    """On Windows and on Apple Silicon it is only a double, so widths would differ there."""
    wide = re.compile(r"longdouble|longfloat|float96|float128|complex256")
    files = [*ROOT.glob("qpm_*/**/*.py"), *NOTEBOOKS]
    assert [path.name for path in files if wide.search(path.read_text("utf-8"))] == []


def test_nothing_that_we_print_needs_more_than_ascii():
    program = """
import numpy as np, qpm_core as qpm, qpm_lab as lab
A = lab.Differential([lambda x: -0.25 / x**2 - 2 / x, 0, -1], (0, np.inf), "singular")
found, pencil = lab.locate(A, lowest=1), qpm.case_study(12)
noisy = qpm.perturb(qpm.case_study(99, krylov_dim=9), 1e-9, "unstructured", 0)
fourier = lab.multiplication(np.cos, n=3)
pencils = pencil, noisy, fourier, lab.Lattice(lambda j: {j - 1: 1, j + 1: 1}, 0).pencil(2)
for rows in (found, lab.prove(found), lab.sharpen(pencil, (0, 1)), *map(lab.enclose, pencils)):
    print(rows, rows.assumption, rows.pencil, rows.operator)
"""
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr
