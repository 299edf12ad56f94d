"""A trial's missing cells: where they are, the scales that make up for them, and Ward's trees."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.buffers import aligned
from ..storage.sinkhorn import MOST_SINKHORN_ROUNDS, sinkhorn_round
from ..ward.chain import Chain, allocate_chain, grow
from ..ward.lance_williams import SEARCH_COST, Distances, allocate_distances
from ..ward.missing_distances import add_squares, to_distances
from ..ward.square import square_shape
from ..ward.tree import Tree, allocate_tree


class Mask(NamedTuple):
    """Each pair has the rows' array and the columns', except `missing`, as in `sinkhorn_round`."""

    observed: tuple[Array, Array]
    scales: tuple[Array, Array]
    missing: tuple[Array, Array]
    room: Array


def allocate_mask(n: int, p: int) -> Mask:
    observed = np.empty(n, np.int64), np.empty(p, np.int64)
    missing = np.zeros(n + 1, np.int64), np.empty(n * p + 1, np.int32)
    return Mask(observed, (np.empty(n), np.empty(p)), missing, np.empty(p))


@inner
def reset_mask(mask: Mask) -> None:
    """Make it that of a complete matrix."""
    for axis in range(2):
        for i in range(mask.scales[axis].size):
            mask.scales[axis][i], mask.observed[axis][i] = 1.0, mask.scales[1 - axis].size


@kernel
def mark_missing(values: Array, mask: Mask) -> None:
    """Take a matrix's missing cells out of a mask that was reset, and find its scales."""
    (n, p), (starts, places), count = values.shape, mask.missing, 0
    for i in range(n):
        for j in range(p):
            places[count] = j
            count += math.isnan(values[i, j])
        starts[i + 1] = count
        mask.observed[0][i] -= count - starts[i]
    for e in range(count):
        mask.observed[1][places[e]] -= 1
    for _ in range(MOST_SINKHORN_ROUNDS if has_data_everywhere(mask) else 0):
        if sinkhorn_round(mask.missing, mask.observed, (n, p), mask.scales, mask.room):
            break
    for scales in mask.scales:
        for i in range(scales.size):
            scales[i] = math.sqrt(scales[i])


@inner
def has_data_everywhere(mask: Mask) -> bool:
    """Whether each row and each column has an observed cell."""
    result = True
    for counts in mask.observed:
        for count in counts:
            result &= count > 0
    return result


class Side(NamedTuple):
    """Room for one tree. `slab` is (features, count), and `known` has a bit for each cell."""

    tree: Tree
    chain: Chain
    distances: Distances
    slab: Array
    known: Array


def allocate_side(count: int, features: int) -> Side:
    distances = allocate_distances(aligned(square_shape(count)), count)
    known = np.empty((count, -(-features // 64)), np.int64)
    slab = np.empty((features, count))
    return Side(allocate_tree(count), allocate_chain(count), distances, slab, known)


@kernel
def grow_incomplete_tree(values: Array, axis: int, side: Side, stop: Array, failed: Array) -> None:
    """Ward's tree of the rows or columns, unless two share no feature, which sets ``failed[0]``."""
    (features, count), square = side.slab.shape, side.distances.square
    for i in range(count):
        for word in range(side.known.shape[1]):
            known = np.int64(0)
            for f in range(64 * word, min(64 * word + 64, features)):
                x = side.slab[f, i] = values[f, i] if axis else values[i, f]
                known |= np.int64(x == x) << (f & 63)
            side.known[i, word] = known
    add_squares(np.int64(0), count, side.slab, np.bool_(False), square)
    to_distances(np.int64(0), count, side.known, features, square)
    for i in range(count):
        for j in range(i):
            failed[0] |= math.isnan(square[i, j])
    if not failed[0]:
        grow(stop, side.distances, SEARCH_COST, side.chain, side.tree)
