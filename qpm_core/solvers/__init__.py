"""Eigenvalue solvers. They propose values and vectors, and no enclosure trusts them."""
