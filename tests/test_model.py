import subprocess
import sys

import numpy as np
import pytest
from flint import acb, acb_mat, arb
from oracles import CASE_STUDY_SPECTRUM, coefficients, false_intervals, mismatch

import qpm_core as qpm
import qpm_lab as lab
from qpm_core._support.rounding import inner
from qpm_core.model import LAMBDA_MINUS, LAMBDA_PLUS, _step_by_fft


def test_matrices_against_direct_quadrature():
    t, w = np.polynomial.legendre.leggauss(80)
    x, w = np.pi / 2 * np.concatenate([t - 1, t + 1]), np.pi / 2 * np.tile(w, 2)
    e = np.exp(1j * np.outer(x, np.arange(-6, 7))) / np.sqrt(2 * np.pi)
    Ae = (x >= 0)[:, None] * e + np.outer(e[:, 6], (w * e[:, 6]) @ e)
    for A, (X, Y) in zip(qpm.case_study(6).matrices, [(Ae, Ae), (e, Ae), (e, e)], strict=True):
        assert abs(A - X.conj().T @ (w[:, None] * Y)).max() < 1e-13


def exact_step(n):
    def entry(k):
        return acb(0, -1 / (arb.pi() * k)) if k % 2 else acb(0.5 * (k == 0))

    return acb_mat([[entry(j - k) for k in range(2 * n + 1)] for j in range(2 * n + 1)])


def to_numpy(matrix):
    return np.array([[complex(entry) for entry in row] for row in matrix.tolist()])


@pytest.mark.parametrize("n", [0, 1, 4, 30])
def test_errors_against_ball_arithmetic(n):
    pencil, T, P = qpm.case_study(n), exact_step(n), acb_mat(2 * n + 1, 2 * n + 1)
    P[n, n] = 1
    for p, exact in enumerate([T + T * P + P * T + P, T + P]):
        A = pencil.matrices[p]
        assert np.linalg.norm(to_numpy(exact - acb_mat(A.tolist())), 2) <= pencil.errors[p] < 1e-14
        assert np.array_equal(A == 0, to_numpy(exact) == 0)


@pytest.mark.parametrize("n", [0, 1, 2, 31, 32, 60])
def test_the_fft_bound_against_ball_arithmetic(n):
    step, bound = _step_by_fft(n)
    y = np.random.default_rng(0).normal(size=2 * n + 1)
    phases = np.where(np.arange(-n, n + 1) % 2, 1j, 1)
    x, image = (acb_mat((phases * v)[:, None].tolist()) for v in (y, step(y)))
    assert np.linalg.norm(to_numpy(exact_step(n) * x - image)) <= bound * np.linalg.norm(y)


@pytest.mark.parametrize("n", [1, 8, 31])
def test_the_krylov_errors_against_ball_arithmetic(n, monkeypatch):
    seen = []  # the computed basis defines the trial space
    monkeypatch.setattr(qpm.model, "inner", lambda X, Y: seen.append(X) or inner(X, Y))
    pencil, T, P = qpm.case_study(n, krylov_dim=9), exact_step(n), acb_mat(2 * n + 1, 2 * n + 1)
    P[n, n] = 1
    V = acb_mat((np.where(np.arange(-n, n + 1) % 2, 1j, 1)[:, None] * seen[-1]).tolist())
    images = [(T + T * P + P * T + P) * V, (T + P) * V, V]
    for A, image, error in zip(pencil.matrices, images, pencil.errors, strict=True):
        exact = V.conjugate().transpose() * image
        assert np.linalg.norm(to_numpy(exact - acb_mat(A.tolist())), 2) <= error < 1e-11


def test_solutions_against_nlevp(data):
    C = coefficients(data / "nlevp" / "sign1.mat")
    eye, zero = np.eye(101), np.zeros((101, 101))
    theirs = (np.linalg.eigvals(np.block([[zero, eye], [-C[0], -C[1]]])) + 1) / 2
    ours = qpm.second_order_spectrum(qpm.case_study(50))
    assert mismatch(ours, theirs) < 1e-6  # nearly double roots carry √(machine epsilon)
    assert mismatch(ours[abs(ours.imag) > 0.01], theirs[abs(theirs.imag) > 0.01]) < 1e-12


@pytest.mark.parametrize("n", [0, 1, 2, 7, 50, 200])
def test_the_krylov_pencil_agrees_with_the_dense_one(n):
    small, full = qpm.case_study(n, krylov_dim=20), qpm.case_study(n)
    assert small.size <= 20
    for target in (LAMBDA_MINUS, LAMBDA_PLUS):
        expected = qpm.second_order_spectrum(full, near=target)
        assert qpm.second_order_spectrum(small, near=target) == pytest.approx(expected, abs=1e-12)
    found = lab.enclose(small)
    assert not false_intervals(found.lower, found.upper, CASE_STUDY_SPECTRUM)
    assert "FFT" in found.assumption


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_dimension_one_million_in_under_a_gigabyte():
    program = (
        "import qpm_core as q;"
        "print(q.second_order_spectrum(q.case_study(500000, krylov_dim=12), near=0.29)[0]);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    zeta, kilobytes = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert complex(zeta) == pytest.approx(0.29289300726 + 0.00035537560j, abs=2e-11)
    assert int(kilobytes) < 1e6


@pytest.mark.parametrize("n", [-3, 2.5, "abc", True, 10**7])
def test_bad_sizes(n):
    with pytest.raises(ValueError, match=r"n must be|n = 10000000 is too large"):
        qpm.case_study(n)
