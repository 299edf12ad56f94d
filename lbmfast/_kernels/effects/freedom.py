"""Giving a residual back the degrees of freedom that fitted effects took from it.

The error of a row's effect shifts that row of the residual along one direction: the roots of its
cells' information. Those directions differ from row to row, so no change to n and p makes up for
them. Instead the residual's part along each is taken out, and a fresh normal number put in its
place. What results has independent cells of unit variance, to first order, at any shape.
"""

import math
from typing import NamedTuple

from ..compiler.jit import Array, kernel
from ..simd.vectors import address
from .rounds import Design, sum_by_block

# A block whose residuals have less variance than this is fitted exactly, but for rounding.
_LEAST_VARIANCE = 1e-3


class Projection(NamedTuple):
    """One side's labels, and for each row or column its fresh normal number and two sums.

    `fitted` says whether the side has effects.
    """

    fitted: bool
    labels: Array
    noise: Array
    products: Array
    inverse_norms: Array


@kernel
def project_rows(
    Z: Array, directions: Array, first: int, rows: Projection, columns: Projection
) -> None:
    """Take the rows' directions out of Z, which starts at row `first`. Missing cells are NaN.

    Adds each column's product with its direction to ``columns.products``, and that direction's
    squared norm to ``columns.inverse_norms``, for the caller to invert.
    """
    p = Z.shape[1]
    for i in range(Z.shape[0]):
        z, w, product, norm = address(Z, i), address(directions, i), 0.0, 0.0
        for j in range(p if rows.fitted else 0):
            weight = float(w[j])
            product, norm = product + (weight * z[j] if weight > 0 else 0.0), norm + weight**2
        inverse = rows.inverse_norms[first + i] = 1 / norm if norm > 0 else 0.0
        for j in range(p):
            weight = float(w[j])
            z[j] -= weight * product * inverse
            columns.products[j] += weight * z[j] if weight > 0 else 0.0
            columns.inverse_norms[j] += weight**2


@kernel
def project_columns(
    Z: Array, directions: Array, first: int, rows: Projection, columns: Projection, out: Array
) -> None:
    """Take the columns' directions out of Z.

    Adds each cell's square to ``out[0]``, and its share of a degree of freedom to ``out[1]``,
    which are (K, p).
    """
    for i in range(Z.shape[0]):
        z, w, k = address(Z, i), address(directions, i), rows.labels[first + i]
        squares, freedom = address(out[0], k), address(out[1], k)
        for_row = rows.inverse_norms[first + i]
        for j in range(Z.shape[1]):
            weight, for_column = float(w[j]), columns.inverse_norms[j]
            value = z[j] = z[j] - weight * columns.products[j] * for_column
            left = (1 - weight**2 * for_row) * (1 - weight**2 * for_column)
            squares[j] += value**2 if value == value else 0.0
            freedom[j] += left if value == value else 0.0


@kernel
def refill(
    Z: Array, directions: Array, first: int, rows: Projection, columns: Projection, factors: Array
) -> None:
    """Multiply Z by `factors`, which is (K, p), and add the noise where a factor is not 0."""
    for i in range(Z.shape[0]):
        z, w = address(Z, i), address(directions, i)
        factor = address(factors, rows.labels[first + i])
        for_row = rows.noise[first + i] * math.sqrt(rows.inverse_norms[first + i])
        for j in range(Z.shape[1]):
            noise = for_row + columns.noise[j] * math.sqrt(columns.inverse_norms[j])
            z[j] = z[j] * factor[j] + (w[j] * noise if factor[j] > 0 else 0.0)


@kernel
def invert_norms(side: Projection) -> None:
    norms = side.inverse_norms
    for j in range(norms.size):
        norms[j] = side.fitted / norms[j] if norms[j] > 0 else 0.0


@kernel
def find_factors(design: Design, sums: Array, room: Array, out: Array) -> float:
    """From the `sums` of `project_columns`, the factors (K, p) that give each block unit variance.

    `room` is (2, K, H). Returns the variance before that scaling.
    """
    (K, H), squares, freedom = design.pair, room[0], room[1]
    sum_by_block(sums[0], design, squares)
    sum_by_block(sums[1], design, freedom)
    all_squares = all_freedom = 0.0
    for k in range(K):
        for h in range(H):
            all_squares, all_freedom = all_squares + squares[k, h], all_freedom + freedom[k, h]
            varies = squares[k, h] > _LEAST_VARIANCE * max(freedom[k, h], 1e-6)
            squares[k, h] = math.sqrt(max(freedom[k, h], 0.0) / squares[k, h]) if varies else 0.0
        for j in range(out.shape[1]):
            out[k, j] = squares[k, design.labels[1][j]]
    return all_squares / max(all_freedom, 1.0)
