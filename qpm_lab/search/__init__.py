"""`locate`: which trial space to try next. Nothing here is trusted: a poor choice costs only width.

locate.py        the entry point
admission.py     the limits of size, and the test of symmetry, which come before any search
plan.py          the count and the route for an operator, from what its sides are
loop.py          the loop of refinement, for every kind of space
lowest.py        a window for the k lowest points of a pencil
on_pencil.py     what one pencil shows in a window
balls.py         the trial spaces for a lattice
differential.py  the steps for a differential operator, which uses counting/ and those below
layout.py        a mesh that follows the waves
refinement.py    finer meshes, until the residuals are small
features.py      jumps, kinks and narrow features of the coefficients
check.py         the enclosures against tol and the count
gaps/            `spectrum`, exact tails, and the carrying out of a plan
plane/           the meshes for an `Elliptic`
causes.py        why they fell short, and what to do
"""
