"""Run notebooks through papermill, side by side. An interrupt stops only the kernels."""

import logging
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from threading import Event

import click
import joblib
import papermill
from nbformat import NotebookNode

from .book import write_pages
from .kernel import ThisPython
from .plan import Run
from .publish import RECORD_VERSION as RECORD_VERSION
from .publish import executed_path as executed_path
from .publish import publish
from .publish import require_safe_target as require_safe_target
from .report import Record

_EXIT = re.compile(r"sys\.exit\(|raise SystemExit")


def execute(run: Run, out: Path, timeout: int) -> Record:
    """Run one notebook, and return its record. Its status is "ok", "failed" or "interrupted"."""
    ((_, record),) = execute_all([run], out, timeout, 1, Event())
    return record


def execute_all(
    runs: list[Run], out: Path, timeout: int, jobs: int, stop: Event
) -> Iterator[tuple[Run, Record]]:
    """Run `jobs` notebooks at a time until `stop` is set, and yield each run with its record.

    Results are published in the order of the runs, so they do not depend on `jobs`.
    """
    cores = joblib.cpu_count()
    jobs = min(cores if jobs == -1 else jobs, len(runs))
    os.environ["QPM_PROGRESS"] = "1" if jobs == 1 and sys.stderr.isatty() else ""
    os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")  # or older kernels chatter
    os.environ.pop("MPLBACKEND", None)  # the kernel's own backend puts figures in the notebook
    if jobs > 1:  # the runs share the cores
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, str(max(1, cores // jobs)))
    # The record has the cause of a failure, and these would add a traceback.
    for name in ("papermill", "traitlets"):
        logging.getLogger(name).setLevel(logging.CRITICAL)

    def work(number: int, run: Run, scratch: Path) -> tuple[str, str] | None:
        if stop.is_set():
            return None
        click.echo(f"[{number}/{len(runs)}] {run.label}", err=True)
        status, error = _papermill(run, scratch, timeout)
        if error and stop.is_set():
            return "interrupted", "the run was interrupted"
        return status, error

    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        # No TemporaryDirectory: on Windows, files moved out of one stay private to their owner.
        root = out / f".running-{uuid.uuid4().hex[:8]}"
        root.mkdir()
        stack.callback(shutil.rmtree, root, ignore_errors=True)
        # Each run sets and restores papermill's own folder, and runs that overlap leave it set.
        stack.enter_context(papermill.iorw.local_file_io_cwd())
        pool = stack.enter_context(ThreadPoolExecutor(jobs))
        stack.callback(pool.shutdown, cancel_futures=True)
        folders = [Path(root, str(i)).resolve() for i in range(len(runs))]
        futures = [pool.submit(work, i + 1, run, folders[i]) for i, run in enumerate(runs)]
        for run, scratch, future in zip(runs, folders, futures, strict=True):
            while wait([future], timeout=0.1).not_done:
                if stop.is_set():
                    ThisPython.kill_all()
            if outcome := future.result():
                yield run, publish(run, scratch, out, *outcome, [r.notebook.name for r in runs])
    for folder in dict.fromkeys(run.folder for run in runs):
        write_pages(out, folder)  # last, so that each page can link to all the others


def _papermill(run: Run, scratch: Path, timeout: int) -> tuple[str, str]:
    """Run one notebook into the scratch folder. Returns its status, and the error if it failed."""
    staged = scratch / "figures"
    staged.mkdir(parents=True)
    output = {"output_dir": str(staged)} if "output_dir" in run.notebook.defaults else {}
    try:
        executed = papermill.execute_notebook(
            papermill.iorw.load_notebook_node(str(run.notebook.path)),
            # papermill formats its paths
            str(scratch / "executed.ipynb").replace("{", "{{").replace("}", "}}"),
            run.parameters | output,
            kernel_name="python3",
            language="python",
            kernel_manager_class=ThisPython,
            execution_timeout=timeout,
            progress_bar=bool(os.environ["QPM_PROGRESS"]) and {"desc": run.label, "leave": False},
            stderr_file=sys.stderr,
        )
    except papermill.PapermillExecutionError as error:
        return "failed", f"{error.ename}: {error.evalue}"
    except TimeoutError:
        return "failed", f"a cell ran for more than {timeout} s; raise --timeout"
    except Exception as error:  # the kernel died, say; the other runs go on
        return "failed", f"{type(error).__name__}: {error}"
    early = _early_exit(executed)
    return "failed" if early else "ok", early


def _early_exit(notebook: NotebookNode) -> str:
    """Return an error if the notebook stopped at a sys.exit before its last line, or else "".

    papermill takes sys.exit(0) for a success.
    """
    cells = [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]
    for number, cell in enumerate(cells, 1):
        if any(output.get("ename") == "SystemExit" for output in cell.outputs):
            if cell is cells[-1] and _EXIT.match(cell.source.strip().splitlines()[-1]):
                return ""
            return f"it stopped early, at sys.exit in code cell {number} of {len(cells)}"
    return ""
