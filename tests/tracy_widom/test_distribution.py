import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

from lbmfast import tracy_widom

# Mean, variance, skewness and excess kurtosis: the published values, to ten decimals.
MOMENTS = {
    1: (-1.2065335745, 1.6077810345, 0.2934645240, 0.1652429384),
    2: (-1.7710868074, 0.8131947928, 0.2240842036, 0.0934480876),
    4: (-2.3068848932, 0.5177237207, 0.1655094943, 0.0491951565),
}
each_beta = pytest.mark.parametrize("beta", [1, 2, 4])


@each_beta
def test_moments(beta):
    mean, variance = MOMENTS[beta][:2]
    assert_allclose(tracy_widom.stats(beta, moments="mvsk"), MOMENTS[beta], rtol=0, atol=2e-10)
    assert_allclose(tracy_widom.moment(2, beta), variance + mean**2, rtol=1e-9)
    assert_allclose(tracy_widom(beta).moment(6), tracy_widom(beta).expect(lambda x: x**6), 1e-8)


@each_beta
def test_methods_agree_with_each_other(beta):
    frozen = tracy_widom(beta)
    x = np.linspace(-5, 1, 13)
    assert_allclose(frozen.cdf(x) + frozen.sf(x), 1, rtol=1e-14)
    assert_allclose(frozen.ppf(frozen.cdf(x)), x, atol=1e-9)
    assert_allclose(frozen.isf(frozen.sf(x)), x, atol=1e-9)
    assert_allclose(np.exp(frozen.logcdf(x)), frozen.cdf(x))
    assert_allclose(np.exp(frozen.logsf(x)), frozen.sf(x))
    assert_allclose(integrate.quad(frozen.pdf, -12, -1)[0], frozen.cdf(-1), rtol=1e-10)
    entropy = integrate.quad(lambda t: -frozen.pdf(t) * frozen.logpdf(t), -12, 16)[0]
    assert_allclose(frozen.entropy(), entropy, rtol=1e-9)


def test_ends_of_the_support():
    frozen = tracy_widom(1)
    assert_array_equal(frozen.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    assert_array_equal(frozen.pdf([-np.inf, np.inf]), [0, 0])
    assert_array_equal(frozen.ppf([0, 1, 2]), [-np.inf, np.inf, np.nan])
    assert frozen.sf(5000) == 0
    assert_allclose(frozen.logsf(5000), -235710.607, atol=1e-3)


def test_beta_broadcasts_and_others_give_nan():
    betas = [1, 2, 4]
    x = np.array([[-2.0], [0.5]])
    assert_array_equal(tracy_widom.sf(x, betas), np.hstack([tracy_widom.sf(x, b) for b in betas]))
    assert_allclose(tracy_widom.mean(betas), [MOMENTS[b][0] for b in betas])
    assert_array_equal(tracy_widom.entropy(betas), [tracy_widom.entropy(b) for b in betas])
    assert np.isnan(tracy_widom.cdf(0, [0, 1.5, 3])).all()
    assert_array_equal(np.isnan(tracy_widom.mean([1, 3])), [False, True])
    with pytest.raises(ValueError, match="Domain error"):
        tracy_widom.rvs(3)


@each_beta
def test_samples_follow_the_law(beta):
    sample = tracy_widom.rvs(beta, size=20_000, random_state=np.random.default_rng(beta))
    assert stats.kstest(sample, tracy_widom(beta).cdf).pvalue > 0.01
    assert abs(sample.mean() - MOMENTS[beta][0]) < 4 * np.sqrt(MOMENTS[beta][1] / sample.size)
    assert np.ndim(tracy_widom.rvs(beta, random_state=0)) == 0


def test_location_and_scale_can_be_fitted():
    sample = tracy_widom.rvs(1, loc=10, scale=3, size=2000, random_state=0)
    assert_allclose(tracy_widom.fit(sample, fbeta=1), (1, 10, 3), rtol=0.05)


@each_beta
def test_beta_can_be_fitted(beta):
    sample = tracy_widom.rvs(beta, size=300, random_state=0)
    for method in ("MLE", "MM"):
        assert tracy_widom.fit(sample, floc=0, fscale=1, method=method) == (beta, 0, 1)
    assert_allclose(tracy_widom.fit(sample + 5, fscale=1), (beta, 5, 1), atol=0.15)
    optimizer = partial(optimize.differential_evolution, rng=0)
    assert stats.fit(tracy_widom, sample, {"beta": (1, 4)}, optimizer=optimizer).params.beta == beta


def test_a_fit_refuses_data_that_is_not_finite():
    with pytest.raises(ValueError, match="non-finite"):
        tracy_widom.fit([0, np.nan], floc=0, fscale=1)


def test_make_distribution():
    betas = np.array([1, 2, 4])
    variable = stats.make_distribution(tracy_widom)(beta=betas)
    assert_allclose(variable.ccdf(0.5), tracy_widom.sf(0.5, betas))
    assert_allclose(variable.icdf(0.3), tracy_widom.ppf(0.3, betas))
    assert_allclose(variable.variance(), [MOMENTS[beta][1] for beta in betas], rtol=1e-8)
    assert_allclose(variable.entropy(), tracy_widom.entropy(betas))
    assert variable.sample(5, rng=0).shape == (5, 3)
    assert np.isnan(stats.make_distribution(tracy_widom)(beta=3).cdf(0))


def test_survives_pickling():
    assert pickle.loads(pickle.dumps(tracy_widom)).sf(1.0, beta=2) == tracy_widom.sf(1.0, 2)
    frozen = tracy_widom(4, scale=np.sqrt(2))
    assert_allclose(pickle.loads(pickle.dumps(frozen)).mean(), -3.262427903)
