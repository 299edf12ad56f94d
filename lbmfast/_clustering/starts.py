"""First labels for one side, from its points: Ward's tree of landmarks, and then k-means."""

import numpy as np

from .._kernels.fitting.landmarks import Cover, Weighted, add_landmarks
from .._kernels.fitting.lines import Sums
from .._kernels.fitting.reassign import allocate_side, run_k_means
from .._kernels.machine.buffers import aligned, padded
from .._kernels.machine.jit import Array
from .._kernels.machine.simd import LANES
from .._kernels.ward.tree import Tree, cut
from .._runtime.threads import ThreadPool, spans
from .ward import grow_tree

_LANDMARKS = 256
# Up to this many clusters, k-means improves the cut and the result is kept for other pairs.
_FEW_CLUSTERS = 64
_K_MEANS_ROUNDS = 20
_STEPS_IN_A_PIECE = 2**26


class Starts:
    """Labels for any number of clusters. What is kept between calls changes no answer."""

    def __init__(self, points: Array, kinds: Array, pool: ThreadPool) -> None:
        self.points, self.kinds, self.pool = points, kinds, pool
        self._trees: dict[int, tuple[Array, Tree]] = {}
        self._labels: dict[int, Array] = {}

    def labels(self, K: int) -> Array:
        """New int64 labels of exactly K clusters."""
        if K == 1:
            return np.zeros(self.kinds.size, np.int64)
        if K > _FEW_CLUSTERS:
            return self._cut(K)
        if K not in self._labels:
            labels = self._k_means(self._cut(K), K)
            self._labels[K] = labels.astype(np.uint8)
        return self._labels[K].astype(np.int64)

    def _cut(self, K: int) -> Array:
        most = max(_LANDMARKS, 2 << (K - 1).bit_length())
        if most not in self._trees:
            owners = self._nearest_landmarks(most)
            self._trees[most] = owners, self._ward(owners)
        owners, tree = self._trees[most]
        labels = np.empty(tree.merged.size, np.int64)
        cut(tree, min(K, labels.size), labels)
        # With too few distinct points, different lines are parted first, and identical ones last.
        labels = _split_off(labels[owners], self.kinds, K)
        return _split_off(labels, np.arange(labels.size), K)

    def _nearest_landmarks(self, most: int) -> Array:
        points, n = self.points, self.kinds.size
        cover = Cover(np.zeros(padded(n)), np.zeros(padded(n)), np.zeros(padded(n) // LANES))
        cover.gaps[:n] = np.inf
        for first, last in spans(most, max(1, _STEPS_IN_A_PIECE // points.size)):
            self.pool.check()
            if add_landmarks(points, first, last, cover) < last:
                break
        return cover.owners[:n].astype(np.int64)

    def _ward(self, owners: Array) -> Tree:
        sizes = np.bincount(owners)
        count, width = sizes.size, padded(sizes.size)
        metric = Weighted(aligned((len(self.points), width)), np.zeros(width), np.empty(width))
        metric.weights[:count] = sizes
        for centroids, coordinates in zip(metric.points, self.points, strict=True):
            centroids[:count] = np.bincount(owners, coordinates[: owners.size]) / sizes
        return grow_tree(metric, count, len(metric.points), self.pool)

    def _k_means(self, labels: Array, K: int) -> Array:
        points = self.points
        side = allocate_side(labels, K, Sums(points, 0, 0))
        for first, last in spans(_K_MEANS_ROUNDS, max(1, _STEPS_IN_A_PIECE // (K * points.size))):
            self.pool.check()
            if run_k_means(side, last - first):
                break
        return labels


def _split_off(labels: Array, groups: Array, K: int) -> Array:
    """Give groups clusters of their own, until there are K or no cluster has two groups.

    Groups are numbered from 0, and each lies within a cluster.
    """
    count = int(labels.max()) + 1
    if count == K:
        return labels
    of_group = np.empty(groups.max() + 1, np.int64)
    of_group[groups] = labels
    stays = np.zeros(of_group.size, bool)
    stays[np.unique(of_group, return_index=True)[1]] = True
    leaving = np.flatnonzero(~stays)[: K - count]
    of_group[leaving] = count + np.arange(leaving.size)
    return of_group[groups]
