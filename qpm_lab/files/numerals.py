"""The digits of numbers as they were printed: 1.50 was rounded to two decimals, and 1.5 to one.

A file may hold millions of numbers, so there is no Python loop over them. We list the *marks*,
which are all the characters that are not digits, and the length of the run of digits after each. In
" -1.50e+3 " the marks are a gap, a sign, a point, an e, its sign and a gap, and the runs are 0, 1,
2, 0 and 1. Both the syntax and the place of the last digit can be read from those two arrays.
"""

from collections.abc import Iterator
from typing import IO, TypeAlias

import numpy as np

# For each number, `place` is the power of ten of its last digit. `zeros` says that it has at least
# two decimals and that the last is 0, as 1.50 has: so its writer did not drop trailing zeros.
Numerals: TypeAlias = np.ndarray
NUMERAL = np.dtype([("place", np.int16), ("zeros", bool)])

_OTHER, _GAP, _SIGN, _POINT, _E, _E_SIGN = range(6)  # chosen: the kinds of mark
_MARKS = {_GAP: b" \t\r\n", _SIGN: b"+-", _POINT: b".", _E: b"eE"}
# Derived: the kind of each byte.
_KINDS = bytes(next((k for k, marks in _MARKS.items() if c in marks), _OTHER) for c in range(256))
# Which kinds of mark may come next: straight after a mark, and after digits that follow it.
_BARE = {_GAP: [_GAP, _SIGN, _POINT], _SIGN: [_POINT], _POINT: [_GAP, _E], _E: [_E_SIGN]}
_AFTER_DIGITS = {_GAP: [_GAP, _POINT, _E], _SIGN: [_GAP, _POINT, _E], _POINT: [_GAP, _E]}
_AFTER_DIGITS |= {_E: [_GAP], _E_SIGN: [_GAP]}
# Chosen: a step from one mark to the next is a byte, with both kinds and a bit for "with digits".
_FIRST = 12
_SECOND = 2
_WITH_DIGITS = 1
# Derived: the steps that a decimal number may take.
_LEGAL = bytes(
    _FIRST * first + _SECOND * second + digits
    for digits, table in [(0, _BARE), (_WITH_DIGITS, _AFTER_DIGITS)]
    for first, seconds in table.items()
    for second in seconds
)
_TWO_GAPS = _FIRST * _GAP + _SECOND * _GAP
_MARKS_IN_EXPONENT = np.array([0, 0, 0, 0, 1, 2])  # derived: by the kind of a number's last mark
_EXPONENT_DIGITS = 4  # derived: more are beyond any floating-point type
_EXACT = 999  # derived: decimal places, which put the last digit below every double
_ZERO = ord("0")


class Unusual(ValueError):
    """The text is not just decimal numbers, laid out as expected."""


def chunks(file: IO[bytes], size: int = 2**18) -> Iterator[bytes]:
    """Yield a file in pieces of whole lines, small enough to stay in the processor's cache."""
    while chunk := file.read(size):
        yield chunk + file.readline()


class _Marks:
    """The characters of a text that are not digits. Raises Unusual unless they spell numbers."""

    def __init__(self, text: bytes) -> None:
        self.text = np.frombuffer(b"\n" + text + b"\n", np.uint8)
        self.at = np.flatnonzero(self.text - _ZERO > 9)  # below "0", the difference wraps round
        self.characters = self.text.take(self.at)
        self.kind = kind = np.frombuffer(bytearray(self.characters).translate(_KINDS), np.uint8)
        np.putmask(kind[1:], (kind[1:] == _SIGN) & (kind[:-1] == _E), _E_SIGN)
        self.run = np.diff(self.at) - 1  # how many digits follow each mark

        has_digits = self.run > 0
        steps = _FIRST * kind[:-1] + _SECOND * kind[1:] | has_digits.view(np.uint8)
        is_lone_point = (kind[1:-1] == _POINT) & ~has_digits[:-1] & ~has_digits[1:]
        if steps.tobytes().translate(None, delete=_LEGAL) or is_lone_point.any():
            raise Unusual("it is not all decimal numbers")
        # The last mark of each number. For a bare run of digits, that is the gap before it.
        self.last = np.flatnonzero((kind[1:] == _GAP) & (steps != _TWO_GAPS))

    def digit(self, marks: np.ndarray, k: int) -> np.ndarray:
        """Return digit k from the right, of the run of digits that follows each of these marks."""
        return self.text.take(self.at.take(marks + 1) - 1 - k, mode="clip").astype(np.int16) - _ZERO

    def exponents(self, last: np.ndarray) -> np.ndarray:
        """Return the exponent of each number that ends on these marks, or 0 if it has none."""
        length = np.where(self.kind.take(last) >= _E, self.run.take(last), 0)
        size = np.zeros(last.size, np.int16)
        for k in range(min(length.max(initial=0), _EXPONENT_DIGITS)):
            size += np.where(k < length, 10**k * self.digit(last, k), 0)
        return np.where(self.characters.take(last) == ord("-"), -size, size)

    def is_zero(self, points: np.ndarray) -> np.ndarray:
        """Say whether the digits on both sides of these decimal points are all 0."""
        nonzero_so_far = np.cumsum(self.text - ord("1") < 9, dtype=np.int32)
        return nonzero_so_far[self.at[points + 1]] == nonzero_so_far[self.at[points - 1]]


def scan(text: bytes, indices: int = 0, per_line: int = 0, whole: bool = False) -> Numerals:
    """Return the place of each number's last digit, for numbers that are parted by white space.

    Raise Unusual at anything else.

    With `per_line`, each line that is not blank must have that many numbers. Its first `indices`
    must then be whole, and are left out. With `whole`, all must be whole.

    Examples
    --------
    >>> scan(b"12 -1.50 2.5e-3").tolist()
    [(0, False), (-2, True), (-4, False)]
    """
    marks = _Marks(text)
    last = _after_indices(marks, indices, per_line) if per_line else marks.last
    ending = marks.kind.take(last)
    if whole and np.any(ending >= _POINT):
        raise Unusual("it has numbers that are not whole")

    exponent = marks.exponents(last)
    mantissa = last - _MARKS_IN_EXPONENT.take(ending)  # the mark before its last run of digits
    has_point = marks.kind.take(mantissa) == _POINT
    decimals = np.where(has_point, np.minimum(marks.run.take(mantissa), _EXACT), 0)
    numerals = np.empty(last.size, NUMERAL)
    numerals["zeros"] = (decimals > 1) & (marks.digit(mantissa, 0) == 0)
    # 0.000e+00 is exactly 0, whereas 0.000 may be a small number that was rounded.
    suspects = np.flatnonzero(numerals["zeros"] & (ending >= _E) & (exponent == 0))
    if suspects.size:
        exponent[suspects[marks.is_zero(mantissa[suspects])]] = -_EXACT
    numerals["place"] = exponent - decimals
    return numerals


def _after_indices(marks: _Marks, indices: int, per_line: int) -> np.ndarray:
    """Check the lines, and return the last mark of each number that is no index."""
    if marks.last.size % per_line or not _has_lines(marks.characters, marks.last, per_line):
        raise Unusual(f"not every line has {per_line} numbers")
    table = marks.last.reshape(-1, per_line)
    if np.any(marks.kind[table[:, :indices]] != _GAP):
        raise Unusual("an index is not a whole number")
    return table[:, indices:].ravel()


def _has_lines(marks: np.ndarray, last: np.ndarray, per_line: int) -> bool:
    """Say whether each `per_line` numbers in turn have a line to themselves."""
    newline = marks == ord("\n")
    ends = last[per_line - 1 :: per_line] + 1
    if np.count_nonzero(newline[:-1]) == ends.size + 1 and newline[-2] and newline[ends].all():
        return True  # the usual case: no blank line, and no space at the end of one
    line = np.cumsum(newline, dtype=np.int32)[last].reshape(-1, per_line)
    return bool(np.all(line[:, 0] == line[:, -1]) and np.all(np.diff(line[:, 0]) > 0))
