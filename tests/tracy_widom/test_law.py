import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import airy

from lbmfast._tracy_widom import law
from lbmfast._tracy_widom.series import LEFT_EDGE, RIGHT_EDGE

SCALES = {1: 1.0, 2: 1.0, 4: np.sqrt(2)}
each_beta = pytest.mark.parametrize("beta", [1, 2, 4])


def fredholm(x, beta):
    """The cdf and sf from the eigenvalues of Ai(s + a + b) on (0, inf), by Gauss-Legendre."""
    s = x * SCALES[beta]
    points, weights = np.polynomial.legendre.leggauss(60)
    half = (max(-s, 0) + 12) / 2 if s < 4 else 12 / np.sqrt(s)
    points, roots = half * (points + 1), np.sqrt(half * weights)
    values = np.linalg.eigvalsh(roots[:, None] * airy(s + points[:, None] + points)[0] * roots)
    if beta == 4:
        # The mean of det(1 - K) and det(1 + K) is the sum of the even symmetric polynomials.
        sf = -np.poly(values)[2::2].sum()
        return (np.prod(1 - values) + np.prod(1 + values)) / 2, sf
    log_cdf = np.log1p(-(values**beta)).sum()
    return np.exp(log_cdf), -np.expm1(log_cdf)


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture(scope="module")
def table(data_dir):
    return np.genfromtxt(data_dir / "tracy_widom.csv", delimiter=",", names=True)


@pytest.mark.parametrize("beta", [1, 2])
def test_matches_the_published_table(table, beta):
    s, log_cdf, log_sf = table["s"], table[f"logcdf{beta}"], table[f"logsf{beta}"]
    assert (s.min(), s.max()) == (-40, 200)
    assert_allclose(np.exp(law.log_cdf(s, beta)), np.exp(log_cdf), rtol=0, atol=1e-14)
    assert_allclose(law.log_sf(s[s >= 0], beta), log_sf[s >= 0], rtol=1e-13)
    assert_allclose(law.log_cdf(s[s <= 0], beta), log_cdf[s <= 0], rtol=1e-9)


def test_density_matches_the_published_table(table):
    assert_allclose(law.log_pdf(table["s"]), table["logpdf1"], rtol=1e-8)


@each_beta
def test_matches_a_fredholm_determinant_between_nodes_and_at_the_seams(beta):
    seams = [edge + step for edge in (LEFT_EDGE, 0, RIGHT_EDGE) for step in (-1e-9, 0, 1e-9)]
    x = np.r_[np.random.default_rng(beta).uniform(-7, 25, 50), seams] / SCALES[beta]
    cdf, sf = np.array([fredholm(point, beta) for point in x]).T
    assert_allclose(np.exp(law.log_cdf(x, beta)), cdf, rtol=0, atol=1e-12)
    assert_allclose(law.log_sf(x[x >= 0], beta), np.log(sf[x >= 0]), rtol=1e-10)
    assert_allclose(law.log_cdf(x[x <= 0], beta), np.log(cdf[x <= 0]), rtol=1e-8)


@each_beta
def test_density_is_the_derivative_of_the_cdf(beta):
    x = np.r_[np.arange(-30, 60, 0.37), LEFT_EDGE - 0.01, RIGHT_EDGE] / SCALES[beta]
    h = 1e-4
    for function, side in (law.log_cdf, x[x < 0]), (law.log_sf, x[x >= 0]):
        slope = np.abs(function(side + h, beta) - function(side - h, beta)) / (2 * h)
        assert_allclose(law.log_pdf(side, beta), function(side, beta) + np.log(slope), atol=1e-7)


@each_beta
def test_is_monotone_and_finite_over_all_floats(beta):
    far = np.r_[np.logspace(2, 308, 400), np.finfo(float).max]
    x = np.r_[-far[::-1], np.arange(-99, 99, 0.003), far]
    with np.errstate(all="raise"):
        log_cdf, log_sf, log_pdf = (f(x, beta) for f in (law.log_cdf, law.log_sf, law.log_pdf))
    assert np.isfinite([log_cdf, log_sf, log_pdf]).all()
    assert (np.diff(log_cdf) >= 0).all()
    assert (np.diff(log_sf) <= 0).all()


@each_beta
def test_every_float_beside_a_seam_has_a_range(beta):
    for edge in LEFT_EDGE, RIGHT_EDGE:
        x = edge / SCALES[beta]
        beside = x + np.arange(-4, 5) * np.spacing(x) / 2
        assert_allclose(law.log_pdf(beside, beta), law.log_pdf(x, beta), rtol=1e-8)


def test_far_right_tail_has_the_known_leading_term():
    x = np.array([1e4, 1e8, 1e100])
    assert_allclose(law.log_sf(x), -2 / 3 * x**1.5 - np.log(4 * np.sqrt(np.pi) * x**0.75), 1e-11)


def test_infinities_and_nan():
    x = [-np.inf, np.inf, np.nan]
    assert_array_equal(law.log_sf(x), [0, -np.inf, np.nan])
    assert_array_equal(law.log_cdf(x), [-np.inf, 0, np.nan])
    assert_array_equal(law.log_pdf(x), [-np.inf, -np.inf, np.nan])
    assert np.isnan(law.log_sf(np.nan))


@each_beta
@pytest.mark.parametrize("function", [law.log_sf, law.log_cdf, law.log_pdf])
def test_an_element_does_not_depend_on_its_array(function, beta):
    x = np.random.default_rng(0).uniform(-15, 40, 600)
    whole = function(x, beta)
    assert_array_equal(whole, [function(float(point), beta) for point in x])
    assert_array_equal(whole[::-7], function(x[::-7], beta))
    assert_array_equal(whole.reshape(20, 30).T, function(x.reshape(20, 30).T, beta))
    assert function(x[:0], beta).shape == (0,)
    assert isinstance(function(1, beta), float)


def test_known_critical_values():
    found = [law.upper_quantile(alpha) for alpha in (0.1, 0.05, 0.01)]
    assert_allclose(found, [0.450143289058, 0.979316053470, 2.023449281380], rtol=0, atol=2e-12)


@each_beta
def test_quantiles_invert_both_tails(beta):
    p = np.r_[5e-324, np.logspace(-300, -1, 300), np.linspace(0.1, 0.9, 99), 1 - 2.0**-53]
    assert_allclose(law.log_sf(law.upper_quantiles(p, beta), beta), np.log(p), rtol=1e-12)
    assert_allclose(law.log_cdf(law.lower_quantiles(p, beta), beta), np.log(p), rtol=1e-12)
    assert law.upper_quantile(1e-300, beta) == law.upper_quantiles([1e-300], beta)[0]


@pytest.mark.slow
def test_needs_neither_scipy_stats_nor_numba():
    code = """
import sys
from lbmfast._tracy_widom import law
law.upper_quantile(0.01)
print(*sys.modules)
"""
    assert not {"scipy.stats", "numba"} & set(run(code))


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.slow
def test_first_use_from_threads_and_in_a_fork_made_meanwhile():
    code = """
import os
from concurrent.futures import ThreadPoolExecutor
from lbmfast._tracy_widom import law
with ThreadPoolExecutor(4) as pool:
    pending = [pool.submit(law.log_sf, 1.0) for _ in range(4)]
    if os.fork() == 0:
        print(law.log_sf(1.0), flush=True)
        os._exit(0)
    os.wait()
    print(*(future.result() for future in pending))
"""
    assert [float(word) for word in run(code)] == [law.log_sf(1.0)] * 5
