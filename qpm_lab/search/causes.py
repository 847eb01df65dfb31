"""Why `locate` missed its tolerance, and what to do. A test follows each piece of advice."""

import numpy as np

from ..operators.conditions import vanishing
from ..operators.differential import Differential
from ..operators.panels import Panels
from ..operators.singular_ends import End

BAND = (
    "the count kept rising with the size, so the window seems to meet a band (essential spectrum) "
    "or a point of accumulation. Narrow it to a gap"
)
ROUNDING = "tol is below the rounding and quadrature errors of the samples. Raise it"
TOO_LARGE = (
    "the next space would be too large. An eigenfunction decays slowly, or the window meets a "
    "band. Raise tol, or narrow the window"
)
FEWER_LEVELS = (
    "not so many eigenvalues seem to lie below a band (essential spectrum). Ask for fewer"
)
NO_GAIN = "a finer space gains nothing. Raise tol"
NEAR_AN_END = "the others are too near an end of the window. Widen it"


def too_narrow(x: float) -> str:
    return (
        f"a feature at x = {x:g} is too narrow: rounding swamps elements that are short enough to "
        "follow it. Widen it, or raise tol"
    )


def too_singular(x: float) -> str:
    return (
        f"an eigenfunction is too singular at x = {x:g}, where it follows no single power of the "
        "distance. Raise tol"
    )


def noisy(panels: Panels) -> str:
    x = np.median(panels.points(np.zeros(1)))
    return (
        f"a coefficient is noisy, or oscillates too fast, near x = {x:z.3f}. If its terms cancel, "
        "rewrite it, as np.expm1(x) / x for (np.exp(x) - 1) / x; or else raise tol"
    )


def excess_conditions(A: Differential, side: int, end: End, inside: float) -> str:
    """The cause, if a regular end has more conditions than any self-adjoint operator has.

    The trial functions then cannot follow an eigenfunction. `inside` is a point just by the end.
    """
    P = A.coefficients
    if not end.is_regular:
        return ""
    given = sum(min(vanishing(c, P.order, 0), P.order) for c in A.ends[side])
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
        f"the regular end x = {A.interval[side]:g} has too many conditions, so no eigenfunction "
        f"meets them all. {cure}"
    )
