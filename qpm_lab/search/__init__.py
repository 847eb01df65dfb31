"""`locate`: which trial space to try next. Nothing here is trusted: a poor choice costs only width.

A *row* is one interval of the result.

    locate.py        the entry point
    lowest.py        a window for the k lowest points of a pencil
    rows.py          what one pencil shows in a window
    balls.py         the trial spaces for a lattice
    differential.py  the steps for a differential operator, which uses those below
    scan.py          the coefficients, sampled over many scales
    waves.py         where the solutions oscillate, and where they decay
    sturm.py         how many eigenvalues lie below an energy, in floats
    survey.py        what those say of a window
    layout.py        a mesh that follows the waves
    refinement.py    finer meshes, until the residuals are small
    features.py      jumps, kinks and narrow features of the coefficients
    check.py         the rows against tol and the count
    causes.py        why they fell short, and what to do
"""
