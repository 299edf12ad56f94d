"""The test and the ICL on the 1984 votes of the United States House of Representatives."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from .._data.labelled import LabelledMatrix
from .._inference.results import Selection
from .._inference.selection import select_clusters
from .._runtime.warn import ReliabilityWarning
from . import charts
from .designs import CRITERIA
from .findings import Findings, Row

SHAPE = (435, 16)


def check(votes: LabelledMatrix) -> None:
    """Refuse a matrix that cannot be the votes."""
    values = votes.values
    if not isinstance(values, np.ndarray) or values.shape != SHAPE:
        found = " x ".join(map(str, values.shape))
        raise ValueError(f"the House votes are a table of 435 members x 16 votes, not {found}")
    if not np.isin(values, (0, 1)).all():
        raise ValueError("the House votes are all y, n or ?, but this table has other values")


def run(votes: LabelledMatrix, workers: int | None = None) -> Findings:
    """`votes` has 0 for an unknown vote, as in the paper."""
    numbers = tuple(str(vote) for vote in range(1, SHAPE[1] + 1))
    votes = replace(votes, column_names=votes.column_names or numbers)
    with warnings.catch_warnings():
        # The study is of the paper's rule as it stands.
        warnings.simplefilter("ignore", ReliabilityWarning)
        select = partial(select_clusters, votes, max_clusters=None, workers=workers)
        results = {criterion: select(criterion=criterion) for criterion in CRITERIA}
    by_test, by_icl = results.values()
    return Findings(
        {
            "house-votes-tests": _trail(by_test),
            "house-votes-icl": _trail(by_icl),
            "house-votes-clusters": _clusters(votes, results),
        },
        {
            "house-votes-matrices": partial(_matrices, votes, results),
            "house-votes-grids": partial(_grids, results),
        },
        [
            f"The test chooses {by_test.n_clusters}, with T = {by_test.closest.statistic:.6g} "
            f"after {len(by_test.trail)} tests.",
            f"The ICL chooses {by_icl.n_clusters}, with ICL = {by_icl.trail['icl'].max():.2f}, "
            f"from {len(by_icl.trail):,} pairs.",
        ],
    )


def _trail(selection: Selection) -> list[Row]:
    names = selection.trail.dtype.names or ()
    return [dict(zip(names, row, strict=True)) for row in selection.trail.tolist()]


def _clusters(votes: LabelledMatrix, results: dict[str, Selection]) -> list[Row]:
    test, icl = (result.closest.fit for result in results.values())
    sides = (
        ("row", votes.row_names, test.row_labels, icl.row_labels),
        ("column", votes.column_names, test.column_labels, icl.column_labels),
    )
    return [
        {"axis": axis, "position": index + 1, "name": names[index] if names else None}
        | {"test_cluster": by_test[index], "icl_cluster": by_icl[index]}
        for axis, names, by_test, by_icl in sides
        for index in range(len(by_test))
    ]


def _matrices(votes: LabelledMatrix, results: dict[str, Selection]) -> Figure:
    title = "House votes, 1984: members down, votes across (1: yea; 0: nay or unknown)"
    # Tall enough to give each member a pixel: the pictures would otherwise pool rows.
    figure, (axes,) = charts.panels(title, 1, 3, (4.4, 6.4))
    charts.unsorted_matrix(axes[0], votes, "As observed")
    for ax, (criterion, result) in zip(axes[1:], results.items(), strict=True):
        plot.blocks(votes, result.closest.fit, ax=ax)
        ax.set_title(f"{CRITERIA[criterion]}: {ax.get_title()}")
    return figure


def _grids(results: dict[str, Selection]) -> Figure:
    title = "House votes, 1984: the p-value of each pair tested, and the ICL over the same range"
    figure, (axes,) = charts.panels(title, 1, 2, (5.2, 4.8))
    most = max(
        results["test"].trail["row_clusters"].max(), results["icl"].closest.fit.n_clusters[0]
    )
    for ax, (criterion, result) in zip(axes, results.items(), strict=True):
        plot.grid(replace(result, trail=result.trail[result.trail["row_clusters"] <= most]), ax=ax)
        ax.set_title(f"{CRITERIA[criterion]}. {ax.get_title()}")
    return figure
