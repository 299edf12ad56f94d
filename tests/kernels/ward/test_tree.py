"""The chain in pieces, and what is read from its tree, against the replay."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist

from lbmfast._kernels.ward.chain import MERGES, allocate_chain, run_chain
from lbmfast._kernels.ward.lance_williams import allocate_distances
from lbmfast._kernels.ward.square import expand_condensed, square_shape
from lbmfast._kernels.ward.tree import allocate_tree, cut, last_merges, sort_merges, write_linkage
from tests import oracles
from tests.ward_oracles import plain_update, replay


@pytest.mark.parametrize("count", [2, 16, 17, 75])
@pytest.mark.parametrize("searches", [1, 7, 10**6])
def test_a_chain_in_pieces_and_all_its_cuts(count, searches):
    distances = pdist(np.random.default_rng(count).integers(3, size=(count, 4)))
    square, tree = np.zeros(square_shape(count)), allocate_tree(count)
    expand_condensed(0, count, distances, count, square)
    metric, chain = allocate_distances(square, count), allocate_chain(count)
    while chain.state[MERGES] < count - 1:
        run_chain(metric, chain, searches, tree)
    sort_merges(tree)
    ours, expected = np.empty((count - 1, 4)), replay(distances, plain_update)
    write_linkage(tree, ours)
    assert_array_equal(ours, expected)

    labels = np.empty(count, np.int64)
    for clusters in range(1, count + 1):
        cut(tree, clusters, labels)
        assert_array_equal(labels, oracles.cut(expected, clusters))
    clusters = min(count, 9)
    cut(tree, clusters, labels)
    last_merges(tree, labels, remaining := np.empty((clusters - 1, 2), np.int64))
    for done, (absorbed, kept) in enumerate(remaining, 1):
        labels[labels == absorbed] = kept
        assert_array_equal(oracles.first_appearance(labels), oracles.cut(expected, clusters - done))


@pytest.mark.parametrize("count", [1, 2, 3, 17, 18, 700])
@pytest.mark.parametrize("levels", [1, 5, 10**9])
def test_merges_are_sorted_stably(count, levels):
    rng, tree = np.random.default_rng(count), allocate_tree(count)
    tree.heights[:] = rng.integers(levels, size=count)
    tree.merged[:-1] = order = rng.permutation(count - 1)
    sort_merges(tree)
    expected = order[np.argsort(tree.heights[order], kind="stable")]
    assert_array_equal(tree.merged[:-1], expected)
    assert_array_equal(tree.ranks, [*np.argsort(expected), count - 1])
