"""The spectral clusterer's copy of any matrix, with each step on it shared among threads.

`_kernels.spectral.canonical` describes the copy and the steps. Their results do not depend on how
the work is cut, to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np

from .._data.matrix import SMALL, Matrix, row_spans
from .._kernels.compiler.jit import Array, Span
from .._kernels.simd.buffers import padded
from .._kernels.spectral.assignment import Assignment, accept, propose
from .._kernels.spectral.canonical import (
    allocate_cells,
    allocate_indices,
    allocate_keys,
    choose_units,
    order_by_content,
)
from .._kernels.spectral.keys import Keys, dense_keys, sparse_keys
from .._kernels.spectral.reassign import Scoring, Sides, alternate, fit_coefficients
from .._kernels.spectral.units import Units, allocate_extremes, convert, copy_in_order
from .._kernels.spectral.views import Strided, Sums, View, multiply, update_sums
from .._kernels.storage.sparse import Sparse
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool, spans


def pieces(count: int, work: int) -> list[Span]:
    """``range(count)`` in spans of whole vectors, which share `work` in parts of about SMALL."""
    parts = 1 << (max(work - 1, 0) // SMALL).bit_length()
    return spans(count, padded(-(-count // parts)))


class Canonical:
    """A `CanonicalCopy` in `units`. `views` holds it and its transpose.

    `work` is the cost of one pass over it, counted in dense cells.
    """

    def __init__(self, matrix: Matrix, family: int, pool: ThreadPool) -> None:
        self.shape, self.has_missing = matrix.shape, matrix.summary.missing > 0
        self.work = 4 * matrix.values.nnz if matrix.is_sparse else matrix.values.size
        require_memory((7 if matrix.is_sparse else 4) * self.work, "The spectral clusterer's copy")
        self.workers = pool
        self.orders, self.groups = allocate_indices(*self.shape), allocate_indices(*self.shape)
        values = matrix.sparse if matrix.is_sparse else matrix.values
        stored = values.data[None] if matrix.is_sparse else values
        extremes = allocate_extremes(*self.shape)
        self.units = choose_units(self, stored, matrix.summary, family, extremes)
        order_by_content(self, values, self.units, allocate_keys(*self.shape))
        copy = self._sparse_copy if matrix.is_sparse else self._dense_copy
        self.views: tuple[View, View] = copy(matrix.values)

    def add_keys(self, values: Array | Sparse, units: Units, weights: Keys, out: Keys) -> None:
        add = sparse_keys if isinstance(values, Sparse) else dense_keys
        parts = pieces(self.shape[0], self.work)
        shares = np.zeros((min(self.workers.size, len(parts)), self.shape[1]), np.uint64)

        def work(thread: int) -> None:
            for span in parts[thread :: len(shares)]:
                self.workers.check()
                add(values, units, weights, span, Keys(out.rows, shares[thread]))

        self.workers.map(work, range(len(shares)))
        out.columns[:] += shares.sum(axis=0)

    def add_product(self, axis: int, fill: float, factor: Array, out: Array) -> None:
        view, parts = self.views[axis], pieces(self.shape[axis], self.work)
        at_missing = fill if self.has_missing else None
        self.workers.map(lambda span: multiply(view, at_missing, factor, span, out), parts)

    def reassign(self, sides: Sides, scoring: Scoring, fresh: bool) -> bool:
        self.workers.check()
        if self.work + sum(self.shape) * _coefficients(sides[0]) // 8 <= SMALL:
            return alternate(self.views, sides, scoring, fresh)
        return alternate.py_func((_Axis(self, 0), _Axis(self, 1)), sides, scoring, fresh)

    def add_changes(self, axis: int, changes: Array, sums: Sums) -> None:
        view, length = self.views[axis], self.shape[1 - axis]
        parts, batches = pieces(length, self.work * len(changes) // self.shape[axis]), [changes]
        if isinstance(view, Sparse):
            # Each part costs a search in every row, so there are few, and they go in batches.
            batches = np.array_split(changes, len(parts))
            parts = spans(length, padded(-(-length // min(self.workers.size, len(parts)))))

        def work(span: Span) -> None:
            for batch in batches:
                self.workers.check()
                update_sums(view, batch, span, sums)

        self.workers.map(work, parts)

    def _dense_copy(self, values: Array) -> tuple[Strided, Strided]:
        (copy, views), (rows, columns) = allocate_cells(*self.shape), self.orders

        def fill(span: Span) -> None:
            copy_in_order(values, self.units, rows[slice(*span)], columns, copy[slice(*span)])

        self.workers.map(fill, row_spans(self.shape))
        return views

    def _sparse_copy(self, values: Any) -> tuple[Sparse, Sparse]:
        data = np.empty(values.nnz, np.float32)
        convert(values.data, self.units, data)
        places = np.argsort(self.orders[1]).astype(values.indices.dtype)[values.indices]
        self.workers.check()
        copy = type(values)((data, places, values.indptr), self.shape)[self.orders[0]]
        del data, places
        self.workers.check()
        copy = copy.tocsc()  # Each change of format sorts the indices.
        columns = _as_view(copy, self.shape[0])
        self.workers.check()
        return _as_view(copy.tocsr(), self.shape[1]), columns


class _Axis(NamedTuple):
    """A `SharedView`: the copy, or for axis 1 its transpose."""

    copy: Canonical
    axis: int

    def take_turn(
        self, side: Assignment, other: Assignment, changes: Array, scoring: Scoring, least: float
    ) -> int:
        self.copy.add_changes(self.axis, changes, side.sums)
        fit_coefficients(side, other, scoring)
        n = side.labels.size
        parts = pieces(n, n * _coefficients(side) // 8)
        self.copy.workers.map(lambda span: propose(side, span), parts)
        return accept(side, least)


def _coefficients(side: Assignment) -> int:
    return len(side.rule) * len(side.sums.table)


def _as_view(compressed: Any, length: int) -> Sparse:
    indices = compressed.indices.astype(np.int32, copy=False)
    return Sparse(compressed.indptr.astype(np.int64), indices, compressed.data, length)
