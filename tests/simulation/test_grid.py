"""Grids of studies, and studies as results."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lbmfast as lbm
from lbmfast._simulation.trials import Worker
from tests.released.calls import stripes

MODELS = {contrast: lbm.reference_model("poisson", contrast) for contrast in (0.0, 0.1, 0.2)}
FIXED = {"n_clusters": (1, 1), "trials": 40, "alpha": 0.05}
SHAPES = [(20, 15), (30, 20)]


def measure(sample, result):
    return {"large": sample.matrix.max() > 12, "trials": sample.matrix.mean()}


@pytest.fixture(scope="module")
def grid():
    axes = {"model": MODELS, "shape": SHAPES}
    return lbm.simulate_grid(lbm.simulate_test, axes, measure=measure, rng=2, workers=3, **FIXED)


@pytest.fixture
def computed(monkeypatch):
    trials, run = [], Worker.run
    monkeypatch.setattr(
        Worker, "run", lambda self, *span: trials.extend(range(*span)) or run(self, *span)
    )
    return trials


def test_each_cell_is_the_single_study_with_its_intervals(grid):
    cells, trials = grid.to_frames()["cells"], grid.to_frames()["trials"]
    assert list(zip(cells["model"], cells["shape"], strict=True)) == [
        (contrast, shape) for contrast in MODELS for shape in SHAPES
    ]
    for cell, study in zip(cells.itertuples(), grid.studies, strict=True):
        alone = lbm.simulate_test(MODELS[cell.model], cell.shape, measure=measure, rng=2, **FIXED)
        assert study.to_frames()["trials"].equals(alone.to_frames()["trials"])
        for name, hits in (
            ("rejection_rate", alone.pvalues <= 0.05),
            ("large", alone.measures["large"]),
        ):
            expected = stats.binomtest(int(hits.sum()), 40)
            found = [getattr(cell, name + end) for end in ("", "_low", "_high")]
            assert found == pytest.approx([expected.statistic, *expected.proportion_ci()])
        ends = stats.ttest_1samp(alone.measures["trials"], 0).confidence_interval()
        assert (cell.measure_trials_low, cell.measure_trials_high) == pytest.approx(ends)
        assert (cell.trials, cell.failed) == (40, 0)
    assert trials["statistic"].tolist() == [T for each in grid.studies for T in each.statistics]


def test_added_values_and_trials_keep_what_is_done(tmp_path, computed):
    run = partial(lbm.simulate_grid, lbm.simulate_selection, checkpoint=tmp_path / "new" / "folder")
    first = run({"model": [MODELS[0.2]], "shape": [[20, 15]]}, trials=10)
    computed.clear()
    axes = {"shape": np.array([(9, 9), (20, 15)]), "model": [MODELS[0.1], MODELS[0.2]]}
    wider = run(axes, trials=12)
    assert len(computed) == 3 * 12 + 2 and wider.seed == first.seed
    fresh = run(axes, trials=12, checkpoint=None, rng=first.seed)
    assert wider.to_frames()["trials"].equals(fresh.to_frames()["trials"])
    with pytest.raises(ValueError, match="another alpha"):
        run(axes, trials=12, alpha=0.5)


def test_a_study_of_ones_own_has_one_progress_bar(capsys):
    def study(contrast, n, **options):
        return lbm.simulate_test(MODELS[contrast], (n, n), **options)

    result = lbm.simulate_grid(study, {"contrast": [0.2], "n": [9, 12]}, progress=True, **FIXED)
    bars = capsys.readouterr().err
    assert "80/80" in bars and "/40" not in bars
    assert result.studies[1].sample(0).matrix.shape == (12, 12)


def test_an_argument_may_have_the_name_of_a_column():
    def study(row_clusters, failed, **options):
        return lbm.select_clusters_many([np.ones((4, 4))] * 2, **options)

    result = lbm.simulate_grid(study, {"row_clusters": [7], "failed": [3 * 0.1]})
    cells, trials = result.to_frames().values()
    assert trials[["row_clusters", "study_row_clusters"]].values.tolist() == [[7, 1]] * 2
    assert cells[["failed", "study_failed"]].values.tolist() == [[3 * 0.1, 0]]
    assert result.report().split()[-7:] == ["7", "0.3", "2", "(1,", "1),", "in", "100%"]


def test_an_error_names_its_cell_and_keeps_the_rest():
    def broken(shape, rng):
        raise KeyError("no such law")

    with pytest.raises(RuntimeError, match=r"^in trial 0 of the cell model=.*broken, ") as caught:
        lbm.simulate_grid(
            lbm.simulate_test, {"model": [stripes, broken]}, shape=(9, 9), workers=1, **FIXED
        )
    counts = caught.value.partial.to_frames()["cells"]["trials"]
    assert counts[0] > counts[1] == 0 and "interrupted" in caught.value.partial.report()


@pytest.mark.parametrize(
    ("study", "axes", "error", "message"),
    [
        (lbm.simulate_test, [SHAPES], TypeError, "grid must map"),
        (lbm.simulate_test, {}, ValueError, "grid is empty"),
        (lbm.simulate_test, {"shape": "big"}, TypeError, "must be a list"),
        (lbm.simulate_test, {"shape": []}, ValueError, "has no values"),
        (lbm.simulate_test, {"shape": [(9, 9), [9, 9]]}, ValueError, "same value twice"),
        (lbm.simulate_test, {"shape": [(9, 9), (0, 9)]}, ValueError, r"cell shape=\(0, 9\)"),
        (lbm.simulate_test, {"shape": SHAPES, "size": [1]}, TypeError, "size"),
        (lbm.simulate_test, {"trials": [1]}, ValueError, "both in the grid and"),
        (lbm.simulate_test, {"workers": [1]}, ValueError, "whole run"),
        (lambda **options: 3, {"shape": SHAPES}, TypeError, "must pass its"),
        ("test", {"shape": SHAPES}, TypeError, "must be a function"),
    ],
)
def test_mistakes_come_before_any_trial(study, axes, error, message, computed):
    with pytest.raises(error, match=message):
        lbm.simulate_grid(study, axes, model=MODELS[0], **FIXED)
    assert not computed


def test_power_draws_each_curve_from_its_cells(grid):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = lbm.plot.power(grid, "model", by="shape", alpha=0.2, ax=figure.add_subplot(121))
    small, small_measure, large, _, level = ax.lines
    assert small.get_xdata().tolist() == list(MODELS) and level.get_ydata()[0] == 0.2
    assert list(large.get_ydata()) == [each.rejection_rate(0.2) for each in grid.studies[1::2]]
    assert list(small_measure.get_ydata()) == [
        x.measures["large"].mean() for x in grid.studies[::2]
    ]
    ax = lbm.plot.power(grid, "shape", ax=figure.add_subplot(122))
    assert [text.get_text() for text in ax.get_legend().get_texts()][:3] == ["0", "0.1", "0.2"]
    with pytest.raises(ValueError, match="x must be one of 'model', 'shape'"):
        lbm.plot.power(grid, "n")


def unbounded(sample, result):
    return {
        "<b>": -np.inf,
        "some": np.nan if sample.matrix[0, 0] > 0 else 1 // int(sample.matrix[1, 1] < 0),
    }


OWN = {"measure": unbounded, "on_error": "skip"}
STUDIES = {
    "test": lambda: lbm.simulate_test(MODELS[0.2], (9, 9), None, 5),
    "selection": lambda: lbm.simulate_selection(MODELS[0.2], (9, 9), 5, criterion="icl"),
    "function": lambda: lbm.simulate_selection(stripes, (9, 9), 30, rng=0, **OWN),
    "stack": lambda: lbm.gof_test_many(
        np.random.default_rng(0).normal(size=(9, 9, 9)), (1, 1), **OWN
    ),
    "stack's selection": lambda: lbm.select_clusters_many([np.eye(4)]),
}


@pytest.mark.parametrize("name", [*STUDIES, "grid"])
@pytest.mark.parametrize("target", ["study.json", "folder/"])
def test_a_saved_study_loads_as_it_was(name, target, grid, tmp_path):
    study = grid if name == "grid" else STUDIES[name]()
    study.save(f"{tmp_path}/{target}")
    loaded = lbm.load(tmp_path / target)
    assert (repr(loaded), loaded.report()) == (repr(study), study.report())
    loaded.save(tmp_path / "again.json")
    assert lbm.load(tmp_path / "again.json").report() == study.report()
    assert "><b><" not in study._repr_html_()
    for key, frame in study.to_frames().items():
        pd.testing.assert_frame_equal(loaded.to_frames()[key], frame, check_exact=True)
    if name in ("test", "selection"):
        np.testing.assert_array_equal(loaded.sample(3).matrix, study.sample(3).matrix)
    elif name != "grid":
        with pytest.raises((ValueError, RuntimeError), match="holds no function and no stack"):
            loaded.sample(0)


@pytest.mark.parametrize(
    "change", [{"trials": 4}, {"failed": [7], "errors": [""]}, {"pvalues": "a"}, {"model": 3}]
)
def test_a_damaged_study_is_refused(change, tmp_path):
    STUDIES["test"]().save(path := tmp_path / "study.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match="is damaged"):
        lbm.load(path)
