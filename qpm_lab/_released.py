"""Module paths of earlier releases of the lab, which users' pickles name.

Each is forwarded when it is first imported, and silently, since a warning would fail nbval.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# An old path under qpm_lab, and the module that now holds its names.
MOVED = {
    "operators.assembler": "spaces.assembler",
    "operators.elements": "spaces.elements",
    "operators.end_fits": "operators.ends.fits",
    "operators.end_formulas": "operators.ends.formulas",
    "operators.frobenius": "operators.ends.frobenius",
    "operators.multiplication": "spaces.multiplication",
    "operators.panels": "spaces.panels",
    "operators.quadrature": "spaces.quadrature",
    "operators.rules": "_support.gauss_rules",
    "operators.sampling": "spaces.sampling",
    "operators.schrodinger": "spaces.pencils",
    "operators.shapes": "spaces.shapes",
    "operators.singular_ends": "operators.ends.poles",
    "operators.spaces": "spaces.space",
    "operators.splines": "spaces.splines",
    "operators.symmetry": "spaces.symmetry",
    "search.scan": "counting.scan",
    "search.sturm": "counting.sturm",
    "search.survey": "counting.survey",
    "search.waves": "counting.waves",
}


def install() -> None:
    """Make the module paths of earlier releases importable from `qpm_lab`."""
    sys.meta_path.insert(0, _OldPaths())


class _OldPaths(MetaPathFinder, Loader):
    """An importer that gives the new module for an old path."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        """Return a spec that this importer loads if the name is an old path, and else None."""
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == "qpm_lab" and path in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in the old one's place."""
        home = MOVED[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = import_module(f"qpm_lab.{home}")
