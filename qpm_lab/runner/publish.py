"""Move what a run made into the output folder. It replaces that notebook's files, and no others."""

import json
import platform
import re
from contextlib import suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from .._support.atomic import Moves, atomic_file, undone_on_failure
from .._support.tables import MIME_TYPE, NUMBERS_KEY, with_its_assumption
from .plan import Run
from .report import Claim, Record, read_record

RECORD_VERSION = 1  # chosen: of the format of a run's record
_PACKAGES = ("qpm-core", "numpy", "scipy", "matplotlib", "joblib", "papermill")


def executed_path(run: Run, out: Path) -> Path:
    """Return where the executed notebook of this run goes."""
    return out / run.folder / "notebooks" / run.notebook.path.name


def require_safe_target(run: Run, out: Path) -> None:
    """Raise ValueError if this run would overwrite a file that no earlier run wrote."""
    record = out / run.folder / "figures" / f"{run.notebook.name}.json"
    if record.exists() and not read_record(record):
        raise ValueError(f"this run would overwrite {record}; choose another --out")
    for target in (executed_path(run, out), executed_path(run, out).with_suffix(".failed.ipynb")):
        if target.exists() and (not _is_from_a_run(target) or target.samefile(run.notebook.path)):
            raise ValueError(
                f"this run would overwrite the notebook {target}; choose another --out"
            )


def _is_from_a_run(notebook: Path) -> bool:
    """Say whether papermill wrote this notebook."""
    with suppress(ValueError, KeyError, TypeError):
        return "papermill" in json.loads(notebook.read_bytes())["metadata"]
    return False


def publish(
    run: Run, scratch: Path, out: Path, status: str, error: str, names: list[str]
) -> Record:
    """Write the run's notebook and record, and return the record.

    Only a run that finished replaces the files of one that did, and it replaces all or none.
    Another puts its record in notebooks/NAME.failed.json, and its notebook beside the finished
    one. `names` has all the notebooks that are being run, whose records must not be overwritten by
    a figure.
    """
    target = executed_path(run, out)
    figures = target.parents[1] / "figures"
    failure = target.with_suffix(".failed.json")
    for folder in (target.parent, figures):
        folder.mkdir(parents=True, exist_ok=True)
    executed = None
    with suppress(FileNotFoundError):  # it was stopped before the first save
        executed = nbformat.read(scratch / "executed.ipynb", as_version=4)
    record = _record(run, executed, status, error, target)

    if status == "ok":
        try:
            _replace_earlier_run(record, executed, scratch, target, names)
        except OSError as reason:
            kept = _keep_unplaced_files(scratch / "figures", target)
            record["status"] = "failed"
            record["files"] = []
            record["error"] = (
                f"{reason}. If that file is open in another program, close it and run again. The "
                f"earlier files are unchanged, and this run's are in {kept}"
            )
        else:
            for suffix in (".json", ".ipynb", ".html"):
                failure.with_suffix(suffix).unlink(missing_ok=True)
            return record

    if target.exists() and read_record(figures / f"{run.notebook.name}.json"):
        target = target.with_suffix(".failed.ipynb")
    record["executed"] = target.name
    if executed:
        _write(target, _notebook_text(executed, target))
    _write(failure, json.dumps(record, indent=1))
    return record


def _record(
    run: Run, executed: NotebookNode | None, status: str, error: str, target: Path
) -> Record:
    """Return the record of a run, with no files in it yet."""
    claims, note = _claims(executed) if executed else ([], "")
    parameters = run.notebook.defaults | run.parameters
    parameters.pop("output_dir", None)
    return {
        "qpm_record": RECORD_VERSION,
        "notebook": run.notebook.name,
        "title": run.notebook.title,
        "status": status,
        "error": error,
        "sweep": run.sweep,
        "parameters": parameters,
        "seed": parameters.get("seed"),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "claims": claims,
        "note": note,
        "answers": _answers(executed) if executed else [],
        "executed": target.name,
        "files": [],
    }


def _replace_earlier_run(
    record: Record, executed: NotebookNode | None, scratch: Path, target: Path, names: list[str]
) -> None:
    """Put a finished run's files, notebook and record in place, and list the files in the record.

    If any of them cannot be placed, the output folder is left as it was.
    """
    figures = target.parents[1] / "figures"
    name = record["notebook"]
    with undone_on_failure(scratch / "earlier") as moves:
        record["files"] = _move(moves, scratch / "figures", figures, name, names)
        if executed:
            _write(scratch / "finished.ipynb", _notebook_text(executed, target))
            moves.move(scratch / "finished.ipynb", target)
        _write(scratch / "record.json", json.dumps(record, indent=1))
        moves.move(scratch / "record.json", figures / f"{name}.json")


def _keep_unplaced_files(staged: Path, target: Path) -> Path:
    """Move a run's files to a new folder beside its notebook, and return that folder."""
    folders = (target.with_suffix(f".unplaced-{number}") for number in count(1))
    return staged.rename(next(folder for folder in folders if not folder.exists()))


def _move(moves: Moves, staged: Path, figures: Path, name: str, names: list[str]) -> list[str]:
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
            moves.remove(figures / stale)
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
        place = file.relative_to(staged)
        folder = name
        while is_blocked(place):
            place = folder / file.relative_to(staged)
            folder = f"{folder}_"
        moves.move(file, figures / place)
        placed.append(place.as_posix())
        taken.add(placed[-1].casefold())
    return placed


def _notebook_text(notebook: NotebookNode, target: Path) -> str:
    """Return the executed notebook as JSON, without the folder that it had as `output_dir`.

    That scratch folder is deleted. A rerun by hand then has output_dir = None, and writes nothing.
    """
    notebook.metadata.papermill.parameters.pop("output_dir", None)
    notebook.metadata.papermill.output_path = target.name
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            cell.source = re.sub(r'(?ms)^output_dir = (".*?"|\(.*?^\))$\n?', "", cell.source)
    return str(nbformat.writes(notebook))


def _write(path: Path, text: str) -> None:
    """Write a text file, so that a failure leaves the earlier one whole."""
    with atomic_file(path) as file:
        file.write(text.encode())


def _claims(notebook: NotebookNode) -> tuple[list[Claim], str]:
    """Return the claims that a notebook showed, each once with its numbers; and their note."""
    claims = {}
    note = ""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if table := output.get("data", {}).get(MIME_TYPE):
                numbers = output.metadata.get(NUMBERS_KEY, {})
                note = table.get("note", "")
                for row in table["claims"]:
                    claims[row["claim"]] = row | {"numbers": numbers.get(row["claim"], {})}
    return list(claims.values()), note


def _answers(notebook: NotebookNode) -> list[str]:
    """Return the text that each cell with the tag "answer" showed."""
    texts = (
        output.get("text")
        or with_its_assumption(output.data.get("text/plain", ""), output.metadata)
        for cell in notebook.cells
        if "answer" in cell.metadata.get("tags", [])
        for output in cell.get("outputs", [])
        if output.output_type != "error" and output.get("name") != "stderr"
    )
    return [text.rstrip() for text in texts if text.strip()]
