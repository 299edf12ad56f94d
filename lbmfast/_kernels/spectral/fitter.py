"""Spectral clustering: start from leading singular vectors, then reassign by likelihood.

`fit_spectral` and the `inner` functions that it calls are compiled for a `DenseCopy`. Python runs
the same functions on a copy that shares each step among threads.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, implements, inner, kernel
from ..families._family import Overall
from ..families._registry import has_own_variance, score_unit
from ..fitter import fit_labels, start_fitting
from ..given_labels import copy_labels, renumber
from ..storage.dense import Dense, summarize
from .assignment import allocate_assignment, resized, restart
from .canonical import CanonicalCopy, allocate_copy, fill_copy, reassign
from .embedding import CELLS, DIMENSIONS, MEAN, VARIANCE, Embedding, allocate_embedding, balance
from .reassign import Scoring, Sides, heavy_tailed_share
from .starts import Starts, allocate_starts, choose_start, level_for
from .units import Units

_FAMILY, _OFFSET, _SCALE = range(3)


class SpectralFitter(NamedTuple):
    """`constants` holds the family's number, and the offset and the scale of the copy's units.

    Another thread can set ``copy.workers[0]`` to end the work early. The labels are then arbitrary.
    """

    copy: CanonicalCopy
    constants: Array
    embedding: Embedding
    starts: tuple[Starts, Starts]
    sides: Sides
    trees: None = None


def allocate_sides(n: int, p: int, K: int, H: int, sums_in_a_block: int) -> Sides:
    """Each also has room for the coordinates of points, as the features of k-means."""
    return (
        allocate_assignment(n, K, sums_in_a_block * H, DIMENSIONS),
        allocate_assignment(p, H, sums_in_a_block * K, DIMENSIONS),
    )


def allocate_fitter(copy: CanonicalCopy, K: int, H: int, sides: Sides) -> SpectralFitter:
    n, p = (order.size for order in copy.orders)
    starts = allocate_starts(n, K), allocate_starts(p, H)
    return SpectralFitter(copy, np.zeros(3), allocate_embedding(n, p), starts, sides)


def allocate_spectral(n: int, p: int, K: int, H: int, stop: Array) -> SpectralFitter:
    """Buffers for dense n x p matrices without missing cells, and for pairs up to (K, H)."""
    return allocate_fitter(allocate_copy(n, p, stop), K, H, allocate_sides(n, p, K, H, 2))


@inner
def start_on_copy(fitter: SpectralFitter, units: Units, family: int) -> None:
    """Take in the matrix that the fitter's copy now holds, and forget the one before."""
    constants = fitter.constants
    constants[_FAMILY], constants[_OFFSET], constants[_SCALE] = family, units.offset, units.scale
    balance(fitter.copy, fitter.embedding)
    for starts in fitter.starts:
        starts.known[:] = 0


@kernel
def start_spectral(fitter: SpectralFitter, values: Array, family: int) -> None:
    start_on_copy(fitter, fill_copy(fitter.copy, values, summarize(values), family), family)


@inner
def scoring_for(constants: Array, moments: Array) -> Scoring:
    """The family's scores, from a fitter's `constants` and its embedding's `moments`."""
    family, scale = int(constants[_FAMILY]), constants[_SCALE]
    mean, variance = moments[MEAN], moments[VARIANCE]
    # The ICL's variance for a constant block, unless that would be lost in rounding.
    least = max(variance / moments[CELLS], 1e-12 * (variance + mean**2))
    overall = Overall(mean, variance, least, -constants[_OFFSET] * scale)
    return Scoring(family, overall, score_unit(family, overall, scale), False)


@inner
def _improve(copy: CanonicalCopy, sides: Sides, scoring: Scoring) -> None:
    if not has_own_variance(scoring.family):
        reassign(copy, sides, scoring, True)
        return
    # Blocks with their own variances have poor local optima, so the means are fitted first.
    unit = 1e-6 * scoring.overall.variance
    reassign(copy, sides, Scoring(scoring.family, scoring.overall, unit, True), True)
    for side in sides:
        copy_labels(side.labels, side.spare)
    if reassign(copy, sides, scoring, False):
        # Under heavy tails, those variances have sorted rows and columns by their largest cells.
        longer = int(sides[1].labels.size > sides[0].labels.size)
        share = heavy_tailed_share(sides[longer], sides[1 - longer], scoring.overall.least_variance)
        if share > 0.5:
            for side in sides:
                copy_labels(side.spare, side.labels)


@inner
def fit_in_order(fitter: SpectralFitter, K: int, H: int) -> Sides:
    """The fitter's sides, with labels of exactly K and H clusters in the order of the copy."""
    copy, scoring = fitter.copy, scoring_for(fitter.constants, fitter.embedding.moments)
    squares = has_own_variance(scoring.family)
    sides = (
        resized(fitter.sides[0], K, H, squares, copy.has_missing),
        resized(fitter.sides[1], H, K, squares, copy.has_missing),
    )
    for axis in range(2):
        starts, side = fitter.starts[axis], sides[axis]
        choose_start(copy, fitter.embedding, axis, starts, level_for(K, H), side)
        restart(side)
    if scoring.overall.variance > 0:
        _improve(copy, sides, scoring)
    return sides


@kernel
def restore_order(labels: Array, order: Array, out: Array, work: Array) -> None:
    """Put the copy's labels in the matrix's order, numbered by first appearance.

    `work` is as long as they are.
    """
    for t in range(labels.size):
        out[order[t]] = labels[t]
    renumber(out, work)


@kernel
def fit_spectral(fitter: SpectralFitter, K: int, H: int, rows: Array, columns: Array) -> None:
    sides, orders = fit_in_order(fitter, K, H), fitter.copy.orders
    restore_order(sides[0].labels, orders[0], rows, sides[0].spare)
    restore_order(sides[1].labels, orders[1], columns, sides[1].spare)


@implements(start_fitting, SpectralFitter)
def _start_fitting(fitter: SpectralFitter, cells: Dense, family: int) -> None:
    start_spectral(fitter, cells.values, family)


@implements(fit_labels, SpectralFitter)
def _fit_labels(fitter: SpectralFitter, K: int, H: int, rows: Array, columns: Array) -> None:
    fit_spectral(fitter, K, H, rows, columns)
