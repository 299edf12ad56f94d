"""The spectral clusterer as Python runs it: for large or sparse matrices, and for missing cells."""

from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._kernels.families._registry import has_own_variance
from .._kernels.spectral.canonical import allocate_indices
from .._kernels.spectral.fitter import (
    SpectralFitter,
    allocate_fitter,
    allocate_sides,
    fit_spectral,
    start_on_copy,
)
from .._kernels.spectral.reassign import Sides
from .._kernels.spectral.starts import allocate_starts, landmarks_for
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool
from .canonical import Canonical

# Most calls ask for few clusters. Making room for more forgets the starts that were kept.
_FIRST_ROOM = 8


class Spectral:
    """Labels for any pair. They depend on the matrix's content, the family and the pair alone."""

    trees = None

    def __init__(self, matrix: Matrix, family: int, pool: ThreadPool) -> None:
        require_memory(2000 * sum(matrix.shape), "The spectral clusterer's vectors")
        self.copy = Canonical(matrix, family, pool)
        self._sums_in_a_block = 1 + has_own_variance(family) + self.copy.has_missing
        self._room = [_FIRST_ROOM, _FIRST_ROOM]
        self._fitter = allocate_fitter(self.copy, _FIRST_ROOM, _FIRST_ROOM, self._sides(1, 1))
        start_on_copy(self._fitter, self.copy.units, family)

    def fitter(self, K: int, H: int) -> SpectralFitter:
        """The fitter, with room for this pair."""
        starts = list(self._fitter.starts)
        for axis, clusters in enumerate((K, H)):
            if clusters > self._room[axis]:
                self._room[axis] = landmarks_for(clusters) // 2
                starts[axis] = allocate_starts(self.copy.shape[axis], self._room[axis])
        self._fitter = self._fitter._replace(starts=(starts[0], starts[1]))
        return self._fitter._replace(sides=self._sides(K, H))

    def labels(self, K: int, H: int) -> tuple[Array, Array]:
        """int64 labels of exactly K and H clusters, numbered in order of first appearance."""
        labels = allocate_indices(*self.copy.shape)
        fit_spectral.py_func(self.fitter(K, H), K, H, *labels)
        return labels

    def _sides(self, K: int, H: int) -> Sides:
        n, p = self.copy.shape
        require_memory(24 * (n * H + p * K + 2 * K * H), f"Reassigning to {(K, H)} clusters")
        return allocate_sides(n, p, K, H, self._sums_in_a_block)
