"""Every version of the file that `QuadraticPencil.save` has written. Version 2 adds the samples."""

from typing import Any

import numpy as np
from scipy import sparse

from .._support.validation import finite_matrix
from ..assembly import Samples
from ..pencil import FORMAT_VERSION, QuadraticPencil
from .variables import Unreadable, checked_indices


def saved_pencil(saved: dict[str, Any]) -> QuadraticPencil:
    if saved["qpm_format"] not in range(1, FORMAT_VERSION + 1):
        raise Unreadable(
            f"it has format version {saved['qpm_format']}, and this qpm_core reads up to version "
            f"{FORMAT_VERSION}. Upgrade qpm_core"
        )
    size = len(saved["A0"]) if "A0" in saved else saved["A0_indptr"].size - 1

    def matrix(name: str) -> Any:
        if name in saved:
            return saved[name]
        data, indices, indptr = (saved[f"{name}_{key}"] for key in ("data", "indices", "indptr"))
        return checked_indices(sparse.csr_array((data, indices, indptr), (indptr.size - 1, size)))

    def samples(prefix: str) -> Samples | None:
        if prefix + "weights" not in saved:
            return None
        B, C = (finite_matrix(k, matrix(prefix + k), copy=False) for k in ("values", "images"))
        w, dB, dC = (saved[prefix + key] for key in ("weights", "value_doubt", "image_doubt"))
        shapes = {B.shape, C.shape, w.shape + dB.shape, w.shape + dC.shape}
        if shapes != {(w.size, size)} or not all(np.all(x >= 0) for x in (w, dB, dC)):
            raise Unreadable("its samples are damaged. Save the pencil again")
        return Samples(
            B, C, w, dB, dC, str(saved[prefix + "premise"]), samples(prefix + "coarser_")
        )

    A0, A1, A2 = map(matrix, ("A0", "A1", "A2"))
    caveat, source = str(saved["caveat"]), str(saved["source"])
    return QuadraticPencil(
        A0, A1, A2, saved["errors"], caveat=caveat, source=source, samples=samples("samples_")
    )
