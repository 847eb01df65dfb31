"""The two matrices that most people own are not taken for A0 and A1 in silence."""

import numpy as np
import pytest
from scipy import io

import qpm_core as qpm
import qpm_lab as lab

K = 21 * (2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1))
M = (4 * np.eye(20) + np.eye(20, k=1) + np.eye(20, k=-1)) / 126


def saved(folder, names, matrices=(K, M)):
    for name, matrix in zip(names, matrices, strict=True):
        np.savetxt(folder / name, matrix)
    return [folder / name for name in names]


@pytest.mark.parametrize(
    "names",
    [
        ("K.mtx", "M.mtx"),
        ("beam_stiffness.txt", "beam_MassMatrix.txt"),
        ("H.h5", "S.h5"),
        ("a.csv", "b.csv"),
        ("bcsstk01.txt", "bcsstm01.txt"),
    ],
)
def test_the_names_draw_a_warning_that_the_table_repeats(tmp_path, names):
    said = f"{names[0]} was read as A0, {names[1]} was read as A1.*third matrix.*hat functions"
    with pytest.warns(UserWarning, match=said):
        pencil = lab.load(*saved(tmp_path, names))
    pencil.save(tmp_path / "kept.npz")
    for later in (pencil, lab.load(tmp_path / "kept.npz", errors=1e-9)):
        assert "Warning: the files seem to hold a stiffness" in repr(lab.enclose(later, near=1))


def test_the_other_order_is_refused_with_the_cause(tmp_path):
    with pytest.warns(UserWarning, match="M.txt was read as A0"):
        pencil = lab.load(*saved(tmp_path, ["M.txt", "K.txt"], [M, K]))
    with pytest.raises(lab.NotSelfAdjoint, match="outside the operator's domain, as hat functions"):
        lab.enclose(pencil)


def test_names_inside_files(tmp_path):
    io.savemat(tmp_path / "both.mat", {"K": K, "M": M})
    with pytest.raises(ValueError, match=r"holds K, M; .* needs a third matrix"):
        lab.load(tmp_path / "both.mat")
    io.savemat(tmp_path / "one.mat", {"K": K})
    io.savemat(tmp_path / "two.mat", {"M": M})
    with pytest.warns(UserWarning, match=r"one.mat \(K\) was read as A0"):
        lab.load(tmp_path / "one.mat", tmp_path / "two.mat")


@pytest.mark.parametrize(
    "names",
    [("H2.txt", "H.txt", "S.txt"), ("A.txt", "B.txt", "C.txt"), ("K_A0.txt", "M_A1.txt", "A2.txt")],
)
def test_a_whole_pencil_draws_none(tmp_path, names):
    pencil = lab.load(*saved(tmp_path, names, qpm.case_study(3).matrices), errors=1e-15)
    assert "Warning" not in repr(lab.enclose(pencil))


def test_a_squared_truncation_is_named_under_every_table():
    with pytest.warns(UserWarning, match="Galerkin"):
        pencil = qpm.QuadraticPencil(M @ M, M)
        tables = lab.enclose(pencil), lab.locate(pencil, (0, 1)), lab.sharpen(pencil, (0, 1), 20)
    for table in tables:
        assert "Warning: A0 is the square of A1" in repr(table[:1])
