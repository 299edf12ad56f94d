"""`analyze` on tables of variables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lbmfast as lbm
from lbmfast._analysis.units import matrix_or_table
from lbmfast._analysis.variables import number_of_classes
from lbmfast._inference.settings import check_settings
from lbmfast._runtime.threads import ThreadPool
from tests.tables import agreement, survey


@pytest.fixture(scope="module")
def frame():
    return survey(missing=0.05)[0]


@pytest.fixture(scope="module")
def analysis(frame):
    return lbm.analyze(frame)


def examples():
    """Inputs, and whether each is a table of variables."""
    rng = np.random.default_rng(0)
    normal, levels = rng.normal(size=(200, 150)), np.exp(rng.normal(0, 1, 150))
    units, ratings = 10 ** np.linspace(0, 3, 12), rng.integers(1, 6, (200, 150))
    wild = normal[:, :12].copy()
    wild[0, 0] = 1e9
    people = np.c_[rng.integers(2, size=200), 170 + 9 * normal[:, 0], 5e4 + 9e3 * normal[:, 1]]
    return {
        "words": (survey(30)[0], True),
        "units": ((10 + normal[:, :12]) * units, True),
        "centred units": (normal[:, :12] * units, True),
        "sparse units": (sparse.csr_array(normal[:, :12].clip(0) * units), True),
        "whole units": (people.round(), True),
        "questionnaire": (ratings[:, :20], True),
        "ratings of many items": (ratings, False),
        "column levels": (normal[:, :12] + 100 * units, False),
        "unequal blocks": (normal[:, :12] * np.tile([1, 5], 6), False),
        "one wild cell": (wild, False),
        "cauchy": (rng.standard_cauchy((200, 12)), False),
        "counts": (rng.poisson(units**1.5 / 10, (200, 12)), False),
        "counts in tens": (10 * rng.poisson(units, (200, 12)), False),
        "intensities": (np.exp(normal) * levels, False),
        "pixels": ((normal[:, :64] * levels[:64] * 4).clip(0, 16).round() / 16, False),
        "binary": (pd.DataFrame(normal[:, :8] > 0), False),
        "covariances": (np.cov((normal[:, :12] * units).T), False),
        "constant": (np.ones((20, 3)), False),
    }


@pytest.mark.parametrize("name", examples())
def test_only_a_table_of_variables_gets_the_mixed_family(name):
    A, is_table = examples()[name]
    settings = check_settings(0.01, "variational", "auto", 999, "omit", None, "auto")
    _, settings, reasons = matrix_or_table(A, settings, "auto", ThreadPool())
    assert settings.is_mixed == bool(reasons) == is_table


def test_options_for_a_matrix_keep_numbers_a_matrix_and_are_refused_for_words(frame):
    A = examples()["units"][0][:40]
    assert lbm.analyze(A, (1, 1), transform="log").family == "gaussian"
    for option in {"transform": "log"}, {"effects": "rows"}:
        with pytest.raises(ValueError, match='does not suit family="mixed"'):
            lbm.analyze(frame, **option)


@pytest.mark.parametrize("K", [1, 2, 5])
def test_true_classes_are_found(K):
    frame, labels = survey(500, K, seed=K)
    found = lbm.analyze(frame, alpha=0.5, resamples=3)
    assert found.n_clusters[0] == K and agreement(found.fit.row_labels, labels) > 0.96
    assert found.finest is found.fit and not found.gradient


@pytest.mark.parametrize(
    ("evidence", "clearest", "K"),
    [
        ([0, -20, -40], 2, 1),
        ([0, 900, 1200, 1300, 1260, 1220], 2, 4),  # Even steps up to the peak.
        ([0, 500, 900, 930, 940, 920, 900], 2, 3),  # A corner before the peak.
        ([0, 300, 500, 650, 750, 820, 870, 900, 905, 890, 880], 2, 4),
        ([0, 300, 500, 650, 750, 820, 870, 900, 905, 890, 880], 6, 6),
    ],
)
def test_the_answer_is_at_a_corner_of_the_evidence_or_else_an_overview(evidence, clearest, K):
    assert number_of_classes(np.array(evidence, float), lambda k: -abs(k - clearest)) == K


def test_a_wide_table_shows_its_few_telling_columns_and_invents_nothing(tmp_path):
    rng, labels = np.random.default_rng(0), np.arange(60) % 2
    A = rng.normal(size=(60, 300))
    A[:, :20] += 2 * labels[:, None]
    found = lbm.analyze(A, family="mixed", alpha=0.5, resamples=3)
    assert agreement(found.fit.row_labels, labels) == 1
    found = lbm.analyze(np.digitize(A, [-1, 0, 1, 2]), family="mixed", alpha=0.5, resamples=3)
    assert found.finest.n_clusters[0] == 2
    noise = pd.DataFrame(rng.choice([*"acgt"], (10, 200))).assign(empty=np.nan)
    lbm.analyze(noise, (None, 1), kinds={0: "nominal"}).save(tmp_path)
    assert "(K, H) = (1, 1)" in lbm.load(tmp_path).report()


def test_a_continuum_is_called_a_gradient():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(300, 1)) + rng.normal(size=(300, 20))
    found = lbm.analyze(A * np.tile([1, 1000], 10))
    assert (found.family, found.gradient, found.rank) == ("mixed", True, 1)


def test_a_weak_continuum_is_a_gradient_even_in_two_slices():
    rng = np.random.default_rng(0)
    traits = 0.7 * rng.normal(size=(300, 1)) + rng.normal(size=(300, 8))
    found = lbm.analyze(1 + np.digitize(traits, [-1.5, -0.5, 0.5, 1.5]), alpha=0.5, resamples=3)
    assert (found.finest.n_clusters[0], found.gradient) == (2, True)


def test_size_and_a_fainter_shape_are_a_gradient():
    rng = np.random.default_rng(0)
    size, shape = rng.normal(size=(2, 300, 1))
    A = size + shape * np.linspace(-0.5, 0.5, 8) + rng.normal(0, 0.2, (300, 8))
    found = lbm.analyze(A, family="mixed", alpha=0.5, resamples=3)
    assert (found.rank, found.gradient) == (1, True)


def test_the_classes_of_a_wide_table_are_no_gradient():
    rng = np.random.default_rng(0)
    A = rng.normal(rng.normal(size=(3, 200))[np.arange(60) % 3])
    found = lbm.analyze(A, family="mixed", alpha=0.5, resamples=3)
    assert (found.n_clusters[0], found.gradient) == (3, False)


def test_the_seed_and_the_order_of_rows_and_columns_do_not_choose_the_answer(frame, analysis):
    other = lbm.analyze(frame.iloc[::-1, ::-1], rng=5)
    assert other.n_clusters == analysis.n_clusters
    assert agreement(other.fit.row_labels[::-1], analysis.fit.row_labels) == 1
    ours, theirs = (x.to_frames()["columns"]["reversed"].to_dict() for x in (analysis, other))
    assert ours == theirs


def test_a_variable_of_many_words_counts_once_in_the_share_explained(frame, analysis):
    towns = pd.Categorical(np.random.default_rng(0).integers(40, size=300))
    wider = lbm.analyze(frame.assign(town=towns, same=1), alpha=0.5, resamples=3)
    assert wider.explained == pytest.approx(analysis.explained * 10 / 11, abs=0.01)


def test_the_report_says_what_was_picked_and_how_columns_were_read(analysis):
    report = " ".join(analysis.report().split())
    assert "Mixed family: the table" in report and "given" not in report
    assert "colour0 nominal" in report


def test_given_labels_and_the_finest_fit_stay_apart_in_a_file(frame, analysis, tmp_path):
    given = lbm.analyze(frame, labels=(np.arange(300) // 100, None), alpha=0.5, resamples=3)
    given.save(tmp_path / "given.json")
    loaded = lbm.load(tmp_path / "given.json")
    assert loaded.n_clusters == loaded.finest.n_clusters
    np.testing.assert_array_equal(loaded.fit.row_labels, given.fit.row_labels)
    np.testing.assert_array_equal(loaded.finest.row_labels, analysis.fit.row_labels)


def test_a_folder_keeps_no_table_of_an_earlier_result(analysis, tmp_path):
    analysis.save(tmp_path)
    (tmp_path / "markers.csv").write_text("gene,type")
    lbm.gof_test(np.random.default_rng(0).normal(size=(200, 150)), (1, 1)).save(tmp_path)
    assert (tmp_path / "markers.csv").exists() and not (tmp_path / "variables.csv").exists()


def test_either_side_can_be_fixed(frame, analysis):
    K, H = analysis.n_clusters
    assert lbm.analyze(frame, (2, None)).n_clusters == (2, H)
    assert lbm.analyze(frame, (None, 5)).n_clusters == (K, 5)
    by_rows = lbm.analyze(frame, labels=(np.arange(300) % 2, None))
    assert by_rows.fit.row_labels.tolist() == [0, 1] * 150 and by_rows.test.rejected
    by_columns = lbm.analyze(frame, labels=(None, [0] * 5 + [1] * 5))
    assert by_columns.fit.column_labels.tolist() == [0] * 5 + [1] * 5
    np.testing.assert_array_equal(by_columns.fit.row_labels, analysis.fit.row_labels)


def test_markers_are_in_the_users_words_and_units(frame, analysis):
    markers = analysis.to_frames()["markers"].query("side == 'row' and cluster == 0")
    inside = frame[analysis.fit.row_labels == 0]
    for marker in markers.itertuples():
        column = inside[marker.name].dropna()
        expected = column.mean() if pd.isna(marker.level) else np.mean(column == marker.level)
        assert marker.inside == pytest.approx(expected)
    assert {"colour0", "rating0", "income0"} <= set(markers["name"])


def test_an_analysis_is_saved_pickled_and_resampled(frame, analysis, tmp_path):
    analysis.save(tmp_path)
    loaded = lbm.load(tmp_path)
    assert loaded.report() == analysis.report() and (tmp_path / "variables.csv").exists()
    pair = 2, analysis.n_clusters[1]
    for copy in loaded, pickle.loads(pickle.dumps(analysis)):
        np.testing.assert_array_equal(
            copy.at(*pair).predict(frame), analysis.at(*pair).predict(frame)
        )
    assert analysis.stability(3).row_clusters.min() > 0.9
