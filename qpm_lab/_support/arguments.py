"""Checks on arguments that only the lab has. Each error names the cause and the cure."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np

from qpm_core._support.validation import finite_number


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence for an error: the choice that is nearest the word, or else all."""
    names = list(dict.fromkeys(choices))
    close = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.5)
    return f"Did you mean {close[0]!r}?" if close else f"The choices are: {', '.join(names)}."


def open_interval(name: str, value: Any) -> tuple[float, float]:
    """Return the argument as floats a < b, or raise ValueError. Either may be infinite."""
    try:
        a, b = (float(end) for end in ([] if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (a, b) of real numbers; got {value!r}") from None
    if not a < b:
        raise ValueError(f"{name} must be a pair (a, b) with a < b; got {value!r}")
    return a, b


def positive_number(name: str, value: Any) -> float:
    """Return the argument as a float, or raise ValueError unless it is finite and positive."""
    if finite_number(name, value).imag or not value.real > 0:
        raise ValueError(f"{name} must be a positive number; got {value!r}")
    return float(value.real)


def finite_interval(name: str, value: tuple[float, float]) -> tuple[float, float]:
    """Return the argument as finite floats a < b, or raise ValueError."""
    a, b = open_interval(name, value)
    if not np.isfinite(b - a):
        raise ValueError(
            f"{name} must be finite: cut the line where the eigenfunctions have decayed"
        )
    return a, b


def checked_breakpoints(breakpoints: object, a: float, b: float) -> np.ndarray:
    """Return the breakpoints as a flat array, or raise ValueError unless all lie in [a, b]."""
    listed = list(breakpoints) if isinstance(breakpoints, Iterable) else [breakpoints]
    points = np.array(listed).ravel()
    if points.dtype.kind not in "iuf" or not np.all(
        np.isfinite(points) & (a <= points) & (points <= b)
    ):
        raise ValueError(f"breakpoints must be numbers in [{a:g}, {b:g}]; got {breakpoints!r}")
    return points.astype(float)
