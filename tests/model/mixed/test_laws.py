"""The mixed family's laws, residual and null, against slow and obvious versions."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lbmfast as lbm
from lbmfast._kernels.random.columns import permute_columns
from lbmfast._kernels.random.streams import allocate_stream
from lbmfast._model.mixed.factors import factor_means
from lbmfast._model.mixed.laws import Laws
from lbmfast._model.mixed.scales import fit_scales
from lbmfast._model.mixed.table import as_table, members_of
from tests.tables import survey


def test_the_kernel_permutes_uniformly_within_clusters_and_moves_a_variables_features_together():
    features = np.array([[1.0, 2, 3, 4, 5], [10, 20, 30, 40, 50], [1, 0, 3, 4, 5]])
    # Rows 0, 2 and 4 are one cluster. The second variable is missing in row 1.
    rows, ends = np.array([0, 2, 4, 1, 3, 0, 2, 4, 3]), np.array([[3, 5], [8, 9]])
    out, stream, seen = np.zeros_like(features), allocate_stream(), Counter()
    for _ in range(7200):
        permute_columns(features, np.array([0, 2, 3]), rows, ends, stream, out)
        assert (out[1] == 10 * out[0]).all() and out[2, 1::2].tolist() == [0, 4]
        assert sorted(out[0, ::2]) == sorted(out[2, ::2]) == [1, 3, 5]
        seen[out.tobytes()] += 1
    assert len(seen) == 6 * 2 * 6 and stats.chisquare([*seen.values()]).pvalue > 1e-3


def test_the_marginal_likelihood_is_the_product_of_each_rows_prediction_from_those_before():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"word": rng.choice([*"abc"], 30), "size": rng.normal(size=30)})
    laws = Laws(table := as_table(frame), np.ones((1, 30)))
    scores, words = laws.coding.statistics(table)[1][0], frame["word"].to_numpy()
    prior = 1.5 * frame["word"].value_counts(normalize=True)

    def obvious(labels):
        """The log-probabilities of the labels, the words and the sizes."""
        total = np.zeros(3)
        for i, k in enumerate(labels):
            same = np.flatnonzero(labels[:i] == k)
            weight, freedom = same.size + 1, same.size + 2
            mean = scores[same].sum() / weight
            squares = 2 + np.sum(scores[same] ** 2) - weight * mean**2
            scale = math.sqrt(squares / freedom * (1 + 1 / weight))
            total += (
                math.log((same.size + 1) / (i + labels.max() + 1)),
                math.log((np.sum(words[same] == words[i]) + prior[words[i]]) / (same.size + 1.5)),
                stats.t.logpdf(scores[i], freedom, mean, scale),
            )
        return total

    for labels in (
        np.arange(30) % 3,
        np.int64(scores > 0),
        np.int64(scores > 0) + 2 * (words == "a"),
    ):
        of_labels, *gains = obvious(labels) - obvious(0 * labels)
        beyond_shares = obvious(labels)[1] - np.log(prior[words] / 1.5).sum(), gains[1]
        if_some = (np.log(x + (1 - x) * np.exp(beyond_shares)).sum() for x in (0.5, 0.9, 0.99))
        mixed = max(sum(gains), *if_some)
        found = laws.log_marginal(members_of(labels) @ laws.statistics.T)
        assert found == pytest.approx(of_labels + mixed, abs=0.05)


def test_counts_are_weighed_as_negative_binomial():
    rng, labels = np.random.default_rng(0), np.arange(4000) % 2
    means = np.array([3.0, 9.0])
    x = rng.negative_binomial(2, 2 / (2 + means[labels]))
    laws = Laws(as_table(x[:, None], {0: "count"}), members_of(labels))
    found = laws.coefficients(members_of(labels) @ laws.statistics.T) @ laws.statistics
    true = stats.nbinom.logpmf(x, 2, 2 / (2 + means[:, None]))
    np.testing.assert_allclose(found[1] - found[0], true[1] - true[0], rtol=0.15, atol=0.2)


@pytest.mark.parametrize("skew", [lambda x: x, np.exp, lambda x: 7 - np.exp(-x)])
def test_a_scale_undoes_a_skew_within_clusters_but_keeps_the_gap_between_them(skew):
    labels = (np.arange(600) % 6 == 0).astype(int)
    x = np.random.default_rng(0).normal(2.5 * labels, 0.5)
    columns = skew(x)[None]
    scores = fit_scales(columns, members_of(labels)).scores(columns)[0]
    assert np.corrcoef(scores, x)[0, 1] > 0.995


def test_the_residual_of_numbers_is_that_of_their_correlations_within_clusters():
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    A = rng.integers(5, size=(200, 6)) + rng.integers(2, size=(200, 1))
    test = lbm.gof_test(A, labels=(labels, [0] * 6), family="mixed", rng=0)
    pooled = sum(np.corrcoef(A[labels == k].T) * 100 for k in range(2))
    assert test.eigenvalue == pytest.approx(np.linalg.eigvalsh(pooled)[-1], rel=1e-6)


def test_the_steps_give_the_tests_eigenvalue_and_the_searchs_icl():
    frame, labels = survey(missing=0.1)
    options = {"family": "mixed", "nan_policy": "omit", "rng": 0}
    test = lbm.gof_test(frame, labels=(labels, [0] * 10), **options)
    Z = lbm.standardize(frame, test.fit)
    assert Z.shape == (300, 16)
    assert np.linalg.norm(Z, 2) ** 2 == pytest.approx(test.eigenvalue, rel=1e-6)
    selection = lbm.select_clusters(frame, criterion="icl", **options)
    assert lbm.icl(frame, selection.fit) == pytest.approx(selection.trail["icl"].max())


def test_the_factor_model_predicts_no_cell_from_itself_and_follows_a_bent_column():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=2000)
    scores = np.c_[factor[:, None] + rng.normal(0, 0.3, (2000, 6)), np.tanh(2 * factor)]
    scores = stats.zscore(scores)
    visible = np.ones(scores.shape, bool)
    seen = factor_means(scores, visible, 1)
    visible[0, 0] = False
    assert factor_means(scores, visible, 1)[0, 0] == pytest.approx(seen[0, 0], abs=1e-3)
    straight = 1 - np.corrcoef(factor, scores[:, -1])[0, 1] ** 2
    assert np.mean((seen - scores)[:, -1] ** 2) < straight / 2


def test_the_factor_model_predicts_hidden_cells_about_as_well_as_the_true_one():
    rng, loadings = np.random.default_rng(0), np.linspace(0.3, 0.95, 8)
    noise = 1 - loadings**2
    scores = rng.normal(size=(2000, 1)) * loadings + rng.normal(size=(2000, 8)) * np.sqrt(noise)
    visible = rng.random(scores.shape) < 0.9
    weights = visible * loadings / noise
    true = np.outer(np.sum(weights * scores, axis=1) / (1 + weights @ loadings), loadings)
    ours, best = ((x - scores)[~visible] ** 2 for x in (factor_means(scores, visible, 1), true))
    assert ours.mean() == pytest.approx(best.mean(), rel=0.02)
