"""A result's four tables, for CSV files and for pandas. docs/command-line.md lists the columns."""

from typing import Any

import numpy as np

from .._inference.results import GofResult, Selection
from .._runtime.extras import needing
from .files import Columns

FILES = ("row_clusters.csv", "column_clusters.csv", "blocks.csv", "trail.csv")


def test_of(result: Any) -> GofResult:
    """The test of the model that a result shows."""
    if isinstance(result, GofResult):
        return result
    return result.closest if isinstance(result, Selection) else result.test


def tables(result: Any) -> list[Columns]:
    """The contents of `FILES`."""
    test = test_of(result)
    fit = test.fit
    # A script that expects an answer must not find the closest pair in its place.
    prefix = "closest_" if result.fit is None else ""
    row_clusters, column_clusters = np.indices(fit.n_clusters).reshape(2, -1)
    blocks = {
        f"{prefix}row_cluster": row_clusters,
        f"{prefix}column_cluster": column_clusters,
        "rows": np.bincount(fit.row_labels)[row_clusters],
        "columns": np.bincount(fit.column_labels)[column_clusters],
        "count": fit.counts.ravel(),
        "mean": fit.means.ravel(),
        "std": fit.stds.ravel(),
    }
    return [_lines(test, "row", prefix), _lines(test, "column", prefix), blocks, _trail(result)]


def _lines(test: GofResult, axis: str, prefix: str) -> Columns:
    labels, names, effects, memberships = (
        getattr(test.fit, f"{axis}_{name}")
        for name in ("labels", "names", "effects", "memberships")
    )
    columns = {
        axis: range(1, len(labels) + 1),
        "name": names or [None] * len(labels),
        f"{prefix}cluster": labels,
        "score": getattr(test, f"{axis}_scores"),
    }
    if effects is not None:
        columns["effect"] = effects
    if memberships is not None:
        columns |= {f"membership_{k}": shares for k, shares in enumerate(memberships.T)}
    return columns


def _trail(result: Any) -> Columns:
    if not isinstance(result, GofResult):
        return {name: result.trail[name] for name in result.trail.dtype.names}
    return {
        "row_clusters": [result.fit.n_clusters[0]],
        "column_clusters": [result.fit.n_clusters[1]],
        "statistic": [result.statistic],
        "pvalue": [result.pvalue],
    }


def frames(result: Any) -> dict[str, Any]:
    with needing("pandas", "to_frames"):
        import pandas

    rows, columns, blocks, trail = (pandas.DataFrame(table) for table in tables(result))
    fit, lines = test_of(result).fit, {}
    for axis, frame in ("row", rows), ("column", columns):
        frame = lines[f"{axis}s"] = frame.drop(columns=[axis, "name"])
        frame.insert(1, "position", np.argsort(getattr(fit, f"{axis}_order")))
        if (names := getattr(fit, f"{axis}_names")) is not None:
            frame.index = pandas.Index(list(names))
    return lines | {"blocks": blocks, "trail": trail}
