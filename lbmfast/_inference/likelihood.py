"""The ICL of one partition, and of every pair of cuts."""

import math

import numpy as np

from .._clustering.clusterers import Ward
from .._data.input import first_cell
from .._data.matrix import SMALL, Matrix
from .._data.options import as_choice
from .._kernels.blocks import icl as kernels
from .._kernels.blocks.icl import (
    BERNOULLI,
    FAMILIES,
    GAUSSIAN,
    LARGEST_TOTAL,
    POISSON,
    Axis,
    Likelihood,
)
from .._kernels.machine.jit import Array
from .._runtime.memory import require_memory
from .._runtime.threads import spans
from .blocks import Blocks, measure_blocks


def family_of(matrix: Matrix, family: str | None) -> int:
    """The named family, once it is known to allow the values, or else the inferred one."""
    inferred = kernels.infer_family(matrix.summary)
    if family is None:
        return inferred
    chosen = FAMILIES.index(as_choice(family, "family", FAMILIES))
    if chosen != GAUSSIAN and inferred not in (BERNOULLI, chosen):
        if chosen == POISSON and matrix.summary.total > LARGEST_TOTAL and matrix.exponent >= 0:
            raise ValueError(
                f"family='poisson' is inaccurate on values that sum to over {LARGEST_TOTAL:g}; "
                "use family='gaussian'"
            )
        needs, top = ("0 or 1", 1) if chosen == BERNOULLI else ("non-negative integers", np.inf)
        # Values so large or small that they were rescaled are no counts, unless they are 0.
        top = 0 if matrix.exponent else top
        cell = first_cell(matrix, lambda x: (x < 0) | (x > top) | (x > np.floor(x)))
        raise ValueError(f"family={family!r} needs {needs}, but A has another value at {cell}")
    return chosen


def constant_term(matrix: Matrix, family: int) -> float:
    """The part of the log-likelihood that is the same for every partition."""
    if family != POISSON:
        return -(math.prod(matrix.shape) - matrix.summary.holes) * matrix.exponent * math.log(2)
    from scipy.special import gammaln

    values = matrix.values.data if matrix.is_sparse else matrix.values.ravel()
    result = 0.0
    for first, last in spans(values.size, SMALL // 16):
        counts = np.fmax(values[first:last], 0)  # A hole adds log(0!) = 0.
        if matrix.summary.high < 2**12:
            frequencies = np.bincount(counts.astype(np.intp))
            result -= np.sum(frequencies * gammaln(np.arange(1, frequencies.size + 1)))
        else:
            result -= np.sum(gammaln(counts + 1))
    return float(result)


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
