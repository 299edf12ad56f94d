"""Permuting a matrix's entries within its blocks.

Only non-zero values are moved, so the cost follows their number, and a sparse matrix gets the
same permutations as its dense form. Missing cells stay where they are. Of a symmetric matrix, only
the blocks and the cells below the diagonal are permuted, and the others mirror them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..blocks.moments import Partition, sort_rows
from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.vectors import address
from ..spectrum.krylov import Krylov
from ..spectrum.lanczos import top_eigenvalue
from ..spectrum.residual import DenseResidual
from ..spectrum.stopping import Goal
from ..storage.dense import Dense, narrow
from ..storage.sparse import Sparse
from .streams import Stream, switch


class Groups(NamedTuple):
    """Group g is ``members[starts[g]:starts[g + 1]]``."""

    members: Array
    starts: Array


class BlockContents(NamedTuple):
    """The rows and columns of each cluster, and the contents of each block ``k * H + h``.

    `values` are the non-zero ones. `missing` gives, for each missing cell, the number of observed
    cells that precede it in its block, row by row. `ranks` is scratch space for n + p integers.
    """

    rows: Groups
    columns: Groups
    values: Groups
    missing: Groups
    ranks: Array
    symmetric: bool


class Placement(NamedTuple):
    """The row and the column to which each non-zero value goes. `table` is scratch space.

    In a symmetric matrix, the places of all the mirror images follow those of the values.
    """

    rows: Array
    columns: Array
    table: Array


def allocate_contents(
    n: int, p: int, K: int, H: int, values: int, missing: int, symmetric: bool = False
) -> BlockContents:
    """Room for up to (K, H) clusters, with so many non-zero values and missing cells."""

    def groups(members: int, count: int, dtype: type = np.int64) -> Groups:
        return Groups(np.empty(members, dtype), np.zeros(count + 2, np.int64))

    by_block = groups(values, K * H, np.float64), groups(missing, K * H)
    return BlockContents(
        groups(n, K), groups(p, H), *by_block, np.empty(n + p, np.int64), symmetric
    )


def allocate_placement(values: int, largest_block: int) -> Placement:
    rows, columns = np.empty((2, values), np.int64)
    return Placement(rows, columns, np.empty(6 * largest_block + 1, np.int64))


@inner
def _group_by_cluster(labels: Array, count: int, out: Groups, ranks: Array) -> None:
    """Sort the rows, or the columns, into their clusters, and note each one's place there."""
    sort_rows(Partition(labels, labels, out.members, count, count), out.starts[1:])
    for place in range(labels.size):
        ranks[out.members[place]] = place - out.starts[labels[out.members[place]]]


@inner
def _triangle(rows: int) -> int:
    """The number of cells below the diagonal in so many first rows."""
    return rows * (rows - 1) // 2


@inner
def _is_free(blocks: Partition, symmetric: bool, i: int, j: int) -> bool:
    k, h = blocks.row_labels[i], blocks.column_labels[j]
    return not symmetric or k > h or (k == h and i > j)


@kernel
def sort_contents(matrix: Sparse, blocks: Partition, out: BlockContents) -> None:
    """Overwrite `out` with the contents of the blocks, by a counting sort."""
    n, H, values, missing = blocks.row_labels.size, blocks.H, out.values, out.missing
    _group_by_cluster(blocks.row_labels, blocks.K, out.rows, out.ranks[:n])
    _group_by_cluster(blocks.column_labels, H, out.columns, out.ranks[n:])
    for block in range(blocks.K * H + 2):
        values.starts[block] = missing.starts[block] = 0
    for i in range(n):
        for e in range(matrix.starts[i], matrix.starts[i + 1]):
            if not _is_free(blocks, out.symmetric, i, matrix.columns[e]):
                continue
            block = blocks.row_labels[i] * H + blocks.column_labels[matrix.columns[e]]
            starts = missing.starts if math.isnan(matrix.data[e]) else values.starts
            starts[block + 2] += 1
    for block in range(blocks.K * H):
        values.starts[block + 2] += values.starts[block + 1]
        missing.starts[block + 2] += missing.starts[block + 1]
    # Each block's start is now one place further on. It moves to the block's end as that fills.
    for i in range(n):
        for e in range(matrix.starts[i], matrix.starts[i + 1]):
            j, x = matrix.columns[e], matrix.data[e]
            if not _is_free(blocks, out.symmetric, i, j):
                continue
            h = blocks.column_labels[j]
            block = blocks.row_labels[i] * H + h
            if math.isnan(x):
                width = out.columns.starts[h + 1] - out.columns.starts[h]
                before = out.ranks[i] * width
                if out.symmetric and blocks.row_labels[i] == h:
                    before = _triangle(out.ranks[i])
                missing.members[missing.starts[block + 1]] = before + out.ranks[n + j]
                missing.starts[block + 1] += 1
            else:
                values.members[values.starts[block + 1]] = x
                values.starts[block + 1] += 1
    for block in range(blocks.K * H):
        for e in range(missing.starts[block], missing.starts[block + 1]):
            missing.members[e] -= e - missing.starts[block]


@inner
def _find(table: Pointer, mask: int, places: Pointer, place: int) -> int:
    """The hash slot of the value at `place`, or the empty slot where it would go."""
    slot = place & mask
    while table[slot] >= 0 and places[table[slot]] != place:
        slot = (slot + 1) & mask
    return slot


@inner
def _shuffle(stream: Stream, count: int, cells: int, table: Pointer, places: Pointer) -> None:
    """Give `count` values distinct places among `cells`, uniformly.

    This is the inside-out Fisher-Yates shuffle with all the zeros inserted first, which needs no
    work. `table` finds the value at a place.
    """
    size = 1
    while size < min(cells, 3 * count):
        size *= 2
    for slot in range(size):
        table[slot] = -1
    for value in range(count):
        end = cells - count + value
        place = int(stream.generator.random() * (end + 1))
        slot = _find(table, size - 1, places, place)
        displaced, table[slot], places[value] = table[slot], value, place
        if displaced >= 0:
            table[_find(table, size - 1, places, end)], places[displaced] = displaced, end


@inner
def _missing_before(missing: Groups, block: int, place: int) -> int:
    low, high = missing.starts[block], missing.starts[block + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if missing.members[middle] <= place else (low, middle)
    return low - missing.starts[block]


@kernel
def place_values(contents: BlockContents, K: int, H: int, stream: Stream, out: Placement) -> None:
    """Draw one permutation of every block."""
    rows, columns, values, missing = (
        contents.rows,
        contents.columns,
        contents.values,
        contents.missing,
    )
    for block in range(K * H):
        k, h = block // H, block % H
        width = columns.starts[h + 1] - columns.starts[h]
        is_triangle = contents.symmetric and k == h
        cells = _triangle(width) if is_triangle else (rows.starts[k + 1] - rows.starts[k]) * width
        cells -= missing.starts[block + 1] - missing.starts[block]
        first, last = values.starts[block], values.starts[block + 1]
        places = address(out.rows, first)
        _shuffle(stream, last - first, cells, address(out.table, 0), places)
        for e in range(first, last):
            cell = out.rows[e] + _missing_before(missing, block, out.rows[e])
            if is_triangle:
                row = int(0.5 + math.sqrt(2 * cell + 0.25))
                row -= _triangle(row) > cell  # The root of a large number may round up.
                column = cell - _triangle(row)
            else:
                row = int(cell / width)
                column = cell - row * width
            out.rows[e] = rows.members[rows.starts[k] + row]
            out.columns[e] = columns.members[columns.starts[h] + column]
    count = values.starts[K * H]
    for e in range(count if contents.symmetric else 0):
        out.rows[count + e], out.columns[count + e] = out.columns[e], out.rows[e]


@kernel
def scatter(values: Array, placement: Placement, out: Array) -> None:
    """Overwrite the cells of `out` that are not NaN with the placed values, and zeros."""
    cells = address(out, 0)
    for j in range(out.size):
        cells[j] = 0.0 if cells[j] == cells[j] else np.nan
    for e in range(values.size):
        address(out, placement.rows[e])[placement.columns[e]] = values[e]


class PermutedCopy(NamedTuple):
    """One thread's dense permuted matrix, and the space to draw it and to solve it."""

    cells: Dense
    placement: Placement
    krylov: Krylov


@kernel
def resample(
    contents: BlockContents,
    residual: DenseResidual,
    copy: PermutedCopy,
    stream: Stream,
    states: Array,
    goal: Goal,
    out: Array,
) -> None:
    """Fill `out` with the top eigenvalues of permutations, one for each row of stream states.

    A permutation keeps every block's moments, so the model in `residual` serves them all. Its
    cells must be the copy's, and are overwritten. The stream stands alone, since Numba finds the
    type of an argument that holds a generator in Python, part by part.
    """
    cells, K, H = (
        residual.cells,
        residual.standardizer.partition.K,
        residual.standardizer.partition.H,
    )
    for r in range(out.size):
        switch(stream, states, r)
        place_values(contents, K, H, stream, copy.placement)
        scatter(contents.values.members, copy.placement, cells.values)
        narrow(cells, np.int64(0), len(cells.values))
        out[r] = top_eigenvalue(residual, copy.krylov, goal)
