"""`spectrum`: the bands, and the eigenvalues in each gap between them. Nothing here is trusted.

spectrum.py, result.py        the entry point, and what it returns
picture.py                    the drawing of that result
line.py                       the steps for any operator on a line, and what they ask of it
for_locate.py                 the same steps, as `locate` uses them
routes.py                     one window, by the route of a plan; and the retry with exact tails
constant.py                   a differential operator with no period, a gap at a time
tails.py                      the search of a gap with exact tails
crystal.py, crystal_core.py   what that needs of a differential operator with a period
chains.py, chain_core.py      and of a chain or a ribbon
slow.py                       where the tails may begin, if a defect never quite ends
"""
