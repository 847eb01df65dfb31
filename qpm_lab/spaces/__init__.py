"""An operator and a trial space give a pencil, with bounds on its errors.

    pencils.py, multiplication.py        pencils on a space that the user chose
    space.py                             what the assembler asks of a trial space
    mesh.py, elements.py, shapes.py      spectral elements, which `locate` uses
    traces.py                            their unknowns at interfaces and across thin layers
    tails/                               functions that go on for ever, through a periodic medium
    splines.py                           B-splines
    panels.py, quadrature.py             quadrature that adapts to the coefficients
    sampling.py, assembler.py            from samples to matrices
    symmetry.py                          the test that an expression is symmetric

The error bounds must be right: see "Differential operators" in docs/trial_spaces.md.
"""
