"""Packing the cells' statistics into the arrays that the kernels read; see `Statistics`.

Of a sparse matrix's statistics, only the differences from those of a matrix of zeros are stored.
The zeros' own have low rank. So has a dense matrix's equivalent number of cells, as a rule.
"""

import math

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.simd.buffers import aligned, padded
from ..._kernels.simd.vectors import LANES
from ..._kernels.variational.statistics import COUNT, FIRST, Statistics
from ..._runtime.memory import require_memory
from ..._runtime.threads import spans
from .data import LARGEST_EFFECT, Numbers, WorkingData

_BAND = 2**15
_NO_STARTS, _NO_PLACES = np.zeros(0, np.int64), np.zeros(0, np.int32)


def packed_statistics(data: WorkingData) -> tuple[Statistics, Statistics]:
    """The statistics for updating the rows, and those for updating the columns."""
    matrix, (n, p), count = data.cells.matrix, data.shape, data.statistic_count
    sparse = matrix.is_sparse
    counts_vary = _is_weighted(data) and (data.are_binary or not sparse)
    first = COUNT if matrix.summary.missing or counts_vary else FIRST
    require_memory(32 * (count - first) * data.cells.stored.size, "The variational clusterer")
    terms, factors = _low_rank(data, range(count if sparse else first))
    parts = _sparse_parts(data, first) if sparse else _dense_parts(data, first)
    spare = aligned((LANES * (padded(n) + padded(p)) * sparse,), np.float32)
    return (
        Statistics(n, padded(n), first, *parts[0], factors[0], terms, spare),
        Statistics(p, padded(p), first, *parts[1], factors[1], terms, spare),
    )


def _is_weighted(data: WorkingData) -> bool:
    """Whether the cells' `information` depends on their effects."""
    return any(data.sides) and (data.are_binary or data.dispersion > 0)


def _dense_parts(data: WorkingData, first: int) -> list[tuple[Array, Array, Array]]:
    (n, p), count, cells = data.shape, data.statistic_count - first, data.cells
    by_column = aligned((count, p, padded(n)), np.float32)
    by_row = aligned((count, n, padded(p)), np.float32)
    for start, end in spans(n, max(16, _BAND // p)):
        x, (rows, columns) = cells.stored[start:end], cells.indices
        parts = data.statistics(x, data.offsets(rows[start:end], columns))
        for out, part in zip(by_row, parts[first:], strict=True):
            part = part * data.weight if data.weight != 1 else part
            out[start:end, :p] = np.where(x == x, part, 0) if cells.matrix.summary.missing else part
        by_column[:, :, start:end] = by_row[:, start:end, :p].transpose(0, 2, 1)
    return [(part.reshape(count, -1), _NO_STARTS, _NO_PLACES) for part in (by_column, by_row)]


def _sparse_parts(data: WorkingData, first: int) -> list[tuple[Array, Array, Array]]:
    """What each stored value adds to the statistics that a zero would have in its place."""
    values, offsets = data.cells.matrix.values, data.stored_offsets()
    x = values.data
    parts, zeros = data.statistics(x, offsets), data.statistics(0.0, offsets)
    stored = np.empty((data.statistic_count - first, x.size), np.float32)
    for out, part, zero in zip(stored, parts[first:], zeros[first:], strict=True):
        out[:] = (np.where(x == x, part, 0.0) - zero) * data.weight
    entries = type(values)((np.arange(x.size), values.indices, values.indptr), values.shape)
    return [
        (stored.take(side.data, 1), side.indptr.astype(np.int64), side.indices.astype(np.int32))
        for side in (entries, entries.tocsc())
    ]


def _low_rank(data: WorkingData, statistics: range) -> tuple[Array, list[Array]]:
    """The terms and the factors of these statistics, for a matrix of zeros.

    They are smooth in a column's effect, and so are interpolated between a few of its values.
    """
    n, p = data.shape
    terms: list[tuple[int, Numbers, Numbers]] = []
    rows, columns = (np.zeros(1) if side is None else side for side in data.effects)
    for statistic in statistics if data.are_real else statistics[:1]:
        if data.are_real:
            knots, shares = _interpolation(columns, statistic + 1)  # Exact for a polynomial.
        elif _is_weighted(data):
            points = np.maximum(columns, -LARGEST_EFFECT)
            knots, shares = _interpolation(points, 4 + math.ceil(1.5 * np.ptp(points)))  # 3 digits.
        else:
            knots, shares = np.zeros(1), np.ones(1)
        for knot, share in zip(knots, shares, strict=True):
            tilt = 1.0 if data.are_real else np.exp(columns - knot)
            terms.append((statistic, data.statistics(0.0, rows + knot)[statistic], share * tilt))
    factors = [aligned((len(terms), padded(size))) for size in (n, p)]
    for r, (_, of_rows, of_columns) in enumerate(terms):
        factors[0][r, :n], factors[1][r, :p] = of_rows * data.weight, of_columns
    return np.array([term[0] for term in terms], np.int64), factors


def _interpolation(points: Array, count: int) -> tuple[Array, Array]:
    """Chebyshev knots that span the points, and each knot's weight for every point."""
    if count == 1 or np.ptp(points) < 1e-6:
        return points[:1], np.ones(1)
    middle, radius = (points.max() + points.min()) / 2, np.ptp(points) / 2
    angles, degrees = (np.arange(count) + 0.5) * math.pi / count, np.arange(1, count)[:, None]
    waves = np.cos(degrees * np.arccos(np.clip((points - middle) / radius, -1, 1)))
    shares = 1 + 2 * np.einsum("dk,dj->kj", np.cos(degrees * angles), waves)
    return middle + radius * np.cos(angles), shares / count
