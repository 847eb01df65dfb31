"""index.html, and the summary in the terminal, from the records of the runs."""

import base64
import json
import operator
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from .._support.atomic import atomic_file

Record = dict[str, Any]
_MARK = b'<meta name="generator" content="qpm">'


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


def write_index(out: Path) -> Path:
    """One page for every run in the folder, with its figures embedded."""
    notebooks = defaultdict(list)
    for (name, folder), record in latest_records(out).items():
        pictures = {
            file.removeprefix(f"{name}/"): _picture(path)
            for file in record["files"]
            if file.endswith(".png") and (path := out / folder / "figures" / file).is_file()
        }
        notebooks[name].append(
            record
            | {
                "folder": folder,
                "has_page": (out / folder / "notebooks" / f"{name}.html").is_file(),
                "by_claim": {row["claim"]: row for row in record["claims"]},
                "pictures": pictures,
            }
        )
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    environment.tests["holds"] = operator.contains
    page = environment.get_template("index.html.jinja").render(notebooks=sorted(notebooks.items()))
    with atomic_file(out / "index.html") as file:
        file.write(page.encode(errors="replace"))
    return out / "index.html"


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
