"""Break each theorem's formula in its notebook, and see that the notebook's check notices."""

import re

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from oracles import ROOT
from scipy import io, special

import qpm_core as qpm
import qpm_lab as lab
from qpm_core.model import LAMBDA_MINUS
from qpm_lab.notebook import Claims, TheoremViolated

QUICK = {
    "01": {"n": 10, "n_values": [4, 6]},
    "02": {"n": 14},
    "03": {"n": 14, "delta": 0.07, "n_values": [5, 10], "samples": 1},
    "04": {"n": 10},
    "05": {"n": 10, "samples": 3},
    "06": {"n_values": [5, 15], "samples": 50, "repeats": 2},
    "07": {"n": 10, "n_values": [2, 4]},
    "08": {"n_values": [6, 16, 50]},
    "15": {"elements": 60, "samples": 2, "width": 0.05},
    "16": {"potential": "cos(x)", "period": "2*pi", "window": [-1, 0]},
    "17": {"n": 14, "delta": 0.07, "n_values": [5, 10]},
}
GALERKIN, NONE = "qpm.galerkin(pencil)", "no perturbed solution pollutes"
# The notebook, its formula, the broken formula, and words of the claim that must then fail.
BREAKS = [
    ("01", "distance_to_spectrum(x) - F", "distance_to_spectrum(x) - F_hat", "F(x) is at least"),
    ("01", "norm(Av - rho * v,", "norm(Av,", "Rayleigh quotient"),
    ("01", "- abs(every.imag)", "- 0.99 * abs(every.imag)", "Every solution of (Q)"),
    ("02", "delta**2 + 2 * delta", "delta**2 + delta", "Lemma 1"),
    ("02", "alpha / betas[name] ** 2", "alpha", "Theorem 1"),
    ("02", "alpha / betas[name] ** 2", "alpha / betas[name]", "Theorem 1"),
    ("02", "weight(zeta, errors) / beta**2", "weight(zeta, errors)", "Theorem 2"),
    ("02", "weight(zeta, errors) / beta**2", "weight(zeta, errors) / beta", "Theorem 2"),
    ("02", "return e0 + 2", "return 0.99 * e0 + 2", "Theorem 2"),
    ("02", "2 * e1 * abs(zeta)", "e1 * abs(zeta)", "Theorem 2"),
    ("02", "e2 * abs(zeta) ** 2", "e2 * abs(zeta)", "Theorem 2"),
    ("02", "zeta.imag**2 + weight", "weight", "Theorem 2"),
    ("02", "np.sqrt(weight(zeta, errors)) / beta", "np.sqrt(weight(zeta, errors))", "simpler"),
    ("03", "(pencil.matrices + errors)", "(pencil.matrices + 3 * errors)", "Theorem 3 (a)"),
    ("03", "- lam) >= delta for", "- lam) >= 1.2 * delta for", "Theorem 3 (a)"),
    ("03", "0.99 * errors, *rings", "1.02 * errors, *rings", "Theorem 3"),
    ("03", "1.01 * worst", "0.99 * worst", "is sharp"),
    ("03", "(polluted.A1 @ polluted.A1,", "(polluted.A0,", "The control"),
    ("03", "rng.uniform(-0.2, 0.2, x.size)", "rng.uniform(0, 0, x.size)", "meet (H)"),
    ("03", "0.99 * worst_errors", "1.05 * worst_errors", "a double eigenvalue"),
    ("04", "<= abs(zeta.imag) + 1e-6", "<= zeta.imag**2 + 1e-6", "Every solution"),
    ("05", " + (eps + 1e-12) * (1 + abs(zeta)) ** 2", " + 1e-12", "Theorem 2"),
    (
        "05",
        "np.array([qpm.monte_carlo(pencil, e, kind, 3, seed) for kind in KINDS])",
        GALERKIN,
        NONE,
    ),
    ("05", "eps / N * np.ones", "eps / (N - 1) * np.ones", "all ones"),
    ("06", "error_weight(eps + ROUNDING, zeta)", "error_weight(ROUNDING, zeta)", "Theorem 2"),
    ("06", "largest_ratio(every, BITING)", f"largest_ratio({GALERKIN}, BITING)", NONE),
    ("06", "(pencil.size * denominator)", "(2 * pencil.size * denominator)", "First-order"),
    ("06", "(E1 - LAMBDA_MINUS * E2)", "(E2 - LAMBDA_MINUS * E1)", "A structured error moves"),
    ("06", "np.sqrt(eps + exact[-1].imag ** 2)", "np.sqrt(2 * eps)", "A0 + εI"),
    ("07", "(f.lower, f.upper)", "(f.lower + 1e-5, f.upper - 1e-5)", "Every enclosure"),
    ("07", "r**2 / (b - rho)", "r**2 / b", "Kato–Temple"),
    ("07", "r**2 / (rho - a)", "r**2 / (b - rho)", "Kato–Temple"),
    ("07", "a + 1 / tau_a.max()", "a + 0.999 / tau_a.max()", "Lehmann"),
    ("08", "actual * g / predicted**2", "actual / predicted**2", "Kato–Temple"),
    ("15", "z.imag**2 + weight", "z.imag**2 + weight / 2", "Theorem 2"),
    ("15", "np.log10(5 / largest_share)", "np.log10(0.05 / largest_share)", "Rounded"),
    ("15", "largest_ratio(impostor, size)]", "largest_ratio(zeta, size)]", "a control fails"),
    ("16", "(np.cos(x) - energy)", "(1.000001 * np.cos(x) - energy)", "transfer matrix"),
    ("16", "<= abs(in_view.imag) + 1e-7", "<= in_view.imag**2", "meets the spectrum"),
    ("17", "lower_bound = delta**2 / 4", "lower_bound = delta / 4", "Lemmas 8 and 9"),
    ("17", "[E, -phase * E,", "[E, phase * E,", "Lemmas 6 and 7"),
    ("17", "share * errors", "1.01 * share * errors", "Lemmas 6 and 7"),
    ("17", "(pencil, name) for pencil in pencils", "(pencil, name) for pencil in controls", "real"),
    ("17", "(pencil.A1 @ pencil.A1,", "(pencil.A0,", "The control"),
]


def run(number, *change, **parameters):
    """Run a notebook's code here, at small sizes. Returns its variables."""
    (path,) = (ROOT / "notebooks").glob(f"{number}_*.ipynb")
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    skipped = {"parameters", "skip-execution", "solution"}
    source = "\n".join(c.source for c in cells if not skipped & {*c.metadata.get("tags", [])})
    if change:
        assert source.count(change[0]) == 1
        source = source.replace(*change)
    namespace = {}
    exec(cells[0].source, namespace)
    namespace |= QUICK[number] | parameters
    exec(source, namespace)
    return namespace


def failures(claims: Claims):
    return [row["claim"] for row in claims.rows if row["verdict"] != "holds"]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))


@pytest.mark.parametrize("number", QUICK)
def test_unbroken_it_passes(number):
    failed = " ".join(failures(run(number)["claims"]))
    assert not [claim for broken, *_, claim in BREAKS if broken == number and claim in failed]


@pytest.mark.parametrize(("number", "formula", "broken", "claim"), BREAKS)
def test_broken_it_fails(number, formula, broken, claim):
    try:
        failed = " ".join(failures(run(number, formula, broken)["claims"]))
    except TheoremViolated as error:
        failed = str(error)
    assert claim in failed


def test_the_approximation_of_a_true_eigenvalue_is_never_marked_spurious():
    is_spurious = run("01")["is_spurious"]
    for n in range(1, 151):  # the slider's range
        pencil, e0 = qpm.case_study(n), np.eye(2 * n + 1)[n]
        values, vectors = np.linalg.eigh(pencil.A1)
        left, right = 1 / LAMBDA_MINUS, 1 / (LAMBDA_MINUS - 1)
        eigenfunction = left * e0 + (right - left) * (pencil.A1 @ e0 - e0)
        assert not is_spurious(values)[np.argmax(abs(eigenfunction.conj() @ vectors))]
        assert is_spurious(values).any()


@pytest.mark.parametrize("number", ["02", "03", "05", "06", "15"])
def test_with_no_error_the_theorems_hold(number):
    rows = run(number, eps=0)["claims"].rows
    assert "holds" in [row["verdict"] for row in rows if "Theorem" in row["claim"]]
    assert "nan" not in " ".join(row["measured"] for row in rows)


def test_a_small_steady_error_is_judged_by_the_right_formula():
    assert "A0 + εI" not in " ".join(failures(run("06", eps=0.001)["claims"]))


def number_of(namespace, name):
    (value,) = [row[name] for row in namespace["claims"].numbers.values() if name in row]
    return value


def test_galerkin_pollutes_the_default_problem_of_notebook_15():
    found = run("15", elements=100)
    # Mathieu's equation gives the edges of the first gap of -u'' + cos x.
    bottom, top = special.mathieu_b(1, 2) / 4, special.mathieu_a(1, 2) / 4
    in_gap = [value for value in found["galerkin"] if bottom + 0.1 < value < top - 0.1]
    assert len(in_gap) == 3
    assert number_of(found, "eigenvalue") == pytest.approx(0.3776330896484835, abs=1e-8)


def test_notebook_15_on_a_formula_whose_eigenvalue_is_known():
    found = run("15", potential="-6*sech(x)^2", interval="[-12, 12]", near=-0.9)
    assert number_of(found, "eigenvalue") == pytest.approx(-1, abs=1e-8)
    assert not failures(found["claims"])


@pytest.mark.parametrize("n", [3, 90])  # the larger is cut down for the figures
def test_notebook_15_on_a_file(tmp_path, n):
    exact = qpm.case_study(n)
    io.savemat(tmp_path / "my.mat", {"A0": exact.A0, "A1": exact.A1})
    found = run("15", path=tmp_path / "my.mat", near=0.3, width=0.5)
    lower, upper = (number_of(found, f"eigenvalue_{end}") for end in ("lower", "upper"))
    assert lower < LAMBDA_MINUS < upper < lower + 0.5
    assert not failures(found["claims"])

    # The worst error of the largest ε takes the enclosure to the width that was asked for.
    eps, eye = number_of(found, "largest_eps"), np.eye(exact.size)
    worst = [A + sign * eps * eye for A, sign in zip(exact.matrices, (1, -1, 1), strict=True)]
    (width,) = lab.enclose(qpm.QuadraticPencil(*worst, errors=eps), near=found["zeta"]).width
    assert 0.45 < width < 0.505


@pytest.mark.parametrize(
    "given", [{"interval": [-20, 20], "elements": 400, "width": 0.01}, {"width": 1e-4}]
)
def test_notebook_15_aims_at_the_width_that_its_own_enclosure_meets(given):
    found = run(
        "15", **{"potential": "x^4", "interval": [-5, 5], "elements": 100, "near": 1} | given
    )
    assert found["first"].width[0] < number_of(found, "width_aimed_at") == given["width"]
    assert not failures(found["claims"])


def test_notebook_15_on_galerkins_method_in_disguise(tmp_path, capsys):
    A1 = qpm.case_study(3).A1
    io.savemat(tmp_path / "my.mat", {"A0": A1 @ A1, "A1": A1})
    rows = run("15", path=tmp_path / "my.mat", near=0.5)["claims"].rows
    assert all(row["verdict"] != "holds" and "Galerkin's method" in row["measured"] for row in rows)
    assert "digits are enough" not in capsys.readouterr().out


def test_notebook_15_gives_the_distance_and_names_only_its_own_parameters(capsys):
    found = run("15", potential="x^2", interval=[-3, 3], near=9, width=1e-3)
    distance = number_of(found, "distance_from_near")
    assert distance == pytest.approx(abs(number_of(found, "eigenvalue") - 9))
    assert f"at the distance {distance:.2g} from near" in repr(found["claims"])
    printed = capsys.readouterr().out
    assert "a longer interval" in printed
    assert not re.search(r"\b(tol|window|crystal|breakpoints)\b|Markdown", printed)


@pytest.mark.parametrize("potential", ["cos(x", "sqrt(x)"])
def test_notebook_15_refuses_a_formula_at_the_parameters(potential):
    with pytest.raises(ValueError, match=r"^potential must be") as error:
        run("15", potential=potential)
    assert error.value._render_traceback_() == [f"Mend the parameters above: {error.value}"]
