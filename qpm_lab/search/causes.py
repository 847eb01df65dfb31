"""Why a search fell short, and what to do. A test follows each piece of advice.

The text of a cause says first what the user should know, and then the cure. It has no final stop.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..bounds.enclosures import Enclosures

_MOST_TOLD = 3  # chosen: different causes in one warning


@dataclass(frozen=True)
class Cause:
    """A reason for falling short. It is *final* if a second search would gain nothing."""

    text: str
    is_final: bool = False

    def at(self, *values: object) -> Cause:
        """Return the cause with these values in the blanks of its text."""
        return replace(self, text=self.text.format(*values))

    def within(self, sentence: str, *values: object) -> Cause:
        """Return the same cause, told in a longer text whose blanks take the values and then it."""
        return replace(self, text=sentence.format(*values, self.text))


_A_BAND = "a band (essential spectrum) or a point of accumulation"
BAND = Cause(
    f"The window seems to meet {_A_BAND}, since each larger trial space shows more points in it. "
    "Narrow it to a gap"
)
WAVES_FAR_OUT = Cause(
    f"The window meets {_A_BAND}, since the solutions go on oscillating far out. Narrow it to a gap"
)
ROUNDING = Cause(
    "At these energies, tol is below the rounding and quadrature errors. Raise it", is_final=True
)
TOO_LARGE = Cause("The next trial space would be too large. Raise tol, or narrow the window")
FEWER_LEVELS = Cause(
    "Fewer eigenvalues than `lowest` were found below a band (essential spectrum). Ask for fewer",
    is_final=True,
)
NO_GAIN = Cause("A finer trial space gains nothing. Raise tol")
NEAR_AN_END = Cause("What is missing is too near an end of the window. Widen it")
BLURRED = Cause(
    "An eigenvalue may be missing: they are so close here, beside their distance from 0, that "
    "rounding may hide one. Subtract a constant from the operator, to move the window towards 0",
    is_final=True,
)
UNCERTAIN_EXPONENT = Cause(
    "The exponent at x = {:zg} is not known well enough. Write the coefficients with NumPy's "
    "elementary functions, and with powers and constants that agree exactly; or raise tol",
    is_final=True,
)
BEYOND_DOUBLES = Cause(
    "An eigenfunction has not decayed by x = {:g}, where the weight or a coefficient underflows, "
    "overflows or fails. Ask for lower eigenvalues, or take the weight into u",
    is_final=True,
)
TOO_NARROW = Cause(
    "A feature at x = {:zg} is too narrow: rounding swamps elements that are short enough to "
    "follow it. Widen it, or raise tol"
)
TOO_SINGULAR = Cause(
    "An eigenfunction is too singular at x = {:zg}, where it follows no single power of the "
    "distance. Substitute a power of it, as docs/operators.md shows, or raise tol"
)
NOISY = Cause(
    "A coefficient is noisy, or oscillates too fast, near x = {:z.3f}. If its terms cancel, "
    "rewrite it, as np.expm1(x) / x for (np.exp(x) - 1) / x. If it is a difference "
    "quotient for p', let sturm_liouville work that out. Or else raise tol"
)
EXCESS_CONDITIONS = Cause(
    "The regular end x = {:g} has too many conditions, so no eigenfunction meets them all. {}"
)
NEAR_A_BAND = Cause("It is too near a band for rounding to part the two. Keep the window clear")
IN_A_BAND = Cause(
    "The window meets {} (essential spectrum), and only the eigenvalues outside are returned. "
    "Narrow it to a gap, or use spectrum"
)
ACCUMULATION = Cause(
    "Infinitely many eigenvalues accumulate at a band edge, and those {} are left out. To see more "
    "of them, give locate a window there"
)
SLOW_DEFECT = Cause(
    "Any eigenvalues {} are left out: the defect decays so slowly that they may accumulate at a "
    "band edge. Keep the window so far from the bands, or raise tol"
)
ROUGH_EDGES = Cause(
    "The band edges are known only to about {:.0e}. Raise tol, or narrow the window"
)
UNCHECKED = Cause(
    "Eigenvalues may be missing from {:.6g} to {:.6g}, since no count could be made there. Try a "
    "narrower window"
)
TOO_MANY = Cause(
    "The count cannot be trusted: {} points are enclosed from {:.6g} to {:.6g}, where the count "
    "found only {}. It has missed a feature of the coefficients. Give its ends as breakpoints"
)
ROUGH_IN_A_TRIANGLE = Cause(
    "A coefficient jumps, has a kink or is too narrow inside a triangle near ({:z.6g}, {:z.6g}). "
    "Give a mesh whose edges follow that feature, or raise tol"
)
NO_COUNT_IN_THE_PLANE = Cause(
    "Eigenvalues may be missing, since no count could be made. That needs a clear gap above the "
    "last one, coefficients that the mesh resolves, and no triangle as thin as 1e-7 of its length. "
    "Ask for another number of them, mend the mesh, or put vertices along a thin polygon's sides"
)
NEAR_THE_CUT = Cause(
    "An eigenfunction has not died away at the cut, or belongs to a band. Move the cut further "
    "out, keep to a gap, or raise tol"
)


def together(causes: list[Cause]) -> Cause | None:
    """Return the first few different causes as one, or None if there are none."""
    texts = list(dict.fromkeys(cause.text for cause in causes))
    if len(texts) > _MOST_TOLD:
        texts[_MOST_TOLD:] = [f"There are {len(texts) - _MOST_TOLD} more such places"]
    return Cause(". ".join(texts)) if texts else None


def too_few(
    found: int, expected: int, limit: Cause, level: float | None = None, place: float | None = None
) -> Cause:
    """Return the cause for a result with too few enclosures, where `limit` stopped the search.

    `level` is about the first eigenvalue that is missing, and `place` is the x where it lives.
    """
    if place is not None:  # Sturm's count gives a place, and fewer digits of the level
        missing = "The first missing is near {:.6g}, with its eigenfunction near x = {:z.4g}. {}"
        limit = limit.within(missing, level, place)
    elif level is not None:
        limit = limit.within("The first missing is near {:.12g}. {}", level)
    lost = "An eigenvalue is" if expected - found == 1 else "Some eigenvalues are"
    return limit.within(
        "{} missing: the window holds about {}, and {} could be enclosed. {}", lost, expected, found
    )


def warning_for(found: Enclosures, tol: float, cause: Cause) -> str:
    """Return the warning for a result that falls short: what is wrong, why, and the cure."""
    sentences = [cause.text]
    widest = found.width.max(initial=0)
    if widest >= tol:
        too_wide = f"The search did not meet tol={tol:g}: the widest interval is {widest:.1e}"
        is_short = len(found) < (found.count or 0)  # which matters more, and so comes first
        sentences.insert(1 if is_short else 0, too_wide)
    if len(found):
        sentences.append("The intervals that are returned are still true")
    return ". ".join(sentences)
