"""Load Matplotlib so that a notebook's outputs are the same on every machine. Import this first."""

import logging

from IPython import get_ipython


def is_in_kernel() -> bool:
    """Say whether this code runs in a notebook, and not in a script or a terminal."""
    return hasattr(get_ipython(), "kernel")


def _load_matplotlib() -> None:
    """Import Matplotlib silently, and make it draw in the notebook if this is one."""
    # Matplotlib reports on stderr that it builds its cache of fonts, or cannot use its cache
    # folder. It works all the same, but nbval would take the report for a changed output.
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        import matplotlib.pyplot as plt
    finally:
        logger.setLevel(level)
    # Clusters often set MPLBACKEND=Agg. Such a backend only writes files, and shows nothing.
    if is_in_kernel() and plt.get_backend().lower() in ("agg", "cairo", "pdf", "pgf", "ps", "svg"):
        get_ipython().run_line_magic("matplotlib", "inline")


_load_matplotlib()
