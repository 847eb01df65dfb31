"""What every reader shares: which variables to read, and how large they may be."""

import math
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

from scipy import sparse

from .._support.validation import require_memory

# A variable's name, and its matrix, a list of matrices for a cell array, or None if left unread.
Variables: TypeAlias = dict[str, Any]

MAX_ENTRIES = 20_000**2
MAX_SPARSE_ROWS = 10_000_000


class Unreadable(ValueError):
    """A reader knows what is wrong with the file, and says so."""


def is_wanted(name: str, among: int) -> bool:
    """A saved workspace may hold much else; only a lone variable can have any name."""
    return among == 1 or re.fullmatch(r"[AC]\d+", name, re.IGNORECASE) is not None


def check_size(shape: Sequence[int], nonzeros: int | None = None) -> None:
    """Refuse a declared size before anything is allocated. `nonzeros` marks a sparse matrix."""
    entries = math.prod(map(int, shape)) if nonzeros is None else nonzeros
    if entries > MAX_ENTRIES or max(shape, default=0) > MAX_SPARSE_ROWS:
        raise Unreadable(
            f"it declares a matrix of size {' by '.join(map(str, shape))}, which is too large. The "
            f"limit is {MAX_ENTRIES:,} stored entries, and {MAX_SPARSE_ROWS:,} rows if sparse"
        )
    require_memory(16 * entries, "the matrix that it declares", "Store it as sparse")


def checked_indices(A: Any) -> Any:
    """SciPy's sparse routines trust their indices, so damaged ones must stop here."""
    if sparse.issparse(A) and A.format in ("csr", "csc", "bsr"):
        check_size(A.shape, A.nnz)
        A.check_format(full_check=True)
    return A
