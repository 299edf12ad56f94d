"""The figure of an analysis: the sorted matrix, the evidence of each pair, and any misfit."""

import numpy as np
from matplotlib.axes import Axes

from .._analysis.result import Analysis
from .._data.matrix import Matrix
from .canvas import (
    BLUE,
    FULL_WIDTH,
    VERMILION,
    axes_or_new,
    new_figure,
    pair_text,
    use_integer_ticks,
)
from .heatmap import Style, draw_blocks, draw_residual, names_for
from .matrix_axes import figure_size

_SIDE_INCHES = 4.2


def draw_analysis(matrix: Matrix, analysis: Analysis, style: Style) -> Axes:
    """Draw on a new figure, and return the axes of the matrix."""
    size = figure_size(*names_for(matrix, analysis.fit))
    width, height = size[0] + _SIDE_INCHES, max(size[1], 6.4)
    figure = new_figure((width, height))
    halves = figure.add_gridspec(1, 2, width_ratios=(size[0], _SIDE_INCHES))
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    main = left.subplots(gridspec_kw=FULL_WIDTH)
    # On a tall figure the small panels stay at the top, at their own size.
    panels = 2 if analysis.test.rejected else 1
    spare = max(height - 3.4 * panels, 0.01)
    grid = right.add_gridspec(panels + 1, 1, height_ratios=[3.4] * panels + [spare])
    draw_evidence(analysis, right.add_subplot(grid[0]))
    if analysis.test.rejected:
        draw_residual(matrix, analysis.test, Style(), right.add_subplot(grid[1]), bin_pixels=4)
    return draw_blocks(matrix, analysis.fit, style, main)


def draw_evidence(analysis: Analysis, ax: Axes | None) -> Axes:
    """Plot each pair's gain in evidence over one block against K + H, joining the best gains.

    An answer that the search did not visit is marked, but is not joined to its path.
    """
    ax, trail = axes_or_new(ax, (5.0, 4.0)), analysis.trail
    is_network = bool(analysis.fit._network)
    is_one_sided = is_network or analysis.fit._variables is not None
    totals = trail["row_clusters"] + (0 if is_one_sided else trail["column_clusters"])
    gains = trail["evidence"] - trail["evidence"][np.argmin(totals)]
    is_answer = (trail["row_clusters"] == analysis.n_clusters[0]) & (
        trail["column_clusters"] == analysis.n_clusters[1]
    )
    on_path = ~(is_answer & analysis._off_path)
    steps = np.unique(totals[on_path])
    best = [gains[on_path & (totals == total)].max() for total in steps]
    ax.plot(totals, gains, ".", color="0.75", markersize=3)
    ax.plot(steps, best, ".-", color=BLUE, linewidth=1.2, markersize=4)
    marks = {analysis.finest.n_clusters: ("best evidence", "black")}
    if analysis._off_path or not any(analysis._fixed):  # Or the path has other labels there.
        marks[analysis.n_clusters] = "overview" if analysis._overview else "chosen", VERMILION
    for pair, (text, colour) in marks.items():
        at = (trail["row_clusters"] == pair[0]) & (trail["column_clusters"] == pair[1])
        label = f"{text}: {pair[0] if is_network else pair_text(pair)}"
        ax.plot(
            totals[at], gains[at], "o", label=label, color=colour, ms=10, mew=1.8, fillstyle="none"
        )
    ax.legend(fontsize=8, loc="best", markerscale=0.6)
    use_integer_ticks(ax.xaxis)
    xlabel = "clusters of nodes, K" if is_network else "row clusters, K"
    xlabel = xlabel if is_one_sided else "clusters, K + H"
    ax.set(title="Evidence", xlabel=xlabel, ylabel="log evidence, relative to one block")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
