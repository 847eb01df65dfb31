"""`qpm_core.notebook.show`, for notebooks that were copied from version 0.1.

Their stored outputs have no captions, so nbval would fail them if one appeared.
"""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .output import save


def show(
    figure: Figure,
    name: str,
    output_dir: Path | None,
    points: dict[str, ArrayLike] | None = None,
    caption: str = "",
) -> None:
    """Show and save a figure as `qpm_lab.notebook.show` does, with its caption only in the PNG."""
    save(figure, name, output_dir, points, caption)
    plt.show()
