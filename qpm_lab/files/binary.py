"""NumPy's and MATLAB's binary files. Nothing is unpickled."""

import inspect
import math
import struct
import zipfile
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.lib import format as npy
from scipy import io, sparse

from qpm_core.pencil import QuadraticPencil

from .saved import saved_pencil
from .variables import Unreadable, Variables, check_size, checked_indices, is_wanted

_LAST_TYPE_CODE = 1052  # derived: in version 4 of MATLAB's format, for IEEE numbers
# Newer SciPy wants to be told, and older SciPy does not know the word.
_SPARSE_ARRAYS: dict[str, Any] = (
    {"spmatrix": False} if "spmatrix" in inspect.signature(io.loadmat).parameters else {}
)


def _array(file: IO[bytes], nbytes: int, limited: bool = True) -> np.ndarray:
    """Read one .npy array, after checking its header against the `nbytes` that the file has."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise Unreadable(
            "it holds pickled Python objects, which are never loaded. Save plain arrays, or use "
            "pencil.save or scipy.sparse.save_npz for sparse matrices"
        )
    if limited:
        check_size(shape if len(shape) > 1 else (math.isqrt(math.prod(shape)),) * 2)
    if math.prod(shape) * dtype.itemsize > nbytes - file.tell():
        raise EOFError(f"too few entries for shape {shape}")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npy(path: Path) -> Variables:
    """Read a .npy file that holds one matrix, or a stack of A0, A1 and perhaps A2."""
    with path.open("rb") as file:
        array = _array(file, path.stat().st_size)
    if array.ndim == 3 and len(array) in (2, 3):
        return {f"A{p}": A for p, A in enumerate(array)}
    return {"": array}


def read_npz(path: Path) -> Variables | QuadraticPencil:
    """Read a .npz file: a saved pencil, one sparse matrix from SciPy, or named arrays."""
    with zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise Unreadable("it is a spreadsheet or an archive. Save each matrix as a CSV file")

        def read(name: str) -> np.ndarray:
            member = archive.getinfo(f"{name}.npy")
            with archive.open(member) as file:
                return _array(file, member.file_size, limited="qpm_format" not in names)

        if "qpm_format" in names:
            return saved_pencil({name: read(name) for name in names})
        if {"format", "shape", "data"} <= set(names):  # from scipy.sparse.save_npz
            check_size({name: read(name) for name in names}["shape"].tolist(), 0)
            return {"": checked_indices(cast(sparse.csr_array, sparse.load_npz(path)))}
        if names in (["arr_0", "arr_1"], ["arr_0", "arr_1", "arr_2"]):
            return {f"A{p}": read(name) for p, name in enumerate(names)}
        return {name: read(name) if is_wanted(name, len(names)) else None for name in names}


def is_version_4(start: bytes) -> bool:
    """Say whether a file that starts with these bytes is in version 4 of MATLAB's format.

    That has no signature, but five small integers in either byte order.
    """
    headers = [struct.unpack(f"{order}5i", start[:20].ljust(20)) for order in "<>"]
    return any(
        0 <= kind <= _LAST_TYPE_CODE and is_complex in (0, 1) and 0 < name_length < 256
        for kind, _rows, _columns, is_complex, name_length in headers
    )


def read_mat(path: Path) -> Variables:
    """Read the variables that may hold a pencil, from MATLAB's versions 4 to 7."""
    _require_whole(path)
    listing = io.whosmat(path, appendmat=False)
    variables: Variables = {name: None for name, _, _ in listing}
    named = any(is_wanted(name, 0) and kind not in ("cell", "struct") for name, _, kind in listing)
    wanted = []
    for name, shape, kind in listing:
        if is_wanted(name, len(listing)) or (kind in ("cell", "struct") and not named):
            check_size(shape, 0 if kind == "sparse" else None)
            wanted.append(name)

    def content(value: Any) -> Any:
        if value.dtype.names and value.size == 1 and type(value) is np.ndarray:
            return {name: content(value[name].item()) for name in value.dtype.names}
        if value.dtype == object:
            return [None if A is None else content(A) for A in value.ravel()]
        return checked_indices(value) if value.dtype.kind in "biufc" else None

    found = io.loadmat(path, appendmat=False, variable_names=wanted, **_SPARSE_ARRAYS)
    return variables | {name: content(found[name]) for name in wanted if name in found}


def _require_whole(path: Path) -> None:
    """Raise EOFError if a MAT file is shorter than the lengths of its variables say."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and (tag := file.read(8)):
            if (
                len(tag) < 8
                or file.seek(struct.unpack(f"{order}2I", tag)[1], 1) > path.stat().st_size
            ):
                raise EOFError("its last variable stops short")


def read_mat73(path: Path) -> Variables:
    """Read the variables that may hold a pencil, from MATLAB's version 7.3, which is HDF5."""
    import h5py  # only this format needs it, and it is slow to import

    def numbers(dataset: Any) -> np.ndarray:
        array = dataset[()]
        return array["real"] + np.complex64(1j) * array["imag"] if array.dtype.names else array

    def matrix(node: Any) -> Any:
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1
            if "data" not in node:
                check_size(shape, 0)
                return sparse.csc_array(shape)
            check_size(shape, max(node["data"].size, node["ir"].size))
            rows, starts = (node[key][()].astype(np.int64) for key in ("ir", "jc"))
            return checked_indices(sparse.csc_array((numbers(node["data"]), rows, starts), shape))
        if node.attrs.get("MATLAB_class") == b"char" or "MATLAB_object_decode" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            return {name: matrix(node[name]) if is_wanted(name, 0) else None for name in node}
        check_size(node.shape)
        if node.dtype == object:
            return [matrix(file[reference]) for reference in node[()].ravel()]
        return numbers(node).T  # MATLAB stores by columns

    with h5py.File(path) as file:
        names = [name for name in file if not name.startswith("#")]
        kinds = {name: file[name].attrs.get("MATLAB_class") for name in names}
        if not any(kinds.values()):
            raise Unreadable("it is HDF5, and not MATLAB's kind. Save .npz, or .mat with -v7")
        boxes = [name for name in names if kinds[name] in (b"cell", b"struct")]
        if any(is_wanted(name, 0) for name in set(names) - set(boxes)):
            boxes = []
        return {
            name: matrix(file[name]) if name in boxes or is_wanted(name, len(names)) else None
            for name in names
        }
