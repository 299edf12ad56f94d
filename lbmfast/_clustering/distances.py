"""The distance matrix for the inputs that only single calls take, and their scratch space."""

from dataclasses import dataclass

import numpy as np

from .._data.matrix import Matrix, compressed_rows, row_spans
from .._kernels.compiler.jit import Array
from .._kernels.simd.buffers import aligned
from .._kernels.ward.centroids import Centroids, allocate_centroids
from .._kernels.ward.chain import Chain, allocate_chain
from .._kernels.ward.cosines import cosine_distances
from .._kernels.ward.integer_distances import Packed, allocate_packed, has_integer_path
from .._kernels.ward.lance_williams import WARD, Distances, allocate_distances
from .._kernels.ward.missing_distances import missing_distances
from .._kernels.ward.observations import observations
from .._kernels.ward.pieces import in_pieces, rows_in_piece
from .._kernels.ward.real_distances import GramSpace, allocate_gram
from .._kernels.ward.routes import SQUARE, TALL, fill_square
from .._kernels.ward.screen import Screen, allocate_screen
from .._kernels.ward.sparse_distances import sparse_bands, sparse_norms
from .._kernels.ward.square import expand_condensed, square_shape
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool, spans

_expand_all = in_pieces(expand_condensed)


@dataclass
class OnDemand:
    """A `TreeSpace` whose parts are allocated when they are read, and are not kept."""

    count: int
    features: int
    pool: ThreadPool
    route: int = SQUARE
    by_columns: bool = False
    span: float | None = None  # The largest value of the uint8 copy, if distances come from that.
    method: int = WARD
    fused: bool = False

    @property
    def chain(self) -> Chain:
        return allocate_chain(self.count)

    @property
    def centroids(self) -> Centroids:
        return allocate_centroids(self.count, self.features, self.route != TALL)

    @property
    def screen(self) -> Screen:
        return allocate_screen(self.count, self.features, self.by_columns)

    @property
    def packed(self) -> Packed:
        return allocate_packed(self.count, self.features, self.span in (0, 1))

    @property
    def gram(self) -> GramSpace:
        return allocate_gram(self.count, self.features)

    @property
    def distances(self) -> Distances:
        """Threads share the first write to each page, at which the system has to clear it."""
        square = aligned(square_shape(self.count), zeroed=False)
        pieces = row_spans(square.shape) if self.span is None else []
        self.pool.map(lambda span: square[slice(*span), self.count :].fill(0), pieces)
        return allocate_distances(square, self.count, self.method, self.fused)


def sparse_or_missing_distances(matrix: Matrix, space: OnDemand) -> Distances:
    """The distances between rows, or columns, that are sparse or have missing cells."""
    distances, count, pool = space.distances, space.count, space.pool
    square, by_columns = distances.square, space.by_columns
    if matrix.is_sparse:
        rows = compressed_rows(matrix.values.T.tocsr()) if by_columns else matrix.sparse
        norms = np.empty(count)
        sparse_norms(rows, norms)
        pool.map(
            lambda span: sparse_bands(rows, norms, *span, np.zeros(space.features), square),
            reversed(spans(count, rows_in_piece(4 * matrix.values.nnz))),
        )
    else:
        missing_distances(pool, matrix.values.T if by_columns else matrix.values, square)
    if matrix.summary.missing:
        _fill_unknown(square[:count, :count])
    return distances


def euclidean_distances(matrix: Matrix, space: OnDemand) -> Distances:
    """The distances between the rows of a dense, complete matrix."""
    uint8, storage = None, matrix.storage
    if has_integer_path(storage, space.features):
        uint8, space.span = matrix.cells(space.pool).uint8, storage.span
    with serial_blas():
        return fill_square(space.pool, observations(matrix.values, False), storage, uint8, space)


def angular_distances(points: Array, space: OnDemand) -> Distances:
    """One less the cosine of each pair of rows, whose norms must be of a safe magnitude."""
    distances = space.distances
    with serial_blas():
        cosine_distances(space.pool, observations(points, False), space.gram, distances.square)
    return distances


def condensed_distances(condensed: Array, space: OnDemand) -> Distances:
    distances, count = space.distances, space.count
    _expand_all(space.pool, count, rows_in_piece(50 * count), (condensed, count, distances.square))
    return distances


def _fill_unknown(distances: Array) -> None:
    """Give pairs that share no feature the root-mean-square distance of the other pairs."""
    np.fill_diagonal(distances, 0.0)
    if not np.isnan(distances.max()):
        return
    np.fill_diagonal(distances, np.nan)
    known = sum(np.count_nonzero(row == row) for row in distances)
    typical = np.sqrt(sum(np.nansum(row * row) for row in distances) / max(known, 1))
    for row in distances:
        row[np.isnan(row)] = typical
