"""The values of the option ``clusterer``: the ways to get K row and H column clusters."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._data.labels import Labels, as_label_pair
from .._data.matrix import Matrix
from .._data.options import takes_rng
from .._kernels.compiler.jit import Array
from .._kernels.families._registry import infer_family
from .._kernels.fitter import Fitter
from .._kernels.spectral.fitter import allocate_spectral
from .._kernels.ward.fitter import allocate_ward
from .._kernels.ward.tree import Tree
from .._model.effects.adjusted import Adjusted
from .._model.model import Model
from .._runtime.threads import ThreadPool
from .observed import observed_part
from .spectral import Spectral
from .ward import both_trees, cut_labels

ClusterFunction = Callable[..., tuple[Any, Any]]


class Clusterer(Protocol):
    """Finds partitions of one matrix."""

    @property
    def trees(self) -> tuple[Tree, Tree] | None:
        """The row and column trees, if the labels are their cuts and so are nested."""

    def labels(self, K: int, H: int) -> Labels:
        """Labels of exactly K and H clusters, numbered in order of first appearance.

        They depend on the matrix and on the pair alone, and not on the pairs asked for before.
        """


class _Ward:
    """Cuts of two trees, which are built once."""

    def __init__(self, matrix: Matrix, family: int, pool: ThreadPool) -> None:
        self.trees = both_trees(matrix, pool)

    def labels(self, K: int, H: int) -> Labels:
        return cut_labels(self.trees[0], K), cut_labels(self.trees[1], H)


class _OnObserved:
    """Keeps rows and columns without data from a clusterer, and then puts them in cluster 0."""

    def __init__(self, name: str, matrix: Matrix, family: int, pool: ThreadPool) -> None:
        self.clusterer = _BY_NAME[name](observed_part(matrix, pool), family, pool)
        self.trees, self.has_data = self.clusterer.trees, [side > 0 for side in matrix.observed]

    def labels(self, K: int, H: int) -> Labels:
        rows, columns = (np.zeros(side.size, np.int64) for side in self.has_data)
        rows[self.has_data[0]], columns[self.has_data[1]] = self.clusterer.labels(K, H)
        return rows, columns


def seeded(function: ClusterFunction, key: int) -> ClusterFunction:
    """A user's clusterer that takes `rng` gets a generator for each pair, which the `key` seeds."""
    if not takes_rng(function):
        return function
    return lambda values, pair: function(values, pair, rng=np.random.default_rng([*pair, key]))


class _Supplied:
    """The user's function. It gets a view or a copy through which the matrix cannot change."""

    trees = None

    def __init__(self, function: ClusterFunction, matrix: Matrix) -> None:
        self.function, self.matrix = function, matrix

    def labels(self, K: int, H: int) -> Labels:
        pair, values = (int(K), int(H)), self.matrix.original_values()
        if isinstance(values, np.ndarray):
            values = values.view()
            values.flags.writeable = False
        else:
            values = values.copy()
        labels = as_label_pair(self.function(values, pair), self.matrix, "clusterer's result")
        found = tuple(int(side.max()) + 1 for side in labels)
        if found != pair:
            raise ValueError(f"clusterer was asked for {pair} clusters, but returned {found}")
        return labels


class _Polished:
    """A clusterer of the matrix without its effects, whose labels are then improved."""

    trees = None

    def __init__(self, start: Clusterer, adjusted: Adjusted) -> None:
        self.start, self.adjusted = start, adjusted

    def labels(self, K: int, H: int) -> Labels:
        return self.adjusted.polished(self.start.labels(K, H))


_BY_NAME: dict[str, Callable[[Matrix, int, ThreadPool], Clusterer]] = {
    "ward": _Ward,
    "spectral": Spectral,
}
CLUSTERERS = (*_BY_NAME, "variational")
# Those that kernels can run: ``(n, p, K, H, stop) ->`` buffers for up to (K, H) clusters.
COMPILED_FITTERS: dict[str, Callable[[int, int, int, int, Array], Fitter]] = {
    "ward": lambda n, p, K, H, stop: allocate_ward(n, p, stop),
    "spectral": allocate_spectral,
}


def make_clusterer(choice: str | ClusterFunction, model: Model) -> Clusterer:
    """Any clusterer but the variational one, which fits the model's effects by itself."""
    matrix, family, adjusted = model.matrix, model.family, None
    if any(model.sides):
        adjusted = Adjusted(model.margins, family, model.sides)
        matrix, family = adjusted.matrix, infer_family(adjusted.matrix.summary)
    if callable(choice):
        return _Supplied(seeded(choice, model.key), matrix)
    clusterer = _OnObserved(choice, matrix, family, model.pool)
    return clusterer if adjusted is None else _Polished(clusterer, adjusted)
