"""A checkpoint serves one study, and one run at a time."""

import json
import os
import signal
import subprocess
import sys
import zipfile
from functools import partial

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._simulation import provenance

MODEL = lbm.reference_model("poisson", 0.5)
pytestmark = pytest.mark.filterwarnings("error::lbmfast.ReliabilityWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def simulate(path):
    return partial(lbm.simulate_test, MODEL, (20, 15), (2, 2), rng=7, workers=1, checkpoint=path)


@pytest.fixture
def select(path):
    options = {"rng": 7, "workers": 1, "max_clusters": (3, 3), "checkpoint": path}
    return partial(lbm.simulate_selection, MODEL, (20, 15), **options)


def as_released(path, **changes):
    """Rewrite a checkpoint with no more than 0.1.1 recorded."""
    with np.load(path) as saved:
        header, trials, outcomes = (saved[name] for name in ("header.json", "trials", "outcomes"))
    header = {k: v for k, v in json.loads(header).items() if k not in ("algorithms", "effects")}
    np.savez(path, trials=trials, outcomes=changes.pop("outcomes", outcomes))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("header.json", json.dumps(header | changes))


@pytest.mark.parametrize(
    "change",
    [{"criterion": "icl"}, {"resamples": 29}, {"max_clusters": (3, 2)}, {"family": "gaussian"}],
    ids=lambda change: next(iter(change)),
)
def test_every_option_of_a_selection_counts(select, change):
    options = {"alpha": 0.1, "calibration": "permutation", "resamples": 19}
    select(1, **options)
    with pytest.raises(ValueError, match=f"another {next(iter(change))}:"):
        select(2, **options | change)


def test_trials_of_a_later_algorithm_are_read_but_not_extended(simulate, monkeypatch):
    with monkeypatch.context() as later:
        later.setitem(provenance.VERSIONS, "ward clusterer", 99)
        expected = simulate(3).statistics
    with pytest.raises(ValueError, match=r"version of the ward clusterer.*upgrade"):
        simulate(4)
    with pytest.warns(lbm.ReliabilityWarning, match="returned as they are"):
        np.testing.assert_array_equal(simulate(3).statistics, expected)


def test_released_spectral_trials_under_a_chosen_family_are_never_mixed(select, path):
    select = partial(select, clusterer="spectral", criterion="icl", family="gaussian")
    fresh = select(3).n_clusters
    as_released(path, outcomes=np.full((3, 2), 9))
    released = path.read_bytes()
    with pytest.warns(lbm.ReliabilityWarning, match="returned as they are"):
        assert select(3).n_clusters.tolist() == [[9, 9]] * 3
    with pytest.warns(lbm.ReliabilityWarning, match=r"run again.*run\.old-1\.npz"):
        np.testing.assert_array_equal(select(4).n_clusters[:3], fresh)
    assert path.with_name("run.old-1.npz").read_bytes() == released


@pytest.mark.parametrize("family", [None, "poisson"])
def test_released_spectral_trials_under_the_inferred_family_continue(select, path, family):
    select = partial(select, clusterer="spectral", criterion="icl", family=family)
    select(2)
    as_released(path, outcomes=np.full((2, 2), 9))
    assert select(3).n_clusters[:2].tolist() == [[9, 9]] * 2


def test_a_second_run_is_refused_by_any_name(simulate, path, tmp_path):
    (link := tmp_path / "link.npz").symlink_to(path)

    def intruding(A, pair):
        for name in (path, link):
            with pytest.raises(BlockingIOError, match="in use by another run"):
                simulate(9, checkpoint=name)
        return [np.arange(size) % k for size, k in zip(A.shape, pair, strict=True)]

    assert len(simulate(2, clusterer=intruding).statistics) == 2
    assert sorted(tmp_path.iterdir()) == [path.with_name(f".{path.name}.lock"), link, path]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_killed_run_leaves_no_lock_even_to_its_forked_workers(simulate, path):
    source = f"""
import os, pathlib, time
from lbmfast._runtime.locks import locked
with locked(pathlib.Path({str(path)!r}), "checkpoint"):
    if os.fork() == 0:
        print(os.getpid(), flush=True)
    time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", source], stdout=subprocess.PIPE) as holder:
        orphan = int(holder.stdout.readline())
        try:
            with pytest.raises(BlockingIOError, match="in use by another run"):
                simulate(2)
            holder.kill()
            holder.wait()
            assert len(simulate(2).statistics) == 2
        finally:
            holder.kill()
            os.kill(orphan, signal.SIGKILL)
    assert sorted(path.parent.iterdir()) == [path.with_name(f".{path.name}.lock"), path]


def test_released_trials_with_automatic_effects_are_never_mixed(path):
    simulate = partial(
        lbm.simulate_test, MODEL, (30, 25), None, effects="auto", rng=7, workers=1, checkpoint=path
    )
    with pytest.MonkeyPatch.context() as released:
        released.delitem(provenance.VERSIONS, "choice of effects")
        simulate(trials=1)
    with pytest.warns(lbm.ReliabilityWarning, match=r"choice of effects.*run again"):
        simulate(trials=2)
