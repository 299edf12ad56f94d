"""What the figures of the studies and of the commands share."""

from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import PercentFormatter
from matplotlib.typing import ColorType

from .. import plot
from .._data.labelled import LabelledMatrix
from .._drawing.canvas import size_in_points
from .._drawing.grid import frame_pair, label_pair_axes
from .._drawing.power import COLOURS, MARKERS
from .._inference.steps import fit_blocks
from .._simulation.rates import Row

_SMALLEST_WRITTEN_SHARE = 0.05


def panels(
    title: str, rows: int, columns: int, size: tuple[float, float] = (3.9, 3.4), **sharing: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its two-dimensional array of axes, each `size` inches."""
    inches = max(6.0, size[0] * columns + 0.9), size[1] * rows + 0.6
    figure = Figure(inches, dpi=130, layout="constrained")
    figure.suptitle(title, wrap=True)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def named_panels(title: str, names: Collection[str], *, sharey: bool) -> tuple[Figure, list[Axes]]:
    """A figure with one row of axes, titled by the names."""
    figure, (axes,) = panels(title, 1, len(names), sharey=sharey)
    for ax, name in zip(axes, names, strict=True):
        ax.set_title(name[0].upper() + name[1:])
    return figure, list(axes)


def unsorted_matrix(ax: Axes, matrix: LabelledMatrix, title: str) -> None:
    one_block = fit_blocks(matrix, *(np.zeros(size, int) for size in matrix.shape))
    plot.blocks(matrix, one_block, ax=ax).set_title(title)
    ax.minorticks_off()  # They would number the one cluster.


def curve(
    ax: Axes, rows: list[Row], name: str, index: int, label: str, colour: ColorType | None = None
) -> None:
    """Draw the column `name` against n, with its confidence band. `index` picks the style."""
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


def share_grid(
    ax: Axes, shares: list[Row], true_pair: tuple[int, int], largest: tuple[int, int]
) -> AxesImage:
    """Colour each pair up to `largest` by the share of trials that chose it. Frame the true one."""
    (most_k, most_h), cells, beyond = largest, np.full(largest, np.nan), 0.0
    font = min(9.0, 0.5 * size_in_points(ax)[0] / most_h)
    for row in shares:
        K, H, share = row["row_clusters"], row["column_clusters"], row["share"]
        if most_k < K or most_h < H:
            beyond += share
        elif K > 0:  # (0, 0) stands for nothing accepted.
            cells[K - 1, H - 1] = share
            if share >= _SMALLEST_WRITTEN_SHARE and font >= 4:
                text, colour = f"{100 * share:.0f}", "white" if share > 0.5 else "black"
                ax.text(H, K, text, ha="center", va="center", color=colour, size=font)
    if beyond:
        note = f"beyond: {100 * beyond:.3g}"
        ax.text(0.97, 0.97, note, transform=ax.transAxes, ha="right", va="top", size="small")
    # The palest blue is still a blue, so that a rare choice differs from none.
    blues = LinearSegmentedColormap.from_list("shares", colormaps["Blues"](np.linspace(0.13, 1, 9)))
    box = 0.5, most_h + 0.5, 0.5, most_k + 0.5
    image = ax.imshow(cells, cmap=blues, vmin=0, vmax=1, origin="lower", extent=box, aspect="auto")
    label_pair_axes(ax, most_k, most_h)
    frame_pair(ax, true_pair)
    return image


def share_colour_bar(
    figure: Figure, image: AxesImage, axes: Axes | np.ndarray, shrink: float = 1.0
) -> None:
    label, percent = "share of trials", PercentFormatter(1)
    figure.colorbar(image, ax=axes, label=label, format=percent, shrink=shrink, pad=0.02)
