"""The commands `qpm run`, `qpm compare`, `qpm list` and `qpm init`."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

import click

from . import catalogue, report, spectra
from .copies import copy_of
from .plan import Options, plan


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Turn bad input and file errors in a block into a one-line message from the command."""
    try:
        yield
    except (ValueError, OSError) as error:
        raise click.ClickException(str(error)) from None


@contextmanager
def _interrupts() -> Iterator[Event]:
    """Yield an event that an interrupt sets, so that no step is ever left half done."""
    stop = Event()
    numbers = signal.SIGINT, signal.SIGTERM
    handlers = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)


class _Folder(click.Path):
    """A folder on the command line. A shell leaves the ~ of --out=~/results as it is."""

    def __init__(self, exists: bool = False) -> None:
        super().__init__(exists, file_okay=False, path_type=Path)

    def convert(
        self,
        value: str | os.PathLike[str],
        param: click.Parameter | None,
        ctx: click.Context | None,
    ) -> str | bytes | os.PathLike[str]:
        """Return the folder's path, with any ~ expanded."""
        return super().convert(os.path.expanduser(value), param, ctx)


class _Commands(click.Group):
    """Our commands, whose arguments are never expanded as patterns of file names."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        """Run a command. On Windows, Click would take a formula such as 2*x for a pattern."""
        options.setdefault("windows_expand_args", False)
        return super().main(*arguments, **options)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(package_name="qpm-core")
def main() -> None:
    """Run the notebooks on Boulton and Strauss, Stability of Quadratic Projection Methods."""
    for stream in (sys.stdout, sys.stderr):  # a pipe on Windows has no Greek letters
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


@main.command()
@click.argument("notebooks", nargs=-1)
@click.option("--out", type=_Folder(), default="build", help="Where to write.")
@click.option("-p", "fixed", nargs=2, multiple=True, metavar="NAME VALUE", help="Set a parameter.")
@click.option(
    "--sweep",
    "sweeps",
    nargs=2,
    multiple=True,
    metavar="NAME V1,V2,...",
    help="Run each value into its own folder. Several sweeps make a grid.",
)
@click.option("--timeout", type=click.IntRange(1), default=3600, help="Seconds for one cell.")
@click.option(
    "--jobs", "-j", type=click.IntRange(-1), default=1, help="Runs side by side; -1 for every core."
)
def run(
    notebooks: tuple[str, ...],
    out: Path,
    fixed: Options,
    sweeps: Options,
    timeout: int,
    jobs: int = 1,
) -> None:
    """Run NOTEBOOKS, given by number, name or path. The default is all the bundled ones."""
    if not jobs:
        raise click.BadParameter("take 1 or more, or -1 for every core", param_hint="--jobs")
    lines = []
    statuses = []
    with _interrupts() as stop, _plain_errors():
        from .execute import execute_all, executed_path, require_safe_target  # slow to load

        runs = plan(catalogue.select(notebooks), fixed, sweeps, [f.name for f in out.glob("*=*")])
        report.require_safe_index(out)
        for item in runs:
            require_safe_target(item, out)
        for item, record in execute_all(runs, out, timeout, jobs, stop):
            statuses.append(record["status"])
            lines.append(report.summary(item.label, record))
            if record["status"] != "ok":
                lines.append(
                    f"    read {executed_path(item, out).with_stem(report.stem_of(record))}"
                )
        index = report.write_index(out)
        if report.write_results(out) is None:
            lines.append(f"kept {out / 'results.csv'}, which is not ours; move it to get the table")
        if found := report.runs_with_spectra(out):
            path = out / spectra.NAME
            if spectra.write_spectra(out, found):
                lines.append(f"The bands and the eigenvalues are in {path}")
            else:
                lines.append(f"kept {path}, which is not as we wrote it; move it to get the table")
        lines.append(f"{statuses.count('ok')} of {len(runs)} runs finished. Open {index}")
        click.echo("\n".join(["", *lines]))
    if stop.is_set():
        sys.exit(128 + signal.SIGINT)  # as a shell reports an interrupt
    sys.exit(1 if "failed" in statuses else 0)


@main.command()
@click.argument("out", type=_Folder(exists=True))
@click.argument("reference", type=_Folder(exists=True))
@click.option("--update", is_flag=True, help="Copy the run's files over those in REFERENCE.")
def compare(out: Path, reference: Path, update: bool) -> None:
    """Compare the points of Figures 1-4 from the run in OUT with those in REFERENCE."""
    from . import compare as figures

    with _plain_errors():
        for path in figures.update(out, reference) if update else []:
            click.echo(f"replaced {path}")
        is_reproduced, lines = figures.compare(out, reference)
    click.echo("\n".join(lines))
    sys.exit(0 if is_reproduced else 1)


@main.command("list")
@click.argument("notebooks", nargs=-1)
def list_notebooks(notebooks: tuple[str, ...]) -> None:
    """List the notebooks, with their parameters and defaults."""
    with _plain_errors():
        for notebook in catalogue.select(notebooks):
            click.echo(f"{notebook.name}: {notebook.title}")
            for name, default in notebook.defaults.items():
                if name != "output_dir":
                    click.echo(f"    {f'{name} = {default!r}':22}  {notebook.descriptions[name]}")


@main.command()
@click.argument("folder", type=_Folder())
@click.option("--no-solutions", is_flag=True, help="Leave out the solutions and the outputs.")
def init(folder: Path, no_solutions: bool = False) -> None:
    """Copy the bundled notebooks into FOLDER, to explore. Never overwrites."""
    with _plain_errors():
        folder.mkdir(parents=True, exist_ok=True)
        for source in catalogue.bundled():
            content = copy_of(source, with_solutions=not no_solutions)
            try:
                with (folder / source.name).open("xb") as copy:
                    copy.write(content)
                click.echo(f"copied {folder / source.name}")
            except FileExistsError:
                click.echo(f"kept {folder / source.name}, which already exists")
