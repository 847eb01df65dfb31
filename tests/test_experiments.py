import tracemalloc

import joblib
import numpy as np
import pytest
from oracles import dense
from scipy import sparse, stats

import qpm_core as qpm
from qpm_core.experiments import sample


def changes(pencil, perturbed):
    return [dense(B - A) for A, B in zip(pencil.matrices, perturbed.matrices, strict=True)]


def test_unstructured_entries_are_uniform_on_the_disc():
    pencil = qpm.case_study(30)
    for E in changes(pencil, qpm.perturb(pencil, 0.1, "unstructured", 0)):
        alpha = E.ravel() * pencil.size / 0.1
        assert stats.kstest(abs(alpha) ** 2, "uniform").pvalue > 0.001
        assert stats.kstest(np.angle(alpha) / (2 * np.pi) + 0.5, "uniform").pvalue > 0.001


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_nonzero_hermitian_keeps_the_structure(kind):
    pencil = qpm.QuadraticPencil(*map(kind, qpm.case_study(8).matrices), errors=0.5)
    perturbed = qpm.perturb(pencil, (0.1, 0.2, 0.3), "nonzero-hermitian", np.random.default_rng(0))
    assert perturbed.is_hermitian
    assert perturbed.is_sparse == pencil.is_sparse
    assert perturbed.errors == pytest.approx((0.6, 0.7, 0.8))
    for p, E in enumerate(changes(pencil, perturbed)):
        assert np.array_equal(E != 0, dense(pencil.matrices[p]) != 0)
        assert abs(E).max() <= 0.1 * (p + 1) / pencil.size


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("kind", ["unstructured", "nonzero-hermitian"])
@pytest.mark.parametrize("eps", [0, 1e-17, 0.1, 50])
def test_a_perturbed_pencil_is_one_that_the_constructor_accepts(storage, kind, eps):
    pencil = qpm.QuadraticPencil(*map(storage, qpm.case_study(3).matrices), caveat="mine")
    perturbed = qpm.perturb(pencil, eps, kind, 1)
    rebuilt = qpm.QuadraticPencil(*perturbed.matrices, perturbed.errors, caveat="mine")
    assert repr(perturbed) == repr(rebuilt)
    assert (perturbed.caveat, perturbed.samples, perturbed.basis) == ("mine", None, None)
    assert np.all(np.linalg.norm(changes(pencil, perturbed), 2, axis=(1, 2)) <= perturbed.errors)
    with pytest.raises(ValueError, match="read-only"):
        perturbed.A1[0, 0] = 1


def test_perturb_towards_reaches_the_pseudospectrum_and_no_further():
    pencil, z, eps = qpm.case_study(8), 0.33 + 0.07j, (0.01, 0.005, 0.02)
    moved = qpm.perturb_towards(pencil, z, eps)
    assert qpm.least_singular_value(moved, z) < 1e-15
    assert np.all(np.linalg.norm(changes(pencil, moved), 2, axis=(1, 2)) <= eps)
    with pytest.raises(ValueError, match="not inside the pseudospectrum"):
        qpm.perturb_towards(pencil, z, 1e-6)


def experiment(samples=23, seed=4, near=0.29 + 0.05j, **options):
    return qpm.monte_carlo(qpm.case_study(20), 0.1, "unstructured", samples, seed, near, **options)


def test_each_sample_has_its_own_seed():
    zeta = experiment()
    assert len(set(zeta) | set(experiment(seed=5))) == 46
    assert np.array_equal(zeta[:7], experiment(samples=7))
    last = sample(qpm.case_study(20), 0.1, "unstructured", 4, 22)
    assert zeta[22] == qpm.second_order_spectrum(last, near=0.29 + 0.05j)[0]


@pytest.mark.parametrize("near", [None, 0.29 + 0.05j])
def test_workers_do_not_change_the_result(near):
    expected = experiment(near=near)
    assert np.array_equal(experiment(near=near, jobs=2), expected)
    with joblib.parallel_config(backend="threading"):
        assert np.array_equal(experiment(near=near, jobs=3), expected)


def test_a_dask_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        zeta = experiment(jobs=-1)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    assert np.array_equal(zeta, experiment())


def test_memory_does_not_grow_with_the_samples():
    peaks = []
    for samples in (10, 10, 150):
        tracemalloc.start()
        experiment(samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_progress(capsys):
    experiment(progress=True)
    assert "/23" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "value"),
    [("samples", 0), ("seed", -1), ("jobs", 0), ("eps", "abc"), ("eps", -1), ("kind", "other")],
)
def test_bad_input(name, value):
    arguments = {"eps": 0.1, "kind": "unstructured", "samples": 1, name: value}
    with pytest.raises(ValueError, match=f"{name} must be"):
        qpm.monte_carlo(qpm.case_study(1), **arguments)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_any_backend_of_joblib_gives_the_same_result(backend):
    arguments = qpm.case_study(2), 0.1, "unstructured", 95
    with joblib.parallel_config(backend=backend):
        assert np.array_equal(qpm.monte_carlo(*arguments, jobs=2), qpm.monte_carlo(*arguments))
