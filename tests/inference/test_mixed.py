"""``family="mixed"`` as users meet it."""

import numpy as np
import pandas as pd
import pytest

import lbmfast as lbm
from tests.tables import agreement, survey

MIXED = {"family": "mixed", "nan_policy": "omit", "rng": 0}


@pytest.fixture(scope="module")
def frame():
    return survey(missing=0.05)[0]


@pytest.fixture(scope="module")
def result(frame):
    return lbm.gof_test(frame, (3, 2), kinds={"visits0": "count"}, **MIXED)


@pytest.mark.parametrize("criterion", ["test", "icl", "evidence"])
def test_every_criterion_finds_the_classes(criterion):
    frame, labels = survey(K=4, seed=1, missing=0.1)
    selection = lbm.select_clusters(frame, criterion=criterion, **MIXED)
    assert selection.n_clusters[0] == 4 and agreement(selection.fit.row_labels, labels) > 0.96
    assert selection.trail["row_clusters"][:4].tolist() == [1, 2, 3, 4]
    assert set(selection.trail["column_clusters"]) == {selection.n_clusters[1]}


def test_names_of_categories_and_units_change_nothing(frame, result):
    other = frame.replace({"red": "z", "green": "a", "blue": "m"})
    other["colour1"] = pd.Categorical(other["colour1"], ["m", "grey", "z", "a"])
    other["height0"], other["income1"] = frame["height0"] * 1.8 + 32, frame["income1"] * 1e-200
    other["rating0"] *= 10
    again = lbm.gof_test(other, (3, 2), kinds={"visits0": "count"}, **MIXED)
    assert again.pvalue == result.pvalue and again.statistic == pytest.approx(result.statistic)
    np.testing.assert_array_equal(again.fit.column_labels, result.fit.column_labels)
    np.testing.assert_allclose(again.fit.row_memberships, result.fit.row_memberships, atol=1e-6)


def test_workers_change_nothing():
    frame = survey(2400)[0]
    one, two = (lbm.gof_test(frame, (3, 2), workers=count, **MIXED) for count in (1, 2))
    assert (one.statistic, one.pvalue) == (two.statistic, two.pvalue)


def test_the_level_holds_with_fitted_labels_and_one_class_too_few_is_rejected():
    def table(seed):
        rng = np.random.default_rng(seed)
        chances = rng.permuted([[0.25] * 8, [0.75] * 8], axis=0)
        return rng.random((1000, 8)) < chances[rng.integers(2, size=1000)]

    options = MIXED | {"alpha": 0.1, "resamples": 39}
    assert sum(lbm.gof_test(table(seed), (2, 1), **options).rejected for seed in range(40)) <= 8
    assert lbm.gof_test(table(0), (1, 1), **options).rejected


def test_column_clusters_group_what_varies_together_in_any_direction_and_kind():
    rng = np.random.default_rng(0)
    items = rng.normal(size=(500, 3)).repeat(4, axis=1) + rng.normal(0, 0.7, (500, 12))
    frame = pd.DataFrame(items * np.tile([1, -1, 100, 1], 3))
    for j in 3, 7, 11:
        frame[j] = np.array([*"bca"])[np.digitize(frame[j], [-0.5, 0.5])]
    selection = lbm.select_clusters(frame, criterion="evidence", **MIXED)
    assert selection.fit.column_labels.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert np.flatnonzero(selection.to_frames()["columns"]["reversed"]).tolist() == [1, 5, 9]


def test_a_spike_or_a_wild_value_gets_no_cluster_of_its_own():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(400, 6))
    A[:, 0], A[0, 1] = A[:, 0].clip(0), 1e9
    assert lbm.select_clusters(A, criterion="evidence", **MIXED).n_clusters[0] == 1


def test_predict_takes_words_and_units_in_any_order(frame, result):
    assert np.mean(result.fit.predict(frame.iloc[:, ::-1]) == result.fit.row_labels) > 0.98
    one = frame.iloc[[4]].assign(colour0="mauve", height0=1e6)
    with pytest.warns(lbm.ReliabilityWarning, match="mauve"):
        unseen = result.fit.predict(one)
    assert unseen == result.fit.predict(one.assign(colour0=None))
    assert result.fit.predict(frame.iloc[4]) == result.fit.row_labels[4]


def test_tables_and_the_report_are_in_the_users_words_and_units(frame, result):
    laws, groups = result.to_frames()["variables"], frame.groupby(result.fit.row_labels)
    heights = laws[laws["name"] == "height0"]
    np.testing.assert_allclose(heights["mean"], groups["height0"].mean())
    np.testing.assert_allclose(heights["std"], groups["height0"].std(ddof=0))
    colours = laws[laws["name"] == "colour0"].set_index(["row_cluster", "level"])["share"]
    shares = groups["colour0"].value_counts(normalize=True)
    np.testing.assert_allclose(colours[shares.index], shares)
    assert f"{shares[0].idxmax()} ({shares[0].max():.0%})" in result.report()
    assert f"{heights['mean'].iloc[0]:.1f} ± " in result.report()
    kinds = result.to_frames()["columns"]["kind"]
    assert kinds.tolist()[:5] == ["nominal", "ordinal", "count", "real", "real"]


@pytest.mark.parametrize("columns", [slice(None), slice(0, None, 5), slice(3, 5)])
def test_a_saved_result_reports_and_predicts_as_before(frame, columns, tmp_path):
    table = frame.iloc[:, columns]
    result = lbm.select_clusters(table, criterion="evidence", **MIXED)
    result.save(tmp_path / "result.json")
    loaded = lbm.load(tmp_path / "result.json")
    assert loaded.report() == result.report()
    np.testing.assert_array_equal(loaded.fit.predict(table), result.fit.predict(table))


def test_pictures_show_the_users_words(frame, result):
    figure = pytest.importorskip("matplotlib.figure").Figure((9, 6))
    texts = {text.get_text() for text in lbm.plot.blocks(frame, result.fit, ax=figure.gca()).texts}
    assert {"red", "green", "blue"} <= texts
    figure.clear()
    image = lbm.plot.residual(frame, result, ax=figure.gca()).images[0].get_array()
    assert image.std() == pytest.approx(1, abs=0.1)


def test_the_estimator_takes_a_table_of_words(frame, result):
    estimator = pytest.importorskip("lbmfast.estimator")
    options = {"kinds": {"visits0": "count"}, "nan_policy": "omit", "random_state": 0}
    model = estimator.LatentBlockModel((3, 2), **options).fit(frame)
    assert model.pvalue_ == result.pvalue and list(model.feature_names_in_) == list(frame)
    np.testing.assert_array_equal(model.predict(frame), result.fit.predict(frame))


def test_a_study_takes_the_family():
    model = lbm.BlockModel("gaussian", [[0, 2], [2, 0]], [[1, 1], [1, 1]])
    study = lbm.simulate_test(model, (100, 8), (1, 1), 3, family="mixed", rng=0, workers=1)
    assert study.rejection_rate(0.01) == 1
    frames = [survey(200, K)[0] for K in (2, 3)]
    many = lbm.select_clusters_many(frames, criterion="evidence", kinds={"visits0": "count"}, rng=0)
    assert many.n_clusters[:, 0].tolist() == [2, 3]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"a": ["x", "y"] * 10}),
        pd.DataFrame({"a": ["x"] * 20, "b": 1.0, "c": np.nan, "d": np.arange(20.0)}),
        pd.DataFrame({"a": [1.0, 2.0], "b": [5.0, 3.0]}),
        np.ones((6, 3)),
    ],
)
def test_degenerate_tables_are_one_cluster(table):
    selection = lbm.select_clusters(table, **MIXED)
    assert selection.n_clusters == (1, 1) and "(1, 1)" in selection.report()
    assert lbm.gof_test(table, (2, 1), **MIXED).fit.n_clusters == (2, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": "rows"}, 'effects="rows" does not suit family="mixed"'),
        ({"calibration": "normal-scores"}, "normal-scores.* does not suit"),
        ({"network": "directed"}, "network=.* does not suit"),
        ({"family": "poisson", "kinds": {"visits0": "count"}}, 'kinds needs family="mixed"'),
        ({"kinds": {"colour0": "real"}}, "colour0.*not a number"),
        ({"resamples": 9}, "resamples=9 cannot"),
        ({"nan_policy": "raise"}, "missing value"),
    ],
)
def test_options_that_do_not_suit_are_refused(frame, options, message):
    with pytest.raises(ValueError, match=message):
        lbm.gof_test(frame, (2, 2), **MIXED | options)
