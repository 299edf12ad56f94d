import numpy as np
import pytest
from scipy import stats

from lbmfast._kernels.families import FAMILY_NAMES
from lbmfast._kernels.families._registry import FAMILIES


@pytest.mark.parametrize(
    ("name", "dispersion", "largest", "law"),
    [
        ("bernoulli", 0.0, 0.99, stats.bernoulli),
        ("poisson", 0.0, 2000, stats.poisson),
        ("negative-binomial", 0.0, 2000, stats.poisson),
        ("negative-binomial", 1e-3, 2000, lambda m: stats.nbinom(1e3, 1e3 / (1e3 + m))),
        ("negative-binomial", 4.0, 2000, lambda m: stats.nbinom(0.25, 0.25 / (0.25 + m))),
    ],
)
def test_a_residual_is_the_normal_quantile_of_a_point_in_its_value_s_step(
    name, dispersion, largest, law
):
    rng, means = np.random.default_rng(0), np.geomspace(1e-3, largest, 600).reshape(20, 30)
    values, uniforms = law(means).rvs(random_state=rng).astype(float), rng.random(means.shape)
    expected = stats.norm.ppf(law(means).cdf(values - 1) + uniforms * law(means).pmf(values))
    residual = FAMILIES[FAMILY_NAMES.index(name)].quantile_residual
    np.testing.assert_allclose(residual(values, means, dispersion, uniforms), expected, atol=1e-8)
