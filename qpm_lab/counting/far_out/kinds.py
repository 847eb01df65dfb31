"""What one side of an operator may be."""

from dataclasses import dataclass
from enum import Enum

import numpy as np


class Kind(Enum):
    """What an operator is on one side."""

    WALL = "a wall"
    CONFINING = "a confining well"
    CONSTANT = "a constant medium"
    PERIODIC = "a periodic medium"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class FarSide:
    """One side of a differential operator, as a scan shows it.

    Attributes
    ----------
    kind : Kind
        A scan cannot tell a period, so to it a periodic medium is unknown.
    obstacle : str
        Why the bands cannot be found from this side; or "" if they can.
    limit, error
        For a constant medium: the limits of P_k / weight, and the estimated error of the first.
    zone : array
        For a confining well: some points of its far zone.
    onsets : array
        Those in the far zone. There are none unless it has room for a continuum.
    """

    kind: Kind
    obstacle: str = ""
    limit: np.ndarray | None = None
    error: float = 0
    zone: np.ndarray | None = None
    onsets: np.ndarray | None = None
