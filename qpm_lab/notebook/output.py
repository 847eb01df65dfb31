"""Show figures and tables, in text that is the same on every machine."""

import csv
import io
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from .._support.atomic import atomic_file
from .._support.progress import is_watched as is_watched
from .._support.tables import text_table


def show(
    figure: Figure,
    name: str,
    output_dir: Path | None,
    points: dict[str, Any] | None = None,
    caption: str = "",
) -> None:
    """Show a figure. If there is an output_dir, save it as PNG and PDF, and its points as CSV.

    The report shows the caption beside it.
    """
    if output_dir is not None:
        png = {"Software": None, "Description": caption or None}
        for suffix, metadata in [("png", png), ("pdf", {"CreationDate": None})]:
            with atomic_file(output_dir / f"{name}.{suffix}") as file:
                figure.savefig(file, format=suffix, dpi=200, metadata=metadata)
        if points is not None:
            text = io.StringIO()
            columns = [np.ravel(column).tolist() for column in points.values()]
            csv.writer(text, lineterminator="\n").writerows([points, *zip(*columns, strict=True)])
            with atomic_file(output_dir / f"{name}.csv") as file:
                file.write(text.getvalue().encode())
    plt.show()


def table(columns: dict[str, Any], form: str = ".3g") -> None:
    """Print columns side by side, with floats in the given format."""
    cells = [
        [format(x, f"z{form}") if isinstance(x, float | complex) else str(x) for x in column]
        for column in columns.values()
    ]
    print(text_table([list(columns), *zip(*cells, strict=True)]))


def small(x: Any, floor: float = 1e-12) -> str:
    """The largest |x| to two digits, or "below floor": the digits of noise differ by machine."""
    size = np.max(np.abs(x))
    return f"below {floor:.0e}" if size < floor else f"{size:.1e}"
