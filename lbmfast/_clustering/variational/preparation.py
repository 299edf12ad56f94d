"""The cells that the fitter starts from, and their correction once a pilot fit shows the blocks.

A family's likelihood overstates the evidence in cells whose tails are heavier than its own, and
would pay for clusters of outliers. Such real values are replaced by normal scores, and what excess
remains lowers every cell's weight, as in a quasi-likelihood.

Where real values are not normal and their clusters have no end, as in most real data, the blocks'
own variances would sort lines by their noise before their means. All then share one variance.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.matrix import Matrix
from ..._data.ranks import rank_scores
from ..._data.transforms import HEAVY
from ..._effects.fit import Sides
from ..._kernels.compiler.jit import Array
from ..._kernels.families._family import Family
from .cells import FARTHEST, Cells
from .path import LONG_PILOT, PILOT, Fit, Path
from .tables import BlockTable

# A smaller matrix, or a fuller one, is quicker to read densely.
_FEWEST_SPARSE, _MOST_DENSITY = 2**16, 0.2
# A smaller change in the logarithm of the cells' weight is not worth a new path.
_LEAST_CHANGE = 0.1


def arranged(matrix: Matrix, orders: tuple[Array, Array]) -> Any:
    """The values in these orders. They are sparse or dense by their content, not by their form."""
    from scipy.sparse import csr_array

    values, size = matrix.values, math.prod(matrix.shape)
    stored = values.data if matrix.is_sparse else values
    if size >= _FEWEST_SPARSE and np.count_nonzero(stored) < _MOST_DENSITY * size:
        return csr_array(values)[orders[0]][:, orders[1]].sorted_indices()
    return (values.toarray() if matrix.is_sparse else values).take(orders[0], 0).take(orders[1], 1)


def first_cells(values: Any, family: Family, sides: Sides, has_holes: bool) -> Cells:
    """The cells as the model with one block sees them."""
    cells = Cells(values, family, has_holes, 0.0)
    if not family.has_own_variance:
        is_tame = any(sides) or family.link.saturation
        return _with_margins(cells if is_tame else _without_wild_counts(cells), sides)
    cells = _standardised(_with_margins(cells, sides))
    return _as_scores(cells) if _moment(cells, 4) > HEAVY else cells


def corrected(path: Path, pilot: Fit) -> Cells | None:
    """The cells with the effects, dispersion and weight that a pilot suggests, if those differ."""
    cells, family = path.cells, path.cells.family
    if family.link.saturation and not cells.has_effects:
        return None
    table = path.table(pilot.labels)
    if family.has_own_variance and not cells.pooled and PILOT in pilot.pair:
        if cells.are_scores or not _is_normal_at_last(path):
            return replace(cells, pooled=True)
        table = path.table(path.pilot(LONG_PILOT).labels)
    if family.has_own_variance:
        cells = _with_tails(cells, table)
    elif not family.link.saturation:
        cells = _with_spread(cells, table)
    if cells.has_effects and cells.values is path.cells.values:
        cells = _with_better_effects(cells, table)
    return None if cells is path.cells else cells


def _is_normal_at_last(path: Path) -> bool:
    """Whether a longer pilot comes to an end, at blocks of about normal values."""
    pilot = path.pilot(LONG_PILOT)
    error = math.sqrt(24 / path.cells.observed)
    return (
        LONG_PILOT not in pilot.pair
        and abs(path.table(pilot.labels).shape()[1] - 3) < 0.2 + 3 * error
    )


def _with_tails(cells: Cells, table: BlockTable) -> Cells:
    """Real values on the scale and with the weight that their residuals call for."""
    if cells.pooled:
        return _reweighted(cells, _freedom(cells) / table.noisiest())
    skewness, kurtosis = table.shape()
    if kurtosis > HEAVY and not cells.are_scores:
        return _as_scores(cells)
    # Under a normal law a residual and its square, standardised, are uncorrelated. Otherwise some
    # mixture of the two varies most, by this eigenvalue. What chance explains is left out.
    error = 3 * math.sqrt(6 / cells.observed)
    half_excess = (kurtosis - 3) / 4 if kurtosis > 3 + 2 * error else 0.0
    coupling = skewness / math.sqrt(2) if skewness > error else 0.0
    inflation = 1 + half_excess + math.hypot(half_excess, coupling)
    # Means alone are about normal under any law, so one variance for all can cost less weight.
    if math.log(inflation) > _LEAST_CHANGE and inflation > (noisiest := table.noisiest()):
        return replace(cells, pooled=True, weight=_freedom(cells) / noisiest)
    return _reweighted(cells, _freedom(cells) / inflation)


def _with_margins(cells: Cells, sides: Sides) -> Cells:
    """With the overall mean, and with effects from the lines' means."""
    values, link = cells.values, cells.family.link
    if cells.has_holes:
        values = cells.like(np.nan_to_num(cells.stored))
    mean = float(values.sum()) / cells.observed
    mean = min(mean, 1 - 1e-9) if link.saturation else mean
    effects: list[Array | None] = [None, None]
    for axis in range(2):
        if sides[axis]:
            counts = values.shape[1 - axis]
            if cells.has_holes:
                counts -= cells.like(np.isnan(cells.stored)).sum(axis=1 - axis)
            means = np.where(counts > 0, values.sum(axis=1 - axis) / np.maximum(counts, 1), mean)
            effect = link.finite(means) - link.finite(np.array(mean))
            effects[axis] = np.minimum(effect, FARTHEST) if link.saturation else effect
    return replace(cells, mean=mean, effects=(effects[0], effects[1]))


def _standardised(cells: Cells) -> Cells:
    """Real values in units of their deviation, and centred unless they are sparse."""
    centre, spread = 0.0 if cells.is_sparse else cells.mean, math.sqrt(_moment(cells, 2))
    reach = np.fmax.reduce(np.abs(cells.stored), axis=None, initial=0.0)
    unit = max(spread, 1e-12 * reach) or 1.0  # Below that, residuals are only rounding.
    # A block's variance has a floor: for float32, for a matrix of a few cells, and for ties.
    rows, columns = (None if side is None else side / unit for side in cells.effects)
    return replace(
        cells,
        values=cells.like((cells.stored - centre) / unit),
        mean=(cells.mean - centre) / unit,
        effects=(rows, columns),
        weight=_freedom(cells),
        rounding=1e-6 + (3 / cells.observed) ** 2 + min(_rounding(cells) / unit**2, 0.05),
    )


def _moment(cells: Cells, order: int) -> float:
    """An even central moment of the residuals. Unstored zeros go without their effects."""
    powers = (cells.residuals - cells.mean) ** 2
    zeros = cells.unstored and cells.unstored * cells.mean**order
    return (cells.total(powers * powers if order == 4 else powers) + zeros) / cells.observed


def _freedom(cells: Cells) -> float:
    """The share of the noise that the effects leave in the residuals."""
    lengths = cells.values.shape[::-1]
    pairs = zip(cells.effects, lengths, strict=True)
    return math.prod(1 - 1 / max(length, 2) for side, length in pairs if side is not None)


def _rounding(cells: Cells) -> float:
    """The variance that rounding may have taken from tied values.

    Without it a block of ties would have no variance, and outweigh all others.
    """
    ordered = np.sort(cells.stored, axis=None)[: cells.observed - cells.unstored]
    if not (cells.unstored or (ordered[1:] == ordered[:-1]).any()):
        return 0.0
    distinct, times = np.unique(np.append(ordered, [0.0] * cells.is_sparse), return_counts=True)
    times[distinct == 0] += cells.unstored
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    widths = np.minimum(gaps[:-1], gaps[1:]) if distinct.size > 1 else 0.0
    return float(np.sum((times - 1) * widths**2)) / (12 * cells.observed)


def _as_scores(cells: Cells) -> Cells:
    """Normal scores of the whole matrix, less effects that about centre each line's scores.

    Near a sharp edge of the law, a small error in an effect changes the spread of a line's scores.
    With effects, blocks therefore share one variance.
    """
    values, sides = cells.values, (cells.effects[0] is not None, cells.effects[1] is not None)
    if any(sides) and not cells.is_sparse:
        tame = np.clip(values, *np.nanquantile(values, [0.01, 0.99]))
        values = values - _with_margins(replace(cells, values=tame), sides).shifts(*cells.places)
        unit = np.ptp(np.nanquantile(values, [0.16, 0.84])) / 2
        scores = _with_margins(replace(cells, values=rank_scores(values)), sides)
        values -= unit * scores.shifts(*cells.places)
    scores = Cells(
        rank_scores(values), cells.family, cells.has_holes, 0.0, are_scores=True, pooled=any(sides)
    )
    return _standardised(_with_margins(scores, sides))


def _without_wild_counts(cells: Cells) -> Cells:
    """With half a line's worth of the largest counts set aside, one is wild if it is far above the
    largest that is left. It is then lowered to that.
    """
    stored, aside = cells.stored, min(cells.values.shape) // 2
    largest = np.fmax.reduce(stored, axis=None, initial=0.0)
    if stored.size <= aside or largest <= 10:
        return cells
    high = max(-np.partition(-stored.ravel(), aside)[aside], 1.0)
    if not largest > 2 * high + 10:
        return cells
    return replace(cells, values=cells.like(np.where(stored > 2 * high + 10, high, stored)))


def _reweighted(cells: Cells, weight: float) -> Cells:
    is_close = abs(math.log(weight / cells.weight)) < _LEAST_CHANGE
    return cells if is_close else replace(cells, weight=weight)


def _with_spread(cells: Cells, table: BlockTable) -> Cells:
    """Counts with the dispersion that their blocks show, or the weight if the family has none."""
    if cells.family.dispersion is None:
        return _reweighted(cells, 1 / max(table.spread(), 1e-3))
    means, dispersion = table.means, cells.dispersion
    for _ in range(3):
        weights = 1 / (1 + dispersion * means) ** 2
        squares = max(np.sum(weights * table.firsts * means), 1e-9)
        dispersion = max(float(np.sum(weights * table.excess_variances) / squares), 0.0)
    change = (1 + dispersion * means) / (1 + cells.dispersion * means)
    if abs(np.sum(table.firsts * np.log(change))) < 0.05 * max(table.firsts.sum(), 1.0):
        return cells
    return replace(cells, dispersion=dispersion)


def _with_better_effects(cells: Cells, table: BlockTable) -> Cells:
    """One step of Fisher's scoring, unless it is small beside the effects' standard errors.

    Effects also take over each cluster's level, lest errors in them keep clusters apart.
    """
    effects, largest = list(cells.effects), 0.0
    for axis, effect in enumerate(cells.effects):
        if effect is not None:
            scores, information = table.line_scores(axis)
            if cells.family.link.logarithmic:
                step = np.clip(scores / (information + 1), -1, 1)
            else:
                step = scores / np.maximum(information, 1e-9)
            step += table.cluster_levels(axis)[table.labels[axis]]
            effects[axis], largest = effect + step, max(largest, np.mean(step**2 * information))
    if largest * cells.weight < 0.05:
        return cells
    return replace(cells, effects=(effects[0], effects[1]))
