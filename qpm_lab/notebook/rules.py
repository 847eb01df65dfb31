"""Check a notebook's parameters, in whatever form papermill delivers them.

A rule takes a name and a value, and returns the clean value or raises an error that names it.
"""

import ast
import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from qpm_core._support.validation import error_bounds, finite_number, whole_number

from .._support.arguments import finite_interval, open_interval, suggestion
from ..operators.conditions import Bloch
from ..plane.elliptic import Elliptic
from .formula import Formula, constant

Rule = Callable[[str, object], object]
_TRIAL_POINTS = 1000  # tuned: at which a formula must be finite
_BLOCH = re.compile(r"bloch\((.*)\)", re.IGNORECASE)
# The library's words, and what a notebook whose parameter is a `potential` says in their place.
_IN_THE_NOTEBOOKS_TERMS = {
    r"\bP0\b": "the potential",
    r"spectrum cannot take this operator: ": "",
    r"the coefficients have (.*?), and do not": r"the potential has \1, and does not",
    r"If they are periodic far out, give .*": "If it is periodic far out, set period, as in 2*pi",
    r"Give the period with all its digits, .*": (
        "Give the period with all its digits, as in 2*pi, or leave it empty if there is none"
    ),
}


def check(namespace: dict[str, Any], **rules: Rule) -> None:
    """Replace each parameter in `globals()` by its clean value, and refuse unknown ones.

    Parameters
    ----------
    namespace : dict
        The notebook's `globals()`.
    **rules
        The rule for each parameter, by its name.

    Examples
    --------
    >>> parameters = {"n": "1e1", "window": "(0,inf)"}
    >>> check(parameters, n=whole(1), window=interval)
    >>> parameters
    {'n': 10, 'window': (0.0, inf)}
    """
    # papermill injects a misspelt name without complaint, in a cell that begins like this.
    known = list(rules)
    for cell in namespace.get("In", []):
        for name in re.findall(r"^(\w+) *(?::[^=\n]+)?=", cell, re.MULTILINE):
            if cell.startswith("# Parameters\n") and name not in known:
                raise ValueError(
                    f"there is no parameter {name!r}. {suggestion(name, known)} To add one, set it "
                    "in the parameters cell, and give it a rule in rules.check"
                )
            known.append(name)
    for name, rule in rules.items():
        try:
            namespace[name] = rule(name, namespace[name])
        except (ValueError, OSError) as error:
            _show_as_one_line(error)
            raise


def _show_as_one_line(error: Exception) -> None:
    """Make IPython show the error's message in place of its traceback."""
    lines = [f"Mend the parameters above: {error}"]
    vars(error)["_render_traceback_"] = lines.copy


@contextmanager
def plain_refusals() -> Iterator[None]:
    """Show the library's refusal of -u'' + Vu, in a block, as one line about the parameters.

    The line speaks of the `potential` and the `period`, as a notebook's parameters do.
    """
    try:
        yield
    except ValueError as error:
        message = str(error)
        for theirs, ours in _IN_THE_NOTEBOOKS_TERMS.items():
            message = re.sub(theirs, ours, message)
        plain = ValueError(message)
        _show_as_one_line(plain)
        raise plain from None


def _parsed(value: Any) -> Any:
    """Return a parameter as a number or a list, where papermill left it as text such as "1e-8"."""
    if np.iterable(value) and not isinstance(value, str):
        return [_parsed(item) for item in value]
    if not isinstance(value, str):
        return value
    if "," in value or value.strip().startswith("["):
        items = re.sub(r"^[\[(](.*)[\])]$", r"\1", value.strip()).split(",")
        return [_parsed(item) for item in items if item.strip()]
    for kind in (int, float, _complex, constant):
        with suppress(ValueError):
            return kind(value)
    return value


def _complex(text: str) -> complex:
    """Return the complex number that a text such as "1 + 2i" spells, or raise ValueError."""
    return complex(text.replace("i", "j").replace(" ", ""))


def optional(rule: Rule) -> Rule:
    """Return a rule that takes None or "", and otherwise applies this rule.

    Parameters
    ----------
    rule : function
        The rule for a value that is given.
    """
    return lambda name, value: None if str(value) in ("None", "") else rule(name, value)


def _whole(name: str, value: object, minimum: int) -> int:
    """Return a checked whole number, which on a command line may be written 1e3 or 1000.0."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return whole_number(name, value, minimum)


def whole(minimum: int) -> Rule:
    """Return the rule for a whole number.

    Parameters
    ----------
    minimum : int
        The least that it may be.
    """
    return lambda name, value: _whole(name, _parsed(value), minimum)


def wholes(minimum: int) -> Rule:
    """Return the rule for two or more different whole numbers. It puts them in ascending order.

    Parameters
    ----------
    minimum : int
        The least that each may be.
    """

    def rule(name: str, value: object) -> list[int]:
        items = _parsed(value)
        sizes = set()
        if isinstance(items, list):
            sizes = {_whole(f"each of {name}", item, minimum) for item in items}
        if len(sizes) < 2:
            raise ValueError(f"{name} must list two or more sizes, as in [5,15]; got {value!r}")
        return sorted(sizes)

    return rule


def between(low: float, high: float = math.inf, *, or_low: bool = False) -> Rule:
    """Return the rule for a real number between two limits.

    Parameters
    ----------
    low, high : float
        The limits, which are excluded.
    or_low : bool
        Whether the number may equal `low`.
    """

    def rule(name: str, value: object) -> float:
        x = finite_number(name, _parsed(value))
        if x.imag or not (low < x.real < high or (or_low and x.real == low)):
            limits = f"{'at or ' if or_low else ''}above {low:g}"
            limits += f" and below {high:.4g}" if high < math.inf else ""
            raise ValueError(f"{name} must be a real number {limits}; got {value!r}")
        return x.real

    return rule


def number(name: str, value: object) -> complex:
    """Return the parameter as a finite real or complex number.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    """
    z = finite_number(name, _parsed(value))
    return z if z.imag else z.real


def real(name: str, value: object) -> float:
    """Return the parameter as a finite real number.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    """
    z = number(name, value)
    if z.imag:
        raise ValueError(f"{name} must be a real number; got {value!r}")
    return z.real


def condition(name: str, value: object) -> object:
    """Return the parameter as the condition at an end of a `Differential`, which checks it further.

    It is a word such as "dirichlet", a pair (α, β) for αu + βu' = 0, or "bloch(θ)".

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    """
    if isinstance(value, Bloch):
        return value
    if phase := _BLOCH.fullmatch(str(value).strip()):
        return Bloch(real(f"the phase of {name}", phase[1]))
    parsed = _parsed(value)
    return tuple(parsed) if isinstance(parsed, list) else str(value).strip().lower()


def bounds(name: str, value: object) -> tuple[float, float, float]:
    """Return the parameter as three error bounds. One number stands for all three.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    """
    return error_bounds(name, _parsed(value))


def interval(name: str, value: object) -> tuple[float, float]:
    """Return the parameter as a pair a < b. Either end may be infinite.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    """
    return open_interval(name, _parsed(value))


def as_typed(rule: Rule) -> Rule:
    """Return a rule that checks a parameter as this rule does, but leaves it as it was typed.

    The notebook then parses it in plain view, with `Formula` or `constant`.

    Parameters
    ----------
    rule : function
        The rule to check by.
    """

    def check_only(name: str, value: object) -> object:
        rule(name, value)
        return value

    return check_only


def formula_with(*names: str) -> Rule:
    """Return the rule for a formula in x that may also use these names.

    Parameters
    ----------
    *names : str
        Other parameters, such as "g".
    """
    return lambda name, value: formula(name, value, **dict.fromkeys(names, 1.0))


def formula(name: str, value: object, **numbers: float) -> Formula:
    """Return the function of x that a text such as "x^2 + cos(pi*x)" spells.

    It never runs as code.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    **numbers : float
        Further names that the formula may use, with their values.
    """
    try:
        return Formula(str(value), **numbers)
    except ValueError as error:
        raise ValueError(f"{name} must be a formula in x, but in {value!r}, {error}") from None


def finite_on(interval: tuple[float, float]) -> Rule:
    """Return the rule for a formula that has values all over an interval, but for single poles.

    Parameters
    ----------
    interval : (a, b)
        It must be finite.
    """

    def rule(name: str, value: object) -> Formula:
        f = formula(name, value)
        a, b = finite_interval("interval", interval)
        # None of these points is a round number.
        x = a + (b - a) * (np.arange(_TRIAL_POINTS) + np.euler_gamma) / _TRIAL_POINTS
        with np.errstate(all="ignore"):
            is_wrong = ~np.isfinite(np.broadcast_to(f(x), x.shape))
        if is_wrong.any():
            raise ValueError(
                f"{name} must be finite on interval, but {f} has no value at x = "
                f"{x[is_wrong][0]:.4g}. Change {name} or interval"
            )
        return f

    return rule


def polygon(name: str, value: object) -> list[list[float]]:
    """Return the parameter as the vertices of a polygon that does not cross itself.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value, such as [[0, 0], [1, 0], [0, 1]].
    """
    if isinstance(value, str):  # split it between the vertices, and drop the outer brackets
        value = re.split(r"[\])]\s*,\s*[\[(]", re.sub(r"^[\s\[(]+|[\])]\s*[\])]?\s*$", "", value))
    vertices = _parsed(value)
    try:
        Elliptic(vertices)
    except ValueError as error:
        raise ValueError(str(error).replace("domain", name)) from None
    return [[float(x), float(y)] for x, y in vertices]


def workers(name: str, value: object) -> int:
    """Return the parameter as a number of processes, or -1 for every core.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    """
    return -1 if _parsed(value) == -1 else _whole(name, _parsed(value), 1)


def files(name: str, value: object) -> list[Path]:
    """Return the files that the parameter names: one path, a list, or paths joined by commas.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    """
    if isinstance(value, str) or not np.iterable(value):
        text = str(value)
        value = [text] if os.path.isfile(os.path.expanduser(text)) else _split(text)
    paths = [Path(str(item)).expanduser() for item in value]
    for path in paths:
        if not path.is_file():
            raise FileNotFoundError(f"{name}: there is no file {path} (looked from {Path.cwd()})")
    return paths


def _split(text: str) -> list[str]:
    """Split a list of paths, written with or without quotes and brackets."""
    with suppress(ValueError, SyntaxError, TypeError):
        return [str(item) for item in ast.literal_eval(f"{text.strip('[]()')},")]
    return [item.strip() for item in text.strip("[]").split(",")]


def folder(name: str, value: object) -> Path | None:
    """Return the parameter as a folder, which is made if it is missing; or None if it is empty.

    Parameters
    ----------
    name, value
        The parameter's name, for the error, and its value.
    """
    if str(value) in ("None", ""):
        return None
    path = Path(str(value)).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"{name} must be a folder that can be written: {error}") from None
    return path
