"""Enclosures with no estimate: the forms of the trial functions, worked out in ball arithmetic.

If the number of points in the window is known, there is no spectrum between those. Each width is
then about the square of a residual. See "prove" and "The count" in docs/proofs.md.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import partial

import numpy as np
from flint import arb

from qpm_core._support.threads import one_thread
from qpm_core._support.validation import whole_number

from .._support.tables import SEE_ASSUMPTION, listed
from ..bounds.consistency import NotSelfAdjoint
from ..bounds.enclosures import Enclosures
from ..bounds.sharpen import CountRefuted, TrialSpaceTooPoor
from ..formulas.settings import our_settings
from ..operators.conditions import Side
from ..operators.differential import Differential
from ..operators.domain import Domain
from ..operators.expression import Expression
from ..plane.elliptic import Elliptic
from . import cross_checks
from .cells import CountNotProved
from .clusters import Bounds, cut_to_window, disjoint_clusters, sharp_bounds
from .count import Counter, ProvedCount
from .ends import require_self_adjoint
from .gram import gram_matrices
from .trial import Element, elements

_AS_TYPED = (
    "This is proved in ball arithmetic (Arb), for a self-adjoint operator with the coefficients as "
    "typed: a constant such as np.pi is a double.\nIf rounded constants break the symmetry, it is "
    "for the symmetric part."
)


class _CountTooHigh(CountRefuted, TrialSpaceTooPoor):
    """Version 0.1 raised TrialSpaceTooPoor for this, and programs may catch that."""


def prove(found: Enclosures, count: int | None = None) -> Enclosures:
    """Prove the result of `locate` on a `Differential`, and where possible that it is complete.

    Parameters
    ----------
    found : Enclosures
        The coefficients may use arithmetic, powers, NumPy's elementary functions and branches.
        Anything else raises ValueError. The proof is for them as typed: np.pi and 0.1 are doubles.
    count : int, optional
        The number of spectral points in the window, if you know it. It is needed only where it
        cannot be proved: for a system, for periodic ends, and in a gap. If it can be shown wrong,
        CountRefuted is raised.

    Returns
    -------
    Enclosures
        Each interval holds a different point, and `decimals` has the ends in full. With a
        count, proved or given, the widths are about squared. `complete` says whether it is proved
        that the window holds no more, and `indices` then has each one's place in the spectrum.

    Examples
    --------
    >>> from qpm_lab import locate
    >>> proved = prove(locate(Differential([lambda x: x**2, 0, -1]), (2, 6)))
    >>> proved.complete, proved.indices
    (True, array([1, 2]))
    >>> bool(proved.width.max() < 1e-16)
    True
    """
    A = getattr(found, "operator", None)
    if isinstance(A, Elliptic) or isinstance(found, Elliptic):
        raise ValueError(
            "prove cannot take an Elliptic. If its coefficients are numbers, the enclosures of "
            "locate have every rounding bounded already"
        )
    if isinstance(A, Differential) and A.period is not None:
        raise ValueError(
            "prove cannot take an operator with a period, since it cannot prove that the period "
            "holds along an exact tail. State it without period=, and call locate on one gap"
        )
    if not isinstance(A, Differential) or found.window is None or found.pencil is None:
        raise ValueError(
            "prove takes the result of locate(A, window), where A is a Differential. It needs the "
            "coefficients, which a pencil does not keep; a Lattice's enclosures are proved already"
        )
    count = None if count is None else whole_number("count", count, 0)
    found = found[np.argsort(found.lower, kind="stable")]
    edges = cross_checks.support(found)
    point = edges[0] + 0.4637 * (edges[1] - edges[0])  # off any round number
    expression = Expression(Domain(A).coefficients, point)

    with one_thread(), our_settings():
        for side in Side:
            if np.isfinite(A.interval[side]):
                require_self_adjoint(expression, A, side, edges[-1] - edges[0])
        functions = _trial_functions(found, expression)  # first, since an end may be refused
        # With a count that equals the number of intervals, the bounds are far sharper.
        counter, counted, reason = _try_to_count(found, expression, edges)
        is_settled = counted is not None and counted.most == len(found)
        if is_settled and not len(found) and (obstacle := _obstacle(found, expression)):
            is_settled = False
            reason = obstacle
        bounds, inside = _bounds(
            found, expression, functions, has_count=is_settled or count == len(found)
        )
        cross_checks.require_unchanged(found, expression.P)
        if count is not None:
            _check_count(found, count, counted, inside)
        if counter and counted and counted.least > len(found):
            reason = cross_checks.missing_message(found, counter, counted)
            warnings.warn(f"The intervals are proved, but {reason}", stacklevel=2)
        decimals = [_decimals(*ends) for ends in bounds]

    is_complete = is_settled and inside == len(found)
    lower, upper = np.array(decimals, float).reshape(-1, 2).T
    proved = replace(
        found,
        lower=np.nextafter(lower, -np.inf),
        upper=np.nextafter(upper, np.inf),
        decimals=decimals,
        complete=is_complete,
        indices=counted.below + np.arange(len(found)) if counted and is_complete else None,
    )
    cross_checks.warn_if_contradicted(found, proved)
    return _with_claim(proved, count, counted.assumed if counted else "", reason)


def _where(found: Enclosures) -> str:
    """Return the words "the window (a, b)" for a result."""
    assert found.window is not None
    return "the window ({:.10g}, {:.10g})".format(*found.window)


def _try_to_count(
    found: Enclosures, expression: Expression, edges: np.ndarray
) -> tuple[Counter | None, ProvedCount | None, str]:
    """Return the counter, its bounds on the count, and the reason to give if they do not settle it.

    The first two are None if no count can be proved.
    """
    assert found.window is not None and isinstance(found.operator, Differential)
    try:
        counter = Counter(found.operator, expression, found.window, edges)
        if cross_checks.is_just_outside(found):
            raise CountNotProved("an eigenvalue is too near an end of the window")
        return (
            counter,
            counter.count(len(found)),
            "the intervals could not all be placed in the window",
        )
    except CountNotProved as reason:
        return None, None, str(reason)


def _obstacle(found: Enclosures, expression: Expression) -> str:
    """Return why a window with no enclosures cannot be called empty, or else "".

    The count assumes a symmetric expression. That is checked along with the forms of the modes, so
    here we work out those of an arbitrary trial function.
    """
    assert isinstance(found.operator, Differential)
    space = cross_checks.space_of(found)
    try:
        functions = elements(found.operator, expression, space, space.typical_sizes()[:, None])
        gram_matrices(expression, functions, [([0], arb(0))], cross_checks.energy(found))
    except NotSelfAdjoint:
        raise
    except ValueError as error:
        return str(error)
    return ""


def _trial_functions(found: Enclosures, expression: Expression) -> list[Element]:
    """Return the result's modes, rebuilt in balls on each element."""
    assert found.pencil and found.vectors is not None and isinstance(found.operator, Differential)
    if not len(found):
        return []
    return elements(found.operator, expression, found.pencil.basis, found.vectors)


def _bounds(
    found: Enclosures, expression: Expression, functions: list[Element], has_count: bool
) -> tuple[list[Bounds], int]:
    """Return proved bounds for each enclosure, and how many provably lie in the window.

    `has_count` says that the window holds no more points than were located.
    """
    assert found.window is not None
    if not len(found):
        return [], 0
    integrate = partial(gram_matrices, expression, functions, energy=cross_checks.energy(found))
    clusters = disjoint_clusters(integrate, found.lower, found.upper, join_close=has_count)
    window, hulls, inside = cut_to_window(clusters, found.window)
    if has_count and inside == len(found):
        return sharp_bounds([cluster for cluster, _ in clusters], hulls, window), inside
    return [hull for cluster, hull in clusters for _ in cluster.rows], inside


def _check_count(found: Enclosures, count: int, counted: ProvedCount | None, inside: int) -> None:
    """Raise an error unless the user's count is that of the enclosures, and is not refuted."""
    where = _where(found)
    least = max(inside, counted.least if counted else cross_checks.shown_beyond(found, count))
    if least > count:
        raise CountRefuted(f"count={count} is refuted: {where} holds at least {least} points")
    if counted and counted.most < count:
        raise _CountTooHigh(
            f"count={count} is refuted: {where} holds only {counted.most} of the {count} points"
        )
    if count > len(found):
        raise TrialSpaceTooPoor(
            f"only {len(found)} of the {count} spectral points in {where} were located. Pass "
            "every interval; or perhaps the window holds fewer"
        )
    if inside < len(found):
        raise TrialSpaceTooPoor(
            f"in ball arithmetic the residuals are too large to place the points in {where}. "
            "Sampling may have missed a narrow feature: give its ends as breakpoints. Without "
            "count, prove returns the wider intervals"
        )


def _with_claim(proved: Enclosures, count: int | None, assumed: str, reason: str) -> Enclosures:
    """Return the proved result with its summary and its assumption written."""
    where = _where(proved)
    given = "the operator as typed"
    if proved.complete:
        claim = (
            f"Counted with multiplicity, {where} holds exactly {len(proved)} points of Spec(A), "
            "and each interval contains its own."
        )
        gap = assumed
        summary = "The intervals are proved in ball arithmetic, and none is missing."
    else:
        claim = "Each interval contains a different point of Spec(A)"
        if count is not None:
            claim = f"Each interval contains its eigenvalue, if {where} holds exactly {count}"
            given = f"your count of {count} and {given}"
        claim += ", counted with multiplicity."
        gap = f"It is not proved that none is missing: {reason}."
        summary = "The intervals are proved in ball arithmetic."
    assert proved.pencil is not None
    notes = [pole.note for pole in getattr(proved.pencil.basis, "poles", ()) if pole]
    return replace(
        proved,
        assumption=listed(claim, gap, _AS_TYPED, *notes),
        summary=f"{summary} This rests on {given}. {SEE_ASSUMPTION}",
        doubts=(),
    )


def _decimals(lo: arb, hi: arb) -> tuple[Decimal, Decimal]:
    """Return the ends of an interval as decimals, rounded outward to three digits of its width."""
    ends = []
    exact = Context(10_000)
    for end in (lo.lower(), hi.upper()):
        mantissa, exponent = map(int, end.man_exp())
        if exponent < 0:  # 2^-k is 5^k / 10^k
            ends.append(Decimal(f"{mantissa * 5**-exponent}e{exponent}"))
        else:
            ends.append(Decimal(mantissa << exponent))
    unit = Decimal(f"1e{exact.subtract(ends[1], ends[0]).adjusted() - 2}")
    return ends[0].quantize(unit, ROUND_FLOOR, exact), ends[1].quantize(unit, ROUND_CEILING, exact)
