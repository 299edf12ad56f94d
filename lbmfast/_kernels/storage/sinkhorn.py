"""Sinkhorn's iteration, which scales a matrix's observed cells until they weigh as all would."""

import math

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.vectors import LANES, address, load_upto, total, vector

MOST_SINKHORN_ROUNDS = 200


@inner
def _sum_of(values: Array) -> float:
    sums = vector(0.0, np.float64)
    for j in range(0, values.size, LANES):
        sums += load_upto(address(values, 0), j, values.size, 0.0)
    return total(sums)


@kernel
def sinkhorn_round(
    missing: tuple[Array, Array],
    observed: tuple[Array, Array],
    shape: tuple[int, int],
    factors: tuple[Array, Array],
    room: Array,
) -> bool:
    """Update the factors of the rows and then of the columns, and return whether that was the last.

    `missing` has the row starts and the columns of the missing cells. `shape` counts the rows and
    the columns with any `observed` cell, and the others' factors stay as they are.
    """
    (starts, places), (rows, columns) = missing, factors
    whole = _sum_of(columns)
    for j in range(columns.size):
        room[j] = 0.0
    for i in range(rows.size):
        if observed[0][i] > 0:
            lacking = 0.0
            for e in range(starts[i], starts[i + 1]):
                lacking += columns[places[e]]
            rows[i] = shape[1] / (whole - lacking)
            for e in range(starts[i], starts[i + 1]):
                room[places[e]] += rows[i]
    whole, least, most, is_settled = _sum_of(rows), math.inf, 0.0, True
    for j in range(columns.size):
        if observed[1][j] > 0:
            before, columns[j] = columns[j], shape[0] / (whole - room[j])
            least, most = min(least, columns[j]), max(most, columns[j])
            is_settled &= abs(columns[j] - before) <= 1e-10 * abs(before)
    # Some masks cannot be balanced, and drive the factors apart without end.
    return is_settled or most > 1e8 * least
