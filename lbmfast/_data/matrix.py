"""A checked matrix, in the forms that the kernels read."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.storage.dense import SMALL as SMALL
from .._kernels.storage.dense import (
    UINT8,
    Dense,
    Storage,
    Summary,
    allocate_dense,
    choose_storage,
    narrow,
    rows_per_piece,
)
from .._kernels.storage.sinkhorn import MOST_SINKHORN_ROUNDS, sinkhorn_round
from .._kernels.storage.sparse import Sparse
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool, spans


def row_spans(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """The rows, in pieces of about SMALL cells."""
    return spans(shape[0], rows_per_piece(shape[1]))


def compressed_rows(values: Any) -> Sparse:
    """A canonical ``csr_array`` as the kernels take it."""
    starts = np.require(values.indptr, np.int64, ("C", "A", "W"))
    columns = np.require(values.indices, np.int32, ("C", "A", "W"))
    data = np.require(values.data, np.float64, ("C", "A", "W"))
    return Sparse(starts, columns, data, values.shape[1])


def _compressed_places(mask: Array) -> tuple[Array, Array]:
    """The row starts and the columns of the true cells, in far less memory than SciPy takes."""
    columns = np.broadcast_to(np.arange(mask.shape[1], dtype=np.int32), mask.shape)[mask]
    return np.append(0, np.count_nonzero(mask, axis=1).cumsum()), columns


def times_power_of_two(values: Any, exponent: int) -> Any:
    """Dense or sparse values times ``2**exponent``, which is exact."""
    if exponent:
        values = values.copy()
        stored = values if isinstance(values, np.ndarray) else values.data
        np.ldexp(stored, exponent, out=stored)
    return values


@dataclass(eq=False)
class Matrix:
    """A matrix without infinities, which nothing may write to.

    `values` is a C-ordered float64 array or a canonical ``csr_array``, with NaN in missing cells.
    It is the input times ``2**-exponent``, where `exponent` is 0 unless squares would overflow or
    vanish.
    """

    values: Any
    summary: Summary
    row_names: tuple[Any, ...] | None = None
    column_names: tuple[Any, ...] | None = None
    exponent: int = 0
    _cells: Dense | None = field(default=None, init=False, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def magnitude(self) -> int:
        """The exponent of the least power of two that exceeds every value's size."""
        return math.frexp(max(-self.summary.low, self.summary.high))[1]

    @cached_property
    def storage(self) -> Storage:
        return choose_storage(self.summary, math.prod(self.shape))

    @cached_property
    def sparse(self) -> Sparse:
        return compressed_rows(self.values)

    @property
    def is_plain(self) -> bool:
        """Whether the matrix is dense, complete and in its own units, as compiled trials need."""
        return self.is_dense_as_given and not self.summary.missing

    @property
    def is_dense_as_given(self) -> bool:
        """Whether the matrix is dense and in its own units, with or without missing cells."""
        return not (self.is_sparse or self.exponent)

    @property
    def uint8_copy(self) -> Array | None:
        """The narrow copy, if it has been made and holds bytes."""
        return self._cells.uint8 if self._cells and self.storage.kind == UINT8 else None

    def dense_values(self) -> Array:
        return self.values.toarray() if self.is_sparse else self.values

    def nonzero_cells(self) -> Sparse:
        """The cells that are not 0, including the missing ones, whatever the storage."""
        if self.is_sparse:
            return self.sparse
        starts, columns = _compressed_places(mask := self.values != 0)
        return Sparse(starts, columns, self.values[mask], self.shape[1])

    def original_values(self) -> Any:
        """The values in the input's own units."""
        return times_power_of_two(self.values, self.exponent)

    def cells(self, pool: ThreadPool) -> Dense:
        """The dense values with their narrow copy, which is made at the first request."""
        if self._cells is None:
            require_memory(4 * self.values.size, "The working copy of the matrix")
            cells = allocate_dense(self.values, self.storage)
            pool.map(lambda span: narrow(cells, *span), row_spans(self.shape))
            self._cells = cells
        return self._cells

    @cached_property
    def missing(self) -> Any:
        """A ``csr_array`` with a 1 at each missing cell."""
        from scipy.sparse import csr_array

        if not self.is_sparse:
            starts, columns = _compressed_places(np.isnan(self.values))
            starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
            return csr_array((np.ones(columns.size), columns, starts), self.shape)
        result = self.values.copy()
        result.data = np.isnan(result.data).astype(np.float64)
        result.eliminate_zeros()
        return result

    @cached_property
    def observed(self) -> tuple[Array, Array]:
        """How many cells with data each row has, and each column."""
        n, p = self.shape
        if not self.summary.missing:
            return np.full(n, p), np.full(p, n)
        return p - np.diff(self.missing.indptr), n - (np.ones(n) @ self.missing).astype(np.int64)

    @cached_property
    def effective_shape(self) -> tuple[int, int]:
        """The shape without the rows and columns that have no data."""
        if not self.summary.missing:
            return self.shape
        return int(np.count_nonzero(self.observed[0])), int(np.count_nonzero(self.observed[1]))

    @cached_property
    def scales(self) -> tuple[Array, Array]:
        """Row and column factors that give an incomplete residual the variance of a full one.

        Sinkhorn's iteration scales the mask until each row sums to p and each column to n, which
        is the condition under which the top eigenvalue keeps its centring.
        """
        if not self.summary.missing:
            return np.ones(self.shape[0]), np.ones(self.shape[1])
        rows, columns = ((counts > 0).astype(np.float64) for counts in self.observed)
        observed = tuple(counts.astype(np.int64) for counts in self.observed)
        missing = compressed_rows(self.missing)[:2], observed, self.effective_shape
        for _ in range(MOST_SINKHORN_ROUNDS):
            if sinkhorn_round(*missing, (rows, columns), np.empty(columns.size)):
                break
        return np.sqrt(rows), np.sqrt(columns)

    @property
    def imbalance(self) -> float:
        """The largest relative excess of a row's variance over a full row's, despite `scales`."""
        if not self.summary.missing:
            return 0.0
        rows, columns = (factors**2 for factors in self.scales)
        variances = rows * (columns.sum() - self.missing @ columns)
        return float(variances.max()) / self.effective_shape[1] - 1
