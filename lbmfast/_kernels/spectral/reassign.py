"""Moving rows, or columns, to the clusters under which they are most likely.

A side is the rows or the columns, and its items are what is clustered. An item's log-likelihood
under a cluster is linear in a few features: its sums over the other side's clusters. A point's
score under k-means is linear in its coordinates, so k-means uses the same steps.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..compiler.jit import Array, Pointer, Span, implements, inner, kernel
from ..families._family import Overall, smoothed_mean
from ..families._registry import cell_score
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES, address, fma, load, store, vector, where
from ..storage.sparse import Sparse
from .views import Strided, Sums, View, update_sums

# A move must gain this much log-likelihood, so that rounding does not start a cycle.
_LEAST_GAIN = 1e-7
# A bound keeps the cost linear. Only clusters that split noise in a large matrix come near it.
_MOST_TURNS = 200
_HEAVY_KURTOSIS = 5.0
# Rows of `clusters`. Those from _CELLS on describe a block each, for `heavy_tailed_share`.
_SIZE, _CONSTANT, _THRESHOLD, _CELLS, _MEAN, _VARIANCE, _SPREAD = range(7)


class Scoring(NamedTuple):
    """How a cell scores in a block: its log-likelihood under a family, times `unit`.

    With `least_squares` the blocks are Gaussian and share one variance, whatever the family.
    """

    family: int
    overall: Overall
    unit: float
    least_squares: bool


class Assignment(NamedTuple):
    """The n items of one side, in K clusters, with F features each in ``sums.table``.

    `rule` is (K, at least F): first each cluster's totals, and then its score's coefficients.
    `best` holds each item's best cluster and what it would gain there. `changes` lists the latest
    moves for `update_sums`, and `spare` is room for other labels.
    """

    labels: Array
    sums: Sums
    rule: Array
    clusters: Array
    best: Array
    changes: Array
    spare: Array


# The rows' assignment, and the columns'.
Sides = tuple[Assignment, Assignment]


class SharedView(Protocol):
    """What stands for a `View` when threads share each step of `settle`."""

    def take_turn(
        self, side: Assignment, other: Assignment, changes: Array, scoring: Scoring, least: float
    ) -> int: ...


def allocate_assignment(n: int, K: int, F: int, dimensions: int) -> Assignment:
    """Room for up to K clusters, and for F sums or so many `dimensions` of points."""
    return Assignment(
        labels=np.empty(n, np.int64),
        sums=Sums(aligned((F, padded(n)), zeroed=False), 0, 0),
        rule=np.empty((K, max(F, dimensions))),
        clusters=np.empty((_SPREAD + 1, K)),
        best=np.zeros((3, padded(n))),
        changes=np.empty((2 * n, 3), np.int64),
        spare=np.empty(n, np.int64),
    )


@inner
def with_features(side: Assignment, K: int, sums: Sums) -> Assignment:
    rule = side.rule[:K]
    return Assignment(side.labels, sums, rule, side.clusters, side.best, side.changes, side.spare)


@inner
def resized(side: Assignment, K: int, H: int, squares: bool, missing: bool) -> Assignment:
    """The part of a side's room that K clusters use, with sums over the other side's H."""
    table = side.sums.table[: (1 + squares + missing) * H]
    return with_features(side, K, Sums(table, H * squares, H * (1 + squares) * missing))


@inner
def _count_members(labels: Array, sizes: Pointer, K: int) -> None:
    for k in range(K):
        sizes[k] = 0.0
    for i in range(labels.size):
        sizes[labels[i]] += 1.0


@kernel
def restart(side: Assignment) -> None:
    """Take in new labels, and clear the sums."""
    _count_members(side.labels, address(side.clusters, _SIZE), len(side.rule))
    for start in range(0, side.sums.table.size, LANES):
        store(address(side.sums.table, 0), start, 0.0)


@kernel
def list_memberships(side: Assignment) -> int:
    """List the changes that put every item into its cluster, and return their number."""
    for i in range(side.labels.size):
        side.changes[i, 0], side.changes[i, 1], side.changes[i, 2] = i, side.labels[i], 1
    return side.labels.size


@inner
def _tally(side: Assignment) -> None:
    labels, table, rule = address(side.labels, 0), side.sums.table, side.rule
    width = len(table)
    for k in range(len(rule)):
        for f in range(width):
            address(rule, k)[f] = 0.0
    for i in range(side.labels.size):
        own = address(rule, labels[i])
        for f in range(width):
            own[f] += address(table, f)[i]


@inner
def _cell_score(
    scoring: Scoring, count: float, first: float, second: float
) -> tuple[float, float, float]:
    if scoring.least_squares:
        mean = smoothed_mean(scoring.overall, count, first)
        return -0.5 * mean**2, mean, 0.0
    return cell_score(scoring.family, scoring.overall, count, first, second)


@kernel
def fit_rule(side: Assignment, other: Assignment, scoring: Scoring) -> None:
    """Estimate the blocks and the clusters' weights, and make them the side's rule."""
    _tally(side)
    squares, missing = side.sums.squares, side.sums.missing
    for k in range(len(side.rule)):
        rule, size = address(side.rule, k), side.clusters[_SIZE, k]
        constant = scoring.unit * math.log(size)
        for h in range(len(other.rule)):
            width = other.clusters[_SIZE, h]
            count = size * width - (rule[missing + h] if missing else 0.0)
            per_cell, rule[h], quadratic = _cell_score(scoring, count, rule[h], rule[squares + h])
            constant += width * per_cell
            if squares:
                rule[squares + h] = quadratic
            if missing:
                rule[missing + h] = -per_cell
        side.clusters[_CONSTANT, k] = constant


@kernel
def propose(side: Assignment, span: Span) -> None:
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
def accept(side: Assignment, least: float) -> int:
    """Make the proposed moves that gain more than `least`, and return the number of changes.

    The member that gains least stays in each cluster, so none is emptied. So do its equals, which
    keeps identical items together.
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
def run_k_means(side: Assignment, rounds: int) -> bool:
    """Move points to their nearest centroids. Returns whether they have come to rest."""
    _count_members(side.labels, address(side.clusters, _SIZE), len(side.rule))
    for _ in range(rounds):
        _tally(side)
        for k in range(len(side.rule)):
            centroid, square = address(side.rule, k), 0.0
            for f in range(len(side.sums.table)):
                centroid[f] /= side.clusters[_SIZE, k]
                square += centroid[f] ** 2
            side.clusters[_CONSTANT, k] = -square / 2
        propose(side, (np.int64(0), side.labels.size))
        if accept(side, 0.0) == 0:
            return True
    return False


def take_turn(
    view: View | SharedView,
    side: Assignment,
    other: Assignment,
    changes: Array,
    scoring: Scoring,
    least: float,
) -> int:
    """Update a side's sums for the other side's `changes`, and then reassign its items.

    The view's rows are the other side's items. Returns the number of this side's changes.
    """
    if isinstance(view, View):
        return _take_turn(view, side, other, changes, scoring, least)
    return view.take_turn(side, other, changes, scoring, least)


@implements(take_turn, Strided, Sparse)
def _take_turn(
    view: View, side: Assignment, other: Assignment, changes: Array, scoring: Scoring, least: float
) -> int:
    span = np.int64(0), side.labels.size
    update_sums(view, changes, span, side.sums)
    if len(side.rule) == 1:
        return 0
    fit_rule(side, other, scoring)
    propose(side, span)
    return accept(side, least)


@kernel
def settle(
    views: tuple[View | SharedView, ...], sides: Sides, scoring: Scoring, fresh: bool
) -> bool:
    """Let the rows and the columns take turns, until neither moves. Returns whether any did.

    If `fresh`, the sums are 0. Otherwise they are up to date, as this function leaves them.
    """
    count = idle = moves = 0
    for turn in range(_MOST_TURNS):
        side, other = sides[turn % 2], sides[1 - turn % 2]
        if fresh and turn < 2:
            count = list_memberships(other)
        # Nothing gains enough in the last turn, which only updates the sums.
        least = np.inf if turn == _MOST_TURNS - 1 else _LEAST_GAIN * scoring.unit
        count = take_turn(views[1 - turn % 2], side, other, other.changes[:count], scoring, least)
        idle, moves = 0 if count else idle + 1, moves + count
        if idle == 2:
            break
    return moves > 0


@kernel
def heavy_tailed_share(side: Assignment, other: Assignment, least_variance: float) -> float:
    """The share of cells, outside constant blocks, whose block has far from Gaussian tails.

    An item's sum of m squared residuals has a variance of m * (kurtosis - 1), so the sums show it.
    """
    _tally(side)
    table, squares, missing = side.sums.table, side.sums.squares, side.sums.missing
    counts, means = address(side.clusters, _CELLS), address(side.clusters, _MEAN)
    variances, spreads = address(side.clusters, _VARIANCE), address(side.clusters, _SPREAD)
    heavy = cells = 0.0
    for h in range(len(other.rule)):
        width = other.clusters[_SIZE, h]
        for k in range(len(side.rule)):
            totals = address(side.rule, k)
            counts[k] = side.clusters[_SIZE, k] * width - (totals[missing + h] if missing else 0.0)
            means[k], spreads[k] = totals[h] / counts[k], 0.0
            variances[k] = totals[squares + h] / counts[k] - means[k] ** 2
        for i in range(side.labels.size):
            k, count = side.labels[i], width - (table[missing + h, i] if missing else 0.0)
            residual = table[squares + h, i] - 2 * means[k] * table[h, i] + count * means[k] ** 2
            spreads[k] += (residual - count * variances[k]) ** 2
        for k in range(len(side.rule)):
            if variances[k] > least_variance:
                usual = (_HEAVY_KURTOSIS - 1) * counts[k] * variances[k] ** 2
                cells += counts[k]
                heavy += counts[k] * (spreads[k] > usual)
    return heavy / cells if cells else 0.0
