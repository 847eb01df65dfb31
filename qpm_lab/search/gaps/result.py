"""`Spectrum`, the result of `spectrum`: a table of bands and eigenvalues, and a picture of them."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass

import numpy as np

from ..._support.tables import ASSUMPTION_KEY, html_table, listed, text_table
from ...bounds.enclosures import Enclosures

_ROWS_SHOWN = 40  # chosen: a longer table shows its first and last rows
_BANDS_IN_FLOATS = "The bands are computed in floats, and are not enclosed."
_WIDTH, _BORDER, _TICKS = 640, 24, 6  # chosen: of the picture, in pixels; and about so many ticks
_BAND = "#999999"
_DOT = 'r="4.5" fill="#0072B2" stroke="white"'


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """The spectrum in a window. It prints as a table, and in a notebook it also draws itself.

    Attributes
    ----------
    bands : array of shape (k, 2)
        The essential spectrum: sorted, merged, and clipped to the window. A flat band has two equal
        ends. The edges are computed in floats, and are not enclosed.
    eigenvalues : Enclosures
        An interval for each eigenvalue outside the bands, as often as it occurs.
    window, view : (a, b)
        What was asked; and the same made finite, for a picture.
    edge_error : float
        An estimate of the error of an edge. An eigenvalue that is nearer to a band is not counted,
        and a gap that is not twice as wide is taken to be closed.
    count : int or None
        How many eigenvalues the independent count found. It is in floats too.
    assumption : str
        What all of this rests on.
    """

    bands: np.ndarray
    eigenvalues: Enclosures
    window: tuple[float, float]
    edge_error: float

    @property
    def count(self) -> int | None:
        """Return how many eigenvalues the independent count found, or None if none was made."""
        return self.eigenvalues.count

    @property
    def assumption(self) -> str:
        """Return the claim, and then a list of what the eigenvalues and the bands rest on."""
        return listed(
            self.eigenvalues.assumption,
            "The bands and the count are computed in floats, and are not enclosed.",
            f"An edge may be off by about {self.edge_error:.0e}, and an eigenvalue that is nearer "
            "to one than that is not counted.",
        )

    @property
    def view(self) -> tuple[float, float]:
        """Return the window, with an infinite end moved in to a little beyond what was found."""
        known = [
            *filter(np.isfinite, [*self.window, *self.bands.ravel(), *self.eigenvalues.lower])
        ] or [0]
        room = (max(known) - min(known)) / 10 or abs(known[0]) or 1
        a, b = np.clip(self.window, min(known) - room, max(known) + room).tolist()
        return a, b

    def _table(self) -> list[list[str]]:
        """Return the cells of the printed table, with the bands and eigenvalues in order."""
        decimals = -math.ceil(math.log10(self.edge_error)) if self.edge_error else 15
        form = f"z.{decimals}f" if 0 <= decimals <= 16 else "z.12g"
        rows = [(a, ["band", format(a, form), format(b, form), ""]) for a, b in self.bands.tolist()]
        levels = self.eigenvalues
        rows += [
            (levels.lower[j], ["eigenvalue", *levels.row_as_text(j)[1:]])
            for j in range(len(levels))
        ]
        lines = [line for _, line in sorted(rows)]
        half = _ROWS_SHOWN // 2
        if len(lines) > _ROWS_SHOWN:
            lines[half:-half] = [["..."] * 4]
        return [["", "lower", "upper", "width"], *lines]

    def _summary(self) -> str:
        """Return the sentences under the table."""
        return f"{_BANDS_IN_FLOATS} {self.eigenvalues.summary}"

    def __repr__(self) -> str:
        """Return the table as text, above the summary."""
        return f"{text_table(self._table())}\n{self._summary()}"

    def _repr_svg_(self) -> str:
        """Draw the bands as bars and the eigenvalues as dots, on one axis."""
        levels = self.eigenvalues.lower / 2 + self.eigenvalues.upper / 2
        a, b = self.view

        def place(x: float) -> float:
            return round(_BORDER + (_WIDTH - 2 * _BORDER) * (min(max(x, a), b) - a) / (b - a), 1)

        marks = [f'<path d="M{_BORDER} 50H{_WIDTH - _BORDER}" stroke="currentColor"/>']
        for lower, upper in self.bands:
            left = place(lower)
            width = max(place(upper) - place(lower), 2)
            marks.append(
                f'<rect x="{left}" y="38" width="{width:.1f}" height="24" fill="{_BAND}"/>'
            )
        repeats = np.arange(levels.size) - np.searchsorted(levels, levels)
        for x, before in zip(levels, repeats.clip(max=3), strict=True):
            marks.append(f'<circle cx="{place(x)}" cy="{50 - 10 * before}" {_DOT}/>')
        step = 10 ** math.floor(math.log10((b - a) / _TICKS))
        step *= next(factor for factor in (1, 2, 5, 10) if factor * step >= (b - a) / _TICKS)
        for tick in step * np.arange(math.ceil(a / step), math.floor(b / step) + 1):
            marks.append(f'<path d="M{place(tick)} 64v5" stroke="currentColor"/>')
            marks.append(f'<text x="{place(tick)}" y="84" text-anchor="middle">{tick:z.12g}</text>')
        marks.append(
            f'<rect x="{_BORDER}" y="2" width="20" height="10" fill="{_BAND}"/>'
            f'<text x="{_BORDER + 26}" y="12">band</text>'
            f'<circle cx="{_BORDER + 90}" cy="7" {_DOT}/>'
            f'<text x="{_BORDER + 100}" y="12">eigenvalue</text>'
        )
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} 92" width="{_WIDTH}" '
            'style="max-width:100%" fill="currentColor" font-family="sans-serif" font-size="13" '
            f'role="img" aria-label="{len(self.bands)} bands and {levels.size} eigenvalues">'
            f"{''.join(marks)}</svg>"
        )

    def _repr_html_(self) -> str:
        """Return the picture and the table as HTML, above the summary."""
        table = html_table(self._table())
        summary = html.escape(self._summary())
        return f"<div>{self._repr_svg_()}</div>{table}<p>{summary}</p>"

    def _repr_mimebundle_(self, **_: object) -> tuple[dict[str, str], dict[str, str]]:
        """Return the assumption as metadata, which the book shows and nbval leaves alone."""
        return {}, {ASSUMPTION_KEY: self.assumption}
