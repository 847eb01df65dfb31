import os
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from oracles import ROOT, dense

import qpm_core as qpm
import qpm_lab as lab

TRUE = qpm.case_study(3)


@pytest.mark.parametrize("pencil", [TRUE, lab.schrodinger(np.cos, (0, 9), 12)])
def test_save_keeps_everything(tmp_path, pencil):
    pencil.save(tmp_path / "p.npz")
    back = lab.load(tmp_path / "p.npz")
    assert (back.errors, back.caveat, back.is_sparse) == (
        pencil.errors,
        pencil.caveat,
        pencil.is_sparse,
    )
    for A, B in zip(back.matrices, pencil.matrices, strict=True):
        assert np.array_equal(dense(A), dense(B))
    assert repr(lab.enclose(back, near=0.3)) == repr(lab.enclose(pencil, near=0.3))


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_format_version_1_still_opens(kind):
    pencil = lab.load(ROOT / "tests" / "saved" / f"version1_{kind}.npz")
    assert dense(pencil(1)).tolist() == [[3, 1j], [-1j, 5]]
    assert (pencil.errors, pencil.caveat, pencil.source) == ((0.5, 0.25, 0), "a caveat", "a source")
    assert pencil.is_sparse == (kind == "sparse")


def test_format_version_2_still_opens_with_its_samples():
    """The samples show the eigenvalue 3 far more sharply than the matrices can."""
    pencil = lab.load(ROOT / "tests" / "saved" / "version2.npz")
    found = lab.enclose(pencil, near=3)
    assert found.lower[0] < 3 < found.upper[0] < found.lower[0] + 1e-11
    assert pencil.samples.coarser.weights.size == 4


def test_a_later_format_is_named(tmp_path):
    np.savez(tmp_path / "p.npz", qpm_format=99)
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        lab.load(tmp_path / "p.npz")


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full_disk(self):
        raise OSError("no space")

    TRUE.save(tmp_path / "p.npz")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="no space"):
        patch.setattr(os, "fsync", full_disk)
        qpm.case_study(5).save(tmp_path / "p.npz")
    assert os.listdir(tmp_path) == ["p.npz"]
    assert zipfile.is_zipfile(tmp_path / "p.npz")
    assert np.array_equal(lab.load(tmp_path / "p.npz").A0, TRUE.A0)


def test_the_stored_keys_are_those_of_version_2(tmp_path):
    released = ROOT / "tests" / "saved" / "version2.npz"
    lab.load(released).save(tmp_path / "p.npz")
    with np.load(released) as old, np.load(tmp_path / "p.npz") as new:
        assert set(new) == set(old)


@pytest.mark.parametrize("estimated", [False, True])
@pytest.mark.parametrize("caveat", ["", "No estimate was needed."])
def test_whether_errors_are_estimated_is_a_field(tmp_path, caveat, estimated):
    pencil = qpm.QuadraticPencil(*TRUE.matrices, 1e-9, caveat=caveat, estimated=estimated)
    pencil.save(tmp_path / "p.npz")
    for kept in (pencil, lab.load(tmp_path / "p.npz"), qpm.perturb(pencil, 0, "unstructured", 0)):
        assert ("the estimated errors" in repr(lab.enclose(kept))) == estimated


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_mode(mode, tmp_path):
    pencil, path = qpm.case_study(2), tmp_path / "mine"
    for save in (pencil.save, lab.enclose(pencil).to_csv):
        path.write_bytes(b"")
        path.chmod(mode)
        save(path)
        assert (path.stat().st_mode & 0o777, path.stat().st_size > 0) == (mode, True)


def test_a_locked_file_is_not_called_damaged(tmp_path):
    path = tmp_path / "open.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for name in ("A0", "A1"):
            file.create_dataset(name, data=np.diag([1.0, 1])).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    program = f"import h5py; file = h5py.File({str(path)!r}, 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match=r"another program has locked it\. Close it"):
            lab.load(path)
        other.communicate(b"\n")
    assert lab.load(path).size == 2
