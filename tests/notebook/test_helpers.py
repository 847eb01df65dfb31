"""The notebooks' rules, claims, plots and sliders, on cases that the notebooks do not meet."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import qpm_core as qpm
import qpm_lab as lab
from qpm_lab.notebook import Claims, TheoremViolated, _uncaptioned, explore, plots, rules, slider


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    yield
    plt.close("all")


def test_files_in_each_spelling(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a", "b.c", "a,b"):
        (tmp_path / name).touch()
    for given in ("a, b.c", "[a,b.c]", "['a', 'b.c']", ["a", "b.c"]):
        assert [path.name for path in rules.files("path", given)] == ["a", "b.c"]
    assert [path.name for path in rules.files("path", "a,b")] == ["a,b"]
    with pytest.raises(FileNotFoundError, match="path: there is no file z"):
        rules.files("path", "a,z")
    with pytest.raises(ValueError, match="output_dir must be a folder"):
        rules.folder("output_dir", "a/inside")
    with pytest.raises(ValueError, match="two or more sizes"):
        rules.wholes(1)("n_values", 5)


def test_rows_are_checked_against_known_values():
    found, claims = lab.enclose(qpm.case_study(50), near=0.3), Claims()
    claims.encloses("True", found, 1 - np.sqrt(0.5), 1e-3)
    claims.encloses("Too many", found, [0.3, 1.7], 1e-3)
    assert [row["verdict"] for row in claims.rows] == ["holds", "does not hold"]
    with pytest.raises(TheoremViolated, match="0 of 1"):
        claims.encloses("False", found, 0.5, 1e-3)


def test_equal_spurious_values_are_counted_in_the_picture():
    found = lab.enclose(qpm.case_study(50), near=0.3)
    figure = plots.side_by_side(np.array([0.29, 0.6, 0.6]), found, (0, 1), points=[0.293])
    assert {text.get_text() for text in figure.axes[0].texts} == {"×2", "2 spurious", "enclosures"}
    unjudged = plots.side_by_side(np.array([0.6]), found, (0, 1))  # the spectrum is not given
    assert [text.get_text() for text in unjudged.axes[0].texts] == ["enclosures"]


def test_a_band_is_shaded():
    values, marks = [np.array([0.5])], [np.array([True])]
    figure = plots.pollution([1], values, marks, [], "$n$", bands=[(2, 3)])
    (band,) = figure.axes[0].patches
    assert (band.get_y(), band.get_height()) == (2, 1)


def test_modes_are_drawn_relative_to_their_largest_value():
    x, y, values = np.array([0, 1, 0]), np.array([0, 0, 1]), np.array([1, 2, 4])
    panels = {"sites": (x, y, values), "mesh": (x, y, np.array([[0, 1, 2]]), values)}
    for ax in plots.density(panels, "u").axes[:2]:
        assert ax.collections[0].get_array().tolist() == [0.25, 0.5, 1]


def test_a_figure_with_no_labels_has_no_legend():
    assert not plots.finished(plots.axes()[0]).legends


def test_a_slider_redraws_at_its_value():
    control, drawn = slider([1, 3], start=2), []
    explore(lambda n: drawn.append(n), n=control)
    control.value = 3
    assert ([value for _, value in control.options], drawn[-1]) == ([1, 2, 3], 3)


def test_the_first_releases_show_saves_and_prints_no_caption(tmp_path, capsys):
    _uncaptioned.show(plots.axes()[0], "f", tmp_path, caption="words")
    assert b"words" in (tmp_path / "f.png").read_bytes()
    assert not capsys.readouterr().out
