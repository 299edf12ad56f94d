import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._kernels.spectrum.gram import is_below
from lbmfast._kernels.spectrum.row_products import GRAM_COLUMNS, allocate_row_buffers
from tests import oracles


@pytest.mark.parametrize("p", [1, 2, 15, 16, 17, 31, GRAM_COLUMNS])
@pytest.mark.parametrize("n", [1, 7, 60])
def test_elimination_places_the_top_eigenvalue(n, p):
    rng, gram = np.random.default_rng([n, p]), allocate_row_buffers(p).gram
    for _ in range(10):
        Z = rng.normal(size=(n, p))
        gram[:p, :p], gram[GRAM_COLUMNS:] = Z.T @ Z, np.nan
        top, before = np.linalg.norm(Z, 2) ** 2, gram[:p].copy()
        factors = [0.1, 1 - 1e-10, 1 + 1e-10, 10]
        assert [is_below(gram, p, top * factor) for factor in factors] == [False, False, True, True]
        np.testing.assert_array_equal(gram[:p], before)


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
@pytest.mark.parametrize("shape", [(40, 32), (70, 9)])
def test_trials_decide_as_the_statistic_does(shape):
    """At this level, many matrices lie on each side."""
    model, labels = lbm.BlockModel("gaussian", [[0]], stds=1), [np.zeros(x, int) for x in shape]
    result = lbm.simulate_selection(model, shape, 200, alpha=0.35, max_clusters=(1, 1), rng=0)
    statistics = [oracles.statistic(result.sample(i).matrix, *labels) for i in range(200)]
    accepted = np.less(statistics, lbm.tracy_widom.isf(0.35, beta=1))
    assert 50 < accepted.sum() < 180
    np.testing.assert_array_equal(result.n_clusters[:, 0], accepted)
