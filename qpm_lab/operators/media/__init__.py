"""What an operator with a period is far out on each side: its *medium*. All of this is trusted.

    far_out.py     what samples of distant periods say of the limit
    periodic.py    for a differential operator: where the period begins to hold, and how well
    chains.py      the same for a lattice that runs along one direction

A period is declared and never guessed, but it is checked. See "Tails" in docs/tails.md.
"""
