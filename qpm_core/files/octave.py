"""Octave's default text format, which SciPy does not read."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from .variables import Variables, check_size, is_wanted


def read_octave(text: str) -> Variables:
    parts = re.split(r"^[#%] name: *(.*?) *$", text, flags=re.MULTILINE)
    blocks = list(zip(parts[1::2], parts[2::2], strict=True))
    count = sum(name != "<cell-element>" for name, _ in blocks)
    variables: Variables = {}
    cell: list[Any] = []
    declared: dict[str, int] = {}
    for name, block in blocks:
        header = dict(re.findall(r"^[#%] (\w+): *(.*?) *$", block, flags=re.MULTILINE))
        if name == "<cell-element>":
            cell.append(_matrix(name, header, block))
        elif header["type"] == "cell":
            variables[name] = cell = []
            declared[name] = int(header.get("rows", 0)) * int(header.get("columns", 0))
        else:
            variables[name] = _matrix(name, header, block) if is_wanted(name, count) else None
    if any(len(variables[name]) < length for name, length in declared.items()):
        raise EOFError("a cell array has fewer elements than it declares")
    if not text.endswith("\n"):  # Octave ends on blank lines, so the last number may be cut short
        raise EOFError("the last line is not complete")
    return variables


def _matrix(name: str, header: dict[str, str], block: str) -> Any:
    kind = header["type"].split()
    if kind[-1] not in ("matrix", "scalar") or "permutation" in kind:
        return None
    body = re.sub(r"^[#%].*$|[(),]", " ", block, flags=re.MULTILINE).replace("NA", "NaN")
    numbers = np.array(body.split(), float)
    if "ndims" in header:  # integer types: the shape, and then the entries by columns
        axes = int(header["ndims"])
        return numbers[axes:].reshape(numbers[:axes].astype(int), order="F")
    shape = (int(header["rows"]), int(header["columns"])) if "matrix" in kind else (1, 1)
    if "sparse" in kind:
        entries, indices = int(header["nnz"]), 2
    else:
        entries, indices = min(shape) if "diagonal" in kind else shape[0] * shape[1], 0
    check_size(shape, entries if {"sparse", "diagonal"} & set(kind) else None)
    per_entry = indices + 1 + ("complex" in kind)
    if numbers.size != entries * per_entry:
        raise EOFError(f"{name} has {numbers.size // per_entry} of its {entries} entries")

    table = numbers.reshape(entries, per_entry)
    values = table[:, -2] + 1j * table[:, -1] if "complex" in kind else table[:, -1]
    if "float" in kind:
        values = values.astype(np.complex64 if "complex" in kind else np.float32)
    if "sparse" in kind:
        return sparse.coo_array((values, tuple(table[:, :2].T.astype(int) - 1)), shape)
    return sparse.diags_array(values, shape=shape) if "diagonal" in kind else values.reshape(shape)
