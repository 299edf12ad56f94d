import json
import socket
from pathlib import Path

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._cli import scheduler
from lbmfast._reports import text
from lbmfast._simulation import provenance

SMALL = "--shape 40 30 --trials 30 --json"


@pytest.mark.parametrize(
    ("flags", "pair"), [("", (4, 3)), ("--clusters 2 3", (2, 3)), ("--true-labels", None)]
)
def test_a_test_study_is_the_librarys(run, rows_of, flags, pair):
    done = run(f"simulate test poisson --contrast 0.5 --alpha 0.2 --out study {SMALL} {flags}")
    record, model = done.json, lbm.reference_model("poisson", 0.5)
    expected = lbm.simulate_test(model, (40, 30), pair, 30, rng=record["seed"])
    assert record["statistics"] == expected.statistics.tolist()
    assert record["rejection_rate"] == expected.rejection_rate(0.2)
    assert [float(row["pvalue"]) for row in rows_of("study/trials.csv")] == record["pvalues"]
    assert json.loads(Path("study/simulation.json").read_text()) == record
    assert done.err == "Wrote trials.csv and simulation.json to study.\n"


def test_kinds_reach_the_study_and_its_record_has_the_options_that_took_effect(run):
    command = "simulate test poisson --shape 20 4 --clusters 2 4 --trials 3 --seed 1 --resamples 99"
    done = run(command, "--kinds", "1-2=nominal", "4=real", "--out", "study")
    options = {"kinds": {0: "nominal", 1: "nominal", 3: "real"}, "resamples": 99, "rng": 1}
    expected = lbm.simulate_test(lbm.reference_model("poisson"), (20, 4), (2, 4), 3, **options)
    loaded = lbm.load("study")
    assert loaded.statistics.tolist() == expected.statistics.tolist()
    assert loaded.report() == expected.report() and "no effect" not in done.err
    assert "--kinds cannot be 5" in run(command, "--kinds", "5=real").error()


def test_a_selection_study_of_the_users_model(run):
    model = {"family": "gaussian", "means": [[0, 1], [1, 0]], "stds": 1.5, "row_weights": [3, 1]}
    Path("model.json").write_text(json.dumps(model | {"shape": [50, 20]}))
    command = "simulate select model.json --trials 40 --criterion icl --seed 4"
    record = run(command, "--json").json
    expected = lbm.simulate_selection(lbm.BlockModel(**model), (50, 20), 40, criterion="icl", rng=4)
    assert record["n_clusters"] == expected.n_clusters.tolist()
    assert sum(row["count"] for row in record["shares"]) == 40
    assert f"{text.percent(expected.accuracy)} of trials chose (2, 2)" in run(command).out


def test_a_model_like_the_users_matrix(run, save, counts):
    values = counts[:-1] + 0.5
    save(values)
    run("select table.csv --out results")
    record = run("simulate test results/result.json --trials 5 --json --out results").json
    expected = lbm.BlockModel.from_fit(lbm.select_clusters(values).fit, "gaussian")
    assert record["shape"] == [35, 24]
    for name, value in vars(expected).items():
        np.testing.assert_array_equal(getattr(lbm.BlockModel(**record["model"]), name), value)
    run("test table.csv 3 2 --effects rows --out results")
    model = run("simulate test results/result.json --trials 1 --json").json["model"]
    assert model["row_spread"] == lbm.gof_test(values, (3, 2), effects="rows").fit.row_effects.std()
    run("select table.csv --max-clusters 1 1 --out results")
    assert "accepted nothing" in run("simulate test results/result.json").error()


def test_a_checkpoint_keeps_the_seed_and_can_be_extended(run):
    command = f"simulate test gaussian {SMALL} --out study --checkpoint study/alpha=0.01.npz"
    first, longer = run(command).json, run(command, "--trials", 50).json
    assert longer["seed"] == first["seed"] and longer["statistics"][:30] == first["statistics"]
    line = run(command, "--clusters", 2, 2).error()
    assert "alpha=0.01.npz is from a run with another --clusters" in line


@pytest.mark.parametrize(
    ("study", "title"), [("test", "Tracy-Widom"), ("select --max-clusters 1 1", "accepted: 100%")]
)
def test_pictures(run, study, title):
    pytest.importorskip("matplotlib")
    assert run(f"simulate {study} gaussian {SMALL} --plot a.svg").status == 0
    assert title in Path("a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2", "a model file is JSON"),
        ("[]", "a model is a JSON object"),
        ('{"family": "poisson"}', "needs 'means'"),
        ('{"family": "poisson", "mean": [[1]]}', "has no 'mean'"),
        ('{"family": "bernoulli", "means": [[2]]}', "must lie in [0, 1]"),
        ('{"family": "poisson", "means": [["a"]]}', "must hold real numbers"),
        ('{"family": "poisson", "means": [[1]], "shape": 3}', "shape must be a pair"),
        ('{"format_version": 2}', "upgrade lbmfast"),
    ],
)
def test_a_bad_model_file(run, content, message):
    Path("model.json").write_text(content)
    line = run("simulate test model.json --shape 9 9").error()
    assert "model.json: " in line and message in line


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("gaussian", "--shape"),
        ("normal --shape 9 9", "MODEL must be gaussian"),
        ("poisson --shape 9 9 --contrast 3", "--contrast must lie in"),
        ("poisson --shape 3 9", "K is 4, but the matrix has only 3 rows"),
        ("poisson --shape 9 9 --clusters 2 2 --true-labels", "not allowed with"),
        ("poisson --shape 9 9 --out a --checkpoint a/trials.csv", "named for two results"),
        ("poisson --shape 9 9 --checkpoint nowhere/a.npz", "does not exist"),
    ],
)
def test_mistakes(run, words, message):
    assert message in run(f"simulate test {words}").error()


@pytest.mark.parametrize(
    ("share", "shown"),
    [(0, "0%"), (1, "100%"), (0.5, "50.0%"), (1e-5, "0.0010%"), (0.9999, "99.99")],
)
def test_only_certainty_reads_as_certainty(share, shown):
    assert text.percent(share).startswith(shown)


@pytest.mark.slow
def test_a_cluster_gives_the_same_trials(run):
    distributed = pytest.importorskip("distributed")
    command = f"simulate select bernoulli {SMALL} --seed 1"
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        remote = run(command, "--scheduler", cluster.scheduler_address).json
        assert cluster.workers[0].state.executed_count > 0
    assert remote == run(command).json


def test_a_scheduler_that_does_not_answer(run, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(scheduler, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        line = run(f"simulate select gaussian {SMALL} --scheduler", address).error()
    assert f"cannot reach a Dask scheduler at {address}" in line


def test_new_options_reach_a_study_and_a_checkpoints_doubt_is_said(run, monkeypatch):
    options = {"effects": "rows", "family": "negative-binomial", "calibration": "normal-scores"}
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    command = (
        f"simulate test poisson --shape 20 15 --trials 3 --seed 1 --checkpoint c --json {flags}"
    )
    expected = lbm.simulate_test(
        lbm.reference_model("poisson"), (20, 15), (4, 3), 3, rng=1, **options
    )
    assert run(command).json["statistics"] == expected.statistics.tolist()
    monkeypatch.setitem(provenance.VERSIONS, "effects", 99)
    done = run(command)
    assert "another version of the effects" in done.err and done.json["warnings"][0] in done.err


def test_a_measure_from_a_file_and_skipped_trials(run, rows_of):
    Path("mine.py").write_text("def f(sample, result):\n    return 1 / int(sample.matrix[0, 0])\n")
    command = f"simulate test bernoulli {SMALL} --seed 1 --out study --measure"
    assert "the measure raised ZeroDivisionError" in run(command, "mine.py:f").error(1)
    record, loaded = run(command, "mine.py:f", "--on-error", "skip").json, lbm.load("study")
    zeros = [i for i in range(30) if not loaded.sample(i).matrix[0, 0]]
    assert record["failed"] == loaded.failed.tolist() == zeros
    assert {row["measure"] for row in rows_of("study/trials.csv")} == {"1.0", ""}
    for name, message in ("f", "FILE:FUNCTION"), ("mine.py:g", "has none"), ("no.py:f", "cannot"):
        assert message in run(command, name).error()
