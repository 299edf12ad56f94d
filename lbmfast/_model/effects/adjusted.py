"""What clusterers see of a matrix with effects, and the polishing of their labels.

Effects are first fitted as if there were one block. The residuals show the blocks, but more
clearly in some rows and columns than in others, which a clusterer cannot know. So its labels are
only a start, which least squares improves with each cell weighted by its information.
"""

import math
from dataclasses import replace

import numpy as np

from ..._data.input import as_matrix
from ..._data.labels import Labels, as_labels
from ..._kernels.compiler.jit import Array
from ..._kernels.effects import polishing
from ..._kernels.families import FAMILY_NAMES
from ..._kernels.families._registry import FAMILIES
from ..._runtime.blas_threads import serial_blas
from ..._runtime.memory import require_memory
from .fit import Sides, fit_effects
from .margins import Margins, must_stay_sparse


class Adjusted:
    """`matrix` is what a clusterer is given in place of the matrix with its effects."""

    def __init__(self, margins: Margins, family: int, sides: Sides) -> None:
        source, self._pool, self._sides = margins.matrix, margins.pool, sides
        kind = _SparseResiduals if must_stay_sparse(source) else _DenseResiduals
        self._residuals = kind(margins, family, sides)
        self._has_data = [counts > 0 for counts in source.observed]
        matrix = as_matrix(self._residuals.values, nan_policy="omit", pool=self._pool)
        self.matrix = replace(matrix, row_names=source.row_names, column_names=source.column_names)

    def polished(self, labels: Labels) -> Labels:
        """Labels of as many clusters, numbered in order of first appearance.

        Rows and columns without data join cluster 0.
        """
        rows, columns = result = labels[0].copy(), labels[1].copy()
        with serial_blas():
            for _ in range(polishing.MOST_POLISHING_ROUNDS):
                self._pool.check()
                moved = False
                for axis, others in enumerate((columns, rows)):
                    if not polishing.can_move(self._sides[axis], others.max() + 1):
                        continue
                    sums = self._residuals.sums(axis, np.eye(others.max() + 1)[others])
                    moved |= reassign(result[axis], *sums, self._has_data[axis])
                if not moved:
                    break
        for side, has_data in zip(result, self._has_data, strict=True):
            side[has_data], side[~has_data] = as_labels(side[has_data], has_data.sum(), "labels"), 0
        return result


class _DenseResiduals:
    """`values` holds Pearson's residuals, with NaN for missing cells."""

    def __init__(self, margins: Margins, family: int, sides: Sides) -> None:
        shape = margins.matrix.shape
        require_memory(32 * math.prod(shape), "The matrix without its effects")
        effects = fit_effects(margins, family, sides)
        self.values, self._scores, self._weights = (np.empty(shape) for _ in range(3))
        for first, band in margins.bands():
            rows, means = slice(first, first + len(band)), effects.cell_means(first, len(band))
            variance, damping = effects.family.variance, 1 + effects.dispersion * means
            weights = 1.0 if variance is None else np.maximum(variance(means) / damping, 1e-14)
            scores = (band - means) / damping
            self.values[rows] = scores / np.sqrt(weights)
            self._scores[rows] = margins.without_nan(scores)
            self._weights[rows] = weights * (band == band)

    def sums(self, axis: int, members: Array) -> tuple[Array, Array]:
        """The scores and the weights of each row or column, summed over the other side's clusters.

        `members` has a column of indicators for each of those clusters.
        """
        scores, weights = (table.T if axis else table for table in (self._scores, self._weights))
        return scores @ members, weights @ members


class _SparseResiduals:
    """`values` stays sparse, so the fitted means are subtracted only from the `sums`.

    Real values are left as they are. Counts and binary values are divided by the roots of their
    fitted means, which must factor by row and column and so are those of a Poisson fit.
    """

    def __init__(self, margins: Margins, family: int, sides: Sides) -> None:
        self._source, self._logarithmic = margins.matrix, FAMILIES[family].link.logarithmic
        family = FAMILY_NAMES.index("poisson") if self._logarithmic else family
        effects = fit_effects(margins, family, sides)
        inverse = effects.family.link.inverse
        self._parts = inverse(effects.rows + effects.levels[0, 0]), inverse(effects.columns)
        self._scores = margins.with_stored(margins.without_nan(margins.stored)).matrix.values
        self.values = self._source.values
        if self._logarithmic:
            rows, columns = margins.indices
            means = self._parts[0][rows] * self._parts[1][columns]
            self.values = margins.with_stored(margins.stored / np.sqrt(means)).matrix.values

    def sums(self, axis: int, members: Array) -> tuple[Array, Array]:
        missing = self._source.missing.T if axis else self._source.missing
        scores = (self._scores.T if axis else self._scores) @ members
        own, others = self._parts[axis][:, None], members * self._parts[1 - axis][:, None]
        others = others.sum(axis=0) - missing @ others
        if self._logarithmic:
            return scores, own * others
        counts = members.sum(axis=0) - missing @ members
        return scores - own * counts - others, counts


def reassign(labels: Array, sums: Array, weights: Array, has_data: Array) -> bool:
    """One round of weighted k-means on the points ``sums / weights``. Returns whether any moved.

    It overwrites the labels. Every cluster keeps a point that `has_data`.
    """
    sizes, tables = (
        (int(labels.max()) + 1, sums.shape[1]),
        map(np.ascontiguousarray, (sums, weights)),
    )
    room = polishing.allocate_moves(labels.size, *sizes)
    return polishing.reassign(labels, has_data.astype(np.int64), *tables, sizes, room)
