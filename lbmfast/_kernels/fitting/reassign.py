"""Moving rows, or columns, to the clusters under which they are most likely.

A line's log-likelihood under a cluster is linear in a few features: its sums over the other side's
clusters. So is a point's under k-means, in its coordinates, and both use the same steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..families._family import smoothed_mean
from ..families._registry import cell_score
from ..machine.buffers import aligned, padded
from ..machine.jit import Array, implements, inner, kernel
from ..machine.simd import LANES, address, fma, load, store, vector, where
from ..storage.sparse import Sparse
from .lines import Span, Strided, Sums, update_sums

# A move must gain this much log-likelihood, so that rounding does not start a cycle.
_LEAST_GAIN = 1e-7
# A bound keeps the cost linear. Only clusters that split noise in a large matrix come near it.
_MOST_TURNS = 200
_HEAVY_KURTOSIS = 5.0
# Beside the families: Gaussian blocks that share one variance.
LEAST_SQUARES = -1
_SIZE, _CONSTANT, _THRESHOLD = range(3)


class Law(NamedTuple):
    """A family, and the whole matrix's moments in the units of the copy, in which 0 is `zero`.

    Scores are log-likelihoods times `unit`. No Gaussian block has less than `least_variance`.
    """

    family: int
    mean: float
    variance: float
    least_variance: float
    zero: float
    unit: float


class Side(NamedTuple):
    """The n lines of one side, in K clusters, with F features each in ``sums.table``.

    `rule` is (K, F): first each cluster's totals, and then its score's coefficients. `clusters`
    is (3, K), and `best` holds each line's best cluster and what it would gain there. `changes`
    lists the latest moves for `update_sums`.
    """

    labels: Array
    sums: Sums
    rule: Array
    clusters: Array
    best: Array
    changes: Array


def allocate_side(labels: Array, K: int, sums: Sums) -> Side:
    """A side that will overwrite `labels`."""
    n = labels.size
    changes, clusters = np.empty((2 * n, 3), np.int64), np.empty((3, K))
    clusters[_SIZE] = np.bincount(labels)
    rule = np.empty((K, len(sums.table)))
    return Side(labels, sums, rule, clusters, np.empty((3, padded(n))), changes)


def allocate_sums(n: int, H: int, squares: bool, holes: bool) -> Sums:
    """Zeros for the sums of n lines over H clusters of the other side."""
    table = aligned(((1 + squares + holes) * H, padded(n)))
    return Sums(table, H * squares, H * (1 + squares) * holes)


@kernel
def enlist(side: Side) -> int:
    """List the changes that put every line into its cluster, and return their number."""
    for i in range(side.labels.size):
        side.changes[i, 0], side.changes[i, 1], side.changes[i, 2] = i, side.labels[i], 1
    return side.labels.size


@inner
def _tally(side: Side) -> None:
    labels, table, rule = address(side.labels, 0), side.sums.table, side.rule
    totals, width = address(rule, 0), len(table)
    for t in range(rule.size):
        totals[t] = 0.0
    for i in range(side.labels.size):
        own = address(rule, labels[i])
        for f in range(width):
            own[f] += address(table, f)[i]


@inner
def _variance(count: float, first: float, second: float) -> float:
    return second / count - (first / count) ** 2


@inner
def _coefficients(law: Any, count: float, first: float, second: float) -> tuple[Any, Any, Any]:
    """(a, b, c) such that a cell x of a block with these sums scores ``a + b * x + c * x**2``."""
    if law.family == LEAST_SQUARES:
        mean = smoothed_mean(law, count, first)
        return -0.5 * mean**2, mean, 0.0
    return cell_score(law.family, law, count, first, second)


@kernel
def fit_rule(side: Side, other: Side, law: Law) -> None:
    """Estimate the blocks and the clusters' weights, and make them the side's rule."""
    _tally(side)
    _, squares, holes = side.sums
    for k in range(len(side.rule)):
        rule, size = address(side.rule, k), side.clusters[_SIZE, k]
        constant = law.unit * math.log(size)
        for h in range(len(other.rule)):
            width = other.clusters[_SIZE, h]
            count = size * width - (rule[holes + h] if holes else 0.0)
            per_cell, rule[h], quadratic = _coefficients(law, count, rule[h], rule[squares + h])
            constant += width * per_cell
            if squares:
                rule[squares + h] = quadratic
            if holes:
                rule[holes + h] = -per_cell
        side.clusters[_CONSTANT, k] = constant


@kernel
def propose(side: Side, span: Span) -> None:
    """Fill in a span of `best`, which must start at a multiple of LANES."""
    table, K = side.sums.table, len(side.rule)
    choices, gains, labels = address(side.best, 0), address(side.best, 1), address(side.best, 2)
    for i in range(*span):
        labels[i] = side.labels[i]
    for start in range(span[0], span[1], LANES):
        top = own = choice = vector(-np.inf, np.float64)
        for pair in range(0, K, 2):  # Two sums at once hide the latency of the additions.
            a, b = pair, min(pair + 1, K - 1)
            rule_a, rule_b = address(side.rule, a), address(side.rule, b)
            score_a = vector(side.clusters[_CONSTANT, a], np.float64)
            score_b = vector(side.clusters[_CONSTANT, b], np.float64)
            for f in range(len(table)):
                x = load(address(table, f), start)
                score_a, score_b = fma(x, rule_a[f], score_a), fma(x, rule_b[f], score_b)
            for k, score in ((a, score_a), (b, score_b)):
                own = where(load(labels, start) == k, score, own)
                choice = where(score > top, vector(k, np.float64), choice)
                top = where(score > top, score, top)
        store(choices, start, choice)
        store(gains, start, top - own)


@kernel
def accept(side: Side, least: float) -> int:
    """Make the proposed moves that gain more than `least`, and return the number of changes.

    The member that gains least stays in each cluster, so none is emptied. So do its equals, which
    keeps identical lines together.
    """
    labels, gains, changes = side.labels, address(side.best, 1), side.changes
    sizes, thresholds = address(side.clusters, _SIZE), address(side.clusters, _THRESHOLD)
    for k in range(len(side.rule)):
        thresholds[k] = np.inf
    for i in range(labels.size):
        thresholds[labels[i]] = min(thresholds[labels[i]], gains[i])
    count = 0
    for i in range(labels.size):
        if gains[i] > max(thresholds[labels[i]], least):
            old, new = labels[i], int(side.best[0, i])
            for k, sign in ((old, np.int64(-1)), (new, np.int64(1))):
                changes[count, 0], changes[count, 1], changes[count, 2] = i, k, sign
                sizes[k] += sign
                count += 1
            labels[i] = new
    return count


@kernel
def run_k_means(side: Side, rounds: int) -> bool:
    """Move points to their nearest centroids. Returns whether they have come to rest."""
    for _ in range(rounds):
        _tally(side)
        for k in range(len(side.rule)):
            centroid, square = address(side.rule, k), 0.0
            for f in range(side.rule.shape[1]):
                centroid[f] /= side.clusters[_SIZE, k]
                square += centroid[f] ** 2
            side.clusters[_CONSTANT, k] = -square / 2
        propose(side, (np.int64(0), side.labels.size))
        if accept(side, 0.0) == 0:
            return True
    return False


def take_turn(
    crossing: Any, side: Side, other: Side, changes: Array, law: Law, least: float
) -> int:
    """Catch up with changes to the other side's lines, `crossing`, and then reassign this side.

    Kernels do it in one piece. In Python, `crossing` is an object that shares out the steps.
    """
    return crossing.take_turn(side, other, changes, law, least)


@implements(take_turn, Strided)
@implements(take_turn, Sparse)
def _take_turn(
    crossing: Any, side: Side, other: Side, changes: Array, law: Law, least: float
) -> int:
    span = np.int64(0), side.labels.size
    update_sums(crossing, changes, span, side.sums)
    fit_rule(side, other, law)
    propose(side, span)
    return accept(side, least)


@kernel
def settle(lines: Any, sides: tuple[Side, Side], law: Law, fresh: bool) -> None:
    """Let the rows and the columns take turns, until neither moves.

    If `fresh`, the sums are 0. Otherwise they are up to date, as this function leaves them.
    """
    count = idle = 0
    for turn in range(_MOST_TURNS):
        side, other = sides[turn % 2], sides[1 - turn % 2]
        if fresh and turn < 2:
            count = enlist(other)
        # Nothing gains enough in the last turn, which only catches up.
        least = np.inf if turn == _MOST_TURNS - 1 else _LEAST_GAIN * law.unit
        count = take_turn(lines[1 - turn % 2], side, other, other.changes[:count], law, least)
        idle = 0 if count else idle + 1
        if idle == 2:
            break


@kernel
def heavy_share(side: Side, other: Side, law: Law, work: Array) -> float:
    """The share of cells, outside constant blocks, whose block has far from Gaussian tails.

    A line's sum of m squared residuals has a variance of m * (kurtosis - 1), so the sums show it.
    `work` is (4, K) scratch space.
    """
    _tally(side)
    table, squares, holes = side.sums
    heavy = cells = 0.0
    for h in range(len(other.rule)):
        width = other.clusters[_SIZE, h]
        for k in range(len(side.rule)):
            count = side.clusters[_SIZE, k] * width - (side.rule[k, holes + h] if holes else 0.0)
            variance = _variance(count, side.rule[k, h], side.rule[k, squares + h])
            work[0, k], work[1, k] = count, side.rule[k, h] / count
            work[2, k], work[3, k] = variance, 0.0
        for i in range(side.labels.size):
            k, count = side.labels[i], width - (table[holes + h, i] if holes else 0.0)
            mean, variance = work[1, k], work[2, k]
            residual = table[squares + h, i] - 2 * mean * table[h, i] + count * mean**2
            work[3, k] += (residual - count * variance) ** 2
        for k in range(len(side.rule)):
            count, variance = work[0, k], work[2, k]
            if variance > law.least_variance:
                cells += count
                heavy += count * (work[3, k] > (_HEAVY_KURTOSIS - 1) * count * variance**2)
    return heavy / cells if cells else 0.0


@kernel
def number_by_appearance(labels: Array, numbers: Array) -> None:
    """Renumber `labels` in place. `numbers` must hold -1 for each cluster, and is overwritten."""
    seen = 0
    for i in range(labels.size):
        if numbers[labels[i]] < 0:
            numbers[labels[i]], seen = seen, seen + 1
        labels[i] = numbers[labels[i]]
