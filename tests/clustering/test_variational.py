import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.metrics import adjusted_rand_score

import lbmfast as lbm
from lbmfast._clustering.variational.fitter import Variational
from lbmfast._clustering.variational.path import FitPath
from lbmfast._data.family import family_code
from lbmfast._data.input import as_matrix
from lbmfast._runtime.threads import ThreadPool

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
FAMILIES = ["gaussian", "bernoulli", "poisson"]
LEVELS = np.array([[1, -1, 0], [-1, 1, 0], [0, -1, 1], [0, 1, -1]]) * 0.6


def select(A, **options):
    options = {"clusterer": "variational", "criterion": "evidence", "nan_policy": "omit"} | options
    return lbm.select_clusters(A, workers=1, **options)


def planted(levels, shape):
    rows, columns = (np.arange(n) % count for n, count in zip(shape, levels.shape, strict=True))
    return levels[rows][:, columns], rows, columns


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("criterion", ["evidence", "icl"])
def test_it_finds_the_reference_model_from_a_few_pairs(family, criterion):
    sample = lbm.reference_model(family, 0.7).sample((120, 90), rng=1)
    chosen = select(sample.matrix, criterion=criterion)
    assert chosen.n_clusters == (4, 3) and len(chosen.trail) < 10
    assert chosen.trail[np.argmax(chosen.trail[criterion])].item()[:2] == (4, 3)
    assert len(set(zip(chosen.fit.column_labels, sample.column_labels, strict=True))) == 3
    again = lbm.gof_test(sample.matrix, (4, 3), clusterer="variational").fit
    np.testing.assert_array_equal(again.row_memberships, chosen.fit.row_memberships)


@pytest.mark.parametrize("levels", [np.eye(2), np.eye(12), np.arange(5.0)[:, None]])
def test_it_finds_chequerboards_many_clusters_and_bands(levels):
    means, rows, columns = planted(levels, (180, 120))
    fit = select(np.random.default_rng(0).normal(means, 0.4)).fit
    np.testing.assert_array_equal(fit.row_labels, rows)
    np.testing.assert_array_equal(fit.column_labels, columns)


def test_it_tells_clusters_apart_by_their_variances():
    stds = planted(np.array([[1, 1], [1, 2]]), (100, 100))[0]
    assert select(np.random.default_rng(0).normal(0, stds)).n_clusters == (2, 2)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, m: m + rng.standard_t(1.5, m.shape) / 2,
        lambda rng, m: rng.lognormal(m),
        lambda rng, m: rng.poisson(rng.gamma(2, 3 * np.exp(m))),
        lambda rng, m: np.where(rng.random(m.shape) < 5e-4, 10**6, rng.poisson(3 * np.exp(m))),
    ],
)
def test_heavy_tails_do_not_mislead_it(draw):
    assert select(draw(np.random.default_rng(0), planted(LEVELS, (160, 120))[0])).n_clusters == (
        4,
        3,
    )


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("gaussian", lambda rng, m: rng.normal(m, 0.2)),
        ("bernoulli", lambda rng, m: rng.logistic(1.5 * m) > 0),
        ("poisson", lambda rng, m: rng.poisson(np.exp(m))),
        ("negative-binomial", lambda rng, m: rng.poisson(rng.gamma(2, 2 * np.exp(m)))),
    ],
)
def test_effects_are_found_and_not_taken_for_clusters(family, draw, missing):
    rng = np.random.default_rng(0)
    means = planted(LEVELS, (160, 120))[0] + rng.normal(0, 0.7, (160, 1)) + rng.normal(0, 0.7, 120)
    A = np.where(rng.random(means.shape) < missing, np.nan, draw(rng, means))
    fit = select(A, family=family, effects="auto").fit
    assert fit.n_clusters == (4, 3)
    assert fit.row_effects is not None and fit.column_effects is not None


@pytest.mark.parametrize("spread", [0, 0.7])
def test_it_works_with_the_true_dispersion(spread):
    rng = np.random.default_rng(0)
    means = planted(LEVELS, (160, 120))[0] + rng.normal(0, spread, (160, 1))
    matrix = as_matrix(rng.poisson(rng.gamma(2, 2 * np.exp(means))))
    family, sides = family_code("negative-binomial"), (spread > 0, False)
    assert Variational(matrix, family, sides, ThreadPool()).dispersion == pytest.approx(
        0.5, rel=0.06
    )


def test_strong_binary_blocks_with_effects_on_a_short_side_are_not_split():
    levels, found = 2.5 * np.array([[1, -1, 0], [-1, 1, 0], [0, -1, 1]]), 0
    for rng in map(np.random.default_rng, range(10)):
        A = rng.logistic(planted(levels, (400, 18))[0] + rng.normal(size=18)) > 0
        found += select(A, effects="columns").n_clusters == (3, 3)
    assert found >= 8


@pytest.mark.parametrize("family", FAMILIES)
def test_no_effects_are_added_to_a_plain_model(family):
    fit = select(lbm.reference_model(family).sample((120, 90), rng=2).matrix, effects="auto").fit
    assert fit.row_effects is None and fit.column_effects is None


@pytest.mark.parametrize(("shape", "rate"), [((50, 40), 1.0), ((320, 240), 0.06)])
@pytest.mark.parametrize("effects", [None, "both"])
def test_order_form_and_workers_change_nothing(shape, rate, effects):
    rng = np.random.default_rng(3)
    A, order = rng.poisson(rate * np.exp(planted(LEVELS, shape)[0])), rng.permutation(shape[0])
    first = select(A, effects=effects)
    options = {"clusterer": "variational", "criterion": "evidence", "effects": effects}
    second = lbm.select_clusters(csr_array(A[order]), workers=2, **options)
    assert first.n_clusters != (1, 1)
    np.testing.assert_array_equal(first.trail, second.trail)
    one, other = np.sort(first.fit.row_memberships[order]), np.sort(second.fit.row_memberships)
    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("pair", [(1, 1), (1, 5), (6, 2), (11, 7)])
@pytest.mark.parametrize("spread", [0, 1])
def test_it_gives_exactly_the_pair_with_memberships_to_match(pair, spread):
    A = np.random.default_rng(0).normal(0, spread, (12, 7))
    A[4] = np.nan
    fit = lbm.gof_test(A, pair, clusterer="variational", nan_policy="omit").fit
    sides = (fit.row_labels, fit.row_memberships), (fit.column_labels, fit.column_memberships)
    for (labels, memberships), clusters in zip(sides, pair, strict=True):
        assert list(dict.fromkeys(labels.tolist())) == list(range(clusters))
        np.testing.assert_allclose(memberships.sum(axis=1), 1)
    chances = fit.column_memberships
    np.testing.assert_array_equal(chances[np.arange(7), fit.column_labels], chances.max(axis=1))


@pytest.mark.parametrize("clusterer", ["ward", "spectral"])
def test_the_evidence_scores_any_clusterer(clusterer):
    A = lbm.reference_model("poisson").sample((80, 60), rng=0).matrix
    chosen = select(A, clusterer=clusterer, max_clusters=(5, 4))
    assert chosen.n_clusters == (4, 3) and len(chosen.trail) == 20
    assert chosen.fit.row_memberships is None and chosen.trail["evidence"][0] == pytest.approx(0)
    assert chosen.trail["evidence"].max() == pytest.approx(
        select(A).trail["evidence"].max(), abs=0.5
    )


@pytest.mark.slow
def test_a_study_chooses_as_single_calls_do():
    options = {"clusterer": "variational", "criterion": "evidence"}
    study = lbm.simulate_selection(
        lbm.reference_model("bernoulli", 0.7), (40, 30), 12, rng=0, **options
    )
    singles = [select(study.sample(trial).matrix).n_clusters for trial in range(12)]
    assert list(map(tuple, study.n_clusters.tolist())) == singles and len(set(singles)) > 1


def weak_matrices(count):
    model = lbm.reference_model("bernoulli", 0.3)
    return [model.sample((200, 150), rng=seed).matrix for seed in range(count)]


def test_a_second_start_finds_more_evidence_in_weak_blocks(monkeypatch):
    def best():
        options = {"clusterer": "variational", "criterion": "evidence"}
        trails = (lbm.select_clusters(A, **options).trail for A in weak_matrices(12))
        return np.array([trail["evidence"].max() for trail in trails])

    with_both = best()
    monkeypatch.setattr(FitPath, "has_weak_blocks", lambda path: False)
    gains = with_both - best()
    assert gains.min() > -0.1 and gains.max() > 2


def test_a_weak_pair_has_one_fit_whatever_the_order_or_the_call():
    for A in weak_matrices(4):
        chosen = lbm.select_clusters(A, clusterer="variational", criterion="evidence").fit
        alone = lbm.gof_test(A[::-1], chosen.n_clusters, clusterer="variational").fit
        assert adjusted_rand_score(alone.row_labels[::-1], chosen.row_labels) == 1
        np.testing.assert_array_equal(alone.column_labels, chosen.column_labels)


def test_three_sparse_communities_with_hubs_are_not_merged():
    found = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rows, columns = rng.integers(3, size=400), rng.integers(3, size=300)
        effects = [np.minimum(1 + rng.pareto(2.5, size), 8) for size in (400, 300)]
        means = np.where(np.equal.outer(rows, columns), 10.0, 1.0) * np.outer(*effects)
        A = rng.poisson(means * 6 / means.sum(axis=1).mean())
        options = {"effects": "both", "clusterer": "variational", "calibration": "auto", "rng": 0}
        fit = lbm.gof_test(A, (3, 3), alpha=0.5, resamples=1, **options).fit
        majorities = [np.bincount(fit.row_labels[rows == k]).argmax() for k in range(3)]
        found += len(set(majorities)) == 3
    assert found >= 11
