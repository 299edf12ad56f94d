import json
import os
import shutil
from pathlib import Path

import pytest

from lbmfast._cli import reproduce
from lbmfast._experiments import designs
from lbmfast._simulation.ledger import Ledger

pytest.importorskip("matplotlib")


@pytest.fixture(autouse=True)
def small(monkeypatch):
    for scale, trials in (designs.QUICK, 4), (designs.FULL, 6):
        for study in scale:
            monkeypatch.setitem(scale, study, designs.Design(((40, 30), (80, 60)), trials))


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(reproduce, "write_picture", lambda path, draw: path.touch())


def record_of(path):
    return json.loads(Path(path).read_text())


def test_every_study_but_the_votes_runs_without_a_file(run, no_figures):
    done = run("reproduce --quick --out paper")
    assert done.status == 0 and "Leaving out house-votes" in done.err
    expected = {"checkpoints"}
    for study in designs.QUICK:
        record = record_of(f"paper/quick/{study}.json")
        assert f"{study}: " in done.out and record["total_seconds"] == record["seconds"] > 0
        assert {Path(name).suffix for name in record["files"]} == {".csv", ".png"}
        expected |= {f"{study}.json", *record["files"]}
    assert set(os.listdir("paper/quick")) == expected


def test_quick_and_full_runs_share_a_folder(run, rows_of, no_figures):
    run("reproduce accuracy --quick --out paper")
    run("reproduce accuracy --out paper")
    trials = [rows_of(f"paper/{scale}/accuracy.csv")[0]["trials"] for scale in ("quick", "full")]
    assert trials == ["4", "6"]


def test_an_interrupted_run_resumes(run, monkeypatch, no_figures):
    command, record_chunk = "reproduce accuracy --quick --workers 1 --out", Ledger.record
    started = []

    def until_the_fourth(ledger, first, chunk):
        if len(started) == 3:
            patch.undo()
            raise KeyboardInterrupt
        record_chunk(ledger, first, chunk)
        started.extend([] if ledger.missing else [ledger.path])

    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "record", until_the_fourth)
        stopped = run(command, "paper")
    assert stopped.status == 130 and "The same command resumes" in stopped.err

    written = [path.stat().st_mtime_ns for path in started]
    assert "in earlier runs" in run(command, "paper").out
    assert [path.stat().st_mtime_ns for path in started] == written
    record = record_of("paper/quick/accuracy.json")
    assert record["total_seconds"] > record["seconds"]
    run(command, "whole")
    resumed, whole = (Path(name, "quick/accuracy.csv").read_text() for name in ("paper", "whole"))
    assert resumed == whole


@pytest.mark.slow
def test_house_votes(run, data_dir, rows_of):
    done = run("reproduce house-votes --out paper --house-votes", data_dir / "house-votes-84.data")
    assert "(9, 14), with T = 1.84474 after 219 tests" in done.out and "(3, 13)" in done.out
    assert len(rows_of("paper/full/house-votes-icl.csv")) == 435 * 16
    assert Path("paper/full/house-votes-grids.png").read_bytes().startswith(b"\x89PNG")
    # The paper: the ICL keeps votes 7, 8 and 9 together, and the test sets the last apart.
    votes = rows_of("paper/full/house-votes-clusters.csv")[435 + 6 : 435 + 9]
    assert [vote["icl_cluster"] for vote in votes] == ["5", "5", "5"]
    assert [vote["test_cluster"] for vote in votes] == ["5", "5", "6"]


def test_the_votes_are_never_replaced(run, data_dir):
    os.makedirs("paper/full")
    file = shutil.copyfile(data_dir / "house-votes-84.data", "paper/full/house-votes-icl.csv")
    assert (
        "replace the input" in run("reproduce house-votes --out paper --house-votes", file).error()
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--quick", "required: --out"),
        ("nothing --out paper", "must be one of null-law"),
        ("accuracy house-votes --out paper", "give --house-votes FILE"),
        ("--out paper --house-votes table.csv", "435 members x 16 votes, not 36 x 24"),
        ("--out table.csv", "is not a folder"),
    ],
)
def test_mistakes_come_before_any_study(run, table, words, message):
    assert message in run(f"reproduce {words}").error()
    assert os.listdir() == ["table.csv"]
