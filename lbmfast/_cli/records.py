"""A test or a selection as a JSON record and as CSV tables. docs/command-line.md lists both."""

from typing import Any

import numpy as np

from .._inference.results import BlockFit, GofResult, Selection
from .files import Table

TABLES = ("row_clusters.csv", "column_clusters.csv", "blocks.csv", "trail.csv")
RECORD = "result.json"

_FIT_FIELDS = ("n_clusters", "row_labels", "column_labels", "means", "stds", "counts")
_TEST_FIELDS = (
    "statistic",
    "pvalue",
    "log_pvalue",
    "critical_value",
    "rejected",
    "eigenvalue",
    "row_scores",
    "column_scores",
)


def fields(result: GofResult | Selection) -> dict[str, Any]:
    """The result's fields, with those of its fit among them."""
    if isinstance(result, GofResult):
        return _fit_fields(result.fit) | {name: getattr(result, name) for name in _TEST_FIELDS}
    names = result.trail.dtype.names or ()
    trail = [dict(zip(names, row, strict=True)) for row in result.trail.tolist()]
    return _fit_fields(result.fit) | {"closest": fields(result.closest), "trail": trail}


def _fit_fields(fit: BlockFit | None) -> dict[str, Any]:
    return {name: None if fit is None else getattr(fit, name) for name in _FIT_FIELDS}


def tables(result: GofResult | Selection) -> list[Table]:
    """The contents of `TABLES`."""
    test = result if isinstance(result, GofResult) else result.closest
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
    return [
        _members("row", prefix, fit.row_names, fit.row_labels, test.row_scores),
        _members("column", prefix, fit.column_names, fit.column_labels, test.column_scores),
        blocks,
        _trail(result),
    ]


def _members(axis: str, prefix: str, names: Any, labels: Any, scores: Any) -> Table:
    return {
        axis: range(1, len(labels) + 1),
        "name": names or [None] * len(labels),
        f"{prefix}cluster": labels,
        "score": scores,
    }


def _trail(result: GofResult | Selection) -> Table:
    if isinstance(result, Selection):
        return {name: result.trail[name] for name in result.trail.dtype.names or ()}
    return {
        "row_clusters": [result.fit.n_clusters[0]],
        "column_clusters": [result.fit.n_clusters[1]],
        "statistic": [result.statistic],
        "pvalue": [result.pvalue],
    }
