"""A float32 copy of a matrix whose rows and columns are ordered by their content.

What is computed from the copy cannot depend on the order of the input's rows, to the last bit.

The spectral method reaches the cells only through `CanonicalCopy`. In kernels that is a
`DenseCopy`, and in Python a `Canonical` of `_clustering`, which shares each step among threads.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..compiler.jit import Array, implements, inner, kernel
from ..families._registry import has_own_variance
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES
from ..storage.dense import Summary
from ..storage.sparse import Sparse
from ..ward.pieces import Workers, is_stopped
from .keys import Keys, dense_keys, invert, seed_keys, sort_keys
from .reassign import Scoring, Sides, alternate
from .units import Units, allocate_extremes, copy_in_order, units_for, winsorised_range
from .views import Strided, Sums, multiply, update_sums

_MOST_REFINEMENTS = 4
_CELLS_IN_A_PIECE = 2**22


class CanonicalCopy(Protocol):
    """The copy as the spectral method sees it. Axis 0 is the rows, and axis 1 the columns.

    Row i of the copy is row ``orders[0][i]`` of the matrix. Identical rows lie together, and share
    a number in ``groups[0]``. The same holds for the columns.
    """

    @property
    def orders(self) -> tuple[Array, Array]: ...
    @property
    def groups(self) -> tuple[Array, Array]: ...
    @property
    def has_missing(self) -> bool: ...
    @property
    def workers(self) -> Workers: ...

    def add_keys(self, values: Array | Sparse, units: Units, weights: Keys, out: Keys) -> None:
        """`dense_keys` or `sparse_keys` for all rows of the matrix."""

    def add_changes(self, axis: int, changes: Array, sums: Sums) -> None:
        """`update_sums` in full, for changes to an axis's clusters."""

    def add_product(self, axis: int, fill: float, factor: Array, out: Array) -> None:
        """`multiply` in full, by the copy or, for axis 1, by its transpose."""

    def reassign(self, sides: Sides, scoring: Scoring, fresh: bool) -> bool:
        """`alternate` on the copy."""


# Kernels cannot call methods, so each has a function.
def add_keys(
    copy: CanonicalCopy, values: Array | Sparse, units: Units, weights: Keys, out: Keys
) -> None:
    copy.add_keys(values, units, weights, out)


def add_changes(copy: CanonicalCopy, axis: int, changes: Array, sums: Sums) -> None:
    copy.add_changes(axis, changes, sums)


def add_product(copy: CanonicalCopy, axis: int, fill: float, factor: Array, out: Array) -> None:
    copy.add_product(axis, fill, factor, out)


def reassign(copy: CanonicalCopy, sides: Sides, scoring: Scoring, fresh: bool) -> bool:
    return copy.reassign(sides, scoring, fresh)


class DenseCopy(NamedTuple):
    """The `CanonicalCopy` of a dense matrix without missing cells, for kernels.

    `views` read `cells` as it is and transposed. `keys` and `extremes` are scratch space.
    """

    cells: Array
    views: tuple[Strided, Strided]
    orders: tuple[Array, Array]
    groups: tuple[Array, Array]
    has_missing: bool
    keys: Keys
    extremes: Array
    workers: Array

    def add_keys(self, values: Array | Sparse, units: Units, weights: Keys, out: Keys) -> None:
        dense_keys(values, units, weights, (np.int64(0), self.orders[0].size), out)

    def add_changes(self, axis: int, changes: Array, sums: Sums) -> None:
        update_sums(self.views[axis], changes, (np.int64(0), self.views[axis].p), sums)

    def add_product(self, axis: int, fill: float, factor: Array, out: Array) -> None:
        multiply(self.views[axis], None, factor, (np.int64(0), self.orders[axis].size), out)

    def reassign(self, sides: Sides, scoring: Scoring, fresh: bool) -> bool:
        return alternate(self.views, sides, scoring, fresh)


implements(add_keys, DenseCopy)(DenseCopy.add_keys)
implements(add_changes, DenseCopy)(DenseCopy.add_changes)
implements(add_product, DenseCopy)(DenseCopy.add_product)
implements(reassign, DenseCopy)(DenseCopy.reassign)


def allocate_cells(n: int, p: int) -> tuple[Array, tuple[Strided, Strided]]:
    """Room for the cells, with zeros in the padding, and its two views."""
    # An odd number of cache lines in a row spreads each column over all of the cache's sets.
    width = padded(p) | LANES
    cells = aligned((padded(n), width), np.float32, zeroed=False)
    cells[n:] = cells[:, p:] = 0
    return cells, (Strided(cells.ravel(), width, 1, p), Strided(cells.ravel(), 1, width, n))


def allocate_indices(n: int, p: int) -> tuple[Array, Array]:
    return np.empty(n, np.int64), np.empty(p, np.int64)


def allocate_keys(n: int, p: int) -> Keys:
    """The scratch space of `order_by_content`: three keys for each row and column."""
    return Keys(np.empty((3, n), np.uint64), np.empty((3, p), np.uint64))


def allocate_copy(n: int, p: int, stop: Array) -> DenseCopy:
    orders, groups = allocate_indices(n, p), allocate_indices(n, p)
    scratch = allocate_keys(n, p), allocate_extremes(n, p)
    return DenseCopy(*allocate_cells(n, p), orders, groups, False, *scratch, stop)


@inner
def choose_units(
    copy: CanonicalCopy, stored: Array, summary: Summary, family: int, extremes: Array
) -> Units:
    """Units for a matrix whose cells are 0 or in the 2-D `stored`. Counts are not winsorised."""
    low, high = summary.low, summary.high
    zeros = copy.orders[0].size * copy.orders[1].size - stored.size
    for first in range(0, stored.size if has_own_variance(family) else 0, _CELLS_IN_A_PIECE):
        span = first, min(first + _CELLS_IN_A_PIECE, stored.size)
        low, high = winsorised_range(stored, span, zeros, summary, extremes)
        # A narrow range may yet widen. A whole one is final, once the rest is not constant.
        whole = low == summary.low and high == summary.high and extremes[0, 0] < -extremes[1, 0]
        if whole or is_stopped(copy.workers):
            break
    return units_for(low, high)


@inner
def order_by_content(
    copy: CanonicalCopy, values: Array | Sparse, units: Units, space: Keys
) -> None:
    """Fill in the copy's `orders` and `groups`, by sorting hashes of the rows and of the columns.

    A row's key is a hash of its values and of their columns' keys, and conversely. A few rounds
    refine them. Columns that still tie are told apart by position, and then different rows differ.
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
    copy: CanonicalCopy, values: Array | Sparse, units: Units, known: Keys, weights: Keys, out: Keys
) -> None:
    for axis in range(2):
        seed_keys(known[axis], weights[axis], out[axis])
    add_keys(copy, values, units, weights, out)


@kernel
def fill_copy(copy: DenseCopy, values: Array, summary: Summary, family: int) -> Units:
    """Make it the copy of these values, and return its units."""
    units = choose_units(copy, values, summary, family, copy.extremes)
    order_by_content(copy, values, units, copy.keys)
    copy_in_order(values, units, copy.orders[0], copy.orders[1], copy.cells)
    return units
