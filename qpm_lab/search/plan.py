"""The plan for an operator: what its sides are, and so how it is counted and searched.

It is made before any search, for `locate` and `spectrum` alike. gaps/routes.py carries it out.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..counting.far_out.kinds import Kind
from ..counting.far_out.sides import obstacle_of
from ..counting.scan import Scan
from ..counting.survey import has_sturms_count
from ..operators.conditions import Side
from ..operators.differential import Differential
from ..operators.domain import Domain
from ..operators.lattice import Lattice
from ..operators.media.chains import Chain, NotAChain
from ..operators.media.far_out import NotPeriodic
from ..operators.media.periodic import PeriodicSide
from .admission import domain_of, symmetric_scan
from .gaps.chains import PeriodicChain
from .gaps.crystal import Crystal

_NO_CONSTANTS = (
    "the hops tend to no constants far out. If they are periodic there, give Lattice their period, "
    "as in period=2"
)


class Route(Enum):
    """The kind of trial space with which a search begins."""

    MESH = "elements on a graded mesh"
    BALLS = "the sites in a ball"
    TAILS = "a core with exact tails"


class Counting(Enum):
    """The count that checks a search for missing eigenvalues."""

    STURM = "Sturm's count"
    SCATTERING = "the scattering count"
    NONE = "no count"


@dataclass(frozen=True)
class Plan:
    """How one operator is searched.

    Attributes
    ----------
    operator : Differential or Lattice
    sides : two of `Kind`
    route : Route
    counting : Counting
    scan : Scan
        For the route MESH.
    media : Crystal or PeriodicChain
        For exact tails, and for the count of a lattice.
    obstacle : str
        Why the bands cannot be found; or "" if they can.
    """

    operator: Differential | Lattice
    sides: tuple[Kind, ...]
    route: Route
    counting: Counting
    scan: Scan | None = None
    media: Crystal | PeriodicChain | None = None
    obstacle: str = ""


def plan_for(operator: Differential | Lattice, needs_bands: bool = False) -> Plan:
    """Classify the operator's sides, and choose its count and its route.

    Unless it `needs_bands`, a lattice with no period is searched in balls, so that the result has a
    pencil on the sites. Its count is then only a check, and is left out where it would be too dear.

    Raises NotPeriodic if a declared period does not hold.
    """
    if isinstance(operator, Lattice):
        return _for_a_lattice(operator, needs_bands)
    domain = domain_of(operator)
    if operator.period is None or np.isfinite(domain.interval).all():
        return _on_a_mesh(operator, symmetric_scan(domain))
    return _for_a_period(operator, domain, np.resize(operator.period, 2))


def plan_without_tails(operator: Differential | Lattice, obstacle: str) -> Plan:
    """Return the plan that makes no use of a period, since this obstacle stops its count."""
    if isinstance(operator, Lattice):
        return Plan(operator, (Kind.UNKNOWN,) * 2, Route.BALLS, Counting.NONE, obstacle=obstacle)
    if operator.combs:  # no scan would see the teeth
        raise ValueError(f"a comb cannot be searched without a count, and {obstacle}")
    return _on_a_mesh(operator, symmetric_scan(domain_of(operator)))


def _on_a_mesh(operator: Differential, scan: Scan) -> Plan:
    """Return the plan for a graded mesh, with the best count that the scan allows."""
    obstacle = obstacle_of(scan)
    counting = Counting.NONE if obstacle else Counting.SCATTERING
    if has_sturms_count(scan):
        counting = Counting.STURM
    sides = tuple(side.kind for side in scan.sides)
    return Plan(operator, sides, Route.MESH, counting, scan, obstacle=obstacle)


def _for_a_period(operator: Differential, domain: Domain, periods: np.ndarray) -> Plan:
    """Return the plan for an operator with a period, which each infinite side must have.

    A side may confine instead. Raise NotPeriodic if one does neither.
    """
    sides = [Kind.WALL, Kind.WALL]
    media = []
    scan = None
    for side in Side:
        if np.isfinite(domain.interval[side]):
            continue
        try:
            media.append(PeriodicSide(domain, side, periods[side]))
            sides[side] = Kind.PERIODIC
        except NotPeriodic:
            scan = scan or symmetric_scan(domain)  # a crystal is quicker without one
            sides[side] = scan.sides[side].kind
            if sides[side] is not Kind.CONFINING:
                raise
            if any(comb.reaches(side) for comb in domain.combs):
                raise NotPeriodic(
                    f"the comb runs on into a confining well on the {side.word}. Give a pair, "
                    "with {} on that side, and list the deltas that matter there in deltas"
                ) from None
    if domain.combs and not media:
        raise NotPeriodic("a comb needs a periodic side, or two walls. Use deltas in its place")
    if not media:
        assert scan is not None
        return _on_a_mesh(operator, scan)
    if domain.deltas and all(medium.is_constant for medium in media):
        warnings.warn(
            "Each entry of deltas is one delta, which period does not repeat. For a delta in every "
            "period, use comb, as in comb={0.5: 6}. For single deltas in a constant medium, leave "
            "out period",
            stacklevel=4,
        )
    crystal = Crystal(domain, media)
    return Plan(operator, tuple(sides), Route.TAILS, Counting.SCATTERING, media=crystal)


def _for_a_lattice(lattice: Lattice, needs_bands: bool) -> Plan:
    """Return the plan for a lattice: exact tails if it has a period or needs its bands."""
    is_a_check = not (needs_bands or lattice.period)
    try:
        media = PeriodicChain(lattice, Chain(lattice, lattice.period or 1, is_a_check))
    except NotAChain as reason:
        return plan_without_tails(lattice, str(reason))
    except NotPeriodic:
        if lattice.period:
            raise
        return plan_without_tails(lattice, _NO_CONSTANTS)
    endless = {medium.side for medium in media.chain.media}
    kind = Kind.PERIODIC if lattice.period else Kind.CONSTANT
    sides = tuple(kind if side in endless else Kind.WALL for side in Side)
    route = Route.BALLS if is_a_check else Route.TAILS
    return Plan(lattice, sides, route, Counting.SCATTERING, media=media)
