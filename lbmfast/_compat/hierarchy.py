"""SciPy's ``linkage``, and the functions that call it, on our kernels."""

import functools
import math
import sys
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from .._clustering.distances import angular_distances, condensed_distances, euclidean_distances
from .._clustering.linkages import linkage_of, small_linkage, square_space
from .._clustering.ward import linkage_matrix, looks_like_distances, ward_tree
from .._data.input import _as_writable, as_matrix, summarize_values
from .._kernels.compiler.dispatch import jit_is_enabled
from .._kernels.compiler.jit import Array
from .._kernels.rules import is_safe
from .._kernels.storage.dense import Summary, summarize
from .._kernels.ward.lance_williams import METHODS, WARD
from .._runtime.threads import ThreadPool, usable_cores
from .originals import scipy_function

scipy_linkage = scipy_function(hierarchy, "linkage")
scipy_fclusterdata = scipy_function(hierarchy, "fclusterdata")

_METRICS = ("euclidean", "correlation", "cosine")
_LARGEST_DISTANCE = 1e100
# Short rows of decimals tie often, and the rounding of their distances then decides the tree.
# Up to this length SciPy's own distances cost little, and they give SciPy's tree.
FEW_FEATURES = 16
# Up to so many observations, threads and checks of memory would take longer than the tree.
_SMALL_COUNT = 256
# SciPy's distances are faster where they have few terms in all, or for a few rows of any length.
_FEW_TERMS, _FEW_ROWS = 2**19, 24


class _Update(NamedTuple):
    """A method's number, and whether the installed SciPy fuses its multiply-adds."""

    method: int
    fused: bool


def linkage(
    y: Any, method: str = "single", metric: Any = "euclidean", optimal_ordering: bool = False
) -> Any:
    """Hierarchical clustering, as ``scipy.cluster.hierarchy.linkage``.

    Every method but "centroid" and "median" runs on lbmfast's kernels, without the GIL. Those two
    go to SciPy, and so does input that is not valid, so the errors are SciPy's.

    Parameters
    ----------
    y : array_like, shape (n, p) or (n * (n - 1) / 2,)
        One observation in each row, or a condensed distance vector. It is not changed.
    method : {"single", "complete", "average", "weighted", "ward", "centroid", "median"}
        The distance between clusters.
    metric : str or callable
        The distance between observations. lbmfast measures "euclidean", "correlation" and "cosine",
        and SciPy's ``pdist`` any other. The last three methods need "euclidean".
    optimal_ordering : bool
        Whether to flip subtrees so that neighbouring leaves are as close as possible.

    Returns
    -------
    ndarray, shape (n - 1, 4)
        The linkage matrix.

    Notes
    -----
    The result is the installed SciPy's bit for bit, except for observations with more than 16
    features whose products are rounded, as they always are in a correlation. There the heights
    agree to 1e-9, and distances that tie but for rounding may be merged in another order. Pass
    ``pdist(y, metric)`` to rule that out.

    Examples
    --------
    >>> from lbmfast.compat import linkage
    >>> linkage([[0, 0], [3, 4], [0, 1]], "ward").round(2)
    array([[0.  , 2.  , 1.  , 2.  ],
           [1.  , 3.  , 5.32, 3.  ]])
    """
    values = _as_floats(y)
    result = None if values is None else _linkage(values, method, metric, optimal_ordering)
    if values is None or result is None:
        return scipy_linkage(y, method, metric, optimal_ordering)
    if values.ndim == 2 and looks_like_distances(values):
        scipy_linkage(np.zeros((2, 2)))  # The smallest such matrix makes SciPy give its warning.
    return result


def single(y: Any) -> Any:
    """``linkage(y, "single")``, as in SciPy."""
    return linkage(y, "single")


def complete(y: Any) -> Any:
    """``linkage(y, "complete")``, as in SciPy."""
    return linkage(y, "complete")


def average(y: Any) -> Any:
    """``linkage(y, "average")``, as in SciPy."""
    return linkage(y, "average")


def weighted(y: Any) -> Any:
    """``linkage(y, "weighted")``, as in SciPy."""
    return linkage(y, "weighted")


def ward(y: Any) -> Any:
    """``linkage(y, "ward")``, as in SciPy."""
    return linkage(y, "ward")


def fclusterdata(
    X: Any,
    t: float,
    criterion: str = "inconsistent",
    metric: Any = "euclidean",
    depth: int = 2,
    method: str = "single",
    R: Any = None,
) -> Any:
    """Flat clusters of the rows of `X`, as ``scipy.cluster.hierarchy.fclusterdata``.

    `linkage` builds the tree by `method` and `metric`. SciPy's ``fcluster`` cuts it, and takes the
    other arguments.
    """
    points = _as_floats(X)
    Z = None if points is None or points.ndim != 2 else _linkage(points, method, metric, False)
    if Z is None:
        return scipy_fclusterdata(X, t, criterion, metric, depth, method, R)
    R = hierarchy.inconsistent(Z, depth) if R is None else R
    return hierarchy.fcluster(Z, t, criterion, depth, R)


def measures_distances(shape: tuple[int, ...], method: Any, metric: Any) -> bool:
    """Whether observations of this shape are ours to measure, and not only to link."""
    count, features = shape
    is_cheap = count <= _FEW_ROWS or count**2 * features // 2 <= _FEW_TERMS
    return (
        _update_of(method) is not None
        and _is_one_of(metric, _METRICS[:1] if method == "ward" else _METRICS)
        and not (count <= _SMALL_COUNT and is_cheap)
    )


def _linkage(values: Array, method: Any, metric: Any, optimal_ordering: bool) -> Array | None:
    """None if the whole call must go to SciPy."""
    if (update := _update_of(method)) is None or values.ndim not in (1, 2):
        return None
    if values.ndim == 2:
        if len(values) < 2 or (method == "ward" and not _is_one_of(metric, ("euclidean",))):
            return None
        if not optimal_ordering and measures_distances(values.shape, method, metric):
            with suppress(MemoryError):
                if (result := _from_observations(values, update, metric)) is not None:
                    return result
        values = pdist(values, metric)
    result = None
    # SciPy keeps one triangle of distances where we keep both, so it may still have room.
    with suppress(MemoryError):
        result = _from_distances(values, update)
    if result is None:
        return scipy_linkage(values, method, optimal_ordering=optimal_ordering)
    return hierarchy.optimal_leaf_ordering(result, values) if optimal_ordering else result


def _update_of(method: Any) -> _Update | None:
    return _scipys_update(method) if _is_one_of(method, METHODS) and jit_is_enabled() else None


@functools.cache
def _scipys_update(method: str) -> _Update | None:
    """The update that rounds as SciPy's does: on Apple Silicon, that fuses its multiply-adds.

    None means that it rounds in some third way, and so every call must go to SciPy.
    """
    count = 64  # Enough updates that two ways to round cannot agree on all.
    distances = np.sqrt(1.0 + np.arange(count * (count - 1) // 2) ** 2 % 1009)
    theirs = scipy_linkage(distances, method)
    for fused in (False, True):
        update = _Update(METHODS.index(method), fused)
        if np.array_equal(small_linkage(distances, count, *update), theirs):
            return update
    return None


def _is_one_of(value: Any, words: tuple[str, ...]) -> bool:
    return isinstance(value, str) and value in words


def _as_floats(y: Any) -> Array | None:
    """`y` as the kernels read it, or None if SciPy may treat it otherwise than as real numbers."""
    pandas = sys.modules.get("pandas")
    tables = () if pandas is None else (pandas.DataFrame, pandas.Series)
    if type(y) not in (np.ndarray, np.memmap) and not isinstance(y, (list, tuple, *tables)):
        return None
    try:
        array = np.asarray(y)
        if array.dtype.kind not in "biufO" or array.size == 0:
            return None
        if array.dtype != np.float64 or not (array.flags.c_contiguous and array.flags.aligned):
            with np.errstate(over="ignore"):
                array = np.array(array, np.float64, order="C")
        return _as_writable(array)
    except (TypeError, ValueError, OverflowError):
        return None


def _from_distances(distances: Array, update: _Update) -> Array | None:
    count = math.isqrt(2 * distances.size) + 1
    if count * (count - 1) != 2 * distances.size:
        return None
    if count <= _SMALL_COUNT:
        is_valid = _are_distances(summarize(distances.reshape(1, -1)))
        return small_linkage(distances, count, *update) if is_valid else None
    with ThreadPool(usable_cores()) as pool:
        if not _are_distances(summarize_values(distances.reshape(1, -1), pool)):
            return None
        space = square_space((count, 0), pool, *update)
        return linkage_of(condensed_distances(distances, space), count, pool)


def _are_distances(summary: Summary) -> bool:
    return not summary.missing and summary.low >= 0 and summary.high <= _LARGEST_DISTANCE


def _from_observations(points: Array, update: _Update, metric: str) -> Array | None:
    """None where SciPy must measure the distances."""
    with ThreadPool(usable_cores()) as pool:
        try:
            matrix = as_matrix(points, pool=pool)
        except ValueError:
            return None
        is_exact = matrix.summary.integral and metric != "correlation"
        # Where squares overflow or vanish, SciPy's answer is not the one that rescaling gives.
        if matrix.exponent or (points.shape[1] <= FEW_FEATURES and not is_exact):
            return None
        if update.method == WARD:
            tree = ward_tree(matrix, False, pool, centroids=False, fused=update.fused)
            return linkage_matrix(tree)
        space = square_space(points.shape, pool, *update)
        if metric == "euclidean":
            return linkage_of(euclidean_distances(matrix, space), len(points), pool)
        if metric == "correlation":
            points = points - points.mean(axis=1, keepdims=True)
        if not is_safe(math.sqrt(np.einsum("ij,ij->i", points, points).min())):
            return None
        return linkage_of(angular_distances(points, space), len(points), pool)
