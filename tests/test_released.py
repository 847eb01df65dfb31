"""What has been released keeps working. tests/released/ was written by commit 9575992."""

import inspect
import json
import pickle
from functools import reduce
from importlib import import_module

import pytest
from oracles import ROOT

import qpm_core as qpm
from qpm_core.runner import catalogue, cli

FOLDER = ROOT / "tests" / "released"
RELEASED = json.loads((FOLDER / "interface.json").read_bytes())


def spelt(parameter):
    """As in interface.json, where a colon marks a keyword-only argument."""
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    colon = ":" * (parameter.kind == parameter.KEYWORD_ONLY)
    return stars + parameter.name + colon + default.replace(", ", ",")


@pytest.mark.parametrize("path", RELEASED["modules"])
def test_names_and_signatures(path):
    module = import_module(path)
    assert reduce(getattr, path.split(".")[1:], qpm) is module
    for name, signature in RELEASED["modules"][path].items():
        value = reduce(getattr, name.split("."), module)
        if signature is not None:
            old = signature.split(", ") if signature else []
            new = [spelt(p) for p in inspect.signature(value).parameters.values()]
            assert new[: len(old)] == old, name
            assert all("=" in added or "*" in added for added in new[len(old) :]), name


def test_flags():
    for name, flags in RELEASED["flags"].items():
        assert set(flags) <= {flag for p in cli.main.commands[name].params for flag in p.opts}


def test_notebook_parameters():
    for name, defaults in RELEASED["notebooks"].items():
        (notebook,) = catalogue.select((name,))
        assert defaults.items() <= notebook.defaults.items()


def test_pickles():
    pencil, found, error, function = pickle.loads((FOLDER / "objects.pickle").read_bytes())
    assert (type(error), function) == (qpm.CountRefuted, qpm.polyeig)
    for result in (found[:1], qpm.enclose(pencil, near=1)):  # the oscillator
        assert result.lower[0] < 1 < result.upper[0]
        assert "Spec(A)" in repr(result)
