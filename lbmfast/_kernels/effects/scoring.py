"""Sums over the cells of a model with effects, a band of rows at a time. NaN cells are left out.

Under a logarithmic link a cell x has the rate r, the exponential of its predictor. With
``c = saturation + dispersion``, its log-likelihood is, apart from terms in x alone,

    x log(r) - (1 + dispersion x) log(1 + c r) / c,

which is Bernoulli's, Poisson's (as c goes to 0) or the negative binomial's.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Vector, inner, kernel
from ..simd.vectors import (
    LANES,
    address,
    bits,
    fma,
    load,
    load_upto,
    stack_tile,
    store,
    total,
    vector,
    where,
)
from ..storage.sparse import Sparse

# Newton's method can swing ever wider under the logit link, but not with steps this short.
LONGEST_STEP = 1.5
# A row whose cells are all certain has no information, and its score is only rounding error.
LEAST_INFORMATION = 1e-9


class Predictors(NamedTuple):
    """A model. `parts` and `weights` hold a number for each row cluster and column: (K, padded p).

    Under the identity link, a cell's mean is its row's effect plus `parts`, and `weights` is one
    over its variance. Otherwise its rate is the exponential of its row's effect times `parts`.
    """

    logarithmic: bool
    saturation: float
    dispersion: float
    row_labels: Array
    row_effects: Array
    parts: Array
    weights: Array


class ColumnSums(NamedTuple):
    """Sums over each row cluster's part of each column: (K, padded p).

    A score is the slope of the log-likelihood in the predictor, and information is minus its
    curvature. `leverages` adds up each cell's share of its row's information.
    """

    scores: Array
    information: Array
    squared_scores: Array
    leverages: Array


@kernel
def expand_rows(matrix: Sparse, first: int, out: Array) -> None:
    """Overwrite `out` with the rows from `first` on."""
    for i in range(out.shape[0]):
        row = address(out, i)
        for j in range(matrix.p):
            row[j] = 0.0
        for e in range(matrix.starts[first + i], matrix.starts[first + i + 1]):
            row[matrix.columns[e]] = matrix.data[e]


@inner
def _row_part(model: Predictors, i: int) -> float:
    return math.exp(model.row_effects[i]) if model.logarithmic else model.row_effects[i]


@inner
def _score(
    law: tuple[bool, float, float], x: Vector, row: float, part: Vector, weight: Vector
) -> tuple[Vector, Vector]:
    """The cells' scores and information."""
    logarithmic, saturation, dispersion = law
    if logarithmic:
        damping = 1.0 / (part * (row * (saturation + dispersion)) + 1.0)
        fitted = part * row * damping * (x * dispersion + 1.0)
        score, information = x - fitted, fitted * damping
    else:
        score, information = (x - part - row) * weight, weight
    return where(x == x, score, 0.0), where(x == x, information, 0.0)


@kernel
def update_rows(values: Array, first: int, model: Predictors, free: bool, out: ColumnSums) -> float:
    """Add the rows from `first` on to `out`. If `free`, their effects first take a Newton step.

    Returns about twice what those steps gained in log-likelihood.
    """
    p, gain, law = values.shape[1], 0.0, (model.logarithmic, model.saturation, model.dispersion)
    for i in range(first, first + values.shape[0]):
        k, cells, share = model.row_labels[i], address(values, i - first), 0.0
        parts, weights = address(model.parts, k), address(model.weights, k)
        if free:
            row = _row_part(model, i)
            slope = curvature = vector(0.0, np.float64)
            for j in range(0, p, LANES):
                x = load_upto(cells, j, p, np.nan)
                score, information = _score(law, x, row, load(parts, j), load(weights, j))
                slope, curvature = slope + score, curvature + information
            held = total(curvature) + (LEAST_INFORMATION if model.logarithmic else 0.0)
            share = 1 / held if held > 0 else 0.0
            step = total(slope) * share
            gain += step * total(slope)
            limit = LONGEST_STEP if model.logarithmic else math.inf
            model.row_effects[i] += max(-limit, min(step, limit))
        row = _row_part(model, i)
        scores, informations = address(out.scores, k), address(out.information, k)
        squares, leverages = address(out.squared_scores, k), address(out.leverages, k)
        for j in range(0, p, LANES):
            x = load_upto(cells, j, p, np.nan)
            score, information = _score(law, x, row, load(parts, j), load(weights, j))
            store(scores, j, load(scores, j) + score)
            store(informations, j, load(informations, j) + information)
            if not model.logarithmic:
                store(squares, j, fma(score, score, load(squares, j)))
                store(leverages, j, fma(information, share, load(leverages, j)))
    return gain


@inner
def _sum_of_logs(excess: Vector, room: Pointer) -> float:
    store(room, 0, excess)
    result = 0.0
    for lane in range(LANES):
        result += math.log1p(room[lane])
    return result


@kernel
def log_sums(values: Array, first: int, model: Predictors) -> tuple[float, float]:
    """The sums of ``log(1 + c r)`` and of ``(x - r) / (1 + c r)`` over the rows from `first` on.

    Logarithms are slow, so their arguments are multiplied up, less 1 to keep small ones' digits.
    """
    p, c, logs = values.shape[1], model.saturation + model.dispersion, 0.0
    excess = scores = zero = vector(0.0, np.float64)
    room = stack_tile(address(values, 0))
    for i in range(first, first + values.shape[0]):
        cells, parts = address(values, i - first), address(model.parts, model.row_labels[i])
        row = _row_part(model, i)
        for j in range(0, p, LANES):
            x, rate = load_upto(cells, j, p, np.nan), load(parts, j) * row
            term = where(x == x, rate * c, 0.0)
            scores = where(x == x, scores + (x - rate) / (term + 1.0), scores)
            excess = fma(excess, term + 1.0, term)
            if bits(excess > 1e100):
                logs, excess = logs + _sum_of_logs(excess, room), zero
    return logs + _sum_of_logs(excess, room), total(scores)


@kernel
def weighted_logs(values: Array, first: int, model: Predictors) -> float:
    """The sum of ``x log(1 + dispersion r)`` over the rows from `first` on."""
    result = 0.0
    for i in range(first, first + values.shape[0]):
        cells, parts = address(values, i - first), address(model.parts, model.row_labels[i])
        factor = _row_part(model, i) * model.dispersion
        for j in range(values.shape[1]):
            if cells[j] > 0:
                result += cells[j] * math.log1p(factor * parts[j])
    return result
