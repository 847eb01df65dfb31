import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from pathlib import Path
from threading import Event

import click
import nbformat
import papermill
import psutil
import pytest
from in_process import qpm_here
from oracles import NOTEBOOKS, ROOT

from qpm_lab.runner import catalogue, cli, execute
from qpm_lab.runner.plan import plan
from qpm_lab.runner.report import write_index

QPM = Path(sysconfig.get_path("scripts"), "qpm")


def qpm(*words, cwd, command=QPM, **environment):
    return subprocess.run(
        [command, *words], cwd=cwd, capture_output=True, text=True, env=os.environ | environment
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def toy(tmp_path):
    """A user's notebook, quick to start. It writes a figure, and then fails or waits if told to."""
    cells = [
        nbformat.v4.new_code_cell(
            "a = 1\nb = 'x'\noutput_dir = None", metadata={"tags": ["parameters"]}
        ),
        nbformat.v4.new_code_cell(
            "import pathlib, time\n"
            "pathlib.Path(output_dir, 'toy.csv').write_text(repr((a, b)))\n"
            "if a == 9: pathlib.Path('started').touch(); time.sleep(60)\n"
            "assert a > 0, b"
        ),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "toy.ipynb")
    return tmp_path


def test_a_run_is_repeatable_and_a_failure_keeps_its_figures(tmp_path):
    # A registered python3 kernel and a chosen backend must not get in the way.
    (kernel := tmp_path / "jupyter" / "kernels" / "python3").mkdir(parents=True)
    (kernel / "kernel.json").write_text('{"argv": ["false"], "display_name": "other"}')
    settings = {"cwd": tmp_path, "JUPYTER_PATH": str(tmp_path / "jupyter"), "MPLBACKEND": "Agg"}
    out, words = tmp_path / "a {b}", ["run", "5", "--out", "a {b}", "-p", "n", "4", "-p", "samples"]

    result = qpm_here(*words, "3", **settings)
    assert result.returncode == 0, result.stdout
    assert "claims hold" in result.stdout
    first = contents(out / "figures")
    record = json.loads(first["05_figure2_perturbed_solutions.json"])
    assert sorted(record["files"]) == ["figure2.csv", "figure2.pdf", "figure2.png"]
    assert record["parameters"] == {"n": 4, "eps": 0.1, "samples": 3, "seed": 0, "jobs": 1}
    assert {"numpy", "scipy", "python"} <= set(record["versions"])
    assert first["figure2.csv"].count(b"\n") == 1 + 2 * 3 * 18
    page = (out / "index.html").read_text(encoding="utf-8")
    assert record["claims"][0]["measured"] in page
    assert 'src="data:image/png' in page
    assert "://" not in page

    assert qpm(*words, "3", "--jobs", "2", **settings).returncode == 0
    assert contents(out / "figures") == first

    finished = contents(out / "notebooks")
    result = qpm_here(*words, "0", **settings)
    assert result.returncode == 1
    assert "samples must be a whole number" in result.stdout
    assert contents(out / "figures") == first
    now = contents(out / "notebooks")
    assert finished.items() <= now.items()
    for suffix in ("ipynb", "html"):
        assert b"samples must be" in now[f"05_figure2_perturbed_solutions.failed.{suffix}"]
    assert "05_figure2_perturbed_solutions.failed.ipynb" in result.stdout
    page = (out / "index.html").read_text(encoding="utf-8")
    assert record["claims"][0]["measured"] in page and "solutions.failed.html" in page
    assert re.findall(",(ok|failed),", (out / "results.csv").read_text("utf-8")) == ["ok", "failed"]

    assert qpm_here(*words, "3", **settings).returncode == 0
    assert set(contents(out / "notebooks")) == set(finished)


def test_a_sweep_goes_on_after_a_failure(toy):
    text = "<script>../$(x)"
    result = qpm_here(
        "run", "toy.ipynb", "--sweep", "a", "-1e-3,2", "--sweep", "b", f"y,{text}", cwd=toy
    )
    assert result.returncode == 1
    assert "2 of 4 runs finished" in result.stdout
    written = sorted(path.read_text() for path in (toy / "build").glob("*/figures/toy.csv"))
    assert written == [repr((2, text)), repr((2, "y"))]
    assert (toy / "build" / "a=2,b=y" / "notebooks" / "toy.html").is_file()
    page = (toy / "build" / "index.html").read_text(encoding="utf-8")
    assert page.count("executed notebook") == 4
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def interrupted(words, cwd, when, stop=signal.SIGINT):
    with subprocess.Popen(
        [QPM, "run", *words], cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        while not when.exists() and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(stop)
        output, _ = process.communicate()
    assert process.returncode == 130
    assert len(output.splitlines()) < 10, output


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGINT, "1"), (signal.SIGTERM, "2")])
def test_an_interrupt_keeps_earlier_figures(toy, stop, jobs):
    (figures := toy / "build" / "a=9" / "figures").mkdir(parents=True)
    (figures / "toy.csv").write_text("earlier")
    interrupted(
        ["toy.ipynb", "--sweep", "a", "9,9.0,1", "--jobs", jobs], toy, toy / "started", stop
    )
    assert contents(figures) == {"toy.csv": b"earlier"}
    assert sorted(os.listdir(figures.parent)) == ["figures", "notebooks"]
    assert b"interrupted" in contents(figures.parent / "notebooks")["toy.failed.json"]
    assert not [*toy.glob("build/a=1"), *toy.glob("build/.*")]


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_an_interrupt_during_the_export_leaves_a_record(toy):
    interrupted(["toy.ipynb"], toy, toy / "build" / "notebooks" / "toy.ipynb")
    assert set(contents(toy / "build" / "figures")) == {"toy.csv", "toy.json"}


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_an_interrupt_stops_the_kernels_workers(tmp_path):
    code = (
        "import os, pathlib, subprocess, sys\n"
        "command = [sys.executable, '-c', 'import time; time.sleep(60)']\n"
        "worker = subprocess.Popen(command, start_new_session=True)\n"
        "pathlib.Path('partial').write_text(str(worker.pid))\n"
        "os.rename('partial', 'pid')\n"
        "worker.wait()"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    interrupted(["mine.ipynb"], tmp_path, tmp_path / "pid")
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("dies", [False, True])
def test_the_kernels_own_stderr_shows_only_if_it_dies(tmp_path, dies):
    code = "import atexit, os, sys, time\n"
    code += "last = lambda: print('last words', file=sys.__stderr__, flush=True)\n"
    code += "last(); time.sleep(1); os._exit(1)" if dies else "atexit.register(last)"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    done = qpm("run", "mine.ipynb", cwd=tmp_path)
    assert (bool(done.returncode), "last words" in done.stderr) == (dies, dies)


def test_each_notebook_keeps_its_own_files_and_no_stale_one(tmp_path):
    code = (
        "import pathlib\n"
        "for name in names.split():\n"
        "    (file := pathlib.Path(output_dir, name)).parent.mkdir(parents=True, exist_ok=True)\n"
        "    file.write_text(text)"
    )
    for name in "ab":
        first = f"names = 'f.png a.json d/e/x.csv'\ntext = '{name}'\noutput_dir = None"
        cells = [nbformat.v4.new_code_cell(first, metadata={"tags": ["parameters"]})]
        cells.append(nbformat.v4.new_code_cell(code))
        nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / f"{name}.ipynb")

    def run(*words):
        done = qpm_here("run", *words, "--out=~/out", cwd=tmp_path, HOME=str(tmp_path))
        assert done.returncode == 0
        folder = tmp_path / "out" / "figures"
        files = [path for path in folder.rglob("*") if path.is_file() and path.stat().st_size == 1]
        return {path.relative_to(folder).as_posix(): path.read_text() for path in files}

    of_b = dict.fromkeys(["b/f.png", "b/a.json", "b/d/e/x.csv"], "b")
    of_a = dict.fromkeys(["f.png", "a/a.json", "d/e/x.csv"], "a")
    assert run("a.ipynb", "b.ipynb", "--jobs", "2") == of_a | of_b
    page = (tmp_path / "out" / "index.html").read_text("utf-8")
    assert page.count("base64,YQ==") == page.count("base64,Yg==") == 1
    assert run("a.ipynb", "-p", "names", "d") == {"d": "a"} | of_b


def test_runs_that_overlap_do_not_tie_papermill_to_their_folder(toy, monkeypatch):
    began, ended = [Event(), Event()], Event()

    def overlap(run, *_):
        """Papermill's own setting, taken by one run and then the other, and left in that order."""
        is_second = run.parameters["a"]
        assert not is_second or began[0].wait(60)
        with papermill.iorw.local_file_io_cwd():
            began[is_second].set()
            assert (ended if is_second else began[1]).wait(60)
        ended.set()
        return "ok", ""

    monkeypatch.setattr(execute, "_papermill", overlap)
    monkeypatch.setattr(execute, "publish", lambda *_: {"status": "ok"})
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.chdir(toy)
    runs = plan(catalogue.select(("toy.ipynb",)), [], [("a", "0,1")])
    assert len([*execute.execute_all(runs, toy / "out", 60, 2, Event())]) == 2
    monkeypatch.chdir(ROOT)
    assert papermill.iorw.load_notebook_node(f"notebooks/{NOTEBOOKS[0].name}")


def test_other_parameters_are_no_verdict_on_the_paper_in_any_encoding(tmp_path):
    words = ["run", "04", "01", "-p", "n", "1", "-p", "n_values", "2,3", "--jobs", "2"]
    result = qpm(*words, cwd=tmp_path, PYTHONIOENCODING="ascii")
    assert result.returncode == 0, result.stderr
    page = (tmp_path / "build" / "index.html").read_text("utf-8")
    note = "n = 1 (not 50), so its verdicts are not verdicts on the paper"
    assert note in result.stdout
    assert note in page
    assert "<th>Figure 1." in page


def test_a_pipe_that_has_no_greek_letters(toy):
    result = qpm(
        "run", "toy.ipynb", "-p", "a", "0", "-p", "b", "ε", cwd=toy, PYTHONIOENCODING="cp1252"
    )
    assert "AssertionError: \\u03b5" in result.stdout


def test_a_released_record_still_opens(tmp_path):
    shutil.copytree(ROOT / "tests" / "saved" / "record1", tmp_path / "figures")
    assert "51% of the entries are not zero" in write_index(tmp_path).read_text("utf-8")


def test_a_parameter_goes_to_the_notebooks_that_declare_it():
    runs = plan(
        catalogue.select(("4", "figures3_4_monte_carlo")),
        [("n", "3")],
        [("n_values", "[1,2],[3,4]")],
    )
    assert [run.parameters for run in runs] == [
        {"n": 3},
        {"n_values": [1, 2]},
        {"n_values": [3, 4]},
    ]
    assert len({run.folder for run in runs}) == 3


def test_the_folders_of_a_sweep_suit_windows_and_macos(toy):
    def folders(values, existing=()):
        notebooks = catalogue.select((str(toy / "toy.ipynb"),))
        return [run.folder for run in plan(notebooks, [], [("b", values)], existing)]

    made = folders("x,X,1,1.,a:b,a*b,nul,con.txt")
    assert made[0] == "b=x"
    assert len({name.lower().rstrip(". ") for name in made}) == 8
    assert not any(name.endswith(".") or set(name) & set('<>:"/\\|?*') for name in made)
    assert all(name.startswith("b=") for name in made)  # so none is the name of a device
    assert folders("X") == ["b=X"]
    assert folders("X", existing=made) == made[1:2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run 05 -p sampels 3", "'sampels'. Did you mean 'samples'?"),
        ("run 04 --sweep eps 1,2", "no chosen notebook has a parameter 'eps'"),
        ("run 05 -p n 3 --sweep n 1,2", "given twice"),
        ("run 99", "no notebook '99'"),
        ("run 04 -p output_dir x", "--out"),
        ("run 04 --sweep n ,", "needs values"),
    ],
)
def test_mistakes_stop_before_any_work(tmp_path, words, message):
    result = qpm_here(*words.split(), "--out", tmp_path / "out")
    assert result.returncode == 1
    assert message in result.stdout
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run toy.ipynb other/TOY.ipynb", "have one name"),
        ("run text.ipynb", "not a notebook that can be read"),
        ("run magic.ipynb", "must be plain Python"),
        ("run toy.ipynb --jobs 0", "take 1 or more"),
        ("run toy.ipynb --out other", "toy.json; choose another --out"),
        ("compare other other", "has no figure1.csv"),
    ],
)
def test_unusable_files_and_flags_are_named(toy, words, message):
    (toy / "other" / "figures").mkdir(parents=True)
    shutil.copy(toy / "toy.ipynb", toy / "other" / "TOY.ipynb")
    for name in ("text.ipynb", "other/figures/toy.json"):
        (toy / name).write_text("mine")
    cell = nbformat.v4.new_code_cell("%time a = 1", metadata={"tags": ["parameters"]})
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), toy / "magic.ipynb")
    result = qpm_here(*words.split(), cwd=toy)
    assert result.returncode
    assert message in result.stdout


def test_a_cell_that_runs_too_long_and_a_results_file_that_is_not_ours(toy):
    (toy / "results.csv").write_text("mine")
    result = qpm_here("run", "toy.ipynb", "-p", "a", "9", "--timeout", "2", "--out", ".", cwd=toy)
    assert "more than 2 s; raise --timeout" in result.stdout
    assert "results.csv, which is not ours" in result.stdout


def test_one_run_from_python(toy, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    (run,) = plan(catalogue.select((str(toy / "toy.ipynb"),)), [("a", "5")], [])
    assert execute.execute(run, toy / "out", 60)["files"] == ["toy.csv"]
    assert (toy / "out" / "figures" / "toy.csv").read_text() == "(5, 'x')"


def test_no_file_of_a_run_depends_on_the_locale(toy):
    """Python warns of each text file that is opened with no encoding."""
    settings = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    settings |= {"PYTHONWARNDEFAULTENCODING": "1"}
    result = qpm("run", "04", "-p", "n", "2", cwd=toy, **settings)
    assert result.returncode == 0, result.stderr
    assert not re.search(r"qpm_(lab|core).*EncodingWarning", result.stderr)
    assert "ζ⁻" in (toy / "build" / "index.html").read_text("utf-8")


def test_users_files_are_never_overwritten(tmp_path):
    (folder := tmp_path / "notebooks").mkdir()
    (mine := folder / "04_figure1_exact_solutions.ipynb").write_text("mine")
    assert "kept" in qpm_here("init", folder).stdout
    assert len(os.listdir(folder)) == len(NOTEBOOKS)
    assert "would overwrite" in qpm_here("run", "4", "--out", tmp_path).stdout
    (tmp_path / "index.html").write_text("mine")
    assert "index.html" in qpm_here("run", "4", "--out", tmp_path).stdout
    assert mine.read_text() == (tmp_path / "index.html").read_text() == "mine"


def test_list_shows_parameters_and_defaults():
    output = qpm_here("list").stdout
    assert "samples = 100" in output
    assert "perturbed problems of each kind" in output


def test_a_report_on_a_large_sparse_file(data, tmp_path):
    shutil.copy(data / "nlevp" / "schrodinger.mat", tmp_path / "my file.mat")
    words = ["-p", "path", "my file.mat", "-p", "near", "0.38", "-p", "window", "-0.34,0.59"]
    assert qpm_here("run", "10", *words, cwd=tmp_path).returncode == 0
    page = (tmp_path / "build" / "index.html").read_text("utf-8")
    assert re.search(r"0  0\.37\d+  0\.37\d+", page) and ".assumption" not in page
    for name, width in [("enclosures.csv", 2e-3), ("sharpened.csv", 1e-5)]:
        assert f'<a href="figures/{name}">' in page
        _, row = (tmp_path / "build" / "figures" / name).read_text().splitlines()
        lower, upper = map(float, row.split(",")[:2])
        assert lower < 0.37763308965 < upper < lower + width


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, route):
    source = tmp_path / "source"
    for name in ("qpm_core", "qpm_lab", "notebooks"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip, offline = (
        [sys.executable, "-m", "pip", "-q"],
        ["--no-deps", "--no-index", "--no-build-isolation"],
    )
    if route == "wheel":
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, source], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "test", "--no-gpg-sign"]):
            subprocess.run([*git, *words], check=True)
        requirement = f"git+{source.as_uri()}"
    subprocess.run(
        [*pip, "install", *offline, "--target", tmp_path / "site", requirement], check=True
    )
    shutil.rmtree(source)

    (work := tmp_path / "work").mkdir()
    installed = {
        "cwd": work,
        "command": tmp_path / "site" / "bin" / "qpm",
        "PYTHONPATH": str(tmp_path / "site"),
    }
    # Mark the installed copy, to be sure that it is the one that answers.
    (first,) = (tmp_path / "site" / "qpm_lab" / "notebooks").glob("01_*")
    first.rename(first.with_name("01_installed.ipynb"))
    assert qpm("init", "mine", **installed).returncode == 0
    assert (work / "mine" / "01_installed.ipynb").is_file()
    assert qpm("run", "04", "-p", "n", "5", **installed).returncode == 0
    assert (work / "build" / "figures" / "figure1.png").is_file()


@pytest.mark.parametrize(
    ("cells", "status"),
    [
        (["import sys; sys.exit(0)", "print(1)"], "failed"),
        (["import sys\nif True:\n    sys.exit()\nprint(1)"], "failed"),
        (["import sys\nsys.exit(0)"], "ok"),
    ],
)
def test_a_notebook_that_exits_half_way_did_not_finish(tmp_path, cells, status):
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    done = qpm_here("run", "mine.ipynb", cwd=tmp_path)
    (record,) = (json.loads(path.read_bytes()) for path in tmp_path.glob("build/*/mine*.json"))
    assert (record["status"], done.returncode) == (status, status == "failed")
    assert ("stopped early" in record["error"]) == (status == "failed")


def test_a_sweep_splits_only_at_its_outer_commas(toy):
    notebooks = catalogue.select((str(toy / "toy.ipynb"),))
    runs = plan(notebooks, [], [("a", "[[1,2],[3,4]], [(5,6),7],8"), ("b", "exp(-(x+1)),x")])
    assert [run.parameters["a"] for run in runs[::2]] == [[[1, 2], [3, 4]], [[5, 6], 7], 8]
    assert [run.parameters["b"] for run in runs[:2]] == ["exp(-(x+1))", "x"]


def test_a_formula_is_no_pattern_of_file_names_on_windows(monkeypatch):
    seen = {}
    monkeypatch.setattr(click.Group, "main", lambda self, *_, **options: seen.update(options))
    cli.main()
    assert seen == {"windows_expand_args": False}


@pytest.mark.skipif(os.name != "posix", reason="reads POSIX permissions")
def test_a_run_is_staged_in_an_ordinary_folder(tmp_path):
    """On Windows a file takes its permissions from the folder in which it was made."""
    code = "import glob, os\n(folder,) = glob.glob('build/.running-*')\n"
    code += "assert os.stat(folder).st_mode == os.stat('build').st_mode"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    assert qpm_here("run", "mine.ipynb", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("locked", ["figures/toy.csv", "figures/toy.json", "notebooks/toy.ipynb"])
def test_a_locked_file_loses_nothing(toy, monkeypatch, locked):
    """Windows refuses to move, replace or delete a file that is open in Excel."""
    out = toy / "out"

    def run(a):
        (item,) = plan(catalogue.select((str(toy / "toy.ipynb"),)), [("a", a)], [], [])
        return execute.execute(item, out, 60)

    def refusing(function):
        def guarded(*paths, **options):
            if str(out / locked) in map(str, paths):
                raise PermissionError(13, "The file is in use", str(out / locked))
            return function(*paths, **options)

        return guarded

    run("1")
    before = contents(out / "figures"), (out / "notebooks/toy.ipynb").read_bytes()
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    record = run("2")
    assert record["status"] == "failed" and Path(locked).name in record["error"]
    assert (contents(out / "figures"), (out / "notebooks/toy.ipynb").read_bytes()) == before
    assert (out / "notebooks/toy.unplaced-1/toy.csv").read_text() == "(2, 'x')"
    monkeypatch.undo()
    assert run("3")["status"] == "ok" and (out / "figures/toy.csv").read_text() == "(3, 'x')"
