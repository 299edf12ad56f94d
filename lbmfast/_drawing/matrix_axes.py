"""Axes for a sorted matrix: its image, boundaries, cluster numbers, names and bars."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from .._data.matrix import Matrix
from .._reports.text import counted
from .bars import ClassBar, bar_of_names, draw_bars
from .canvas import PLAIN_TEXT, axes_or_new, name_text, pair_text, size_in_points
from .colours import MISSING, ColourScale, overflow
from .pixels import Floats, Integers, Names, SideLayout, lay_out

# The share of the axes that is left for the image, once the colour bar and the labels are in place.
_IMAGE_SHARE = 0.8
# A new figure grows to hold this many names on a side. The other sizes are in points.
_MOST_NAMES, _NAME_SPACING = 160, 7.5
_SMALLEST_FONT, _LARGEST_FONT = 4.5, 9.0
# Where the names do not all fit, a side longer than _LONG_SIDE shows a sample of them.
_SAMPLE_FONT, _SAMPLE_SPACING, _LONG_SIDE = 6.0, 10.0, 220.0


def figure_size(row_names: Names, column_names: Names) -> tuple[float, float]:
    """The size of a new figure in inches, with room for the names."""
    rows, columns = (None if bar_of_names(names) else names for names in (row_names, column_names))
    return max(7.0, _inches(columns, rows) + 1.6), max(5.5, _inches(rows, columns) + 1.2)


class MatrixAxes:
    """Axes on which position i of the rows' layout lies at y = i, and likewise for the columns.

    Each of `labels`, `orders` and `names` is a pair, for the rows and the columns. A bin is at
    least `bin_pixels` pixels wide.
    """

    def __init__(
        self,
        matrix: Matrix,
        labels: tuple[Integers, Integers],
        orders: tuple[Integers, Integers],
        names: tuple[Names, Names],
        ax: Axes | None,
        bin_pixels: int = 1,
    ) -> None:
        self.names, self.ax = names, axes_or_new(ax, figure_size(*names))
        box = self.ax.get_window_extent()
        pixels = _IMAGE_SHARE * np.array([box.height, box.width])
        pixels /= max(bin_pixels, _sparse_bin_pixels(matrix, pixels))
        self.rows, self.columns = (
            lay_out(*side) for side in zip(labels, orders, pixels, strict=True)
        )
        self.binned = self.rows.step * self.columns.step > 1
        self.bin_text = f"{pair_text((self.rows.step, self.columns.step))} cells"

    def show(self, image: Floats, scale: ColourScale, label: str) -> None:
        """Draw an image with a pixel for each pair of bins, and its colour bar."""
        ax, rows, columns = self.ax, self.rows, self.columns
        shown = ax.imshow(
            image,
            cmap=scale.colours.with_extremes(bad=MISSING),
            norm=scale.norm,
            aspect="auto",
            interpolation="nearest",
            origin="upper",
            extent=(-0.5, columns.n_bins * columns.step - 0.5, rows.n_bins * rows.step - 0.5, -0.5),
        )
        # The last bin may be short, so the image can overhang the matrix.
        ax.set(xlim=(-0.5, len(columns.order) - 0.5), ylim=(len(rows.order) - 0.5, -0.5))
        if np.isnan(image).any():
            label += " (grey: missing)"
        extend = overflow(image, *shown.get_clim())
        bar = ax.figure.colorbar(shown, ax=ax, label=label, extend=extend, **_colour_bar_shape(ax))
        if scale.ticks is not None:
            bar.set_ticks(scale.ticks, labels=[f"{tick:g}" for tick in scale.ticks])
            bar.minorticks_off()

    def annotate(
        self,
        colour: str,
        network: str | None,
        bars: tuple[list[ClassBar], list[ClassBar]] = ([], []),
    ) -> None:
        """Draw the boundaries, the bars, and the cluster numbers and names that fit."""
        ax, layouts = self.ax, (self.rows, self.columns)
        width, height = size_in_points(ax)
        (row_clusters, down), (column_clusters, across) = (s.runs(s.labels) for s in layouts)
        ax.hlines(down[1:-1], across[0], across[-1], colour, linewidths=_widths(down, height))
        ax.vlines(across[1:-1], down[0], down[-1], colour, linewidths=_widths(across, width))
        ax.grid(False, which="both")
        ax.tick_params(which="both", length=0)
        ax.tick_params(which="minor", labelleft=False, labelright=True, labelcolor=colour)
        ax.tick_params(which="minor", labelbottom=False, labeltop=True)
        _number_clusters(ax.yaxis, row_clusters, down, height)
        _number_clusters(ax.xaxis, column_clusters, across, width)
        as_bars = [bar_of_names(names) for names in self.names]
        nouns = ("node", "node") if network else ("row", "column")
        _write_names(ax.yaxis, self.rows, self.names[0], height, nouns[0], bool(as_bars[0]))
        _write_names(ax.xaxis, self.columns, self.names[1], width, nouns[1], bool(as_bars[1]))
        draw_bars(ax, layouts, (as_bars[0] + bars[0], as_bars[1] + bars[1]))

    def write_blocks(self, table: Floats) -> None:
        """Write each block's value in it, where that fits."""
        (width, height), image = size_in_points(self.ax), self.ax.images[0]
        (rows, down), (columns, across) = (s.runs(s.labels) for s in (self.rows, self.columns))
        tall = np.flatnonzero(np.diff(down) / (down[-1] - down[0]) * height > 12)
        wide = np.flatnonzero(np.diff(across) / (across[-1] - across[0]) * width > 36)
        for i, j in ((i, j) for i in tall for j in wide):
            if not math.isnan(value := table[rows[i], columns[j]]):
                brightness = np.dot(image.cmap(image.norm(value))[:3], (0.3, 0.6, 0.1))
                place = across[j : j + 2].mean(), down[i : i + 2].mean()
                colour = "black" if brightness > 0.55 else "white"
                self.ax.text(*place, f"{value:.3g}", color=colour, size=8, ha="center", va="center")


def _sparse_bin_pixels(matrix: Matrix, pixels: Floats) -> float:
    """How many pixels wide the bins of a large matrix must be, for half to hold a non-zero cell."""
    bins = np.minimum(pixels, matrix.shape).prod()
    if math.prod(matrix.shape) <= 4 * bins:
        return 1.0
    nonzeros = matrix.values.nnz if matrix.is_sparse else np.count_nonzero(matrix.values)
    return math.sqrt(np.clip(math.log(2) * bins / max(nonzeros, 1), 1, 16))


def _colour_bar_shape(ax: Axes) -> dict[str, Any]:
    """Keep the colour bar slim and close on a figure of any size."""
    width, height = (max(points / 72, 1.0) for points in size_in_points(ax))
    return {
        "fraction": min(0.15, 0.5 / width),
        "pad": min(0.1, 0.3 / width),
        "shrink": min(1.0, 3.5 / height),
        "aspect": 25,
    }


def _inches(names: Names, crossing_names: Names) -> float:
    """The room that one side needs for its own names, and for the length of the other side's."""
    along = len(names) * _NAME_SPACING if names and len(names) <= _MOST_NAMES else 0
    if not crossing_names:
        return along / 72
    some = crossing_names[:: -(-len(crossing_names) // _MOST_NAMES)]
    return (along + 4.5 * max(len(name_text(name)) for name in some)) / 72


def _widths(edges: Floats, points: float) -> Floats:
    """The boundaries' line widths: thin beside a narrow cluster, so as not to hide it."""
    sizes = np.diff(edges) * points / (edges[-1] - edges[0])
    return np.clip(np.minimum(sizes[:-1], sizes[1:]) / 8, 0.3, 1.0)


def _number_clusters(axis: Axis, clusters: Integers, edges: Floats, points: float) -> None:
    """Write cluster numbers as minor ticks where there is room, the largest clusters first."""
    centres = (edges[:-1] + edges[1:]) / 2
    digits = len(str(len(centres) - 1)) if axis is axis.axes.xaxis else 1
    gap = (4 + 5 * digits) * (edges[-1] - edges[0]) / points
    kept: list[int] = []
    for at in np.argsort(-np.diff(edges), kind="stable"):
        if (np.abs(centres[kept] - centres[at]) >= gap).all():
            kept.append(at)
    kept.sort()
    axis.remove_overlapping_locs = False
    axis.set_ticks(centres[kept], [str(clusters[at]) for at in kept], minor=True, fontsize=7)


def _write_names(
    axis: Axis, layout: SideLayout, names: Names, points: float, noun: str, in_bar: bool
) -> None:
    """Write the names, or else the row or column numbers, if they all fit.

    Otherwise write how many there are and, on a long side, an evenly spaced sample of the names.
    `in_bar` means that a bar of colours already shows the names.
    """
    count, spacing = len(layout.labels), points / len(layout.order)
    size, step = min(_LARGEST_FONT, _IMAGE_SHARE * spacing), 1
    if size < _SMALLEST_FONT or in_bar:
        sampled = names and isinstance(names[0], str) and not in_bar and points > _LONG_SIDE
        axis.set_ticks([])
        axis.set_label_text(counted(count, noun) + (", some named" if sampled else ""))
        if not sampled:
            return
        size, step = _SAMPLE_FONT, math.ceil(_SAMPLE_SPACING / spacing)
    indices, edges = layout.runs(np.arange(count))
    shown = slice(step // 2, None, step)
    places = (edges[:-1] + edges[1:])[shown] / 2
    texts = [name_text(names[index] if names else index) for index in indices[shown]]
    crowded = axis is axis.axes.xaxis and 0.75 * size * max(map(len, texts)) > spacing
    axis.set_ticks(places, texts, fontsize=size, rotation=90 if crowded else 0, **PLAIN_TEXT)
