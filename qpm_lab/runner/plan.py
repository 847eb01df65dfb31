"""From notebooks, parameters and sweeps to a list of runs."""

import hashlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._support.arguments import suggestion
from .catalogue import Notebook, parse_value

Options = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Run:
    notebook: Notebook
    parameters: dict[str, Any]
    sweep: dict[str, str]  # this run's swept values, as the user typed them

    @property
    def folder(self) -> str:
        """A safe name such as eps=0.1,n=20; empty outside a sweep."""
        label = ",".join(f"{name}={text}" for name, text in self.sweep.items())
        safe = re.sub(r"[^A-Za-z0-9_=,.+-]", "_", label)[:100]
        return (
            label if safe == label else f"{safe}-{hashlib.sha256(label.encode()).hexdigest()[:8]}"
        )

    @property
    def label(self) -> str:
        return " ".join([self.notebook.name, *(f"{k}={v}" for k, v in self.sweep.items())])


def plan(notebooks: list[Notebook], fixed: Options, sweeps: Options) -> list[Run]:
    """Each parameter goes to the notebooks that declare it. Several sweeps make a grid."""
    declared = sorted({name for notebook in notebooks for name in notebook.defaults})
    names = [name for name, _ in [*fixed, *sweeps]]
    for name in names:
        if name == "output_dir":
            raise ValueError("output_dir is set by qpm run; choose the folder with --out")
        if name not in declared:
            raise ValueError(
                f"no chosen notebook has a parameter {name!r}. {suggestion(name, declared)}"
            )
        if names.count(name) > 1:
            raise ValueError(f"the parameter {name} is given twice; keep one")

    runs = []
    for notebook in notebooks:
        axes = {name: _values(name, text) for name, text in sweeps if name in notebook.defaults}
        for point in itertools.product(*axes.values()):
            sweep = dict(zip(axes, point, strict=True))
            texts = {name: text for name, text in fixed if name in notebook.defaults} | sweep
            # A file may well be called 1e3.
            values = {k: text if k == "path" else parse_value(text) for k, text in texts.items()}
            runs.append(Run(notebook, values, sweep))
    return runs


def _values(name: str, text: str) -> list[str]:
    """Split at commas, except inside brackets."""
    values = [item.strip() for item in re.findall(r"(?:\[[^\]]*\]|\([^)]*\)|[^,])+", text)]
    if not any(values):
        raise ValueError(f"--sweep {name} needs values, as in --sweep {name} 1,2,3")
    return list(dict.fromkeys(filter(None, values)))
