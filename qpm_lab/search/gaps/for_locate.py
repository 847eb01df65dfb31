"""The search by gaps, as `locate` uses it. There a band in the window is a cause for a warning."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...bounds.consistency import NotSelfAdjoint
from ...bounds.enclosures import Enclosures
from ...counting.bands import Window, bands_between
from ...counting.count import Count
from ...operators.lattice import Lattice
from ...operators.media.chains import Chain
from .. import causes
from ..causes import Cause
from ..rows import UNCOUNTED, aim_for, claim_for
from .chains import PeriodicChain
from .crystal import Crystal
from .line import search_line

_MOST_NAMED = 4  # bands, in a warning
_WIDENINGS = 4  # of a window, in looking for the far edge of a band that it meets


def on_line(
    media: Crystal | PeriodicChain, window: Window, tol: float, k: int | None
) -> tuple[Enclosures, Cause | None]:
    """The rows in the window, or for the k lowest points; and why they fall short, if they do."""
    searched = (-np.inf, media.in_the_bands()) if k else window
    bands, rows, short, _ = search_line(media.line(searched), tol, k)
    if k and len(rows) < k and not short:
        short = [causes.FEWER_LEVELS]
        if bands.size:
            short = [short[0].within("the first band begins at {:.10g}, and {}", bands[0, 0])]
    # An end that was meant to be a band's edge may be a little beyond it.
    is_sliver = np.ptp(bands, axis=1) <= aim_for(tol, abs(bands).max(initial=0))
    met = bands[~(is_sliver & np.isin(bands, window).any(axis=1))]
    if met.size and not k:
        edges = (_whole_band(media, part, window) for part in met[:_MOST_NAMED])
        names = ["the band [{:z.10g}, {:z.10g}]".format(*band) for band in edges]
        if len(met) > _MOST_NAMED:
            names.append(f"{len(met) - _MOST_NAMED} more")
        short = [causes.IN_A_BAND.at(" and ".join(names)), *short]
    return rows, causes.together(short)


def _whole_band(media: Crystal | PeriodicChain, part: np.ndarray, window: Window) -> np.ndarray:
    """The edges of a band, of which the window holds this part. One that is far off is infinite."""
    band, step = part, max(np.ptp(window) if np.isfinite(window).all() else 0, *abs(part))
    for _ in range(_WIDENINGS):
        if not np.isin(band, window).any():
            return band
        with suppress(ValueError):  # there may be too many bands
            line = media.line((band[0] - step, band[1] + step))
            window = line.window
            bands = bands_between(line.gaps, window)
            band = bands[abs(bands.clip(*part) - part).sum(axis=1).argmin()]
        step *= 4
    return np.where(np.isin(band, window), [-np.inf, np.inf], band)


def checked_as_a_chain(
    A: Lattice, found: Enclosures, cause: Cause | None, tol: float, k: int | None
) -> tuple[Enclosures, Cause | None]:
    """The result of the balls, with a count if the hops tend to constants.

    Where the balls fell short, the rows come from exact tails instead.
    """
    assert found.window is not None
    try:
        media = PeriodicChain(A, Chain(A, 1))
        rows, other = on_line(media, found.window, tol, k)
    except NotSelfAdjoint:
        raise
    except Exception:  # it is no such chain, or `hopping` was never meant to be asked so far out
        return found, cause
    if len(rows) > len(found) or (cause and not other):
        return rows, other
    if (rows.count or 0) > len(found):
        return found, cause or other
    if other or len(rows) < len(found):
        return found, cause
    claim = claim_for(len(found), Count(*[len(rows)] * 3))
    assumption = (
        f"{found.assumption} The count looked further. {media.line(found.window).assumption()}"
    )
    summary = found.summary.replace(UNCOUNTED, claim)
    return replace(found, assumption=assumption, summary=summary, count=rows.count), None
