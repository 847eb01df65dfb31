"""From the square root's pencil to enclosures of λ, with a count or without one."""

from dataclasses import replace

from qpm_core.pencil import QuadraticPencil

from ..bounds.enclosures import Enclosures
from ..bounds.sharpen import CountRefuted, TrialSpaceTooPoor, sharpen
from .count import UpperCount
from .square_root import rooted, squared


def in_energies(found: Enclosures, shift: float) -> Enclosures:
    """Return enclosures of √(λ + shift) as enclosures of λ."""
    lower, upper = squared(found.lower, found.upper, shift)
    return replace(found, lower=lower, upper=upper)


def all_below(proved: UpperCount, pencil: QuadraticPencil, shift: float) -> Enclosures | None:
    """Return a narrow enclosure for each eigenvalue below the energy of a proved count.

    Return None unless the pencil shows exactly as many as the count allows. A coefficient that is
    too rough for its samples can prevent that.
    """
    try:
        found = sharpen(pencil, rooted((-float("inf"), proved.energy), shift), proved.most)
    except (TrialSpaceTooPoor, CountRefuted):
        return None
    return in_energies(found, shift)
