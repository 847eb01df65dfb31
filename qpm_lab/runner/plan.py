"""From notebooks, parameters and sweeps to a list of runs."""

import hashlib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from .._support.arguments import suggestion
from .catalogue import Notebook, parse_value

Options = Sequence[tuple[str, str]]  # names and values, as typed
_LONGEST_NAME = 100  # chosen: of a folder, well within what file systems allow


@dataclass(frozen=True)
class Run:
    """One notebook, with the parameters that differ from its defaults."""

    notebook: Notebook
    parameters: dict[str, object]
    sweep: dict[str, str]  # this run's swept values, as the user typed them
    has_twin: bool = False  # whether another folder's name differs from its own only in case

    @property
    def folder(self) -> str:
        """Return this run's folder, with a safe name such as eps=0.1,n=20; or "" if no sweep."""
        label = ",".join(f"{name}={text}" for name, text in self.sweep.items())
        safe = re.sub(r"[^A-Za-z0-9_=,.+-]", "_", label)[:_LONGEST_NAME]
        if safe == label and not self.has_twin and not label.endswith("."):  # Windows drops that
            return label
        return f"{safe}-{hashlib.sha256(label.encode()).hexdigest()[:8]}"

    @property
    def label(self) -> str:
        """Return this run's name for the terminal: the notebook and its swept values."""
        return " ".join([self.notebook.name, *(f"{k}={v}" for k, v in self.sweep.items())])


def plan(
    notebooks: list[Notebook], fixed: Options, sweeps: Options, folders: Iterable[str] = ()
) -> list[Run]:
    """Return a run for each notebook and each point of its sweeps. Several sweeps make a grid.

    Each parameter goes to the notebooks that declare it.

    `folders` are those that exist already. A disk that ignores case must keep them apart too.

    Examples
    --------
    >>> from qpm_lab.runner.catalogue import select
    >>> [run.label for run in plan(select(("01",)), fixed=[], sweeps=[("n", "10,20")])]
    ['01_galerkin_pollution n=10', '01_galerkin_pollution n=20']
    """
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
    spellings = {folder.casefold(): folder for folder in folders}
    for notebook in notebooks:
        axes = {name: _values(name, text) for name, text in sweeps if name in notebook.defaults}
        for point in itertools.product(*axes.values()):
            sweep = dict(zip(axes, point, strict=True))
            texts = {name: text for name, text in fixed if name in notebook.defaults} | sweep
            # A file may well be called 1e3.
            values = {k: text if k == "path" else parse_value(text) for k, text in texts.items()}
            run = Run(notebook, values, sweep)
            first = spellings.setdefault(run.folder.casefold(), run.folder)
            runs.append(replace(run, has_twin=first != run.folder))
    return runs


def _values(name: str, text: str) -> list[str]:
    """Split the values of a sweep at its commas, except inside brackets."""
    values = [""]
    depth = 0
    for character in text:
        depth += (character in "[(") - (character in "])")
        if character == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += character
    values = [value.strip() for value in values]
    if not any(values):
        raise ValueError(f"--sweep {name} needs values, as in --sweep {name} 1,2,3")
    return list(dict.fromkeys(filter(None, values)))
