"""A user's function, run in ball arithmetic. Everything here must be right.

A *ball* is a midpoint and a radius that together hold the true value of a computation. Arb, through
python-flint, does that arithmetic. We call the function on a *symbol*, which stands in for x.

    series.py      the symbol for a panel: a Taylor series
    germs.py       the symbol for a panel by an end: a power times a Taylor series
    ranges.py      the symbol for a wide cell: the least and the greatest value
    symbols.py     what those share: how NumPy and Python call them
    operations.py  NumPy's functions, in terms of a few primitives
    derivatives.py the derivative of a formula, which is a formula too
    paths.py       the ways through a function's branches
    stand_ins.py   stand-ins for an array of x, which notice a step that mixes its points
    objections.py  how a symbol or a stand-in reports a step that it cannot follow
    settings.py    python-flint's precision
"""
