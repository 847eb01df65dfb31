"""The result of every bound, and its tables. Printed ends are rounded outward."""

from __future__ import annotations

import html
import math
import os
import textwrap
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np

from qpm_core.pencil import QuadraticPencil

from .._support.atomic import atomic_file
from .._support.tables import html_table, text_table

_ROWS_SHOWN = 20
_EXACT = Context(700)


@dataclass(frozen=True, eq=False, repr=False)
class Enclosures:
    """Closed intervals [lower, upper] that contain spectrum, if `assumption` holds.

    `zeta` has the solution of (Q) behind each interval of `enclose`, and is None otherwise. Column
    j of `vectors` is a unit approximate eigenvector for row j, in the basis of `pencil`. `locate`
    notes its `operator` and `window`, and `prove` has the ends in full in `decimals`. `summary` is
    the line under the table. An index, a slice or a mask selects rows.
    """

    lower: np.ndarray
    upper: np.ndarray
    zeta: np.ndarray | None
    assumption: str
    vectors: np.ndarray | None = None
    pencil: QuadraticPencil | None = None
    operator: Any = None
    window: tuple[float, float] | None = None
    decimals: list[tuple[Decimal, Decimal]] | None = None
    summary: str = ""
    complete: bool = False
    indices: np.ndarray | None = None

    @property
    def width(self) -> np.ndarray:
        if self.decimals is None:
            return self.upper - self.lower
        return np.array([float(_EXACT.subtract(hi, lo)) for lo, hi in self.decimals])

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, index: int | slice | list[int] | np.ndarray) -> Enclosures:
        rows = np.atleast_1d(np.arange(len(self))[index])
        chosen = replace(
            self,
            lower=self.lower[rows],
            upper=self.upper[rows],
            zeta=None if self.zeta is None else self.zeta[rows],
            vectors=None if self.vectors is None else self.vectors[:, rows],
            decimals=None if self.decimals is None else [self.decimals[j] for j in rows],
            indices=None if self.indices is None else self.indices[rows],
        )
        if self.complete and not np.array_equal(np.sort(rows), np.arange(len(self))):
            summary = "Some rows of a result that was proved in ball arithmetic. See .assumption."
            return replace(chosen, complete=False, summary=summary)
        return chosen

    def modes(self, points: Any) -> np.ndarray:
        """The approximate eigenfunctions, of norm 1, at values of x or at sites.

        The shape is (points, rows), and for a system (components, points, rows).
        """
        if self.pencil is None or self.pencil.basis is None or self.vectors is None:
            raise ValueError(
                "this pencil does not know its basis functions, since it came from matrices, "
                "samples or a file. Multiply their values at the points by .vectors"
            )
        return self.pencil.basis(points, self.vectors)

    def _ends(self, j: int) -> tuple[Decimal, Decimal]:
        if self.decimals is not None:
            return self.decimals[j]
        return Decimal(float(self.lower[j])), Decimal(float(self.upper[j]))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write every row, with the ends rounded outward to 17 digits, or `decimals` in full."""
        digits = 17 if self.decimals is None else _EXACT.prec
        down, up = Context(digits, ROUND_FLOOR), Context(digits, ROUND_CEILING)
        lines = ["lower,upper" + ("" if self.zeta is None else ",re_zeta,im_zeta")]
        for j in range(len(self)):
            lower, upper = self._ends(j)
            cells = [_text(down.plus(lower)), _text(up.plus(upper))]
            if self.zeta is not None:
                cells += [repr(float(self.zeta[j].real)), repr(float(self.zeta[j].imag))]
            lines.append(",".join(cells))
        with atomic_file(path) as file:
            file.write("\n".join([*lines, ""]).encode())

    def _table(self) -> list[list[str]]:
        header = ["", "lower", "upper", "width"] + ([] if self.zeta is None else ["ζ"])
        rows, half = range(len(self)), _ROWS_SHOWN // 2
        if len(rows) <= _ROWS_SHOWN:
            return [header, *map(self._row, rows)]
        gap = ["…"] * len(header)
        return [header, *map(self._row, rows[:half]), gap, *map(self._row, rows[-half:])]

    def _row(self, j: int) -> list[str]:
        (lower, upper), width = self._ends(j), float(self.width[j])
        # Show two digits of the width; more would only print noise.
        place = math.floor(math.log10(width)) - 1 if 0 < width < math.inf else -4
        ends = _rounded(lower, place, ROUND_FLOOR), _rounded(upper, place, ROUND_CEILING)
        ends = ends if self.decimals is None else (_text(lower), _text(upper))
        row = [str(j), *ends, f"{width:.1e}"]
        if self.zeta is not None:
            z, decimals = complex(self.zeta[j]), min(max(-place, 2), 16)
            row.append(f"{z.real:z.{decimals}f} {z.imag:+z.{decimals}f}i")
        return row

    def __repr__(self) -> str:
        return f"{text_table(self._table())}\n{self.summary or textwrap.fill(self.assumption, 88)}"

    def _repr_html_(self) -> str:
        return f"{html_table(self._table())}<p>{html.escape(self.summary or self.assumption)}</p>"


@np.errstate(all="ignore")
def unit_vectors(pencil: QuadraticPencil, V: np.ndarray) -> np.ndarray:
    """Of norm 1, with the weightiest coefficient positive, so that a real mode is real."""
    weighty = abs(V * np.sqrt(abs(pencil.A2.diagonal()))[:, None])
    # Of equal peaks take the first, so that rounding does not choose the sign.
    V = V / V[(weighty > 0.99 * weighty.max(axis=0)).argmax(axis=0), np.arange(V.shape[1])]
    V = V if V.imag.any() else V.real
    return V / np.sqrt(abs((V.conj() * (pencil.A2 @ V)).sum(axis=0)))


def one_line(claim: str, pencil: QuadraticPencil, *more: str) -> str:
    if pencil.samples is not None:
        premise = pencil.samples.premise
    elif pencil.estimated:
        premise = "the estimated errors"
    else:
        premise = "the stated errors" if any(pencil.errors) else "exact matrices"
    return f"{claim}, given {' and '.join([*more, premise])}. See .assumption."


def assumption_of(pencil: QuadraticPencil) -> str:
    if pencil.samples is not None:
        return pencil.caveat
    if any(pencil.errors):
        bounds = ", ".join(f"{e:.2g}" for e in pencil.errors)
        stated = (
            f"This assumes that the errors in A0, A1, A2 are within the stated bounds ({bounds})."
        )
    else:
        stated = "This assumes that the matrices are exact: their errors are given as 0."
    return f"{stated} {pencil.caveat}".strip()


def _rounded(x: Decimal, place: int, rounding: str) -> str:
    if not x.is_finite():
        return _text(x)
    end = x.quantize(Decimal(1).scaleb(place), rounding, _EXACT)
    return "0" if place > 0 and not end else _text(end)


def _text(x: Decimal) -> str:
    return format(x, "zg") if x.is_finite() else str(float(x))
