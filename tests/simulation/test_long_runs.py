"""Checkpoints, interruptions and executors."""

import errno
import itertools
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._simulation import backends, runner
from lbmfast._simulation.trials import Worker

MODEL = lbm.reference_model("poisson", 0.5)


def simulate(trials, **options):
    arguments = {"model": MODEL, "shape": (20, 15), "n_clusters": (4, 3), "rng": 7} | options
    return lbm.simulate_test(trials=trials, **arguments)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the trials that are run."""
    trials, run = [], Worker.run
    monkeypatch.setattr(
        Worker, "run", lambda self, *span: trials.extend(range(*span)) or run(self, *span)
    )
    return trials


def finished_in(path):
    with np.load(path) as saved:
        return len(saved["trials"])


def test_a_checkpoint_resumes_extends_and_keeps_its_seed(path, computed):
    first = simulate(30, checkpoint=path, rng=None)
    longer, shorter = (simulate(trials, checkpoint=str(path), rng=None) for trials in (50, 10))
    assert sorted(computed) == list(range(50))
    assert finished_in(path) == 50
    assert first.seed == longer.seed == shorter.seed
    expected = simulate(50, rng=first.seed)
    np.testing.assert_array_equal(
        [longer.statistics, longer.pvalues], [expected.statistics, expected.pvalues]
    )
    np.testing.assert_array_equal(shorter.statistics, expected.statistics[:10])


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson"])
@pytest.mark.parametrize("study", ["test", "selection"])
def test_format_version_1_opens_whole_and_continues_the_same_streams(path, family, study, computed):
    path.write_bytes((Path(__file__).parent / "format_1" / f"{study}-{family}.npz").read_bytes())
    arguments = (lbm.reference_model(family, 0.6), (40, 30))

    def outcomes(**options):
        if study == "test":
            return lbm.simulate_test(*arguments, (4, 3), 12, **options).statistics
        return lbm.simulate_selection(*arguments, 12, **options).n_clusters

    resumed = outcomes(checkpoint=path)
    assert sorted(computed) == [3, 4, 10, 11]
    np.testing.assert_allclose(resumed, outcomes(rng=2026), atol=1e-6)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"rng": 8}, "seed"),
        ({"model": lbm.reference_model("poisson", 0.51)}, "model"),
        ({"shape": (20, 16)}, "shape"),
        ({"n_clusters": None}, "n_clusters"),
        ({"alpha": 0.05}, "alpha"),
        ({"clusterer": "spectral"}, "clusterer"),
        ({"calibration": "permutation"}, "calibration"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(path, change, name):
    simulate(5, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another {name}"):
        simulate(9, checkpoint=path, **change)
    with pytest.raises(ValueError, match="another study"):
        lbm.simulate_selection(MODEL, (20, 15), 9, rng=7, checkpoint=path)
    assert path.read_bytes() == before


def test_damage_is_refused_or_harmless_and_the_file_is_kept(path):
    expected = simulate(5, checkpoint=path).statistics
    whole, refused = path.read_bytes(), 0
    flipped = (whole[:i] + bytes([whole[i] ^ 4]) + whole[i + 1 :] for i in range(0, len(whole), 3))
    for content in (b"", b"my notes", whole[:-1], whole[: len(whole) // 2], *flipped):
        path.write_bytes(content)
        try:
            np.testing.assert_array_equal(simulate(5, checkpoint=path).statistics, expected)
        except ValueError as error:
            assert "is damaged, or is not a checkpoint" in str(error)
            refused += 1
        assert path.read_bytes() == content
    assert refused > len(whole) / 4


def test_a_newer_format_asks_for_an_upgrade(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"format": "lbmfast-checkpoint", "format_version": 2})
        )
    with pytest.raises(ValueError, match=r"format version 2.*upgrade"):
        simulate(5, checkpoint=path)


def test_a_full_disk_leaves_the_file_as_it_was(path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    simulate(5, checkpoint=path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"left as it was: No space") as caught:
        simulate(9, checkpoint=path)
    assert len(caught.value.partial.statistics) == 9
    assert path.read_bytes() == before
    assert sorted(path.parent.iterdir()) == [path.with_name(f".{path.name}.lock"), path]


def test_a_missing_folder_fails_before_any_work(path, computed):
    with pytest.raises(FileNotFoundError, match="cannot write the checkpoint"):
        simulate(5, checkpoint=path / "inside")
    assert not computed


def test_ctrl_c_keeps_the_finished_work(path, monkeypatch):
    record = runner.Ledger.record

    def interrupt_once(ledger, first, outcomes):
        record(ledger, first, outcomes)
        if first > 100:
            monkeypatch.undo()
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(runner.Ledger, "record", interrupt_once)
    with pytest.raises(KeyboardInterrupt) as caught:
        simulate(10**6, checkpoint=path, workers=1)
    kept = caught.value.partial.statistics
    assert 100 < len(kept) <= finished_in(path) < 10**6
    np.testing.assert_array_equal(kept, simulate(len(kept)).statistics)


def test_a_cancelled_worker_leaves_a_long_search_and_gives_no_result():
    study = lbm.simulate_selection(MODEL, (20, 15), 1)._study
    worker = Worker(study)
    worker.cancel()
    with pytest.raises(CancelledError):
        worker.run(0, 1)
    assert worker.kernels.pipeline.trail.length[0] == 0


def split(A, pair, *, shifts, budget=None):
    if budget is not None and next(budget) == 0:
        raise ZeroDivisionError("out of budget")
    return [(np.arange(size) + shifts[0]) % k for size, k in zip(A.shape, pair, strict=True)]


def test_any_error_keeps_the_finished_trials(monkeypatch):
    monkeypatch.setattr(backends._Local, "task_seconds", 0)
    clusterer = partial(split, shifts=[0], budget=itertools.count(-7))
    with pytest.raises(ZeroDivisionError, match="first 7 trials") as caught:
        simulate(50, clusterer=clusterer, workers=1)
    assert len(caught.value.partial.statistics) == 7


def test_an_executor_that_cancels_does_not_hang_the_run():
    class Cancelling(Executor):
        def submit(self, *args):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(RuntimeError, match="executor cancelled"):
        simulate(5, executor=Cancelling())


def wait_until(condition):
    for _ in range(20_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("the awaited event never came")


@pytest.mark.slow
def test_the_same_call_finishes_after_kill_9(path):
    simulate(1)  # Compiled before the clock of the other process starts.
    source = f"""
import lbmfast as lbm
from lbmfast._simulation import runner
runner._SAVE_SECONDS = 0
model = lbm.reference_model("poisson", 0.5)
lbm.simulate_test(model, (20, 15), (4, 3), 10**7, rng=7, checkpoint={str(path)!r})
"""
    for enough in (100, 5000):
        with subprocess.Popen([sys.executable, "-c", source]) as process:
            try:
                wait_until(lambda: path.exists() and finished_in(path) > enough)  # noqa: B023
            finally:
                process.kill()
    trials = finished_in(path) + 500
    np.testing.assert_array_equal(
        simulate(trials, checkpoint=path).statistics, simulate(trials).statistics
    )
    assert sorted(path.parent.iterdir()) == [path.with_name(f".{path.name}.lock"), path]


@pytest.mark.slow
def test_executors_give_the_same_bits_and_stay_open():
    expected = simulate(200).statistics
    processes = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    for executor in (ThreadPoolExecutor(3), processes):
        with executor:
            np.testing.assert_array_equal(simulate(200, executor=executor).statistics, expected)
            assert executor.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_a_dask_cluster_survives_the_death_of_a_worker(monkeypatch):
    distributed = pytest.importorskip("distributed")
    expected, record, killed = simulate(60_000).statistics, runner.Ledger.record, []
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill_in_mid_run(ledger, first, outcomes):
            record(ledger, first, outcomes)
            if first > 1000 and not killed:
                os.kill(victim, signal.SIGKILL)
                killed.append(ledger.missing)

        monkeypatch.setattr(runner.Ledger, "record", kill_in_mid_run)
        np.testing.assert_array_equal(simulate(60_000, executor=client).statistics, expected)
    assert killed[0] > 0


def test_a_clients_executor_is_as_wide_as_its_cluster_until_it_closes(monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    monkeypatch.setattr(backends, "worker_count", lambda workers: 1)
    with distributed.Client(
        n_workers=1, threads_per_worker=7, processes=False, protocol="tcp", **options
    ) as client:
        executor = client.get_executor()
        assert [backends._Remote(executor, workers).width() for workers in (None, 1)] == [7, 1]
        np.testing.assert_array_equal(
            simulate(9, executor=executor).statistics, simulate(9).statistics
        )
    for closed in (client, executor):
        with pytest.raises(RuntimeError, match="Dask client is closed"):
            simulate(9, executor=closed)
