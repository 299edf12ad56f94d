"""The lower triangle of the Gram product of the rows, or the columns, of real numbers.

The data are centred on one of the observations. That removes any offset, and unlike centring on
the mean it is exact for integers and halves. It is done a slab of features at a time, so there is
never a whole centred copy.

With AVX-512 the product is ours: BLAS would copy each slab again, and lose a fifth of its speed.
Other CPUs have too few registers for our tile, and use BLAS.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Vector, inner, kernel
from ..simd.blas import PLAIN, TRANSPOSED, UPPER, dgemm, dsyrk
from ..simd.buffers import aligned, padded
from ..simd.lanes import has_avx512, transpose
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    fma,
    load,
    load_upto,
    prefetch,
    stack_tile,
    store,
    vector,
)
from .observations import Observations, central_observation
from .pieces import Workers, in_pieces, is_stopped
from .square import BAND

# The most features in a slab, and observations along a tile. Ours keep eight observations in the
# first-level cache, and a tile's in the second.
_OWN_PIECES, _BLAS_PIECES = (128, 448), (384, 1280)


FourVectors = tuple[Vector, Vector, Vector, Vector]


class GramSpace(NamedTuple):
    slab: Array
    norms: Array


def allocate_gram(count: int, features: int) -> GramSpace:
    size = (padded(count) + 8) * (padded(piece_sizes(count, features)[0]) + 1)
    return GramSpace(aligned((size,), zeroed=False), aligned((padded(count, BAND),)))


@kernel
def piece_sizes(count: int, features: int) -> tuple[int, int]:
    """Features in a slab, and observations along a tile. Neither depends on the thread count."""
    slab, tile = _OWN_PIECES if has_avx512() else _BLAS_PIECES
    slabs, tiles = -(-features // slab), -(-count // tile)
    tiles += tiles % 2 if tiles > 1 else 0  # An even number shares out evenly.
    return -(-features // slabs), -(-count // (tiles * LANES)) * LANES


@inner
def _slab_strides(count: int, width: int) -> tuple[int, int]:
    """Feature f of LANES observations from i on is at ``i * strides[0] + f * strides[1]``."""
    if has_avx512():
        return -(-width // LANES) * LANES + 1, LANES
    return 1, -(-count // LANES) * LANES + 8


@kernel
def centre_slab(points: Observations, centre: int, first: int, width: int, slab: Array) -> None:
    """Copy `width` features from `first` on, less those of observation `centre`, to `slab`."""
    values, count = points.values, points.size
    across, along = _slab_strides(count, width)
    if points.by_columns:
        for f in range(width):
            row, target = address(values, first + f), address(slab, f * along)
            for i in range(0, count, LANES):
                store(target, i * across, load_upto(row, i, count, row[centre]) - row[centre])
        return
    tile = stack_tile(address(slab, 0))
    for i in range(0, count, LANES):
        for f in range(0, width, LANES):
            origin = load_upto(address(values, centre), first + f, first + width, 0.0)
            for lane in range(LANES):
                row = address(values, i + lane if i + lane < count else centre)
                store(tile, lane * LANES, load_upto(row, first + f, first + width, 0.0) - origin)
            for quarter in range(4):
                lane, step = 8 * (quarter & 1), 8 * (quarter >> 1)
                target = address(slab, i * across + (f + step) * along + lane)
                transpose(advanced(tile, lane * LANES + step), LANES, target, along)


@inner
def _add_four(sums: FourVectors, own: Pointer, others: Vector) -> FourVectors:
    return (
        fma(own[0], others, sums[0]),
        fma(own[1], others, sums[1]),
        fma(own[2], others, sums[2]),
        fma(own[3], others, sums[3]),
    )


@inner
def _write_four(out: Pointer, stride: int, sums: FourVectors, adds: bool) -> None:
    store(out, 0, sums[0] + load(out, 0) if adds else sums[0])
    store(out, stride, sums[1] + load(out, stride) if adds else sums[1])
    store(out, 2 * stride, sums[2] + load(out, 2 * stride) if adds else sums[2])
    store(out, 3 * stride, sums[3] + load(out, 3 * stride) if adds else sums[3])


@inner
def _own_product(
    own: Pointer, others: Pointer, width: int, out: Pointer, stride: int, adds: bool
) -> None:
    """Eight observations by LANES others, in registers."""
    for row in range(8):
        prefetch(out, row * stride)
        prefetch(out, row * stride + 8)
    zero = vector(0.0, np.float64)
    low = high = (zero, zero, zero, zero)
    for f in range(0, width * LANES, LANES):
        prefetch(own, f + 8 * LANES)
        prefetch(others, f + 8 * LANES)
        prefetch(others, f + 8 * LANES + 8)
        low = _add_four(low, advanced(own, f), load(others, f))
        high = _add_four(high, advanced(own, f + 4), load(others, f))
    _write_four(out, stride, low, adds)
    _write_four(advanced(out, 4 * stride), stride, high, adds)


@inner
def _add_tile(
    points: Observations, slab: Array, first: int, width: int, top: int, left: int, gram: Array
) -> None:
    """Add a slab's share to one tile of the lower triangle. The first slab overwrites it."""
    size, stride = piece_sizes(points.size, points.features)[1], gram.shape[1]
    rows, columns = min(size, points.size - top), min(size, points.size - left)
    across, along = _slab_strides(points.size, width)
    if has_avx512():
        for i in range(top, top + rows, 8):
            own = address(slab, (i & -LANES) * across + (i & 8))
            for j in range(left, min(left + columns, i + 1), LANES):
                place = advanced(address(gram, i), j)
                _own_product(own, address(slab, j * across), width, place, stride, first > 0)
        return
    a, b = address(slab, left), address(slab, top)
    out = (1.0 if first else 0.0, advanced(address(gram, top), left), stride)
    if top == left:
        dsyrk((UPPER, PLAIN, rows, width, 1.0, a, along, *out))
    else:
        dgemm((PLAIN, TRANSPOSED, columns, rows, width, 1.0, a, along, b, along, *out))


@kernel
def _add_tiles(
    top: int, bottom: int, points: Observations, slab: Array, first: int, width: int, gram: Array
) -> None:
    """Add a slab's share to a row of tiles."""
    for left in range(0, bottom, piece_sizes(points.size, points.features)[1]):
        _add_tile(points, slab, first, width, top, left, gram)


_add_all_tiles = in_pieces(_add_tiles, calls_blas=True)


@kernel
def _copy_norms(gram: Array, count: int, norms: Array) -> None:
    for i in range(count):
        norms[i] = address(gram, i)[i]


@inner
def gram_product(workers: Workers, points: Observations, space: GramSpace, gram: Array) -> None:
    """Overwrite the lower triangle of `gram`, and ``space.norms`` with its diagonal."""
    centre, (most, rows) = central_observation(points), piece_sizes(points.size, points.features)
    for first in range(0, points.features, most):
        if is_stopped(workers):
            return
        width = min(most, points.features - first)
        centre_slab(points, centre, first, width, space.slab)
        _add_all_tiles(workers, points.size, rows, (points, space.slab, first, width, gram))
    _copy_norms(gram, points.size, space.norms)
