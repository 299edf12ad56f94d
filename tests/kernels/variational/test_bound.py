import numpy as np
import pytest
from scipy import special
from scipy.sparse import csr_array

from lbmfast._clustering.variational import path as paths
from lbmfast._clustering.variational.data import WorkingData
from lbmfast._clustering.variational.path import FitPath
from lbmfast._data.family import family_code
from lbmfast._data.input import as_matrix
from lbmfast._kernels.families._gamma import digamma, log_gamma
from lbmfast._kernels.variational.fits import PRIOR
from lbmfast._model.effects.margins import Margins
from lbmfast._runtime.threads import ThreadPool
from tests import variational_oracles as oracles

LAWS = {
    "gaussian": lambda rng, m: rng.normal(m, 1 + m / 4) * (rng.random(m.shape) < 0.9),
    "bernoulli": lambda rng, m: rng.random(m.shape) < special.expit(1.5 * m),
    "poisson": lambda rng, m: rng.poisson(np.exp(0.7 * m)),
    "negative-binomial": lambda rng, m: rng.poisson(rng.gamma(2, np.exp(m))),
}


def make(family, *, sparse=False, missing=False, shape=(53, 37), **options):
    rng = np.random.default_rng(1)
    levels = np.array([[0.6, -0.6, 0], [-0.6, 0.6, 0], [0, -0.3, 0.6]])
    A = LAWS[family](rng, levels[rng.integers(3, size=shape[0])][:, rng.integers(3, size=shape[1])])
    A = np.where(rng.random(shape) < 0.1 * missing, np.nan, A)
    options["dispersion"] = 0.5 * (family == "negative-binomial")
    matrix, pool = as_matrix(csr_array(A) if sparse else A, nan_policy="omit"), ThreadPool()
    data = WorkingData(Margins(matrix, pool), family_code(family), np.nanmean(A), **options)
    return A, FitPath(data, pool)


def test_the_gamma_functions():
    x = np.geomspace(1e-6, 1e12, 200)
    np.testing.assert_allclose([log_gamma(v) for v in x], special.gammaln(x), rtol=1e-12, atol=1e-9)
    np.testing.assert_allclose([digamma(v) for v in x], special.digamma(x), rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("missing", [False, True])
def test_a_fit_has_the_bound_of_its_memberships_and_is_near_a_fixed_point(family, sparse, missing):
    A, path = make(family, sparse=sparse, missing=missing)
    for pair in [(1, 1), (2, 2), (3, 3), (18, 2)]:
        fit = path.fit(pair)
        model = A, family, fit.header[PRIOR : PRIOR + 5], *fit.members
        assert fit.pair == pair
        assert fit.bound == pytest.approx(oracles.bound(*model), abs=2e-3)
        assert np.abs(oracles.best_rows(*model) - fit.members[0]).mean() < 0.01
    assert path.fit((3, 3)).members[0].max(axis=0).min() < 0.99


@pytest.mark.parametrize("family", LAWS)
def test_the_prior_is_the_one_with_the_largest_bound(family):
    A, path = make(family)
    fit = path.scored(path.fit((3, 3)).labels)
    for factor in (0.5, 2):
        prior = fit.header[PRIOR : PRIOR + 5] * [1, 1, factor, 1, 1]
        assert oracles.bound(A, family, prior, *fit.members) < fit.bound


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("missing", [False, True])
def test_sparse_and_dense_cells_with_effects_have_the_same_sums(family, missing):
    rng = np.random.default_rng(2)
    effects, labels = (
        (rng.normal(size=53), rng.normal(size=37)),
        (np.arange(53) % 3, np.arange(37) % 2),
    )
    dense, sparse = (
        make(family, sparse=sparse, missing=missing, effects=effects)[1].table(labels).sums
        for sparse in (False, True)
    )
    for one, other in zip(dense, sparse, strict=True):
        np.testing.assert_allclose(one, other, rtol=2e-3, atol=1e-4)


def test_a_pair_has_one_fit_whatever_was_asked_or_forgotten_before(monkeypatch):
    pairs = [(K, H) for K in (6, 1, 3, 4, 2) for H in (2, 5, 1, 3)]
    fresh = {pair: make("poisson")[1].fit(pair) for pair in pairs}
    searched = make("poisson")[1]
    searched.best((30, 30))
    found = [searched.fit(pair) for pair in pairs]
    monkeypatch.setattr(paths, "_MOST_KEPT", 0)
    monkeypatch.setattr(paths, "_BRIEF", 0)
    forgetful = make("poisson")[1]
    for fit in found + [forgetful.fit(pair) for pair in pairs]:
        assert fit.bound == fresh[fit.pair].bound
        np.testing.assert_array_equal(fit.members[0], fresh[fit.pair].members[0])
