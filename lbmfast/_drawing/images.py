"""What the pixels of a sorted matrix show: values, values without their effects, or residuals."""

import numpy as np
from scipy import sparse

from .._data.matrix import Matrix
from .._model.effects.fit import Sides
from .._model.effects.margins import Margins
from .._runtime.threads import ThreadPool
from .pixels import Floats, Pooling, SideLayout, pooled


def mean_image(matrix: Matrix, down: Pooling, across: Pooling) -> Floats:
    """The mean of each pixel's cells, or NaN if they are all missing."""
    sums, counts = pooled(matrix.values, down, across)
    return np.ldexp(sums / _or_nan(counts), matrix.exponent)


def ratio_image(matrix: Matrix, down: Pooling, across: Pooling, sides: Sides) -> Floats:
    """The counts, divided by what the row or column totals of `sides` predict."""
    rows, columns, overall = _marginal_means(matrix, sides)
    sums, counts = pooled(matrix.values, down, across)
    expected = pooled(matrix.values, _times(down, rows), _times(across, columns))[1]
    ratios = np.divide(sums * overall, expected, out=np.zeros_like(sums), where=expected > 0)
    return np.where(counts > 0, ratios, np.nan)


def difference_image(matrix: Matrix, down: Pooling, across: Pooling, sides: Sides) -> Floats:
    """The values, less the row or column means of `sides`."""
    rows, columns, overall = _marginal_means(matrix, sides)
    sums, counts = pooled(matrix.values, down, across)
    sums -= pooled(matrix.values, _times(down, rows - overall), across)[1]
    sums -= pooled(matrix.values, down, _times(across, columns))[1]
    return np.ldexp(sums / _or_nan(counts), matrix.exponent)


def residual_image(
    matrix: Matrix, rows: SideLayout, columns: SideLayout, means: Floats, stds: Floats
) -> Floats:
    """The standardised residual, scaled so that noise has variance 1 in a pixel of any size.

    `means` and `stds` are those of the blocks, in the units of ``matrix.values``.
    """
    # Constant and empty blocks have a residual of 0.
    scale = np.divide(1, stds, out=np.zeros(stds.shape), where=stds > 0)
    (down, row_clusters, row_bins), (across, column_clusters, column_bins) = (
        layout.split_pooling() for layout in (rows, columns)
    )
    sums, counts = pooled(matrix.values, down, across)
    block = np.ix_(row_clusters, column_clusters)
    parts = (sums - counts * np.nan_to_num(means)[block]) * scale[block]
    squares = pooled(matrix.values, rows.pooling.power(2), columns.pooling.power(2))[1]
    return row_bins @ parts @ column_bins.T / np.sqrt(_or_nan(squares))


def _marginal_means(matrix: Matrix, sides: Sides) -> tuple[Floats, Floats, float]:
    """The row, column and overall means. A side without effects gets the overall mean."""
    sums, cells = Margins(matrix, ThreadPool()).sums, matrix.observed
    overall = float(sums[0].sum() / cells[0].sum())
    rows, columns = (
        sums[axis] / cells[axis].clip(1) if fitted else np.full(cells[axis].size, overall)
        for axis, fitted in enumerate(sides)
    )
    return rows, columns, overall


def _times(pooling: Pooling, weights: Floats) -> Pooling:
    return sparse.csr_array(pooling * weights[None, :])


def _or_nan(counts: Floats) -> Floats:
    return np.where(counts > 0, counts, np.nan)
