"""Which part of the line to draw, so that a picture shows where the eigenfunctions live."""

import numpy as np

from ..bounds.enclosures import Enclosures

_POINTS = 2001  # chosen: of a picture, and of each look for the eigenfunctions
_VISIBLE = 0.02  # chosen: a smaller share of an eigenfunction's height cannot be seen
_MOST_PERIODS = 12  # chosen: in a picture, beyond which the potential is a smear
_MOST_MODES = 12  # chosen: as many as are drawn
_DECADES = 30  # chosen: the lengths that are tried go this far each way from 1


def where_they_live(
    found: Enclosures, interval: tuple[float, float], period: float | None = None
) -> np.ndarray:
    """Return points at which to draw the eigenfunctions of an operator on a line.

    They fill a finite interval. On an infinite one they reach as far as an eigenfunction can be
    seen, but cover only a dozen periods about the lowest one's peak.

    Parameters
    ----------
    found : Enclosures
        The eigenvalues, from `locate` or from `spectrum`.
    interval : (a, b)
        The operator's interval.
    period : float, optional
        The period of its coefficients.
    """
    a, b = interval
    if np.isfinite([a, b]).all():
        return np.linspace(a, b, _POINTS)
    origin = next((end for end in interval if np.isfinite(end)), 0.0)
    reach = (period or 1) * _MOST_PERIODS / 2
    low = origin - reach
    high = origin + reach
    if len(found):
        distances = np.geomspace(10.0**-_DECADES, 10.0**_DECADES, 2 * _POINTS)
        x = origin + np.concatenate([-distances[::-1], distances])
        sizes = abs(found[:_MOST_MODES].modes(x))
        seen = x[(sizes > _VISIBLE * sizes.max(axis=0)).any(axis=1)]
        if seen.size > 1:
            margin = np.ptp(seen) / 10
            peak = x[sizes[:, 0].argmax()]
            farthest = reach if period else np.inf
            low = max(seen[0] - margin, peak - farthest)
            high = min(seen[-1] + margin, peak + farthest)
    return np.linspace(max(low, a), min(high, b), _POINTS)
