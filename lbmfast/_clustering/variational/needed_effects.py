"""The rule behind ``effects="auto"``, from a fit without effects.

A side needs effects in any of three cases. Its members differ in level within their clusters by
more than chance. Or the fit has cut a continuum of levels into clusters with parallel profiles.
Or the evidence still rises at the pilot's limit, and effects would keep the first few clusters
from being spent on levels alone. The docstrings below speak of rows; columns are treated alike.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.families import FAMILY_NAMES
from ..._model.effects.fit import SIDES, Sides, fit_effects
from .path import LONG_PILOT, PILOT, FitPath
from .tables import BlockTable

# Effects must have this much more evidence than none, on top of the penalty for their variance.
_LEAST_EVIDENCE = 2.0
# Effects give the simpler description, and are kept if they have this share of the evidence.
_CLOSE_ENOUGH = 0.9


def needed_effects(path: FitPath, with_effects: Callable[[Sides], FitPath]) -> Sides:
    """Whether the rows need effects, and whether the columns do.

    `path` has none, and `with_effects` makes a path of the same matrix that has some.
    """
    n, p = path.data.shape
    for limit in (PILOT, LONG_PILOT):
        pilot = path.pilot(limit)
        table = _with_dispersion(path.table(pilot.labels))
        continuum = [_has_continuum(table, axis) for axis in range(2)]
        at_limit = any(pilot.pair[axis] == limit and not continuum[axis] for axis in range(2))
        if any(continuum) or not at_limit:
            break
    rows, columns = (at_limit or continuum[axis] or _levels_vary(table, axis) for axis in range(2))
    sides = bool(rows and p > 1), bool(columns and n > 1)
    return SIDES[None] if _effects_blur_blocks(path, sides, with_effects) else sides


def _with_dispersion(table: BlockTable) -> BlockTable:
    """Counts get a dispersion whatever their family, lest its noise pass for effects."""
    data, family = table.data, FAMILY_NAMES.index("negative-binomial")
    if not data.are_counts:
        return table
    dispersion = fit_effects(data.cells, family, SIDES[None], table.labels).dispersion
    return BlockTable(replace(data, dispersion=dispersion), table.labels, table.sums)


def _effects_blur_blocks(
    path: FitPath, sides: Sides, with_effects: Callable[[Sides], FitPath]
) -> bool:
    """Whether effects on one short side of a binary matrix give clearly less evidence than none.

    Binary cells take their effects as weights, which blur blocks that are nearly all 0 or all 1.
    On a short side each row can have a cluster, and so a level, of its own instead.
    """
    shape = path.data.shape
    if not path.data.are_binary or sum(sides) != 1 or shape[sides.index(True)] > LONG_PILOT:
        return False
    rows, columns = (np.arange(size) * side for size, side in zip(shape, sides, strict=True))
    other = with_effects(sides)
    evidence = path.evidence(path.scored((rows, columns))) + other.evidence(other.pilot(LONG_PILOT))
    return evidence < _CLOSE_ENOUGH * path.evidence(path.pilot(LONG_PILOT))


def _levels_vary(table: BlockTable, axis: int) -> bool:
    """Whether random effects describe the rows' levels better than their clusters' levels alone."""
    deviations, variances = _deviations(table, axis)
    return _random_effects(deviations, variances) > _log_density(deviations, variances).sum()


def _has_continuum(table: BlockTable, axis: int) -> bool:
    """Whether, among parallel clusters, a normal law describes the rows' levels best.

    Its rivals are a single level, and the clusters' own levels less a penalty for their blocks.
    """
    levels = table.data.family.link.finite(table.means)
    weights = table.counts * table.slopes**2 / table.variances
    levels, weights = (levels.T, weights.T) if axis else (levels, weights)
    labels, sizes = table.labels[axis], np.bincount(table.labels[axis])
    groups, offsets = _parallel_groups(levels, weights, sizes)
    joined = groups != np.arange(groups.size)
    if not joined.any():
        return False
    deviations, variances = _deviations(table, axis)
    places, own = offsets[labels] + deviations, groups[labels]
    totals = np.bincount(groups, sizes, groups.size)
    chances = np.where(own == groups[:, None], np.log(sizes / totals[groups])[:, None], -np.inf)
    discrete = np.logaddexp.reduce(chances + _log_density(places - offsets[:, None], variances))
    spread = np.average((levels - np.average(levels, weights=weights)) ** 2, weights=weights)
    penalty = np.log1p(spread * weights[joined]).sum() / 2
    precisions = 1 / (variances + np.median(variances))
    centres = np.bincount(own, places * precisions)[own] / np.bincount(own, precisions)[own]
    one_level = _log_density(places - centres, variances).sum()
    return _random_effects(places - centres, variances) > max(discrete.sum() - penalty, one_level)


def _parallel_groups(levels: Array, weights: Array, sizes: Array) -> tuple[Array, Array]:
    """For each cluster, the largest one that it is parallel to, and how far above that it lies.

    Two are parallel if chance, or the noise of a single row, covers all but a shift between them.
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


def _deviations(table: BlockTable, axis: int) -> tuple[Array, Array]:
    """How far each row's level seems to lie from its cluster's, and the variance of that."""
    scores, information = table.effect_scores(axis)
    variances = 1 / np.maximum(information, 1e-3)
    return scores * variances, variances


def _log_density(deviations: Array, variances: Array) -> Array:
    return -0.5 * (np.log(variances) + deviations**2 / variances)


def _random_effects(deviations: Array, variances: Array) -> float:
    """The log-likelihood of normal effects with the best variance, less their penalty."""
    spread = float(np.median(variances))
    for _ in range(5):
        weights = 1 / (variances + spread) ** 2
        spread = max(float(np.sum(weights * (deviations**2 - variances)) / weights.sum()), 0.0)
    penalty = math.log(deviations.size) / 2 + _LEAST_EVIDENCE
    return float(_log_density(deviations, variances + spread).sum()) - penalty
