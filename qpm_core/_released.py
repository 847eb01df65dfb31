"""Names and module paths of earlier releases, for programs and for pickles. Not part of the paper.

Each is forwarded when it is first asked for, and silently, since a warning would fail nbval.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# A path under qpm_core, and the modules that now hold its names. A folder takes its files along.
MOVED = {
    "_support.atomic": "qpm_lab._support.atomic",
    "_support.progress": "qpm_lab._support.progress",
    "_support.tables": "qpm_lab._support.tables",
    "arnoldi": "qpm_core.solvers.arnoldi",
    "assembly": "qpm_lab.bounds.samples",
    "atomic": "qpm_lab._support.atomic",
    "bounds": "qpm_lab.bounds",
    "bounds.lehmann_vectors": "qpm_lab.proposals.lehmann_vectors qpm_lab.bounds.sharpen",
    "bounds.locate": "qpm_lab.search.locate",
    "certify": "qpm_lab.bounds.enclose",
    "companion": "qpm_core.solvers.companion",
    "consistency": "qpm_lab.bounds.consistency",
    "eigenpairs": "qpm_core.solvers.backward_errors",
    "enclosures": "qpm_lab.bounds.enclosures",
    "files": "qpm_lab.files",
    "forms": "qpm_lab.bounds.forms",
    "fourier": "qpm_lab.spaces.multiplication",
    "lehmann": "qpm_lab.bounds.sharpen",
    "lehmann_vectors": "qpm_lab.bounds.sharpen",
    "matrices": "qpm_core._support.matrices qpm_core._support.factorisations "
    "qpm_lab._support.inertia",
    "notebook": "qpm_lab.notebook qpm_lab.notebook._uncaptioned",
    "notebook.output": "qpm_lab.notebook.output qpm_lab.notebook._uncaptioned",
    "operators": "qpm_lab.operators",
    "operators.prove": "qpm_lab.proof.prove",
    "polynomial": "qpm_core.solvers.polyeig",
    "quadrature": "qpm_lab.spaces.quadrature",
    "rounding": "qpm_core._support.rounding qpm_lab._support.intervals",
    "runner": "qpm_lab.runner",
    "samples": "qpm_lab.bounds.samples qpm_core._support.matrices",
    "sampling": "qpm_core.experiments",
    "shift_invert": "qpm_core.solvers.shift_invert",
    "solvers.definite": "qpm_lab.proposals.definite",
    "solvers.window": "qpm_lab.proposals.window",
    "splines": "qpm_lab.spaces.pencils",
    "tables": "qpm_lab._support.tables",
    "threads": "qpm_core._support.threads",
    "validation": "qpm_core._support.validation qpm_lab._support.arguments",
}


def install() -> None:
    """Make the names and module paths of earlier releases importable from `qpm_core`."""
    sys.meta_path.insert(0, _OldPaths())
    core = sys.modules["qpm_core"]
    vars(core).update(__getattr__=_in_core, __dir__=lambda: [*vars(core), *core.__all__])
    # The one old path that is still a file of the core.
    vars(import_module("qpm_core.assembly"))["__getattr__"] = partial(_in_homes, "assembly")


def _in_core(name: str) -> object:
    """Return what an earlier release called `qpm_core.name`, or raise AttributeError."""
    if name in sys.modules["qpm_core"].__all__:  # and not defined there, so it is the lab's
        return getattr(import_module("qpm_lab"), name)
    if name in MOVED:
        return import_module(f"qpm_core.{name}")
    raise AttributeError(f"module 'qpm_core' has no attribute {name!r}")


def _in_homes(path: str, name: str) -> object:
    """Return a name from the modules that now hold the contents of an old path."""
    if not name.startswith("__"):  # tools probe for such names, and must not load the lab
        for home in map(import_module, _homes(path)):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module 'qpm_core.{path}' has no attribute {name!r}")


def _homes(path: str) -> list[str]:
    """Return the modules that hold the contents of an old path, or [] if it never existed."""
    if path in MOVED:
        return MOVED[path].split()
    folder = path.rpartition(".")[0]
    is_moved = f"qpm_lab.{folder}" in MOVED.get(folder, "").split() and find_spec(f"qpm_lab.{path}")
    return [f"qpm_lab.{path}"] if is_moved else []


class _OldPaths(MetaPathFinder, Loader):
    """An importer of old paths. Each gives its new module or, if that was split, all its parts."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        """Return a spec that this importer loads if the name is an old path, and else None."""
        package, _dot, path = name.partition(".")
        is_old = package == "qpm_core" and path != "assembly" and _homes(path)
        return ModuleSpec(name, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in the old one's place, or copy the names of its parts into it."""
        homes = [import_module(home) for home in _homes(module.__name__.partition(".")[2])]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in homes:
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})
        if hasattr(homes[0], "__path__"):  # a folder, whose files are imported by their old paths
            module.__path__ = []
            vars(module)["__all__"] = homes[0].__all__
