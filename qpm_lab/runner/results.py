"""results.csv: a row for each run in the output folder, with its parameters and its numbers."""

import csv
import io
from pathlib import Path

from .._support.atomic import atomic_file
from .report import Record, latest_records

_FIRST_COLUMNS = ["notebook", "folder", "status"]  # by which we also know a file as ours
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # in a spreadsheet


def write_results(out: Path) -> Path | None:
    """Write the table and return its path; or return None if a file of the user's has that name."""
    path = out / "results.csv"
    if path.exists() and not _is_ours(path):
        return None
    records = latest_records(out)
    parameters = list(dict.fromkeys(name for r in records.values() for name in r["parameters"]))
    rows = [_row(record, folder, parameters) for (_, folder), record in records.items()]
    in_order = [*_FIRST_COLUMNS, *map(_parameter_column, parameters)]
    columns = list(dict.fromkeys([*in_order, *(name for row in rows for name in row)]))

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    with atomic_file(path) as file:
        file.write(text.getvalue().encode(errors="replace"))
    return path


def _is_ours(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(",".join(_FIRST_COLUMNS).encode())


def _parameter_column(name: str) -> str:
    return f"{name} (parameter)" if name in _FIRST_COLUMNS else name


def _row(record: Record, folder: str, parameters: list[str]) -> dict[str, object]:
    row = {"notebook": record["notebook"], "folder": folder, "status": record["status"]}
    row |= {_parameter_column(name): value for name, value in record["parameters"].items()}
    for claim in record["claims"]:
        for name, value in claim.get("numbers", {}).items():  # version 0.1 recorded none
            is_taken = name in parameters or name in _FIRST_COLUMNS
            row[f"{name} (measured)" if is_taken else name] = value
    return row


def _cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and (value.lstrip(" ").startswith(_STARTS_A_FORMULA)):
        return f"'{value}"
    return value
