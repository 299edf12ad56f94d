"""Filling Ward's distance matrix by the fastest route that is exact for the data."""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from .._data.matrix import Matrix, compressed_rows, row_spans
from .._kernels.machine.buffers import aligned
from .._kernels.machine.jit import Array
from .._kernels.ward import gram
from .._kernels.ward import integer_distances as integers
from .._kernels.ward.real_distances import real_bands
from .._kernels.ward.sparse_distances import sparse_bands, sparse_norms
from .._kernels.ward.square import BAND, clear_padding, expand_condensed, square_shape
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool, spans

# Multiply-adds in one piece of work: some tens of milliseconds.
_PIECE = 2**27
# Up to this many observations, a whole slab of the Gram product takes no longer than that.
_MOST_IN_ONE_CALL = 3072


def distance_matrix(matrix: Matrix, by_columns: bool, pool: ThreadPool) -> Array:
    """The Euclidean distances between the rows, or the columns, as a padded square."""
    count, features = matrix.shape[::-1] if by_columns else matrix.shape
    square = _new_square(count, pool)
    if matrix.is_sparse:
        rows = compressed_rows(matrix.values.T.tocsr()) if by_columns else matrix.sparse
        norms = np.empty(count)
        sparse_norms(rows, norms)
        _in_bands(
            lambda *span: sparse_bands(rows, norms, *span, np.zeros(features), square),
            count,
            4 * matrix.values.nnz,
            pool,
        )
    elif integers.has_integer_path(matrix.storage, features):
        cells = matrix.cells(pool)
        packed = integers.allocate_packed(count, features, cells.storage.span <= 1)
        integers.pack(cells, by_columns, packed)
        _in_bands(
            lambda *span: integers.integer_bands(cells, by_columns, packed, *span, square),
            count,
            count * (packed.words.shape[1] + 100) // 2,
            pool,
        )
    else:
        points = gram.Observations(matrix.values, by_columns, count, features)
        space, direct = gram.allocate_gram(count, features), matrix.summary.holes > 0
        if not direct:
            _gram_product(points, space, square, pool)
        _in_bands(
            lambda *span: real_bands(points, space.norms, direct, *span, square),
            count,
            count * features,
            pool,
        )
    if matrix.summary.holes:
        _fill_unknown(square[:count, :count])
    return square


def square_from_condensed(condensed: Array, count: int, pool: ThreadPool) -> Array:
    square = _new_square(count, pool)
    _in_bands(
        lambda *span: expand_condensed(condensed, count, *span, square), count, 50 * count, pool
    )
    return square


def _new_square(count: int, pool: ThreadPool) -> Array:
    """Threads share the first touch, at which the system clears each page of memory."""
    square = aligned(square_shape(count), zeroed=False)
    pool.map(lambda span: clear_padding(square, count, slice(*span)), row_spans(square.shape))
    return square


def _in_bands(
    fill: Callable[[int, int], None], count: int, row_cost: int, pool: ThreadPool
) -> None:
    """Call ``fill(first, last)`` on all rows, the long ones at the bottom of the triangle first."""
    rows = max(1, _PIECE // (BAND * max(row_cost, 1))) * BAND
    pool.map(lambda span: fill(*span), reversed(spans(count, rows)))


def _gram_product(
    points: gram.Observations, space: gram.GramSpace, square: Array, pool: ThreadPool
) -> None:
    width, size = gram.piece_sizes(points.size, points.features)
    centre = gram.central_observation(points)
    pieces = [(first, last - first) for first, last in spans(points.features, width)]
    with serial_blas():
        if points.size <= (size if pool.size > 1 else _MOST_IN_ONE_CALL):
            for piece in pieces:
                pool.check()
                gram.add_gram_slab(points, centre, *piece, space.slab, square)
        else:
            _by_tiles(points, centre, pieces, space.slab, square, pool)
    gram.copy_norms(square, points.size, space.norms)


def _by_tiles(
    points: gram.Observations,
    centre: int,
    pieces: list[tuple[int, int]],
    slab: Array,
    square: Array,
    pool: ThreadPool,
) -> None:
    """Share out each slab's tiles. Meanwhile one thread centres the next slab in a spare buffer."""
    starts = range(0, points.size, gram.piece_sizes(points.size, points.features)[1])
    # Whole rows of tiles, the longest first. The half tiles on the diagonal then even out the end.
    corners = [(top, 0, top) for top in reversed(starts[1:])]
    corners += [(top, top, top + 1) for top in starts]
    spare = gram.allocate_slab(points.size, points.features)

    def add_tiles(*arguments: Any) -> None:
        with serial_blas():  # Some builds keep a limit for each thread.
            gram.add_gram_tiles(points, *arguments, square)

    gram.centre_slab(points, centre, *pieces[0], slab)
    for piece, following in zip_longest(pieces, pieces[1:]):
        jobs = [partial(add_tiles, slab, *piece, each) for each in corners]
        if following:
            jobs.insert(0, partial(gram.centre_slab, points, centre, *following, spare))
        pool.map(lambda job: job(), jobs)
        slab, spare = spare, slab


def _fill_unknown(distances: Array) -> None:
    """Give pairs that share no feature the root-mean-square distance of the other pairs."""
    np.fill_diagonal(distances, np.nan)
    known = sum(np.count_nonzero(row == row) for row in distances)
    typical = np.sqrt(sum(np.nansum(row * row) for row in distances) / max(known, 1))
    for row in distances:
        row[np.isnan(row)] = typical
