"""What is made from the records of the runs: index.html, results.csv and a summary."""

import base64
import hashlib
import json
import re
from collections import defaultdict
from contextlib import suppress
from html import escape
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import jinja2
from PIL import Image

from .._support.atomic import atomic_file
from .._support.tables import LESSON, write_csv
from . import catalogue, spectra

_MARK = b'<meta name="generator" content="qpm">'
_FIRST_COLUMNS = ["notebook", "folder", "status"]  # of results.csv, by which we know it as ours
_ALIGNED = re.compile(r"\S  +\S")  # as the columns of a printed table are


class Claim(TypedDict):
    """One claim of a run, as its record holds it."""

    kind: str
    claim: str
    measured: str
    verdict: str
    part: NotRequired[str]  # "lesson", if no parameter changes it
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
    answers: NotRequired[list[str]]
    executed: NotRequired[str]
    files: list[str]


def require_safe_index(out: Path) -> None:
    """Refuse to overwrite an index.html that we did not write."""
    index = out / "index.html"
    if index.exists() and _MARK not in index.read_bytes():
        raise ValueError(
            f"this run would overwrite {index}, which is not ours; choose another --out"
        )


def read_record(path: Path) -> Record | None:
    """Read the record of a run, or return None for any other file."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(path.read_bytes())
        files = [Path(file) for file in record["files"]]
        is_inside = not any(file.anchor or ".." in file.parts for file in files)
        names = [record["notebook"] + suffix for suffix in (".json", ".failed.json")]
        if record["qpm_record"] and is_inside and path.name in names:
            return record
    return None


def printed(text: str) -> str:
    """Return printed text as HTML, in which sentences wrap and tables scroll."""
    blocks = groupby(text.splitlines(), key=lambda line: bool(_ALIGNED.search(line)))
    parts = [("table" if is_table else "prose", "\n".join(lines)) for is_table, lines in blocks]
    pres = "".join(f'<pre class="{kind}">\n{escape(lines)}</pre>' for kind, lines in parts)
    return f'<div class="printed">{pres}</div>'


def _answer(text: str) -> str:
    """Return a notebook's answer as HTML, with the list of its assumptions folded away."""
    answer, first, others = text.partition("\n- ")
    if not first:
        return printed(text)
    assumptions = printed(f"- {others}")
    return f"{printed(answer)}<details><summary>What this rests on</summary>{assumptions}</details>"


def write_html(path: Path, template: str, **values: object) -> Path:
    """Write a page from one of our templates, and return its path."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    environment.filters["answer"] = _answer
    with atomic_file(path) as file:
        file.write(environment.get_template(template).render(values).encode(errors="replace"))
    return path


def stem_of(record: Record) -> str:
    """Return the name of a run's executed notebook and of its page, with no suffix."""
    is_beside = record.get("executed", "").endswith(".failed.ipynb") and record["status"] != "ok"
    return record["notebook"] + (".failed" if is_beside else "")


def write_index(out: Path) -> Path:
    """Write the book's front page, with the claims and figures of every run in the folder."""
    notebooks = defaultdict(list)
    for folder, record in records_in(out):
        notebooks[record["notebook"]].append(_for_the_report(out, folder, record))
    names = sorted(notebooks, key=catalogue.reading_order)
    chapters = {
        path.stem: dict(run, question=catalogue.read(path).question)
        for path in catalogue.bundled()
        for run in notebooks.get(path.stem, [])[::-1]  # so a finished one is kept
        if run["page"] and not run["sweep"]
    }
    parts = {
        title: [chapters[name] for name in names if name in chapters and name[:2] in numbers]
        for title, numbers in catalogue.PARTS.items()
    }
    tables = {name: _tables(notebooks[name]) for name in names}
    return write_html(
        out / "index.html",
        "index.html.jinja",
        title="Spectra without pollution",
        parts={title: part for title, part in parts.items() if part},
        notebooks={name: notebooks[name] for name in names},
        tables=tables,
        opening=_opening(tables),
    )


def _opening(tables: dict[str, dict[str, list[dict[str, Any]]]]) -> list[dict[str, Any]]:
    """Return the groups of runs whose answers open the report, each with any figure of its sweep.

    Those are the sweeps that have answers; and the single runs too, unless the folder is a book
    with chapters that only teach.
    """
    groups: list[dict[str, Any]] = [
        {"notebook": name, "heading": heading, "runs": runs}
        for name in tables
        for heading, runs in tables[name].items()
    ]
    answered = [group for group in groups if any(run.get("answers") for run in group["runs"])]
    if {group["notebook"] for group in answered} != set(tables):
        answered = [group for group in answered if group["runs"][0]["sweep"]]
    return [dict(group, picture=spectra.sweep_picture(group["runs"])) for group in answered]


def runs_with_spectra(out: Path) -> list[dict[str, Any]]:
    """Return the record of each run in the folder that wrote a spectrum, with that spectrum."""
    runs = [
        dict(record, spectrum=spectra.read_spectrum(out, folder, record["files"]))
        for folder, record in records_in(out)
    ]
    return [run for run in runs if run["spectrum"] is not None]


def _for_the_report(out: Path, folder: str, record: Record) -> dict[str, Any]:
    """Return the record, with the addresses of its page and its files, and with its pictures."""
    figures = Path(folder, "figures")
    page = Path(folder, "notebooks", f"{stem_of(record)}.html")
    files = {
        file.removeprefix(f"{record['notebook']}/"): figures / file
        for file in record["files"]
        if (out / figures / file).is_file()
    }
    pictures = {name: _picture(out / path) for name, path in files.items() if name.endswith(".png")}
    return dict(
        record,
        page=page.as_posix() if (out / page).is_file() else "",
        pictures=pictures,
        spectrum=spectra.read_spectrum(out, folder, record["files"]),
        anchor=f"run-{hashlib.sha256(str(page).encode()).hexdigest()[:8]}-{record['status']}",
        links={name: path.as_posix() for name, path in files.items() if name not in pictures},
    )


def _tables(runs: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Group the runs of one notebook that belong side by side, under their headings.

    They do if the same parameters were swept, and the others had the same values.
    """
    fixed = [{k: v for k, v in run["parameters"].items() if k not in run["sweep"]} for run in runs]
    tables = defaultdict(list)
    for run, own in zip(runs, fixed, strict=True):
        differing = [
            f"{name} = {value}"
            for name, value in own.items()
            if any(other.get(name, value) != value for other in fixed)
        ]
        heading = f"A sweep of {' and '.join(run['sweep'])}" if run["sweep"] else "One run"
        tables[heading + (f", with {', '.join(differing)}" if differing else "")].append(run)
    return tables


def write_results(out: Path) -> Path | None:
    """Write results.csv, with a row for each run; or return None if a user's file has that name."""
    path = out / "results.csv"
    is_ours = path.is_file() and path.read_bytes().startswith(",".join(_FIRST_COLUMNS).encode())
    if path.exists() and not is_ours:
        return None
    records = records_in(out)
    headers = {
        name: f"{name} (parameter)" if name in _FIRST_COLUMNS else name
        for _, record in records
        for name in record["parameters"]
    }
    rows = []
    for folder, record in records:
        row = {headers[name]: value for name, value in record["parameters"].items()}
        row |= {"notebook": record["notebook"], "folder": folder, "status": record["status"]}
        for claim in record["claims"]:
            for name, value in claim.get("numbers", {}).items():
                row[f"{name} (measured)" if name in [*headers, *_FIRST_COLUMNS] else name] = value
        rows.append(row)
    columns = dict.fromkeys(chain(_FIRST_COLUMNS, headers.values(), *rows))
    write_csv(path, [columns, *(map(row.get, columns) for row in rows)], line_end="\r\n")
    return path


def records_in(out: Path) -> list[tuple[str, Record]]:
    """Return each record with its folder, oldest first, so that a sweep keeps its order.

    A notebook has two in one folder, if a run has failed since the last that finished.
    """
    folders = [out, *out.glob("*=*")]
    paths = [
        p for f in folders for p in [*f.glob("figures/*.json"), *f.glob("notebooks/*.failed.json")]
    ]
    return [
        (path.parents[1].relative_to(out).as_posix(), record)
        for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns)
        if (record := read_record(path))
    ]


def _picture(path: Path) -> dict[str, str]:
    """Return a PNG's data in base 64, with the caption and the part that `show` kept in it."""
    caption = ""
    part = ""
    with suppress(OSError), Image.open(path) as image:
        caption = image.info.get("Description", "")
        part = LESSON if image.info.get("Comment") == LESSON else ""
    caption = caption or path.stem.replace("_", " ").capitalize()
    return {"caption": caption, "part": part, "data": base64.b64encode(path.read_bytes()).decode()}


def summary(label: str, record: Record) -> str:
    """Return a few lines for the terminal: how many claims hold, and which do not."""
    if record["status"] != "ok":
        return f"{label}: {record['status'].upper()}. {record['error']}"
    failed = [row for row in record["claims"] if row["verdict"] != "holds"]
    total = len(record["claims"])
    head = f"{label}: " + (f"{total - len(failed)} of {total} claims hold" if total else "done")
    lines = [f"does not hold: {row['claim']} Measured: {row['measured']}" for row in failed]
    lines.append(record.get("note", ""))
    return "\n    ".join([head, *filter(None, lines)])
