"""Clusterers that say how sure their labels are, and labels drawn from what they say.

Where a row has few cells, its likeliest cluster depends on its noise. The rows that a cluster gets
are then no sample of its law, and a true model looks wrong. Labels that are drawn from the
memberships are distributed as the true ones are, given the matrix, so the test keeps its level.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._data.labels import Labels, as_labels
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .clusterers import Clusterer

# The (n, K) and the (p, H) probabilities of each cluster, numbered as the labels are. None stands
# for a side whose labels are certain. Sides that share their labels have one and the same array.
Memberships = tuple[Array | None, Array | None]


class Partition(NamedTuple):
    """Labels with their memberships, which may or may not be a posterior of the block model."""

    labels: Labels
    memberships: Memberships
    is_posterior: bool = True

    @property
    def pair(self) -> Pair:
        return int(self.labels[0].max()) + 1, int(self.labels[1].max()) + 1


class SoftClusterer(Clusterer, Protocol):
    """A clusterer that fits a mixture, and so has memberships and evidence."""

    def memberships(self, K: int, H: int) -> Memberships: ...

    def search(self, limits: Pair) -> Iterator[tuple[Pair, float]]:
        """The pairs that a search by score visits, each with its evidence."""

    def evidence_of(self, labels: Labels) -> float:
        """The evidence of any labels, which are taken as certain."""


def drawn_labels(likeliest: Labels, memberships: Memberships, key: int) -> Labels:
    """One draw of each row's and each column's cluster. `key` names the random stream."""
    generator = np.random.default_rng(key)
    rows = _drawn(likeliest[0], memberships[0], generator)
    if memberships[0] is not None and memberships[1] is memberships[0]:
        return rows, rows
    return rows, _drawn(likeliest[1], memberships[1], generator)


def _drawn(likeliest: Array, memberships: Array | None, generator: np.random.Generator) -> Array:
    """A cluster that the draw leaves empty keeps the members for which it is the likeliest."""
    if memberships is None:
        return likeliest
    bounds = memberships.cumsum(axis=1)
    points = generator.random((len(bounds), 1)) * bounds[:, -1:]
    labels = np.count_nonzero(bounds[:, :-1] <= points, axis=1).astype(np.int64)
    while (is_empty := np.bincount(labels, minlength=bounds.shape[1]) == 0).any():
        labels = np.where(is_empty[likeliest], likeliest, labels)
    return labels


def without_empty_clusters(labels: Array, members: Array) -> tuple[Array, Array]:
    """Give each empty cluster the likeliest member that another cluster can spare.

    `members` has a row for each cluster.
    """
    sizes = np.bincount(labels, minlength=len(members))
    if not sizes.all():
        labels, members = labels.copy(), members.copy()
    for cluster in np.flatnonzero(sizes == 0):
        moved = np.argmax(np.where(sizes[labels] > 1, members[cluster] - members.max(axis=0), -2))
        sizes[labels[moved]] -= 1
        labels[moved], members[:, moved] = cluster, np.arange(len(members)) == cluster
    return labels, members


def in_whole_matrix(found: Array, members: Array, indices: Array, size: int) -> tuple[Array, Array]:
    """The labels and the (size, K) memberships of a side, from those of the members at `indices`.

    Clusters are numbered by first appearance. The other members are put in cluster 0, and have the
    clusters' shares. `members` has a row for each cluster.
    """
    labels, order = np.zeros(size, np.int64), np.argsort(indices)
    labels[indices[order]] = as_labels(found[order], order.size, "labels")
    old_numbers = np.empty(len(members), np.int64)
    old_numbers[labels[indices]] = found
    probabilities = np.tile(members.mean(axis=1), (size, 1))
    probabilities[indices] = members.T
    return labels, probabilities[:, old_numbers]
