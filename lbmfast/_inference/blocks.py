"""A matrix cut into blocks, with their moments."""

from dataclasses import dataclass

import numpy as np

from .._clustering.clusterers import Clusterer, Labels, Ward
from .._data.matrix import Matrix
from .._kernels.blocks import moments as kernels
from .._kernels.blocks.moments import COUNT, FIRST, SECOND, Partition
from .._kernels.blocks.sparse_moments import sparse_moments
from .._kernels.machine.jit import Array
from .._kernels.rules import finer_pair
from .._kernels.spectrum.residual import Model
from .._runtime.memory import require_memory
from .results import BlockFit

_SMALLEST_SQUARES = 1e-290


@dataclass(frozen=True, eq=False)
class Blocks:
    """`moments` is (K, H, 4), and `model` says how to standardise the matrix's cells."""

    matrix: Matrix
    moments: Array
    model: Model

    @property
    def counts(self) -> Array:
        return self.moments[:, :, COUNT]

    def cluster_sizes(self) -> tuple[Array, Array]:
        """The rows with data in each row cluster, and likewise the columns, as floats."""
        (rows, columns, _, K, H), observed = self.model.blocks, self.matrix.observed
        return np.bincount(rows, observed[0] > 0, K), np.bincount(columns, observed[1] > 0, H)

    def as_fit(self) -> BlockFit:
        matrix, (rows, columns, _, K, H) = self.matrix, self.model.blocks
        means, stds = (
            np.where(self.counts > 0, np.ldexp(table, matrix.exponent), np.nan)
            for table in self.model.tables[:2]
        )
        counts, names = self.counts.astype(np.int64), (matrix.row_names, matrix.column_names)
        return BlockFit((K, H), rows, columns, means, stds, counts, *names)


def make_partition(labels: Labels) -> Partition:
    """`labels` must be int64 arrays without negative values."""
    K, H = (int(side.max()) + 1 for side in labels)
    require_memory(64 * K * H, f"A model of {K:,} x {H:,} blocks")
    partition = Partition(*labels, np.empty_like(labels[0]), K, H)
    kernels.sort_rows(partition, np.empty(K + 1, np.int64))
    return partition


def measure_blocks(matrix: Matrix, labels: Labels) -> Blocks:
    """Find the blocks' moments in one pass over the matrix."""
    partition = make_partition(labels)
    moments = np.empty((partition.K, partition.H, 4))
    if matrix.is_sparse:
        cells = np.outer(*map(np.bincount, labels)).astype(np.float64)
        sparse_moments(matrix.sparse, partition, cells, moments)
    else:
        strips = kernels.allocate_strips(matrix.shape[1])
        kernels.dense_moments(matrix.values, partition, strips, moments)
    return _with_tables(matrix, partition, moments)


class BlockSource:
    """The blocks for one pair after another, in the order of the search.

    Ward's cuts are nested, so one pass over the matrix for a fine cut serves many pairs.
    """

    def __init__(self, matrix: Matrix, clusterer: Clusterer, limits: tuple[int, int]) -> None:
        self.matrix, self.clusterer, self.limits = matrix, clusterer, limits
        self._fine: Blocks | None = None

    def blocks(self, K: int, H: int) -> Blocks:
        labels = self.clusterer.labels(K, H)
        if not isinstance(self.clusterer, Ward):
            return measure_blocks(self.matrix, labels)
        pair = finer_pair(K, H, self.limits)
        if self._fine is None or self._fine.moments.shape[:2] != pair:
            self._fine = measure_blocks(self.matrix, self.clusterer.labels(*pair))
        partition, moments = make_partition(labels), np.empty((K, H, 4))
        maps = np.empty((2, max(pair)), np.int64)
        kernels.coarsen(self._fine.model.blocks, self._fine.moments, partition, maps, moments)
        return _with_tables(self.matrix, partition, moments)


def _with_tables(matrix: Matrix, partition: Partition, moments: Array) -> Blocks:
    if moments[:, :, FIRST][moments[:, :, SECOND] < _SMALLEST_SQUARES].any():
        raise ValueError(
            "A spans too many orders of magnitude: beside its largest value, a block's variance is "
            "too small for float64. Look for a placeholder value, or take logarithms."
        )
    tables = kernels.allocate_tables(partition.K, partition.H)
    kernels.tabulate(moments, partition.K, partition.H, tables)
    return Blocks(matrix, moments, Model(partition, tables, *matrix.scales))
