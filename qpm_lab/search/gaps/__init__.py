"""`spectrum`: the bands, and the eigenvalues in each gap between them. Nothing here is trusted.

spectrum.py, result.py    the entry point, and what it returns
line.py                   the steps for any operator on a line, and what they ask of it
for_locate.py             the same steps, as `locate` uses them
constant.py               a differential operator with no period, by the search of `locate`
crystal.py, stretch.py    one with a period, by exact tails
chains.py, core.py        a chain or a ribbon, likewise
slow.py                   where the tails may begin, if a defect never quite ends
"""
