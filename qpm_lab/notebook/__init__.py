"""What the notebooks share: checks on parameters, formulas, plots, tables, sliders and claims."""

from . import _backend, plots, rules  # noqa: F401 - _backend must load Matplotlib first
from .claims import Claims, TheoremViolated
from .extent import where_they_live
from .formula import Formula, constant
from .output import is_watched, printing_warnings, show, small, solution, table
from .widgets import explore, slider

__all__ = [
    "Claims",
    "Formula",
    "TheoremViolated",
    "constant",
    "explore",
    "is_watched",
    "plots",
    "printing_warnings",
    "rules",
    "show",
    "slider",
    "small",
    "solution",
    "table",
    "where_they_live",
]
