"""Rows and columns as points, from the leading singular vectors of the standardised matrix."""

import math

import numpy as np

from .._kernels.buffers import aligned, padded
from .._kernels.jit import Array
from .._kernels.lines import multiply
from .._kernels.reassign import allocate_sums
from .._kernels.simd import LANES
from .._threads import serial_blas
from .canonical import Canonical, pieces, scrambled

DIMENSIONS = LANES
_KRYLOV_BLOCKS = 5


class Standardized:
    """The copy less its mean, with 0 at the holes, and with its rows and columns scaled.

    A line is divided by the root of its mean square plus a typical line's. Otherwise the leading
    vectors of sparse or skewed data would each describe one heavy line.
    """

    def __init__(self, copy: Canonical) -> None:
        self.copy = copy
        margins = [self._margins(axis) for axis in (0, 1)]
        cells, first, second = margins[0].sum(axis=1)
        self.mean = float(first / cells)
        self.variance = max(float(second / cells) - self.mean**2, 0.0)
        self.counts = [margin[0] for margin in margins]
        self.scales = [self._scales(*margin) for margin in margins]

    def _margins(self, axis: int) -> Array:
        """Each line's number of cells with data, their sum, and the sum of their squares."""
        copy, n, p = self.copy, self.copy.shape[axis], self.copy.shape[1 - axis]
        sums, changes = allocate_sums(n, 1, True, copy.has_holes), np.zeros((p, 3), np.int64)
        changes[:, 0], changes[:, 2] = np.arange(p), 1
        copy.update(1 - axis, changes, sums)
        holes = sums.table[2, :n] if copy.has_holes else np.zeros(n)
        return np.vstack([p - holes, sums.table[:2, :n]])

    def _scales(self, counts: Array, first: Array, second: Array) -> Array:
        squares = np.maximum((second - 2 * self.mean * first) / counts + self.mean**2, 0.0)
        ceiling = np.sort(squares)[int(0.95 * squares.size)]
        typical = max(np.minimum(squares, ceiling).mean(), 1e-12 * squares.max())
        return np.sqrt(typical / (squares + typical)) if typical else np.ones_like(squares)

    def times(self, axis: int, vectors: Array) -> Array:
        """The rows (axis 0) or the columns times at most LANES vectors, which lie in rows."""
        copy, n, width = self.copy, self.copy.shape[axis], len(vectors)
        factor = aligned((copy.shape[1 - axis], LANES), np.float32)
        factor[:, :width] = (vectors * self.scales[1 - axis]).T
        out, lines = aligned((n, LANES), np.float32), copy.lines[axis]
        fill = self.mean if copy.has_holes else math.nan
        copy.team.map(lambda span: multiply(lines, fill, factor, span, out), pieces(n, copy.work))
        shift = self.mean * factor.sum(axis=0, dtype=np.float64)
        return (out - shift).T[:width] * self.scales[axis]


def embed(matrix: Standardized) -> list[Array]:
    """The rows and the columns as points: two (DIMENSIONS, padded count) arrays.

    Coordinates come in order of importance. Identical lines get identical points.
    """
    with serial_blas():
        squares, vectors = _leading_vectors(matrix)
    # A direction counts for what it has above the noise, which the later values measure.
    noise = squares[min(DIMENSIONS, len(squares) // 2)]
    weights = np.sqrt(np.maximum(squares - noise, 0.02 * squares))[:DIMENSIONS, None]
    result = []
    for side, counts, kinds in zip(vectors, matrix.counts, matrix.copy.kinds, strict=True):
        norms = np.sqrt(np.square(side).sum(axis=1, keepdims=True))
        side *= weights / np.where(norms > 0, norms, 1.0)
        side /= counts / counts.mean() + 0.1  # Undoes most of the holes' pull towards the origin.
        points = aligned((DIMENSIONS, padded(kinds.size)))
        points[: len(side), : kinds.size] = side[:, np.searchsorted(kinds, kinds)]
        result.append(points)
    return result


def _leading_vectors(matrix: Standardized) -> tuple[Array, list[Array]]:
    """Squared singular values in falling order, and the first ones' left and right vectors.

    This is block Lanczos on the shorter side, with a fixed number of steps. A value that stands
    clear of the noise converges in those, and the others matter little. Vectors are not normalised.
    """
    shape = matrix.copy.shape
    short, size = int(shape[1] <= shape[0]), min(shape)
    most, used = min(size, _KRYLOV_BLOCKS * LANES), 0
    basis, images = np.empty((most, size)), [np.empty((most, count)) for count in shape]
    block = scrambled(np.arange(min(size, LANES) * size)).reshape(-1, size) / 2.0**64 - 0.5
    for _ in range(_KRYLOV_BLOCKS):
        block = _new_directions(block, basis[:used])[: most - used]
        if len(block) == 0:
            break
        new = slice(used, used + len(block))
        basis[new], used = block, new.stop
        for axis in (1 - short, short):
            images[axis][new] = block = matrix.times(axis, block)
    squares, mixtures = np.linalg.eigh(images[short][:used] @ basis[:used].T)
    leading = mixtures.T[::-1][:DIMENSIONS].copy()
    return np.maximum(squares[::-1], 0.0), [leading @ image[:used] for image in images]


def _new_directions(block: Array, basis: Array) -> Array:
    """Orthonormal rows that span what `block` adds to `basis`, beyond rounding errors."""
    for _ in range(2):
        least = 1e-13 * np.vdot(block, block)
        block = block - (block @ basis.T) @ basis
        squares, mixtures = np.linalg.eigh(block @ block.T)
        kept = np.flatnonzero(squares > least)[::-1]
        block = (mixtures[:, kept] / np.sqrt(squares[kept])).T @ block
    return block
