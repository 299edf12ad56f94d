"""The figures that --plot saves."""

from collections.abc import Mapping
from typing import cast

from matplotlib import pyplot
from matplotlib.figure import Figure

from .. import plot
from .._analysis.result import Analysis
from .._data.labelled import LabelledMatrix
from .._drawing.canvas import DPI, FULL_WIDTH
from .._experiments import charts
from .._experiments.findings import where
from .._inference.results import GofResult, Selection
from .._reports.text import percent
from .._simulation.rates import Row
from .._simulation.results import SimulatedTests


def of_result(
    matrix: LabelledMatrix, result: GofResult | Selection | Analysis, classes: Mapping[str, object]
) -> Figure:
    """The sorted matrix and, if the model was rejected, the residual beside it.

    `classes` has, by axis, the known classes to draw beside an analysis.
    """
    if isinstance(result, Analysis):
        rows, columns = classes.get("row"), classes.get("column")
        ax = plot.blocks(matrix, result, row_classes=rows, column_classes=columns)
        whole = cast(Figure, ax.figure.figure)
        pyplot.close(whole)
        return whole
    test = result if isinstance(result, GofResult) else result.closest
    alone = cast(Figure, plot.blocks(matrix, test.fit).figure)
    pyplot.close(alone)
    if not (result.rejected if isinstance(result, GofResult) else result.fit is None):
        return alone
    # The figure of one picture has the size that the names need.
    width, height = alone.get_size_inches()
    figure = Figure((2 * width, height), dpi=DPI, layout="constrained")
    left, right = figure.subplots(1, 2, gridspec_kw=FULL_WIDTH)
    plot.blocks(matrix, test.fit, ax=left)
    plot.residual(matrix, test, ax=right)
    if isinstance(result, Selection):
        left.set_title(f"Nothing accepted; the closest:\n{left.get_title()}")
    return figure


def of_demo(matrix: LabelledMatrix, selection: Selection) -> Figure:
    """The matrix as it was drawn, the tests, and the matrix in its blocks."""
    figure = Figure((13, 3.9), dpi=120, layout="constrained")
    drawn, tests, blocks = figure.subplots(1, 3, width_ratios=(3, 5, 3), gridspec_kw=FULL_WIDTH)
    charts.unsorted_matrix(drawn, matrix, "A matrix")
    plot.grid(selection, ax=tests)
    plot.blocks(matrix, selection.closest.fit, ax=blocks)
    blocks.set_title(f"Sorted into {blocks.get_title()}")
    return figure


def of_statistics(result: SimulatedTests, title: str) -> Figure:
    figure = Figure((5.0, 5.0), dpi=DPI, layout="constrained")
    plot.qq(result, ax=figure.add_subplot()).set_title(title)
    return figure


def of_shares(shares: list[Row], true_pair: tuple[int, int], criterion: str) -> Figure:
    figure = Figure((6.0, 5.0), dpi=DPI, layout="constrained")
    ax = figure.add_subplot()
    largest = (
        max(true_pair[0] + 1, *(row["row_clusters"] for row in shares)),
        max(true_pair[1] + 1, *(row["column_clusters"] for row in shares)),
    )
    image = charts.share_grid(ax, shares, true_pair, largest)
    charts.share_colour_bar(figure, image, ax)
    title = f"Pairs chosen by {criterion}, in per cent (framed: the truth)"
    for row in where(shares, row_clusters=0):
        title += f"\nNothing accepted: {percent(row['share'])}"
    ax.set_title(title)
    return figure
