"""The figure of an analysis: the sorted matrix, the evidence by level, and any misfit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._analysis.result import Analysis
from .._data.matrix import Matrix
from .canvas import BLUE, VERMILION, axes_or_new, new_figure, pair_text
from .heatmap import Style, draw_blocks, draw_residual, names_for
from .sheet import figure_size

_SIDE_INCHES = 4.2


def draw_analysis(matrix: Matrix, analysis: Analysis, style: Style) -> Axes:
    """On a new figure. Returns the axes of the matrix."""
    size = figure_size(*names_for(matrix, analysis.fit))
    width, height = size[0] + _SIDE_INCHES, max(size[1], 6.4)
    # The pictures decide what fits by the size of their axes, before the layout has widened them.
    figure = new_figure((width, height))
    halves = figure.add_gridspec(1, 2, width_ratios=(size[0], _SIDE_INCHES))
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    main = left.subplots(gridspec_kw={"left": 0.03, "right": 0.97})
    # On a tall figure the small panels stay at the top, at their own size.
    panels = 2 if analysis.test.rejected else 1
    spare = max(height - 3.4 * panels, 0.01)
    grid = right.add_gridspec(panels + 1, 1, height_ratios=[3.4] * panels + [spare])
    draw_evidence(analysis, right.add_subplot(grid[0]))
    if analysis.test.rejected:
        draw_residual(matrix, analysis.test, None, None, right.add_subplot(grid[1]), pixel=4)
    return draw_blocks(matrix, analysis.fit, style, main)


def draw_evidence(analysis: Analysis, ax: Axes | None) -> Axes:
    """Each pair's gain in evidence over one block, against its number of clusters."""
    ax, trail = axes_or_new(ax, (5.0, 4.0)), analysis.trail
    levels = trail["row_clusters"] + trail["column_clusters"]
    gains = trail["evidence"] - trail["evidence"][np.argmin(levels)]
    best = [
        np.flatnonzero(levels == level)[np.argmax(gains[levels == level])]
        for level in np.unique(levels)
    ]
    ax.plot(levels, gains, ".", color="0.75", markersize=3)
    ax.plot(levels[best], gains[best], ".-", color=BLUE, linewidth=1.2, markersize=4)
    marks = {analysis.finest.n_clusters: ("best evidence", "black")}
    marks[analysis.n_clusters] = "chosen", VERMILION
    for pair, (text, colour) in marks.items():
        at = (trail["row_clusters"] == pair[0]) & (trail["column_clusters"] == pair[1])
        label = f"{text}: {pair_text(pair)}"
        ax.plot(
            levels[at], gains[at], "o", label=label, color=colour, ms=10, mew=1.8, fillstyle="none"
        )
    ax.legend(fontsize=8, loc="best", markerscale=0.6)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True, min_n_ticks=1))
    ax.set(xlabel="clusters, K + H", ylabel="log evidence, above one block's")
    ax.set_title("Evidence by level")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
