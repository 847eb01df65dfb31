"""The digits of numbers as they were printed, found without a Python loop over the numbers."""

from collections.abc import Iterator
from typing import IO, TypeAlias

import numpy as np

# For each number: the decimal place of its last digit, and whether it ends like 1.50 or 0.00.
Numerals: TypeAlias = np.ndarray
NUMERAL = np.dtype([("place", np.int16), ("zeros", bool)])

_OTHER, _GAP, _SIGN, _POINT, _E, _E_SIGN = range(6)
_MARKS = {_GAP: b" \t\r\n", _SIGN: b"+-", _POINT: b".", _E: b"eE"}
_KINDS = bytes(next((k for k, marks in _MARKS.items() if c in marks), _OTHER) for c in range(256))
# Which mark may follow which, without and with digits between them.
_BARE = {_GAP: [_GAP, _SIGN, _POINT], _SIGN: [_POINT], _POINT: [_GAP, _E], _E: [_E_SIGN]}
_AFTER_DIGITS = {_GAP: [_GAP, _POINT, _E], _SIGN: [_GAP, _POINT, _E], _POINT: [_GAP, _E]}
_AFTER_DIGITS |= {_E: [_GAP], _E_SIGN: [_GAP]}
_LEGAL = bytes(
    12 * first + 2 * second + digits
    for digits, table in enumerate([_BARE, _AFTER_DIGITS])
    for first, seconds in table.items()
    for second in seconds
)


class Unusual(ValueError):
    """The text is not just decimal numbers, laid out as expected."""


def chunks(file: IO[bytes], size: int = 2**18) -> Iterator[bytes]:
    """Whole lines, few enough to stay in the processor's cache."""
    while chunk := file.read(size):
        yield chunk + file.readline()


def scan(text: bytes, indices: int = 0, per_line: int = 0, whole: bool = False) -> Numerals:
    """The numerals of numbers separated by white space. Raises Unusual at anything else.

    With `per_line`, each line that is not blank has that many numbers, and its first `indices`
    are whole and left out. With `whole`, all are whole.
    """
    characters = np.frombuffer(b"\n" + text + b"\n", np.uint8)
    at = np.flatnonzero(characters - 48 > 9)  # the marks: all but the digits
    marks = characters.take(at)
    kind = np.frombuffer(bytearray(marks).translate(_KINDS), np.uint8)
    kind[1:] += 3 * ((kind[1:] == _SIGN) & (kind[:-1] == _E)).view(np.uint8)
    run = np.diff(at) - 1  # the digits after each mark
    filled = run > 0
    pairs = 12 * kind[:-1] + 2 * kind[1:] + filled.view(np.uint8)
    lone_point = (kind[1:-1] == _POINT) & ~filled[:-1] & ~filled[1:]
    if pairs.tobytes().translate(None, _LEGAL) or lone_point.any():
        raise Unusual("it is not all decimal numbers")

    last = np.flatnonzero((kind[1:] == _GAP) & (pairs != 14 * _GAP))  # each number's last mark
    if per_line:
        if last.size % per_line or not _has_lines(marks, last, per_line):
            raise Unusual(f"not every line has {per_line} numbers")
        table = last.reshape(-1, per_line)
        if np.any(kind[table[:, :indices]] != _GAP):
            raise Unusual("an index is not a whole number")
        last = table[:, indices:].ravel()

    ending = kind.take(last)
    if whole and np.any(ending >= _POINT):
        raise Unusual("it has numbers that are not whole")
    scaled, end = ending >= _E, at.take(last + 1)
    exponent = np.zeros(last.size, np.int16)
    if scaled.any():
        length = run.take(last) * scaled
        for k in range(min(length.max(), 4)):
            digit = characters.take(end - 1 - k, mode="clip").astype(np.int16) - 48
            exponent += 10**k * digit * (length > k)
        exponent *= 1 - 2 * (marks.take(last) == ord("-")).astype(np.int16)
        last = last - scaled - (ending == _E_SIGN)
        end = at.take(last + 1)
    decimals = np.minimum(run.take(last), 999) * (kind.take(last) == _POINT)
    numerals = np.empty(last.size, NUMERAL)
    numerals["zeros"] = (decimals > 1) & (characters.take(end - 1) == 48)
    if (j := np.flatnonzero(numerals["zeros"] & scaled & (exponent == 0))).size:
        # 0.000e+00 is exactly 0, where 0.000 is not.
        nonzero = np.cumsum(characters - 49 < 9, dtype=np.int32)
        exponent[j] -= 999 * (nonzero[end[j]] == nonzero[at[last[j] - 1]]).astype(np.int16)
    numerals["place"] = exponent - decimals
    return numerals


def _has_lines(marks: np.ndarray, last: np.ndarray, per_line: int) -> bool:
    newline = marks == ord("\n")
    ends = last[per_line - 1 :: per_line] + 1
    if np.count_nonzero(newline[:-1]) == ends.size + 1 and newline[-2] and newline[ends].all():
        return True  # the usual case: no blank line, and no space at the end of one
    line = np.cumsum(newline, dtype=np.int32)[last].reshape(-1, per_line)
    return bool(np.all(line[:, 0] == line[:, -1]) and np.all(np.diff(line[:, 0]) > 0))
