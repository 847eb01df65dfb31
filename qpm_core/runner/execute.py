"""Run one notebook through papermill. Its figures replace earlier ones only if it succeeds."""

import json
import os
import platform
import sys
import tempfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbconvert import HTMLExporter

from .._support.atomic import atomic_file
from ..notebook.claims import MIME_TYPE
from .kernel import ThisPython
from .plan import Run

RECORD_VERSION = 1
_PACKAGES = ("qpm-core", "numpy", "scipy", "matplotlib", "joblib", "papermill")


def executed_path(run: Run, out: Path) -> Path:
    return out / run.folder / "notebooks" / run.notebook.path.name


def require_safe_target(run: Run, out: Path) -> None:
    """Only the output of an earlier run may be overwritten."""
    target = executed_path(run, out)
    if not target.exists():
        return
    with suppress(ValueError, KeyError, TypeError):
        from_a_run = "papermill" in json.loads(target.read_bytes())["metadata"]
        if from_a_run and not target.samefile(run.notebook.path):
            return
    raise ValueError(f"this run would overwrite the notebook {target}; choose another --out")


def execute(run: Run, out: Path, timeout: int) -> dict[str, Any]:
    """Returns the run's record, whose status is "ok", "failed" or "interrupted"."""
    target = executed_path(run, out)
    figures, failure = target.parents[1] / "figures", target.with_suffix(".failed.json")
    for folder in (target.parent, figures):
        folder.mkdir(parents=True, exist_ok=True)
    parameters = {
        k: v for k, v in (run.notebook.defaults | run.parameters).items() if k != "output_dir"
    }

    with tempfile.TemporaryDirectory(prefix=".running-", dir=figures.parent) as scratch:
        staged, executed = Path(scratch, "figures").resolve(), Path(scratch, target.name)
        staged.mkdir()
        status, error = _papermill(run, executed, staged, timeout)
        claims = []
        # An interrupt may come before the first save, or in the middle of one.
        with suppress(FileNotFoundError, nbformat.reader.NotJSONError):
            claims = _keep(nbformat.read(executed, as_version=4), target)
        files = (
            sorted(filter(Path.is_file, staged.iterdir()), key=os.path.getmtime)
            if status == "ok"
            else []
        )
        for file in files:
            file.replace(figures / file.name)

    record = {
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
        "files": [file.name for file in files],
    }
    with atomic_file(figures / f"{target.stem}.json" if status == "ok" else failure) as stream:
        stream.write(json.dumps(record, indent=1).encode())
    if status == "ok":
        failure.unlink(missing_ok=True)
    return record


def _papermill(run: Run, executed: Path, staged: Path, timeout: int) -> tuple[str, str]:
    output = {"output_dir": str(staged)} if "output_dir" in run.notebook.defaults else {}
    os.environ.pop("MPLBACKEND", None)  # the kernel's own backend puts figures in the notebook
    os.environ["QPM_PROGRESS"] = "1" if sys.stderr.isatty() else ""
    try:
        papermill.execute_notebook(
            papermill.iorw.load_notebook_node(str(run.notebook.path)),
            str(executed).replace("{", "{{").replace("}", "}}"),  # papermill formats its paths
            run.parameters | output,
            kernel_name="python3",
            language="python",
            kernel_manager_class=ThisPython,
            execution_timeout=timeout,
            progress_bar={"desc": run.label, "leave": False, "disable": None},
            stderr_file=sys.stderr,
        )
    except papermill.PapermillExecutionError as error:
        return "failed", f"{error.ename}: {error.evalue}"
    except KeyboardInterrupt:
        return "interrupted", "the run was interrupted"
    except TimeoutError:
        return "failed", f"a cell ran for more than {timeout} s; raise --timeout"
    except Exception as error:  # the kernel died, say; the other runs go on
        return "failed", f"{type(error).__name__}: {error}"
    return "ok", ""


def _keep(notebook: Any, target: Path) -> list[dict[str, str]]:
    """Write the executed notebook and its HTML, and return its claims."""
    with atomic_file(target) as file:
        file.write(nbformat.writes(notebook).encode())
    exporter = HTMLExporter(config={"CoalesceStreamsPreprocessor": {"enabled": True}})
    page, _ = exporter.from_notebook_node(notebook, {"metadata": {"name": target.stem}})
    with atomic_file(target.with_suffix(".html")) as file:
        file.write(page.encode())
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.data[MIME_TYPE] for output in outputs if MIME_TYPE in output.get("data", {})]
    return list({row["claim"]: row for table in shown for row in table["claims"]}.values())
