"""The forms that real tools write: each is read rightly, or refused by name."""

import gzip
import lzma
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
from oracles import dense
from scipy import io

import qpm_core as qpm
import qpm_lab as lab
from qpm_core._support import validation

MATRICES = {"A0": np.diag([1.0, 4]), "A1": np.diag([1.0, 2])}
MARKET = "%%MatrixMarket matrix coordinate "


def octave(name, A):
    rows = "".join(f" {a:g} {b:g}\n" for a, b in A)
    return f"# name: {name}\n# type: matrix\n# rows: 2\n# columns: 2\n{rows}\n\n"


STALE = octave("A1", 10 * np.eye(2))
STRUCT = "# name: old\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: {}\n"


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    "other",
    [
        STRUCT.format(1) + STALE,
        STRUCT.format(2) + STRUCT.format(1) + STALE + STALE,
        "# name: f\n# type: function handle\n@<anonymous>\n@(x) A1 * x\n# length: 1\n" + STALE,
        "# name: c\n# type: cell\n# ndims: 3\n 1 1 2\n" + 2 * (STRUCT.format(1) + STALE),
        f"# name: s\n# type: string\n# elements: 1\n# length: {len(STALE)}\n{STALE}\n\n",
    ],
)
def test_nested_variables_do_not_shadow(tmp_path, other, first):
    own = "".join(octave(*item) for item in MATRICES.items())
    (tmp_path / "m").write_text(other + own if first else own + other)
    assert np.array_equal(lab.load(tmp_path / "m").A1, MATRICES["A1"])


def struct_in_octave(path):
    path.write_text(STRUCT.format(2) + "".join(octave(*item) for item in MATRICES.items()))


def struct_in_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("s").update(MATRICES)
        file["s"].attrs["MATLAB_class"] = np.bytes_("struct")


def big_endian(path):
    header = struct.pack(">5i", 1000, 2, 2, 0, 3)
    variables = (f"{k}\0".encode() + A.astype(">f8").tobytes() for k, A in MATRICES.items())
    path.write_bytes(b"".join(header + variable for variable in variables))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
@pytest.mark.parametrize(
    "save",
    [
        struct_in_octave,
        struct_in_hdf5,
        big_endian,
        lambda path: io.savemat(path, {"s": MATRICES | {"note": "x"}, "n": 2}),
    ],
)
def test_forms_that_are_read(tmp_path, save, pack):
    save(path := tmp_path / "m.mat")
    path.write_bytes(pack(path.read_bytes()))
    assert np.array_equal(lab.load(path).A1, MATRICES["A1"])


@pytest.mark.parametrize("number", ["0.5900000000000000-104", "+5.900000000000000D-105 % note"])
def test_fortran_exponents(tmp_path, number):
    (path := tmp_path / "m").write_text(f"{MARKET}real symmetric\n2 2 2\n1 1 1\n2 1 {number}\n")
    assert dense(lab.load(path, path).A1).tolist() == [[1, 5.9e-105], [5.9e-105, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1/3\t1/7\t1/7\n1/7\t2\t0\n1/7\t0\t3\n", "a fraction"),
        ("pi,pi/2,pi/2\npi/2,2,0\npi/2,0,3\n", "'pi' is not a number"),
        ("5%,1%,1%\n1%,2,0\n1%,0,3\n", "'5%' is not a number"),
        ("NA,1,2\n1,2,0\n2,0,3\n", "NaN"),
        ("1.0 0.58-104\n0.58-104 2.0\n", "lost its E"),
        (" (1.0,0.0) (0.5,0.25)\n (0.5,-0.25) (2.0,0.0)\n", r"Fortran's complex form"),
        ("2.\t1.5*^-7\n1.5*^-7\t2.\n", "Mathematica"),
        ("[[1, 0],\n [0, 2]]\n", "brackets"),
        (",-1,1\n-1,1.0,0.0\n1,0.0,2.0\n", "labels.*pandas"),
        ("2\n1 0\n0 2\n", "size line"),
        ("2 2\n1 0\n0 2\n", "size line"),
        ("1 1 1\n2 2 4\n", "triplets"),
        ("1 1 1\n2 2 4\n3 3 9\n", "triplets"),
        ("i,j,value\n0,0,1.5\n0,1,4\n1,0,4\n1,1,2\n", "triplets"),
        ("1.5\n0 2\n", "whole matrix"),
        ("1.5 0 0 1\n0 -1 2 0\n", "real and imaginary"),
        ("title key\n4 1 1 2\nRSA 2 2 2 0\n", "Harwell-Boeing"),
        (MARKET + "integer general\n1 1 1\n1 1 1.5\n", "contradict.*not whole"),
        (MARKET + "real symmetric\n2 2 2\n2 1 4\n1 2 4\n", "contradict.*both triangles"),
        (MARKET + "real general\n1 1 1\n1 1 4 2\n", "contradict.*3 numbers"),
        (MARKET + "complex general\n1 1 1\n1 1 4\n", "contradict.*4 numbers"),
        (MARKET + "real general\n1 1 1\n1 1 4\n1 1 5\n", "contradict.*2 entries"),
        (MARKET + "real general\n2 2 1\n1 2.5 3\n", "contradict.*index"),
        (MARKET + "real general\n2 2 1\n0 0 3\n", "count from 1"),
        (MARKET + "real general\n1 1 1\n1 1 1.2.3\n", "not all decimal"),
        ("Octave-1-L\0", "save -v7"),
        ("\x89HDF\r\n", "HDF5"),
        ("\x80\x04\x95", "pickle"),
    ],
)
def test_forms_that_are_refused_by_name(tmp_path, content, message):
    (path := tmp_path / "m").write_bytes(content.encode("latin-1"))
    with pytest.raises(ValueError, match=message) as caught:
        lab.load(path, path)
    assert "truncated" not in str(caught.value)


@pytest.mark.parametrize(
    ("variables", "message"),
    [({"s": MATRICES, "t": MATRICES}, "ambiguous"), (MATRICES | {"A2": "eye"}, "A2 is not a")],
)
def test_no_variable_is_passed_over_in_silence(tmp_path, variables, message):
    io.savemat(tmp_path / "m.mat", variables)
    with pytest.raises(ValueError, match=message):
        lab.load(tmp_path / "m.mat")


@pytest.mark.skipif(sys.platform != "linux", reason="sets an address-space limit")
def test_a_size_that_cannot_fit_is_refused_before_it_is_allocated(tmp_path):
    with h5py.File(tmp_path / "m.mat", "w", userblock_size=512) as file:
        for name in MATRICES:
            file.create_dataset(name, (12000, 12000), float).attrs["MATLAB_class"] = b"double"
    code = "import qpm_core, resource as r; r.setrlimit(r.RLIMIT_AS, (2**32,) * 2); "
    command = [sys.executable, "-c", code + "qpm_core.load('m.mat')"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "the matrix that it declares is too large" in done.stderr


@pytest.mark.parametrize("name", ["memory.max", "memory/memory.limit_in_bytes"])
def test_a_containers_limit_counts(tmp_path, monkeypatch, name):
    (tmp_path / "memory").mkdir()
    (tmp_path / name).write_text("200000000\n")
    monkeypatch.setattr(validation, "_CGROUPS", tmp_path)
    with pytest.raises(MemoryError, match=r"may use 0\.2 GB"):
        qpm.case_study(1000)


h = np.pi / 392


@pytest.mark.filterwarnings("ignore:A0 is the square")
@pytest.mark.parametrize(
    ("pattern", "A1", "message"),
    [
        ("octave_single.txt", np.diag([1 / 3, 1 / 7]), "single precision"),
        ("float32_A?.txt", np.diag([1 / 3, 1 / 7]), "single precision"),
        ("digits5_A?.csv", np.array([[2, -1], [-1, 2]]) / h**2, "5 significant"),
        ("fixed4_A?.txt", np.diag([1.00002, 2.00001]), "5 significant"),
        ("duplicates_A?.mtx", [[0.14 + 0.055]], "5 significant"),
    ],
)
def test_outside_files_are_covered(data, pattern, A1, message):
    with pytest.warns(UserWarning, match=message):
        pencil = lab.load(*(data / "inputs" / "awkward").glob(pattern))
    assert np.linalg.norm(dense(pencil.A1) - A1, 2) <= pencil.errors[1]


def test_a_cell_that_could_be_the_matrices_warns(data):
    with pytest.warns(UserWarning, match="read as the coefficients C0, C1, C2"):
        lab.load(data / "inputs" / "awkward" / "cell_A0_A1_A2.mat")
