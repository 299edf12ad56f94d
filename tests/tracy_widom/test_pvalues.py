import numpy as np

from lbmfast._tracy_widom.law import log_sf
from lbmfast._tracy_widom.pvalues import log_pvalues


def test_the_tests_pvalues_are_the_laws():
    edges = [-6.25, np.nextafter(16, 0), 16, 0, -1e-300, 1e99, 1e150, np.inf, np.nan]
    statistics = np.concatenate([np.linspace(-40, 200, 20_001), np.geomspace(1, 1e12, 99), edges])
    np.testing.assert_allclose(log_pvalues(statistics), log_sf(statistics), rtol=1e-14)
