"""The result of `enclose` and `sharpen`, and its tables. Printed ends are rounded outward."""

from __future__ import annotations

import html
import math
import os
import textwrap
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np

from .._support.atomic import atomic_file
from .._support.tables import html_table, text_table
from ..pencil import QuadraticPencil

_ROWS_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Enclosures:
    """Closed intervals [lower, upper] that contain spectrum, if `assumption` holds.

    `zeta` has the solution of (Q) behind each interval of `enclose`, and is None for `sharpen`.
    An index, a slice or a mask selects rows.
    """

    lower: np.ndarray
    upper: np.ndarray
    zeta: np.ndarray | None
    assumption: str

    @property
    def width(self) -> np.ndarray:
        return self.upper - self.lower

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, index: Any) -> Enclosures:
        rows = np.atleast_1d(np.arange(len(self))[index])
        zeta = None if self.zeta is None else self.zeta[rows]
        return Enclosures(self.lower[rows], self.upper[rows], zeta, self.assumption)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write every row, with the ends rounded outward to 17 digits."""
        down, up = Context(17, ROUND_FLOOR), Context(17, ROUND_CEILING)
        lines = ["lower,upper" + ("" if self.zeta is None else ",re_zeta,im_zeta")]
        for j, (lower, upper) in enumerate(zip(self.lower, self.upper, strict=True)):
            cells = [_text(down.plus(Decimal(lower))), _text(up.plus(Decimal(upper)))]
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
        lower, upper = float(self.lower[j]), float(self.upper[j])
        width = upper - lower
        # Show two digits of the width; more would only print noise.
        place = math.floor(math.log10(width)) - 1 if 0 < width < math.inf else -4
        ends = _rounded(lower, place, ROUND_FLOOR), _rounded(upper, place, ROUND_CEILING)
        row = [str(j), *ends, f"{width:.1e}"]
        if self.zeta is not None:
            z, decimals = complex(self.zeta[j]), min(max(-place, 2), 16)
            row.append(f"{z.real:z.{decimals}f} {z.imag:+z.{decimals}f}i")
        return row

    def __repr__(self) -> str:
        return f"{text_table(self._table())}\n{textwrap.fill(self.assumption, 88)}"

    def _repr_html_(self) -> str:
        return f"{html_table(self._table())}<p>{html.escape(self.assumption)}</p>"


def assumption_of(pencil: QuadraticPencil) -> str:
    if any(pencil.errors):
        bounds = ", ".join(f"{e:.2g}" for e in pencil.errors)
        stated = (
            f"This assumes that the errors in A0, A1, A2 are within the stated bounds ({bounds})."
        )
    else:
        stated = "This assumes that the matrices are exact: their errors are given as 0."
    return f"{stated} {pencil.caveat}".strip()


def _rounded(x: float, place: int, rounding: str) -> str:
    if math.isinf(x):
        return str(x)
    end = Decimal(x).quantize(Decimal(1).scaleb(place), rounding, Context(700))
    return "0" if place > 0 and not end else _text(end)


def _text(x: Decimal) -> str:
    return format(x, "zg") if x.is_finite() else str(float(x))
