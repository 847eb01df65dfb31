"""index.html, and the summary in the terminal, from the records of the runs."""

import base64
import json
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import jinja2

from .._support.atomic import atomic_file

Record = dict[str, Any]
_MARK = b'<meta name="generator" content="qpm">'


def require_safe_index(out: Path) -> None:
    index = out / "index.html"
    if index.exists() and _MARK not in index.read_bytes():
        raise ValueError(
            f"this run would overwrite {index}, which is not ours; choose another --out"
        )


def write_index(out: Path) -> Path:
    """One page for every run in the folder, with its figures embedded."""
    notebooks = defaultdict(list)
    for (name, folder), record in _records(out).items():
        pictures = [out / folder / "figures" / f for f in record["files"] if f.endswith(".png")]
        notebooks[name].append(
            record
            | {
                "folder": folder,
                "has_page": (out / folder / "notebooks" / f"{name}.html").is_file(),
                "by_claim": {row["claim"]: row for row in record["claims"]},
                "pictures": {
                    p.stem: base64.b64encode(p.read_bytes()).decode()
                    for p in pictures
                    if p.is_file()
                },
            }
        )
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    page = environment.get_template("index.html.jinja").render(notebooks=sorted(notebooks.items()))
    with atomic_file(out / "index.html") as file:
        file.write(page.encode(errors="replace"))
    return out / "index.html"


def _records(out: Path) -> dict[tuple[str, str], Record]:
    """The latest record of each run, oldest first, so that a sweep keeps its order."""
    folders = [out, *out.glob("*=*")]
    paths = [
        p for f in folders for p in [*f.glob("figures/*.json"), *f.glob("notebooks/*.failed.json")]
    ]
    records = {}
    for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns):
        with suppress(ValueError, KeyError, TypeError):  # some other JSON file
            record = json.loads(path.read_bytes())
            if record["qpm_record"]:
                records[record["notebook"], path.parents[1].relative_to(out).as_posix()] = record
    return records


def summary(label: str, record: Record) -> str:
    if record["status"] != "ok":
        return f"{label}: {record['status'].upper()}. {record['error']}"
    failed = [row for row in record["claims"] if row["verdict"] != "holds"]
    total = len(record["claims"])
    head = f"{label}: " + (f"{total - len(failed)} of {total} claims hold" if total else "done")
    return "\n".join([head, *(f"    does not hold: {row['claim']}" for row in failed)])
