"""The rows of a table as points, in which every variable has the same weight."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.rules import tracy_widom_scaling
from ..._runtime.blas_threads import serial_blas
from .scales import fit_scales, moments
from .table import VariableMatrix, categories_of, indicators

_MOST_COMPONENTS = 30
# A component stands above the noise if its Tracy-Widom statistic passes this 99% point.
_NOISE_EDGE = 2.02


class Components(NamedTuple):
    """The leading principal components: unit `vectors` (count, n) and `loadings` (count, features).

    `rank` of them stand above the noise.
    """

    eigenvalues: Array
    vectors: Array
    loadings: Array
    rank: int


class Points:
    """`features` is (features, n), with NaN in missing cells, and `owners` has each one's column.

    A nominal variable of over two levels has an indicator for each, so that their order cannot
    matter. Any other variable has one standard score.
    """

    @serial_blas()
    def __init__(self, table: VariableMatrix) -> None:
        columns, n = table.columns, table.shape[0]
        scores, everyone = columns.copy(), np.ones((1, n))
        numeric = table.of_kind("count", "real")
        scores[numeric] = fit_scales(columns[numeric], everyone).scores(columns[numeric])
        parts = list(scores[:, None])
        for j in table.of_kind("nominal"):
            if len(table.levels[j] or ()) > 2:
                parts[j] = indicators(columns[j], categories_of(columns[j])) + 0 * columns[j]
        self.widths = np.array([*map(len, parts)])
        self.starts = np.cumsum(self.widths) - self.widths
        self.features, self.owners = np.vstack(parts), np.arange(len(parts)).repeat(self.widths)
        self._is_ordered = np.not_equal(table.kinds, "nominal")[self.owners]

    @property
    def freedom(self) -> int:
        """The number of features, less one for each variable whose indicators sum to 1."""
        return int(np.maximum(self.widths - 1, 1).sum())

    @serial_blas()
    def standardized(self, members: Array) -> Array:
        """The features less their means in the (K, n) clusters, over their deviations there.

        Indicators become Pearson's residuals. Missing cells are 0. In the end each variable is
        scaled so that its own top eigenvalue is n, however many of its cells can vary.
        """
        n, labels = members.shape[1], members.argmax(axis=0)
        _, means, variances = moments(self.features, members)
        # Without this, two rare categories that meet in one row would outweigh any real pattern.
        variances = np.where(self.widths[self.owners, None] > 1, means + n**-0.5, variances)
        weights = np.where(variances > 1e-12, np.maximum(variances, 1e-12) ** -0.5, 0.0)
        result = np.nan_to_num((self.features - means[:, labels]) * weights[:, labels], copy=False)
        tops = np.einsum("ij,ij->i", result, result)[self.starts]
        for j in np.flatnonzero(self.widths > 1):
            own = result[self.starts[j] :][: self.widths[j]]
            tops[j] = np.linalg.eigvalsh(own @ own.T)[-1]
        result *= np.sqrt(n / np.where(tops > 1e-12, tops, np.inf))[self.owners, None]
        return result

    @cached_property
    def overall(self) -> Array:
        """The standardised features of the table as one cluster."""
        return self.standardized(np.ones((1, self.features.shape[1])))

    @cached_property
    @serial_blas()
    def components(self) -> Components:
        eigenvalues, vectors = leading_vectors(self.overall, _MOST_COMPONENTS)
        a, b = tracy_widom_scaling(vectors.shape[1], self.freedom)
        rank = int(np.count_nonzero(eigenvalues > a + _NOISE_EDGE * b))
        loadings = vectors @ self.overall.T / math.sqrt(vectors.shape[1])
        return Components(eigenvalues, vectors, loadings, rank)

    @serial_blas()
    def scores(self, column_labels: Array) -> Array:
        """One (n, p) standard score for each cell, which rises with its column cluster's others.

        It is the projection of a variable on its cluster's first principal component. So a
        reversed item is turned round, and a category scores by the rows that have it.
        """
        weights, of_features = np.empty(len(self.features)), column_labels[self.owners]
        for cluster in range(column_labels.max() + 1):
            own = self.overall[of_features == cluster]
            component = leading_vectors(own, 1)[1][0]
            found = own @ component
            # Most ordered variables keep their direction. A tie puts the longer tail on top.
            votes = np.sign(found) @ self._is_ordered[of_features == cluster]
            turned = votes + np.sign(np.sum(component**3)) / 2 < 0
            weights[of_features == cluster] = np.where(found == 0, 1, -found if turned else found)
        scores = np.add.reduceat(self.overall * weights[:, None], self.starts)
        scores += 0 * self.features[self.starts]
        variances = moments(scores, np.ones((1, scores.shape[1])))[2]
        return (scores / np.sqrt(np.where(variances > 0, variances, 1.0))).T


def leading_vectors(features: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of a (features, n) array's Gram matrix, and their n-vectors."""
    from scipy.linalg import eigh

    is_wide = len(features) > features.shape[1]
    gram = features.T @ features if is_wide else features @ features.T
    values, vectors = eigh(gram, subset_by_index=(max(len(gram) - count, 0), len(gram) - 1))
    values, vectors = np.maximum(values[::-1], 1e-12), vectors.T[::-1]
    return values, vectors if is_wide else vectors @ features / np.sqrt(values)[:, None]
