"""`locate` for an `Elliptic`: which mesh to try next. Nothing here is trusted.

search.py    the entry point, and the wording of its result
meshes.py    the first mesh, and each next one
trial.py     what any trial measures, and the widths that it aims at
counted.py   the trials on a bounded domain, which has a count
cut.py       the trials on a domain with a cut, which has none
"""
