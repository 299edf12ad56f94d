"""Moving rows and columns in turn to the clusters under which they are most likely."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..compiler.jit import Array, implements, inner, kernel
from ..families._family import Overall, smoothed_mean
from ..families._registry import cell_score
from ..simd.vectors import address
from ..storage.sparse import Sparse
from .assignment import (
    CELLS,
    CONSTANT,
    MEAN,
    SIZE,
    SPREAD,
    VARIANCE,
    Assignment,
    accept,
    list_memberships,
    propose,
    sum_clusters,
)
from .views import Strided, View, update_sums

# A move must gain this much log-likelihood, so that rounding does not start a cycle.
_LEAST_GAIN = 1e-7
# A bound keeps the cost linear. Only clusters that split noise in a large matrix come near it.
_MOST_TURNS = 200
_HEAVY_KURTOSIS = 5.0


class Scoring(NamedTuple):
    """How a cell scores in a block: its log-likelihood under a family, times `unit`.

    With `least_squares` the blocks are Gaussian and share one variance, whatever the family.
    """

    family: int
    overall: Overall
    unit: float
    least_squares: bool


# The rows' assignment, and the columns'.
Sides = tuple[Assignment, Assignment]


class SharedView(Protocol):
    """What stands for a `View` when threads share each step of `alternate`."""

    def take_turn(
        self, side: Assignment, other: Assignment, changes: Array, scoring: Scoring, least: float
    ) -> int: ...


@inner
def _cell_score(
    scoring: Scoring, count: float, first: float, second: float
) -> tuple[float, float, float]:
    if scoring.least_squares:
        mean = smoothed_mean(scoring.overall, count, first)
        return -0.5 * mean**2, mean, 0.0
    return cell_score(scoring.family, scoring.overall, count, first, second)


@kernel
def fit_coefficients(side: Assignment, other: Assignment, scoring: Scoring) -> None:
    """Estimate the blocks and the clusters' weights, and make them the side's rule."""
    sum_clusters(side)
    squares, missing = side.sums.squares, side.sums.missing
    for k in range(len(side.rule)):
        rule, size = address(side.rule, k), side.clusters[SIZE, k]
        constant = scoring.unit * math.log(size)
        for h in range(len(other.rule)):
            width = other.clusters[SIZE, h]
            count = size * width - (rule[missing + h] if missing else 0.0)
            per_cell, rule[h], quadratic = _cell_score(scoring, count, rule[h], rule[squares + h])
            constant += width * per_cell
            if squares:
                rule[squares + h] = quadratic
            if missing:
                rule[missing + h] = -per_cell
        side.clusters[CONSTANT, k] = constant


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
    fit_coefficients(side, other, scoring)
    propose(side, span)
    return accept(side, least)


@kernel
def alternate(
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
    sum_clusters(side)
    table, squares, missing = side.sums.table, side.sums.squares, side.sums.missing
    counts, means = address(side.clusters, CELLS), address(side.clusters, MEAN)
    variances, spreads = address(side.clusters, VARIANCE), address(side.clusters, SPREAD)
    heavy = cells = 0.0
    for h in range(len(other.rule)):
        width = other.clusters[SIZE, h]
        for k in range(len(side.rule)):
            totals = address(side.rule, k)
            counts[k] = side.clusters[SIZE, k] * width - (totals[missing + h] if missing else 0.0)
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
