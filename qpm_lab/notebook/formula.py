"""A formula in x, read as people type it.

Python's parser makes a tree of the text, and nothing compiles or runs that. We walk the tree, and
know only numbers, x, the names that the notebook gives, and the entries of the tables below.
"""

import ast
import re
import unicodedata
from collections.abc import Mapping
from itertools import pairwise
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import suggestion

_CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS: dict[type[ast.AST], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
_COMPARISONS: dict[type[ast.AST], np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_ANGULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ["exp", "log", "log10", "sqrt", "abs", "sign"]},
    **{name: getattr(np, name) for name in _ANGULAR},
    **{arc + name: getattr(np, f"arc{name}") for arc in ("arc", "a") for name in _ANGULAR},
    "ln": np.log,
    "sech": lambda x: np.divide(1, np.cosh(x)),
}
# Python gives ^ another meaning and a lower precedence, so it is replaced before parsing.
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "·": "*", "π": "pi", "≤": "<=", "≥": ">="})
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ˣ"
_SUPERSCRIPT = re.compile(f"[{_RAISED}]+")
_LOWERED = str.maketrans(_RAISED, "0123456789+-()x")
_MODULE = re.compile(r"\b(np|numpy|math)\.")
_ADVICE = "Use numbers, x, pi, + - * / ^ < > and functions such as cos(x). Write 2*x, and not 2x"


class Formula:
    """The function of x that a text spells. Any other text raises an error that names its fault.

    A comparison, such as (abs(x) < 1), is 1 where it holds and 0 elsewhere.

    Parameters
    ----------
    text : str
        The formula, as on a calculator. It is never run as code.
    **numbers : float
        Further names that it may use, with their values.

    Examples
    --------
    >>> Formula("x^2 + np.cos(pi*x)")(np.array([0, 1]))
    array([1., 0.])
    >>> Formula("g*(0 < x < 1)", g=5)(np.array([0.5, 2]))
    array([5., 0.])
    >>> Formula("2*y")
    Traceback (most recent call last):
    ValueError: 'y' is not known. The choices are: x, pi, e.
    """

    numbers: Mapping[str, float] = MappingProxyType({})  # of one that version 0.4 pickled

    def __init__(self, text: str, **numbers: float) -> None:
        self.text = text = str(text)
        self.numbers = numbers
        source = _SUPERSCRIPT.sub(_as_a_power, text).translate(_SPELLINGS)
        source = _MODULE.sub("", " ".join(source.split()))
        try:
            if "#" in source:  # the parser would drop the rest, as a comment
                raise ValueError(f"'#' is not allowed. {_ADVICE}")
            if odd := [c for c in source if unicodedata.normalize("NFKC", c) != c]:
                raise ValueError(f"{odd[0]!r} is not allowed. {_ADVICE}")  # it would read ₂ as 2
            self._tree = ast.parse(source, mode="eval").body
            with np.errstate(all="ignore"):
                self(1.0)  # this visits every node
        except SyntaxError as error:
            rest = source[error.offset - 1 :] if error.offset else ""
            place = repr(rest) if rest else "its end"
            raise ValueError(f"it cannot be read at {place} ({error.msg}). {_ADVICE}") from None
        except (RecursionError, MemoryError, OverflowError):
            raise ValueError("it is too long, or a number in it is too large") from None

    def __call__(self, x: ArrayLike) -> ArrayLike:
        """Return the formula's values at x."""
        return _value(self._tree, {"x": x, **self.numbers, **_CONSTANTS})

    def __repr__(self) -> str:
        """Return the formula as it was typed."""
        return self.text


def constant(text: str | float) -> float:
    """Return the number that a formula with no x spells.

    Parameters
    ----------
    text : str or float
        A number, or a formula such as "2*pi".

    Examples
    --------
    >>> constant("2^3 / 16")
    0.5
    """
    formula = Formula(str(text))
    if any(isinstance(node, ast.Name) and node.id == "x" for node in ast.walk(formula._tree)):
        raise ValueError("a number cannot depend on x")
    with np.errstate(all="ignore"):
        return float(np.asarray(formula(0.0)))


def _as_a_power(superscript: re.Match[str]) -> str:
    """Return a run of superscripts as one power in Python's terms, so x²³ is x**(23)."""
    return f"**({superscript[0].translate(_LOWERED)})"


def _value(node: ast.expr, names: Mapping[str, ArrayLike]) -> ArrayLike:
    """Evaluate one node of a formula's tree, or raise ValueError if it is not allowed."""
    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return float(number)  # a power of whole numbers could fill the memory
        case ast.Name(name) if name in names:
            return names[name]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand, names))
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left, names), _value(right, names))
        case ast.Compare(first, signs, rest) if all(type(sign) in _COMPARISONS for sign in signs):
            terms = [_value(term, names) for term in [first, *rest]]
            product: ArrayLike = 1.0
            for comparison, pair in zip(signs, pairwise(terms), strict=True):
                product = np.where(_COMPARISONS[type(comparison)](*pair), product, 0.0)
            return product
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, names))
        case ast.Name(name) | ast.Call(ast.Name(name)) if name in _FUNCTIONS:
            raise ValueError(f"{name!r} takes one argument, in brackets, as in {name}(x)")
        case ast.Name(name):
            raise ValueError(f"{name!r} is not known. {suggestion(name, list(names))}")
        case ast.Call(ast.Name(name)) if name not in names:
            raise ValueError(f"{name!r} is not a known function. {suggestion(name, _FUNCTIONS)}")
    raise ValueError(f"{ast.unparse(node)!r} is not allowed. {_ADVICE}")
