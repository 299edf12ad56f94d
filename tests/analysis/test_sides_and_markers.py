"""Fixing one side, and what sets the clusters apart."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn.metrics import adjusted_rand_score

import lbmfast as lbm

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
DRAWN = lbm.reference_model("gaussian").sample((80, 60), rng=0)


def opening(result):
    return " ".join(result.report().split("What was picked")[0].split())


@pytest.mark.parametrize(("given", "found"), [((2, None), (2, 3)), ((None, 5), (4, 5))])
def test_one_number_may_be_fixed(given, found):
    result = lbm.analyze(DRAWN.matrix, given)
    assert result.n_clusters == found and result.finest.n_clusters == (4, 3)
    assert opening(result).startswith("Partly given") and "You gave the number of" in opening(
        result
    )


@pytest.mark.parametrize("axis", [0, 1])
def test_one_side_may_have_its_labels(axis):
    truth, labels = (DRAWN.row_labels, DRAWN.column_labels), [None, None]
    labels[axis] = [f"class {label}" for label in truth[axis]]
    fit = lbm.analyze(DRAWN.matrix, labels=labels).fit
    assert adjusted_rand_score(fit.row_labels, truth[0]) == 1
    assert adjusted_rand_score(fit.column_labels, truth[1]) == 1


def test_the_free_side_is_clustered_by_the_given_clusters_alone():
    halves = np.isin(DRAWN.row_labels, [0, 1])
    result = lbm.analyze(DRAWN.matrix, (None, 2), labels=(halves, None))
    assert result.n_clusters == (2, 2) and result.test.rejected
    assert adjusted_rand_score(result.fit.row_labels, halves) == 1
    assert "You gave the row clusters and the number of column clusters" in opening(result)
    assert result.stability(2).row_clusters.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": (3, None), "labels": (np.arange(80) % 2, None)}, "2 distinct values, but"),
        ({"labels": (None, [0, 1])}, "has length 2, but the matrix needs 60"),
        ({"n_clusters": (None, 61)}, "only 60 columns"),
        ({"resamples": 10}, "use at least 99"),
    ],
)
def test_sides_that_cannot_be_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lbm.analyze(DRAWN.matrix, **options)


def test_markers_agree_with_plain_means(tmp_path):
    A = np.random.default_rng(0).integers(0, 8, (40, 12)) + 0.5
    A[:20, :4] += 6
    A[3, 5] = np.nan
    labels = np.arange(40) // 20, np.arange(12) // 4
    frame = pd.DataFrame(A, columns=[f"=gene {j}" for j in range(12)])
    result = lbm.analyze(frame, labels=labels, family="gaussian", effects=None, transform=None)
    table = result.to_frames()["markers"]
    first = table[(table.side == "row") & (table.cluster == 0)]
    inside, outside = np.nanmean(A[:20], axis=0), np.nanmean(A[20:], axis=0)
    sizes = (inside - outside) / np.nanstd(A, axis=0)
    order = np.argsort(-np.abs(sizes))
    assert first.name.tolist() == frame.columns[order].tolist()
    assert first["rank"].tolist() == list(range(1, 13))
    expected = np.c_[sizes, inside, outside][order]
    np.testing.assert_allclose(first[["effect_size", "inside", "outside"]], expected, atol=1e-9)
    assert set(table[(table.side == "column") & (table.cluster == 0)].marker[:5]) <= set(
        range(1, 21)
    )
    assert f"{frame.columns[order[0]]} ({sizes[order[0]]:+.1f})" in result.report()
    result.save(f"{tmp_path}/")
    pd.testing.assert_frame_equal(lbm.load(tmp_path).to_frames()["markers"], table)
    assert pd.read_csv(tmp_path / "markers.csv").name[0] == "'" + first.name.iloc[0]


def test_markers_of_sparse_counts_ignore_depth():
    rng = np.random.default_rng(0)
    rates = np.full((2, 400), 0.05)
    rates[0, :5], rates[1, 5:10] = 1.5, 1.5
    labels = np.arange(300) % 2
    A = csr_array(rng.poisson(rates[labels] * rng.lognormal(labels, 0.3)[:, None]))
    result = lbm.analyze(A, labels=(labels, None), effects="both")
    table = result.to_frames()["markers"].query("side == 'row' and cluster == 0 and rank <= 10")
    assert set(table.marker[table.effect_size > 0]) == set(range(1, 6))
    assert set(table.marker[table.effect_size < 0]) == set(range(6, 11))
    assert "Observed over expected from the effects" in result.report()
