"""Approximate eigenvectors for the certificates to test. Nothing here is trusted.

A poor vector costs width, and never truth. So almost every constant here is tuned, and none
comes from a proof.

    definite.py           counts and lowest modes of the Hermitian forms (A - a)(A - b)
    sampled_forms.py      the same, with residuals taken from the samples
    window.py             every mode in a window; the other modules build on it
    lehmann_vectors.py    the best vectors for `sharpen`
    double_roots.py       better vectors for `enclose`, where rounding blurs a solution
    many_levels.py        hundreds of modes, quickly
    at_levels.py          modes for levels that a count has placed, however near a band
    far_target.py         solutions near a target that faces a band of essential spectrum
"""
