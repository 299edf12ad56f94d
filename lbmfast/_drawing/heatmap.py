"""A matrix, or a test's residual, as an image sorted into blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._data.family import family_of
from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._data.names import positions_in_fit
from .._effects.fit import Sides
from .._inference.results import BlockFit, GofResult
from .._inference.steps import effects_residual, labels_of_fit
from .._kernels.families._registry import FAMILIES
from . import images
from .bars import Bar
from .canvas import VERMILION, pair_text, pvalue_text
from .colours import Scale, centred_scale, scale_for
from .pixels import Floats, Integers
from .sheet import Names, Sheet

_NOUNS = {None: "value", "log": "log value", "ranks": "normal score", "presence": "presence"}


@dataclass(frozen=True)
class Style:
    """The choices of `plot.blocks`. `sides` are those whose effects are taken out."""

    sides: Sides
    means: bool
    bars: tuple[list[Bar], list[Bar]]
    cmap: Any
    norm: Any


def names_for(matrix: Matrix, fit: BlockFit) -> tuple[Names, Names]:
    return matrix.row_names or fit.row_names, matrix.column_names or fit.column_names


def default_sides(matrix: Matrix, fit: BlockFit) -> Sides:
    """The fit's effects are taken out, but for binary data, which show best as they are."""
    binary = FAMILIES[family_of(matrix, None)].link.saturation > 0
    return fit.row_effects is not None and not binary, fit.column_effects is not None and not binary


def draw_blocks(matrix: Matrix, fit: BlockFit, style: Style, ax: Axes | None) -> Axes:
    rows, columns = _in_matrix_order(
        matrix, fit, np.argsort(fit.row_order), np.argsort(fit.column_order)
    )
    orders = np.argsort(rows), np.argsort(columns)
    sheet = Sheet(matrix, labels_of_fit(matrix, fit), orders, names_for(matrix, fit), ax)
    if style.means:
        K, H = fit.n_clusters
        poolings = sheet.rows.pooling_of_clusters(K), sheet.columns.pooling_of_clusters(H)
        table, scale, label = _values(matrix, fit, poolings, style.sides)
        image = table[np.ix_(sheet.rows.clusters_of_bins(), sheet.columns.clusters_of_bins())]
        label = f"block mean: {label}"
    else:
        poolings = sheet.rows.pooling, sheet.columns.pooling
        image, scale, label = _values(matrix, fit, poolings, style.sides)
        label += f"\n(a pixel pools {sheet.bin_text})" if sheet.binned else ""
    sheet.show(image, scale.overridden(style.cmap, style.norm), label)
    sheet.annotate("black" if scale.is_diverging else VERMILION, style.bars)
    if style.means:
        sheet.write_blocks(table)
    mark = "\nrejected by the test: a description, not a fit" if fit._rejected else ""
    sheet.ax.set_title(f"{pair_text(fit.n_clusters)} blocks{mark}")
    return sheet.ax


def _values(
    matrix: Matrix, fit: BlockFit, poolings: tuple[images.Pooling, images.Pooling], sides: Sides
) -> tuple[Floats, Scale, str]:
    """An image, the scale that suits it, and what its values are."""
    noun = _NOUNS[fit._transform.name if fit._transform else None]
    if not any(sides):
        image = images.mean_image(matrix, *poolings)
        return image, scale_for(image), noun
    lines = " and ".join(name for name, out in zip(("row", "column"), sides, strict=True) if out)
    if FAMILIES[family_of(matrix, fit._family)].link.logarithmic:
        image = images.ratio_image(matrix, *poolings, sides)
        return image, scale_for(image), f"observed / expected by {lines} totals"
    image = images.difference_image(matrix, *poolings, sides)
    return image, centred_scale(image), f"{noun} less {lines} means"


def draw_residual(
    matrix: Matrix, result: GofResult, cmap: Any, norm: Any, ax: Axes | None, *, pixel: int = 1
) -> Axes:
    """Draw the standardised residual, each cluster sorted by the top singular vectors.

    Bins are at least `pixel` pixels wide: a faint misfit shows only where many cells are pooled.
    """
    fit, names = result.fit, names_for(matrix, result.fit)
    labels, places = labels_of_fit(matrix, fit), fit._cluster_places
    scores = _in_matrix_order(matrix, fit, result.row_scores, result.column_scores)
    # The matrix may be held rescaled, while the fit is in the input's units.
    means, stds = np.ldexp([fit.means, fit.stds], -matrix.exponent)
    if fit.row_effects is not None or fit.column_effects is not None:
        # A large sparse matrix is tested on a part, and only that part has scores.
        rows, columns = (np.flatnonzero((side != 0) | (not matrix.is_sparse)) for side in scores)
        part = as_matrix(matrix.original_values()[rows][:, columns], nan_policy="omit")
        labels, scores = (
            (labels[0][rows], labels[1][columns]),
            (scores[0][rows], scores[1][columns]),
        )
        names = _some(names[0], rows), _some(names[1], columns)
        matrix = effects_residual(part, labels, fit).matrix
        means, stds = np.zeros(fit.n_clusters), np.ones(fit.n_clusters)
    down, across = (np.lexsort((scores[axis], places[axis][labels[axis]])) for axis in (0, 1))
    sheet = Sheet(matrix, labels, (down, across), names, ax, pixel)
    image = images.residual_image(matrix, sheet.rows, sheet.columns, means, stds)
    label = f"z-score of {sheet.bin_text}" if sheet.binned else "standardised residual"
    sheet.show(image, centred_scale(image, least=3.0).overridden(cmap, norm), label)
    sheet.annotate("black")
    verdict = "rejected" if result.rejected else "not rejected"
    sheet.ax.set_title(
        f"Residual of {pair_text(fit.n_clusters)} blocks\n"
        f"T = {result.statistic:.2f}, p = {pvalue_text(result.log_pvalue)}: {verdict}"
    )
    return sheet.ax


def _in_matrix_order(matrix: Matrix, fit: BlockFit, rows: Any, columns: Any) -> tuple[Any, Any]:
    """A figure for each of the fit's lines, in the order that the matrix has them."""
    down = positions_in_fit(matrix.row_names, fit.row_names, "row")
    across = positions_in_fit(matrix.column_names, fit.column_names, "column")
    return rows if down is None else rows[down], columns if across is None else columns[across]


def _some(names: Names, lines: Integers) -> Names:
    return [names[line] if names else line for line in lines.tolist()]
