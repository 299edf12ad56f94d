"""Assigning items to the clusters under which they score best, for scores that are linear.

A side is the rows or the columns, and its items are what is clustered. An item's log-likelihood
under a cluster is linear in a few features: its sums over the other side's clusters. A point's
score under k-means is linear in its coordinates, so k-means uses the same steps.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES, address, fma, load, store, vector, where
from .views import Sums

# Rows of `clusters`. Those from CELLS on describe a block each, for `heavy_tailed_share`.
SIZE, CONSTANT, _THRESHOLD, CELLS, MEAN, VARIANCE, SPREAD = range(7)


class Assignment(NamedTuple):
    """The n items of one side, in K clusters, with F features each in ``sums.table``.

    `rule`, the linear decision rule, is (K, at least F): first each cluster's totals, and then its
    score's coefficients. `best` holds each item's best cluster and what it would gain there.
    `changes` lists the latest moves for `update_sums`, and `spare` is room for other labels.
    """

    labels: Array
    sums: Sums
    rule: Array
    clusters: Array
    best: Array
    changes: Array
    spare: Array


def allocate_assignment(n: int, K: int, F: int, dimensions: int) -> Assignment:
    """Room for up to K clusters, and for F sums or so many `dimensions` of points."""
    return Assignment(
        labels=np.empty(n, np.int64),
        sums=Sums(aligned((F, padded(n)), zeroed=False), 0, 0),
        rule=np.empty((K, max(F, dimensions))),
        clusters=np.empty((SPREAD + 1, K)),
        best=np.zeros((3, padded(n))),
        changes=np.empty((2 * n, 3), np.int64),
        spare=np.empty(n, np.int64),
    )


@inner
def with_features(side: Assignment, K: int, sums: Sums) -> Assignment:
    rule = side.rule[:K]
    return Assignment(side.labels, sums, rule, side.clusters, side.best, side.changes, side.spare)


@inner
def resized(side: Assignment, K: int, H: int, squares: bool, missing: bool) -> Assignment:
    """The part of a side's room that K clusters use, with sums over the other side's H."""
    table = side.sums.table[: (1 + squares + missing) * H]
    return with_features(side, K, Sums(table, H * squares, H * (1 + squares) * missing))


@inner
def _count_members(labels: Array, sizes: Pointer, K: int) -> None:
    for k in range(K):
        sizes[k] = 0.0
    for i in range(labels.size):
        sizes[labels[i]] += 1.0


@kernel
def restart(side: Assignment) -> None:
    """Take in new labels, and clear the sums."""
    _count_members(side.labels, address(side.clusters, SIZE), len(side.rule))
    for start in range(0, side.sums.table.size, LANES):
        store(address(side.sums.table, 0), start, 0.0)


@kernel
def list_memberships(side: Assignment) -> int:
    """List the changes that put every item into its cluster, and return their number."""
    for i in range(side.labels.size):
        side.changes[i, 0], side.changes[i, 1], side.changes[i, 2] = i, side.labels[i], 1
    return side.labels.size


@inner
def sum_clusters(side: Assignment) -> None:
    """Overwrite `rule` with each cluster's totals of the features."""
    labels, table, rule = address(side.labels, 0), side.sums.table, side.rule
    width = len(table)
    for k in range(len(rule)):
        for f in range(width):
            address(rule, k)[f] = 0.0
    for i in range(side.labels.size):
        own = address(rule, labels[i])
        for f in range(width):
            own[f] += address(table, f)[i]


@kernel
def propose(side: Assignment, span: Span) -> None:
    """Fill in a span of `best`, which must start at a multiple of LANES."""
    table, K = side.sums.table, len(side.rule)
    choices, gains, labels = address(side.best, 0), address(side.best, 1), address(side.best, 2)
    for i in range(*span):
        labels[i] = side.labels[i]
    for start in range(span[0], span[1], LANES):
        top = own = choice = vector(-np.inf, np.float64)
        for pair in range(0, K, 2):  # Two sums at once hide the latency of the additions.
            a, b = pair, min(pair + 1, K - 1)
            rule_a, rule_b = address(side.rule, a), address(side.rule, b)
            score_a = vector(side.clusters[CONSTANT, a], np.float64)
            score_b = vector(side.clusters[CONSTANT, b], np.float64)
            for f in range(len(table)):
                x = load(address(table, f), start)
                score_a, score_b = fma(x, rule_a[f], score_a), fma(x, rule_b[f], score_b)
            for k, score in ((a, score_a), (b, score_b)):
                own = where(load(labels, start) == k, score, own)
                choice = where(score > top, vector(k, np.float64), choice)
                top = where(score > top, score, top)
        store(choices, start, choice)
        store(gains, start, top - own)


@kernel
def accept(side: Assignment, least: float) -> int:
    """Make the proposed moves that gain more than `least`, and return the number of changes.

    The member that gains least stays in each cluster, so none is emptied. So do its equals, which
    keeps identical items together.
    """
    labels, gains, changes = side.labels, address(side.best, 1), side.changes
    sizes, thresholds = address(side.clusters, SIZE), address(side.clusters, _THRESHOLD)
    for k in range(len(side.rule)):
        thresholds[k] = np.inf
    for i in range(labels.size):
        thresholds[labels[i]] = min(thresholds[labels[i]], gains[i])
    count = 0
    for i in range(labels.size):
        if gains[i] > max(thresholds[labels[i]], least):
            old, new = labels[i], int(side.best[0, i])
            for k, sign in ((old, np.int64(-1)), (new, np.int64(1))):
                changes[count, 0], changes[count, 1], changes[count, 2] = i, k, sign
                sizes[k] += sign
                count += 1
            labels[i] = new
    return count


@kernel
def run_k_means(side: Assignment, rounds: int) -> bool:
    """Move points to their nearest centroids. Returns whether they have come to rest."""
    _count_members(side.labels, address(side.clusters, SIZE), len(side.rule))
    for _ in range(rounds):
        sum_clusters(side)
        for k in range(len(side.rule)):
            centroid, square = address(side.rule, k), 0.0
            for f in range(len(side.sums.table)):
                centroid[f] /= side.clusters[SIZE, k]
                square += centroid[f] ** 2
            side.clusters[CONSTANT, k] = -square / 2
        propose(side, (np.int64(0), side.labels.size))
        if accept(side, 0.0) == 0:
            return True
    return False
