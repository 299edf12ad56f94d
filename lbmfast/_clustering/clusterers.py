"""The fitters by name: the ways to get K row clusters and H column clusters."""

from collections.abc import Callable
from typing import Any

from .._data.labels import as_label_pair
from .._data.matrix import Matrix
from .._effects.adjusted import Adjusted
from .._effects.fit import SIDES, Sides
from .._effects.margins import Margins
from .._kernels.compiler.jit import Array
from .._kernels.families._registry import infer_family
from .._kernels.fitter import Fitter, fit_labels
from .._kernels.ward.fitter import allocate_ward
from .._kernels.ward.tree import Tree
from .._runtime.threads import ThreadPool
from .observed import observed_part
from .ward import both_trees, cut_labels

Labels = tuple[Array, Array]
ClusterFunction = Callable[[Any, tuple[int, int]], tuple[Any, Any]]


class _OnObserved:
    """Rows and columns without data are kept out of the clustering, and then join cluster 0."""

    trees: tuple[Tree, Tree] | None = None

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        self.matrix = observed_part(matrix, pool)
        self.kept = [counts > 0 for counts in matrix.observed]

    def labels(self, K: int, H: int) -> Labels:
        """Those of the rows and columns with data."""
        raise NotImplementedError

    def fit_labels(self, K: int, H: int, rows: Array, columns: Array) -> None:
        for out, labels, kept in zip((rows, columns), self.labels(K, H), self.kept, strict=True):
            if labels.size == out.size:
                out[:] = labels
            else:
                out[:], out[kept] = 0, labels


class _Ward(_OnObserved):
    """Cuts of two trees, which are built once."""

    trees: tuple[Tree, Tree]

    def __init__(self, matrix: Matrix, family: int, pool: ThreadPool) -> None:
        super().__init__(matrix, pool)
        self.trees = both_trees(self.matrix, pool)

    def labels(self, K: int, H: int) -> Labels:
        return cut_labels(self.trees[0], K), cut_labels(self.trees[1], H)


class _Spectral(_OnObserved):
    def __init__(self, matrix: Matrix, family: int, pool: ThreadPool) -> None:
        from .spectral import Spectral

        super().__init__(matrix, pool)
        self.spectral = Spectral(self.matrix, family, pool)

    def labels(self, K: int, H: int) -> Labels:
        return self.spectral.labels(K, H)


class _Supplied:
    """The user's function. It gets a view or a copy through which the matrix cannot change."""

    trees = None

    def __init__(self, function: ClusterFunction, matrix: Matrix) -> None:
        self.function, self.matrix = function, matrix

    def fit_labels(self, K: int, H: int, rows: Array, columns: Array) -> None:
        pair, values = (int(K), int(H)), self.matrix.original_values()
        if self.matrix.is_sparse:
            values = values.copy()
        else:
            values = values.view()
            values.flags.writeable = False
        labels = as_label_pair(self.function(values, pair), self.matrix, "clusterer's result")
        found = tuple(int(side.max()) + 1 for side in labels)
        if found != pair:
            raise ValueError(f"clusterer was asked for {pair} clusters, but returned {found}")
        rows[:], columns[:] = labels


class _Polished:
    """A fitter of the matrix without its effects, whose labels are then improved."""

    trees = None

    def __init__(self, start: Fitter, adjusted: Adjusted) -> None:
        self.start, self.adjusted = start, adjusted

    def fit_labels(self, K: int, H: int, rows: Array, columns: Array) -> None:
        fit_labels(self.start, K, H, rows, columns)
        rows[:], columns[:] = self.adjusted.polished((rows, columns))


def _allocate_spectral(n: int, p: int, K: int, H: int, stop: Array) -> Fitter:
    from .._kernels.spectral.fitter import allocate_spectral

    return allocate_spectral(n, p, K, H, stop)


_BY_NAME: dict[str, Callable[[Matrix, int, ThreadPool], Fitter]] = {
    "ward": _Ward,
    "spectral": _Spectral,
}
CLUSTERERS = (*_BY_NAME, "variational")
# Those that kernels can run: ``(n, p, K, H, stop) ->`` buffers for up to (K, H) clusters.
COMPILED_FITTERS: dict[str, Callable[[int, int, int, int, Array], Fitter]] = {
    "ward": lambda n, p, K, H, stop: allocate_ward(n, p, stop),
    "spectral": _allocate_spectral,
}


def make_fitter(
    choice: str | ClusterFunction,
    matrix: Matrix,
    family: int,
    pool: ThreadPool,
    sides: Sides = SIDES[None],
) -> Fitter:
    """Any fitter but `Variational`. K and H must stay within the matrix's effective shape."""
    if any(sides):
        adjusted = Adjusted(Margins(matrix, pool), family, sides)
        start = make_fitter(choice, adjusted.matrix, infer_family(adjusted.matrix.summary), pool)
        return start if callable(choice) else _Polished(start, adjusted)
    return _Supplied(choice, matrix) if callable(choice) else _BY_NAME[choice](matrix, family, pool)
