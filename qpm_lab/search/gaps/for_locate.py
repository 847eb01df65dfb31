"""The search by gaps, as `locate` uses it. There a band in the window is a cause for a warning."""

from __future__ import annotations

import numpy as np

from ...counting.bands import TooManyBands, Window, bands_between
from ...counting.scattering import NoCount
from .. import causes
from ..layout import TooManyWaves
from ..on_pencil import Searched, aim_for
from .chains import PeriodicChain
from .crystal import Crystal
from .line import search_line

_MOST_NAMED = 4  # chosen: bands, in a warning
_WIDENINGS = 4  # tuned: of a window, in looking for the far edge of a band that it meets


def on_line(media: Crystal | PeriodicChain, window: Window, tol: float, k: int | None) -> Searched:
    """Enclose the eigenvalues in the window, or the k lowest, with exact tails."""
    searched = (-np.inf, media.in_the_bands()) if k else window
    line = media.line(searched)
    bands, enclosures, count, short, edge_error = search_line(line, tol, k)
    if k and len(enclosures) < k and not short:
        short = [causes.FEWER_LEVELS]
        if bands.size:
            short = [short[0].within("{1}. The first band begins at {0:.10g}", bands[0, 0])]
    # An end that was meant to be a band's edge may be a little beyond it.
    is_sliver = np.ptp(bands, axis=1) <= aim_for(tol, abs(bands).max(initial=0))
    met = bands[~(is_sliver & np.isin(bands, window).any(axis=1))]
    if met.size and not k:
        edges = (_whole_band(media, part, window) for part in met[:_MOST_NAMED])
        names = ["the band [{:z.10g}, {:z.10g}]".format(*band) for band in edges]
        if len(met) > _MOST_NAMED:
            names.append(f"{len(met) - _MOST_NAMED} more")
        short = [causes.IN_A_BAND.at(" and ".join(names)), *short]
    return Searched(enclosures, count, causes.together(short), edge_error, line.assumption())


def _whole_band(media: Crystal | PeriodicChain, part: np.ndarray, window: Window) -> np.ndarray:
    """Return the edges of the band of which the window holds this part; ±∞ if far off."""
    band = part
    step = max(np.ptp(window) if np.isfinite(window).all() else 0, *abs(part))
    for _ in range(_WIDENINGS):
        if not np.isin(band, window).any():
            return band
        try:
            line = media.line((band[0] - step, band[1] + step))
        except (TooManyBands, TooManyWaves, NoCount):
            break
        window = line.window
        bands = bands_between(line.gaps, window)
        band = bands[abs(bands.clip(*part) - part).sum(axis=1).argmin()]
        step *= 4
    return np.where(np.isin(band, window), [-np.inf, np.inf], band)
