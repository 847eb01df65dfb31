"""Text files: their encoding, and which kind of text they hold."""

import codecs
import re
from contextlib import suppress
from io import BytesIO
from typing import IO

from .market import contradiction, read_market, tidied
from .numerals import Unusual
from .octave import read_workspace
from .table import Row, read_clean_table, read_table
from .variables import Unreadable, Variables, plain

__all__ = ["Row", "read_printed", "read_text"]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_printed(file: IO[bytes]) -> Variables:
    """Read the matrices of a text file, with their digits.

    A clean file is never held in memory whole.
    """
    for read in (read_market, read_clean_table):
        file.seek(0)
        with suppress(Unusual):
            return {"": read(file)}
    file.seek(0)
    text = _decode(file.read())
    if re.search(r"^\s*%%MatrixMarket", text, re.IGNORECASE | re.MULTILINE):
        try:
            return {"": read_market(BytesIO(tidied(text)))}
        except Unusual as error:
            if not text.endswith("\n") and _fails_only_at_its_end(text):
                raise EOFError("its last line stops short") from None
            raise contradiction(str(error)) from None
    if re.search(r"^[#%] name: .*\n\s*[#%] type: ", text, re.MULTILINE):
        return read_workspace(text)
    return {"": read_table(text)}


def read_text(raw: bytes) -> Variables:
    """Read the matrices of a text file from its bytes, as plain matrices."""
    return plain(read_printed(BytesIO(raw)))


def _fails_only_at_its_end(text: str) -> bool:
    """Say whether the last line of a Matrix Market file looks cut short."""
    *_, before, last = "", *tidied(text).decode().splitlines()
    return len(last.split()) < len(before.split()) or last[-1] in "eE+-"


def _decode(raw: bytes) -> str:
    """Return the bytes as text with plain line ends, minus signs and spaces."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Numbers are ASCII, so a legacy code page can spoil only a title.
    text = raw.decode(encoding, errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise Unreadable(
            "it is in no format that load knows. Save .npz, .npy, .mat (in Octave: save -v7), "
            "Matrix Market or CSV"
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return text.replace("\u2212", "-").replace("\xa0", " ")
