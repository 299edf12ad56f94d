"""First labels for one axis, from its points: Ward's tree of landmarks, and then k-means."""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..given_labels import copy_labels
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES
from ..ward.chain import Chain, allocate_chain, grow
from ..ward.pieces import PIECE, Workers, is_stopped
from ..ward.tree import Tree, cut
from .assignment import Assignment, run_k_means, with_features
from .canonical import CanonicalCopy
from .embedding import DIMENSIONS, Embedding, embed
from .landmarks import Cover, Weighted, add_landmarks, weigh_landmarks
from .views import Sums

# A K x H model has rank min(K, H) at most. A level is an index into these ranks, and
# rounding up to one lets pairs share their starts.
_RANKS = (1, 2, 3, 4, 6, 8, 12, DIMENSIONS)
_FIRST_ROWS = tuple(sum(_RANKS[:level]) for level in range(len(_RANKS) + 1))
_LANDMARKS = 256
# Up to this many clusters, k-means improves the cut and the result is kept for other pairs.
_FEW_CLUSTERS = 64
_K_MEANS_ROUNDS = 20
# Columns of `known`. No K below 2 needs one of its own.
_SOUGHT, _FOUND = range(2)


class Starts(NamedTuple):
    """One axis's scratch space, and its cache of each level's results, which changes no answer.

    A level has its rows of `points`, each point's landmark in `owners`, and the integers of the
    landmarks' tree in `links`. ``known[level]`` holds the numbers of landmarks sought and found,
    and from K = 2 on whether ``labels[level, K]`` is valid.
    """

    known: Array
    labels: Array
    points: Array
    owners: Array
    links: Array
    gaps: Array
    masses: Array
    heights: Array
    metric: Weighted
    chain: Chain


@inner
def level_for(K: int, H: int) -> int:
    level = 0
    while _RANKS[level] < min(K, H, DIMENSIONS):
        level += 1
    return level


@inner
def landmarks_for(K: int) -> int:
    most = _LANDMARKS
    while most < 2 * K:
        most *= 2
    return most


def allocate_starts(n: int, K: int) -> Starts:
    """Room for up to K clusters of n points."""
    levels, kept = level_for(K, K) + 1, min(K, _FEW_CLUSTERS) + 1
    count = min(n, landmarks_for(K))
    width = padded(count)
    return Starts(
        known=np.zeros((levels, kept), np.int64),
        labels=np.zeros((levels, kept, n), np.uint8),
        points=aligned((_FIRST_ROWS[levels], padded(n))),
        owners=aligned((levels, padded(n))),
        links=np.zeros((levels, 4, count), np.int64),
        gaps=aligned((padded(n),)),
        masses=np.zeros(padded(n) // LANES),
        heights=np.zeros(count),
        metric=Weighted(aligned((DIMENSIONS, width)), aligned((width,)), aligned((width,))),
        chain=allocate_chain(count),
    )


@inner
def _tree(starts: Starts, level: int) -> Tree:
    links, count = starts.links[level], starts.known[level, _FOUND]
    return Tree(links[0], starts.heights, links[1], links[2][:count], links[3])


@inner
def _grow_tree(workers: Workers, starts: Starts, level: int, points: Array, most: int) -> None:
    """Choose at most so many landmarks, and build their tree, in pieces of work."""
    cover = Cover(starts.owners[level], starts.gaps, starts.masses, starts.labels.shape[2])
    count = np.int64(0)
    while count < most:
        last = min(count + max(1, PIECE // points.size), most)
        count = add_landmarks(points, count, last, cover)
        if count < last or is_stopped(workers):
            break
    starts.known[level, _SOUGHT], starts.known[level, _FOUND] = most, count
    metric = Weighted(starts.metric.points[: len(points)], *starts.metric[1:])
    weigh_landmarks(points, cover, metric)
    grow(workers, metric, 4 * len(points), starts.chain, _tree(starts, level))


@kernel
def spread_cut(tree: Tree, owners: Array, groups: Array, K: int, out: Array, work: Array) -> None:
    """Overwrite `out` with exactly K clusters of the points, from the tree of their landmarks.

    If the landmarks are too few, groups of identical rows or columns get clusters of their own,
    and last of all single ones do. The first member of each cluster stays. `work` is scratch space
    as long as `out`.
    """
    count = min(K, tree.merged.size)
    cut(tree, count, work[: tree.merged.size])
    for i in range(out.size):
        out[i] = work[int(owners[i])]
    for whole_groups in (True, False):
        if count == K:
            break
        for k in range(count):
            work[k] = 0
        for i in range(out.size):
            if whole_groups and i > 0 and groups[i] == groups[i - 1]:
                out[i] = out[i - 1]
            elif not work[out[i]]:
                work[out[i]] = 1
            elif count < K:
                out[i], count = count, count + 1


@inner
def choose_start(
    copy: CanonicalCopy,
    embedding: Embedding,
    axis: int,
    starts: Starts,
    level: int,
    side: Assignment,
) -> None:
    """Overwrite the side's labels with exactly as many clusters as it has."""
    K, known = len(side.rule), starts.known[level]
    if K == 1 or (K <= _FEW_CLUSTERS and known[K]):
        copy_labels(starts.labels[level, K], side.labels)
        return
    points = starts.points[_FIRST_ROWS[level] : _FIRST_ROWS[level + 1]]
    if not known[_SOUGHT]:
        embed(copy, embedding, axis, points)
    if known[_SOUGHT] != landmarks_for(K):
        _grow_tree(copy.workers, starts, level, points, landmarks_for(K))
    tree = _tree(starts, level)
    spread_cut(tree, starts.owners[level], copy.groups[axis], K, side.labels, side.spare)
    if K <= _FEW_CLUSTERS:
        located = with_features(side, K, Sums(points, 0, 0))
        piece = max(1, PIECE // (K * points.size))
        for first in range(0, _K_MEANS_ROUNDS, piece):
            rounds = min(piece, _K_MEANS_ROUNDS - first)
            if is_stopped(copy.workers) or run_k_means(located, rounds):
                break
        copy_labels(side.labels, starts.labels[level, K])
        known[K] = 1
