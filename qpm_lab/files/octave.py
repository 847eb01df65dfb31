"""Octave's default text format, which SciPy does not read.

A file is a run of *blocks*. Each has comment lines such as "# name: A0" and "# type: matrix", and
then its numbers. The elements of a cell or a struct follow it as blocks of their own.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .digits import Printed, Stored
from .numerals import Unusual, scan
from .variables import Unreadable, Variables, check_size, is_wanted, plain

_NAME = re.compile(r"^[#%] name: *(.*?) *\n\s*(?=[#%] type:)", re.MULTILINE)
_FIELD = re.compile(r"^[#%] (\w+): *(.*?) *$", re.MULTILINE)
# Chosen: a longer one is not the coefficients of a polynomial, and is left unread.
_LONGEST_CELL = 8


class Block(NamedTuple):
    """One variable or element of the file, with the fields of its comment lines."""

    name: str
    header: dict[str, str]
    data: str


def read_workspace(text: str) -> Variables:
    """Read the variables that may hold a pencil, with their digits, from Octave's text."""
    if not text.endswith("\n"):  # Octave ends on blank lines, so the last number may be cut short
        raise EOFError("the last line is not complete")
    blocks = _blocks(text)
    tops = [(block, _children(block, blocks)) for block in blocks]
    return _variables(tops, len(tops))


def read_octave(text: str) -> Variables:
    """Read the variables that may hold a pencil, as plain matrices, from Octave's text."""
    return plain(read_workspace(text))


def _blocks(text: str) -> Iterator[Block]:
    """Yield the name, the header's fields and the data of each block of the text."""
    match = _NAME.search(text)
    while match:
        start = end = match.end()
        if re.match(r".*string$", text[start : text.index("\n", start)]):
            # The characters may look like anything, so step over them. Their count is in bytes.
            head = re.compile(r".*\n[#%] elements: *(\d+)\n").match(text, start)
            for _ in range(int(head[1]) if head else 0):
                if length := re.compile(r"^[#%] length: *(\d+)\n", re.MULTILINE).search(text, end):
                    string = text[length.end() : length.end() + int(length[1])].encode()
                    end = length.end() + len(string[: int(length[1])].decode(errors="ignore"))
        name = match[1]
        match = _NAME.search(text, end)
        block = text[start : match.start() if match else None]
        yield Block(name, dict(reversed(_FIELD.findall(block))), _FIELD.sub("", block))


def _children(block: Block, rest: Iterator[Block]) -> list[tuple[Block, list]]:
    """Take from `rest` the blocks that belong to a cell or a struct, and return them as a tree."""
    name, header, data = block
    kind = header["type"]
    if kind.endswith("cell"):
        shape = data.split() if "ndims" in header else (header["rows"], header["columns"])
        count = math.prod(map(int, shape))
    elif kind.endswith(("lazy_index", "lazy index")) or header.get("subtype") == "scopedfunction":
        count = 1
    else:
        count = 0 if kind.endswith("string") else int(header.get("length", 0))
    children = []
    for _ in range(count):
        if (child := next(rest, None)) is None:
            raise EOFError(f"{name} has fewer elements than it declares")
        children.append((child, _children(child, rest)))
    return children


def _variables(tree: list[tuple[Block, list]], among: int) -> Variables:
    """Return the variables of a tree of blocks by name. `among` is as in `is_wanted`."""
    variables: Variables = {}
    for block, children in tree:
        name = block.name
        kind = block.header["type"]
        if kind.endswith("cell"):
            variables[name] = (
                [_matrix(*child) for child, _ in children]
                if len(children) <= _LONGEST_CELL
                else None
            )
        elif kind.endswith("scalar struct"):
            variables[name] = _variables(children, 0)
        else:  # save -append repeats a name, and then Octave too takes the last
            variables[name] = _matrix(*block) if is_wanted(name, among) else None
    return variables


def _matrix(name: str, header: dict[str, str], data: str) -> Printed | None:
    """Return the matrix of one block, or None if it holds something else."""
    kind = header["type"].split()
    if kind[-1] not in ("matrix", "scalar") or "permutation" in kind:
        return None
    data = data.translate(str.maketrans("(),", "   "))
    try:
        numerals = scan(re.sub("NaN|NA|Inf", "0", data).encode())
    except Unusual:
        raise Unreadable(f"{name} has entries that are not numbers. Save it again") from None
    numbers = np.array(data.replace("NA", "NaN").split(), float)
    shape = int(header.get("rows", 1)), int(header.get("columns", 1))
    if axes := int(header.get("ndims", 0)):  # the shape, and then the entries by columns
        shape = math.prod(map(int, numbers[1:axes])), int(numbers[0])
        numbers = numbers[axes:]
        numerals = numerals[axes:]
    if "sparse" in kind:
        entries = int(header["nnz"])
        indices = 2
    else:
        entries = min(shape) if "diagonal" in kind else shape[0] * shape[1]
        indices = 0
    check_size(shape, entries if {"sparse", "diagonal"} & set(kind) else None)
    per_entry = indices + (2 if "complex" in kind else 1)
    if numbers.size != entries * per_entry:
        fault = EOFError if numbers.size < entries * per_entry else Unreadable
        raise fault(f"{name} has {numbers.size // per_entry} entries, and declares {entries}")

    order = np.arange(entries).reshape(shape).T.ravel() if axes else slice(None)
    table, numerals = (array.reshape(entries, per_entry)[order] for array in (numbers, numerals))
    values = table[:, indices:].copy().view(complex if "complex" in kind else float).ravel()
    A: Stored
    if "sparse" in kind:
        A = sparse.coo_array((values, tuple(table[:, :2].T.astype(int) - 1)), shape)
    elif "diagonal" in kind:
        A = sparse.coo_array((values, (np.arange(entries),) * 2), shape)
    else:
        A = values.reshape(shape[::-1] if axes else shape)
    return Printed(A, numerals[:, indices:].ravel(), declared_single="float" in kind)
