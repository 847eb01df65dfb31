"""Why `locate` fell short, and what to do. A test follows each piece of advice."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Cause:
    """It is *final* if a second search on the same mesh would gain nothing."""

    text: str
    is_final: bool = False

    def at(self, *values: object) -> Cause:
        """With these in the blanks of the text."""
        return replace(self, text=self.text.format(*values))

    def within(self, sentence: str, *values: object) -> Cause:
        """The same cause, told in the last blank of a longer sentence."""
        return replace(self, text=sentence.format(*values, self.text))


def together(causes: list[Cause]) -> Cause | None:
    """The first few that differ, as one."""
    texts = list(dict.fromkeys(cause.text for cause in causes))
    if len(texts) > _MOST_TOLD:
        texts[_MOST_TOLD:] = [f"there are {len(texts) - _MOST_TOLD} more such places"]
    return Cause(". Also, ".join(texts)) if texts else None


_MOST_TOLD = 3
_A_BAND = "a band (essential spectrum) or a point of accumulation. Narrow it to a gap"
BAND = Cause(f"the count kept rising with the size, so the window seems to meet {_A_BAND}")
WAVES_FAR_OUT = Cause(f"the solutions go on oscillating far out, so the window meets {_A_BAND}")
ROUNDING = Cause(
    "tol is below the rounding and quadrature errors of the samples. Raise it", is_final=True
)
TOO_LARGE = Cause("the next space would be too large. Raise tol, or narrow the window")
FEWER_LEVELS = Cause(
    "not so many eigenvalues were found below a band (essential spectrum). Ask for fewer",
    is_final=True,
)
NO_GAIN = Cause("a finer space gains nothing. Raise tol")
NEAR_AN_END = Cause("the others are too near an end of the window. Widen it")
BLURRED = Cause(
    "the levels here are so close, beside their distance from 0, that rounding may hide one. "
    "Subtract a constant from the operator, to move the window towards 0",
    is_final=True,
)
UNCERTAIN_EXPONENT = Cause(
    "the exponent at x = {:zg} is not known well enough. Write the coefficients with NumPy's "
    "elementary functions, and with powers and constants that agree exactly; or raise tol",
    is_final=True,
)
BEYOND_DOUBLES = Cause(
    "an eigenfunction has not decayed by x = {:g}, where the weight or a coefficient underflows, "
    "overflows or fails. Ask for lower levels, or take the weight into u",
    is_final=True,
)
TOO_NARROW = Cause(
    "a feature at x = {:zg} is too narrow: rounding swamps elements that are short enough to "
    "follow it. Widen it, or raise tol"
)
TOO_SINGULAR = Cause(
    "an eigenfunction is too singular at x = {:zg}, where it follows no single power of the "
    "distance. Substitute a power of it, as docs/operators.md shows, or raise tol"
)
NOISY = Cause(
    "a coefficient is noisy, or oscillates too fast, near x = {:z.3f}. If its terms cancel, "
    "rewrite it, as np.expm1(x) / x for (np.exp(x) - 1) / x. If it is a difference "
    "quotient for p', let sturm_liouville work that out. Or else raise tol"
)
EXCESS_CONDITIONS = Cause(
    "the regular end x = {:g} has too many conditions, so no eigenfunction meets them all. {}"
)
NEAR_A_BAND = Cause("it is too near a band for rounding to part the two")
IN_A_BAND = Cause(
    "the window meets {} (essential spectrum), and only the eigenvalues outside are returned. "
    "Narrow it to a gap, or use spectrum"
)
ACCUMULATION = Cause(
    "eigenvalues accumulate at a band edge, and those {} are left out. To see more of them, give "
    "locate a window there"
)
SLOW_DEFECT = Cause(
    "the defect decays so slowly that eigenvalues may accumulate at a band edge, and any {} are "
    "left out. Keep the window so far from the bands, or raise tol"
)
ROUGH_EDGES = Cause(
    "the band edges are known only to about {:.0e}. Raise tol, or narrow the window"
)
UNCHECKED = Cause(
    "no count could be made from {:.6g} to {:.6g}, so eigenvalues may be missing there"
)
TOO_MANY = Cause(
    "it shows {} points from {:.6g} to {:.6g}, where the count found only {}. So the count has "
    "missed a feature of the coefficients. Give its ends as breakpoints"
)


def too_few(
    found: int, expected: int, limit: Cause, level: float | None = None, place: float | None = None
) -> Cause:
    """Return the cause for a result with too few enclosures, where `limit` stopped the search.

    `level` is about the first eigenvalue that is missing, and `place` is where its waves are.
    """
    if place is not None:  # Sturm's count gives a place, and fewer digits of the level
        missing = "the first missing is near {:.6g}, with waves at x = {:z.4g}, and {}"
        limit = limit.within(missing, level, place)
    elif level is not None:
        limit = limit.within("the first missing is near {:.12g}, and {}", level)
    return limit.within("it shows {} of about {} points: {}", found, expected)
