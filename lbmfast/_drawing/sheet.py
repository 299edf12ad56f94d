"""Axes for a sorted matrix: its image, boundaries, cluster numbers, names and bars."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from .._data.matrix import Matrix
from .bars import Bar, bar_of_repeated, draw_bars
from .canvas import axes_or_new, name_text, pair_text, size_in_points
from .colours import MISSING, Scale, overflow
from .pixels import Floats, Integers, Strip, strip_of

Names = Sequence[Any] | None

# The colour bar and the labels take part of the axes' room, after its size has been read.
_IMAGE_SHARE = 0.8
# Lengths in points.
_SMALLEST_FONT, _LARGEST_FONT = 4.5, 9.0
_NAME_PITCH = 7.5
_SAMPLE_FONT, _SAMPLE_PITCH, _LONG_SIDE = 6.0, 10.0, 220.0
_MOST_NAMES = 160


def figure_size(row_names: Names, column_names: Names) -> tuple[float, float]:
    """In inches, with room for the names that can be written."""
    rows, columns = (
        None if bar_of_repeated(names) else names for names in (row_names, column_names)
    )
    return max(7.0, _inches(columns, rows) + 1.6), max(5.5, _inches(rows, columns) + 1.2)


class Sheet:
    """Axes on which position i of the rows' strip lies at y = i, and likewise for the columns.

    Each of `labels`, `orders` and `names` is a pair, for the rows and the columns.
    """

    def __init__(
        self,
        matrix: Matrix,
        labels: tuple[Integers, Integers],
        orders: tuple[Integers, Integers],
        names: tuple[Names, Names],
        ax: Axes | None,
        pixel: int = 1,
    ) -> None:
        self.names, self.ax = names, axes_or_new(ax, figure_size(*names))
        box = self.ax.get_window_extent()
        pixels = (
            _IMAGE_SHARE
            * np.array([box.height, box.width])
            / max(pixel, _coarsening(matrix, box.size))
        )
        self.rows, self.columns = (
            strip_of(*side) for side in zip(labels, orders, pixels, strict=True)
        )
        self.binned = self.rows.step * self.columns.step > 1
        self.bin_text = f"{pair_text((self.rows.step, self.columns.step))} cells"

    def show(self, image: Floats, scale: Scale, label: str) -> None:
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
        fixed: dict[str, Any] = (
            {} if scale.ticks is None else {"ticks": scale.ticks, "format": "%g"}
        )
        extend = overflow(image, *shown.get_clim())
        bar = ax.figure.colorbar(
            shown, ax=ax, label=label, extend=extend, **fixed, **_bar_shape(ax)
        )
        if fixed:
            bar.minorticks_off()

    def annotate(self, colour: str, bars: tuple[list[Bar], list[Bar]] = ([], [])) -> None:
        """Draw the boundaries, the bars, and the cluster numbers and names that fit."""
        ax, strips = self.ax, (self.rows, self.columns)
        width, height = size_in_points(ax)
        (row_clusters, down), (column_clusters, across) = (s.runs(s.labels) for s in strips)
        ax.hlines(down[1:-1], across[0], across[-1], colour, linewidths=_widths(down, height))
        ax.vlines(across[1:-1], down[0], down[-1], colour, linewidths=_widths(across, width))
        ax.grid(False, which="both")
        ax.tick_params(which="both", length=0)
        ax.tick_params(which="minor", labelleft=False, labelright=True, labelcolor=colour)
        ax.tick_params(which="minor", labelbottom=False, labeltop=True)
        _number_clusters(ax.yaxis, row_clusters, down, height)
        _number_clusters(ax.xaxis, column_clusters, across, width)
        as_bars = [bar_of_repeated(names) for names in self.names]
        _name(ax.yaxis, self.rows, self.names[0], height, "row", bool(as_bars[0]))
        _name(ax.xaxis, self.columns, self.names[1], width, "column", bool(as_bars[1]))
        draw_bars(ax, strips, (as_bars[0] + bars[0], as_bars[1] + bars[1]))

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


def _coarsening(matrix: Matrix, pixels: tuple[float, float]) -> float:
    """How much wider than a pixel the bins of a large matrix must be, for half not to be empty."""
    size = math.prod(matrix.shape)
    filled = matrix.values.nnz if matrix.is_sparse else np.count_nonzero(matrix.values)
    bins = np.minimum(_IMAGE_SHARE * np.flip(pixels), matrix.shape).prod()
    return (
        math.sqrt(np.clip(math.log(2) * bins / max(filled, 1), 1, 16)) if size > 4 * bins else 1.0
    )


def _bar_shape(ax: Axes) -> dict[str, Any]:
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
    along = len(names) * _NAME_PITCH if names and len(names) <= _MOST_NAMES else 0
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


def _name(axis: Axis, strip: Strip, names: Names, points: float, noun: str, in_bar: bool) -> None:
    """Write the names, or else the lines' numbers, if they all fit.

    Otherwise write their count and, on a long side, evenly spaced names.
    """
    count, pitch = len(strip.labels), points / len(strip.order)
    size, step = min(_LARGEST_FONT, _IMAGE_SHARE * pitch), 1
    if size < _SMALLEST_FONT or in_bar:
        sampled = names and isinstance(names[0], str) and not in_bar and points > _LONG_SIDE
        axis.set_ticks([])
        axis.set_label_text(
            f"{count:,} {noun}{'s' * (count != 1)}" + ", some named" * bool(sampled)
        )
        if not sampled:
            return
        size, step = _SAMPLE_FONT, math.ceil(_SAMPLE_PITCH / pitch)
    lines, edges = strip.runs(np.arange(count))
    lines, places = lines[step // 2 :: step], ((edges[:-1] + edges[1:]) / 2)[step // 2 :: step]
    texts = [name_text(names[line] if names else line) for line in lines]
    crowded = noun == "column" and 0.75 * size * max(map(len, texts)) > pitch
    axis.set_ticks(
        places,
        texts,
        fontsize=size,
        rotation=90 if crowded else 0,
        parse_math=False,
        usetex=False,
    )
