"""Permuting a matrix's entries within its blocks.

Only non-zero values are moved, so the cost follows their number, and a sparse matrix gets the
same permutations as its dense form. Holes stay where they are.
"""

from typing import Any, NamedTuple

import numpy as np

from ..machine.jit import Array, inner, kernel
from ..machine.simd import address
from ..spectrum.lanczos import Goal, Krylov, top_eigenvalue
from ..spectrum.residual import DenseResidual
from ..storage.cells import narrow
from .streams import Stream, switch


class Groups(NamedTuple):
    """Group g is ``members[starts[g]:starts[g + 1]]``."""

    members: Array
    starts: Array


class BlockContents(NamedTuple):
    """The rows and columns of each cluster, and the contents of each block ``k * H + h``.

    `values` are the non-zero ones. `holes` gives, for each hole, the number of cells with data
    that precede it in its block, row by row.
    """

    rows: Groups
    columns: Groups
    values: Groups
    holes: Groups


class Placement(NamedTuple):
    """The row and the column to which each non-zero value goes. `table` is scratch space."""

    rows: Array
    columns: Array
    table: Array


def allocate_placement(contents: BlockContents) -> Placement:
    rows, columns = np.empty((2, contents.values.members.size), np.int64)
    largest = int(np.diff(contents.values.starts).max())
    return Placement(rows, columns, np.empty(6 * largest + 1, np.int64))


@inner
def _find(table: Any, mask: int, places: Any, place: int) -> int:
    """The hash slot of the value at `place`, or the empty slot where it would go."""
    slot = place & mask
    while table[slot] >= 0 and places[table[slot]] != place:
        slot = (slot + 1) & mask
    return slot


@inner
def _shuffle(generator: Any, count: int, cells: int, table: Any, places: Any) -> None:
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
        place = int(generator.random() * (end + 1))
        slot = _find(table, size - 1, places, place)
        displaced, table[slot], places[value] = table[slot], value, place
        if displaced >= 0:
            table[_find(table, size - 1, places, end)], places[displaced] = displaced, end


@inner
def _holes_before(holes: Groups, block: int, place: int) -> int:
    low, high = holes.starts[block], holes.starts[block + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if holes.members[middle] <= place else (low, middle)
    return low - holes.starts[block]


@kernel
def place_values(contents: BlockContents, stream: Stream, out: Placement) -> None:
    """Draw one permutation of every block."""
    rows, columns, values, holes = contents
    H = columns.starts.size - 1
    for block in range(values.starts.size - 1):
        k, h = block // H, block % H
        width = columns.starts[h + 1] - columns.starts[h]
        cells = (rows.starts[k + 1] - rows.starts[k]) * width
        cells -= holes.starts[block + 1] - holes.starts[block]
        first, last = values.starts[block], values.starts[block + 1]
        places = address(out.rows, first)
        _shuffle(stream.generator, last - first, cells, address(out.table, 0), places)
        for e in range(first, last):
            cell = out.rows[e] + _holes_before(holes, block, out.rows[e])
            row = int(cell / width)
            out.rows[e] = rows.members[rows.starts[k] + row]
            out.columns[e] = columns.members[columns.starts[h] + cell - row * width]


@kernel
def scatter(values: Array, placement: Placement, out: Array) -> None:
    """Overwrite the cells of `out` that are not NaN with the placed values, and zeros."""
    cells = address(out, 0)
    for j in range(out.size):
        cells[j] = 0.0 if cells[j] == cells[j] else np.nan
    for e in range(values.size):
        address(out, placement.rows[e])[placement.columns[e]] = values[e]


@kernel
def resample(
    contents: BlockContents,
    streams: tuple[Stream, Array],
    placement: Placement,
    residual: DenseResidual,
    space: Krylov,
    goal: Goal,
    out: Array,
) -> None:
    """Fill `out` with the top eigenvalues of permutations, one for each row of stream states.

    A permutation keeps every block's moments, so the model in `residual` serves them all. Its
    cells are overwritten.
    """
    stream, states = streams
    for r in range(out.size):
        switch(stream, states, r)
        place_values(contents, stream, placement)
        scatter(contents.values.members, placement, residual.cells.values)
        narrow(residual.cells, np.int64(0), space.left.size)
        out[r] = top_eigenvalue(residual, space, goal)
