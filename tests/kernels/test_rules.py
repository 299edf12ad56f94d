import itertools

import numpy as np
import pytest

from lbmfast._kernels import rules
from tests import oracles


@pytest.mark.parametrize("limits", list(itertools.product([1, 2, 7], [1, 3, 20])))
def test_pairs_come_in_the_papers_order_and_within_their_finer_cut(limits):
    expected = oracles.pairs(*limits)
    listed = np.empty((2, len(expected)), np.int64)
    rules.list_pairs(limits, listed)
    assert list(map(tuple, listed.T.tolist())) == expected
    assert rules.next_pair(*limits, limits) == (0, 0)
    for pair in expected:
        finer = np.array(rules.finer_pair(*pair, limits))
        assert np.all((pair <= finer) & (finer <= limits))


def test_of_equal_scores_the_first_pair_wins():
    for scores in np.random.default_rng(0).integers(3, size=(20, 4, 5)).astype(float):
        expected = max(oracles.pairs(4, 5), key=lambda pair: scores[pair[0] - 1, pair[1] - 1])
        assert rules.best_pair(scores) == expected


def test_the_statistic():
    Z = np.random.default_rng(0).normal(size=(30, 17))
    found = rules.statistic(np.linalg.norm(Z, 2) ** 2, rules.goal_for(30, 17, np.inf))
    assert found == pytest.approx(oracles.statistic_of(Z), abs=1e-12)
