"""Products and sums over the spectral clusterer's float32 copy of a matrix.

Each is written once, for the rows of a view, which is the copy or its transpose. A view is
`Strided` or `Sparse`. Both give the same bits, since every sum runs over the same cells in the same
order, and a zero adds nothing. A NaN is a missing cell.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, Vector, implements, inner, kernel
from ..simd.lanes import transpose
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    fma,
    load,
    stack_tile,
    store,
    vector,
    where,
)
from ..storage.sparse import Sparse


class Strided(NamedTuple):
    """Cell j of row i is ``data[i * between + j * within]``, for j below p.

    Zeros pad the rows and the columns to whole vectors.
    """

    data: Array
    between: int
    within: int
    p: int


View = Strided | Sparse
# Four vectors, each the sum of one row.
Four = tuple[Vector, Vector, Vector, Vector]


def _multiply(view: View, fill: float | None, factor: Pointer, span: Span, out: Pointer) -> None:
    raise TypeError("only kernels can call this")


@kernel
def multiply(view: View, fill: float | None, factor: Array, span: Span, out: Array) -> None:
    """Add a span of the view's rows times `factor` to `out`. Both are float32 and LANES wide.

    The span must start at a multiple of LANES, and `out` be padded to one.
    A missing cell counts as `fill`, which may be None to say that there is none.
    """
    _multiply(view, fill, address(factor, 0), span, address(out, 0))


@inner
def _filled(x: np.float32, fill: float | None) -> np.float32:
    if fill is None:  # Settled at compilation.
        return x
    return x if x == x else np.float32(fill)


@inner
def _load_four(out: Pointer, row: int) -> Four:
    at = row * LANES
    return (
        load(out, at),
        load(out, at + LANES),
        load(out, at + 2 * LANES),
        load(out, at + 3 * LANES),
    )


@inner
def _add_four(
    sums: Four, cells: Pointer, between: int, fill: float | None, weights: Vector
) -> Four:
    return (
        fma(_filled(cells[0], fill), weights, sums[0]),
        fma(_filled(cells[between], fill), weights, sums[1]),
        fma(_filled(cells[2 * between], fill), weights, sums[2]),
        fma(_filled(cells[3 * between], fill), weights, sums[3]),
    )


@implements(_multiply, Strided)
def _multiply_strided(
    view: Strided, fill: float | None, factor: Pointer, span: Span, out: Pointer
) -> None:
    data, between, within, p = address(view.data, 0), view.between, view.within, view.p
    # A transpose is read a few stored rows at a time, so that memory is still read in sequence.
    tile = p if within == 1 else 16
    for start in range(0, p, tile):
        # Eight sums at once hide the latency of the additions. The last may lie in the padding.
        for a in range(span[0], span[1], 8):
            low, high = _load_four(out, a), _load_four(out, a + 4)
            for j in range(start, min(start + tile, p)):
                cells, weights = advanced(data, j * within + a * between), load(factor, j * LANES)
                low = _add_four(low, cells, between, fill, weights)
                high = _add_four(high, advanced(cells, 4 * between), between, fill, weights)
            for row in range(4):
                store(out, (a + row) * LANES, low[row])
                store(out, (a + 4 + row) * LANES, high[row])


@implements(_multiply, Sparse)
def _multiply_sparse(
    view: Sparse, fill: float | None, factor: Pointer, span: Span, out: Pointer
) -> None:
    columns, data = address(view.columns, 0), address(view.data, 0)
    for i in range(*span):
        result = load(out, i * LANES)
        for e in range(view.starts[i], view.starts[i + 1]):
            result = fma(_filled(data[e], fill), load(factor, columns[e] * LANES), result)
        store(out, i * LANES, result)


class Sums(NamedTuple):
    """Totals over clusters of a view's rows, for each of its columns.

    Row h of `table` holds cluster h's sums of values. Its sums of squares lie `squares` rows
    further on, and its counts of missing cells `missing` rows. An offset of 0 leaves those out.
    """

    table: Array
    squares: int
    missing: int


def _update(view: View, changes: Array, span: Span, sums: Sums) -> None:
    raise TypeError("only kernels can call this")


@inner
def _add_cells(x: Vector, change: Pointer, position: int, sums: Sums) -> None:
    """Apply a row of `changes` to LANES columns from `position` on, whose cells are x."""
    h, sign, x = change[1], float(change[2]), vector(x, np.float64)
    if sums.missing:
        missing = address(sums.table, h + sums.missing)
        counts = load(missing, position)
        store(missing, position, where(x == x, counts, counts + sign))
        x = where(x == x, x, 0.0)
    values = address(sums.table, h)
    store(values, position, load(values, position) + sign * x)
    if sums.squares:
        squares = address(sums.table, h + sums.squares)
        store(squares, position, load(squares, position) + sign * x * x)


@implements(_update, Strided)
def _add_strided(view: Strided, changes: Array, span: Span, sums: Sums) -> None:
    if view.within == 1:
        for t in range(len(changes)):
            cells = address(view.data, changes[t, 0] * view.between)
            for j in range(span[0], span[1], LANES):
                _add_cells(load(cells, j), address(changes, t), j, sums)
        return
    # A transpose is read a square tile at a time, which also serves the changes that follow.
    tile = stack_tile(address(view.data, 0))
    for j in range(span[0], span[1], LANES):
        held = -1
        for t in range(len(changes)):
            change = address(changes, t)
            if change[0] & -LANES != held:
                held = change[0] & -LANES
                transpose(address(view.data, j * view.within + held), view.within, tile, LANES)
            _add_cells(load(tile, (change[0] - held) * LANES), change, j, sums)


@implements(_update, Sparse)
def _add_sparse(view: Sparse, changes: Array, span: Span, sums: Sums) -> None:
    columns, data = address(view.columns, 0), address(view.data, 0)
    for t in range(len(changes)):
        i, h, sign = changes[t, 0], changes[t, 1], float(changes[t, 2])
        values, squares = address(sums.table, h), address(sums.table, h + sums.squares)
        missing = address(sums.table, h + sums.missing)
        e, end = view.starts[i], view.starts[i + 1]
        beyond = end if span[0] else e
        while e < beyond:
            middle = (e + beyond) // 2
            e, beyond = (middle + 1, beyond) if columns[middle] < span[0] else (e, middle)
        while e < end and columns[e] < span[1]:
            j, x, e = columns[e], np.float64(data[e]), e + 1
            if x != x:
                missing[j] += sign
                continue
            values[j] += sign * x
            if sums.squares:
                squares[j] += sign * x * x


@kernel
def update_sums(view: View, changes: Array, span: Span, sums: Sums) -> None:
    """Update a span of `sums`, whose bounds must be multiples of LANES or the last column.

    A row of `changes` holds a row of the view, a cluster, and 1 if it joins or -1 if it leaves.
    """
    _update(view, changes, span, sums)
