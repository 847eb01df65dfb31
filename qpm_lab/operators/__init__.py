"""An operator and a trial space give a pencil, with bounds on its errors.

    differential.py, schrodinger.py, multiplication.py, lattice.py    what users call
    functions.py, stand_ins.py, coefficients.py, conditions.py        what users pass in
    spaces.py, elements.py, shapes.py, splines.py                     trial spaces
    singular_ends.py, jumps.py            what a trial function must do at an end or a jump
    end_formulas.py, end_fits.py          the coefficients by an end, exactly or from samples
    frobenius.py                          what such an end is, and which solution is meant
    expression.py                         the coefficients, run on a symbol
    panels.py, rules.py, quadrature.py    quadrature that adapts to the coefficients
    sampling.py, assembler.py             from samples to matrices
    symmetry.py                           the test that an expression is symmetric

The error bounds must be right: see "Differential operators" in docs/guarantee.md. Nothing here
knows of the search. A physical model belongs in a notebook.
"""
