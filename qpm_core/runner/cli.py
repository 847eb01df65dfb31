"""The commands `qpm run`, `qpm list` and `qpm init`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from . import catalogue, report
from .plan import Options, plan


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise click.ClickException(str(error)) from None


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="qpm-core")
def main() -> None:
    """Notebooks on Boulton and Strauss, Stability of Quadratic Projection Methods."""


@main.command()
@click.argument("notebooks", nargs=-1)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="build",
    show_default=True,
    help="Where to write.",
)
@click.option("-p", "fixed", nargs=2, multiple=True, metavar="NAME VALUE", help="Set a parameter.")
@click.option(
    "--sweep",
    "sweeps",
    nargs=2,
    multiple=True,
    metavar="NAME V1,V2,...",
    help="Run each value into its own folder. Several sweeps make a grid.",
)
@click.option(
    "--timeout",
    type=click.IntRange(1),
    default=3600,
    show_default=True,
    help="Seconds for one cell.",
)
def run(
    notebooks: tuple[str, ...], out: Path, fixed: Options, sweeps: Options, timeout: int
) -> None:
    """Run NOTEBOOKS, given by number, name or path. The default is all the bundled ones."""
    from .execute import execute, executed_path, require_safe_target  # slow, and only needed here

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    lines, statuses = [], []
    with _plain_errors():
        runs = plan(catalogue.select(notebooks), fixed, sweeps)
        report.require_safe_index(out)
        for item in runs:
            require_safe_target(item, out)
        for number, item in enumerate(runs, 1):
            click.echo(f"[{number}/{len(runs)}] {item.label}", err=True)
            record = execute(item, out, timeout)
            statuses.append(record["status"])
            lines.append(report.summary(item.label, record))
            if record["status"] != "ok":
                lines.append(f"    read {executed_path(item, out)}")
            if record["status"] == "interrupted":
                break
        index = report.write_index(out)
    click.echo(
        "\n".join(
            ["", *lines, f"{statuses.count('ok')} of {len(runs)} runs finished. Open {index}"]
        )
    )
    sys.exit(130 if "interrupted" in statuses else int("failed" in statuses))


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
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def init(folder: Path) -> None:
    """Copy the bundled notebooks into FOLDER, to explore. Never overwrites."""
    with _plain_errors():
        folder.mkdir(parents=True, exist_ok=True)
        for source in catalogue.bundled():
            try:
                with (folder / source.name).open("xb") as copy:
                    copy.write(source.read_bytes())
                click.echo(f"copied {folder / source.name}")
            except FileExistsError:
                click.echo(f"kept {folder / source.name}, which already exists")
