import pickle

import numpy as np
import pytest
from scipy import special, stats

import lbmfast as lbm
from tests.matrices import FAMILIES, MEANS


def cells(family, mean, count=10**6, **options):
    return lbm.BlockModel(family, [[mean]], **options).sample((1000, count // 1000), rng=0).matrix


def assert_follows(values, law):
    """A chi-square test on bins that reach far into both tails."""
    tails = np.geomspace(3e-5, 0.5, 40)
    edges = np.unique(law.ppf(np.r_[tails, 1 - tails]))
    edges = edges[law.sf(edges) > 1e-5]
    observed = np.bincount(np.searchsorted(edges, values.ravel()), minlength=edges.size + 1)
    expected = np.diff(np.r_[0, law.cdf(edges), 1]) * values.size
    assert stats.chisquare(observed, expected).pvalue > 1e-4


@pytest.mark.parametrize("rate", [1e-4, 0.3, 1, 9, 37.5, 256, 256.5, 5000, 1e6])
def test_poisson_cells_are_exact_in_law(rate):
    assert_follows(cells("poisson", rate), stats.poisson(rate))


@pytest.mark.parametrize("rate", [1e10, 1e15])
def test_huge_poisson_rates_are_normal(rate):
    values = cells("poisson", rate)
    assert np.array_equal(values, np.round(values))
    assert_follows((values - rate) / rate**0.5, stats.norm())


@pytest.mark.parametrize("p", [1e-4, 2**-10, 0.1, 0.5, 0.9995])
def test_bernoulli_cells(p):
    values = cells("bernoulli", p, 4 * 10**6)
    assert set(np.unique(values)) == {0, 1}
    assert stats.binomtest(int(values.sum()), values.size, p).pvalue > 1e-4


def test_gaussian_cells():
    assert_follows(cells("gaussian", 3, stds=2), stats.norm(3, 2))


def test_cells_that_share_a_random_number_are_independent():
    values = cells("poisson", 4)
    correlations = np.corrcoef(values.reshape(-1, 10).T) - np.eye(10)
    assert abs(correlations).max() < 4.5 / (values.size / 10) ** 0.5


def test_certain_cells():
    assert not cells("bernoulli", 0).any()
    assert not cells("poisson", 0).any()
    assert cells("bernoulli", 1).all()
    assert np.all(cells("gaussian", 2, stds=0) == 2)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_block_has_its_own_law(family):
    means = MEANS * (1000 if family == "poisson" else 1)
    stds = {"gaussian": MEANS[::-1], "poisson": means**0.5, "bernoulli": (MEANS - MEANS**2) ** 0.5}
    model = lbm.BlockModel(family, means, stds[family] if family == "gaussian" else None)
    drawn = model.sample((400, 301), rng=0)
    for (k, h), mean in np.ndenumerate(means):
        block = drawn.matrix[np.ix_(drawn.row_labels == k, drawn.column_labels == h)]
        assert abs(block.mean() - mean) < 4 * stds[family][k, h] / block.size**0.5
        assert block.std() == pytest.approx(stds[family][k, h], rel=0.06)


def test_unequal_weights():
    model = lbm.BlockModel("bernoulli", MEANS, None, [1, 2, 3, 4], [0.98, 0.01, 0.01])
    rows, columns = (
        model.sample((10**5, 1), rng=0).row_labels,
        model.sample((1, 10**5), rng=0).column_labels,
    )
    assert stats.chisquare(np.bincount(rows), 1e4 * np.arange(1, 5)).pvalue > 1e-3
    assert stats.chisquare(np.bincount(columns), [98_000, 1000, 1000]).pvalue > 1e-3


@pytest.mark.parametrize("source", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_draws_come_from_the_generator_given(source):
    model, rng = lbm.BlockModel("gaussian", [[0]], 1), np.random.Generator(source(3))
    twin = np.random.Generator(source(3))
    for _ in range(2):
        twin.random(5 + 4)  # The labels.
        np.testing.assert_array_equal(
            model.sample((5, 4), rng=rng).matrix, twin.standard_normal((5, 4))
        )


def test_a_generator_gives_its_own_normals_in_the_tails_too():
    rng, twin = np.random.default_rng(5), np.random.default_rng(5)
    twin.random(500 + 600)
    matrix = lbm.BlockModel("gaussian", [[0]], 1).sample((500, 600), rng=rng).matrix
    np.testing.assert_array_max_ulp(matrix, twin.standard_normal((500, 600)), 1)
    assert matrix.min() < -4 and matrix.max() > 4
    assert rng.random() == twin.random()


def test_reference_models_have_the_papers_parameters():
    np.testing.assert_array_equal(lbm.reference_model("bernoulli").means, MEANS)
    np.testing.assert_allclose(
        lbm.reference_model("poisson", 0.3).means, 5 + 0.3 * (10 * MEANS - 5)
    )
    model = lbm.reference_model("gaussian", 0.1)
    np.testing.assert_allclose(model.means, 0.5 + 0.1 * (MEANS - 0.5))
    assert model.stds[3].tolist() == [0.16, 0.13, 0.05]
    with pytest.raises(ValueError, match="contrast must lie in"):
        lbm.reference_model("bernoulli", 1.3)


def test_from_fit():
    fit = lbm.fit_blocks([[1, 3], [1, 3], [5, 5]], list("aab"), list("xx"))
    model = lbm.BlockModel.from_fit(fit, "gaussian")
    assert (model.means.tolist(), model.stds.tolist()) == ([[2], [5]], [[1], [0]])
    np.testing.assert_allclose(model.row_weights, [2 / 3, 1 / 3])
    assert lbm.BlockModel.from_fit(fit, "poisson").stds is None
    with pytest.raises(ValueError, match=r"bernoulli.*means\[0, 0\] is 2"):
        lbm.BlockModel.from_fit(fit, "bernoulli")


def test_a_model_keeps_its_own_frozen_copy():
    means = MEANS.copy()
    model = lbm.BlockModel("bernoulli", means)
    means[0, 0] = 7
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).means, MEANS)
    with pytest.raises(ValueError, match="read-only"):
        model.means[0, 0] = 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("cauchy", [[1]]), "family must be one of"),
        (("poisson", [[1, -1]]), r"means\[0, 1\] is -1"),
        (("poisson", [[1e16]]), r"must lie in \[0, 1e\+15\]"),
        (("poisson", [[np.nan]]), "means has a missing value"),
        (("poisson", [1, 2]), "means must be two-dimensional"),
        (("poisson", [[1]], [[1]]), "stds is for gaussian models"),
        (("gaussian", [[1]]), "needs stds"),
        (("gaussian", [[1]], -1), r"stds\[0, 0\] is -1"),
        (("gaussian", [[1]], [[1, 2]]), "stds must have the shape of means"),
        (("poisson", [[1], [2]], None, [1]), "row_weights must have length 2"),
        (("poisson", [[1, 2]], None, None, [1, 0]), r"column_weights\[1\] is 0"),
    ],
)
def test_impossible_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        lbm.BlockModel(*arguments)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.3, 2.0), (6.0, 0.0), (40.0, 0.25)])
def test_negative_binomial_cells_follow_their_law(mean, dispersion):
    model = lbm.BlockModel("negative-binomial", [[mean]], dispersion=dispersion)
    cells = model.sample((200, 100), rng=0).matrix.ravel()
    size = 1 / max(dispersion, 1e-9)
    law = stats.nbinom(size, size / (size + mean))
    levels = law.cdf(cells) - np.random.default_rng(1).random(cells.size) * law.pmf(cells)
    assert stats.kstest(levels, "uniform").pvalue > 0.001
    fit = lbm.fit_blocks(cells.reshape(200, 100), np.zeros(200), np.zeros(100))
    found = lbm.BlockModel.from_fit(fit, "negative-binomial").dispersion
    assert found[0, 0] == pytest.approx(dispersion, rel=0.15, abs=0.01)


@pytest.mark.parametrize(
    ("family", "mean", "link"),
    [("gaussian", 3.0, np.asarray), ("bernoulli", 0.4, special.logit), ("poisson", 9.0, np.log)],
)
@pytest.mark.parametrize("side", ["row", "column"])
def test_effects_are_normal_on_the_links_scale(family, mean, link, side):
    stds = 1.0 if family == "gaussian" else None
    model = lbm.BlockModel(family, [[mean]], stds, **{f"{side}_spread": 0.8})
    A = model.sample((500, 500), rng=0).matrix
    lines = A if side == "row" else A.T
    assert stats.kstest(link(lines.mean(axis=1)), stats.norm(link(mean), 0.8).cdf).pvalue > 0.001
    assert link(lines.mean(axis=0)).std() < 0.12


@pytest.mark.parametrize(
    ("family", "keywords", "message"),
    [
        ("negative-binomial", {}, "needs dispersion"),
        ("negative-binomial", {"dispersion": -1}, r"dispersion\[0, 0\] is -1"),
        ("poisson", {"dispersion": 1}, "dispersion is for negative-binomial models"),
        ("poisson", {"row_spread": np.nan}, "row_spread must be finite"),
        ("poisson", {"column_spread": 9}, "column_spread would give a poisson model means beyond"),
    ],
)
def test_impossible_keywords(family, keywords, message):
    with pytest.raises(ValueError, match=message):
        lbm.BlockModel(family, [[1]], **keywords)
