"""Trial functions that go on for ever, through a periodic medium. Everything here is trusted.

    sequences.py    orthonormal sequences, which say how a tail decays from one period to the next
    elements.py     spectral elements with such tails
    chains.py       functions on a lattice with such tails

See "Tails" in docs/tails.md.
"""
