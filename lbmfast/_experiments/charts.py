"""What the studies' figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .._drawing.canvas import BLUE, VERMILION
from .findings import Row, distinct, where

# Okabe and Ito's colours. Markers differ too, so that no series depends on its colour alone.
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7")
MARKERS = "os^Dv<>Ph*"
_SMALLEST_WRITTEN_SHARE = 0.05


def panels(
    title: str, rows: int, columns: int, size: tuple[float, float] = (3.9, 3.4), **sharing: Any
) -> tuple[Figure, Any]:
    """A figure and its two-dimensional array of axes, each `size` inches."""
    inches = max(6.0, size[0] * columns + 0.9), size[1] * rows + 0.6
    figure = Figure(inches, dpi=130, layout="constrained")
    figure.suptitle(title, wrap=True)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def shape_text(shape: Sequence[int]) -> str:
    return f"{shape[0]} \N{MULTIPLICATION SIGN} {shape[1]}"


def curve(ax: Axes, rows: list[Row], name: str, index: int, label: str, colour: Any = None) -> None:
    """Draw a column against n, with its confidence intervals as a band."""
    colour = COLOURS[index] if colour is None else colour
    n, value, low, high = (
        [row[key] for row in rows] for key in ("n", name, f"{name}_low", f"{name}_high")
    )
    ax.fill_between(n, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(n, value, marker=MARKERS[index], markersize=4, color=colour, label=label)
    ax.set_xlabel("rows, n")
    ax.grid(True, color="0.92")
    ax.set_axisbelow(True)


def legend(figure: Figure, ax: Axes, title: str | None = None) -> None:
    """One legend, for the series of `ax`, beside all the panels."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", title=title, frameon=False)


def accuracy_figure(title: str, groups: dict[str, list[Row]]) -> Figure:
    """A panel for each group of rows, with a curve for each contrast."""
    figure, (axes,) = panels(title, 1, len(groups), sharey=True)
    for ax, (name, rows) in zip(axes, groups.items(), strict=True):
        contrasts = distinct(rows, "contrast")
        colours = colormaps["viridis"](np.linspace(0, 0.88, len(contrasts)))
        for index, contrast in enumerate(contrasts):
            series = where(rows, contrast=contrast)
            curve(ax, series, "accuracy", index, f"{contrast:g}", colours[index])
        ax.set(title=name, ylim=(-0.03, 1.03))
    axes[0].set_ylabel("trials that choose (4, 3)")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    legend(figure, axes[0], "contrast")
    return figure


def share_grid(
    ax: Axes, shares: list[Row], true_pair: Sequence[int], extent: tuple[int, int]
) -> Any:
    """Colour each pair by the share of trials that chose it, and frame the true one.

    As in `lbmfast.plot.grid`, H is on the x axis. Returns the image, for a colour bar.
    """
    cells, beyond = np.full(extent, np.nan), 0.0
    font = min(9.0, 0.5 * ax.get_window_extent().width * 72 / ax.figure.dpi / extent[1])
    for row in shares:
        K, H, share = row["row_clusters"], row["column_clusters"], row["share"]
        if extent[0] < K or extent[1] < H:
            beyond += share
        if not (0 < K <= extent[0] and extent[1] >= H):
            continue
        cells[K - 1, H - 1] = share
        if share >= _SMALLEST_WRITTEN_SHARE and font >= 4:
            colour = "white" if share > 0.5 else "black"
            ax.text(H, K, f"{100 * share:.0f}", ha="center", va="center", color=colour, size=font)
    if beyond:
        note = f"beyond: {100 * beyond:.3g}"
        ax.text(0.97, 0.97, note, transform=ax.transAxes, ha="right", va="top", size="small")
    # The palest blue is still a blue, so that a rare choice differs from none.
    blues = LinearSegmentedColormap.from_list("shares", colormaps["Blues"](np.linspace(0.13, 1, 9)))
    box = 0.5, extent[1] + 0.5, 0.5, extent[0] + 0.5
    image = ax.imshow(cells, cmap=blues, vmin=0, vmax=1, origin="lower", extent=box, aspect="auto")
    corner = true_pair[1] - 0.5, true_pair[0] - 0.5
    ax.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor=VERMILION, linewidth=1.8))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator(8, integer=True))
    return image


def share_bar(figure: Figure, image: Any, axes: Any, shrink: float = 1.0) -> None:
    label, percent = "share of trials", PercentFormatter(1)
    figure.colorbar(image, ax=axes, label=label, format=percent, shrink=shrink, pad=0.02)
