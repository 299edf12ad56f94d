"""What clusterers see of a matrix with effects, and the polishing of their labels.

Effects are first fitted as if there were one block. What that leaves shows the blocks, but more
clearly in some lines than in others, which a clusterer cannot know. So its labels are only a
start, from which lines move by least squares with each cell weighted by its information.
"""

import math
from typing import Any

import numpy as np

from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._kernels.families._registry import FAMILIES
from .._runtime.blas_threads import serial_blas
from .._runtime.memory import require_memory
from .fit import Effects, Sides
from .margins import Margins, must_stay_sparse

Labels = tuple[Array, Array]
_MOST_ROUNDS = 12


class Adjusted:
    """`matrix` holds Pearson's residuals of the one-block model, with NaN at the holes.

    A large sparse matrix stays sparse. Its entries are divided by what their margins predict, or
    are left as they are if real, and only the polishing subtracts that prediction.
    """

    def __init__(self, margins: Margins, family: int, sides: Sides) -> None:
        source = self._source = margins.matrix
        self._pool, self._logarithmic = margins.pool, FAMILIES[family].link.logarithmic
        if must_stay_sparse(source):
            self.matrix = self._keep_sparse(margins, sides)
            return
        require_memory(32 * math.prod(source.shape), "The matrix without its effects")
        cells = np.full((1, 1), float(source.observed[0].sum()))
        labels = np.zeros(source.shape[0], np.int64), np.zeros(source.shape[1], np.int64)
        effects = Effects(margins, labels, (cells, margins.sums[0].sum() / cells), family, sides)
        values, self._scores, self._weights = (np.empty(source.shape) for _ in range(3))
        for first, band in margins.bands():
            rows, means = slice(first, first + len(band)), effects.cell_means(first, len(band))
            variance, damping = effects.family.variance, 1 + effects.dispersion * means
            weights = 1.0 if variance is None else np.maximum(variance(means) / damping, 1e-14)
            scores = (band - means) / damping
            values[rows] = scores / np.sqrt(weights)
            self._scores[rows], self._weights[rows] = (
                np.nan_to_num(scores),
                weights * (band == band),
            )
        self.matrix = self._like_source(values)

    def polished(self, labels: Labels) -> Labels:
        """Labels of as many clusters, numbered in order of first appearance."""
        result, observed = [side.copy() for side in labels], self._source.observed
        with serial_blas():
            for _ in range(_MOST_ROUNDS):
                self._pool.check()
                moved = [
                    _reassign(result[axis], *self._sums(axis, result[1 - axis]), observed[axis] > 0)
                    for axis in (0, 1)
                ]
                if not any(moved):
                    break
        return _by_appearance(result[0], observed[0] > 0), _by_appearance(
            result[1], observed[1] > 0
        )

    def _keep_sparse(self, margins: Margins, sides: Sides) -> Matrix:
        source, overall = margins.matrix, margins.sums[0].sum() / margins.matrix.observed[0].sum()
        self._lines = [
            sums / cells.clip(1) if fitted else np.full(sums.size, overall)
            for sums, cells, fitted in zip(margins.sums, source.observed, sides, strict=True)
        ]
        self._scores = source.values.copy()
        np.nan_to_num(self._scores.data, copy=False)
        if not self._logarithmic:
            return source
        values = source.values.tocoo(copy=True)
        expected = self._lines[0][values.row] * self._lines[1][values.col]
        values.data /= np.sqrt(np.where(expected > 0, expected, 1.0))
        return self._like_source(values)

    def _like_source(self, values: Any) -> Matrix:
        matrix = as_matrix(values, nan_policy="omit", pool=self._pool)
        matrix.row_names, matrix.column_names = self._source.row_names, self._source.column_names
        return matrix

    def _sums(self, axis: int, others: Array) -> tuple[Array, Array]:
        """Each line's scores and weights, added up over the other side's clusters."""
        members = np.eye(others.max() + 1)[others]
        scores = (self._scores.T if axis else self._scores) @ members
        if not must_stay_sparse(self._source):
            return scores, (self._weights.T if axis else self._weights) @ members

        def over_observed(parts: Array) -> Array:
            holes = self._source.missing.T if axis else self._source.missing
            return parts.sum(axis=0) - holes @ parts

        own, across = (
            self._lines[axis][:, None],
            over_observed(members * self._lines[1 - axis][:, None]),
        )
        if self._logarithmic:
            return scores, own * across
        cells = over_observed(members)
        return scores - own * cells - across, cells


def _reassign(labels: Array, scores: Array, weights: Array, counted: Array) -> bool:
    """Move lines to the clusters that suit them best, but leave none without a `counted` line."""
    members = np.eye(labels.max() + 1)[labels].T
    held = members @ weights
    levels = members @ scores / np.where(held > 0, held, 1.0)
    fits = scores @ levels.T - weights @ (levels**2).T / 2
    lines, best = np.arange(labels.size), fits.argmax(axis=1)
    present = fits[lines, labels]
    moving = fits[lines, best] - present > 1e-9 * (abs(present) + abs(fits).mean())
    while not (sizes := np.bincount(np.where(moving, best, labels), counted, len(members))).all():
        moving &= sizes[labels] > 0
    labels[moving] = best[moving]
    return bool(moving.any())


def _by_appearance(labels: Array, counted: Array) -> Array:
    """The lines that are not `counted` join cluster 0."""
    firsts = np.unique(labels[counted], return_index=True)[1]
    return np.where(counted, np.argsort(np.argsort(firsts))[labels], 0)
