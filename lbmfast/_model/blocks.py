"""A matrix cut into blocks, with their moments."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.matrix import Matrix
from .._effects.fit import Effects
from .._inference.results import BlockFit
from .._kernels.blocks.moments import COUNT
from .._kernels.compiler.jit import Array
from .._kernels.spectrum.strips import Standardizer


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What a test with effects found. `variance` is the residual's, before it was rescaled."""

    effects: Effects
    residual: "Blocks"
    variance: float
    rejected: bool


@dataclass(eq=False)
class Blocks:
    """`moments` is (K, H, 4), and `standardizer` says how to standardise the matrix's cells.

    A test with effects leaves its `adjustment` here, for the fit and the warnings.
    """

    matrix: Matrix
    moments: Array
    standardizer: Standardizer
    adjustment: Adjustment | None = None
    excess: float | None = None  # The residual's summed fourth cumulants, if they are known.

    @property
    def counts(self) -> Array:
        return self.moments[:, :, COUNT]

    @property
    def labels(self) -> tuple[Array, Array]:
        return self.standardizer.partition.row_labels, self.standardizer.partition.column_labels

    def as_fit(self, misfit: tuple[Array, Array] | None = None) -> BlockFit:
        """`misfit` is the row and column scores of a test that rejected these blocks."""
        matrix, (rows, columns, _, K, H) = self.matrix, self.standardizer.partition
        counts, names = self.counts.astype(np.int64), (matrix.row_names, matrix.column_names)
        means, stds = self.standardizer.tables.means.copy(), self.standardizer.tables.stds.copy()
        if matrix.exponent:
            means, stds = np.ldexp(means, matrix.exponent), np.ldexp(stds, matrix.exponent)
        if np.count_nonzero(counts) < counts.size:
            means[counts == 0] = stds[counts == 0] = np.nan
        fit = BlockFit((int(K), int(H)), rows, columns, means, stds, counts, *names)
        if misfit is not None:
            fit = replace(fit, _rejected=True, _row_keys=misfit[0], _column_keys=misfit[1])
        if self.adjustment is None:
            return fit
        effects = self.adjustment.effects
        down, across = effects.main_effects(0), effects.main_effects(1)
        fit = replace(fit, _family=effects.family_name, _typical=effects.typical_cells())
        return replace(fit, row_effects=down, column_effects=across)
