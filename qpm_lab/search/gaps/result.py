"""`Spectrum`, the result of `spectrum`: a table of bands and eigenvalues, and a picture of them."""

from __future__ import annotations

import base64
import html
import math
import os
from dataclasses import dataclass

import numpy as np

from ..._support.tables import ASSUMPTION_KEY, html_table, listed, text_table, write_csv
from ...bounds.enclosures import Enclosures
from .picture import drawing

_ROWS_SHOWN = 40  # chosen: a longer table shows its first and last rows
_BANDS_IN_FLOATS = "The bands are computed in floats, and are not enclosed."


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

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the bands and the eigenvalues to a CSV file, in ascending order.

        The columns are `kind`, which is "band" or "eigenvalue", `lower` and `upper`. The ends of
        an enclosure are rounded outward to 17 digits.

        Parameters
        ----------
        path : str or path
            The file to write. A failure leaves an earlier file whole.
        """
        lines = [["band", repr(a), repr(b)] for a, b in self.bands.tolist()]
        levels = self.eigenvalues
        lines += [["eigenvalue", *levels.ends_as_text(j)] for j in range(len(levels))]
        lines.sort(key=lambda line: float(line[1]))
        write_csv(path, [["kind", "lower", "upper"], *lines])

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
        """Draw the bands as bars and the eigenvalues as pins, on one axis."""
        return drawing(self.bands, self.eigenvalues.centre, self.view)

    def _repr_html_(self) -> str:
        """Return the picture and the table as HTML, above the summary."""
        # Until a notebook is trusted, Jupyter strips SVG from a page, but it keeps an image.
        data = base64.b64encode(self._repr_svg_().encode()).decode()
        alt = f"{len(self.bands)} bands and {len(self.eigenvalues)} eigenvalues, on one axis"
        picture = f'<img alt="{alt}" src="data:image/svg+xml;base64,{data}">'
        table = html_table(self._table())
        summary = html.escape(self._summary())
        return f"<div>{picture}</div>{table}<p>{summary}</p>"

    def _repr_mimebundle_(self, **_: object) -> tuple[dict[str, str], dict[str, str]]:
        """Return the assumption as metadata, which the book shows and nbval leaves alone."""
        return {}, {ASSUMPTION_KEY: self.assumption}
