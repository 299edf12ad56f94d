"""The sums over all cells that a fit of effects needs. `_kernels/effects/scoring.py` defines them.

A large matrix of mostly zeros is not read cell by cell. Its sums are those of a matrix of zeros,
which follow from the effects alone, plus a correction for each stored value.
"""

from collections.abc import Callable

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.effects import scoring as kernels
from ..._kernels.effects.scoring import LEAST_INFORMATION, LONGEST_STEP, ColumnSums, Predictors
from .margins import Margins
from .zeros import LogarithmicZeros, RealZeros

# `SparseSums` takes about as long for a stored value as `DenseSums` for this many cells, and has
# a fixed cost too.
_SPARSE_COST, _SPARSE_OVERHEAD = 20, 2**19
# The sums of the kernel `log_sums` at fixed means, as a function of the dispersion.
LogSums = Callable[[float], tuple[float, float]]


def newton_step(scores: Array, information: Array, logarithmic: bool) -> Array:
    if logarithmic:
        return np.clip(scores / (information + LEAST_INFORMATION), -LONGEST_STEP, LONGEST_STEP)
    return scores / np.where(information > 0, information, 1.0)


def sums_for(margins: Margins, row_labels: Array) -> "DenseSums | SparseSums":
    """The quicker of the two, which agree to rounding."""
    n, p = margins.matrix.shape
    sparse_cost = _SPARSE_OVERHEAD + _SPARSE_COST * (
        margins.stored.size + (row_labels.max() + 1) * p
    )
    if margins.unstored and sparse_cost < n * p:
        return SparseSums(margins, row_labels)
    return DenseSums(margins)


class DenseSums:
    """Reads every cell."""

    def __init__(self, margins: Margins) -> None:
        self._bands = margins.bands

    def update_rows(self, model: Predictors, free: bool, out: ColumnSums) -> float:
        return sum(kernels.update_rows(band, at, model, free, out) for at, band in self._bands())

    def log_sums(self, model: Predictors) -> LogSums:
        def at(dispersion: float) -> tuple[float, float]:
            law = model._replace(dispersion=dispersion)
            parts = [kernels.log_sums(band, first, law) for first, band in self._bands()]
            return sum(part[0] for part in parts), sum(part[1] for part in parts)

        return at


class SparseSums:
    """Reads the stored values alone, for the rows' given clusters."""

    def __init__(self, margins: Margins, row_labels: Array) -> None:
        self._check, self._p = margins.pool.check, margins.matrix.shape[1]
        self._rows, columns = margins.indices
        self._places = row_labels[self._rows] * self._p + columns  # In a flat (K, p) table.
        self._values = np.nan_to_num(margins.stored)
        self._missing = np.isnan(margins.stored).astype(np.float64)

    def update_rows(self, model: Predictors, free: bool, out: ColumnSums) -> float:
        self._check()
        zeros = (LogarithmicZeros if model.logarithmic else RealZeros)(model, self._p)
        gain, shares = 0.0, np.zeros(model.row_labels.size)
        if free:
            scores, information = self._corrected(model, zeros.by_row(), self._rows)
            step = newton_step(scores, information, model.logarithmic)
            model.row_effects[:] += step
            gain, shares = float(step @ scores), 1 / np.where(information > 0, information, np.inf)
        sums = self._corrected(model, zeros.by_column(), self._places)
        if isinstance(zeros, RealZeros):
            x, means, weights = self._values, self._means(model), self._at_stored(model.weights)
            squares = (x * (x - 2 * means) - self._missing * means**2) * weights * weights
            leverages = -self._missing * weights * shares[self._rows]
            sums.append(_added(zeros.squared_scores(), self._places, squares).clip(0))
            sums.append(_added(zeros.leverages(shares), self._places, leverages))
        for table, part in zip(out, sums, strict=False):
            table[:, : self._p] = part.reshape(-1, self._p)
        return gain

    def log_sums(self, model: Predictors) -> LogSums:
        rates, (grid, cells) = self._rates(model), LogarithmicZeros(model, self._p).rates()
        of_missing, excess = rates[self._missing > 0], self._values + self._missing * rates

        def at(dispersion: float) -> tuple[float, float]:
            self._check()
            c = model.saturation + dispersion
            logs = np.sum(cells * np.log1p(c * grid)) - np.log1p(c * of_missing).sum()
            return logs, np.sum(excess / (1 + c * rates)) - np.sum(cells * grid / (1 + c * grid))

        return at

    def _corrected(self, model: Predictors, zeros: list[Array], places: Array) -> list[Array]:
        """Sums of scores and of information, from those that a matrix of zeros would have."""
        x, missing = self._values, self._missing
        if model.logarithmic:
            rates = self._rates(model)
            damping = 1 / (1 + (model.saturation + model.dispersion) * rates)
            fitted = rates * damping * (model.dispersion * x - missing)
            excess = x - fitted, fitted * damping
        else:
            weights = self._at_stored(model.weights)
            excess = (x + missing * self._means(model)) * weights, -missing * weights
        scores, information = (_added(zeros[i], places, excess[i]) for i in range(2))
        has_data = information > 1e-9 * zeros[1].ravel()  # Else only rounding error is left.
        return [scores * has_data, information * has_data]

    def _at_stored(self, table: Array) -> Array:
        return table[:, : self._p].take(self._places)

    def _means(self, model: Predictors) -> Array:
        return self._at_stored(model.parts) + model.row_effects[self._rows]

    def _rates(self, model: Predictors) -> Array:
        return self._at_stored(model.parts) * np.exp(model.row_effects)[self._rows]


def _added(sums: Array, places: Array, numbers: Array) -> Array:
    return sums.ravel() + np.bincount(places, numbers, sums.size)
