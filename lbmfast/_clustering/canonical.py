"""A copy of a matrix whose rows and columns are ordered by their content.

What is computed from the copy cannot depend on the order of the input's rows, to the last bit.
"""

import math
from typing import Any

import numpy as np

from .._data.matrix import SMALL, Matrix, row_spans
from .._kernels.families._registry import has_own_variance, infer_family
from .._kernels.fitting.lines import (
    Keys,
    Span,
    Strided,
    Sums,
    Units,
    convert,
    copy_in_order,
    dense_keys,
    sparse_keys,
    update_sums,
)
from .._kernels.machine.buffers import aligned, padded
from .._kernels.machine.jit import Array
from .._kernels.machine.simd import LANES
from .._kernels.storage.sparse import Sparse
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool, spans

_MOST_REFINEMENTS = 4


def scrambled(numbers: Array) -> Array:
    """Odd uint64 numbers that look random, as a fixed function of the given ones."""
    result = numbers.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        result *= np.uint64(0x9E3779B97F4A7C15)
        result ^= result >> np.uint64(29)
    return result | np.uint64(1)


def pieces(count: int, work: int) -> list[Span]:
    """``range(count)`` in spans of whole vectors, which share `work` in parts of about SMALL."""
    parts = 1 << (max(work - 1, 0) // SMALL).bit_length()
    return spans(count, padded(-(-count // parts)))


class Canonical:
    """Line i of ``lines[axis]`` is row or column ``orders[axis][i]`` of the matrix, in `units`.

    Identical lines lie together, and share a number in ``kinds[axis]``. `work` measures one pass.
    """

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        self.shape, self.has_holes = matrix.shape, matrix.summary.holes > 0
        self.work = 4 * matrix.values.nnz if matrix.is_sparse else matrix.values.size
        require_memory((7 if matrix.is_sparse else 4) * self.work, "The spectral clusterer's copy")
        self.units, self.pool = _units(matrix, pool), pool
        keys = _content_keys(matrix, self.units, pieces(self.shape[0], self.work), pool)
        self.orders = [np.argsort(side, kind="stable") for side in keys]
        self.kinds = [np.unique(np.sort(side), return_inverse=True)[1] for side in keys]
        copy = self._sparse_copy if matrix.is_sparse else self._dense_copy
        self.lines: tuple[Any, Any] = copy(matrix.values, pool)

    def update(self, axis: int, changes: Array, sums: Sums) -> None:
        """`update_sums` for changes to the lines of an axis, shared among the threads."""
        lines, length = self.lines[axis], self.shape[1 - axis]
        parts, batches = pieces(length, self.work * len(changes) // self.shape[axis]), [changes]
        if isinstance(lines, Sparse):
            # Each part costs a search in every line, so there are few, and they go in batches.
            batches = np.array_split(changes, len(parts))
            parts = spans(length, padded(-(-length // min(self.pool.size, len(parts)))))

        def work(span: Span) -> None:
            for batch in batches:
                self.pool.check()
                update_sums(lines, batch, span, sums)

        self.pool.map(work, parts)

    def _dense_copy(self, values: Array, pool: ThreadPool) -> tuple[Strided, Strided]:
        (n, p), (rows, columns) = self.shape, self.orders
        # An odd number of cache lines in a row spreads each column over all of the cache's sets.
        width = padded(p) | LANES
        copy = aligned((padded(n), width), np.float32, zeroed=False)
        copy[n:] = copy[:, p:] = 0

        def fill(span: Span) -> None:
            copy_in_order(values, self.units, rows[slice(*span)], columns, copy[slice(*span)])

        pool.map(fill, row_spans(self.shape))
        return Strided(copy.ravel(), width, 1, p), Strided(copy.ravel(), 1, width, n)

    def _sparse_copy(self, values: Any, pool: ThreadPool) -> tuple[Sparse, Sparse]:
        data = np.empty(values.nnz, np.float32)
        convert(values.data, self.units, data)
        places = np.argsort(self.orders[1]).astype(values.indices.dtype)[values.indices]
        pool.check()
        copy = type(values)((data, places, values.indptr), self.shape)[self.orders[0]]
        del data, places
        pool.check()
        copy = copy.tocsc()  # Each change of format sorts the indices.
        columns = _as_lines(copy, self.shape[0])
        pool.check()
        return _as_lines(copy.tocsr(), self.shape[1]), columns


def _units(matrix: Matrix, pool: ThreadPool) -> Units:
    """Zeros stay zeros, the range becomes at most 1, and binary data stay binary."""
    low, high = matrix.summary[:2]
    if has_own_variance(infer_family(matrix.summary)):
        lower, upper = _fences(matrix, pool)
        if low <= 0 <= high:
            lower, upper = min(lower, 0.0), max(upper, 0.0)
        low, high = max(low, lower), min(high, upper)
    fraction, exponent = math.frexp(high - low)
    scale = math.ldexp(1.0, min((fraction == 0.5) - exponent, 1000))
    return Units(min(max(0.0, low), high), scale, low, high)


def _fences(matrix: Matrix, pool: ThreadPool) -> tuple[float, float]:
    """Bounds for wild cells, one of which could outweigh all the others in a sum of squares.

    With half a line's worth of cells set aside at each end, the bounds lie as far beyond the rest
    as the rest is wide. They are infinite if the rest is constant or no cell is so far out.
    """
    count = min(matrix.shape) // 2 + 1
    stored = matrix.values.data if matrix.is_sparse else matrix.values.ravel()
    extremes = np.zeros(min(2 * count, math.prod(matrix.shape) - stored.size))
    fences = -math.inf, math.inf
    for span in spans(stored.size, max(2**17, 8 * count)):
        pool.check()
        cells = np.concatenate([extremes, stored[slice(*span)]])
        extremes = np.sort(cells[~np.isnan(cells)])
        if extremes.size >= 2 * count:
            extremes = np.delete(extremes, slice(count, -count))
            low, high = float(extremes[count - 1]), float(extremes[count])
            if low < high:
                fences = low - (high - low), high + (high - low)
                if fences[0] <= matrix.summary.low and matrix.summary.high <= fences[1]:
                    return -math.inf, math.inf  # Further cells can only widen them.
    return fences


def _as_lines(compressed: Any, length: int) -> Sparse:
    indices = compressed.indices.astype(np.int32, copy=False)
    return Sparse(compressed.indptr.astype(np.int64), indices, compressed.data, length)


def _content_keys(matrix: Matrix, units: Units, parts: list[Span], pool: ThreadPool) -> Keys:
    """Hashes that are equal for identical lines.

    A line's key covers its values and the keys of the lines that they lie in, refined for a few
    rounds. Columns that still tie are told apart by position, and then different rows differ.
    """
    n, p = matrix.shape
    source: Any = matrix.sparse if matrix.is_sparse else matrix.values
    add_keys = sparse_keys if matrix.is_sparse else dense_keys
    threads = min(pool.size, len(parts))

    def refined(keys: Keys) -> Keys:
        weights = Keys(scrambled(keys.rows), scrambled(keys.columns))
        rows, shares = scrambled(weights.rows), np.zeros((threads, p), np.uint64)

        def work(thread: int) -> None:
            for span in parts[thread::threads]:
                pool.check()
                add_keys(source, units, weights, span, Keys(rows, shares[thread]))

        pool.map(work, range(threads))
        return Keys(rows, shares.sum(axis=0) + scrambled(weights.columns))

    keys, distinct = Keys(np.zeros(n, np.uint64), np.zeros(p, np.uint64)), (1, 1)
    for _ in range(_MOST_REFINEMENTS):
        keys, before = refined(keys), distinct
        distinct = _count_distinct(keys.rows), _count_distinct(keys.columns)
        if distinct == (n, p):
            return keys
        if distinct == before:
            break
    places = np.argsort(np.argsort(keys.columns, kind="stable"))
    rows = refined(Keys(keys.rows, places)).rows
    return Keys(rows, refined(Keys(rows, keys.columns)).columns)


def _count_distinct(keys: Array) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(keys))))
