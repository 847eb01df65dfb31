"""`locate`: which trial space to try next. Nothing here is trusted: a poor choice costs only width.

A *row* is one interval of the result.

    locate.py        the entry point
    lowest.py        a window for the k lowest eigenvalues
    rows.py          what one pencil shows in a window
    balls.py         the trial spaces for a lattice
    refinement.py    the loop for a differential operator, which uses those below
    scan.py          the coefficients, sampled over many scales
    layout.py        a mesh that follows the waves of the window
    features.py      jumps, kinks and narrow features of the coefficients
    causes.py        why a tolerance was missed, and what to do
"""
