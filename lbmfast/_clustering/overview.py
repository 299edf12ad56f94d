"""Clusters of the rows, or of the columns, as points in a matrix's leading components.

A block model sees a row only through its means in the column clusters, and on real data it often
cuts a single trend into slices. The components show far more of each row, with little more noise.
"""

import math
from functools import cached_property

import numpy as np

from .._data.input import as_matrix
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES
from .._kernels.ward.tree import Tree
from .._model.effects.fit import Sides
from .._model.effects.margins import Margins
from .._runtime.threads import ThreadPool
from .components import Residuals, residuals_of, winsorised
from .memberships import in_whole_matrix, without_empty_clusters
from .ward import cut_labels, ward_tree

_GAUSSIAN = FAMILY_NAMES.index("gaussian")
# Ward's tree and the silhouettes are those of at most this many points.
_SAMPLE = 1000
_MOST_ROUNDS, _MOST_CLEAR = 15, 16
# Fewer clusters are preferred if their silhouette has this share of the widest.
_NEARLY = 0.95


def view_of(cells: Margins, family: int, sides: Sides, axis: int) -> Residuals:
    """A row for each member of one side: its cells, less its own effect and the average member.

    Counts become their roots, which have about equal noise. With effects they are first divided by
    their member's mean, so that distances are Hellinger's.
    """
    has_effects = sides[axis]
    if FAMILIES[family].link.logarithmic:
        roots = np.sqrt(cells.stored)
        if has_effects:
            means = cells.sums[axis] / cells.matrix.observed[axis].clip(1)
            roots = roots / np.sqrt(np.where(means > 0, means, 1.0))[cells.indices[axis]]
        cells, has_effects = cells.with_stored(roots), False
    else:
        cells = winsorised(cells)
    if axis:
        return residuals_of(cells, _GAUSSIAN, (True, has_effects)).T
    return residuals_of(cells, _GAUSSIAN, (has_effects, True))


class Points:
    """The members of one side, in one or more `views` that count alike.

    Members differ in how strongly they show their pattern, which `by_direction` ignores in a view
    of more than two dimensions. Those that have no data are put in cluster 0.
    """

    def __init__(
        self, views: list[Array], has_data: Array, by_direction: bool, pool: ThreadPool
    ) -> None:
        views = [view[has_data] for view in views]
        norms = [np.linalg.norm(view, axis=1, keepdims=True) for view in views]
        # Starts and ties follow this order, which depends on the content alone.
        order = np.argsort(np.round(norms[0][:, 0] / (norms[0].max() or 1.0), 9), kind="stable")
        units = (
            np.maximum(norm, 1e-9 * norm.max() or 1.0)
            if by_direction and view.shape[1] > 2
            else norm.mean() or 1.0
            for view, norm in zip(views, norms, strict=True)
        )
        self.points = np.hstack([*map(np.divide, views, units)])[order]
        self.indices, self.size, self.pool = np.flatnonzero(has_data)[order], has_data.size, pool
        self._of_sample: dict[int, Array] = {}

    def partition(self, count: int) -> tuple[Array, Array]:
        """The labels of k-means, and the (n, count) memberships in normal laws of one size."""
        found = self._k_means(self.points, self._centres_of_sample(count))
        squares = _squares(self.points, _centres(self.points, found))
        variance = squares[np.arange(found.size), found].mean() / self.points.shape[1]
        weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * variance + 1e-12))
        members = weights.T / weights.sum(axis=1)
        return in_whole_matrix(found, members, self.indices, self.size)

    def rough_labels(self, count: int) -> Array:
        """A start for another clusterer: each point goes to the nearest centre of a cut tree."""
        centres = _centres(self._sample, cut_labels(self._tree, count))
        labels = np.zeros(self.size, np.int64)
        labels[self.indices] = _nearest(self.points, centres)
        return labels

    def clearest(self, limit: int) -> int:
        """The fewest clusters whose mean silhouette (Rousseeuw, 1987) is nearly the widest.

        They are at most the root of the points' number, since tiny clusters look clear by chance.
        """
        counts = range(2, min(limit, _MOST_CLEAR, math.isqrt(len(self._sample))) + 1)
        widths = np.array([silhouette(self._sample, self._sample_labels(k)) for k in counts])
        if not widths.size or widths.max() <= 0:
            return 1
        return counts[int(np.argmax(widths >= _NEARLY * widths.max()))]

    @cached_property
    def _sample(self) -> Array:
        return _evenly(self.points, _SAMPLE)

    @cached_property
    def _tree(self) -> Tree:
        return ward_tree(as_matrix(self._sample), False, self.pool)

    def _sample_labels(self, count: int) -> Array:
        if count not in self._of_sample:
            centres = _centres(self._sample, cut_labels(self._tree, count))
            self._of_sample[count] = self._k_means(self._sample, centres)
        return self._of_sample[count]

    def _centres_of_sample(self, count: int) -> Array:
        if count > len(self._sample):
            return _evenly(self.points, count)
        return _centres(self._sample, self._sample_labels(count))

    def _k_means(self, points: Array, centres: Array) -> Array:
        labels = _nearest(points, centres)
        for _ in range(_MOST_ROUNDS):
            self.pool.check()
            before, labels = labels, _nearest(points, _centres(points, labels))
            if np.count_nonzero(before != labels) <= labels.size // 200:
                break
        return labels


def silhouette(points: Array, labels: Array, noise: float = 0.0) -> float:
    """The mean silhouette, with root mean square distances, which need only clusters' moments.

    `noise` is added to every squared distance, so that gaps far below it count for nothing.
    """
    squares, sizes = _squares(points, _centres(points, labels)), np.bincount(labels)
    own = np.arange(labels.size), labels
    squares += np.bincount(labels, squares[own]) / sizes
    within = np.sqrt(squares[own] * (sizes / np.maximum(sizes - 1, 1))[labels] + noise)
    squares[own] = np.inf
    between = np.sqrt(squares.min(axis=1) + noise)
    widths = (between - within) / np.maximum(np.maximum(between, within), 1e-6)
    return float(np.mean(widths * (sizes[labels] > 1)))


def nearest_clusters(points: Array, sample: Array, labels: Array) -> Array:
    """For each point, the cluster of a labelled sample whose centre is nearest."""
    return _nearest(points, _centres(sample, labels))


def _evenly(points: Array, count: int) -> Array:
    count = min(count, len(points))
    return points[(2 * np.arange(count) + 1) * len(points) // (2 * count)]


def _centres(points: Array, labels: Array) -> Array:
    members = np.equal.outer(np.arange(labels.max() + 1), labels).astype(np.float64)
    return members @ points / members.sum(axis=1, keepdims=True)


def _squares(points: Array, centres: Array) -> Array:
    """The squared distance from each point to each centre."""
    norms = np.einsum("ij,ij->i", points, points)[:, None]
    return np.maximum(norms - 2 * (points @ centres.T) + np.sum(centres**2, axis=1), 0.0)


def _nearest(points: Array, centres: Array) -> Array:
    """Each point's nearest centre. Every centre keeps a point."""
    closeness = points @ centres.T
    closeness -= np.sum(centres**2, axis=1) / 2
    return without_empty_clusters(closeness.argmax(axis=1), closeness.T)[0]
