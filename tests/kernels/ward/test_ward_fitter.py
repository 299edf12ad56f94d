"""The compiled fitter, against the oracle and against single calls."""

import numpy as np
import pytest
from numba import typeof
from numpy.testing import assert_allclose, assert_array_equal

from lbmfast._clustering.ward import both_trees, cut_labels, linkage_matrix
from lbmfast._data.input import as_matrix
from lbmfast._kernels.ward import routes
from lbmfast._kernels.ward.fitter import _least_space, allocate_ward, grow_trees
from lbmfast._runtime.threads import ThreadPool
from tests.matrices import FAMILIES, planted
from tests.ward_oracles import unfused_linkage


def spaces_of(fitter):
    return fitter.spaces.base.kept[1]


@pytest.mark.parametrize("shape", [(1, 1), (40, 30), (200, 3), (260, 300), (130, 900), (20_000, 2)])
def test_the_spaces_have_the_types_that_they_are_unfolded_to(shape):
    for space in spaces_of(allocate_ward(*shape, np.zeros(1, np.int64))):
        assert typeof(space) == typeof(_least_space())


def fitted(fitter, A):
    grow_trees(fitter, as_matrix(A).cells(ThreadPool()))
    return [linkage_matrix(tree) for tree in fitter.trees]


@pytest.mark.parametrize("shape", [(2, 3), (40, 30), (33, 470), (460, 290), (700, 3)])
def test_one_fitter_serves_every_route_in_turn(shape):
    fitter = allocate_ward(*shape, np.zeros(1, np.int64))
    for family in FAMILIES * 2:
        A = planted(family, shape)[0]
        with ThreadPool(2) as pool:
            single = both_trees(as_matrix(A), pool)
        for ours, tree, X in zip(fitted(fitter, A), single, (A, A.T), strict=True):
            assert_array_equal(ours, linkage_matrix(tree))
            assert_allclose(ours, unfused_linkage(X), rtol=1e-9 if family == "gaussian" else 0)


@pytest.mark.parametrize("shape", [(300, 5), (7, 210)])
def test_a_tall_side_needs_no_square(shape, monkeypatch):
    monkeypatch.setattr(routes, "LARGEST_SQUARE", 2**16)
    fitter = allocate_ward(*shape, np.zeros(1, np.int64))
    assert len(spaces_of(fitter)[0].distances.square) < max(shape)
    for family in FAMILIES * 2:
        A = planted(family, shape)[0]
        single = both_trees(as_matrix(A), ThreadPool())
        for ours, tree, X in zip(fitted(fitter, A), single, (A, A.T), strict=True):
            assert_array_equal(ours, linkage_matrix(tree))
            if family == "gaussian":
                assert_allclose(ours, unfused_linkage(X), rtol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_stopped_fitter_leaves_trees_that_can_be_cut_and_then_works_again(family):
    stop, A = np.ones(1, np.int64), planted(family, (300, 200))[0]
    fitter = allocate_ward(*A.shape, stop)
    assert not np.any([tree[:, 2].max() for tree in fitted(fitter, A)])
    assert set(cut_labels(fitter.trees[0], 4)) == {0, 1, 2, 3}
    stop[0] = 0
    assert_allclose(fitted(fitter, A)[0], unfused_linkage(A), rtol=1e-9)
