"""A result's tables, for CSV files and for pandas. docs/output-files.md lists the columns."""

from typing import Any

import numpy as np

from .files import Columns
from .markers import marker_table
from .protocols import Result, Test
from .variables import law_table

FILES = ("row_clusters.csv", "column_clusters.csv", "blocks.csv", "trail.csv")
# The tables that only some results have, and how each begins.
FURTHER_FILES = {"markers.csv": b"side,cluster,rank,marker,", "variables.csv": b"column,name,kind,"}


def tables(result: Result) -> list[Columns]:
    """The contents of `FILES`."""
    test = result._test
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
    return [_side(test, "row", prefix), _side(test, "column", prefix), blocks, _trail(result)]


def further_tables(result: Result) -> dict[str, Columns]:
    """Those of `FURTHER_FILES` that this result has, by name."""
    fit, found = result._test.fit, {}
    if (markers := getattr(result, "_markers", None)) is not None:
        found["markers.csv"] = marker_table(fit, markers)
    if fit._variables is not None:
        found["variables.csv"] = law_table(fit, fit._variables)
    return found


def _side(test: Test, axis: str, prefix: str) -> Columns:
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
    if axis == "column" and (variables := test.fit._variables):
        columns |= {"kind": variables.kinds, "reversed": variables.is_reversed}
    if effects is not None:
        columns["effect"] = effects
    if memberships is not None:
        columns |= {f"membership_{k}": shares for k, shares in enumerate(memberships.T)}
    return columns | {"position": np.argsort(getattr(test.fit, f"{axis}_order"))}


def _trail(result: Result) -> Columns:
    """A single test is a trail of one pair."""
    if (trail := getattr(result, "trail", None)) is not None:
        return {name: trail[name] for name in trail.dtype.names}
    test = result._test
    return {
        "row_clusters": [test.fit.n_clusters[0]],
        "column_clusters": [test.fit.n_clusters[1]],
        "statistic": [test.statistic],
        "pvalue": [test.pvalue],
    }


def frames(result: Result) -> dict[str, Any]:
    import pandas

    rows, columns, blocks, trail = (pandas.DataFrame(table) for table in tables(result))
    sides = {}
    for axis, frame in ("row", rows), ("column", columns):
        frame = sides[f"{axis}s"] = frame.drop(columns=[axis, "name"])
        frame.insert(1, "position", frame.pop("position"))
        if (names := getattr(result._test.fit, f"{axis}_names")) is not None:
            frame.index = pandas.Index(list(names))
    further = {
        file.removesuffix(".csv"): pandas.DataFrame(table)
        for file, table in further_tables(result).items()
    }
    return sides | {"blocks": blocks, "trail": trail} | further
