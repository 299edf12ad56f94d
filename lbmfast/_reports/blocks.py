"""The sections of a report that describe a fit: its clusters, its means and its misfit."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._model.fit import BlockFit
from .document import WIDTH, Section, Table
from .protocols import Test
from .text import clusters, counted, numbers, short_name
from .variables import of_variables

FEW = 5
MOST_CLUSTERS = 30
# A row or column whose largest membership is below this is said to be in doubt.
_SURE = 0.9
AXES = ("row", "column")


def of_fit(fit: BlockFit, known: Mapping[str, Any]) -> list[Section]:
    """`known` may give, as ``row_labels`` or ``column_labels``, each cluster's label in a file."""
    members = [
        _members(fit, axis, known.get(f"{axis}_labels"))
        for axis in AXES[: 1 if fit._network else 2]
    ]
    if fit._variables is not None:
        return [*members, of_variables(fit, fit._variables)]
    return [*members, _means(fit), *_without_effects(fit), *_effects(fit)]


def numbers_of(fit: BlockFit) -> str:
    return numbers(fit.n_clusters, fit._network)


def clusters_of(fit: BlockFit) -> str:
    return clusters(fit.n_clusters, fit._network)


def sides_of(fit: BlockFit) -> tuple[str, ...]:
    """What to call the members of each side that has labels of its own."""
    return ("node",) if fit._network else AXES


def _roles(fit: BlockFit) -> dict[str, str]:
    """What to call one of the rows and one of the columns, where they differ."""
    nouns = {None: AXES, "directed": ("source", "target"), "undirected": ("node",)}[fit._network]
    return dict(zip(AXES, nouns, strict=False))


def _members(fit: BlockFit, axis: str, known: Mapping[str, Any] | None) -> Section:
    labels, names = getattr(fit, f"{axis}_labels"), getattr(fit, f"{axis}_names")
    sizes, noun = np.bincount(labels), "node" if fit._network else axis
    shown = range(min(len(sizes), MOST_CLUSTERS))
    columns: dict[str, Sequence[object]] = {"cluster": shown}
    if known:
        columns["label"] = [short_name(known["labels"][cluster]) for cluster in shown]
    columns["size"] = [f"{sizes[cluster]:,}" for cluster in shown]
    room = WIDTH - 35 - max(len(str(label)) for label in columns.get("label", [""]))
    members = [_some_of(np.flatnonzero(labels == cluster), names, room) for cluster in shown]
    columns["members" if names else f"{noun}s, from 1"] = members
    parts: list[str | Table] = [Table([[*columns], *zip(*columns.values(), strict=True)], True)]
    memberships = getattr(fit, f"{axis}_memberships")
    if memberships is not None and (unsure := int(sum(memberships.max(axis=1) < _SURE))):
        parts.append(f"In doubt, with no membership of {_SURE} or more: {counted(unsure, noun)}.")
    return Section(f"{noun.capitalize()} clusters{_omitted(len(sizes))}", parts)


def _omitted(count: int) -> str:
    return f" (the first {MOST_CLUSTERS} of {count:,})" if count > MOST_CLUSTERS else ""


def _some_of(members: Any, names: Sequence[Any] | None, room: int) -> str:
    """As many members as fit on a line. A name that repeats is given once, with its count."""
    if names:
        groups: dict[Any, list[int]] = {}
        for index in members.tolist():
            groups.setdefault(names[index], []).append(index)
        commonest = sorted(groups.values(), key=len, reverse=True)[:WIDTH]
        items = [
            (short_name(names[group[0]]) + (f" ({len(group):,})" if group[1:] else ""), len(group))
            for group in commonest
        ]
    else:
        items = [(str(index + 1), 1) for index in members[:WIDTH]]
    separator = "; " if any("," in item for item, _ in items) else ", "
    line, rest = items[0][0], len(members) - items[0][1]
    for item, count in items[1:]:
        if len(line) + len(item) > room:
            break
        line, rest = line + separator + item, rest - count
    return f"{line} and {rest:,} more" if rest else line


def _means(fit: BlockFit) -> Section:
    return _of_blocks("Block means", fit.means, fit)


def _without_effects(fit: BlockFit) -> list[Section]:
    """Each block against what the levels of its row cluster and its column cluster would give."""
    if not any(fit._sides) or min(fit.n_clusters) == 1:
        return []
    totals, counts = np.nan_to_num(fit.means) * fit.counts, fit.counts
    rows, columns, overall = (
        totals.sum(axis, keepdims=True) / counts.sum(axis, keepdims=True).clip(1)
        for axis in (1, 0, None)
    )
    rows, columns = rows if fit._sides[0] else overall, columns if fit._sides[1] else overall
    if fit._family in (None, "gaussian") or (fit._transform and fit._transform.offset):
        table = fit.means - rows - columns + overall
        return [_of_blocks("Block means less their effects", table, fit)]
    expected = rows / (overall.item() or 1.0) * columns
    table = fit.means / np.where(expected != 0, expected, np.nan)
    return [_of_blocks("Observed over expected from the effects", table, fit)]


def _of_blocks(what: str, table: Any, fit: BlockFit) -> Section:
    shown, style = (
        table[:MOST_CLUSTERS, :MOST_CLUSTERS],
        _style(np.nan_to_num(table[fit.counts > 0])),
    )
    rows = [
        [cluster, *("-" if math.isnan(figure) else format(figure, style) for figure in row)]
        for cluster, row in enumerate(shown)
    ]
    layout = {
        None: ": row clusters down, column clusters across",
        "directed": ": edges from the cluster on the left to the cluster above",
        "undirected": ", for each pair of clusters",
    }[fit._network]
    title = f"{what}{layout}{_omitted(max(fit.n_clusters))}"
    return Section(title, [Table([["", *range(shown.shape[1])], *rows])])


def _style(means: Any) -> str:
    """A format that tells the means apart, however close or far from 0 they are."""
    largest = float(np.abs(means).max())
    spread = float(means.max()) - float(means.min()) or largest or 1.0
    if not 1e-4 < largest < 1e9 and largest:
        return f".{min(16, 3 + max(0, round(math.log10(largest / min(spread, largest)))))}g"
    return f".{min(12, max(2, 1 - math.floor(math.log10(spread))))}f"


def _effects(fit: BlockFit) -> list[Section]:
    rows: list[list[object]] = []
    for axis, noun in _roles(fit).items():
        effects = getattr(fit, f"{axis}_effects")
        if effects is not None and (finite := effects[np.isfinite(effects)]).size:
            unit = np.abs(finite).max() or 1.0
            figures = np.std(finite / unit) * unit, finite.min(), finite.max()
            rows.append([f"{noun}s", *(f"{x:.3g}" for x in figures), effects.size - finite.size])
    whose = "Degrees are corrected: each node" if fit._network else "Each row or column"
    meaning = (
        f"{whose} has a main effect, which adds to the means of real values, the "
        "log-means of counts and the log-odds of binary data. It is not finite if the cells are "
        f"all zeros, all ones or all missing. The family is {fit._family or 'not recorded'}."
    )
    heading = ["", "standard deviation", "least", "greatest", "not finite"]
    return [Section("Effects", [meaning, Table([heading, *rows])])] if rows else []


def of_misfit(test: Test) -> Section:
    these = "nodes" if test.fit._network else "rows and columns"
    parts: list[str | Table] = [
        f"These {these}, counted from 1, have the largest shares of what is left."
    ]
    for axis, noun in _roles(test.fit).items():
        scores = getattr(test, f"{axis}_scores")
        labels, names = getattr(test.fit, f"{axis}_labels"), getattr(test.fit, f"{axis}_names")
        rows: list[list[object]] = [[noun.rjust(6), "cluster", "share", "name" if names else ""]]
        for index in np.argsort(-np.abs(scores), kind="stable")[:FEW]:
            name = short_name(names[index]) if names else ""
            rows.append([index + 1, labels[index], f"{scores[index] ** 2:.1%}", name])
        parts.append(Table(rows, text_last=True))
    return Section("Where the misfit lies", parts)
