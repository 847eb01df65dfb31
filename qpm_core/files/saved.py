"""Every version of the file that `QuadraticPencil.save` has written."""

from typing import Any

from scipy import sparse

from ..pencil import FORMAT_VERSION, QuadraticPencil
from .variables import Unreadable, checked_indices


def saved_pencil(saved: dict[str, Any]) -> QuadraticPencil:
    if saved["qpm_format"] != FORMAT_VERSION:
        raise Unreadable(
            f"it has format version {saved['qpm_format']}, and this qpm_core reads version "
            f"{FORMAT_VERSION}. Upgrade qpm_core"
        )

    def matrix(name: str) -> Any:
        if name in saved:
            return saved[name]
        data, indices, indptr = (saved[f"{name}_{key}"] for key in ("data", "indices", "indptr"))
        return checked_indices(sparse.csr_array((data, indices, indptr), (indptr.size - 1,) * 2))

    A0, A1, A2 = map(matrix, ("A0", "A1", "A2"))
    caveat, source = str(saved["caveat"]), str(saved["source"])
    return QuadraticPencil(A0, A1, A2, saved["errors"], caveat=caveat, source=source)
