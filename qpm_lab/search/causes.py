"""Why `locate` missed its tolerance, and what to do. A test follows each piece of advice."""

import numpy as np

from ..operators.conditions import Side, vanishing
from ..operators.panels import Panels
from ..operators.singular_ends import Domain
from .scan import Scan

BAND = (
    "the count kept rising with the size, so the window seems to meet a band (essential spectrum) "
    "or a point of accumulation. Narrow it to a gap"
)
WAVES_FAR_OUT = (
    "the solutions go on oscillating far out, so the window meets a band (essential spectrum) or a "
    "point of accumulation. Narrow it to a gap"
)
ROUNDING = "tol is below the rounding and quadrature errors of the samples. Raise it"
TOO_LARGE = "the next space would be too large. Raise tol, or narrow the window"
FEWER_LEVELS = "not so many eigenvalues were found below a band (essential spectrum). Ask for fewer"
NO_GAIN = "a finer space gains nothing. Raise tol"
NEAR_AN_END = "the others are too near an end of the window. Widen it"
FINAL = (
    ROUNDING,
    FEWER_LEVELS,
    "has not decayed",
    "is not known well",
)  # after these, a second search would gain nothing
FITTED = 1e-14  # an exponent with a greater error has not come exactly from a formula


def cut_short(scan: Scan) -> str:
    """The cause, if the scan stops early on a side where no continuum has shown."""
    for side in Side:
        onsets = scan.onsets()[scan.far_zone(side)]
        if scan.is_cut[side] and onsets.size and np.ptp(onsets) > 0.1 * np.ptp(scan.onsets()):
            return beyond_doubles(scan.x[side.outermost])
    return ""


def uncertain_exponent(x: float) -> str:
    return (
        f"the exponent at x = {x:g} is not known well enough. Write the coefficients with NumPy's "
        "elementary functions, and with powers and constants that agree exactly; or raise tol"
    )


def beyond_doubles(x: float) -> str:
    return (
        f"an eigenfunction has not decayed by x = {x:g}, where the weight or a coefficient "
        "underflows, overflows or fails. Ask for lower levels, or take the weight into u"
    )


def too_narrow(x: float) -> str:
    return (
        f"a feature at x = {x:g} is too narrow: rounding swamps elements that are short enough to "
        "follow it. Widen it, or raise tol"
    )


def too_singular(x: float) -> str:
    return (
        f"an eigenfunction is too singular at x = {x:g}, where it follows no single power of the "
        "distance. Substitute a power of it, as docs/operators.md shows, or raise tol"
    )


def noise_message(panels: Panels) -> str:
    x = np.median(panels.points(np.zeros(1)))
    return (
        f"a coefficient is noisy, or oscillates too fast, near x = {x:z.3f}. If its terms cancel, "
        "rewrite it, as np.expm1(x) / x for (np.exp(x) - 1) / x; or else raise tol"
    )


def excess_conditions(domain: Domain, side: Side, inside: float) -> str:
    """The cause, if a regular end has more conditions than any self-adjoint operator has.

    The trial functions then cannot follow an eigenfunction. `inside` is a point just by the end.
    """
    P, end = domain.coefficients, domain.ends[side]
    if not end.is_regular:
        return ""
    given = sum(min(vanishing(c, P.order, 0), P.order) for c in end.conditions)
    leading = P.leading(np.array([inside]))[0]
    needed = P.order * np.linalg.matrix_rank(leading) / 2
    if given <= needed or (P.order == 2 and needed < P.components):
        return ""
    cure = 'Use "dirichlet" in place of "singular"'
    if P.order == 1 and P.components > 1:
        cure = 'Leave half of the components "free", as in ["dirichlet", "free"]'
    elif P.order == 1:
        cure = 'One equation of the first order needs "periodic" or "antiperiodic" ends'
    return (
        f"the regular end x = {domain.interval[side]:g} has too many conditions, so no "
        f"eigenfunction meets them all. {cure}"
    )
