"""Normal scores within blocks, which are Gaussian under the null whatever the cells' law."""

import math
from typing import NamedTuple

import numpy as np

from .._data.matrix import SMALL, Matrix
from .._kernels.blocks.ranks import POSITION_BITS, Clusters, allocate_ranks, score_ranks
from .._kernels.compiler.jit import Array
from .._kernels.random.streams import allocate_stream, stream_states
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool, spans


class NormalScores(NamedTuple):
    """`values` is NaN in rows and columns without data. `noise` is the share of its variance that
    was drawn at random, to break ties and to fill missing cells.
    """

    values: Array
    noise: float


def normal_scores(
    matrix: Matrix, labels: tuple[Array, Array], key: int, pool: ThreadPool
) -> NormalScores:
    """Block b breaks its ties, and fills its missing cells, from stream b of the key."""
    rows, columns = (_clusters(*side) for side in zip(labels, matrix.observed, strict=True))
    largest = int(np.diff(rows.starts).max()) * int(np.diff(columns.starts).max())
    size, blocks = math.prod(matrix.shape), (rows.starts.size - 1) * (columns.starts.size - 1)
    if largest >> POSITION_BITS:
        raise ValueError(f"normal scores need blocks of under 2**31 cells; one has {largest:,}")
    require_memory(12 * size + 24 * largest * min(pool.size, blocks), "The dense normal scores")
    out = matrix.values.toarray() if matrix.is_sparse else np.empty(matrix.shape)
    values, states = out if matrix.is_sparse else matrix.values, stream_states(key, 0, blocks)
    if matrix.effective_shape != matrix.shape:
        out[matrix.observed[0] == 0] = out[:, matrix.observed[1] == 0] = np.nan

    def run(span: tuple[int, int]) -> float:
        streams = allocate_stream(), states
        space = allocate_ranks(largest)
        return score_ranks(values, matrix.summary, (rows, columns), span, streams, space, out)

    noise = sum(pool.map(run, spans(blocks, max(1, blocks * SMALL // (4 * size)))))
    return NormalScores(out, noise / math.prod(matrix.effective_shape))


def _clusters(labels: Array, observed: Array) -> Clusters:
    members = np.flatnonzero(observed)
    sizes = np.bincount(labels[members], minlength=labels.max() + 1)
    starts = np.concatenate(([0], np.cumsum(sizes)))
    return Clusters(members[np.argsort(labels[members], kind="stable")], starts)
