"""How many eigenvalues a window holds, in floats. It guides the search, and proves nothing.

scan.py      the coefficients, sampled over many scales
waves.py     where the solutions oscillate, and where they decay
sturm.py     how many eigenvalues lie below an energy
survey.py    what those say of a window
"""
