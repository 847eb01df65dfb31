"""A progress bar for work that turns out long, where a person is watching."""

import os
import sys

from tqdm import tqdm

_PATIENCE = 2  # chosen: seconds, before a bar appears


def is_watched() -> bool:
    """Say whether a person is waiting for this cell, and so wants a progress bar.

    A live front end allows input() and nbval does not. `qpm run` says so in the environment.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    is_live = kernel is not None and kernel.get_parent().get("content", {}).get("allow_stdin")
    return bool(is_live or os.environ.get("QPM_PROGRESS"))


def progress_bar(name: str, **options: object) -> tqdm:
    """Return a bar with tqdm's options, shown only if someone is watching."""
    hidden = False if is_watched() else None  # None shows it in a terminal
    return tqdm(desc=name, delay=_PATIENCE, leave=False, disable=hidden, **options)
