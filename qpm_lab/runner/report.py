"""What is made from the records of the runs: index.html, results.csv and a summary."""

import base64
import json
from collections import defaultdict
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NotRequired, TypedDict

import jinja2
from PIL import Image

from .._support.atomic import atomic_file
from .._support.tables import write_csv
from . import catalogue

_MARK = b'<meta name="generator" content="qpm">'
_FIRST_COLUMNS = ["notebook", "folder", "status"]  # of results.csv, by which we know it as ours


class Claim(TypedDict):
    kind: str
    claim: str
    measured: str
    verdict: str
    numbers: NotRequired[dict[str, float | None]]  # version 0.1 recorded none


class Record(TypedDict):
    """The summary of one run, as docs/batch.md describes it."""

    qpm_record: int
    notebook: str
    title: str
    status: str
    error: str
    sweep: dict[str, str]
    parameters: dict[str, object]
    seed: object
    versions: dict[str, str]
    claims: list[Claim]
    note: NotRequired[str]
    files: list[str]


def require_safe_index(out: Path) -> None:
    """Refuse to overwrite an index.html that we did not write."""
    index = out / "index.html"
    if index.exists() and _MARK not in index.read_bytes():
        raise ValueError(
            f"this run would overwrite {index}, which is not ours; choose another --out"
        )


def read_record(path: Path) -> Record | None:
    """The record of a run; None for any other file."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(path.read_bytes())
        files = [Path(file) for file in record["files"]]
        is_inside = not any(file.anchor or ".." in file.parts for file in files)
        names = [record["notebook"] + suffix for suffix in (".json", ".failed.json")]
        if record["qpm_record"] and is_inside and path.name in names:
            return record
    return None


def write_html(path: Path, template: str, **values: object) -> Path:
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    with atomic_file(path) as file:
        file.write(environment.get_template(template).render(values).encode(errors="replace"))
    return path


def write_index(out: Path) -> Path:
    """The book's front page, and under it the claims and figures of every run in the folder."""
    notebooks = defaultdict(list)
    for (name, folder), record in latest_records(out).items():
        pictures = {
            file.removeprefix(f"{name}/"): _picture(path)
            for file in record["files"]
            if file.endswith(".png") and (path := out / folder / "figures" / file).is_file()
        }
        has_page = (out / folder / "notebooks" / f"{name}.html").is_file()
        notebooks[name].append(dict(record, folder=folder, has_page=has_page, pictures=pictures))
    ours = [path for path in catalogue.bundled() if path.stem in notebooks]
    return write_html(
        out / "index.html",
        "index.html.jinja",
        title="Spectra without pollution",
        notebooks=dict(sorted(notebooks.items())),
        questions={path.stem: catalogue.read(path).question for path in ours},
    )


def write_results(out: Path) -> Path | None:
    """A row for each run, with its parameters and numbers. None if a user's file has that name."""
    path = out / "results.csv"
    is_ours = path.is_file() and path.read_bytes().startswith(",".join(_FIRST_COLUMNS).encode())
    if path.exists() and not is_ours:
        return None
    records = latest_records(out)
    headers = {
        name: f"{name} (parameter)" if name in _FIRST_COLUMNS else name
        for record in records.values()
        for name in record["parameters"]
    }
    rows = []
    for (notebook, folder), record in records.items():
        row = {headers[name]: value for name, value in record["parameters"].items()}
        row |= {"notebook": notebook, "folder": folder, "status": record["status"]}
        for claim in record["claims"]:
            for name, value in claim.get("numbers", {}).items():
                row[f"{name} (measured)" if name in [*headers, *_FIRST_COLUMNS] else name] = value
        rows.append(row)
    columns = dict.fromkeys(chain(_FIRST_COLUMNS, headers.values(), *rows))
    write_csv(path, [columns, *(map(row.get, columns) for row in rows)], line_end="\r\n")
    return path


def latest_records(out: Path) -> dict[tuple[str, str], Record]:
    """The latest record for each (notebook, folder), oldest first, so a sweep keeps its order."""
    folders = [out, *out.glob("*=*")]
    paths = [
        p for f in folders for p in [*f.glob("figures/*.json"), *f.glob("notebooks/*.failed.json")]
    ]
    return {
        (record["notebook"], path.parents[1].relative_to(out).as_posix()): record
        for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns)
        if (record := read_record(path))
    }


def _picture(path: Path) -> dict[str, str]:
    """`show` keeps the caption in the PNG."""
    caption = ""
    with suppress(OSError), Image.open(path) as image:
        caption = image.info.get("Description", "")
    caption = caption or path.stem.replace("_", " ").capitalize()
    return {"caption": caption, "data": base64.b64encode(path.read_bytes()).decode()}


def summary(label: str, record: Record) -> str:
    """A few lines for the terminal: how many claims hold, and which do not."""
    if record["status"] != "ok":
        return f"{label}: {record['status'].upper()}. {record['error']}"
    failed = [row for row in record["claims"] if row["verdict"] != "holds"]
    total = len(record["claims"])
    head = f"{label}: " + (f"{total - len(failed)} of {total} claims hold" if total else "done")
    lines = [f"does not hold: {row['claim']}" for row in failed] + [record.get("note", "")]
    return "\n    ".join([head, *filter(None, lines)])
