"""SciPy's ``linkage``, with Ward's method on our kernels."""

import functools
import math
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from .._clustering.ward import (
    condensed_tree,
    linkage_matrix,
    looks_like_distances,
    small_condensed_tree,
    ward_tree,
)
from .._data.input import _as_writable, as_matrix, summarize_values
from .._kernels.compiler.dispatch import jit_is_enabled
from .._kernels.compiler.jit import Array
from .._kernels.storage.dense import Summary, summarize
from .._runtime.threads import ThreadPool, usable_cores
from .originals import scipy_function

scipy_linkage = scipy_function(hierarchy, "linkage")

_LARGEST_DISTANCE = 1e100
# Short rows of decimals tie often, and the rounding of their distances then decides the tree.
# Up to this length SciPy's own distances cost little, and they give SciPy's tree.
_FEW_FEATURES = 16
# Up to so many observations, threads and checks of memory would take longer than the tree.
_SMALL_COUNT = 256
# SciPy's distances are faster where they have few terms in all, or for a few rows of any length.
_FEW_TERMS, _FEW_ROWS = 2**19, 24


def linkage(
    y: Any, method: str = "single", metric: Any = "euclidean", optimal_ordering: bool = False
) -> Any:
    """Hierarchical clustering, as ``scipy.cluster.hierarchy.linkage``.

    Ward's method runs on lbmfast's kernels, without the GIL. Every other method goes to SciPy, and
    so does input that is not valid, so the errors are SciPy's.

    Parameters
    ----------
    y : array_like, shape (n, p) or (n * (n - 1) / 2,)
        One observation in each row, or a condensed distance vector. It is not changed.
    method : str
        "ward", or any other method of SciPy's.
    metric : str or callable
        The distance between observations. Ward's method needs "euclidean".
    optimal_ordering : bool
        Whether to flip subtrees so that neighbouring leaves are as close as possible.

    Returns
    -------
    ndarray, shape (n - 1, 4)
        The linkage matrix.

    Notes
    -----
    The result is the installed SciPy's bit for bit, except for observations with more than 16
    features whose squared distances are not exact. There the heights agree to 1e-9, and distances
    that tie but for rounding may be merged in another order. Pass ``pdist(y)`` to rule that out.

    Examples
    --------
    >>> from lbmfast.compat import linkage
    >>> linkage([[0, 0], [3, 4], [0, 1]], "ward").round(2)
    array([[0.  , 2.  , 1.  , 2.  ],
           [1.  , 3.  , 5.32, 3.  ]])
    """
    result = None
    is_ours = _is_word(method, "ward") and jit_is_enabled()
    if is_ours and (values := _as_floats(y)) is not None and _scipy_fuses() is not None:
        # SciPy keeps one triangle of distances where we keep both, so it may still have room.
        with suppress(MemoryError):
            if values.ndim == 1:
                result = _from_distances(values, optimal_ordering)
            elif values.ndim == 2 and len(values) > 1 and _is_word(metric, "euclidean"):
                result = _from_observations(values, optimal_ordering)
                if result is not None and looks_like_distances(values):
                    # The smallest such matrix makes SciPy give its own warning.
                    scipy_linkage(np.zeros((2, 2)))
    return scipy_linkage(y, method, metric, optimal_ordering) if result is None else result


@functools.cache
def _scipy_fuses() -> bool | None:
    """Whether SciPy fuses the multiply-adds of Ward's update, as it does on Apple Silicon.

    None means that it rounds in some third way, and so every call must go to SciPy.
    """
    count = 24  # Enough updates that two ways to round cannot agree on all.
    distances = np.sqrt(1.0 + np.arange(count * (count - 1) // 2) ** 2 % 101)
    theirs = scipy_linkage(distances, "ward")
    for fused in (False, True):
        ours = linkage_matrix(small_condensed_tree(distances, count, fused))
        if np.array_equal(ours, theirs):
            return fused
    return None


def _is_word(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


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


def _from_distances(distances: Array, optimal_ordering: bool) -> Array | None:
    count, fused = math.isqrt(2 * distances.size) + 1, bool(_scipy_fuses())
    if count * (count - 1) != 2 * distances.size:
        return None
    if count <= _SMALL_COUNT:
        if not _are_distances(summarize(distances.reshape(1, -1))):
            return None
        tree = small_condensed_tree(distances, count, fused)
    else:
        with ThreadPool(usable_cores()) as pool:
            if not _are_distances(summarize_values(distances.reshape(1, -1), pool)):
                return None
            tree = condensed_tree(distances, count, pool, fused)
    result = linkage_matrix(tree)
    return hierarchy.optimal_leaf_ordering(result, distances) if optimal_ordering else result


def _are_distances(summary: Summary) -> bool:
    return not summary.missing and summary.low >= 0 and summary.high <= _LARGEST_DISTANCE


def _from_observations(points: Array, optimal_ordering: bool) -> Array | None:
    count, features = points.shape
    is_cheap = count <= _FEW_ROWS or count * points.size // 2 <= _FEW_TERMS
    if optimal_ordering or (count <= _SMALL_COUNT and is_cheap):
        return _from_distances(pdist(points), optimal_ordering)
    with ThreadPool(usable_cores()) as pool:
        try:
            matrix = as_matrix(points, pool=pool)
        except ValueError:
            return None
        # Where squares overflow or vanish, SciPy's answer is not the one that rescaling gives.
        if matrix.exponent:
            return None
        if features <= _FEW_FEATURES and not matrix.summary.integral:
            return _from_distances(pdist(points), optimal_ordering)
        return linkage_matrix(
            ward_tree(matrix, False, pool, centroids=False, fused=bool(_scipy_fuses()))
        )
