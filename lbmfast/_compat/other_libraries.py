"""The two routes by which scikit-learn and seaborn build a tree without SciPy's ``linkage``.

Both need no matrix of distances, so they are left alone where observations are short or very many.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._clustering.distances import euclidean_distances
from .._clustering.linkages import spanning_visits, square_space
from .._data.input import as_matrix
from .._kernels.compiler.jit import Array
from .._kernels.ward.lance_williams import SINGLE
from .._kernels.ward.routes import is_tall
from .._runtime.threads import ThreadPool, usable_cores
from .hierarchy import FEW_FEATURES, linkage, measures_distances


def _pays(shape: tuple[int, ...], method: Any, metric: Any) -> bool:
    is_wide = shape[1] > FEW_FEATURES and not is_tall(*shape)
    return is_wide and measures_distances(shape, method, metric)


def _for_spanning_tree(original: Callable[[Array, Any], Array]) -> Callable[[Array, Any], Array]:
    """scikit-learn's single linkage: a row for each of Prim's steps, with from, to and height."""

    def mst_linkage_core(X: Array, metric: Any) -> Array:
        if type(metric).__name__ == "EuclideanDistance64" and _pays(X.shape, "single", "euclidean"):
            with suppress(MemoryError, ValueError), ThreadPool(usable_cores()) as pool:
                if not (matrix := as_matrix(X, pool=pool)).exponent:
                    space = square_space(X.shape, pool, SINGLE, False)
                    tree, visited, _ = spanning_visits(euclidean_distances(matrix, space), len(X))
                    return np.column_stack((visited[:0:-1], visited[-2::-1], tree.heights[-2::-1]))
        return original(X, metric)

    return mst_linkage_core


def _for_fastcluster(original: Callable[[Any], Array]) -> Callable[[Any], Array]:
    """seaborn's first choice. Where fastcluster is not installed, it goes on to SciPy."""

    def calculate_linkage(plotter: Any) -> Array:
        if _pays(plotter.array.shape, plotter.method, plotter.metric):
            return linkage(plotter.array, plotter.method, plotter.metric)
        return original(plotter)

    return calculate_linkage


# For each module: what it holds the function in, the function's name, and how to replace it.
REPLACEMENTS: dict[str, tuple[str, str, Callable[[Any], Any]]] = {
    "sklearn.cluster._agglomerative": ("_hierarchical", "mst_linkage_core", _for_spanning_tree),
    "seaborn.matrix": ("_DendrogramPlotter", "_calculate_linkage_fastcluster", _for_fastcluster),
}
