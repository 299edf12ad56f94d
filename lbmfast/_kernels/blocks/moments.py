"""Block counts, means and variances.

A block's moments are four numbers: its count, a pivot (one of its own values), and the sums of
the deviations from the pivot and of their squares. That form is stable under any offset, is exact
for integers, and gives a constant block a variance of exactly 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    fma,
    holds,
    load,
    load_upto,
    prefetch_far,
    store,
    vector,
    where,
)

COUNT, PIVOT, FIRST, SECOND = range(4)
_ROWS_AT_ONCE, _CACHED_CELLS = 8, 2**17
_SMALLEST_SQUARES = 1e-290


class Partition(NamedTuple):
    """Labels below K and H. `order` lists the rows cluster by cluster."""

    row_labels: Array
    column_labels: Array
    order: Array
    K: int
    H: int


class Tables(NamedTuple):
    """At least (K, H) each. `weights` is 1 / std, and 0 in a constant or empty block.

    `remainders` is what rounding took from the means. Beside a large offset it is not negligible.
    """

    means: Array
    stds: Array
    weights: Array
    remainders: Array


def allocate_tables(K: int, H: int) -> Tables:
    return Tables(*np.empty((4, K, H)))


def allocate_strips(p: int) -> Array:
    return aligned((4, padded(p)))


@kernel
def sort_rows(blocks: Partition, starts: Array) -> None:
    """Overwrite ``blocks.order``, stably. `starts` is scratch space for K + 1 integers."""
    row_labels, _, order, K, _ = blocks
    for k in range(K + 1):
        starts[k] = 0
    for i in range(row_labels.size):
        starts[row_labels[i] + 1] += 1
    for k in range(K):
        starts[k + 1] += starts[k]
    for i in range(row_labels.size):
        order[starts[row_labels[i]]] = i
        starts[row_labels[i]] += 1


@inner
def add_moments(block: Any, count: float, pivot: float, first: float, second: float) -> None:
    """Add a group of cells, given by its moments, to the block that `block` points at."""
    if count > 0:
        own = block[PIVOT] = where(block[COUNT] == 0, pivot, block[PIVOT])
        shift = pivot - own
        block[COUNT] += count
        block[FIRST] += first + count * shift
        block[SECOND] += second + shift * (2 * first + count * shift)


@inner
def block_at(moments: Array, k: int, h: int) -> Any:
    return advanced(address(moments, k), 4 * h)


@inner
def clear(moments: Array, K: int, H: int) -> None:
    for k in range(K):
        row = address(moments, k)
        for j in range(4 * H):
            row[j] = 0.0


@inner
def mean_and_variance(block: Any) -> tuple[float, float]:
    """Both are 0 for an empty block."""
    count, first = block[COUNT], block[FIRST]
    spread, constant = count * block[SECOND] - first * first, block[SECOND] == 0
    mean, variance = (count * block[PIVOT] + first) / count, max(spread, 0.0) / (count * count)
    return where(constant, block[PIVOT], mean), where(constant, 0.0, variance)


@kernel
def dense_moments(
    values: Array,
    offset: float,
    missing: int | None,
    blocks: Partition,
    strips: Array,
    moments: Array,
) -> None:
    """Overwrite ``moments[:K, :H]``, reading each cell once.

    The cells are `offset` plus `values`, which may be the narrow copy of `Dense`.
    Each column of a row cluster is summed by itself in `strips`, which vectorises whatever the
    column labels are, and the columns are then pooled. NaN cells are left out, unless `missing` is
    None to say that there are none.
    """
    n, p = len(values), blocks.column_labels.size
    order, labels = address(blocks.order, 0), address(blocks.row_labels, 0)
    counts, pivots = address(strips, COUNT), address(strips, PIVOT)
    firsts, seconds = address(strips, FIRST), address(strips, SECOND)
    clear(moments, blocks.K, blocks.H)
    start = 0
    while start < n:
        k = labels[order[start]]
        clear(strips, 4, strips.shape[1] // 4)
        while start < n and labels[order[start]] == k:
            end = start + 1
            while end < n and end < start + _ROWS_AT_ONCE and labels[order[end]] == k:
                end += 1
            for j in range(0, p, LANES):
                count, pivot = load(counts, j), load(pivots, j)
                first, second = load(firsts, j), load(seconds, j)
                if missing is None:  # Settled at compilation.
                    x = load_upto(address(values, order[start]), j, values.shape[1], 0)
                    pivot, count = where(count > 0.0, pivot, x), count + (end - start)
                for t in range(start, end):
                    if holds(address(values, 0), np.float64) and values.size > _CACHED_CELLS:
                        ahead = address(values, order[min(t + _ROWS_AT_ONCE, n - 1)])
                        prefetch_far(ahead, j), prefetch_far(ahead, j + LANES // 2)
                    x = vector(load_upto(address(values, order[t]), j, values.shape[1], 0), counts)
                    if missing is None:
                        deviation = x - pivot
                    else:
                        pivot = where(count > 0.0, pivot, x)
                        deviation = where(x == x, x - pivot, 0.0)
                        count = where(x == x, count + 1.0, count)
                    first, second = first + deviation, fma(deviation, deviation, second)
                store(counts, j, count)
                store(pivots, j, pivot)
                store(firsts, j, first)
                store(seconds, j, second)
            start = end
        for j in range(p):
            block = block_at(moments, k, blocks.column_labels[j])
            add_moments(block, counts[j], pivots[j] + offset, firsts[j], seconds[j])


@kernel
def coarsen(fine: Partition, sums: Array, coarse: Partition, maps: Array, moments: Array) -> None:
    """Overwrite `moments` with those of `coarse`, from the `sums` of a partition nested in it.

    `maps` is (2, max(fine.K, fine.H)). It is left holding each fine cluster's coarse cluster.
    """
    row_map, column_map = address(maps, 0), address(maps, 1)
    for i in range(fine.row_labels.size):
        row_map[fine.row_labels[i]] = coarse.row_labels[i]
    for j in range(fine.column_labels.size):
        column_map[fine.column_labels[j]] = coarse.column_labels[j]
    clear(moments, coarse.K, coarse.H)
    for k in range(fine.K):
        for h in range(fine.H):
            part, whole = block_at(sums, k, h), block_at(moments, row_map[k], column_map[h])
            add_moments(whole, part[COUNT], part[PIVOT], part[FIRST], part[SECOND])


@kernel
def is_resolved(moments: Array, K: int, H: int) -> bool:
    """False if a block's variance has underflowed."""
    resolved = True
    for k in range(K):
        for h in range(H):
            block = block_at(moments, k, h)
            resolved &= (block[FIRST] == 0) | (block[SECOND] >= _SMALLEST_SQUARES)
    return resolved


@kernel
def tabulate(moments: Array, K: int, H: int, tables: Tables) -> bool:
    """Overwrite the first K x H entries of `tables`, and return `is_resolved`."""
    for k in range(K):
        means, stds = address(tables.means, k), address(tables.stds, k)
        weights, remainders = address(tables.weights, k), address(tables.remainders, k)
        for h in range(H):
            block = block_at(moments, k, h)
            means[h], variance = mean_and_variance(block)
            remainders[h] = (block[PIVOT] - means[h]) + block[FIRST] / max(block[COUNT], 1.0)
            stds[h] = math.sqrt(variance)
            weights[h] = 1 / stds[h] if variance > 0 else 0.0
    return is_resolved(moments, K, H)
