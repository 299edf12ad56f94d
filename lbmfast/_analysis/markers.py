"""What sets each cluster apart: the columns that mark a row cluster, and the other way round.

Markers are ranked by effect size. They have no p-values, since the clusters were found in the same
data, and would differ even if it were noise.
"""

import numpy as np

from .._clustering.components import Residuals
from .._data.labels import Labels
from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._model.effects.margins import Margins

_FIGURES = "effect_size", "inside", "outside"
# `axis` is the cluster's side, and `item` a place on the other side. `level` is the code of a
# category, or else -1. `inside` and `outside` are the item's means in the cluster and in the rest.
MARKER = np.dtype(
    [(name, np.int64) for name in ("axis", "cluster", "item", "level")]
    + [(name, np.float64) for name in _FIGURES]
)
MOST_MARKERS = 20


def matrix_markers(
    given: Margins, views: list[Residuals], labels: Labels, fitted: Matrix | None = None
) -> Array:
    """`views` has, for each side to describe, a row for each of its members, without its effect.

    The means are those of the `given` matrix. The views may be of another, `fitted` one, from which
    a transform has left further cells out.
    """
    matrix, fitted, tables = given.matrix, fitted or given.matrix, []
    filled = given.with_stored(given.without_nan(given.stored)).matrix.values
    for axis, view in enumerate(views):
        members = np.eye(labels[axis].max() + 1)[labels[axis]]
        values, *missing = (x if axis else x.T for x in (filled, matrix.missing, fitted.missing))
        counts, kept = (members.sum(axis=0) - cells @ members for cells in missing)
        sizes = effect_sizes(view.T @ members, view.T.squared_norms(), kept)
        inside, outside = np.ldexp(means_in_and_out(values @ members, counts), matrix.exponent)
        tables.append(ranked(axis, sizes, inside, outside))
    return np.concatenate(tables)


def effect_sizes(sums: Array, squares: Array, counts: Array) -> Array:
    """The (p, K) gaps between each cluster's mean and the rest's, in standard deviations.

    The deviation is the item's over all clusters, so that it is never 0 where there is a gap.
    `sums` and `counts` are (p, K), and `squares` has each item's whole sum of squares.
    """
    inside, outside = means_in_and_out(sums, counts)
    cells = counts.sum(axis=1).clip(1)
    variances = squares / cells - (sums.sum(axis=1) / cells) ** 2
    least = 1e-12 * variances.max(initial=0.0) or 1.0
    return np.nan_to_num(inside - outside) / np.sqrt(variances.clip(least))[:, None]


def ranked(
    axis: int,
    sizes: Array,
    inside: Array,
    outside: Array,
    items: Array | None = None,
    levels: Array | None = None,
) -> Array:
    """Each cluster's largest effect sizes, of either sign. The three tables are (features, K).

    A feature is by default an item. Otherwise `items` and `levels` say what each one stands for.
    """
    strengths = np.abs(sizes).round(9)
    order = np.argsort(-strengths, axis=0, kind="stable")[:MOST_MARKERS].T
    clusters, places = np.nonzero(np.take_along_axis(strengths.T, order, axis=1))
    features = order[clusters, places]
    table = np.empty(features.size, MARKER)
    table["axis"], table["cluster"] = axis, clusters
    table["item"] = features if items is None else items[features]
    table["level"] = -1 if levels is None else levels[features]
    for name, figures in zip(_FIGURES, (sizes, inside, outside), strict=True):
        table[name] = figures[features, clusters]
    return table


def means_in_and_out(sums: Array, counts: Array) -> tuple[Array, Array]:
    """In each cluster, and outside it. NaN where there are no cells."""
    rest = sums.sum(axis=1, keepdims=True) - sums
    others = counts.sum(axis=1, keepdims=True) - counts
    return sums / np.where(counts > 0, counts, np.nan), rest / np.where(others > 0, others, np.nan)
