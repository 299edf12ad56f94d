"""Compiled trials with missing cells, effects and normal scores are the single calls."""

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._simulation.trials import Worker
from tests.matrices import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
OPTIONS = {
    "scores": {"calibration": "normal-scores"},
    "rows": {"effects": "rows"},
    "columns": {"effects": "columns"},
    "both": {"effects": "both"},
    "missing": {"nan_policy": "omit"},
    "missing, scores": {"nan_policy": "omit", "calibration": "normal-scores"},
    "missing, both": {"nan_policy": "omit", "effects": "both"},
    "spectral, both": {"clusterer": "spectral", "effects": "both"},
}


@pytest.fixture
def handed_back(monkeypatch):
    """The trials that took the general route."""
    trials, run = [], Worker._run_one
    monkeypatch.setattr(
        Worker, "_run_one", lambda self, i, *x: trials.append(i) or run(self, i, *x)
    )
    return trials


def samples(family, options, shape=(26, 19), count=8, scale=1, share=0.15):
    rng, model = np.random.default_rng(0), lbm.reference_model(family, 0.8)
    model = lbm.BlockModel(family, scale * model.means, model.stds, row_spread=0.1)
    drawn = [model.sample(shape, rng=rng) for _ in range(count)]
    for each in drawn[1:] if "nan_policy" in options else ():
        each.matrix[rng.random(shape) < share] = np.nan
    return drawn


def assert_single_calls(drawn, pair, seed=2**70 + 1, **options):
    found = lbm.gof_test_many(drawn, pair, rng=seed, **options)
    for i, each in enumerate(drawn):
        labels = None if pair else (each.row_labels, each.column_labels)
        single = lbm.gof_test(each.matrix, pair, labels=labels, rng=[seed, i], **options)
        assert (found.statistics[i], found.pvalues[i]) == (single.statistic, single.pvalue)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", OPTIONS)
def test_kernels_give_the_single_calls_bits(family, name, handed_back):
    options, drawn = OPTIONS[name], samples(family, OPTIONS[name])
    assert_single_calls(drawn, (4, 3), **options)
    assert_single_calls(drawn[:3], None, **options)
    assert_single_calls(samples(family, options, (90, 70), 2), (2, 5), 3, **options)
    options = options | {"max_clusters": (5, 4)}
    found = lbm.select_clusters_many(drawn[:3], rng=1, **options).n_clusters
    for i, each in enumerate(drawn[:3]):
        chosen = lbm.select_clusters(each.matrix, rng=[1, i], **options).n_clusters
        assert tuple(found[i]) == (chosen or (0, 0))
    assert not handed_back


def test_large_counts_and_scores_of_counts_with_effects(handed_back):
    assert_single_calls(samples("poisson", {}, scale=20), (4, 3), effects="both")
    assert_single_calls(samples("poisson", {}), (3, 3), effects="rows", calibration="normal-scores")
    assert not handed_back


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("effects", "pair"), [("columns", (1, 3)), ("both", (3, 1))])
def test_rounding_moves_no_label_where_effects_leave_nothing_to_polish(family, effects, pair):
    assert_single_calls(samples(family, {}, count=4), pair, effects=effects)


def test_rounding_moves_no_label_where_all_centres_are_0():
    rows = [2, -1, 0, 2, 0], [2, 2, -1, -1, 2], [2, -2, 2, 2, -1], [2, 2, 2, -1, -2]
    matrix = np.array([*rows, [2, 1, -2, 0, 1]])
    assert_single_calls([lbm.Sample(matrix, None, None)], (3, 1), effects="columns")


@pytest.mark.parametrize("name", ["scores", "both", "missing", "missing, both"])
def test_awkward_matrices(name):
    options, rng = OPTIONS[name], np.random.default_rng(1)
    matrices = [np.zeros((6, 5)), np.ones((6, 5)), np.eye(6, 5), 1e200 * rng.random((6, 5))]
    matrices += [rng.poisson(0.3, shape) for shape in ((2, 2), (2, 70), (70, 2), (9, 9))]
    drawn = [lbm.Sample(each, None, None) for each in matrices]
    if "nan_policy" in options:  # Empty rows, and rows that share no column.
        drawn += samples("bernoulli", options, (9, 6), share=0.55)
    assert_single_calls(drawn, (2, 2), **options)
