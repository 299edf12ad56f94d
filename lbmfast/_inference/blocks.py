"""A matrix cut into blocks, with their moments."""

from dataclasses import dataclass

import numpy as np

from .._data.matrix import Matrix
from .._kernels.blocks.moments import COUNT
from .._kernels.machine.jit import Array
from .._kernels.spectrum.residual import Model
from .results import BlockFit


@dataclass(frozen=True, eq=False)
class Blocks:
    """`moments` is (K, H, 4), and `model` says how to standardise the matrix's cells."""

    matrix: Matrix
    moments: Array
    model: Model

    @property
    def counts(self) -> Array:
        return self.moments[:, :, COUNT]

    @property
    def labels(self) -> tuple[Array, Array]:
        return self.model.blocks.row_labels, self.model.blocks.column_labels

    def as_fit(self) -> BlockFit:
        matrix, (rows, columns, _, K, H) = self.matrix, self.model.blocks
        means, stds = (
            np.where(self.counts > 0, np.ldexp(table, matrix.exponent), np.nan)
            for table in self.model.tables[:2]
        )
        counts, names = self.counts.astype(np.int64), (matrix.row_names, matrix.column_names)
        return BlockFit((int(K), int(H)), rows, columns, means, stds, counts, *names)
