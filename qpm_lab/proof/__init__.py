"""`prove`: enclosures in ball arithmetic, with no estimate. Everything here must be right.

A *ball* is a midpoint and a radius that together hold the true value of a computation. Arb, through
python-flint, does that arithmetic. "prove" in docs/guarantee.md has the argument.

    prove        the entry point
    cross_checks  the proof against what `locate` saw, in floats. It proves nothing.
    clusters     from the inner products of trial functions to bounds on eigenvalues
    count        how many eigenvalues a window holds, by Sturm's comparison theorem
    gram         those inner products
    trial        the trial functions, rebuilt exactly
    ends         the exponent at a pole; self-adjointness at a regular end
    taylor       the coefficients on panels, as polynomials with remainders
    expression   a user's coefficients, run on one of the three kinds of symbol
    series, germs, ranges   the symbols for a panel, for a panel by an end, and for a wide cell
    symbols      what those share: NumPy's functions, and branches
    settings     python-flint's precision
"""
