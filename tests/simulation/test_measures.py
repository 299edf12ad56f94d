"""A user's own numbers for each trial, failed trials, and clusterers that draw."""

import itertools
import json
import math
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lbmfast as lbm
from lbmfast._simulation import replay
from lbmfast._simulation.ledger import Ledger
from lbmfast._simulation.study import Chunk
from tests.matrices import FAMILIES
from tests.released.calls import stripes

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
SHAPE = (24, 18)
MODEL = lbm.reference_model("poisson")


def as_saved(result, path):
    """Every field of a result, the private ones included."""
    result.save(path)
    return {k: v for k, v in json.loads(path.read_text()).items() if k not in ("seed", "warnings")}


def assert_sees_single_calls(run, single, tmp_path, trials=6):
    seen = []
    study = run(trials=trials, measure=lambda *given: seen.append(given) or 0, rng=3, workers=1)
    plain = run(trials=trials, rng=3)
    pd.testing.assert_frame_equal(
        study.to_frames()["trials"].drop(columns="measure"), plain.to_frames()["trials"]
    )
    assert len(seen) == trials
    for i, (sample, result) in enumerate(seen):
        again = study.sample(i)
        for name in ("matrix", "row_labels", "column_labels"):
            np.testing.assert_array_equal(getattr(sample, name), getattr(again, name))
        expected = single(again, rng=[3, i])
        assert as_saved(result, tmp_path / "a") == as_saved(expected, tmp_path / "b")


def with_outlier(shape, rng):
    values = rng.normal(size=shape)
    values[2, 3] = 1e4
    return pd.DataFrame(values).rename(index="r{}".format)


MODELS = [*map(lbm.reference_model, FAMILIES), with_outlier, lambda shape, rng: np.ones(shape)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("options", [{}, {"calibration": "normal-scores"}, {"effects": "rows"}])
def test_a_measure_sees_the_single_calls_test(model, options, tmp_path):
    run = partial(lbm.simulate_test, model, SHAPE, (3, 3), **options)
    assert_sees_single_calls(
        run, lambda x, rng: lbm.gof_test(x.matrix, (3, 3), rng=rng, **options), tmp_path, 3
    )


@pytest.mark.parametrize("model", [lbm.reference_model("poisson", 0.5), stripes])
def test_a_measure_sees_the_test_of_true_labels(model, tmp_path):
    def single(x, rng):
        return lbm.gof_test(x.matrix, labels=(x.row_labels, x.column_labels))

    assert_sees_single_calls(partial(lbm.simulate_test, model, (5, 20), None), single, tmp_path)


@pytest.mark.parametrize(
    "options", [{}, {"criterion": "icl"}, {"max_clusters": (2, 2)}, {"effects": "rows"}]
)
def test_a_measure_sees_the_single_calls_selection(options, tmp_path):
    run = partial(lbm.simulate_selection, MODEL, SHAPE, **options)
    assert_sees_single_calls(
        run, lambda x, rng: lbm.select_clusters(x.matrix, rng=rng, **options), tmp_path, 3
    )


def several(sample, result):
    rng = np.random.default_rng(zlib.crc32(sample.matrix))
    numbers = {"largest": sample.matrix.max(), "rejected": result.rejected, "noise": rng.random()}
    sample.matrix[:] = 0
    return numbers | ({"rare": math.inf} if result.statistic > 0 else {})


def test_measures_are_the_same_however_they_are_run(tmp_path):
    run = partial(lbm.simulate_test, MODEL, SHAPE, (4, 3), measure=several, rng=1)
    expected = run(300, workers=1)
    frame = expected.to_frames()["trials"]
    assert list(expected.measures) == ["largest", "rejected", "noise", "rare"]
    assert frame["largest"].tolist() == [expected.sample(i).matrix.max() for i in range(300)]
    assert frame["rejected"].mean() == expected.rejection_rate() and frame["noise"].is_unique
    assert frame["rare"].notna().equals(frame["statistic"] > 0) and frame["rare"].notna().any()
    run(70, checkpoint=tmp_path / "run.npz")
    with ThreadPoolExecutor(2) as executor:
        for how in {"workers": 3}, {"executor": executor}, {"checkpoint": tmp_path / "run.npz"}:
            assert run(300, **how).to_frames()["trials"].equals(frame)


def test_a_checkpoint_knows_its_measure(tmp_path):
    run = partial(lbm.simulate_test, MODEL, SHAPE, (4, 3), 200, rng=0, checkpoint=tmp_path / "a")
    top = np.sort(run(checkpoint=None).statistics)[-2]
    first = run(measure=lambda sample, result: result.statistic > top)
    assert first.measures["measure"].sum() == 1 and not first.measures["measure"][:16].any()
    for other in None, lambda sample, result: False, lambda sample, result: {"renamed": 0}:
        with pytest.raises(ValueError, match="another measure"):
            run(measure=other)
    run(checkpoint=tmp_path / "b")
    with pytest.raises(ValueError, match="another measure"):
        run(checkpoint=tmp_path / "b", measure=several)


def test_an_edit_that_alters_few_trials_is_seen(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "_SECONDS", math.inf)
    run = partial(lbm.simulate_test, MODEL, SHAPE, (4, 3), 120, rng=0, checkpoint=tmp_path / "a")
    odd = run(measure=lambda sample, result: result.pvalue < 0.5).statistics[100]
    with pytest.raises(ValueError, match=r"another measure: .* in trial 100"):
        run(measure=lambda sample, result: (result.pvalue < 0.5) != (result.statistic == odd))


def test_measures_have_one_order_whichever_trials_come_back_first():
    study = lbm.simulate_test(MODEL, SHAPE, (4, 3), 1)._study
    chunks = [
        (trial, Chunk(np.zeros((1, 2)), {name: np.ones(1) for name in names}))
        for trial, names in enumerate(["zy", "yba", "aby"])
    ]
    for order in itertools.permutations(chunks):
        ledger = Ledger(study, 3, None, None)
        for first, chunk in order:
            ledger.record(first, chunk)
        assert "".join(ledger.result().measures) == "zyab"


def test_a_masked_number_is_missing():
    study = lbm.simulate_test(MODEL, SHAPE, (4, 3), 1, measure=lambda sample, result: np.ma.masked)
    assert np.isnan(study.measures["measure"]).all()


@pytest.mark.parametrize(
    ("measure", "error", "message"),
    [
        ("mean", TypeError, "^measure must be a function"),
        (lambda sample, result: None, TypeError, "in trial 0, .* got NoneType"),
        (lambda sample, result: {"a": sample.matrix}, TypeError, "got ndarray for 'a'"),
        (lambda sample, result: {1: 2}, TypeError, "strings as names"),
        (lambda sample, result: 1 / 0, RuntimeError, "in trial 0, the measure raised ZeroDiv"),
    ],
)
def test_a_bad_measure(measure, error, message):
    with pytest.raises(error, match=message):
        lbm.simulate_test(MODEL, SHAPE, (4, 3), 2, measure=measure)


def flawed(shape, rng):
    drawn = stripes(shape, rng)
    drawn.matrix[0, 0] = np.inf if drawn.matrix[1, 1] % 1 > 0.8 else drawn.matrix[0, 0]
    return drawn


def fussy(sample, result):
    return 1 // int(sample.matrix[2, 2] % 1 <= 0.8)


@pytest.mark.parametrize("selects", [False, True])
def test_failed_trials_are_counted_and_left_out(selects, tmp_path):
    study = lbm.simulate_selection if selects else partial(lbm.simulate_test, n_clusters=(2, 2))
    run = partial(study, shape=SHAPE, trials=80, rng=0, alpha=0.3)
    whole, path = run(stripes), tmp_path / "run.npz"
    options = {"measure": fussy, "on_error": "skip", "checkpoint": path}
    run(flawed, trials=30, **options)
    result = run(flawed, workers=3, **options)
    cells = np.array([whole.sample(i).matrix.diagonal()[1:3] for i in range(80)])
    failed = (cells % 1 > 0.8).any(axis=1)
    assert result.failed.tolist() == np.flatnonzero(failed).tolist() and 5 < failed.sum() < 75
    assert np.isinf(result.sample(np.argmax(cells[:, 0] % 1 > 0.8)).matrix[0, 0])
    frame, expected = result.to_frames()["trials"], whole.to_frames()["trials"]
    assert frame[~failed][expected.columns].equals(expected[~failed])
    assert frame["error"].notna().tolist() == frame["measure"].isna().tolist() == failed.tolist()
    if selects:
        assert result.accuracy == whole._correct()[~failed].mean()
        assert (result.n_clusters[failed] == -1).all()
    else:
        assert result.rejection_rate() == np.mean(whole.pvalues[~failed] <= 0.3)
        assert result.kstest() == stats.kstest(whole.statistics[~failed], lbm.tracy_widom(1).cdf)
    report = result.report()
    assert f"{failed.sum()} of 80 failed" in report and "ZeroDivisionError" in report
    with pytest.raises((ValueError, RuntimeError), match=f"in trial {result.failed[0]}, "):
        run(flawed, measure=fussy, checkpoint=path)


def test_a_study_in_which_all_fails_says_so(tmp_path):
    run = partial(lbm.simulate_test, lambda shape, rng: 1 / 0, SHAPE, (1, 1), 3)
    with pytest.warns(lbm.ReliabilityWarning, match="Every trial failed.*ZeroDivisionError"):
        result = run(on_error="skip")
    result.save(tmp_path)
    assert math.isnan(result.rejection_rate()) and "No trial" in lbm.load(tmp_path).report()
    with pytest.raises(ValueError, match="on_error must be one of"):
        run(on_error="ignore")


def at_random(values, pair, rng=None):
    return [rng.permutation(size) % k for size, k in zip(values.shape, pair, strict=True)]


def test_a_clusterer_that_takes_rng_gets_the_trials(tmp_path):
    A = MODEL.sample(SHAPE, rng=0).matrix
    run = partial(lbm.simulate_test, lambda shape, rng: A, SHAPE, (3, 2), rng=5)
    run(4, clusterer=at_random, checkpoint=tmp_path / "run.npz")
    found = run(20, clusterer=at_random, checkpoint=tmp_path / "run.npz", workers=3).statistics
    singles = [lbm.gof_test(A, (3, 2), clusterer=at_random, rng=[5, i]) for i in range(20)]
    assert found.tolist() == [each.statistic for each in singles] and len(set(found)) == 20

    def seeded(values, pair, rng=7):
        return at_random(values, pair, np.random.default_rng(rng))

    assert len(set(run(3, clusterer=seeded).statistics)) == 1


def test_a_networks_clusterer_gets_it_too():
    def nodes_at_random(values, pair, rng):
        return rng.permutation(len(values)) % pair[0]

    A, options = MODEL.sample((20, 20), rng=0).matrix, {"network": "directed"}
    assert (
        len(set(lbm.gof_test_many([A] * 3, 2, clusterer=nodes_at_random, **options).pvalues)) == 3
    )
