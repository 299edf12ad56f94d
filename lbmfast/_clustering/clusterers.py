"""The ways to get K row clusters and H column clusters, behind one interface."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._data.input import as_labels, summarize_values
from .._data.matrix import Matrix
from .._kernels.families._registry import infer_family
from .._kernels.machine.jit import Array
from .._kernels.ward.tree import last_merges
from .._runtime.threads import ThreadPool
from .ward import both_trees, cut_labels

CLUSTERERS = ("ward", "spectral")
Labels = tuple[Array, Array]
ClusterFunction = Callable[[Any, tuple[int, int]], tuple[Any, Any]]


class Clusterer(Protocol):
    def labels(self, K: int, H: int) -> Labels:
        """int64 labels of exactly K and H clusters, numbered in order of first appearance."""


def make_clusterer(choice: str | ClusterFunction, matrix: Matrix, pool: ThreadPool) -> Clusterer:
    """A clusterer for one matrix. K and H must stay within its effective shape."""
    if callable(choice):
        return _Supplied(choice, matrix)
    return Ward(matrix, pool) if choice == "ward" else _Spectral(matrix, pool)


class _OnObserved:
    """Rows and columns without data are kept out of the clustering, and then join cluster 0."""

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        self.matrix, self.kept = matrix, [counts > 0 for counts in matrix.observed]
        if matrix.effective_shape != matrix.shape:
            values = matrix.values[self.kept[0]][:, self.kept[1]]
            values = values.sorted_indices() if matrix.is_sparse else np.ascontiguousarray(values)
            self.matrix = Matrix(values, summarize_values(values, pool))

    def expanded(self, labels: Array, axis: int) -> Array:
        if labels.size == self.kept[axis].size:
            return labels
        result = np.zeros(self.kept[axis].size, np.int64)
        result[self.kept[axis]] = labels
        return result


class Ward(_OnObserved):
    """Cuts of two trees, which are built once. A cut is nested in every coarser one."""

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        super().__init__(matrix, pool)
        self.trees = both_trees(self.matrix, pool)

    def labels(self, K: int, H: int) -> Labels:
        rows, columns = cut_labels(self.trees[0], K), cut_labels(self.trees[1], H)
        return self.expanded(rows, 0), self.expanded(columns, 1)

    def merges(self, axis: int, clusters: int) -> Array:
        """The merges that lead from a cut to the root, in terms of the cut's labels."""
        result = np.empty((clusters - 1, 2), np.int64)
        last_merges(self.trees[axis], cut_labels(self.trees[axis], clusters), result)
        return result


class _Spectral(_OnObserved):
    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        from .spectral import Spectral

        super().__init__(matrix, pool)
        self.spectral = Spectral(self.matrix, infer_family(matrix.summary), pool)

    def labels(self, K: int, H: int) -> Labels:
        rows, columns = self.spectral.labels(K, H)
        return self.expanded(rows, 0), self.expanded(columns, 1)


class _Supplied:
    """The user's function. It gets a view or a copy through which the matrix cannot change."""

    def __init__(self, function: ClusterFunction, matrix: Matrix) -> None:
        self.function, self.matrix = function, matrix

    def labels(self, K: int, H: int) -> Labels:
        values = self.matrix.original_values()
        if self.matrix.is_sparse:
            values = values.copy()
        else:
            values = values.view()
            values.flags.writeable = False
        labels = as_label_pair(self.function(values, (K, H)), values.shape, "clusterer's result")
        found = tuple(int(side.max()) + 1 for side in labels)
        if found != (K, H):
            raise ValueError(f"clusterer was asked for {(K, H)} clusters, but returned {found}")
        return labels


def as_label_pair(labels: Any, shape: tuple[int, int], name: str) -> Labels:
    try:
        rows, columns = labels
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be a pair (row labels, column labels)") from None
    return (
        as_labels(rows, shape[0], f"{name}[0], the row labels,"),
        as_labels(columns, shape[1], f"{name}[1], the column labels,"),
    )
