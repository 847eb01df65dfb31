"""`Enclosures`, the result of every certificate, and its tables.

Printed ends are rounded outward, so that an interval copied from a table is still true.
"""

from __future__ import annotations

import html
import math
import os
import textwrap
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from qpm_core.pencil import QuadraticPencil

from .._support.tables import ASSUMPTION_KEY, SEE_ASSUMPTION, html_table, text_table, write_csv
from .doubts import spelt
from .evidence import evidence_of
from .samples import Points

_ROWS_SHOWN = 20  # chosen: a longer table shows its first and last rows
_EXACT = Context(700)  # derived: digits, which span the whole range of doubles


class Operator(Protocol):
    """What `locate` refines a trial space for: a `Differential`, a `Lattice` or an `Elliptic`."""


@dataclass(frozen=True, eq=False, repr=False)
class Enclosures:
    """Closed intervals [lower, upper] that contain spectrum, if `assumption` holds.

    It prints as a table. An index, a slice or a mask selects some of the intervals.

    Attributes
    ----------
    lower, upper, width, centre : arrays
        `np.asarray` of the whole gives the ends, in the shape (k, 2).
    zeta : array or None
        From `enclose`: the solution of the quadratic problem behind each interval.
    assumption, summary : str
        What the intervals rest on: as a list, and in brief under the table.
    vectors, pencil
        Column j is an approximate eigenvector for interval j, of norm 1, in the pencil's basis.
    operator, window
        From `locate`: what it was asked.
    decimals : list of pairs, or None
        From `prove`: the ends, with more digits than a double has.
    complete : bool
        From `prove`: whether it is proved that the window holds these eigenvalues and no more.
    indices : array or None
        If complete, each eigenvalue's place in the whole spectrum, counted from 0.
    doubts : tuple of str
        What was warned of, in the pencil or in the search. The summary repeats it.
    count : int or None
        From `locate` and `spectrum`: how many eigenvalues an independent count, in floats, found
        in the window. None if no count was made.
    sources : tuple
        If the intervals come from several trial spaces, as with exact tails: each one alone,
        with its own `pencil` and `vectors`. Those of the whole are then None.

    Examples
    --------
    >>> from qpm_lab import Differential, locate
    >>> found = locate(Differential([0, 0, -1], (0, np.pi), "dirichlet", "dirichlet"), (0, 10))
    >>> len(found), found[1:].lower.round(7)
    (3, array([4., 9.]))
    >>> found[0].modes([np.pi / 2]).round(4)  # √(2/π) sin x
    array([[0.7979]])
    """

    lower: np.ndarray
    upper: np.ndarray
    zeta: np.ndarray | None
    assumption: str
    vectors: np.ndarray | None = None
    pencil: QuadraticPencil | None = None
    operator: Operator | None = None
    window: tuple[float, float] | None = None
    decimals: list[tuple[Decimal, Decimal]] | None = None
    summary: str = ""
    complete: bool = False
    indices: np.ndarray | None = None
    doubts: tuple[str, ...] = ()
    count: int | None = None
    sources: tuple[Enclosures, ...] = ()

    @property
    def width(self) -> np.ndarray:
        """Return upper - lower for each interval, from `decimals` where there are any."""
        if self.decimals is None:
            return self.upper - self.lower
        return np.array([float(_EXACT.subtract(hi, lo)) for lo, hi in self.decimals])

    @property
    def centre(self) -> np.ndarray:
        """Return the midpoint of each interval, or NaN for one that is the whole line."""
        with np.errstate(invalid="ignore"):
            return self.lower / 2 + self.upper / 2

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        """Return the lower and upper ends as the two columns of a new array."""
        if copy is False:
            raise ValueError("the ends are two arrays, so they cannot be joined without a copy")
        return np.asarray(np.column_stack([self.lower, self.upper]), dtype)

    def __len__(self) -> int:
        """Return the number of intervals."""
        return len(self.lower)

    def __getitem__(self, index: int | slice | list[int] | np.ndarray) -> Enclosures:
        """Return the intervals that an index, a slice, a list or a mask selects."""
        rows = np.atleast_1d(np.arange(len(self))[index])
        sources = tuple(self.sources[j] for j in rows) if self.sources else ()
        chosen = replace(
            self,
            lower=self.lower[rows],
            upper=self.upper[rows],
            zeta=None if self.zeta is None else self.zeta[rows],
            vectors=None if self.vectors is None else self.vectors[:, rows],
            decimals=None if self.decimals is None else [self.decimals[j] for j in rows],
            indices=None if self.indices is None else self.indices[rows],
            # With no rows we keep one empty source, which knows the shape of `modes`.
            sources=sources or tuple(row[:0] for row in self.sources[:1]),
        )
        if self.complete and not np.array_equal(np.sort(rows), np.arange(len(self))):
            summary = "These are some of the intervals of a proved result. See .assumption."
            return replace(chosen, complete=False, summary=summary)
        return chosen

    def modes(self, points: Points) -> np.ndarray:
        """Return the approximate eigenfunctions, of norm 1, at some points.

        The shape is (points, intervals), and for a system (components, points, intervals).

        Parameters
        ----------
        points : array, or list of sites
            Values of x on a line, and sites for a lattice. In the plane, the shape is (n, 2).
        """
        if self.sources:
            return np.concatenate([row.modes(points) for row in self.sources], axis=-1)
        if self.pencil is None or self.pencil.basis is None or self.vectors is None:
            raise ValueError(
                "this pencil does not know its basis functions, since it came from matrices, "
                "samples or a file. Multiply their values at the points by .vectors"
            )
        return self.pencil.basis(points, self.vectors)

    def _ends(self, j: int) -> tuple[Decimal, Decimal]:
        """Return the two ends of interval j as exact decimals."""
        if self.decimals is not None:
            return self.decimals[j]
        return Decimal(float(self.lower[j])), Decimal(float(self.upper[j]))

    def ends_as_text(self, j: int) -> list[str]:
        """Return the ends of interval j, rounded outward to 17 digits, or `decimals` in full."""
        digits = 17 if self.decimals is None else _EXACT.prec
        lower, upper = self._ends(j)
        down = Context(digits, ROUND_FLOOR)
        up = Context(digits, ROUND_CEILING)
        return [_text(down.plus(lower)), _text(up.plus(upper))]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write every interval to a CSV file, with the columns `lower` and `upper`.

        The ends are rounded outward to 17 digits, or are `decimals` in full.

        Parameters
        ----------
        path : str or path
            The file to write. A failure leaves an earlier file whole.
        """
        rows = [["lower", "upper", *([] if self.zeta is None else ["re_zeta", "im_zeta"])]]
        for j in range(len(self)):
            cells = self.ends_as_text(j)
            if self.zeta is not None:
                cells += [repr(float(self.zeta[j].real)), repr(float(self.zeta[j].imag))]
            rows.append(cells)
        write_csv(path, rows)

    def _table(self, zeta: str) -> list[list[str]]:
        """Return the cells of the printed table, where `zeta` heads the column of solutions."""
        header = ["", "lower", "upper", "width"] + ([] if self.zeta is None else [zeta])
        rows = range(len(self))
        half = _ROWS_SHOWN // 2
        if len(rows) <= _ROWS_SHOWN:
            return [header, *map(self.row_as_text, rows)]
        gap = ["..."] * len(header)
        return [
            header,
            *map(self.row_as_text, rows[:half]),
            gap,
            *map(self.row_as_text, rows[-half:]),
        ]

    def row_as_text(self, j: int) -> list[str]:
        """Return the table's cells for interval j: j, its rounded ends, its width, any ζ."""
        lower, upper = self._ends(j)
        width = float(self.width[j])
        # Show two digits of the width; more would only print noise.
        place = math.floor(math.log10(width)) - 1 if 0 < width < math.inf else -4
        ends = _rounded(lower, place, ROUND_FLOOR), _rounded(upper, place, ROUND_CEILING)
        ends = ends if self.decimals is None else (_text(lower), _text(upper))
        row = [str(j), *ends, f"{width:.1e}"]
        if self.zeta is not None:
            z = complex(self.zeta[j])
            decimals = min(max(-place, 2), 16)
            row.append(f"{z.real:z.{decimals}f} {z.imag:+z.{decimals}f}i")
        return row

    def __repr__(self) -> str:
        """Return the table as text, above the summary."""
        # In ASCII, which every terminal and every log file can take.
        summary = self.summary or textwrap.fill(self.assumption, 88)
        return f"{text_table(self._table('zeta'))}\n{summary}"

    def _repr_html_(self) -> str:
        """Return the table as HTML, above the summary."""
        return (
            f"{html_table(self._table('ζ'))}<p>{html.escape(self.summary or self.assumption)}</p>"
        )

    def _repr_mimebundle_(self, **_: object) -> tuple[dict[str, str], dict[str, str]]:
        """Return the assumption as metadata, which the book shows and nbval leaves alone."""
        return {}, {ASSUMPTION_KEY: self.assumption}


def joined(parts: list[Enclosures]) -> Enclosures:
    """Return several results of `locate` as one.

    Their windows must ascend, so that no point is shared.
    """
    if len(parts) == 1:
        return parts[0]
    ends = np.ravel([part.window or (np.nan, np.nan) for part in parts])
    if not np.all(ends[:-1] <= ends[1:]):
        raise ValueError("enclosures can be joined only if their windows are apart")
    rows = [part[j] for part in parts for j in range(len(part))]
    return Enclosures(
        np.concatenate([part.lower for part in parts]),
        np.concatenate([part.upper for part in parts]),
        None,
        parts[0].assumption,
        sources=tuple(row.sources[0] if row.sources else row for row in rows),
    )


def one_line(claim: str, pencil: QuadraticPencil, *more: str) -> str:
    """Return the line under a table: the claim's sentences, and one on what they rest on."""
    premises = " and ".join([*more, evidence_of(pencil).premise])
    return f"{claim} This rests on {premises}. {SEE_ASSUMPTION}"


def with_doubts(found: Enclosures, doubts: list[str]) -> Enclosures:
    """Return the result with these warnings at the head of its summary and of its assumption."""
    summary, assumption = (
        " ".join([*(doubt for doubt in spelt(doubts) if doubt not in text), text])
        for text in (found.summary, found.assumption)
    )
    return replace(found, summary=summary, assumption=assumption, doubts=tuple(doubts))


def assumption_of(pencil: QuadraticPencil) -> str:
    """Return what every enclosure from this pencil rests on, with a line for each assumption."""
    return evidence_of(pencil).assumption


def _rounded(x: Decimal, place: int, rounding: str) -> str:
    """Return x as text, rounded in the given direction to a multiple of 10**place."""
    if not x.is_finite():
        return _text(x)
    end = x.quantize(Decimal(1).scaleb(place), rounding, _EXACT)
    return "0" if place > 0 and not end else _text(end)


def _text(x: Decimal) -> str:
    """Return a decimal as text, with no sign on a zero."""
    return format(x, "zg") if x.is_finite() else str(float(x))
