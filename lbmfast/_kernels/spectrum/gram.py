"""Z'Z of a residual with few columns, formed once for all the steps of a search."""

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.lanes import has_avx512
from ..simd.vectors import LANES, address, fma, load, load_upto, store, vector
from .row_products import GRAM_COLUMNS, GRAM_ROWS
from .strips import Standardizer, lay_out_row, standardized_cells


@kernel
def form_gram(values: Array, standardizer: Standardizer, strips: Array, gram: Array) -> None:
    """Overwrite the first rows of `gram` with Z'Z, from a batch of Z's rows at a time."""
    n, p = values.shape
    for first in range(0, n, GRAM_ROWS):
        count = min(GRAM_ROWS, n - first)
        for t in range(count):
            i = lay_out_row(strips, standardizer, first + t, np.int64(0))
            for j in range(0, p, LANES):
                x = load_upto(address(values, i), j, p, 0.0)
                z = standardized_cells(x, j, strips, standardizer.row_scales[i])
                store(address(gram, GRAM_COLUMNS + t), j, z)
        for a in range(0, p, 4 if has_avx512() else 2):
            for j in range(0, p, LANES):
                _add_rows(gram, a, j, count, first > 0)


@inner
def _add_rows(gram: Array, a: int, j: int, count: int, adds: bool) -> None:
    """Add a batch's share to a tile of Z'Z, from row a and column j, that fits in registers."""
    rows = address(gram, a), address(gram, a + 1), address(gram, a + 2), address(gram, a + 3)
    w = x = y = z = vector(0.0, np.float64)
    if adds:
        w, x, y, z = load(rows[0], j), load(rows[1], j), load(rows[2], j), load(rows[3], j)
    for t in range(count):
        row = address(gram, GRAM_COLUMNS + t)
        cells = load(row, j)
        w, x = fma(row[a], cells, w), fma(row[a + 1], cells, x)
        y, z = fma(row[a + 2], cells, y), fma(row[a + 3], cells, z)
    store(rows[0], j, w), store(rows[1], j, x)
    if has_avx512():
        store(rows[2], j, y), store(rows[3], j, z)


@inner
def multiply_gram(gram: Array, p: int, right: Pointer, out: Pointer) -> None:
    width = gram.shape[1]
    for j in range(0, p, LANES):
        one = other = vector(0.0, np.float64)
        for a in range(p):
            row = load(address(gram, a), j)
            one, other = fma(right[a], row, one), fma(right[width + a], row, other)
        store(out, j, one)
        store(out, width + j, other)


@kernel
def is_below(gram: Array, p: int, floor: float) -> bool:
    """Whether every eigenvalue of Z'Z lies below `floor`. The room for Z's rows is overwritten.

    That is so if ``floor I - Z'Z`` is positive definite: if elimination finds only positive pivots.
    """
    for i in range(p):
        row = address(gram, GRAM_COLUMNS + i)
        for j in range(i & -LANES, p, LANES):
            store(row, j, load(address(gram, i), j))
    for k in range(p):
        own = address(gram, GRAM_COLUMNS + k)
        if not own[k] < floor:
            return False
        inverse = 1 / (floor - own[k])
        for j in range((k + 1) & -LANES, p, LANES):
            multiples = load(own, j) * inverse
            for i in range(k + 1, min(j + LANES, p)):
                row = address(gram, GRAM_COLUMNS + i)
                store(row, j, fma(own[i], multiples, load(row, j)))
    return True
