import itertools
import math
import tracemalloc
from collections import Counter
from functools import partial

import numpy as np
import pytest
from scipy import sparse, stats

import lbmfast as lbm
from lbmfast._calibration.stopping import StoppingRule, early_rule
from lbmfast._data.input import as_matrix
from lbmfast._model.normal_scores import normal_scores
from lbmfast._runtime.threads import ThreadPool
from tests import oracles
from tests.matrices import MEANS, planted, with_missing

DRAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "every magnitude": lambda rng, shape: (
        rng.normal(size=shape) * 10 ** rng.uniform(-80, 80, shape)
    ),
    "offset with outliers": lambda rng, shape: (
        (1e9 + rng.random(shape)) * (rng.random(shape) < 0.9)
    ),
    "ties and signed zeros": lambda rng, shape: np.round(rng.normal(size=shape)),
    "halves": lambda rng, shape: np.round(2 * rng.normal(size=shape)) / 2,
    "constant": lambda rng, shape: np.ones(shape),
}


def scores_of(A, labels, key=0):
    return normal_scores(as_matrix(A, nan_policy="omit"), labels, key, ThreadPool())


def cells(draw, shape, seed):
    """A function of the blocks' means, from 1 to 9, and the labels."""
    rng, labels = np.random.default_rng(seed), planted("gaussian", shape, seed)[1:]
    return np.asarray(draw(rng, 10 * MEANS[np.ix_(*labels)]), float), labels


def log_normal(rng, means):
    return means * rng.lognormal(0, 1.5, means.shape)


def rare_ones(rng, means):
    return rng.random(means.shape) < 0.015 * means


class TestNormalScores:
    @pytest.mark.parametrize("shape", [(5, 3), (40, 30), (300, 260)])
    @pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
    def test_each_block_gets_the_quantiles_in_the_order_of_its_values(self, draw, shape):
        A, labels = draw(np.random.default_rng(0), shape), planted("gaussian", shape)[1:]
        A = with_missing(A, most=0.1) if shape[0] == 40 else A
        scores, noise = scores_of(A, labels)
        drawn = np.isnan(A).sum()
        for _, index, x in oracles.blocks(A, *labels):
            z = scores[index][~np.isnan(A[index])]
            expected = stats.norm.ppf((np.arange(x.size) + 0.5) / x.size)
            np.testing.assert_allclose(z[np.lexsort((z, x))], expected, atol=1e-10)
            _, ties, sizes = np.unique(x, return_inverse=True, return_counts=True)
            drawn += np.sum((z - (np.bincount(ties, z) / sizes)[ties]) ** 2)
        assert noise == pytest.approx(drawn / A.size, abs=1e-9)

    @pytest.mark.parametrize("other", [1, 0.5])
    def test_ties_fall_in_every_order_alike_and_holes_are_normal(self, other):
        A = np.tile([0.0, -0.0, 0.0, np.nan], (3000, 1))
        A[0, 3] = other
        scores = scores_of(A, (np.arange(3000), np.zeros(4, np.int64))).values[1:]
        orders = Counter(map(tuple, np.argsort(scores[:, :3])))
        assert len(orders) == 6 and stats.chisquare(list(orders.values())).pvalue > 0.001
        assert stats.kstest(scores[:, 3], "norm").pvalue > 0.001

    def test_the_statistic_is_the_papers_on_the_scores_with_half_a_line_less(self):
        A, labels = cells(log_normal, (60, 45), 0)
        scores = np.empty(A.shape)
        for _, index, x in oracles.blocks(A, *labels):
            scores[index] = stats.norm.ppf((stats.rankdata(x) - 0.5) / x.size).reshape(
                A[index].shape
            )
        top = np.linalg.norm(oracles.residual(scores, *labels), 2) ** 2
        roots = math.sqrt(59.5) + math.sqrt(44.5)
        T = (top - roots**2) / (roots * (59.5**-0.5 + 44.5**-0.5) ** (1 / 3))
        result = lbm.gof_test(A, labels=labels, calibration="normal-scores")
        assert result.statistic == pytest.approx(T, abs=2e-6)
        assert result.pvalue == pytest.approx(lbm.tracy_widom.sf(T, 1), rel=1e-4)
        assert result.calibration == "normal-scores"
        np.testing.assert_allclose(result.fit.means, oracles.moments(A, *labels)[1])

    def test_the_seed_alone_decides_the_result(self):
        A, *labels = planted("poisson", (900, 700))
        A[:40, :30] = A[50] = np.nan

        def test(values, rng, workers):
            options = {"calibration": "normal-scores", "nan_policy": "omit", "workers": workers}
            return lbm.gof_test(values, labels=labels, rng=rng, **options).statistic

        assert test(A, 1, 1) == test(sparse.csr_array(A), 1, 2) != test(A, 2, 1)


@pytest.mark.parametrize(
    "rule", [(3, 2, 10), (4, 3, 11), (2, 5, 9), (8, 2, 8), (1, 20, 6), (7, 8, 7)]
)
def test_the_stopped_pvalue_is_exact(rule):
    """Every sequence of hits, with its chance under exchangeability, stopped draw by draw."""
    rule, chances = StoppingRule(*rule), Counter()
    for sequence in itertools.product([False, True], repeat=rule.resamples):
        is_hit, drawn = np.array(sequence), 0
        while (pvalue := rule.pvalue(is_hit[:drawn])) is None:
            drawn += rule.draws_until_look(is_hit[:drawn])
        assert pvalue == rule.pvalue(is_hit)
        chances[pvalue] += 1 / (rule.resamples + 1) / math.comb(rule.resamples, sum(sequence))
    pvalues = sorted(chances)
    np.testing.assert_allclose(np.cumsum([chances[p] for p in pvalues]), pvalues)
    assert rule.possible_pvalues().tolist() == pvalues


@pytest.mark.parametrize(
    ("alpha", "resamples"), [(0.01, 999), (0.05, 999), (0.1, 99), (0.002, 4999)]
)
def test_draws_stop_at_the_first_hit_that_rules_out_a_rejection(alpha, resamples):
    rule = early_rule(alpha, resamples)
    assert rule.pvalue(np.zeros(rule.first_look, bool)) <= alpha
    for hits, rejected in ((rule.hits - 1, True), (rule.hits, False)):
        assert (rule.pvalue(np.arange(resamples) < hits) <= alpha) == rejected


class TestAuto:
    @pytest.mark.parametrize(
        ("draw", "way"),
        [
            (lambda rng, means: rng.normal(means), "tracy-widom"),
            (log_normal, "normal-scores"),
            (lambda rng, means: rng.negative_binomial(0.5, 0.5 / (0.5 + means)), "normal-scores"),
            (rare_ones, "balanced"),
            (lambda rng, means: rng.random(means.shape) < 0.3 + means / 25, "balanced"),
        ],
    )
    @pytest.mark.filterwarnings("error")
    def test_it_takes_the_way_that_suits_the_values(self, draw, way):
        A, labels = cells(draw, (80, 60), 0)
        auto = lbm.gof_test(A, labels=labels, calibration="auto", rng=0)
        named = lbm.gof_test(A, labels=labels, calibration=way, resamples=99, rng=0)
        assert (auto.calibration, named.calibration) == (way, way)
        assert auto.statistic == named.statistic

    @pytest.mark.parametrize("draw", [log_normal, rare_ones])
    @pytest.mark.slow
    def test_the_level_holds(self, draw):
        samples = (cells(draw, (40, 30), seed) for seed in range(200))
        tests = (lbm.gof_test(A, labels=at, calibration="auto", rng=0) for A, at in samples)
        pvalues = np.array([result.pvalue for result in tests])
        assert np.mean(pvalues <= 0.05) <= 0.09 and np.mean(pvalues <= 0.5) > 0.25

    def test_a_search_reports_what_single_tests_do(self):
        A = planted("bernoulli", (60, 45))[0]
        options = {"calibration": "auto", "rng": 3}
        trail = lbm.select_clusters(A, workers=2, **options).trail
        for K, H, _, pvalue in trail[-4:].tolist():
            assert lbm.gof_test(A, (K, H), workers=1, **options).pvalue == pvalue

    @pytest.mark.parametrize("effects", [None, "both"])
    @pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
    def test_a_large_sparse_matrix_is_not_made_dense(self, effects):
        rng, n = np.random.default_rng(0), 6000
        A = sparse.coo_array((rng.poisson(3, 9000), rng.integers(n, size=(2, 9000))), (n, n))
        options = {"calibration": "auto", "effects": effects, "rng": 0, "workers": 1}
        lbm.gof_test(A.tocsr()[:2000, :2000], labels=np.zeros((2, 2000)), **options)
        tracemalloc.start()
        lbm.gof_test(A, labels=np.zeros((2, n)), **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2 * n * n


OVERDISPERSED = lbm.BlockModel(
    "negative-binomial", [[2, 9], [9, 3]], dispersion=0.3, row_spread=0.5, column_spread=0.5
)


def test_auto_with_effects_tests_overdispersed_counts_as_negative_binomial():
    drawn = OVERDISPERSED.sample((90, 70), rng=0)
    labels = drawn.row_labels, drawn.column_labels
    test = partial(lbm.gof_test, drawn.matrix, effects="both", calibration="auto", rng=0)
    found = test(labels=labels)
    assert not found.rejected and "family is negative-binomial" in found.report()
    named = test(labels=labels, family="negative-binomial")
    np.testing.assert_array_equal(found.fit.row_effects, named.fit.row_effects)
    assert test(labels=labels, family="poisson").rejected
    assert test(labels=(np.zeros(90), labels[1])).rejected


def test_auto_with_effects_tests_poisson_counts_as_poisson():
    drawn = lbm.BlockModel("poisson", [[2, 9], [9, 3]], row_spread=0.5).sample((90, 70), rng=0)
    test = partial(lbm.gof_test, drawn.matrix, (2, 2), effects="rows", calibration="auto", rng=0)
    assert test().pvalue == test(family="poisson").pvalue


def with_variance_proportional_to_mean(shape, rng):
    means = 5 * np.outer(rng.lognormal(0, 0.7, shape[0]), rng.lognormal(0, 0.7, shape[1]))
    return lbm.Sample(rng.poisson(rng.gamma(means / 3, 3)), [0] * shape[0], [0] * shape[1])


@pytest.mark.slow
@pytest.mark.parametrize("model", [OVERDISPERSED, with_variance_proportional_to_mean])
def test_auto_with_effects_keeps_its_level_on_overdispersed_counts(model):
    options = {"effects": "both", "calibration": "auto", "alpha": 0.1, "rng": 1}
    rate = lbm.simulate_test(model, (80, 60), None, 120, **options).rejection_rate()
    assert 0 < 120 * rate <= stats.binom.isf(0.001, 120, 0.1)
