"""What the user states: an operator, its coefficients and its domain. Everything here is trusted.

    differential.py, sturm_liouville.py, lattice.py    what users call
    functions.py, coefficients.py                      the functions that they pass in
    expression.py    those functions, run on a symbol
    conditions.py    the conditions at the ends, as users write them
    comb.py          a delta in every period
    domain.py        what a function must do to lie in the operator's domain
    interfaces.py    each condition as a relation between traces, and the routine that solves it
    self_adjoint.py  the test of a condition that couples components
    jumps.py         where a coefficient jumps, and by how much
    media/           what a periodic operator is far out, and the check of its period
    ends/            what a singular end is, and which solution its condition selects

Nothing here knows of the search. A physical model belongs in a notebook.
"""
