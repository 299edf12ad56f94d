import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array

import lbmfast as lbm

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
LEVELS = np.array([[1, -1, 0], [-1, 1, 0], [0, -1, 1]]) * 0.6
MEANS = LEVELS[np.arange(120) % 3][:, np.arange(90) % 3]


@pytest.mark.parametrize(
    ("draw", "spread", "picked"),
    [
        (lambda rng, m: rng.normal(m), 0, ("gaussian", None, None)),
        (lambda rng, m: rng.lognormal(m), 0.7, ("gaussian", "both", "log")),
        (lambda rng, m: m + rng.standard_t(2, m.shape), 0, ("gaussian", None, "ranks")),
        (lambda rng, m: m + rng.standard_t(2, m.shape), 0.7, ("gaussian", "both", None)),
        (lambda rng, m: rng.logistic(2 * m) > 0, 0, ("bernoulli", None, None)),
        (lambda rng, m: rng.poisson(4 * np.exp(m)), 0.7, ("poisson", "both", None)),
        (lambda rng, m: rng.poisson(rng.gamma(2, np.exp(m))), 0, ("negative-binomial", None, None)),
        (lambda rng, m: rng.binomial(4, 0.5 + m / 3), 0, ("gaussian", None, None)),
        (lambda rng, m: 1e9 + rng.normal(5 * m, 5).round(), 0, ("gaussian", None, None)),
    ],
)
def test_it_picks_the_model_and_finds_the_blocks_or_none(draw, spread, picked):
    rng = np.random.default_rng(0)
    effects = rng.normal(0, spread, (120, 1)) + rng.normal(0, spread, 90)
    result = lbm.analyze(draw(rng, MEANS + effects))
    assert (result.family, result.effects, result.transform) == picked
    assert result.n_clusters == (3, 3) and not result.test.rejected and len(result._reasons) == 3
    assert result.fit is result.test.fit and result.finest.n_clusters == (3, 3)
    assert lbm.analyze(draw(rng, 0 * MEANS + effects)).n_clusters == (1, 1)


def test_a_search_that_has_no_end_gives_way_to_an_overview_that_says_so():
    rng = np.random.default_rng(0)
    A = rng.normal(rng.normal(size=(80, 3)) @ rng.normal(size=(3, 60)), 0.1)
    result = lbm.analyze(A, effects=None, transform=None, max_clusters=(16, 16))
    assert result.test.rejected and "a description that the test rejects" in repr(result)
    assert 16 in result.finest.n_clusters and max(result.n_clusters) < 16
    assert "The search ended at its limit" in result.report()
    fit = result.fit
    left = A - fit.means[fit.row_labels][:, fit.column_labels]
    assert result.explained == pytest.approx(1 - left.var() / A.var())


def test_explained_is_a_share_of_the_deviance_for_counts_with_effects():
    A = np.random.default_rng(0).poisson(3 * np.exp(MEANS))
    result = lbm.analyze(A, family="poisson", effects="both")
    blocks = (
        np.equal.outer(result.fit.row_labels, range(3)),
        np.equal.outer(result.fit.column_labels, range(3)),
    )
    margins = np.outer(A.sum(axis=1), A.sum(axis=0)) / A.sum()
    found, expected = (blocks[0].T @ table @ blocks[1] for table in (A, margins))
    whole = np.sum(A * np.log(A.clip(1) / margins))
    assert result.explained == pytest.approx(np.sum(found * np.log(found / expected)) / whole)


def test_at_gives_any_level_after_the_matrix_has_changed_or_the_result_was_pickled():
    A = np.random.default_rng(0).normal(MEANS)
    result, given = lbm.analyze(A), lbm.analyze(A, (2, 5))
    assert given.n_clusters == (2, 5) and given.test.rejected and given.finest.n_clusters == (3, 3)
    A[:] = 0
    for each in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_array_equal(each.at(2, 5).means, given.fit.means)
    with pytest.raises(ValueError, match="121 row clusters, but the matrix has only 120"):
        result.at(121, 1)


def test_centred_rows_get_effects():
    A = np.random.default_rng(0).normal(size=(600, 12))
    result = lbm.analyze(A - A.mean(axis=1, keepdims=True))
    assert (result.effects, result.n_clusters, result.test.rejected) == ("rows", (1, 1), False)


@pytest.mark.parametrize("effects", ["auto", "both"])
@pytest.mark.parametrize(
    "A",
    [
        np.zeros((9, 7)),
        np.ones((9, 7)),
        np.full((9, 7), 2.5),
        csr_array((300, 300)),
        [[3]],
        [[np.nan, 0.2], [np.nan, np.nan]],
        [[0.1, 0.5, 0.2]],
    ],
)
def test_constant_and_tiny_input_has_one_block(A, effects):
    result = lbm.analyze(A, effects=effects)
    assert (result.n_clusters, result.test.rejected, result.explained) == ((1, 1), False, 0)


@pytest.mark.parametrize(
    ("A", "options", "message"),
    [
        ([[np.nan]], {}, "every cell is missing"),
        ([[1, 2]], {"transform": "sqrt"}, "transform must be one of"),
        ([[1, 2]], {"transform": "log", "family": "poisson"}, "integers, which transform"),
        ([[1, 2]], {"family": "bernoulli"}, "needs 0 or 1"),
        ([[1, 2]], {"n_clusters": (2, 1)}, "only 1 rows"),
    ],
)
def test_bad_input_is_refused_with_the_cause(A, options, message):
    with pytest.raises(ValueError, match=message):
        lbm.analyze(A, **options)


def test_progress_names_the_steps(capsys):
    lbm.analyze(np.random.default_rng(0).normal(MEANS), progress=True)
    assert "Testing (3, 3)" in capsys.readouterr().err


def test_the_house_splits_by_party(data_dir, house_votes):
    lines = (data_dir / "house-votes-84.data").read_text().split()
    parties = np.array([line.startswith("democrat") for line in lines])
    agree = np.mean(lbm.analyze(house_votes).at(2, 2).row_labels == parties)
    assert max(agree, 1 - agree) > 0.85


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, m: m + rng.exponential(1, m.shape),
        lambda rng, m: rng.gamma(3, np.exp(m)),
        lambda rng, m: np.exp(m) * (1 + rng.pareto(2, m.shape)),
    ],
    ids=["shifted exponential", "gamma", "Pareto"],
)
def test_skewed_noise_beneath_effects_makes_no_clusters(draw):
    for rng in np.random.default_rng(0).spawn(6):
        effects = rng.normal(0, 0.7, (200, 1)) + rng.normal(0, 0.7, 150)
        assert lbm.analyze(draw(rng, effects)).finest.n_clusters == (1, 1)


def test_effects_alone_on_a_short_binary_side_stay_effects():
    """A few columns' levels can also pass for clusters, and about three times in ten they do."""
    generators = np.random.default_rng(0).spawn(12)
    results = [
        lbm.analyze(rng.logistic(rng.normal(size=18), 1, (300, 18)) > 0) for rng in generators
    ]
    assert sum((each.effects, each.n_clusters) == ("columns", (1, 1)) for each in results) >= 6


def test_an_answer_with_many_clusters_names_a_coarser_one():
    rng = np.random.default_rng(0)
    means = rng.normal(size=(12, 4)) + 4 * np.kron([[1, -1], [-1, 1]], np.ones((6, 2)))
    A = rng.normal(means[np.arange(240) % 12][:, np.arange(160) % 4], 0.5)
    result = lbm.analyze(A)
    assert result.n_clusters == (12, 4)
    assert "coarser view, choose n_clusters=(2, 2)" in " ".join(result.report().split())
    assert "coarser" not in lbm.analyze(rng.normal(MEANS)).report()


def test_the_zoo_falls_into_its_classes(data_dir):
    table = np.loadtxt(data_dir / "zoo.data", delimiter=",", usecols=range(1, 18))
    result = lbm.analyze(table)
    together = [np.equal.outer(side, side) for side in (result.fit.row_labels, table[:, -1])]
    assert result.effects is None and np.mean(together[0] == together[1]) > 0.9
