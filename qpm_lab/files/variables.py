"""What every reader shares: which variables to read, and how large they may be."""

import math
import re
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

from scipy import sparse

from qpm_core._support.validation import require_memory

from .digits import Printed

# A variable's name, and its matrix; or a list for a cell, a dict for a struct, None if left unread.
Variables: TypeAlias = dict[str, Any]
Sparse = TypeVar("Sparse", sparse.csr_array, sparse.csc_array)

_BYTES_PER_ENTRY = 80  # derived: three matrices, their copies in the pencil, and room to check them
# Chosen: a file that declares more is taken to be damaged: no solver here could use it.
MAX_ENTRIES = 20_000**2
MAX_SPARSE_ROWS = 10_000_000  # chosen: likewise


class Unreadable(ValueError):
    """A reader knows what is wrong with the file, and says so."""


def is_wanted(name: str, among: int) -> bool:
    """Say whether to read a variable: it must be named like A0 or C0, or `among` must be 1."""
    return among == 1 or re.fullmatch(r"[AC]\d+", name, re.IGNORECASE) is not None


def check_size(shape: Sequence[int], nonzeros: int | None = None) -> None:
    """Refuse a declared size before anything is allocated. `nonzeros` marks a sparse matrix."""
    entries = math.prod(map(int, shape)) if nonzeros is None else nonzeros
    if entries > MAX_ENTRIES or max(shape, default=0) > MAX_SPARSE_ROWS:
        raise Unreadable(
            f"it declares a matrix of size {' by '.join(map(str, shape))}, which is too large. The "
            f"limit is {MAX_ENTRIES:,} stored entries, and {MAX_SPARSE_ROWS:,} rows if sparse"
        )
    require_memory(_BYTES_PER_ENTRY * entries, "the matrix that it declares", "Store it as sparse")


def checked_indices(A: Sparse) -> Sparse:
    """Return a matrix, or raise ValueError if it is sparse and its indices are damaged.

    SciPy's sparse routines trust their indices.
    """
    if sparse.issparse(A) and A.format in ("csr", "csc", "bsr"):
        check_size(A.shape, A.nnz)
        A.check_format(full_check=True)
    return A


def plain(value: Any) -> Any:
    """Return variables, or one of them, without the record of their digits."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return value.matrix if isinstance(value, Printed) else value
