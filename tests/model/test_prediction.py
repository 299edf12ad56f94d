import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import lbmfast as lbm
from tests.matrices import FAMILIES, MEANS, planted, with_missing

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
LAWS = {
    "gaussian": lambda x, means, stds: stats.norm.logpdf(x, means, stds),
    "bernoulli": lambda x, means, stds: stats.bernoulli.logpmf(x, means),
    "poisson": lambda x, means, stds: stats.poisson.logpmf(x, means),
}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", FAMILIES)
def test_new_rows_go_to_their_likeliest_cluster(family, form):
    model = lbm.reference_model(family, {"gaussian": 0.1, "bernoulli": 0.6, "poisson": 0.3}[family])
    drawn = model.sample((900, 24), rng=0)
    fit = lbm.fit_blocks(drawn.matrix[:600], drawn.row_labels[:600], drawn.column_labels)
    new, columns = with_missing(drawn.matrix[600:]), fit.column_labels
    cells = LAWS[family](new[:, None], fit.means[:, columns], fit.stds[:, columns])
    scores = np.nansum(cells, axis=2) + np.log(np.bincount(fit.row_labels))
    found = fit.predict(form(new))
    assert len(set(found)) == 4
    assert np.max(scores.max(axis=1) - scores[np.arange(300), found]) < 0.01


@pytest.mark.parametrize("family", [*FAMILIES, "negative-binomial"])
def test_a_new_rows_own_effect_does_not_decide_its_cluster(family):
    extra = {"gaussian": {"stds": 0.3}, "negative-binomial": {"dispersion": 0.3}}.get(family, {})
    means = MEANS if family in ("gaussian", "bernoulli") else 10 * MEANS
    model = lbm.BlockModel(family, means, row_spread=1.0, column_spread=0.7, **extra)
    drawn = model.sample((400, 150), rng=0)
    A, rows = drawn.matrix, drawn.row_labels
    labels = rows[:200], drawn.column_labels
    fit = lbm.gof_test(A[:200], labels=labels, family=family, effects="both").fit
    truth = np.array(list(dict.fromkeys(rows[:200])))
    assert np.mean(truth[fit.predict(A[200:])] == rows[200:]) > 0.93


@pytest.mark.parametrize("family", FAMILIES)
def test_a_column_in_far_larger_units_does_not_drown_the_others(family):
    A, rows, columns = planted(family, (200, 150))
    A = np.c_[A, np.random.default_rng(0).normal(5e7, 1.5e7, 200).round()]
    fit = lbm.fit_blocks(A, rows, np.r_[columns, 3])
    assert np.mean(fit.predict(A) == rows) > 0.97


@pytest.mark.parametrize("effects", [None, "both"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_gross_outliers_do_not_decide_the_other_rows_clusters(family, form, effects, tmp_path):
    A, rows, columns = planted(family, (120, 90))
    A[3, 4], A[50, 7], A[51, 7] = 1e9, 1e5, 1e5
    with np.errstate(all="ignore"):
        result = lbm.gof_test(form(A), labels=(rows, columns), family=family, effects=effects)
    assert result.fit.means[rows[3], columns[4]] > 1e5
    result.save(tmp_path)
    for fit in result.fit, lbm.load(tmp_path).fit:
        assert np.count_nonzero(fit.predict(A) != rows) <= 3


def test_an_analysis_predicts_its_own_labels_despite_a_gross_outlier():
    A = planted("poisson", (120, 90))[0]
    A[3, 4] = 1e9
    analysis = lbm.analyze(A)
    for fit in analysis.fit, analysis.at(2, 3):
        assert np.count_nonzero(fit.predict(A) != fit.row_labels) <= 1


def test_columns_are_matched_by_name():
    A, rows, columns = planted("poisson", (60, 45))
    frame = pd.DataFrame(A, columns=[f"c{j}" for j in range(45)])
    fit = lbm.fit_blocks(frame, rows, columns)
    assert fit.predict(A).tolist() == rows.tolist()
    assert fit.predict(frame.assign(other=0.5).sort_index(axis=1)).tolist() == rows.tolist()
    assert fit.predict(frame.iloc[3].sort_index()).tolist() == fit.predict(A[3]).tolist() == [3]
    with pytest.raises(ValueError, match="nothing for the column 'c7'"):
        fit.predict(frame.drop(columns="c7"))
    with pytest.raises(ValueError, match="rows has 44 columns, and the fit 45"):
        fit.predict(A[:, 1:])


def test_a_value_that_no_block_has_seen_is_not_impossible():
    A = np.kron(np.eye(2), np.ones((5, 6)))
    fit = lbm.fit_blocks(A, np.arange(10) // 5, np.arange(12) // 6)
    assert fit.predict([[0, 0, 0, 0, 0, 1] + [1] * 5 + [0], [0.9] * 6 + [0.2] * 6]).tolist() == [
        1,
        0,
    ]


def test_similar_clusters_lie_side_by_side_and_keep_their_numbers():
    rng = np.random.default_rng(0)
    heights, rows, columns = np.array([3, 0, 4, 1, 2]), np.arange(50) % 5, np.arange(12) % 3
    A = np.outer(heights[rows], np.array([0, -1, 1])[columns]) + rng.normal(0, 0.1, (50, 12))
    fit = lbm.fit_blocks(A, rows, columns)
    np.testing.assert_array_equal(fit.row_labels, rows)
    assert heights[rows[fit.row_order]].tolist() == np.repeat([4, 3, 2, 1, 0], 10).tolist()
    assert fit.row_order[:10].tolist() == list(range(2, 50, 5))
    assert columns[fit.column_order].tolist() == np.repeat([2, 0, 1], 4).tolist()


def test_within_a_rejected_models_cluster_rows_run_along_the_misfit():
    rng = np.random.default_rng(0)
    slope = rng.permutation(40)
    A = np.outer(slope - 19.5, rng.normal(size=30)) + rng.normal(0, 0.01, (40, 30))
    along = slope[lbm.gof_test(A, (1, 1)).fit.row_order].tolist()
    assert along in (list(range(40)), list(range(39, -1, -1)))
