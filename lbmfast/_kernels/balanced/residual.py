"""The balanced residual as an operator: some entries less the fitted means, with rescaled margins.

The entries are a list in any order, so a draw from the null only has to give them new places.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.padded import add_multiple, copy, dot, fill
from ..simd.vectors import address

# What is added to each row's and each column's mean square, which average 1. With less, the
# emptiest rows are magnified until they carry the statistic. With more, the fullest rows carry it.
_REGULARISER = 1.0


class Side(NamedTuple):
    """The rows, or the columns.

    `squares` is each one's sum of squared means. `balance` writes the `scales`. `vector`, which is
    padded, and `sums`, which has an element for each cluster, are scratch space.
    """

    labels: Array
    effects: Array
    squares: Array
    scales: Array
    vector: Array
    sums: Array


class BalancedResidual(NamedTuple):
    """Entry e adds ``values[e]`` to the cell ``places[e]`` and, if `symmetric`, to its mirror.

    The mean of a cell is ``means[k, h]`` times the effects of its row and its column. But if the
    entries are many, `background` holds the padded residual of a matrix of zeros, and the residual
    is formed in `dense`. Those two are float32, and otherwise empty. `shape` counts the rows and
    the columns with data.
    """

    places: Array
    values: Array
    means: Array
    rows: Side
    columns: Side
    background: Array
    dense: Array
    shape: tuple[int, int]
    symmetric: bool


@kernel
def balance(residual: BalancedResidual) -> None:
    """Prepare the products, for the entries' present places.

    Each cell is divided by the root of (r + 1)(c + 1), where r and c are the mean squares of its
    row and its column, scaled to a mean of 1. A constant factor keeps the variance near 1.
    """
    if len(residual.dense):
        _form(residual)
    else:
        _sum_squares(residual)
    n, p = residual.shape
    _turn_squares_into_scales(residual.rows.scales, n, p)
    _turn_squares_into_scales(residual.columns.scales, p, n)


@inner
def _form(residual: BalancedResidual) -> None:
    """Write the `dense` residual, and the sums of its squares in place of the scales."""
    places, values, _, rows, columns, background, dense = residual[:7]
    copy(address(background, 0), address(dense, 0), dense.size)
    for e in range(values.size):
        i, j = places[e, 0], places[e, 1]
        address(dense, i)[j] += values[e]
        if residual.symmetric:
            address(dense, j)[i] += values[e]
    column_squares = address(columns.scales, 0)
    fill(column_squares, 0.0, columns.scales.size)
    for i in range(len(dense)):
        row = address(dense, i)
        rows.scales[i] = dot(row, row, dense.shape[1])
        for j in range(columns.scales.size):
            column_squares[j] += np.float64(row[j]) * row[j]


@inner
def _sum_squares(residual: BalancedResidual) -> None:
    places, values, means, rows, columns = residual[:5]
    row_squares, column_squares = address(rows.scales, 0), address(columns.scales, 0)
    copy(address(rows.squares, 0), row_squares, rows.scales.size)
    copy(address(columns.squares, 0), column_squares, columns.scales.size)
    if residual.symmetric:
        column_squares = row_squares
    for e in range(values.size):
        i, j = places[e, 0], places[e, 1]
        mean = means[rows.labels[i], columns.labels[j]] * rows.effects[i] * columns.effects[j]
        copies = 2 if residual.symmetric and i == j else 1  # The entry and its mirror coincide.
        excess = values[e] * (copies * values[e] - 2 * mean)
        row_squares[i] += excess
        column_squares[j] += excess
    copy(column_squares, address(columns.scales, 0), columns.scales.size)


@inner
def _turn_squares_into_scales(squares: Array, count: int, length: int) -> None:
    mean = 0.0
    for i in range(squares.size):
        squares[i] = max(squares[i], 0.0)
        mean += squares[i] / count
    mean = mean if mean > 0 else 1.0
    factor = (1 + _REGULARISER) * math.sqrt(length / mean)
    for i in range(squares.size):
        squares[i] = math.sqrt(factor / (squares[i] / mean + _REGULARISER))


@kernel
def multiply(residual: BalancedResidual, x: Array, out: Array) -> None:
    """Overwrite `out` with Z'Zx, and ``rows.vector`` with Zx times the rows' scales.

    Both arrays are padded with zeros.
    """
    rows, columns, dense = residual.rows, residual.columns, residual.dense
    left, right, result = address(rows.vector, 0), address(columns.vector, 0), address(out, 0)
    row_scales, column_scales = address(rows.scales, 0), address(columns.scales, 0)
    for j in range(columns.labels.size):
        right[j] = column_scales[j] * x[j]
    if len(dense):
        fill(result, 0.0, out.size)
        for i in range(len(dense)):
            left[i] = row_scales[i] * row_scales[i] * dot(address(dense, i), right, out.size)
            add_multiple(result, left[i], address(dense, i), out.size)
    else:
        _half_product(residual, np.int64(0), left)
        for i in range(rows.labels.size):
            left[i] *= row_scales[i] * row_scales[i]
        _half_product(residual, np.int64(1), result)
    for j in range(columns.labels.size):
        result[j] *= column_scales[j]


@inner
def _half_product(residual: BalancedResidual, axis: int, out: Pointer) -> None:
    """The unscaled residual times the columns' vector. Axis 1 takes the transpose and the rows'."""
    own, other = (residual.columns, residual.rows) if axis else (residual.rows, residual.columns)
    x, sums, means = address(other.vector, 0), address(other.sums, 0), residual.means
    labels, effects = address(other.labels, 0), address(other.effects, 0)
    fill(sums, 0.0, other.sums.size)
    for j in range(other.labels.size):
        sums[labels[j]] += effects[j] * x[j]
    for k in range(own.sums.size):
        total = 0.0
        for h in range(other.sums.size):
            total -= (means[h, k] if axis else means[k, h]) * sums[h]
        own.sums[k] = total
    labels, effects, sums = address(own.labels, 0), address(own.effects, 0), address(own.sums, 0)
    for i in range(own.labels.size):
        out[i] = effects[i] * sums[labels[i]]
    places, values = address(residual.places, 0), address(residual.values, 0)
    if residual.symmetric:
        for e in range(residual.values.size):
            i, j, value = places[2 * e], places[2 * e + 1], values[e]
            out[i] += value * x[j]
            out[j] += value * x[i]
    else:
        for e in range(residual.values.size):
            out[places[2 * e + axis]] += values[e] * x[places[2 * e + 1 - axis]]
