"""Eigenvalue solvers: `polyeig` for every solution, and shift-and-invert for those near a target.

They work in plain floating point, and no enclosure trusts them.
"""
