"""A *comb* is a row of deltas, one in each period. Each of those deltas is a *tooth*."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpm_core._support.rounding import EPS

from .conditions import Side, checked_deltas

GivenComb = Mapping[float, ArrayLike] | tuple[Mapping[float, ArrayLike], Mapping[float, ArrayLike]]

MOST_TEETH = 25_000  # chosen: on one mesh, as for breakpoints
PERIOD_ROUNDINGS = 16  # chosen: by which the true period may differ from the declared one, unseen


class Comb(NamedTuple):
    """Teeth of this strength at point + n · step, for n = 0, 1, ...; or for every whole n."""

    point: float
    step: float
    strength: np.ndarray
    is_two_sided: bool

    def reaches(self, side: Side) -> bool:
        """Say whether the teeth go on for ever on this side."""
        return self.is_two_sided or side.inward * self.step < 0

    def teeth(self, a: float, b: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the teeth from about a to b, as doubles, and how far each may be from its place.

        It may add one beyond each end. Raises ValueError if there are too many.
        """
        first, last = sorted((end - self.point) / self.step for end in (a, b))
        first = first if self.is_two_sided else max(first, 0)
        if last - first > MOST_TEETH:
            raise ValueError(
                f"the comb has {last - first:.3g} teeth from x = {a:g} to {b:g}, and the limit is "
                f"{MOST_TEETH:,}. Shorten the interval or the defect"
            )
        distances = np.arange(np.floor(first), np.ceil(last) + 1) * self.step
        x = self.point + distances
        errors = EPS * (abs(x) + (1 + PERIOD_ROUNDINGS) * abs(distances))
        return x, errors


def checked_combs(
    comb: object, period: float | tuple[float, float] | None, size: int, order: int
) -> tuple[Comb, ...]:
    """Return a `Comb` for each entry of the user's dict, or of their pair of dicts."""
    if comb is None:
        return ()
    is_a_pair = isinstance(comb, tuple | list) and len(comb) == 2
    parts = list(comb) if isinstance(comb, tuple | list) and is_a_pair else [comb]
    if not all(isinstance(part, Mapping) for part in parts):
        raise ValueError(
            "comb must be a dict, as {0.5: 6} for 6 δ(x - 0.5) in every period; or a (left, right) "
            f"pair of dicts, each of which runs outwards from its points. Got {comb!r}"
        )
    if period is None:
        raise ValueError("a comb needs a period, which is the distance between its deltas")
    left, right = np.resize(period, 2).tolist()
    if left != right and not is_a_pair:
        raise ValueError(
            "the two sides have different periods, so give a comb for each, as a (left, right) pair"
        )
    steps = [-left, right] if is_a_pair else [right]
    return tuple(
        Comb(point, step, strength, is_two_sided=not is_a_pair)
        for part, step in zip(parts, steps, strict=True)
        for point, strength in checked_deltas(part, (-np.inf, np.inf), size, order).items()
    )


def binding_of(combs: tuple[Comb, ...], weight: np.ndarray, leading: np.ndarray) -> float:
    """Bound how far the combs can move the end of the spectrum, from samples of w and P2 / w.

    Let S be the sum of the strengths that attract, in a period of the length L. There,
    max |u|² ≤ ∫ |u|² / L + 2 ‖u‖ ‖u'‖. So they lower the form by at most S / (L w) + S² / (p w).
    We double the last term, to leave half of the form's derivative for a defect.
    """
    stiffness = np.linalg.eigvalsh(-leading)
    sign = np.sign(stiffness.flat[0])
    strength = sum(max(0, -np.linalg.eigvalsh(sign * comb.strength).min()) for comb in combs)
    if not strength:
        return 0
    period = min(abs(comb.step) for comb in combs)
    least = np.min(abs(stiffness).min(axis=1) * weight**2)
    return float(strength / (period * weight.min()) + 2 * strength**2 / least)
