"""The rule behind ``effects="auto"``, from a fit without effects.

Such a fit shows effects in one of two ways. The lines of a cluster differ in level by more than
chance. Or it has cut a continuum of levels into clusters, whose profiles are then parallel. And
where its clusters have no end, effects keep the first few from being spent on mere levels.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._effects.fit import Sides
from ..._kernels.compiler.jit import Array
from .path import LONG_PILOT, PILOT, Path
from .tables import BlockTable

# Effects must have this much more evidence than none, on top of the charge for their spread.
_LEAST_EVIDENCE = 2.0
# Effects give the simpler description, and are kept if they have this share of the evidence.
_CLOSE_ENOUGH = 0.9


def needed_effects(path: Path) -> Sides:
    """Whether the rows need effects, and whether the columns do."""
    n, p = path.cells.values.shape
    for most in (PILOT, LONG_PILOT):
        pilot = path.pilot(most)
        table = path.table(pilot.labels).as_seen()
        needed = [_has_continuum(table, axis) for axis in range(2)]
        unexplained = any(pilot.pair[axis] == most and not needed[axis] for axis in range(2))
        if any(needed) or not unexplained:
            break
    rows, columns = (unexplained or needed[axis] or _has_spread(table, axis) for axis in range(2))
    return bool(rows and p > 1), bool(columns and n > 1)


def lose_detail(path: Path, sides: Sides, with_effects: Callable[[], Path]) -> bool:
    """Whether effects on one short side of a binary matrix give clearly less evidence than none.

    Binary cells take their effects as weights, which blur blocks that are nearly pure. On a short
    side each line can have a cluster, and so a level, of its own instead.
    """
    shape, axis = path.cells.values.shape, int(sides[1])
    if all(sides) or shape[axis] > LONG_PILOT or not path.cells.family.link.saturation:
        return False
    rows, columns = (np.arange(size) * side for size, side in zip(shape, sides, strict=True))
    other = with_effects()
    levels = path.scored((rows, columns)).bound - path.start.bound
    evidence = levels + other.pilot(LONG_PILOT).bound - other.start.bound
    return evidence < _CLOSE_ENOUGH * (path.pilot(LONG_PILOT).bound - path.start.bound)


def _has_spread(table: BlockTable, axis: int) -> bool:
    scores, information = table.line_scores(axis)
    deviations, variances = _estimates(scores, information)
    return _random_effects(deviations, variances) > _log_density(deviations, variances).sum()


def _has_continuum(table: BlockTable, axis: int) -> bool:
    """Whether, among parallel clusters, a normal law describes the lines' levels better than the
    clusters' own few levels do, once their blocks are paid for.
    """
    levels = table.cells.family.link.finite(table.means)
    weights = table.counts * table.slopes**2 / table.variances
    levels, weights = (levels.T, weights.T) if axis else (levels, weights)
    labels, sizes = table.labels[axis], np.bincount(table.labels[axis])
    groups, offsets = _parallel_groups(levels, weights, sizes)
    joined = groups != np.arange(groups.size)
    if not joined.any():
        return False
    deviations, variances = _estimates(*table.line_scores(axis))
    places, own = offsets[labels] + deviations, groups[labels]
    totals = np.bincount(groups, sizes, groups.size)
    chances = np.where(own == groups[:, None], np.log(sizes / totals[groups])[:, None], -np.inf)
    discrete = np.logaddexp.reduce(chances + _log_density(places - offsets[:, None], variances))
    spread = np.average((levels - np.average(levels, weights=weights)) ** 2, weights=weights)
    charge = np.log1p(spread * weights[joined]).sum() / 2
    precisions = 1 / (variances + np.median(variances))
    centres = np.bincount(own, places * precisions)[own] / np.bincount(own, precisions)[own]
    one_level = _log_density(places - centres, variances).sum()
    return _random_effects(places - centres, variances) > max(discrete.sum() - charge, one_level)


def _parallel_groups(levels: Array, weights: Array, sizes: Array) -> tuple[Array, Array]:
    """For each cluster, the largest one that it is parallel to, and how far above that it lies.

    Two are parallel if chance, or the noise of a single line, covers all but a shift between them.
    """
    joint = 1 / (1 / weights[:, None] + 1 / weights)
    gaps = levels[:, None] - levels
    shifts = np.sum(joint * gaps, axis=2) / joint.sum(axis=2)
    misfits = np.sum(joint * (gaps - shifts[:, :, None]) ** 2, axis=2)
    freedom = levels.shape[1] - 1
    allowed = freedom + 3 * math.sqrt(2 * freedom) + 1 / (1 / sizes[:, None] + 1 / sizes)
    groups, offsets = np.arange(sizes.size), np.zeros(sizes.size)
    order = np.argsort(-sizes, kind="stable")
    for rank, k in enumerate(order[1:], 1):
        nearest = order[np.argmin(misfits[k, order[:rank]] / allowed[k, order[:rank]])]
        if misfits[k, nearest] < allowed[k, nearest]:
            groups[k], offsets[k] = groups[nearest], offsets[nearest] + shifts[k, nearest]
    return groups, offsets


def _estimates(scores: Array, information: Array) -> tuple[Array, Array]:
    """Each line's level against its cluster's, and the variance of that."""
    variances = 1 / np.maximum(information, 1e-3)
    return scores * variances, variances


def _log_density(deviations: Array, variances: Array) -> Array:
    return -0.5 * (np.log(variances) + deviations**2 / variances)


def _random_effects(deviations: Array, variances: Array) -> float:
    """The log-likelihood of normal effects with the best spread, less what they must gain."""
    spread = float(np.median(variances))
    for _ in range(5):
        weights = 1 / (variances + spread) ** 2
        spread = max(float(np.sum(weights * (deviations**2 - variances)) / weights.sum()), 0.0)
    charge = math.log(deviations.size) / 2 + _LEAST_EVIDENCE
    return float(_log_density(deviations, variances + spread).sum()) - charge
