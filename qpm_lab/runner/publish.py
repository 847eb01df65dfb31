"""Move what a run made into the output folder. It replaces that notebook's files, and no others."""

import json
import platform
import re
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from .._support.atomic import atomic_file
from .._support.tables import MIME_TYPE, NUMBERS_KEY, with_its_assumption
from .plan import Run
from .report import Claim, Record, read_record

RECORD_VERSION = 1
_PACKAGES = ("qpm-core", "numpy", "scipy", "matplotlib", "joblib", "papermill")


def executed_path(run: Run, out: Path) -> Path:
    """Where the executed notebook of this run goes."""
    return out / run.folder / "notebooks" / run.notebook.path.name


def require_safe_target(run: Run, out: Path) -> None:
    """Only the output of an earlier run may be overwritten."""
    record = out / run.folder / "figures" / f"{run.notebook.name}.json"
    if record.exists() and not read_record(record):
        raise ValueError(f"this run would overwrite {record}; choose another --out")
    for target in (executed_path(run, out), executed_path(run, out).with_suffix(".failed.ipynb")):
        if target.exists() and (not _is_from_a_run(target) or target.samefile(run.notebook.path)):
            raise ValueError(
                f"this run would overwrite the notebook {target}; choose another --out"
            )


def _is_from_a_run(notebook: Path) -> bool:
    with suppress(ValueError, KeyError, TypeError):
        return "papermill" in json.loads(notebook.read_bytes())["metadata"]
    return False


def publish(
    run: Run, scratch: Path, out: Path, status: str, error: str, names: list[str]
) -> Record:
    """Write the run's notebook and record, and return the record.

    Only a run that finished replaces the files of one that did. Another puts its record in
    notebooks/NAME.failed.json, and its notebook beside the finished one. `names` has all the
    notebooks that are being run, whose records must not be overwritten by a figure.
    """
    target, name = executed_path(run, out), run.notebook.name
    figures, failure = target.parents[1] / "figures", target.with_suffix(".failed.json")
    for folder in (target.parent, figures):
        folder.mkdir(parents=True, exist_ok=True)
    if status != "ok" and target.exists() and read_record(figures / f"{name}.json"):
        target = target.with_suffix(".failed.ipynb")
    claims: list[Claim] = []
    note, answers = "", []
    with suppress(FileNotFoundError):  # it was stopped before the first save
        executed = nbformat.read(scratch / "executed.ipynb", as_version=4)
        _keep(executed, target)
        (claims, note), answers = _claims(executed), _answers(executed)
    parameters = run.notebook.defaults | run.parameters
    parameters.pop("output_dir", None)
    record: Record = {
        "qpm_record": RECORD_VERSION,
        "notebook": name,
        "title": run.notebook.title,
        "status": status,
        "error": error,
        "sweep": run.sweep,
        "parameters": parameters,
        "seed": parameters.get("seed"),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "claims": claims,
        "note": note,
        "answers": answers,
        "executed": target.name,
        "files": _move(scratch / "figures", figures, name, names) if status == "ok" else [],
    }
    with atomic_file(figures / f"{name}.json" if status == "ok" else failure) as stream:
        stream.write(json.dumps(record, indent=1).encode())
    if status == "ok":
        for suffix in (".json", ".ipynb", ".html"):
            failure.with_suffix(suffix).unlink(missing_ok=True)
    return record


def _move(staged: Path, figures: Path, name: str, names: list[str]) -> list[str]:
    """Replace this notebook's earlier files by the staged ones, and return their new places.

    If another notebook owns a file's name, the file goes into a subfolder named after this one.
    """
    owned = {r["notebook"]: r["files"] for r in map(read_record, figures.glob("*.json")) if r}
    earlier = owned.pop(name, [])
    # Some file systems ignore case.
    taken = {f"{notebook}.json".casefold() for notebook in [*owned, *names]}
    taken |= {file.casefold() for files in owned.values() for file in files}
    for stale in earlier:
        if stale.casefold() not in taken and (figures / stale).is_file():
            (figures / stale).unlink()
            for parent in Path(stale).parents[:-1]:
                with suppress(OSError):  # it holds other files
                    (figures / parent).rmdir()

    def is_blocked(place: Path) -> bool:
        is_taken = place.as_posix().casefold() in taken or (figures / place).is_dir()
        return is_taken or any((figures / folder).is_file() for folder in place.parents)

    placed = []
    for file in sorted(
        filter(Path.is_file, staged.rglob("*")), key=lambda f: (f.stat().st_mtime, f)
    ):
        place, folder = file.relative_to(staged), name
        while is_blocked(place):
            place, folder = folder / file.relative_to(staged), f"{folder}_"
        (figures / place).parent.mkdir(parents=True, exist_ok=True)
        file.replace(figures / place)
        placed.append(place.as_posix())
        taken.add(placed[-1].casefold())
    return placed


def _keep(notebook: NotebookNode, target: Path) -> None:
    """Write the executed notebook, without the folder that the run gave it as `output_dir`.

    That scratch folder is deleted. A rerun by hand then has output_dir = None, and writes nothing.
    """
    notebook.metadata.papermill.parameters.pop("output_dir", None)
    notebook.metadata.papermill.output_path = target.name
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            cell.source = re.sub(r'(?ms)^output_dir = (".*?"|\(.*?^\))$\n?', "", cell.source)
    with atomic_file(target) as file:
        file.write(nbformat.writes(notebook).encode())


def _claims(notebook: NotebookNode) -> tuple[list[Claim], str]:
    """The claims that a notebook showed, each once and with its numbers; and the note on them."""
    claims, note = {}, ""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if table := output.get("data", {}).get(MIME_TYPE):
                numbers, note = output.metadata.get(NUMBERS_KEY, {}), table.get("note", "")
                for row in table["claims"]:
                    claims[row["claim"]] = row | {"numbers": numbers.get(row["claim"], {})}
    return list(claims.values()), note


def _answers(notebook: NotebookNode) -> list[str]:
    """The text that each cell with the tag "answer" showed."""
    texts = (
        output.get("text")
        or with_its_assumption(output.data.get("text/plain", ""), output.metadata)
        for cell in notebook.cells
        if "answer" in cell.metadata.get("tags", [])
        for output in cell.get("outputs", [])
        if output.output_type != "error" and output.get("name") != "stderr"
    )
    return [text.rstrip() for text in texts if text.strip()]
