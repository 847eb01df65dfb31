"""What has been released keeps working. Each release wrote its own folder of tests/released/."""

import ast
import inspect
import json
import lzma
import pickle
import subprocess
import sys
from functools import reduce
from importlib import import_module

import numpy as np
import pytest
from oracles import ROOT
from qpm_core.runner import catalogue, cli
from scipy import special

import qpm_core as qpm
import qpm_lab

FOLDER = ROOT / "tests" / "released"
RELEASED = {f.parent.name: json.loads(f.read_bytes()) for f in FOLDER.glob("*/interface.json")}
each_release = pytest.mark.parametrize(
    "release", ["9575992", "2f67426", "f58dcf0", "d336e97", "3b2d86c"]
)


def spelt(parameter):
    """As in interface.json, where a colon marks a keyword-only argument."""
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    colon = ":" * (parameter.kind == parameter.KEYWORD_ONLY)
    return stars + parameter.name + colon + default.replace(", ", ",")


@pytest.mark.parametrize(
    ("release", "path"), sorted((r, path) for r in RELEASED for path in RELEASED[r]["modules"])
)
def test_names_and_signatures(release, path):
    module = import_module(path)
    package, *rest = path.split(".")
    assert reduce(getattr, rest, import_module(package)) is module
    for name, signature in RELEASED[release]["modules"][path].items():
        value = reduce(getattr, name.split("."), module)
        if signature is not None:
            old = signature.split(", ") if signature else []
            new = [spelt(p) for p in inspect.signature(value).parameters.values()]
            for before, now in zip(old, new[: len(old)], strict=True):
                assert now == before or now.partition("=")[0] == before, name  # it gained a default
            assert all("=" in added or "*" in added for added in new[len(old) :]), name


@each_release
def test_flags(release):
    for name, flags in RELEASED[release]["flags"].items():
        assert set(flags) <= {flag for p in cli.main.commands[name].params for flag in p.opts}


@each_release
def test_notebook_parameters(release):
    for name, defaults in RELEASED[release]["notebooks"].items():
        (notebook,) = catalogue.select((name,))
        assert defaults.items() <= notebook.defaults.items()


def test_pickles_of_the_first_release():
    pencil, found, error, function = pickle.loads((FOLDER / "9575992/objects.pickle").read_bytes())
    assert (type(error), function) == (qpm.CountRefuted, qpm.polyeig)
    for result in (found[:1], qpm.enclose(pencil, near=1)):  # the oscillator
        assert result.lower[0] < 1 < result.upper[0]
        assert "Each interval" in repr(result) and "Spec(A)" in result.assumption


def test_pickles_of_the_second_release():
    old = pickle.loads(lzma.decompress((FOLDER / "2f67426/objects.pickle.xz").read_bytes()))
    found = old["located"]  # -u'' on (0, 1), on splines
    assert found.modes([0.5])[0, 0] == pytest.approx(np.sqrt(2))
    for result in (
        found,
        old["proved"],
        qpm.prove(found, 1),
        qpm.locate(found.operator, (0, 20)),
        qpm.sharpen(found.pencil, (0, 20)),
    ):
        assert result.lower[0] < np.pi**2 < result.upper[0] < result.lower[0] + 1e-6
    for name, point, x in [("splines", 1, 0.0), ("fourier", 1, 1.0), ("lattice", -1, 0)]:
        result = qpm.enclose(old[name], near=point)
        assert result.lower[0] < point < result.upper[0]
        assert abs(result.modes([x])[0, 0]) > 0.1
    assert old["splines"].samples.image_doubt.shape == (old["splines"].size,)
    assert "the estimated errors" in repr(qpm.enclose(old["krylov"]))
    assert type(old["error"]) is qpm.NotSelfAdjoint


def test_pickles_of_the_third_release():
    old = pickle.loads(lzma.decompress((FOLDER / "f58dcf0/objects.pickle.xz").read_bytes()))
    found, root = old["located"], special.jn_zeros(0, 1)[0]  # a drum, with a pole at its centre
    assert found.modes([0.0])[0, 0] == pytest.approx(np.sqrt(2) / special.j1(root))
    for result in (found, old["proved"], qpm.prove(found), qpm.locate(found.operator, lowest=1)):
        assert result.lower[0] - 1e-14 < root**2 < result.upper[0] + 1e-14 < root**2 + 1e-8
    proved = qpm.prove(old["root"])  # whose potential is √x
    assert old["root"].lower[0] < proved.lower[0] < proved.upper[0] < old["root"].upper[0]
    assert qpm.locate(old["operator"], lowest=1).lower == pytest.approx([-1])


def test_pickles_of_the_fourth_release():
    old = pickle.loads(lzma.decompress((FOLDER / "d336e97/objects.pickle.xz").read_bytes()))
    assert old["functions"] == [qpm.schrodinger, qpm.multiplication, qpm.locate]
    for name, level in [("robin", -4), ("periodic", 1), ("drum", special.jn_zeros(0, 1)[0] ** 2)]:
        found = old[name]
        for result in (found, qpm.prove(found), qpm.locate(found.operator, lowest=1)):
            assert result.lower[0] - 1e-14 < level < result.upper[0] + 1e-14 < level + 1e-8
    x = np.linspace(0, np.pi, 7)
    decay = np.exp(-2 * x) * 2 / np.sqrt(1 - np.exp(-4 * np.pi))
    assert abs(old["robin"].modes(x)[:, 0]) == pytest.approx(decay, abs=1e-9)
    assert old["proved"].complete
    for name, level in [("splines", -4), ("schrodinger", 1)]:
        result = qpm.enclose(old[name], near=level)
        assert result.lower[0] < level < result.upper[0] and abs(result.modes([0.0])[0, 0]) > 0.1


def test_pickles_of_the_fifth_release():
    old = pickle.loads(lzma.decompress((FOLDER / "3b2d86c/objects.pickle.xz").read_bytes()))
    surface = old["surface"]  # of the crystal cos x, with exact tails
    again = qpm_lab.spectrum(surface.eigenvalues.operator, surface.window)
    assert surface.bands == pytest.approx(again.bands) and "band" in repr(surface)
    x = np.array([2.0, 40.0])
    assert abs(surface.eigenvalues.modes(x)) == pytest.approx(abs(again.eigenvalues.modes(x)))
    assert abs(old["delta"].eigenvalues.modes([8.0])) == pytest.approx(2**0.5 * np.exp(-10))
    assert abs(old["chain"].eigenvalues.modes([9])) == pytest.approx(0.6**0.5 / 2**9)
    assert qpm_lab.spectrum(old["ring"], (1, 3)).eigenvalues.lower == pytest.approx([2])
    assert abs(old["bloch"].modes([0.3])) == pytest.approx(1)
    assert qpm.locate(old["fitted"], lowest=1).lower == pytest.approx([np.pi**2 + 1 / 4])


def test_a_type_checker_sees_every_released_name():
    source = ast.parse((ROOT / "qpm_core" / "__init__.py").read_text("utf-8"))
    imported = {node.name for node in ast.walk(source) if isinstance(node, ast.alias)}
    literals = {node.value for node in ast.walk(source) if isinstance(node, ast.Constant)}
    assert set(RELEASED["f58dcf0"]["modules"]["qpm_lab"]) & set(qpm.__all__) <= imported & literals
    assert "enclose" in imported


def test_old_spellings_work_silently_in_a_new_process(pytestconfig):
    program = """
import qpm_core
assert qpm_core.splines.schrodinger is qpm_core.schrodinger
from qpm_core import *
from qpm_core.notebook import plots
from qpm_core.rounding import *
import qpm_core.notebook.rules, qpm_lab.notebook
assert plots is qpm_lab.notebook.plots and qpm_core.notebook.rules is qpm_lab.notebook.rules
assert (locate, prove) == (qpm_lab.locate, qpm_lab.prove) and Interval and gamma
assert "locate" in dir(qpm_core) and not hasattr(qpm_core, "nothing")
"""
    # Older releases of Matplotlib warn of their own imports. pyproject.toml names those modules.
    theirs = [f"-W{rule}" for rule in pytestconfig.getini("filterwarnings") if "ignore" in rule]
    done = subprocess.run([sys.executable, "-Werror", *theirs, "-c", program], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
