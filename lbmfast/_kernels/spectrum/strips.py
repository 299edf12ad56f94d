"""A block model, and its tables spread along the columns for one row cluster at a time.

A strip is a row of scratch space with one number for each column, such as the mean of the block
in which that column meets the row cluster. `row_products` lists the strips.
"""

from typing import NamedTuple

from ..blocks.moments import Partition, Tables
from ..compiler.jit import Array, Pointer, Vector, inner, kernel
from ..simd.vectors import LANES, address, load, load_upto, store, vector
from ..storage.dense import FLOAT64, Storage
from .row_products import CENTRES, FACTORS, MEANS, REMAINDERS, SUMS, WEIGHTS, standardized

AS_GIVEN = Storage(FLOAT64, 0.0, 1.0, 0.0)


class Standardizer(NamedTuple):
    """A cell of Z is the value less its block's mean, times the block's weight and two scales."""

    partition: Partition
    tables: Tables
    row_scales: Array
    column_scales: Array


class RowCluster(NamedTuple):
    """A row cluster's entries of the tables, and the p columns' labels and scales."""

    means: Pointer
    remainders: Pointer
    weights: Pointer
    labels: Pointer
    scales: Pointer
    p: int


@inner
def row_cluster(standardizer: Standardizer, k: int) -> RowCluster:
    blocks, tables = standardizer.partition, standardizer.tables
    return RowCluster(
        address(tables.means, k),
        address(tables.remainders, k),
        address(tables.weights, k),
        address(blocks.column_labels, 0),
        address(standardizer.column_scales, 0),
        blocks.column_labels.size,
    )


@kernel
def lay_out(strips: Array, cluster: RowCluster, storage: Storage) -> None:
    """Spread a row cluster's tables along the columns, in the storage's units.

    The weights include the column scales, and are 0 in the padding.
    """
    means, remainders, weights, labels, scales, p = cluster
    centres, column_weights = address(strips, CENTRES), address(strips, WEIGHTS)
    offset, scale, unscale = storage.offset, storage.scale, 1 / storage.scale
    if storage.kind == FLOAT64:
        for j in range(p):
            strips[MEANS, j], strips[REMAINDERS, j] = means[labels[j]], remainders[labels[j]]
            centres[j], column_weights[j] = 0.0, weights[labels[j]]
    else:
        for j in range(p):
            centres[j] = (means[labels[j]] - offset + remainders[labels[j]]) * scale
            column_weights[j] = weights[labels[j]] * unscale
    for j in range(0, p, LANES):
        column_scales = vector(load_upto(scales, j, p, 0.0), centres)
        store(column_weights, j, load(column_weights, j) * column_scales)


@kernel
def prepare_run(strips: Array, cluster: RowCluster, storage: Storage, right: Pointer) -> None:
    """Get ready to multiply by the two padded vectors that lie end to end from `right` on."""
    lay_out(strips, cluster, storage)
    weights, width = address(strips, WEIGHTS), strips.shape[1]
    for k in range(2):
        for j in range(0, width, LANES):
            factors = load(weights, j) * vector(load(right, k * width + j), weights)
            store(address(strips, FACTORS + k), j, factors)
            store(address(strips, SUMS + k), j, 0.0)


@inner
def lay_out_row(strips: Array, standardizer: Standardizer, t: int, first: int) -> int:
    """In a loop over ``order[first:]``, return row ``order[t]`` with the strips laid out for it."""
    order, labels = standardizer.partition.order, standardizer.partition.row_labels
    if t == first or labels[order[t]] != labels[order[t - 1]]:
        lay_out(strips, row_cluster(standardizer, labels[order[t]]), AS_GIVEN)
    return order[t]


@inner
def standardized_cells(x: Vector, j: int, strips: Array, row_scale: float) -> Vector:
    """Z from column j on, for the values `x` of a row that `lay_out_row` has returned."""
    means, remainders = load(address(strips, MEANS), j), load(address(strips, REMAINDERS), j)
    return standardized(x, means, remainders, load(address(strips, WEIGHTS), j) * row_scale)
