"""The tree of any linkage method, from a square matrix of distances."""

import math
import sys

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.ward.chain import allocate_chain, run_chain
from .._kernels.ward.lance_williams import SEARCH_COST, SINGLE, Distances, allocate_distances
from .._kernels.ward.pieces import rows_in_piece
from .._kernels.ward.spanning import Visits, allocate_visits, visit, write_single_linkage
from .._kernels.ward.square import expand_condensed, square_shape
from .._kernels.ward.tree import allocate_tree, sort_merges
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool, spans
from .distances import OnDemand
from .ward import linkage_matrix, tree_by_chain


def square_space(shape: tuple[int, ...], pool: ThreadPool, method: int, fused: bool) -> OnDemand:
    """Room for the distances between the rows of a matrix, or else MemoryError."""
    count, features = shape
    size = 8 * (math.prod(square_shape(count)) + 2 * count * features)
    require_memory(size, f"The tree of {count:,} observations")
    return OnDemand(count, features, pool, method=method, fused=fused)


def linkage_of(distances: Distances, count: int, pool: ThreadPool) -> Array:
    """SciPy's linkage matrix, by the method of the `distances`, which are overwritten."""
    if distances.method == SINGLE:
        return _single_linkage(spanning_visits(distances, count))
    return linkage_matrix(tree_by_chain(distances, count, pool))


def small_linkage(condensed: Array, count: int, method: int, fused: bool) -> Array:
    """`linkage_of` without threads, pieces or checks of memory, which would take longer.

    `condensed` holds ``count * (count - 1) / 2`` contiguous float64 distances within [0, 1e100].
    """
    distances = allocate_distances(np.zeros(square_shape(count)), count, method, fused)
    expand_condensed(0, count, condensed, count, distances.square)
    if method == SINGLE:
        return _single_linkage(spanning_visits(distances, count))
    tree = allocate_tree(count)
    run_chain(distances, allocate_chain(count), sys.maxsize, tree)
    sort_merges(tree)
    return linkage_matrix(tree)


def spanning_visits(distances: Distances, count: int) -> Visits:
    visits = allocate_visits(count)
    for span in spans(count - 1, rows_in_piece(SEARCH_COST * count)):
        visit(*span, distances, visits)
    return visits


def _single_linkage(visits: Visits) -> Array:
    result = np.empty((visits.observations.size - 1, 4))
    write_single_linkage(visits, result)
    return result
