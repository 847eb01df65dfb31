import json
import shutil

import numpy as np
import pytest
from in_process import qpm_here
from oracles import ROOT


@pytest.fixture
def folders(tmp_path):
    """A run that made the committed points, and a copy of those."""
    for folder in ("out/figures", "reference"):
        shutil.copytree(ROOT / "figures", tmp_path / folder)
    record = {"qpm_record": 1, "notebook": "04_figure1_exact_solutions"}
    record["files"] = [f"figure{n}.csv" for n in (1, 2, 3, 4)]
    (tmp_path / "out/figures" / f"{record['notebook']}.json").write_text(json.dumps(record))
    return tmp_path / "out", tmp_path / "reference"


def moved(rows, size):
    *rest, last = rows[7].split(",")
    return [*rows[:7], ",".join([*rest, repr(float(last) + size)]), *rows[8:]]


@pytest.mark.parametrize(
    ("number", "change", "verdict"),
    [
        (2, lambda rows: moved(rows, 3e-7)[::-1], "4 reproduced: largest difference 3.0e-07"),
        (2, lambda rows: moved(rows, 3e-6), "NOT reproduced: largest difference 3.0e-06"),
        (4, lambda rows: moved(rows, 1e-8), "NOT reproduced: largest difference 1.0e-08"),
        (3, lambda rows: moved(rows, np.nan), "NOT reproduced"),
        (1, lambda rows: rows[1:], "another number"),
        (1, lambda rows: [], "another number"),
        (1, lambda rows: [rows[-1], *rows[1:]], "NOT reproduced"),
    ],
)
def test_points_are_compared_as_sets(folders, number, change, verdict):
    out, reference = folders
    file = out / "figures" / f"figure{number}.csv"
    before = file.read_bytes()
    header, *rows = file.read_text().splitlines()
    file.write_text("\n".join([header, *change(rows)]))
    result = qpm_here("compare", out, reference)
    assert verdict in result.stdout.splitlines()[-1]
    assert result.returncode == ("4 reproduced" not in verdict)
    assert (reference / file.name).read_bytes() == before

    qpm_here("compare", out, reference, "--update")
    assert (reference / file.name).read_bytes() == file.read_bytes()


def test_a_damaged_file_is_named(folders):
    out, reference = folders
    with (reference / "figure3.csv").open("a") as file:
        file.write("211,0.01\n")
    result = qpm_here("compare", out, reference)
    assert result.returncode == 1
    assert "figure3.csv is damaged" in result.stdout
