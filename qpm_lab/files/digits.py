"""How much a matrix lost when it was saved, as a bound on the norm of the change.

An entry whose last printed digit has the place 10^k is off by at most 10^k / 2. But 0.5 in a file
of 17-digit numbers has only dropped its trailing zeros. So we first work out each file's *format*,
and judge such *short* entries by that. A *plain* entry is a simple binary fraction with no trailing
zeros, like 3 or 0.25. A file of plain entries alone is exact. docs/files.md states the rule.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from qpm_core._support.rounding import SAFETY, TINY, UNIT_ROUNDOFF, norm_bound
from qpm_core._support.validation import Matrix

from .numerals import Numerals, scan

Stored: TypeAlias = np.ndarray | sparse.coo_array  # as in a file, where entries may repeat

FULL = 15  # derived: from this many significant digits, a text file counts as double precision
SINGLE = 7  # derived: the significant digits of single precision
# Derived: single precision's unit and least number.
_SINGLE_ROUNDOFF = 2.0**-24
_SINGLE_TINY = 2.0**-149
# Derived: below these, every whole number is stored exactly.
_SINGLE_WHOLE = 2.0**24
_DOUBLE_WHOLE = 2.0**53
_SINGLE_SPELLING = 9  # derived: digits, which are enough to name any single

_TELLING = 3  # tuned: an entry with fewer significant digits says nothing of the format
_DENOMINATOR = 1024  # tuned: a multiple of its inverse, such as 0.25, is taken to be exact
_SIMPLE_BITS = 20  # tuned: a number with no more bits than this is a single by chance
_NEGLIGIBLE = 1e-9  # tuned: of the largest entry: a loss that is not worth a warning

_NONE = 999  # chosen: more than any count of digits, or any decimal place
_BLOCK = 2**16  # tuned: entries at a time, which stay in the processor's cache
_LOWEST_PLACE = -400  # derived: a decimal place below every double
_HALF_UNITS = 10.0 ** np.arange(_LOWEST_PLACE, 301) / 2  # derived: half a unit of each place


class _Entries(NamedTuple):
    """Some of a file's numbers: which they are, their absolute values, and their numerals."""

    at: slice
    size: np.ndarray
    place: np.ndarray
    zeros: np.ndarray

    def are_plain(self) -> np.ndarray:
        """Say which entries are simple binary fractions with no trailing zeros, like 0.25."""
        is_binary = np.floor(_DENOMINATOR * self.size) == _DENOMINATOR * self.size
        return is_binary & (self.place <= 0) & ~self.zeros & (self.size < _DOUBLE_WHOLE)

    def as_singles(self, digits: np.ndarray, is_plain: np.ndarray) -> tuple[bool, bool]:
        """Say whether all could be printed singles, and whether one is too intricate for chance."""
        size = self.size
        place = self.place
        # The shortest spelling of a large single may be padded with zeros: 861766700.0
        unit = 10.0 ** (_leading_place(size) - _SINGLE_SPELLING + 1)
        is_padded = (size >= _SINGLE_WHOLE) & (size % unit.clip(10) == 0)
        slack = _half_unit(place) + 4 * UNIT_ROUNDOFF * size  # the latter for reading it
        slack += np.where(is_padded, _SINGLE_ROUNDOFF * size, 0)
        fits = np.all(abs(size.astype(np.float32) - size) <= slack)

        is_long = (np.frexp(size)[0] * 2**_SIMPLE_BITS % 1 != 0) & (digits >= SINGLE)
        is_round = (is_plain & (size % 10 == 0)) | ((size % 1 == 0) & (size < _SINGLE_WHOLE))
        has_seven_digits = size % (10 ** (_SINGLE_SPELLING - SINGLE + 1) * unit) != 0
        is_intricate = (is_long & ~is_round) | (is_padded & (place < 0) & has_seven_digits)
        return bool(fits), bool(is_intricate.any())


@dataclass(frozen=True)
class Printed:
    """A matrix from text, with a numeral for each real and imaginary part that it stores.

    They run along the rows of an array, or along the data of a COO matrix, duplicates and all.
    """

    matrix: Stored
    numerals: Numerals
    declared_single: bool = False

    def blocks(self) -> Iterator[_Entries]:
        """Yield the stored numbers with their numerals, a block at a time."""
        parts = _real_parts(self.matrix)
        for start in range(0, parts.size, _BLOCK):
            at = slice(start, start + _BLOCK)
            yield _Entries(
                at, abs(parts[at]), self.numerals["place"][at], self.numerals["zeros"][at]
            )

    @cached_property
    def format(self) -> "_Format":
        """Return what the entries show of the way in which they were printed."""
        fewest = _NONE
        most = 0
        finest = _NONE
        rounded = False
        fits_single = True
        needs_single = self.declared_single
        short = np.empty(self.numerals.size, bool)
        for entries in self.blocks():
            digits = _leading_place(entries.size) - entries.place + 1  # significant ones
            is_plain = entries.are_plain()
            has_few = digits < _TELLING
            short[entries.at] = is_plain | (has_few & ~entries.zeros)
            rounded = rounded or not is_plain.all()
            fewest = min(fewest, np.where(is_plain | has_few, _NONE, digits).min())
            most = max(most, digits.max())
            is_bare_zero = (entries.size == 0) & ~entries.zeros
            finest = min(finest, np.where(is_bare_zero, _NONE, entries.place).min())
            if fits_single:
                fits_single, is_intricate = entries.as_singles(digits, is_plain)
                needs_single = needs_single or is_intricate
        fewest = min(fewest, max(most, 1))
        return _Format(
            rounded, int(fewest), int(most), int(finest), fits_single, needs_single, short
        )


@dataclass(frozen=True)
class _Format:
    """How the entries of one file were printed."""

    rounded: bool  # some entry is not plain, like 3 or 0.25
    fewest: int  # significant digits, among the entries that show the format
    most: int
    finest: int  # the last decimal place that any entry shows
    fits_single: bool
    needs_single: bool  # and not merely because the entries are simple
    short: np.ndarray  # entries that may have dropped trailing zeros


def _real_parts(A: Stored) -> np.ndarray:
    """Return the stored entries in a flat array, with a complex one as two reals."""
    return np.ascontiguousarray(A if isinstance(A, np.ndarray) else A.data).view(float).ravel()


def _leading_place(size: np.ndarray) -> np.ndarray:
    """Return the decimal place of each number's first digit: 0 for 1.5, and -1 for 0.5."""
    return np.floor(np.log10(size.clip(1e-320)) + 1e-13).astype(np.int16)


def _half_unit(place: np.ndarray) -> np.ndarray:
    """Return 10**place / 2, the most that rounding to this decimal place changes a number."""
    return _HALF_UNITS.take(place - _LOWEST_PLACE, mode="clip")


@np.errstate(all="ignore")
def losses(stored: Sequence[Printed | Matrix]) -> list[tuple[int, float]]:
    """Return for each matrix of a load the digits that it kept, and a bound on what it lost."""
    formats = [A.format for A in stored if isinstance(A, Printed)]
    shown = [f for f in formats if f.rounded]
    single = any(f.fits_single and f.needs_single for f in formats)
    return [
        _lost_text(A, shown, single) if isinstance(A, Printed) else _lost_bits(A) for A in stored
    ]


def lost_digits(A: Matrix, as_text: bool) -> tuple[int, float]:
    """Return what `losses` does for one matrix; `as_text`, as if in its shortest spelling."""
    if as_text:
        A = A.astype(complex if np.iscomplexobj(A) else float)
        stored = np.ascontiguousarray(A) if isinstance(A, np.ndarray) else sparse.coo_array(A)
        parts = _real_parts(stored).tolist()
        return losses([Printed(stored, scan(" ".join(map(repr, parts)).encode()))])[0]
    return losses([A])[0]


def _lost_text(A: Printed, shown: list[_Format], single: bool) -> tuple[int, float]:
    """Return the digits that a matrix from text kept, and a bound on the norm of what it lost.

    `shown` has the formats of the files that show any rounding. A file of plain entries is judged
    by those. `single` says that some file of this load was printed from single precision.
    """
    own = A.format
    single = A.declared_single or (single and own.fits_single)
    if not shown and not single:
        return _lost_bits(A.matrix)
    formats = [own] if own.rounded else shown
    fewest = min((f.fewest for f in formats), default=FULL)
    finest = max((f.finest for f in formats if f.finest < 0), default=-_NONE)
    relative = 2 * _SINGLE_ROUNDOFF if single else UNIT_ROUNDOFF * _terms(A.matrix)
    bound = np.empty(A.numerals.size)
    largest = 0.0
    for at, size, place, _ in A.blocks():
        short = np.flatnonzero(own.short[at])
        if short.size:
            # A short entry is given the digits of its format, down to the format's last place.
            place = place.copy()
            padded = _leading_place(size[short]) - fewest + 1
            place[short] = np.minimum(place[short], np.maximum(padded, finest))
        bound[at] = _half_unit(place) + relative * size + (_SINGLE_TINY if single else TINY)
        largest = max(largest, size.max())
    if np.iscomplexobj(A.matrix):
        bound = np.hypot(bound[::2], bound[1::2])
    digits = min((f.most for f in formats), default=FULL)
    if digits >= FULL and bound.max(initial=0) > _NEGLIGIBLE * largest:
        digits = min(fewest, FULL - 1)  # only some entries are short
    return min(digits, SINGLE) if single else digits, _norm(A.matrix, bound)


def _lost_bits(matrix: Matrix | Stored) -> tuple[int, float]:
    """Return the digits of a binary matrix, and a bound on the norm of what it lost.

    It may lose by its own type, by the conversion to double, and by the sum of duplicates.
    """
    A = matrix if isinstance(matrix, np.ndarray) else matrix.tocoo()
    entries = A if isinstance(A, np.ndarray) else A.data
    digits = FULL
    floor = TINY
    relative = (_terms(A) - 1) * UNIT_ROUNDOFF
    if A.dtype.char in "efF":  # half or single precision
        info = np.finfo(A.dtype)
        digits = info.precision + 1
        floor = float(info.smallest_subnormal)
        relative += float(info.eps)
    elif A.dtype.char in "gG" or (
        A.dtype.kind in "iu" and np.any(abs(1.0 * entries) >= _DOUBLE_WHOLE)
    ):
        relative += UNIT_ROUNDOFF
    if not relative:
        return digits, 0.0
    return digits, _norm(A, relative * abs(entries.astype(complex)) + floor)


def _terms(A: Stored) -> int:
    """Return the most stored entries that add up to one entry of the matrix."""
    if isinstance(A, np.ndarray) or not A.nnz:
        return 1
    return int(sparse.csr_array((np.ones(A.nnz, np.int32), (A.row, A.col)), A.shape).data.max())


def _norm(A: Stored, bound: np.ndarray) -> float:
    """Bound the norm of a change of at most `bound` in each stored entry of A."""
    if not isinstance(A, np.ndarray):
        return SAFETY * float(max(np.bincount(i, bound, 1).max() for i in A.coords))
    return norm_bound(bound.reshape(A.shape))
