"""Bars of colour beside a sorted matrix, which show known classes of its rows or columns."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.transforms import offset_copy

from .._data.input import is_missing
from .._data.labels import matched_items
from .._data.matrix import Matrix
from .canvas import CLASS_COLOURS, PLAIN_TEXT, name_text, size_in_points
from .colours import MISSING
from .pixels import Integers, Names, SideLayout

_THICKNESS, _GAP = 9.0, 2.0  # In points.
_MOST_IN_LEGEND = 20


class ClassBar(NamedTuple):
    """Row or column i has the class ``classes[indices[i]]``, or none if its index is -1."""

    title: str
    classes: list[str]
    indices: Integers


def class_bars(given: Any, matrix: Matrix, axis: int) -> list[ClassBar]:
    """A bar for a sequence of classes, or one for each sequence in a mapping or a data frame."""
    if given is None:
        return []
    name = ("row_classes", "column_classes")[axis]
    several = isinstance(given, Mapping) or hasattr(given, "columns")
    titles = list(given.keys() if isinstance(given, Mapping) else given.columns) if several else []
    each = [(title, given[title]) for title in titles] or [(getattr(given, "name", ""), given)]
    return [_bar(title, matched_items(matrix, axis, labels, name)) for title, labels in each]


def bar_of_names(names: Names) -> list[ClassBar]:
    """One bar if the names are a few repeated classes, such as parties, and otherwise none."""
    items = list(names or ())
    return [_bar("", items)] if 1 < len(set(items)) <= min(12, len(items) // 4) else []


def _bar(title: object, items: list[Any]) -> ClassBar:
    known = list(dict.fromkeys(item for item in items if not is_missing(item)))
    known.sort(key=lambda item: (isinstance(item, str), item if np.isreal(item) else str(item)))
    number = {item: index for index, item in enumerate(known)}
    indices = np.array([number.get(item, -1) for item in items])
    return ClassBar("" if title is None else name_text(title), list(map(name_text, known)), indices)


def draw_bars(
    ax: Axes, layouts: tuple[SideLayout, SideLayout], bars: tuple[list[ClassBar], list[ClassBar]]
) -> None:
    """Draw the rows' bars on the left and the columns' below, and one legend under them."""
    width, height = size_in_points(ax)
    total = sum(len(bar.classes) for side in bars for bar in side)
    palette, handles = _palette(total), []
    for axis, side in enumerate(bars):
        for place, bar in enumerate(side):
            colours = [next(palette) for _ in bar.classes]
            pixels = np.array([*colours, to_rgb(MISSING)])[bar.indices[layouts[axis].order]]
            offset = (place + 1) * (_THICKNESS + _GAP)
            if axis == 0:
                inset = ax.inset_axes((-offset / width, 0, _THICKNESS / width, 1))
                inset.set_title(bar.title, fontsize=7, rotation=90, **PLAIN_TEXT)
            else:
                inset = ax.inset_axes((0, -offset / height, 1, _THICKNESS / height))
                inset.set_ylabel(bar.title, fontsize=7, rotation=0, ha="right", va="center")
                inset.yaxis.label.set(**PLAIN_TEXT)
            inset.imshow(np.expand_dims(pixels, 1 - axis), aspect="auto", interpolation="nearest")
            inset.set(xticks=[], yticks=[], frame_on=False)
            if len(bar.classes) <= _MOST_IN_LEGEND:
                prefix = f"{bar.title}: " if bar.title and total > len(bar.classes) else ""
                named = zip(colours, bar.classes, strict=True)
                handles += [Patch(color=colour, label=prefix + text) for colour, text in named]
        beside, room = (ax.yaxis, ax.xaxis)[axis], len(side) * (_THICKNESS + _GAP)
        beside.set_tick_params(pad=3.5 + room)
        if not len(beside.get_ticklocs()):
            beside.labelpad += room
    if handles:
        _legend(ax, handles)


def _legend(ax: Axes, handles: list[Patch]) -> None:
    """Draw the legend below the names or the label of the x axis."""
    lowest = ax.xaxis.get_tightbbox()
    drop = (ax.get_window_extent().y0 - lowest.y0) * 72 / ax.figure.dpi if lowest else 0.0
    longest = max(len(str(handle.get_label())) for handle in handles)
    legend = ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points"),
        ncols=max(1, int(size_in_points(ax)[0] / (32 + 4.6 * longest))),
        frameon=False,
        fontsize=8,
        handlelength=1,
        columnspacing=1.2,
    )
    for text in legend.get_texts():
        text.set(**PLAIN_TEXT)


def _palette(count: int) -> Iterator[tuple[float, float, float]]:
    if count <= len(CLASS_COLOURS):
        return map(to_rgb, CLASS_COLOURS)
    if count <= _MOST_IN_LEGEND:
        return map(to_rgb, colormaps["tab20"](np.r_[0:20:2, 1:20:2]))
    return map(to_rgb, colormaps["viridis"](np.linspace(0, 1, count)))
