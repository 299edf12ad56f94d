"""The manual's size and power study gives the same bits however it is run."""

import doctest
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import lbmfast as lbm
from lbmfast._simulation.ledger import Ledger
from tests.simulation.test_long_runs import finished_in, wait_until

ROOT = Path(__file__).parents[2]


def run_study(**changes):
    """Run the page's own lines, up to its grid, with other options for the run."""
    page = (ROOT / "docs" / "monte-carlo.md").read_text("utf-8")
    section = page[page.index("## Example: your own law") :]
    names, simulate_grid = {"__name__": "__main__"}, lbm.simulate_grid
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lbm, "simulate_grid", lambda *x, **own: simulate_grid(*x, **own | changes))
        for example in doctest.DocTestParser().get_examples(section):
            exec(example.source, names)
            if "grid" in names:
                return names["grid"].to_frames()


@pytest.fixture(scope="module")
def assert_same():
    expected = run_study(workers=1, checkpoint=None)
    assert len(expected["trials"]) == 4000 and "Kruskal-Wallis" in expected["trials"]

    def check(frames):
        assert all(frames[name].equals(expected[name]) for name in ("cells", "trials"))

    return check


@pytest.mark.slow
def test_after_a_kill_and_a_resume(assert_same, tmp_path):
    source = f"""
import time
from lbmfast._simulation import ledger
from tests.simulation.test_manual import run_study
record = ledger.Ledger.record
def record_and_hang(self, first, chunk):
    record(self, first, chunk)
    self.write()
    if self.study.cell == "n=40, shift=0.2":
        open({str(tmp_path / "hanging")!r}, "w").close()
        time.sleep(600)
ledger.Ledger.record = record_and_hang
run_study(checkpoint={str(tmp_path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", source], cwd=ROOT) as process:
        try:
            wait_until(lambda: (tmp_path / "hanging").exists() or process.poll() is not None)
        finally:
            process.kill()
    counts = [finished_in(path) for path in tmp_path.glob("*.npz")]
    assert any(0 < count < 400 for count in counts)
    assert_same(run_study(checkpoint=tmp_path, workers=2))


@pytest.mark.slow
def test_on_a_cluster_that_loses_a_worker(assert_same, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    record, killed = Ledger.record, []
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        kill = partial(os.kill, next(iter(client.run(os.getpid).values())), signal.SIGKILL)

        def kill_in_mid_run(ledger, first, chunk):
            record(ledger, first, chunk)
            if first > 0 and not killed:
                kill()
                killed.append(ledger.missing)

        monkeypatch.setattr(Ledger, "record", kill_in_mid_run)
        assert_same(run_study(executor=client, checkpoint=None))
    assert killed[0] > 0
