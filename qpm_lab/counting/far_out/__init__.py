"""What a differential operator is far out, and the bands of the constant media there.

kinds.py     what a side may be
sides.py     each side, classified once from a scan
limits.py    the gaps that the constant sides have in common
"""
