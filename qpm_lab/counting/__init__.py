"""The bands, and how many eigenvalues a window holds, in floats. It proves nothing.

    scan.py, waves.py    the coefficients over many scales; where solutions oscillate and decay
    far_out/             what each side is, and the gaps of constant media
    sturm.py             how many eigenvalues of one equation lie below an energy
    floor.py             how far down the spectrum reaches
    survey.py            what those say of a window

    scattering.py        a slab of any medium as a unitary matrix, whose phase counts
    count.py, roots.py   the count in a gap, and the energies at which it steps up
    bands.py             the gaps of a periodic medium
    steps.py, on_mesh.py those matrices, for a differential operator
    cells.py             and for a chain

Every count has one form, `Count`: the least and the most eigenvalues that a window can hold.
"""
