"""How much a matrix lost when it was saved. docs/files.md states the rule for text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qpm_core._support.rounding import SAFETY, TINY, UNIT_ROUNDOFF, norm_bound
from qpm_core._support.validation import Matrix

from .numerals import Numerals, scan

FULL = 15  # from this many significant digits, a text file counts as double precision
SINGLE = 7
_NONE = 999
_BLOCK = 2**16
_HALF_UNITS = 10.0 ** np.arange(-400, 301) / 2


@dataclass(frozen=True)
class Printed:
    """A matrix from text, with a numeral for each real and imaginary part that it stores.

    They run along the rows of an array, or along the data of a COO matrix, duplicates and all.
    """

    matrix: Matrix
    numerals: Numerals
    declared_single: bool = False

    def blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        A = self.matrix
        parts = np.ascontiguousarray(A.data if sparse.issparse(A) else A).view(float).ravel()
        for start in range(0, parts.size, _BLOCK):
            at = slice(start, start + _BLOCK)
            yield at, abs(parts[at]), self.numerals["place"][at], self.numerals["zeros"][at]

    @cached_property
    def format(self) -> "_Format":
        fewest, most, finest = _NONE, 0, _NONE
        rounded, fits_single, needs_single = False, True, self.declared_single
        short = np.empty(self.numerals.size, bool)
        for at, size, place, zeros in self.blocks():
            digits = _leading_place(size) - place + 1
            binary = np.floor(1024 * size) == 1024 * size
            plain = binary & (place <= 0) & ~zeros & (size < 2.0**53)
            short[at] = plain | (digits < 3) & ~zeros
            rounded |= not plain.all()
            fewest = min(fewest, np.where(plain | (digits < 3), _NONE, digits).min())
            most = max(most, digits.max())
            finest = min(finest, np.where((size == 0) & ~zeros, _NONE, place).min())
            if fits_single:
                slack = _half_unit(place) + 4 * UNIT_ROUNDOFF * size
                # The shortest spelling of a large single may be padded with zeros: 861766700.0
                unit = 10.0 ** (_leading_place(size) - 8)
                padded = (size >= 2**24) & (size % unit.clip(10) == 0)
                slack += padded * 2.0**-24 * size
                fits_single = bool(np.all(abs(size.astype(np.float32) - size) <= slack))
                long = (np.frexp(size)[0] * 2**20 % 1 != 0) & (digits >= SINGLE)
                simple = plain & (size % 10 == 0) | (size % 1 == 0) & (size < 2**24)
                padded &= (place < 0) & (size % (1000 * unit) != 0)  # seven digits or more
                needs_single |= bool(np.any(long & ~simple | padded))
        kept = int(min(fewest, max(most, 1)))
        return _Format(rounded, kept, int(most), int(finest), fits_single, needs_single, short)


@dataclass(frozen=True)
class _Format:
    rounded: bool  # some entry is not plain, like 3 or 0.25
    fewest: int  # significant digits, among the entries that show the format
    most: int
    finest: int  # the last decimal place that any entry shows
    fits_single: bool
    needs_single: bool  # and not merely because the entries are simple
    short: np.ndarray  # entries that may have dropped trailing zeros


def _leading_place(size: np.ndarray) -> np.ndarray:
    return np.floor(np.log10(size.clip(1e-320)) + 1e-13).astype(np.int16)


def _half_unit(place: np.ndarray) -> np.ndarray:
    return _HALF_UNITS.take(place + 400, mode="clip")


@np.errstate(all="ignore")
def losses(stored: Sequence[Any]) -> list[tuple[int, float]]:
    """For each matrix of one load: the digits that it kept, and a bound on the norm of the rest."""
    formats = [A.format for A in stored if isinstance(A, Printed)]
    shown = [f for f in formats if f.rounded]
    single = any(f.fits_single and f.needs_single for f in formats)
    return [
        _lost_text(A, shown, single) if isinstance(A, Printed) else _lost_bits(A) for A in stored
    ]


def lost_digits(A: Matrix, as_text: bool) -> tuple[int, float]:
    """`losses` for a lone matrix; as text, it is taken to have had its shortest spelling."""
    if as_text:
        A = A.astype(complex if np.iscomplexobj(A) else float)
        A = sparse.coo_array(A) if sparse.issparse(A) else np.ascontiguousarray(A)
        parts = (A.data if sparse.issparse(A) else A).view(float).ravel().tolist()
        A = Printed(A, scan(" ".join(map(repr, parts)).encode()))
    return losses([A])[0]


def _lost_text(A: Printed, shown: list[_Format], single: bool) -> tuple[int, float]:
    own = A.format
    single = A.declared_single or (single and own.fits_single)
    if not shown and not single:
        return _lost_bits(A.matrix)
    formats = [own] if own.rounded else shown
    fewest = min((f.fewest for f in formats), default=FULL)
    finest = max((f.finest for f in formats if f.finest < 0), default=-_NONE)
    relative = 2.0**-23 if single else UNIT_ROUNDOFF * _terms(A.matrix)
    bound, largest = np.empty(A.numerals.size), 0.0
    for at, size, place, _ in A.blocks():
        if (short := np.flatnonzero(own.short[at])).size:
            place, padded = place.copy(), _leading_place(size[short]) - fewest + 1
            place[short] = np.minimum(place[short], np.maximum(padded, finest))
        bound[at] = _half_unit(place) + relative * size + (2.0**-149 if single else TINY)
        largest = max(largest, size.max())
    if np.iscomplexobj(A.matrix):
        bound = np.hypot(bound[::2], bound[1::2])
    digits = min((f.most for f in formats), default=FULL)
    if digits >= FULL and bound.max(initial=0) > 1e-9 * largest:  # only some entries are short
        digits = min(fewest, FULL - 1)
    return min(digits, SINGLE) if single else digits, _norm(A.matrix, bound)


def _lost_bits(A: Matrix) -> tuple[int, float]:
    """The cost of its own type, of the conversion to double, and of summing duplicates."""
    A = A.tocoo() if sparse.issparse(A) else A
    entries, digits, floor = A.data if sparse.issparse(A) else A, FULL, TINY
    relative = (_terms(A) - 1) * UNIT_ROUNDOFF
    if A.dtype.char in "efF":
        info = np.finfo(A.dtype)
        digits, floor = info.precision + 1, float(info.smallest_subnormal)
        relative += float(info.eps)
    elif A.dtype.char in "gG" or (A.dtype.kind in "iu" and np.any(abs(1.0 * entries) >= 2.0**53)):
        relative += UNIT_ROUNDOFF
    if not relative:
        return digits, 0.0
    return digits, _norm(A, relative * abs(entries.astype(complex)) + floor)


def _terms(A: Matrix) -> int:
    """The most stored entries that add up to one entry of the matrix."""
    if not sparse.issparse(A) or not A.nnz:
        return 1
    return int(sparse.csr_array((np.ones(A.nnz, np.int32), A.coords), A.shape).data.max())


def _norm(A: Matrix, bound: np.ndarray) -> float:
    """A bound on the norm of a change of at most `bound` in each stored entry of A."""
    if sparse.issparse(A):
        return SAFETY * float(max(np.bincount(i, bound, 1).max() for i in A.coords))
    return norm_bound(bound.reshape(A.shape))
