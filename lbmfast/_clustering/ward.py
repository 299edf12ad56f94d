"""Ward's hierarchical clustering."""

import math
import warnings
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._data.options import worker_count
from .._data.stacks import answer_each, as_stack
from .._kernels.compiler.jit import Array
from .._kernels.stacks import ward_linkages
from .._kernels.storage.dense import FLOAT32, UINT8, Storage, allocate_dense
from .._kernels.ward import routes
from .._kernels.ward.chain import allocate_chain, grow
from .._kernels.ward.fitter import allocate_ward
from .._kernels.ward.integer_distances import has_integer_path
from .._kernels.ward.lance_williams import SEARCH_COST, Distances
from .._kernels.ward.observations import observations
from .._kernels.ward.routes import SCREEN, SQUARE, TALL, build_tree, first_route, is_tall
from .._kernels.ward.screen import screen_memory
from .._kernels.ward.square import square_shape
from .._kernels.ward.tree import Tree, allocate_tree, cut, write_linkage
from .._runtime.blas_threads import serial_blas
from .._runtime.memory import fits_in_memory, require_memory
from .._runtime.messages import Message, Option
from .._runtime.threads import ThreadPool
from .._runtime.warn import ReliabilityWarning, outside_level
from .distances import OnDemand, sparse_or_missing_distances

_ADVICE = Message(Option("clusterer", "spectral"), " needs far less.")
_SQUARE_OF_DISTANCES = (
    "{0} looks like a square matrix of distances, but its rows are clustered as observations. To "
    'cluster by the distances, call lbmfast.compat.linkage(squareform({0}, checks=False), "ward"), '
    "with squareform from scipy.spatial.distance."
)
_SHORT_SIDE = 256  # In a stack of longer matrices, Python's share of the time is small.


def ward(X: Any, *, workers: int | None = None) -> NDArray[np.float64]:
    """Cluster the rows of a matrix, or of each in a stack, by Ward's method.

    Parameters
    ----------
    X : array_like or sparse, shape (n, p), or array_like, shape (..., n, p)
        One observation in each row; at least two. Leading dimensions are a stack, as in
        `numpy.linalg`, and each matrix gets the tree that it would get alone. A memory map is read
        in pieces.
    workers : int, optional
        Threads to use. None or -1 means all cores. The result does not depend on it.

    Returns
    -------
    ndarray, shape (..., n - 1, 4)
        The linkage matrix of ``scipy.cluster.hierarchy.linkage(X, "ward")``. It is the same bit
        for bit, ties included, wherever squared distances are exact, as for integers.

    Warns
    -----
    ReliabilityWarning
        If `X` looks like a square matrix of distances. The rule is SciPy's.

    Notes
    -----
    The result is the same on every CPU. SciPy's is not: its build for Apple Silicon rounds
    differently, and so breaks some ties differently. `compat.linkage` follows the installed one.

    Decimals such as 0.1 are not exact. Where they make distances tie, rounding picks the merge, and
    may pick another than SciPy's. Scale such data to integers first.

    Where the distance matrix would exceed both 1 GiB (11,585 rows) and four times the size of the
    data, distances come from centroids instead. Ties may then break differently from SciPy's.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> lbm.ward([[0, 0], [3, 4], [0, 1]]).round(2)
    array([[0.  , 2.  , 1.  , 2.  ],
           [1.  , 3.  , 5.32, 3.  ]])
    """
    stack, suspects = as_stack(X, "X"), list[str]()

    def of_one(values: Any, name: str, pool: ThreadPool) -> Array:
        matrix = as_matrix(values, name=name, advice="", pool=pool)
        _require_two_rows(matrix.shape)
        n, p = matrix.shape
        if n == p and not matrix.is_sparse and looks_like_distances(matrix.original_values()):
            suspects.append(name)
        return linkage_matrix(ward_tree(matrix, False, pool), matrix.exponent)

    with ThreadPool(worker_count(workers)) as pool:
        if stack is None:
            result = of_one(X, "X", pool)
        else:
            _require_two_rows(stack.shape)
            compiled = _of_small_matrices if max(stack.shape[-2:]) <= _SHORT_SIDE else None
            result = answer_each(stack, "X", (stack.shape[-2] - 1, 4), pool, of_one, compiled)
    if suspects:
        message = _SQUARE_OF_DISTANCES.format(min(suspects))
        warnings.warn(message, ReliabilityWarning, outside_level())
    return result


def _require_two_rows(shape: tuple[int, ...]) -> None:
    if shape[-2] < 2:
        raise ValueError(f"X must have at least two rows; got shape {shape}")


def _of_small_matrices(stack: Array, out: Array) -> None:
    _, n, p = stack.shape
    room = allocate_dense(stack[0], Storage(FLOAT32, 0.0, 1.0, 0.0))
    with serial_blas():
        ward_linkages(stack, room, allocate_ward(n, p, np.zeros(1, np.int64)), out)
    if n == p:  # Those that may need a warning.
        out[np.isclose(stack.diagonal(0, 1, 2), 0).all(axis=1)] = np.nan


def looks_like_distances(points: Array) -> bool:
    """SciPy's rule: the matrix is symmetric, has no negative value, and has a zero diagonal."""
    n, p = points.shape
    zero_diagonal = n == p and np.allclose(points.diagonal(), 0)
    return zero_diagonal and points.min() >= 0 and np.allclose(points, points.T)


def linkage_matrix(tree: Tree, exponent: int = 0) -> NDArray[np.float64]:
    """The tree in SciPy's form, with its heights times ``2**exponent``."""
    result = np.empty((tree.merged.size - 1, 4))
    write_linkage(tree, result)
    if exponent:
        with np.errstate(over="ignore"):
            result[:, 2] = np.ldexp(result[:, 2], exponent)
    return result


def cut_labels(tree: Tree, clusters: int) -> Array:
    """Labels for a cut into `clusters`, which must be between 1 and the number of leaves."""
    labels = np.empty(tree.merged.size, np.int64)
    cut(tree, clusters, labels)
    return labels


def ward_tree(
    matrix: Matrix,
    by_columns: bool,
    pool: ThreadPool,
    *,
    centroids: bool = True,
    fused: bool = False,
) -> Tree:
    """The tree of the rows, or the columns.

    Without `centroids`, even a tall matrix gets a square of distances, and so SciPy's ties. With
    `fused`, the update rounds as SciPy does on Apple Silicon.
    """
    count, features = matrix.shape[::-1] if by_columns else matrix.shape
    route = first_route(count, features)
    if (route == TALL and not centroids) or (
        route == SCREEN and not fits_in_memory(screen_memory(count, features, by_columns))
    ):
        route = SQUARE
    tall = route == TALL
    _require_room(matrix, by_columns, tall)
    space = OnDemand(count, features, pool, route, by_columns, fused=fused)
    if not tall and (matrix.is_sparse or matrix.summary.missing):
        return tree_by_chain(sparse_or_missing_distances(matrix, space), count, pool)
    points, tree = observations(_filled(matrix, by_columns), by_columns), allocate_tree(count)
    integers = not tall and has_integer_path(matrix.storage, features)
    uint8 = matrix.cells(pool).uint8 if integers else None
    space.span = matrix.storage.span if integers else None
    with nullcontext() if tall or integers else serial_blas():
        build_tree(pool, points, matrix.storage, uint8, space, tree)
    return tree


def both_trees(matrix: Matrix, pool: ThreadPool) -> tuple[Tree, Tree]:
    """The row tree and the column tree, built at the same time where that pays and fits."""
    n, p = matrix.shape
    needs = _require_room(matrix, False, is_tall(n, p))
    needs += _require_room(matrix, True, is_tall(p, n))
    # Beside a large Gram product the chains are brief, and not worth a second distance matrix.
    pays = min(n, p) >= 200 and (min(n, p) < 3000 or matrix.storage.kind == UINT8)
    if pool.size == 1 or not pays or not fits_in_memory(needs):
        return ward_tree(matrix, False, pool), ward_tree(matrix, True, pool)
    if matrix.storage.kind == UINT8 and not matrix.is_sparse:
        matrix.cells(pool)  # Or both threads would make the uint8 copy.
    # A chain is serial, so the trees run side by side. Threads that are free help with either.
    larger, smaller = pool.map(lambda axis: ward_tree(matrix, axis, pool), (n < p, n >= p))
    return (smaller, larger) if n < p else (larger, smaller)


def tree_memory(count: int, features: int) -> int:
    """The bytes for the tree of so many dense observations."""
    if is_tall(count, features):
        return 16 * count * (features + 4)
    screen = screen_memory(count, features, True) if first_route(count, features) == SCREEN else 0
    return 8 * math.prod(square_shape(count)) + 3 * count * features + screen


def _require_room(matrix: Matrix, by_columns: bool, centroids: bool) -> int:
    """The bytes that a tree needs. Raises MemoryError if they are not available."""
    count, features = matrix.shape[::-1] if by_columns else matrix.shape
    job = f"Ward's tree of {count:,} {'columns' if by_columns else 'rows'}"
    if not centroids:
        stored = matrix.values.nnz * 16 if matrix.is_sparse else matrix.values.size * 3
        size = 8 * math.prod(square_shape(count)) + stored
    else:
        centroid_bytes = tree_memory(count, features)
        copied = matrix.is_sparse or matrix.summary.missing
        size = centroid_bytes + (8 * count * features if copied else 0)
        if matrix.is_sparse and centroid_bytes > routes.LARGEST_SQUARE:
            cause = (
                f"{job} needs {centroid_bytes / 2**30:,.2f} GiB of dense centroids, which is "
                f"refused for a sparse matrix beyond {routes.LARGEST_SQUARE / 2**30:g} GiB. "
            )
            raise MemoryError(Message(cause, _ADVICE))
    require_memory(size, job, _ADVICE)
    return size


def _filled(matrix: Matrix, by_columns: bool) -> Array:
    """The values as a dense array, with its feature's mean in each missing cell."""
    values = matrix.dense_values()
    if matrix.summary.missing:
        means = np.nanmean(values, axis=int(by_columns), keepdims=True)
        return np.where(np.isnan(values), means, values)
    return values


def tree_by_chain(distances: Distances, count: int, pool: ThreadPool) -> Tree:
    tree = allocate_tree(count)
    grow(pool, distances, SEARCH_COST, allocate_chain(count), tree)
    return tree
