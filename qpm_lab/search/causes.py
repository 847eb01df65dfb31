"""Why `locate` fell short, and what to do. A test follows each piece of advice."""

_A_BAND = "a band (essential spectrum) or a point of accumulation. Narrow it to a gap"
BAND = f"the count kept rising with the size, so the window seems to meet {_A_BAND}"
WAVES_FAR_OUT = f"the solutions go on oscillating far out, so the window meets {_A_BAND}"
ROUNDING = "tol is below the rounding and quadrature errors of the samples. Raise it"
TOO_LARGE = "the next space would be too large. Raise tol, or narrow the window"
FEWER_LEVELS = "not so many eigenvalues were found below a band (essential spectrum). Ask for fewer"
NO_GAIN = "a finer space gains nothing. Raise tol"
NEAR_AN_END = "the others are too near an end of the window. Widen it"
MISSING = "the first missing is near {:.6g}, with waves at x = {:z.4g}, and {}"
UNCERTAIN_EXPONENT = (
    "the exponent at x = {:zg} is not known well enough. Write the coefficients with NumPy's "
    "elementary functions, and with powers and constants that agree exactly; or raise tol"
)
BEYOND_DOUBLES = (
    "an eigenfunction has not decayed by x = {:g}, where the weight or a coefficient underflows, "
    "overflows or fails. Ask for lower levels, or take the weight into u"
)
TOO_NARROW = (
    "a feature at x = {:zg} is too narrow: rounding swamps elements that are short enough to "
    "follow it. Widen it, or raise tol"
)
TOO_SINGULAR = (
    "an eigenfunction is too singular at x = {:zg}, where it follows no single power of the "
    "distance. Substitute a power of it, as docs/operators.md shows, or raise tol"
)
NOISY = (
    "a coefficient is noisy, or oscillates too fast, near x = {:z.3f}. If its terms cancel, "
    "rewrite it, as np.expm1(x) / x for (np.exp(x) - 1) / x. If it is a difference "
    "quotient for p', let sturm_liouville work that out. Or else raise tol"
)
EXCESS_CONDITIONS = (
    "the regular end x = {:g} has too many conditions, so no eigenfunction meets them all. {}"
)
# After these, a second search on the same mesh would gain nothing.
FINAL = ROUNDING, FEWER_LEVELS, *(c.partition("{")[0] for c in (BEYOND_DOUBLES, UNCERTAIN_EXPONENT))
