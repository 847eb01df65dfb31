"""Checks on arguments. Each error names the argument, the cause and the cure."""

import cmath
import numbers
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
import psutil
from numpy.typing import ArrayLike
from scipy import sparse

SparseMatrix: TypeAlias = sparse.csr_array
Matrix: TypeAlias = np.ndarray | SparseMatrix
AnySparse: TypeAlias = sparse.coo_array | sparse.csc_array | sparse.csr_array
MatrixLike: TypeAlias = ArrayLike | AnySparse | sparse.sparray | sparse.spmatrix  # from a user
SameKind = TypeVar("SameKind", bound=Matrix | AnySparse)  # dense gives dense, and sparse sparse
_CGROUPS = Path("/sys/fs/cgroup")
_ALWAYS_FITS = 1e8  # tuned: bytes; asking for the limit would take longer than work of this size


class TooLarge(MemoryError, ValueError):
    """The work was refused before it began, because it cannot fit in memory."""


def memory_limit() -> float:
    """Return the bytes that we may use: the least of the machine's, a container's and ours."""
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_files():
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(path.read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(cap - process.memory_info().vms)
    return min(limits)


def _cgroup_files() -> Iterator[Path]:
    """Yield the files that may hold the memory limit of this process's control group.

    They are those of its group and of every group above it, in versions 2 and 1.
    """
    groups = [Path()]
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        groups += [Path(line.split(":", 2)[2].lstrip("/")) for line in lines]
    for group in {folder for own in groups for folder in (own, *own.parents)}:
        yield _CGROUPS / group / "memory.max"
        yield _CGROUPS / "memory" / group / "memory.limit_in_bytes"


def require_memory(nbytes: float, work: str, cure: str) -> None:
    """Raise TooLarge, naming the work and the cure, if so many bytes cannot fit in memory.

    Callers count the bytes of their arrays and of the working copies.
    """
    if nbytes > _ALWAYS_FITS and nbytes > (limit := memory_limit()):
        raise TooLarge(
            f"{work} is too large: it needs about {nbytes / 1e9:,.1f} GB of memory, and this "
            f"process may use {limit / 1e9:.1f} GB. {cure}"
        )


def whole_number(name: str, value: object, minimum: int) -> int:
    """Return the argument as an int, or raise ValueError if it is not one of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number, at least {minimum}; got {value!r}")
    return int(value)


def finite_number(name: str, value: object) -> complex:
    """Return the argument as a complex number, or raise ValueError if it is no finite number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise ValueError(f"{name} must be a number; got {value!r}")
    if not cmath.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value!r}")
    return complex(value)


def error_bounds(name: str, value: object) -> tuple[float, float, float]:
    """Return the argument as three checked bounds, for A0, A1 and A2. One stands for all."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "iufO":
            raise TypeError
        e0, e1, e2 = np.broadcast_to(given.astype(float), 3).tolist()
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one real number or three; got {value!r}") from None
    if not all(0 <= e < np.inf for e in (e0, e1, e2)):
        raise ValueError(f"{name} must be finite and not negative; got {value!r}")
    return e0, e1, e2


def finite_matrix(name: str, value: Any, copy: bool = True) -> Matrix:
    """Return the argument as a checked matrix of finite doubles: a CSR array if it is sparse.

    A scalar becomes 1 by 1.
    """
    try:
        given: Any = value if sparse.issparse(value) else np.asarray(value)
        if given.dtype.kind not in "biufcO" or value is None:
            raise TypeError
        is_complex = given.dtype.kind == "c" or (
            given.dtype.kind == "O" and any(np.iscomplexobj(x) for x in given.flat)
        )
        matrix = given.astype(complex if is_complex else float, copy=copy)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a matrix of numbers, with rows of one length") from None
    if matrix.shape in [(), (1,)]:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a non-empty 2-D matrix; its shape is {matrix.shape}")
    if not isinstance(matrix, np.ndarray):
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
    if not np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all():
        raise ValueError(f"{name} holds NaN or infinity; every entry must be finite")
    return matrix


def square_matrices(named: Mapping[str, MatrixLike], copy: bool = True) -> list[Matrix]:
    """Return the named arguments as finite matrices, checked to be square and of one size."""
    matrices = [finite_matrix(name, value, copy) for name, value in named.items()]
    size = matrices[0].shape[0]
    if any(matrix.shape != (size, size) for matrix in matrices):
        shapes = ", ".join(f"{name} is {m.shape}" for name, m in zip(named, matrices, strict=True))
        raise ValueError(f"the matrices must be square and of one shape, but {shapes}")
    return matrices
