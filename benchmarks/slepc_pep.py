"""Time SLEPc's PEP on a saved pencil: a few values, by shift-and-invert with LU.

run.py calls this under the system's Python, where Debian's python3-slepc4py-complex lives.
"""

import json
import sys
import time

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

saved, target = np.load(sys.argv[1]), float(sys.argv[2])
coefficients = []
for p, factor in enumerate([1, -2, 1]):
    pointers, columns = (
        saved[f"A{p}_{key}"].astype(PETSc.IntType) for key in ("indptr", "indices")
    )
    entries = factor * saved[f"A{p}_data"].astype(complex)
    coefficients.append(PETSc.Mat().createAIJ(pointers.size - 1, csr=(pointers, columns, entries)))

times = []
for _ in range(5):
    start = time.perf_counter()
    pep = SLEPc.PEP().create()
    pep.setOperators(coefficients)
    pep.setDimensions(int(sys.argv[3]))
    pep.setTolerances(1e-12)
    pep.setTarget(target)
    pep.setWhichEigenpairs(SLEPc.PEP.Which.TARGET_MAGNITUDE)
    pep.getST().setType("sinvert")
    pep.getST().getKSP().setType("preonly")
    pep.getST().getKSP().getPC().setType("lu")
    pep.solve()
    times.append(time.perf_counter() - start)
    value = pep.getEigenpair(0)
    pep.destroy()
print(json.dumps([min(times), value.real]))
