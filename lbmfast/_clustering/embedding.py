"""Rows and columns as points, from the leading singular vectors of the standardised matrix."""

from typing import NamedTuple

import numpy as np

from .._kernels.fitting.lines import multiply
from .._kernels.fitting.reassign import allocate_sums
from .._kernels.machine.buffers import aligned, padded
from .._kernels.machine.jit import Array
from .._kernels.machine.simd import LANES
from .._runtime.blas_threads import serial_blas
from .canonical import Canonical, pieces, scrambled

DIMENSIONS = LANES
_MOST_STEPS = 5
# A vector only has to tell the clusters apart.
_TOLERANCE = 0.02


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
        out, lines = aligned((padded(n), LANES), np.float32), copy.lines[axis]
        fill = self.mean if copy.has_holes else None
        copy.pool.map(lambda span: multiply(lines, fill, factor, span, out), pieces(n, copy.work))
        shift = self.mean * factor.sum(axis=0, dtype=np.float64)
        return (out[:n] - shift).T[:width] * self.scales[axis]


class _Ritz(NamedTuple):
    """What one step of Lanczos knows.

    `squares` estimates the squared singular values, in falling order. Row i of `mixtures` makes
    the i-th vector from the basis, and the first `converged` of those need no further step.
    """

    squares: Array
    mixtures: Array
    converged: int


class Embedding:
    """Block Lanczos on the shorter side, taken as far as the vectors asked for need.

    The number of steps is bounded. A value that stands clear of the noise converges within them,
    and the others matter little.
    """

    def __init__(self, matrix: Standardized) -> None:
        shape = matrix.copy.shape
        self.matrix, self.short, size = matrix, int(shape[1] <= shape[0]), min(shape)
        most = min(size, _MOST_STEPS * LANES)
        self._basis = np.empty((most, size))
        # The basis times the matrix, on the long side, and that times it again, on the short one.
        self._images = [np.empty((most, count)) for count in shape]
        self._block = (
            scrambled(np.arange(min(size, LANES) * size)).reshape(-1, size) / 2.0**64 - 0.5
        )
        self._steps: list[_Ritz] = []

    def points(self, rank: int) -> list[Array]:
        """The rows and the columns as points: two (at most `rank`, padded count) arrays.

        Identical lines get identical points. Earlier calls make no difference.
        """
        with serial_blas():
            # The earliest step that suffices is used, even if later ones are known by now.
            for index in range(_MOST_STEPS):
                if index == len(self._steps):
                    self._steps.append(self._step())
                squares, mixtures, converged = self._steps[index]
                if converged >= min(rank, len(mixtures)):
                    break
            vectors = [mixtures[:rank] @ image[: len(squares)] for image in self._images]
        # A direction counts for what it has above the noise, which the later values measure.
        noise = squares[min(DIMENSIONS, len(squares) // 2)]
        weights = np.sqrt(np.maximum(squares - noise, 0.02 * squares))[:rank, None]
        result = []
        for axis, side in enumerate(vectors):
            counts, kinds = self.matrix.counts[axis], self.matrix.copy.kinds[axis]
            norms = np.sqrt(np.square(side).sum(axis=1, keepdims=True))
            side *= weights / np.where(norms > 0, norms, 1.0)
            side /= counts / counts.mean() + 0.1  # Undoes most of the holes' pull towards 0.
            result.append(aligned((len(side), padded(kinds.size))))
            result[axis][:, : kinds.size] = side[:, np.searchsorted(kinds, kinds)]
        return result

    def _step(self) -> _Ritz:
        first = len(self._steps[-1].squares) if self._steps else 0
        block = _new_directions(self._block, self._basis[:first])[: len(self._basis) - first]
        if len(block) == 0:
            return self._steps[-1]._replace(converged=DIMENSIONS)
        used = first + len(block)
        self._basis[first:used] = block
        for axis in (1 - self.short, self.short):
            self._images[axis][first:used] = block = self.matrix.times(axis, block)
        self._block, basis, images = block, self._basis[:used], self._images[self.short][:used]
        squares, mixtures = np.linalg.eigh(images @ basis.T)
        squares, mixtures = np.maximum(squares[::-1], 0.0), mixtures.T[::-1][:DIMENSIONS].copy()
        leading = squares[:DIMENSIONS]
        errors = np.linalg.norm(mixtures @ images - leading[:, None] * (mixtures @ basis), axis=1)
        return _Ritz(squares, mixtures, int(np.cumprod(errors <= _TOLERANCE * leading).sum()))


def _new_directions(block: Array, basis: Array) -> Array:
    """Orthonormal rows that span what `block` adds to `basis`, beyond rounding errors."""
    for _ in range(2):
        least = 1e-13 * np.vdot(block, block)
        block = block - (block @ basis.T) @ basis
        squares, mixtures = np.linalg.eigh(block @ block.T)
        kept = np.flatnonzero(squares > least)[::-1]
        block = (mixtures[:, kept] / np.sqrt(squares[kept])).T @ block
    return block
