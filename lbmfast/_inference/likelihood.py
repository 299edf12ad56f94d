"""The ICL of one partition, and of every pair of cuts."""

import math

import numpy as np

from .._clustering.clusterers import Ward
from .._data.matrix import SMALL, Matrix
from .._kernels.blocks import icl as kernels
from .._kernels.blocks.icl import Axis, Likelihood
from .._kernels.families._registry import FAMILIES
from .._kernels.machine.jit import Array
from .._runtime.memory import require_memory
from .._runtime.threads import spans
from .blocks import Blocks, measure_blocks


def constant_term(matrix: Matrix, family: int) -> float:
    """The part of the log-likelihood that is the same for every partition."""
    rescaling = -(math.prod(matrix.shape) - matrix.summary.holes) * matrix.exponent * math.log(2)
    if (score := FAMILIES[family].constant_score) is None:
        return rescaling
    values = matrix.values.data if matrix.is_sparse else matrix.values.ravel()
    return rescaling + sum(score(values[slice(*span)]) for span in spans(values.size, SMALL // 16))


def partition_score(blocks: Blocks, family: int) -> float:
    """The ICL without `constant_term`."""
    return kernels.icl_of(blocks.moments, *blocks.cluster_sizes(), _likelihood(blocks, family))


def cut_scores(matrix: Matrix, ward: Ward, limits: tuple[int, int], family: int) -> Array:
    """`partition_score` for the cuts (K, H) up to `limits`, at index (K - 1, H - 1)."""
    require_memory(128 * math.prod(limits), f"The ICL up to {limits}", "Lower max_clusters.")
    finest, scores = measure_blocks(matrix, ward.labels(*limits)), np.empty(limits)
    rows, columns = (
        Axis(sizes, ward.merges(axis, len(sizes)))
        for axis, sizes in enumerate(finest.cluster_sizes())
    )
    law, space = _likelihood(finest, family), kernels.allocate_grid(*limits)
    kernels.icl_grid(finest.moments, rows, columns, law, space, scores)
    return scores


def _likelihood(blocks: Blocks, family: int) -> Likelihood:
    return kernels.likelihood_for(family, blocks.moments, np.empty(4))
