"""`locate`: which trial space to try next. Nothing here is trusted: a poor choice costs only width.

locate       the entry point
rows         what one pencil shows in a window
balls        the trial spaces for a lattice
refinement   the loop for a differential operator, which uses the next four
scan         the coefficients, sampled over many scales
layout       a mesh that follows the waves of the window
features     jumps, kinks and narrow features of the coefficients
lowest       a window for the k lowest eigenvalues
causes       why a tolerance was missed, and what to do
"""
