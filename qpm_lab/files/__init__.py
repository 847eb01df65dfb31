"""Reading pencils from files. docs/files.md lists the formats.

loading.py                   `load`: from the variables in some files to a pencil
formats.py, text.py          which reader a file needs
binary.py, market.py, octave.py, table.py    the readers
variables.py                 what they share
numerals.py, digits.py       how many digits were saved, and so how large `errors` must be
stiffness_and_mass.py        names that suggest two other matrices
saved.py                     our own format
"""
