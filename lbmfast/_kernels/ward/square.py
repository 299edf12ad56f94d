"""The square distance matrix that the chain reads.

It is filled one band of BAND rows at a time: the band's share of the lower triangle, and then
its mirror image. Rows and columns are padded to whole bands, with values that no one uses.

For small integers it holds squared distances in int32 instead, two rows to each row of its upper
half. The chain takes their roots a row at a time and reuses the rows of absorbed clusters, so most
of the lower half is never touched.
"""

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.buffers import padded
from ..simd.lanes import transpose
from ..simd.vectors import address, advanced

BAND = 32


def square_shape(count: int) -> tuple[int, int]:
    # An odd number of cache lines in a row spreads each column over all of the cache's sets.
    return padded(count, BAND) + 1, padded(count, BAND) + 8


@inner
def half_of(count: int) -> int:
    """The number of rows that hold squared integers. Rows i and i + half share row i."""
    return (count + BAND - 1) // BAND * (BAND // 2)


@inner
def integer_row(integers: Array, half: int, i: int) -> Pointer:
    """`integers` is the square, viewed as int32."""
    return address(integers, i) if i < half else advanced(address(integers, i - half), 2 * half)


@inner
def mirror_tile(distances: Array, count: int, top: int, left: int) -> None:
    """Copy the part of a BAND x BAND tile that lies below the diagonal to its place above."""
    stride = distances.shape[1]
    for i in range(top, min(top + BAND, count), 8):
        for j in range(left, min(left + BAND, i), 8):
            source, target = advanced(address(distances, i), j), advanced(address(distances, j), i)
            transpose(source, stride, target, stride)
        if left == top:
            for row in range(i, i + 8):
                for column in range(i, row):
                    address(distances, column)[row] = address(distances, row)[column]


@kernel
def expand_condensed(first: int, last: int, condensed: Array, count: int, distances: Array) -> None:
    """Fill rows ``first:last``, a whole number of bands, from SciPy's condensed form."""
    for top in range(first, last, BAND):
        bottom = min(top + BAND, count)
        for left in range(0, bottom, BAND):
            for j in range(left, min(left + BAND, bottom)):
                pairs = address(condensed, j * count - j * (j + 3) // 2 - 1)
                for i in range(max(top, j + 1), bottom):
                    address(distances, i)[j] = pairs[i]
            mirror_tile(distances, count, top, left)
