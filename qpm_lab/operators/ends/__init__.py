"""The coefficients by an end of the interval, and the solutions there.

formulas.py, fits.py    the coefficients as series, exactly or from samples
frobenius.py            what such an end is, and which solution its condition selects
poles.py                what a trial function must then do there
"""
