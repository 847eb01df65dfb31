"""The committed notebooks, and proof that nbval guards them."""

import ast
import builtins
import json
import os
import re
import shutil
import subprocess
import sys
from itertools import pairwise
from xml.etree import ElementTree

import nbformat
import numpy as np
import papermill
import pytest
from oracles import NOTEBOOKS, ROOT

import qpm_lab as lab
from qpm_lab.notebook import Claims, TheoremViolated, rules
from qpm_lab.notebook.claims import MIME_TYPE

FIGURE_1 = ROOT / "notebooks" / "04_figure1_exact_solutions.ipynb"


def names_in(source):
    return {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name[:2])
def test_committed_notebooks_are_executed_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert set(notebook.metadata) == {"kernelspec"}
    assert notebook.metadata.kernelspec.name == "python3"
    assert all(set(cell.metadata) <= {"tags", "jupyter"} for cell in notebook.cells)
    assert not re.search(
        r"/(home|Users|tmp|root|work)/",
        " ".join(
            output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", [])
        ),
    )

    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    sliders = [cell for cell in code if "explore(" in cell.source]
    assert all(set(c.metadata.tags) == {"skip-execution", "nbval-skip"} for c in sliders)
    parameters, setup, *rest = checked = [cell for cell in code if cell not in sliders]
    assert [cell.execution_count for cell in checked] == list(range(1, len(checked) + 1))
    assert parameters.metadata.tags == ["parameters"]
    assert setup.metadata.tags == ["setup"]
    assert "pip install" in setup.source
    assert not any("NBVAL" in cell.source for cell in checked)
    # Some digits differ by machine. Their cell only shows them, and a later cell checks them.
    tables = [cell for cell in rest if "nbval-ignore-output" in cell.metadata.get("tags", [])]
    for cell in tables:
        assert all(isinstance(node, ast.Expr) for node in ast.parse(cell.source).body)
        checks = [c.source for c in rest[rest.index(cell) + 1 :] if "claims." in c.source]
        shown = names_in(cell.source) - names_in(setup.source) - set(dir(builtins))
        assert shown & names_in("\n".join(checks)), cell.source
    others = [["nbval-ignore-output"], ["setup"], ["answer"], ["answer", "nbval-ignore-output"]]
    solutions = [cell for cell in rest if cell.metadata and cell.metadata.tags not in others]
    is_a_tool = path.name.startswith("18")  # with no lesson in it
    assert len(solutions) in ([0] if is_a_tool else [2, 3, 4])
    assert all(
        c.metadata.tags == ["solution"] and c.metadata.jupyter.source_hidden for c in solutions
    )
    # JupyterLab shows the first line of a folded input.
    for number, cell in enumerate(solutions, 1):
        assert cell.source.startswith(f"with solution({number}):\n")
        (output,) = cell.outputs
        assert output.data["text/html"].startswith(f"<details><summary>Solution {number}<")
    assert "## References" in notebook.cells[-1].source

    outputs = [output for cell in checked for output in cell.outputs]
    assert not any(o.output_type == "error" or o.get("name") == "stderr" for o in outputs)
    assert sum(MIME_TYPE in output.get("data", {}) for output in outputs) == 1
    for output, after in pairwise(outputs):
        if "image/png" in output.get("data", {}):
            assert after.data["text/plain"] == output.metadata["image/png"]["alt"]

    assignments = ast.parse(parameters.source).body
    defaults = {node.target.id: ast.literal_eval(node.value) for node in assignments}
    assert defaults["output_dir"] is None
    assert all(line.count("=") == 1 for line in parameters.source.splitlines())
    assert all(f"{name}=rules." in setup.source for name in defaults)
    described = papermill.inspect_notebook(str(path))
    assert {name for name, p in described.items() if p["inferred_type_name"] != "None"} == {
        *defaults
    }

    source = "\n".join(cell.source for cell in rest)
    if "claims.paper(" in source:  # each parameter that changes the experiment brings the note
        (call,) = [
            node
            for node in ast.walk(ast.parse(source))
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "Claims"
        ]
        standard = {k.arg: eval(ast.unparse(k.value), dict(defaults)) for k in call.keywords}
        others = "jobs", "output_dir", "seed"
        assert standard == {k: v for k, v in defaults.items() if k not in others}


def test_nbval_notices_an_altered_digit_and_an_altered_operator(tmp_path):
    text = FIGURE_1.read_text(encoding="utf-8")
    assert "0.29081115" in text
    (tmp_path / "digit.ipynb").write_text(text.replace("0.29081115", "0.29081116"), "utf-8")

    notebook = json.loads(text)
    cell = next(c for c in notebook["cells"] if "import qpm_core as qpm\n" in c["source"])
    cell["source"].append(
        "\nkernel = qpm.model._hilbert_kernel"
        "\nqpm.model._hilbert_kernel = lambda size: 0.999999 * kernel(size)"
    )
    (tmp_path / "operator.ipynb").write_text(json.dumps(notebook))

    shutil.copy(ROOT / "conftest.py", tmp_path)
    (tmp_path / "hypothesis.py").write_text("raise ImportError('nbval must not need this')")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env"]
    # What pytest prints depends on the terminal and on $CI. Its report does not.
    command += ["-p", "no:hypothesispytest", "--junitxml=report.xml"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 1

    cells = list(ElementTree.parse(tmp_path / "report.xml").iter("testcase"))
    failed = [cell for cell in cells if cell.find("failure") is not None]
    assert all("Cell outputs differ" in cell.findtext("failure") for cell in failed)
    assert all(cell.find("error") is None for cell in cells)
    names = [cell.get("classname") for cell in failed]
    assert names.count("digit.ipynb") == 1
    assert "operator.ipynb" in names
    passed = {cell.get("classname") for cell in cells if len(cell) == 0}
    assert passed == {"digit.ipynb", "operator.ipynb"}


def test_plain_papermill_refuses_a_misspelt_parameter(tmp_path):
    command = [sys.executable, "-m", "papermill", FIGURE_1, "out.ipynb", "-p", "nn", "3"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode
    assert "no parameter 'nn'. Did you mean 'n'?" in result.stderr


def test_a_misspelt_name_lists_each_choice_once():
    namespace = {"n": 1, "In": ["n = 1", "# Parameters\nzzz = 3\n"]}
    with pytest.raises(ValueError, match=r"The choices are: n\. "):
        rules.check(namespace, n=rules.whole(1))


def test_plain_papermill_on_a_cluster_with_no_screen_and_no_home(tmp_path):
    (tmp_path / "file").touch()
    cluster = {"MPLBACKEND": "Agg", "MPLCONFIGDIR": str(tmp_path / "file" / "cache")}
    command = [sys.executable, "-m", "papermill", FIGURE_1, "out.ipynb", "-p", "n", "1e1"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | cluster, check=True)
    cells = nbformat.read(tmp_path / "out.ipynb", as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
    assert not [output for output in outputs if output.get("name") == "stderr"]


def test_a_claims_numbers_are_plain_and_have_one_name_each():
    claims = Claims()
    claims.ours("a", "", True, count=np.int64(3), size=np.float32(0.5), lost=np.nan)
    assert json.dumps(claims.numbers) == '{"a": {"count": 3, "size": 0.5, "lost": null}}'
    with pytest.raises(ValueError, match="another claim has a number called size"):
        claims.ours("b", "", True, size=1)
    with pytest.raises(ValueError, match="one real number"):
        claims.ours("b", "", True, zeta=1j)


def test_a_claim_that_is_made_again_replaces_the_first():
    claims = Claims()
    claims.ours("a", "1", False, size=1, gone=0)
    claims.lesson.ours("b", "2", True)
    claims.ours("a", "3", True, size=3)
    assert [(row["claim"], row["measured"], row.get("part")) for row in claims.rows] == [
        ("a", "3", None),
        ("b", "2", "lesson"),
    ]
    assert claims.numbers == {"a": {"size": 3}}

    found = lab.locate(lab.Differential([np.square, 0, -1]), lowest=1)
    claims.encloses("c", found, [1, 3], 1e-8)
    claims.encloses("c", found, [1], 1e-8)
    assert [row["verdict"] for row in claims.rows] == ["holds"] * 3


def test_a_parameter_that_the_user_adds():
    namespace = {"n": 1, "In": ["n = 1\nmine: int = 2", "# Parameters\nmine = 3\n"]}
    rules.check(namespace, n=rules.whole(1))
    namespace["In"][0] = "n = 1"
    with pytest.raises(ValueError, match=r"no parameter 'mine'.*rules\.check"):
        rules.check(namespace, n=rules.whole(1))


@pytest.mark.parametrize(
    ("rule", "given", "clean"),
    [
        (rules.between(0), "1e-8", 1e-8),
        (rules.between(0, or_low=True), 0, 0),
        (rules.whole(1), "7", 7),
        (rules.whole(1), "1e1", 10),
        (rules.wholes(1), [1e1, "2e1"], [10, 20]),
        (rules.wholes(1), "[15, 5]", [5, 15]),
        (rules.wholes(1), "(5, 15)", [5, 15]),
        (rules.wholes(1), np.arange(5, 30, 10), [5, 15, 25]),
        (rules.wholes(1), {15, 5}, [5, 15]),
        (rules.interval, np.array([0, 1]), (0, 1)),
        (rules.number, "1+2i", 1 + 2j),
        (rules.interval, "-inf,0", (-float("inf"), 0)),
        (rules.bounds, ["1e-8", 0, 0], (1e-8, 0, 0)),
        (rules.optional(rules.number), "None", None),
        (rules.workers, "-1", -1),
        (rules.polygon, "[(0, 0), (2,0),(0,sqrt(4))]", [[0, 0], [2, 0], [0, 2]]),
        (rules.polygon, "[[0,0], [1, 0], [0, 1e0]]", [[0, 0], [1, 0], [0, 1]]),
    ],
)
def test_parameters_as_papermill_delivers_them(rule, given, clean):
    namespace = {"x": given}
    rules.check(namespace, x=rule)
    assert namespace["x"] == clean


@pytest.mark.parametrize(
    ("name", "rule", "given"),
    [
        ("n", rules.whole(1), -3),
        ("n", rules.whole(1), "1.5"),
        ("samples", rules.whole(1), 0),
        ("n_values", rules.wholes(1), "[10,1e1]"),
        ("eps", rules.between(0), "abc"),
        ("eps", rules.between(0), "nan"),
        ("eps", rules.between(0), 0),
        ("eps", rules.between(0, or_low=True), -1e-9),
        ("n_values", rules.wholes(1), "[5]"),
        ("jobs", rules.workers, 0),
        ("polygon", rules.polygon, "[0, 1, 2]"),
    ],
)
def test_impossible_parameters_are_named(name, rule, given):
    with pytest.raises(ValueError, match=f"^{name} must"):
        rules.check({name: given}, **{name: rule})


def test_only_a_violated_theorem_stops_the_run():
    claims = Claims()
    claims.paper("<b>a guess</b>", "1", False)
    assert claims.rows[0]["verdict"] == "does not hold"
    assert "<b>" not in claims._repr_mimebundle_()["text/html"]
    with pytest.raises(TheoremViolated, match="a theorem"):
        claims.theorem("a theorem", "2", False)
