"""The true matrices lie within the `errors` that `load` sets."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import dense
from scipy import sparse

import qpm_lab as lab
from qpm_lab.files.digits import lost_digits
from qpm_lab.files.numerals import Unusual, scan


def general(x):
    """A spreadsheet's General style: eleven characters, or else six digits and an exponent."""
    if x and not 1e-4 <= abs(x) < 1e11:
        return f"{x:.6G}"
    return f"{round(x, max(0, 10 - len(str(int(abs(x)))))):.11g}"


FORMS = ["%.3g", "%.5g", "%.10g", "%.17g", "%.3e", "%.18e", "%.2f", "%.4f", "%12.8f", "%+.6E"]
SPELLINGS = {form: form.__mod__ for form in FORMS}
SPELLINGS |= {
    "repr": repr,
    "general": general,
    "single, short": lambda x: str(np.float32(x)),
    "single, long": lambda x: f"{np.float32(x):.18e}",
    "single, nine": lambda x: f"{np.float32(x):.9g}",
    "mixed": lambda x: f"{x:.{4 if hash(x) % 3 else 17}g}",
}


def write(path, A, spell, layout):
    n, is_complex = len(A), np.iscomplexobj(A)

    def cell(z, form):
        parts = spell(float(z.real)).strip(), spell(float(z.imag)).strip()
        return form.format(*parts).replace("+-", "-").replace("++", "+") if is_complex else parts[0]

    field, both = "complex" if is_complex else "real", list(np.ndindex(n, n))
    lower = [(j, k) for k, j in both if j >= k]
    if layout in (",", "\t", " "):
        lines = [layout.join(cell(z, "{}+{}i") for z in row) for row in A]
    elif layout == "octave":
        lines = ["# name: M", f"# type: {'complex ' * is_complex}matrix", f"# rows: {n}"]
        lines += [f"# columns: {n}", *(" ".join(cell(z, "({},{})") for z in row) for row in A)]
    elif layout == "array":
        lines = [f"%%MatrixMarket matrix array {field} general", f"{n} {n}"]
        lines += [cell(A[j, k], "{} {}") for k, j in both]
    elif layout == "triangle":
        lines = [f"%%MatrixMarket matrix array {field} hermitian", f"{n} {n}"]
        lines += [cell(A[j, k], "{} {}") for j, k in lower]
    else:  # unassembled: each entry is the sum of two larger ones
        lines = [f"%%MatrixMarket matrix coordinate {field} hermitian", f"{n} {n} {2 * len(lower)}"]
        lines += [
            f"{j + 1} {k + 1} {cell(c * A[j, k], '{} {}')}" for c in (2, -1) for j, k in lower
        ]
    path.write_text("\n".join(lines) + "\n")


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=400)
@given(
    st.integers(0, 10**9),
    st.lists(st.sampled_from(sorted(SPELLINGS)), min_size=2, max_size=2),
    st.sampled_from([",", "\t", " ", "octave", "array", "triangle", "coordinate"]),
)
def test_errors_cover_the_true_matrices(tmp_path_factory, seed, spellings, layout):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("digits")
    n = rng.integers(3, 9)
    X = rng.normal(size=(2, n, n)) * 10 ** (rng.choice([0, 3]) * rng.normal(size=(2, n, n)))
    X = X + 1j * rng.normal(size=X.shape) if rng.random() < 0.3 else X
    X *= rng.choice([1, 1e-6, 1e5, 1e12]) * np.maximum(rng.random(X.shape) < 0.7, np.eye(n))
    true = X + X.conj().transpose(0, 2, 1)
    for p in (0, 1):
        write(folder / f"A{p}", true[p], SPELLINGS[spellings[p]], layout)
    pencil = lab.load(folder / "A0", folder / "A1")
    for p in (0, 1):
        assert np.linalg.norm(dense(pencil.matrices[p]) - true[p], 2) <= pencil.errors[p]
        if spellings[p] in ("%.17g", "%.18e", "repr") and spellings[0] == spellings[1]:
            assert pencil.errors[p] < 1e-11 * abs(true[p]).max()


def load_texts(folder, *texts):
    for p, text in enumerate(texts):
        (folder / f"A{p}").write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pencil = lab.load(*(folder / f"A{p}" for p in range(len(texts))))
    return pencil, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("A0", "A1", "error"),
    [
        ("1.0000", "1.0000", 5e-5),
        ("9.6963e+08", "31139", 0.5),
        ("1.2346e+02", "11", 5e-3),
        ("0.11111111111111111", "0.33333", 5e-6),
        ("0.33333 0\n0 0.14285714285714285", "0.33333 0\n0 0.14285714285714285", 5e-6),
    ],
)
def test_the_rule(tmp_path, A0, A1, error):
    pencil, said = load_texts(tmp_path, A0, A1)
    assert error <= pencil.errors[1] < 1.1 * error
    assert "significant digits" in said


def test_a_file_that_is_taken_as_exact_says_so(tmp_path):
    pencil, said = load_texts(tmp_path, "10 0.5\n0.5 2.25", "1.0 0\n0 -1")
    assert (pencil.errors, said) == ((0, 0, 0), "")
    assert "taken as exact" in lab.enclose(pencil).assumption


def test_a_zero_with_an_exponent_is_exact(tmp_path):
    pencil, _ = load_texts(tmp_path, *["1.234e-20 0.000e+00\n-0.000e+00 1.000e-20"] * 2)
    assert 5e-24 <= pencil.errors[1] < 6e-24


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "stored",
    [
        np.array([[1]], np.longdouble) / 3,
        np.array([[2**53 + 1]]),
        sparse.coo_array(([1e16, 1.0, -1e16], ([0] * 3, [0] * 3))),
        sparse.coo_array((np.int8([100, 100]), ([0] * 2, [0] * 2))),
    ],
)
def test_binary_files_that_double_precision_changes(tmp_path, stored):
    path = tmp_path / ("M.npz" if sparse.issparse(stored) else "M.npy")
    (sparse.save_npz if sparse.issparse(stored) else np.save)(path, stored)
    entries = (stored.data if sparse.issparse(stored) else stored).ravel().tolist()
    true = sum(Fraction(*x.as_integer_ratio()) for x in entries)
    pencil = lab.load(path, path)
    assert abs(Fraction(dense(pencil.A1)[0, 0]) - true) <= pencil.errors[1]


@pytest.mark.parametrize("first", ["0.33333334", "1.0"])
def test_large_singles_that_are_padded_with_zeros(tmp_path, first):
    (path := tmp_path / "A.txt").write_text(f"{first} 0.0\n0.0 33333334000000.0\n")
    with pytest.warns(UserWarning, match="single precision"):
        assert lab.load(path, path).errors[1] >= 33333334000000 - 1e14 / 3


def test_a_lone_matrix():
    assert lost_digits(np.array([[0.33333]]), as_text=True) == (5, pytest.approx(5e-6, rel=0.01))
    assert lost_digits(np.array([[0.33333]]), as_text=False) == (15, 0)


@settings(max_examples=500)
@given(st.text("019+-.eE", min_size=1, max_size=7))
def test_the_scanner_knows_a_number_when_python_does(word):
    try:
        float(word)
    except ValueError:
        with pytest.raises(Unusual):
            scan(word.encode())
    else:
        mantissa, _, exponent = word.lower().partition("e")
        if float(mantissa) and len(exponent) < 5:
            place = int(exponent or 0) - len(mantissa.partition(".")[2])
            assert scan(f"7 {word}\n".encode())["place"].tolist() == [0, place]
