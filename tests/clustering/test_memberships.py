"""Labels that are drawn from memberships, and the test that runs on them."""

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._clustering.memberships import drawn_labels


def test_draws_follow_the_memberships_and_leave_a_certain_side_alone():
    shares = np.array([[0.7, 0.3, 0.0], [0.1, 0.4, 0.5], [0.0, 1.0, 0.0]])
    memberships, columns = np.tile(shares, (4000, 1)), np.array([0, 1, 0])
    rows, same = drawn_labels((memberships.argmax(axis=1), columns), (memberships, None), 1)
    found = np.eye(3)[rows].reshape(4000, 3, 3).mean(axis=0)
    np.testing.assert_allclose(found, shares, atol=0.03)
    assert not found[shares == 0].any() and same is columns


@pytest.mark.parametrize("key", range(10))
def test_no_cluster_is_left_empty_and_shared_labels_stay_shared(key):
    likeliest, memberships = np.arange(6), np.full((6, 6), 0.15) + 0.1 * np.eye(6)
    rows, columns = drawn_labels((likeliest, likeliest), (memberships, memberships), key)
    assert sorted(rows) == list(range(6))
    np.testing.assert_array_equal(rows, columns)


def narrow(seed):
    generator = np.random.default_rng(seed)
    means = np.array([[0.25, 0.75], [0.75, 0.25]])[generator.integers(2, size=1500)]
    return generator.random((1500, 6)) < np.repeat(means, 3, axis=1)


def test_a_true_model_of_a_narrow_matrix_passes_and_keeps_its_likeliest_labels():
    options = {"clusterer": "variational", "calibration": "auto", "alpha": 0.05, "rng": 0}
    tests = [lbm.gof_test(narrow(seed), (2, 2), **options) for seed in range(12)]
    assert sum(test.rejected for test in tests) <= 3
    for test in tests:
        np.testing.assert_array_equal(test.fit.row_labels, test.fit.row_memberships.argmax(axis=1))
    assert lbm.gof_test(narrow(0), (1, 2), **options).rejected


def test_the_seed_moves_the_statistic_but_not_the_fit():
    options = {"clusterer": "variational", "calibration": "auto"}
    first, second = (lbm.gof_test(narrow(0), (2, 2), rng=seed, **options) for seed in (1, 2))
    assert first.statistic != second.statistic
    np.testing.assert_array_equal(first.fit.means, second.fit.means)
