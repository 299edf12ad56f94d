"""Choosing the `WorkingData`: first as if there were one block, then from a pilot fit's blocks.

A family's likelihood overstates the evidence if the cells' tails are heavier than its own, and
would reward clusters of outliers. Such real values are replaced by normal scores, and any
remaining excess lowers every cell's weight, as in a quasi-likelihood.

In most real data the values are not normal, and the evidence still rises at the pilot's limit.
A variance for each block would then sort rows by their noise rather than by their means, so all
blocks share one.
"""

import math
from dataclasses import replace

import numpy as np

from ..._data.input import as_matrix
from ..._data.matrix import Matrix
from ..._data.ranks import score_table, value_counts
from ..._kernels.compiler.jit import Array
from ..._model.effects.fit import Effects, Sides, fit_effects
from ..._model.effects.margins import Margins
from .data import LARGEST_EFFECT, WorkingData
from .path import LONG_PILOT, PILOT, FitPath
from .tables import BlockTable

# A smaller matrix, or a fuller one, is quicker to read densely.
_FEWEST_SPARSE, _MOST_DENSITY = 2**16, 0.2
# Tails count as heavy above this kurtosis, which is 3 for a normal law.
_HEAVY_KURTOSIS = 5.0
# A smaller change in the logarithm of the cells' weight is not worth a new path.
_LEAST_CHANGE = 0.1
# Values are rounded to so many bits, at a point between two steps where no round number lies.
_BITS, _NO_TIE = 12, math.sqrt(0.3)


def stored_by_content(matrix: Matrix) -> Matrix:
    """The same matrix, sparse or dense according to its content alone."""
    from scipy.sparse import csr_array

    values, size = matrix.values, math.prod(matrix.shape)
    filled = np.count_nonzero(values.data if matrix.is_sparse else values)
    if size < _FEWEST_SPARSE or filled >= _MOST_DENSITY * size:
        return replace(matrix, values=values.toarray()) if matrix.is_sparse else matrix
    if matrix.is_sparse and filled == values.nnz:
        return matrix
    values = csr_array(values, copy=True)
    values.eliminate_zeros()
    return replace(matrix, values=values)


def without_unit(matrix: Matrix) -> Matrix:
    """The values, standardised and rounded so that a change of unit leaves every bit as it was."""
    values, (low, high) = matrix.values.copy(), matrix.summary[:2]
    stored = values.data if matrix.is_sparse else values
    centre = 0.0 if matrix.is_sparse else np.nanquantile(stored, 0.5, method="lower")
    fractions, exponents = np.frexp((stored - centre) / (high - low or 1.0))
    stored[...] = np.ldexp(np.floor(fractions * 2**_BITS + _NO_TIE), exponents - _BITS)
    return as_matrix(values, nan_policy="omit")


def arranged(matrix: Matrix, orders: tuple[Array, Array]) -> Matrix:
    """The matrix in these orders, and `stored_by_content`."""
    matrix = stored_by_content(matrix)
    if matrix.is_sparse:
        return Matrix(matrix.values[orders[0]][:, orders[1]].sorted_indices(), matrix.summary)
    return Matrix(matrix.values.take(orders[0], 0).take(orders[1], 1), matrix.summary)


def first_data(cells: Margins, family: int, sides: Sides, rough: bool = False) -> WorkingData:
    """The data under the model with one block. `rough` data leave the dispersion to the pilot."""
    data = WorkingData(cells, family)
    if data.are_counts and not any(sides):
        data = replace(data, cells=_winsorised(cells))
    data = _as_one_block(data, sides, rough)
    if not data.are_real:
        return data
    data = _standardised(data)
    return _as_scores(data) if _moment(data, 4) > _HEAVY_KURTOSIS else data


def corrected_data(path: FitPath, rough: bool = False) -> WorkingData | None:
    """The data as the path's pilot fit would have them, or None if that changes little."""
    data, pilot = path.data, path.pilot()
    if data.are_binary and not any(data.sides):
        return None
    table = path.table(pilot.labels)
    if data.are_real and not data.pooled and PILOT in pilot.pair:
        if data.are_scores or not _long_pilot_is_normal(path):
            return replace(data, pooled=True)
        table = path.table(path.pilot(LONG_PILOT).labels)
    if data.are_real:
        data = _allowing_for_tails(data, table)
    elif data.are_counts and not data.family.dispersion:
        data = _reweighted(data, 1 / max(table.variance_ratio(), 1e-3))
    if data.cells is path.data.cells and (any(data.sides) or data.family.dispersion):
        fit = fit_effects(data.cells, data.family_code, data.sides, table.labels, rough=rough)
        data = _with_effects(_with_dispersion(data, fit.dispersion, table), fit, table)
    return None if data is path.data else data


def _as_one_block(data: WorkingData, sides: Sides, rough: bool = False) -> WorkingData:
    """With the overall mean, and with the effects and the dispersion of a single block."""
    mean = data.cells.total(data.cells.stored) / data.cells.observed
    data = replace(data, mean=min(mean, 1 - 1e-9) if data.are_binary else mean)
    if not (any(sides) or data.family.dispersion):
        return data
    held = 0.0 if rough else None
    fit = fit_effects(data.cells, data.family_code, sides, dispersion=held, rough=rough)
    excess = (fit.levels[0, 0] - data.family.link.finite(np.array(mean))) / max(sum(sides), 1)
    largest = LARGEST_EFFECT if data.are_binary else np.inf
    rows, columns = (
        np.minimum(side + excess, largest) if fitted else None
        for side, fitted in zip((fit.rows, fit.columns), sides, strict=True)
    )
    return replace(data, effects=(rows, columns), dispersion=fit.dispersion)


def _with_dispersion(data: WorkingData, dispersion: float, table: BlockTable) -> WorkingData:
    """The data are unchanged unless the counts' variances would change by 5%."""
    if dispersion == data.dispersion:
        return data
    change = (1 + dispersion * table.means) / (1 + data.dispersion * table.means)
    is_close = abs(np.sum(table.totals * np.log(change))) < 0.05 * max(table.totals.sum(), 1.0)
    return data if is_close else replace(data, dispersion=dispersion)


def _with_effects(data: WorkingData, fit: Effects, table: BlockTable) -> WorkingData:
    """With the fit's effects, unless they differ little beside their standard errors.

    The fit gives the effects within each cluster. Each cluster's level is added to them, or errors
    in the effects could keep apart two clusters that differ only in level.
    """
    effects, change = list(data.effects), 0.0
    for axis, (old, new) in enumerate(zip(data.effects, (fit.rows, fit.columns), strict=True)):
        if old is None:
            continue
        labels, information, step = table.labels[axis], table.effect_scores(axis)[1], new - old
        if not data.are_real:  # Where blocks are all 0 or all 1, estimates can be infinite.
            for cluster in np.unique(labels):
                step[labels == cluster] -= np.median(step[labels == cluster])
            step = step.clip(-1, 1)
        centres = np.bincount(labels, step * information) / np.bincount(labels, information).clip(
            1e-9
        )
        step += (table.cluster_levels(axis) - centres)[labels]
        effects[axis], change = old + step, max(change, np.mean(step**2 * information))
    return data if change * data.weight < 0.05 else replace(data, effects=(effects[0], effects[1]))


def _winsorised(cells: Margins) -> Margins:
    """Lower the counts above 2q + 10 to q, the largest after the top ``min(n, p) // 2``.

    So few cells cannot be a block, and would otherwise get clusters of their own.
    """
    stored, top = cells.stored, min(cells.matrix.shape) // 2
    if stored.size <= top or cells.matrix.summary.high <= 10:
        return cells
    q = max(-np.partition(-stored.ravel(), top)[top], 1.0)
    if not cells.matrix.summary.high > 2 * q + 10:
        return cells
    return cells.with_stored(np.where(stored > 2 * q + 10, q, stored))


def _reweighted(data: WorkingData, weight: float) -> WorkingData:
    is_close = abs(math.log(weight / data.weight)) < _LEAST_CHANGE
    return data if is_close else replace(data, weight=weight)


def _long_pilot_is_normal(path: FitPath) -> bool:
    """Whether a longer pilot stops short of its limit, with about a normal law's kurtosis."""
    pilot, error = path.pilot(LONG_PILOT), math.sqrt(24 / path.data.cells.observed)
    if LONG_PILOT in pilot.pair:
        return False
    return abs(path.table(pilot.labels).skewness_and_kurtosis()[1] - 3) < 0.2 + 3 * error


def _allowing_for_tails(data: WorkingData, table: BlockTable) -> WorkingData:
    """Real values on the scale and with the weight that their residuals call for."""
    if data.pooled:
        return _reweighted(data, _residual_share(data) / table.high_variance())
    skewness, kurtosis = table.skewness_and_kurtosis()
    if kurtosis > _HEAVY_KURTOSIS and not data.are_scores:
        return _as_scores(data)
    # Under a normal law a residual and its square, standardised, are uncorrelated. Otherwise their
    # covariance matrix has this top eigenvalue. Departures that chance explains are left out.
    error = 3 * math.sqrt(6 / data.cells.observed)
    half_excess = (kurtosis - 3) / 4 if kurtosis > 3 + 2 * error else 0.0
    coupling = skewness / math.sqrt(2) if skewness > error else 0.0
    inflation = 1 + half_excess + math.hypot(half_excess, coupling)
    # Means alone are about normal under any law, so one variance for all can cost less weight.
    if math.log(inflation) > _LEAST_CHANGE and inflation > (high := table.high_variance()):
        return replace(data, pooled=True, weight=_residual_share(data) / high)
    return _reweighted(data, _residual_share(data) / inflation)


def _standardised(data: WorkingData) -> WorkingData:
    """Real values in units of their standard deviation, and centred unless they are sparse."""
    cells, summary = data.cells, data.cells.matrix.summary
    centre = 0.0 if cells.unstored else data.mean
    rounding_error = 1e-12 * max(-summary.low, summary.high)
    unit = max(math.sqrt(_moment(data, 2)), rounding_error) or 1.0
    rows, columns = (None if side is None else side / unit for side in data.effects)
    # The floor's three terms are for float32, for a matrix of a few cells, and for ties.
    floor = 1e-6 + (3 / cells.observed) ** 2 + min(_variance_of_ties(cells) / unit**2, 0.05)
    return replace(
        data,
        cells=cells.with_stored((cells.stored - centre) / unit),
        mean=(data.mean - centre) / unit,
        effects=(rows, columns),
        weight=_residual_share(data),
        least_variance=floor,
    )


def _moment(data: WorkingData, order: int) -> float:
    """The second or fourth moment of the residuals. It ignores the effects of unstored zeros."""
    cells = data.cells
    squares = (cells.stored - (data.stored_offsets() + data.mean)) ** 2
    zeros = cells.unstored and cells.unstored * data.mean**order
    return (cells.total(squares * squares if order == 4 else squares) + zeros) / cells.observed


def _residual_share(data: WorkingData) -> float:
    """The share of the noise's variance that fitted effects leave in the residuals."""
    pairs = zip(data.sides, data.shape[::-1], strict=True)
    return math.prod(1 - 1 / max(length, 2) for fitted, length in pairs if fitted)


def _variance_of_ties(cells: Margins) -> float:
    """The variance that tied values may have lost by being rounded.

    Without it a block of ties would have no variance, and outweigh all others.
    """
    distinct, counts = value_counts(cells.matrix)
    if distinct.size in (1, cells.observed):
        return 0.0
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    return float(np.sum((counts - 1) * np.minimum(gaps[:-1], gaps[1:]) ** 2)) / (
        12 * cells.observed
    )


def _as_scores(data: WorkingData) -> WorkingData:
    """Normal scores of the whole matrix, taken after robust estimates of any effects are removed.

    Where the law has a sharp edge, a small error in a row's effect changes the variance of its
    scores. With effects, blocks therefore share one variance.
    """
    cells, sides = data.cells, data.sides

    def offsets(cells: Margins) -> Array | float:
        return _as_one_block(replace(data, cells=cells), sides).stored_offsets()

    if any(sides) and not cells.unstored:
        x = cells.stored
        x = x - offsets(cells.with_stored(x.clip(*np.nanquantile(x, [0.01, 0.99]))))
        unit = np.ptp(np.nanquantile(x, [0.16, 0.84])) / 2
        cells = cells.with_stored(x - unit * offsets(_normal_scores(cells.with_stored(x))))
    scores = WorkingData(
        _normal_scores(cells), data.family_code, are_scores=True, pooled=any(sides)
    )
    return _standardised(_as_one_block(scores, sides))


def _normal_scores(cells: Margins) -> Margins:
    distinct, scores = score_table(cells.matrix)
    # NaN sorts last.
    return cells.with_stored(np.append(scores, np.nan)[np.searchsorted(distinct, cells.stored)])
