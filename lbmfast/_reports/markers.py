"""What sets an analysis's clusters apart, as a table and as sections of its report."""

from collections import Counter

import numpy as np

from .._kernels.compiler.jit import Array
from .._model.fit import BlockFit
from .blocks import AXES, MOST_CLUSTERS
from .document import WIDTH, Section, Table
from .files import Columns
from .text import short_name

_SHOWN = 5
_FOR_NODES = (
    "Each figure says by how many standard deviations that node is tied more strongly to the "
    "cluster than to the rest."
)


def marker_table(fit: BlockFit, markers: Array) -> Columns:
    """docs/output-files.md lists the columns."""
    starts = np.flatnonzero(
        np.diff(markers["cluster"], prepend=-1) | np.diff(markers["axis"], prepend=-1)
    )
    firsts = np.repeat(starts, np.diff(starts, append=len(markers)))
    named = [
        _name_and_level(fit, *marker) for marker in markers[["axis", "item", "level"]].tolist()
    ]
    return {
        "side": [AXES[axis] for axis in markers["axis"]],
        "cluster": markers["cluster"],
        "rank": np.arange(len(markers)) - firsts + 1,
        "marker": markers["item"] + 1,
        "name": [name for name, _ in named],
        "level": [level for _, level in named],
        **{name: markers[name] for name in ("effect_size", "inside", "outside")},
    }


def of_markers(fit: BlockFit, markers: Array) -> list[Section]:
    sections: list[Section] = []
    nouns = ("node", "node") if fit._network else AXES
    if fit._variables is not None and not isinstance((fit.row_names or [0])[0], str):
        markers = markers[markers["axis"] == 0]  # Numbered respondents say nothing of variables.
    for axis in np.unique(markers["axis"]).tolist():
        rows: list[list[object]] = [["cluster", "markers"]]
        names = Counter((fit.column_names, fit.row_names)[axis] or ())
        for cluster in range(min(fit.n_clusters[axis], MOST_CLUSTERS)):
            own = markers[(markers["axis"] == axis) & (markers["cluster"] == cluster)]
            items = [_worded(fit, marker, nouns[1 - axis], names) for marker in own[:_SHOWN]]
            fitting = np.cumsum([len(item) + 2 for item in items]) <= WIDTH - 10
            rows.append([cluster, ", ".join(items[: max(fitting.sum(), 1)])])
        meaning = (
            f"Each figure says by how many standard deviations that {nouns[1 - axis]} is higher "
            f"in the cluster than in the rest{', beyond the effects' * any(fit._sides)}."
        )
        title = f"What sets the {nouns[axis]} clusters apart"
        if fit._network:
            meaning = _FOR_NODES
            title += (": whom they send to", ": who sends to them")[axis] * (
                fit._network == "directed"
            )
        sections.append(Section(title, [*[meaning][len(sections) :], Table(rows, text_last=True)]))
    return sections


def _name_and_level(fit: BlockFit, axis: int, item: int, level: int) -> tuple[object, str | None]:
    names = (fit.column_names, fit.row_names)[axis]
    words = fit._variables.levels[item] if fit._variables and level >= 0 else None
    return names[item] if names else None, words[level] if words else None


def _worded(fit: BlockFit, marker: np.void, noun: str, names: Counter[object]) -> str:
    name, level = _name_and_level(fit, marker["axis"], marker["item"], marker["level"])
    text = f"{noun} {marker['item'] + 1}" if name is None else short_name(name)
    if names[name] > 1:
        text += f" [{noun} {marker['item'] + 1}]"
    text += "" if level is None else f" = {short_name(level)}"
    return f"{text} ({marker['effect_size']:+.1f})"
