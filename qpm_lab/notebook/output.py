"""Show figures and tables, in text that is the same on every machine."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from html import escape
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import display
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._support.atomic import atomic_file
from .._support.progress import is_watched as is_watched
from .._support.tables import ANSWER_KEY, CAPTION_KEY, LESSON, printable, text_table, write_csv
from ._backend import is_in_kernel

_PRINT_DPI = 200  # chosen: enough for a figure that fills the width of a printed page


def show(
    figure: Figure,
    name: str,
    output_dir: Path | None,
    points: dict[str, ArrayLike] | None = None,
    caption: str = "",
    *,
    lesson: bool = False,
) -> None:
    """Show a figure with its caption under it, and save it if there is an `output_dir`.

    Parameters
    ----------
    figure : matplotlib figure
    name : str
        The figure is saved as name.png and name.pdf.
    output_dir : path or None
    points : dict of columns, optional
        The numbers behind the figure, which are saved as name.csv.
    caption : str
        Plain text. It is also the picture's text for a screen reader, and is kept in the PNG.
    lesson : bool
        Whether no parameter changes the figure. The report of a run then says so.
    """
    save(figure, name, output_dir, points, caption, lesson)
    if caption and is_in_kernel():
        display(figure, metadata={"image/png": {"alt": caption}})
        plt.close(figure)
        text = {"text/plain": caption, "text/html": f"<p><em>{escape(caption)}</em></p>"}
        display(text, raw=True, metadata={CAPTION_KEY: True})
    plt.show()


def save(
    figure: Figure,
    name: str,
    output_dir: Path | None,
    points: dict[str, ArrayLike] | None,
    caption: str,
    lesson: bool = False,
) -> None:
    """Write the files of `show`. They hold no date, so a rerun gives the same bytes."""
    if output_dir is None:
        return
    png = {"Software": None, "Description": caption or None, "Comment": LESSON if lesson else None}
    for suffix, metadata in [("png", png), ("pdf", {"CreationDate": None})]:
        with atomic_file(output_dir / f"{name}.{suffix}") as file:
            figure.savefig(file, format=suffix, dpi=_PRINT_DPI, metadata=metadata)
    if points is not None:
        columns = [np.ravel(column).tolist() for column in points.values()]
        write_csv(output_dir / f"{name}.csv", [points, *zip(*columns, strict=True)])


def table(columns: dict[str, Iterable[object]], form: str = ".3g") -> None:
    """Print columns side by side, with floats in the given format.

    Parameters
    ----------
    columns : dict
        From each heading to its values.
    form : str
        The format of the floats, as for Python's `format`.

    Examples
    --------
    >>> table({"n": [1, 10], "error": [0.5, 0.01234]})
     n   error
     1     0.5
    10  0.0123
    """
    cells = [
        [format(x, f"z{form}") if isinstance(x, float | complex) else str(x) for x in column]
        for column in columns.values()
    ]
    print(printable(text_table([list(columns), *zip(*cells, strict=True)])))


@contextmanager
def solution(number: int) -> Iterator[None]:
    """Fold what a block prints under the heading "Solution" and this number, until it is clicked.

    JupyterLab can fold a cell's output too, but it unfolds that whenever the cell is run.

    Parameters
    ----------
    number : int
        The number of the exercise.

    Examples
    --------
    >>> with solution(1):
    ...     print(6 * 7)
    Solution 1
    42
    """
    heading = f"Solution {number}"
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            yield
    finally:
        answer = printed.getvalue().rstrip()
        text = f"{heading}\n{answer}"
        if is_in_kernel():
            page = f"<details><summary>{heading}</summary><pre>{escape(answer)}</pre></details>"
            display(
                {"text/plain": text, "text/html": page}, raw=True, metadata={ANSWER_KEY: answer}
            )
        else:
            print(printable(text))


@contextmanager
def printing_warnings() -> Iterator[list[str]]:
    """Print the first sentence of each warning in a block, once, in place of the warning.

    That sentence says what is wrong. The rest is advice on a function's arguments, which a
    notebook's parameters may not offer.

    Yields
    ------
    list of str
        It holds those sentences once the block has ended.
    """
    causes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield causes
    causes += dict.fromkeys(str(warning.message).split(". ")[0] for warning in caught)
    for cause in causes:
        print(f"WARNING: {cause}.")


def small(x: ArrayLike, floor: float = 1e-12) -> str:
    """Return the largest |x| to two digits, or "below floor": noise differs between machines.

    Parameters
    ----------
    x : number or array
        The errors or the widths to report.
    floor : float
        The size below which no digits are given.

    Examples
    --------
    >>> small([1e-3, -2e-3]), small(3e-16)
    ('2.0e-03', 'below 1e-12')
    """
    size = np.max(np.abs(x))
    return f"below {floor:.0e}" if size < floor else f"{size:.1e}"
