"""`prove`: enclosures in ball arithmetic, with no estimate. Everything here must be right.

formulas/ runs the user's functions in it. "prove" in docs/proofs.md has the argument.

    prove        the entry point
    cross_checks  the proof against what `locate` saw, in floats. It proves nothing.
    clusters     from the inner products of trial functions to bounds on eigenvalues
    count        how many eigenvalues a window holds, by Sturm's comparison theorem
    cells        bounds on the coefficients for that count, out to infinity
    gram         the inner products
    trial        the trial functions, rebuilt exactly
    traces       their values and slopes at each interface
    ends         the exponent at a pole; self-adjointness at a regular end
    taylor       the coefficients on panels, as polynomials with remainders
"""
