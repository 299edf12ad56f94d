"""The integrated completed likelihood, as a sum of one term per block and one per cluster."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..families._registry import block_scores, has_own_variance
from ..simd.buffers import padded
from ..simd.logarithm import x_log_x
from ..simd.vectors import LANES, address, advanced
from .moments import COUNT, FIRST, PIVOT, SECOND, add_moments, block_at, mean_and_variance


class Likelihood(NamedTuple):
    """A family, the penalty on each block, and the variance that stands in for 0."""

    family: int
    penalty: float
    least_variance: float


class Axis(NamedTuple):
    """One side of a partition: K cluster sizes, and the (K - 1, 2) merges of `last_merges`."""

    sizes: Array
    merges: Array


class GridSpace(NamedTuple):
    profiles: Array
    blocks: Array
    terms: Array
    labels: Array


def allocate_grid(K: int, H: int) -> GridSpace:
    return GridSpace(
        np.empty((K, H)),
        np.empty((2 * H, 4)),
        np.empty((2, padded(2 * H))),
        np.empty((2, max(K, H))),
    )


@inner
def _absorb(block: Any, part: Any) -> None:
    add_moments(block, part[COUNT], part[PIVOT], part[FIRST], part[SECOND])


@kernel
def likelihood_for(family: int, moments: Array, K: int, H: int, whole: Array) -> Likelihood:
    """The constants for the matrix that has these moments. `whole` is scratch space for a block.

    A constant block that needs a variance is given the matrix's, over its number of cells. A block
    of one cell then gains half of its penalty, so splitting off single cells never pays.
    """
    pooled = address(whole, 0)
    pooled[COUNT] = pooled[PIVOT] = pooled[FIRST] = pooled[SECOND] = 0.0
    for k in range(K):
        for h in range(H):
            _absorb(pooled, block_at(moments, k, h))
    cells, variance = pooled[COUNT], mean_and_variance(pooled)[1]
    parameters = 2 if has_own_variance(family) else 1
    least = (variance if variance > 0 else 1.0) / cells
    return Likelihood(family, parameters / 2 * math.log(cells), least)


@kernel
def _score(blocks: Pointer, count: int, law: Likelihood, scratch: Array) -> None:
    """Set ``scratch[0]`` to each block's maximised log-likelihood, less its penalty."""
    terms, variances = address(scratch, 0), address(scratch, 1)
    for i in range(count):
        terms[i], variances[i] = mean_and_variance(advanced(blocks, 4 * i))
    whole = (count + LANES - 1) & -LANES  # Whole vectors take less time than a remainder.
    for i in range(count, whole):
        terms[i] = variances[i] = 0.0
    block_scores(law.family, terms, variances, law.least_variance, whole)
    for i in range(count):
        terms[i] = blocks[4 * i + COUNT] * terms[i] - law.penalty


@kernel
def label_term(sizes: Array) -> float:
    """The labels' log-likelihood, less the penalty on the cluster weights."""
    count = result = 0.0
    for k in range(sizes.size):
        count += sizes[k]
        result += x_log_x(sizes[k])
    return result - x_log_x(count) - (sizes.size - 1) / 2 * math.log(count)


@kernel
def icl_of(
    moments: Array, row_sizes: Array, column_sizes: Array, law: Likelihood, space: GridSpace
) -> float:
    """The ICL of one partition."""
    result = label_term(row_sizes) + label_term(column_sizes)
    for k in range(row_sizes.size):
        _score(address(moments, k), column_sizes.size, law, space.terms)
        for h in range(column_sizes.size):
            result += space.terms[0, h]
    return result


@inner
def _label_profile(axis: Axis, out: Any) -> None:
    """Set ``out[k]`` to the label term of the cut into k + 1 clusters. Merges the sizes."""
    sizes, last = axis.sizes, len(axis.merges)
    count = 0.0
    for k in range(last + 1):
        count += sizes[k]
    for t in range(last):
        a, b = axis.merges[t, 0], axis.merges[t, 1]
        split = x_log_x(sizes[a]) + x_log_x(sizes[b]) - x_log_x(sizes[a] + sizes[b])
        out[last - t] = split - math.log(count) / 2
        sizes[b] += sizes[a]
    out[0] = 0.0
    for k in range(last):
        out[k + 1] += out[k]


@inner
def _number_merges(merges: Array, latest: Pointer) -> None:
    """Renumber as in a linkage matrix, where each merge makes a cluster with the next number."""
    for h in range(len(merges) + 1):
        latest[h] = h
    for t in range(len(merges)):
        a, b = merges[t, 0], merges[t, 1]
        merges[t, 0], merges[t, 1], latest[b] = latest[a], latest[b], len(merges) + 1 + t


@inner
def _row_profile(row: Any, merges: Array, law: Likelihood, space: GridSpace, out: Any) -> None:
    """Set ``out[h]`` to the sum of a row cluster's block terms under h + 1 column clusters.

    `merges` come from `_number_merges`.
    """
    blocks, terms, last = address(space.blocks, 0), address(space.terms, 0), len(merges)
    for j in range(4 * (last + 1)):
        blocks[j] = row[j]
    for t in range(last):
        joined, kept = advanced(blocks, 4 * (last + 1 + t)), advanced(blocks, 4 * merges[t, 1])
        for j in range(4):
            joined[j] = kept[j]
        _absorb(joined, advanced(blocks, 4 * merges[t, 0]))
    _score(blocks, 2 * last + 1, law, space.terms)
    for t in range(last):
        out[last - t] = terms[merges[t, 0]] + terms[merges[t, 1]] - terms[last + 1 + t]
    out[0] = terms[2 * last]
    for h in range(last):
        out[h + 1] += out[h]


@kernel
def icl_grid(
    moments: Array, rows: Axis, columns: Axis, law: Likelihood, space: GridSpace, out: Array
) -> None:
    """Set ``out[K - 1, H - 1]`` to the ICL of every pair of cuts up to the one with `moments`.

    Splitting a cluster changes only its own terms, so the work is proportional to the number of
    pairs. `moments` and the axes are overwritten.
    """
    K, H = out.shape
    row_terms, column_terms = address(space.labels, 0), address(space.labels, 1)
    _label_profile(rows, row_terms)
    _label_profile(columns, column_terms)
    _number_merges(columns.merges, address(space.terms, 0))
    for k in range(K):
        _row_profile(address(moments, k), columns.merges, law, space, address(space.profiles, k))
    b = 0
    for t in range(K - 1):
        a, b = rows.merges[t, 0], rows.merges[t, 1]
        gain = address(out, K - 1 - t)
        absorbed, kept = address(space.profiles, a), address(space.profiles, b)
        for h in range(H):
            gain[h] = absorbed[h] + kept[h]
            _absorb(block_at(moments, b, h), block_at(moments, a, h))
        _row_profile(address(moments, b), columns.merges, law, space, kept)
        for h in range(H):
            gain[h] -= kept[h]
    running = address(space.profiles, b)
    for k in range(K):
        scores = address(out, k)
        for h in range(H):
            running[h] += scores[h] if k else 0.0
            scores[h] = running[h] + row_terms[k] + column_terms[h]
