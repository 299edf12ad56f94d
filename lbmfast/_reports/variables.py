"""The laws of a table's variables in each row cluster, in the user's own words and units."""

import math
from collections.abc import Iterator

import numpy as np

from .._model.fit import BlockFit
from .._model.mixed.description import Description
from .._model.mixed.table import level_numbers
from .document import Section, Table
from .files import Columns
from .text import short_name

_MOST_VARIABLES, _MOST_CLUSTERS, _LONGEST_WORD = 60, 30, 24


def of_variables(fit: BlockFit, variables: Description) -> Section:
    """A row for each variable, column cluster by column cluster."""
    clusters = range(min(fit.n_clusters[0], _MOST_CLUSTERS))
    shown = np.argsort(fit.column_labels, kind="stable")[:_MOST_VARIABLES].tolist()
    rows = [
        [variable_name(fit, j), variables.kinds[j]]
        + [typical(variables, j, k, spread=True) for k in clusters]
        for j in shown
    ]
    meaning = "Numbers have their mean ± their standard deviation, and words their commonest."
    if variables.is_reversed[shown].any():
        meaning += " A variable that is marked (-) falls as the rest of its column cluster rises."
    total = len(variables.kinds)
    omitted = f" (the first {len(shown)} of {total:,})" if len(shown) < total else ""
    title = f"Variables down{omitted}, row clusters across"
    return Section(title, [meaning, Table([["", "read as", *clusters], *rows])])


def variable_name(fit: BlockFit, j: int) -> str:
    name = short_name(fit.column_names[j], _LONGEST_WORD) if fit.column_names else f"column {j + 1}"
    return f"{name} (-)" if fit._variables and fit._variables.is_reversed[j] else name


def typical(variables: Description, j: int, k: int, *, spread: bool = False) -> str:
    """Variable j's mean in row cluster k, or its commonest word. `spread` adds how it varies."""
    words, tallies = variables.levels[j], variables.tallies[j]
    if not variables.counts[j, k]:
        return "-"
    if words is None or tallies is None:
        means, stds = variables.means[j], variables.stds[j]
    elif (x := level_numbers(variables.kinds[j], words)) is not None:
        shares = tallies / np.maximum(tallies.sum(axis=1, keepdims=True), 1)
        means = shares @ x
        stds = np.sqrt(np.sum(shares * (x - means[:, None]) ** 2, axis=1))
    else:
        word = short_name(words[tallies[k].argmax()], _LONGEST_WORD)
        return f"{word} ({tallies[k].max() / tallies[k].sum():.0%})" if spread else word
    style = _style(np.nanmax([np.abs(means), stds]), np.nanmax(stds))
    return f"{means[k]:{style}} ± {stds[k]:{style}}" if spread else f"{means[k]:{style}}"


def law_table(fit: BlockFit, variables: Description) -> Columns:
    """A row for each variable in each row cluster, and for each of its levels if it has any."""

    def rows() -> Iterator[tuple[object, ...]]:
        for j, k in np.ndindex(variables.counts.shape):
            name, cells = fit.column_names[j] if fit.column_names else None, variables.counts[j, k]
            place, tallies = (j + 1, name, variables.kinds[j], k), variables.tallies[j]
            if tallies is None:
                yield *place, None, cells, math.nan, variables.means[j, k], variables.stds[j, k]
                continue
            for word, count in zip(variables.levels[j] or (), tallies[k], strict=True):
                yield *place, word, count, count / cells if cells else math.nan, math.nan, math.nan

    titles = "column", "name", "kind", "row_cluster", "level", "count", "share", "mean", "std"
    return dict(zip(titles, map(list, zip(*rows(), strict=True)), strict=True))


def _style(largest: float, spread: float) -> str:
    """A format that shows two digits of the spread."""
    if not 1e-4 < largest < 1e9:
        return ".3g"
    return f",.{min(12, max(0, 1 - math.floor(math.log10(spread or largest))))}f"
