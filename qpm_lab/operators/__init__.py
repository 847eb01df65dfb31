"""What the user states: an operator, its coefficients and its domain. Everything here is trusted.

    differential.py, lattice.py                     what users call
    functions.py, stand_ins.py, coefficients.py     the functions that they pass in
    expression.py    those functions, run on a symbol
    conditions.py    the conditions at the ends, as users write them
    domain.py        what a function must do to lie in the operator's domain
    jumps.py         where a coefficient jumps, and by how much
    ends/            what a singular end is, and which solution its condition selects

Nothing here knows of the search. A physical model belongs in a notebook.
"""
