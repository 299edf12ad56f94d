"""Ward's hierarchical clustering."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._data.options import worker_count
from .._kernels.machine.jit import Array
from .._kernels.storage.cells import CODES
from .._kernels.ward.centroids import allocate_centroids
from .._kernels.ward.chain import allocate_chain, allocate_distances, run_chain
from .._kernels.ward.square import square_shape
from .._kernels.ward.tree import Tree, allocate_tree, cut, sort_merges, write_linkage
from .._runtime.memory import fits_in_memory, require_memory
from .._runtime.messages import Message, Option
from .._runtime.threads import ThreadPool
from .distances import distance_matrix, square_from_condensed

# The largest distance matrix, in bytes, unless it is within four times the size of the data.
LARGEST_SQUARE = 2**30
_ADVICE = Message(Option("clusterer", "spectral"), " needs far less.")


def ward(X: Any, *, workers: int | None = None) -> NDArray[np.float64]:
    """Cluster the rows of a matrix by Ward's method.

    Parameters
    ----------
    X : array_like or sparse, shape (n, p)
        One observation in each row; at least two.
    workers : int, optional
        Threads to use. None or -1 means all cores. The result does not depend on it.

    Returns
    -------
    ndarray, shape (n - 1, 4)
        The linkage matrix of ``scipy.cluster.hierarchy.linkage(X, "ward")``. It is the same bit
        for bit, ties included, wherever squared distances are exact, as for integers.

    Notes
    -----
    Decimals such as 0.1 are not exact. Where they make distances tie, rounding picks the merge, and
    may pick another than SciPy's. Scale such data to integers first.

    Where the distance matrix would exceed both 1 GiB (11,585 rows) and four times the size of the
    data, distances come from centroids instead. Ties may then break otherwise than in SciPy.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> lbm.ward([[0, 0], [3, 4], [0, 1]]).round(2)
    array([[0.  , 2.  , 1.  , 2.  ],
           [1.  , 3.  , 5.32, 3.  ]])
    """
    with ThreadPool(worker_count(workers)) as pool:
        matrix = as_matrix(X, name="X", advice="", pool=pool)
        if matrix.shape[0] < 2:
            raise ValueError(f"X must have at least two rows; got shape {matrix.shape}")
        return linkage_matrix(ward_tree(matrix, False, pool), matrix.exponent)


def linkage_matrix(tree: Tree, exponent: int = 0) -> NDArray[np.float64]:
    result = np.empty((tree.merged.size - 1, 4))
    write_linkage(tree, result)
    with np.errstate(over="ignore"):
        result[:, 2] = np.ldexp(result[:, 2], exponent)
    return result


def cut_labels(tree: Tree, clusters: int) -> Array:
    """Labels for a cut into `clusters`, which must be between 1 and the number of leaves."""
    labels = np.empty(tree.merged.size, np.int64)
    cut(tree, clusters, labels)
    return labels


def ward_tree(
    matrix: Matrix, by_columns: bool, pool: ThreadPool, *, centroids: bool = True
) -> Tree:
    """The tree of the rows, or the columns. Without `centroids`, ties are SciPy's at any size."""
    return _start_tree(matrix, by_columns, pool, centroids)()


def condensed_tree(condensed: Array, count: int, pool: ThreadPool) -> Tree:
    """The tree for ``count * (count - 1) / 2`` contiguous float64 distances within [0, 1e100]."""
    require_memory(8 * math.prod(square_shape(count)), f"Ward's tree of {count:,} observations")
    square = square_from_condensed(condensed, count, pool)
    return grow_tree(allocate_distances(square, count), count, 8, pool)


def both_trees(matrix: Matrix, pool: ThreadPool) -> tuple[Tree, Tree]:
    """The row tree and the column tree, built at the same time where that pays and fits."""
    n, p = matrix.shape
    needs = _require_room(matrix, False, _is_tall(n, p))
    needs += _require_room(matrix, True, _is_tall(p, n))
    # Beside a large Gram product the chains are brief, and not worth a second distance matrix.
    pays = min(n, p) >= 200 and (min(n, p) < 1500 or matrix.storage.kind == CODES)
    if pool.size == 1 or not pays or not fits_in_memory(needs):
        return ward_tree(matrix, False, pool), ward_tree(matrix, True, pool)
    # A chain is serial. The longer one runs beside the whole of the smaller tree.
    finish_larger = _start_tree(matrix, n < p, pool, True)
    jobs: tuple[Callable[[], Tree], ...] = (partial(ward_tree, matrix, n >= p, pool), finish_larger)
    smaller, larger = pool.map(lambda job: job(), jobs)
    return (smaller, larger) if n < p else (larger, smaller)


def _start_tree(
    matrix: Matrix, by_columns: bool, pool: ThreadPool, centroids: bool
) -> Callable[[], Tree]:
    """Set up the distances, and return the call that runs the chain."""
    count, features = matrix.shape[::-1] if by_columns else matrix.shape
    use_centroids = centroids and _is_tall(count, features)
    _require_room(matrix, by_columns, use_centroids)
    if use_centroids:
        return partial(
            grow_tree, allocate_centroids(_filled(matrix, by_columns)), count, features, pool
        )
    square = distance_matrix(matrix, by_columns, pool)
    return partial(grow_tree, allocate_distances(square, count), count, 8, pool)


def tree_memory(count: int, features: int) -> int:
    """The bytes for the tree of so many dense observations."""
    if _is_tall(count, features):
        return 8 * count * (features + 8)
    return 8 * math.prod(square_shape(count)) + 3 * count * features


def _is_tall(count: int, features: int) -> bool:
    return 8 * count**2 > LARGEST_SQUARE and count > 4 * features


def _require_room(matrix: Matrix, by_columns: bool, centroids: bool) -> int:
    """The bytes that a tree needs, once it is known that they are to be had."""
    count, features = matrix.shape[::-1] if by_columns else matrix.shape
    job = f"Ward's tree of {count:,} {'columns' if by_columns else 'rows'}"
    if not centroids:
        stored = matrix.values.nnz * 16 if matrix.is_sparse else matrix.values.size * 3
        size = 8 * math.prod(square_shape(count)) + stored
    else:
        size = 8 * count * (features + 8) * (2 if matrix.is_sparse or matrix.summary.holes else 1)
        if matrix.is_sparse and size > LARGEST_SQUARE:
            cause = (
                f"{job} needs {size / 2**30:,.2f} GiB of dense centroids, which is refused for a "
                f"sparse matrix beyond {LARGEST_SQUARE / 2**30:g} GiB. "
            )
            raise MemoryError(Message(cause, _ADVICE))
    require_memory(size, job, _ADVICE)
    return size


def _filled(matrix: Matrix, by_columns: bool) -> Array:
    """The observations as dense rows, with each hole taking its feature's mean."""
    points = matrix.values.T if by_columns else matrix.values
    points = points.toarray() if matrix.is_sparse else points
    if matrix.summary.holes:
        return np.where(np.isnan(points), np.nanmean(points, axis=0), points)
    return points


def grow_tree(metric: Any, count: int, cost_per_pair: int, pool: ThreadPool) -> Tree:
    """Run the chain on any metric, in pieces of a fraction of a second."""
    tree, chain = allocate_tree(count), allocate_chain(count)
    merges, searches = 0, max(1, 2**28 // (count * cost_per_pair))
    while merges < count - 1:
        pool.check()
        merges = run_chain(metric, chain, merges, searches, tree)
    sort_merges(tree)
    return tree
