"""A matrix as an image, sorted by cluster, with boundaries, cluster numbers and names."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Colormap, ListedColormap
from numpy.typing import NDArray

from .._data.input import Matrix
from .._inference.results import BlockFit, GofResult
from .canvas import VERMILION, axes_or_new, pvalue_text, size_in_points
from .pixels import Side, bin_sums

_Floats = NDArray[np.float64]
_Names = Sequence[Any] | None

_MISSING = "0.55"
# The colour bar and the labels take part of the axes' room, after its size has been read.
_IMAGE_SHARE = 0.8
# Lengths in points.
_SMALLEST_FONT, _LARGEST_FONT = 4.5, 9.0
_NAME_PITCH = 7.5
_MOST_NAMES, _LONGEST_NAME = 160, 32


def draw_blocks(matrix: Matrix, fit: BlockFit, ax: Axes | None) -> Axes:
    """Draw the cells, keeping the matrix's own order within each cluster."""
    sheet = _Sheet(matrix, fit, ax, None, None)
    sums, counts = sheet.sums(np.zeros(fit.n_clusters), np.ones(fit.n_clusters))
    image = np.ldexp(sums / counts, matrix.exponent)
    values = image[~np.isnan(image)]
    colours: Colormap = colormaps["Blues"]
    if not sheet.binned and np.isin(values, (0, 1)).all():
        two = ListedColormap(colours([0.0, 0.9]))
        sheet.show(image, two, (-0.5, 1.5), "value", ticks=[0, 1])
    else:
        label = f"mean of {sheet.bin_text}" if sheet.binned else "value"
        sheet.show(image, colours, _robust_limits(values), label)
    sheet.annotate(VERMILION)
    sheet.ax.set_title(f"{_pair_text(fit.n_clusters)} blocks")
    return sheet.ax


def draw_residual(matrix: Matrix, result: GofResult, ax: Axes | None) -> Axes:
    """Draw the standardised residual, each cluster sorted by the top singular vectors."""
    fit = result.fit
    sheet = _Sheet(matrix, fit, ax, result.row_scores, result.column_scores)
    # The matrix may be held rescaled, while the fit is in the input's units.
    means, stds = np.ldexp([fit.means, fit.stds], -matrix.exponent)
    # Constant and empty blocks have a residual of 0.
    scale = np.divide(1, stds, out=np.zeros(fit.n_clusters), where=stds > 0)
    sums, counts = sheet.sums(np.nan_to_num(means), scale)
    # Over the root of the count, noise has unit variance at any bin size.
    image = sums / np.sqrt(counts)
    limit = max(3.0, _robust_limits(np.abs(image[~np.isnan(image)]))[1])
    label = f"z-score of {sheet.bin_text}" if sheet.binned else "standardised residual"
    sheet.show(image, colormaps["RdBu_r"], (-limit, limit), label)
    sheet.annotate("black")
    verdict = "rejected" if result.rejected else "not rejected"
    sheet.ax.set_title(
        f"Residual of {_pair_text(fit.n_clusters)} blocks\n"
        f"T = {result.statistic:.2f}, p = {pvalue_text(result.log_pvalue)}: {verdict}"
    )
    return sheet.ax


class _Sheet:
    """Axes on which the row at sorted position i lies at y = i, and likewise for columns."""

    def __init__(
        self,
        matrix: Matrix,
        fit: BlockFit,
        ax: Axes | None,
        row_scores: _Floats | None,
        column_scores: _Floats | None,
    ) -> None:
        self._values = matrix.values
        self._row_names = matrix.row_names or fit.row_names
        self._column_names = matrix.column_names or fit.column_names
        size = (
            max(7.0, _inches(self._column_names, self._row_names) + 1.6),
            max(5.5, _inches(self._row_names, self._column_names) + 1.2),
        )
        self.ax = axes_or_new(ax, size)
        box = self.ax.get_window_extent()
        self._rows = _side(fit.row_labels, row_scores, _IMAGE_SHARE * box.height)
        self._columns = _side(fit.column_labels, column_scores, _IMAGE_SHARE * box.width)
        self.binned = self._rows.step * self._columns.step > 1
        self.bin_text = f"{_pair_text((self._rows.step, self._columns.step))} cells"

    def sums(self, shift: _Floats, scale: _Floats) -> tuple[_Floats, _Floats]:
        """As `bin_sums`, with a count of NaN where a bin has no data."""
        sums, counts = bin_sums(self._values, self._rows, self._columns, shift, scale)
        return sums, np.where(counts > 0, counts, np.nan)

    def show(
        self,
        image: _Floats,
        colours: Colormap,
        limits: tuple[float, float],
        label: str,
        ticks: Sequence[float] | None = None,
    ) -> None:
        """Draw the binned image and its colour bar."""
        ax, rows, columns = self.ax, self._rows, self._columns
        shown = ax.imshow(
            image,
            cmap=colours.with_extremes(bad=_MISSING),
            vmin=limits[0],
            vmax=limits[1],
            aspect="auto",
            interpolation="nearest",
            origin="upper",
            extent=(-0.5, columns.n_bins * columns.step - 0.5, rows.n_bins * rows.step - 0.5, -0.5),
        )
        # The last bin may be short, so the image can overhang the matrix.
        ax.set(xlim=(-0.5, len(columns.order) - 0.5), ylim=(len(rows.order) - 0.5, -0.5))
        if np.isnan(image).any():
            label += " (grey: missing)"
        extend = _overflow(image, limits)
        ax.figure.colorbar(shown, ax=ax, label=label, ticks=ticks, extend=extend, **_bar_shape(ax))

    def annotate(self, colour: str) -> None:
        """Draw the boundaries, and the cluster numbers and names that fit."""
        ax = self.ax
        width, height = size_in_points(ax)
        n, p = len(self._rows.order), len(self._columns.order)
        row_edges, column_edges = _edges(self._rows), _edges(self._columns)
        ax.hlines(row_edges[1:-1], -0.5, p - 0.5, colour, linewidths=_widths(row_edges, height))
        ax.vlines(
            column_edges[1:-1], -0.5, n - 0.5, colour, linewidths=_widths(column_edges, width)
        )
        ax.grid(False, which="both")
        ax.tick_params(which="both", length=0)
        ax.tick_params(which="minor", labelleft=False, labelright=True, labelcolor=colour)
        ax.tick_params(which="minor", labelbottom=False, labeltop=True)
        _number_clusters(ax.yaxis, row_edges, height)
        _number_clusters(ax.xaxis, column_edges, width)
        _name(ax.yaxis, self._rows, self._row_names, height, "row")
        _name(ax.xaxis, self._columns, self._column_names, width, "column")


def _pair_text(pair: tuple[int, int]) -> str:
    return f"{pair[0]} \N{MULTIPLICATION SIGN} {pair[1]}"


def _bar_shape(ax: Axes) -> dict[str, Any]:
    """Keep the colour bar slim and close on a figure of any size."""
    width, height = (max(points / 72, 1.0) for points in size_in_points(ax))
    return {
        "fraction": min(0.15, 0.5 / width),
        "pad": min(0.1, 0.3 / width),
        "shrink": min(1.0, 3.5 / height),
        "aspect": 25,
    }


def _inches(names: _Names, crossing_names: _Names) -> float:
    """The room that one side needs for its own names, and for the length of the other side's."""
    along = len(names) * _NAME_PITCH if names and len(names) <= _MOST_NAMES else 0
    if not crossing_names or len(crossing_names) > _MOST_NAMES:
        return along / 72
    return (along + 4.5 * max(len(_name_text(name)) for name in crossing_names)) / 72


def _side(labels: NDArray[np.int64], scores: _Floats | None, pixels: float) -> Side:
    order = np.lexsort((labels,) if scores is None else (scores, labels))
    return Side(labels, order, math.ceil(len(labels) / max(1, int(pixels))))


def _edges(side: Side) -> _Floats:
    """Where each cluster starts, and the last one ends."""
    return np.r_[0, np.cumsum(np.bincount(side.labels))] - 0.5


def _widths(edges: _Floats, points: float) -> _Floats:
    """The boundaries' line widths: thin beside a narrow cluster, so as not to hide it."""
    sizes = np.diff(edges) * points / (edges[-1] - edges[0])
    return np.clip(np.minimum(sizes[:-1], sizes[1:]) / 8, 0.3, 1.0)


def _robust_limits(values: _Floats) -> tuple[float, float]:
    """A range that a few extreme values cannot stretch until the rest look alike."""
    if values.size == 0:
        return 0.0, 1.0
    for tail in 0.01, 0.001, 0.0:
        low, high = np.quantile(values, [tail, 1 - tail], method="nearest")
        if low < high:
            return low, high
    return low, low + max(1.0, abs(low))


def _overflow(
    image: _Floats, limits: tuple[float, float]
) -> Literal["neither", "min", "max", "both"]:
    """The ends of the colour bar beyond which there are values."""
    if (image < limits[0]).any():
        return "both" if (image > limits[1]).any() else "min"
    return "max" if (image > limits[1]).any() else "neither"


def _number_clusters(axis: Axis, edges: _Floats, points: float) -> None:
    """Write cluster numbers as minor ticks where there is room, the largest clusters first."""
    centres = (edges[:-1] + edges[1:]) / 2
    digits = len(str(len(centres) - 1)) if axis is axis.axes.xaxis else 1
    gap = (4 + 5 * digits) * (edges[-1] - edges[0]) / points
    kept: list[int] = []
    for cluster in np.argsort(-np.diff(edges), kind="stable"):
        if (np.abs(centres[kept] - centres[cluster]) >= gap).all():
            kept.append(cluster)
    kept.sort()
    axis.remove_overlapping_locs = False
    axis.set_ticks(centres[kept], [str(cluster) for cluster in kept], minor=True, fontsize=7)


def _name(axis: Axis, side: Side, names: _Names, points: float, noun: str) -> None:
    """Write the names as major ticks if they all fit, and otherwise say how many there are."""
    count = len(side.order)
    size = min(_LARGEST_FONT, _IMAGE_SHARE * points / count)
    if not names or size < _SMALLEST_FONT:
        axis.set_ticks([])
        axis.set_label_text(f"{count:,} {noun}{'s' * (count != 1)}")
        return
    texts = [_name_text(names[index]) for index in side.order]
    crowded = noun == "column" and 0.75 * size * max(map(len, texts)) > points / count
    axis.set_ticks(
        np.arange(count),
        texts,
        fontsize=size,
        rotation=90 if crowded else 0,
        parse_math=False,
        usetex=False,
    )


def _name_text(name: object) -> str:
    """A name on one short line. The cut is in the middle, as names often differ only at the end."""
    text = " ".join(str(name).split())
    if len(text) <= _LONGEST_NAME:
        return text
    return f"{text[: _LONGEST_NAME - 11]}\N{HORIZONTAL ELLIPSIS}{text[-10:]}"
