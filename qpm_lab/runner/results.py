"""results.csv: a row for each run in the output folder, with its parameters and its numbers."""

from pathlib import Path

from .._support.tables import write_csv
from .report import Record, latest_records

_FIRST_COLUMNS = ["notebook", "folder", "status"]  # by which we also know a file as ours


def write_results(out: Path) -> Path | None:
    """Write the table and return its path; or return None if a file of the user's has that name."""
    path = out / "results.csv"
    is_ours = path.is_file() and path.read_bytes().startswith(",".join(_FIRST_COLUMNS).encode())
    if path.exists() and not is_ours:
        return None
    records = latest_records(out)
    parameters = list(dict.fromkeys(name for r in records.values() for name in r["parameters"]))
    rows = [_row(record, folder, parameters) for (_, folder), record in records.items()]
    in_order = [*_FIRST_COLUMNS, *map(_parameter_column, parameters)]
    columns = list(dict.fromkeys([*in_order, *(name for row in rows for name in row)]))
    write_csv(path, [columns, *(map(row.get, columns) for row in rows)], line_end="\r\n")
    return path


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
