"""A float32 copy of a matrix whose rows and columns are ordered by their content.

What is computed from the copy cannot depend on the order of the input's rows, to the last bit.

The spectral method reaches the cells only through the four steps that open this file. In kernels
the copy is a `DenseCopy`, and a step is one call. In Python it is a `Canonical` of `_clustering`,
whose methods share a step among threads. The functions that lead the method run either way.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, implements, inner, kernel
from ..families._registry import has_own_variance
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES
from ..storage.dense import Summary
from ..storage.sparse import Sparse
from ..ward.pieces import is_stopped
from .keys import Keys, dense_keys, invert, seed_keys, sort_keys
from .lines import Strided, Sums, multiply, update_sums
from .reassign import Scoring, Sides, settle
from .units import Units, allocate_extremes, copy_in_order, narrow_range, units_for

# A `DenseCopy`, or a `Canonical`.
Copy = Any
_MOST_REFINEMENTS = 4
_CELLS_IN_A_PIECE = 2**22


def add_keys(copy: Copy, values: Array | Sparse, units: Units, weights: Keys, out: Keys) -> None:
    """`dense_keys` or `sparse_keys` for all rows."""
    copy.add_keys(values, units, weights, out)


def add_lines(copy: Copy, axis: int, changes: Array, sums: Sums) -> None:
    """`update_sums` at all positions, for changes to the lines of an axis."""
    copy.update(axis, changes, sums)


def multiply_lines(copy: Copy, axis: int, fill: float, factor: Array, out: Array) -> None:
    """`multiply` for all lines of an axis."""
    copy.multiply(axis, fill, factor, out)


def settle_lines(copy: Copy, sides: Sides, scoring: Scoring, fresh: bool) -> bool:
    """`settle` on the copy's lines."""
    return copy.settle(sides, scoring, fresh)


class DenseCopy(NamedTuple):
    """Line i of ``lines[axis]`` is row or column ``orders[axis][i]`` of the matrix.

    Both read `cells`. Identical lines lie together, and share a number in ``groups[axis]``.
    `keys` and `extremes` are scratch space, and `workers` is the flag for `is_stopped`.
    """

    cells: Array
    lines: tuple[Strided, Strided]
    orders: tuple[Array, Array]
    groups: tuple[Array, Array]
    has_holes: bool
    keys: Keys
    extremes: Array
    workers: Array


def allocate_lines(n: int, p: int) -> tuple[Array, tuple[Strided, Strided]]:
    """Room for the cells, with zeros in the padding, and the same as rows and as columns."""
    # An odd number of cache lines in a row spreads each column over all of the cache's sets.
    width = padded(p) | LANES
    cells = aligned((padded(n), width), np.float32, zeroed=False)
    cells[n:] = cells[:, p:] = 0
    return cells, (Strided(cells.ravel(), width, 1, p), Strided(cells.ravel(), 1, width, n))


def allocate_indices(n: int, p: int) -> tuple[Array, Array]:
    return np.empty(n, np.int64), np.empty(p, np.int64)


def allocate_keys(n: int, p: int) -> Keys:
    """The scratch space of `order_lines`: three keys for each line."""
    return Keys(np.empty((3, n), np.uint64), np.empty((3, p), np.uint64))


def allocate_copy(n: int, p: int, stop: Array) -> DenseCopy:
    orders, groups = allocate_indices(n, p), allocate_indices(n, p)
    scratch = allocate_keys(n, p), allocate_extremes(n, p)
    return DenseCopy(*allocate_lines(n, p), orders, groups, False, *scratch, stop)


@implements(add_keys, DenseCopy)
def _add_keys(copy: DenseCopy, values: Array, units: Units, weights: Keys, out: Keys) -> None:
    dense_keys(values, units, weights, (np.int64(0), len(values)), out)


@implements(add_lines, DenseCopy)
def _add_lines(copy: DenseCopy, axis: int, changes: Array, sums: Sums) -> None:
    update_sums(copy.lines[axis], changes, (np.int64(0), copy.lines[axis].p), sums)


@implements(multiply_lines, DenseCopy)
def _multiply_lines(copy: DenseCopy, axis: int, fill: float, factor: Array, out: Array) -> None:
    multiply(copy.lines[axis], None, factor, (np.int64(0), copy.orders[axis].size), out)


@implements(settle_lines, DenseCopy)
def _settle_lines(copy: DenseCopy, sides: Sides, scoring: Scoring, fresh: bool) -> bool:
    return settle(copy.lines, sides, scoring, fresh)


@inner
def choose_units(
    copy: Copy, stored: Array, summary: Summary, family: int, extremes: Array
) -> Units:
    """Units for a matrix whose cells are 0 or in the 2-D `stored`. Only reals can be wild."""
    low, high = summary.low, summary.high
    zeros = copy.orders[0].size * copy.orders[1].size - stored.size
    for first in range(0, stored.size if has_own_variance(family) else 0, _CELLS_IN_A_PIECE):
        span = first, min(first + _CELLS_IN_A_PIECE, stored.size)
        low, high = narrow_range(stored, span, zeros, summary, extremes)
        # A narrow range may yet widen. A whole one is final, once the rest is not constant.
        whole = low == summary.low and high == summary.high and extremes[0, 0] < -extremes[1, 0]
        if whole or is_stopped(copy.workers):
            break
    return units_for(low, high)


@inner
def order_lines(copy: Copy, values: Array | Sparse, units: Units, space: Keys) -> None:
    """Fill in the copy's `orders` and `groups`, from keys that are equal for identical lines.

    A line's key covers its values and the keys of the lines that they lie in, refined for a few
    rounds. Columns that still tie are told apart by position, and then different rows differ.
    """
    keys, weights = Keys(space.rows[0], space.columns[0]), Keys(space.rows[1], space.columns[1])
    spare, orders, groups = Keys(space.rows[2], space.columns[2]), copy.orders, copy.groups
    keys.rows[:] = 0
    keys.columns[:] = 0
    distinct, stalled = 2, False
    for step in range(_MOST_REFINEMENTS + 1):
        last = stalled or step == _MOST_REFINEMENTS
        out = keys
        if last:
            invert(orders[1], spare.columns)
            by_place = Keys(keys.rows, spare.columns)
            _refine(copy, values, units, by_place, weights, by_place)
            out = Keys(spare.rows, keys.columns)
        _refine(copy, values, units, keys, weights, out)
        count = 0
        for axis in range(2):
            count += sort_keys(keys[axis], orders[axis], groups[axis])
        if last or count == keys.rows.size + keys.columns.size:
            break
        distinct, stalled = count, count == distinct


@inner
def _refine(
    copy: Copy, values: Array | Sparse, units: Units, known: Keys, weights: Keys, out: Keys
) -> None:
    for axis in range(2):
        seed_keys(known[axis], weights[axis], out[axis])
    add_keys(copy, values, units, weights, out)


@kernel
def fill_copy(copy: DenseCopy, values: Array, summary: Summary, family: int) -> Units:
    """Make it the copy of these values, and return its units."""
    units = choose_units(copy, values, summary, family, copy.extremes)
    order_lines(copy, values, units, copy.keys)
    copy_in_order(values, units, copy.orders[0], copy.orders[1], copy.cells)
    return units
