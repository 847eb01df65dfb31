"""Sliders. Tag their cells skip-execution and nbval-skip, and draw a static twin beside them."""

from collections.abc import Callable, Iterable

import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib.figure import Figure


def slider(values: Iterable[float], start: float) -> object:
    """Return a slider for `explore`. It redraws when it is let go.

    Parameters
    ----------
    values : numbers
        Its positions.
    start : float
        The first position, which joins the others.
    """
    import ipywidgets  # only now: it is slow to load, and a batch run has no sliders

    options = [(f"{value:.4g}", value) for value in sorted({*values, start})]
    return ipywidgets.SelectionSlider(options=options, value=start, continuous_update=False)


def explore(draw: Callable[..., Figure], **controls: object) -> None:
    """Show a figure with controls, and draw it again whenever one of them moves.

    Parameters
    ----------
    draw : function
        It takes each control's value by name, and returns a figure.
    **controls
        Each is a `slider`, or a list of choices.
    """
    import ipywidgets

    def redraw(**values: object) -> None:
        draw(**values)
        plt.show()

    display(ipywidgets.interactive(redraw, **controls))
