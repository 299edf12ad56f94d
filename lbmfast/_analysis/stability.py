"""How much of an answer survives when the whole analysis is repeated on subsamples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.labels import Labels
from .._data.options import as_generator, as_integer, worker_count
from .._kernels.compiler.jit import Array
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool
from .kinds import run_search
from .search import Progress, Request

# The share of the rows, and of the columns, in a subsample.
SHARE = 0.8


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """How the clusters of an analysis fare in analyses of subsamples.

    In each resample, a cluster is matched to the new cluster with which it has the largest Jaccard
    index: the number of members in both, over the number in either. A figure is NaN if no
    subsample held that row, column or cluster.

    Attributes
    ----------
    row_clusters, column_clusters : ndarray, shapes (K,) and (H,)
        Each cluster's mean Jaccard index. Above 0.75 it is usually called stable, and below 0.5
        it has dissolved (Hennig, 2007).
    rows, columns : ndarray, shapes (n,) and (p,)
        How often each row and each column lies in the match of its cluster.
    n_clusters : ndarray of int, shape (resamples, 2)
        K and H of each resample's answer.
    """

    row_clusters: NDArray[np.float64]
    column_clusters: NDArray[np.float64]
    rows: NDArray[np.float64]
    columns: NDArray[np.float64]
    n_clusters: NDArray[np.int64]

    def __repr__(self) -> str:
        rows, columns = (x.round(2).tolist() for x in (self.row_clusters, self.column_clusters))
        count = len(self.n_clusters)
        return f"Stability(row_clusters={rows}, column_clusters={columns}, {count} resamples)"


def stability_of(
    request: Request, labels: Labels, resamples: Any, rng: Any, workers: Any, progress: bool
) -> Stability:
    from tqdm.auto import tqdm

    generator, count = as_generator(rng), as_integer(resamples, "resamples")
    parts = [_subsample(request, generator) for _ in range(count)]
    with (
        ThreadPool(worker_count(workers)) as pool,
        tqdm(total=count, unit="resample", leave=False, disable=not progress) as bar,
        serial_blas(),
    ):

        def repeat(part: tuple[Array, Array]) -> Labels:
            pool.check()
            steps = Progress(lambda step: pool.check())
            answer = run_search(request.on_part(*part), 0, ThreadPool(), steps).answer
            bar.update()
            return answer.labels

        answers = list(pool.map(repeat, parts))
    (row_clusters, rows), (column_clusters, columns) = (
        _agreement(labels[axis], [part[axis] for part in parts], [new[axis] for new in answers])
        for axis in range(2)
    )
    pairs = np.array([[side.max() + 1 for side in answer] for answer in answers], np.int64)
    return Stability(row_clusters, column_clusters, rows, columns, pairs)


def _subsample(request: Request, generator: np.random.Generator) -> tuple[Array, Array]:
    """Some rows and columns with data. Nodes go from both sides, and variables all stay."""
    rows, columns = (
        np.sort(generator.choice(kept, math.ceil(SHARE * kept.size), replace=False))
        for kept in map(np.flatnonzero, request.matrix.observed)
    )
    if request.settings.network:
        return rows, rows
    if request.settings.family == "mixed":
        return rows, np.arange(request.matrix.shape[1])
    return rows, columns


def _agreement(labels: Array, parts: list[Array], answers: list[Array]) -> tuple[Array, Array]:
    """Each cluster's mean Jaccard index, and how often each member stays in its match."""
    count = labels.max() + 1
    indices, stays = np.zeros((2, count)), np.zeros((2, labels.size))  # Sums, over their numbers.
    for kept, new in zip(parts, answers, strict=True):
        old, width = labels[kept], new.max() + 1
        both = np.bincount(old * width + new, minlength=count * width).reshape(count, width)
        jaccard = both / (both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both)
        indices += jaccard.max(axis=1), both.any(axis=1)
        stays[0, kept] += jaccard.argmax(axis=1)[old] == new
        stays[1, kept] += 1
    with np.errstate(invalid="ignore"):
        return indices[0] / indices[1], stays[0] / stays[1]
