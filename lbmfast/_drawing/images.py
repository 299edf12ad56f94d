"""What each pixel of a sorted matrix shows: its values, those less their effects, or a residual."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._data.matrix import Matrix
from .._effects.fit import Sides
from .._effects.margins import Margins
from .._runtime.threads import ThreadPool
from .pixels import Floats, Strip, pooled

Pooling: TypeAlias = sparse.csr_array


def mean_image(matrix: Matrix, down: Pooling, across: Pooling) -> Floats:
    """NaN where a pixel has no data."""
    sums, counts = pooled(matrix.values, down, across)
    return np.ldexp(sums / _or_nan(counts), matrix.exponent)


def ratio_image(matrix: Matrix, down: Pooling, across: Pooling, sides: Sides) -> Floats:
    """The counts, over what the margins of those sides predict."""
    rows, columns, overall = _line_means(matrix, sides)
    sums, counts = pooled(matrix.values, down, across)
    expected = pooled(matrix.values, _times(down, rows), _times(across, columns))[1]
    ratios = np.divide(sums * overall, expected, out=np.zeros_like(sums), where=expected > 0)
    return np.where(counts > 0, ratios, np.nan)


def difference_image(matrix: Matrix, down: Pooling, across: Pooling, sides: Sides) -> Floats:
    """The values, less the means of their lines on those sides."""
    rows, columns, overall = _line_means(matrix, sides)
    sums, counts = pooled(matrix.values, down, across)
    sums -= pooled(matrix.values, _times(down, rows - overall), across)[1]
    sums -= pooled(matrix.values, down, _times(across, columns))[1]
    return np.ldexp(sums / _or_nan(counts), matrix.exponent)


def residual_image(
    matrix: Matrix, rows: Strip, columns: Strip, means: Floats, stds: Floats
) -> Floats:
    """Cells less their block's mean, over its standard deviation, in the matrix's own units.

    They are summed, and divided so that noise has unit variance at any size of pixel.
    """
    # Constant and empty blocks have a residual of 0.
    scale = np.divide(1, stds, out=np.zeros(stds.shape), where=stds > 0)
    (down, row_clusters, row_bins), (across, column_clusters, column_bins) = (
        strip.pooling_by_cluster() for strip in (rows, columns)
    )
    sums, counts = pooled(matrix.values, down, across)
    block = np.ix_(row_clusters, column_clusters)
    parts = (sums - counts * np.nan_to_num(means)[block]) * scale[block]
    squares = pooled(matrix.values, rows.pooling.power(2), columns.pooling.power(2))[1]
    return row_bins @ parts @ column_bins.T / np.sqrt(_or_nan(squares))


def _line_means(matrix: Matrix, sides: Sides) -> tuple[Floats, Floats, float]:
    """Those of the rows and of the columns, which on a side without effects are the overall one."""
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
