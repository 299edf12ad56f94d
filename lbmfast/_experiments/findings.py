"""What a study returns, and helpers for its tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._simulation.results import _interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]  # A row of a CSV table, by column name.


@dataclass(frozen=True)
class Findings:
    """Tables, functions that draw figures, and the main numbers in sentences.

    The keys are the files' names, without their extensions.
    """

    tables: dict[str, list[Row]]
    figures: Mapping[str, Callable[[], "Figure"]]
    summary: list[str]


def where(rows: list[Row], **values: object) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if all(row[name] == value for name, value in values.items())]


def estimate(name: str, value: float, interval: tuple[float, float]) -> Row:
    """The three columns of a value with its 95% confidence interval."""
    return {name: value, f"{name}_low": interval[0], f"{name}_high": interval[1]}


def shares(n_clusters: NDArray[np.int64]) -> list[Row]:
    """How often each pair was chosen, the commonest first. (0, 0) stands for nothing accepted."""
    pairs, counts = np.unique(n_clusters, axis=0, return_counts=True)
    trials, rows = np.arange(len(n_clusters)), []
    for (K, H), count in zip(pairs.tolist(), counts.tolist(), strict=True):
        share = estimate("share", count / trials.size, _interval(trials < count, 0.95))
        rows.append({"row_clusters": K, "column_clusters": H, "count": count} | share)
    return sorted(rows, key=lambda row: -row["count"])
