"""What a study hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.compiler.jit import Array
from .._simulation.results import _interval

Row = dict[str, Any]


@dataclass(frozen=True)
class Findings:
    """Tables, functions that draw figures, and the main numbers in sentences.

    The keys are the files' names, without their extensions.
    """

    tables: dict[str, list[Row]]
    figures: dict[str, Callable[[], Any]]
    summary: list[str]


def where(rows: list[Row], **values: Any) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if all(row[name] == value for name, value in values.items())]


def distinct(rows: list[Row], name: str) -> list[Any]:
    """A column's values, in order of first appearance."""
    return list(dict.fromkeys(row[name] for row in rows))


def estimate(name: str, value: float, interval: tuple[float, float]) -> Row:
    """The three columns of a value with its 95% confidence interval."""
    return {name: value, f"{name}_low": interval[0], f"{name}_high": interval[1]}


def shares(n_clusters: Array) -> list[Row]:
    """How often each pair was chosen, the commonest first. (0, 0) stands for nothing accepted."""
    pairs, counts = np.unique(n_clusters, axis=0, return_counts=True)
    trials = np.arange(len(n_clusters))
    return [
        {"row_clusters": K, "column_clusters": H, "count": count}
        | estimate("share", count / trials.size, _interval(trials < count, 0.95))
        for (K, H), count in sorted(
            zip(pairs.tolist(), counts.tolist(), strict=True), key=lambda item: -item[1]
        )
    ]
