import io as streams
import os

import h5py
import numpy as np
import pytest
from oracles import CASE_STUDY_SPECTRUM, dense, false_intervals
from scipy import io, sparse

import qpm_core as qpm
import qpm_lab as lab

TRUE = qpm.case_study(3)
NAMED = dict(zip(("A0", "A1", "A2"), TRUE.matrices, strict=True))


def assert_is_case_study(pencil):
    for A, B in zip(pencil.matrices, TRUE.matrices, strict=True):
        assert abs(dense(A) - B).max() < 1e-15
    assert max(pencil.errors) < 1e-12


@pytest.mark.parametrize(
    ("names", "found"),
    [
        (["octave_v7.mat"], "A2 is the identity"),
        (["octave_default.mat"], "matrices A0, A1, A2"),
        (["cell_of_coefficients.mat"], "coefficients"),
        (["A0.csv", "A1.csv"], "matrices A0, A1"),
        (["A1.csv", "A0.csv"], "matrices A0, A1"),
    ],
)
def test_files_from_octave(data, names, found):
    pencil = lab.load(*(data / "inputs" / name for name in names))
    assert_is_case_study(pencil)
    assert found in pencil.source


def test_five_digits_from_octave(data):
    with pytest.warns(UserWarning, match="only 5 significant digits.*errors"):
        pencil = lab.load(*(data / "inputs" / f"A{p}_five_digits.csv" for p in (0, 1)))
    found = lab.enclose(pencil)
    assert not false_intervals(found.lower, found.upper, CASE_STUDY_SPECTRUM)


def test_squared_truncation_from_octave(data):
    with pytest.warns(UserWarning, match="Galerkin method again, and it can pollute"):
        lab.load(data / "inputs" / "squared_truncation.mat")


@pytest.mark.parametrize(
    ("name", "zeta", "point"),
    [
        ("sign1", 2 * (0.290811150898534 + 0.035395582590290j) - 1, 1 - np.sqrt(2)),
        ("dirac", 0.8671263 + 0.0440066j, np.sqrt(3) / 2),
        ("schrodinger", -0.40962732 + 3.7e-4j, -0.40962731973),
        ("schrodinger", 0.37763309 + 5.5e-4j, 0.37763308965),
        ("schrodinger", 1.18195276 + 3.7e-3j, 1.18191697493),
    ],
)
def test_second_order_problems_from_nlevp(data, name, zeta, point):
    pencil = lab.load(data / "nlevp" / f"{name}.mat")
    assert pencil.is_sparse == ("negated" in pencil.source) == (name == "schrodinger")
    found = lab.enclose(pencil, near=point)
    assert found.zeta[0].real == pytest.approx(zeta.real, abs=1e-7)
    assert found.zeta[0].imag == pytest.approx(zeta.imag, rel=0.02)
    assert found.lower[0] < point < found.upper[0]


def save_mat73(path, variables):
    """The layout that MATLAB's save -v7.3 writes."""

    def numbers(A):
        return np.rec.fromarrays([A.real, A.imag], names="real,imag") if np.iscomplexobj(A) else A

    def write(group, name, A):
        if isinstance(A, list):
            items = [write(file.require_group("#refs#"), str(j), C).ref for j, C in enumerate(A)]
            node = group.create_dataset(name, data=np.array([items]).T, dtype=h5py.ref_dtype)
        elif sparse.issparse(A):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(A.shape[0])
            node["data"] = numbers(A.data)
            node["ir"], node["jc"] = A.indices.astype(np.uint64), A.indptr.astype(np.uint64)
        else:
            node = group.create_dataset(name, data=numbers(A.T))
        node.attrs["MATLAB_class"] = np.bytes_("cell" if isinstance(A, list) else "double")
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, A in variables.items():
            write(file, name, A)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_octave(path, variables):
    def block(name, A):
        if isinstance(A, list):
            head = f"# name: {name}\n# type: cell\n# rows: 1\n# columns: {len(A)}\n"
            return head + "".join(block("<cell-element>", C) for C in A)
        entries, kind, body = sparse.coo_array(A.astype(complex)), "complex matrix", ""
        if sparse.issparse(A):
            kind = f"sparse complex matrix\n# nnz: {entries.nnz}"
            for j, k, z in zip(*entries.coords, entries.data.tolist(), strict=True):
                body += f"{j + 1} {k + 1} ({z.real},{z.imag})\n"
        else:
            body = "".join(
                "".join(f" ({z.real},{z.imag})" for z in row) + "\n" for row in A.tolist()
            )
        return f"# name: {name}\n# type: {kind}\n# rows: 7\n# columns: 7\n{body}\n\n"

    path.write_text("".join(block(name, A) for name, A in variables.items()))


def save_mat(path, variables):
    def cell(items):
        array = np.empty(len(items), object)
        array[:] = items
        return array

    io.savemat(path, {k: cell(v) if isinstance(v, list) else v for k, v in variables.items()})


COEFFICIENTS = [TRUE.A0, -2 * TRUE.A1, TRUE.A2]
CONTENTS = {
    "named": NAMED,
    "lower case, with other variables": {"a0": TRUE.A0, "a1": TRUE.A1, "x": np.eye(7)},
    "negated": {name: -A for name, A in NAMED.items()},
    "coefficients": {f"C{p}": C for p, C in enumerate(COEFFICIENTS)},
    "cell": {"coeffs": COEFFICIENTS},
    "sparse": {name: sparse.csc_array(A) for name, A in NAMED.items()},
}


@pytest.mark.parametrize("content", CONTENTS)
@pytest.mark.parametrize("save", [save_mat, save_mat73, save_octave])
def test_containers_whole_and_truncated(tmp_path, save, content):
    save(path := tmp_path / "m.mat", CONTENTS[content])
    assert_is_case_study(pencil := lab.load(path))
    assert pencil.is_sparse == (content == "sparse")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    with pytest.raises(ValueError, match="truncated"):
        lab.load(path)


def test_a_mat_file_cut_in_its_last_variable_is_not_read_without_it(tmp_path):
    io.savemat(path := tmp_path / "m.mat", NAMED, do_compression=True)
    whole = path.read_bytes()
    for missing in range(1, 80, 7):
        path.write_bytes(whole[:-missing])
        with pytest.raises(ValueError, match="truncated"):
            lab.load(path)


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        (".npy", np.save),
        (".txt", np.savetxt),
        (".mtx", io.mmwrite),
        (".mtx", lambda path, A: io.mmwrite(path, sparse.coo_array(A))),
        (".npz", lambda path, A: sparse.save_npz(path, sparse.csr_array(A))),
        (".mat", lambda path, A: io.savemat(path, {"M": A}, format="4")),
    ],
)
def test_one_file_for_each_matrix(tmp_path, suffix, save):
    paths = [tmp_path / f"{name}{suffix}" for name in ("square", "operator", "gram")]
    for path, A in zip(paths, TRUE.matrices, strict=True):
        save(path, A)
    assert_is_case_study(lab.load(*paths))
    paths[1].write_bytes(paths[1].read_bytes()[:-60])
    with pytest.raises(ValueError, match=f"operator{suffix}.*truncated"):
        lab.load(*paths)


def table(A, separator=",", unit="i"):
    rows = [[f"{z.real!r}{z.imag:+}{unit}" for z in row] for row in A.tolist()]
    return "".join(separator.join(row) + "\n" for row in rows)


def labelled(A, header, labels):
    rows = zip(labels, table(A).splitlines(), strict=True)
    return ",".join(header) + "\n" + "".join(f"{label},{row}\n" for label, row in rows)


SPELLINGS = {
    "j": lambda A: table(A, unit="j").encode(),
    "spaces": lambda A: table(A, "  ").replace("+", " + ").encode(),
    "byte-order mark": lambda A: table(A).encode("utf-8-sig"),
    "utf-16": lambda A: table(A, "\t").encode("utf-16"),
    "utf-16 unmarked": lambda A: table(A).encode("utf-16-be"),
    "crlf and blank lines": lambda A: table(A).replace("\n", "\r\n\r\n").encode(),
    "title": lambda A: ("Größe 7, n = 3\n,,,\n" + table(A)).encode("cp1252"),
    "header": lambda A: ("a,b,c,d,e,f,g\n" + table(A)).encode(),
    "numbered header": lambda A: ("0,1,2,3,4,5,6\n" + table(A)).encode(),
    "pandas": lambda A: labelled(A, ["", *"0123456"], range(7)).encode(),
    "labels": lambda A: labelled(A, ["row", *"abcdefg"], "abcdefg").encode(),
    "decimal commas": lambda A: table(A, ";").replace(".", ",").encode(),
    "trailing separator": lambda A: table(A).replace("\n", ",\n").encode(),
    "unicode minus": lambda A: table(A).replace("-", "−").encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_as_people_save_it(tmp_path, spelling):
    for name in ("A0", "A1"):
        (tmp_path / f"{name}.csv").write_bytes(SPELLINGS[spelling](NAMED[name]))
    assert_is_case_study(lab.load(tmp_path / "A0.csv", tmp_path / "A1.csv"))


@pytest.mark.parametrize("form", ["%.5g", "%.3f", "%.7e", "single"])
@pytest.mark.parametrize("scale", [1, 1e7])
def test_lost_digits_are_covered(tmp_path, form, scale):
    true = lab.schrodinger(np.cos, (0, 3 * np.pi), 12, 2)
    matrices = [scale * dense(A) for A in true.matrices]
    paths = [tmp_path / f"A{p}.{'npy' if form == 'single' else 'txt'}" for p in range(3)]
    for path, A in zip(paths, matrices, strict=True):
        np.save(path, A.astype(np.float32)) if form == "single" else np.savetxt(path, A, form)
    with pytest.warns(UserWarning, match="significant digits"):
        pencil = lab.load(*paths)
    for A, B, error in zip(pencil.matrices, matrices, pencil.errors, strict=True):
        assert error / 1000 < np.linalg.norm(A - B, 2) <= error
    assert lab.load(*paths, errors=1).errors == (1, 1, 1)


def test_short_exact_entries_are_exact(tmp_path):
    (tmp_path / "A0.txt").write_text("10 0.5\n0.5 2.25\n")
    (tmp_path / "A1.txt").write_text("1 0\n0 -1\n")
    assert lab.load(tmp_path / "A0.txt", tmp_path / "A1.txt").errors == (0, 0, 0)


def npy_header(shape):
    file = streams.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


MARKET = b"%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no numbers"),
        (b"1,2\n3,x\n", "line 2, column 2: 'x'"),
        (b"1,,3\n1,2,3\n1,2,3\n", "line 1, column 2"),
        (b"1,2,3\n4,5,6\n", "not square"),
        (b"1.234;0,5\n0,5;1\n", "ambiguous"),
        (b"1,(0.5)\n(0.5),1\n", "brackets mean a negative"),
        (b"#DIV/0!,2\n2,1\n", "line 1, column 1: '#DIV/0!'"),
        (b'"1,234",0\n0,1\n', "thousands"),
        (b"1,nan\n0,1\n", "NaN"),
        (b"\x1f\x8b\x08\0\0\0\0\0", "truncated"),
        (b"\x07\x8b\x08\0\0\0\0\0", "no format"),
        (npy_header((10**6, 10**6)), "too large"),
        (npy_header((9000, 9000)), "truncated"),
        (MARKET + b"9000000000 9000000000 1\n1 1 1\n", "too large"),
        (MARKET + b"1 1 1\n1 1 0,5\n", "decimal points"),
        (b"# name: A0\n# type: matrix\n# rows: 999999\n# columns: 999999\n1\n", "too large"),
    ],
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "first").write_bytes(content)
    (tmp_path / "second").write_text("1 0\n0 1\n")
    with pytest.raises(ValueError, match=f"first.*{message}"):
        lab.load(tmp_path / "first", tmp_path / "second")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["A0", "A2"], "A1 is missing"),
        (["C0", "C1"], "C2 is missing"),
        (["C0", "C1", "C2", "C3"], "not quadratic"),
        (["K", "M"], "holds K, M; expected A0"),
        (["A0", "a0", "A1"], "A0 is given twice"),
        (["M"], "one file for each"),
    ],
)
def test_missing_matrices(tmp_path, names, message):
    np.savez(tmp_path / "m.npz", **dict.fromkeys(names, np.eye(2)))
    with pytest.raises(ValueError, match=message):
        lab.load(tmp_path / "m.npz")


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.savez(tmp_path / "m.npz", A0=np.array([Marker()]), A1=np.eye(1))
    with pytest.raises(ValueError, match="pickled"):
        lab.load(tmp_path / "m.npz")
    assert not (tmp_path / "unpickled").exists()
