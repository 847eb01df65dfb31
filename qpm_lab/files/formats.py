"""Tell a file's format from its content, and hand it to its reader."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from pathlib import Path

from qpm_core._support.validation import require_memory
from qpm_core.pencil import QuadraticPencil

from .binary import is_version_4, read_mat, read_mat73, read_npy, read_npz
from .text import read_printed
from .variables import Unreadable, Variables

_HEAD = 520  # derived: bytes; the furthest signature is HDF5's, after MATLAB's header of 512
_COMPRESSED = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_REFUSED = {
    rb"Octave-1-[LB]": "Octave's binary format. In Octave, use save -v7",
    rb"\x89HDF": "HDF5, and not MATLAB's kind. Save .npz, or .mat with -v7",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded. Use np.savez or pencil.save",
    rb"\x00\x12\x7b\x50": "PETSc's binary format. View the matrix as ascii_matrixmarket",
    rb"\xd0\xcf\x11\xe0|PAR1|ARROW1": "a spreadsheet or a data frame. Save each matrix as CSV",
    rb"RDX[23]\n|X\n\x00\x00": "R's format. Use Matrix::writeMM or write.csv",
    rb"(?s).{257}ustar|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "an archive. Unpack it first",
}


def read(path: Path) -> Variables | QuadraticPencil:
    """Read what one file holds. Every failure becomes an error that names the file and a cure."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path} (looked from {Path.cwd()})")
    try:
        return _read(path, unpack=True)
    except (Unreadable, MemoryError, PermissionError) as error:
        raise ValueError(
            f"cannot read {path}: {str(error) or 'it does not fit in memory'}"
        ) from None
    except Exception as error:  # each library has its own exceptions for a damaged file
        if isinstance(error, OSError) and re.search("unable to lock|already open", str(error)):
            raise ValueError(
                f"cannot read {path}: another program has locked it. Close it there, or load a copy"
            ) from error
        if isinstance(error, OSError) and error.errno:  # the system's fault, and not the file's
            raise ValueError(f"cannot read {path}: {error.strerror}") from error
        cut = isinstance(error, EOFError) or re.search("truncated|Not enough bytes", str(error))
        raise ValueError(
            f"cannot read {path}: the file is {'truncated' if cut else 'damaged'} ({error}). "
            "Save or copy it again"
        ) from error


def _read(path: Path, unpack: bool) -> Variables | QuadraticPencil:
    """Tell a file's format from its first bytes, and read it. If `unpack`, it may be compressed."""
    with path.open("rb") as file:
        start = file.read(_HEAD)
        for mark, module in _COMPRESSED.items():
            if unpack and start.startswith(mark):
                with tempfile.TemporaryDirectory() as folder, module.open(path) as packed:
                    with (inner := Path(folder, "unpacked.txt")).open("wb") as copy:
                        while copy.write(packed.read(2**20)):
                            require_memory(2 * copy.tell(), "its content", "Store it as sparse")
                    return _read(inner, unpack=False)
        for pattern, form in _REFUSED.items():
            if re.match(pattern, start):
                raise Unreadable(f"it is {form}")
        if start.startswith(b"\x93NUMPY"):
            return read_npy(path)
        if start.startswith(b"PK\x03\x04"):
            if not zipfile.is_zipfile(path):
                raise EOFError("its index is missing")
            return read_npz(path)
        if start.startswith(b"MATLAB 7.3") or start[512:516] == b"\x89HDF":
            return read_mat73(path)
        is_version_5 = start.startswith(b"MATLAB 5.0") or start[124:128] in (b"\0\1IM", b"\1\0MI")
        return read_mat(path) if is_version_5 or is_version_4(start) else read_printed(file)
