"""What the helpers print and write is the same in any locale, and a user's text stays text."""

import csv
import os
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest

from qpm_lab._support.tables import write_csv
from qpm_lab.notebook.output import save


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_points_of_a_figure_hold_no_spreadsheet_formula(tmp_path):
    figure = plt.figure()
    save(figure, "f", tmp_path, {"=ζ": ["=1+1", " @a", "plain"], "y": [-1.5, 0, 2]}, "")
    plt.close(figure)
    assert (tmp_path / "f.csv").read_bytes() == "'=ζ,y\n'=1+1,-1.5\n' @a,0.0\nplain,2.0\n".encode()


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("-1.5e-3", "-1.5e-3"),
        ("-inf", "-inf"),
        ("-1+x", "'-1+x"),
        ("-6/cosh(x)^2", "'-6/cosh(x)^2"),
        ("a\r=1", "a\r=1"),
    ],
)
def test_a_cell_reads_back_as_one_cell(tmp_path, cell, written):
    write_csv(tmp_path / "f.csv", [[cell, 1]])
    assert read(tmp_path / "f.csv") == [[written, "1"]]


def test_a_script_whose_output_has_no_greek_letters():
    program = r"""
from qpm_lab.notebook import Claims, TheoremViolated, table
table({"\u03b6": [1]})
try:
    Claims().theorem("\u03b5 is small.", "it is 1", False)
except TheoremViolated:
    print("stopped")
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert printed.split()[:2] == [rb"\u03b6", b"1"]
    assert rb"\u03b5 is small." in printed
    assert b"stopped" in printed
