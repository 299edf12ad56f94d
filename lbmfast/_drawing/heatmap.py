"""A matrix, or a test's residual, as an image sorted into blocks."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from numpy.typing import NDArray

from .._data.family import family_of
from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._data.names import positions_in_fit
from .._inference.results import GofResult
from .._inference.steps import effects_residual, labels_of_fit
from .._kernels.families._registry import FAMILIES
from .._model.effects.fit import Sides
from .._model.effects.margins import LARGEST_DENSE, must_stay_sparse
from .._model.fit import BlockFit
from .._reports.evidence import stated_pvalue
from .._reports.variables import variable_name
from . import images
from .bars import ClassBar
from .canvas import VERMILION, pair_text
from .colours import ColourScale, centred_scale, scale_for
from .matrix_axes import MatrixAxes
from .pixels import Floats, Names, Pooling, indicator
from .variables import residual_of_scores, write_typical_values

_NOUNS = {"log": "log value", "ranks": "normal score", "presence": "presence"}


@dataclass(frozen=True)
class Style:
    """The options of `plot.blocks`. `sides` says whose main effects are taken out."""

    sides: Sides = (False, False)
    means: bool = False
    bars: tuple[list[ClassBar], list[ClassBar]] = ([], [])
    cmap: Colormap | str | None = None
    norm: Normalize | str | None = None


def names_for(matrix: Matrix, fit: BlockFit) -> tuple[Names, Names]:
    if fit._variables is not None:
        columns = range(len(fit.column_labels))
        return matrix.row_names or fit.row_names, [variable_name(fit, j) for j in columns]
    return matrix.row_names or fit.row_names, matrix.column_names or fit.column_names


def default_sides(matrix: Matrix, fit: BlockFit) -> Sides:
    """The sides on which the fit has effects, except that binary data show best as they are."""
    binary = FAMILIES[family_of(matrix, None)].link.saturation > 0
    return fit.row_effects is not None and not binary, fit.column_effects is not None and not binary


def draw_blocks(matrix: Matrix, fit: BlockFit, style: Style, ax: Axes | None) -> Axes:
    rows, columns = _in_matrix_order(
        matrix, fit, np.argsort(fit.row_order), np.argsort(fit.column_order)
    )
    orders = np.argsort(rows), np.argsort(columns)
    picture = MatrixAxes(matrix, labels_of_fit(matrix, fit), orders, names_for(matrix, fit), ax)
    if style.means:
        K, H = fit.n_clusters
        poolings = indicator(picture.rows.labels, K), indicator(picture.columns.labels, H)
        table, scale, label = _values(matrix, fit, poolings, style.sides)
        image = table[np.ix_(picture.rows.clusters_of_bins(), picture.columns.clusters_of_bins())]
        label = f"block mean: {label}"
    else:
        poolings = picture.rows.pooling, picture.columns.pooling
        image, scale, label = _values(matrix, fit, poolings, style.sides)
        label += f"\n(a pixel pools {picture.bin_text})" if picture.binned else ""
    picture.show(image, scale.overridden(style.cmap, style.norm), label)
    picture.annotate("black" if scale.is_diverging else VERMILION, fit._network, style.bars)
    if style.means:
        picture.write_blocks(table)
    elif fit._variables is not None:
        write_typical_values(picture, fit._variables)
    mark = "\nrejected by the test: a description, not a fit" if fit._rejected else ""
    picture.ax.set_title(f"{pair_text(fit.n_clusters)} blocks{mark}")
    return picture.ax


def _values(
    matrix: Matrix, fit: BlockFit, poolings: tuple[Pooling, Pooling], sides: Sides
) -> tuple[Floats, ColourScale, str]:
    """An image, a colour scale that suits it, and the label of its colour bar."""
    transform = fit._transform
    noun = _NOUNS[transform.option] if transform and transform.option else "value"
    if fit._variables is not None and not any(sides):
        image = images.mean_image(matrix, *poolings)
        return image, centred_scale(image), "standard score"
    if not any(sides):
        image = images.mean_image(matrix, *poolings)
        image = transform.undone(image) if transform and not transform.option else image
        return image, scale_for(image), noun
    margins = " and ".join(name for name, out in zip(("row", "column"), sides, strict=True) if out)
    if FAMILIES[family_of(matrix, fit._family)].link.logarithmic:
        image = images.ratio_image(matrix, *poolings, sides)
        totals = "the degrees" if fit._network else f"{margins} totals"
        return image, scale_for(image), f"observed / expected by {totals}"
    image = images.difference_image(matrix, *poolings, sides)
    return image, centred_scale(image), f"{noun} less {margins} means"


def draw_residual(
    matrix: Matrix, result: GofResult, style: Style, ax: Axes | None, *, bin_pixels: int = 1
) -> Axes:
    """Draw the standardised residual, each cluster sorted by the top singular vectors.

    A bin is at least `bin_pixels` wide. A faint misfit shows only where many cells are pooled.
    """
    fit, names = result.fit, names_for(matrix, result.fit)
    labels, places = labels_of_fit(matrix, fit), fit._cluster_places
    scores = _in_matrix_order(matrix, fit, result.row_scores, result.column_scores)
    # The matrix may be held rescaled, while the fit is in the input's units.
    means, stds = np.ldexp([fit._as_fitted.means, fit._as_fitted.stds], -matrix.exponent)
    where = ""
    if fit.row_effects is not None or fit.column_effects is not None:
        rows, columns = _shown_part(matrix, scores, is_network=bool(fit._network))
        where = ", where it is largest" * ((rows.size, columns.size) != matrix.shape)
        part = as_matrix(matrix.original_values()[rows][:, columns], nan_policy="omit")
        labels = labels[0][rows], labels[1][columns]
        scores = scores[0][rows], scores[1][columns]
        names = _subset(names[0], rows.tolist()), _subset(names[1], columns.tolist())
        matrix = effects_residual(part, labels, fit).matrix
        means, stds = np.zeros(fit.n_clusters), np.ones(fit.n_clusters)
    elif fit._variables is not None:
        matrix = residual_of_scores(matrix, labels[0])
        means, stds = np.zeros(fit.n_clusters), np.ones(fit.n_clusters)
    down, across = (np.lexsort((scores[axis], places[axis][labels[axis]])) for axis in (0, 1))
    picture = MatrixAxes(matrix, labels, (down, across), names, ax, bin_pixels)
    image = images.residual_image(matrix, picture.rows, picture.columns, means, stds)
    label = f"z-score of {picture.bin_text}" if picture.binned else "standardised residual"
    picture.show(image, centred_scale(image, least=3.0).overridden(style.cmap, style.norm), label)
    picture.annotate("black", fit._network)
    verdict = "rejected" if result.rejected else "not rejected"
    picture.ax.set_title(
        f"Residual of {pair_text(fit.n_clusters)} blocks{where}\n"
        f"T = {result.statistic:.2f}, {stated_pvalue(result, digits=2)}: {verdict}"
    )
    return picture.ax


def _shown_part(
    matrix: Matrix, scores: tuple[NDArray, NDArray], *, is_network: bool
) -> tuple[NDArray, NDArray]:
    """A residual with effects is dense. A large sparse matrix shows only its largest scores."""
    n, p = matrix.shape
    if must_stay_sparse(matrix):
        side = math.isqrt(LARGEST_DENSE)
        n, p = (min(own, LARGEST_DENSE // min(other, side)) for own, other in ((n, p), (p, n)))
    sizes = [np.hypot(*scores)] * 2 if is_network else [abs(each) for each in scores]
    rows, columns = (np.argsort(-size, kind="stable") for size in sizes)
    return np.sort(rows[:n]), np.sort(columns[:p])


def _in_matrix_order(
    matrix: Matrix, fit: BlockFit, rows: NDArray, columns: NDArray
) -> tuple[NDArray, NDArray]:
    """Reorder values for the fit's rows and columns, if the matrix has them in another order."""
    down = positions_in_fit(matrix.row_names, fit.row_names, "row")
    across = positions_in_fit(matrix.column_names, fit.column_names, "column")
    return rows if down is None else rows[down], columns if across is None else columns[across]


def _subset(names: Names, indices: list[int]) -> Names:
    return [names[index] for index in indices] if names else indices
