"""Write a pencil to a file, and read every version that has been written. See docs/files.md."""

import os
from typing import Any

import numpy as np
from scipy import sparse

from qpm_core._support.validation import Matrix, finite_matrix
from qpm_core.pencil import FORMAT_VERSION, QuadraticPencil, stored_in_caveat

from .._support.atomic import atomic_file
from ..bounds.samples import Samples
from .variables import Unreadable, checked_indices

_DEFLATE_UP_TO = 5e7  # tuned: bytes; deflating more is slow


def save_pencil(pencil: QuadraticPencil, path: str | os.PathLike[str]) -> None:
    """Write a pencil to an .npz file. This is `QuadraticPencil.save`.

    The keys are the file format: never rename one.
    """
    fields = {
        "qpm_format": FORMAT_VERSION,
        "A0": pencil.A0,
        "A1": pencil.A1,
        "A2": pencil.A2,
        "errors": pencil.errors,
        "caveat": pencil.caveat,
        "source": pencil.source,
    }
    if pencil.estimated != stored_in_caveat(pencil.caveat)["estimated"]:
        fields["estimated"] = pencil.estimated
    prefix = "samples_"
    samples = pencil.samples
    while samples is not None:
        fields |= {
            prefix + "values": samples.values,
            prefix + "images": samples.images,
            prefix + "weights": samples.weights,
            prefix + "value_doubt": samples.value_error,
            prefix + "image_doubt": samples.image_error,
            prefix + "premise": samples.premise,
        }
        prefix = prefix + "coarser_"
        samples = samples.coarser

    arrays: dict[str, Any] = {}
    for name, A in fields.items():
        if sparse.issparse(A):
            arrays |= {f"{name}_{key}": getattr(A, key) for key in ("data", "indices", "indptr")}
        else:
            arrays[name] = np.asarray(A)
    is_large = sum(array.nbytes for array in arrays.values()) > _DEFLATE_UP_TO
    with atomic_file(path) as file:
        (np.savez if is_large else np.savez_compressed)(file, **arrays)


def saved_pencil(saved: dict[str, Any]) -> QuadraticPencil:
    """Return the pencil from the arrays of a file that `save_pencil` wrote, in any release."""
    if saved["qpm_format"] not in range(1, FORMAT_VERSION + 1):
        raise Unreadable(
            f"it has format version {saved['qpm_format']}, and this qpm_core reads up to version "
            f"{FORMAT_VERSION}. Upgrade qpm_core"
        )
    size = len(saved["A0"]) if "A0" in saved else saved["A0_indptr"].size - 1

    def matrix(name: str) -> Matrix:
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
    caveat = str(saved["caveat"])
    source = str(saved["source"])
    in_words = stored_in_caveat(caveat)
    pencil = QuadraticPencil(
        A0,
        A1,
        A2,
        saved["errors"],
        caveat=caveat,
        source=source,
        samples=samples("samples_"),
        estimated=bool(saved.get("estimated", in_words["estimated"])),
    )
    vars(pencil)["doubts"] = in_words["doubts"]  # the class is frozen
    return pencil
