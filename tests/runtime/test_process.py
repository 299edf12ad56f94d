"""Life in a process: imports, threads, forks, signals, caches and other CPUs."""

import json
import multiprocessing
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import lbmfast as lbm
from lbmfast._runtime import cgroups as _cgroups
from lbmfast._runtime.blas_threads import serial_blas
from lbmfast._runtime.threads import ThreadPool
from tests.matrices import planted


def trail(seed):
    return lbm.select_clusters(planted("gaussian", (260, 210), seed)[0], workers=2).trail.tolist()


def test_import_loads_nothing_heavy(run_python):
    source = "import sys, lbmfast; print(*{'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert run_python(source).split() == []


def test_every_public_name_resolves():
    assert all(callable(getattr(lbm, name)) for name in lbm.__all__)
    assert not hasattr(lbm, "as_matrix")


def test_several_threads_at_once_and_blas_is_restored():
    expected = [trail(seed) for seed in range(8)]
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(trail, range(8))) == expected
        assert threadpool_info() == before


def test_blas_is_limited_and_restored_whichever_threads_come_and_go():
    def limits():
        return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

    first, second = serial_blas(), serial_blas()
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        before = limits()
        other.submit(first.__enter__).result()
        assert other.submit(limits).result() == {1}
        with second:
            other.submit(first.__exit__, None, None, None).result()
            assert limits() == {1}
        assert limits() == before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_after_a_fork():
    expected = trail(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(trail, (0,)).get(120) == expected


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "call",
    [
        lambda rng, workers: lbm.ward(
            np.arange(4e4)[:, None] ** 0.5 * np.ones(12), workers=workers
        ),
        lambda rng, workers: lbm.ward(rng.normal(size=(3000, 700)), workers=workers),
        lambda rng, workers: lbm.top_singular_value(
            sparse.random_array((9000, 9000), density=0.01, rng=rng), workers=workers
        ),
        lambda rng, workers: lbm.gof_test(
            np.eye(200), (1, 1), calibration="permutation", resamples=10**6, workers=workers
        ),
    ],
    ids=["centroids", "gram", "lanczos", "permutation"],
)
def test_ctrl_c_ends_a_long_call_and_its_threads(call, workers, monkeypatch):
    pieces, check = [], ThreadPool.check

    def interrupt_at_fifth_piece(pool):
        pieces.append(None)
        if len(pieces) == 5:
            signal.raise_signal(signal.SIGINT)
        check(pool)

    monkeypatch.setattr(ThreadPool, "check", interrupt_at_fifth_piece)
    with pytest.raises(KeyboardInterrupt):
        call(np.random.default_rng(0), workers)
    assert len(pieces) < 30
    for thread in threading.enumerate():
        if thread.name.startswith("lbmfast"):
            thread.join(60)
            assert not thread.is_alive()


ANSWERS = """
import json, lbmfast as lbm
answers = []
for shape in (150, 101), (1300, 410):
    models = [lbm.reference_model(family) for family in ("gaussian", "bernoulli", "poisson")]
    models.append(lbm.BlockModel("poisson", [[170, 3], [9, 100]]))  # The whole range of a byte.
    for model in models:
        A = model.sample(shape, rng=0).matrix
        trail = lbm.select_clusters(A, max_clusters=(4, 3)).trail
        answers.append([A.sum(), lbm.ward(A).tolist(), trail.tolist(), model.family])
print(json.dumps(answers))
"""


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_gets_the_same_answers(run_python, tmp_path):
    native = json.loads(run_python(ANSWERS))
    plain = json.loads(run_python(ANSWERS, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR="cache"))
    for ours, theirs in zip(native, plain, strict=True):
        assert ours[0] == theirs[0]
        np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-12)
        np.testing.assert_allclose(ours[2], theirs[2], rtol=1e-9, atol=1e-9)
        assert ours[3] == "gaussian" or ours[1] == theirs[1]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "900",
                "job/memory.stat": "anon 200",
                "job/cpu.max": "250 100",
                "job/step/cpu.max": "max 100",
            },
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/",
            {
                "memory/job/memory.limit_in_bytes": "900",
                "memory/job/memory.stat": "total_rss 200",
                "cpu,cpuacct/cpu.cfs_quota_us": "250",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_a_containers_limits_are_seen(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(_cgroups, "_MEMBERSHIP", tmp_path / "membership")
    assert (_cgroups.free_memory(), _cgroups.cpu_quota.__wrapped__()) == (700, 3)
